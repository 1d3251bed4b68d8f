"""Times that are written as numbers: since 1970, or as YYYYMMDD."""

import polars as pl

from ecp_polars._kernels import kernels
from ecp_polars.frames.analysis.counters import EPOCH_SECONDS
from ecp_polars.frames.arguments.names import TIME_WORDS, unnamed, words_of
from ecp_polars.frames.arguments.ordering import STEADY_SHARE

FIRST_YEAR, LAST_YEAR = kernels.SPELT_YEARS

EPOCH_FORMAT = "%s"
MICROSECONDS = [1e6, 1e3, 1, 1e-3]  # in a second, a millisecond, a microsecond and a nanosecond
LATEST = 1e11  # seconds since 1970, the year 5138: more are a finer unit
# For each number of digits, the pattern, and the digits that complete it.
SPELT = {
    6: ("%Y%m%d", "01"),
    8: ("%Y%m%d", ""),
    10: ("%Y%m%d%H%M", "00"),
    12: ("%Y%m%d%H%M", ""),
    14: ("%Y%m%d%H%M%S", ""),
}
CLOCK_WORDS = TIME_WORDS | {"t", "at", "unix", "index", "datum", "fecha", "zeit", "dt", "yyyymmdd"}
CLOCK_WORDS |= {"timestamps", "dates"}
UNNAMED = ("column_1", "column_2")  # where a table without names has its time
# A name of these words alone says when, and not for how long.
PLAIN_WORDS = CLOCK_WORDS | {"of", "utc", "local", "start", "end", "clock", "stamp", "hour"}


def likely_times(column: pl.Series) -> pl.Series | None:
    """Return the times that a column of numbers spells, if its name and its values agree."""
    words = words_of(column.name)
    if not (words & CLOCK_WORDS or column.name in UNNAMED) or not column.dtype.is_numeric():
        return None
    is_steady = moves_one_way(column)
    if (is_steady or words <= PLAIN_WORDS) and (dates := _spelt_dates(column)) is not None:
        return dates
    times = from_epoch(column)
    if times is None or not (is_steady or words & {"timestamp", "epoch", "at", "date", "unix"}):
        return None
    seconds = unnamed(times).dt.epoch("s")
    return times if seconds.is_between(*EPOCH_SECONDS).all() else None


def as_times(column: pl.Series) -> pl.Series | None:
    """Return the times of a column of numbers that is known to hold some, if it can."""
    dates = _spelt_dates(column)
    if dates is not None:
        return dates
    times = from_epoch(column)
    if times is None or not (unnamed(times).dt.epoch("s") >= EPOCH_SECONDS[0]).any():
        return None
    return times


def from_epoch(column: pl.Series) -> pl.Series | None:
    """Read seconds since 1970, or the finer unit that their size shows, as times in UTC."""
    numbers = unnamed(column)
    largest = numbers.cast(pl.Float64).abs().max()
    for length in MICROSECONDS:
        if isinstance(largest, float) and largest * length < LATEST * MICROSECONDS[0]:
            if not numbers.dtype.is_integer():
                ticks = (numbers.cast(pl.Float64).fill_nan(None) * length).round()
            elif length < 1:
                ticks = numbers // round(1 / length)
            else:
                ticks = numbers.cast(pl.Int64) * round(length)
            return ticks.cast(pl.Int64).cast(pl.Datetime("us", "UTC")).alias(column.name)
    return None


def moves_one_way(column: pl.Series) -> bool:
    """Say whether a column nearly always rises, or nearly always falls."""
    values = unnamed(column).drop_nulls()
    rises, falls = int((values[1:] > values[:-1]).sum()), int((values[1:] < values[:-1]).sum())
    return max(rises, falls) >= STEADY_SHARE * (rises + falls) > 0


def _spelt_dates(column: pl.Series) -> pl.Series | None:
    numbers = unnamed(column)
    if not numbers.dtype.is_integer() or not numbers.count():
        return None
    first, last = str(numbers.min()), str(numbers.max())
    is_modern = int(first[:4]) >= FIRST_YEAR and int(last[:4]) <= LAST_YEAR
    if len(first) != len(last) or len(first) not in SPELT or not is_modern:
        return None
    pattern, rest = SPELT[len(first)]
    dtype = pl.Datetime("us") if "%H" in pattern else pl.Date()
    times = (numbers.cast(pl.String) + rest).str.strptime(dtype, pattern, strict=False)
    return times.alias(column.name) if times.count() == numbers.count() else None
