"""The season and the slopes beneath a series that a published method has cut into steps.

A description must not take them for its change: a rising series can drop, and its mean still rise.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats
from ecp_polars.series.assumptions import may_slope
from ecp_polars.series.clock import Clock
from ecp_polars.series.model.choice import column_of
from ecp_polars.series.model.column import Column
from ecp_polars.series.model.timeline import Cycle, timeline_of
from ecp_polars.series.model.trend import USUAL_LEVEL, Trend
from ecp_polars.series.options import SeriesOptions
from ecp_polars.series.preparation import Series

SHORTEST_PIECE = 3  # points; whatever is over sooner is an outlier
LEAST_GAP = 3  # standard deviations, for a step where the slope changes too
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


class Baseline(NamedTuple):
    """What is no change in a series."""

    values: Floats  # (d, n), in the caller's units, without the season that the caller gave
    drifts: dict[int, Drift]  # of the variables that have one


def baseline_of(series: Series, edges: list[int], workers: Workers) -> Baseline:
    """Find what lies beneath the segments between `edges`.

    The season is fitted anew, beside the steps and slopes. That which the search took out was
    fitted without knowing of them, and holds a part of each.
    """
    values, points, columns = series.measured, series.points, {}
    if series.season is not None:
        values, points = values.copy(), points.copy()
        for index in range(len(values)):
            column = columns[index] = _model(series, index, workers)
            if column is not None and column.cycles:
                plain = column.restored(column.trend.values)
                if np.isfinite(plain).all():
                    values[index], points[index] = plain, column.trend.values
    drifts = {}
    for index in may_slope(points, edges):
        column = columns[index] if index in columns else _model(series, index, workers)
        if column is not None and (drift := _drift(series, column, values[index], edges)):
            drifts[index] = drift
    return Baseline(values, drifts)


def _rows(series: Series) -> Floats:
    return series.rows(np.arange(series.n)).astype(np.float64)


def _model(series: Series, index: int, workers: Workers) -> Column | None:
    clock = Clock(times=_rows(series))
    timeline = timeline_of(series.measured[index : index + 1], SeriesOptions(), clock)
    if (season := series.season) is not None:
        timeline = replace(timeline, season=Cycle(season.period, season.ticks / season.period))
    fitter = partial(Trend, level=USUAL_LEVEL, min_size=SHORTEST_PIECE, workers=workers)
    return column_of(timeline, 0, fitter, 2 * SHORTEST_PIECE)


@np.errstate(over="ignore", invalid="ignore")  # near the largest float
def _drift(series: Series, column: Column, values: Floats, edges: list[int]) -> Drift | None:
    trend, rows = column.trend, _rows(series)
    fitted = trend.curve()
    curve, steps, slopes = column.restored(fitted), np.zeros(series.n), np.zeros(series.n)
    for start, end in _trends(trend, edges):
        steps[start + 1 : end] = np.diff(curve[start:end])
        slopes[start + 1 : end] = steps[start + 1 : end] / np.diff(rows[start:end])
        slopes[start] = slopes[start + 1]
        steps[start] = slopes[start] * (rows[start] - rows[max(start - 1, 0)])
    turns = [Bend(at, float(slopes[at - 1]), float(slopes[at])) for at in trend.fit.edges[1:-1]]
    bends = [bend for bend in turns if _is_sharp(bend)]
    for bend in bends:
        # Lines that were fitted apart seldom meet, and a small gap is part of their bend.
        gap = fitted[bend.point] - fitted[bend.point - 1]
        if abs(gap) < LEAST_GAP * math.sqrt(trend.surprise):
            steps[bend.point] = curve[bend.point] - curve[bend.point - 1]
    rise = steps.cumsum()
    is_usable = slopes.any() and math.isfinite(np.ptp(values - rise))
    return Drift(rise, slopes, bends) if is_usable else None


def _trends(trend: Trend, edges: list[int]) -> Iterator[tuple[int, int]]:
    """Yield the ends of a fit's sloped pieces, but for those that are themselves a change.

    Such a one, as a gradual release makes it, leads from one flat piece to another, or is shorter
    than the segments about it.
    """
    sloped = [bool(line.slope) for line in trend.segments()]
    for index, (start, end) in enumerate(pairwise(trend.fit.edges)):
        is_inner = 0 < index < len(sloped) - 1
        is_a_move = is_inner and not (sloped[index - 1] or sloped[index + 1])
        touched = [last - first for first, last in pairwise(edges) if first < end and start < last]
        if sloped[index] and not is_a_move and end - start >= min(touched):
            yield start, end


def _is_sharp(bend: Bend) -> bool:
    return abs(bend.after - bend.before) > TURN * max(abs(bend.before), abs(bend.after))
