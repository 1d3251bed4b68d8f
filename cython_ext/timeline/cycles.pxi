# The periods that a pattern may have, and those of the calendar.

cdef enum:
    ROWS_A_PHASE = 8  # where a period is not a whole number of steps, so that medians are robust
    MOST_GRID = 4     # steps a row; sparser rows are taken in their order, whatever their times
    LONGEST_YEAR = 366  # days
    LONGEST_MONTH = 31
    LAST_DAYS = 3     # of a month, which are counted from its end
    FEWEST_MONTHS = 5  # two months of anything look alike in places, and few series have a pattern
    MOST_CYCLES = 8   # that one fit can have

cdef double WHOLE = 1e-4  # a period this near to a whole number, in proportion, is one


cdef enum CycleKind:
    DAILY
    WEEKLY
    MONTHLY
    YEARLY
    GIVEN   # by the caller
    LEARNT  # from the values


cdef struct Cycle:
    CycleKind kind
    double period      # in steps
    Vector turns       # each row's time, in periods
    Py_ssize_t slots   # its phases, or 0 if the steps give them
    Py_ssize_t count   # of the cycles that have any rows
    Py_ssize_t rows    # of the fullest


cdef struct Cycles:
    Cycle at[MOST_CYCLES]
    Py_ssize_t n


cdef inline void add_cycle(Cycles* cycles, Cycle cycle) noexcept nogil:
    cycles.at[cycles.n] = cycle
    cycles.n += 1


cdef Cycle new_cycle(CycleKind kind, double period, Vector turns, Py_ssize_t slots) noexcept nogil:
    cdef Cycle cycle = Cycle(kind, period, turns, slots, 0, 0)
    if turns.n:
        mark, edges = memory_mark(), cycle_edges(cycle)
        cycle.count = edges.n - 1
        for k in range(cycle.count):
            cycle.rows = max(cycle.rows, edges.at[k + 1] - edges.at[k])
        release(mark)
    return cycle


cdef Indices cycle_edges(Cycle cycle) noexcept nogil:
    """Return the first row of each cycle that has any, and then the number of rows."""
    edges, slack = room_for(cycle.turns.n + 1), WHOLE / cycle.period
    cdef double following = -INFINITY
    for i in range(cycle.turns.n):
        if i == 0 or cycle.turns.at[i] + slack >= following:
            following = floor(cycle.turns.at[i] + slack) + 1
            append(&edges, i)
    append(&edges, cycle.turns.n)
    return edges


cdef Cycle cycle_with(Cycle cycle, Vector turns) noexcept nogil:
    """Keep only some of the rows, given their turns."""
    if turns.n == cycle.turns.n:
        return cycle
    return new_cycle(cycle.kind, cycle.period, turns, cycle.slots)


cdef inline Cycle cycle_among(Cycle cycle, Indices rows) noexcept nogil:
    return cycle_with(cycle, taken(cycle.turns, rows))


cdef inline bint is_seen(Cycle cycle) noexcept nogil:
    """Say whether the rows show it twice, and in more than one phase."""
    return cycle.period >= 2 and cycle.rows >= 2 and 2 * cycle.rows <= cycle.turns.n + 1


cdef bint is_whole(Cycle cycle) noexcept nogil:
    """Say whether each row lies at one of the phases, and not between two."""
    cdef bint is_near = fabs(cycle.period - rint(cycle.period)) < WHOLE * cycle.period
    return cycle.slots > 0 or (is_near and cycle.period <= MOST_GRID * cycle.rows)


cdef Py_ssize_t phase_count(Cycle cycle) noexcept nogil:
    """Count the phases into which it is cut, which never outgrow the rows."""
    if is_whole(cycle):
        return cycle.slots if cycle.slots else <Py_ssize_t>rint(cycle.period)
    return max(cycle.rows, min(ROWS_A_PHASE * cycle.rows, cycle.turns.n // ROWS_A_PHASE))


cdef Indices phases_of(Cycle cycle) noexcept nogil:
    phases, count = new_indices(cycle.turns.n), <double>phase_count(cycle)
    for i in range(phases.n):
        slot = rint(cycle.turns.at[i] * count)
        phases.at[i] = <Py_ssize_t>clipped(slot - count * floor(slot / count), 0, count - 1)
    return phases


cdef Cycles calendar_cycles(Ticks ticks) noexcept nogil:
    """Return the day, the week, the month and the year, as far as the rows show them."""
    cdef bint has_room
    cdef Cycles cycles
    cdef double[4] lengths = [DAY, WEEK, MONTH, YEAR]
    cycles.n = 0
    for kind in range(4 if ticks.step else 0):
        period, mark = lengths[kind] / ticks.step, memory_mark()
        if period < 2 or (kind == MONTHLY and ticks.step > DAY):
            continue
        if kind == MONTHLY:
            cycle = new_cycle(MONTHLY, period, month_turns(ticks.days), LONGEST_MONTH)
        else:
            cycle = new_cycle(<CycleKind>kind, period, calendar_turns(ticks, period), 0)
        has_room = period <= max(<Py_ssize_t>LONGEST_YEAR, MOST_GRID * cycle.rows)
        if kind == YEARLY and ticks.step <= DAY and has_room:
            cycle.slots = <Py_ssize_t>rint(period)
        if is_seen(cycle) and (kind != MONTHLY or cycle.count >= FEWEST_MONTHS):
            add_cycle(&cycles, cycle)
        else:
            release(mark)
    return cycles


cdef Vector calendar_turns(Ticks ticks, double period) noexcept nogil:
    # Counted from the calendar's own start, so that the phases do not move with the first row.
    turns, wall = new_vector(ticks.days.n), ticks.on_the_wall
    earlier = rint(ticks.days.at[0] / ticks.step - wall.at[0])
    for i in range(turns.n):
        turns.at[i] = (wall.at[i] + earlier) / period
    return turns


cdef Vector month_turns(Vector days) noexcept nogil:
    """Count months, in which each day has the same phase however long the month is."""
    turns = new_vector(days.n)
    cdef double month = 0, start = 0, end = 0
    for i in range(days.n):
        date = floor(days.at[i])
        if not start <= date < end:
            month = month_of(date)
            start, end = first_day(month), first_day(month + 1)
        day = LONGEST_MONTH - (end - date) if end - date <= LAST_DAYS else date - start
        turns.at[i] = month + day / LONGEST_MONTH
    return turns
