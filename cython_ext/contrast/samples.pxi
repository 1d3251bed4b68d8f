# Distances between two sorted samples, and the comparisons of contrast.pxi for the arena's users.

cdef double TRIM = 0.03  # the share at each end of a sample that is winsorised


cdef (double, double) wasserstein(Vector a, Vector b, double trim) noexcept nogil:
    """Return the Wasserstein distance and the pooled standard deviation, both winsorised."""
    count, middle_a, middle_b = max(a.n, b.n), a.at[a.n // 2], b.at[b.n // 2]
    cdef double gap = 0, sum_a = 0, sum_b = 0, squares = 0
    for i in range(count):
        share = clipped((i + 0.5) / count, trim, 1 - trim)
        x = a.at[<Py_ssize_t>(share * a.n)] - middle_a
        y = b.at[<Py_ssize_t>(share * b.n)] - middle_b
        gap += squared(y - x + middle_b - middle_a)
        sum_a, sum_b, squares = sum_a + x, sum_b + y, squares + x * x + y * y
    squares -= (sum_a * sum_a + sum_b * sum_b) / count
    return sqrt(gap / count), sqrt(max(squares, 0) / (2 * count))


cdef double standardised_distance(Vector a, Vector b) noexcept nogil:
    """Return the Wasserstein distance in pooled standard deviations."""
    distance, sd = wasserstein(a, b, TRIM)
    if distance == 0 and sd == 0:  # winsorising has erased rare events
        distance, sd = wasserstein(a, b, 0)
    return distance / sd if sd else 0


cdef (double, double) distribution_gap(Vector a, Vector b) noexcept nogil:
    """Return the Kolmogorov distance and the energy statistic."""
    cdef Py_ssize_t i = 0, j = 0
    cdef double gap = 0, largest = 0, energy = 0, last = 0
    while i < a.n or j < b.n:
        value = a.at[i] if j == b.n else b.at[j] if i == a.n else min(a.at[i], b.at[j])
        energy += 2 * gap * gap * (value - last)
        while i < a.n and not a.at[i] > value:
            i += 1
        while j < b.n and not b.at[j] > value:
            j += 1
        gap, last = <double>i / a.n - <double>j / b.n, value
        largest = max(largest, fabs(gap))
    return largest, energy * a.n * b.n / (a.n + b.n)


cdef Contrast contrast_of(Matrix values, Py_ssize_t cut) noexcept nogil:
    cdef Contrast found
    compare_points(&found, values, cut, ON_THE_STACK, workspace().stop)
    check_stop()
    return found


cdef Marginal compare_marginal(Vector before, Vector after, bint needs_evidence) noexcept nogil:
    """Compare one variable's two sides. The squares of the values must not overflow."""
    n, mark = before.n + after.n, memory_mark()
    values = new_vector(n)
    copy_into(values, before)
    copy_into(sliced(values, before.n, n), after)
    marginal = compare_sides(values.at, n, before.n, 0, needs_evidence, new_vector(4 * n).at)
    release(mark)
    return marginal


cdef double fenced_sd(Vector values) noexcept nogil:
    """Return the standard deviation of the values inside their outlier fence."""
    mark, sample = memory_mark(), sorted_copy(values)
    events = event_size(sample, sample, new_vector(2 * values.n).at)
    return released(mark, side_of(sample, fence_of(sample, sample, events), 0).spread)
