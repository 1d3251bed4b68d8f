# Fitting one column. Start reading here; docs/auto.md gives an overview. The model is
#
#     y(t) = level(t) + calendar(t) + x(t) beta + sigma(t) e(t)
#
# where the level is piecewise linear and e is AR(1) plus white noise. `fit_column` removes the
# calendar and the covariates (adjustment/), finds the clear steps without a noise model (steps/),
# fits lines and noise between them (lines/), adds faint steps and bends by penalised likelihood
# (faint.pxi), and classifies the changes (bends.pxi, ramps.pxi, breaks.pxi).

cdef double VISIBLE_SHARE = 0.25  # times `effect_floor`, the share of a chart's height that shows


cdef Column* fit_column(
    Timeline* timeline, Py_ssize_t index, Criteria criteria, const Indices* given
) noexcept nogil:
    """Fit a column, or return NULL if it is constant or too short.

    If some points of the timeline are `given`, the trend changes there, and nothing is searched.
    """
    column = <Column*>temporary(sizeof(Column))
    column.index = index
    if not find_readings(&column.readings, timeline, index, criteria):
        return NULL
    adjuster = adjuster_of(timeline, column.readings, criteria)
    column.adjustment = first_adjustment(&adjuster)
    apply_adjustment(column, &adjuster)
    steps = initial_steps(column, criteria) if given == NULL else given_steps(column, given[0])
    trend = trend_between(column, steps, criteria)

    if refit_adjustment(column, &adjuster, &trend):
        apply_adjustment(column, &adjuster)
        if given == NULL and not is_all_zero(column.adjustment.covariates):
            steps = initial_steps(column, criteria)
        trend = trend_between(column, steps, criteria)

    floor = criteria.effect_floor if criteria.must_show else 0
    column.visible = min_visible_move(column, trend.known, floor)
    if given == NULL:
        steps = final_steps(column, &trend, steps)
    column.edges, column.clean, column.noise = edges_of(steps, column.n), trend.clean, trend.noise
    capacity = 2 * steps.n + column.adjustment.pattern_changes.n
    column.breaks = Breaks(<Break*>temporary(capacity * sizeof(Break)), 0)
    if given == NULL:
        classify_edges(column, &trend, steps)
    fit_lines_and_residuals(column, &trend)
    if given == NULL:
        join_ramps(column, criteria.min_size)
    if criteria.effect_floor:
        drop_minor_breaks(column)
    add_pattern_breaks(column, criteria.min_size)
    return column


cdef Steps given_steps(Column* column, Indices points) noexcept nogil:
    rows = inner_edges(merged(both_ends(0, column.n), searchsorted(points, column.points)))
    steps = room_for_steps(rows.n)
    for k in range(rows.n):
        add_step(&steps, Step(rows.at[k], 0))
    return steps


cdef Steps initial_steps(Column* column, Criteria criteria) noexcept nogil:
    """Return the clear steps, and the ends of frozen runs, which replace any steps near them."""
    min_size, ends = criteria.min_size, room_for_steps(column.frozen.n)
    for k in range(column.frozen.n):
        row = column.frozen.at[k]
        if (ends.at[ends.n - 1].row if ends.n else 0) + min_size <= row <= column.n - min_size:
            add_step(&ends, Step(row, INFINITY))
    found = clear_steps(
        column.values, column.unfrozen, column.min_noise, column.scale, &column.years, criteria
    )
    steps, end_rows = room_for_steps(found.n), inner_edges(edges_of(ends, column.n))
    for k in range(found.n):
        if not has_row_near(end_rows, found.at[k].row, min_size - 1):
            add_step(&steps, found.at[k])
    return merged_steps(without_steps_at_gaps(steps, column.ticks, min_size), ends)


cdef Steps without_steps_at_gaps(Steps steps, Vector ticks, Py_ssize_t radius) noexcept nogil:
    """If over two steps lie at time gaps, leave them to the likelihood, which allows for gaps."""
    others = room_for_steps(steps.n)
    for k in range(steps.n):
        row = steps.at[k].row
        if ticks.at[row + radius - 1] - ticks.at[row - radius] <= 4 * radius:
            add_step(&others, steps.at[k])
    return steps if steps.n - others.n <= 2 else others


cdef Trend trend_between(Column* column, Steps steps, Criteria criteria) noexcept nogil:
    edges = edges_of(steps, column.n)
    return trend_of(column.values, column.ticks, column.weights, edges, column.min_noise, criteria)


cdef bint refit_adjustment(Column* column, Adjuster* adjuster, Trend* trend) noexcept nogil:
    """Refit the effects that steps would bias, now that the trend has them. Say if any changed."""
    # A moving mean smears a step over one cycle. A robust phase mean ignores that cycle only if
    # there are several others.
    cdef bint has_few_cycles = False
    adjustment, n = column.adjustment, adjuster.values.n
    for k in range(adjustment.cycles.n):
        has_few_cycles |= n < 2 * NEAR_ROWS * adjustment.cycles.at[k].rows
    cdef bint has_changed = has_few_cycles or adjuster.has_regressors
    if not (has_changed or adjuster.has_year):
        return False
    mark, curve = memory_mark(), curve_of(trend, trend.noise, trend.known)
    level = kept(mark, filled_in(unscaled(column.scale, curve), column.rows, n))
    if has_few_cycles:
        refit_cycles(adjuster, &adjustment, adjustment.cycles, level)
    if adjuster.has_regressors:
        regress_on_innovations(column, adjuster, &adjustment, trend, level)
    if adjuster.has_year and try_year(adjuster, &adjustment, level):
        has_changed = True
    # The steps are indexed by the trend's rows, so a refit that leaves out others is discarded.
    if not has_changed or not are_same_rows(trend_rows(adjuster, &adjustment), column.rows):
        return False
    column.adjustment = adjustment
    return True


cdef void regress_on_innovations(
    Column* column, Adjuster* adjuster, Adjustment* adjustment, Trend* trend, Vector level
) noexcept nogil:
    """Fit the covariates and the holidays by generalised least squares."""
    mark, edges = memory_mark(), unconfounded_edges(column, adjuster, trend.known)
    regression = regression_for(adjuster, adjustment, level)
    # The hours of a holiday that the trend leaves out are compared with the level around them.
    hours = intersection(adjuster.holiday_hours, open_rows(adjustment, adjuster.all_rows))
    # Their errors count in the values' units, or a small error at night would outweigh the day.
    units = filled(hours.n, 1)
    if adjustment.multiplicative:
        units = plus(units, taken(adjustment.calendar, hours))
    response = regression.variables.d - 1
    for j in range(response + 1):
        inner_mark, values = memory_mark(), column_of(regression.variables, j)
        innovations = innovations_of(trend, edges, taken(values, column.rows))
        deviations = minus(values, level) if j == response else values
        deviations = multiplied(taken(deviations, hours), units)
        fill(values, 0)
        for i in range(hours.n):
            values.at[hours.at[i]] = deviations.at[i]
        for i in range(column.n):
            values.at[column.rows.at[i]] = innovations.at[i]
        release(inner_mark)
    set_covariates(adjustment, kept(mark, fitted_effects(regression, adjuster.weights)))


cdef Indices unconfounded_edges(Column* column, Adjuster* adjuster, Indices edges) noexcept nogil:
    """Drop the edge nearest each step in a covariate, since it would absorb its effect."""
    covariates, years, remaining = taken_rows(adjuster.covariates, column.rows), no_years(), edges
    for j in range(covariates.d):
        values, all_rows = column_of(covariates, j), Indices(adjuster.all_rows.at, column.n)
        if edges.n > 2 and range_of(values):
            steps = clear_steps(values, all_rows, ROUNDING, LINEAR, &years, adjuster.criteria)
            for k in range(steps.n):
                remaining = without_nearest(remaining, edges, steps.at[k].row)
    return remaining


cdef Indices without_nearest(Indices remaining, Indices edges, Py_ssize_t row) noexcept nogil:
    """Drop from `remaining` the inner edge that is nearest to a row, if it is near at all."""
    cdef Py_ssize_t nearest = edges.at[1]
    for k in range(2, edges.n - 1):
        if fabs(edges.at[k] - row) < fabs(nearest - row):
            nearest = edges.at[k]
    cdef bint is_dropped = fabs(nearest - row) <= NEIGHBOURHOOD and has_row(remaining, nearest)
    return without_row(remaining, nearest) if is_dropped else remaining


cdef Vector min_visible_move(Column* column, Indices edges, double effect_floor) noexcept nogil:
    """Return, at each row, the smallest move that shows in a chart without the steps at `edges`."""
    result, mark = new_vector(column.n), memory_mark()
    for k in range(edges.n - 1):
        level = central_median(segment_of(column.adjusted, edges, k))
        for i in range(edges.at[k], edges.at[k + 1]):
            result.at[i] = (column.observed.at[i] - level) * sqrt(min(column.weights.at[i], 1))
    move, levels = effect_floor * VISIBLE_SHARE * trimmed_range(result), column.adjusted
    if takes_logs(column.scale):
        levels = running_median(levels, NEIGHBOURHOOD)
    for i in range(column.n):
        result.at[i] = max(move / unit_at(column.scale, levels.at[i]), column.min_noise)
    release(mark)
    return result


cdef Steps final_steps(Column* column, Trend* trend, Steps steps) noexcept nogil:
    """Add the faint changes, drop the clear steps that slopes explain, and refit the trend."""
    exempt = column.frozen
    if not trend.is_sparse:
        mark, search = memory_mark(), faint_search(trend, column.visible, &column.years)
        raise_weak_excesses(search, steps)
        faint = kept_steps(mark, faint_changes(&search))
        if faint.n:  # outliers are identified better once every change is known
            steps = merged_steps(steps, faint)
            exempt = merged(exempt, inner_edges(edges_of(faint, column.n)))
            set_known_edges(trend, edges_of(steps, column.n))
    needed = steps_beating_slopes(trend, steps, exempt)
    if needed.n < steps.n:
        set_known_edges(trend, edges_of(needed, column.n))
    return needed


cdef void fit_lines_and_residuals(Column* column, Trend* trend) noexcept nogil:
    n, edges, cycles = column.n, column.edges, &column.adjustment.cycles
    column.min_variance, column.is_sparse = trend.min_variance, trend.is_sparse
    column.slopes = new_vector(edges.n - 1)
    for k in range(edges.n - 1):
        column.slopes.at[k] = line_of(trend, edges.at[k], edges.at[k + 1]).slope
    column.curve = curve_of(trend, trend.noise, edges)
    # Whitening is skipped if many values are tied, since it would order them by the earlier rows.
    if trend.noise.phi > 0 and not trend.has_point_mass:
        residuals = innovations_of(trend, edges, NO_VECTOR)
        for i in range(n):
            residuals.at[i] = residuals.at[i] + column.values.at[i] - trend.clean.at[i]
    else:
        residuals = minus(column.values, column.curve)
    column.residuals, column.spread = residuals, new_vector(n)
    for i in range(n):
        column.spread.at[i] = 1 / sqrt(column.weights.at[i])
        residuals.at[i] /= column.spread.at[i]
    for k in range(cycles.n):
        mark = memory_mark()
        factors = noise_factors(residuals, cycle_at(cycles.at[k], column.rows))
        for i in range(n):
            column.spread.at[i] *= factors.at[i]
            residuals.at[i] /= factors.at[i]
        release(mark)


cdef Vector noise_factors(Vector residuals, Cycle cycle) noexcept nogil:
    """Return each row's relative noise scale, which may be seasonal too, such as larger by day."""
    mark, sizes = memory_mark(), absolute(winsorised(residuals))
    sizes = kept(mark, shifted(divided(sizes, or_one(average(sizes))), -1))
    pattern = seasonal_pattern(sizes, cycle)
    cdef bint is_seasonal = pattern.evidence > MIN_PATTERN_EVIDENCE
    for i in range(sizes.n):
        sizes.at[i] = max(1 + pattern.values.at[i], MIN_NOISE_RATIO) if is_seasonal else 1
    return sizes
