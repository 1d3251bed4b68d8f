# The least squares of one segment about a level or a line, under dependent noise.
#
# The noise is an AR(1) process with coefficient phi, plus white noise. That covers independent
# rows (phi = 0), a random walk (phi = 1), and a slowly moving level under fast noise. A Kalman
# filter turns the values, a constant and the time into independent innovations, so a row costs
# O(1) and least squares apply. The noise looks the same backwards, so the filter may run either
# way. Variances are in units of the AR(1) process's innovation.

cdef double GAP = 1.5       # steps between two rows, past which some rows are missing
cdef double SETTLED = 1e-6  # a relative change of the filter's variance that no longer matters
cdef double TINY = 1e-300   # spares a segment of one row a division by zero


cdef struct Rows:
    const double* values
    const double* times  # in steps
    const double* weights
    Py_ssize_t n
    bint gapless


cdef struct Noise:
    double phi
    double white  # the variance of the white noise
    double red    # that of the AR(1) process


cdef struct Filter:
    # Values and times count from the first row's, which keeps the sums small.
    double first_value, first_time, last_time
    double variance   # of the AR(1) state, given the rows so far
    double gain
    double precision  # of an innovation
    bint settled
    # The state as estimated from the values (y), from a constant (c) and from the times (t).
    double y, c, t
    # The weighted sums of the products of their innovations.
    double yy, yc, yt, cc, ct, tt


cdef inline Noise noise_of(double phi, double white) noexcept nogil:
    return Noise(phi, white, 1 / (1 - phi * phi))


cdef inline Filter begin(Rows x, Noise noise, Py_ssize_t i) noexcept nogil:
    cdef Filter f
    f.first_value = x.values[i]
    f.first_time = f.last_time = x.times[i]
    f.precision = 1 / (noise.red + noise.white)
    f.c = f.gain = noise.red * f.precision
    f.variance = f.gain * noise.white
    f.settled = False
    f.y = f.t = f.yy = f.yc = f.yt = f.ct = f.tt = 0
    f.cc = f.precision * x.weights[i]
    return f


cdef inline double advance(Filter* f, Noise noise, double time) noexcept nogil:
    """Move on to a row's time, and return the share of the state that lasts until then."""
    cdef double steps = fabs(time - f.last_time), decay = noise.phi, variance
    f.last_time = time
    if steps > GAP or not f.settled:
        if steps > GAP:
            decay = pow(decay, steps)
        variance = decay * decay * f.variance + noise.red * (1 - decay * decay)
        f.precision = 1 / (variance + noise.white)
        f.gain = variance * f.precision
        variance = f.gain * noise.white
        f.settled = steps <= GAP and fabs(variance - f.variance) <= SETTLED * variance
        f.variance = variance
    return decay


cdef inline void take(Filter* f, Rows x, Noise noise, Py_ssize_t i) noexcept nogil:
    cdef double decay = advance(f, noise, x.times[i]), weight = f.precision * x.weights[i]
    cdef double y = x.values[i] - f.first_value - decay * f.y
    cdef double c = 1 - decay * f.c
    cdef double t = x.times[i] - f.first_time - decay * f.t
    f.y = decay * f.y + f.gain * y
    f.c = decay * f.c + f.gain * c
    f.t = decay * f.t + f.gain * t
    f.yy += weight * y * y
    f.yc += weight * y * c
    f.yt += weight * y * t
    f.cc += weight * c * c
    f.ct += weight * c * t
    f.tt += weight * t * t


cdef Filter filtered(Rows x, Noise noise, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    cdef Filter f = begin(x, noise, start)
    cdef Py_ssize_t i
    for i in range(start + 1, end):
        take(&f, x, noise, i)
    return f


cdef inline (double, double) squares(Filter* f) noexcept nogil:
    """Return the sum of squares about a level, and what a slope takes off it."""
    cdef double share = 1 / f.cc, cross = f.yt - f.ct * f.yc * share
    return f.yy - f.yc * f.yc * share, cross * cross / max(f.tt - f.ct * f.ct * share, TINY)


cdef inline double slope_of(Filter* f) noexcept nogil:
    return (f.yt - f.ct * f.yc / f.cc) / max(f.tt - f.ct * f.ct / f.cc, TINY)


cdef void whiten(
    Rows x, Noise noise, Py_ssize_t start, Py_ssize_t end, double level, double slope, double* out
) noexcept nogil:
    """Write the standardised innovations about the line that is at `level` at the first row."""
    cdef Filter f = begin(x, noise, start)
    cdef double decay = 0, state = 0, innovation
    cdef Py_ssize_t i
    for i in range(start, end):
        if i > start:
            decay = advance(&f, noise, x.times[i])
        innovation = x.values[i] - level - slope * (x.times[i] - f.first_time) - decay * state
        state = decay * state + f.gain * innovation
        out[i - start] = innovation * sqrt(f.precision)
