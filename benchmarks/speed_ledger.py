"""What a tracker's run costs as its ledger grows, and when few of its groups have new rows."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

import polars as pl

import ecp_polars as ecp
from benchmarks.measuring import in_new_process, table, timed
from benchmarks.speed_panels import panel_of
from ecp_polars.tracking.entries import with_groups
from ecp_polars.tracking.storage.folder import Folder
from ecp_polars.tracking.storage.state import State

GROUPS, ROWS, STORED, RUNS, REPEATS = 50, 300, 1_000_000, 3000, 24
COPY = pl.int_range(pl.len())
TIMES = pl.col("t", "t_low", "t_high", "seen_until")


def _tracker(folder: Path) -> ecp.Tracker:
    return ecp.Tracker(folder, "x", by="g", order_by="t", method="auto", lookback=ROWS)


def _runner(folder: Path, name: str, groups: int = GROUPS, growing: int = GROUPS) -> Callable:
    """Return a call that runs a tracker, with one more row in the `growing` groups each time."""
    tracker, ends = _tracker(folder), count(ROWS)
    frame = panel_of(groups, ROWS + REPEATS + 1)

    def run() -> None:
        end = next(ends)
        rows = frame.filter(pl.col("t") < pl.when(pl.col("g") < growing).then(end).otherwise(ROWS))
        tracker.update(rows, f"{name} {end}")

    return run


def _leave_small(folder: Path) -> None:
    pass


def _add_runs(folder: Path) -> None:
    state = State(Folder(folder))
    for number in range(RUNS):
        state.commit(state.recent.clear(), replace(state.header, run_id=str(number)))


def _add_changes(folder: Path, *, groups: int) -> None:
    """Store old copies of one change in so many groups, which include those that runs analyse."""
    state = State(Folder(folder))
    change = state.recent.filter(status="confirmed").head(1)
    copies = change.sample(STORED, with_replacement=True).with_columns(
        TIMES - ROWS * (1 + COPY // groups),
        g=COPY % groups,
        change_id=COPY.cast(pl.String).str.zfill(16),
        change_incident=pl.lit(None, pl.String),
    )
    state.commit(with_groups(copies, ["g"]), replace(state.header, run_id="past"))


LEDGERS = {
    "50 changes": _leave_small,
    "3,000 runs": _add_runs,
    "a million changes in 10,000 groups": partial(_add_changes, groups=10_000),
    "a million changes in the run's own groups": partial(_add_changes, groups=GROUPS),
}


def _run_once(folder: Path) -> None:
    _runner(folder, "alone")()


def ledgers() -> None:
    with tempfile.TemporaryDirectory() as root:
        folders = [Path(root, str(number)) for number in range(len(LEDGERS))]
        for folder, grow in zip(folders, LEDGERS.values(), strict=True):
            _runner(folder, "first")()
            in_new_process(grow, folder)
        seconds = timed(*(_runner(folder, "timed") for folder in folders), repeats=REPEATS)
        peaks = [in_new_process(_run_once, folder)[1] for folder in folders]
    rows = [
        [name, 1e3 * duration, duration / seconds[0], peak, peak / peaks[0]]
        for name, duration, peak in zip(LEDGERS, seconds, peaks, strict=True)
    ]
    table(["the ledger holds", "ms a run", "ratio", "peak MB", "ratio"], rows)


def unchanged_groups() -> None:
    groups, growing = 1000, [1000, 50, 0]
    with tempfile.TemporaryDirectory() as root:
        runners = [_runner(Path(root, str(n)), "run", groups, n) for n in growing]
        for run in runners:
            run()
        seconds = timed(*runners)
    rows = [
        [f"{n:,}", duration, duration / seconds[0]]
        for n, duration in zip(growing, seconds, strict=True)
    ]
    table(["of 1,000 groups, those with a new row", "seconds a run", "ratio"], rows)


def _grower(folder: Path, frame: pl.DataFrame, start: int, way: str) -> Callable[[], None]:
    """Make a first run on `start` rows of each series, and return a call that adds one more."""
    options = {"lookback": 10**9} if way == "all" else {}
    tracker = ecp.Tracker(folder, "x", by="g", order_by="t", method="auto", **options)
    call = tracker.append if way == "append" else tracker.run
    frame, ends, groups = frame.sort("t", "g"), count(start + 1), frame["g"].n_unique()
    call(frame.head(groups * start), start, acknowledged=True)

    def run() -> None:
        end = next(ends)
        rows = frame.head(groups * end)
        call(rows.tail(groups) if way == "append" else rows, end, acknowledged=True)

    return run


def _appends(rows: int, repeats: int = 70) -> list[object]:
    """Time enough appends for every series to be analysed again, and for files to be merged."""
    groups = 5000
    with tempfile.TemporaryDirectory() as root:
        frame = panel_of(groups, rows + repeats)
        append, run = (_grower(Path(root, way), frame, rows, way) for way in ("append", "run"))
        seconds = [timed(append, repeats=1)[0] for _ in range(repeats)]
        [whole], mean = timed(run, repeats=3), sum(seconds) / repeats
        size = sum(file.stat().st_size for file in Path(root, "append").rglob("*.*")) / 1e6
    return [f"{rows:,}", mean, max(seconds), whole, whole / mean, size]


def streams() -> None:
    header = ["rows a series", "`append`, mean s", "longest", "`run`, s", "ratio", "ledger MB"]
    table(header, map(_appends, (365, 2000)))


def long_histories() -> None:
    def row(rows: int, repeats: int = 12) -> list[object]:
        frame, ways = panel_of(10, rows + repeats), ("run", "append", "all")
        with tempfile.TemporaryDirectory() as root:
            runners = [_grower(Path(root, way), frame, rows, way) for way in ways]
            return [f"{rows:,}", *timed(*runners, repeats=repeats)]

    header = ["rows a series", "`run`, s", "`append`, s", "`run` that analyses every row, s"]
    table(header, map(row, (1000, 10_000, 100_000)))
