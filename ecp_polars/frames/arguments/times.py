"""Points on an `order_by` axis, which may be dates, instants, wall-clock times or numbers."""

from contextlib import suppress
from datetime import UTC, date, datetime, time, tzinfo
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.durations import SECONDS_A_DAY
from ecp_polars.frames.arguments.names import column_named
from ecp_polars.frames.arguments.variables import TICKS_A_SECOND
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
    # Subclasses, such as Airflow's, are rebuilt as the plain class that drivers know.
    moment = datetime.combine(date(moment.year, moment.month, moment.day), moment.timetz())
    moment = moment if moment.tzinfo else moment.replace(tzinfo=zone)
    if isinstance(dtype, pl.Datetime) and dtype.time_zone is not None:
        return moment.astimezone(UTC)
    return moment.astimezone(zone).replace(tzinfo=None)


def literal(value: Any, dtype: pl.DataType) -> pl.Expr:
    """Return a value from `bound_for` in the column's time zone."""
    return pl.lit(value).cast(dtype) if dtype == pl.Datetime else pl.lit(value)


class Period(NamedTuple):
    """From `low`, or if `open` from after it, to before `high`: values of `bound_for`, or None."""

    low: Any = None
    high: Any = None
    open: bool = False

    def holds(self, name: str, dtype: pl.DataType) -> pl.Expr:
        """Say which rows of a column lie in it."""
        column = column_named(name)
        inside = column.is_not_null()
        if self.low is not None:
            low = literal(self.low, dtype)
            inside &= column > low if self.open else column >= low
        return inside if self.high is None else inside & (column < literal(self.high, dtype))


def as_json(value: Any) -> str | float | None:
    """Spell a time so that `bound_for` reads it back."""
    if isinstance(value, date):
        return value.isoformat()
    return value if value is None or isinstance(value, int) else float(value)


def from_json(value: str | float) -> float:
    """Return a number that orders what `as_json` spelt."""
    if not isinstance(value, str):
        return value
    moment = datetime.fromisoformat(value)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def instants(times: pl.Series) -> Floats:
    """Measure times as `from_json` does: in seconds if they are dates. Null is NaN."""
    numbers: Floats = times.alias("").to_physical().cast(pl.Float64).to_numpy()
    if isinstance(times.dtype, pl.Datetime):
        return np.divide(numbers, TICKS_A_SECOND[times.dtype.time_unit])
    return numbers * SECONDS_A_DAY if times.dtype == pl.Date else numbers


def spelt_time(value: Any, dtype: pl.DataType) -> str | float:
    """Spell a caller's time as `as_json` does. Without a zone, it is on the column's own clock."""
    if isinstance(value, str) and not dtype.is_numeric():
        with suppress(ValueError):  # `bound_for` says what is wrong
            value = datetime.fromisoformat(value)
    name = getattr(dtype, "time_zone", None)
    zone = ZoneInfo(name) if name else getattr(value, "tzinfo", None) or UTC
    spelt = as_json(bound_for(dtype, value, zone))
    assert spelt is not None
    return spelt
