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
    by_years, halves = usual_moves(years, contrasts, window), window_means(values, window // 2)
    for i in range(contrasts.n):
        size, seasonal = fabs(contrasts.at[i]), by_years.at[i] if years.count else 0
        by_slopes = explained_by_lines(halves.at + i, contrasts.at[i], window) if window > 1 else 0
        sizes[window + i] = <float>(size - SEASONAL_SHARE * min(seasonal, size))
        unexplained[window + i] = <float>max(size - max(by_slopes, seasonal), 0)
    release(mark)
    return Contrasts(window, sizes, unexplained)


cdef inline double explained_by_lines(
    const double* halves, double contrast, Py_ssize_t window
) noexcept nogil:
    """Return the part of a contrast that the gentler of its two windows' slopes would make.

    `halves` are the means of half a window, from the first window's first row on.
    """
    half = (window + 1) // 2
    before, after = halves[half] - halves[0], halves[window + half] - halves[window]
    gentler = min(before, after) if contrast > 0 else -max(before, after)
    return <double>window / half * max(gentler, 0)
