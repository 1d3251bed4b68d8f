# The cost of a segment under given noise, in twice the negative log-likelihood:
#
#     cost = min(RSS about a level / variance, RSS about a line / variance + slope_penalty)
#
# RSS is the generalised residual sum of squares of filter.pxi.

cdef double PERSISTENT = 0.9  # from this phi up, noise looks like movement of the level


cdef struct Noise:
    # An AR(1) process plus white noise.
    double phi
    double white     # the white noise's variance, in units of `variance`
    double variance  # of the AR(1) process's innovations
    double deviance  # of the fit that gave these estimates, with the penalties of noise.pxi


cdef struct Lines:
    # A series to which lines are fitted.
    Rows x
    Py_ssize_t min_sloped  # a shorter segment is always flat
    double slope_penalty


cdef struct Line:
    double cost
    double level  # at the segment's first row
    double slope  # per tick
    double level_variance  # of the estimated level, at either end


cdef inline Noise independent_noise(double variance) noexcept nogil:
    return Noise(0, 0, variance, 0)


cdef inline bint is_persistent(Noise noise) noexcept nogil:
    """Say whether the noise drifts for so long that a line says little about a row's level."""
    return noise.phi >= PERSISTENT


cdef inline bint is_smooth(Noise noise) noexcept nogil:
    """Say whether persistent noise has so little white noise that nearby rows show the level."""
    return is_persistent(noise) and noise.white < 1


cdef double innovation_variance(Noise noise) noexcept nogil:
    """Return the variance of a row given all earlier rows: that of the equivalent ARMA(1, 1)."""
    lag_zero = 1 + noise.white * (1 + squared(noise.phi))
    root = sqrt(max(squared(lag_zero) - 4 * squared(noise.phi * noise.white), 0))
    return noise.variance * (lag_zero + root) / 2


cdef double dependence_share(Noise noise, Py_ssize_t n) noexcept nogil:
    """Return the share of the variance of a mean of `n` rows that comes from dependence."""
    marginal = 1 / (1 - squared(noise.phi))
    long_run = min(1 / squared(1 - noise.phi), marginal * n)
    return 1 - (marginal + noise.white) / (long_run + noise.white)


cdef Line best_line(Lines lines, Noise noise, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    """Fit one segment, with a slope only if that saves more than its penalty."""
    cdef Filter f
    filter_segment(&f, lines.x, one_process(noise.phi, noise.white), start, end)
    s = sums_in(&f, 0)
    flat, gain = residual_squares(s)
    cost, slope, level_variance = flat / noise.variance, 0.0, 1 / s.cc
    if end - start >= lines.min_sloped and gain / noise.variance > lines.slope_penalty:
        slope_precision = max(s.tt - s.ct * s.ct / s.cc, TINY)
        cost = cost - gain / noise.variance + lines.slope_penalty
        slope = (s.yt - s.ct * s.yc / s.cc) / slope_precision
        level_variance += squared(s.ct / s.cc) / slope_precision
    level = f.first_value + (s.yc - slope * s.ct) / s.cc
    return Line(cost, level, slope, level_variance * noise.variance)


cdef inline double cost_so_far(
    Filter* f, Lines lines, double precision, Py_ssize_t rows
) noexcept nogil:
    flat, gain = residual_squares(sums_in(f, 0))
    if rows < lines.min_sloped:
        return flat * precision
    return min(flat * precision, (flat - gain) * precision + lines.slope_penalty)


cdef Vector split_costs(
    Lines lines, Noise noise, Py_ssize_t start, Py_ssize_t end, Py_ssize_t min_size
) noexcept nogil:
    """Return the total cost of the two sides of each cut, from start + min_size to end - min_size.

    One pass of the filter in each direction gives them all.
    """
    costs, precision = new_vector(max(end - start, min_size)), 1 / noise.variance
    cdef Process process = one_process(noise.phi, noise.white)
    cdef Filter f = start_filter(lines.x, process, start)
    for i in range(start + 1, end):
        costs.at[i - start] = cost_so_far(&f, lines, precision, i - start)
        filter_row(&f, lines.x, process, i)
    f = start_filter(lines.x, process, end - 1)
    for i in range(end - 1, start, -1):
        costs.at[i - start] += cost_so_far(&f, lines, precision, end - i)
        filter_row(&f, lines.x, process, i - 1)
    return sliced(costs, min_size, max(end - start - min_size + 1, min_size))
