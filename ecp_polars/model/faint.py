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
from ecp_polars.model.prominence import prominence
from ecp_polars.model.robust import differences
from ecp_polars.model.steps import Step
from ecp_polars.model.trend import Noise, Trend
from ecp_polars.series.arrays import Floats

SHORTEST = 10  # rows; the mean of fewer is too far from normal, and is left to the plain steps
# A change's penalty is twice the rarity, plus these. They are set by simulation.
CHANGE_PENALTY = -4
MEMORY_PENALTY = 6  # times the noise's memory, whose estimate is rough
CROWD_PENALTY = 4  # times the logarithm of its number among the changes
SHORT_SEGMENT_PENALTY = 1.5  # times the logarithm of how often each segment fits in the series
LONGEST_SIMULATED = 1000  # rows, up to which those penalties suffice
MOST_TRIED = 12  # changes, since each costs a pass over the series
CLEAR = 2.5  # a prominence at which a change counts, however small it is in the chart


class _Partition(NamedTuple):
    criterion: float  # the deviance, plus the penalties of the faint changes
    rows: list[int]  # of those changes, ascending
    noise: Noise


def _assumptions(noise: Noise) -> list[bool]:
    """Dependent noise may have absorbed the changes, so they are also sought as if it had not."""
    return [False, True] if noise.phi > 0 else [False]


def _patience(noise: Noise) -> int:
    """Return how many more changes to try, after the last that made the fit better.

    Under persistent noise, one change of several may gain nothing until all are found. Many steps
    in noise look just like a level that drifts under it, so there every number is tried.
    """
    if not noise.is_persistent:
        return 0
    return 2 if noise.is_smooth else MOST_TRIED


def _welch(trend: Trend, start: int, row: int, end: int) -> float:
    """Return the factor by which a pooled variance understates that of a change, as Welch would."""
    squares = differences(trend.clean) ** 2 * trend.weights[1:]
    sides = squares[start : row - 1], squares[row : end - 1]
    own = sum(side.mean() / len(side) for side in sides)
    pooled = np.concatenate(sides).mean() * sum(1 / len(side) for side in sides)
    return max(float(own / pooled), 1) if pooled else 1


class FaintSearch:
    """Looks between the `known` edges of a trend. A smaller move than `visible` does not count."""

    def __init__(
        self,
        trend: Trend,
        visible: Floats,
        years: Years | None,
        criteria: Criteria,
        known: list[int],
    ) -> None:
        self._trend, self._known, self._criteria = trend, known, criteria
        self._visible, self._years = visible, years
        self._min_size = max(min(SHORTEST, trend.n // 4), criteria.min_size)

    def run(self, noise: Noise) -> list[Step]:
        """Return the changes, given the noise without them."""
        empty = self._partition([], noise)
        best = min(self._grown(empty, independent=each) for each in _assumptions(noise))
        while best.rows:
            scores = self._prominences(best)
            if min(scores) >= 1:
                scores = [self._margin(row, best) for row in best.rows]
                if min(scores) > 0:
                    return list(map(Step, best.rows, [margin / 2 for margin in scores]))
            rows = [row for index, row in enumerate(best.rows) if index != np.argmin(scores)]
            best = self._partition(self._relocated(rows, best.noise)) if rows else empty
        return []

    def excess(self, row: int, noise: Noise) -> float:
        """Return that which a further change would be reported with, given the noise with it."""
        partition, (start, end) = self._partition([row], noise), self._sides(row, [row])
        if min(row - start, end - row) < self._min_size or self._prominences(partition)[0] < 1:
            return -math.inf
        return self._margin(row, partition) / 2

    def _grown(self, partition: _Partition, *, independent: bool) -> _Partition:
        """Add the best split again and again, and return the best partition on the way."""
        trend, best = self._trend, partition
        while len(partition.rows) < MOST_TRIED:
            patience = _patience(best.noise) if independent else 0
            if len(partition.rows) > len(best.rows) + patience:
                break
            edges, noise = self._edges(partition.rows), partition.noise
            if independent:
                squares = trend.weights * (trend.clean - trend.curve(noise, edges)) ** 2
                noise = Noise(0, 0, float(squares.mean()) + trend.least_variance)
            if not (row := max(self._split(noise, *ends) for ends in pairwise(edges))[1]):
                break
            partition = self._partition(self._relocated(sorted([*partition.rows, row]), noise))
            if (rows := self._relocated(partition.rows, partition.noise)) != partition.rows:
                moved = self._partition(rows)
                best = min(best, moved)
                partition = partition if independent else moved
            best = min(best, partition)
        return best

    def _margin(self, row: int, partition: _Partition) -> float:
        """Return by how much a partition is better for one of its changes."""
        without = self._partition([other for other in partition.rows if other != row])
        gain = without.noise.deviance - partition.noise.deviance
        start, end = self._sides(row, partition.rows)
        overstated = gain * (1 - 1 / _welch(self._trend, start, row, end))
        return without.criterion - partition.criterion - overstated

    def _is_flat(self, noise: Noise, start: int, row: int, end: int) -> bool:
        return not any(self._trend.line(noise, *ends).slope for ends in ((start, row), (row, end)))

    def _sides(self, row: int, rows: list[int]) -> tuple[int, int]:
        edges = self._edges(rows)
        return edges[edges.index(row) - 1], edges[edges.index(row) + 1]

    def _edges(self, rows: list[int]) -> list[int]:
        return sorted(self._known + rows)

    def _partition(self, rows: list[int], noise: Noise | None = None) -> _Partition:
        """Fit the noise about some changes, and add their penalties."""
        n, edges = self._trend.n, self._edges(rows)
        noise = noise or self._trend.noise(edges)
        # In a random walk each row is a separate chance of a jump, so a long one needs more.
        for_memory = MEMORY_PENALTY + 2 * math.log(max(n / LONGEST_SIMULATED, 1))
        each = 2 * self._criteria.rarity + CHANGE_PENALTY + for_memory * noise.memory(n)
        shortness = np.log(n / np.diff(edges)).sum() - np.log(n / np.diff(self._known)).sum()
        crowding = math.lgamma(len(edges) - 1) - math.lgamma(len(self._known) - 1)
        penalty = each * len(rows) + CROWD_PENALTY * crowding + SHORT_SEGMENT_PENALTY * shortness
        # As in the corrected AIC, a parameter costs more where few rows are left to check it.
        penalty *= n / max(n - 2 * len(edges) + 3, 1)
        return _Partition(noise.deviance + float(penalty), rows, noise)

    def _split(self, noise: Noise, start: int, end: int) -> tuple[float, int]:
        """Return the gain of a segment's best split and its row, which is 0 if it has no room."""
        least = self._criteria.min_size
        # A plain step may be the middle of a ramp, whose ends lie close beside it.
        before, after = (
            least if at in self._known[1:-1] else self._min_size for at in (start, end)
        )
        rows = np.arange(start + before, end - after + 1)
        if not len(rows):
            return -math.inf, 0
        costs = self._trend.lines.split_costs(noise, start, end, least)[rows - start - least]
        costs += SHORT_SEGMENT_PENALTY * np.log(1 / (rows - start) + 1 / (end - rows))
        return self._trend.line(noise, start, end).cost - costs.min(), int(rows[costs.argmin()])

    def _relocated(self, rows: list[int], noise: Noise) -> list[int]:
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
        curve, scores = trend.curve(noise, self._edges(rows)), []
        shares = np.minimum(trend.given_weights, 1)  # a row that stands for little is no rival
        for row in rows:
            start, end = self._sides(row, rows)
            span, effect = slice(start, end), np.zeros(trend.n)
            effect[span] = curve[span] - trend.curve(noise, [start, end])
            if self._is_flat(noise, start, row, end):
                effect[span] = curve[span] - curve[span].mean()
            variance = np.average((trend.clean - curve)[span] ** 2, weights=trend.weights[span])
            size = np.ptp(effect[span]) / math.sqrt(floor**2 * variance + trend.least_variance)
            visibility = 2 * effect[span].std() / self._visible[span].min()
            residuals, cuts = (trend.values - curve) * shares, (start, row, end)
            ratio = prominence(residuals, effect * shares, cuts, self._years)
            scores.append(float(min(size, ratio, max(visibility, ratio / CLEAR))))
        return scores
