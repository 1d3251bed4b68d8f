"""Changes of spread and shape in one column: E-Divisive on what its trend leaves.

The tests see ranks, which no outlier can upset. The ranks of the values show a change of shape.
The energy distance is slow to see one of spread in those, so the ranks of their sizes are tested
beside them.
"""

import math

import numpy as np

from ecp_polars._kernels.order import ranks
from ecp_polars.methods.auto.marks import Place, place_by_ranks
from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.methods.auto.prominence import PATTERN_ERROR, effect, flattened
from ecp_polars.methods.auto.scan import Track
from ecp_polars.methods.auto.steps import BLOCKS_A_SIDE
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats
from ecp_polars.series.dependence import estimated_block
from ecp_polars.series.model.column import Column
from ecp_polars.series.model.outliers import NEIGHBOURS, quantile
from ecp_polars.series.model.patterns import is_seen, pattern_of

SHORTEST = 10  # rows; fewer say next to nothing of a spread or a shape
VISIBLE_NOISE = 0.15  # of the standard deviation of a column with its slopes and its wander
# Squared scores of a rank test: three standard errors, and what choosing its row adds to a step.
CLEAR_DRIFT, CHOSEN_CUT = 9, 10
USUAL_SPELL = 20  # rows of louder noise
ATOM_SHARE = 0.4
DISTINCT_SHARE = 0.25  # of the values; with more distinct ones, ties are too few to matter
ROUNDING_VARIANCES = 100  # times the fit's least variance; what is below is no noise at all


def leftover_of(column: Column) -> Floats | None:
    """Return what a column's trend leaves, or None if that is only rounding."""
    trend = column.trend
    # Whitening would give each of many equal values its own, as a trace of the rows before it.
    whiten = trend.fit.phi > 0 and not _has_an_atom(column)
    rest = trend.leftover(trend.fit.edges, whiten=whiten)
    rounding = ROUNDING_VARIANCES * trend.rules.least_variance
    if not np.abs(rest).max() > math.sqrt(rounding):
        return None
    if not (whiten or trend.is_sloped or column.cycles):
        return rest
    return rest + _blur(column.values) / math.sqrt(1 + trend.fit.white)


def _has_an_atom(column: Column) -> bool:
    """Say whether one value, such as zero, fills so many rows that it is the median."""
    values = column.values
    return bool(np.count_nonzero(values == quantile(values, 0.5)) > ATOM_SHARE * len(values))


def _blur(values: Floats) -> Floats | float:
    """Return noise that spreads tied values over the room between them.

    Less a slope, equal counts would be ranked by their time, which any test takes for a change.
    """
    ordered = np.sort(values)
    gaps = ordered[1:] - ordered[:-1]
    if np.count_nonzero(gaps) > DISTINCT_SHARE * len(values):
        return 0
    levels, gaps = np.append(ordered[0], ordered[1:][gaps > 0]), gaps[gaps > 0]
    room = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    noise = np.random.default_rng(0).random(len(values)) - 1 / 2
    blur: Floats = noise * room[levels.searchsorted(values)]
    return blur


def least_visible(column: Column, row: int) -> float:
    """Return the smallest spread of a column's leftover that would show at a row of its chart."""
    trend = column.trend
    least = PATTERN_ERROR * float(np.std(column.pattern))
    if column.is_plain:
        return least
    levelled = column.drawn(trend.clean.values) - flattened(column, drawn=True)[1]
    sizes = column.magnification()
    size = float(sizes[max(row - NEIGHBOURS, 0) : row + NEIGHBOURS].mean())
    seen = VISIBLE_NOISE * float(levelled.std()) / math.sqrt(1 + trend.fit.white)
    return max(least, seen / size if size else math.inf)


class ColumnTrack(Track):
    """The leftover of one column, or its sizes."""

    def __init__(self, column: Column, rest: Floats, options: AutoOptions, *, sizes: bool) -> None:
        # Counts less two different levels do not tie, which would pass for a change of shape.
        breaks = column.points[column.trend.fit.edges[1:-1]].tolist() if column.is_plain else []
        super().__init__(column.points, 1, SHORTEST, breaks, options)
        self.column = column.index
        self._column, self._rest, self._sizes = column, rest, sizes

    def scores(self, start: int, end: int) -> Floats:
        rest = self._rest[start:end]
        if not self._sizes:
            return ranks(rest)
        scores = ranks(np.abs(rest - quantile(rest, 0.5)))
        # Noise that is louder by day than by night is a pattern too.
        for cycle in self._column.cycles:
            own = cycle._replace(turns=cycle.turns[start:end])
            if is_seen(own):
                scores = ranks(scores - pattern_of(scores, own)[0])
        return scores

    def block(self, edges: list[int], candidate: int, workers: Workers) -> int:
        block = estimated_block(self.table, edges, workers, of_sizes=self._sizes)
        if not self._sizes:
            return block
        # Spells of louder noise are common, and too faint to measure once the candidate is out.
        index = edges.index(candidate)
        shorter = min(candidate - edges[index - 1], edges[index + 1] - candidate)
        return max(block, min(shorter // BLOCKS_A_SIDE, USUAL_SPELL))

    def place(self, start: int, cut: int, end: int) -> Place:
        return place_by_ranks(self._rest[start:end], start, cut, self.options.min_size)

    def shows(self, start: int, cut: int, end: int) -> bool:
        rest, floor = self._rest[start:end], self.options.effect_floor
        wider = max(rest[: cut - start].std(), rest[cut - start :].std())
        visible = floor == 0 or wider >= least_visible(self._column, cut)
        large = visible and effect(rest, cut - start) >= floor
        return large and not (self._column.trend.is_sloped and _is_gradual(rest, cut - start))


def _is_gradual(rest: Floats, cut: int) -> bool:
    """Say whether the spread drifts and does not step, as that of counts does when they grow."""
    n, sizes = len(rest), ranks(np.abs(rest - quantile(rest, 0.5)))
    time, variance = np.arange(n) - (n - 1) / 2, float((sizes * sizes).mean()) or 1
    step = sizes[:cut].sum() ** 2 * n / (cut * (n - cut)) / variance
    drift = (sizes * time).sum() ** 2 / (time * time).sum() / variance
    return bool(drift > max(step - CHOSEN_CUT, CLEAR_DRIFT))
