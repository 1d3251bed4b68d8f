# Medians and other quantiles, without a sort.

# Multiples of 2^32 over the golden ratio spread the pivots evenly, whatever order the values have.
cdef uint32_t GOLDEN_STEP = 2654435769U


cdef inline Py_ssize_t bring_forward(
    double* values, Py_ssize_t low, Py_ssize_t high, double pivot, bint ties
) noexcept nogil:
    """Move the values below `pivot`, and perhaps its `ties`, to the front. Return their end."""
    # Without branches, which random values would make the processor mispredict.
    cdef Py_ssize_t i
    cdef double value
    for i in range(low, high):
        value = values[i]
        values[i], values[low] = values[low], value
        low += value <= pivot if ties else value < pivot
    return low


cdef double select(double* values, Py_ssize_t n, Py_ssize_t rank) noexcept nogil:
    """Return the value of this rank. Those of lower ranks are moved before it."""
    cdef Py_ssize_t low = 0, high = n, edge
    cdef uint32_t state = 0
    cdef double pivot
    while high - low > 1:
        state += GOLDEN_STEP
        pivot = values[low + ((<uint64_t>(high - low) * state) >> 32)]
        edge = bring_forward(values, low, high, pivot, False)
        if edge == low:
            edge = bring_forward(values, low, high, pivot, True)
            if rank < edge or edge == low:
                break
        if rank < edge:
            high = edge
        else:
            low = edge
    return values[rank]


cdef double median(double* values, Py_ssize_t n) noexcept nogil:
    """Return the median of one or more values, which it reorders."""
    cdef double upper = select(values, n, n // 2), lower = upper if n % 2 else -INFINITY
    cdef Py_ssize_t i
    for i in range(0 if n % 2 else n // 2):
        lower = max(lower, values[i])
    return (lower + upper) / 2
