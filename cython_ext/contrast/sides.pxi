# One variable's two sides: their outliers, their robust moments, and the kind of their difference.
#
# Outliers lie outside a fence like Tukey's, around the "bulk" between the 10% and 90% quantiles.

cdef double TAIL = 0.025           # the share at each end of a side that is winsorised
cdef double WINSORISED_SD = 0.955  # the standard deviation of a standard normal so winsorised
cdef double LARGEST_EFFECT = 100   # stands for the infinite effect of a noiseless step

cdef double BULK_TAIL = 0.1              # the share at each end of a side that may be outliers
cdef double FENCE_WIDTHS = 2.5           # bulk widths from bulk to fence: 7.7 SD from a normal mean
cdef Py_ssize_t MIN_ROWS_FENCED = 5      # rows on a side; with fewer, none counts as an outlier
cdef Py_ssize_t MIN_ROWS_FOR_WIDTH = 20  # with fewer, the bulk is often narrow by chance

# Rules of thumb for classifying a change. They have no part in finding one.
cdef double LEVEL_PARTS = 50         # a significant shift counts from 1/50 of the squared distance
cdef double SHIFT_TO_WIDENING = 0.4  # and from this share of the change in mean absolute deviation
cdef double MIDDLE_LOW = 0.2         # the quantiles that bound a side's middle
cdef double MIDDLE_HIGH = 0.8
cdef double SHAPE_ERRORS = 2.2         # over sqrt(n): the noise in log(range / middle's width)
cdef double ROUND_UP = 0.75            # rounds a tail up to a whole row from a quarter of one


cdef struct Side:
    const double* ordered  # the values inside the fence
    Py_ssize_t n
    double level      # their mean
    double spread     # their standard deviation
    double low        # the moments below are of those values winsorised to [low, high]
    double high
    double mean
    double sd
    double deviation  # the mean absolute deviation


cdef inline double winsorise_to(Side side, double value) noexcept nogil:
    return clipped(value, side.low, side.high)


cdef inline double side_quantile(Side side, double share) noexcept nogil:
    return winsorise_to(side, side.ordered[<Py_ssize_t>(share * side.n)])


cdef Range bulk_of(Vector sample) noexcept nogil:
    cdef Py_ssize_t trim = <Py_ssize_t>(BULK_TAIL * sample.n)
    if sample.n >= MIN_ROWS_FENCED:
        trim = max(trim, 1)
    return Range(sample.at[trim], sample.at[sample.n - 1 - trim])


cdef double event_size(Vector a, Vector b, double* work) noexcept nogil:
    """Return the size of a large rare event if both sides are mostly one value, and else 0."""
    cdef double mode = a.at[a.n // 2]
    cdef Range first = bulk_of(a), second = bulk_of(b)
    cdef Py_ssize_t count = 0, i
    if mode != b.at[b.n // 2]:
        return 0
    if mode not in (first.low, first.high, second.low, second.high):
        return 0
    for i in range(a.n + b.n):
        work[count] = fabs((a.at[i] if i < a.n else b.at[i - a.n]) - mode)
        count += work[count] > 0
    sort(work, count)
    return work[<Py_ssize_t>((1 - BULK_TAIL) * (count - 1))] if count else 0


cdef Range fence_of(Vector sample, Vector other, double min_width) noexcept nogil:
    """Return the fence of a sorted sample. A short or constant one borrows the `other`'s width."""
    cdef Range bulk = bulk_of(sample), other_bulk = bulk_of(other)
    cdef double width = max(bulk.high - bulk.low, min_width)
    if sample.n < MIN_ROWS_FOR_WIDTH:
        width = max(width, other_bulk.high - other_bulk.low)
    if width == 0:
        width = max(bulk.high, other_bulk.high) - min(bulk.low, other_bulk.low)
    return Range(bulk.low - FENCE_WIDTHS * width, bulk.high + FENCE_WIDTHS * width)


cdef (Py_ssize_t, Py_ssize_t) count_outliers(
    const double* values, Py_ssize_t n, Range fence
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


cdef Side side_of(Vector sample, Range fence, double tail) noexcept nogil:
    """Summarise a sorted sample inside its fence, winsorising the share `tail` at each end."""
    cdef const double* ordered = sample.at
    cdef Py_ssize_t trim = <Py_ssize_t>(tail * sample.n + ROUND_UP), first = 0, end = sample.n, i
    while ordered[first] < fence.low:
        first += 1
    while ordered[end - 1] > fence.high:
        end -= 1
    cdef Py_ssize_t n = end - first
    cdef double low = ordered[max(trim, first)], high = ordered[min(sample.n - trim, end) - 1]
    cdef Side side = Side(ordered + first, n, 0, 0, low, high, 0, 0, 0)
    for i in range(n):
        side.level += side.ordered[i] - low
        side.mean += winsorise_to(side, side.ordered[i]) - low
    side.level, side.mean = low + side.level / n, low + side.mean / n
    for i in range(n):
        side.spread += (side.ordered[i] - side.level) * (side.ordered[i] - side.level)
        gap = winsorise_to(side, side.ordered[i]) - side.mean
        side.sd += gap * gap
        side.deviation += fabs(gap) / n
    side.spread = sqrt(side.spread / (n - 1)) if n > 1 else NAN
    side.sd = sqrt(side.sd / n)
    return side


cdef Difference classify_difference(Side a, Side b, Py_ssize_t column) noexcept nogil:
    """Split the squared Wasserstein distance into level, spread and a remainder, which is shape."""
    cdef Py_ssize_t count = max(a.n, b.n), i
    cdef double shift = b.mean - a.mean, widening = b.sd - a.sd, total = 0, gap
    for i in range(count):
        gap = side_quantile(b, (i + 0.5) / count) - side_quantile(a, (i + 0.5) / count)
        total += gap * gap / count
    cdef double shape = total - shift * shift - widening * widening
    cdef double noise = sqrt((a.sd * a.sd + b.sd * b.sd) / 2) / WINSORISED_SD
    cdef double effect = min(sqrt(total) / noise, LARGEST_EFFECT) if total > 0 else 0

    # Counts and latencies widen as they rise, and that is still a change of level.
    shift_variance = a.sd * a.sd / a.n + b.sd * b.sd / b.n
    if shift * shift >= max(widening * widening, shape) or (
        shift * shift > max(CLEAR_EVIDENCE * shift_variance, total / LEVEL_PARTS)
        and fabs(shift) >= SHIFT_TO_WIDENING * fabs(b.deviation - a.deviation)
    ):
        return Difference(LEVEL, b.level > a.level, effect, 0, column, -1)

    # Heavier tails widen a distribution too, but its ends far more than its middle.
    cdef double ends = log((b.high - b.low) / (a.high - a.low))
    cdef double middle = log(
        (side_quantile(b, MIDDLE_HIGH) - side_quantile(b, MIDDLE_LOW))
        / (side_quantile(a, MIDDLE_HIGH) - side_quantile(a, MIDDLE_LOW))
    )
    tolerance = max(fabs(middle) / 2, SHAPE_ERRORS * sqrt(1.0 / a.n + 1.0 / b.n))
    if fabs(ends - middle) > tolerance or (shape > widening * widening and a.sd * b.sd > 0):
        return Difference(SHAPE, ends > middle, effect, 0, column, -1)
    return Difference(SPREAD, b.spread > a.spread, effect, 0, column, -1)
