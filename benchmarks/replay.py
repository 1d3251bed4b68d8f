"""Run a tracker on growing series, with whichever release is installed.

`python replay.py FOLDER PLAN.json` prints JSON. The folder holds each series as NAME.parquet, and
its ledger as NAME. The plan gives the number of rows that each of its runs sees.
"""

import json
import sys
import warnings
from pathlib import Path

import polars as pl

import ecp_polars as ecp


def replay(folder: Path, name: str, ends: list[int]) -> dict[str, list[tuple[int, str]]]:
    """Return the row and the direction of each alert, and of each retraction."""
    frame = pl.read_parquet(folder / f"{name}.parquet")
    tracker = ecp.Tracker(folder / name, "value", order_by="time", method="auto")
    reported: dict[str, list[tuple[int, str]]] = {"alerts": [], "retractions": []}
    for end in ends:
        run = tracker.run(frame.head(end), end, acknowledged=True)
        for kind, messages in reported.items():
            changes = getattr(run, kind)
            rows = frame["time"].search_sorted(changes["time"], "left")
            messages += zip(rows, changes["change_direction"], strict=True)
    return reported


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    plan = json.loads(Path(sys.argv[2]).read_text())
    print(json.dumps({name: replay(Path(sys.argv[1]), name, ends) for name, ends in plan.items()}))
