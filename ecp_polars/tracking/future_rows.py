"""Finding rows that are dated far ahead of their series, as by a mistyped year.

The lookback counts back from the newest row, so one such row would move it off the real data. The
rows are left out, and a run's health reports them as "stray rows".
"""

import time
from dataclasses import dataclass

import numpy as np

from ecp_polars.frames.arguments.durations import SECONDS_PER_DAY
from ecp_polars.series.arrays import Flags, Floats

MAX_FUTURE_ROWS = 5  # more past rows than this after a long gap show that a series has resumed
MIN_ROWS_BEFORE = 10  # this many rows are needed to show how a series' times are spaced
MIN_LONG_GAP = 28 * SECONDS_PER_DAY  # longer than any weekend or holiday
CLOCK_SLACK = 2 * SECONDS_PER_DAY  # more than any time zone is ahead
# Rows in the future are only left out after a gap this many times as long as any before it. So the
# evenly spaced rows of a forecast stay.
FUTURE_GAP_RATIO = 10


def future_limit() -> float:
    """Return the instant after which no measurement can have been made yet."""
    return time.time() + CLOCK_SLACK


@dataclass(frozen=True)
class FutureRowRule:
    """Recognises future-dated rows by their instants."""

    dated: bool  # whether the times are dates, and not numbers
    lookback_seconds: float  # infinite unless the lookback is a duration

    def may_apply(self, first: Floats, trusted: Floats, last: Floats) -> Flags:
        """Say which groups may have such rows. `trusted` is each one's sixth newest instant."""
        has_long_gap = self._is_long(last - trusted, trusted - first)
        return has_long_gap | (self.dated & (last > future_limit()))

    def count(self, times: Floats) -> int:
        """Count the future-dated rows at the end of one group's ascending times."""
        gaps, kept = np.diff(times), len(times)
        past = int(times.searchsorted(future_limit(), "right")) if self.dated else kept
        if 0 < past < kept and gaps[past - 1] > FUTURE_GAP_RATIO * gaps[: past - 1].max(initial=0):
            kept = past
        for row in range(max(kept - MAX_FUTURE_ROWS, MIN_ROWS_BEFORE), kept):
            if self._is_long(gaps[row - 1 : row], times[row - 1 : row] - times[0])[0]:
                return len(times) - row
        return len(times) - kept

    def _is_long(self, gaps: Floats, spans: Floats) -> Flags:
        """Say which gaps exceed the lookback, or the span of all the rows before them."""
        is_long: Flags = (spans > 0) & (gaps > np.minimum(spans, self.lookback_seconds))
        return is_long & (gaps >= MIN_LONG_GAP) if self.dated else is_long
