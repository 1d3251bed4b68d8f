"""Which changes of a column's fit hold, and where its steps are.

A fit can be fooled by noise that its model lacks, and a permutation test is weak on a short or
sudden change. So a modest change must satisfy both, and only one far beyond the noise skips the
test.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ecp_polars._kernels.order import ranks, side_odds
from ecp_polars.methods.auto.marks import Place, likeliest, likeliest_by_odds
from ecp_polars.methods.auto.testing import Tester
from ecp_polars.series.dependence import estimated_block
from ecp_polars.series.model.evidence import PLAIN, Evidence, Margin
from ecp_polars.series.model.outliers import SPIKE
from ecp_polars.series.model.trend import LONGEST_MOVE, Trend

LONGEST_TESTED_SIDE = 30  # rows; the test's min_size is half the shorter side, up to this
PLAIN_TAILS = PLAIN / 2  # the margin that a plain change must keep under the noise's own tails
BLOCKS_A_SIDE = 5
SHARP = 25  # the squared t statistic of a jump between two lines that is beyond doubt
MOST_STAIRS = 8
VAGUE_ROWS = 6  # an interval wider than this may be narrowed by more than the mean
BETTER_THAN_NORMAL = 2  # times what the means tell of each row's side, for histograms to decide


def confirm(trend: Trend, tester: Tester) -> list[float]:
    """Drop the fit's changes that do not hold, weakest first. Return the others' p-values."""
    edges, trial = list(trend.fit.edges), _Trial(trend, tester)
    p_values: dict[int, float] = {}
    while doubtful := [i for i in range(1, len(edges) - 1) if edges[i] not in p_values]:
        margins = {i: trial.evidence.margin(edges, i) for i in doubtful}
        for index in sorted(doubtful, key=lambda i: margins[i].wary):
            p_value = trial.p_value(edges[index - 1 : index + 2], margins[index])
            if p_value is None:
                # Its neighbours may have leant on it.
                p_values.pop(edges[index - 1], None)
                p_values.pop(edges[index + 1], None)
                del edges[index]
                break
            p_values[edges[index]] = p_value
    if edges != trend.fit.edges:
        trend.refit(edges)
    return [p_values[edge] for edge in edges[1:-1]]


class _Trial:
    def __init__(self, trend: Trend, tester: Tester) -> None:
        self.evidence = Evidence(trend)
        self._trend, self._tester = trend, Tester(tester.options, tester.workers)

    def p_value(self, edges: list[int], margin: Margin) -> float | None:
        """Test the middle one of three edges. None if it fails."""
        if margin.wary < 0:
            return None
        chance = self._tester.bound(min(margin))
        # Among independent rows the test has power, so less is left to the estimate of the tails.
        if margin.normal > PLAIN and (self._trend.fit.phi > 0 or margin.wary > PLAIN_TAILS):
            return chance
        shuffled = self._shuffled(*edges)
        return None if shuffled is None else max(chance, shuffled)

    def _shuffled(self, start: int, cut: int, end: int) -> float | None:
        """Test for a change near `cut`, in what a fit without it leaves."""
        trend, tester = self._trend, self._tester
        flat = self.evidence.is_flat([start, cut, end])
        rest = trend.leftover([start, end], flat=flat, modes=False)
        if trend.fit.phi > 0 or not flat:  # or else it would only break ties
            rest = rest / trend.clean.scale[start:end]
        shorter = min(cut - start, end - cut)
        min_size = max(min(shorter // 2, LONGEST_TESTED_SIDE), min(shorter, trend.min_size))
        # What one line leaves of a bend is alike on its two sides, and differs further off.
        near = np.abs(np.arange(start, end) - cut) <= (min_size // 2 if flat else end - start)
        segment = tester.segment(tester.series(ranks(rest)[None]), 0, end - start, min_size)
        tester.search([segment], near.view(np.uint8))
        # A block as long as the shorter side would move the change whole, and prove nothing.
        segment.shuffle_in_blocks(max(min(self._block, shorter // BLOCKS_A_SIDE), 1))
        return tester.p_value([segment], segment)

    @cached_property
    def _block(self) -> int:
        """The block that keeps whatever dependence the fit has missed."""
        dependence = self._tester.options.dependence
        if dependence != "auto":
            return dependence or 1
        scores = ranks(self.evidence.innovations)[None]
        return estimated_block(scores, [0, self._trend.n], self._tester.workers)


class Jump(NamedTuple):
    """How far the level moves at a change, beyond what the slopes do."""

    level: float  # before it
    size: float
    doubt: float  # the variance of that


class Move(NamedTuple):
    """The first and the last edge of the fit over which the level moves, by their indices."""

    first: int
    last: int


def jump_at(trend: Trend, start: int, cut: int, end: int) -> Jump:
    """Measure a jump by the lines on its two sides or, if that is surer, by the nearest rows."""
    fit, ticks, values = trend.fit, trend.ticks, trend.clean.values
    before, after = trend.line(start, cut), trend.line(cut, end)
    middle = (ticks[cut - 1] + ticks[cut]) / 2
    old = before.level + before.slope * (middle - ticks[start])
    new = after.level + after.slope * (middle - ticks[cut])
    doubt = before.doubt + after.doubt
    # A mean over more rows has less of the white noise, and more of the wander.
    rows = min(max(round(math.sqrt(fit.white)), 1), cut - start, end - cut)
    wander = (2 * rows * rows + 1) / (3 * rows) + max(ticks[cut] - ticks[cut - 1] - 1, 0)
    near = fit.variance * (2 * fit.white / rows + wander)
    if trend.wanders and near < doubt:
        left, right = slice(cut - rows, cut), slice(cut, cut + rows)
        old = (values[left] + before.slope * (middle - ticks[left])).mean()
        new = (values[right] + after.slope * (middle - ticks[right])).mean()
        doubt = near
    return Jump(float(old), float(new - old), float(doubt))


def steps_among(trend: Trend, jumps: list[Jump]) -> list[Move]:
    """Choose the steps among the fit's changes, which have these `jumps`. The others are bends."""
    lines, edges, ramps = trend.segments(), trend.fit.edges, _ramps(trend, jumps)
    steps = [ramp for ramp in ramps if edges[ramp.last] - edges[ramp.first] <= LONGEST_MOVE]
    on_ramps = {index for ramp in ramps for index in range(ramp.first, ramp.last + 1)}
    for index, jump in enumerate(jumps, start=1):
        flat = not (lines[index - 1].slope or lines[index].slope)
        if index not in on_ramps and (flat or _is_sharp(trend, index - 1, jump)):
            steps.append(Move(index, index))
    return sorted(steps)


def _ramps(trend: Trend, jumps: list[Jump]) -> list[Move]:
    """Find the short segments that only lead from one level to another: a slope, or stairs."""
    lines, ramps = trend.segments(), list[Move]()
    for first in range(1, len(lines) - 1):
        for last in range(first + 1, min(first + MOST_STAIRS + 1, len(lines))):
            one_way = len({jump.size > 0 for jump in jumps[first - 1 : last]}) == 1
            leads = one_way if last > first + 1 else _climbs(trend, first)
            if leads and trend.is_brief(first, last):
                if ramps and first <= ramps[-1].last:
                    ramps[-1] = Move(ramps[-1].first, max(last, ramps[-1].last))
                else:
                    ramps.append(Move(first, last))
    return ramps


def _climbs(trend: Trend, index: int) -> bool:
    """Say whether a segment has a slope, or makes most of the move between its neighbours."""
    start, end = trend.fit.edges[index : index + 2]
    before, first, last, after = trend.clean.values[[start - 1, start, end - 1, end]].tolist()
    inside = min(before, after) < trend.clean.values[start:end].mean() < max(before, after)
    climbs = inside and (last - first) / (after - before) > 1 / 2
    return bool(trend.segments()[index].slope or climbs)


def _is_sharp(trend: Trend, index: int, jump: Jump) -> bool:
    """Say whether a jump is beyond doubt, and no bend that the fit has placed a little off."""
    if jump.size**2 <= SHARP * jump.doubt:
        return False
    start, cut, end = trend.fit.edges[index : index + 3]
    turn = trend.line(cut, end).slope - trend.line(start, cut).slope
    meeting = int(trend.ticks.searchsorted(trend.ticks[cut] - jump.size / turn)) if turn else start
    if meeting == cut or not start + trend.min_size <= meeting <= end - trend.min_size:
        return meeting != cut or abs(jump.size) > abs(turn)
    costs = trend.lines.costs(trend.fit, start, end)
    return bool(costs[meeting - start - trend.min_size] - costs.min() > SHARP / 2)


def place_step(trend: Trend, start: int, cut: int, end: int) -> Place:
    """Place the step that the fit has at `cut`, between its neighbours."""
    min_size = trend.min_size
    # A row on the way through a distant step would draw this one to itself.
    distant = max(min_size, LONGEST_MOVE)
    if cut - start > distant and _is_on_the_way(trend, start):
        start += 1
    if end - cut > distant and _is_on_the_way(trend, end - 1):
        end -= 1
    if end - start < 2 * min_size:
        return Place(cut, cut, cut)
    place = likeliest(trend.lines.costs(trend.fit, start, end), start + min_size)
    if place.high - place.low <= VAGUE_ROWS or trend.fit.phi > 0:
        return _by_the_outliers(trend, place)
    # Noise with modes or ties tells far more of a row's side than its distance from the means.
    rest = trend.values[start:end]
    odds, divergence = side_odds(ranks(rest), place.row - start)
    before, after = np.split(trend.clean.values[start:end], [place.row - start])
    normal = 2 * (after.mean() - before.mean()) ** 2
    if divergence * (before.var() + after.var()) > BETTER_THAN_NORMAL * normal:
        return likeliest_by_odds(odds, start, min_size)
    return place


def _is_on_the_way(trend: Trend, row: int) -> bool:
    """Say whether a row lies between its two neighbours, and far from both."""
    if not 0 < row < trend.n - 1:
        return False
    moves = np.diff(trend.clean.values[row - 1 : row + 2])
    far = SPIKE * math.sqrt(2 * trend.surprise) * trend.clean.scale[row]
    return bool(moves.min() > far or moves.max() < -far)


def _by_the_outliers(trend: Trend, place: Place) -> Place:
    """Put the outliers beside a step on the side that they are nearer. The fit is indifferent."""
    first = last = place.row
    while first > place.low and not trend.clean.kept[first - 1]:
        first -= 1
    while last < place.high and not trend.clean.kept[last]:
        last += 1
    return place.moved(trend.halfway(first, last, outliers=True))
