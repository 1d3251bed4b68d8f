# The scale on which a column's trend is fitted, and the weights of its rows.

cdef double LOG_FLOOR = 0.7  # of the lowest lasting level; below it the logarithm goes on straight


cdef struct Scale:
    # Brings adjusted readings to the scale of the trend, on which they are about 1 in size.
    double floor  # the value below which logarithms are a line, or 0 if none are taken
    double centre
    double unit


cdef Scale LINEAR = Scale(0, 0, 1)


cdef inline bint takes_logs(Scale scale) noexcept nogil:
    return scale.floor > 0


cdef Vector logs_above(Vector values, double floor) noexcept nogil:
    if floor == 0:
        return values
    result = new_vector(values.n)
    for i in range(values.n):
        result.at[i] = log(max(values.at[i], floor)) + min(values.at[i] / floor - 1, 0)
    return result


cdef Scale scale_for(Vector plain, double floor) noexcept nogil:
    """Choose the centre and the unit of values that are `logs_above` the floor."""
    mark, centre = memory_mark(), median(plain)
    return Scale(floor, centre, released(mark, ldexp(1, usual_exponent(shifted(plain, -centre)))))


cdef Vector in_units(Scale scale, Vector plain) noexcept nogil:
    """Bring values that are `logs_above` the floor to the trend's scale."""
    result, limit = new_vector(plain.n), FARTHEST * scale.unit
    for i in range(plain.n):
        result.at[i] = clipped(plain.at[i] - scale.centre, -limit, limit) / scale.unit
    return result


cdef void unscale(Scale scale, Vector values) noexcept nogil:
    """Come back from the trend's scale, in place."""
    for i in range(values.n):
        values.at[i] = scale.centre + scale.unit * values.at[i]
    if takes_logs(scale):
        lowest_log, most = log(scale.floor), 2 * log(FARTHEST)
        for i in range(values.n):
            above = values.at[i] - lowest_log
            values.at[i] = scale.floor * (exp(clipped(above, 0, most)) + min(above, 0))


cdef Vector unscaled(Scale scale, Vector values) noexcept nogil:
    result = copied(values)
    unscale(scale, result)
    return result


cdef inline double worth(Scale scale, double level) noexcept nogil:
    """Return what one unit of the trend is worth at a level of the readings."""
    return scale.unit * (max(level, scale.floor) if takes_logs(scale) else 1)


cdef double log_floor(Vector values, bint multiplicative) noexcept nogil:
    """Return the floor of the logarithms if the noise is in proportion to the level, else 0."""
    low = quantile(values, 0.1) if lowest(values) >= 0 else 0
    if low <= 0:
        return 0
    mark, levels = memory_mark(), running_median(values, NEIGHBOURHOOD)
    for i in range(values.n):
        low = min(low, levels.at[i]) if levels.at[i] > 0 else low
    floor, steps, shares = LOG_FLOOR * low, rises_of(values, 1), new_vector(values.n - 1)
    cdef double log_levels = 0
    for i in range(steps.n):
        level = max(levels.at[i + 1], floor)
        shares.at[i] = steps.at[i] / level
        log_levels += log(level)
    plain, relative = summed(sizes_of(winsorised(steps))), summed(sizes_of(winsorised(shares)))
    release(mark)
    # A ratio of Laplace likelihoods, which spikes sway less than normal ones.
    gain = 2 * (steps.n * log(plain / relative) - log_levels)
    # The caller's own scale is the plainer, unless the effects are shares.
    return floor if plain > 0 and gain > (0 if multiplicative else STRONG_EVIDENCE) else 0


cdef Vector precisions_of(Vector values, Vector weights) noexcept nogil:
    """Fit a row's variance as a + b / weight, since real rates vary more than their trials say."""
    mark, inverses, least = memory_mark(), new_vector(values.n), highest(weights) / FARTHEST
    for i in range(values.n):
        inverses.at[i] = 1 / max(weights.at[i], least)
    inverses = divided(inverses, median(inverses))
    pairs, steps = divided(plus(sliced(inverses, 1, values.n), inverses), 2), differences(values)
    for i in range(steps.n):
        steps.at[i] /= sqrt(pairs.at[i])
    steps = winsorised(steps)

    # The line runs through the means of the heavier half of the pairs, and of the lighter.
    is_light, middle, shared = new_indices(pairs.n), median(pairs), 0.0
    for i in range(pairs.n):
        is_light.at[i] = pairs.at[i] > middle
    rows, places = group_sizes(is_light, 2).at, group_sums(pairs, is_light, 2).at
    squares = group_sums(multiplied(multiplied(steps, steps), pairs), is_light, 2).at
    if rows[1]:
        run = places[1] / rows[1] - places[0] / rows[0]
        rise = squares[1] / rows[1] - squares[0] / rows[0]
        if rise <= 0:
            return kept(mark, filled(values.n, 1))
        shared = max((squares[0] * run / rise - places[0]) / rows[0], 0)
    for i in range(values.n):
        inverses.at[i] = 1 / (shared + inverses.at[i])
    return kept(mark, divided(inverses, average(inverses)))
