"""The rows at which a pattern starts to swing more widely, or less.

Least squares propose a row. The periods on its two sides then each give one measure of the
pattern's strength, and must differ far more between the sides than within them.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecp_polars.series.arrays import Floats
from ecp_polars.series.model.timeline import Cycle

FEWEST_PERIODS, MOST_PERIODS = 3, 8  # on each side
SEEN_RATIO = 1.5  # of the stronger side to the weaker
# In twice the log-likelihood. The price is high since a strength may wander, as the sunspots' does.
PRICE, LIKELY = 22, 8  # rows no further than LIKELY behind the best make the interval
LEAST_VARIANCE = 1e-12


class Swing(NamedTuple):
    """A change in the strength of a pattern."""

    row: int
    low: int
    high: int
    margin: float  # by which it passes its price


def swings_of(rest: Floats, pattern: Floats, cycle: Cycle) -> list[Swing]:
    """Return the plain changes of strength in order, given the values less their level."""
    sums = _Sums(rest, pattern, cycle.turns)
    swings, spans = [], [(0, len(rest))]
    while spans:
        start, end = spans.pop()
        if swing := sums.best_swing(start, end):
            swings.append(swing)
            spans += [(start, swing.row), (swing.row, end)]
    return sorted(swings)


def swing_shares(rest: Floats, pattern: Floats, swings: list[Swing]) -> Floats:
    """Return how much of the pattern each row has, between its `swings`."""
    shares = np.ones(len(rest))
    for start, end in pairwise([0, *(swing.row for swing in swings), len(rest)] if swings else []):
        own = pattern[start:end]
        shares[start:end] = (rest[start:end] * own).sum() / ((own * own).sum() or 1)
    return shares


class _Sums:
    """Running sums, from which the least squares of any rows follow at once."""

    def __init__(self, rest: Floats, pattern: Floats, turns: Floats) -> None:
        self._rest, self._turns = rest, turns
        self._products = np.append(0, (rest * pattern).cumsum())
        self._squares = np.append(0, (pattern * pattern).cumsum())

    def best_swing(self, start: int, end: int) -> Swing | None:
        """Return the clearest change between two rows, if it is plain."""
        turns = self._turns
        first = int(turns.searchsorted(turns[start] + FEWEST_PERIODS))
        last = int(turns.searchsorted(turns[end - 1] - FEWEST_PERIODS))
        if first > last:
            return None
        gains = np.zeros(last + 1 - first)
        for edge in (start, end):
            products = self._products[first : last + 1] - self._products[edge]
            squares = np.abs(self._squares[first : last + 1] - self._squares[edge])
            gains += products * products / (squares + LEAST_VARIANCE)
        row = first + int(gains.argmax())
        if (margin := self._margin(start, row, end)) <= 0:
            return None
        variance = abs((self._rest[start:end] ** 2).sum() - gains.max()) / (end - start)
        likely = first + np.flatnonzero(gains >= gains.max() - LIKELY * variance)
        return Swing(row, int(likely[0]), int(likely[-1]), margin)

    def _margin(self, start: int, row: int, end: int) -> float:
        before, after = self._strengths(row, start), self._strengths(row, end)
        if min(len(before), len(after)) < FEWEST_PERIODS:
            return 0
        weaker, stronger = sorted([before.mean(), after.mean()])
        if stronger <= SEEN_RATIO * max(weaker, 0):
            return 0
        both = np.append(before, after)
        within = (len(before) * before.var() + len(after) * after.var()) / len(both)
        return (len(both) - 2) * math.log(both.var() / (within + LEAST_VARIANCE) or 1) - PRICE

    def _strengths(self, row: int, edge: int) -> Floats:
        """Measure the nearest whole periods from `row` toward `edge`."""
        turns = self._turns
        count = min(int(abs(turns[min(edge, len(turns) - 1)] - turns[row])), MOST_PERIODS)
        rows = turns.searchsorted(turns[row] + np.sign(edge - row) * np.arange(count + 1))
        products, squares = np.diff(self._products[rows]), np.diff(self._squares[rows])
        strengths: Floats = products[squares != 0] / squares[squares != 0]
        return strengths
