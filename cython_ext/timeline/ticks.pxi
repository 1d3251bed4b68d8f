# Measuring the times of a series in its usual step.

cdef double MONTH_SLACK = 0.1    # months; February is 0.08 short of the mean
cdef double LARGEST_TICK = 1e12  # past it, a float no longer tells one step well from the next


cdef struct Clock:
    # ecp_polars.series.clock.Clock explains these.
    Vector seasons, times, shifts
    bint dated
    const uint8_t* fresh


cdef struct Ticks:
    # Times in steps since the first.
    Vector elapsed      # which slopes and dependence follow
    Vector on_the_wall  # which the calendar's patterns follow
    double step         # in days, or 0 if the times are no dates
    Vector days         # the dates, if they are


cdef Ticks ticks_among(Ticks ticks, Indices points) noexcept nogil:
    elapsed, days = taken(ticks.elapsed, points), taken(ticks.days, points)
    wall = elapsed if ticks.on_the_wall.at == ticks.elapsed.at else taken(ticks.on_the_wall, points)
    return Ticks(elapsed, wall, ticks.step, days)


cdef Ticks mere_counts(Py_ssize_t n) noexcept nogil:
    rows = counted(n)
    return Ticks(rows, rows, 0, NO_VECTOR)


cdef Ticks ticks_of(Clock clock, Indices rows) noexcept nogil:
    """Measure the different times of some rows, or merely count them if the clock has none."""
    if clock.times.at == NULL or rows.n < 2:
        return mere_counts(rows.n)
    times = taken(clock.times, rows)
    days = times if clock.dated else spelt_days(times)
    times = times if days.at == NULL else days
    mark, gaps = memory_mark(), rises_of(times, 1)
    step = released(mark, value_of_rank(gaps, (gaps.n - 1) // 2))
    if not 0 < (last_of(times) - times.at[0]) / step < LARGEST_TICK:
        return mere_counts(rows.n)

    ticks, months = new_vector(rows.n), rint(step / MONTH)
    if days.at != NULL and months and fabs(step / MONTH - months) < MONTH_SLACK:
        for i in range(rows.n):
            ticks.at[i] = rint((times.at[i] - times.at[0]) / MONTH) / months
        return Ticks(ticks, ticks, months * MONTH, days)
    for i in range(rows.n):
        ticks.at[i] = (times.at[i] - times.at[0]) / step
    if clock.shifts.at == NULL or step > DAY - HOUR:  # to a daily series, a short day is a day
        return Ticks(ticks, ticks, 0 if days.at == NULL else step, days)
    shifts, elapsed = taken(clock.shifts, rows), new_vector(rows.n)
    for i in range(rows.n):
        elapsed.at[i] = ticks.at[i] - (shifts.at[i] - shifts.at[0]) / step
    return Ticks(elapsed, ticks, step, days)
