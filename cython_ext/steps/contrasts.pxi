# How far the level moves at each cut, seen through windows of several lengths.
#
# A contrast is the trimmed mean of a window of rows after a cut, less that of a window before it.

cdef enum:
    MOST_WINDOWS = 14

# Each is about 1.4 times the last, so every length has a window that sees most of it.
cdef Py_ssize_t[MOST_WINDOWS] WINDOWS = [1, 2, 3, 4, 5, 7, 10, 14, 20, 28, 40, 56, 80, 112]

cdef double TRIMMED = 0.35  # at each end of a window: nearly as robust as a median, and less noisy
cdef double SEASONAL_SHARE = 0.75  # of what other years explain, which is no noise; some is chance


cdef struct Contrasts:
    # Those of one window, at each cut that has room for it. Single precision halves their memory.
    Py_ssize_t window
    float* sizes        # without much of what the seasons explain
    float* unexplained  # beyond the slopes on both sides, and beyond what other years show


cdef Vector window_means(Vector values, Py_ssize_t window) noexcept nogil:
    """Return the trimmed mean of each run of `window` rows."""
    trimmed = min(<Py_ssize_t>(TRIMMED * window + 0.25), (window - 1) // 2)
    return trimmed_means(values, window, trimmed) if window > 1 else values


cdef Contrasts contrasts_of(Vector values, Py_ssize_t window, Years* years) noexcept nogil:
    """Measure the contrasts. What explains one can only shrink it, so an event has no echo."""
    sizes, unexplained = ON_THE_STACK.floats(values.n), ON_THE_STACK.floats(values.n)
    mark = memory_mark()
    contrasts = kept(mark, rises_of(window_means(values, window), window))
    by_slopes = explained_by_lines(values, contrasts, window)
    by_years = usual_moves(years, contrasts, window)
    for i in range(contrasts.n):
        size, seasonal = fabs(contrasts.at[i]), by_years.at[i]
        sizes[window + i] = <float>(size - SEASONAL_SHARE * min(seasonal, size))
        unexplained[window + i] = <float>max(size - max(by_slopes.at[i], seasonal), 0)
    release(mark)
    return Contrasts(window, sizes, unexplained)


cdef Vector explained_by_lines(Vector values, Vector contrasts, Py_ssize_t window) noexcept nogil:
    """Return the part of each contrast that the gentler of its two windows' slopes would make."""
    result, mark, half = filled(contrasts.n, 0), memory_mark(), (window + 1) // 2
    if window > 1:
        halves, factor = window_means(values, window - half).at, <double>window / half
        for i in range(contrasts.n):
            before = halves[i + half] - halves[i]
            after = halves[window + i + half] - halves[window + i]
            gentler = min(before, after) if contrasts.at[i] > 0 else -max(before, after)
            result.at[i] = factor * max(gentler, 0)
    release(mark)
    return result
