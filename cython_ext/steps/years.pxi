# The part of a contrast that is seasonal: the move that other years show near the same date.

cdef double DATE_TOLERANCE = 10  # days by which a holiday or a season shifts from year to year

cdef enum:
    NEAREST_YEARS = 3  # the number of years that are compared on each side


cdef struct Years:
    Py_ssize_t count  # the number of offsets, in whole years, that fit in the series; it may be 0
    int32_t* rows[2 * NEAREST_YEARS]  # for each offset, the row with each row's date, or -1
    Py_ssize_t tolerance  # DATE_TOLERANCE in rows


cdef Years no_years() noexcept nogil:
    cdef Years years
    memset(&years, 0, sizeof(years))
    return years


cdef Years years_of(Ticks ticks) noexcept nogil:
    """Match the dates across years, if the rows are hourly to daily and span a year or more."""
    years, days, step = no_years(), ticks.days, ticks.step
    if not HOUR / 2 < step <= DAY or last_of(days) - days.at[0] < YEAR:
        return years
    years.tolerance = <Py_ssize_t>rint(DATE_TOLERANCE / step)
    cdef Py_ssize_t row
    for offset in range(-NEAREST_YEARS, NEAREST_YEARS + 1):
        if offset == 0 or fabs(YEAR * offset) > last_of(days) - days.at[0] + DATE_TOLERANCE:
            continue
        rows, row = <int32_t*>temporary(days.n * sizeof(int32_t)), 0
        for i in range(days.n):
            wanted = days.at[i] + YEAR * offset
            while row < days.n - 1 and days.at[row] < wanted - step / 2:
                row += 1
            rows[i] = -1 if fabs(days.at[row] - wanted) > DATE_TOLERANCE else row
        years.rows[years.count] = rows
        years.count += 1
    return years


cdef Vector seasonal_contrasts(Years* years, Vector means, Py_ssize_t window) noexcept nogil:
    """Return the seasonal part of each contrast, means[i + window] - means[i], as a size.

    Each other year gives its largest contrast of the same sign near the date. The median counts.
    """
    n = means.n - window
    result, mark = filled(n, 0), memory_mark()
    if years.count == 0:
        return result
    contrasts, extremes = lag_diff(means, window), new_vector(2 * n)
    # The first half holds the largest fall near each contrast, and the second the largest rise.
    copy_into(extremes, running_max(divided(contrasts, -1), years.tolerance))
    copy_into(sliced(extremes, n, 2 * n), running_max(contrasts, years.tolerance))
    # An insertion sort keeps each contrast's moves ascending. A year without the date sorts last.
    moves, counts = new_matrix(years.count, n), filled(n, 0)
    for year in range(years.count):
        newest, rows = column_of(moves, year), years.rows[year] + window
        for i in range(n):
            other = rows[i] - window + n * <Py_ssize_t>(contrasts.at[i] > 0)
            if window <= rows[i] < window + n:
                newest.at[i], counts.at[i] = extremes.at[other], counts.at[i] + 1
            else:
                newest.at[i] = INFINITY
        for rank in range(year):
            lower = column_of(moves, rank)
            for i in range(n):
                a, b = lower.at[i], newest.at[i]
                lower.at[i], newest.at[i] = min(a, b), max(a, b)
    for i in range(n):
        if counts.at[i]:
            result.at[i] = max(cell(moves, <Py_ssize_t>counts.at[i] // 2, i)[0], 0)
    release(mark)
    return result
