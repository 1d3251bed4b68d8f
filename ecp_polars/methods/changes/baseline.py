"""The season and the trend of a series that a published method has divided into segments.

A description must not mistake them for the change. For example, a rising series can drop at a
change point although its mean is higher afterwards.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecp_polars.model.column import MIN_SIZE, ColumnFit, fit_values
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats
from ecp_polars.series.assumptions import trending_variables
from ecp_polars.series.preparation import Series

MIN_BEND = 0.5  # two slopes make a bend if they differ by this share of the steeper one


class Bend(NamedTuple):
    """A point at which the slope changes. Slopes are per row of the user's series."""

    point: int
    before: float
    after: float


class Trend(NamedTuple):
    """A variable's trend without its steps, in the user's units. Arrays have shape (n,)."""

    rise: Floats  # the cumulative trend since the first point
    slopes: Floats  # at each point
    bends: list[Bend]


class Baseline(NamedTuple):
    """The parts of a series that are not changes."""

    values: Floats  # (d, n), in the user's units, with the user's season removed
    trends: dict[int, Trend]  # by variable, for those that have a trend


def estimate_baseline(series: Series, edges: list[int], workers: Workers) -> Baseline:
    """Estimate the season and the trend of each variable, given the `edges` of the segments.

    The season is fitted again, jointly with the steps and slopes. The season that was removed
    before the search was fitted without them, and so absorbed a part of each.
    """
    values, points, fits = series.measured, series.points, {}
    if series.season is not None:
        values, points = values.copy(), points.copy()
        for index in range(len(values)):
            fit = fits[index] = _fit(series, index, workers)
            if fit is not None and fit.has_a_pattern:
                deseasonalised = _at_all_points(fit, fit.adjusted, series.n)
                if np.isfinite(deseasonalised).all():
                    values[index] = deseasonalised
                    points[index] = _at_all_points(fit, fit.scaled, series.n)
    trends = {}
    for index in trending_variables(points, edges):
        fit = fits[index] if index in fits else _fit(series, index, workers)
        if fit is not None and (trend := _trend(series, fit, values[index], edges)):
            trends[index] = trend
    return Baseline(values, trends)


def _fit(series: Series, index: int, workers: Workers) -> ColumnFit | None:
    return fit_values(series.measured[index], series.point_rows(), MIN_SIZE, workers, series.season)


def _at_all_points(fit: ColumnFit, values: Floats, n: int) -> Floats:
    """Interpolate values at the fit's rows to all `n` points."""
    return np.interp(np.arange(n), fit.places, values)


@np.errstate(over="ignore", invalid="ignore")  # values may be near the largest float
def _trend(series: Series, fit: ColumnFit, values: Floats, edges: list[int]) -> Trend | None:
    rows = series.point_rows()
    knots = [0, *fit.places[fit.edges[1:-1]].tolist(), series.n]
    curve = _at_all_points(fit, fit.levels, series.n)
    increments, slopes = np.zeros(series.n), np.zeros(series.n)
    for start, end in _sloped_pieces(fit, knots, edges):
        increments[start + 1 : end] = np.diff(curve[start:end])
        slopes[start + 1 : end] = increments[start + 1 : end] / np.diff(rows[start:end])
        slopes[start] = slopes[start + 1]
        increments[start] = slopes[start] * (rows[start] - rows[max(start - 1, 0)])
    bends = [Bend(at, float(slopes[at - 1]), float(slopes[at])) for at in knots[1:-1]]
    # Separately fitted lines seldom meet. At a bend, their gap is counted as part of the trend.
    for point in fit.places[[found.row for found in fit.breaks if found.shape == "bend"]]:
        increments[point] = curve[point] - curve[point - 1]
    rise = increments.cumsum()
    is_usable = slopes.any() and math.isfinite(np.ptp(values - rise))
    return Trend(rise, slopes, list(filter(_is_sharp, bends))) if is_usable else None


def _sloped_pieces(fit: ColumnFit, knots: list[int], edges: list[int]) -> Iterator[tuple[int, int]]:
    """Yield the start and end of each sloped piece of a fit, unless the piece is itself a change.

    A piece is a change, such as a gradual rollout, if it connects two flat pieces, or if it is
    shorter than every segment that it overlaps.
    """
    sloped = [bool(slope) for slope in fit.slopes]
    for index, (start, end) in enumerate(pairwise(knots)):
        is_inner = 0 < index < len(sloped) - 1
        is_ramp = is_inner and not (sloped[index - 1] or sloped[index + 1])
        overlapped = (high - low for low, high in pairwise(edges) if low < end and start < high)
        if sloped[index] and not is_ramp and end - start >= min(overlapped):
            yield start, end


def _is_sharp(bend: Bend) -> bool:
    return abs(bend.after - bend.before) > MIN_BEND * max(abs(bend.before), abs(bend.after))
