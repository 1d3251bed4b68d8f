# One column's level, spread and slope on each side of a change, and the effect size.
#
# These come from the column's fit, so trends, patterns and outliers do not distort them.

cdef struct SideRows:
    # The rows on one side of a change. With `is_before` it is measured at their end, and otherwise
    # at their start.
    Py_ssize_t start, end
    bint is_before


cdef struct Measures:
    # In the caller's units. Each pair is (before, after), and slopes are per time step.
    double levels[2]
    double spreads[2]
    double slopes[2]
    double effect     # in standard deviations: the change of level or, for a bend, of slope
    double statistic  # the energy statistic of the two sides


cdef inline Py_ssize_t nearest_row(SideRows side) noexcept nogil:
    return side.end - 1 if side.is_before else side.start


cdef inline Vector on_side(Vector values, SideRows side) noexcept nogil:
    return sliced(values, side.start, side.end)


cdef inline double pooled_sd(const double* spreads) noexcept nogil:
    """Return the root mean square of two standard deviations."""
    return hypot(spreads[0], spreads[1]) / M_SQRT2


cdef Measures measure_change(Column* column, SideRows* sides, Origin origin) noexcept nogil:
    cdef Measures found
    cdef double[2] unit_sizes, amplitudes
    levels, spreads, slopes = &found.levels[0], &found.spreads[0], &found.slopes[0]
    for side in range(2):
        segment = rows_before(column.edges, nearest_row(sides[side]) + 1) - 1
        slopes[side] = column.slopes.at[segment]
    measure_levels(&found, column, sides, origin, slopes[0] != 0 or slopes[1] != 0)
    for side in range(2):  # one unit of the fit's scale, in the units of the readings
        unit_sizes[side] = unit_at(column.scale, levels[side])
    for side in range(2):
        slopes[side] *= (unit_sizes[0] + unit_sizes[1]) / 2 if origin == BEND else unit_sizes[side]

    shift, noise = fabs(levels[1] - levels[0]), pooled_sd(spreads)
    if origin == BEND:  # the root mean square of the gap that opens between the two lines
        earlier, later = on_side(column.ticks, sides[0]), on_side(column.ticks, sides[1])
        time = min(range_of(earlier), range_of(later))
        shift = fabs(slopes[1] - slopes[0]) * time / sqrt(3)
    if origin == PATTERN:  # the seasonal amplitude then counts as part of the spread
        for side in range(2):
            amplitudes[side] = unit_sizes[side] * sd_of(on_side(column.pattern, sides[side]))
            spreads[side] = hypot(spreads[side], amplitudes[side])
        shift = pooled_sd(amplitudes)
    found.effect = min(shift / noise, LARGEST_EFFECT) if noise else LARGEST_EFFECT * (shift > 0)
    before, after = on_side(column.adjusted, sides[0]), on_side(column.adjusted, sides[1])
    energy = distribution_gap(sorted_copy(before), sorted_copy(after))[1]
    found.statistic = in_callers_units(column, energy)
    clip_to_observed(levels, column, sides)
    for side in range(2):
        levels[side] = in_callers_units(column, levels[side])
        spreads[side] = in_callers_units(column, spreads[side])
        slopes[side] = in_callers_units(column, slopes[side])
    return found


cdef void measure_levels(
    Measures* found, Column* column, SideRows* sides, Origin origin, bint is_sloped
) noexcept nogil:
    """Fill in the levels and the spreads, in the units of the readings."""
    levels = unscaled(column.scale, fitted_levels(column, sides, origin == STEP)).at
    # The level of rare events is their rate, which the few rows next to a change cannot show.
    if is_sloped or (is_persistent(column.noise) and not column.is_sparse):
        spreads = spreads_about_lines(column, sides, origin)
        found.spreads[0] = spreads[0] * unit_at(column.scale, levels[0])
        found.spreads[1] = spreads[1] * unit_at(column.scale, levels[1])
    else:
        # Means without the far outliers are the easiest to check by hand. Bursts can distort them,
        # so a step keeps the fit's levels unless the two shifts agree within a factor of 2.
        before, after = on_side(column.adjusted, sides[0]), on_side(column.adjusted, sides[1])
        marginal = compare_marginal(before, after, False)
        found.spreads[0], found.spreads[1] = marginal.before.spread, marginal.after.spread
        agreement = (marginal.after.level - marginal.before.level) / or_one(levels[1] - levels[0])
        if origin not in (STEP, RAMP) or 0.5 < agreement < 2:
            levels[0], levels[1] = marginal.before.level, marginal.after.level
    found.levels[0], found.levels[1] = levels[0], levels[1]


cdef Vector fitted_levels(Column* column, SideRows* sides, bint is_step) noexcept nogil:
    """Return the two lines' values at a change, or else the levels of the rows next to it.

    The rows are used in persistent noise, and at a step whose size they clearly contradict.
    """
    noise, lines, local = column.noise, new_vector(2), new_vector(2)
    count = min(sides[0].end - sides[0].start, sides[1].end - sides[1].start)
    count = min(count, <Py_ssize_t>NEAR_ROWS if is_smooth(noise) else 2 * NEIGHBOURHOOD)
    for side in range(2):
        first = sides[side].end - count if sides[side].is_before else sides[side].start
        near = SideRows(first, first + count, sides[side].is_before)
        residuals = minus(on_side(column.values, near), on_side(column.curve, near))
        lines.at[side] = column.curve.at[nearest_row(near)]
        local.at[side] = lines.at[side] + window_means(residuals, count).at[0]
    by_lines, by_rows = lines.at[1] - lines.at[0], local.at[1] - local.at[0]
    tolerance = OUTLIER_SDS * sqrt(innovation_variance(noise))
    cdef bint is_off = fabs(by_lines - by_rows) > max(fabs(by_lines) / 4, tolerance)
    return local if is_persistent(noise) or (is_step and is_off) else lines


cdef (double, double) spreads_about_lines(
    Column* column, SideRows* sides, Origin origin
) noexcept nogil:
    """Return each side's residual standard deviation or, in persistent noise, its innovations'."""
    cdef Vector[2] residuals
    for side in range(2):
        rows = sides[side]
        if is_persistent(column.noise):
            residuals[side] = multiplied(
                on_side(column.residuals, rows), on_side(column.spread, rows)
            )
        else:
            residuals[side] = minus(on_side(column.values, rows), on_side(column.curve, rows))
    if origin != RESIDUALS:
        return fenced_sd(residuals[0]), fenced_sd(residuals[1])
    marginal = compare_marginal(residuals[0], residuals[1], False)  # the outliers may have changed
    return marginal.before.spread, marginal.after.spread


cdef void clip_to_observed(double* levels, Column* column, SideRows* sides) noexcept nogil:
    """Clip each level to the range of its side's readings, since a line can overshoot that.

    A side may hold only the low phases of a seasonal pattern. So if clipping would take away over
    half of the change, the range of the seasonally adjusted values is used instead.
    """
    cdef double[2] limited
    move = levels[1] - levels[0]
    for use_adjusted in range(2):
        for side in range(2):
            values = on_side(column.adjusted if use_adjusted else column.observed, sides[side])
            limited[side] = clipped(levels[side], lowest(values), highest(values))
        if (limited[1] - limited[0]) * sign_of(move) >= fabs(move) / 2:
            break
    for side in range(2):
        levels[side] = limited[side]
        if use_adjusted:
            levels[side] = clipped(limited[side], lowest(column.observed), highest(column.observed))
