# The least squares of one segment about a level or a line, under dependent noise.
#
# The noise is an AR(1) process with coefficient phi, plus white noise. That covers independent
# rows (phi = 0), a random walk (phi = 1), and a slowly moving level under fast noise. A Kalman
# filter turns the values, a constant and the time into independent innovations, so a row costs
# O(1) and least squares apply. The noise looks the same backwards, so the filter may run either
# way. Variances are in units of the AR(1) process's innovation.
#
# The filter keeps the last innovation instead of the state, which shortens the wait between rows.
# Each row still waits for the one before, so a vector of filters takes no longer than one. Each
# lane may try another noise, and what it gives does not depend on the other lanes.

cdef double GAP = 1.5       # steps between two rows, past which some rows are missing
cdef double SETTLED = 1e-6  # a relative change of the filter's variance that no longer matters


cdef struct Rows:
    const double* values
    const double* times  # in steps
    const double* weights
    Py_ssize_t n
    bint gapless


cdef struct Process:
    vd phi
    vd white  # the variance of the white noise
    vd red    # that of the AR(1) process


cdef struct Filter:
    # Values and times count from the first row's, which keeps the sums small.
    double first_value, first_time, last_value, last_time
    vd variance   # of the AR(1) state, given the rows so far
    vd rest       # the share of an innovation that is put down to the white noise
    vd precision  # of an innovation
    vd moving     # above 0 in the lanes whose variance has not settled
    bint settled  # whether it has in all
    # The last innovations of the values (y), of a constant (c) and of the times (t).
    vd y, c, t
    # The weighted sums of the products of their innovations.
    vd yy, yc, yt, cc, ct, tt


cdef struct Carry:
    # An innovation is its row, less `decay` times the last row, plus `echo` times that row's.
    vd decay, echo


cdef struct Sums:
    # Those of one lane.
    double yy, yc, yt, cc, ct, tt


cdef Rows rows_from(Vector values, Vector times, Vector weights) noexcept nogil:
    cdef Py_ssize_t gaps = 0
    for i in range(1, values.n):
        gaps += fabs(times.at[i] - times.at[i - 1]) > GAP
    return Rows(values.at, times.at, weights.at, values.n, gaps == 0)


cdef inline Process process_of(vd phi, vd white) noexcept nogil:
    return Process(phi, white, vd_splat(1) / (vd_splat(1) - phi * phi))


cdef inline Process one_process(double phi, double white) noexcept nogil:
    return process_of(vd_splat(phi), vd_splat(white))


cdef inline Filter begin(Rows x, Process noise, Py_ssize_t i) noexcept nogil:
    cdef Filter f
    f.first_value, f.last_value = x.values[i], 0
    f.first_time = f.last_time = x.times[i]
    f.precision = vd_splat(1) / (noise.red + noise.white)
    f.rest = noise.white * f.precision
    f.variance = noise.red * f.rest
    f.moving, f.settled, f.c = vd_splat(1), False, vd_splat(1)
    f.y = f.t = f.yy = f.yc = f.yt = f.ct = f.tt = vd_splat(0)
    f.cc = f.precision * vd_splat(x.weights[i])
    return f


cdef inline Carry advance(Filter* f, Process noise, double time) noexcept nogil:
    """Move on to a row's time."""
    cdef double steps = fabs(time - f.last_time)
    cdef vd decay = noise.phi, rest = f.rest, zero = vd_splat(0), one = vd_splat(1)
    cdef vd variance, change
    f.last_time = time
    if steps > GAP or not f.settled:
        if steps > GAP:
            decay, f.moving = power(decay, steps), one
        variance = decay * decay * f.variance + noise.red * (one - decay * decay)
        f.precision = vd_if_below(zero, f.moving, one / (variance + noise.white), f.precision)
        f.rest = noise.white * f.precision
        variance = vd_if_below(zero, f.moving, variance * f.rest, f.variance)
        change, f.variance = vd_abs(variance - f.variance), variance
        if steps <= GAP:
            f.moving = vd_zero_unless_above(one, change, vd_splat(SETTLED) * variance)
        f.settled = vd_highest(f.moving) == 0
    return Carry(decay, decay * rest)


cdef inline vd innovation_after(Carry carry, double row, double last_row, vd last) noexcept nogil:
    return vd_splat(row) - carry.decay * vd_splat(last_row) + carry.echo * last


cdef inline void take(Filter* f, Rows x, Process noise, Py_ssize_t i) noexcept nogil:
    value, last_time = x.values[i] - f.first_value, f.last_time - f.first_time
    cdef Carry carry = advance(f, noise, x.times[i])
    cdef vd weight = f.precision * vd_splat(x.weights[i])
    f.y, f.last_value = innovation_after(carry, value, f.last_value, f.y), value
    f.c = innovation_after(carry, 1, 1, f.c)
    f.t = innovation_after(carry, x.times[i] - f.first_time, last_time, f.t)
    f.yy += weight * f.y * f.y
    f.yc += weight * f.y * f.c
    f.yt += weight * f.y * f.t
    f.cc += weight * f.c * f.c
    f.ct += weight * f.c * f.t
    f.tt += weight * f.t * f.t


cdef void filter_segment(
    Filter* out, Rows x, Process noise, Py_ssize_t start, Py_ssize_t end
) noexcept nogil:
    cdef Filter f = begin(x, noise, start)
    for i in range(start + 1, end):
        take(&f, x, noise, i)
    out[0] = f


cdef inline Sums sums_in(Filter* f, int lane) noexcept nogil:
    return Sums(
        vd_lane(f.yy, lane), vd_lane(f.yc, lane), vd_lane(f.yt, lane),
        vd_lane(f.cc, lane), vd_lane(f.ct, lane), vd_lane(f.tt, lane),
    )


cdef inline (double, double) squares(Sums s) noexcept nogil:
    """Return the sum of squares about a level, and what a slope takes off it."""
    cdef double share = 1 / s.cc, cross = s.yt - s.ct * s.yc * share
    return s.yy - s.yc * s.yc * share, cross * cross / max(s.tt - s.ct * s.ct * share, TINY)


cdef inline double spread_of_times(Sums s) noexcept nogil:
    """Return their sum of squares about their mean, which is the precision of a slope."""
    return max(s.tt - s.ct * s.ct / s.cc, TINY)


cdef void whiten(
    Rows x, Process noise, Py_ssize_t start, Py_ssize_t end, double level, double slope, double* out
) noexcept nogil:
    """Write the standardised innovations about the line that is at `level` at the first row."""
    cdef Filter f = begin(x, noise, start)
    cdef Carry carry = Carry(vd_splat(0), vd_splat(0))
    for i in range(start, end):
        if i > start:
            carry = advance(&f, noise, x.times[i])
        residual = x.values[i] - level - slope * (x.times[i] - f.first_time)
        f.y, f.last_value = innovation_after(carry, residual, f.last_value, f.y), residual
        out[i] = vd_lane(f.y, 0) * sqrt(vd_lane(f.precision, 0))
