"""Taking a repeating pattern out of a series.

What the estimate misses stays tied to its phase, and so does a spread that varies with the
season. Replicates shuffle rows only within a phase, so neither is taken for a change.
"""

import math
from typing import NamedTuple

import numpy as np

from ecp_polars.series.arrays import Floats, Integers

MOST_PHASES_A_ROW = 8  # a rule of thumb; rows that come in bursts would else have a phase each
OUTLYING_DEVIATIONS = 5  # median absolute ones, which are 3.4 normal standard deviations
# Residuals are rounded to the coarser of these shares of the pattern and of the values. Both lie
# well above float64's rounding, 2^-53, and well below any real noise.
PATTERN_GRAIN, VALUE_GRAIN = 2**-30, 2**-48


class Season(NamedTuple):
    """Where each point lies in a cycle of `period` phases."""

    period: int
    ticks: Integers  # phases since the first point

    @classmethod
    def of_clock(cls, clock: Floats) -> "Season":
        """Divide the cycle by the usual step of `clock`, which counts cycles and ascends."""
        steps = np.diff(clock)
        if not (steps > 0).any():
            return cls(1, np.zeros(len(clock), np.int64))
        most = MOST_PHASES_A_ROW * len(clock) / len(np.unique(np.floor(clock - clock[0])))
        period = max(1, round(min(1 / float(np.median(steps[steps > 0])), most)))
        return cls(period, np.rint((clock - clock[0]) * period).astype(np.int64))

    @property
    def phases(self) -> Integers:
        """The phase of each point."""
        return self.ticks % self.period

    @property
    def repeats(self) -> bool:
        """Whether the points span two cycles."""
        return bool(len(self.ticks) and np.ptp(self.ticks) + 1 >= 2 * self.period)


def without_season(columns: Floats, season: Season) -> Floats:
    """Subtract each column's pattern, estimated beside a level for each cycle.

    Those levels take up any changes, which would otherwise leak into the pattern.
    """
    phase = np.unique(season.phases, return_inverse=True)[1]
    cycle = np.unique(season.ticks // season.period, return_inverse=True)[1]
    adjusted = np.empty(columns.shape)
    for column, out in zip(columns, adjusted, strict=True):
        exponent = math.frexp(np.abs(column).max())[1]
        x = np.ldexp(column, -exponent)
        pattern = _medians(x - _means(x, cycle), phase)
        level = _medians(x - pattern, cycle)
        pattern = _medians(x - level, phase)
        rest = x - level - pattern
        limit = OUTLYING_DEVIATIONS * np.median(np.abs(rest))
        pattern += _means(rest.clip(-limit, limit), phase)
        # A pattern without noise leaves only rounding errors, which drift as a change would.
        grain = math.frexp(max(np.ptp(pattern) * PATTERN_GRAIN, np.abs(x).mean() * VALUE_GRAIN))[1]
        rest = x - pattern
        middle = np.median(rest)
        out[:] = np.ldexp(np.rint(np.ldexp(rest - middle, -grain)), grain + exponent)
    return adjusted


def _means(values: Floats, labels: Integers) -> Floats:
    means: Floats = np.bincount(labels, values) / np.bincount(labels)
    return means[labels]


def _medians(values: Floats, labels: Integers) -> Floats:
    counts = np.bincount(labels)
    starts, ordered = counts.cumsum() - counts, values[np.lexsort((values, labels))]
    medians: Floats = (ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]) / 2
    return medians[labels]
