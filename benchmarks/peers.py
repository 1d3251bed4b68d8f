"""Other libraries, each in its own environment, since their NumPy pins conflict."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

PACKAGES = {
    "MongoDB": "signal-processing-algorithms",
    "otava": "apache-otava",
    "otava (original)": "apache-otava",
    "ruptures": "ruptures",
    "changeforest": "changeforest",
    "skchange": "skchange",
    "released": "ecp-polars",
}
# The last release is built from this repository's own history.
SOURCES = {"ecp-polars": f"git+{Path(__file__).parents[1].as_uri()}@8270c91"}
HOME = Path(__file__).parents[1] / ".venv-peers"


def run_peer(name: str, series: Sequence[Any], min_size: int = 30) -> dict[str, Any]:
    """Return what a peer `found` in each series, and its `seconds`, `cpu` and `megabytes`.

    Only ruptures is given `min_size`. For "released", a series' first column is its time.
    """
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "series.npz"), *(x.reshape(len(x), -1) for x in series))
        command = [
            python_of(PACKAGES[name]),
            Path(__file__).with_name("peer_runner.py"),
            name,
            path,
        ]
        command.append(str(min_size))
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    return dict(json.loads(output.splitlines()[-1]))


def python_of(package: str) -> Path:
    """Return the interpreter of a package's environment, which is made on first use."""
    python, ready = HOME / package / "bin" / "python", HOME / package / "ready"
    if not ready.exists():
        uv = [sys.executable, "-m", "uv", "--quiet"]
        subprocess.run(
            [*uv, "venv", "--clear", "--python", sys.executable, HOME / package], check=True
        )
        source = SOURCES.get(package, package)
        subprocess.run([*uv, "pip", "install", "--python", python, source, "numpy"], check=True)
        ready.touch()
    return python
