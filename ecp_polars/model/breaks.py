"""From the edges of a trend to its changes: steps, bends, and ramps that are one change each."""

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

VAGUE = 5
JUMP = 5  # standard errors; lines that were fitted apart and miss each other by less meet in a bend
RAMP_SHARE = 0.4  # of the move between its neighbours, which a ramp makes by its own slope
STEEPER = 3  # times the slopes beside it, which a ramp has


class Break(NamedTuple):
    """A change of a column's fit, at its rows."""

    row: int
    shape: Shape
    excess: float  # the logarithm of how much rarer it is than the level of the test
    low: int  # the ends of its interval, both included; of a ramp, its edges
    high: int


def breaks_of(
    trend: Trend, noise: Noise, steps: list[Step], min_size: int
) -> tuple[list[Break], list[int]]:
    """Name the change at each of the `steps`. Also return the edges, with each bend's moved."""
    edges = [0, *(step.row for step in steps), trend.n]
    breaks = {}
    for index, step in enumerate(steps, start=1):
        breaks[index] = _at_edge(trend, noise, edges[index - 1], step, edges[index + 1], min_size)
        edges[index] = breaks[index].row
    ramps, values = [], trend.clean
    for first, last, sign in _ramps(trend, noise, edges):
        excess = max(steps[index - 1].excess for index in range(first, last + 1))
        start, end = edges[first], edges[last]
        # A sudden fall that a ramp then undoes is a change of its own.
        is_apart = [
            breaks[index].shape == "step" and sign * _jump(values, edges, index) < 0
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


def _at_edge(trend: Trend, noise: Noise, start: int, step: Step, end: int, min_size: int) -> Break:
    row, ticks, shape = step.row, trend.ticks, "step"
    costs = trend.lines.split_costs(noise, start, end, min_size)
    _, low, high = likeliest(costs, start + min_size) if len(costs) else Place(row, row, row)
    for _ in range(2):  # the lines are better once the row is
        before, after = trend.line(noise, start, row), trend.line(noise, row, end)
        turn = after.slope - before.slope
        jump = after.level - before.level - before.slope * (ticks[row] - ticks[start])
        error = (before.level_variance + after.level_variance) ** 0.5
        if noise.is_persistent:  # the nearest rows then tell more than the lines do
            jump = _jump(trend.clean, [start, row, end], 1)
            error = max((2 * noise.innovation_variance) ** 0.5, abs(before.slope), abs(after.slope))
        shorter = min(ticks[row] - ticks[start], ticks[end - 1] - ticks[row])
        if shape == "step" and abs(jump) >= min(JUMP * error, abs(turn) * shorter / 2):
            break
        shape = "bend"
        if turn and not noise.is_persistent:
            meeting = ticks[row] - (jump + np.array([0, 2, -2]) * error) / turn
            row, *ends = ticks.searchsorted(meeting).clip(start + min_size, end - min_size).tolist()
            low, high = sorted(ends)
    is_flat = noise.phi == 0 and not (before.slope or after.slope)
    if is_flat and high - low > VAGUE and min(row - start, end - row) >= SHORTEST:
        # Means say little of values that have several modes, or are mostly zero.
        place = place_by_ranks(trend.values[start:end], start, row, min_size)
        if 2 * (place.high - place.low) < high - low:
            row, low, high = place
    return Break(row, "bend" if shape == "bend" else "step", step.excess, min(low, row), max(high, row))


def _beside(values: Floats, edges: list[int], index: int) -> tuple[float, float]:
    """Return the medians of the three rows on each side of an edge."""
    start, cut, end = edges[index - 1 : index + 2]
    return median(values[max(start, cut - 3) : cut]), median(values[cut : min(end, cut + 3)])


def _jump(values: Floats, edges: list[int], index: int) -> float:
    before, after = _beside(values, edges, index)
    return after - before


def _ramps(trend: Trend, noise: Noise, edges: list[int]) -> list[tuple[int, int, int]]:
    """Find the runs of segments that only lead from one level to the next.

    Returns the index of each run's first and last edge, and whether it rises (1) or falls (-1).
    """
    signs = [0, *(_leads(trend, noise, edges, k) for k in range(1, len(edges) - 2)), 0]
    starts = [k for k in range(1, len(signs)) if signs[k] != signs[k - 1]]
    ramps = []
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
    move = abs(rise) + (np.sign(rise) * jumps).clip(min=0).sum()
    is_large = abs(rise) > RAMP_SHARE * max(move, np.abs(jumps).max())
    return int(np.sign(rise)) if is_sloped and is_large else 0


def _slope(trend: Trend, start: int, end: int) -> float:
    times = trend.ticks[start:end] - trend.ticks[start:end].mean()
    return float((times * trend.clean[start:end]).sum() / ((times * times).sum() or 1))
