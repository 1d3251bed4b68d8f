"""Faint steps and bends: those that only the likelihood of many rows shows.

They are added one at a time. The noise is fitted anew for each, so a series with many small
shifts has them as dependence. In a long real series some are always significant, so each must
also be large enough to see, and must stand out from what the fit leaves.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecp_polars.model.contrasts import Years
from ecp_polars.model.criteria import Criteria
from ecp_polars.model.prominence import rival_ratio
from ecp_polars.model.steps import Step
from ecp_polars.model.trend import Noise, Trend
from ecp_polars.series.arrays import Floats

SHORTEST = 10  # rows; the mean of fewer is too far from normal, and is left to the plain steps
# Added to twice the rarity, and set by simulation. The second grows with the noise's memory.
CHANGE_PENALTY, MEMORY_PENALTY = -4, 6
SHORT_SEGMENT_PENALTY = 1.5  # times the logarithm of how often a segment fits in the series
MOST_TRIED = 12  # changes, since each costs a pass over the series


class _Partition(NamedTuple):
    criterion: float  # the deviance, plus the penalties of the faint changes
    rows: list[int]  # of those changes, ascending
    noise: Noise


class FaintSearch:
    """Looks between the `known` edges of a trend. A smaller move than `visible` does not count."""

    def __init__(
        self,
        trend: Trend,
        known: list[int],
        visible: Floats,
        years: Years | None,
        criteria: Criteria,
    ) -> None:
        self._trend, self._known, self._criteria = trend, known, criteria
        self._visible, self._years = visible, years
        self._min_size = max(min(SHORTEST, trend.n // 4), criteria.min_size)

    def run(self, noise: Noise) -> tuple[list[Step], Noise]:
        """Return the changes and the noise about them, given the noise without them."""
        best = empty = self._partition([], noise)
        # Dependent noise may have absorbed the changes, so they are also sought as if it had not.
        for independent in (False, True) if noise.phi > 0 else (False,):
            best = min(best, self._grown(empty, independent=independent))
        while best.rows:
            scores = self._prominences(best)
            if min(scores) >= 1:
                fewer = [self._partition([r for r in best.rows if r != row]) for row in best.rows]
                margins = [partition.criterion - best.criterion for partition in fewer]
                margins = [m - DRIFT * self._drift(row, best) for row, m in zip(best.rows, margins, strict=True)]
                if min(margins) > 0:
                    return [Step(r, m / 2) for r, m in zip(best.rows, margins, strict=True)], best.noise
                scores = margins
            rows = [row for index, row in enumerate(best.rows) if index != np.argmin(scores)]
            best = self._partition(self._replaced(rows, best.noise)) if rows else empty
        return [], noise

    def _grown(self, partition: _Partition, *, independent: bool) -> _Partition:
        """Add the best split again and again, and return the best partition on the way."""
        trend, best = self._trend, partition
        # Under persistent noise, one change of two may gain nothing until the other is found.
        while len(partition.rows) < min(MOST_TRIED, len(best.rows) + 1 + LOOK * (independent and best.noise.is_persistent)):
            edges, noise = self._edges(partition.rows), partition.noise
            if independent:
                squares = trend.weights * (trend.clean - trend.curve(noise, edges)) ** 2
                noise = Noise(0, 0, float(squares.mean()) + trend.least_variance)
            if not (row := max(self._split(noise, *ends) for ends in pairwise(edges))[1]):
                break
            partition = self._partition(self._replaced(sorted([*partition.rows, row]), noise))
            if (rows := self._replaced(partition.rows, partition.noise)) != partition.rows:
                moved = self._partition(rows)
                best = min(best, moved)
                partition = partition if independent else moved
            best = min(best, partition)
        return best

    def _drift(self, row: int, partition: _Partition) -> float:
        """Return what a slope gains without a step, if the step takes the place of that slope."""
        trend, edges, noise = self._trend, self._edges(partition.rows), partition.noise
        start, end = edges[edges.index(row) - 1], edges[edges.index(row) + 1]
        if noise.phi or trend.line(noise, start, row).slope or trend.line(noise, row, end).slope:
            return 0
        whole = trend.line(noise, start, end)
        return max((whole.slope * (trend.ticks[end - 1] - trend.ticks[start])) ** 2 / 3 / whole.level_variance - 20, 0)

    def _edges(self, rows: list[int]) -> list[int]:
        return sorted(self._known + rows)

    def _partition(self, rows: list[int], noise: Noise | None = None) -> _Partition:
        """Fit the noise about some changes, and add their penalties."""
        n, edges = self._trend.n, self._edges(rows)
        noise = noise or self._trend.noise(edges)
        each = 2 * self._criteria.rarity + CHANGE_PENALTY + MEMORY_PENALTY * noise.memory(n)
        shortness = np.log(n / np.diff(edges)).sum() - np.log(n / np.diff(self._known)).sum()
        penalty = each * len(rows) + CROWD * (math.lgamma(len(edges) - 1) - math.lgamma(len(self._known) - 1)) + SHORT_SEGMENT_PENALTY * float(shortness)
        # As in the corrected AIC, a parameter costs more where few rows are left to check it.
        return _Partition(noise.deviance + penalty * n / max(n - 2 * len(edges) + 3, 1), rows, noise)

    def _split(self, noise: Noise, start: int, end: int) -> tuple[float, int]:
        """Return the gain of a segment's best split and its row, which is 0 if it has no room."""
        costs = self._trend.lines.split_costs(noise, start, end, self._min_size)
        if not len(costs):
            return -math.inf, 0
        rows = np.arange(start + self._min_size, end - self._min_size + 1)
        costs += SHORT_SEGMENT_PENALTY * np.log(1 / (rows - start) + 1 / (end - rows))
        return self._trend.line(noise, start, end).cost - costs.min(), int(rows[costs.argmin()])

    def _replaced(self, rows: list[int], noise: Noise) -> list[int]:
        """Move each change to its best row between its neighbours."""
        edges = self._edges(rows)
        for index, row in enumerate(edges):
            if row in rows:
                edges[index] = self._split(noise, edges[index - 1], edges[index + 1])[1] or row
        return [row for row in edges if row not in self._known]

    def _prominences(self, partition: _Partition) -> list[float]:
        """Score each change by how well it shows, so that those from 1 up are reported."""
        trend, floor, (_, rows, noise) = self._trend, self._criteria.effect_floor, partition
        if not floor:
            return [math.inf] * len(rows)
        edges, shares = self._edges(rows), trend.weights / trend.weights.mean()
        curve, scores = trend.curve(noise, edges), []
        for row in rows:
            start, end = edges[edges.index(row) - 1], edges[edges.index(row) + 1]
            span, effect = slice(start, end), np.zeros(trend.n)
            effect[span] = curve[span] - trend.curve(noise, [start, end])
            if not (trend.line(noise, start, row).slope or trend.line(noise, row, end).slope):
                effect[span] = curve[span] - curve[span].mean()
            spread = _deviation((trend.clean - curve)[span], shares[span])
            least = max(floor * spread, math.sqrt(trend.least_variance))
            residuals = (trend.values - curve) * np.minimum(trend.given_weights, 1)
            ratio = rival_ratio(residuals, effect * np.minimum(trend.given_weights, 1), (start, row, end), self._years, robust=True)
            size = np.ptp(effect[span])
            scores.append(min(ratio, size / least, max(2 * effect[span].std() / self._visible[span].min(), ratio / CLEAR)))
        return scores
LOOK = 2
CLEAR = 2.5
CROWD = 4
DRIFT = 0.1


def _deviation(values: Floats, weights: Floats) -> float:
    """Return the weighted standard deviation."""
    centred = values - np.average(values, weights=weights)
    return math.sqrt(np.average(centred * centred, weights=weights))
