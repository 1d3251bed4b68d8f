"""Fitting one column: its readings, their adjustment, the plain steps, and then the rest."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ecp_polars._kernels.order import group_medians, running_quantile
from ecp_polars.model.adjustment import LEAST_EVIDENCE, PATTERN_ERROR, Adjuster, Adjustment
from ecp_polars.model.breaks import Break, breaks_of
from ecp_polars.model.column import ColumnFit, Scale
from ecp_polars.model.contrasts import Years
from ecp_polars.model.criteria import Criteria
from ecp_polars.model.faint import FaintSearch
from ecp_polars.model.patterns import pattern_of
from ecp_polars.model.readings import frozen_runs, readings_of
from ecp_polars.model.robust import (
    FARTHEST,
    NEIGHBOURHOOD,
    ROUNDING,
    differences,
    median,
    quantile,
    rescaled,
    winsorised,
)
from ecp_polars.model.steps import PROPOSAL_PENALTY, QUIETEST, Step, plain_steps
from ecp_polars.model.timeline import Timeline
from ecp_polars.model.trend import Noise, Trend
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats

VISIBLE = 0.25  # of a chart's height, times the effect floor
CHART_TAIL = 0.02  # of the rows at each end, which do not count toward that height
LOG_PENALTY = 10  # in twice the log-likelihood, since the caller's own scale is the plainer
LOG_FLOOR = 0.1  # of the lowest decile, so that a zero has a logarithm, and a very low one
LOUDEST_IN_LOGS = 0.4  # of the level; louder noise is skewed, and logs would play down a surge


def fit_column(
    timeline: Timeline,
    index: int,
    criteria: Criteria,
    workers: Workers,
    at: Sequence[int] | None = None,
) -> ColumnFit | None:
    """Fit a column, unless it is constant or too short. `at` gives the points of its changes."""
    present = np.flatnonzero(~np.isnan(timeline.columns[index]))
    observed = timeline.columns[index, present]
    if len(present) < 2 * criteria.min_size or observed.min() == observed.max():
        return None
    values, exponent = rescaled(observed)
    readings = readings_of(values, timeline.ticks.elapsed[present])
    if criteria.reads_values or len(readings.rows) < 2 * criteria.min_size:
        readings = readings._replace(rows=np.arange(len(values)), values=values, kind="values")
    points = present[readings.rows]
    weights = np.ones(len(points))
    if timeline.weights is not None:
        weights = _precisions(readings.values, timeline.weights[points])
    adjuster = Adjuster(
        readings.values,
        timeline.ticks.among(points),
        weights,
        timeline.season and timeline.season.among(points),
        np.ascontiguousarray(timeline.covariates[:, points]),
        timeline.holidays,
        ROUNDING * median(np.abs(values)),
        criteria,
    )
    frozen = frozen_runs(readings.values, criteria) if at is None else []
    adjustment = adjuster.first()
    if np.count_nonzero(adjustment.is_open) < 2 * criteria.min_size:
        adjustment = Adjustment.none(len(points))
    stage = _Stage(adjuster, adjustment, frozen, workers)
    if at is None:
        steps = stage.plain_steps()
    else:
        rows = set(points[stage.rows].searchsorted(at).tolist()) - {0, len(stage.rows)}
        steps = [Step(row, 0) for row in sorted(rows)]
    trend, noise = stage.trend(steps)

    # With the steps known, the year and the covariates can be fitted without their traces.
    refined = stage.refined(trend, noise, steps)
    if refined is not adjustment and np.array_equal(refined.is_open, adjustment.is_open):
        stage = _Stage(adjuster, refined, frozen, workers)
        if at is None and refined.covariates.any():
            steps = stage.plain_steps()
        trend, noise = stage.trend(steps)
    visible = stage.least_visible(steps)
    if at is None:
        search = FaintSearch(trend, _edges(steps, trend.n), visible, stage.years, criteria)
        faint, noise = ([], noise) if trend.is_sparse else search.run(noise)
        breaks, edges = breaks_of(trend, noise, sorted(steps + faint), criteria.min_size)
        breaks = stage.with_other_breaks(stage.without_minor(breaks, trend.curve(noise, edges), edges))
    else:
        breaks, edges = [], _edges(steps, trend.n)

    curve = trend.curve(noise, edges)
    residuals, spread = stage.residuals(trend, noise, edges, curve)
    return ColumnFit(
        index=index,
        present=present,
        exponent=exponent,
        readings=readings,
        adjustment=stage.adjustment,
        scale=stage.scale,
        points=points[stage.rows],
        ticks=trend.ticks,
        years=stage.years,
        adjusted=stage.adjusted,
        values=stage.values,
        clean=trend.clean,
        pattern=stage.pattern,
        visible=visible,
        curve=curve,
        residuals=residuals,
        spread=spread,
        edges=edges,
        slopes=[trend.line(noise, *ends).slope for ends in pairwise(edges)],
        noise=noise,
        least_noise=math.sqrt(trend.least_variance),
        breaks=breaks,
    )


def _edges(steps: list[Step], n: int) -> list[int]:
    return [0, *(step.row for step in steps), n]


def _precisions(values: Floats, weights: Floats) -> Floats:
    """Fit a row's variance as a + b / weight, since real rates vary by more than their trials say."""
    inverses = 1 / np.maximum(weights, weights.max() / FARTHEST)
    inverses /= median(inverses)
    pairs, steps = (inverses[1:] + inverses[:-1]) / 2, differences(values)
    squares = winsorised(steps / np.sqrt(pairs)) ** 2 * pairs
    is_heavy = pairs <= median(pairs)
    shared = 0.0
    if not is_heavy.all():
        heavy, light = ((pairs[side].mean(), squares[side].mean()) for side in (is_heavy, ~is_heavy))
        slope = (light[1] - heavy[1]) / (light[0] - heavy[0])
        if slope <= 0:
            return np.ones(len(values))
        shared = max(heavy[1] / slope - heavy[0], 0)
    precisions: Floats = 1 / (shared + inverses)
    return precisions / precisions.mean()


def _log_floor(values: Floats, *, expected: bool) -> float | None:
    """Return the floor of the logarithms, if the noise is clearly in proportion to the level."""
    floor = LOG_FLOOR * quantile(values, 0.1)
    if values.min() < 0 or floor <= 0:
        return None
    levels = np.maximum(running_quantile(values, NEIGHBOURHOOD // 2, 1 / 2), floor)[1:]
    steps = np.diff(values)
    plain, relative = np.abs(winsorised(steps)), np.abs(winsorised(steps / levels))
    if not plain.any() or median(relative) > LOUDEST_IN_LOGS:
        return None
    # Twice the log of a ratio of Laplace likelihoods, which spikes sway less than normal ones.
    gain = 2 * (len(steps) * math.log(plain.sum() / relative.sum()) - np.log(levels).sum())
    return floor if gain > (-LP * len(steps) if expected else LOG_PENALTY) else None


class _Stage:
    """The readings under one adjustment, on the scale of the trend."""

    def __init__(
        self,
        adjuster: Adjuster,
        adjustment: Adjustment,
        frozen: list[tuple[int, int]],
        workers: Workers,
    ) -> None:
        self._adjuster, self._criteria, self._workers = adjuster, adjuster.criteria, workers
        self.adjustment, self.rows = adjustment, np.flatnonzero(adjustment.is_open)
        readings, adjusted = adjuster.values, adjustment.removed(adjuster.values)
        for start, end in frozen:  # a frozen meter follows no calendar
            adjusted[start:end] = readings[start]
        self._frozen = sorted(set(self.rows.searchsorted(np.ravel(frozen)).tolist()))
        self.adjusted, self._weights = adjusted[self.rows], adjuster.weights[self.rows]
        self._ticks = adjuster.ticks.among(self.rows)
        self.years = Years.of(self._ticks)

        self.scale = Scale.of(self.adjusted, _log_floor(self.adjusted, expected=adjustment.multiplicative))
        self.values = self.scale.applied(self.adjusted).clip(-FARTHEST, FARTHEST)
        unit = self.scale.unit * (median(self.adjusted) if self.scale.logs else 1)
        level = median(self.adjusted) if adjustment.multiplicative else 1
        self.pattern = adjustment.effects[self.rows] * level / unit
        error = PATTERN_ERROR * float(self.pattern.std())
        if PHW:
            baseline = running_quantile(self.values, NEIGHBOURHOOD, 1 / 2)
            for cycle in adjustment.cycles:  # noise may be louder by day than by night
                sizes = np.abs(winsorised((self.values - baseline) * np.sqrt(self._weights)))
                pattern = pattern_of(sizes / (sizes.mean() or 1) - 1, cycle.among(self.rows))
                if pattern.evidence > LEAST_EVIDENCE and cycle.name != "yearly":
                    self._weights = self._weights / np.maximum(1 + pattern.values, 1 / 2) ** 2
        self._least_noise = max(adjuster.least_noise / unit, error, ROUNDING)

    def plain_steps(self) -> list[Step]:
        """Find the plain steps, and the ends of frozen runs, which replace any steps near them."""
        n, criteria = len(self.values), self._criteria
        steps = plain_steps(self.values, self._least_noise, self.years, criteria, self._workers)
        frozen: list[Step] = []
        for row in self._frozen:
            if (frozen[-1].row if frozen else 0) + criteria.min_size <= row <= n - criteria.min_size:
                frozen.append(Step(row, math.inf))
        apart = [s for s in steps if all(abs(s.row - f.row) >= criteria.min_size for f in frozen)]
        return sorted(self._without_gaps_in_slopes(apart) + frozen)

    def _without_gaps_in_slopes(self, steps: list[Step]) -> list[Step]:
        """Drop the steps that a slope makes while rows are absent, which contrasts cannot tell."""
        ticks, reach = self._ticks.elapsed, self._criteria.min_size
        edges = _edges(steps, len(ticks))
        doubtful = [s for s in steps if ticks[s.row + reach - 1] - ticks[s.row - reach] > 4 * reach]
        if len(doubtful) > 2:
            return [step for step in steps if step not in doubtful]
        if doubtful:
            trend, noise = self.trend(steps)
        for step in doubtful:
            start, end = edges[edges.index(step.row) - 1], edges[edges.index(step.row) + 1]
            parts = trend.line(noise, start, step.row).cost + trend.line(noise, step.row, end).cost
            whole = trend.line(noise, start, end)
            if whole.slope and whole.cost - parts < PROPOSAL_PENALTY:
                edges.remove(step.row)
        return [step for step in steps if step.row in edges]

    def trend(self, steps: list[Step]) -> tuple[Trend, Noise]:
        """Fit the lines and the noise between the steps."""
        edges = _edges(steps, len(self.values))
        trend = Trend(
            self.values,
            self._ticks.elapsed,
            self._weights,
            edges,
            self._least_noise,
            self._criteria,
            self._workers,
        )
        return trend, trend.noise(edges)

    def refined(self, trend: Trend, noise: Noise, steps: list[Step]) -> Adjustment:
        """Fit the covariates by generalised least squares, and then the year."""
        edges, everywhere = _edges(steps, trend.n), np.arange(len(self._adjuster.values))
        level = np.interp(everywhere, self.rows, self.scale.undone(trend.curve(noise, edges)))

        def whiten(values: Floats) -> Floats:
            innovations = np.zeros(len(values))
            innovations[self.rows] = trend.innovations(noise, edges, values[self.rows])
            return innovations

        adjustment = self._adjuster.regressed(self.adjustment, whiten, level) if GLS else self.adjustment
        return self._adjuster.with_year(adjustment, level)

    def least_visible(self, steps: list[Step]) -> Floats:
        """Return at each row the smallest move that would show in a chart without the steps."""
        readings, lengths = self._adjuster.values[self.rows], np.diff(_edges(steps, len(self.rows)))
        segments = np.arange(len(lengths)).repeat(lengths)
        chart = readings - group_medians(self.adjusted, segments, len(lengths))[segments]
        if self._adjuster.weights.min() < 1:
            chart *= np.sqrt(self._adjuster.weights[self.rows].clip(max=1))
        height = quantile(chart, 1 - CHART_TAIL) - quantile(chart, CHART_TAIL)
        worth = np.full(len(chart), self.scale.unit)
        if self.scale.logs:
            worth *= self.scale.undone(running_quantile(self.values, NEIGHBOURHOOD, 1 / 2))
        return np.maximum(self._criteria.effect_floor * VISIBLE * height / worth, self._least_noise)

    def without_minor(self, breaks: list[Break], curve: Floats, edges: list[int]) -> list[Break]:
        """Leave out the breaks that are small beside the largest, if they are many."""
        if not (self._criteria.effect_floor and len(breaks) > MOST_MINOR):
            return breaks
        levels, sizes = self.scale.undone(curve), []
        for found in breaks:
            first, last = found.row - 1, found.row
            if found.shape == "ramp":
                first, last = found.low - 1, found.high
            size = abs(levels[last] - levels[first])
            if found.shape == "bend":
                index = edges.index(found.row)
                reach = min(found.row - edges[index - 1], edges[index + 1] - found.row) - 1
                size = abs(levels[last + reach] - 2 * levels[last] + levels[last - reach])
            if found.shape == "step":
                size = abs(median(self.adjusted[last : last + 3]) - median(self.adjusted[max(last - 3, 0) : last])) if RAWJ else size
            sizes.append(size)
        is_minor = np.array(sizes) < MINOR * max(sizes)
        if np.count_nonzero(is_minor) <= MOST_MINOR:
            return breaks
        return [found for found, minor in zip(breaks, is_minor, strict=True) if not minor]

    def with_other_breaks(self, breaks: list[Break]) -> list[Break]:
        """Name the ends of frozen runs, and add each change of pattern that has no step near."""
        breaks = [
            Break(b.row, "frozen", b.excess, b.row, b.row) if b.row in self._frozen else b
            for b in breaks
        ]
        n, min_size = len(self.values), self._criteria.min_size
        for step, cycle in self.adjustment.reshapings:
            row, reach = int(self.rows.searchsorted(step.row)), max(cycle.rows, min_size)
            is_inside = min_size <= row <= n - min_size
            if is_inside and all(not b.low - 2 * reach < row < b.high + 2 * reach for b in breaks):
                ends = max(row - reach // 2, 1), min(row + reach // 2, n - 1)
                breaks.append(Break(row, "pattern", step.excess, *ends))
        return sorted(breaks)

    def residuals(
        self, trend: Trend, noise: Noise, edges: list[int], curve: Floats
    ) -> tuple[Floats, Floats]:
        """Return the standardised residuals, and the relative size of the noise at each row."""
        residuals = self.values - curve
        # Whitening would give each of many equal values its own, as a trace of the rows before it.
        if noise.phi > 0 and not trend.has_an_atom:
            residuals = trend.innovations(noise, edges) + self.values - trend.clean
        spread = 1 / np.sqrt(self._weights)
        for cycle in self.adjustment.cycles if not PHW else []:  # noise may be louder by day than by night
            sizes = np.abs(winsorised(residuals / spread))
            pattern = pattern_of(sizes / (sizes.mean() or 1) - 1, cycle.among(self.rows))
            if pattern.evidence > LEAST_EVIDENCE:
                spread = spread * np.maximum(1 + pattern.values, QUIETEST)
        return residuals / spread, spread
GLS = 1
LP = 0.1
AGAIN = 1
PHW = 0
RAWJ = 0
MINOR, MOST_MINOR = 0.1, 3
