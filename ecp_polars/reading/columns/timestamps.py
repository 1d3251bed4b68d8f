"""Times as programs write them: ISO 8601 text, epoch times, and numbers such as YYYYMMDD."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date
from typing import TypeAlias

import numpy as np
import polars as pl

from ecp_polars._kernels import kernels
from ecp_polars.frames.analysis.counters import EPOCH_SECONDS
from ecp_polars.frames.arguments.durations import SECONDS_PER_DAY
from ecp_polars.frames.arguments.names import TIME_WORDS, unnamed, words_of
from ecp_polars.frames.arguments.ordering import MONOTONE_SHARE

ExprParser: TypeAlias = Callable[[pl.Expr], pl.Expr]

EPOCH_FORMAT = "%s"
MICROSECONDS = [1e6, 1e3, 1, 1e-3]  # in a second, a millisecond, a microsecond and a nanosecond
MAX_EPOCH_SECONDS = 1e11  # the year 5138; a larger number must be in a finer unit
TIME_DIGITS = {6: 0, 8: 0, 10: 2, 12: 4, 14: 6}  # by a number's length, its digits of hhmmss
MIN_ISO_YEAR = 1000  # an earlier year had two digits: Polars reads 24-01-02 as the year 24
ISO_EXAMPLES = 50  # the first cells of a column, from which its format is inferred
FIXED_FRACTIONS = (3, 6, 9)  # the digits after the seconds for which Polars has a fixed format

# A name with any of these words may be that of a time column.
TIME_COLUMN_WORDS = TIME_WORDS | {"t", "dt", "at", "unix", "index", "yyyymmdd"}
TIME_COLUMN_WORDS |= {"timestamps", "dates", "datum", "fecha", "zeit"}
# A name made only of these words, such as "start time", means a point in time and not a duration.
POINT_IN_TIME_WORDS = TIME_COLUMN_WORDS | {"start", "end", "of", "utc", "local"}
POINT_IN_TIME_WORDS |= {"clock", "stamp", "hour"}
# These columns may hold the time if a file has no header.
HEADERLESS_TIME_COLUMNS = ("column_1", "column_2")

_ISO = re.compile(
    r"\d{4}-\d\d-\d\d(?:(?P<gap>[ T])\d\d:\d\d(?P<seconds>:\d\d)?(?P<fraction>\.\d{1,9})?"
    r"(?P<zone>Z| UTC|[-+]\d\d(?::?\d\d)?)?)?"
)


def iso_parser(examples: Sequence[str]) -> ExprParser | None:
    """If the examples are ISO 8601, return a parser for their exact format, which fails on others.

    Polars parses ten times faster when it is given the format.
    """
    found = [match for example in examples if (match := _ISO.fullmatch(example))]
    if not found or len(found) < len(examples):
        return None
    first, zone = found[0], found[0]["zone"] or ""
    if not first["gap"]:
        return lambda cells: cells.str.to_date("%Y-%m-%d", cache=False)
    pattern = f"%Y-%m-%d{first['gap']}%H:%M{':%S' if first['seconds'] else ''}"
    digits = {len(match["fraction"] or ".") - 1 for match in found}
    if digits != {0}:
        is_fixed = len(digits) == 1 and max(digits) in FIXED_FRACTIONS
        pattern += f".%{max(digits)}f" if is_fixed else "%.f"
    pattern += "%#z" if zone.startswith(("+", "-")) else zone

    def parse(cells: pl.Expr) -> pl.Expr:
        times = cells.str.to_datetime(pattern, time_unit="us", cache=False)
        return times.dt.replace_time_zone("UTC") if zone else times

    return parse


def parse_iso(cells: pl.Series) -> pl.Series | None:
    """Return a column's times, if all its cells have the same ISO 8601 format."""
    if parse := iso_parser(cells.drop_nulls().head(ISO_EXAMPLES).to_list()):
        with suppress(pl.exceptions.ComputeError, pl.exceptions.InvalidOperationError):
            times = pl.select(parse(pl.lit(cells))).to_series()
            return None if has_misread_year(times) else times
    return None


def has_misread_year(column: pl.Series) -> bool:
    """Say whether an `iso_parser` took a two-digit year literally."""
    first = column.min() if column.dtype.is_temporal() else None
    return isinstance(first, date) and first.year < MIN_ISO_YEAR


def likely_times(column: pl.Series) -> pl.Series | None:
    """Convert a numeric column to times, if both its name and its values suggest times."""
    words = words_of(column.name)
    has_time_name = words & TIME_COLUMN_WORDS or column.name in HEADERLESS_TIME_COLUMNS
    if not has_time_name or not column.dtype.is_numeric():
        return None
    is_ordered = moves_one_way(column)
    may_be_dates = is_ordered or words <= POINT_IN_TIME_WORDS
    if may_be_dates and (dates := _from_yyyymmdd(column)) is not None:
        return dates
    times = from_epoch(column)
    if times is None or not (is_ordered or words & {"timestamp", "epoch", "at", "date", "unix"}):
        return None
    return times if unnamed(times).dt.epoch("s").is_between(*EPOCH_SECONDS).all() else None


def as_times(column: pl.Series) -> pl.Series | None:
    """Convert a numeric column that is known to hold times, whatever its name, if possible."""
    if (dates := _from_yyyymmdd(column)) is not None:
        return dates
    times = from_epoch(column)
    is_recent = times is not None and (unnamed(times).dt.epoch("s") >= EPOCH_SECONDS[0]).any()
    return times if is_recent else None


def from_epoch(column: pl.Series) -> pl.Series | None:
    """Read seconds since 1970, or the finer unit that their size implies, as times in UTC."""
    numbers = unnamed(column)
    largest = numbers.cast(pl.Float64).abs().max()
    for unit in MICROSECONDS:
        if isinstance(largest, float) and largest * unit < MAX_EPOCH_SECONDS * MICROSECONDS[0]:
            if not numbers.dtype.is_integer():
                ticks = (numbers.cast(pl.Float64).fill_nan(None) * unit).round()
            elif unit < 1:
                ticks = numbers // round(1 / unit)
            else:
                ticks = numbers.cast(pl.Int64) * round(unit)
            return ticks.cast(pl.Int64).cast(pl.Datetime("us", "UTC")).alias(column.name)
    return None


def moves_one_way(column: pl.Series) -> bool:
    """Say whether a column nearly always rises, or nearly always falls."""
    values = unnamed(column).drop_nulls()
    rises, falls = int((values[1:] > values[:-1]).sum()), int((values[1:] < values[:-1]).sum())
    return max(rises, falls) >= MONOTONE_SHARE * (rises + falls) > 0


def _from_yyyymmdd(column: pl.Series) -> pl.Series | None:
    """Read integers as YYYYMM, or as YYYYMMDD with any hh, hhmm or hhmmss, if all are valid."""
    numbers = unnamed(column)
    if not numbers.dtype.is_integer() or not numbers.count():
        return None
    low, high = numbers.min(), numbers.max()
    digits = TIME_DIGITS.get(len(str(low)))
    # Trying the extremes first spares most other columns a pass over their rows.
    extremes = np.array([low, high], float)
    if digits is None or kernels.parse_numeric_dates(extremes // 10**digits) is None:
        return None
    filled = numbers.fill_null(low).cast(pl.Int64).to_numpy()
    if (days := kernels.parse_numeric_dates((filled // 10**digits).astype(float))) is None:
        return None
    ticks = days.astype(np.int64)
    if digits:
        hhmmss = filled % 10**digits * 10 ** (len("hhmmss") - digits)
        hour, minute, second = hhmmss // 10_000, hhmmss // 100 % 100, hhmmss % 100
        if hour.max() >= 24 or minute.max() >= 60 or second.max() > 60:  # 60 is a leap second
            return None
        ticks = (SECONDS_PER_DAY * ticks + 3600 * hour + 60 * minute + second) * 10**6
    times = pl.Series(ticks).set(numbers.is_null(), None)
    return times.cast(pl.Datetime("us") if digits else pl.Date).alias(column.name)
