"""The likeliest row of a change, and its interval."""

from typing import NamedTuple

import numpy as np

from ecp_polars._kernels.order import ranks, side_odds
from ecp_polars.series.arrays import Floats

MISS = 0.02  # the chance that the change lies beyond one end of its interval
CLEARLY_LIKELIER = 3.84  # twice the log-likelihood: the 95% point of a chi-square


class Place(NamedTuple):
    """A row, and the first and the last that are plausible."""

    row: int
    low: int
    high: int

    def moved(self, row: int) -> "Place":
        """Put the change at another row, which the interval then holds too."""
        return Place(row, min(self.low, row), max(self.high, row))


def likeliest(costs: Floats, first: int) -> Place:
    """Place a change, given twice the negative log-likelihood of each row from `first` on."""
    chances = np.exp((costs.min() - costs) / 2).cumsum()
    low, high = chances.searchsorted(np.array([MISS, 1 - MISS]) * chances[-1]).tolist()
    return Place(first + low + int(costs[low : high + 1].argmin()), first + low, first + high)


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
    # They are rough, and overrule the given cut only if they clearly prefer another.
    between = odds[min(cut, row) - start : max(cut, row) - start]
    return place if 2 * abs(between.sum()) > CLEARLY_LIKELIER else place.moved(cut)
