"""The buckets of a table: where they start, which of them count, and whether they are finished."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from ecp_polars.errors import InputError, InputTypeError
from ecp_polars.frames.arguments.durations import (
    NUMBERS_AS_TIMES,
    SECONDS_PER_DAY,
    in_seconds,
    offset_times,
)
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.frames.arguments.times import times_as_numbers
from ecp_polars.runtime.budget import check_budget
from ecp_polars.series.arrays import Floats

HOUR, MONTH = 3600, 365.25 / 12 * SECONDS_PER_DAY
SPARE_BUCKETS = 3  # before a lookback, whose newest bucket may be unfinished
BYTES_PER_BUCKET = 200  # roughly, of one without rows
# Rows at either end of a table are taken to be misdated if they lie beyond its longest gap, of at
# least this many buckets, and are fewer than this share of a typical bucket's.
MIN_MISDATED_GAP, MAX_MISDATED_BUCKETS = 3, 0.1
# So are up to this share of all the rows, beyond a gap that is longer than the rest of the table.
MAX_MISDATED_SHARE = 0.005
UNFINISHED_MARGIN = 0.05  # of a bucket's length, by which its rows may fall short of the usual


class Cut(NamedTuple):
    """The bucket from which a table is read."""

    start: pl.Series  # of one value
    older: int  # the number of buckets before it

    def keeps(self, time: pl.Expr) -> pl.Expr:
        """Select the rows from that bucket on, and those without a time."""
        start = pl.lit(self.start.to_physical().item()).cast(self.start.dtype)
        return (time >= start) | time.is_null()


@dataclass(frozen=True)
class Grid:
    """Buckets of one `length`, on an `order_by` column of the type `dtype`."""

    length: int | str
    dtype: pl.DataType

    def check(self, name: str) -> None:
        """Raise if the column with this name cannot be cut into such buckets."""
        asked, dtype = f"bucket={self.length!r}", self.dtype
        if isinstance(self.length, int):
            if not dtype.is_numeric():
                raise InputTypeError(
                    f"{asked} is a number, and order_by column {name!r} is {dtype}. For times, "
                    "pass a duration such as '1d'."
                )
            return
        if dtype not in (pl.Date, pl.Datetime):
            raise InputTypeError(
                f"{asked} is a length of time, and order_by column {name!r} is {dtype}. Parse it "
                f"as dates or times. {NUMBERS_AS_TIMES}"
            )
        if dtype == pl.Date and in_seconds(self.length) % SECONDS_PER_DAY:
            raise InputError(f"{asked} is no whole number of days, and {name!r} holds dates.")
        try:
            self.starts_of(pl.Series([0]).cast(dtype))
        except pl.exceptions.PolarsError as error:
            raise InputError(f"{asked} cannot cut buckets: {str(error).splitlines()[0]}") from error

    @property
    def width(self) -> float:
        """A bucket's average length, in the units of `times_as_numbers`."""
        if isinstance(self.length, int):
            return self.length
        seconds = in_seconds(self.length)
        return round(seconds / MONTH) * MONTH if self._is_in_months else seconds

    @property
    def _is_in_months(self) -> bool:
        return bool(re.search("mo|q|y", str(self.length)))

    def start(self, time: pl.Expr) -> pl.Expr:
        """Return the start of each time's bucket, in local time."""
        if isinstance(self.length, str):
            return time.dt.truncate(self.length)
        if self.dtype.is_float():
            return (time.fill_nan(None).cast(pl.Float64) / self.length).floor() * self.length
        return time.cast(pl.Int64) // self.length * self.length

    def starts_of(self, times: pl.Series) -> pl.Series:
        """Do as `start` does, on a Series."""
        return pl.select(self.start(pl.lit(unnamed(times)))).to_series()

    def edges(self, starts: pl.Series, count: int) -> pl.Series:
        """Return the first of some `starts`, and then those of the next `count` buckets."""
        first, steps = unnamed(starts).head(1), pl.int_range(count + 1, eager=True)
        if isinstance(self.length, int):
            return (first + steps * self.length).cast(starts.dtype)
        if (zone := getattr(self.dtype, "time_zone", None)) is None:
            return self._offset(first, steps)
        # A change of the clocks repeats or skips an hour, in which a bucket may have started.
        spare = pl.int_range(count + 2 + int(2 * HOUR / self.width), eager=True)
        local = self._offset(first.dt.replace_time_zone(None), spare).dt.truncate(self.length)
        times = [
            local.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null"),
            local.dt.replace_time_zone(zone, ambiguous="latest", non_existent="null"),
            local.dt.offset_by("1h").dt.replace_time_zone(
                zone, ambiguous="null", non_existent="null"
            ),
        ]
        found = self.starts_of(pl.concat(times).drop_nulls()).unique().sort()
        return found.filter(found >= first).head(count + 1)

    def covering(self, starts: pl.Series, until: float) -> pl.Series:
        """Return the buckets' edges, from the first of `starts` to past the instant `until`."""
        span = until - times_as_numbers(starts.head(1))[0]
        count = int(1.1 * span / self.width) + 3  # months and days differ in length
        check_budget(count * BYTES_PER_BUCKET, f"Making {count:,} buckets", "Pass a longer bucket=")
        edges = self.edges(starts, count)
        return edges.head(int(times_as_numbers(edges).searchsorted(until, "right")) + 1)

    def cut(self, first: pl.Series, last: pl.Series, lookback: int | str) -> Cut | None:
        """Find a bucket shortly before a lookback, unless that reaches the table's `first` time."""
        length = lookback * self.width if isinstance(lookback, int) else in_seconds(lookback)
        reach = math.ceil(length + SPARE_BUCKETS * self.width)
        if reach >= times_as_numbers(last)[0] - times_as_numbers(first)[0]:
            return None
        if self.dtype.is_numeric():
            start = self.starts_of(self.starts_of(last) - reach)
        else:
            start = self.starts_of(offset_times(last, f"-{reach}s", "lookback"))
        elapsed = times_as_numbers(start)[0] - times_as_numbers(self.starts_of(first))[0]
        return Cut(start, round(elapsed / self.width))

    def relative_lengths(self, starts: pl.Series) -> Floats:
        """Return each bucket's length over the average. Only those of whole months differ."""
        if not self._is_in_months:
            return np.ones(len(starts))
        ends = offset_times(starts, str(self.length), "bucket")
        return (times_as_numbers(ends) - times_as_numbers(starts)) / self.width

    def _offset(self, first: pl.Series, steps: pl.Series) -> pl.Series:
        """Add multiples of the length to a time without a zone."""
        parts = re.findall(r"(\d+)(\D+)", str(self.length))
        offsets = pl.concat_str(pl.format(f"{{}}{unit}", steps * int(n)) for n, unit in parts)
        return pl.select(pl.lit(first).first().dt.offset_by(offsets)).to_series()


def without_misdated(instants: Floats, rows: Floats, width: float, now: float = -math.inf) -> slice:
    """Select from the ascending buckets that have rows, leaving out a few far from the others.

    After the first that is kept, those up to the instant `now` are never misdated.
    """
    totals, gaps = rows.cumsum(), np.diff(instants)
    first, end = 0, len(rows)
    few, some = MAX_MISDATED_BUCKETS * np.median(rows), MAX_MISDATED_SHARE * totals[-1]
    for most, is_by_span in ((few, False), (some, True)):
        low, high = totals.searchsorted(most, "right"), totals.searchsorted(totals[-1] - most)
        usual = instants[high] - instants[low] if is_by_span else gaps[low:high].max(initial=0)
        after_gaps = np.flatnonzero(gaps > max(usual, MIN_MISDATED_GAP * width) + width / 2) + 1
        first = after_gaps[after_gaps <= low].max(initial=first)
        end = after_gaps[(after_gaps > high) & (instants[after_gaps] > now)].min(initial=end)
    return slice(int(first), int(end))


def is_cut_short(margins: Floats, index: int, width: float) -> bool:
    """Say whether the rows of one bucket keep further from its edge than those of most others do.

    `margins` has the time from each bucket's start to its first row, or from its last to its end.
    Dates without a time of day cannot show that a day is unfinished. That is harmless, since one
    bucket alone is shorter than a segment, and so is never a change.
    """
    others = np.delete(margins, index)
    return len(others) > 0 and bool(margins[index] > np.median(others) + UNFINISHED_MARGIN * width)
