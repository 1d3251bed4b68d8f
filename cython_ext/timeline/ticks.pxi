# The time axis of a series. Its unit is the tick: the median interval between successive times.

cdef double MONTH_TOLERANCE = 0.1  # in months; February is 0.08 shorter than the mean month
cdef double MAX_TICKS = 1e12       # beyond this span, a float resolves single ticks poorly


cdef struct Clock:
    # The fields are explained in ecp_polars.series.clock.Clock.
    Vector seasons, times, utc_offsets
    bint dated
    const uint8_t* is_new_time


cdef struct Ticks:
    Vector elapsed     # real time in ticks since the first row; slopes and dependence use it
    Vector wall_clock  # local time, which jumps with daylight saving; seasonal patterns use it
    double step        # the length of a tick in days, or 0 if the times are not dates
    Vector days        # the dates, or NO_VECTOR


cdef Ticks ticks_at(Ticks ticks, Indices points) noexcept nogil:
    elapsed, days = taken(ticks.elapsed, points), taken(ticks.days, points)
    wall = elapsed if ticks.wall_clock.at == ticks.elapsed.at else taken(ticks.wall_clock, points)
    return Ticks(elapsed, wall, ticks.step, days)


cdef Ticks one_tick_per_row(Py_ssize_t n) noexcept nogil:
    rows = arange(n)
    return Ticks(rows, rows, 0, NO_VECTOR)


cdef Ticks ticks_of(Clock clock, Indices rows) noexcept nogil:
    """Convert the distinct times of `rows` to ticks. Without usable times, number the rows."""
    if clock.times.at == NULL or rows.n < 2:
        return one_tick_per_row(rows.n)
    times = taken(clock.times, rows)
    days = times if clock.dated else days_from_digits(times)  # or 202312 to 202401 would be a gap
    times = times if days.at == NULL else days
    mark, gaps = memory_mark(), lag_diff(times, 1)
    step = released(mark, value_of_rank(gaps, (gaps.n - 1) // 2))
    if not 0 < (last_of(times) - times.at[0]) / step < MAX_TICKS:
        return one_tick_per_row(rows.n)

    ticks, months = new_vector(rows.n), rint(step / MONTH)
    if days.at != NULL and months and fabs(step / MONTH - months) < MONTH_TOLERANCE:
        for i in range(rows.n):
            ticks.at[i] = rint((times.at[i] - times.at[0]) / MONTH) / months
        return Ticks(ticks, ticks, months * MONTH, days)
    for i in range(rows.n):
        ticks.at[i] = (times.at[i] - times.at[0]) / step
    # In a daily series, a day of 23 hours is still one tick.
    if clock.utc_offsets.at == NULL or step > DAY - HOUR:
        return Ticks(ticks, ticks, 0 if days.at == NULL else step, days)
    utc_offsets, elapsed = taken(clock.utc_offsets, rows), new_vector(rows.n)
    for i in range(rows.n):
        elapsed.at[i] = ticks.at[i] - (utc_offsets.at[i] - utc_offsets.at[0]) / step
    return Ticks(elapsed, ticks, step, days)
