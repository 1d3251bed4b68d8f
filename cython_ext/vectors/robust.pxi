# Robust estimates of level and scale, which a few outliers cannot move.

cdef enum:
    NEIGHBOURHOOD = 15  # rows on each side, which give a local scale to within about a fifth
    NEAR_ROWS = 3       # the fewest whose median ignores an outlier; closer changes count as one
    SHORTEST = 10       # rows; the mean of fewer is too far from normal for a likelihood test

cdef double OUTLIER_SDS = 3.5  # standard deviations: one normal row in two thousand
cdef double HUBER_SDS = 2      # standard deviations, within which Huber's loss gives full weight
cdef double RARE_SHARE = 0.02    # a share of the rows that is too small to count as typical

# The upper quartile and the mean of |z|, for a standard normal z.
cdef double NORMAL_ABS_QUARTILE = 1.15
cdef double NORMAL_MEAN_ABS = sqrt(2 / M_PI)

cdef double ROUNDING = 8 * DBL_EPSILON  # the relative error of a value after a few operations
cdef double MAX_MAGNITUDE = 1e50  # in typical magnitudes; clipping here keeps squares finite


cdef (double, double) medians_beside(Vector values, Cuts cuts, Py_ssize_t rows) noexcept nogil:
    """Return the medians of a few rows on each side of a cut."""
    before = sliced(values, max(cuts.start, cuts.cut - rows), cuts.cut)
    return median(before), median(sliced(values, cuts.cut, min(cuts.end, cuts.cut + rows)))


cdef double trimmed_range(Vector values) noexcept nogil:
    """Return the range of the values, without the share `RARE_SHARE` at each end."""
    return quantile(values, 1 - RARE_SHARE) - quantile(values, RARE_SHARE)


cdef double robust_sd(Vector deviations) noexcept nogil:
    """Return a robust standard deviation about zero, from the upper quartile of |deviations|.

    If that is zero, as for rare counts or a history without noise, the estimate comes from the
    lower quartile of the nonzero ones.
    """
    mark, sizes = memory_mark(), absolute(deviations)
    typical = quantile(sizes, 0.75)
    if typical > 0:
        return released(mark, typical / NORMAL_ABS_QUARTILE)
    others = Vector(sizes.at, copy_below(sizes, sizes.at, -1, 0))
    if others.n:
        typical = quantile(others, 0.25) * sqrt(<double>others.n / sizes.n)
    return released(mark, typical)


cdef inline Vector winsorised(Vector deviations) noexcept nogil:
    """Clip the deviations at `OUTLIER_SDS` robust standard deviations."""
    return clip_abs(deviations, OUTLIER_SDS * robust_sd(deviations))


cdef Vector scaled_diffs(Vector values) noexcept nogil:
    """Return the first differences less their median, scaled to the size of white noise."""
    steps = lag_diff(values, 1)
    drift = median(steps)
    for i in range(steps.n):
        steps.at[i] = (steps.at[i] - drift) / M_SQRT2
    return steps


cdef double noise_sd(Vector values) noexcept nogil:
    """Estimate the noise's standard deviation from first differences, so steps hardly count."""
    mark = memory_mark()
    return released(mark, robust_sd(scaled_diffs(values)))


cdef Vector local_noise(Vector steps) noexcept nogil:
    """Return the noise's standard deviation around each row, given the `scaled_diffs`."""
    mark, sizes = memory_mark(), new_vector(steps.n + 1)
    for i in range(sizes.n):
        sizes.at[i] = fabs(steps.at[max(i - 1, 0)])
    quartiles = running_quantile(sizes, NEIGHBOURHOOD, 0.75)
    for i in range(sizes.n):
        sizes.at[i] = min(sizes.at[i], OUTLIER_SDS / NORMAL_ABS_QUARTILE * quartiles.at[i])
    return kept(mark, divided(running_mean(sizes, 2 * NEIGHBOURHOOD + 1), NORMAL_MEAN_ABS))


cdef Vector despiked(Vector values, Py_ssize_t min_size, Vector noise) noexcept nogil:
    """Replace outliers that last under `min_size` rows by the running median: a Hampel filter."""
    result, mark = running_median(values, min_size - 1), memory_mark()
    # On a slope, next to a step or an end, the running median is the value of a row up to
    # `min_size` away. So the limit allows for the local slope.
    steps = new_vector(values.n)
    steps.at[0] = 0
    for i in range(1, values.n):
        steps.at[i] = values.at[i] - values.at[i - 1]
    slopes = running_median(steps, NEIGHBOURHOOD)
    for i in range(values.n):
        value, centre = values.at[i], result.at[i]
        limit = OUTLIER_SDS * noise.at[i] + min_size * fabs(slopes.at[i])
        result.at[i] = centre if fabs(value - centre) > limit else value
    release(mark)
    return result


cdef int typical_exponent(Vector values) noexcept nogil:
    """Return the binary exponent of a typical magnitude: the 90% quantile of |values|."""
    cdef int exponent
    mark, sizes = memory_mark(), absolute(values)
    typical = quantile(sizes, 0.9)
    frexp(typical if typical > 0 else highest(sizes), &exponent)
    release(mark)
    return exponent


cdef inline (double, double) halves_of_power(int exponent) noexcept nogil:
    """Return two factors of 2 ** exponent, which may itself overflow or underflow."""
    return ldexp(1, exponent // 2), ldexp(1, exponent - exponent // 2)


cdef void divide_by_power_of_two(double* out, Vector values, int exponent) noexcept nogil:
    first, second = halves_of_power(-exponent)
    for i in range(values.n):
        out[i] = clipped(values.at[i] * first * second, -MAX_MAGNITUDE, MAX_MAGNITUDE)


cdef Vector rescaled(Vector values, int exponent) noexcept nogil:
    result = new_vector(values.n)
    divide_by_power_of_two(result.at, values, exponent)
    return result
