# Seasonal periods. A `Cycle` assigns each row to a repetition of the period, and to a phase within
# it, such as the day of the week. adjustment/patterns.pxi then estimates a mean for each phase.

cdef enum:
    ROWS_PER_PHASE = 8     # the aim for a fractional period, so that a phase's median is robust
    MAX_TICKS_PER_ROW = 4  # a sparser series is not treated as a regular grid with gaps
    LONGEST_YEAR = 366     # days
    LONGEST_MONTH = 31
    MONTH_END_DAYS = 3     # the last days of a month, whose phases count back from its end
    MIN_MONTHS = 5         # monthly patterns are rare, and two months often look alike by chance
    MAX_CYCLES = 8         # the capacity of `Cycles`

cdef double PERIOD_TOLERANCE = 1e-4  # the relative error within which a period is a whole number


cdef enum CycleKind:
    DAILY
    WEEKLY
    MONTHLY
    YEARLY
    GIVEN   # the caller's `season`
    LEARNT  # found in the periodogram


cdef struct Cycle:
    CycleKind kind
    double period            # in ticks
    Vector positions         # each row's time in periods; the fractional part gives its phase
    Py_ssize_t fixed_phases  # the number of phases, or 0 if it follows from the period
    Py_ssize_t count         # the number of repetitions that contain a row
    Py_ssize_t rows          # the most rows in one repetition


cdef struct Cycles:
    Cycle at[MAX_CYCLES]
    Py_ssize_t n


cdef inline void add_cycle(Cycles* cycles, Cycle cycle) noexcept nogil:
    cycles.at[cycles.n] = cycle
    cycles.n += 1


cdef Cycle new_cycle(CycleKind kind, double period, Vector times, Py_ssize_t phases) noexcept nogil:
    cdef Cycle cycle = Cycle(kind, period, times, phases, 0, 0)
    if times.n:
        mark, edges = memory_mark(), cycle_edges(cycle)
        cycle.count = edges.n - 1
        for k in range(cycle.count):
            cycle.rows = max(cycle.rows, edges.at[k + 1] - edges.at[k])
        release(mark)
    return cycle


cdef Indices cycle_edges(Cycle cycle) noexcept nogil:
    """Return the first row of each repetition, and then the number of rows."""
    edges, tolerance = empty_indices(cycle.positions.n + 1), PERIOD_TOLERANCE / cycle.period
    cdef double next_start = -INFINITY
    for i in range(cycle.positions.n):
        if i == 0 or cycle.positions.at[i] + tolerance >= next_start:
            next_start = floor(cycle.positions.at[i] + tolerance) + 1
            append(&edges, i)
    append(&edges, cycle.positions.n)
    return edges


cdef Cycle restricted_cycle(Cycle cycle, Vector positions) noexcept nogil:
    """Restrict a cycle to a subset of its rows, given their times in periods."""
    if positions.n == cycle.positions.n:
        return cycle
    return new_cycle(cycle.kind, cycle.period, positions, cycle.fixed_phases)


cdef inline Cycle cycle_at(Cycle cycle, Indices rows) noexcept nogil:
    return restricted_cycle(cycle, taken(cycle.positions, rows))


cdef inline bint is_estimable(Cycle cycle) noexcept nogil:
    """Say whether the rows cover two repetitions, and more than one phase."""
    return cycle.period >= 2 and cycle.rows >= 2 and 2 * cycle.rows <= cycle.positions.n + 1


cdef bint has_exact_phases(Cycle cycle) noexcept nogil:
    """Say whether each row falls exactly on a phase. If not, the phases are bins."""
    cdef bint is_whole = fabs(cycle.period - rint(cycle.period)) < PERIOD_TOLERANCE * cycle.period
    return cycle.fixed_phases > 0 or (is_whole and cycle.period <= MAX_TICKS_PER_ROW * cycle.rows)


cdef Py_ssize_t phase_count(Cycle cycle) noexcept nogil:
    """Return the number of phases. However long the period, the number of rows bounds it."""
    if has_exact_phases(cycle):
        return cycle.fixed_phases if cycle.fixed_phases else <Py_ssize_t>rint(cycle.period)
    return max(cycle.rows, min(ROWS_PER_PHASE * cycle.rows, cycle.positions.n // ROWS_PER_PHASE))


cdef inline Indices phases_of(Cycle cycle) noexcept nogil:
    return phases_at(cycle.positions, phase_count(cycle))


cdef Indices phases_at(Vector positions, double count) noexcept nogil:
    """Return the nearest of `count` phases to each time, which is given in periods."""
    phases = new_indices(positions.n)
    for i in range(phases.n):
        nearest = rint(positions.at[i] * count)
        phases.at[i] = <Py_ssize_t>clipped(nearest - count * floor(nearest / count), 0, count - 1)
    return phases


cdef bint has_lone_rows(Cycle cycle) noexcept nogil:
    """Say whether a column with a value only every few days has too few for a phase a day.

    The pattern would then follow single rows, and could take up any step.
    """
    if not (cycle.fixed_phases and MAX_TICKS_PER_ROW * cycle.rows < cycle.fixed_phases):
        return False
    mark, sizes = memory_mark(), group_sizes(phases_of(cycle), cycle.fixed_phases)
    cdef Py_ssize_t occupied = 0
    for phase in range(sizes.n):
        occupied += sizes.at[phase] > 0
    release(mark)
    return cycle.positions.n < 3 * occupied


cdef Cycles calendar_cycles(Ticks ticks) noexcept nogil:
    """Return those of the daily, weekly, monthly and yearly cycles that can be estimated."""
    cdef bint is_dense
    cdef Cycles cycles
    cdef double[4] lengths = [DAY, WEEK, MONTH, YEAR]
    cycles.n = 0
    for kind in range(4 if ticks.step else 0):
        period, mark = lengths[kind] / ticks.step, memory_mark()
        if period < 2 or (kind == MONTHLY and ticks.step > DAY):
            continue
        if kind == MONTHLY:
            cycle = new_cycle(MONTHLY, period, times_in_months(ticks.days), LONGEST_MONTH)
        else:
            cycle = new_cycle(<CycleKind>kind, period, times_in_periods(ticks, period), 0)
        is_dense = period <= max(<Py_ssize_t>LONGEST_YEAR, MAX_TICKS_PER_ROW * cycle.rows)
        if kind == YEARLY and ticks.step <= DAY and is_dense:
            cycle.fixed_phases = <Py_ssize_t>rint(period)
        if has_lone_rows(cycle):  # a year then gets wider phases, and a month has no pattern
            cycle.fixed_phases = 0
        if is_estimable(cycle) and (
            kind != MONTHLY or (cycle.count >= MIN_MONTHS and cycle.fixed_phases > 0)
        ):
            add_cycle(&cycles, cycle)
        else:
            release(mark)
    return cycles


cdef Vector times_in_periods(Ticks ticks, double period) noexcept nogil:
    """Count periods from 1970, so that the phases do not depend on the first row's date."""
    result, wall = new_vector(ticks.days.n), ticks.wall_clock
    offset = rint(ticks.days.at[0] / ticks.step - wall.at[0])
    for i in range(result.n):
        result.at[i] = (wall.at[i] + offset) / period
    return result


cdef Vector times_in_months(Vector days) noexcept nogil:
    """Count months so that a day of the month has the same phase, however long its month is."""
    result = new_vector(days.n)
    cdef double month = 0, start = 0, end = 0
    for i in range(days.n):
        date = floor(days.at[i])
        if not start <= date < end:
            month = month_of(date)
            start, end = first_day(month), first_day(month + 1)
        day = LONGEST_MONTH - (end - date) if end - date <= MONTH_END_DAYS else date - start
        result.at[i] = month + day / LONGEST_MONTH
    return result
