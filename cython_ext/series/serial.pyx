# The loops behind the measure of serial dependence, and of what else the segments leave.
# One build serves every instruction set.

from libc.math cimport fabs
from libc.stdint cimport int32_t
from libc.stdlib cimport calloc, free

from simd cimport flag_is_set, vf

import numpy as np

include "../shared/scratch.pxi"

# Rules of thumb. They decide what is taken for an outlier or a step, and so not for dependence.
cdef enum:
    SHORTEST = 8       # rows between two sharp steps
    LAGS = 10          # the most that count toward the long-run variance
    ECHOES = 16        # lags, at one of which nearly any season shows
    FEWEST_PRESSED = 3  # rows of a change near an edge; fewer are outliers
    TAMING_ROUNDS = 6  # each shrinks the deviation that a huge outlier has inflated

cdef double TAME_DEVIATIONS = 3  # mean deviations, which are 2.4 normal standard deviations
cdef double TAME_ENOUGH = 0.02   # taming ends once it takes this share of the limit off a row
cdef double WORTH_A_TRY = 9      # the squared t statistic of three standard errors
cdef double FIRST_SHARE = 0.125  # of the bar for a step, which three doublings bring to the whole
cdef double DOUBT_ROWS = 10     # a variance of so few rows is doubled, for its own error
cdef double CHOSEN_SHARE = 0.6  # of its segment's sum of squares, which an excursion holds
cdef double LEAST_SHARE = 1e-12  # of a sum of squares; less is its rounding
cdef double MOST_CORRELATION = 0.99  # keeps the long-run variance finite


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


cdef void centre_segments(double* values, Py_ssize_t n, const int32_t* following) noexcept nogil:
    cdef Py_ssize_t start = 0
    while start < n:
        centre(values + start, following[start] - start)
        start = following[start]


cdef void tame(double* values, Py_ssize_t n) noexcept nogil:
    """Hold values within a few mean deviations of their mean, and again while that matters."""
    cdef double mean, limit, cut
    cdef Py_ssize_t i
    for _ in range(TAMING_ROUNDS):
        mean, limit, cut = mean_of(values, n), 0, 0
        for i in range(n):
            limit += fabs(values[i] - mean)
        limit *= TAME_DEVIATIONS / n
        for i in range(n):
            cut += max(fabs(values[i] - mean) - limit, 0)
            values[i] = min(max(values[i], mean - limit), mean + limit)
        if cut <= TAME_ENOUGH * limit * n:
            break


cdef double product(const double* values, Py_ssize_t n, Py_ssize_t lag) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(n - lag):
        total += values[i] * values[i + lag]
    return total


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
    cdef Py_ssize_t cut, best = end  # if there is no room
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
    cdef Py_ssize_t i, lag
    for i in range(n):
        rest[i] = values[i]
    centre_segments(rest, n, following)
    cdef double square = product(rest, n, 0), total = square, lagged, first = 0
    for lag in range(1, LAGS + 1):
        lagged = product(rest, n, lag)
        if lagged <= 0:
            break
        first = lagged if lag == 1 else first
        total += 2 * lagged
    return max(total, square * (square + first) / (square - first)) / n if square > 0 else 0


cdef void link_steps(
    const double* values,
    Py_ssize_t n,
    int32_t* following,    # in and out: the edge after each edge
    const int32_t* known,  # whether an edge is there to stay
    double sharp,
    double* sums,
    double* rest,
    const int32_t* stop,
) noexcept nogil:
    """Add the steps in the mean whose squared t statistic is above `sharp`.

    It splits too eagerly, and then drops the weak steps. In a series that wanders, each step
    dropped raises the long-run variance of the residuals, until none is left.
    """
    cdef Py_ssize_t start = 0, cut, end, i
    cdef double jitter = 0, least, share = FIRST_SHARE, mean = mean_of(values, n)
    cdef bint dropped = True, added = False
    for i in range(n):
        sums[i + 1] = sums[i] + (values[i] - mean)
        jitter += (values[i] - values[max(i - 1, 0)]) ** 2 / (2 * n)
    while start < n and not flag_is_set(stop):
        end = following[start]
        cut = best_cut(sums, start, end)
        if cut < end and contrast(sums, start, cut, end) > WORTH_A_TRY * jitter:
            following[start], following[cut], added = cut, end, True
        else:
            start = end
    while added and (dropped or share < 1) and not flag_is_set(stop):
        # The bar rises by stages, so that a weak step goes before its neighbour is judged.
        share = min(2 * share, 1)
        least = share * sharp * long_run_variance(values, n, following, rest)
        start, dropped = 0, False
        while start < n and following[start] < n:
            cut, end = following[start], following[following[start]]
            if not known[cut]:
                cut = best_cut(sums, start, end)
                if contrast(sums, start, cut, end) > least:
                    following[cut] = end
                else:
                    cut, dropped = end, True
                following[start] = cut
            start = cut


def residuals(const double[::1] values, list edges, double sharp, const int32_t[::1] stop):
    """Return the tamed values, less their mean between `edges` and any other sharp steps."""
    result = np.array(values)
    cdef double[::1] out = result
    cdef Py_ssize_t n = values.shape[0], start = 0, i
    cdef Scratch scratch = Scratch()
    cdef double* sums = scratch.doubles(n + 1)
    cdef double* rest = scratch.doubles(n)
    cdef int32_t* following = scratch.indices(n)
    cdef int32_t* known = scratch.indices(n)
    for i in range(len(edges) - 1):
        following[edges[i]], known[edges[i]] = edges[i + 1], True
    with nogil:
        while start < n:
            tame(&out[start], following[start] - start)
            start = following[start]
        link_steps(&out[0], n, following, known, sharp, sums, rest, &stop[0])
        centre_segments(&out[0], n, following)
    return result


cdef struct Survey:
    double lag_one      # the autocorrelation of the tamed residuals
    double echo         # n times their largest squared autocorrelation
    double slope        # the squared t statistic of one slope within all the segments
    double slopes       # what a slope for each segment explains, on the same scale
    double line         # that of one line through the series
    double beyond_line  # what the segments explain beyond that line, on the same scale
    double pressed      # that of the clearest piece too short to be a segment, in independent rows
    Py_ssize_t first    # the edges of that piece
    Py_ssize_t last


cdef double inflation(double lagged, double square) noexcept nogil:
    """Return by how much an AR(1) with these sums widens the variance of a long mean."""
    cdef double phi = min(max(lagged / square, 0), MOST_CORRELATION)
    return (1 + phi) / (1 - phi)


cdef void lagged_products(const double* rest, Py_ssize_t n, double* products) noexcept nogil:
    """Sum the products at lags 1 to ECHOES. `rest` goes on with that many zeros."""
    cdef double[ECHOES] totals
    cdef Py_ssize_t i, lag
    for lag in range(ECHOES):
        totals[lag] = 0
    # With the lags innermost the sums are independent, and so fill vectors.
    for i in range(n):
        for lag in range(ECHOES):
            totals[lag] += rest[i] * rest[i + 1 + lag]
    for lag in range(ECHOES):
        products[lag] = totals[lag]


cdef double slope_score(
    double explained, Py_ssize_t n, double square, double lagged
) noexcept nogil:
    # A slope is smooth, so it takes about as much off the lagged products as off the squares.
    cdef double left = max(square - explained, LEAST_SHARE * square)
    return n * explained / left / inflation(lagged - explained, left)


cdef (double, double) explained_by_slopes(
    const double* rest, Py_ssize_t n, const int32_t* following
) noexcept nogil:
    """Return the squares that one slope within all the segments explains, and a slope for each."""
    cdef double moments = 0, spreads = 0, each = 0, moment, spread, middle, length
    cdef Py_ssize_t start = 0, i
    while start < n:
        length = following[start] - start
        middle, moment = start + (length - 1) / 2, 0
        for i in range(start, following[start]):
            moment += rest[i] * (i - middle)
        spread = length * (length * length - 1) / 12
        moments, spreads = moments + moment, spreads + spread
        each += moment * moment / spread if spread else 0
        start = following[start]
    return moments * moments / spreads, each


cdef inline void try_piece(
    Py_ssize_t first,
    Py_ssize_t last,
    double total,   # of the piece's values, less the mean of their segment
    double own,     # of their squares
    Py_ssize_t n,   # rows in the segment
    double square,  # its sum of squares
    Survey* found,  # in and out
) noexcept nogil:
    """Compare a piece with the rest of its segment.

    The wider of the two gives the variance, so that an outlier or two make no step.
    """
    cdef Py_ssize_t count = last - first
    if count < FEWEST_PRESSED or n - count < SHORTEST:
        return
    cdef double gap = total * total * n / count / (n - count)
    cdef double variance = (1 + DOUBT_ROWS / n) * max(
        (own - total * total / count) / (count - 1),
        (square - own - total * total / (n - count)) / (n - count - 1),
        LEAST_SHARE * square,
    )
    if gap > found.pressed * variance:
        found.pressed, found.first, found.last = gap / variance, first, last


cdef void try_short_pieces(
    const double* values, Py_ssize_t start, Py_ssize_t end, Py_ssize_t min_size, Survey* found
) noexcept nogil:
    """Try the pieces of a segment that are shorter than `min_size` and touch an end.

    A segment too short to split may have been cut around a brief excursion, so that is tried too.
    """
    cdef Py_ssize_t n = end - start, first = start, last, i
    cdef double mean = mean_of(values + start, n), square = 0, total = 0, own = 0, peak = 0
    for i in range(start, end):
        square += (values[i] - mean) ** 2
    if square == 0:
        return
    for i in range(start, start + min(min_size - 1, n)):
        total, own = total + (values[i] - mean), own + (values[i] - mean) ** 2
        try_piece(start, i + 1, total, own, n, square, found)
    total, own = 0, 0
    for i in range(end - 1, end - 1 - min(min_size - 1, n), -1):
        total, own = total + (values[i] - mean), own + (values[i] - mean) ** 2
        try_piece(i, end, total, own, n, square, found)
    if n >= 2 * min_size:
        return
    for i in range(start, end):
        if fabs(values[i] - mean) > fabs(peak):
            first, peak = i, values[i] - mean
    last = first + 1
    while first > start and 2 * (values[first - 1] - mean) / peak > 1:
        first -= 1
    while last < end and 2 * (values[last] - mean) / peak > 1:
        last += 1
    total, own = 0, 0
    for i in range(first, last):
        total, own = total + (values[i] - mean), own + (values[i] - mean) ** 2
    # The piece was chosen for being alike, and so must stand further out.
    if total * total > CHOSEN_SHARE * square * (last - first):
        try_piece(first, last, total, own, n, square, found)


cdef void compare_with_line(
    const double* values, Py_ssize_t n, const int32_t* following, double* rest, Survey* found
) noexcept nogil:
    cdef double middle = (n - 1) / 2.0, spread = n * (<double>n * n - 1) / 12
    cdef double moment = 0, slope, square, noise
    cdef Py_ssize_t i
    for i in range(n):
        rest[i] = values[i]
    centre(rest, n)
    for i in range(n):
        moment += rest[i] * (i - middle)
    slope = moment / spread
    for i in range(n):
        rest[i] -= slope * (i - middle)
    square = max(product(rest, n, 0), LEAST_SHARE * slope * moment)
    if square == 0:
        return
    noise = square / n * inflation(product(rest, n, 1), square)
    for i in range(n):
        rest[i] = values[i]
    centre_segments(rest, n, following)
    found.line, found.beyond_line = slope * moment / noise, (square - product(rest, n, 0)) / noise


cdef Survey survey_of(
    const double* values, Py_ssize_t n, const int32_t* following, Py_ssize_t min_size, double* rest
) noexcept nogil:
    cdef Survey found = Survey(0, 0, 0, 0, 0, 0, 0, 0, 0)
    cdef double[ECHOES] products
    cdef double square, common, each
    cdef Py_ssize_t start = 0, i
    for i in range(n):
        rest[i] = values[i]
    while start < n:
        tame(rest + start, following[start] - start)
        start = following[start]
    centre_segments(rest, n, following)
    square = product(rest, n, 0)
    if square > 0:
        lagged_products(rest, n, products)
        for i in range(ECHOES):
            found.echo = max(found.echo, n * (products[i] / square) ** 2)
        found.lag_one = products[0] / square
        common, each = explained_by_slopes(rest, n, following)
        found.slope = slope_score(common, n, square, products[0])
        found.slopes = slope_score(each, n, square, products[0])
    if following[0] < n:
        compare_with_line(values, n, following, rest, &found)
    start = 0
    while start < n:
        try_short_pieces(values, start, following[start], min_size, &found)
        start = following[start]
    return found


def survey(const double[:, ::1] points, list edges, Py_ssize_t min_size):
    """Return for each variable the fields of its `Survey`: what the segments' means leave."""
    cdef Py_ssize_t n = points.shape[1], column, i
    cdef Scratch scratch = Scratch()
    cdef double* rest = scratch.doubles(n + ECHOES)
    cdef int32_t* following = scratch.indices(n)
    cdef Survey own
    for i in range(len(edges) - 1):
        following[edges[i]] = edges[i + 1]
    surveys = []
    for column in range(points.shape[0]):
        with nogil:
            own = survey_of(&points[column, 0], n, following, min_size, rest)
        scores = own.lag_one, own.echo, own.slope, own.slopes, own.line, own.beyond_line
        surveys.append((*scores, own.pressed, own.first, own.last))
    return surveys
