"""The times of a series' rows, which come from a frame's `order_by`."""

from typing import NamedTuple

from ecp_polars.series.arrays import Flags, Floats, Integers


class Clock(NamedTuple):
    """Arrays of shape (n,). Each is None if the frame lacks it, or the method does not need it."""

    seasons: Floats | None = None  # the time in cycles of the season, if that is a duration
    times: Floats | None = None  # the time as a number
    dated: bool = False  # whether `times` is in days of local wall-clock time
    is_new_time: Flags | None = None  # whether the row is later than the one before
    utc_offsets: Floats | None = None  # the offset from UTC in days, if the times have a time zone

    def of(self, rows: slice | Integers) -> "Clock":
        """Return the clock of some of the rows."""
        seasons, times, dated, is_new_time, utc_offsets = self
        return Clock(
            None if seasons is None else seasons[rows],
            None if times is None else times[rows],
            dated,
            None if is_new_time is None else is_new_time[rows],
            None if utc_offsets is None else utc_offsets[rows],
        )
