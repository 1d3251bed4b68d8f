# One variable's two sides: which of their values are outliers, and how the others differ.

cdef double TAIL = 0.025          # the share at each end of a side that is winsorised
cdef double TAIL_LOSS = 0.955     # what that leaves of a normal standard deviation
cdef double LARGEST_EFFECT = 100  # stands for the infinite effect of a noiseless step

cdef double BULK_TAIL = 0.1       # the share at each end of a side that may be outliers
cdef double FENCE_WIDTHS = 2.5    # of the bulk, from it to the fence: 7.7 SD from a normal mean
cdef Py_ssize_t FEWEST_FENCED = 5      # rows on a side; in fewer, none can be told for an outlier
cdef Py_ssize_t FEWEST_FOR_WIDTH = 20  # in fewer, the bulk is often narrow by chance

# Rules of thumb for naming a change. They have no part in finding one.
cdef double LEVEL_PARTS = 50           # a shift counts from one part in so many of the distance
cdef double SHIFT_TO_WIDENING = 0.4    # and from this much of the growth in the mean deviation
cdef double MIDDLE_LOW = 0.2           # the quantiles that bound a side's middle
cdef double MIDDLE_HIGH = 0.8
cdef double SHAPE_ERRORS = 2.2         # over sqrt(n), how far noise parts ends and middle
cdef double ROUND_UP = 0.75            # a tail of a quarter of a row is already winsorised


cdef struct Sorted:
    const double* ordered
    Py_ssize_t n


cdef struct Fence:
    # Values outside it are outliers.
    double low
    double high


cdef struct Side:
    const double* ordered  # the values inside the fence
    Py_ssize_t n
    double level      # their mean
    double spread     # their standard deviation
    double low        # the other moments are of those values held in [low, high]
    double high
    double mean
    double sd
    double deviation  # mean absolute


cdef inline double held(Side side, double value) noexcept nogil:
    return min(max(value, side.low), side.high)


cdef inline double side_quantile(Side side, double share) noexcept nogil:
    return held(side, side.ordered[<Py_ssize_t>(share * side.n)])


cdef Fence bulk_of(Sorted sample) noexcept nogil:
    cdef Py_ssize_t trim = <Py_ssize_t>(BULK_TAIL * sample.n)
    if sample.n >= FEWEST_FENCED:
        trim = max(trim, 1)
    return Fence(sample.ordered[trim], sample.ordered[sample.n - 1 - trim])


cdef double event_size(Sorted a, Sorted b, double* work) noexcept nogil:
    """Return how large the rarer values run if both sides are mostly one value, and else 0."""
    cdef double usual = a.ordered[a.n // 2]
    cdef Fence first = bulk_of(a), second = bulk_of(b)
    cdef Py_ssize_t count = 0, i
    if usual != b.ordered[b.n // 2]:
        return 0
    if usual not in (first.low, first.high, second.low, second.high):
        return 0
    for i in range(a.n + b.n):
        work[count] = fabs((a.ordered[i] if i < a.n else b.ordered[i - a.n]) - usual)
        count += work[count] > 0
    sort(work, count)
    return work[<Py_ssize_t>((1 - BULK_TAIL) * (count - 1))] if count else 0


cdef Fence fence_of(Sorted sample, Sorted other, double least_width) noexcept nogil:
    cdef Fence own = bulk_of(sample), beside = bulk_of(other)
    cdef double width = max(own.high - own.low, least_width)
    if sample.n < FEWEST_FOR_WIDTH:
        width = max(width, beside.high - beside.low)
    if width == 0:
        width = max(own.high, beside.high) - min(own.low, beside.low)
    return Fence(own.low - FENCE_WIDTHS * width, own.high + FENCE_WIDTHS * width)


cdef (Py_ssize_t, Py_ssize_t) count_outliers(
    const double* values, Py_ssize_t n, Fence fence
) noexcept nogil:
    """Return the number of outliers, and of unbroken runs of them."""
    cdef Py_ssize_t rows = 0, runs = 0, i
    cdef bint outside, was_outside = False
    for i in range(n):
        outside = not fence.low <= values[i] <= fence.high
        rows += outside
        runs += outside and not was_outside
        was_outside = outside
    return rows, runs


cdef Side side_of(Sorted sample, Fence fence, double tail) noexcept nogil:
    cdef const double* ordered = sample.ordered
    cdef Py_ssize_t trim = <Py_ssize_t>(tail * sample.n + ROUND_UP), first = 0, end = sample.n, i
    while ordered[first] < fence.low:
        first += 1
    while ordered[end - 1] > fence.high:
        end -= 1
    cdef Py_ssize_t n = end - first
    cdef double low = ordered[max(trim, first)], high = ordered[min(sample.n - trim, end) - 1], gap
    cdef Side side = Side(ordered + first, n, 0, 0, low, high, 0, 0, 0)
    for i in range(n):
        side.level += side.ordered[i] - low
        side.mean += held(side, side.ordered[i]) - low
    side.level, side.mean = low + side.level / n, low + side.mean / n
    for i in range(n):
        side.spread += (side.ordered[i] - side.level) * (side.ordered[i] - side.level)
        gap = held(side, side.ordered[i]) - side.mean
        side.sd += gap * gap
        side.deviation += fabs(gap) / n
    side.spread = sqrt(side.spread / (n - 1)) if n > 1 else NAN
    side.sd = sqrt(side.sd / n)
    return side


cdef Difference compare_margins(Side a, Side b, Py_ssize_t column) noexcept nogil:
    """Split the squared Wasserstein distance into level, spread and the rest, which is shape."""
    cdef Py_ssize_t count = max(a.n, b.n), i
    cdef double shift = b.mean - a.mean, stretch = b.sd - a.sd, total = 0, gap
    for i in range(count):
        gap = side_quantile(b, (i + 0.5) / count) - side_quantile(a, (i + 0.5) / count)
        total += gap * gap / count
    cdef double shape = total - shift * shift - stretch * stretch
    cdef double noise = sqrt((a.sd * a.sd + b.sd * b.sd) / 2) / TAIL_LOSS
    cdef double effect = min(sqrt(total) / noise, LARGEST_EFFECT) if total > 0 else 0

    # Counts and latencies widen as they rise, and that is still a change of level.
    if shift * shift >= max(stretch * stretch, shape) or (
        shift * shift > max(CLEAR * (a.sd * a.sd / a.n + b.sd * b.sd / b.n), total / LEVEL_PARTS)
        and fabs(shift) >= SHIFT_TO_WIDENING * fabs(b.deviation - a.deviation)
    ):
        return Difference(LEVEL, b.level > a.level, effect, 0, column, -1)

    # Heavier tails widen a distribution too, but its ends far more than its middle.
    cdef double ends = log((b.high - b.low) / (a.high - a.low))
    cdef double middle = log(
        (side_quantile(b, MIDDLE_HIGH) - side_quantile(b, MIDDLE_LOW))
        / (side_quantile(a, MIDDLE_HIGH) - side_quantile(a, MIDDLE_LOW))
    )
    if fabs(ends - middle) > max(fabs(middle) / 2, SHAPE_ERRORS * sqrt(1.0 / a.n + 1.0 / b.n)):
        return Difference(SHAPE, ends > middle, effect, 0, column, -1)
    if shape > stretch * stretch and a.sd * b.sd > 0:
        return Difference(SHAPE, ends > middle, effect, 0, column, -1)
    return Difference(SPREAD, b.spread > a.spread, effect, 0, column, -1)
