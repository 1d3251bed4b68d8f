"""The rows of one or more series, as the kernels of the model take them."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecp_polars.model.holidays import NO_HOLIDAYS, Holidays
from ecp_polars.series.arrays import Floats
from ecp_polars.series.clock import Clock
from ecp_polars.series.exogenous import Covariate, Exogenous
from ecp_polars.series.options import SeriesOptions
from ecp_polars.series.preparation import season_needs_times


class Table(NamedTuple):
    """Contiguous arrays with an entry for each row. `Clock` and `Exogenous` explain most fields."""

    columns: Floats  # (d, n), NaN where missing
    seasons: Floats | None = None
    times: Floats | None = None
    dated: bool = False
    is_new_time: NDArray[np.uint8] | None = None
    utc_offsets: Floats | None = None
    period: float = 0  # the season in rows; 0 if there is none, or if `seasons` gives it
    interpolates: bool = False
    covariates: Sequence[Covariate] = ()
    weights: Floats | None = None
    holidays: Holidays = NO_HOLIDAYS


def build_model_table(
    columns: Floats, options: SeriesOptions, clock: Clock | None, exogenous: Exogenous | None = None
) -> Table:
    """Combine checked `columns` of shape (d, n) with their times, covariates and weights."""
    clock, season = clock or Clock(), options.season
    covariates, weights = exogenous or Exogenous()
    is_duration = isinstance(season, str | timedelta)
    if is_duration and clock.seasons is None:
        raise season_needs_times(season)
    return Table(
        _contiguous(columns),
        _contiguous(clock.seasons if is_duration else None),
        _contiguous(clock.times),
        clock.dated,
        None if clock.is_new_time is None else _contiguous(clock.is_new_time).view(np.uint8),
        _contiguous(clock.utc_offsets),
        season if isinstance(season, int) else 0,
        options.missing == "interpolate",
        [covariate._replace(values=_contiguous(covariate.values)) for covariate in covariates],
        _contiguous(weights),
    )


def _contiguous(array: NDArray[Any] | None) -> Any:
    return None if array is None else np.ascontiguousarray(array)
