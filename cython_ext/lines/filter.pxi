# Generalised least squares for a level or a line in one segment, by a Kalman filter.
#
# The noise is an AR(1) process with coefficient phi, plus white noise. That covers independent
# rows (phi = 0), a random walk (phi = 1), and a drifting level observed with error. The filter
# maps the values (y), a constant (c) and the times (t) to independent innovations, to which
# ordinary least squares applies, at O(1) per row. The noise is reversible in time, so the filter
# may run either way. Variances are in units of the AR(1) process's innovation variance.
#
# The recursion is on the last innovation, not the state, which shortens the chain of dependent
# operations. That chain still bounds the speed, so a SIMD vector (`vd`) of filters costs no more
# than one filter. Each lane may have other noise parameters, and is independent of the other lanes.

cdef double GAP = 1.5         # ticks between two rows, beyond which some rows are missing
cdef double CONVERGED = 1e-6  # a relative change in the state's variance that is negligible


cdef struct Rows:
    const double* values
    const double* times  # in ticks
    const double* weights
    Py_ssize_t n


cdef struct Process:
    vd phi
    vd white        # the variance of the white noise
    vd ar_variance  # the stationary variance of the AR(1) process


cdef struct Filter:
    # The first row's value and time are subtracted from all rows, which keeps the sums small.
    double first_value, first_time, last_value, last_time
    vd variance     # of the AR(1) state, given the rows so far
    vd white_share  # the white noise's share of an innovation's variance: 1 - the Kalman gain
    vd precision    # of an innovation
    vd changing     # above 0 in the lanes whose variance has not converged
    bint converged  # in every lane
    vd y, c, t      # the last innovations
    vd yy, yc, yt, cc, ct, tt  # the weighted sums of products of the innovations


cdef struct Recursion:
    # innovation[i] = row[i] - ar * row[i - 1] + ma * innovation[i - 1]
    vd ar, ma


cdef struct Sums:
    double yy, yc, yt, cc, ct, tt  # one lane of a filter's sums


cdef inline Rows rows_from(Vector values, Vector times, Vector weights) noexcept nogil:
    return Rows(values.at, times.at, weights.at, values.n)


cdef inline Process process_of(vd phi, vd white) noexcept nogil:
    return Process(phi, white, vd_splat(1) / (vd_splat(1) - phi * phi))


cdef inline Process one_process(double phi, double white) noexcept nogil:
    """Return the same process in every lane."""
    return process_of(vd_splat(phi), vd_splat(white))


cdef inline Filter start_filter(Rows x, Process noise, Py_ssize_t i) noexcept nogil:
    """Return a filter that has observed only row i."""
    cdef Filter f
    f.first_value, f.last_value = x.values[i], 0
    f.first_time = f.last_time = x.times[i]
    f.precision = vd_splat(1) / (noise.ar_variance + noise.white)
    f.white_share = noise.white * f.precision
    f.variance = noise.ar_variance * f.white_share
    f.changing, f.converged, f.c = vd_splat(1), False, vd_splat(1)
    f.y = f.t = f.yy = f.yc = f.yt = f.ct = f.tt = vd_splat(0)
    f.cc = f.precision * vd_splat(x.weights[i])
    return f


cdef inline Recursion advance(Filter* f, Process noise, double time) noexcept nogil:
    """Update the variances for a row at `time`, and return the coefficients of its innovation."""
    cdef double elapsed = fabs(time - f.last_time)
    cdef vd ar = noise.phi, last_share = f.white_share, zero = vd_splat(0), one = vd_splat(1)
    cdef vd variance, change
    f.last_time = time
    if elapsed > GAP or not f.converged:
        if elapsed > GAP:
            ar, f.changing = power(ar, elapsed), one
        variance = ar * ar * f.variance + noise.ar_variance * (one - ar * ar)
        f.precision = vd_if_below(zero, f.changing, one / (variance + noise.white), f.precision)
        f.white_share = noise.white * f.precision
        variance = vd_if_below(zero, f.changing, variance * f.white_share, f.variance)
        change, f.variance = vd_abs(variance - f.variance), variance
        if elapsed <= GAP:
            f.changing = vd_zero_unless_above(one, change, vd_splat(CONVERGED) * variance)
        f.converged = vd_highest(f.changing) == 0
    return Recursion(ar, ar * last_share)


cdef inline vd next_innovation(Recursion r, double row, double last_row, vd last) noexcept nogil:
    return vd_splat(row) - r.ar * vd_splat(last_row) + r.ma * last


cdef inline void filter_row(Filter* f, Rows x, Process noise, Py_ssize_t i) noexcept nogil:
    value, last_time = x.values[i] - f.first_value, f.last_time - f.first_time
    cdef Recursion recursion = advance(f, noise, x.times[i])
    cdef vd weight = f.precision * vd_splat(x.weights[i])
    f.y, f.last_value = next_innovation(recursion, value, f.last_value, f.y), value
    f.c = next_innovation(recursion, 1, 1, f.c)
    f.t = next_innovation(recursion, x.times[i] - f.first_time, last_time, f.t)
    f.yy += weight * f.y * f.y
    f.yc += weight * f.y * f.c
    f.yt += weight * f.y * f.t
    f.cc += weight * f.c * f.c
    f.ct += weight * f.c * f.t
    f.tt += weight * f.t * f.t


cdef void filter_segment(
    Filter* out, Rows x, Process noise, Py_ssize_t start, Py_ssize_t end
) noexcept nogil:
    cdef Filter f = start_filter(x, noise, start)
    for i in range(start + 1, end):
        filter_row(&f, x, noise, i)
    out[0] = f


cdef inline Sums sums_in(Filter* f, int lane) noexcept nogil:
    return Sums(
        vd_lane(f.yy, lane), vd_lane(f.yc, lane), vd_lane(f.yt, lane),
        vd_lane(f.cc, lane), vd_lane(f.ct, lane), vd_lane(f.tt, lane),
    )


cdef inline (double, double) residual_squares(Sums s) noexcept nogil:
    """Return the residual sum of squares about a level, and the amount that a slope removes."""
    cdef double inverse = 1 / s.cc, cross = s.yt - s.ct * s.yc * inverse
    return s.yy - s.yc * s.yc * inverse, cross * cross / max(s.tt - s.ct * s.ct * inverse, TINY)


cdef void whiten(
    Rows x, Process noise, Py_ssize_t start, Py_ssize_t end, double level, double slope, double* out
) noexcept nogil:
    """Write to out[start:end] the standardised innovations about a line that starts at `level`."""
    cdef Filter f = start_filter(x, noise, start)
    cdef Recursion recursion = Recursion(vd_splat(0), vd_splat(0))
    for i in range(start, end):
        if i > start:
            recursion = advance(&f, noise, x.times[i])
        residual = x.values[i] - level - slope * (x.times[i] - f.first_time)
        f.y, f.last_value = next_innovation(recursion, residual, f.last_value, f.y), residual
        out[i] = vd_lane(f.y, 0) * sqrt(vd_lane(f.precision, 0))
