"""The steps in a series' level that are too far beyond its noise to need a permutation test.

Shuffled blocks move an outage whole, and frequent steps look like dependence, which lengthens the
blocks. A fit of the steps and the noise together has neither weakness. It can be fooled by noise
that its model lacks, so only a step that is sudden, large, lasting and far beyond chance counts.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats
from ecp_polars.series.model.column import standardised
from ecp_polars.series.model.evidence import Evidence
from ecp_polars.series.model.trend import LONGEST_MOVE, USUAL_LEVEL, Trend
from ecp_polars.series.preparation import Series

FEWEST_FITTED = 3  # rows in a segment of the fit, which then sees a brief excursion for what it is
RIVAL_LEVEL = 1e-6  # of a fit that ignores dependence, and at the usual level would cut it up

SUDDEN = 25  # the squared t statistic of a jump that no bend explains
LEAST_DIFFERENCES = 2.5  # the size of a jump, in median differences of neighbours that differ
LASTING_SHARE = 0.5  # of the jump, by which the medians of min_size rows a side must differ
# Where bursts are a habit, a long one is no step: this share of more rows must keep to their side.
BURSTY_SHARE = 0.9

PLAIN_MARGIN = 15  # by which a step passes its price, in units of twice the log-likelihood
# Under the fit's own noise the chance falls as exp(-margin / 2). Other noise has a longer tail.
MARGIN_SCALE = 4
FEWEST_FREQUENT = 4  # steps that pass their price; noise seldom gives two


class Step(NamedTuple):
    """A step in one column."""

    margin: float  # less what the choice among the columns could give
    position: int
    column: int
    rises: bool

    @property
    def is_plain(self) -> bool:
        """Whether it needs no permutation test."""
        return self.margin > PLAIN_MARGIN

    @property
    def p_value(self) -> float:
        """A bound on the chance that the fitted noise gives so clear a step."""
        return USUAL_LEVEL * math.exp(-self.margin / MARGIN_SCALE)


def hidden_steps(series: Series, edges: list[int], min_size: int, workers: Workers) -> list[Step]:
    """Return the steps that `edges` lack, clearest first, `min_size` from those and each other.

    Modest ones are listed only where a plain one, or their number, shows that the series has steps.
    """
    found: list[Step] = []
    for column, values in enumerate(series.points):
        # A fit costs more than a test, so it waits for a sign.
        if kernels.jumps(values, edges, len(series.points)):
            own = list(_steps_of(series, column, min_size, workers))
            if len(own) >= FEWEST_FREQUENT or any(step.is_plain for step in own):
                found += own
    return _spaced(sorted(found, reverse=True), edges, min_size)


def _steps_of(series: Series, column: int, min_size: int, workers: Workers) -> Iterator[Step]:
    values = standardised(series.points[column])[2]
    ticks = series.rows(np.arange(series.n)).astype(np.float64)
    # The fit is the same at every level, so that a step's p-value is too.
    trend = Trend(values, ticks, USUAL_LEVEL, min(FEWEST_FITTED, min_size), workers)
    if trend.wanders:  # which frequent steps can look like, until they are all tried at once
        rival = Trend(values, ticks, RIVAL_LEVEL, trend.min_size, workers, independent=True)
        _try_edges(trend, rival.fit.edges)
    evidence, moves = Evidence(trend), _moves(trend.fit.edges, min(LONGEST_MOVE, min_size - 1))
    edges = [0, *(trend.halfway(*move) for move in moves), series.n]
    # Rounded values can rest for long and then move by one unit, which the fit takes for certain.
    differences = np.abs(np.diff(values))
    least = LEAST_DIFFERENCES * np.median(differences[differences > 0])
    for index, move in enumerate(moves, start=1):
        cut, jump = edges[index], _sudden_jump(trend, *move)
        if abs(jump) > least and _lasts(values, cut, jump, min_size, bursty=trend.clean.bursty):
            margin = min(evidence.margin(edges, index)) - 2 * math.log(len(series.points))
            if margin > 0:
                yield Step(margin, cut, column, jump > 0)


def _try_edges(trend: Trend, edges: list[int]) -> None:
    """Give the trend these edges, if it then fits better."""
    fit = trend.fit
    if edges == fit.edges:
        return
    trend.refit(edges)
    if trend.fit.criterion < fit.criterion:
        trend.gain += fit.criterion - trend.fit.criterion
    else:
        trend.fit = fit


def _moves(edges: list[int], longest: int) -> list[tuple[int, int]]:
    """Join the inner edges that lie within `longest` rows. Return each group's first and last."""
    moves: list[tuple[int, int]] = []
    for edge in edges[1:-1]:
        if moves and edge - moves[-1][0] <= longest:
            moves[-1] = moves[-1][0], edge
        else:
            moves.append((edge, edge))
    return moves


def _sudden_jump(trend: Trend, first: int, last: int) -> float:
    """Return how far the level moves between two edges of the fit, or 0 if it only bends there."""
    edges, lines = trend.fit.edges, trend.segments()
    ticks, values = trend.ticks, trend.clean.values
    previous = edges.index(first) - 1
    before, after = lines[previous], lines[edges.index(last)]
    bar = SUDDEN * max(trend.clean.scale[first], 1) ** 2
    # Where the noise wanders, the two nearest rows tell more than the lines do.
    nearest, elapsed = float(values[last] - values[first - 1]), ticks[last] - ticks[first - 1]
    by_slopes = max(abs(before.slope), abs(after.slope)) * elapsed
    if trend.wanders and abs(nearest) - by_slopes > math.sqrt(bar * trend.surprise * elapsed):
        return nearest
    jump = float(after.level - before.level - before.slope * (ticks[last] - ticks[edges[previous]]))
    flat = not (before.slope or after.slope)
    return jump if flat or jump**2 > bar * (before.doubt + after.doubt) else 0


def _lasts(values: Floats, cut: int, jump: float, min_size: int, *, bursty: bool) -> bool:
    """Say whether the rows on the two sides of a jump stay apart."""
    upward = math.copysign(1, jump)
    reach, earlier, later, least_gap = kernels.sides(values, cut, min_size, bursty)
    low, high = upward * earlier, upward * later
    if high - low <= max(LASTING_SHARE * abs(jump), least_gap):
        return False
    before = upward * values[max(cut - reach, 0) : cut]
    after = upward * values[cut : cut + reach]
    middle = (low + high) / 2
    return not bursty or min((before < middle).mean(), (after > middle).mean()) >= BURSTY_SHARE


def _spaced(steps: list[Step], edges: list[int], min_size: int) -> list[Step]:
    """Keep each step that has room, and make room for the second end of a brief excursion."""
    taken, kept = np.array(edges), list[Step]()
    for step in steps:
        position = step.position
        for other in kept:
            returns = other.column == step.column and other.rises != step.rises
            if returns and abs(step.position - other.position) < min_size:
                side = 1 if step.position > other.position else -1
                position = other.position + side * min_size
        if 0 < position < edges[-1] and np.abs(taken - position).min() >= min_size:
            taken = np.append(taken, position)
            kept.append(step._replace(position=position))
    return kept
