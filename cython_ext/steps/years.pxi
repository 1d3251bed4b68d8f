# What a series does at the same dates in other years.

cdef double DATE_SLACK = 10  # days by which a holiday or a season moves from year to year

cdef enum:
    NEAREST_YEARS = 3  # on each side, which show what is usual at a date


cdef struct Years:
    Py_ssize_t count   # of the other years that any row has; it may be 0
    int32_t* rows[2 * NEAREST_YEARS]  # where each row's date lies in one, or -1
    Py_ssize_t slack   # rows


cdef Years no_years() noexcept nogil:
    cdef Years years
    memset(&years, 0, sizeof(years))
    return years


cdef Years years_of(Ticks ticks) noexcept nogil:
    """Match the dates, if the rows are hours to days apart and span more than a year."""
    years, days, step = no_years(), ticks.days, ticks.step
    if not HOUR / 2 < step <= DAY or last_of(days) - days.at[0] < YEAR:
        return years
    years.slack = <Py_ssize_t>rint(DATE_SLACK / step)
    cdef Py_ssize_t row
    for away in range(-NEAREST_YEARS, NEAREST_YEARS + 1):
        if away == 0 or fabs(YEAR * away) > last_of(days) - days.at[0] + DATE_SLACK:
            continue
        rows, row = <int32_t*>temporary(days.n * sizeof(int32_t)), 0
        for i in range(days.n):
            wanted = days.at[i] + YEAR * away
            while row < days.n - 1 and days.at[row] < wanted - step / 2:
                row += 1
            rows[i] = -1 if fabs(days.at[row] - wanted) > DATE_SLACK else row
        years.rows[years.count] = rows
        years.count += 1
    return years


cdef Vector usual_moves(Years* years, Vector contrasts, Py_ssize_t window) noexcept nogil:
    """Return how far the median other year moves the same way near each contrast's date."""
    if years.count == 0:
        return NO_VECTOR
    result, mark = new_vector(contrasts.n), memory_mark()
    highs = running_quantile(contrasts, years.slack, 1)
    lows = running_quantile(contrasts, years.slack, 0)
    cdef double[2 * NEAREST_YEARS] moves
    cdef Py_ssize_t seen
    for i in range(contrasts.n):
        sign, seen = 1.0 if contrasts.at[i] > 0 else -1.0, 0
        extremes = highs.at if contrasts.at[i] > 0 else lows.at
        for year in range(years.count):
            other = years.rows[year][window + i] - window
            if 0 <= other < contrasts.n:
                insert_in_order(moves, seen, sign * extremes[other])
                seen += 1
        result.at[i] = max(moves[seen // 2], 0) if seen else 0
    release(mark)
    return result
