# Quickselect and quicksort, for medians, sorts and ranks in place.
#
# The partition has no branch on the values, since the processor would mispredict half of them.

cdef enum:
    SHORT_SORT = 16  # so few values are sorted by insertion
    SHORT_RANK = 48  # so few are ranked by comparing all pairs, which vectorises

# Multiples of 2^32 over the golden ratio spread the pivots evenly, whatever order the values have.
cdef uint32_t GOLDEN_STEP = 2654435769U


cdef inline double pivot_of(const double* values, Py_ssize_t n, uint32_t* state) noexcept nogil:
    """Return the median of three of the values."""
    cdef double[3] three
    cdef int k
    for k in range(3):
        state[0] += GOLDEN_STEP
        three[k] = values[(<uint64_t>n * state[0]) >> 32]
    return max(min(three[0], three[1]), min(max(three[0], three[1]), three[2]))


cdef inline Py_ssize_t partition_by_pivot(
    double* values, int32_t* rows, Py_ssize_t low, Py_ssize_t high, double pivot, bint ties
) noexcept nogil:
    """Move the values below `pivot`, and with `ties` those equal to it, to the front.

    Returns where they end. Their `rows`, unless that is NULL, move with them.
    """
    for i in range(low, high):
        value = values[i]
        values[i], values[low] = values[low], value
        if rows != NULL:
            rows[i], rows[low] = rows[low], rows[i]
        low += value <= pivot if ties else value < pivot
    return low


cdef double select(double* values, Py_ssize_t n, Py_ssize_t rank) noexcept nogil:
    """Return the value of this rank, counted from 0. The lower values are moved before it."""
    cdef Py_ssize_t low = 0, high = n, edge
    cdef uint32_t state = 0
    while high - low > 1:
        pivot = pivot_of(values + low, high - low, &state)
        edge = partition_by_pivot(values, NULL, low, high, pivot, False)
        if edge == low:
            edge = partition_by_pivot(values, NULL, low, high, pivot, True)
            if rank < edge or edge == low:
                break
        if rank < edge:
            high = edge
        else:
            low = edge
    return values[rank]


cdef double median_in_place(double* values, Py_ssize_t n) noexcept nogil:
    """Return the median of one or more values, which it reorders."""
    cdef double upper = select(values, n, n // 2), lower = upper if n % 2 else -INFINITY
    for i in range(0 if n % 2 else n // 2):
        lower = max(lower, values[i])
    return (lower + upper) / 2


cdef inline void insert_in_order(double* values, Py_ssize_t n, double value) noexcept nogil:
    """Add a value to n sorted ones."""
    for j in range(n):
        values[j], value = min(values[j], value), max(value, values[j])
    values[n] = value


cdef void sort(double* values, Py_ssize_t n) noexcept nogil:
    cdef uint32_t state = 0
    while n > SHORT_SORT:
        pivot = pivot_of(values, n, &state)
        edge = partition_by_pivot(values, NULL, 0, n, pivot, False)
        if edge == 0:  # the pivot's ties are then in their places
            edge = max(partition_by_pivot(values, NULL, 0, n, pivot, True), 1)
        elif 2 * edge > n:
            sort(values + edge, n - edge)
            n = edge
            continue
        else:
            sort(values, edge)
        values, n = values + edge, n - edge
    for i in range(1, n):
        insert_in_order(values, i, values[i])


cdef void write_midranks(
    double* values, int32_t* rows, Py_ssize_t low, Py_ssize_t high, double* out
) noexcept nogil:
    """Write each row's midrank: the number of lower values, plus half the number of equal ones.

    `low` must be the number of values below those from `low` to `high`. That part of `values` and
    of `rows` is reordered.
    """
    cdef uint32_t state = 0
    while high - low > SHORT_RANK:
        pivot = pivot_of(values + low, high - low, &state)
        edge = partition_by_pivot(values, rows, low, high, pivot, False)
        if edge == low:
            edge = max(partition_by_pivot(values, rows, low, high, pivot, True), low + 1)
            for i in range(low, edge):
                out[rows[i]] = (low + edge) / 2.0
            low = edge
        elif edge - low > high - edge:
            write_midranks(values, rows, edge, high, out)
            high = edge
        else:
            write_midranks(values, rows, low, edge, out)
            low = edge
    for i in range(low, high):
        twice = 0
        for j in range(low, high):
            twice += <Py_ssize_t>(values[j] < values[i]) + <Py_ssize_t>(values[j] <= values[i])
        out[rows[i]] = low + max(twice, 1) / 2.0
