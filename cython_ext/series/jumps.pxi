# The signs that shuffled blocks may have hidden a step: the level moves unusually fast somewhere,
# and the rows on the two sides stay apart. hidden.py has the other conditions.

# The rows a side whose means are compared. Strong dependence favours the first, and weak the last.
cdef int[3] JUMP_WIDTHS = [1, 5, 10]
cdef double JUMP_BEYOND_CHANCE = 0.4  # standard deviations, over about the largest of normal noise
cdef double NORMAL_DEVIATION = 0.6745  # the median absolute one
cdef double LEAST_GAP = 2  # between the sides' medians, in standard deviations of the wider
cdef double ROUNDED_DOWN = 0.999  # of a gap that is judged later in other units


cdef struct Sides:
    double before  # their medians
    double after
    double least_gap


cdef int has_a_jump(
    const double* values, Py_ssize_t n, Edges edges, Py_ssize_t columns, Scratch scratch
) except -1 nogil:
    cdef double bar = (sqrt(2 * log(<double>n * columns)) + JUMP_BEYOND_CHANCE) / NORMAL_DEVIATION
    cdef double* sums = scratch.doubles(n + 1)
    cdef double* sizes = scratch.doubles(n)
    cdef double largest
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
            if edge == edges.count - 1 or edges.at[edge] > i + 2 * width:
                largest = max(largest, sizes[i])
        if largest > bar * select(sizes, count, count // 2):
            return True
    return False


def jumps(const double[::1] values, list edges, Py_ssize_t columns):
    """Say whether one of so many `columns` jumps anywhere but at the edges."""
    cdef Scratch scratch = Scratch()
    return bool(has_a_jump(&values[0], values.shape[0], as_edges(edges, scratch), columns, scratch))


cdef (double, double) median_and_deviation(
    const double* values, Py_ssize_t n, double* room
) noexcept nogil:
    cdef Py_ssize_t i
    memcpy(room, values, n * sizeof(double))
    cdef double middle = median_in_place(room, n)
    for i in range(n):
        room[i] = fabs(room[i] - middle)
    return middle, median_in_place(room, n)


cdef Sides sides_of(
    const double* values, Py_ssize_t n, Py_ssize_t cut, Py_ssize_t min_size, double* room
) noexcept nogil:
    cdef Py_ssize_t first = max(cut - min_size, 0)
    cdef double before, after, earlier, later
    before, earlier = median_and_deviation(values + first, cut - first, room)
    after, later = median_and_deviation(values + cut, min(min_size, n - cut), room)
    return Sides(before, after, LEAST_GAP * max(earlier, later) / NORMAL_DEVIATION)


cdef int may_last(
    const double* values, Py_ssize_t n, Py_ssize_t min_size, Scratch scratch
) except -1 nogil:
    """Say whether the sides stay apart at any cut that leaves room for two segments."""
    cdef double* room = scratch.doubles(n)
    cdef Py_ssize_t cut
    cdef Sides found
    for cut in range(min_size, n - min_size + 1):
        found = sides_of(values, n, cut, min_size, room)
        if fabs(found.after - found.before) > ROUNDED_DOWN * found.least_gap:
            return True
    return False


def sides(const double[::1] values, Py_ssize_t cut, Py_ssize_t min_size):
    """Return the medians of `min_size` rows on each side of a cut, and the gap that lasts."""
    cdef Scratch scratch = Scratch()
    cdef Py_ssize_t n = values.shape[0]
    cdef Sides found = sides_of(&values[0], n, cut, min_size, scratch.doubles(n))
    return found.before, found.after, found.least_gap
