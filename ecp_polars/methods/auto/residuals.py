"""Changes of spread and shape in one column: E-Divisive on the residuals of its fit.

The tests see ranks, which no outlier can upset. The ranks of the residuals show a change of shape.
The energy distance is slow to see one of spread in those, and blind to a few rows that have become
far larger. So the ranks of their sizes are tested too, and whether each is an outlier.
"""

from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import TypeAlias

import numpy as np

from ecp_polars._kernels.order import compare, ranks
from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.methods.auto.scan import Track
from ecp_polars.model.column import ColumnFit
from ecp_polars.model.placing import Place, place_by_ranks
from ecp_polars.model.robust import NEIGHBOURHOOD, OUTLIER, median, scale_of
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats
from ecp_polars.series.dependence import estimated_block

MOST_GAP = 0.9  # between two distribution functions; at 1 the shift would be infinite
PLAIN_SPREAD = 4  # a ratio of standard deviations that no dependence gives for long

Scorer: TypeAlias = Callable[[Floats], Floats]


def by_value(residuals: Floats) -> Floats:
    """Score the rows for a change of any kind."""
    return ranks(residuals)


def by_size(residuals: Floats) -> Floats:
    """Score the rows for a change of spread."""
    return ranks(np.abs(residuals - median(residuals)))


def by_outliers(residuals: Floats) -> Floats:
    """Score the rows for a change in how often they are outliers."""
    deviations = residuals - median(residuals)
    return ranks((np.abs(deviations) > OUTLIER * scale_of(deviations)).astype(np.float64))


def effect(values: Floats, cut: int) -> float:
    """Measure a change in standard deviations: by distance or, if that is more, by rank."""
    distance, sd, gap, _ = compare(np.sort(values[:cut]), np.sort(values[cut:]))
    # The shift of a normal distribution that opens the same gap.
    by_rank = 2 * NormalDist().inv_cdf((1 + min(gap, MOST_GAP)) / 2)
    return max(distance / sd if sd else 0, by_rank)


def is_visible(column: ColumnFit, cuts: Sequence[int], *, by_spread: bool = True) -> bool:
    """Say whether the residuals change at the middle one of three cuts by enough for a chart.

    A few spikes can make any two spreads differ, so those count only if they were tested.
    """
    start, cut, end = cuts
    sides = np.split((column.residuals * column.spread)[start:end], [cut - start])
    shares = (np.arange(NEIGHBOURHOOD) + 1 / 2) / NEIGHBOURHOOD
    before, after = (np.sort(side)[(shares * len(side)).astype(np.int64)] for side in sides)
    # A band of noise is seen by its outliers, and a shift of every row more easily than a mean's.
    widening = OUTLIER * abs(sides[1].std() - sides[0].std()) if by_spread else 0
    return bool(max(1.5 * abs(median(after - before)), widening) >= column.visible[cut])


class ResidualTrack(Track):
    """One score of a column's residuals."""

    def __init__(
        self, column: ColumnFit, residuals: Floats, scorer: Scorer, options: AutoOptions
    ) -> None:
        # Counts less two different levels do not tie, which would pass for a change of shape.
        super().__init__(column.points, 1, column.points[column.edges[1:-1]].tolist(), options)
        self.column = column.index
        self._column, self._residuals, self._scorer = column, residuals, scorer

    def scores(self, start: int, end: int) -> Floats:
        return self._scorer(self._residuals[start:end])

    def block(self, edges: list[int], candidate: int, workers: Workers) -> int:
        block = estimated_block(self.table, edges, workers, of_sizes=self._scorer is not by_value)
        # An excursion that is too short for a segment moves as one outlier.
        return max(block, self.options.min_size - 1)

    def is_plain(self, start: int, cut: int, end: int) -> bool:
        if min(cut - start, end - cut) < 4 * NEIGHBOURHOOD or self._scorer is not by_size:
            return False
        sides = np.split(self._swings(start, end), [cut - start])
        narrow, wide = sorted(median(np.abs(side - median(side))) for side in sides)
        return 0 < PLAIN_SPREAD * narrow < wide

    def _swings(self, start: int, end: int) -> Floats:
        """Return all that a chart shows about the trend: the patterns, and the whole noise."""
        column, rows = self._column, slice(start, end)
        return column.values[rows] + column.pattern[rows] - column.curve[rows]

    def place(self, start: int, cut: int, end: int) -> Place:
        values = self._residuals[start:end]
        if self.is_plain(start, cut, end) and self._column.noise.is_persistent:
            values = self._swings(start, end)
        # Histograms of the ranks are too coarse to see a few more outliers.
        places = [
            place_by_ranks(each, start, cut, self.options.min_size)
            for each in (values, by_outliers(values))
        ]
        return min(places, key=lambda place: place.high - place.low)

    def shows(self, start: int, cut: int, end: int) -> bool:
        residuals, floor = self._residuals[start:end], self.options.effect_floor
        size = effect(residuals, cut - start)
        if self._scorer is by_outliers:  # which the usual measure leaves out
            spreads = sorted(side.std() for side in np.split(residuals, [cut - start]))
            size = (spreads[1] - spreads[0]) / (residuals.std() or 1)
        is_seen = is_visible(
            self._column, (start, cut, end), by_spread=self._scorer is not by_value
        )
        return size >= floor and (is_seen or self.is_plain(start, cut, end))
