"""The changes that several columns show together: in their correlation, or a little in each."""

import math
from collections.abc import Sequence

import numpy as np

from ecp_polars._kernels.lines import Lines
from ecp_polars._kernels.order import ranks
from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.methods.auto.residuals import is_visible
from ecp_polars.methods.auto.scan import Track
from ecp_polars.methods.auto.whitening import ranked, shared_steps, whitened
from ecp_polars.methods.changes.contrast import contrast
from ecp_polars.model.column import ColumnFit
from ecp_polars.model.criteria import STRONG_EVIDENCE
from ecp_polars.model.placing import Place, likeliest_by_odds, place_by_ranks
from ecp_polars.model.robust import NEAR_ROWS
from ecp_polars.model.trend import FEWEST_SLOPED, NOISE_PENALTIES, SLOPE_PENALTY, Noise
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.dependence import estimated_block

COMMON_SHARE = 0.8  # of the fullest column's points, which the columns taken together must share
LEVEL_PENALTY = 2.5  # for one column's new level, at a row that the others have paid for
LEAST_VARIANCE = 1e-12  # of ranks
# Of the floor, for what no one column shows. At 0.25, a correlation moves by 0.35 from zero.
JOINT_FLOOR = 0.5
CLEAR_SHIFT = 3  # times what chance gives, for the means alone to place a change


def common_points(columns: Sequence[ColumnFit]) -> tuple[list[ColumnFit], Integers]:
    """Choose the columns to take together, fullest first, and return the points that all have."""
    fullest = sorted(columns, key=lambda column: -len(column.points))
    chosen, points = fullest[:1], fullest[0].points
    for column in fullest[1:]:
        shared = np.intersect1d(points, column.points, assume_unique=True)
        if len(shared) >= COMMON_SHARE * len(fullest[0].points):
            chosen, points = [*chosen, column], shared
    return sorted(chosen, key=lambda column: column.index), points


class JointTrack(Track):
    """The whitened ranks of what several columns leave, and of its sizes.

    Attributes
    ----------
    explained
        The columns whose dependence or slopes are better explained by steps that the columns share.
        They are flattened, and all flat columns come with their values as they are.
    residuals
        Shape (d, n): what each column leaves.
    """

    def __init__(
        self, columns: list[ColumnFit], points: Integers, options: AutoOptions, workers: Workers
    ) -> None:
        super().__init__(points, 2 * len(columns), [], options)
        self.columns, self._workers = columns, workers
        rows = [column.points.searchsorted(points) for column in columns]
        values = np.array([c.values[at] for c, at in zip(columns, rows, strict=True)])
        self.explained, self._steps = self._explained(ranked(values))
        self.columns = [c.flattened([]) if c.index in self.explained else c for c in columns]
        self.residuals = values
        for place, column in enumerate(self.columns):
            if not column.is_plain:
                values[place] = 0 if column.dithered is None else column.dithered[rows[place]]

    def scores(self, start: int, end: int) -> Floats:
        scores = self._ranks_and_sizes(start, end)
        return whitened(scores, scores) / (2 * math.sqrt(len(scores)))

    def block(self, edges: list[int], candidate: int, workers: Workers) -> int:
        # Where steps explain the columns best, their rows are independent as far as a step goes.
        if any(abs(candidate - step) < self.min_size for step in self._steps):
            return 1
        return estimated_block(ranked(self.residuals), sorted({*edges, *self._steps}), workers)

    def place(self, start: int, cut: int, end: int) -> Place:
        square, odds = self._shift(self._ranks_and_sizes(start, end), cut - start)
        chance = len(self.table) + math.log(end - start)
        if square >= CLEAR_SHIFT * chance:
            return likeliest_by_odds(odds, start, self.options.min_size)
        scores = ranked(self.residuals[:, start:end])
        before, after = np.hsplit(scores, [cut - start])
        agreement = _agreement(scores, _products(after) - _products(before))
        return place_by_ranks(agreement, start, cut, self.options.min_size)

    def shows(self, start: int, cut: int, end: int) -> bool:
        """Say whether the means, one correlation or one column change by enough to report."""
        residuals, floor = self.residuals[:, start:end], self.options.effect_floor
        weight = (cut - start) * (end - cut) / (end - start)
        beyond_chance = max(self._shift(ranked(residuals), cut - start)[0] - len(residuals), 0)
        if math.sqrt(beyond_chance / weight) >= JOINT_FLOOR * floor:
            return True
        place, _, kind, _, effect, *_ = contrast(residuals, cut - start, self._workers)
        if kind == "dependence":
            return effect >= JOINT_FLOOR * floor
        column = self.columns[place]
        first, row, last = (column.row(self.points[at]) for at in (start, cut, end - 1))
        return effect >= floor and is_visible(column, (first, row, last + 1))

    def _ranks_and_sizes(self, start: int, end: int) -> Floats:
        scores = ranked(self.residuals[:, start:end])
        return np.vstack([scores, ranked(np.abs(scores))])

    def _shift(self, scores: Floats, before: int) -> tuple[float, Floats]:
        """Compare the first rows with the rest: Hotelling's statistic, and each row's log odds."""
        n = scores.shape[1]
        means = [side.mean(axis=1, keepdims=True) for side in np.hsplit(scores, [before])]
        within = scores - np.where(np.arange(n) < before, *means)
        white = whitened(np.hstack([means[1] - means[0], scores - sum(means) / 2]), within)
        shift = white[:, 0]
        square = float((shift * shift).sum()) * before * (n - before) / n
        return square, np.einsum("i,in->n", shift, white[:, 1:])

    def _explained(self, scores: Floats) -> tuple[set[int], list[int]]:
        """Find the columns that shared steps explain better than their own fits, and those steps.

        Many modest steps look like dependence in each column alone, and whitening would hide them.
        """
        doubtful = {column.index for column in self.columns if not column.is_plain}
        steps = shared_steps(scores, self.min_size)
        if not steps:
            return set(), []
        n, stop = len(self.points), self._workers.stop
        breaks = [self.points.searchsorted(c.points[c.edges[1:-1]]).tolist() for c in self.columns]
        # A drift that the columns share is as cheap for each as a step that they share.
        ticks, weights, gains = np.arange(n, dtype=np.float64), np.ones(n), {}
        for place in range(len(scores)):
            lines = Lines(scores[place], ticks, weights, FEWEST_SLOPED, LEVEL_PENALTY)
            edges = sorted({0, *breaks[place], n})
            both = sorted({*edges, *steps})
            sums = np.add.reduceat(scores[place], both[:-1])
            squares = (scores[place] ** 2).sum() - (sums * sums / np.diff(both)).sum()
            shared = (n - 1) * math.log(max(squares / n, LEAST_VARIANCE))
            gain = (
                Noise(*lines.noise(edges, NOISE_PENALTIES, LEAST_VARIANCE, stop)).deviance - shared
            )
            gains[self.columns[place].index] = gain - LEVEL_PENALTY * (len(both) - len(edges))
        known = np.array([-n, *(row for rows in breaks for row in rows)])
        new = sum(np.abs(known - step).min() > NEAR_ROWS for step in steps)
        if sum(max(gain, 0) for gain in gains.values()) <= SLOPE_PENALTY * new:
            return set(), []
        return {index for index in doubtful if gains[index] > -STRONG_EVIDENCE}, steps


class AgreementTrack(Track):
    """How far each row follows the correlations that its segment has on the whole.

    The energy distance is slow to see a change in their strength, which here is one of level.
    """

    def __init__(self, joint: JointTrack) -> None:
        super().__init__(joint.points, 1, [], joint.options)
        self._joint = joint

    def scores(self, start: int, end: int) -> Floats:
        scores = ranked(self._joint.residuals[:, start:end])
        return _agreement(scores, _products(scores))

    def block(self, edges: list[int], candidate: int, workers: Workers) -> int:
        return estimated_block(self.table, edges, workers, of_sizes=True)

    def place(self, start: int, cut: int, end: int) -> Place:
        return place_by_ranks(self.scores(start, end), start, cut, self.min_size)

    def shows(self, start: int, cut: int, end: int) -> bool:
        return self._joint.shows(start, cut, end)


def _products(scores: Floats) -> Floats:
    """Return the mean product of every two different columns."""
    products: Floats = np.einsum("in,jn->ij", scores, scores) / scores.shape[1]
    np.fill_diagonal(products, 0)
    return products


def _agreement(scores: Floats, products: Floats) -> Floats:
    """Rank the rows by how far they follow the `products`."""
    agreement = (np.einsum("ij,jn->in", products, scores) * scores).sum(axis=0)
    # By direction alone, or a row would stand out merely for being far out.
    return ranks(agreement / ((scores * scores).sum(axis=0) + LEAST_VARIANCE))
