"""What `compare` costs, against finding the changes of the same rows with the method "auto"."""

import numpy as np
import polars as pl

from benchmarks.measuring import table, timed

SHAPES = [(1000, 200, 1), (100, 2000, 28), (1, 1_000_000, 10_000)]  # series, rows, and new rows


def gate() -> None:
    """The series are normal noise."""
    table(["series", "rows", "new rows", "seconds", '/ `"auto"`'], (_row(*s) for s in SHAPES))


def _row(series: int, rows: int, new: int) -> list[object]:
    values = np.random.default_rng(0).normal(100, 1, series * rows)
    frame = pl.DataFrame({"g": np.arange(series).repeat(rows), "x": values})
    seconds, baseline = timed(
        lambda: frame.ecp.compare("x", at=-new, by="g"),
        lambda: frame.ecp.change_points("x", by="g", method="auto"),
        repeats=3,
    )
    return [series, rows, new, seconds, seconds / baseline]
