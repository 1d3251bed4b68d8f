"""Fitting one column: its readings, their adjustment, the plain steps, and then the faint ones."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from ecp_polars.model.adjusted import Adjusted
from ecp_polars.model.adjuster import Adjuster
from ecp_polars.model.adjustment import Adjustment
from ecp_polars.model.breaks import Break, beyond_slopes, breaks_of, without_minor
from ecp_polars.model.column import ColumnFit
from ecp_polars.model.criteria import Criteria
from ecp_polars.model.faint import MOST_TRIED, FaintSearch
from ecp_polars.model.readings import Readings, frozen_runs, readings_of
from ecp_polars.model.robust import ROUNDING, median, rescaled
from ecp_polars.model.scale import precisions
from ecp_polars.model.steps import Step
from ecp_polars.model.timeline import Timeline
from ecp_polars.model.trend import Noise
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers


def fit_column(
    timeline: Timeline,
    index: int,
    criteria: Criteria,
    workers: Workers,
    at: Sequence[int] | None = None,
) -> ColumnFit | None:
    """Fit a column, unless it is constant or too short.

    With `at`, nothing is searched for, and the trend changes at those points of the timeline.
    """
    present, fewest = np.flatnonzero(~np.isnan(timeline.columns[index])), 2 * criteria.min_size
    observed = timeline.columns[index, present]
    if len(present) < fewest or observed.min() == observed.max():
        return None
    values, exponent = rescaled(observed)
    readings = readings_of(values, timeline.ticks.elapsed[present])
    if criteria.reads_values or len(readings.rows) < fewest:
        readings = Readings(np.arange(len(values)), values)
    points = present[readings.rows]
    adjuster = _adjuster(timeline, points, readings, ROUNDING * median(np.abs(values)), criteria)
    adjustment = adjuster.first()
    if np.count_nonzero(adjustment.is_open) < fewest:
        adjustment = Adjustment.none(len(points))
    frozen = frozen_runs(readings.values, criteria)
    adjusted = Adjusted(adjuster, adjustment, frozen, workers)
    points = points[adjusted.rows]

    steps = adjusted.plain_steps() if at is None else _given_steps(points, at)
    trend, noise = adjusted.trend(steps)
    # With the steps known, the year and the covariates can be fitted without their traces.
    refined = adjusted.refined(trend, noise, steps)
    if refined is not adjustment and np.array_equal(refined.is_open, adjustment.is_open):
        adjusted = Adjusted(adjuster, refined, frozen, workers)
        if at is None and refined.covariates.any():
            steps = adjusted.plain_steps()
        trend, noise = adjusted.trend(steps)

    visible, edges, breaks = adjusted.least_visible(steps), adjusted.edges(steps), list[Break]()
    if at is None:
        sure = list(adjusted.frozen)
        if not trend.is_sparse:
            search = partial(FaintSearch, trend, visible, adjusted.years, criteria)
            steps, faint = _backed(steps, edges, search, noise, criteria), search(edges).run(noise)
            if faint:  # the outliers are clearer once every change is known
                steps, sure = sorted(steps + faint), sure + [step.row for step in faint]
                trend, noise = adjusted.trend(steps)
        if len(needed := beyond_slopes(trend, noise, steps, sure)) < len(steps):
            steps, (trend, noise) = needed, adjusted.trend(needed)
        breaks, edges = breaks_of(adjusted, trend, noise, steps, criteria.min_size)
    curve = trend.curve(noise, edges)
    if criteria.effect_floor:
        breaks = without_minor(breaks, edges, adjusted.scale.undone(curve))
    residuals, spread = adjusted.residuals(trend, noise, edges, curve)
    return ColumnFit(
        index=index,
        present=present,
        exponent=exponent,
        readings=readings,
        adjustment=adjusted.adjustment,
        scale=adjusted.scale,
        points=points,
        ticks=trend.ticks,
        years=adjusted.years,
        observed=readings.values[adjusted.rows],
        adjusted=adjusted.readings,
        values=adjusted.values,
        clean=trend.clean,
        pattern=adjusted.pattern,
        visible=visible,
        curve=curve,
        residuals=residuals,
        spread=spread,
        edges=edges,
        slopes=[trend.line(noise, *ends).slope for ends in pairwise(edges)],
        noise=noise,
        least_noise=math.sqrt(trend.least_variance),
        breaks=_with_reshapings(breaks, adjusted, visible, criteria.min_size),
    )


def _backed(
    steps: list[Step],
    edges: list[int],
    search: Callable[[list[int]], FaintSearch],
    noise: Noise,
    criteria: Criteria,
) -> list[Step]:
    """Let the likelihood speak for the steps that barely pass, or fainter ones would seem surer."""
    excesses = dict(steps)
    for row, excess in sorted(steps, key=lambda step: step.excess)[:MOST_TRIED]:
        if excess < criteria.rarity:
            others = [edge for edge in edges if edge != row]
            excesses[row] = max(excess, search(others).excess(row, noise))
    return list(map(Step._make, excesses.items()))


def _adjuster(
    timeline: Timeline, points: Integers, readings: Readings, least_noise: float, criteria: Criteria
) -> Adjuster:
    weights = np.ones(len(points))
    if timeline.weights is not None:
        weights = precisions(readings.values, timeline.weights[points])
    return Adjuster(
        values=readings.values,
        ticks=timeline.ticks.among(points),
        weights=weights,
        season=timeline.season and timeline.season.among(points),
        covariates=np.ascontiguousarray(timeline.covariates[:, points]),
        holidays=timeline.holidays,
        least_noise=least_noise,
        criteria=criteria,
    )


def _given_steps(points: Integers, at: Sequence[int]) -> list[Step]:
    rows = set(points.searchsorted(at).tolist()) - {0, len(points)}
    return [Step(row, 0) for row in sorted(rows)]


def _with_reshapings(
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
