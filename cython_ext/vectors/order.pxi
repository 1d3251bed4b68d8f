# Order statistics: quantiles, medians, ranks and medians by group.
#
# Unlike those of shared/sort.pxi, these leave their input as it is, and use the arena. Selection
# counts and filters whole vectors at a time, which is faster than partitioning.

cdef enum:
    FEW_VALUES = 16  # among so few, each value is compared with all the others
    VERY_FEW = 6     # so few are quicker to sort


cdef inline Py_ssize_t copy_below(
    Vector values, double* out, double sign, double threshold
) noexcept nogil:
    """Copy the values with sign * value < threshold, and count them. `out` may be the input."""
    cdef Py_ssize_t count = 0
    cdef vd some
    for i in range(values.n // DOUBLES):
        some = vd_load(values.at + i * DOUBLES)
        count += vd_store_below(out + count, some, some * vd_splat(sign), vd_splat(threshold))
    for i in range(values.n - values.n % DOUBLES, values.n):
        out[count] = values.at[i]
        count += sign * out[count] < threshold
    return count


cdef double value_of_rank(Vector values, Py_ssize_t rank) noexcept nogil:
    """Return the value of a rank counted from 0, by quickselect."""
    mark, buffer = memory_mark(), new_vector(values.n).at
    cdef uint32_t state = 0
    cdef Py_ssize_t lower, higher
    while values.n > FEW_VALUES:
        pivot, lower, higher = pivot_of(values.at, values.n, &state), 0, 0
        for i in range(values.n):
            lower += values.at[i] < pivot
            higher += values.at[i] > pivot
        if lower <= rank < values.n - higher:
            return released(mark, pivot)
        sign = 1.0 if rank < lower else -1.0
        rank -= 0 if rank < lower else values.n - higher
        values = Vector(buffer, copy_below(values, buffer, sign, sign * pivot))
    return released(mark, value_among_few(values, rank))


cdef inline double value_among_few(Vector values, Py_ssize_t rank) noexcept nogil:
    """Return the highest value that has no more than `write_midranks` values below it."""
    cdef double[FEW_VALUES] few, lower
    for j in range(FEW_VALUES):
        few[j], lower[j] = values.at[j] if j < values.n else INFINITY, 0
    for i in range(values.n):
        for j in range(FEW_VALUES):
            lower[j] += values.at[i] < few[j]
    for j in range(FEW_VALUES):
        few[j] = few[j] if lower[j] <= rank else -INFINITY
    return extreme(Vector(&few[0], FEW_VALUES), 1)


cdef inline double quantile(Vector values, double share) noexcept nogil:
    """Return the value of rank floor(share * n), without interpolation."""
    return value_of_rank(values, <Py_ssize_t>(share * values.n))


cdef inline double median(Vector values) noexcept nogil:
    """Return the middle value, or the upper of the two middle values."""
    return quantile(values, 0.5)


cdef double central_median(Vector values) noexcept nogil:
    """Return the middle value, or the mean of the two middle values."""
    cdef double[VERY_FEW] few
    if 0 < values.n <= VERY_FEW:
        for i in range(values.n):
            insert_in_order(few, i, values.at[i])
        return (few[(values.n - 1) // 2] + few[values.n // 2]) / 2
    upper = median(values)
    if values.n % 2:
        return upper
    mark, lower = memory_mark(), new_vector(values.n)
    lower.n = copy_below(values, lower.at, 1, upper)
    return released(mark, (highest(lower) + upper) / 2 if 2 * lower.n == values.n else upper)


cdef Vector sorted_copy(Vector values) noexcept nogil:
    result = copied(values)
    sort(result.at, result.n)
    return result


cdef Vector distinct(Vector values) noexcept nogil:
    """Return each value once, ascending."""
    result = sorted_copy(values)
    result.n = min(values.n, 1)
    for i in range(1, values.n):
        result.at[result.n] = result.at[i]
        result.n += result.at[i] != result.at[result.n - 1]
    return result


cdef bint has_fewer_distinct(Vector values, double count) noexcept nogil:
    """Say whether there are fewer than `count` distinct values."""
    mark = memory_mark()
    # If the values are continuous, the first few show that.
    first = sliced(values, 0, min(<Py_ssize_t>count + 1, values.n))
    return released(mark, distinct(first).n < count and distinct(values).n < count) != 0


cdef Vector midranks(Vector values) noexcept nogil:
    """Return each value's rank, from 1/2 to n - 1/2. Tied values get the mean of their ranks."""
    result, mark = new_vector(values.n), memory_mark()
    rows = <int32_t*>temporary(values.n * sizeof(int32_t))
    for i in range(values.n):
        rows[i] = i
    write_midranks(copied(values).at, rows, 0, values.n, result.at)
    release(mark)
    return result


cdef Vector ranks(Vector values) noexcept nogil:
    """Return the midranks, centred and scaled to lie between -1/2 and 1/2."""
    result = midranks(values)
    for i in range(values.n):
        result.at[i] = (result.at[i] - values.n / 2.0) / values.n
    return result


cdef Vector group_sizes(Indices groups, Py_ssize_t count) noexcept nogil:
    result = filled(count, 0)
    for i in range(groups.n):
        result.at[groups.at[i]] += 1
    return result


cdef Vector group_sums(Vector values, Indices groups, Py_ssize_t count) noexcept nogil:
    result = filled(count, 0)
    for i in range(groups.n):
        result.at[groups.at[i]] += values.at[i]
    return result


cdef Vector group_medians(Vector values, Indices groups, Py_ssize_t count) noexcept nogil:
    """Return the median of each of `count` groups, or 0 for one that has no row."""
    result, mark = filled(count, 0), memory_mark()
    gathered, ends = new_vector(values.n), new_indices(count + 1)
    cdef Py_ssize_t start = 0
    memset(ends.at, 0, ends.n * sizeof(Py_ssize_t))
    for i in range(values.n):
        ends.at[groups.at[i] + 1] += 1
    for k in range(count):
        ends.at[k + 1] += ends.at[k]
    for i in range(values.n):
        gathered.at[ends.at[groups.at[i]]] = values.at[i]
        ends.at[groups.at[i]] += 1
    for k in range(count):
        if ends.at[k] > start:
            result.at[k] = central_median(sliced(gathered, start, ends.at[k]))
        start = ends.at[k]
    release(mark)
    return result


cdef Vector minus_by_group(Vector values, Indices groups, Vector levels) noexcept nogil:
    """Subtract from each value the level of its group."""
    result = new_vector(values.n)
    for i in range(values.n):
        result.at[i] = values.at[i] - levels.at[groups.at[i]]
    return result
