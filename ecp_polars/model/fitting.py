"""Fitting one column: its readings, their adjustment, the plain steps, and then the faint ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ecp_polars._kernels.order import group_medians, running_quantile
from ecp_polars.model.adjusted import Adjusted, adjusted_by
from ecp_polars.model.adjuster import LEAST_EVIDENCE, Adjuster
from ecp_polars.model.adjustment import Adjustment
from ecp_polars.model.breaks import Break, beyond_slopes, breaks_of, with_reshapings, without_minor
from ecp_polars.model.column import ColumnFit
from ecp_polars.model.criteria import Criteria
from ecp_polars.model.cycles import Cycle
from ecp_polars.model.faint import FaintSearch
from ecp_polars.model.patterns import pattern_of
from ecp_polars.model.readings import readings_of
from ecp_polars.model.robust import NEIGHBOURHOOD, RARE, ROUNDING, quantile, winsorised
from ecp_polars.model.steps import QUIETEST, Step, plain_steps
from ecp_polars.model.timeline import Timeline, timeline_of
from ecp_polars.model.trend import Trend
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.clock import Clock
from ecp_polars.series.options import SeriesOptions

VISIBLE = 0.25  # of a chart's height, times the effect floor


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
    readings = readings_of(timeline.columns[index], timeline.ticks.elapsed, criteria)
    if readings is None:
        return None
    adjuster, stages = Adjuster(timeline, readings, criteria), _Stages(criteria, workers)
    column = adjusted_by(adjuster.first(), readings, adjuster)
    if at is None:
        steps = stages.plain_steps(column)
    else:
        rows = set(column.points.searchsorted(at).tolist()) - {0, len(column.rows)}
        steps = [Step(row, 0) for row in sorted(rows)]
    trend = stages.trend(column, steps)

    # With the steps known, the year and the covariates can be fitted without their traces.
    first, refined = column.adjustment, stages.refined(column, adjuster, trend)
    if refined is not first and np.array_equal(refined.is_open, first.is_open):
        column = adjusted_by(refined, readings, adjuster)
        if at is None and refined.covariates.any():
            steps = stages.plain_steps(column)
        trend = stages.trend(column, steps)

    visible = criteria.effect_floor * _least_visible(column, trend.known)
    visible, edges, breaks = visible.clip(min=column.least_noise), trend.known, list[Break]()
    if at is None:
        search = FaintSearch(trend, visible, column.years, criteria)
        sure = list(column.frozen)
        if not trend.is_sparse:
            steps, faint = search.backed(steps), search.run()
            if faint:  # the outliers are clearer once every change is known
                steps, sure = sorted(steps + faint), sure + [step.row for step in faint]
                trend = stages.trend(column, steps)
        needed = beyond_slopes(trend, steps, sure)
        trend = trend if len(needed) == len(steps) else stages.trend(column, needed)
        breaks, edges = breaks_of(column, trend, needed, criteria.min_size)
    curve = trend.curve(edges)
    if criteria.effect_floor:
        breaks = without_minor(breaks, edges, column.scale.undone(curve))
    residuals, spread = _residuals(column, trend, edges, curve)
    return ColumnFit(
        **vars(column),
        index=index,
        edges=edges,
        breaks=with_reshapings(breaks, column, visible, criteria.min_size),
        slopes=[trend.line(*ends).slope for ends in pairwise(edges)],
        noise=trend.noise,
        least_variance=trend.least_variance,
        clean=trend.clean,
        curve=curve,
        residuals=residuals,
        spread=spread,
        visible=visible,
    )


def fit_values(
    values: Floats,
    rows: Integers,
    min_size: int,
    workers: Workers,
    season: Cycle | None = None,
) -> ColumnFit | None:
    """Fit a variable as a published method sees it: its plain values, at the caller's `rows`.

    Such a method cuts a series however faint its changes are, so none is left out.
    """
    timeline = timeline_of(values[None], SeriesOptions(), Clock(times=rows.astype(np.float64)))
    criteria = Criteria(min_size=min_size, effect_floor=0, reads_values=True)
    return fit_column(replace(timeline, season=season), 0, criteria, workers)


@dataclass(frozen=True)
class _Stages:
    """The parts of a fit that are run more than once."""

    criteria: Criteria
    workers: Workers

    def plain_steps(self, column: Adjusted) -> list[Step]:
        """Find the plain steps, and the ends of frozen runs, which replace any steps near them."""
        room, ticks, ends = self.criteria.min_size, column.ticks, list[Step]()
        for row in column.frozen:
            if (ends[-1].row if ends else 0) + room <= row <= len(ticks) - room:
                ends.append(Step(row, math.inf))
        known = column.years, column.is_frozen, column.scale
        steps = plain_steps(column.values, column.least_noise, self.criteria, self.workers, *known)
        steps = [step for step in steps if all(abs(step.row - end.row) >= room for end in ends)]
        return sorted(_without_gaps(steps, ticks, room) + ends)

    def trend(self, column: Adjusted, steps: list[Step]) -> Trend:
        """Fit the lines and the noise between the steps."""
        rows = column.values, column.ticks, column.weights
        edges = [0, *(step.row for step in steps), len(column.rows)]
        return Trend(*rows, edges, column.least_noise, self.criteria, self.workers)

    def refined(self, column: Adjusted, adjuster: Adjuster, trend: Trend) -> Adjustment:
        """Fit the adjustment again about a trend, the covariates by generalised least squares."""
        count, cuts = len(adjuster.values), trend.known[1:-1]
        # A step that comes with a covariate's own would hide its effect.
        for covariate in adjuster.covariates.take(column.rows, axis=1):
            if cuts and np.ptp(covariate):
                for step in plain_steps(covariate, ROUNDING, self.criteria, self.workers):
                    cuts = [cut for cut in cuts if abs(cut - step.row) > NEIGHBOURHOOD]

        def whiten(values: Floats) -> Floats:
            innovations = np.zeros(count)
            innovations[column.rows] = trend.innovations([0, *cuts, trend.n], values[column.rows])
            return innovations

        level = column.scale.undone(trend.curve(trend.known))
        level = np.interp(np.arange(count), column.rows, level)
        return adjuster.refined(column.adjustment, level, whiten)


def _without_gaps(steps: list[Step], ticks: Floats, reach: int) -> list[Step]:
    """Leave steps that come with gap after gap to the likelihood, which knows the times."""
    at_gaps = [s for s in steps if ticks[s.row + reach - 1] - ticks[s.row - reach] > 4 * reach]
    return [step for step in steps if len(at_gaps) <= 2 or step not in at_gaps]


def _least_visible(column: Adjusted, edges: list[int]) -> Floats:
    """Return at each row the smallest move that would show in a chart without the steps."""
    lengths = np.diff(edges)
    segments = np.arange(len(lengths)).repeat(lengths)
    levels = group_medians(column.adjusted, segments, len(lengths))[segments]
    chart = (column.observed - levels) * np.sqrt(column.weights.clip(max=1))
    height = quantile(chart, 1 - RARE) - quantile(chart, RARE)
    worth = column.scale.worth(running_quantile(column.adjusted, NEIGHBOURHOOD, 1 / 2))
    return VISIBLE * height / worth


def _residuals(
    column: Adjusted, trend: Trend, edges: list[int], curve: Floats
) -> tuple[Floats, Floats]:
    """Return the standardised residuals, and the relative size of the noise at each row."""
    residuals, spread = column.values - curve, 1 / np.sqrt(column.weights)
    # Whitening would give each of many equal values its own, as a trace of the rows before it.
    if trend.noise.phi > 0 and not trend.has_an_atom:
        residuals = trend.innovations(edges) + column.values - trend.clean
    for cycle in column.adjustment.cycles:  # noise may be louder by day than by night
        sizes = np.abs(winsorised(residuals / spread))
        pattern = pattern_of(sizes / (sizes.mean() or 1) - 1, cycle.among(column.rows))
        if pattern.evidence > LEAST_EVIDENCE:
            spread = spread * np.maximum(1 + pattern.values, QUIETEST)
    return residuals / spread, spread
