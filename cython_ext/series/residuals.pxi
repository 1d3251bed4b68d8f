# What the segments' means leave of one variable, once outliers and sharp steps are out too.

# Rules of thumb. They decide what is taken for an outlier or a step, and so not for dependence.
cdef enum:
    SHORTEST_STEP = 8       # rows between two sharp steps
    LAGS = 10          # the most that count toward the long-run variance
    TAMING_ROUNDS = 6  # each shrinks the deviation that a huge outlier has inflated

cdef double TAME_DEVIATIONS = 3  # mean deviations, which are 2.4 normal standard deviations
cdef double TAME_ENOUGH = 0.02   # taming ends once it takes this share of the limit off a row
cdef double WORTH_A_TRY = 9      # the squared t statistic of three standard errors
cdef double MOST_CORRELATION = 0.99  # keeps a long-run variance finite
cdef double FIRST_SHARE = 0.125  # of the bar for a step, which three doublings bring to the whole

# These change only the speed. Without skips, frequent steps would take rows times steps.
cdef Py_ssize_t WORTH_SKIPPING = 500  # rows left
cdef double FAR_BELOW = 0.125


cdef struct Edges:
    const int32_t* at  # from 0 to n
    Py_ssize_t count


cdef Edges as_edges(list edges, Scratch scratch) except *:
    return Edges(scratch.copy_of(edges), len(edges))


cdef int32_t* linked(Edges edges, Scratch scratch) except NULL nogil:
    """Return an array that has, at each edge, the edge after it."""
    cdef int32_t* following = scratch.indices(edges.at[edges.count - 1])
    cdef Py_ssize_t i
    for i in range(edges.count - 1):
        following[edges.at[i]] = edges.at[i + 1]
    return following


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


cdef inline double cut_contrast(
    const double* sums, Py_ssize_t start, Py_ssize_t cut, Py_ssize_t end
) noexcept nogil:
    """Return what a step at `cut` takes off the sum of squares."""
    cdef double before = cut - start, after = end - cut
    cdef double gap = (sums[cut] - sums[start]) * after - (sums[end] - sums[cut]) * before
    return gap * gap / (before * after * (before + after))


cdef Py_ssize_t best_cut(
    const double* sums, Py_ssize_t start, Py_ssize_t end, double spread
) noexcept nogil:
    """Return the cut with the highest contrast. No two values differ by more than `spread`."""
    cdef Py_ssize_t cut = start + SHORTEST_STEP, best = end  # if there is no room
    cdef double highest = -1, own
    while cut <= end - SHORTEST_STEP:
        own = cut_contrast(sums, start, cut, end)
        if own > highest:
            highest, best = own, cut
        elif end - cut > WORTH_SKIPPING and own < FAR_BELOW * highest:
            cut += hopeless_cuts(cut - start, end - cut, highest, spread)
        cut += 1
    return best


cdef inline Py_ssize_t hopeless_cuts(
    double before, double after, double highest, double spread
) noexcept nogil:
    """Count the cuts that cannot reach `highest`, after one that is FAR_BELOW it.

    To reach it, the centred sum up to the cut must be `needed`, or 0.7 of that within the next
    half of the rows. It is under 0.36 of that now, and a row adds at most `spread`.
    """
    cdef double needed = sqrt(highest * before * after / (before + after))
    return <Py_ssize_t>min(needed / (4 * spread), after / 2) if spread > 0 else 0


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
    cdef double low = mean, high = mean
    cdef bint dropped = True, added = False
    for i in range(n):
        low, high = min(low, values[i]), max(high, values[i])
        sums[i + 1] = sums[i] + (values[i] - mean)
        jitter += (values[i] - values[max(i - 1, 0)]) ** 2 / (2 * n)
    while start < n and not flag_is_set(stop):
        end = following[start]
        cut = best_cut(sums, start, end, high - low)
        if cut < end and cut_contrast(sums, start, cut, end) > WORTH_A_TRY * jitter:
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
                cut = best_cut(sums, start, end, high - low)
                if cut_contrast(sums, start, cut, end) > least:
                    following[cut] = end
                else:
                    cut, dropped = end, True
                following[start] = cut
            start = cut


cdef int take_out_steps(
    double* values, Py_ssize_t n, Edges edges, double sharp, Scratch scratch, const int32_t* stop
) except -1 nogil:
    """Tame the values, and subtract their mean between `edges` and any other sharp steps."""
    cdef int32_t* following = linked(edges, scratch)
    cdef int32_t* known = linked(edges, scratch)
    cdef double* sums = scratch.doubles(n + 1)
    cdef Py_ssize_t i
    for i in range(edges.count - 1):
        tame(values + edges.at[i], edges.at[i + 1] - edges.at[i])
    link_steps(values, n, following, known, sharp, sums, scratch.doubles(n), stop)
    centre_segments(values, n, following)
    return 0


def residuals(const double[::1] values, list edges, const int32_t[::1] stop):
    """Return the tamed values, less their mean between `edges`."""
    result = np.array(values)
    cdef double[::1] out = result
    cdef Scratch scratch = Scratch()
    cdef Edges own = as_edges(edges, scratch)
    with nogil:
        take_out_steps(&out[0], out.shape[0], own, INFINITY, scratch, &stop[0])
    return result
