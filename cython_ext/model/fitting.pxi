# Fitting one column: its readings, their adjustment, the plain steps, and then the faint ones.

cdef double VISIBLE = 0.25  # of a chart's height, times the effect floor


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
    adjust(column, &adjuster)
    steps = steps_of(column, criteria) if given == NULL else steps_at(column, given[0])
    trend = trend_between(column, steps, criteria)

    # With the steps known, the year and the covariates can be fitted without their traces.
    if refine(column, &adjuster, &trend):
        adjust(column, &adjuster)
        if given == NULL and not is_all_zero(column.adjustment.covariates):
            steps = steps_of(column, criteria)
        trend = trend_between(column, steps, criteria)

    column.visible = least_visible(column, trend.known, criteria.effect_floor)
    if given == NULL:
        steps = settle_steps(column, &trend, steps, criteria)
    column.edges, column.clean, column.noise = edges_of(steps, column.n), trend.clean, trend.noise
    capacity = 2 * steps.n + column.adjustment.reshapings.n
    column.breaks = Breaks(<Break*>temporary(capacity * sizeof(Break)), 0)
    if given == NULL:
        name_breaks(column, &trend, steps, criteria.min_size)
    fit_lines(column, &trend)
    if given == NULL:
        join_ramps(column, criteria.min_size)
    if criteria.effect_floor:
        drop_minor_breaks(column)
    add_reshapings(column, criteria.min_size)
    return column


cdef Steps steps_at(Column* column, Indices points) noexcept nogil:
    rows = inner_edges(merged(both_ends(0, column.n), located(points, column.points)))
    steps = room_for_steps(rows.n)
    for k in range(rows.n):
        add_step(&steps, Step(rows.at[k], 0))
    return steps


cdef Steps steps_of(Column* column, Criteria criteria) noexcept nogil:
    """Find the plain steps, and the ends of frozen runs, which replace any steps near them."""
    room, ends = criteria.min_size, room_for_steps(column.frozen.n)
    for k in range(column.frozen.n):
        row = column.frozen.at[k]
        if (ends.at[ends.n - 1].row if ends.n else 0) + room <= row <= column.n - room:
            add_step(&ends, Step(row, INFINITY))
    found = plain_steps(
        column.values, column.live, column.least_noise, column.scale, &column.years, criteria
    )
    steps, rows = room_for_steps(found.n), inner_edges(edges_of(ends, column.n))
    for k in range(found.n):
        if not has_row_near(rows, found.at[k].row, room - 1):
            add_step(&steps, found.at[k])
    return both_steps(away_from_gaps(steps, column.ticks, room), ends)


cdef Steps away_from_gaps(Steps steps, Vector ticks, Py_ssize_t reach) noexcept nogil:
    """Leave steps that come with gap after gap to the likelihood, which knows the times."""
    others = room_for_steps(steps.n)
    for k in range(steps.n):
        row = steps.at[k].row
        if ticks.at[row + reach - 1] - ticks.at[row - reach] <= 4 * reach:
            add_step(&others, steps.at[k])
    return steps if steps.n - others.n <= 2 else others


cdef Trend trend_between(Column* column, Steps steps, Criteria criteria) noexcept nogil:
    edges = edges_of(steps, column.n)
    values, least_noise = column.values, column.least_noise
    return trend_of(values, column.ticks, column.weights, edges, least_noise, criteria)


cdef bint refine(Column* column, Adjuster* adjuster, Trend* trend) noexcept nogil:
    """Fit again what needs a level with its steps, and say whether the adjustment has changed."""
    cdef bint has_few_cycles, is_new, has_year
    # A moving mean blurs a step over one cycle. A robust mean ignores that cycle only if there are
    # several others.
    adjustment, n, has_few_cycles = column.adjustment, adjuster.values.n, False
    for k in range(adjustment.cycles.n):
        has_few_cycles |= n < 2 * NEAR_ROWS * adjustment.cycles.at[k].rows
    is_new, has_year = has_few_cycles or has_regressors(adjuster), adjuster.year.turns.at != NULL
    if not (is_new or has_year):
        return False
    mark, curve = memory_mark(), curve_of(trend, trend.noise, trend.known)
    level = kept(mark, filled_in(unscaled(column.scale, curve), column.rows, n))
    if has_few_cycles:
        refit_cycles(adjuster, &adjustment, adjustment.cycles, level)
    if has_regressors(adjuster):
        regress_on_innovations(column, adjuster, &adjustment, trend, level)
    if has_year and try_year(adjuster, &adjustment, level):
        is_new = True
    rows = open_rows(&adjustment, adjuster.every)
    if not is_new or rows.n != column.n or memcmp(rows.at, column.rows.at, rows.n * sizeof(rows.n)):
        return False
    column.adjustment = adjustment
    return True


cdef void regress_on_innovations(
    Column* column, Adjuster* adjuster, Adjustment* adjustment, Trend* trend, Vector level
) noexcept nogil:
    """Fit the covariates and the holidays by generalised least squares."""
    mark, edges = memory_mark(), edges_apart_from(column, adjuster, trend.known)
    regression = regression_for(adjuster, adjustment, level)
    for j in range(regression.variables.d):
        each, values = memory_mark(), column_of(regression.variables, j)
        innovations = innovations_of(trend, edges, taken(values, column.rows))
        fill(values, 0)
        for i in range(column.n):
            values.at[column.rows.at[i]] = innovations.at[i]
        release(each)
    set_covariates(adjustment, kept(mark, fitted_effects(regression, adjuster.weights)))


cdef Indices edges_apart_from(Column* column, Adjuster* adjuster, Indices edges) noexcept nogil:
    """Leave out each step that comes with a covariate's own, whose effect it would hide."""
    covariates, years = taken_rows(adjuster.covariates, column.rows), no_years()
    for j in range(covariates.d):
        values, every = column_of(covariates, j), Indices(adjuster.every.at, column.n)
        if edges.n > 2 and range_of(values):
            steps = plain_steps(values, every, ROUNDING, LINEAR, &years, adjuster.criteria)
            rows, others = inner_edges(edges_of(steps, column.n)), room_for(edges.n)
            for k in range(edges.n):
                if k == 0 or k == edges.n - 1 or not has_row_near(rows, edges.at[k], NEIGHBOURHOOD):
                    append(&others, edges.at[k])
            edges = others
    return edges


cdef Vector least_visible(Column* column, Indices edges, double effect_floor) noexcept nogil:
    """Return at each row the smallest move that would show in a chart without the steps."""
    result, mark = new_vector(column.n), memory_mark()
    for k in range(edges.n - 1):
        level = central_median(segment_of(column.adjusted, edges, k))
        for i in range(edges.at[k], edges.at[k + 1]):
            result.at[i] = (column.observed.at[i] - level) * sqrt(min(column.weights.at[i], 1))
    move, levels = effect_floor * VISIBLE * height_of(result), column.adjusted
    if takes_logs(column.scale):
        levels = running_median(levels, NEIGHBOURHOOD)
    for i in range(column.n):
        result.at[i] = max(move / worth(column.scale, levels.at[i]), column.least_noise)
    release(mark)
    return result


cdef Steps settle_steps(
    Column* column, Trend* trend, Steps steps, Criteria criteria
) noexcept nogil:
    """Add the faint changes, and drop the steps that slopes explain. The trend follows."""
    sure = column.frozen
    if not trend.is_sparse:
        mark, search = memory_mark(), faint_search(trend, column.visible, &column.years, criteria)
        back_steps(search, steps)
        faint = kept_steps(mark, faint_steps(&search))
        if faint.n:  # the outliers are clearer once every change is known
            steps, sure = both_steps(steps, faint), merged(sure, inner_edges(edges_of(faint, 0)))
            refit(trend, edges_of(steps, column.n))
    needed = beyond_slopes(trend, steps, sure)
    if needed.n < steps.n:
        refit(trend, edges_of(needed, column.n))
    return needed


cdef void fit_lines(Column* column, Trend* trend) noexcept nogil:
    """Give a column the lines between its edges, and the residuals about those."""
    n, edges, cycles = column.n, column.edges, &column.adjustment.cycles
    column.least_variance, column.slopes = trend.least_variance, new_vector(edges.n - 1)
    for k in range(edges.n - 1):
        column.slopes.at[k] = line_of(trend, edges.at[k], edges.at[k + 1]).slope
    column.curve = curve_of(trend, trend.noise, edges)
    # Whitening would give each of many equal values its own, as a trace of the rows before it.
    if trend.noise.phi > 0 and not trend.has_an_atom:
        residuals = innovations_of(trend, edges, NO_VECTOR)
        for i in range(n):
            residuals.at[i] = residuals.at[i] + column.values.at[i] - trend.clean.at[i]
    else:
        residuals = minus(column.values, column.curve)
    column.residuals, column.spread = residuals, new_vector(n)
    for i in range(n):
        column.spread.at[i] = 1 / sqrt(column.weights.at[i])
        residuals.at[i] /= column.spread.at[i]
    for k in range(cycles.n):  # noise may be louder by day than by night
        mark, sizes = memory_mark(), sizes_of(winsorised(residuals))
        sizes = kept(mark, shifted(divided(sizes, or_one(average(sizes))), -1))
        pattern = pattern_of(sizes, cycle_among(cycles.at[k], column.rows))
        for i in range(n if pattern.evidence > PATTERN_EVIDENCE else 0):
            loudness = max(1 + pattern.values.at[i], QUIETEST)
            column.spread.at[i] *= loudness
            residuals.at[i] /= loudness
        release(mark)
