"""A column's readings without their adjustment, on the scale of the trend."""

import math

import numpy as np

from ecp_polars._kernels.order import group_medians, running_quantile
from ecp_polars.model.adjuster import LEAST_EVIDENCE, PATTERN_ERROR, Adjuster
from ecp_polars.model.adjustment import Adjustment
from ecp_polars.model.contrasts import Years
from ecp_polars.model.patterns import pattern_of
from ecp_polars.model.robust import NEIGHBOURHOOD, ROUNDING, median, quantile, winsorised
from ecp_polars.model.scale import Scale, log_floor
from ecp_polars.model.steps import QUIETEST, Step, plain_steps
from ecp_polars.model.trend import Noise, Trend
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats

VISIBLE = 0.25  # of a chart's height, times the effect floor
CHART_TAIL = 0.02  # of the rows at each end, which do not count toward that height


class Adjusted:
    """The rows that tell of the level, under one adjustment.

    Attributes
    ----------
    rows
        Their places among the readings.
    readings, values, pattern
        The adjusted readings; the same on the trend's `scale`; and what was taken out, likewise.
    frozen
        The rows at which a frozen run starts or ends.
    """

    def __init__(
        self,
        adjuster: Adjuster,
        adjustment: Adjustment,
        frozen: list[tuple[int, int]],
        workers: Workers,
    ) -> None:
        self._adjuster, self._criteria, self._workers = adjuster, adjuster.criteria, workers
        self.adjustment, self.rows = adjustment, np.flatnonzero(adjustment.is_open)
        readings = adjustment.removed(adjuster.values)
        is_frozen = np.zeros(len(readings), np.bool_)
        for start, end in frozen:  # a frozen meter follows no calendar
            readings[start:end], is_frozen[start:end] = adjuster.values[start], True
        self._is_frozen = is_frozen[self.rows]
        self.frozen = sorted(set(self.rows.searchsorted(np.ravel(frozen)).tolist()))
        self.readings, self._weights = readings[self.rows], adjuster.weights[self.rows]
        self._ticks = adjuster.ticks.among(self.rows)
        self.years = Years.of(self._ticks)

        floor = log_floor(self.readings, multiplicative=adjustment.multiplicative)
        self.scale = Scale.of(self.readings, floor)
        self.values, level = self.scale.applied(self.readings), median(self.readings)
        unit = self.scale.unit * (level if self.scale.logs else 1)
        effects = adjustment.effects[self.rows] * (level if adjustment.multiplicative else 1)
        self.pattern = effects / unit
        error = PATTERN_ERROR * float(self.pattern.std())
        self._least_noise = max(adjuster.least_noise / unit, error, ROUNDING)

    def edges(self, steps: list[Step]) -> list[int]:
        """Return the rows of some steps, between the two ends."""
        return [0, *(step.row for step in steps), len(self.rows)]

    def plain_steps(self) -> list[Step]:
        """Find the plain steps, and the ends of frozen runs, which replace any steps near them."""
        steps = plain_steps(
            self.values,
            self._least_noise,
            self._criteria,
            self._workers,
            self.years,
            self._is_frozen,
        )
        ends, room = list[Step](), self._criteria.min_size
        for row in self.frozen:
            if self.edges(ends)[-2] + room <= row <= len(self.rows) - room:
                ends.append(Step(row, math.inf))
        apart = [step for step in steps if all(abs(step.row - end.row) >= room for end in ends)]
        return sorted(self._without_gaps(apart) + ends)

    def _without_gaps(self, steps: list[Step]) -> list[Step]:
        """Leave steps that come with gap after gap to the likelihood, which knows the times."""
        ticks, reach = self._ticks.elapsed, self._criteria.min_size
        at_gaps = [s for s in steps if ticks[s.row + reach - 1] - ticks[s.row - reach] > 4 * reach]
        return [step for step in steps if len(at_gaps) <= 2 or step not in at_gaps]

    def trend(self, steps: list[Step]) -> tuple[Trend, Noise]:
        """Fit the lines and the noise between the steps."""
        edges, ticks, least = self.edges(steps), self._ticks.elapsed, self._least_noise
        trend = Trend(
            self.values, ticks, self._weights, edges, least, self._criteria, self._workers
        )
        return trend, trend.noise(edges)

    def refined(self, trend: Trend, noise: Noise, steps: list[Step]) -> Adjustment:
        """Fit the patterns again, the covariates by generalised least squares, and the year."""
        edges, everywhere = self.edges(steps), np.arange(len(self._adjuster.values))
        level = np.interp(everywhere, self.rows, self.scale.undone(trend.curve(noise, edges)))
        jumps, rows = np.zeros(len(level)), np.array(edges[1:-1], np.int64)
        jumps[self.rows[rows]] = level[self.rows[rows]] - level[self.rows[rows - 1]]
        adjustment = self._adjuster.with_steps(self.adjustment, jumps.cumsum())
        edges = self.edges(self._apart_from_covariates(steps))

        def whiten(values: Floats) -> Floats:
            innovations = np.zeros(len(values))
            innovations[self.rows] = trend.innovations(noise, edges, values[self.rows])
            return innovations

        adjustment = self._adjuster.regressed(adjustment, whiten, level)
        return self._adjuster.with_year(adjustment, level)

    def _apart_from_covariates(self, steps: list[Step]) -> list[Step]:
        """Leave out the steps that come with a covariate's own, whose effect they would hide."""
        for column in self._adjuster.covariates.take(self.rows, axis=1):
            if steps and np.ptp(column):
                own = plain_steps(column, ROUNDING, self._criteria, self._workers)
                steps = [s for s in steps if all(abs(s.row - o.row) > NEIGHBOURHOOD for o in own)]
        return steps

    def least_visible(self, steps: list[Step]) -> Floats:
        """Return at each row the smallest move that would show in a chart without the steps."""
        lengths = np.diff(self.edges(steps))
        segments = np.arange(len(lengths)).repeat(lengths)
        levels = group_medians(self.readings, segments, len(lengths))[segments]
        chart = (self._adjuster.values[self.rows] - levels) * np.sqrt(self._weights.clip(max=1))
        height = quantile(chart, 1 - CHART_TAIL) - quantile(chart, CHART_TAIL)
        worth = self.scale.worth(running_quantile(self.readings, NEIGHBOURHOOD, 1 / 2))
        visible: Floats = self._criteria.effect_floor * VISIBLE * height / worth
        return visible.clip(min=self._least_noise)

    def residuals(
        self, trend: Trend, noise: Noise, edges: list[int], curve: Floats
    ) -> tuple[Floats, Floats]:
        """Return the standardised residuals, and the relative size of the noise at each row."""
        residuals = self.values - curve
        # Whitening would give each of many equal values its own, as a trace of the rows before it.
        if noise.phi > 0 and not trend.has_an_atom:
            residuals = trend.innovations(noise, edges) + self.values - trend.clean
        spread = 1 / np.sqrt(self._weights)
        for cycle in self.adjustment.cycles:  # noise may be louder by day than by night
            sizes = np.abs(winsorised(residuals / spread))
            pattern = pattern_of(sizes / (sizes.mean() or 1) - 1, cycle.among(self.rows))
            if pattern.evidence > LEAST_EVIDENCE:
                spread = spread * np.maximum(1 + pattern.values, QUIETEST)
        return residuals / spread, spread
