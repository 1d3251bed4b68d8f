"""Taking the calendar and the covariates out of a column, so that its level and noise are left."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ecp_polars._kernels.order import group_medians, running_mean, running_quantile
from ecp_polars.model.adjustment import CLOSED, Adjustment
from ecp_polars.model.covariates import Holidays, holiday_columns
from ecp_polars.model.criteria import Criteria
from ecp_polars.model.cycles import Cycle, calendar_cycles, learnt_cycle
from ecp_polars.model.patterns import (
    FEWEST_ROBUST,
    changing_pattern,
    level_under,
    pattern_of,
    tamed,
)
from ecp_polars.model.regression import coefficients
from ecp_polars.model.robust import NEIGHBOURHOOD, differences, median
from ecp_polars.series.arrays import Floats
from ecp_polars.series.ticks import DAY, Ticks

MOST_CYCLES = 3  # past which no more are sought
LEAST_EVIDENCE = 3  # for a pattern, whose chance is then about one in twenty
LEAST_SHARE = 0.1  # of the variance; a fainter pattern misleads no test
PATTERN_ERROR = 0.02  # of a pattern's standard deviation, which its estimate may be off by
ADDITIVE_LEAD = 1.3  # by which constant effects must fit better than ones that follow the level


@dataclass(frozen=True)
class Adjuster:
    """Fits the adjustment of one column's readings."""

    values: Floats
    ticks: Ticks
    weights: Floats
    season: Cycle | None  # the caller's, which replaces all others
    covariates: Floats  # the columns of a regression, of shape (k, n)
    holidays: Holidays
    least_noise: float
    criteria: Criteria
    staircase: Floats | float = 0.0  # the sum of the steps up to each row, once they are known

    def first(self) -> Adjustment:
        """Fit all but a year of days, against moving means since the changes are not yet known."""
        n = len(self.values)
        given = [c for c in calendar_cycles(self.ticks) if not self._is_long(c)]
        if self.season is not None:
            given = [self.season] if self.season.is_seen else []
        additive = self._with_patterns(Adjustment.none(n), given, learn=self.season is None)
        additive = self._with_regression(additive, given, learn=self.season is None)
        if self.values.min() < 0 or not additive.effects.any() or self._is_additive(additive):
            return additive
        # What only seemed a pattern in amounts, as the trace of a large step can, drops out here.
        cycles = [*given, *(c for c in additive.cycles if not c.name and c is not self.season)]
        shares = self._with_patterns(Adjustment.none(n, multiplicative=True), cycles, learn=False)
        return self._with_regression(shares, cycles, learn=False)

    def with_steps(self, adjustment: Adjustment, staircase: Floats) -> Adjustment:
        """Fit the patterns again, about a level that has its steps.

        A moving mean blurs a step over one cycle. A robust mean ignores that cycle only if there
        are several others. Otherwise a part of the step ends up in the pattern.
        """
        longest = max((cycle.rows for cycle in adjustment.cycles), default=0)
        if not staircase.any() or len(staircase) >= 2 * FEWEST_ROBUST * longest:
            return adjustment
        knowing = replace(self, staircase=staircase)
        return knowing._with_patterns(adjustment.without_calendar(), adjustment.cycles, learn=False)

    def with_year(self, adjustment: Adjustment, level: Floats) -> Adjustment:
        """Add the pattern of a year of days, which only a trend with its steps can lie under."""
        for cycle in filter(self._is_long, calendar_cycles(self.ticks) if not self.season else []):
            deviations = adjustment.deviations(adjustment.removed(self.values), level)
            pattern, evidence = pattern_of(deviations, cycle)
            if evidence > LEAST_EVIDENCE and _share(pattern, deviations) > LEAST_SHARE:
                calendar = adjustment.combined(adjustment.calendar, pattern)
                return replace(adjustment, calendar=calendar, cycles=(*adjustment.cycles, cycle))
        return adjustment

    def regressed(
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

    def _is_long(self, cycle: Cycle) -> bool:
        return cycle.name == "yearly" and (self.ticks.step or math.inf) <= DAY

    def _with_patterns(
        self, adjustment: Adjustment, cycles: Iterable[Cycle], *, learn: bool
    ) -> Adjustment:
        """Add the patterns of those cycles that have one, and perhaps look for other periods."""
        for cycle in cycles:
            adjustment = self._with_cycle(adjustment, cycle, LEAST_EVIDENCE)
        while learn and len(adjustment.cycles) < MOST_CYCLES:
            if (more := self._with_learnt_cycle(adjustment)) is adjustment:
                break
            adjustment = more
        return adjustment

    def _with_learnt_cycle(self, adjustment: Adjustment) -> Adjustment:
        values = adjustment.removed(self.values)
        noise = max(self.least_noise, PATTERN_ERROR * float(adjustment.calendar.std()))
        if np.abs(differences(values)).max() <= noise:
            return adjustment
        # The slow waves of a year are left to its own pattern.
        years = [cycle.period for cycle in calendar_cycles(self.ticks) if self._is_long(cycle)]
        cycle = learnt_cycle(values, self.ticks.elapsed, min(years, default=math.inf) / 6)
        if cycle is None or not cycle.is_seen:
            return adjustment
        # A period next to a known one would only make that swell and fade.
        if any(math.isclose(cycle.period, c.period, rel_tol=0.1) for c in adjustment.cycles):
            return adjustment
        # The period was the best of about n.
        return self._with_cycle(adjustment, cycle, LEAST_EVIDENCE + math.log(len(values)))

    def _with_cycle(
        self, adjustment: Adjustment, cycle: Cycle, least_evidence: float
    ) -> Adjustment:
        values = adjustment.removed(self.values)
        deviations = adjustment.deviations(values, self._level_under(values, cycle))
        pattern, evidence = pattern_of(deviations, cycle)
        is_given = cycle is self.season
        least_share = LEAST_SHARE + cycle.rows / len(values)  # it explains the second part of noise
        if not is_given and (
            evidence < least_evidence or _share(pattern, deviations) < least_share
        ):
            return adjustment
        if adjustment.cycles and pattern.std() < PATTERN_ERROR * adjustment.calendar.std():
            return adjustment
        # Without the pattern, neither a gap nor a spike disturbs the level under it.
        first = replace(
            Adjustment.none(len(values), multiplicative=adjustment.multiplicative), calendar=pattern
        )
        plain = first.removed(values)
        level = self._level_under(plain, cycle)
        deviations = adjustment.deviations(values, level)
        pattern, changes = changing_pattern(deviations, cycle, self.criteria)
        if adjustment.multiplicative:
            # A row is shut if its phase usually is, and it has nothing to show itself.
            usual = group_medians(deviations, cycle.phases, cycle.phase_count)[cycle.phases]
            is_shut = (np.maximum(usual, deviations) < CLOSED - 1) & (pattern < -1 / 2)
            pattern = np.where(is_shut, -1, np.maximum(pattern, CLOSED - 1))
        return replace(
            adjustment,
            calendar=adjustment.combined(adjustment.calendar, pattern),
            cycles=(*adjustment.cycles, cycle),
            reshapings=(*adjustment.reshapings, *((change, cycle) for change in changes)),
        )

    def _level_under(self, values: Floats, cycle: Cycle) -> Floats:
        return level_under(values - self.staircase, cycle) + self.staircase

    def _with_regression(
        self, adjustment: Adjustment, cycles: list[Cycle], *, learn: bool
    ) -> Adjustment:
        """Fit the regression, and then the patterns again, which had taken a part of its effect."""
        if not (len(self.covariates) or self.holidays):
            return adjustment

        def whiten(values: Floats) -> Floats:
            for cycle in adjustment.cycles:
                medians = group_medians(values, cycle.phases, cycle.phase_count)
                values = values - medians[cycle.phases]
            return values - running_mean(values, 2 * NEIGHBOURHOOD + 1)

        level = running_quantile(adjustment.removed(self.values), NEIGHBOURHOOD, 1 / 2)
        fitted = self.regressed(adjustment, whiten, level)
        return self._with_patterns(fitted.without_calendar(), cycles, learn=learn)

    def _design(self, adjustment: Adjustment) -> Floats:
        """Return the columns of the regression."""
        columns = list(self.covariates - self.covariates.mean(axis=1, keepdims=True))
        if self.holidays and self.ticks.days is not None:
            indicators = holiday_columns(self.holidays, self.ticks.days)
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
    return float(pattern.var() / (tamed(deviations).var() or 1))
