"""Which of a panel's rows are new, given `at`."""

from numbers import Integral
from typing import Any

import numpy as np
import polars as pl

from ecp_polars.errors import InputError, InputTypeError
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.frames.arguments.ordering import sort_key
from ecp_polars.frames.arguments.times import Period, bound_for, given_time_as_json
from ecp_polars.series.arrays import Flags


def rows_from(panel: Panel, at: Any) -> Flags:
    """Flag the rows at or after `at`, in the panel's order. Raise if that is all or none."""
    if len(panel.times) > 1:
        raise InputError("at= is a value of one column, so order_by must be one column too.")
    is_new = _from_time(panel.times[0], at) if panel.times else _from_position(panel, at)
    if len(is_new) and (is_new.all() or not is_new.any()):
        side = "before" if is_new.all() else "at or after"
        raise InputError(f"No row lies {side} at={at!r}, so there is nothing to compare.")
    return is_new


def _from_position(panel: Panel, at: Any) -> Flags:
    if isinstance(at, bool) or not isinstance(at, Integral):
        raise InputTypeError(f"Without order_by=, at is a position such as -1, and not {at!r}.")
    origins = panel.edges[1:] if int(at) < 0 else panel.edges[:-1]
    return np.asarray(np.arange(len(panel.order)) - origins.repeat(np.diff(panel.edges)) >= int(at))


def _from_time(time: pl.Series, at: Any) -> Flags:
    dtype, times = time.dtype, unnamed(time)
    if isinstance(at, np.datetime64):
        at = at.astype("datetime64[us]").item()
    if dtype.is_numeric() or dtype in (pl.Date, pl.Datetime):
        period = Period(low=bound_for(dtype, given_time_as_json(at, dtype)))
        return times.to_frame("t").select(period.contains("t", dtype)).to_series().to_numpy()
    try:
        cut = pl.Series([at]).cast(dtype)
    except (pl.exceptions.PolarsError, TypeError):
        raise InputError(f"{at!r} cannot be compared with order_by, which is {dtype}.") from None
    keys = unnamed(sort_key(pl.concat([times, cut]).alias(time.name)))
    return (keys[:-1] >= keys[-1:]).fill_null(False).to_numpy()
