# The fitted model of one column: its adjusted readings as a trend plus noise.
#
# An "edge" is a boundary between two of the trend's segments. A "break" is a change that the fit
# reports. The two differ: a ramp is one break with several edges, and a minor edge is no break.

cdef enum Origin:
    # The form of a change. The first five are breaks of a column's fit.
    STEP
    RAMP
    BEND       # a change of slope
    PATTERN    # a change of a seasonal pattern's shape
    FROZEN     # the start or the end of a run of stuck readings
    RESIDUALS  # a change that a test of the residuals found


cdef struct Break:
    Place place  # a ramp's interval runs from its first edge to its last
    Origin shape
    double excess  # as in Step


cdef struct Breaks:
    Break* at  # ascending by row
    Py_ssize_t n


cdef struct Column:
    Py_ssize_t index  # among the caller's columns
    Readings readings
    Adjustment adjustment  # at each reading
    Scale scale
    Years years
    double min_noise  # on the trend's scale; less is rounding error, or the error of a pattern

    # The n rows of the fit are the readings that show the level (`trend_rows`).
    Py_ssize_t n
    Indices rows      # the index of each among the readings
    Indices points    # the index of each in the timeline
    Indices frozen    # the rows at which a frozen run starts or ends
    Indices unfrozen  # the rows from which the noise scale is estimated
    Vector ticks, weights
    Vector observed   # the readings
    Vector adjusted   # the readings without the effects of the calendar and the covariates
    Vector values     # the adjusted readings on the trend's scale, which all later fields use
    Vector pattern    # the effects that were removed

    Indices edges
    Breaks breaks
    Vector slopes     # of each segment, per tick
    Noise noise
    bint is_sparse    # as in Trend
    double min_variance  # a smaller variance counts as no noise
    Vector clean      # the values, winsorised
    Vector curve      # the fitted lines
    Vector residuals  # the innovations, with the outliers restored, divided by `spread`
    Vector spread     # the relative noise scale that the weights and the calendar give each row
    Vector visible    # the smallest move that shows in a chart
    Vector dithered   # the residuals that are tested; NO_VECTOR if they are only rounding error


cdef inline bint is_flat_and_independent(Column* column) noexcept nogil:
    return column.noise.phi == 0 and is_all_zero(column.slopes)


cdef inline double in_callers_units(Column* column, double value) noexcept nogil:
    """Multiply by the power of two by which the readings were divided."""
    return ldexp(value, column.readings.exponent)


cdef void apply_adjustment(Column* column, Adjuster* adjuster) noexcept nogil:
    """Remove the effects from a column's readings, and bring them to the trend's scale."""
    adjustment, readings = &column.adjustment, column.readings
    rows = trend_rows(adjuster, adjustment)
    column.adjusted = taken(without_effects(adjustment, readings.values), rows)
    column.n, column.rows, column.points = rows.n, rows, taken_indices(adjuster.points, rows)
    column.weights, column.observed = taken(adjuster.weights, rows), taken(readings.values, rows)
    ticks = ticks_at(adjuster.ticks, rows)
    column.ticks, column.years = ticks.elapsed, years_of(ticks)
    mark_frozen_rows(
        column, searchsorted(readings.frozen, rows), Indices(adjuster.all_rows.at, rows.n)
    )

    mark, floor = memory_mark(), log_floor(column.adjusted, adjustment.multiplicative)
    values = log_transformed(column.adjusted, floor)
    column.scale = scale_for(values, floor)
    column.values = kept(mark, to_trend_scale(column.scale, values))
    level = median(column.adjusted) if floor or adjustment.multiplicative else 1
    unit = column.scale.unit * (level if floor else 1)
    column.pattern = taken(adjustment.effects, rows)
    if not is_all_zero(column.pattern):
        column.pattern = divided(column.pattern, unit / (level if adjustment.multiplicative else 1))
    pattern_error = PATTERN_ERROR * sd_of(column.pattern)
    column.min_noise = max(readings.rounding / unit, pattern_error, ROUNDING)


cdef void mark_frozen_rows(Column* column, Indices bounds, Indices all_rows) noexcept nogil:
    """Set `frozen` and `unfrozen`, given the start and the end of each frozen run."""
    column.frozen, column.unfrozen = merged(bounds, empty_indices(0)), all_rows
    if bounds.n == 0:
        return
    unfrozen = empty_indices(all_rows.n)
    cdef Py_ssize_t passed = 0  # the number of bounds so far, which is odd within a run
    for i in range(all_rows.n):
        while passed < bounds.n and bounds.at[passed] <= i:
            passed += 1
        if passed % 2:  # a stuck meter has no seasonal effects to remove
            column.adjusted.at[i] = column.observed.at[i]
        else:
            append(&unfrozen, i)
    if 2 * unfrozen.n > all_rows.n:  # the frozen rows would understate the noise of the others
        column.unfrozen = unfrozen


cdef void dither(Column* column) noexcept nogil:
    """Set `dithered` to the residuals, with any heavy ties in the readings broken at random.

    Once a slope is subtracted, equal counts are ranked in order of time, which any test takes for
    a change. So each gets uniform noise as wide as the gap to the nearest other value.
    """
    residuals, observed, many = column.residuals, column.observed, column.n / 4.0
    cdef bint is_rounding = squared(max_abs(residuals)) <= 100 * column.min_variance
    column.dithered = NO_VECTOR if is_rounding else residuals
    if is_rounding or not has_fewer_distinct(observed, many) or range_of(observed) == 0:
        return
    if has_fewer_distinct(residuals, floor(many) + 1):  # the residuals have kept their ties
        return
    mark, levels, noisy = memory_mark(), distinct(observed), copied(column.adjusted)
    cdef uint64_t state = 0
    for i in range(column.n):
        k = values_below(levels, observed.at[i])
        below = levels.at[k] - levels.at[k - 1] if k else INFINITY
        above = levels.at[k + 1] - levels.at[k] if k + 1 < levels.n else INFINITY
        noisy.at[i] += min(below, above) * (ldexp(next_random(&state) >> 11, -53) - 0.5)
    noisy = to_trend_scale(column.scale, log_transformed(noisy, column.scale.floor))
    for i in range(column.n):
        noisy.at[i] = residuals.at[i] + (noisy.at[i] - column.values.at[i]) / column.spread.at[i]
    column.dithered = kept(mark, noisy)


cdef Column* flattened(Column* column, Indices points) noexcept nogil:
    """Refit a copy with flat segments and independent noise, adding edges at `points`."""
    edges = merged(column.edges, searchsorted(points, column.points))
    flat = <Column*>temporary(sizeof(Column))
    flat[0] = column[0]
    flat.edges, flat.slopes, flat.visible = edges, filled(edges.n - 1, 0), filled(column.n, 0)
    flat.curve, flat.residuals = new_vector(column.n), new_vector(column.n)
    for k in range(edges.n - 1):
        fill(segment_of(flat.curve, edges, k), average(segment_of(column.clean, edges, k)))
    cdef double squares = 0
    for i in range(column.n):
        flat.residuals.at[i] = (column.values.at[i] - flat.curve.at[i]) / column.spread.at[i]
        squares += squared(column.clean.at[i] - flat.curve.at[i])
    flat.noise = independent_noise(squares / column.n)
    dither(flat)
    return flat
