"""Running a tracker many times, in this process or in others."""

import io
import json
import subprocess
import sys
import zipfile

import numpy as np
import polars as pl


def panel_of(x):
    """Return a table with a group for each row of the array `x`."""
    x = np.atleast_2d(x)
    g, t = np.divmod(np.arange(x.size), x.shape[1])
    return pl.DataFrame({"g": g, "t": t, "x": x.ravel()})


def replay(tracker, frame, ends, prefix=""):
    """Run on the rows before each of `ends`, and return the alerts, each with its run's `end`."""
    return pl.concat(
        tracker.update(frame.filter(pl.col("t") < end), f"{prefix}{end}").with_columns(end=end)
        for end in ends
    )


def stored_rows(folder):
    """Read a stream's rows as docs/ledger-format.md describes them, without the package."""

    def header(path):
        return json.loads(pl.read_parquet_metadata(path)["ecp_polars"])

    def blocks(name):
        with zipfile.ZipFile(folder / name) as file:
            return pl.concat(pl.read_parquet(io.BytesIO(file.read(n))) for n in file.namelist())

    last = header(max(folder.glob("log/*.parquet")))
    catalog, by = pl.read_parquet(folder / last["catalog"]), last["settings"]["by"]
    files, parts = list(map(blocks, header(folder / last["catalog"])["files"])), []
    for group in catalog.sort(by or "__ecp_group").iter_rows(named=True):
        bounds, keys = (
            group["__ecp_bounds"],
            {key: pl.lit(group[key], catalog.schema[key]) for key in by},
        )
        for file, origin, start, end in zip(
            files, group["__ecp_origins"], bounds, bounds[1:], strict=False
        ):
            parts.append(file.slice(max(origin + start, 0), end - start).with_columns(**keys))
    return pl.concat(parts, how="diagonal_relaxed").select(catalog.columns[:-3])


# Run i sees the groups up to i, each with one change, so every run has one new alert.
WRITER = """
import json, sys, numpy as np, polars as pl, ecp_polars as ecp
ledger, name, runs, storage = sys.argv[1], sys.argv[2], int(sys.argv[3]), json.loads(sys.argv[4])
tracker = ecp.Tracker(ledger, "x", by="g", order_by="t", min_size=4, storage_options=storage)
print("ready", flush=True)
sys.stdin.readline()
for run in range(runs):
    g, t = np.divmod(np.arange(40 * (run + 1)), 40)
    alerts = tracker.update(pl.DataFrame({"g": g, "t": t, "x": t >= 20}), f"{name}{run}")
    print(*alerts["g"], flush=True)
"""


# The same runs as a stream. Each batch has one new group, and one more row of each older group.
APPENDER = WRITER.replace(
    'alerts = tracker.update(pl.DataFrame({"g": g, "t": t, "x": t >= 20}), f"{name}{run}")',
    """g, t = np.append(g[-40:], range(run)), np.append(t[-40:], 39 + run - np.arange(run))
    rows = pl.DataFrame({"g": g, "t": t, "x": t >= 20}).cast({"g": int})
    alerts = tracker.append(rows, f"{name}{run}", acknowledged=True).alerts""",
)


def writer(ledger, name, runs, storage="{}", preamble="", script=WRITER):
    """Start a process that makes `runs` runs once it reads a line. `preamble` is run first."""
    command = [sys.executable, "-c", preamble + script, str(ledger), name, str(runs), storage]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    process = subprocess.Popen(command, text=True, **pipes)
    assert process.stdout.readline() == "ready\n"
    return process


def alerted_groups(*writers):
    """Let the writers run at once, and return the group of every alert that any of them got."""
    for process in writers:
        print(file=process.stdin, flush=True)
    outputs = [process.communicate(timeout=200) for process in writers]
    assert [process.returncode for process in writers] == [0] * len(writers), outputs
    return sorted(int(group) for out, _ in outputs for group in out.split())
