# What differs between the rows before a change and those after it, and where it might lie.
#
# The work is linear but for a sort. It is compiled because a panel asks for it thousands of
# times, from several threads; one build serves every instruction set.

from libc.math cimport INFINITY, fabs, log, sqrt
from libc.stdint cimport int32_t
from libc.stdlib cimport calloc, free, qsort

from simd cimport flag_is_set, vf

include "../shared/scratch.pxi"

cdef enum Kind:
    LEVEL
    SPREAD
    SHAPE
    DEPENDENCE

KINDS = ("level", "spread", "shape", "dependence")

cdef double TAIL = 0.025          # the share at each end of a side that is winsorised
cdef double TAIL_LOSS = 0.955     # what that leaves of a normal standard deviation
cdef double LARGEST_EFFECT = 100  # stands for the infinite effect of a noiseless step
cdef double MISS = 0.02           # the chance that the change lies beyond one end of its interval

# Rules of thumb for naming a change. They have no part in finding one.
cdef double CLEAR = 9                  # a squared difference of three standard errors
cdef double LEVEL_PARTS = 50           # a shift counts from one part in so many of the distance
cdef double SHIFT_TO_WIDENING = 0.4    # and from this much of the growth in the mean deviation
cdef double MIDDLE_LOW = 0.2           # the quantiles that bound a side's middle
cdef double MIDDLE_HIGH = 0.8
cdef double SHAPE_ERRORS = 2.2         # over sqrt(n), how far noise parts ends and middle
cdef double ROUND_UP = 0.75            # a tail of a quarter of a row is already winsorised
cdef Py_ssize_t FEWEST_FOR_PAIRS = 10  # rows on a side; fewer give a correlation of noise

# Guards that keep the interval's arithmetic finite.
cdef double LEAST_VARIANCE = 1e-6      # of a noiseless step, as a share of its squared size
cdef double TINY = 1e-300              # added to a sum of squares that may be zero
cdef double MOST_CORRELATION = 0.95    # between neighbouring rows' evidence


cdef struct Side:
    # One variable on one side of the change. The moments are of values held in [low, high].
    const double* ordered
    Py_ssize_t n
    double low
    double high
    double mean
    double sd
    double deviation  # mean absolute


cdef struct Difference:
    Kind kind
    bint up
    double effect
    Py_ssize_t column
    Py_ssize_t partner


cdef int ascending(const void* a, const void* b) noexcept nogil:
    return ((<double*>a)[0] > (<double*>b)[0]) - ((<double*>a)[0] < (<double*>b)[0])


cdef inline double held(Side side, double value) noexcept nogil:
    return min(max(value, side.low), side.high)


cdef inline double quantile(Side side, double share) noexcept nogil:
    return held(side, side.ordered[<Py_ssize_t>(share * side.n)])


cdef Side summarise(const double* ordered, Py_ssize_t n, double tail) noexcept nogil:
    cdef Py_ssize_t trim = <Py_ssize_t>(tail * n + ROUND_UP), i
    cdef Side side = Side(ordered, n, ordered[trim], ordered[n - 1 - trim], 0, 0, 0)
    cdef double gap
    for i in range(n):
        side.mean += held(side, ordered[i]) - side.low
    side.mean = side.low + side.mean / n
    for i in range(n):
        gap = held(side, ordered[i]) - side.mean
        side.sd += gap * gap
        side.deviation += fabs(gap) / n
    side.sd = sqrt(side.sd / n)
    return side


cdef Difference compare_margins(Side a, Side b, Py_ssize_t column) noexcept nogil:
    """Split the squared Wasserstein distance into level, spread and the rest, which is shape."""
    cdef Py_ssize_t count = max(a.n, b.n), i
    cdef double shift = b.mean - a.mean, stretch = b.sd - a.sd, total = 0, gap
    for i in range(count):
        gap = quantile(b, (i + 0.5) / count) - quantile(a, (i + 0.5) / count)
        total += gap * gap / count
    cdef double shape = total - shift * shift - stretch * stretch
    cdef double noise = sqrt((a.sd * a.sd + b.sd * b.sd) / 2) / TAIL_LOSS
    cdef double effect = min(sqrt(total) / noise, LARGEST_EFFECT) if total > 0 else 0

    # Counts and latencies widen as they rise, and that is still a change of level.
    if shift * shift >= max(stretch * stretch, shape) or (
        shift * shift > max(CLEAR * (a.sd * a.sd / a.n + b.sd * b.sd / b.n), total / LEVEL_PARTS)
        and fabs(shift) >= SHIFT_TO_WIDENING * fabs(b.deviation - a.deviation)
    ):
        return Difference(LEVEL, shift > 0, effect, column, -1)

    # Heavier tails widen a distribution too, but its ends far more than its middle.
    cdef double ends = log((b.high - b.low) / (a.high - a.low))
    cdef double middle = log(
        (quantile(b, MIDDLE_HIGH) - quantile(b, MIDDLE_LOW))
        / (quantile(a, MIDDLE_HIGH) - quantile(a, MIDDLE_LOW))
    )
    if fabs(ends - middle) > max(fabs(middle) / 2, SHAPE_ERRORS * sqrt(1.0 / a.n + 1.0 / b.n)):
        return Difference(SHAPE, ends > middle, effect, column, -1)
    if shape > stretch * stretch and a.sd * b.sd > 0:
        return Difference(SHAPE, ends > middle, effect, column, -1)
    return Difference(SPREAD, stretch > 0, effect, column, -1)


cdef void standardise(double* values, Py_ssize_t n) noexcept nogil:
    cdef double mean = 0, square = 0
    cdef Py_ssize_t i
    for i in range(n):
        mean += values[i] - values[0]
    mean = values[0] + mean / n
    for i in range(n):
        values[i] -= mean
        square += values[i] * values[i] / n
    for i in range(n):
        values[i] = values[i] / sqrt(square) if square > 0 else 0


cdef double correlation(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += x[i] * y[i]
    return min(max(total / n, -1), 1)


cdef bint compare_pairs(
    const double* scores,
    Py_ssize_t d,
    Py_ssize_t n,
    Py_ssize_t cut,
    Difference* largest,  # in and out
    const int32_t* stop,
) noexcept nogil:
    """Say whether the correlation of two rows of standard scores changed by more than `largest`."""
    cdef Py_ssize_t i, j
    cdef double before, after, effect
    cdef bint found = False
    for i in range(d):
        for j in range(0 if flag_is_set(stop) else i):
            before = correlation(scores + i * n, scores + j * n, cut)
            after = correlation(scores + i * n + cut, scores + j * n + cut, n - cut)
            # The Wasserstein distance between two standard normal pairs so correlated.
            effect = sqrt(max(
                4 - 2 * sqrt((1 + before) * (1 + after)) - 2 * sqrt((1 - before) * (1 - after)), 0
            ))
            if effect > largest.effect:
                largest[0] = Difference(DEPENDENCE, fabs(after) > fabs(before), effect, j, i)
                found = True
    return found


cdef (double, double) moments(const double* values, Py_ssize_t n) noexcept nogil:
    cdef double mean = 0, variance = 0
    cdef Py_ssize_t i
    for i in range(n):
        mean += values[i] / n
    for i in range(n):
        variance += (values[i] - mean) * (values[i] - mean) / n
    return mean, variance


cdef void add_evidence(
    double* evidence, const double* feature, Py_ssize_t n, Py_ssize_t cut, bint always
) noexcept nogil:
    """Add the feature's normal log-likelihood ratio, after to before, if the sides differ in it."""
    cdef double before, after, first, second, weight
    cdef Py_ssize_t i
    before, first = moments(feature, cut)
    after, second = moments(feature + cut, n - cut)
    cdef double square = (after - before) * (after - before)
    if square > (0 if always else CLEAR * (first / cut + second / (n - cut))):
        weight = (after - before) / (first + second + LEAST_VARIANCE * square)
        for i in range(n):
            evidence[i] += weight * (feature[i] - (before + after) / 2)


cdef (Py_ssize_t, Py_ssize_t) interval(
    const double* evidence, Py_ssize_t n, Py_ssize_t cut
) noexcept nogil:
    """Bound the change by where the running sum of the evidence is near its lowest.

    The sum falls until the change and then rises. A random walk with drift m and variance v
    a step goes against its drift by more than h with the chance exp(-2 m h / v).
    """
    cdef double before, after, first, second, lagged = 0, walk = 0, lowest = INFINITY, mean
    cdef Py_ssize_t i, bottom = cut, low = cut, high = cut
    before, first = moments(evidence, cut)
    after, second = moments(evidence + cut, n - cut)
    for i in range(1, n):
        mean = before if i < cut else after
        if i != cut:
            lagged += (evidence[i] - mean) * (evidence[i - 1] - mean)
        walk += evidence[i - 1]
        if walk < lowest:
            lowest, bottom = walk, i
    lagged = min(max(lagged / (first * cut + second * (n - cut) + TINY), 0), MOST_CORRELATION)
    first *= (1 + lagged) / (1 - lagged)
    second *= (1 + lagged) / (1 - lagged)
    # The sides were chosen for differing, so their gap is taken a standard error smaller.
    cdef double gap = after - before - sqrt(first / cut + second / (n - cut))
    if not gap > 0:
        return 1, n - 1
    walk = 0
    for i in range(1, n):
        walk += evidence[i - 1]
        if walk - lowest <= -log(MISS) * (second if i < bottom else first) / gap:
            low, high = min(low, i), max(high, i)
    return low, high


cdef Difference compare_variables(
    const double[:, :] points,
    Py_ssize_t cut,
    double* work,      # n
    double* scores,    # out, d x n: the winsorised values, standardised on each side
    double* evidence,  # out, n
    const int32_t* stop,
) noexcept nogil:
    cdef Difference largest = Difference(LEVEL, False, -1, 0, -1), own
    cdef Py_ssize_t n = points.shape[1], column, i
    cdef Side a, b, both
    cdef double tail
    for column in range(points.shape[0]):
        if flag_is_set(stop):
            break
        for i in range(n):
            work[i] = points[column, i]
        qsort(work, cut, sizeof(double), ascending)
        qsort(work + cut, n - cut, sizeof(double), ascending)
        for tail in (TAIL, 0):  # rare events are all tail
            a, b = summarise(work, cut, tail), summarise(work + cut, n - cut, tail)
            if not a.low == a.high == b.low == b.high:
                break
        own = compare_margins(a, b, column)
        if own.effect > largest.effect:
            largest = own

        both.low, both.high = min(a.low, b.low), max(a.high, b.high)
        for i in range(n):
            scores[column * n + i] = held(a if i < cut else b, points[column, i])
            work[i] = held(both, points[column, i]) - (a.mean + b.mean) / 2
        standardise(scores + column * n, cut)
        standardise(scores + column * n + cut, n - cut)
        add_evidence(evidence, work, n, cut, points.shape[0] == 1 and own.kind == LEVEL)
        for i in range(n):
            work[i] = fabs(work[i])
        add_evidence(evidence, work, n, cut, points.shape[0] == 1 and own.kind != LEVEL)
    return largest


def contrast(const double[:, :] points, Py_ssize_t cut, const int32_t[::1] stop):
    """Compare the first `cut` of `points`, shape (d, n), with the rest.

    Returns the variable that changed most, its partner in a change of dependence (or -1), the
    kind of change, whether it is upwards, its size, and the first and last plausible cut.
    """
    cdef Py_ssize_t d = points.shape[0], n = points.shape[1], column, i, low, high
    cdef Scratch scratch = Scratch()
    cdef double* work = scratch.doubles(n)
    cdef double* scores = scratch.doubles(d * n)
    cdef double* evidence = scratch.doubles(n)
    cdef Difference largest
    with nogil:
        largest = compare_variables(points, cut, work, scores, evidence, &stop[0])
        # Correlations of the values, and then of their sizes, which see what is not linear.
        for _ in range(2 if d > 1 and min(cut, n - cut) >= FEWEST_FOR_PAIRS else 0):
            if compare_pairs(scores, d, n, cut, &largest, &stop[0]):
                for i in range(n):
                    work[i] = scores[largest.column * n + i] * scores[largest.partner * n + i]
                add_evidence(evidence, work, n, cut, True)
                break
            for column in range(d):
                for i in range(n):
                    scores[column * n + i] = fabs(scores[column * n + i])
                standardise(scores + column * n, cut)
                standardise(scores + column * n + cut, n - cut)
        low, high = interval(evidence, n, cut)
    kind = KINDS[<int>largest.kind]
    return largest.column, largest.partner, kind, largest.up, largest.effect, low, high
