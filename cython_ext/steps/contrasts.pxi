# How far the level moves at each cut, seen through windows of several lengths.
#
# A contrast is the trimmed mean of a window of rows after a cut, less that of a window before it.

cdef enum:
    MOST_WINDOWS = 14
    WHOLE_SHARE = 32768  # a share of one, in the integers that hold them

# Each is about 1.4 times the last, so every length has a window that sees most of it.
cdef Py_ssize_t[MOST_WINDOWS] WINDOWS = [1, 2, 3, 4, 5, 7, 10, 14, 20, 28, 40, 56, 80, 112]

cdef double TRIMMED = 0.35  # at each end of a window: nearly as robust as a median, and less noisy
cdef double SEASONAL_SHARE = 0.75  # of what other years explain, which is no noise; some is chance


cdef struct Contrasts:
    # Those of one window, at each cut that has room for it. They are most of a long series' memory,
    # and so are kept in small types.
    Py_ssize_t window
    float* sizes      # without much of what the seasons explain
    uint16_t* shares  # of those, that neither the slopes on both sides nor other years explain


cdef inline double unexplained_at(Contrasts contrasts, Py_ssize_t cut) noexcept nogil:
    return contrasts.shares[cut] * (1.0 / WHOLE_SHARE) * contrasts.sizes[cut]


cdef Vector window_means(Vector values, Py_ssize_t window) noexcept nogil:
    """Return the trimmed mean of each run of `window` rows."""
    trimmed = min(<Py_ssize_t>(TRIMMED * window + 0.25), (window - 1) // 2)
    return trimmed_means(values, window, trimmed) if window > 1 else values


cdef void measure_contrasts(
    Contrasts* out, Py_ssize_t count, Vector values, Years* years
) noexcept nogil:
    """Fill in those of some consecutive WINDOWS."""
    for w in range(count):
        out[w].sizes = ON_THE_STACK.floats(values.n)
        out[w].shares = <uint16_t*>ON_THE_STACK.take(values.n, sizeof(uint16_t))
    # Most windows are twice the last but one, whose means then serve for their halves.
    for first in range(2):
        mark, means = memory_mark(), NO_VECTOR
        for w in range(first, count, 2):
            window, halves = out[w].window, means
            if w == first or out[w - 2].window != window // 2:
                halves = window_means(values, window // 2)
            means = window_means(values, window)
            fill_contrasts(out[w], means, halves, years)
            means = kept(mark, means)
        release(mark)


cdef void fill_contrasts(Contrasts out, Vector means, Vector halves, Years* years) noexcept nogil:
    """What explains a contrast can only shrink it, so an event has no echo."""
    window, mark = out.window, memory_mark()
    by_years = usual_moves(years, means, window)
    for i in range(means.n - window):
        contrast, seasonal = means.at[window + i] - means.at[i], by_years.at[i]
        by_slopes = explained_by_lines(halves.at + i, contrast, window) if window > 1 else 0
        size = fabs(contrast)
        unexplained = max(size - max(by_slopes, seasonal), 0)
        size -= SEASONAL_SHARE * min(seasonal, size)
        out.sizes[window + i] = <float>size
        share = unexplained / (size + TINY)
        out.shares[window + i] = <uint16_t><int32_t>(WHOLE_SHARE * share + 0.5)
    release(mark)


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
