"""Points on an `order_by` axis, which may be dates, instants, wall-clock times or numbers."""

from datetime import UTC, date, datetime, time, tzinfo
from typing import Any

import polars as pl

from ecp_polars.errors import InputError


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
