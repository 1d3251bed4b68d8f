# Fitting the first points of a column, and projecting that fit onto the later points.
# The later values play no part. The fields are explained in ecp_polars.model.projection.

# The ridge penalty has already shrunk the fitted effects. This weight stops it doing so again.
cdef double EXACT_WEIGHT = 1e6


cdef struct Projection:
    Source* source
    Py_ssize_t first_new_row
    Criteria criteria
    # The fields below are the outputs. The vectors have an entry for each point.
    Timeline timeline
    Py_ssize_t past  # the number of points that are fitted
    Column* column
    Vector expected, units, covariates, precedents, precisions


cdef void project(void* argument) noexcept nogil:
    self = <Projection*>argument
    self.timeline = timeline_of(self.source)
    self.past = rows_before(self.timeline.rows, self.first_new_row)
    history = first_points(self.timeline, self.past)
    column = self.column = fit_column(&history, 0, self.criteria, NULL)
    if column == NULL:
        return
    n, effects = self.timeline.n, projected_adjustment(&self.timeline, column)
    level = projected_level(column, self.timeline.ticks.elapsed)
    self.expected, self.units, self.covariates = new_vector(n), new_vector(n), new_vector(n)
    for i in range(n):
        unit = unit_at(column.scale, level.at[i])
        factor = level.at[i] if effects.multiplicative else 1
        self.covariates.at[i] = effects.covariates.at[i] * factor / unit
        if effects.multiplicative and effects.calendar.at[i] <= -1 + ROUNDING:
            unit = 0  # the row is closed
        elif effects.multiplicative:
            unit *= max(1 + effects.effects.at[i], CLOSED)
        self.expected.at[i] = in_callers_units(column, with_effects(&effects, i, level.at[i]))
        self.units.at[i] = in_callers_units(column, unit)
    self.precisions = seasonal_precisions(self)
    self.precedents = holiday_precedents(&self.timeline, self.past)


cdef Timeline first_points(Timeline timeline, Py_ssize_t n) noexcept nogil:
    points = Indices(timeline.all_points.at, n)
    timeline.n, timeline.all_points, timeline.rows.n = n, points, n
    timeline.columns = taken_rows(timeline.columns, points)
    timeline.covariates = taken_rows(timeline.covariates, points)
    timeline.ticks = ticks_at(timeline.ticks, points)
    timeline.weights = taken(timeline.weights, points)
    timeline.season = cycle_at(timeline.season, points)
    return timeline


cdef Vector projected_level(Column* column, Vector ticks) noexcept nogil:
    """Return the fitted lines at `ticks`, with the last one continued."""
    level, end = interpolated(ticks, column.ticks, column.curve), last_of(column.ticks)
    for i in range(ticks.n):
        level.at[i] += last_of(column.slopes) * max(ticks.at[i] - end, 0)
    return unscale_in_place(column.scale, level)


cdef Adjustment projected_adjustment(Timeline* timeline, Column* column) noexcept nogil:
    """Return the effects of the calendar, the covariates and the holidays at every point."""
    fitted, past = &column.adjustment, Indices(timeline.all_points.at, column.readings.values.n)
    result = no_adjustment(filled(timeline.n, 0), fitted.multiplicative)
    cdef Vector busyness = result.calendar  # without the year, as when the holidays were fitted
    for k in range(fitted.cycles.n):
        pattern = continued_pattern(timeline, fitted.cycles.at[k], fitted.patterns[k], past)
        add_pattern(&result, pattern, fitted.cycles.at[k])
        busyness = busyness if fitted.cycles.at[k].kind == YEARLY else result.calendar
    if is_all_zero(fitted.covariates):
        return result

    # The coefficients are recovered from the fitted effects, on a design that has the new rows too.
    holidays = holiday_columns(timeline.holidays, timeline.ticks)
    design = design_matrix(timeline.covariates, holidays, busyness)
    for j in range(design.d):
        values = column_of(design, j)
        known = sliced(values, 0, past.n)
        # Of regressors that overlap, this scaling credits the commonest. So a holiday that has not
        # been seen before gets the whole effect that the others share.
        rarity = 1 / or_one(inner_product(known, known))
        copy_into(values, divided(shifted(values, -average(known)), rarity))
    mean, weights = average(fitted.covariates), filled(past.n, EXACT_WEIGHT)
    x, y = taken_rows(design, past), shifted(fitted.covariates, -mean)
    set_covariates(&result, shifted(combination(design, ridge_coefficients(x, y, weights)), mean))
    return result


cdef Vector holiday_precedents(Timeline* timeline, Py_ssize_t past) noexcept nogil:
    """Count the days of the history that share each point's holiday. Other points get infinity."""
    result = filled(timeline.n, INFINITY)
    holidays = holiday_columns(timeline.holidays, timeline.ticks)
    for j in range(holidays.d):
        days = summed(sliced(column_of(holidays, j), 0, past)) * min(timeline.ticks.step, DAY)
        for i in range(result.n):
            if cell(holidays, j, i)[0]:
                result.at[i] = min(result.at[i], days)
    return result


cdef Vector continued_pattern(
    Timeline* timeline, Cycle cycle, Vector pattern, Indices points
) noexcept nogil:
    """Given a pattern at some `points`, give each other point the newest value at its phase."""
    count, past = phase_count(cycle), Indices(timeline.all_points.at, cycle.positions.n)
    phases = phases_at(positions_in(timeline, cycle, past), count)
    newest, occupied = filled(count, NAN), empty_indices(count)
    for i in range(points.n):
        newest.at[phases.at[points.at[i]]] = pattern.at[i]
    for phase in range(count):
        if not isnan(newest.at[phase]):
            append(&occupied, phase)
    newest = interpolated_circularly(taken(newest, occupied), as_doubles(occupied), count)
    result = new_vector(timeline.n)
    for i in range(timeline.n):
        result.at[i] = newest.at[phases.at[i]]
    for i in range(points.n):
        result.at[points.at[i]] = pattern.at[i]
    return result


cdef Vector positions_in(Timeline* timeline, Cycle cycle, Indices past) noexcept nogil:
    """Return the time of every point in periods of a cycle that was found in the `past` points."""
    ticks = timeline.ticks
    if cycle.kind == GIVEN:
        return timeline.season.positions
    if cycle.kind == MONTHLY:
        return times_in_months(ticks.days)
    if cycle.kind == LEARNT:
        is_regular = is_nearly_regular(taken(ticks.elapsed, past))
        return divided(ticks.elapsed if is_regular else arange(timeline.n), cycle.period)
    return times_in_periods(ticks, cycle.period)


cdef Vector seasonal_precisions(Projection* self) noexcept nogil:
    """Return the inverse variance that the calendar gives each point's noise."""
    column, result = self.column, filled(self.timeline.n, 1)
    residuals, cycles = minus(column.values, column.curve), &column.adjustment.cycles
    for i in range(column.n):
        residuals.at[i] *= sqrt(column.weights.at[i])
    for k in range(cycles.n):
        factors = noise_factors(residuals, cycle_at(cycles.at[k], column.rows))
        for i in range(column.n):
            residuals.at[i] /= factors.at[i]
        factors = continued_pattern(&self.timeline, cycles.at[k], factors, column.points)
        for i in range(result.n):
            result.at[i] /= squared(factors.at[i])
    return result


def projected_column(
    Table table,
    Py_ssize_t first_new_row,
    double sig_level,
    Py_ssize_t min_size,
    double effect_floor,
    const int32_t[::1] stop,
):
    """Fit the raw values of a one-column table before `first_new_row`, and project the fit.

    Returns the fields of ecp_polars.model.projection's Points, and of its ProjectedFit or None.
    """
    cdef Arena arena = Arena(stop)
    cdef Projection task
    task.source, task.first_new_row = &table.whole, first_new_row
    # Past holidays stay in the fit, since their residuals show how far off the next one may be.
    evidence = evidence_needed(sig_level)
    task.criteria = Criteria(evidence, min_size, effect_floor, False, True, True, False)
    arena.run(project, &task)
    timeline, column = &task.timeline, task.column
    values, ticks = as_array(column_of(timeline.columns, 0)), as_array(timeline.ticks.elapsed)
    weights = None if timeline.weights.at == NULL else as_array(timeline.weights)
    points = values, ticks, weights, task.past
    if column == NULL:
        return points, None
    cycles = &column.adjustment.cycles
    return points, (
        as_array(task.expected), as_array(task.units), as_array(task.covariates),
        as_array(task.precedents), as_array(task.precisions), as_integers(column.points),
        as_array(column.weights), as_array(column.curve), as_integers(column.edges),
        as_array(column.slopes), [cycles.at[k].rows for k in range(cycles.n)],
    )
