# Medians and other quantiles, without a sort.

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


cdef inline Py_ssize_t bring_forward(
    double* values, int32_t* rows, Py_ssize_t low, Py_ssize_t high, double pivot, bint ties
) noexcept nogil:
    """Move the values below `pivot`, and perhaps its `ties`, to the front. Return their end.

    Their `rows`, if there are any, move with them.
    """
    # Without branches, which random values would make the processor mispredict.
    cdef Py_ssize_t i
    cdef double value
    for i in range(low, high):
        value = values[i]
        values[i], values[low] = values[low], value
        if rows != NULL:
            rows[i], rows[low] = rows[low], rows[i]
        low += value <= pivot if ties else value < pivot
    return low


cdef double select(double* values, Py_ssize_t n, Py_ssize_t rank) noexcept nogil:
    """Return the value of this rank. Those of lower ranks are moved before it."""
    cdef Py_ssize_t low = 0, high = n, edge
    cdef uint32_t state = 0
    cdef double pivot
    while high - low > 1:
        pivot = pivot_of(values + low, high - low, &state)
        edge = bring_forward(values, NULL, low, high, pivot, False)
        if edge == low:
            edge = bring_forward(values, NULL, low, high, pivot, True)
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
    cdef Py_ssize_t i
    for i in range(0 if n % 2 else n // 2):
        lower = max(lower, values[i])
    return (lower + upper) / 2
