"""On Windows, setup.py refuses a compiler that cannot build the kernels, and names the remedy."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("Cython")

# Translating the kernels to C would take half a minute, and no C is compiled here.
SETUP = """
import runpy, sysconfig, Cython.Build
Cython.Build.cythonize = lambda extensions, **_: extensions
sysconfig.get_platform = lambda: "win-amd64"
runpy.run_path("setup.py")
"""


def gcc_for(target):
    return shlex.join([sys.executable, "-c", f"print({target!r})"])


@pytest.mark.parametrize(
    ("compiler", "flags", "cause"),
    [
        ("no-such-gcc", [], "no GCC on PATH"),
        (gcc_for("i686-w64-mingw32"), [], "GCC for i686-w64-mingw32"),
        (gcc_for("x86_64-w64-mingw32"), ["--compiler=msvc"], "--compiler=msvc"),
    ],
    ids=["none", "32 bits", "Microsoft's"],
)
def test_an_unfit_compiler_is_refused(compiler, flags, cause):
    done = subprocess.run(
        [sys.executable, "-c", SETUP, "build_ext", *flags],
        cwd=Path(__file__).parents[1],
        env=os.environ | {"CC": compiler},
        capture_output=True,
        text=True,
    )
    error = done.stderr.splitlines()[-1]
    assert error.startswith("error: On Windows, ecp-polars needs the 64-bit GCC of MinGW-w64")
    assert cause in error
