# Flat and sloped segments under a given noise. A cost is twice a negative log-likelihood.

cdef double PERSISTENT = 0.9  # an autocorrelation at which noise is seen as movements of the level


cdef struct Noise:
    # filter.pxi defines it.
    double phi
    double white     # a variance, in units of `variance`
    double variance  # of the innovations of the AR(1) process
    double deviance  # of the segments about which it was fitted


cdef struct Lines:
    Rows x
    Py_ssize_t min_sloped  # the fewest rows that may have a slope
    double slope_penalty


cdef struct Line:
    double cost
    double level  # at its first row
    double slope  # for one step
    double level_variance  # at either end


cdef inline Noise independent_noise(double variance) noexcept nogil:
    return Noise(0, 0, variance, 0)


cdef inline bint is_persistent(Noise noise) noexcept nogil:
    """Say whether it has long swings, so that a line says little of the level at a given row."""
    return noise.phi >= PERSISTENT


cdef inline bint is_smooth(Noise noise) noexcept nogil:
    """Say whether it is also calm from row to row, so that the nearest rows show the level."""
    return is_persistent(noise) and noise.white < 1


cdef double innovation_variance(Noise noise) noexcept nogil:
    """Return the variance of a row, given those before it."""
    excess = 1 + noise.white * (1 + squared(noise.phi))
    root = sqrt(max(squared(excess) - 4 * squared(noise.phi * noise.white), 0))
    return noise.variance * (excess + root) / 2


cdef double memory_of(Noise noise, Py_ssize_t n) noexcept nogil:
    """Return the share of the variance of a mean of `n` rows that comes from dependence."""
    marginal = 1 / (1 - squared(noise.phi))
    long_run = min(1 / squared(1 - noise.phi), marginal * n)
    return 1 - (marginal + noise.white) / (long_run + noise.white)


cdef Line best_line(Lines lines, Noise noise, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    """Fit one segment, with a slope only if that saves more than its penalty."""
    cdef Filter f
    filter_segment(&f, lines.x, one_process(noise.phi, noise.white), start, end)
    s = sums_in(&f, 0)
    flat, gain = squares(s)
    cost, slope, level_variance = flat / noise.variance, 0.0, 1 / s.cc
    if end - start >= lines.min_sloped and gain / noise.variance > lines.slope_penalty:
        cost = cost - gain / noise.variance + lines.slope_penalty
        slope = (s.yt - s.ct * s.yc / s.cc) / spread_of_times(s)
        level_variance += squared(s.ct / s.cc) / spread_of_times(s)
    level = f.first_value + (s.yc - slope * s.ct) / s.cc
    return Line(cost, level, slope, level_variance * noise.variance)


cdef inline double cost_so_far(
    Filter* f, Lines lines, double precision, Py_ssize_t rows
) noexcept nogil:
    flat, gain = squares(sums_in(f, 0))
    if rows < lines.min_sloped:
        return flat * precision
    return min(flat * precision, (flat - gain) * precision + lines.slope_penalty)


cdef Vector split_costs(
    Lines lines, Noise noise, Py_ssize_t start, Py_ssize_t end, Py_ssize_t min_size
) noexcept nogil:
    """Return the cost of each split that leaves `min_size` rows on both sides.

    That takes one pass of the filter in each direction.
    """
    costs, precision = new_vector(max(end - start, min_size)), 1 / noise.variance
    cdef Process process = one_process(noise.phi, noise.white)
    cdef Filter f = begin(lines.x, process, start)
    for i in range(start + 1, end):
        costs.at[i - start] = cost_so_far(&f, lines, precision, i - start)
        take(&f, lines.x, process, i)
    f = begin(lines.x, process, end - 1)
    for i in range(end - 1, start, -1):
        costs.at[i - start] += cost_so_far(&f, lines, precision, end - i)
        take(&f, lines.x, process, i - 1)
    return sliced(costs, min_size, max(end - start - min_size + 1, min_size))
