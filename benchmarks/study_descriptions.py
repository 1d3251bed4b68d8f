"""Whether a change is described correctly beside an outlier, a season, a trend or other columns."""

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

import ecp_polars as ecp
from benchmarks.measuring import table
from benchmarks.simulate import Floats
from benchmarks.trials import draw

RUNS, CHANGE, NEAR = 200, 240, 5
METHODS = ("divisive", "agglo", "auto")
ROWS = np.arange(400)
LATE = ROWS >= CHANGE
WAVE = 30 * np.sin(2 * np.pi * ROWS / 168)

# Each has its level, its options and its true percentage.
DISTRACTIONS: dict[str, tuple[Floats, dict[str, Any], float]] = {
    "one old timeout of 2,000": (100 + 10 * LATE + 1900 * (ROWS == 40), {}, 10),
    "a wave of 30, with `season=168`": (100 + 2 * LATE + WAVE, {"season": 168}, 2),
    "a rise of 0.1 a row": (76 + 0.1 * ROWS - 10 * LATE, {}, -10),
}


def _found(make: Callable[[np.random.Generator], Floats], **options: Any) -> pl.DataFrame:
    """Return the changes that were found near the true one, in any of the series."""
    parts = [pl.DataFrame(x).with_columns(run=run) for run, x in enumerate(draw(make, RUNS))]
    changes = ecp.change_points(pl.concat(parts), by="run", **options)
    return changes.filter((pl.col("position") - CHANGE).abs() <= NEAR)


def descriptions() -> None:
    def percents(name: str) -> list[str]:
        level, options, truth = DISTRACTIONS[name]
        cells = []
        for method in METHODS:
            found = _found(lambda rng: rng.normal(level), method=method, **options)
            low, high = np.quantile(found["percent_change"].drop_nulls(), [0.025, 0.975])
            cells.append(f"{low:+.1f} to {high:+.1f}")
        return [name, f"{truth:+}", *cells]

    table(["the series also has", "true %", *METHODS], map(percents, DISTRACTIONS))

    def columns(rng: np.random.Generator) -> Floats:
        return np.c_[rng.random(len(ROWS)) < 0.02, rng.normal(LATE), rng.normal(-1.0 * LATE)]

    found = [_found(columns, method=method, scale="robust") for method in METHODS]
    named = pl.col("changed_columns").str.contains
    outcomes = {
        "the 0/1 column is blamed": pl.col("change_column") == "column_0",
        "it is named at all": named("column_0"),
        "both that moved are named": named("column_1") & named("column_2"),
    }
    rows = (
        [name, *(f"{changes.select(outcome.mean()).item():.1%}" for changes in found)]
        for name, outcome in outcomes.items()
    )
    table(["of the changes found", *METHODS], rows)
