# Lists of candidate changes and of fitted columns, which the stages of the method pass on.
#
# A "point" is an index into the series' timeline. A column's "rows" count only the points it has.

cdef enum:
    MULTIVARIATE = -1  # in place of a column's index: several columns show the change jointly


cdef struct Candidate:
    Py_ssize_t point, low, high  # the change and its interval, as points
    double p_value               # NaN if there was no test
    Origin origin
    Py_ssize_t column


cdef struct Candidates:
    Candidate* at
    Py_ssize_t n, capacity


cdef struct Columns:
    # The columns that have a fit, in the caller's order.
    Column** at
    Py_ssize_t n


cdef Candidates NO_CANDIDATES = Candidates(NULL, 0, 0)


cdef inline Columns empty_columns(Py_ssize_t capacity) noexcept nogil:
    return Columns(<Column**>temporary(capacity * sizeof(Column*)), 0)


cdef inline void add_column(Columns* columns, Column* column) noexcept nogil:
    columns.at[columns.n] = column
    columns.n += 1


cdef Column* column_with_index(Columns columns, Py_ssize_t index) noexcept nogil:
    for j in range(columns.n):
        if columns.at[j].index == index:
            return columns.at[j]
    return NULL


cdef inline Candidate candidate_at(
    Place place, Indices points, double p_value, Origin origin, Py_ssize_t column
) noexcept nogil:
    """Make a candidate from a place, whose rows are indices into `points`."""
    at = points.at
    return Candidate(at[place.row], at[place.low], at[place.high], p_value, origin, column)


cdef void add_candidate(Candidates* found, Candidate candidate) noexcept nogil:
    """Insert a candidate in order, after any at the same point. The list is in lasting memory."""
    if found.n == found.capacity:
        found.capacity = 2 * found.n + 2
        grown = <Candidate*>lasting(found.capacity * sizeof(Candidate))
        for k in range(found.n):
            grown[k] = found.at[k]
        found.at = grown
    k = found.n
    while k and found.at[k - 1].point > candidate.point:
        found.at[k] = found.at[k - 1]
        k -= 1
    found.at[k], found.n = candidate, found.n + 1


cdef Indices points_in(Candidates found) noexcept nogil:
    points = new_indices(found.n)
    for k in range(found.n):
        points.at[k] = found.at[k].point
    return points
