"""Points on an `order_by` axis, which may be dates, times with or without a zone, or numbers."""

from contextlib import suppress
from datetime import UTC, date, datetime, time, tzinfo
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.durations import SECONDS_PER_DAY
from ecp_polars.frames.arguments.names import column_named
from ecp_polars.frames.arguments.variables import TICKS_PER_SECOND
from ecp_polars.series.arrays import Floats


def bound_for(dtype: pl.DataType, value: Any, zone: tzinfo = UTC) -> Any:
    """Return `value`, which may be text, in a form that compares with a column of `dtype`.

    Times without a zone, in the column or in `value`, are taken to be in `zone`.
    """
    try:
        if dtype.is_numeric():
            return int(value) if str(value).lstrip("-").isdigit() else float(value)
        moment = datetime.fromisoformat(value) if isinstance(value, str) else value
        if not isinstance(moment, datetime):
            moment = datetime.combine(moment, time())
    except (TypeError, ValueError):
        raise InputError(f"{value!r} cannot be compared with order_by, which is {dtype}.") from None
    # A subclass, such as Airflow's, is rebuilt as a datetime, which database drivers accept.
    moment = datetime.combine(date(moment.year, moment.month, moment.day), moment.timetz())
    moment = moment if moment.tzinfo else moment.replace(tzinfo=zone)
    if isinstance(dtype, pl.Datetime) and dtype.time_zone is not None:
        return moment.astimezone(UTC)
    return moment.astimezone(zone).replace(tzinfo=None)


class Period(NamedTuple):
    """A range of times. Each end is a value from `bound_for`, or None for no limit."""

    low: Any = None
    high: Any = None  # is never included
    open: bool = False  # whether `low` is excluded too

    def contains(self, name: str, dtype: pl.DataType) -> pl.Expr:
        """Return an expression that says which rows of a column lie in the range."""
        column = column_named(name)
        inside, low, high = column.is_not_null(), pl.lit(self.low), pl.lit(self.high)
        if dtype == pl.Datetime:  # The cast puts the ends in the column's time zone.
            low, high = low.cast(dtype), high.cast(dtype)
        if self.low is not None:
            inside &= column > low if self.open else column >= low
        return inside if self.high is None else inside & (column < high)


class Seen(NamedTuple):
    """How far a stream has come in one group."""

    rows: int  # up to and including its last settled row
    until: float  # the time of that row, as from `times_as_numbers`


def as_json(value: Any) -> str | float | None:
    """Return a time as a JSON value that `bound_for` can read back."""
    if isinstance(value, date):
        return value.isoformat()
    return value if value is None or isinstance(value, int) else float(value)


def from_json(value: str | float) -> float:
    """Return a value from `as_json` as a number. Dates become seconds since 1970."""
    if not isinstance(value, str):
        return value
    moment = datetime.fromisoformat(value)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def times_as_numbers(times: pl.Series) -> Floats:
    """Return times as numbers on the same scale as `from_json`. Null becomes NaN."""
    numbers: Floats = times.alias("").to_physical().cast(pl.Float64).to_numpy()
    if isinstance(times.dtype, pl.Datetime):
        return np.divide(numbers, TICKS_PER_SECOND[times.dtype.time_unit])
    return numbers * SECONDS_PER_DAY if times.dtype == pl.Date else numbers


def given_time_as_json(value: Any, dtype: pl.DataType) -> str | float:
    """Return a caller's time as a JSON value. If it has no zone, it gets that of the column."""
    if isinstance(value, str) and not dtype.is_numeric():
        with suppress(ValueError):  # `bound_for` raises a clearer error below.
            value = datetime.fromisoformat(value)
    name = getattr(dtype, "time_zone", None)
    zone = ZoneInfo(name) if name else getattr(value, "tzinfo", None) or UTC
    encoded = as_json(bound_for(dtype, value, zone))
    assert encoded is not None
    return encoded
