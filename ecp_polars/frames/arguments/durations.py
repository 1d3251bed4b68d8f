"""Durations such as "90d" and row counts such as "300i", and times measured in such units."""

import re
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any, TypeAlias, cast

import numpy as np
import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.frames.arguments.variables import TICKS_PER_SECOND
from ecp_polars.options.checks import check_integer
from ecp_polars.series.arrays import Floats

Duration: TypeAlias = str | timedelta

MICROSECOND = timedelta(microseconds=1)
SECONDS_PER_DAY, MONTHS_PER_YEAR = 86_400, 12
NUMBERS_AS_TIMES = (
    "A file's numbers are read as times with date_format='%s' or date_format='%Y%m%d'."
)
_DURATION = re.compile(r"(\d+(ns|us|ms|s|mo|m|h|d|w|q|y))+")


def is_duration(value: object) -> bool:
    """Say whether `value` is a positive length of time."""
    if isinstance(value, str):
        return bool(_DURATION.fullmatch(value) and re.search("[1-9]", value))
    return isinstance(value, timedelta) and value > timedelta(0)


def check_span(name: str, value: Any, least: int) -> int | str:
    """Return an option as a number of rows (from 300 or "300i"), or as a duration in text."""
    if is_duration(value):
        return value if isinstance(value, str) else f"{value // MICROSECOND}us"
    if isinstance(value, str) and re.fullmatch(r"\d+i?", value):
        value = int(value.rstrip("i"))
    if isinstance(value, str | timedelta):
        raise InputError(
            f"{name} must be a number of rows or a duration such as '90d', not {value!r}."
        )
    check_integer(name, value, least)
    return int(value)


def check_bucket(value: Any, name: str = "bucket") -> int | str:
    """Return a bucket's length as a duration in text, or in units of a numeric `order_by`."""
    if isinstance(value, timedelta) and value.days > 0 and not value % timedelta(days=1):
        return f"{value.days}d"
    is_count = not isinstance(value, str | timedelta) or re.fullmatch(r"\d+i?", str(value))
    if not (is_count or is_duration(value)):
        raise InputError(f"{name} must be a duration such as '1d' or '15m', not {value!r}.")
    return check_span(name, value, 1)


def time_column(times: list[pl.Series], argument: str) -> pl.Series:
    """Return the single `order_by` column as a Datetime. `argument` is what needs that."""
    if len(times) != 1 or times[0].dtype not in (pl.Date, pl.Datetime):
        raise InputError(
            f"{argument} is a length of time, so order_by must be one Date or Datetime column. "
            f"Pass such a column, or count rows instead. {NUMBERS_AS_TIMES}"
        )
    time = unnamed(times[0])
    return time.cast(pl.Datetime("ms")) if time.dtype == pl.Date else time


def offset_times(times: pl.Series, duration: str, argument: str) -> pl.Series:
    """Offset times by a duration, which may start with a minus, and keep their type."""
    moments = time_column([times], argument)
    try:
        return moments.dt.offset_by(duration).cast(times.dtype)
    except pl.exceptions.ComputeError:
        # Daylight saving skips or repeats one of the resulting times, which cannot happen in UTC.
        return moments.dt.convert_time_zone("UTC").dt.offset_by(duration).cast(times.dtype)


@lru_cache
def in_seconds(duration: str) -> float:
    """Return a duration in seconds. Months and years are counted from 1 January 2001."""
    origin = datetime(2001, 1, 1)
    end: datetime = pl.select(pl.lit(origin).dt.offset_by(duration)).item()
    return (end - origin).total_seconds()


def in_days(time: pl.Series) -> Floats:
    """Return a Date or Datetime column as days since 1970, in local time."""
    local = time_column([time], "order_by").dt.replace_time_zone(None)
    ticks_per_day = SECONDS_PER_DAY * TICKS_PER_SECOND[cast(pl.Datetime, local.dtype).time_unit]
    days, remainder = np.divmod(local.to_physical().to_numpy(), int(ticks_per_day))
    return np.asarray(days + remainder / ticks_per_day)


def utc_offsets(time: pl.Series) -> Floats | None:
    """Return how far local time is ahead of UTC, in days, if the column is in another zone."""
    if not isinstance(time.dtype, pl.Datetime) or time.dtype.time_zone in (None, "UTC"):
        return None
    ahead = time.dt.base_utc_offset() + time.dt.dst_offset()
    return np.asarray(ahead.dt.total_seconds() / SECONDS_PER_DAY)


def in_seasons(times: list[pl.Series], season: str) -> Floats:
    """Return the `order_by` column in units of `season`, by local time and calendar months."""
    local = time_column(times, f"season={season!r}").dt.replace_time_zone(None)
    origin = datetime(2000, 1, 1)
    end = pl.select(pl.lit(origin).dt.offset_by(season)).item()
    if re.search("mo|q|y", season):
        days = (local - local.dt.truncate("1mo")).dt.total_seconds() / SECONDS_PER_DAY
        whole_months = local.dt.year() * MONTHS_PER_YEAR + local.dt.month()
        months = whole_months + days / local.dt.month_end().dt.day()
        seasons = months / (MONTHS_PER_YEAR * (end.year - origin.year) + end.month - 1)
    else:
        seasons = (local - origin).dt.total_microseconds() / ((end - origin) / MICROSECOND)
    return np.asarray(seasons)


def check_windows(every: Duration, period: Duration | None) -> None:
    """Require two durations, or two counts of rows. A `period` of None means `every`."""
    lengths = (every, every if period is None else period)
    if not (all(map(is_duration, lengths)) or all(map(_counts_rows, lengths))):
        raise InputError(
            "every and period must both be positive durations such as '30d', or both counts "
            f"such as '200i'; got every={every!r} and period={lengths[1]!r}."
        )


def _counts_rows(value: object) -> bool:
    return isinstance(value, str) and bool(re.fullmatch(r"\d+i", value)) and int(value[:-1]) > 0
