# Seasonal and covariate adjustment of one column, by backfitting.
#
# Each cycle's pattern is estimated from what the other effects leave, and is accepted if it is both
# significant and large. At first the changes are unknown, so a moving mean serves as the level.
# model/fitting.pxi calls again with a level that includes the clear steps.

cdef enum:
    ENOUGH_CYCLES = 3  # with this many patterns, the periodogram is not searched for more

cdef double MIN_PATTERN_EVIDENCE = 3  # a p-value of about 0.05
cdef double MIN_PATTERN_SHARE = 0.1   # of the variance; a weaker pattern does not mislead the tests
cdef double PATTERN_ERROR = 0.02      # the relative error that an estimated pattern may have


cdef struct Adjuster:
    # The inputs of the adjustment. Each array has an entry for each reading.
    Vector values, weights, zeros
    Indices all_rows
    Indices points  # of the timeline
    Ticks ticks
    Matrix covariates, holidays
    Indices holiday_hours  # the rows on a holiday, in data that is finer than a day
    Cycles cycles   # the candidates: the caller's season, or else the calendar's cycles
    Cycle year      # in daily or finer data, it is fitted only once the clear steps are known
    bint has_season, has_year, has_regressors
    double rounding
    Criteria criteria


cdef Adjuster adjuster_of(Timeline* timeline, Readings readings, Criteria criteria) noexcept nogil:
    cdef Adjuster self
    n, points = readings.values.n, taken_indices(readings.present, readings.rows)
    self.values, self.points, self.ticks = readings.values, points, ticks_at(timeline.ticks, points)
    self.rounding, self.criteria, self.zeros = readings.rounding, criteria, filled(n, 0)
    self.all_rows, weights = Indices(timeline.all_points.at, n), taken(timeline.weights, points)
    self.weights = filled(n, 1) if weights.at == NULL else precisions_of(self.values, weights)
    self.covariates = taken_rows(timeline.covariates, points)
    self.holidays = holiday_columns(timeline.holidays, self.ticks)
    self.holiday_hours = hours_on_holidays(timeline.holidays, self.ticks)
    self.has_regressors = self.covariates.d + self.holidays.d > 0

    self.has_season, self.has_year = timeline.season.positions.at != NULL, False
    if self.has_season:
        self.cycles.at[0] = cycle_at(timeline.season, points)
        self.cycles.n = is_estimable(self.cycles.at[0])
        return self
    self.cycles = calendar_cycles(self.ticks)
    last = self.cycles.n - 1
    if last >= 0 and self.cycles.at[last].kind == YEARLY and self.ticks.step <= DAY:
        self.year, self.has_year, self.cycles.n = self.cycles.at[last], True, last
    return self


cdef Adjustment first_adjustment(Adjuster* self) noexcept nogil:
    """Fit every effect except `year`, and choose between additive and multiplicative effects."""
    additive = backfit(self, self.cycles, False, not self.has_season)
    if lowest(self.values) < 0 or is_all_zero(additive.effects):
        return additive
    # An additive pattern can also keep up with growth, by changing again and again.
    cdef bint seems_additive = is_additive(self, &additive)
    if seems_additive and not additive.pattern_changes.n:
        return additive
    # A large step can leave a spurious additive pattern, which drops out in this second fit.
    cycles = self.cycles
    for k in range(additive.cycles.n):
        if additive.cycles.at[k].kind == LEARNT:
            add_cycle(&cycles, additive.cycles.at[k])
    multiplicative = backfit(self, cycles, True, False)
    if seems_additive and multiplicative.pattern_changes.n >= additive.pattern_changes.n:
        return additive
    cdef bint is_enough = open_rows(&multiplicative, self.all_rows).n >= 2 * self.criteria.min_size
    return multiplicative if is_enough else no_adjustment(self.zeros, False)


cdef Indices trend_rows(Adjuster* self, Adjustment* adjustment) noexcept nogil:
    """Return the rows that show the level: those neither closed, nor hours of a holiday.

    A holiday changes the shape of a daily pattern: the rush hour goes, and the night runs late.
    Each does so in its own way, and is seen too seldom for that to be told from a change of level.
    """
    rows = open_rows(adjustment, self.all_rows)
    if not (self.criteria.skips_holidays and self.holiday_hours.n and adjustment.cycles.n):
        return rows
    ordinary = empty_indices(rows.n)
    for i in range(rows.n):
        if not has_row(self.holiday_hours, rows.at[i]):
            append(&ordinary, rows.at[i])
    # If most rows are on holidays, the pattern is theirs. And a fit needs room for two segments.
    cdef bint is_enough = 2 * ordinary.n > rows.n and ordinary.n >= 2 * self.criteria.min_size
    return ordinary if is_enough else rows


cdef Adjustment backfit(
    Adjuster* self, Cycles cycles, bint multiplicative, bint finds_periods
) noexcept nogil:
    """Fit the patterns, then the regression, then the patterns again without its effects."""
    adjustment = no_adjustment(self.zeros, multiplicative)
    for is_second_pass in range(2 if self.has_regressors else 1):
        if is_second_pass:
            regress_about_moving_means(self, &adjustment)
        refit_cycles(self, &adjustment, cycles, self.zeros)
        if finds_periods:
            learn_cycles(self, &adjustment)
    return adjustment


cdef Regression regression_for(Adjuster* self, Adjustment* fit, Vector level) noexcept nogil:
    """Set up the regression whose response is the values without their calendar effects."""
    calendar_only, design = fit[0], design_matrix(self.covariates, self.holidays, fit.calendar)
    set_covariates(&calendar_only, self.zeros)
    response = without_effects(&calendar_only, self.values)
    return regression_on(design, response, level, fit.multiplicative)


cdef void regress_about_moving_means(Adjuster* self, Adjustment* adjustment) noexcept nogil:
    """Fit the regression after removing the phase medians and a moving mean from each variable."""
    mark = memory_mark()
    level = running_median(without_effects(adjustment, self.values), NEIGHBOURHOOD)
    regression = regression_for(self, adjustment, level)
    for j in range(regression.variables.d):
        inner_mark, values = memory_mark(), column_of(regression.variables, j)
        for k in range(adjustment.cycles.n):
            phases, count = phases_of(adjustment.cycles.at[k]), phase_count(adjustment.cycles.at[k])
            values = minus_by_group(values, phases, group_medians(values, phases, count))
        values = minus(values, running_mean(values, 2 * NEIGHBOURHOOD + 1))
        copy_into(column_of(regression.variables, j), values)
        release(inner_mark)
    set_covariates(adjustment, kept(mark, fitted_effects(regression, self.weights)))


cdef void learn_cycles(Adjuster* self, Adjustment* adjustment) noexcept nogil:
    """Add the patterns of the periods that the periodogram shows, strongest first."""
    n, elapsed = self.values.n, self.ticks.elapsed
    while adjustment.cycles.n < ENOUGH_CYCLES:
        period, mark = next_period(self, adjustment), memory_mark()
        if not period:
            return
        times = elapsed if is_nearly_regular(elapsed) else arange(n)
        cycle = new_cycle(LEARNT, period, kept(mark, divided(times, period)), 0)
        # The period was the best of about n, so a Bonferroni correction asks for ln n more.
        if not (is_estimable(cycle) and try_cycle(self, adjustment, cycle, self.zeros, log(n))):
            release(mark)
            return


cdef double next_period(Adjuster* self, Adjustment* adjustment) noexcept nogil:
    """Return the strongest period in the adjusted values, or 0 if there is none."""
    mark, values = memory_mark(), without_effects(adjustment, self.values)
    # Periods over two months are left to the yearly pattern.
    longest = self.year.period / 6 if self.has_year else INFINITY
    period = learnt_period(values, self.ticks.elapsed, longest)
    negligible = max(self.rounding, PATTERN_ERROR * sd_of(adjustment.calendar))
    if period and max_abs(scaled_diffs(values)) <= negligible:
        period = 0
    for k in range(adjustment.cycles.n):
        # A period within 10% of a fitted one would only modulate that pattern's amplitude.
        fitted = adjustment.cycles.at[k].period
        if fabs(period - fitted) <= 0.1 * max(period, fitted):
            period = 0
    return released(mark, period)


cdef void refit_cycles(Adjuster* self, Adjustment* fit, Cycles cycles, Vector trend) noexcept nogil:
    """Discard the calendar effects, and try each of the `cycles` in turn."""
    fit.calendar, fit.effects = self.zeros, fit.covariates
    fit.cycles.n = fit.pattern_changes.n = 0
    for k in range(cycles.n):
        try_cycle(self, fit, cycles.at[k], trend, 0)


cdef bint try_cycle(
    Adjuster* self, Adjustment* adjustment, Cycle cycle, Vector trend, double penalty
) noexcept nogil:
    """Add a cycle's pattern if it qualifies, and say so. `penalty` raises the evidence needed."""
    n, multiplicative, mark = self.values.n, adjustment.multiplicative, memory_mark()
    values = without_effects(adjustment, self.values)
    deviations = level_deviations(values, values, trend, cycle, multiplicative)
    pattern = seasonal_pattern(deviations, cycle)
    # Phase means of pure noise explain a share of about cycle.rows / n of its variance.
    min_share = MIN_PATTERN_SHARE + <double>cycle.rows / n
    cdef bint is_weak = cycle.kind != GIVEN and (
        pattern.evidence < MIN_PATTERN_EVIDENCE + penalty
        or share_explained(pattern.values, deviations) < min_share
    )
    if is_weak or sd_of(pattern.values) < PATTERN_ERROR * sd_of(adjustment.calendar):
        release(mark)
        return False

    # The level is estimated again without the pattern, so that gaps and spikes do not bias it.
    pattern_only = no_adjustment(self.zeros, multiplicative)
    add_pattern(&pattern_only, pattern.values, cycle)
    deseasonalised = without_effects(&pattern_only, values)
    copy_into(deviations, level_deviations(values, deseasonalised, trend, cycle, multiplicative))
    changes, earlier = &adjustment.pattern_changes, adjustment.pattern_changes
    changes.at = <PatternChange*>temporary((earlier.n + cycle.count) * sizeof(PatternChange))
    for k in range(earlier.n):
        changes.at[k] = earlier.at[k]
    fit_changing_pattern(pattern.values, changes, deviations, cycle, self.criteria)
    if multiplicative:
        mark_closed_rows(pattern.values, deviations, cycle)
    size = changes.n * sizeof(PatternChange)
    changes.at = <PatternChange*>memcpy(lasting(size), changes.at, size)
    add_pattern(adjustment, kept(mark, pattern.values), cycle)
    return True


cdef Vector level_deviations(
    Vector values, Vector basis, Vector trend, Cycle cycle, bint multiplicative
) noexcept nogil:
    """Return the deviations from a level that is `trend` plus a moving mean of basis - trend."""
    mark = memory_mark()
    level = plus(trend, moving_level(minus(basis, trend), cycle))
    return kept(mark, deviations_from(level, values, multiplicative))


cdef double share_explained(Vector pattern, Vector deviations) noexcept nogil:
    mark = memory_mark()
    return released(mark, variance_of(pattern) / or_one(variance_of(extremes_clipped(deviations))))


cdef void mark_closed_rows(Vector pattern, Vector deviations, Cycle cycle) noexcept nogil:
    """Set the pattern to -1 where both the row and the median of its phase are nearly zero."""
    cdef bint is_closed
    phases = phases_of(cycle)
    medians = group_medians(deviations, phases, phase_count(cycle))
    for i in range(pattern.n):
        higher = max(medians.at[phases.at[i]], deviations.at[i])
        is_closed = higher < CLOSED - 1 and pattern.at[i] < -0.5
        pattern.at[i] = -1 if is_closed else max(pattern.at[i], CLOSED - 1)


cdef bint try_year(Adjuster* self, Adjustment* adjustment, Vector level) noexcept nogil:
    """Add the yearly pattern if it qualifies, and say so. `level` includes the clear steps."""
    mark, values = memory_mark(), without_effects(adjustment, self.values)
    deviations = deviations_from(level, values, adjustment.multiplicative)
    pattern = seasonal_pattern(deviations, self.year)
    cdef bint is_significant = pattern.evidence > MIN_PATTERN_EVIDENCE
    if is_significant and share_explained(pattern.values, deviations) > MIN_PATTERN_SHARE:
        add_pattern(adjustment, kept(mark, pattern.values), self.year)
        return True
    release(mark)
    return False
