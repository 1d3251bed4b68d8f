# A repeating pattern, estimated beside a level for each cycle. Those levels take up any changes,
# which would otherwise leak into the pattern.

# A rule of thumb; rows that come in bursts would else have a phase each.
cdef double MOST_PHASES_A_ROW = 8
cdef double OUTLYING_DEVIATIONS = 5  # median absolute ones: 3.4 normal standard deviations
# Residuals are rounded to the coarser of these shares of the pattern and of the values. Both lie
# well above float64's rounding, 2^-53, and well below any real noise.
cdef double PATTERN_GRAIN = ldexp(1, -30), VALUE_GRAIN = ldexp(1, -48)


cdef Py_ssize_t divide_clock(
    const double* clock, Py_ssize_t n, int64_t* ticks, Scratch scratch
) except -1 nogil:
    """Return how many of its usual steps make a cycle of `clock`, and count its `ticks`."""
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
    cdef double most = MOST_PHASES_A_ROW * n / cycles.count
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


cdef void summarise(
    Groups groups, const double* x, const double* less, bint by_median, double* out, double* room
) noexcept nogil:
    """Give each row the mean, or the median, of x - less in its group."""
    cdef const int32_t* members
    cdef Py_ssize_t group, size, i
    cdef double total
    for group in range(groups.count):
        members = groups.members + groups.edges[group]
        size, total = groups.edges[group + 1] - groups.edges[group], 0
        for i in range(size):
            room[i] = x[members[i]] - less[members[i]]
            total += room[i]
        if size:
            total = median_in_place(room, size) if by_median else total / size
        for i in range(size):
            out[members[i]] = total


cdef void fit_pattern(
    const double* x,
    Py_ssize_t n,
    Groups phases,
    Groups cycles,
    double* pattern,  # out
    double* work,     # for 4 * n values
) noexcept nogil:
    cdef double* level = work
    cdef double* rest = work + n
    cdef double* room = work + 2 * n
    cdef const double* zero = work + 3 * n
    cdef Py_ssize_t i
    summarise(cycles, x, zero, False, level, room)
    summarise(phases, x, level, True, pattern, room)
    summarise(cycles, x, pattern, True, level, room)
    summarise(phases, x, level, True, pattern, room)
    # Means are more precise than medians, once the outliers are held in.
    for i in range(n):
        rest[i] = x[i] - level[i] - pattern[i]
        room[i] = fabs(rest[i])
    cdef double limit = OUTLYING_DEVIATIONS * median_in_place(room, n)
    for i in range(n):
        rest[i] = min(max(rest[i], -limit), limit)
    summarise(phases, rest, zero, False, rest, room)
    for i in range(n):
        pattern[i] += rest[i]


cdef int subtract_patterns(
    double* values,
    Py_ssize_t d,
    Py_ssize_t n,
    Py_ssize_t period,
    const int64_t* ticks,
    Scratch scratch,
) except -1 nogil:
    cdef int64_t* turns = <int64_t*>scratch.take(n, sizeof(int64_t))
    cdef double* pattern = scratch.doubles(n)
    cdef double* work = scratch.doubles(4 * n)
    cdef double* x
    cdef double low, high, size, middle
    cdef Py_ssize_t column, i
    cdef int exponent, grain
    cdef Groups phases, cycles
    for i in range(n):
        turns[i] = ticks[i] - phase_of(ticks[i], period)
    group_by_phase(&phases, ticks, n, period, scratch)
    group_by_label(&cycles, turns, n, scratch)
    for column in range(d):
        x = values + column * n
        exponent = bring_under_one(x, n)
        fit_pattern(x, n, phases, cycles, pattern, work)
        low, high, size = INFINITY, -INFINITY, 0
        for i in range(n):
            low, high, size = min(low, pattern[i]), max(high, pattern[i]), size + fabs(x[i])
            work[i] = x[i] = x[i] - pattern[i]
        # A pattern without noise leaves only rounding errors, which drift as a change would.
        frexp(max((high - low) * PATTERN_GRAIN, size / n * VALUE_GRAIN), &grain)
        middle = median_in_place(work, n)
        for i in range(n):
            x[i] = ldexp(rint(ldexp(x[i] - middle, -grain)), grain + exponent)
    return 0


cdef int bring_under_one(double* values, Py_ssize_t n) noexcept nogil:
    """Divide by a power of two, which rounds nothing, and return its exponent."""
    cdef double largest = 0
    cdef Py_ssize_t i
    cdef int exponent
    for i in range(n):
        largest = max(largest, fabs(values[i]))
    frexp(largest, &exponent)
    for i in range(n):
        values[i] = ldexp(values[i], -exponent)
    return exponent


def phases_of_clock(const double[::1] clock):
    """Return the number of phases in a cycle of `clock`, and the phases since its first row."""
    ticks = np.empty(clock.shape[0], np.int64)
    cdef int64_t[::1] out = ticks
    return divide_clock(&clock[0], clock.shape[0], &out[0], Scratch()), ticks


def season_repeats(double period, const int64_t[::1] ticks):
    """Say whether the ticks span two cycles."""
    return spans_two_cycles(&ticks[0], ticks.shape[0], period)


def take_out_season(double[:, ::1] columns, Py_ssize_t period, const int64_t[::1] ticks):
    """Subtract each column's pattern and its median, in place."""
    cdef Scratch scratch = Scratch()
    cdef Py_ssize_t d = columns.shape[0], n = columns.shape[1]
    with nogil:
        subtract_patterns(&columns[0, 0], d, n, period, &ticks[0], scratch)
