# Two signs of a step that a block permutation test may have missed: a moving-sum (MOSUM) statistic
# is unusually high somewhere, and the medians on the two sides of a cut stay apart.
#
# ecp_polars/methods/splitting/hidden_steps.py has the other conditions.

# Rows on each side of a moving sum. Few suit strong autocorrelation, and more suit weak.
cdef int[3] JUMP_WIDTHS = [1, 5, 10]
cdef double JUMP_BEYOND_CHANCE = 0.4  # standard deviations above the usual maximum of normal noise
cdef double NORMAL_MAD = 0.6745  # the median absolute deviation of a standard normal
cdef double MIN_GAP = 2  # between the sides' medians, in standard deviations of the wider side
cdef double ROUNDED_DOWN = 0.999  # allows for rounding, since Python checks the gap in other units


cdef int has_a_jump(
    const double* values, Py_ssize_t n, Indices edges, Py_ssize_t columns, Scratch scratch
) except -1 nogil:
    """Say whether a moving sum away from the edges is an outlier among all those of its width."""
    cdef double threshold = (sqrt(2 * log(<double>n * columns)) + JUMP_BEYOND_CHANCE) / NORMAL_MAD
    cdef double* sums = scratch.doubles(n + 1)
    cdef double* sizes = scratch.doubles(n)
    cdef Py_ssize_t width, count, edge, i
    for i in range(n):
        sums[i + 1] = sums[i] + (values[i] - values[0])
    for width in JUMP_WIDTHS:
        if 2 * width > n:
            break
        count, edge, largest = n + 1 - 2 * width, 1, 0
        for i in range(count):
            # This is for a cut at i + width.
            sizes[i] = fabs(sums[i + 2 * width] - 2 * sums[i + width] + sums[i])
            while edges.at[edge] < i:
                edge += 1
            if edge == edges.n - 1 or edges.at[edge] > i + 2 * width:
                largest = max(largest, sizes[i])
        if largest > threshold * select(sizes, count, count // 2):
            return True
    return False


def jumps(const double[::1] values, list edges, Py_ssize_t columns):
    """Say whether the values jump away from the edges, allowing for tests of so many `columns`."""
    cdef Scratch scratch = Scratch()
    return bool(has_a_jump(&values[0], values.shape[0], as_edges(edges, scratch), columns, scratch))


cdef (double, double) median_and_mad(
    const double* values, Py_ssize_t n, double* work
) noexcept nogil:
    """Return the median and the median absolute deviation. `work` has space for n values."""
    memcpy(work, values, n * sizeof(double))
    cdef double middle = median_in_place(work, n)
    for i in range(n):
        work[i] = fabs(work[i] - middle)
    return middle, median_in_place(work, n)


cdef (double, double, double) medians_and_gap(
    const double* values, Py_ssize_t n, Py_ssize_t cut, Py_ssize_t min_size, double* work
) noexcept nogil:
    """Return the medians of `min_size` rows on each side of a cut, and the gap for a real step."""
    cdef Py_ssize_t first = max(cut - min_size, 0)
    before, mad_before = median_and_mad(values + first, cut - first, work)
    after, mad_after = median_and_mad(values + cut, min(min_size, n - cut), work)
    return before, after, MIN_GAP * max(mad_before, mad_after) / NORMAL_MAD


cdef int has_lasting_gap(
    const double* values, Py_ssize_t n, Py_ssize_t min_size, Scratch scratch
) except -1 nogil:
    """Say whether the sides stay apart at any cut that leaves room for two segments."""
    cdef double* work = scratch.doubles(n)
    for cut in range(min_size, n - min_size + 1):
        before, after, min_gap = medians_and_gap(values, n, cut, min_size, work)
        if fabs(after - before) > ROUNDED_DOWN * min_gap:
            return True
    return False


def sides(const double[::1] values, Py_ssize_t cut, Py_ssize_t min_size):
    """Return the two medians at a cut, and the gap between them that shows a lasting step."""
    cdef Scratch scratch = Scratch()
    cdef Py_ssize_t n = values.shape[0]
    return medians_and_gap(&values[0], n, cut, min_size, scratch.doubles(n))
