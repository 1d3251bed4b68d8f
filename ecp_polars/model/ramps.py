"""Ramps: runs of segments that only lead from one level to the next, and so are one change.

They are judged in the units of a chart, since logarithms bend a straight collapse into a cliff.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecp_polars.model.robust import SHORTEST, median, medians_beside
from ecp_polars.series.arrays import Floats

RAMP_SHARE = 0.4  # of the jumps at its ends, which a ramp makes by its own slope
STEEPER = 3  # times the slopes beside it, which a ramp has


class Ramp(NamedTuple):
    """A run of segments, by the indices of its first and last edge."""

    first: int
    last: int
    sign: int  # 1 if it rises, and -1 if it falls


def ramps_of(values: Floats, ticks: Floats, edges: list[int], sloped: list[bool]) -> list[Ramp]:
    """Find the ramps among the segments between `edges`, of which some are `sloped`."""
    inner = range(1, len(edges) - 2)
    signs = [0, *(_leads(values, ticks, edges[k - 1 : k + 3], sloped=sloped[k]) for k in inner), 0]
    # A collapse gathers and loses speed in brief stages, which are too short to show a slope.
    for k in [*inner, *reversed(inner)]:
        sign = signs[k - 1] or signs[k + 1]
        if sign and not signs[k] and _is_a_stage(sign * values, edges[k - 1 : k + 3]):
            signs[k] = sign
    ramps: list[Ramp] = []
    for first, last in pairwise(k for k in range(1, len(signs)) if signs[k] != signs[k - 1]):
        outer, start, end, beyond = edges[first - 1], edges[first], edges[last], edges[last + 1]
        shares_an_edge = bool(ramps) and ramps[-1].last >= first
        if not signs[first] or shares_an_edge or 2 * (end - start) > beyond - outer:
            continue
        before, within, after = (
            signs[first] * _slope(values[a:b], ticks[a:b])
            for a, b in pairwise([outer, start, end, beyond])
        )
        if within > STEEPER * max(before * sloped[first - 1], after * sloped[last]):
            ramps.append(Ramp(first, last, signs[first]))
    return ramps


def _leads(values: Floats, ticks: Floats, edges: list[int], *, sloped: bool) -> int:
    """Return the sign of the middle segment's slope, if that makes most of the move. Else 0."""
    start, end = edges[1:3]
    rise = _slope(values[start:end], ticks[start:end]) * (ticks[end] - ticks[start])
    jumps = np.diff([medians_beside(values, edges[:3]), medians_beside(values, edges[1:])])
    # Too few rows cannot prove a slope, so those must also lie between their neighbours.
    is_sloped = sloped or (end - start < SHORTEST and (jumps * rise > 0).all())
    # A jump that carries on the slope, but is far beyond a few rows of it, is a step.
    onward = (np.sign(rise) * jumps).max() - 4 * abs(rise) / (end - start)
    is_most = abs(rise) > max(RAMP_SHARE * np.abs(jumps).max(), STEEPER * onward)
    return int(np.sign(rise)) if is_sloped and is_most else 0


def _is_a_stage(values: Floats, edges: list[int]) -> bool:
    """Say whether the middle segment is brief, and lies on the way up between its neighbours."""
    before, within, after = (median(values[start:end]) for start, end in pairwise(edges))
    return edges[2] - edges[1] <= 2 * SHORTEST and before < within < after


def _slope(values: Floats, ticks: Floats) -> float:
    times = ticks - ticks.mean()
    return float((times * (values - values[0])).sum() / ((times * times).sum() or 1))
