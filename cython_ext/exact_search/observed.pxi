# One segment in the exact search: a rescaled copy of its rows, and its observed best split.

cdef enum:
    # A sum of n terms is rounded n times. This many more allow for the roundings within the terms.
    SPARE_ROUNDINGS64 = 64
    LOWEST_SCALED_EXPONENT = -900  # keeps the factor that scales a tiny range finite


cdef struct ExactSegment:
    Matrix x          # scaled to a range near 1
    double alpha
    Py_ssize_t min_size
    double unit       # turns a statistic of x into one of the caller's points
    int32_t* rows     # 0, 1, 2 and so on, to be shuffled
    # The remaining fields are set by `observe`, and are in the units of x.
    Py_ssize_t position
    double statistic
    double tolerance  # statistics closer than this are tied
    double* means     # each row's mean distance to all rows
    double mean       # the mean of `means`


cdef void clip_extremes(double* values, Py_ssize_t n) noexcept nogil:
    """Replace the highest value by the second highest, and the lowest by the second lowest.

    For one variable and alpha = 1, this takes a constant off all of that row's distances. Q is then
    unchanged, and a lone spike of any size costs no precision.
    """
    cdef double sign = 1, second
    for _ in range(2):
        top, second = 0, -INFINITY
        for i in range(1, n):
            if sign * values[i] > sign * values[top]:
                top, second = i, sign * values[top]
            else:
                second = max(second, sign * values[i])
        values[top] = sign * second
        sign = -1


cdef int load_exact(
    ExactSegment* segment, Matrix points, double alpha, Py_ssize_t min_size, Scratch memory
) except -1 nogil:
    """Copy and rescale the points, which have at least 2 * min_size rows."""
    cdef Py_ssize_t d = points.d, n = points.n, column, i
    cdef double* values = memory.doubles(d * n)
    cdef double extent = 0, factor
    cdef int exponent
    for column in range(d):
        memcpy(values + column * n, cell(points, column, 0), n * sizeof(double))
    if d == 1 and alpha == 1:
        clip_extremes(values, n)
    for column in range(d):
        for i in range(n):
            extent = max(extent, fabs(values[column * n + i] - values[column * n]))
    # A power of two brings the segment's range near 1 without rounding anything.
    frexp(extent, &exponent)
    factor = ldexp(1, -max(exponent, LOWEST_SCALED_EXPONENT))
    for i in range(d * n):
        values[i] *= factor
    segment.x, segment.unit = Matrix(values, n, d, n), pow(factor, -alpha)
    segment.alpha, segment.min_size = alpha, min_size
    segment.rows, segment.means = memory.indices(n), memory.doubles(n)
    for i in range(n):
        segment.rows[i] = i
    return 0


cdef int observe(
    ExactSegment* segment, const uint8_t* allowed, Scratch scratch, const int32_t* stop
) except -1 nogil:
    """Find the best split among the `allowed` rows or, if that is NULL, among all."""
    cdef Py_ssize_t n = segment.x.n, i
    cdef SplitWork work
    new_split_work(&work, scratch, n)
    cdef double highest = scan_splits(
        segment.x, segment.alpha, segment.min_size, work, segment.means, stop
    )
    if allowed != NULL:
        highest = -INFINITY
        for i in range(n):
            work.best[i] = work.best[i] if allowed[i] else -INFINITY
            highest = max(highest, work.best[i])
    for i in range(n):
        segment.means[i] /= n
    segment.statistic, segment.mean = highest, add_up(segment.means, n) / n
    # Q is a difference of terms of size n * mean, each a sum taken in n steps.
    segment.tolerance = EPSILON64 * n * (n + SPARE_ROUNDINGS64) * segment.mean
    segment.position = segment.min_size
    while work.best[segment.position] < highest - segment.tolerance:
        segment.position += 1
    return 0
