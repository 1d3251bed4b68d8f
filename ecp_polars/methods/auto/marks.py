"""A change as the steps of the method hand it on, and the placing of one."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ecp_polars._kernels.order import ranks, side_odds
from ecp_polars.series.arrays import Floats, Integers

# A step or a bend of a column's trend, a new strength of its pattern, or a difference in what the
# trends leave.
Source: TypeAlias = Literal["step", "bend", "swing", "leftover"]

MISS = 0.02  # the chance that the change lies beyond one end of its interval
# The likeliest row can be a fluke at the edge of the likely ones, so it must lie between these.
CENTRAL_SHARE = 0.8
CLEARLY_LIKELIER = 3.84  # twice the log-likelihood: the 95% point of a chi-square


class Mark(NamedTuple):
    """A change, at points of the timeline."""

    point: int
    low: int
    high: int
    p_value: float | None
    source: Source
    column: int | None  # None if the columns show it together


class Place(NamedTuple):
    """Where a change most likely is, and its interval, in the rows of whatever was searched."""

    row: int
    low: int
    high: int

    def mark(
        self, points: Integers, p_value: float | None, source: Source, column: int | None
    ) -> Mark:
        """Translate the rows into the `points` that they count."""
        point, low, high = (int(points[row]) for row in self)
        return Mark(point, low, high, p_value, source, column)

    def moved(self, row: int) -> "Place":
        """Put the change at another row, which the interval then holds too."""
        return Place(row, min(self.low, row), max(self.high, row))


def likeliest(costs: Floats, first: int) -> Place:
    """Place a change, given twice the negative log-likelihood of each row from `first` on."""
    chances = np.exp((costs.min() - costs) / 2).cumsum()
    tail = (1 - CENTRAL_SHARE) / 2
    low, early, late, high = chances.searchsorted(
        [share * chances[-1] for share in (MISS, tail, 1 - tail, 1 - MISS)]
    ).tolist()
    return Place(first + early + int(costs[early : late + 1].argmin()), first + low, first + high)


def likeliest_by_odds(odds: Floats, start: int, min_size: int) -> Place:
    """Place a change, given each row's log odds of lying after it. The rows begin at `start`."""
    return likeliest(2 * odds.cumsum()[min_size - 1 : len(odds) - min_size], start + min_size)


def place_by_ranks(values: Floats, start: int, cut: int, min_size: int) -> Place:
    """Place a change of any kind near `cut`, by histograms of the `values` from `start` on."""
    places, row = ranks(values), cut
    for _ in range(2):  # the histograms are better once the row is
        odds = side_odds(places, row - start)[0]
        place = likeliest_by_odds(odds, start, min_size)
        row = place.row
    # They are rough, and overrule the test's own split only if they clearly prefer another.
    between = odds[min(cut, row) - start : max(cut, row) - start]
    return place if 2 * abs(between.sum()) > CLEARLY_LIKELIER else place.moved(cut)
