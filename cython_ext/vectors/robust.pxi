# Estimates of level and scale that a few wild rows cannot move.

cdef enum:
    NEIGHBOURHOOD = 15  # rows on each side, which give a local scale to within about a fifth
    NEAR_ROWS = 3       # the fewest whose median ignores an outlier; changes this near are one
    SHORTEST = 10       # rows; the mean of fewer is too far from normal for a likelihood to judge

cdef double OUTLIER = 3.5  # standard deviations: one normal row in two thousand
cdef double HUBER = 2      # standard deviations, within which rows count in full
cdef double RARE = 0.02    # of the rows: too few to count toward what is usual

# Facts of the standard normal distribution.
cdef double UPPER_QUARTILE_SIZE = 1.15  # three quarters of its values are smaller in size
cdef double MEAN_SIZE = sqrt(2 / M_PI)

cdef double ROUNDING = 8 * DBL_EPSILON  # of a value's size, after the few steps that made it
cdef double FARTHEST = 1e50  # in usual sizes; further values are brought in, so that squares add up


cdef (double, double) medians_beside(Vector values, Cuts cuts, Py_ssize_t rows) noexcept nogil:
    """Return the medians of a few rows on each side of a cut."""
    before = sliced(values, max(cuts.start, cuts.cut - rows), cuts.cut)
    return median(before), median(sliced(values, cuts.cut, min(cuts.end, cuts.cut + rows)))


cdef double height_of(Vector values) noexcept nogil:
    """Return the range of the values, without the rare ones at each end."""
    return quantile(values, 1 - RARE) - quantile(values, RARE)


cdef double scale_of(Vector deviations) noexcept nogil:
    """Return a standard deviation about zero, from the upper quartile of the sizes.

    Where most are zero, as in rare counts or a history without noise, it comes from the smaller
    of the others.
    """
    mark, sizes = memory_mark(), sizes_of(deviations)
    usual = quantile(sizes, 0.75)
    if usual > 0:
        return released(mark, usual / UPPER_QUARTILE_SIZE)
    others = Vector(sizes.at, sift_below(sizes, sizes.at, -1, 0))
    if others.n:
        usual = quantile(others, 0.25) * sqrt(<double>others.n / sizes.n)
    return released(mark, usual)


cdef inline Vector winsorised(Vector deviations) noexcept nogil:
    """Bring the outliers in to the edge of the usual values."""
    return within(deviations, OUTLIER * scale_of(deviations))


cdef Vector differences(Vector values) noexcept nogil:
    """Return each row less the one before, without the usual drift, in the size of the noise."""
    steps = rises_of(values, 1)
    drift = median(steps)
    for i in range(steps.n):
        steps.at[i] = (steps.at[i] - drift) / M_SQRT2
    return steps


cdef double noise_of(Vector values) noexcept nogil:
    """Return the standard deviation of the noise, from the differences."""
    mark = memory_mark()
    return released(mark, scale_of(differences(values)))


cdef Vector local_noise(Vector steps) noexcept nogil:
    """Return that about each row, given the `differences`."""
    mark, sizes = memory_mark(), new_vector(steps.n + 1)
    for i in range(sizes.n):
        sizes.at[i] = fabs(steps.at[max(i - 1, 0)])
    quartiles = running_quantile(sizes, NEIGHBOURHOOD, 0.75)
    for i in range(sizes.n):
        sizes.at[i] = min(sizes.at[i], OUTLIER / UPPER_QUARTILE_SIZE * quartiles.at[i])
    return kept(mark, divided(running_mean(sizes, 2 * NEIGHBOURHOOD + 1), MEAN_SIZE))


cdef Vector despiked(Vector values, Py_ssize_t min_size, Vector noise) noexcept nogil:
    """Replace the outliers that last fewer than `min_size` rows by the median about them."""
    result, mark = running_median(values, min_size - 1), memory_mark()
    # Beside a step on a slope, or at an end, that median is the value of a row a few steps away.
    steps = new_vector(values.n)
    steps.at[0] = 0
    for i in range(1, values.n):
        steps.at[i] = values.at[i] - values.at[i - 1]
    slopes = running_median(steps, NEIGHBOURHOOD)
    for i in range(values.n):
        value, usual = values.at[i], result.at[i]
        limit = OUTLIER * noise.at[i] + min_size * fabs(slopes.at[i])
        result.at[i] = usual if fabs(value - usual) > limit else value
    release(mark)
    return result


cdef int usual_exponent(Vector values) noexcept nogil:
    """Return that of the power of two which most values are about as large as."""
    cdef int exponent
    mark, sizes = memory_mark(), sizes_of(values)
    usual = quantile(sizes, 0.9)
    frexp(usual if usual > 0 else highest(sizes), &exponent)
    release(mark)
    return exponent


cdef inline (double, double) halves_of_power(int exponent) noexcept nogil:
    """Return two factors of a power of two, which may not be a float itself."""
    return ldexp(1, exponent // 2), ldexp(1, exponent - exponent // 2)


cdef void divide_by_power_of_two(double* out, Vector values, int exponent) noexcept nogil:
    first, second = halves_of_power(-exponent)
    for i in range(values.n):
        out[i] = clipped(values.at[i] * first * second, -FARTHEST, FARTHEST)


cdef Vector rescaled(Vector values, int exponent) noexcept nogil:
    result = new_vector(values.n)
    divide_by_power_of_two(result.at, values, exponent)
    return result
