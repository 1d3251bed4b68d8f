# Lists of row numbers, such as the edges of segments, or the rows that have a value.
#
# "Edges" ascend from the first segment's start to the last one's end. A list has a fixed capacity,
# which `append` and `insert` do not check.

cdef struct Indices:
    Py_ssize_t* at
    Py_ssize_t n


cdef struct Cuts:
    # A change at `cut`, between the segments [start, cut) and [cut, end).
    Py_ssize_t start, cut, end


cdef inline Indices new_indices(Py_ssize_t n) noexcept nogil:
    return Indices(<Py_ssize_t*>temporary(n * sizeof(Py_ssize_t)), n)


cdef inline Indices empty_indices(Py_ssize_t capacity) noexcept nogil:
    """Return an empty list with the given capacity."""
    return Indices(new_indices(capacity).at, 0)


cdef Indices with_capacity(Indices rows, Py_ssize_t more) noexcept nogil:
    """Return a copy with capacity for `more` rows."""
    result = Indices(new_indices(rows.n + more).at, rows.n)
    memcpy(result.at, rows.at, rows.n * sizeof(Py_ssize_t))
    return result


cdef inline Indices kept_indices(Mark mark, Indices rows) noexcept nogil:
    return Indices(<Py_ssize_t*>kept_bytes(mark, rows.at, rows.n * sizeof(Py_ssize_t)), rows.n)


cdef inline void append(Indices* rows, Py_ssize_t row) noexcept nogil:
    rows.at[rows.n] = row
    rows.n += 1


cdef Indices every_row(Py_ssize_t n) noexcept nogil:
    result = new_indices(n)
    for i in range(n):
        result.at[i] = i
    return result


cdef Indices both_ends(Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    """Return the edges of one segment."""
    result = new_indices(2)
    result.at[0], result.at[1] = start, end
    return result


cdef inline Indices inner_edges(Indices edges) noexcept nogil:
    return Indices(edges.at + 1, edges.n - 2)


cdef inline Cuts cuts_at(Indices edges, Py_ssize_t k) noexcept nogil:
    return Cuts(edges.at[k - 1], edges.at[k], edges.at[k + 1])


cdef inline Py_ssize_t shorter_side(Cuts cuts) noexcept nogil:
    return min(cuts.cut - cuts.start, cuts.end - cuts.cut)


cdef inline Py_ssize_t longer_side(Cuts cuts) noexcept nogil:
    return max(cuts.cut - cuts.start, cuts.end - cuts.cut)


cdef inline Vector segment_of(Vector x, Indices edges, Py_ssize_t k) noexcept nogil:
    return sliced(x, edges.at[k], edges.at[k + 1])


cdef Py_ssize_t rows_before(Indices ascending, Py_ssize_t row) noexcept nogil:
    """Count the entries below `row`, by binary search."""
    cdef Py_ssize_t low = 0, high = ascending.n
    while low < high:
        middle = (low + high) // 2
        if ascending.at[middle] < row:
            low = middle + 1
        else:
            high = middle
    return low


cdef bint has_row_near(Indices ascending, Py_ssize_t row, Py_ssize_t radius) noexcept nogil:
    k = rows_before(ascending, row - radius)
    return k < ascending.n and ascending.at[k] <= row + radius


cdef inline bint has_row(Indices ascending, Py_ssize_t row) noexcept nogil:
    return has_row_near(ascending, row, 0)


cdef void insert(Indices* ascending, Py_ssize_t row) noexcept nogil:
    """Add a row in order, unless the list has it already."""
    k = rows_before(ascending[0], row)
    if k == ascending.n or ascending.at[k] != row:
        memmove(ascending.at + k + 1, ascending.at + k, (ascending.n - k) * sizeof(Py_ssize_t))
        ascending.at[k] = row
        ascending.n += 1


cdef Indices merged(Indices first, Indices second) noexcept nogil:
    """Return the union of two ascending lists."""
    result = empty_indices(first.n + second.n)
    cdef Py_ssize_t i = 0, j = 0, row
    while i < first.n or j < second.n:
        if j == second.n or (i < first.n and first.at[i] <= second.at[j]):
            row, i = first.at[i], i + 1
        else:
            row, j = second.at[j], j + 1
        if result.n == 0 or row > result.at[result.n - 1]:
            append(&result, row)
    return result


cdef Indices intersection(Indices first, Indices second) noexcept nogil:
    """Return the intersection of two ascending lists."""
    result = empty_indices(first.n)
    cdef Py_ssize_t j = 0
    for i in range(first.n):
        while j < second.n and second.at[j] < first.at[i]:
            j += 1
        if j < second.n and second.at[j] == first.at[i]:
            append(&result, first.at[i])
    return result


cdef void remove(Indices* ascending, Py_ssize_t row) noexcept nogil:
    """Remove a row, which must be in the list."""
    k = rows_before(ascending[0], row)
    ascending.n -= 1
    memmove(ascending.at + k, ascending.at + k + 1, (ascending.n - k) * sizeof(Py_ssize_t))


cdef Indices without_row(Indices rows, Py_ssize_t row) noexcept nogil:
    result = with_capacity(rows, 0)
    remove(&result, row)
    return result


cdef Indices searchsorted(Indices rows, Indices among) noexcept nogil:
    """Return, for each of the `rows`, how many entries of the ascending `among` are below it."""
    result = new_indices(rows.n)
    for i in range(rows.n):
        result.at[i] = rows_before(among, rows.at[i])
    return result


cdef Vector taken(Vector x, Indices rows) noexcept nogil:
    """Return x[rows] for ascending, distinct rows. If those are all the rows, return x itself."""
    if rows.n == x.n or x.at == NULL:
        return x
    result = new_vector(rows.n)
    for i in range(rows.n):
        result.at[i] = x.at[rows.at[i]]
    return result


cdef Indices taken_indices(Indices x, Indices rows) noexcept nogil:
    """Return x[rows], as `taken` does for a vector."""
    if rows.n == x.n:
        return x
    result = new_indices(rows.n)
    for i in range(rows.n):
        result.at[i] = x.at[rows.at[i]]
    return result


cdef Vector as_doubles(Indices rows) noexcept nogil:
    result = new_vector(rows.n)
    for i in range(rows.n):
        result.at[i] = rows.at[i]
    return result


cdef Vector filled_in(Vector values, Indices rows, Py_ssize_t n) noexcept nogil:
    """Spread the values at some `rows` over all `n` rows, by linear interpolation."""
    if rows.n == n:
        return values
    mark = memory_mark()
    return kept(mark, interpolated(arange(n), as_doubles(rows), values))


cdef Indices as_indices(const Py_ssize_t[::1] array) except *:
    return Indices(<Py_ssize_t*>&array[0], array.shape[0])


cdef object as_integers(Indices rows):
    result = np.empty(rows.n, np.intp)
    memcpy(as_indices(result).at, rows.at, rows.n * sizeof(Py_ssize_t))
    return result
