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
from ecp_polars.model.prominence import largest_contrast, rival_ratio
from ecp_polars.model.steps import Step
from ecp_polars.model.trend import Noise, Trend
from ecp_polars.series.arrays import Floats

SHORTEST = 10  # rows; the mean of fewer is too far from normal, and is left to the plain steps
# Added to twice the rarity, and set by simulation. The second grows with the noise's memory.
CHANGE_PENALTY, MEMORY_PENALTY = -3.5, 6
SHORT_SEGMENT_PENALTY = 1.5  # times the logarithm of how often a segment fits in the series
VISIBLE = 0.5  # of the effect floor, in standard deviations of the chart about the change
MOST_TRIED = 12  # changes, since each costs a pass over the series


class _Candidate(NamedTuple):
    margin: float  # its gain less its penalty
    row: int
    noise: Noise


class FaintSearch:
    """Looks between the `known` edges of a trend. `pattern` is what was taken out of its values."""

    def __init__(
        self,
        trend: Trend,
        known: list[int],
        pattern: Floats,
        years: Years | None,
        criteria: Criteria,
    ) -> None:
        self._trend, self._known, self._criteria = trend, known, criteria
        self._pattern, self._years = pattern, years
        self._min_size = max(min(SHORTEST, trend.n // 4), criteria.min_size)
        self._margins: dict[int, float] = {}

    def run(self, noise: Noise) -> tuple[list[Step], Noise]:
        """Return the changes and the noise about them, given the noise without them."""
        while len(self._margins) < MOST_TRIED and (best := self._best(noise)).margin > 0:
            self._margins[best.row] = best.margin
            noise = self._revised(best.noise) if len(self._margins) > 1 else best.noise
            # One end of an excursion is rivalled by the other, until that is found too.
            if sum(score < 1 for score in self._prominences(noise).values()) > 2:
                break
        while (scores := self._prominences(noise)) and min(scores.values()) < 1:
            del self._margins[min(scores, key=scores.__getitem__)]
            noise = self._revised(self._trend.noise(self._edges()))
        return [Step(row, margin / 2) for row, margin in sorted(self._margins.items())], noise

    def _edges(self, *, plus: int | None = None, without: int | None = None) -> list[int]:
        rows = {*self._known, *self._margins, plus} - {without}
        return sorted(row for row in rows if row is not None)

    def _sides(self, row: int) -> tuple[int, int]:
        edges = self._edges(plus=row)
        return edges[edges.index(row) - 1], edges[edges.index(row) + 1]

    def _best(self, noise: Noise) -> _Candidate:
        """Try the best split under the noise and, since that may have absorbed it, under none."""
        trend, edges, noises = self._trend, self._edges(), [noise]
        if noise.phi > 0:
            squares = trend.weights * (trend.clean - trend.curve(noise, edges)) ** 2
            noises.append(Noise(0, 0, float(squares.mean()) + trend.least_variance))
        rows = {max(self._split(each, *ends) for ends in pairwise(edges))[1] for each in noises}
        candidates = [_Candidate(0, 0, noise)]
        for row in sorted(rows - {0}):
            fitted = trend.noise(self._edges(plus=row))
            if (better := self._split(fitted, *self._sides(row))[1]) != row:
                fitted = trend.noise(self._edges(plus=better))
            candidates.append(_Candidate(self._margin(better, fitted, noise), better, fitted))
        return max(candidates)

    def _split(self, noise: Noise, start: int, end: int) -> tuple[float, int]:
        """Return the gain of a segment's best split and its row, which is 0 if it has no room."""
        costs = self._trend.lines.split_costs(noise, start, end, self._min_size)
        if not len(costs):
            return -math.inf, 0
        rows = np.arange(start + self._min_size, end - self._min_size + 1)
        costs += self._shortness(rows - start, end - rows)
        return self._trend.line(noise, start, end).cost - costs.min(), int(rows[costs.argmin()])

    def _shortness(self, before: Floats | int, after: Floats | int) -> Floats:
        """Return the penalty for the two segments, of which short ones can lie in more places."""
        return SHORT_SEGMENT_PENALTY * np.log(self._trend.n * (1 / before + 1 / after))

    def _margin(self, row: int, noise: Noise, without: Noise) -> float:
        n, (start, end) = self._trend.n, self._sides(row)
        penalty = 2 * self._criteria.rarity + CHANGE_PENALTY + MEMORY_PENALTY * noise.memory(n)
        penalty += float(self._shortness(row - start, end - row))
        # As in the corrected AIC, a parameter costs more where few rows are left to check it.
        penalty *= n / max(n - 2 * len(self._edges(plus=row)) + 3, 1)
        return without.deviance - noise.deviance - penalty

    def _revised(self, noise: Noise) -> Noise:
        """Place and weigh each change again between its new neighbours. Return the noise then."""
        for row in list(self._margins):
            better = self._split(noise, *self._sides(row))[1] or row
            self._margins[better] = self._margins.pop(row)
        noise = self._trend.noise(self._edges())
        for row in list(self._margins):
            without = self._trend.noise(self._edges(without=row))
            self._margins[row] = self._margin(row, noise, without)
            if self._margins[row] <= 0:
                del self._margins[row]
                noise = without
        return noise

    def _prominences(self, noise: Noise) -> dict[int, float]:
        """Score each change by how well it shows, so that those from 1 up are reported."""
        trend, floor = self._trend, self._criteria.effect_floor
        if not (floor and self._margins):
            return {}
        curve, shares = trend.curve(noise, self._edges()), trend.weights / trend.weights.mean()
        scores = {}
        for row in self._margins:
            start, end = self._sides(row)
            rows, shorter = slice(start, end), min(row - start, end - row)
            effect = curve[rows] - trend.curve(noise, [start, end])
            if not (trend.line(noise, start, row).slope or trend.line(noise, row, end).slope):
                effect = curve[rows] - curve[rows].mean()
            chart = math.hypot(
                _deviation(trend.clean[rows] - effect, shares[rows]), self._pattern[rows].std()
            )
            residual = _deviation((trend.clean - curve)[rows], shares[rows])
            least = floor * max(residual, VISIBLE * chart, math.sqrt(trend.least_variance))
            size = largest_contrast(effect, min(shorter, trend.n // 4))
            residuals = (trend.values - curve) * np.minimum(shares, 1)
            scores[row] = min(np.ptp(effect) / least, rival_ratio(size, residuals, shorter, self._years))
        return scores


def _deviation(values: Floats, weights: Floats) -> float:
    """Return the weighted standard deviation."""
    centred = values - np.average(values, weights=weights)
    return math.sqrt(np.average(centred * centred, weights=weights))
