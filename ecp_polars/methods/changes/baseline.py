"""The season and the slopes beneath a series that a published method has cut into steps.

A description must not take them for its change: a rising series can drop, and its mean still rise.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecp_polars.model.column import MIN_SIZE, ColumnFit, fit_values
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats
from ecp_polars.series.assumptions import may_slope
from ecp_polars.series.preparation import Series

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
    """Read what lies beneath the segments between `edges` from the fit of each variable.

    The season is fitted anew, beside the steps and slopes. That which the search took out was
    fitted without knowing of them, and holds a part of each.
    """
    values, points, fits = series.measured, series.points, {}
    if series.season is not None:
        values, points = values.copy(), points.copy()
        for index in range(len(values)):
            fit = fits[index] = _fit(series, index, workers)
            if fit is not None and fit.has_a_pattern:
                plain = _everywhere(fit, fit.adjusted, series.n)
                if np.isfinite(plain).all():
                    values[index], points[index] = plain, _everywhere(fit, fit.scaled, series.n)
    drifts = {}
    for index in may_slope(points, edges):
        fit = fits[index] if index in fits else _fit(series, index, workers)
        if fit is not None and (drift := _drift(series, fit, values[index], edges)):
            drifts[index] = drift
    return Baseline(values, drifts)


def _fit(series: Series, index: int, workers: Workers) -> ColumnFit | None:
    rows = series.rows(np.arange(series.n))
    return fit_values(series.measured[index], rows, MIN_SIZE, workers, series.season)


def _everywhere(fit: ColumnFit, values: Floats, n: int) -> Floats:
    """Fill in the points that a fit has no row for."""
    return np.interp(np.arange(n), fit.places, values)


@np.errstate(over="ignore", invalid="ignore")  # near the largest float
def _drift(series: Series, fit: ColumnFit, values: Floats, edges: list[int]) -> Drift | None:
    rows = series.rows(np.arange(series.n))
    corners = [0, *fit.places[fit.edges[1:-1]].tolist(), series.n]
    curve = _everywhere(fit, fit.levels, series.n)
    steps, slopes = np.zeros(series.n), np.zeros(series.n)
    for start, end in _trends(fit, corners, edges):
        steps[start + 1 : end] = np.diff(curve[start:end])
        slopes[start + 1 : end] = steps[start + 1 : end] / np.diff(rows[start:end])
        slopes[start] = slopes[start + 1]
        steps[start] = slopes[start] * (rows[start] - rows[max(start - 1, 0)])
    turns = [Bend(at, float(slopes[at - 1]), float(slopes[at])) for at in corners[1:-1]]
    # Lines that were fitted apart seldom meet, and their gap is part of a bend.
    for point in fit.places[[found.row for found in fit.breaks if found.shape == "bend"]]:
        steps[point] = curve[point] - curve[point - 1]
    rise = steps.cumsum()
    is_usable = slopes.any() and math.isfinite(np.ptp(values - rise))
    return Drift(rise, slopes, list(filter(_is_sharp, turns))) if is_usable else None


def _trends(fit: ColumnFit, corners: list[int], edges: list[int]) -> Iterator[tuple[int, int]]:
    """Yield the ends of a fit's sloped pieces, but for those that are themselves a change.

    Such a one, as a gradual release makes it, leads from one flat piece to another, or is shorter
    than the segments about it.
    """
    sloped = [bool(slope) for slope in fit.slopes]
    for index, (start, end) in enumerate(pairwise(corners)):
        is_inner = 0 < index < len(sloped) - 1
        is_a_move = is_inner and not (sloped[index - 1] or sloped[index + 1])
        touched = [last - first for first, last in pairwise(edges) if first < end and start < last]
        if sloped[index] and not is_a_move and end - start >= min(touched):
            yield start, end


def _is_sharp(bend: Bend) -> bool:
    return abs(bend.after - bend.before) > TURN * max(abs(bend.before), abs(bend.after))
