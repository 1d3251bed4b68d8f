# The sign that shuffled blocks may have hidden a step: the level moves unusually fast somewhere.

# The rows a side whose means are compared. Strong dependence favours the first, and weak the last.
cdef int[3] JUMP_WIDTHS = [1, 5, 10]
cdef double JUMP_BEYOND_CHANCE = 0.4  # standard deviations, over about the largest of normal noise
cdef double NORMAL_DEVIATION = 0.6745  # the median absolute one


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
