# Quicksort without branches on the values, which the processor would mispredict.

cdef enum:
    SHORT_RUN = 16      # values, which are sorted by comparing all pairs
    SHORT_RANKED = 48   # likewise ranked, which vectors do


cdef inline void insert_in_order(double* values, Py_ssize_t n, double value) noexcept nogil:
    """Add a value to n sorted ones."""
    cdef Py_ssize_t j
    for j in range(n):
        values[j], value = min(values[j], value), max(value, values[j])
    values[n] = value


cdef void sort(double* values, Py_ssize_t n) noexcept nogil:
    cdef uint32_t state = 0
    cdef Py_ssize_t edge, i
    cdef double pivot
    while n > SHORT_RUN:
        pivot = pivot_of(values, n, &state)
        edge = bring_forward(values, NULL, 0, n, pivot, False)
        if edge == 0:  # the pivot's ties are then in their places
            edge = max(bring_forward(values, NULL, 0, n, pivot, True), 1)
        elif 2 * edge > n:
            sort(values + edge, n - edge)
            n = edge
            continue
        else:
            sort(values, edge)
        values, n = values + edge, n - edge
    for i in range(1, n):
        insert_in_order(values, i, values[i])


cdef void rank(
    double* values, int32_t* rows, Py_ssize_t low, Py_ssize_t high, double* out
) noexcept nogil:
    """Write for each row the number of lower values, plus half the number of equal ones.

    The values from `low` to `high` must hold those ranks. They and their `rows` are reordered.
    """
    cdef uint32_t state = 0
    cdef Py_ssize_t edge, twice, i, j
    cdef double pivot
    while high - low > SHORT_RANKED:
        pivot = pivot_of(values + low, high - low, &state)
        edge = bring_forward(values, rows, low, high, pivot, False)
        if edge == low:
            edge = max(bring_forward(values, rows, low, high, pivot, True), low + 1)
            for i in range(low, edge):
                out[rows[i]] = (low + edge) / 2.0
            low = edge
        elif edge - low > high - edge:
            rank(values, rows, edge, high, out)
            high = edge
        else:
            rank(values, rows, low, edge, out)
            low = edge
    for i in range(low, high):
        twice = 0
        for j in range(low, high):
            twice += <Py_ssize_t>(values[j] < values[i]) + <Py_ssize_t>(values[j] <= values[i])
        out[rows[i]] = low + max(twice, 1) / 2.0
