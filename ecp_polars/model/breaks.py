"""From the edges of a trend to its changes: steps, bends, and ramps that are one change each."""

import math
from collections.abc import Container
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ecp_polars.model.adjusted import Adjusted
from ecp_polars.model.criteria import HABIT, STRONG_EVIDENCE
from ecp_polars.model.placing import Place, likeliest, place_by_ranks
from ecp_polars.model.ramps import ramps_of
from ecp_polars.model.robust import RARE, SHORTEST, medians_beside, quantile
from ecp_polars.model.steps import Step
from ecp_polars.model.trend import Trend
from ecp_polars.series.arrays import Floats

Shape: TypeAlias = Literal["step", "ramp", "bend", "pattern", "frozen"]

MINOR = 0.1  # of the largest break


class Break(NamedTuple):
    """A change of a column's fit, at its rows."""

    row: int
    shape: Shape
    excess: float  # the logarithm of how much rarer it is than the level of the test
    low: int  # the ends of its interval, both included; of a ramp, its edges
    high: int


def beyond_slopes(trend: Trend, steps: list[Step], sure: Container[int]) -> list[Step]:
    """Drop the steps, but for those at `sure` rows, that one sloped line explains as well.

    Contrasts take a steep stretch for a staircase, and know nothing of the gaps in it.
    """
    kept: list[Step] = []
    for step, end in zip(steps, [*(later.row for later in steps[1:]), trend.n], strict=False):
        start = kept[-1].row if kept else 0
        whole = trend.line(start, end)
        parts = trend.line(start, step.row).cost + trend.line(step.row, end).cost
        if step.row in sure or not whole.slope or whole.cost - parts > STRONG_EVIDENCE:
            kept.append(step)
    return kept


def breaks_of(
    adjusted: Adjusted, trend: Trend, steps: list[Step], min_size: int
) -> tuple[list[Break], list[int]]:
    """Name the change at each of the `steps`. Also return the edges, with each bend's moved."""
    edges, breaks = list(trend.known), {}
    for index, step in enumerate(steps, start=1):
        start, end = edges[index - 1], edges[index + 1]
        breaks[index] = Break(step.row, "frozen", step.excess, step.row, step.row)
        if step.row not in adjusted.frozen:
            breaks[index] = _at_edge(trend, start, step, end, min_size)
        edges[index] = breaks[index].row
    values, ramps = adjusted.scale.undone(trend.clean), []
    sloped = [bool(trend.line(*ends).slope) for ends in pairwise(edges)]
    for first, last, sign in ramps_of(values, trend.ticks, edges, sloped):
        excess = max(steps[index - 1].excess for index in range(first, last + 1))
        start, end = edges[first], edges[last]
        old, opening = medians_beside(values, edges[first - 1 : first + 2])
        closing, new = medians_beside(values, edges[last - 1 : last + 2])
        # A sudden fall that a ramp then undoes is a change of its own.
        keeps_first = _stands_apart(breaks[first], sign * (opening - old))
        keeps_last = _stands_apart(breaks[last], sign * (new - closing))
        earliest, latest = start + min_size * keeps_first, end - min_size * keeps_last
        if earliest > latest:
            continue
        for index in range(first + keeps_first, last + 1 - keeps_last):
            del breaks[index]
        halfway = ((opening if keeps_first else old) + (closing if keeps_last else new)) / 2
        row = start + int(np.count_nonzero(sign * values[start:end] < sign * halfway))
        ramps.append(Break(min(max(row, earliest), latest), "ramp", excess, start, end))
    return sorted([*breaks.values(), *ramps]), edges


def _stands_apart(found: Break, onward: float) -> bool:
    return found.shape == "frozen" or (found.shape == "step" and onward < 0)


def without_minor(breaks: list[Break], edges: list[int], levels: Floats) -> list[Break]:
    """Leave out the breaks that are small beside the largest, if they are many."""
    sizes = np.array([_size(found, edges, levels) for found in breaks])
    # A few rows that tower over all the others do not make every lasting change small.
    height = quantile(levels, 1 - RARE) - quantile(levels, RARE)
    is_minor = sizes < MINOR * min(sizes.max(initial=0), 2 * height)
    if np.count_nonzero(is_minor) < HABIT:
        return breaks
    return [found for found, minor in zip(breaks, is_minor, strict=True) if not minor]


def with_reshapings(
    breaks: list[Break], adjusted: Adjusted, visible: Floats, min_size: int
) -> list[Break]:
    """Add each visible change of pattern that no other break is near enough to have caused."""
    n, breaks = len(adjusted.rows), list(breaks)
    for step, cycle in adjusted.adjustment.reshapings:
        row, reach = int(adjusted.rows.searchsorted(step.row)), max(cycle.rows, min_size)
        is_apart = all(not b.low - 2 * reach < row < b.high + 2 * reach for b in breaks)
        if is_apart and min_size <= row <= n - min_size and np.ptp(adjusted.pattern) > visible[row]:
            ends = max(row - reach // 2, 1), min(row + reach // 2, n - 1)
            breaks.append(Break(row, "pattern", step.excess, *ends))
    return sorted(breaks)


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


def _at_edge(trend: Trend, start: int, step: Step, end: int, min_size: int) -> Break:
    """Tell a bend from a step, and give it its row and its interval."""
    row, first, noise = step.row, start + min_size, trend.noise
    costs = trend.lines.split_costs(noise, start, end, min_size)
    place = Place(row, row, row)
    if len(costs):
        # A likelier row that is far away would be another change.
        reach = min(row - start, end - row, SHORTEST if noise.is_persistent else trend.n)
        is_far = np.abs(first + np.arange(len(costs)) - row) > reach
        costs[is_far & is_far[costs.argmin()]] = np.inf
        place = likeliest(costs, first).moved(row)
    before, after = trend.line(start, row), trend.line(row, end)
    steepest, variance = max(abs(before.slope), abs(after.slope)), noise.innovation_variance
    [jump] = np.diff(medians_beside(trend.values, (start, row, end), SHORTEST))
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
        if jump < math.sqrt(STRONG_EVIDENCE * variance):
            return Break(row, "bend", step.excess, place.low, place.high)
    elif len(costs) and not is_sudden:
        bend, _ = _meeting(trend, start, row, end, min_size)
        bend, _ = _meeting(trend, start, bend.row, end, min_size)  # the lines are better by now
        gap = _meeting(trend, start, bend.row, end, min_size)[1]
        if costs[bend.row - first] - costs[row - first] + gap**2 < STRONG_EVIDENCE:
            return Break(bend.row, "bend", step.excess, bend.low, bend.high)
    return Break(place.row, "step", step.excess, place.low, place.high)


def _meeting(trend: Trend, start: int, row: int, end: int, min_size: int) -> tuple[Place, float]:
    """Return where the lines on the two sides of `row` would meet, and their gap in errors."""
    before, after = trend.line(start, row), trend.line(row, end)
    if before.slope == after.slope:
        return Place(row, row, row), math.inf
    ticks, error = trend.ticks, (before.level_variance + after.level_variance) ** 0.5
    jump = after.level - before.level - before.slope * (ticks[row] - ticks[start])
    times = ticks[row] - (jump + np.array([0, 2, -2]) * error) / (after.slope - before.slope)
    middle, *ends = ticks.searchsorted(times).clip(start + min_size, end - min_size).tolist()
    return Place(middle, min(ends), max(ends)), max(
        abs(jump) - abs(after.slope - before.slope), 0
    ) / error
