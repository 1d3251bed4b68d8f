# Statistics of order, which outliers cannot move. One build serves every instruction set.
#
# A panel asks for each of these thousands of times on short series, where a dozen NumPy calls
# would cost more than the work. NumPy still does the sorting, which it does with vectors.

from libc.math cimport INFINITY, fabs, log, sqrt
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memmove

import numpy as np

include "../shared/select.pxi"

cdef double TRIM = 0.03      # the share at each end of a side that `compare` leaves out
cdef double PRIOR_ROWS = 2   # in each bin of a histogram, shared out as the pooled rows are

cdef enum:
    MOST_BINS = 13

cdef int[4] BINS = [3, 5, 8, MOST_BINS]  # from a change of level or spread to one of modes


cdef inline Py_ssize_t count_below(const double* values, Py_ssize_t n, double x) noexcept nogil:
    # A binary search without branches, which random values would make it mispredict.
    cdef Py_ssize_t low = 0, half
    while n > 1:
        half = n // 2
        low += half * (values[low + half - 1] < x)
        n -= half
    return low + (values[low] < x)


cdef inline void exchange(
    double* window, Py_ssize_t width, double leaving, double coming
) noexcept nogil:
    """Replace one value of a sorted window by another."""
    cdef Py_ssize_t old = count_below(window, width, leaving)
    cdef Py_ssize_t new = count_below(window, width, coming)
    if new > old:
        new -= 1
        memmove(window + old, window + old + 1, (new - old) * sizeof(double))
    else:
        memmove(window + new + 1, window + new, (old - new) * sizeof(double))
    window[new] = coming


def running_quantile(const double[::1] values, Py_ssize_t reach, double share):
    """Return a quantile of the rows within `reach` of each. At the ends the window stops moving."""
    cdef Py_ssize_t n = values.shape[0], i
    reach = min(reach, (n - 1) // 2)
    cdef Py_ssize_t width = 2 * reach + 1, rank = min(<Py_ssize_t>(share * width), width - 1)
    result = np.empty(n)
    cdef double[::1] out = result, window = np.sort(values.base[:width])
    with nogil:
        for i in range(n):
            if reach < i < n - reach:
                exchange(&window[0], width, values[i - reach - 1], values[i + reach])
            out[i] = window[rank]
    return result


def trimmed_means(const double[::1] values, Py_ssize_t width, Py_ssize_t trimmed):
    """Return the mean of each run of `width` rows, without its `trimmed` lowest and highest."""
    cdef Py_ssize_t count = values.shape[0] - width + 1, i, rank
    cdef double total
    result = np.empty(count)
    cdef double[::1] out = result, window = np.sort(values.base[:width])
    with nogil:
        for i in range(count):
            if i:
                exchange(&window[0], width, values[i - 1], values[i + width - 1])
            # Summed afresh, since a running sum would keep the rounding of a huge outlier.
            total = 0
            for rank in range(trimmed, width - trimmed):
                total += window[rank]
            out[i] = total / (width - 2 * trimmed)
    return result


def group_medians(const double[::1] values, const int64_t[::1] groups, Py_ssize_t count):
    """Return the median of each of `count` groups, or 0 for one that has no row."""
    cdef Py_ssize_t n = values.shape[0], start = 0, i
    result = np.zeros(count)
    cdef double[::1] out = result, gathered = np.empty(n)
    cdef int64_t[::1] filled = np.zeros(count + 1, np.int64)
    with nogil:
        for i in range(n):
            filled[groups[i] + 1] += 1
        for i in range(count):
            filled[i + 1] += filled[i]
        for i in range(n):
            gathered[filled[groups[i]]] = values[i]
            filled[groups[i]] += 1
        for i in range(count):
            if filled[i] > start:
                out[i] = median(&gathered[start], filled[i] - start)
            start = filled[i]
    return result


def running_mean(const double[::1] values, Py_ssize_t width):
    """Return the mean of the `width` rows about each. At the ends the window stops moving."""
    cdef Py_ssize_t n = values.shape[0], i, first
    width = min(width, n)
    result = np.empty(n)
    cdef double[::1] out = result, sums = np.empty(n + 1)
    sums[0] = 0
    for i in range(n):
        sums[i + 1] = sums[i] + values[i]
    for i in range(n):
        first = min(max(i - width // 2, 0), n - width)
        out[i] = (sums[first + width] - sums[first]) / width
    return result


def ranks(const double[::1] values):
    """Return each value's place among all, from -1/2 to 1/2. Ties share theirs."""
    cdef const Py_ssize_t[::1] order = values.base.argsort()
    cdef Py_ssize_t n = values.shape[0], first = 0, last, i
    result = np.empty(n)
    cdef double[::1] out = result
    while first < n:
        last = first + 1
        while last < n and values[order[last]] == values[order[first]]:
            last += 1
        for i in range(first, last):
            out[order[i]] = (first + last - n) / (2.0 * n)
        first = last
    return result


cdef (double, double) quantile_gap(
    const double[::1] a, const double[::1] b, double trim
) noexcept nogil:
    cdef Py_ssize_t count = max(a.shape[0], b.shape[0]), i
    cdef double gap = 0, sum_a = 0, sum_b = 0, squares = 0, share, x, y
    cdef double middle_a = a[a.shape[0] // 2], middle_b = b[b.shape[0] // 2]
    for i in range(count):
        share = min(max((i + 0.5) / count, trim), 1 - trim)
        x = a[<Py_ssize_t>(share * a.shape[0])] - middle_a
        y = b[<Py_ssize_t>(share * b.shape[0])] - middle_b
        gap += (y - x + middle_b - middle_a) * (y - x + middle_b - middle_a)
        sum_a, sum_b, squares = sum_a + x, sum_b + y, squares + x * x + y * y
    squares -= (sum_a * sum_a + sum_b * sum_b) / count
    return sqrt(gap / count), sqrt(max(squares, 0) / (2 * count))


def compare(const double[::1] a, const double[::1] b):
    """Compare two sorted samples.

    Returns their Wasserstein distance and pooled standard deviation, both with the tails pulled
    in; the largest gap between their distribution functions; and their scaled energy statistic.
    """
    cdef Py_ssize_t m = a.shape[0], n = b.shape[0], i = 0, j = 0
    cdef double distance, sd, gap = 0, largest = 0, energy = 0, value, last = 0
    distance, sd = quantile_gap(a, b, TRIM)
    if distance == 0 and sd == 0:  # rare events are all tail
        distance, sd = quantile_gap(a, b, 0)
    while i < m or j < n:
        value = a[i] if j == n or (i < m and a[i] < b[j]) else b[j]
        energy += 2 * gap * gap * (value - last)
        while i < m and a[i] == value:
            i += 1
        while j < n and b[j] == value:
            j += 1
        gap, last = <double>i / m - <double>j / n, value
        largest = max(largest, fabs(gap))
    return distance, sd, largest, energy * m * n / (m + n)


cdef double histogram_odds(
    const double[::1] places, Py_ssize_t cut, int bins, double[::1] out
) noexcept nogil:
    cdef double[2][MOST_BINS] counts
    cdef double[2][MOST_BINS] odds
    cdef Py_ssize_t n = places.shape[0], i
    cdef int side, k
    cdef double prior, before, after, divergence = 0
    for k in range(bins):
        counts[0][k] = counts[1][k] = 0
    for i in range(n):
        counts[i >= cut][<int>((places[i] + 0.5) * bins)] += 1
    for k in range(bins):
        prior = PRIOR_ROWS * bins * (counts[0][k] + counts[1][k]) / n
        for side in range(2):
            # A row is judged by the others, or every cut would confirm itself.
            before = (counts[0][k] - (side == 0) + prior) / (cut - (side == 0) + PRIOR_ROWS * bins)
            after = (counts[1][k] - (side == 1) + prior) / (n - cut - side + PRIOR_ROWS * bins)
            odds[side][k] = log(after / before) if counts[side][k] else 0
        divergence += odds[1][k] * counts[1][k] / (n - cut) - odds[0][k] * counts[0][k] / cut
    for i in range(n):
        out[i] = odds[i >= cut][<int>((places[i] + 0.5) * bins)]
    return divergence


def side_odds(const double[::1] places, Py_ssize_t cut):
    """Return each row's log odds of lying after `cut`, from histograms of their `ranks`.

    Also returns the mean odds after the cut less those before it, which chooses the bins.
    """
    result = np.empty(places.shape[0])
    divergences = [histogram_odds(places, cut, bins, result) for bins in BINS]
    best = divergences.index(max(divergences))
    return result, histogram_odds(places, cut, BINS[best], result)
