"""The alerts after an upgrade, from a ledger of real series that the last release wrote."""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.labelled import FAMILIES, HOME, Labelled, family
from benchmarks.measuring import table
from benchmarks.peers import python_of

RUNS = 3  # on each side of the upgrade
SHARE_A_RUN = 0.02  # the share of the rows that each run adds
SAME = 30  # rows within which an alert in the same direction repeats an earlier one


def _replayed(
    python: Path, folder: Path, series: list[Labelled], first: int, *flags: str
) -> dict[str, Any]:
    """Make `RUNS` runs, numbered from `first`. The last run after the upgrade sees every row."""
    shares = [1 - SHARE_A_RUN * (2 * RUNS - 1 - run) for run in range(first, first + RUNS)]
    plan = {one.name: [round(share * one.frame.height) for share in shares] for one in series}
    (folder / "plan.json").write_text(json.dumps(plan))
    command = [python, Path(__file__).with_name("replay.py"), folder, folder / "plan.json", *flags]
    return dict(json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout))


def _counts(before: dict[str, Any], after: dict[str, Any]) -> list[int]:
    """Count the alerts `after`, those that repeat one from `before`, and the retractions."""
    repeats = sum(
        any(abs(row - old) <= SAME and direction == was for old, was in before[name]["alerts"])
        for name, messages in after.items()
        for row, direction in messages["alerts"]
    )
    return [_total(after, "alerts"), repeats, _total(after, "retractions")]


def _total(replayed: dict[str, Any], kind: str) -> int:
    return sum(len(messages[kind]) for messages in replayed.values())


def _row(name: str) -> list[object]:
    series, released = family(name), python_of("ecp-polars")
    with tempfile.TemporaryDirectory() as home:
        (old := Path(home, "old")).mkdir()
        for one in series:
            one.frame.write_parquet(old / f"{one.name}.parquet")
        before = _replayed(released, old, series, 0)
        upgraded = []
        for flags in ([], ["--append"]):
            new = shutil.copytree(old, Path(home, f"new {len(flags)}"))
            after = _replayed(Path(sys.executable), new, series, RUNS, *flags)
            upgraded.append(_counts(before, after))
        stayed = _counts(before, _replayed(released, old, series, RUNS))
    pairs = ["{}, {} ({})".format(*counts) for counts in zip(*upgraded, stayed, strict=True)]
    return [name, _total(before, "alerts"), *pairs]


def upgrade() -> None:
    if HOME.exists():
        header = ["series", "alerts before", "alerts after", "repeated", "retractions"]
        table(header, map(_row, FAMILIES))
    else:
        print(f"Skipped, since {HOME} does not exist.\n")
