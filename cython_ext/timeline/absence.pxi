# What a timeline leaves out of the test, and the caller must therefore hear of.

cpdef enum:
    NOTICED_ONE_IN = 10  # rows missing; fewer are too common in real data to warn of

cdef enum:
    STRETCH = 30         # times; by chance, half of so many are hardly ever missing
    HABITUAL_GAPS = 5    # so many gaps of one length are a schedule, such as nights or weekends
    UNUSUAL_GAP = 5      # times the longest habitual one; a long weekend is not that long


cdef struct Absence:
    # A count of 0 means that there is nothing to tell. Rows are the caller's.
    Py_ssize_t times         # the different ones
    Py_ssize_t averaged      # the rows, if there are two or more to a time
    Py_ssize_t absent        # the rows that one gap has room for
    Py_ssize_t absent_before
    Py_ssize_t missing       # the values that one column lacks
    Py_ssize_t sparse_from   # where a stretch of it has lost most of them, or -1
    Py_ssize_t filled        # the values of one column that were interpolated


cdef inline bint are_many(Py_ssize_t missing, Py_ssize_t rows) noexcept nogil:
    return NOTICED_ONE_IN * missing >= rows


cdef Py_ssize_t count_missing(Vector values) noexcept nogil:
    cdef Py_ssize_t count = 0
    for i in range(values.n):
        count += values.at[i] != values.at[i]
    return count


cdef void note_missing_rows(Absence* absence, Vector ticks, Indices rows) noexcept nogil:
    """Note a stretch without rows that is far longer than the series' habitual gaps."""
    if ticks.n - 1 <= HABITUAL_GAPS:
        return
    mark, gaps = memory_mark(), rises_of(ticks, 1)
    longest = highest(gaps)
    if longest > UNUSUAL_GAP:
        after = rows.at[position_of(gaps, longest) + 1]
        if longest > UNUSUAL_GAP * value_of_rank(gaps, gaps.n - HABITUAL_GAPS):
            absence.absent, absence.absent_before = <Py_ssize_t>rint(longest) - 1, after
    release(mark)


cdef void note_missing_values(Absence* absence, Matrix columns, Indices rows) noexcept nogil:
    """Note the column that lacks most values, if those are many, or most in some stretch."""
    for j in range(columns.d):
        values = column_of(columns, j)
        count = count_missing(values)
        if absence.missing < count < values.n:  # a column without values is said to be untested
            first = first_sparse(values)
            if first >= 0 or are_many(count, values.n):
                absence.missing, absence.sparse_from = count, rows.at[first] if first >= 0 else -1


cdef Py_ssize_t first_sparse(Vector values) noexcept nogil:
    """Return the first missing value of the first stretch that lacks most, or -1."""
    cdef Py_ssize_t count = 0, first
    for i in range(values.n):
        if isnan(values.at[i]):
            count += 1
        if i >= STRETCH and isnan(values.at[i - STRETCH]):
            count -= 1
        if i + 1 >= STRETCH and 2 * count > STRETCH:
            first = i + 1 - STRETCH
            while not isnan(values.at[first]):
                first += 1
            return first
    return -1
