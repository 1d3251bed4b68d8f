"""The times of a series' rows, which come from a frame's `order_by`."""

from typing import NamedTuple

from ecp_polars.series.arrays import Flags, Floats, Integers


class Clock(NamedTuple):
    """Arrays of shape (n,). Each is None if the frame lacks it, or the method does not need it."""

    seasons: Floats | None = None  # the time in cycles of the season, if that is a duration
    times: Floats | None = None  # the time as a number
    dated: bool = False  # whether `times` is in days of local wall-clock time
    fresh: Flags | None = None  # whether the row is later than the one before
    shifts: Floats | None = None  # the offset from UTC in days, if the times have a time zone

    def of(self, rows: slice | Integers) -> "Clock":
        """Return the clock of some of the rows."""
        seasons, times, dated, fresh, shifts = self
        return Clock(
            None if seasons is None else seasons[rows],
            None if times is None else times[rows],
            dated,
            None if fresh is None else fresh[rows],
            None if shifts is None else shifts[rows],
        )
