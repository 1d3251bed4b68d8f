# The loops of the search for plain steps. ecp_polars/model/rivals.py has its rules.
#
# A table of contrasts has a row for each window length, and a column for each cut from 0 to n - 1.

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

import numpy as np

include "../shared/select.pxi"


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
