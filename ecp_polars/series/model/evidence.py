"""How far the changes of a fit stand beyond its noise.

The fit takes the noise to be normal, so three large values in a row impress it, however common
such values are. Here no row counts for more than the series' own tails make it rare.
"""

import math
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecp_polars._kernels.order import running_quantile
from ecp_polars.series.arrays import Floats
from ecp_polars.series.model.outliers import NEIGHBOURS
from ecp_polars.series.model.trend import Trend

TAIL_SHARE = 0.1  # of the innovations, to which a power law is fitted (Hill's estimator)
NORMAL_TAIL, PRIOR_ROWS = 0.2, 2  # its index for normal noise, and the rows that this counts for
LEAST_THRESHOLD = 0.1  # standard deviations at which the tail starts, where most rows are alike
NEARLY = 0.9  # of a value's size; counts that tie with it must count as reaching it
OWN_ROWS = 2  # so many as large may belong to the change itself
HARMLESS = 2  # standard deviations; normal noise is this far out too often for tails to matter
SKEWNESS_ERRORS, MOST_SKEWNESS = 1.5, 2
LEAST_LEANING = 1e-3  # below it a deviance is the square, and its formula loses digits
NEAR_SHARE = 0.9  # the quantile that stands for the largest noise near a row
NEAR_PAIR = 30  # rows between two changes that may be the two ends of one accident
BEYOND_A_DRIFT = 0.14  # steps must explain so much more than a line; a true one explains a third
PLAIN = 15  # a margin that noise gives once in some 30,000 series


class Margin(NamedTuple):
    """By how much a change's gain passes its price."""

    normal: float  # if the noise is normal
    wary: float  # with the tails that it has


class Evidence:
    """Weighs changes under the noise of a trend's fit."""

    def __init__(self, trend: Trend) -> None:
        self._trend = trend
        self._margins: dict[tuple[int, ...], Margin] = {}

    @cached_property
    def innovations(self) -> Floats:
        """Those of the fit, outliers included, each in units of the noise about it."""
        return self._trend.leftover(self._trend.fit.edges, modes=False) / self._trend.clean.scale

    def margin(self, edges: list[int], index: int) -> Margin:
        """Weigh one of the edges between its neighbours, alone and with any that is near."""
        spans = [edges[index - 1 : index + 2]]
        for first in (index - 2, index - 1):
            span = edges[max(first, 0) : first + 4]
            if len(span) == 4 and span[2] - span[1] < NEAR_PAIR:
                spans.append(span)
        normal, wary = zip(*map(self._margin, spans), strict=True)
        # The noise was fitted with the changes in place, which flatters each of them.
        return Margin(min(*normal, self._trend.gain), min(wary))

    def is_flat(self, edges: list[int]) -> bool:
        """Say whether no segment between the edges has a slope."""
        return not any(self._trend.line(*ends).slope for ends in pairwise(edges))

    def _margin(self, edges: list[int]) -> Margin:
        """Weigh all the inner edges together."""
        if (key := tuple(edges)) not in self._margins:
            trend, ends = self._trend, [edges[0], edges[-1]]
            (cost, prices), (own_cost, own_prices) = self._costs(ends), self._costs(edges)
            changes = trend.fit.price * (len(edges) - 2)
            explained = trend.innovations(ends) - trend.innovations(edges)
            worth = self._worth(explained * self._units[slice(*ends)])
            normal, wary = cost - own_cost - changes, worth + prices - own_prices - changes
            if trend.gain < PLAIN and trend.line(*ends).slope and self.is_flat(edges):
                # The best of many rows gains on a drift by chance, and more so the steeper it is.
                drift = trend.line(*ends, flat=True).cost - cost + trend.rules.slope
                advantage = (cost - prices) - (own_cost - own_prices)
                normal = min(normal, advantage - BEYOND_A_DRIFT * drift)
            self._margins[key] = Margin(normal, min(normal, wary))
        return self._margins[key]

    def _costs(self, edges: list[int]) -> tuple[float, float]:
        """Return the cost of the segments, and the part of it that is not their squares."""
        trend, cost, prices = self._trend, 0.0, 0.0
        for start, end in pairwise(edges):
            line = trend.line(start, end)
            cost += line.cost
            prices += trend.rules.brevity * math.log(trend.n / (end - start))
            prices += trend.rules.slope if line.slope else 0
        return cost, prices

    @cached_property
    def _units(self) -> Floats:
        """What turns each row's innovation into standard deviations of the largest noise near it.

        The row's own estimate lags where the noise changes.
        """
        trend, scale = self._trend, self._trend.clean.scale
        if scale.min() < scale.max():
            scale = running_quantile(scale, NEIGHBOURS, NEAR_SHARE)
        return trend.clean.kept / (scale * math.sqrt(trend.fit.variance))

    def _worth(self, shifts: Floats) -> float:
        """Add up the squares of standard innovations, each cut to twice the log of its rarity."""
        sizes = np.abs(shifts)
        large = sizes > HARMLESS
        small = float(self._deviances(shifts[~large]).sum())
        if not large.any():
            return small
        sizes = sizes[large]
        ordered, threshold, index, share = self._tail
        rarity = np.log(np.maximum(sizes / threshold, 1)) / index - math.log(share)
        as_large = len(ordered) - ordered.searchsorted(NEARLY * sizes) - OWN_ROWS
        seen = as_large > 0
        rarity[seen] = np.minimum(rarity[seen], np.log(len(ordered) / as_large[seen]))
        return small + float(np.minimum(sizes * sizes, 2 * rarity).sum())

    def _deviances(self, shifts: Floats) -> Floats:
        """Square the shifts. Those toward the long tail count as they would in a Poisson count."""
        if not self._skewness:
            return shifts * shifts
        squares, leaning = shifts * shifts, shifts * self._skewness
        toward = leaning > LEAST_LEANING
        own = leaning[toward]
        squares[toward] *= 2 * ((1 + own) * np.log1p(own) - own) / (own * own)
        return squares

    @cached_property
    def _skewness(self) -> float:
        """That of the innovations, as far as it is beyond chance."""
        rest = self._trend.innovations(self._trend.fit.edges) * self._units
        skewness = float((rest * rest * rest).sum()) / len(rest)
        chance = SKEWNESS_ERRORS * math.sqrt(6 / len(rest))
        return math.copysign(min(max(abs(skewness) - chance, 0), MOST_SKEWNESS), skewness)

    @cached_property
    def _tail(self) -> tuple[Floats, float, float, float]:
        """The sizes of the innovations in order, and their tail's start, index and share."""
        ordered = np.sort(np.abs(self.innovations)) / math.sqrt(self._trend.fit.variance)
        count = max(int(TAIL_SHARE * len(ordered)), 2)
        threshold = max(ordered[-count - 1], LEAST_THRESHOLD)
        excesses = np.log(np.maximum(ordered[-count:] / threshold, 1))
        index = (excesses.sum() + PRIOR_ROWS * NORMAL_TAIL) / (count + PRIOR_ROWS)
        return ordered, threshold, index, count / len(ordered)
