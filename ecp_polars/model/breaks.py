"""From the edges of a trend to its changes: steps, bends, and ramps that are one change each."""

import math
from collections.abc import Container
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ecp_polars.model.faint import SHORTEST
from ecp_polars.model.placing import Place, likeliest, place_by_ranks
from ecp_polars.model.robust import median
from ecp_polars.model.steps import Step
from ecp_polars.model.trend import Noise, Trend
from ecp_polars.series.arrays import Floats

Shape: TypeAlias = Literal["step", "ramp", "bend", "pattern", "frozen"]

JUMP_PENALTY = 12  # in twice the log-likelihood, by which a jump must beat lines that meet
RAMP_SHARE = 0.4  # of the jumps at its ends, which a ramp makes by its own slope
MINOR, MOST_MINOR = 0.1, 3  # of the largest break; more such are how the series always moves
STEEPER = 3  # times the slopes beside it, which a ramp has


class Break(NamedTuple):
    """A change of a column's fit, at its rows."""

    row: int
    shape: Shape
    excess: float  # the logarithm of how much rarer it is than the level of the test
    low: int  # the ends of its interval, both included; of a ramp, its edges
    high: int


def breaks_of(
    trend: Trend, noise: Noise, steps: list[Step], frozen: Container[int], min_size: int
) -> tuple[list[Break], list[int]]:
    """Name the change at each of the `steps`. Also return the edges, with each bend's moved."""
    edges = [0, *(step.row for step in steps), trend.n]
    breaks = {}
    for index, step in enumerate(steps, start=1):
        start, end = edges[index - 1], edges[index + 1]
        breaks[index] = Break(step.row, "frozen", step.excess, step.row, step.row)
        if step.row not in frozen:
            breaks[index] = _at_edge(trend, noise, start, step, end, min_size)
        edges[index] = breaks[index].row
    ramps, values = [], trend.clean
    for first, last, sign in _ramps(trend, noise, edges):
        excess = max(steps[index - 1].excess for index in range(first, last + 1))
        start, end = edges[first], edges[last]
        # A sudden fall that a ramp then undoes is a change of its own.
        is_apart = [
            breaks[index].shape == "frozen"
            or (breaks[index].shape == "step" and sign * _jump(values, edges, index) < 0)
            for index in (first, last)
        ]
        for index in range(first + is_apart[0], last + 1 - is_apart[1]):
            del breaks[index]
        old = values[start] if is_apart[0] else _beside(values, edges, first)[0]
        new = values[end - 1] if is_apart[1] else _beside(values, edges, last)[1]
        row = start + int(np.count_nonzero(sign * values[start:end] < sign * (old + new) / 2))
        row = min(max(row, start + min_size * is_apart[0]), end - min_size * is_apart[1])
        if row >= start + min_size * is_apart[0]:
            ramps.append(Break(row, "ramp", excess, start, end))
    return sorted([*breaks.values(), *ramps]), edges


def without_minor(breaks: list[Break], edges: list[int], levels: Floats) -> list[Break]:
    """Leave out the breaks that are small beside the largest, if they are many."""
    sizes = np.array([_size(found, edges, levels) for found in breaks])
    is_minor = sizes < MINOR * sizes.max(initial=0)
    if np.count_nonzero(is_minor) <= MOST_MINOR:
        return breaks
    return [found for found, minor in zip(breaks, is_minor, strict=True) if not minor]


def _size(found: Break, edges: list[int], levels: Floats) -> float:
    """Return how far a break moves the `levels` from where they would have been."""
    row = found.row
    if found.shape == "ramp":
        return float(abs(levels[found.high] - levels[found.low - 1]))
    if found.shape != "bend":
        return float(abs(levels[row] - levels[row - 1]))
    index = edges.index(row)
    reach = min(row - edges[index - 1], edges[index + 1] - row) - 1
    return float(abs(levels[row + reach] - 2 * levels[row] + levels[row - reach]))


def _at_edge(trend: Trend, noise: Noise, start: int, step: Step, end: int, min_size: int) -> Break:
    """Tell a bend from a step, and give it its row and its interval."""
    row, first = step.row, start + min_size
    costs = trend.lines.split_costs(noise, start, end, min_size)
    place = likeliest(costs, first).moved(row) if len(costs) else Place(row, row, row)
    before, after = trend.line(noise, start, row), trend.line(noise, row, end)
    steepest, variance = max(abs(before.slope), abs(after.slope)), noise.innovation_variance
    jump = _jump(trend.values, [start, row, end], 1, SHORTEST)
    is_sudden = abs(jump) > SHORTEST * steepest + 2 * math.sqrt(variance / trend.weights[row])
    if before.slope == after.slope:
        # Means say little of values that have several modes, or are mostly zero.
        if noise.phi == 0 and place.high - place.low > SHORTEST:
            place = likeliest(costs, first)
            by_ranks = place_by_ranks(trend.values[start:end], start, row, min_size)
            is_sharper = by_ranks.high - by_ranks.low < SHORTEST
            place = by_ranks if is_sharper and place.low <= by_ranks.row <= place.high else place
    elif noise.is_smooth:
        jump = abs(trend.clean[row] - trend.clean[row - 1]) - steepest
        if jump < math.sqrt(JUMP_PENALTY * variance):
            return Break(row, "bend", step.excess, place.low, place.high)
    elif len(costs) and not is_sudden:
        bend, _ = _meeting(trend, noise, start, row, end, min_size)
        bend, _ = _meeting(trend, noise, start, bend.row, end, min_size)
        gap = _meeting(trend, noise, start, bend.row, end, min_size)[1]
        if costs[bend.row - first] - costs[row - first] + gap**2 < JUMP_PENALTY:
            return Break(bend.row, "bend", step.excess, bend.low, bend.high)
    return Break(place.row, "step", step.excess, place.low, place.high)


def _meeting(
    trend: Trend, noise: Noise, start: int, row: int, end: int, min_size: int
) -> tuple[Place, float]:
    """Return where the lines on the two sides of `row` would meet, and their gap in errors."""
    before, after = trend.line(noise, start, row), trend.line(noise, row, end)
    if before.slope == after.slope:
        return Place(row, row, row), math.inf
    ticks, error = trend.ticks, (before.level_variance + after.level_variance) ** 0.5
    jump = after.level - before.level - before.slope * (ticks[row] - ticks[start])
    times = ticks[row] - (jump + np.array([0, 2, -2]) * error) / (after.slope - before.slope)
    middle, *ends = ticks.searchsorted(times).clip(start + min_size, end - min_size).tolist()
    return Place(middle, min(ends), max(ends)), jump / error


def _beside(values: Floats, edges: list[int], index: int, rows: int = 3) -> tuple[float, float]:
    """Return the medians of a few rows on each side of an edge."""
    start, cut, end = edges[index - 1 : index + 2]
    return median(values[max(start, cut - rows) : cut]), median(values[cut : min(end, cut + rows)])


def _jump(values: Floats, edges: list[int], index: int, rows: int = 3) -> float:
    before, after = _beside(values, edges, index, rows)
    return after - before


def _ramps(trend: Trend, noise: Noise, edges: list[int]) -> list[tuple[int, int, int]]:
    """Find the runs of segments that only lead from one level to the next.

    Returns the index of each run's first and last edge, and whether it rises (1) or falls (-1).
    """
    signs = [0, *(_leads(trend, noise, edges, k) for k in range(1, len(edges) - 2)), 0]
    starts = [k for k in range(1, len(signs)) if signs[k] != signs[k - 1]]
    ramps: list[tuple[int, int, int]] = []
    for first, last in pairwise(starts):
        outer, start, end, beyond = edges[first - 1], edges[first], edges[last], edges[last + 1]
        if not signs[first] or end - start > max(start - outer, beyond - end):
            continue
        if ramps and ramps[-1][1] == first:  # the two would share an edge
            continue
        slope = signs[first] * _slope(trend, start, end)
        beside = trend.line(noise, outer, start).slope, trend.line(noise, end, beyond).slope
        if slope > STEEPER * max(signs[first] * other for other in beside):
            ramps.append((first, last, signs[first]))
    return ramps


def _leads(trend: Trend, noise: Noise, edges: list[int], index: int) -> int:
    """Return the sign of a segment's slope if that makes much of the move about it, else 0."""
    start, end = edges[index : index + 2]
    rise = _slope(trend, start, end) * (trend.ticks[end] - trend.ticks[start])
    jumps = np.array([_jump(trend.clean, edges, index), _jump(trend.clean, edges, index + 1)])
    # Too few rows cannot prove a slope, so those must also lie between their neighbours.
    is_sloped = trend.line(noise, start, end).slope or (
        end - start < SHORTEST and (jumps * rise > 0).all()
    )
    # A jump that carries on the slope, but is far beyond a few rows of it, is a step.
    onward = (np.sign(rise) * jumps).max() - 4 * abs(rise) / (end - start)
    is_most = abs(rise) > max(RAMP_SHARE * np.abs(jumps).max(), STEEPER * onward)
    return int(np.sign(rise)) if is_sloped and is_most else 0


def _slope(trend: Trend, start: int, end: int) -> float:
    times = trend.ticks[start:end] - trend.ticks[start:end].mean()
    return float((times * trend.clean[start:end]).sum() / ((times * times).sum() or 1))
