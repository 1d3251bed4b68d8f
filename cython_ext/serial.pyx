# The loops behind the measure of serial dependence. One build serves every instruction set.

from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport calloc, free

from simd cimport flag_is_set, vf

import numpy as np

include "scratch.pxi"

cdef enum:
    SHORTEST = 8  # rows between two sharp steps
    LAGS = 10

cdef double SHARP = 36  # the squared t statistic of a step beyond doubt


cdef double mean_of(const double* values, Py_ssize_t n) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += values[i] - values[0]
    return values[0] + total / n


cdef void centre(double* values, Py_ssize_t n) noexcept nogil:
    cdef double mean = mean_of(values, n)
    cdef Py_ssize_t i
    for i in range(n):
        values[i] -= mean


cdef void tame(double* values, Py_ssize_t n) noexcept nogil:
    """Hold values within three mean deviations of their mean, and again while that matters."""
    cdef double mean, limit, cut
    cdef Py_ssize_t i
    for _ in range(6):
        mean, limit, cut = mean_of(values, n), 0, 0
        for i in range(n):
            limit += fabs(values[i] - mean)
        limit *= 3.0 / n
        for i in range(n):
            cut += max(fabs(values[i] - mean) - limit, 0)
            values[i] = min(max(values[i], mean - limit), mean + limit)
        if cut <= 0.02 * limit * n:
            break


cdef double product(const double* values, Py_ssize_t n, Py_ssize_t lag) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(n - lag):
        total += values[i] * values[i + lag]
    return total


def tamed(const double[::1] values, const int64_t[::1] edges):
    """Return the values with each segment's outliers pulled in."""
    result = np.array(values)
    cdef double[::1] out = result
    cdef Py_ssize_t i
    for i in range(edges.shape[0] - 1):
        tame(&out[edges[i]], edges[i + 1] - edges[i])
    return result


def residuals(const double[::1] values, const int64_t[::1] edges):
    """Return the values less the mean of their segment."""
    result = np.array(values)
    cdef double[::1] out = result
    cdef Py_ssize_t i
    for i in range(edges.shape[0] - 1):
        centre(&out[edges[i]], edges[i + 1] - edges[i])
    return result


def lag_one(const double[:, ::1] points, list edges):
    """Return the autocorrelation at lag 1 of the tamed residuals, over all variables."""
    cdef Scratch scratch = Scratch()
    cdef double* values = scratch.doubles(points.shape[1])
    cdef double lagged = 0, square = 0
    cdef Py_ssize_t segment, column, start, n, i
    for segment in range(len(edges) - 1):
        start, n = edges[segment], edges[segment + 1] - edges[segment]
        for column in range(points.shape[0]):
            for i in range(n):
                values[i] = points[column, start + i]
            tame(values, n)
            centre(values, n)
            lagged += product(values, n, 1)
            square += product(values, n, 0)
    return lagged / square if square > 0 else 0


cdef inline double contrast(
    const double* sums, Py_ssize_t start, Py_ssize_t cut, Py_ssize_t end
) noexcept nogil:
    """Return what a step at `cut` takes off the sum of squares."""
    cdef double before = cut - start, after = end - cut
    cdef double gap = (sums[cut] - sums[start]) * after - (sums[end] - sums[cut]) * before
    return gap * gap / (before * after * (before + after))


cdef Py_ssize_t best_cut(const double* sums, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    cdef Py_ssize_t cut, best = start + SHORTEST
    cdef double highest = -1, own
    for cut in range(start + SHORTEST, end - SHORTEST + 1):
        own = contrast(sums, start, cut, end)
        if own > highest:
            highest, best = own, cut
    return best


cdef double long_run_variance(
    const double* values, Py_ssize_t n, const int32_t* following, double* rest
) noexcept nogil:
    """Estimate it from the residuals about the segments that `following` links."""
    cdef Py_ssize_t start = 0, i, lag
    for i in range(n):
        rest[i] = values[i]
    while start < n:
        centre(rest + start, following[start] - start)
        start = following[start]
    cdef double square = product(rest, n, 0), total = square, lagged, first = 0
    for lag in range(1, LAGS + 1):
        lagged = product(rest, n, lag)
        if lagged <= 0:
            break
        first = lagged if lag == 1 else first
        total += 2 * lagged
    return max(total, square * (square + first) / (square - first)) / n if square > 0 else 0


def sharp_steps(const double[::1] values, const int32_t[::1] stop):
    """Return the steps in the mean that dependence cannot explain.

    It splits too eagerly, and then drops the weak steps. In a series that wanders, each step
    dropped raises the long-run variance of the residuals, until none is left.
    """
    cdef Py_ssize_t n = values.shape[0], start = 0, cut, end, i
    cdef Scratch scratch = Scratch()
    cdef double* sums = scratch.doubles(n + 1)
    cdef double* rest = scratch.doubles(n)
    cdef int32_t* following = scratch.indices(n + 1)  # the edge after each edge
    cdef double jitter = 0, least, share = 0.125, mean = mean_of(&values[0], n)
    cdef bint dropped = True
    with nogil:
        for i in range(n):
            sums[i + 1] = sums[i] + (values[i] - mean)
            jitter += (values[i] - values[max(i - 1, 0)]) ** 2 / (2 * n)
        following[0] = n
        while start < n and not flag_is_set(&stop[0]):
            end = following[start]
            cut = best_cut(sums, start, end)
            if end - start >= 2 * SHORTEST and contrast(sums, start, cut, end) > 9 * jitter:
                following[start], following[cut] = cut, end
            else:
                start = end
        while (dropped or share < 1) and following[0] < n and not flag_is_set(&stop[0]):
            # The bar rises by stages, so that a weak step goes before its neighbour is judged.
            share = min(2 * share, 1)
            least = share * SHARP * long_run_variance(&values[0], n, following, rest)
            start, dropped = 0, False
            while following[start] < n:
                end = following[following[start]]
                cut = best_cut(sums, start, end)
                if contrast(sums, start, cut, end) > least:
                    following[start], following[cut] = cut, end
                    start = cut
                else:
                    following[start], dropped = end, True
                    start = end if end < n else start
    edges = [0]
    while edges[len(edges) - 1] < n:
        edges.append(following[edges[len(edges) - 1]])
    return np.array(edges, np.int64)
