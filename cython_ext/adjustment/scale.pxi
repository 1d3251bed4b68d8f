# Stabilising the variance: a log transform if the noise grows with the level, and row weights.
#
# The trend is fitted to (g(y) - centre) / unit, which is called the trend's scale. g is the
# identity, or a logarithm that continues along its tangent below a floor, so that zeros are finite.

cdef double LOG_FLOOR = 0.7  # the floor, as a share of the lowest sustained level


cdef struct Scale:
    double floor  # 0 if no logarithms are taken
    double centre
    double unit   # a power of two that makes the values about 1 in size


cdef Scale LINEAR = Scale(0, 0, 1)


cdef inline bint takes_logs(Scale scale) noexcept nogil:
    return scale.floor > 0


cdef Vector log_transformed(Vector values, double floor) noexcept nogil:
    """Apply g, which is the identity if `floor` is 0."""
    if floor == 0:
        return values
    result = new_vector(values.n)
    for i in range(values.n):
        result.at[i] = log(max(values.at[i], floor)) + min(values.at[i] / floor - 1, 0)
    return result


cdef Scale scale_for(Vector values, double floor) noexcept nogil:
    """Choose the centre and the unit for values to which g has been applied."""
    mark, centre = memory_mark(), median(values)
    return Scale(
        floor, centre, released(mark, ldexp(1, typical_exponent(shifted(values, -centre))))
    )


cdef Vector to_trend_scale(Scale scale, Vector values) noexcept nogil:
    """Centre and scale values to which g has been applied."""
    result, limit = new_vector(values.n), MAX_MAGNITUDE * scale.unit
    for i in range(values.n):
        result.at[i] = clipped(values.at[i] - scale.centre, -limit, limit) / scale.unit
    return result


cdef Vector unscale_in_place(Scale scale, Vector values) noexcept nogil:
    """Convert values from the trend's scale to that of the readings, and return them."""
    for i in range(values.n):
        values.at[i] = scale.centre + scale.unit * values.at[i]
    if takes_logs(scale):
        lowest_log, limit = log(scale.floor), 2 * log(MAX_MAGNITUDE)
        for i in range(values.n):
            above = values.at[i] - lowest_log
            values.at[i] = scale.floor * (exp(clipped(above, 0, limit)) + min(above, 0))
    return values


cdef inline Vector unscaled(Scale scale, Vector values) noexcept nogil:
    return unscale_in_place(scale, copied(values))


cdef inline double unit_at(Scale scale, double level) noexcept nogil:
    """Return the change in the readings, near `level`, per unit of the trend's scale."""
    return scale.unit * (max(level, scale.floor) if takes_logs(scale) else 1)


cdef double log_floor(Vector values, bint multiplicative) noexcept nogil:
    """Return the floor of the logarithms if the noise is in proportion to the level, else 0."""
    low = quantile(values, 0.1) if lowest(values) >= 0 else 0
    if low <= 0:
        return 0
    mark, levels = memory_mark(), running_median(values, NEIGHBOURHOOD)
    for i in range(values.n):
        low = min(low, levels.at[i]) if levels.at[i] > 0 else low
    floor, moves, relative_moves = LOG_FLOOR * low, lag_diff(values, 1), new_vector(values.n - 1)
    cdef double log_jacobian = 0
    for i in range(moves.n):
        level = max(levels.at[i + 1], floor)
        relative_moves.at[i] = moves.at[i] / level
        log_jacobian += log(level)
    absolute_sum = summed(absolute(winsorised(moves)))
    relative_sum = released(mark, summed(absolute(winsorised(relative_moves))))
    # The likelihood ratio is for Laplace differences, which spikes affect less than normal ones.
    gain = 2 * (moves.n * log(absolute_sum / relative_sum) - log_jacobian)
    # Logarithms need strong evidence, unless the seasonal effects are already multiplicative.
    return floor if absolute_sum > 0 and gain > (0 if multiplicative else STRONG_EVIDENCE) else 0


cdef Vector precisions_of(Vector values, Vector weights) noexcept nogil:
    """Return each row's inverse variance, relative to the mean, by fitting a + b / weight.

    The constant a allows for overdispersion: real rates vary more than their trial counts imply.
    """
    mark, inverses, floor = memory_mark(), new_vector(values.n), highest(weights) / MAX_MAGNITUDE
    for i in range(values.n):
        inverses.at[i] = 1 / max(weights.at[i], floor)
    inverses = divided(inverses, median(inverses))
    pairs, errors = divided(plus(sliced(inverses, 1, values.n), inverses), 2), scaled_diffs(values)
    for i in range(errors.n):
        errors.at[i] /= sqrt(pairs.at[i])
    errors = winsorised(errors)

    # The squared difference of each pair of rows is regressed on the pair's mean inverse weight.
    # The line passes through the means of the heavier half of the pairs and of the lighter half.
    is_light, middle, a_over_b = new_indices(pairs.n), median(pairs), 0.0
    for i in range(pairs.n):
        is_light.at[i] = pairs.at[i] > middle
    counts, x_sums = group_sizes(is_light, 2).at, group_sums(pairs, is_light, 2).at
    y_sums = group_sums(multiplied(multiplied(errors, errors), pairs), is_light, 2).at
    if counts[1]:
        run = x_sums[1] / counts[1] - x_sums[0] / counts[0]
        rise = y_sums[1] / counts[1] - y_sums[0] / counts[0]
        if rise <= 0:
            return kept(mark, filled(values.n, 1))
        a_over_b = max((y_sums[0] * run / rise - x_sums[0]) / counts[0], 0)
    for i in range(values.n):
        inverses.at[i] = 1 / (a_over_b + inverses.at[i])
    return kept(mark, divided(inverses, average(inverses)))
