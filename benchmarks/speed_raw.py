"""What `bucket` costs on a large Parquet table, against Polars' count and means by bucket."""

import tempfile
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import ecp_polars as ecp
from benchmarks.measuring import in_new_process, table, timed

ROWS, FILES, DAYS = 100_000_000, 20, 365
NUMBERS = ["amount", "latency", "items"]
CASES: dict[str, dict[str, Any]] = {
    "one number": {"columns": NUMBERS[:1]},
    "three numbers": {"columns": NUMBERS},
    "a number and a category": {"columns": ["amount", "app"]},
    "three numbers and two categories": {"columns": [*NUMBERS, "app", "region"]},
    "a number and 5,000 categories": {"columns": ["amount", "product"]},
    "a number, by 4 groups": {"columns": ["amount"], "by": "region"},
    "a number, with two `slices`": {"columns": ["amount"], "slices": ["region", "app"]},
}


def write(folder: Path, *, is_sorted: bool) -> None:
    rng, count = np.random.default_rng(0), ROWS // FILES
    for index in range(FILES):
        shares = (index + np.sort(rng.random(count))) / FILES if is_sorted else rng.random(count)
        elapsed = pl.Series((shares * DAYS * 86_400e6).astype(np.int64)).cast(pl.Duration("us"))
        columns = {
            "time": elapsed + datetime(2025, 1, 1),
            "amount": rng.lognormal(4, 1, count).round(2),
            "latency": rng.gamma(3, 40, count),
            "items": rng.poisson(2, count),
            "app": pl.Series(["web", "ios", "android"])[rng.integers(3, size=count)],
            "region": pl.Series(["east", "west", "north", "south"])[rng.integers(4, size=count)],
            "product": pl.Series(rng.integers(5000, size=count)).cast(pl.String),
        }
        pl.DataFrame(columns).write_parquet(folder / f"{index:02}.parquet")


def ours(folder: Path, options: dict[str, Any]) -> None:
    scan = pl.scan_parquet(folder)
    ecp.change_points(scan, order_by="time", method="auto", bucket="1d", **options).collect()


def polars(folder: Path, options: dict[str, Any]) -> None:
    """Count, and take the means of the numbers, by the same groups. No other text is read."""
    keys = [options["by"]] if "by" in options else options.get("slices", [])
    means = (pl.col(name).mean() for name in options["columns"] if name in NUMBERS)
    grouped = pl.scan_parquet(folder).group_by(*keys, pl.col("time").dt.truncate("1d"))
    grouped.agg(pl.len(), *means).collect(engine="streaming")


def raw_rows() -> None:
    """Memory is the peak of a new process."""

    def rows(folder: Path) -> Iterator[list[object]]:
        for is_sorted, names in ((True, list(CASES)), (False, list(CASES)[:1])):
            write(folder, is_sorted=is_sorted)
            for name in names:
                calls = (partial(call, folder, CASES[name]) for call in (ours, polars))
                seconds, baseline = timed(*calls, repeats=3)
                peak = in_new_process(ours, folder, CASES[name])[1]
                label = name if is_sorted else f"{name}, in random order"
                yield [label, seconds, seconds / baseline, peak]

    with tempfile.TemporaryDirectory() as folder:
        table(["columns", "seconds", "/ Polars", "peak MB"], rows(Path(folder)))
