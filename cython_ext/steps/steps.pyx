# The loops of the search for plain steps. ecp_polars/model/rivals.py has its rules.
#
# A table of contrasts has a row for each window length, and a column for each cut from 0 to n - 1.

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

import numpy as np

include "../shared/select.pxi"

cdef enum:
    BEAM = 32  # the starts of a last segment that `partition` follows at one time


cdef struct Segment:
    Py_ssize_t start
    double weight, mean
    double cost  # of its rows and all earlier ones, with the penalties


def partition(
    const double[::1] values, const double[::1] weights, double penalty, Py_ssize_t min_size
):
    """Return the edges of the flat segments with the least weighted squares plus penalties.

    This is optimal partitioning (Jackson and others, 2005). To take linear time, each new start
    replaces the costliest of those that it follows.
    """
    cdef Py_ssize_t n = values.shape[0], count = 0, row, k, worst
    cdef double[::1] cheapest = np.full(n + 1, INFINITY)  # the cost of the rows before each
    cdef int64_t[::1] last_start = np.zeros(n + 1, np.int64)
    cdef Segment[BEAM] followed
    cdef Segment newest
    cheapest[0] = 0
    with nogil:
        for row in range(min_size, n + 1):
            newest = Segment(row - min_size, 0, 0, cheapest[row - min_size] + penalty)
            for k in range(newest.start, row):
                extend(&newest, values[k], weights[k])
            worst = 0
            for k in range(count):
                extend(&followed[k], values[row - 1], weights[row - 1])
                if followed[k].cost > followed[worst].cost:
                    worst = k
            followed[count if count < BEAM else worst] = newest
            count = min(count + 1, BEAM)
            for k in range(count):
                if followed[k].cost < cheapest[row]:
                    cheapest[row], last_start[row] = followed[k].cost, followed[k].start
    edges, row = [n], n
    while row:
        row = last_start[row]
        edges.append(row)
    return np.array(edges[::-1], np.int64)


cdef inline void extend(Segment* segment, double value, double weight) noexcept nogil:
    """Add a row by Welford's method, which loses no digits far from zero."""
    cdef double deviation = value - segment.mean, share = weight / (segment.weight + weight)
    segment.cost += segment.weight * share * deviation * deviation
    segment.mean += share * deviation
    segment.weight += weight


def rivals(
    const double[:, ::1] contrasts,
    const double[:, ::1] unexplained,
    const double[::1] noise,
    const double[::1] local,
    const int64_t[::1] windows,
    const int64_t[::1] edges,
):
    """Summarise the contrasts whose windows straddle no edge.

    Returns four rows, with a column for each window: their number; their mean over the `noise` at
    their cuts; and the largest that is `unexplained`, both as it is and over the `local` noise.
    """
    result = np.zeros((4, windows.shape[0]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t index, window, segment, cut, count
    cdef double total, largest, relative
    with nogil:
        for index in range(windows.shape[0]):
            window, count, total, largest, relative = windows[index], 0, 0, 0, 0
            for segment in range(edges.shape[0] - 1):
                for cut in range(edges[segment] + window, edges[segment + 1] - window + 1):
                    total += contrasts[index, cut] / noise[cut]
                    count += 1
                    largest = max(largest, unexplained[index, cut])
                    relative = max(relative, unexplained[index, cut] / local[cut])
            out[0, index], out[1, index] = count, total / max(count, 1)
            out[2, index], out[3, index] = largest, relative
    return result


cdef double median_of(
    const double* values, Py_ssize_t start, Py_ssize_t end, double* room
) noexcept nogil:
    memcpy(room, values + start, (end - start) * sizeof(double))
    return median(room, end - start)


def relocate(
    const double[::1] values,
    int64_t[::1] edges,
    const int64_t[::1] reaches,
    Py_ssize_t min_size,
):
    """Move each inner edge, in place, to the row that best parts the levels on its two sides.

    The levels are the medians within its reach, and the loss is the absolute deviation. An edge
    with a reach of 0 stays.
    """
    cdef double[::1] room = np.empty(values.shape[0])
    cdef Py_ssize_t k, first, last, row
    cdef double before, after, gain, best
    with nogil:
        for k in range(1, edges.shape[0] - 1):
            if reaches[k - 1] == 0:
                continue
            first = max(edges[k] - reaches[k - 1], edges[k - 1])
            last = min(edges[k] + reaches[k - 1], edges[k + 1])
            before = median_of(&values[0], first, edges[k], &room[0])
            after = median_of(&values[0], edges[k], last, &room[0])
            gain, best = 0, -INFINITY
            for row in range(first + 1, last if before != after else 0):
                gain += fabs(values[row - 1] - after) - fabs(values[row - 1] - before)
                if gain > best and edges[k - 1] + min_size <= row <= edges[k + 1] - min_size:
                    best, edges[k] = gain, row
