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


cdef Vector usual_moves(Years* years, Vector means, Py_ssize_t window) noexcept nogil:
    """Return how far the median other year moves the same way near each contrast of the `means`."""
    n = means.n - window
    result, mark = filled(n, 0), memory_mark()
    if years.count == 0:
        return result
    contrasts, extremes = rises_of(means, window), new_vector(2 * n)
    # The largest fall near each contrast, and then the largest rise.
    copy_into(extremes, running_highest(divided(contrasts, -1), years.slack))
    copy_into(sliced(extremes, n, 2 * n), running_highest(contrasts, years.slack))
    # Each contrast's moves in the other years, ascending. A year that lacks its date comes last.
    moves, seen = new_matrix(years.count, n), filled(n, 0)
    for year in range(years.count):
        newest, rows = column_of(moves, year), years.rows[year] + window
        for i in range(n):
            other = rows[i] - window + n * <Py_ssize_t>(contrasts.at[i] > 0)
            if window <= rows[i] < window + n:
                newest.at[i], seen.at[i] = extremes.at[other], seen.at[i] + 1
            else:
                newest.at[i] = INFINITY
        for earlier in range(year):
            order_pairs(column_of(moves, earlier), newest)
    for i in range(n):
        if seen.at[i]:
            result.at[i] = max(cell(moves, <Py_ssize_t>seen.at[i] // 2, i)[0], 0)
    release(mark)
    return result


cdef void order_pairs(Vector lower, Vector higher) noexcept nogil:
    """Swap, in place, the entries that are the wrong way round."""
    for i in range(lower.n):
        a, b = lower.at[i], higher.at[i]
        lower.at[i], higher.at[i] = min(a, b), max(a, b)
