# The fitted model of one column: its adjusted readings as a trend plus noise.

cdef enum Origin:
    # How a change shows. The first five are breaks of a column's fit.
    STEP
    RAMP
    BEND
    PATTERN
    FROZEN
    RESIDUALS  # in a test of what the fits leave


cdef struct Break:
    Place place  # of a ramp, the interval is its edges
    Origin shape
    double excess  # as that of a Step


cdef struct Breaks:
    Break* at  # ascending
    Py_ssize_t n


cdef struct Column:
    Py_ssize_t index  # among the caller's
    Readings readings
    Adjustment adjustment  # at each reading
    Scale scale
    Years years
    double least_noise  # on the trend's scale; less is rounding, or the error of a pattern

    # Its rows are the readings that tell of the level.
    Py_ssize_t n
    Indices rows     # among the readings
    Indices points   # of the timeline
    Indices frozen   # the rows at which a frozen run starts or ends
    Indices live     # those that show the noise
    Vector ticks, weights
    Vector observed  # the readings
    Vector adjusted  # the same, without their adjustment
    Vector values    # those on the trend's scale, as all that follows is
    Vector pattern   # what the adjustment took out

    Indices edges
    Breaks breaks
    Vector slopes    # of each segment, for one step
    Noise noise
    double least_variance  # less is no noise
    Vector clean     # the values, winsorised
    Vector curve     # the lines
    Vector residuals  # what is new in each row, outliers included, over its `spread`
    Vector spread    # the relative size of the noise, as the weights and the calendar give it
    Vector visible   # the smallest move that shows in a chart
    Vector dithered  # the residuals to test; none if they are only rounding


cdef inline bint is_flat_and_independent(Column* column) noexcept nogil:
    return column.noise.phi == 0 and is_all_zero(column.slopes)


cdef inline double in_callers_units(Column* column, double value) noexcept nogil:
    """Undo the readings' power of two."""
    return ldexp(value, column.readings.exponent)


cdef void adjust(Column* column, Adjuster* adjuster) noexcept nogil:
    """Take its adjustment out of a column's readings, and choose the scale of their trend."""
    adjustment, readings = &column.adjustment, column.readings
    rows = open_rows(adjustment, adjuster.every)
    plain = without_effects(adjustment, readings.values)
    column.n, column.rows, column.points = rows.n, rows, picked(adjuster.points, rows)
    column.weights, column.observed = taken(adjuster.weights, rows), taken(readings.values, rows)
    column.adjusted, ticks = taken(plain, rows), ticks_among(adjuster.ticks, rows)
    column.ticks, column.years = ticks.elapsed, years_of(ticks)
    mark_frozen_rows(column, located(readings.frozen, rows), Indices(adjuster.every.at, rows.n))

    mark, floor = memory_mark(), log_floor(column.adjusted, adjustment.multiplicative)
    plain = logs_above(column.adjusted, floor)
    column.scale = scale_for(plain, floor)
    column.values = kept(mark, in_units(column.scale, plain))
    level = median(column.adjusted) if floor or adjustment.multiplicative else 1
    unit = column.scale.unit * (level if floor else 1)
    column.pattern = taken(adjustment.effects, rows)
    if not is_all_zero(column.pattern):
        column.pattern = divided(column.pattern, unit / (level if adjustment.multiplicative else 1))
    by_pattern = PATTERN_ERROR * sd_of(column.pattern)
    column.least_noise = max(readings.rounding / unit, by_pattern, ROUNDING)


cdef void mark_frozen_rows(Column* column, Indices runs, Indices every) noexcept nogil:
    """Take in the start and the end of each frozen run."""
    column.frozen, column.live = merged(runs, room_for(0)), every
    if runs.n == 0:
        return
    live = room_for(every.n)
    cdef Py_ssize_t passed = 0  # of those starts and ends
    for i in range(every.n):
        while passed < runs.n and runs.at[passed] <= i:
            passed += 1
        if passed % 2:  # a frozen meter follows no calendar
            column.adjusted.at[i] = column.observed.at[i]
        else:
            append(&live, i)
    if 2 * live.n > every.n:  # nor does it make the rows beside it any quieter
        column.live = live


cdef void dither(Column* column) noexcept nogil:
    """Choose the residuals to test.

    Less a slope, equal counts would be ranked by their time, which any test takes for a change.
    So tied values are spread at random over the room between them.
    """
    residuals, observed, many = column.residuals, column.observed, column.n / 4.0
    cdef bint is_rounding = squared(largest_size(residuals)) <= 100 * column.least_variance
    column.dithered = NO_VECTOR if is_rounding else residuals
    if is_rounding or not has_fewer_levels(observed, many) or range_of(observed) == 0:
        return
    if has_fewer_levels(residuals, floor(many) + 1):
        return
    mark, levels, moved = memory_mark(), distinct(observed), copied(column.adjusted)
    cdef uint64_t state = 0
    for i in range(column.n):
        k = values_below(levels, observed.at[i])
        below = levels.at[k] - levels.at[k - 1] if k else INFINITY
        above = levels.at[k + 1] - levels.at[k] if k + 1 < levels.n else INFINITY
        moved.at[i] += min(below, above) * (ldexp(next_random(&state) >> 11, -53) - 0.5)
    moved = in_units(column.scale, logs_above(moved, column.scale.floor))
    for i in range(column.n):
        moved.at[i] = residuals.at[i] + (moved.at[i] - column.values.at[i]) / column.spread.at[i]
    column.dithered = kept(mark, moved)


cdef Column* flattened(Column* column, Indices points) noexcept nogil:
    """Refit it as flat, with independent noise, between its own edges and some more points."""
    edges = merged(column.edges, located(points, column.points))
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
