# One column before and after a change. Its words and its numbers come from the column's fit.

cdef struct Flank:
    # Some rows of a fit, and whether the change lies at their end or at their start.
    Py_ssize_t start, end
    bint is_before


cdef struct Measures:
    # In the caller's units. Each pair is before and after, and slopes are for one step.
    double levels[2]
    double spreads[2]
    double slopes[2]
    double effect  # of the change in its level, or for a bend in its slope
    double statistic


cdef inline Py_ssize_t nearest_row(Flank flank) noexcept nogil:
    return flank.end - 1 if flank.is_before else flank.start


cdef inline Vector along(Vector values, Flank flank) noexcept nogil:
    return sliced(values, flank.start, flank.end)


cdef inline double pooled(const double* spreads) noexcept nogil:
    """Return the one standard deviation that stands for those of two sides."""
    return hypot(spreads[0], spreads[1]) / M_SQRT2


cdef Measures measured(Column* column, Flank* flanks, Origin origin) noexcept nogil:
    cdef Measures found
    cdef double[2] worths, amplitudes
    levels, spreads, slopes = &found.levels[0], &found.spreads[0], &found.slopes[0]
    for side in range(2):
        segment = rows_before(column.edges, nearest_row(flanks[side]) + 1) - 1
        slopes[side] = column.slopes.at[segment]
    measure_levels(&found, column, flanks, origin, slopes[0] != 0 or slopes[1] != 0)
    for side in range(2):
        worths[side] = worth(column.scale, levels[side])
    for side in range(2):
        slopes[side] *= (worths[0] + worths[1]) / 2 if origin == BEND else worths[side]

    size, noise = fabs(levels[1] - levels[0]), pooled(spreads)
    if origin == BEND:  # the root mean square of a departure that grows steadily
        earlier, later = along(column.ticks, flanks[0]), along(column.ticks, flanks[1])
        time = min(range_of(earlier), range_of(later))
        size = fabs(slopes[1] - slopes[0]) * time / sqrt(3)
    if origin == PATTERN:  # which then counts as part of the spread
        for side in range(2):
            amplitudes[side] = worths[side] * sd_of(along(column.pattern, flanks[side]))
            spreads[side] = hypot(spreads[side], amplitudes[side])
        size = pooled(amplitudes)
    found.effect = min(size / noise, LARGEST_EFFECT) if noise else LARGEST_EFFECT * (size > 0)
    before, after = along(column.adjusted, flanks[0]), along(column.adjusted, flanks[1])
    energy = distribution_gap(in_order(before), in_order(after))[1]
    found.statistic = in_callers_units(column, energy)
    bring_within_reach(levels, column, flanks)
    for side in range(2):
        levels[side] = in_callers_units(column, levels[side])
        spreads[side] = in_callers_units(column, spreads[side])
        slopes[side] = in_callers_units(column, slopes[side])
    return found


cdef void measure_levels(
    Measures* found, Column* column, Flank* flanks, Origin origin, bint is_sloped
) noexcept nogil:
    """Fill in the levels and the spreads."""
    levels = unscaled(column.scale, fitted_levels(column, flanks, origin == STEP)).at
    if is_sloped or is_persistent(column.noise):
        spreads = spreads_about_lines(column, flanks, origin)
        found.spreads[0] = spreads[0] * worth(column.scale, levels[0])
        found.spreads[1] = spreads[1] * worth(column.scale, levels[1])
    else:
        # A reader would take means without the far outliers, unless those are what changed. But
        # bursts can sway them, and then the fit's levels stand.
        before, after = along(column.adjusted, flanks[0]), along(column.adjusted, flanks[1])
        margin = margin_between(before, after, False)
        found.spreads[0], found.spreads[1] = margin.before.spread, margin.after.spread
        agreement = (margin.after.level - margin.before.level) / or_one(levels[1] - levels[0])
        if origin not in (STEP, RAMP) or 0.5 < agreement < 2:
            levels[0], levels[1] = margin.before.level, margin.after.level
    found.levels[0], found.levels[1] = levels[0], levels[1]


cdef Vector fitted_levels(Column* column, Flank* flanks, bint is_step) noexcept nogil:
    """Return where the lines meet a change, unless the rows beside a step say otherwise."""
    noise, lines, beside = column.noise, new_vector(2), new_vector(2)
    count = min(flanks[0].end - flanks[0].start, flanks[1].end - flanks[1].start)
    count = min(count, <Py_ssize_t>NEAR_ROWS if is_smooth(noise) else 2 * NEIGHBOURHOOD)
    for side in range(2):
        first = flanks[side].end - count if flanks[side].is_before else flanks[side].start
        near = Flank(first, first + count, flanks[side].is_before)
        errors = minus(along(column.values, near), along(column.curve, near))
        lines.at[side] = column.curve.at[nearest_row(near)]
        beside.at[side] = lines.at[side] + window_means(errors, count).at[0]
    by_lines, by_rows = lines.at[1] - lines.at[0], beside.at[1] - beside.at[0]
    error = OUTLIER * sqrt(innovation_variance(noise))
    cdef bint is_off = fabs(by_lines - by_rows) > max(fabs(by_lines) / 4, error)
    return beside if is_persistent(noise) or (is_step and is_off) else lines


cdef (double, double) spreads_about_lines(
    Column* column, Flank* flanks, Origin origin
) noexcept nogil:
    """Return their standard deviations or, in persistent noise, those of what is new."""
    cdef Vector[2] errors
    for side in range(2):
        flank = flanks[side]
        if is_persistent(column.noise):
            errors[side] = multiplied(along(column.residuals, flank), along(column.spread, flank))
        else:
            errors[side] = minus(along(column.values, flank), along(column.curve, flank))
    if origin != RESIDUALS:
        return usual_spread(errors[0]), usual_spread(errors[1])
    margin = margin_between(errors[0], errors[1], False)  # the outliers may be what changed
    return margin.before.spread, margin.after.spread


cdef void bring_within_reach(double* levels, Column* column, Flank* flanks) noexcept nogil:
    """Bring each level within what its side has reached, since a line can point beyond that.

    A side may have only a pattern's low rows. If that would turn the change about, the limits are
    those of the adjusted values.
    """
    cdef double[2] reached
    move = levels[1] - levels[0]
    for is_again in range(2):
        for side in range(2):
            values = along(column.adjusted if is_again else column.observed, flanks[side])
            reached[side] = clipped(levels[side], lowest(values), highest(values))
        if (reached[1] - reached[0]) * sign_of(move) >= fabs(move) / 2:
            break
    for side in range(2):
        levels[side] = reached[side]
        if is_again:
            levels[side] = clipped(reached[side], lowest(column.observed), highest(column.observed))
