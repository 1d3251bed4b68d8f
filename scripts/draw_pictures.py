"""Redraw the pictures of the guide and the README from the guide's examples.

Run it as `python -m scripts.draw_pictures`. It needs the `plot` extra, and `chromium` on PATH.
"""

import io
import os
import re
import shutil
import subprocess
import tempfile
import warnings
from contextlib import chdir, redirect_stdout
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
CHART, REPORT = Path("latency.svg"), Path("report.html")  # the files that the guide writes
CHART_PIXELS, REPORT_PIXELS = (850, 386), (1080, 1010)  # the report is cut below its third change
BROWSER_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-background-networking",
    "--disable-component-update",
    "--hide-scrollbars",
    "--virtual-time-budget=5000",  # milliseconds in which the page draws its charts
]


def run_guide() -> None:
    """Run the guide's Python examples in the current folder, until both files are written."""
    guide = DOCS / "guide.md"
    shutil.copytree(ROOT / "examples", "examples")
    names: dict[str, Any] = {}
    for code in re.findall(r"^```python\n(.*?)^```", guide.read_text(), re.M | re.S):
        with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            exec(compile(code, guide, "exec"), names)
        if CHART.exists() and REPORT.exists():
            return
    raise SystemExit(f"The guide no longer writes {CHART} and {REPORT}.")


def screenshot(page: Path, picture: Path, width: int, height: int) -> None:
    """Save the top of a local page as a PNG."""
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    shot = [f"--window-size={width},{height}", f"--screenshot={picture}", page.resolve().as_uri()]
    subprocess.run(["chromium", *BROWSER_FLAGS, *as_root, *shot], check=True, capture_output=True)


def main() -> None:
    """Replace the pictures in docs/."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        run_guide()
        screenshot(CHART, DOCS / "latency.png", *CHART_PIXELS)
        opened = REPORT.read_text("utf-8").replace('"><details>', '"><details open>', 1)
        REPORT.write_text(opened, "utf-8")
        screenshot(REPORT, DOCS / "report.png", *REPORT_PIXELS)


if __name__ == "__main__":
    main()
