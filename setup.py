"""Compile the kernels once for each instruction set. All else is in pyproject.toml."""

import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import PlatformError

SOURCES = Path("cython_ext")
SHARED = SOURCES / "shared"
# Inlined and unrolled, the loops take the sanitizers far too long to compile.
SANITIZED = "-fsanitize" in os.environ.get("CFLAGS", "")
FLAGS = [
    "-Og" if SANITIZED else "-O3",
    "-g0",
    "-ffp-contract=off",  # every build must round alike
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fno-wrapv",
    "-Wno-psabi",
    "-Wno-unused-function",
]
ALWAYS_INLINE = "inline __attribute__((always_inline))"
# Each module's source, and the flags of its instruction set.
MODULES: dict[str, list[str]] = {
    "builds/cpu.pyx": [],
    "builds/baseline.pyx": [],
}
AVX_MODULES = {"builds/avx2.pyx": ["-mavx2", "-mfma"], "builds/avx512.pyx": ["-mavx512f", "-mfma"]}
PLATFORM = sysconfig.get_platform()
if (os.environ.get("ARCHFLAGS") or PLATFORM).endswith(("x86_64", "win-amd64")):
    MODULES |= AVX_MODULES

MINGW_FLAGS = [
    "-DMS_WIN64",  # Python's headers may define this only for Microsoft's compiler
    "-D__USE_MINGW_SETJMP_NON_SEH",  # longjmp then skips the frames between, as it does on Linux
]
# On Windows, GCC keeps AVX vectors on a stack that is aligned to only 16 bytes, and then moves them
# with instructions that crash unless they are aligned to 32. This assembles the unaligned forms.
UNALIGNED_MOVES = "-Wa,-muse-unaligned-vector-move"
NEEDS_MINGW = (
    "On Windows, ecp-polars needs the 64-bit GCC of MinGW-w64, and a Python for x86-64. "
    "Microsoft's compiler cannot build its kernels, which use GCC's vector types. Install MSYS2, "
    "run `pacman -S mingw-w64-ucrt-x86_64-gcc` in it, and add its folder ucrt64\\bin to PATH."
)


def ask_gcc(*arguments: str) -> str | None:
    """Run the compiler that setuptools will use. Return its output, or None if it fails."""
    command = [*shlex.split(os.environ.get("CC", "gcc")), *arguments]
    try:
        return subprocess.run(command, input="", capture_output=True, text=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None


class BuildWithMinGW(build_ext):
    """Builds for Windows, where setuptools would choose Microsoft's compiler."""

    def run(self) -> None:
        self.compiler = self.compiler or "mingw32"
        target = (ask_gcc("-dumpmachine") or "").strip()
        if (PLATFORM, self.compiler, target) != ("win-amd64", "mingw32", "x86_64-w64-mingw32"):
            found = f"GCC for {target}" if target else "no GCC on PATH or in CC"
            raise PlatformError(
                f"{NEEDS_MINGW} This build has {found}, --compiler={self.compiler}, and a Python "
                f"for {PLATFORM}."
            )
        flags = list(MINGW_FLAGS)
        if self.has_unaligned_moves():
            flags.append(UNALIGNED_MOVES)
        else:
            self.warn("The faster AVX kernels are left out, since they need binutils 2.38.")
            unsafe = tuple(Path(source).stem for source in AVX_MODULES)
            self.extensions = [e for e in self.extensions if not e.name.endswith(unsafe)]
        if sys.platform == "win32":  # Some versions of GCC's linker cannot read Python's .lib file.
            library = Path(sys.base_prefix, f"python{sys.winver.replace('.', '')}.dll")
            self.link_objects = [str(library)] if library.exists() else None
        for extension in self.extensions:
            extension.extra_compile_args = extension.extra_compile_args + flags
            extension.extra_link_args = ["-static"]  # Python does not look for GCC's DLLs on PATH.
        super().run()

    def has_unaligned_moves(self) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            output = str(Path(folder, "empty.o"))
            return ask_gcc(UNALIGNED_MOVES, "-x", "c", "-c", "-", "-o", output) is not None


extensions = [
    Extension(
        f"ecp_polars._kernels.{Path(source).stem}",
        [str(SOURCES / source)],
        include_dirs=[str(SHARED)],
        depends=[str(header) for header in SOURCES.glob("*/*.h")],
        # The screens rely on inlining to specialise one loop for each kind of distance.
        define_macros=[] if SANITIZED else [("CYTHON_INLINE", ALWAYS_INLINE)],
        extra_compile_args=FLAGS + flags,
    )
    for source, flags in MODULES.items()
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/cython",
        include_path=[str(SHARED)],
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "initializedcheck": False,
            "cdivision": True,
            "infer_types": True,
            "auto_pickle": False,
        },
    ),
    cmdclass={"build_ext": BuildWithMinGW} if PLATFORM.startswith("win") else {},
    options={"build_ext": {"parallel": os.cpu_count()}},
)
