# Seasonal adjustment for the published methods, by a median polish of cycles against phases.
#
# Each cycle gets a level, which absorbs any change that would otherwise leak into the pattern. A
# row's "tick" counts the time steps since the first row, and its phase is that modulo the period.

# A cap on the phases for each row of a cycle. Rows that come in bursts would otherwise get one
# each.
cdef double MAX_PHASES_PER_ROW = 8
cdef double OUTLIER_MADS = 5  # median absolute deviations: 3.4 normal standard deviations
# Residuals are rounded to the coarser of these shares of the pattern and of the values. Both lie
# well above float64's rounding, 2^-53, and well below any real noise.
cdef double PATTERN_GRAIN = ldexp(1, -30), VALUE_GRAIN = ldexp(1, -48)


cdef Py_ssize_t ticks_of_clock(
    const double* clock, Py_ssize_t n, int64_t* ticks, Scratch scratch
) except -1 nogil:
    """Write each row's tick, and return the period: the median time steps in a cycle.

    `clock` is each row's time, in cycles.
    """
    cdef double* steps = scratch.doubles(n)
    cdef Py_ssize_t count = 0, i
    cdef Groups cycles
    for i in range(1, n):
        if clock[i] > clock[i - 1]:
            steps[count] = clock[i] - clock[i - 1]
            count += 1
    if count == 0:
        memset(ticks, 0, n * sizeof(int64_t))
        return 1
    for i in range(n):
        ticks[i] = <int64_t>floor(clock[i] - clock[0])
    group_by_label(&cycles, ticks, n, scratch)
    cdef double most = MAX_PHASES_PER_ROW * n / cycles.count
    cdef double period = max(1, rint(min(1 / median_in_place(steps, count), most)))
    for i in range(n):
        ticks[i] = <int64_t>rint((clock[i] - clock[0]) * period)
    return <Py_ssize_t>period


cdef bint spans_two_cycles(const int64_t* ticks, Py_ssize_t n, double period) noexcept nogil:
    cdef Py_ssize_t low = 0, high = 0, i
    for i in range(n):
        low = i if ticks[i] < ticks[low] else low
        high = i if ticks[i] > ticks[high] else high
    return n > 0 and ticks[high] - ticks[low] + 1 >= 2 * period


cdef void group_centres(
    Groups groups, const double* x, const double* offset, bint by_median, double* out, double* work
) noexcept nogil:
    """Give each row the mean, or the median, of x - offset in its group."""
    cdef const int32_t* members
    cdef Py_ssize_t group, size, i
    cdef double total
    for group in range(groups.count):
        members = groups.members + groups.edges[group]
        size, total = groups.edges[group + 1] - groups.edges[group], 0
        for i in range(size):
            work[i] = x[members[i]] - offset[members[i]]
            total += work[i]
        if size:
            total = median_in_place(work, size) if by_median else total / size
        for i in range(size):
            out[members[i]] = total


cdef void fit_pattern(
    const double* x,
    Py_ssize_t n,
    Groups phases,
    Groups cycles,
    double* pattern,  # out
    double* work,     # 4 n values, the last n of them zero
) noexcept nogil:
    cdef double* level = work
    cdef double* residuals = work + n
    cdef double* buffer = work + 2 * n
    cdef const double* zero = work + 3 * n
    group_centres(cycles, x, zero, False, level, buffer)
    group_centres(phases, x, level, True, pattern, buffer)
    group_centres(cycles, x, pattern, True, level, buffer)
    group_centres(phases, x, level, True, pattern, buffer)
    # A last pass uses winsorised means, which are more precise than medians.
    for i in range(n):
        residuals[i] = x[i] - level[i] - pattern[i]
        buffer[i] = fabs(residuals[i])
    cdef double limit = OUTLIER_MADS * median_in_place(buffer, n)
    for i in range(n):
        residuals[i] = clipped(residuals[i], -limit, limit)
    group_centres(phases, residuals, zero, False, residuals, buffer)
    for i in range(n):
        pattern[i] += residuals[i]


cdef int subtract_patterns(
    double* values,
    Py_ssize_t d,
    Py_ssize_t n,
    Py_ssize_t period,
    const int64_t* ticks,
    Scratch scratch,
) except -1 nogil:
    """Subtract each column's pattern and then its median. `values` has the shape (d, n)."""
    cdef int64_t* cycle_starts = <int64_t*>scratch.take(n, sizeof(int64_t))
    cdef double* pattern = scratch.doubles(n)
    cdef double* work = scratch.doubles(4 * n)
    cdef int exponent, grain
    cdef Groups phases, cycles
    for i in range(n):
        cycle_starts[i] = ticks[i] - phase_of(ticks[i], period)
    group_by_phase(&phases, ticks, n, period, scratch)
    group_by_label(&cycles, cycle_starts, n, scratch)
    for column in range(d):
        x = values + column * n
        exponent = normalise_exponent(x, n)
        fit_pattern(x, n, phases, cycles, pattern, work)
        low, high, size = INFINITY, -INFINITY, 0
        for i in range(n):
            low, high, size = min(low, pattern[i]), max(high, pattern[i]), size + fabs(x[i])
            work[i] = x[i] = x[i] - pattern[i]
        # Without noise only rounding errors remain, and their drift would look like a change.
        frexp(max((high - low) * PATTERN_GRAIN, size / n * VALUE_GRAIN), &grain)
        middle = median_in_place(work, n)
        for i in range(n):
            x[i] = ldexp(rint(ldexp(x[i] - middle, -grain)), grain + exponent)
    return 0


cdef int normalise_exponent(double* values, Py_ssize_t n) noexcept nogil:
    """Divide by the power of two that brings every value within 1, and return its exponent."""
    cdef int exponent
    frexp(max_abs(Vector(values, n)), &exponent)
    for i in range(n):
        values[i] = ldexp(values[i], -exponent)
    return exponent


def phases_of_clock(const double[::1] clock):
    """Return the period and each row's tick, given each row's time in cycles."""
    ticks = np.empty(clock.shape[0], np.int64)
    cdef int64_t[::1] out = ticks
    return ticks_of_clock(&clock[0], clock.shape[0], &out[0], Scratch()), ticks


def season_repeats(double period, const int64_t[::1] ticks):
    """Say whether the ticks span two cycles."""
    return spans_two_cycles(&ticks[0], ticks.shape[0], period)


def take_out_season(double[:, ::1] columns, Py_ssize_t period, const int64_t[::1] ticks):
    """Subtract each column's pattern and its median, in place."""
    cdef Scratch scratch = Scratch()
    cdef Py_ssize_t d = columns.shape[0], n = columns.shape[1]
    with nogil:
        subtract_patterns(&columns[0, 0], d, n, period, &ticks[0], scratch)
