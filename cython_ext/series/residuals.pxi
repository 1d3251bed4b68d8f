# One variable's residuals about its segments' means, with outliers winsorised and sharp steps
# removed. The published methods measure autocorrelation on these.
#
# Steps are found by binary segmentation with the CUSUM statistic. The edges are a linked list,
# `following`, which holds at each edge the next one, so that adding or dropping one is cheap.

# Rules of thumb. They decide what is taken for an outlier or a step, and so not for dependence.
cdef enum:
    SHORTEST_STEP = 8  # rows between two sharp steps
    MAX_LAG = 10       # the last lag that counts toward the long-run variance
    WINSOR_ROUNDS = 6  # each shrinks the deviation that a huge outlier has inflated

cdef double WINSOR_DEVIATIONS = 3  # mean absolute deviations: 2.4 normal standard deviations
cdef double WINSOR_TOLERANCE = 0.02  # winsorising ends once its mean cut is this share of the limit
cdef double CANDIDATE_STEP = 9  # the squared t statistic of a candidate step
cdef double MAX_AUTOCORRELATION = 0.99  # keeps a long-run variance finite
cdef double FIRST_SHARE = 0.125  # of the threshold for a step; it is doubled before each pass

# These change only the speed. Without skipping, the time would grow as rows times steps.
cdef Py_ssize_t WORTH_SKIPPING = 500  # rows left in the segment
cdef double FAR_BELOW = 0.125


cdef Indices as_edges(list edges, Scratch scratch) except *:
    """Copy the edges of some segments, which run from 0 to n."""
    cdef Indices result = Indices(<Py_ssize_t*>scratch.take(len(edges), sizeof(Py_ssize_t)), 0)
    for edge in edges:
        append(&result, edge)
    return result


cdef int32_t* linked_edges(Indices edges, Scratch scratch) except NULL nogil:
    """Return the linked list of the edges: an array that holds, at each edge, the next one."""
    cdef int32_t* following = scratch.indices(edges.at[edges.n - 1])
    for i in range(edges.n - 1):
        following[edges.at[i]] = edges.at[i + 1]
    return following


cdef double mean_of(const double* values, Py_ssize_t n) noexcept nogil:
    """Return the mean, summed about the first value so that a constant's mean is exact."""
    cdef double total = 0
    for i in range(n):
        total += values[i] - values[0]
    return values[0] + total / n


cdef void centre(double* values, Py_ssize_t n) noexcept nogil:
    cdef double mean = mean_of(values, n)
    for i in range(n):
        values[i] -= mean


cdef void centre_segments(double* values, Py_ssize_t n, const int32_t* following) noexcept nogil:
    cdef Py_ssize_t start = 0
    while start < n:
        centre(values + start, following[start] - start)
        start = following[start]


cdef void winsorise_about_mean(double* values, Py_ssize_t n) noexcept nogil:
    """Clip the values to a few mean absolute deviations from their mean, until that settles."""
    for _ in range(WINSOR_ROUNDS):
        mean, limit, clipped_off = mean_of(values, n), 0, 0
        for i in range(n):
            limit += fabs(values[i] - mean)
        limit *= WINSOR_DEVIATIONS / n
        for i in range(n):
            clipped_off += max(fabs(values[i] - mean) - limit, 0)
            values[i] = clipped(values[i], mean - limit, mean + limit)
        if clipped_off <= WINSOR_TOLERANCE * limit * n:
            break


cdef double sequential_dot(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    """Return the inner product, summed in row order. `dot` is faster, but rounds differently."""
    cdef double total = 0
    for i in range(n):
        total += x[i] * y[i]
    return total


cdef inline double lag_product(const double* values, Py_ssize_t n, Py_ssize_t lag) noexcept nogil:
    return sequential_dot(values, values + lag, n - lag)


def lag_one(const double[:, ::1] points, list edges):
    """Return the autocorrelation at lag 1 of the winsorised residuals, over all variables."""
    cdef Scratch scratch = Scratch()
    cdef double* values = scratch.doubles(points.shape[1])
    cdef double lagged = 0, square = 0
    cdef Py_ssize_t segment, column, start, n
    for segment in range(len(edges) - 1):
        start, n = edges[segment], edges[segment + 1] - edges[segment]
        for column in range(points.shape[0]):
            memcpy(values, &points[column, start], n * sizeof(double))
            winsorise_about_mean(values, n)
            centre(values, n)
            lagged += lag_product(values, n, 1)
            square += lag_product(values, n, 0)
    return lagged / square if square > 0 else 0


cdef inline double cusum(
    const double* sums, Py_ssize_t start, Py_ssize_t cut, Py_ssize_t end
) noexcept nogil:
    """Return the sum of squares that a step at `cut` explains, given cumulative sums."""
    cdef double before = cut - start, after = end - cut
    cdef double gap = (sums[cut] - sums[start]) * after - (sums[end] - sums[cut]) * before
    return gap * gap / (before * after * (before + after))


cdef Py_ssize_t best_cut(
    const double* sums, Py_ssize_t start, Py_ssize_t end, double spread
) noexcept nogil:
    """Return the cut with the highest CUSUM statistic. `spread` is the range of the values."""
    cdef Py_ssize_t cut = start + SHORTEST_STEP, best = end  # if there is no room
    cdef double highest = -1, statistic
    while cut <= end - SHORTEST_STEP:
        statistic = cusum(sums, start, cut, end)
        if statistic > highest:
            highest, best = statistic, cut
        elif end - cut > WORTH_SKIPPING and statistic < FAR_BELOW * highest:
            cut += skippable_cuts(cut - start, end - cut, highest, spread)
        cut += 1
    return best


cdef inline Py_ssize_t skippable_cuts(
    double before, double after, double highest, double spread
) noexcept nogil:
    """Count the cuts that cannot reach `highest`, after one whose statistic is FAR_BELOW that.

    To reach it, the centred sum up to a cut must be `needed`, or 0.7 of that within the next half
    of the rows. The sum is now under 0.36 of `needed`, and a row adds at most `spread`.
    """
    cdef double needed = sqrt(highest * before * after / (before + after))
    return <Py_ssize_t>min(needed / (4 * spread), after / 2) if spread > 0 else 0


cdef double long_run_variance(
    const double* values, Py_ssize_t n, const int32_t* following, double* work
) noexcept nogil:
    """Estimate the long-run variance of the residuals about the linked segments.

    It is the larger of an AR(1) estimate and the sum of the initial positive autocovariances.
    """
    memcpy(work, values, n * sizeof(double))
    centre_segments(work, n, following)
    cdef double square = lag_product(work, n, 0), total = square, lagged, first = 0
    for lag in range(1, MAX_LAG + 1):
        lagged = lag_product(work, n, lag)
        if lagged <= 0:
            break
        first = lagged if lag == 1 else first
        total += 2 * lagged
    return max(total, square * (square + first) / (square - first)) / n if square > 0 else 0


cdef void add_sharp_steps(
    const double* values,
    Py_ssize_t n,
    int32_t* following,    # in and out: the edge after each edge
    const int32_t* known,  # nonzero at the edges that must stay
    double threshold,
    double* sums,
    double* work,
    const int32_t* stop,
) noexcept nogil:
    """Add the steps in the mean whose squared t statistic is above `threshold`.

    The first pass splits too eagerly, and later passes drop the weak steps. In autocorrelated
    noise, each step that is dropped raises the long-run variance, until no step is left.
    """
    cdef Py_ssize_t start = 0, cut, end, i
    cdef double noise_variance = 0, needed, share = FIRST_SHARE, mean = mean_of(values, n)
    cdef double low = mean, high = mean
    cdef bint dropped = True, added = False
    for i in range(n):
        low, high = min(low, values[i]), max(high, values[i])
        sums[i + 1] = sums[i] + (values[i] - mean)
        noise_variance += (values[i] - values[max(i - 1, 0)]) ** 2 / (2 * n)
    while start < n and not flag_is_set(stop):
        end = following[start]
        cut = best_cut(sums, start, end, high - low)
        if cut < end and cusum(sums, start, cut, end) > CANDIDATE_STEP * noise_variance:
            following[start], following[cut], added = cut, end, True
        else:
            start = end
    while added and (dropped or share < 1) and not flag_is_set(stop):
        # The threshold rises in stages, so that a weak step goes before its neighbour is judged.
        share = min(2 * share, 1)
        needed = share * threshold * long_run_variance(values, n, following, work)
        start, dropped = 0, False
        while start < n and following[start] < n:
            cut, end = following[start], following[following[start]]
            if not known[cut]:
                cut = best_cut(sums, start, end, high - low)
                if cusum(sums, start, cut, end) > needed:
                    following[cut] = end
                else:
                    cut, dropped = end, True
                following[start] = cut
            start = cut


cdef int remove_steps(
    double* values, Py_ssize_t n, Indices edges, double threshold, Scratch scratch,
    const int32_t* stop,
) except -1 nogil:
    """Winsorise the values, and subtract their mean between `edges` and any other sharp steps."""
    cdef int32_t* following = linked_edges(edges, scratch)
    cdef int32_t* known = linked_edges(edges, scratch)
    cdef double* sums = scratch.doubles(n + 1)
    for i in range(edges.n - 1):
        winsorise_about_mean(values + edges.at[i], edges.at[i + 1] - edges.at[i])
    add_sharp_steps(values, n, following, known, threshold, sums, scratch.doubles(n), stop)
    centre_segments(values, n, following)
    return 0


def residuals(const double[::1] values, list edges, const int32_t[::1] stop):
    """Return the winsorised values, less their mean between `edges`."""
    result = np.array(values)
    cdef double[::1] out = result
    cdef Scratch scratch = Scratch()
    cdef Indices cuts = as_edges(edges, scratch)
    with nogil:
        remove_steps(&out[0], out.shape[0], cuts, INFINITY, scratch, &stop[0])
    return result
