"""The fit of one column's plain values, for the charts and for the published methods.

cython_ext/model/fitting.pxi makes it.
"""

from typing import Literal, NamedTuple

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.model.table import Table
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.seasons import Season

LEVEL = 0.05  # about the chance of a false change
MIN_SIZE = 3  # the fewest rows whose median ignores an outlier
ROW_SECONDS = 1e-6  # the rough cost of a value, to fit and to test


class Break(NamedTuple):
    """A change of a fit."""

    row: int
    shape: Literal["step", "ramp", "bend", "pattern", "frozen"]
    excess: float  # the logarithm of how much rarer it is than the level of the test


class ColumnFit(NamedTuple):
    """A trend plus noise. Its rows are those of the table that tell of the level."""

    places: Integers  # of its rows in the table
    adjusted: Floats  # the values without their patterns
    scaled: Floats  # those on the scale of the trend, on which they are about 1 in size
    levels: Floats  # the trend, in the caller's units
    edges: Integers  # of its segments
    slopes: Floats  # of each, on the scale of the trend
    breaks: list[Break]
    logs: bool  # whether that scale is of the logarithms
    has_a_pattern: bool


def fit_column(
    table: Table,
    workers: Workers,
    *,
    min_size: int = MIN_SIZE,
    effect_floor: float = 0,
    at: Integers | None = None,
) -> ColumnFit | None:
    """Fit a table's first column, unless it is constant or too short.

    With `at`, nothing is searched for, and the trend changes at those ascending rows of the table.
    """
    arguments = table.compiled(), LEVEL, min_size, effect_floor, at
    fields = workers.call(
        kernels.fitted_column, *arguments, seconds=table.columns.size * ROW_SECONDS
    )
    if fields is None:
        return None
    fit = ColumnFit._make(fields)
    return fit._replace(breaks=list(map(Break._make, fit.breaks)))


def fit_values(
    values: Floats, rows: Integers, min_size: int, workers: Workers, season: Season | None = None
) -> ColumnFit | None:
    """Fit a variable as a published method sees it: its plain values, at the caller's `rows`.

    Such a method cuts a series however faint its changes are, so none is left out.
    """
    table = Table(np.ascontiguousarray(values)[None], times=rows.astype(np.float64))
    if season is not None:
        table = table._replace(seasons=season.ticks / season.period, period=season.period)
    return fit_column(table, workers, min_size=min_size)
