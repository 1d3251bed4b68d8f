"""Run a tracker on growing series, with whichever release is installed.

`python replay.py FOLDER PLAN.json [--append]` prints JSON. The folder holds each series as
NAME.parquet, and its ledger as NAME. The plan gives the rows that each of its runs sees.
"""

import json
import sys
import warnings
from pathlib import Path

import polars as pl

import ecp_polars as ecp


def replay(
    folder: Path, name: str, ends: list[int], is_stream: bool
) -> dict[str, list[tuple[int, str]]]:
    """Return the row and the direction of each alert, and of each retraction."""
    frame = pl.read_parquet(folder / f"{name}.parquet")
    tracker = ecp.Tracker(folder / name, "value", order_by="time", method="auto")
    reported: dict[str, list[tuple[int, str]]] = {"alerts": [], "retractions": []}
    for start, end in zip([0, *ends], ends, strict=False):
        call, rows = (tracker.append, frame[start:end]) if is_stream else (tracker.run, frame[:end])
        run = call(rows, end, acknowledged=True)
        for kind, messages in reported.items():
            changes = getattr(run, kind)
            rows = frame["time"].search_sorted(changes["time"], "left")
            messages += zip(rows, changes["change_direction"], strict=True)
    return reported


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    plan = json.loads(Path(sys.argv[2]).read_text())
    folder, is_stream = Path(sys.argv[1]), "--append" in sys.argv
    print(json.dumps({name: replay(folder, name, ends, is_stream) for name, ends in plan.items()}))
