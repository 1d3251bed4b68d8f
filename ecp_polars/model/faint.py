"""Faint steps and bends: those that only the likelihood of many rows shows.

They are added one at a time. The noise is fitted anew for each, so a series with many small
shifts has them as dependence. In a long real series some are always significant, so each must
also be large enough to see, and must stand out from what the fit leaves.
"""

import math
from copy import copy
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecp_polars._kernels.steps import partition as flat_segments
from ecp_polars.model.contrasts import Years
from ecp_polars.model.criteria import Criteria
from ecp_polars.model.prominence import prominence
from ecp_polars.model.robust import SHORTEST, differences
from ecp_polars.model.steps import Step
from ecp_polars.model.trend import Noise, Trend
from ecp_polars.series.arrays import Floats

# A change's penalty is twice the rarity, plus these. They are set by simulation.
CHANGE_PENALTY = -4
MEMORY_PENALTY = 6  # times the noise's memory, whose estimate is rough
CROWD_PENALTY = 4  # times the logarithm of its number among the changes, unless there is no floor
SHORT_SEGMENT_PENALTY = 1.5  # times the logarithm of how often each segment fits in the series
LONGEST_SIMULATED = 1000  # rows, up to which those penalties suffice
MOST_TRIED = 12  # changes, since each costs a pass over the series
PATIENCE = 2  # changes that are still tried after the last that made the fit better
# For each step of a staircase. Dependent noise needs a higher one, so several are tried.
STAIRCASE_PENALTIES = (24, 48, 96)
CLEAR = 2.5  # a prominence at which a change counts, however small it is in the chart


class _Partition(NamedTuple):
    criterion: float  # the deviance, plus the penalties of the faint changes
    rows: list[int]  # of those changes, ascending
    noise: Noise


def _assumptions(noise: Noise) -> list[bool]:
    """Dependent noise may have absorbed the changes, so they are also sought as if it had not."""
    return [False, True] if noise.phi > 0 else [False]


def _welch(trend: Trend, start: int, row: int, end: int) -> float:
    """Return the factor by which a pooled variance understates that of a change, as Welch would."""
    squares = differences(trend.clean) ** 2 * trend.weights[1:]
    sides = squares[start : row - 1], squares[row : end - 1]
    own = sum(side.mean() / len(side) for side in sides)
    pooled = np.concatenate(sides).mean() * sum(1 / len(side) for side in sides)
    return max(float(own / pooled), 1) if pooled else 1


class FaintSearch:
    """Looks between the known edges of a trend. A smaller move than `visible` does not count."""

    def __init__(
        self, trend: Trend, visible: Floats, years: Years | None, criteria: Criteria
    ) -> None:
        self._trend, self._known, self._criteria = trend, trend.known, criteria
        self._visible, self._years = visible, years
        self._min_size = max(min(SHORTEST, trend.n // 4), criteria.min_size)

    def run(self) -> list[Step]:
        """Return the changes."""
        empty = self._partition([], self._trend.noise)
        best = min(self._grown(empty, independent=each) for each in _assumptions(empty.noise))
        if empty.noise.phi > 0:
            best = min(best, *map(self._staircase, STAIRCASE_PENALTIES))
        while best.rows:
            scores = self._prominences(best)
            if min(scores) >= 1:
                scores = [self._margin(row, best) for row in best.rows]
                if min(scores) > 0:
                    return list(map(Step, best.rows, [margin / 2 for margin in scores]))
            rows = [row for index, row in enumerate(best.rows) if index != np.argmin(scores)]
            best = self._partition(self._relocated(rows, best.noise)) if rows else empty
        return []

    def backed(self, steps: list[Step]) -> list[Step]:
        """Let the likelihood speak for known steps that barely pass, or faint ones seem surer."""
        excesses, search = dict(steps), copy(self)
        for row, excess in sorted(steps, key=lambda step: step.excess)[:MOST_TRIED]:
            start, end = self._sides(row, [])
            if excess < self._criteria.rarity and min(row - start, end - row) >= self._min_size:
                search._known = [edge for edge in self._known if edge != row]
                partition = search._partition([row], self._trend.noise)
                if search._prominences(partition)[0] >= 1:
                    excesses[row] = max(excess, search._margin(row, partition) / 2)
        return list(map(Step._make, excesses.items()))

    def _staircase(self, penalty: float) -> _Partition:
        """Try many steps at once. Together they look like dependence, so one alone gains little."""
        trend, rows = self._trend, []
        variance = (differences(trend.clean) ** 2 * trend.weights[1:]).mean() + trend.least_variance
        for start, end in pairwise(self._known):
            values, precisions = trend.clean[start:end], trend.weights[start:end] / variance
            edges = start + flat_segments(values, precisions, penalty, self._min_size)
            rows += edges[1:-1].tolist()
        return self._partition(rows if len(rows) <= 2 * MOST_TRIED else [])

    def _grown(self, partition: _Partition, *, independent: bool) -> _Partition:
        """Add the best split again and again, and return the best partition on the way."""
        trend, best = self._trend, partition
        while len(partition.rows) < MOST_TRIED:
            # Under persistent noise, one change of several may gain nothing until all are found.
            patience = PATIENCE if independent and best.noise.is_persistent else 0
            if len(partition.rows) > len(best.rows) + patience:
                break
            edges, noise = self._edges(partition.rows), partition.noise
            if independent:
                squares = trend.weights * (trend.clean - trend.curve(edges, noise)) ** 2
                noise = Noise(0, 0, float(squares.mean()) + trend.least_variance)
            if not (row := max(self._split(noise, *ends) for ends in pairwise(edges))[1]):
                break
            partition = self._partition(self._relocated(sorted([*partition.rows, row]), noise))
            best = min(best, partition)
        return best

    def _margin(self, row: int, partition: _Partition) -> float:
        """Return by how much a partition is better for one of its changes."""
        without = self._partition([other for other in partition.rows if other != row])
        gain = without.noise.deviance - partition.noise.deviance
        start, end = self._sides(row, partition.rows)
        overstated = gain * (1 - 1 / _welch(self._trend, start, row, end))
        return without.criterion - partition.criterion - overstated

    def _sides(self, row: int, rows: list[int]) -> tuple[int, int]:
        edges = self._edges(rows)
        return edges[edges.index(row) - 1], edges[edges.index(row) + 1]

    def _edges(self, rows: list[int]) -> list[int]:
        return sorted(self._known + rows)

    def _partition(self, rows: list[int], noise: Noise | None = None) -> _Partition:
        """Fit the noise about some changes, and add their penalties."""
        n, edges = self._trend.n, self._edges(rows)
        noise = noise or self._trend.noise_about(edges)
        # In a random walk each row is a separate chance of a jump, so a long one needs more.
        for_memory = MEMORY_PENALTY + 2 * math.log(max(n / LONGEST_SIMULATED, 1))
        each = 2 * self._criteria.rarity + CHANGE_PENALTY + for_memory * noise.memory(n)
        shortness = np.log(n / np.diff(edges)).sum() - np.log(n / np.diff(self._known)).sum()
        crowding = math.lgamma(len(edges) - 1) - math.lgamma(len(self._known) - 1)
        crowding *= CROWD_PENALTY if self._criteria.effect_floor else 0
        penalty = each * len(rows) + crowding + SHORT_SEGMENT_PENALTY * shortness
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
        return self._trend.line(start, end, noise).cost - costs.min(), int(rows[costs.argmin()])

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
        curve, scores = trend.curve(self._edges(rows), noise), []
        shares = np.minimum(trend.given_weights, 1)  # a row that stands for little is no rival
        for row in rows:
            start, end = self._sides(row, rows)
            span, effect = slice(start, end), np.zeros(trend.n)
            is_sloped = trend.line(start, row, noise).slope or trend.line(row, end, noise).slope
            without = trend.curve([start, end], noise) if is_sloped else curve[span].mean()
            effect[span] = curve[span] - without
            variance = np.average((trend.clean - curve)[span] ** 2, weights=trend.weights[span])
            size = np.ptp(effect[span]) / math.sqrt(floor**2 * variance + trend.least_variance)
            visibility = 2 * effect[span].std() / self._visible[span].min()
            residuals, cuts = (trend.values - curve) * shares, (start, row, end)
            ratio = prominence(residuals, effect * shares, cuts, self._years)
            scores.append(float(min(size, ratio, max(visibility, ratio / CLEAR))))
        return scores
