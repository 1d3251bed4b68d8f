# Statistics of a window that slides along a series: quantiles, trimmed means, maxima and means.
#
# The order statistics keep the window sorted. One branchless pass over it takes a value out and
# puts another in. Each vector lane does that for a separate part of the series, so the number of
# lanes changes no result.

cdef inline void exchange(
    vd* window, Py_ssize_t low, Py_ssize_t high, vd leaving, vd coming
) noexcept nogil:
    """Replace one value of a sorted window, but write only the ranks from `low` to `high`.

    The window is padded with -infinity before it and +infinity after it.
    """
    cdef vd staying, following, current = window[low]
    cdef vd before = vd_if_below(window[low - 1], leaving, window[low - 1], current)
    for j in range(low, high):
        following = window[j + 1]
        staying = vd_if_below(current, leaving, current, following)
        window[j] = vd_max(before, vd_min(staying, coming))
        before, current = staying, following


cdef void slide(
    Vector values, Py_ssize_t width, Py_ssize_t low, Py_ssize_t high, double* out
) noexcept nogil:
    """Write, for each run of `width` rows, the mean of its values of ranks `low` to `high` - 1."""
    cdef Py_ssize_t runs = values.n - width + 1, each = (runs + DOUBLES - 1) // DOUBLES
    cdef Py_ssize_t[DOUBLES] starts
    cdef vd leaving = vd_splat(INFINITY), total
    mark = memory_mark()
    cdef vd* window = <vd*>temporary((width + 2) * sizeof(vd)) + 1
    for lane in range(DOUBLES):
        starts[lane] = min(lane * each, runs - each)
    (window - 1)[0] = -leaving
    for j in range(width + 1):
        window[j] = leaving
    for i in range(1 - width, each):
        # A row moves each value by one rank at most, so ranks far from those wanted never matter.
        left, rows = each - 1 - i, width + min(i, 0)
        first, last = max(low - left, 0), min(high + min(left, each), rows)
        exchange(window, first, last, leaving, vd_gather(values.at + i + width - 1, starts))
        if i < 0:
            continue
        leaving = vd_gather(values.at + i, starts)
        # Summed afresh, since a running sum would keep the rounding of a huge outlier.
        total = window[low]
        for j in range(low + 1, high):
            total += window[j]
        vd_scatter(out + i, starts, total / vd_splat(high - low))
    release(mark)


cdef void extend_to_ends(Vector result, Py_ssize_t first, Py_ssize_t runs) noexcept nogil:
    """Give each row that has no whole window the result of the nearest row that has one."""
    fill(sliced(result, 0, first), result.at[first])
    fill(sliced(result, first + runs, result.n), result.at[first + runs - 1])


cdef Vector running_quantile(Vector values, Py_ssize_t radius, double share) noexcept nogil:
    """Return a quantile of the rows within `radius` of each. The window stops at the ends."""
    n, result = values.n, new_vector(values.n)
    radius = min(radius, (n - 1) // 2)
    width = 2 * radius + 1
    place = min(<Py_ssize_t>(share * width), width - 1)
    slide(values, width, place, place + 1, result.at + radius)
    extend_to_ends(result, radius, n - 2 * radius)
    return result


cdef Vector running_max(Vector values, Py_ssize_t radius) noexcept nogil:
    """Return the maximum of the rows within `radius` of each, by doubling the window's width."""
    n, result, mark = values.n, new_vector(values.n), memory_mark()
    radius, tops, wider = min(radius, (n - 1) // 2), copied(values), new_vector(n)
    cdef Py_ssize_t width = 1
    while width <= 2 * radius:
        more = min(width, 2 * radius + 1 - width)
        width, wider.n = width + more, tops.n - more
        for i in range(wider.n):
            wider.at[i] = max(tops.at[i], tops.at[i + more])
        tops, wider = wider, tops
    copy_into(sliced(result, radius, n), tops)
    extend_to_ends(result, radius, tops.n)
    release(mark)
    return result


cdef inline Vector running_median(Vector values, Py_ssize_t radius) noexcept nogil:
    return running_quantile(values, radius, 0.5)


cdef Vector trimmed_means(Vector values, Py_ssize_t width, Py_ssize_t trimmed) noexcept nogil:
    """Return the mean of each run of `width` rows, without its `trimmed` lowest and highest."""
    result = new_vector(values.n - width + 1)
    slide(values, width, trimmed, width - trimmed, result.at)
    return result


cdef Vector running_sums(Vector values) noexcept nogil:
    """Return the n + 1 cumulative sums, starting with 0."""
    result, total = new_vector(values.n + 1), 0.0
    result.at[0] = 0
    for i in range(values.n):
        total += values.at[i]
        result.at[i + 1] = total
    return result


cdef Vector running_mean(Vector values, Py_ssize_t width) noexcept nogil:
    """Return the mean of the `width` rows around each. The window stops at the ends."""
    n, result, mark = values.n, new_vector(values.n), memory_mark()
    width = min(width, n)
    sums, first, runs = running_sums(values), width // 2, n - width + 1
    for i in range(runs):
        result.at[first + i] = (sums.at[i + width] - sums.at[i]) / width
    extend_to_ends(result, first, runs)
    release(mark)
    return result
