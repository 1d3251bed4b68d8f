"""What a frame's `order_by` tells a method about the rows of one series."""

from typing import NamedTuple

from ecp_polars.series.arrays import Flags, Floats, Integers


class Clock(NamedTuple):
    """Each row's time. A part is None where the frame lacks it, or the method does not read it."""

    seasons: Floats | None = None  # counted in seasons, where the season is a duration
    times: Floats | None = None  # as numbers
    dated: bool = False  # whether `times` counts days, by the clock on the wall
    fresh: Flags | None = None  # whether the row is later than the one before
    shifts: Floats | None = None  # days by which the wall is ahead of UTC, in a time zone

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
