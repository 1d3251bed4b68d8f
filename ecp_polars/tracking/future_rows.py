"""Rows that are dated far ahead of their series, as by a mistyped year.

Counted as the newest, one such row would take the lookback with it, away from the real rows.
"""

import time
from dataclasses import dataclass

import numpy as np

from ecp_polars.frames.arguments.durations import SECONDS_A_DAY
from ecp_polars.series.arrays import Flags, Floats

MOST_STRAYS = 5  # more rows after a gap are a series that has resumed, unless they are yet to come
FEWEST_BEFORE = 10  # rows, which show what the series' times are like
SHORTEST_LEAP = 28 * SECONDS_A_DAY  # so that no weekend or holiday is one
CLOCK_SLACK = 2 * SECONDS_A_DAY  # more than any time zone is ahead
FUTURE_GAPS = 10  # times the longest so far; a forecast has no such gap where the future starts


def horizon() -> float:
    """Return the instant after which no measurement can have been made yet."""
    return time.time() + CLOCK_SLACK


@dataclass(frozen=True)
class StrayRule:
    """Tells strays by their times, as instants."""

    dated: bool  # whether the times are dates, and not numbers
    reach: float  # the length of the lookback, if it is a duration

    def suspects(self, first: Floats, before_strays: Floats, last: Floats) -> Flags:
        """Say which groups may have strays, from their oldest, sixth newest and newest times."""
        return self._leaps(last - before_strays, before_strays - first) | (
            self.dated & (last > horizon())
        )

    def count(self, times: Floats) -> int:
        """Count the strays at the end of one group's ascending times."""
        gaps, kept = np.diff(times), len(times)
        past = int(times.searchsorted(horizon(), "right")) if self.dated else kept
        if 0 < past < kept and gaps[past - 1] > FUTURE_GAPS * gaps[: past - 1].max(initial=0):
            kept = past
        for row in range(max(kept - MOST_STRAYS, FEWEST_BEFORE), kept):
            if self._leaps(gaps[row - 1 : row], times[row - 1 : row] - times[0])[0]:
                return len(times) - row
        return len(times) - kept

    def _leaps(self, gaps: Floats, spans: Floats) -> Flags:
        """Say which gaps are longer than all that the lookback could hold before them."""
        leaps: Flags = (spans > 0) & (gaps > np.minimum(spans, self.reach))
        return leaps & (gaps >= SHORTEST_LEAP) if self.dated else leaps
