# Taking the calendar and the covariates out of a column, so that its level and noise are left.

cdef enum:
    ENOUGH_CYCLES = 3  # past which no more are sought

cdef double PATTERN_EVIDENCE = 3  # the least; its chance is then about one in twenty
cdef double PATTERN_SHARE = 0.1   # of the variance; a fainter pattern misleads no test
cdef double PATTERN_ERROR = 0.02  # of a pattern's standard deviation, which its estimate may be off


cdef struct Adjuster:
    # All that is known at one column's readings.
    Vector values, weights, zeros
    Indices every, points
    Ticks ticks
    Matrix covariates, holidays
    Cycles cycles    # the caller's season, or else the calendar's
    Cycle year       # of days, which waits until the steps are known; it may have no turns
    bint has_season
    double rounding
    Criteria criteria


cdef Adjuster adjuster_of(Timeline* timeline, Readings readings, Criteria criteria) noexcept nogil:
    cdef Adjuster self
    n, points = readings.values.n, picked(readings.present, readings.rows)
    self.values, self.points, self.every = readings.values, points, Indices(timeline.every.at, n)
    self.rounding, self.criteria, self.zeros = readings.rounding, criteria, filled(n, 0)
    self.ticks = ticks_among(timeline.ticks, points)
    weights = taken(timeline.weights, points)
    self.weights = filled(n, 1) if weights.at == NULL else precisions_of(self.values, weights)
    self.covariates, self.holidays = taken_rows(timeline.covariates, points), new_matrix(0, n)
    if timeline.holidays.days.n and self.ticks.step:
        self.holidays = holiday_columns(timeline.holidays, self.ticks.days)

    self.has_season, self.year.turns = timeline.season.turns.at != NULL, NO_VECTOR
    if self.has_season:
        self.cycles.at[0] = cycle_among(timeline.season, points)
        self.cycles.n = is_seen(self.cycles.at[0])
        return self
    self.cycles = calendar_cycles(self.ticks)
    last = self.cycles.n - 1
    if last >= 0 and self.cycles.at[last].kind == YEARLY and self.ticks.step <= DAY:
        self.cycles.n -= 1
        self.year = self.cycles.at[self.cycles.n]
    return self


cdef Adjustment first_adjustment(Adjuster* self) noexcept nogil:
    """Fit all but a year of days, against moving means since the changes are not yet known."""
    amounts = adjustment_with(self, self.cycles, False, not self.has_season)
    if lowest(self.values) < 0 or is_all_zero(amounts.effects) or is_additive(self, &amounts):
        return amounts
    # What only seemed a pattern in amounts, as the trace of a large step can, drops out here.
    cycles = self.cycles
    for k in range(amounts.cycles.n):
        if amounts.cycles.at[k].kind == LEARNT:
            add_cycle(&cycles, amounts.cycles.at[k])
    shares = adjustment_with(self, cycles, True, False)
    cdef bint is_enough = open_rows(&shares, self.every).n >= 2 * self.criteria.min_size
    return shares if is_enough else no_adjustment(self.zeros, False)


cdef inline bint has_regressors(Adjuster* self) noexcept nogil:
    return self.covariates.d + self.holidays.d > 0


cdef Adjustment adjustment_with(
    Adjuster* self, Cycles cycles, bint multiplicative, bint learns
) noexcept nogil:
    """Fit the patterns, the regression, and the patterns again, which had a part of that."""
    adjustment = no_adjustment(self.zeros, multiplicative)
    for is_again in range(2 if has_regressors(self) else 1):
        if is_again:
            regress_on_moving_means(self, &adjustment)
        refit_cycles(self, &adjustment, cycles, self.zeros)
        if learns:
            learn_cycles(self, &adjustment)
    return adjustment


cdef Regression regression_for(Adjuster* self, Adjustment* fit, Vector level) noexcept nogil:
    """Set up that of the values without their calendar."""
    plain, design = fit[0], design_of(self.covariates, self.holidays, fit.calendar)
    set_covariates(&plain, self.zeros)
    return regression_on(design, without_effects(&plain, self.values), level, fit.multiplicative)


cdef void regress_on_moving_means(Adjuster* self, Adjustment* adjustment) noexcept nogil:
    mark = memory_mark()
    level = running_median(without_effects(adjustment, self.values), NEIGHBOURHOOD)
    regression = regression_for(self, adjustment, level)
    for j in range(regression.variables.d):
        each, values = memory_mark(), column_of(regression.variables, j)
        for k in range(adjustment.cycles.n):
            cycle = adjustment.cycles.at[k]
            phases = phases_of(cycle)
            medians = group_medians(values, phases, phase_count(cycle))
            values = less_by_group(values, phases, medians)
        values = minus(values, running_mean(values, 2 * NEIGHBOURHOOD + 1))
        copy_into(column_of(regression.variables, j), values)
        release(each)
    set_covariates(adjustment, kept(mark, fitted_effects(regression, self.weights)))


cdef void learn_cycles(Adjuster* self, Adjustment* adjustment) noexcept nogil:
    """Add the patterns of the periods that the periodogram shows, strongest first."""
    while adjustment.cycles.n < ENOUGH_CYCLES:
        period, mark = next_period(self, adjustment), memory_mark()
        if not period:
            return
        ticks = self.ticks.elapsed if fill_a_grid(self.ticks.elapsed) else counted(self.values.n)
        cycle = new_cycle(LEARNT, period, kept(mark, divided(ticks, period)), 0)
        # The period was the best of about n.
        if not (is_seen(cycle) and try_cycle(self, adjustment, cycle, self.zeros, log(ticks.n))):
            release(mark)
            return


cdef double next_period(Adjuster* self, Adjustment* adjustment) noexcept nogil:
    """Return the strongest of those that the adjustment leaves, or 0."""
    mark, values = memory_mark(), without_effects(adjustment, self.values)
    # The slow waves of a year are left to its own pattern.
    longest = self.year.period / 6 if self.year.turns.at != NULL else INFINITY
    period = learnt_period(values, self.ticks.elapsed, longest)
    noise = max(self.rounding, PATTERN_ERROR * sd_of(adjustment.calendar))
    if period and largest_size(differences(values)) <= noise:
        period = 0
    for k in range(adjustment.cycles.n):
        # A period next to a known one would only make that swell and fade.
        known = adjustment.cycles.at[k].period
        if fabs(period - known) <= 0.1 * max(period, known):
            period = 0
    return released(mark, period)


cdef void refit_cycles(
    Adjuster* self, Adjustment* adjustment, Cycles cycles, Vector trend
) noexcept nogil:
    drop_calendar(adjustment, self.zeros)
    for k in range(cycles.n):
        try_cycle(self, adjustment, cycles.at[k], trend, 0)


cdef bint try_cycle(
    Adjuster* self, Adjustment* adjustment, Cycle cycle, Vector trend, double penalty
) noexcept nogil:
    """Add a cycle's pattern, if any. The level under it is a `trend` plus a moving mean."""
    n, shares, mark = self.values.n, adjustment.multiplicative, memory_mark()
    values = without_effects(adjustment, self.values)
    deviations = deviations_in_cycle(values, values, trend, cycle, shares)
    rough = pattern_of(deviations, cycle)
    # Noise alone would give a pattern the share of the rows that one cycle has.
    least_share = PATTERN_SHARE + <double>cycle.rows / n
    cdef bint is_doubtful = cycle.kind != GIVEN and (
        rough.evidence < PATTERN_EVIDENCE + penalty
        or share_explained(rough.values, deviations) < least_share
    )
    if is_doubtful or sd_of(rough.values) < PATTERN_ERROR * sd_of(adjustment.calendar):
        release(mark)
        return False

    # Without the pattern, neither a gap nor a spike disturbs the level under it.
    alone = no_adjustment(self.zeros, shares)
    add_pattern(&alone, rough.values, cycle)
    copy_into(deviations, deviations_in_cycle(
        values, without_effects(&alone, values), trend, cycle, shares
    ))
    found, known = adjustment.reshapings, adjustment.reshapings
    found.at = <Reshaping*>temporary((known.n + cycle.count) * sizeof(Reshaping))
    for k in range(known.n):
        found.at[k] = known.at[k]
    fit_changing_pattern(rough.values, &found, deviations, cycle, self.criteria)
    if shares:
        mark_shut_rows(rough.values, deviations, cycle)
    size = found.n * sizeof(Reshaping)
    adjustment.reshapings = Reshapings(<Reshaping*>memcpy(lasting(size), found.at, size), found.n)
    add_pattern(adjustment, kept(mark, rough.values), cycle)
    return True


cdef Vector deviations_in_cycle(
    Vector values, Vector plain, Vector trend, Cycle cycle, bint multiplicative
) noexcept nogil:
    """Measure the values against the level that lies under the `plain` ones."""
    mark = memory_mark()
    level = plus(trend, level_under(minus(plain, trend), cycle))
    return kept(mark, deviations_from(level, values, multiplicative))


cdef double share_explained(Vector pattern, Vector deviations) noexcept nogil:
    mark = memory_mark()
    return released(mark, variance_of(pattern) / or_one(variance_of(without_extremes(deviations))))


cdef void mark_shut_rows(Vector pattern, Vector deviations, Cycle cycle) noexcept nogil:
    """A row is shut if its phase usually is, and it has nothing to show itself. Its share is -1."""
    cdef bint is_shut
    phases = phases_of(cycle)
    usual = group_medians(deviations, phases, phase_count(cycle))
    for i in range(pattern.n):
        most = max(usual.at[phases.at[i]], deviations.at[i])
        is_shut = most < CLOSED - 1 and pattern.at[i] < -0.5
        pattern.at[i] = -1 if is_shut else max(pattern.at[i], CLOSED - 1)


cdef bint try_year(Adjuster* self, Adjustment* adjustment, Vector level) noexcept nogil:
    """Add the pattern of a year of days, if any, about a `level` that has its steps."""
    mark, values = memory_mark(), without_effects(adjustment, self.values)
    deviations = deviations_from(level, values, adjustment.multiplicative)
    pattern = pattern_of(deviations, self.year)
    cdef bint is_clear = pattern.evidence > PATTERN_EVIDENCE
    if is_clear and share_explained(pattern.values, deviations) > PATTERN_SHARE:
        add_pattern(adjustment, kept(mark, pattern.values), self.year)
        return True
    release(mark)
    return False
