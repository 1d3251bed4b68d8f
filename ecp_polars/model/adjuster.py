"""Taking the calendar and the covariates out of a column, so that its level and noise are left."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ecp_polars._kernels.order import group_medians, running_mean, running_quantile
from ecp_polars.model.adjustment import CLOSED, Adjustment
from ecp_polars.model.covariates import holiday_columns
from ecp_polars.model.criteria import Criteria
from ecp_polars.model.cycles import Cycle, calendar_cycles, learnt_cycle
from ecp_polars.model.patterns import changing_pattern, level_under, pattern_of, without_extremes
from ecp_polars.model.readings import Readings
from ecp_polars.model.regression import coefficients
from ecp_polars.model.robust import NEAR_ROWS, NEIGHBOURHOOD, differences, median
from ecp_polars.model.scale import precisions
from ecp_polars.model.timeline import Timeline
from ecp_polars.series.arrays import Floats
from ecp_polars.series.ticks import DAY

MOST_CYCLES = 3  # past which no more are sought
LEAST_EVIDENCE = 3  # for a pattern, whose chance is then about one in twenty
LEAST_SHARE = 0.1  # of the variance; a fainter pattern misleads no test
PATTERN_ERROR = 0.02  # of a pattern's standard deviation, which its estimate may be off by
ADDITIVE_LEAD = 1.3  # by which constant effects must fit better than ones that follow the level


class Adjuster:
    """Fits the adjustment of one column's readings."""

    def __init__(self, timeline: Timeline, readings: Readings, criteria: Criteria) -> None:
        points, self.values = readings.present[readings.rows], readings.values
        self.ticks, self.weights = timeline.ticks.among(points), np.ones(len(points))
        if timeline.weights is not None:
            self.weights = precisions(self.values, timeline.weights[points])
        self.covariates, self._holidays = timeline.covariates[:, points], timeline.holidays
        self._rounding, self._criteria = readings.rounding, criteria

        # The caller's season replaces all others. A year of days waits until the steps are known.
        self._season = timeline.season and timeline.season.among(points)
        cycles = [self._season] if self._season else calendar_cycles(self.ticks)
        is_daily = not self._season and (self.ticks.step or math.inf) <= DAY
        self._years = [cycle for cycle in cycles if is_daily and cycle.name == "yearly"]
        self._cycles = [c for c in cycles[: len(cycles) - len(self._years)] if c.is_seen]

    def first(self) -> Adjustment:
        """Fit all but a year of days, against moving means since the changes are not yet known."""
        n = len(self.values)
        amounts = self._fitted(Adjustment.none(n), self._cycles, learn=not self._season)
        if self.values.min() < 0 or not amounts.effects.any() or self._is_additive(amounts):
            return amounts
        # What only seemed a pattern in amounts, as the trace of a large step can, drops out here.
        learnt = [c for c in amounts.cycles if not c.name and c is not self._season]
        shares = self._fitted(Adjustment.none(n, multiplicative=True), self._cycles + learnt)
        is_enough = np.count_nonzero(shares.is_open) >= 2 * self._criteria.min_size
        return shares if is_enough else Adjustment.none(n)

    def refined(
        self, adjustment: Adjustment, level: Floats, whiten: Callable[[Floats], Floats]
    ) -> Adjustment:
        """Fit what needs a `level` with its steps, and what `whiten` leaves of the noise.

        A moving mean blurs a step over one cycle. A robust mean ignores that cycle only if there
        are several others, so patterns with few cycles are fitted again.
        """
        if len(level) < 2 * NEAR_ROWS * max((c.rows for c in adjustment.cycles), default=0):
            adjustment = self._with_cycles(adjustment.without_calendar(), adjustment.cycles, level)
        adjustment = self._regressed(adjustment, whiten, level)
        for year in self._years:
            deviations = adjustment.deviations(adjustment.removed(self.values), level)
            pattern, evidence = pattern_of(deviations, year)
            if evidence > LEAST_EVIDENCE and _share(pattern, deviations) > LEAST_SHARE:
                return adjustment.with_pattern(pattern, year)
        return adjustment

    def _fitted(self, none: Adjustment, cycles: list[Cycle], *, learn: bool = False) -> Adjustment:
        """Fit the patterns, the regression, and the patterns again, which had a part of that."""
        adjustment = self._with_learnt_cycles(self._with_cycles(none, cycles), learn=learn)
        if not (len(self.covariates) or self._holidays):
            return adjustment

        def whiten(values: Floats) -> Floats:
            for cycle in adjustment.cycles:
                medians = group_medians(values, cycle.phases, cycle.phase_count)
                values = values - medians[cycle.phases]
            return values - running_mean(values, 2 * NEIGHBOURHOOD + 1)

        level = running_quantile(adjustment.removed(self.values), NEIGHBOURHOOD, 1 / 2)
        fitted = self._regressed(adjustment, whiten, level)
        fitted = self._with_cycles(fitted.without_calendar(), cycles)
        return self._with_learnt_cycles(fitted, learn=learn)

    def _regressed(
        self, adjustment: Adjustment, whiten: Callable[[Floats], Floats], level: Floats
    ) -> Adjustment:
        """Fit the covariates and holidays to what `whiten` leaves of them, which has no trend."""
        columns = self._design(adjustment)
        if not len(columns):
            return adjustment
        adjustment = replace(adjustment, covariates=np.zeros(len(self.values)))
        plain = adjustment.removed(self.values)
        # In shares of the level, a covariate's effect is that of its column times the level.
        unit = level if adjustment.multiplicative else np.ones(len(level))
        size = np.maximum(np.abs(unit), CLOSED * np.abs(unit).mean())
        whitened = np.array([whiten(column * unit) / size for column in columns])
        solution = coefficients(whitened, whiten(plain) / size, self.weights)
        return replace(adjustment, covariates=np.einsum("i,in->n", solution, columns))

    def _with_learnt_cycles(self, adjustment: Adjustment, *, learn: bool) -> Adjustment:
        """Add the patterns of the periods that the periodogram shows, strongest first."""
        # The slow waves of a year are left to its own pattern.
        longest = self._years[0].period / 6 if self._years else math.inf
        while learn and len(known := adjustment.cycles) < MOST_CYCLES:
            values = adjustment.removed(self.values)
            noise = max(self._rounding, PATTERN_ERROR * float(adjustment.calendar.std()))
            is_noisy = np.abs(differences(values)).max() > noise
            cycle = learnt_cycle(values, self.ticks.elapsed, longest) if is_noisy else None
            # A period next to a known one would only make that swell and fade.
            if cycle is None or any(
                math.isclose(cycle.period, c.period, rel_tol=0.1) for c in known
            ):
                break
            # The period was the best of about n.
            adjustment = self._with_cycle(adjustment, cycle, 0, math.log(len(values)))
            learn = len(adjustment.cycles) > len(known)
        return adjustment

    def _with_cycles(
        self, adjustment: Adjustment, cycles: Iterable[Cycle], trend: Floats | float = 0
    ) -> Adjustment:
        for cycle in cycles:
            adjustment = self._with_cycle(adjustment, cycle, trend)
        return adjustment

    def _with_cycle(
        self, adjustment: Adjustment, cycle: Cycle, trend: Floats | float, penalty: float = 0
    ) -> Adjustment:
        """Add a cycle's pattern, if any. The level under it is a `trend` plus a moving mean."""
        values = adjustment.removed(self.values)
        deviations = adjustment.deviations(values, trend + level_under(values - trend, cycle))
        pattern, evidence = pattern_of(deviations, cycle)
        # Noise alone would give a pattern the share of the rows that one cycle has.
        is_faint = _share(pattern, deviations) < LEAST_SHARE + cycle.rows / len(values)
        if cycle is not self._season and (is_faint or evidence < LEAST_EVIDENCE + penalty):
            return adjustment
        if adjustment.cycles and pattern.std() < PATTERN_ERROR * adjustment.calendar.std():
            return adjustment
        # Without the pattern, neither a gap nor a spike disturbs the level under it.
        plain = Adjustment(adjustment.multiplicative, pattern, 0 * pattern).removed(values)
        deviations = adjustment.deviations(values, trend + level_under(plain - trend, cycle))
        pattern, changes = changing_pattern(deviations, cycle, self._criteria)
        if adjustment.multiplicative:
            # A row is shut if its phase usually is, and it has nothing to show itself.
            usual = group_medians(deviations, cycle.phases, cycle.phase_count)[cycle.phases]
            is_shut = (np.maximum(usual, deviations) < CLOSED - 1) & (pattern < -1 / 2)
            pattern = np.where(is_shut, -1, np.maximum(pattern, CLOSED - 1))
        return adjustment.with_pattern(pattern, cycle, changes)

    def _design(self, adjustment: Adjustment) -> Floats:
        """Return the columns of the regression."""
        columns = list(self.covariates - self.covariates.mean(axis=1, keepdims=True))
        if self._holidays and self.ticks.days is not None:
            indicators = holiday_columns(self._holidays, self.ticks.days)
            # A holiday takes most from the busiest days of the week.
            busy = adjustment.calendar / (adjustment.calendar.std() or 1)
            columns += [*indicators, *(column * busy for column in indicators)]
        return np.array(columns).reshape(len(columns), len(self.values))

    def _is_additive(self, additive: Adjustment) -> bool:
        """Say whether the effects clearly keep their size while the level moves."""
        longest = max(additive.cycles, key=lambda cycle: cycle.period, default=None)
        blocks = longest.numbers if longest else np.arange(len(self.values)) // NEIGHBOURHOOD
        rows = np.bincount(blocks)
        # A short last block joins the one before, since it may hold the only rows at another level.
        if len(rows) > 1 and 2 * rows[-1] <= rows.max():
            blocks = blocks.clip(max=len(rows) - 2)
            rows = np.bincount(blocks)

        def means(values: Floats) -> Floats:
            return np.bincount(blocks, values) / rows

        effects = additive.effects - means(additive.effects)[blocks]
        squares, levels = means(effects * effects), means(additive.removed(self.values))
        is_full = (2 * rows > rows.max()) & (squares > 0)
        if not is_full.any() or levels[is_full].max() <= 0:
            return True
        strengths = means(effects * self.values)[is_full] / squares[is_full]
        levels = levels[is_full].clip(min=CLOSED * levels[is_full].max())
        constant = np.abs(strengths - median(strengths)).sum()
        proportional = np.abs(strengths - levels * median(strengths / levels)).sum()
        return bool(proportional > ADDITIVE_LEAD * constant)


def _share(pattern: Floats, deviations: Floats) -> float:
    return float(pattern.var() / (without_extremes(deviations).var() or 1))
