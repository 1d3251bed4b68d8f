"""The model fitted to a single column, for the published methods.

cython_ext/model/fitting.pxi does the fitting.
"""

from typing import Literal, NamedTuple

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.model.table import Table
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.seasons import Season

SIG_LEVEL = 0.05  # the significance level: about the probability of a false change
MIN_SIZE = 3  # the fewest rows whose median ignores an outlier
SECONDS_PER_VALUE = 1e-6  # the rough cost of fitting and testing one value


class Break(NamedTuple):
    """A change in the fitted model."""

    row: int
    shape: Literal["step", "ramp", "bend", "pattern", "frozen"]
    log_ratio: float  # log(significance level / p-value)


class ColumnFit(NamedTuple):
    """A piecewise linear trend plus noise.

    The fit uses only those rows of the table that carry information about the level.
    """

    places: Integers  # the table's index of each row of the fit
    adjusted: Floats  # the values with their seasonal patterns removed
    scaled: Floats  # `adjusted` on the fitting scale, where values are about 1 in size
    levels: Floats  # the trend, in the user's units
    edges: Integers  # of the trend's segments
    slopes: Floats  # of each segment, on the fitting scale
    breaks: list[Break]
    has_a_pattern: bool


def fit_values(
    values: Floats, rows: Integers, min_size: int, workers: Workers, season: Season | None = None
) -> ColumnFit | None:
    """Fit one variable of a published method's series, whose points are at the user's `rows`.

    Return None if it is constant or too short.
    """
    table = Table(np.ascontiguousarray(values)[None], times=rows.astype(np.float64))
    if season is not None:
        table = table._replace(seasons=season.ticks / season.period, period=season.period)
    arguments = kernels.Table(table), SIG_LEVEL, min_size
    fields = workers.call(
        kernels.fitted_column, *arguments, seconds=len(values) * SECONDS_PER_VALUE
    )
    if fields is None:
        return None
    fit = ColumnFit._make(fields)
    return fit._replace(breaks=list(map(Break._make, fit.breaks)))
