# Missing values, gaps and averaged rows. They go untested, so the caller is warned of them.

cpdef enum:
    WARN_IF_ONE_IN = 10  # warn if one value in 10 is missing; fewer are too common in real data

cdef enum:
    SPARSE_WINDOW = 30  # rows; by chance, half of this many are hardly ever missing
    ROUTINE_GAPS = 5    # this many gaps of one length are a schedule, such as nights or weekends
    UNUSUAL_GAP = 5     # a multiple of the longest routine gap that a long weekend does not reach


cdef struct Absence:
    # A count of 0 means that no warning is due. Row numbers are those of the caller's input.
    Py_ssize_t times          # the number of distinct times
    Py_ssize_t averaged       # the number of rows, if there are at least twice as many as times
    Py_ssize_t absent         # the number of rows that would fill the longest gap, if it is unusual
    Py_ssize_t absent_before  # the first row after that gap
    Py_ssize_t missing        # the most values that one column lacks
    Py_ssize_t sparse_from    # the row from which a window of that column is mostly missing, or -1
    Py_ssize_t filled         # the most values that were interpolated in one column


cdef Py_ssize_t count_missing(Vector values) noexcept nogil:
    cdef Py_ssize_t count = 0
    for i in range(values.n):
        count += values.at[i] != values.at[i]
    return count


cdef Vector not_missing(Vector values) noexcept nogil:
    result = Vector(new_vector(values.n).at, 0)
    for i in range(values.n):
        result.at[result.n] = values.at[i]
        result.n += not isnan(values.at[i])
    return result


cdef void note_unusual_gap(Absence* absence, Vector ticks, Indices rows) noexcept nogil:
    """Record the longest gap in the times, if it is far longer than the routine gaps."""
    if ticks.n - 1 <= ROUTINE_GAPS:
        return
    mark, gaps = memory_mark(), lag_diff(ticks, 1)
    longest = highest(gaps)
    if longest > UNUSUAL_GAP and longest > UNUSUAL_GAP * value_of_rank(gaps, gaps.n - ROUTINE_GAPS):
        absence.absent = <Py_ssize_t>rint(longest) - 1
        absence.absent_before = rows.at[position_of(gaps, longest) + 1]
    release(mark)


cdef void note_missing_values(Absence* absence, Matrix columns, Indices rows) noexcept nogil:
    """Record the column that lacks most values, if they are many or are bunched together."""
    for j in range(columns.d):
        values = column_of(columns, j)
        count = count_missing(values)
        if absence.missing < count < values.n:  # an empty column gets a different warning
            first = first_sparse_row(values)
            if first >= 0 or WARN_IF_ONE_IN * count >= values.n:
                absence.missing, absence.sparse_from = count, rows.at[first] if first >= 0 else -1


cdef Py_ssize_t first_sparse_row(Vector values) noexcept nogil:
    """Return the first missing row of the first window that is mostly missing, or -1."""
    cdef Py_ssize_t count = 0, first
    for i in range(values.n):
        if isnan(values.at[i]):
            count += 1
        if i >= SPARSE_WINDOW and isnan(values.at[i - SPARSE_WINDOW]):
            count -= 1
        if i + 1 >= SPARSE_WINDOW and 2 * count > SPARSE_WINDOW:
            first = i + 1 - SPARSE_WINDOW
            while not isnan(values.at[first]):
                first += 1
            return first
    return -1
