# The statistic for a step. For a window of w rows,
#
#     contrast(cut) = trimmed mean of the w rows from the cut - trimmed mean of the w rows before it
#
# Its "unexplained" size is what remains after subtracting what the local slope or other years
# would give. That can only shrink a contrast, so an event leaves no false step a year later.

cdef enum:
    MAX_WINDOWS = 14
    FIXED_POINT_ONE = 32768  # a share of 1, as a 16-bit integer

# Each is about 1.4 times the last, so an excursion of any length has a window that nearly fits.
cdef Py_ssize_t[MAX_WINDOWS] WINDOWS = [1, 2, 3, 4, 5, 7, 10, 14, 20, 28, 40, 56, 80, 112]

cdef double TRIMMED = 0.35  # the share cut from each end: nearly as robust as a median, less noisy
cdef double SEASONAL_SHARE = 0.75  # the share of the seasonal part that is real, and not chance


cdef struct Contrasts:
    # The contrasts of one window, indexed by cut. They take most of the memory for a long series,
    # so they are stored in small types.
    Py_ssize_t window
    float* sizes      # the absolute contrast, less SEASONAL_SHARE of its seasonal part
    uint16_t* shares  # the unexplained size, as a share of `sizes`


cdef inline double unexplained_at(Contrasts contrasts, Py_ssize_t cut) noexcept nogil:
    return contrasts.shares[cut] * (1.0 / FIXED_POINT_ONE) * contrasts.sizes[cut]


cdef Vector window_means(Vector values, Py_ssize_t window) noexcept nogil:
    """Return the trimmed mean of each run of `window` rows."""
    trimmed = min(<Py_ssize_t>(TRIMMED * window + 0.25), (window - 1) // 2)
    return trimmed_means(values, window, trimmed) if window > 1 else values


cdef void measure_contrasts(
    Contrasts* out, Py_ssize_t count, Vector values, Years* years
) noexcept nogil:
    """Fill in `count` sets of contrasts, whose windows are already set to consecutive WINDOWS."""
    for w in range(count):
        out[w].sizes = ON_THE_STACK.floats(values.n)
        out[w].shares = <uint16_t*>ON_THE_STACK.take(values.n, sizeof(uint16_t))
    # Most windows are twice the last but one, whose means are reused as the half-window means.
    for first in range(2):
        mark, means = memory_mark(), NO_VECTOR
        for w in range(first, count, 2):
            window, half_means = out[w].window, means
            if w == first or out[w - 2].window != window // 2:
                half_means = window_means(values, window // 2)
            means = window_means(values, window)
            fill_contrasts(out[w], means, half_means, years)
            means = kept(mark, means)
        release(mark)


cdef void fill_contrasts(Contrasts out, Vector means, Vector halves, Years* years) noexcept nogil:
    window, mark = out.window, memory_mark()
    by_years = seasonal_contrasts(years, means, window)
    for i in range(means.n - window):
        contrast, seasonal = means.at[window + i] - means.at[i], by_years.at[i]
        by_slope = contrast_from_slope(halves.at + i, contrast, window) if window > 1 else 0
        size = fabs(contrast)
        unexplained = max(size - max(by_slope, seasonal), 0)
        size -= SEASONAL_SHARE * min(seasonal, size)
        out.sizes[window + i] = <float>size
        share = unexplained / (size + TINY)
        out.shares[window + i] = <uint16_t><int32_t>(FIXED_POINT_ONE * share + 0.5)
    release(mark)


cdef inline double contrast_from_slope(
    const double* halves, double contrast, Py_ssize_t window
) noexcept nogil:
    """Return the size of contrast that the gentler of the slopes in its two windows would give.

    `halves` are the means of half a window, from the first row of the earlier window on.
    """
    half = (window + 1) // 2
    before, after = halves[half] - halves[0], halves[window + half] - halves[window]
    gentler = min(before, after) if contrast > 0 else -max(before, after)
    return <double>window / half * max(gentler, 0)
