# The cost of every split of one segment, from one pass of the filter in each direction.


cdef struct Costs:
    # A cost is twice a negative log-likelihood.
    double precision  # 1 / the variance of an innovation
    double slope_penalty
    Py_ssize_t min_sloped


cdef inline double cost(Filter* f, Costs costs, Py_ssize_t rows) noexcept nogil:
    cdef double flat, gain
    flat, gain = squares(f)
    if rows < costs.min_sloped:
        return flat * costs.precision
    return min(flat * costs.precision, (flat - gain) * costs.precision + costs.slope_penalty)


cdef void cost_splits(
    Rows x, Noise noise, Costs costs, Py_ssize_t start, Py_ssize_t end, double* out
) noexcept nogil:
    """Write the cost of the split that has k rows before it to out[k]."""
    cdef Py_ssize_t i
    cdef Filter f = begin(x, noise, start)
    for i in range(start + 1, end):
        out[i - start] = cost(&f, costs, i - start)
        take(&f, x, noise, i)
    f = begin(x, noise, end - 1)
    for i in range(end - 1, start, -1):
        out[i - start] += cost(&f, costs, end - i)
        take(&f, x, noise, i - 1)
