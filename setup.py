"""Compile the kernels once for each instruction set. All else is in pyproject.toml."""

import os
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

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
if (os.environ.get("ARCHFLAGS") or sysconfig.get_platform()).endswith("x86_64"):
    MODULES |= {"builds/avx2.pyx": ["-mavx2", "-mfma"], "builds/avx512.pyx": ["-mavx512f", "-mfma"]}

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
    options={"build_ext": {"parallel": os.cpu_count()}},
)
