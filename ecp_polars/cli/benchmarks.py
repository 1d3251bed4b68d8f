"""The roles of the columns in a table of benchmarks, so that the commands need no flags for it."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.names import column_named, words_of
from ecp_polars.frames.arguments.times import bound_for
from ecp_polars.model.column import MIN_SIZE
from ecp_polars.reading.benchmarks.table import COMMIT, MACHINE, RUN, TIME

BENCHMARK_WORDS = {"bench", "benchmark", "benchmarks"}
SHORTEST_HASH = 7  # as git abbreviates one; a shorter number is that of a run


def names_benchmarks(keys: Sequence[str]) -> bool:
    """Say whether the `by` columns show that the series are benchmarks."""
    return any(words_of(key) & BENCHMARK_WORDS for key in keys)


def run_labels(rows: pl.DataFrame) -> list[str]:
    """Return the column that best tells a reader which run a row is from, if there is one."""
    return [name for name in (COMMIT, TIME) if rows[name].count()][:1]


def with_short_commits(changes: pl.DataFrame) -> pl.DataFrame:
    """Abbreviate the hashes in a table of changes, for a person to read."""
    names = [name for name in (COMMIT, f"{COMMIT}_before") if name in changes.columns]
    return changes.with_columns(
        pl.col(names).str.replace(f"^([0-9a-f]{{{SHORTEST_HASH}}})[0-9a-f]+$", "$1")
    )


def allowing_for_machine(
    rows: pl.DataFrame,
    options: dict[str, Any],
    keys: list[str],
    order_by: list[str],
    is_history: pl.Expr | None = None,
) -> tuple[pl.DataFrame, dict[str, Any]]:
    """Make the machine a covariate, unless there is only one, or the user has named covariates.

    The machines with too few runs to learn their speed from count as one, which is null.
    """
    if "covariates" in options or rows.schema.get(MACHINE) != pl.String or MACHINE in keys:
        return rows, options
    runs = pl.struct(map(column_named, order_by)) if order_by else pl.int_range(pl.len())
    runs = runs if is_history is None else runs.filter(is_history)
    pooled = rows.with_columns(pl.when(runs.n_unique().over(MACHINE) >= MIN_SIZE).then(MACHINE))
    if pooled[MACHINE].n_unique() == 1:
        return rows, options
    return pooled, options | {"covariates": [MACHINE]}


def first_run_from(rows: pl.DataFrame, at: str) -> int:
    """Return the first run of the commit `at`, the run with that number, or the first since."""
    is_named = pl.col(COMMIT).str.starts_with(at) & (len(at) >= SHORTEST_HASH)
    runs = rows.filter(is_named | (pl.col(COMMIT) == at))
    if runs[COMMIT].n_unique() > 1:
        raise InputError(f"Several commits start with {at!r}. Give more of the hash.")
    if runs.is_empty() and at.isdecimal() and len(at) < SHORTEST_HASH:
        return int(at)
    if runs.is_empty():
        with suppress(InputError):
            runs = rows.filter(pl.col(TIME) >= bound_for(rows.schema[TIME], at))
    if runs.is_empty():
        raise InputError(
            f"{at!r} is not a commit of any run, nor a run's number or a time before one."
        )
    return int(runs[RUN][0])
