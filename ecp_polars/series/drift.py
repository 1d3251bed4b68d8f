"""The slopes beneath a series that a published method has cut into steps.

A description must not take them for its change: a rising series can drop, and its mean still rise.
"""

import math
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats
from ecp_polars.series.assumptions import may_slope
from ecp_polars.series.clock import Clock
from ecp_polars.series.model.choice import column_of
from ecp_polars.series.model.timeline import timeline_of
from ecp_polars.series.model.trend import FEWEST_SLOPED, USUAL_LEVEL, Trend
from ecp_polars.series.options import SeriesOptions
from ecp_polars.series.preparation import Series

SHORTEST_PIECE = 3  # points; whatever is over sooner is an outlier
TURN = 0.5  # of the steeper slope; two that differ by less are one


class Bend(NamedTuple):
    """A point at which the slope changes. Slopes are for one of the caller's rows."""

    point: int
    before: float
    after: float


class Drift(NamedTuple):
    """What a variable's slopes alone do to it, in the caller's units."""

    rise: Floats  # since the first point
    slopes: Floats  # at each point
    bends: list[Bend]


def drifts(series: Series, edges: list[int], workers: Workers) -> dict[int, Drift]:
    """Return the drift of each variable that has one within the segments between `edges`."""
    found = {index: _drift(series, index, edges, workers) for index in may_slope(series, edges)}
    return {index: drift for index, drift in found.items() if drift is not None}


@np.errstate(over="ignore", invalid="ignore")  # near the largest float
def _drift(series: Series, index: int, edges: list[int], workers: Workers) -> Drift | None:
    rows = series.rows(np.arange(series.n)).astype(np.float64)
    timeline = timeline_of(series.measured[index : index + 1], SeriesOptions(), Clock(times=rows))
    fitter = partial(Trend, level=USUAL_LEVEL, min_size=SHORTEST_PIECE, workers=workers)
    column = column_of(timeline, 0, fitter, 2 * FEWEST_SLOPED)
    if column is None:
        return None
    trend = column.trend
    curve, steps, slopes = column.restored(trend.curve()), np.zeros(series.n), np.zeros(series.n)
    for (start, end), line in zip(pairwise(trend.fit.edges), trend.segments(), strict=True):
        if line.slope and _outlasts_a_segment(start, end, edges):
            steps[start + 1 : end] = np.diff(curve[start:end])
            slopes[start + 1 : end] = steps[start + 1 : end] / np.diff(rows[start:end])
            slopes[start] = slopes[start + 1]
            steps[start] = slopes[start] * (rows[start] - rows[max(start - 1, 0)])
    rise = steps.cumsum()
    if not (slopes.any() and math.isfinite(np.ptp(series.measured[index] - rise))):
        return None
    turns = [Bend(at, float(slopes[at - 1]), float(slopes[at])) for at in trend.fit.edges[1:-1]]
    return Drift(rise, slopes, [bend for bend in turns if _is_sharp(bend)])


def _outlasts_a_segment(start: int, end: int, edges: list[int]) -> bool:
    """Tell a trend from a step that took some rows, such as a gradual release."""
    touched = [last - first for first, last in pairwise(edges) if first < end and start < last]
    return end - start >= min(touched)


def _is_sharp(bend: Bend) -> bool:
    return abs(bend.after - bend.before) > TURN * max(abs(bend.before), abs(bend.after))
