"""Checks that another system gives this one's results, and that the two can share a ledger.

The arguments are the command that runs `ecp-polars` there, in the same working folder. Files are
written to that folder.
"""

import io
import subprocess
import sys
from collections.abc import Sequence
from functools import partial
from itertools import cycle, product

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

import ecp_polars as ecp
from benchmarks.scenarios import CHANGED, QUIET

Command = Sequence[str]

HERE: Command = [sys.executable, "-m", "ecp_polars"]
METHODS = ("auto", "divisive", "agglo")
# Each system has its own logarithm, sine and so on, which may differ in the last bit.
RELATIVE_TOLERANCE = 1e-9
TRACKED = ["--columns", "latency", "--by", "service", "--order-by", "time", "--method", "auto"]
RUNS = 6  # enough for a ledger to write a snapshot, and then to read it


def output_of(command: Command, *arguments: str) -> bytes:
    """Run the command, and return its standard output followed by its messages."""
    done = subprocess.run([*command, *arguments], input=b"", capture_output=True)
    if done.returncode:
        sys.exit(f"{arguments} failed with {done.returncode}: {done.stderr.decode()}")
    return done.stdout if "json" in arguments else done.stdout + done.stderr


def require_equal(ours: object, theirs: object, what: str) -> None:
    if ours != theirs:
        sys.exit(f"{what} differs.\nHere: {ours!r}\nThere: {theirs!r}")


def table_of(command: Command, *arguments: str) -> pl.DataFrame:
    records = output_of(command, *arguments, "--format", "json")
    return pl.read_json(io.BytesIO(records), infer_schema_length=None)


def compare_results(there: Command) -> None:
    """Run each method on the study's scenarios. Only a float's last digits may differ."""
    rng, series = np.random.default_rng(0), []
    for name, scenario in (QUIET | CHANGED).items():
        if (x := np.asarray(scenario.draw(rng), float)).ndim == 1:
            series.append(pl.DataFrame({"scenario": f"{name} (東京)", "x": x}))
    pl.concat(series).write_parquet("series.parquet")
    for method in METHODS:
        detect = ["detect", "series.parquet", "--by", "scenario", "--method", method, "--seed", "7"]
        require_equal(output_of(HERE, *detect), output_of(there, *detect), f"The text of {method}")
        ours, theirs = table_of(HERE, *detect), table_of(there, *detect)
        assert_frame_equal(ours, theirs, rel_tol=RELATIVE_TOLERANCE, abs_tol=0)
        identical = sum(a == b for a, b in zip(ours.rows(), theirs.rows(), strict=True))
        print(
            f"{method}: the same {ours.height} changes in {len(series)} series, "
            f"{identical} of them to the last bit."
        )


def track(systems: Sequence[Command], ledger: str, *, append: bool) -> list[bytes]:
    """Let the systems make runs in turn, as the table grows. Return what each run printed."""
    panel, printed = ecp.datasets.demo_panel(), []
    number = (pl.col("time").rank("dense") - 1) * RUNS // pl.col("time").n_unique()
    # The last run has no new rows, which it knows from the hashes that the one before has stored.
    for run, command in zip(range(RUNS + 1), cycle(systems)):
        rows = panel.filter(number == min(run, RUNS - 1) if append else number <= run)
        rows.write_parquet("rows.parquet")
        flags = ["--ledger", ledger, "--run-id", f"run: {run}", *["--append"] * append]
        printed.append(output_of(command, "track", "rows.parquet", *TRACKED, *flags))
    return printed


def compare_ledgers(there: Command) -> None:
    """A ledger that both systems write must behave as one that only this system writes."""
    for append, systems in product([False, True], [[HERE, there], [there, HERE]]):
        name = f"{'append' if append else 'run'}-{systems.index(there)}"
        shared, alone = f"shared-{name}", f"alone-{name}"
        runs = partial(track, append=append)
        require_equal(runs([HERE], alone), runs(systems, shared), f"The output for {shared}")
        expected = table_of(HERE, "ledger", "list", alone)
        for command in systems:
            output_of(command, "ledger", "verify", shared)
            listed = table_of(command, "ledger", "list", shared)
            assert_frame_equal(listed, expected, rel_tol=RELATIVE_TOLERANCE, abs_tol=0)
        print(f"{shared}: the same {expected.height} changes after {RUNS + 1} runs in turn.")


if __name__ == "__main__":
    compare_results(sys.argv[1:])
    compare_ledgers(sys.argv[1:])
