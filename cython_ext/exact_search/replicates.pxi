# Decides which of a segment's replicates reach a threshold.
#
# A replicate is first screened: computed in float32, with a known margin of error. It is recomputed
# in float64 only if it falls within that margin of the threshold.

cdef enum:
    LONGEST_SHORT_LINE = 1000  # rows; beyond this, uncentred sums are too imprecise to screen
    SPARE_ROUNDINGS32 = 256    # as SPARE_ROUNDINGS64, for float32


cdef struct Screen:
    # What every thread reads. With neither `columns` nor `matrix`, all is done in float64.
    const ExactSegment* segment
    double margin   # a screened statistic is off by less than this, in the caller's units
    Metric metric
    float* columns  # each variable in turn, and then the row means h
    float* matrix
    Py_ssize_t width


cdef struct ScreenWork:
    # What one thread writes.
    int32_t* order
    int32_t* workspace
    Lanes lanes
    Strip strip
    double* shuffled  # NULL until a replicate is recomputed
    SplitWork split


cdef int prepare_screen(
    Screen* screen, const ExactSegment* segment, bint on_lanes, Scratch memory
) except -1 nogil:
    """Prepare to screen an observed segment. Unless `on_lanes`, the caller adds the matrix."""
    cdef Py_ssize_t n = segment.x.n, i
    cdef double square = 0
    for i in range(n):
        square += segment.means[i] * segment.means[i]
    screen.segment, screen.columns, screen.matrix = segment, NULL, NULL
    # Centred sums stray about sqrt(n) distances from zero, and uncentred ones n. The margin allows
    # for n roundings of the same sign, which tied data can give.
    screen.margin = 2 * EPSILON32 * (n + SPARE_ROUNDINGS32) * sqrt(square) * segment.unit
    if not on_lanes:
        return 0
    if segment.alpha != 1 and segment.alpha != 2:
        screen.margin = 0
        return 0
    if segment.alpha == 2:
        screen.metric = SQUARED
    elif segment.x.d > 1:
        screen.metric = EUCLIDEAN
    elif n > LONGEST_SHORT_LINE:
        screen.metric = LINE
    else:
        screen.metric = SHORT_LINE
        screen.margin *= sqrt(n)
    screen.columns = memory.floats(n * (segment.x.d + 1))
    fill_columns(screen.columns, segment, screen.metric)
    return 0


cdef void fill_columns(float* columns, const ExactSegment* segment, Metric metric) noexcept nogil:
    """Write the centred values and the row means in float32, as screen_lanes.pxi reads them."""
    cdef Py_ssize_t n = segment.x.n, d = segment.x.d, column, i
    for column in range(d):
        values = segment.x.at + column * n
        centre = 0
        for i in range(n):
            centre += values[i] - values[0]
        centre /= n
        for i in range(n):
            value = values[i] - values[0] - centre
            if metric <= SHORT_LINE:
                columns[i], columns[n + i] = 2 * value, segment.means[i] + value
            else:
                columns[column * n + i], columns[d * n + i] = value, segment.means[i]


cdef int new_screen_work(
    ScreenWork* work, const Screen* screen, const Shuffle* shuffle, Scratch scratch
) except -1 nogil:
    cdef const ExactSegment* segment = screen.segment
    work.order, work.workspace = scratch.indices(segment.x.n), shuffle_workspace(shuffle, scratch)
    work.shuffled = NULL
    if screen.matrix != NULL:
        new_strip(&work.strip, scratch, segment.x.n, segment.min_size)
    elif screen.columns != NULL:
        new_lanes(&work.lanes, scratch, segment.x.n, segment.x.d, segment.min_size)
    return 0


cdef vf screen_in_lanes(
    const Screen* screen,
    ScreenWork* work,
    const Shuffle* shuffle,
    const int32_t* numbers,
    Py_ssize_t count,
    const int32_t* stop,
) noexcept nogil:
    """Put one of `count` replicates in each lane, and return their statistics."""
    cdef Py_ssize_t n = screen.segment.x.n, d = screen.segment.x.d, lane, column
    cdef Lanes lanes = work.lanes
    for lane in range(count):
        rearrange(shuffle, numbers[lane], screen.segment.rows, work.order, work.workspace)
        for column in range(d):
            fill_lane(lanes.x + column, d, lane, screen.columns + column * n, work.order, n)
        if screen.metric != SHORT_LINE:
            fill_lane(lanes.mean, 1, lane, screen.columns + d * n, work.order, n)
    if screen.metric != SHORT_LINE:
        sum_drift(lanes, <float>screen.segment.mean)
    return highest_in_lanes(lanes, screen.metric, d, stop)


cdef int exact_replicate(
    const ExactSegment* segment,
    ScreenWork* work,
    const Shuffle* shuffle,
    Py_ssize_t number,
    double* statistic,  # out
    Scratch scratch,
    const int32_t* stop,
) except -1 nogil:
    """Compute one replicate in float64."""
    cdef Py_ssize_t n = segment.x.n, d = segment.x.d, column, i
    if work.shuffled == NULL:
        work.shuffled = scratch.doubles(n * d)
        new_split_work(&work.split, scratch, n)
    rearrange(shuffle, number, segment.rows, work.order, work.workspace)
    for column in range(d):
        for i in range(n):
            work.shuffled[column * n + i] = segment.x.at[column * n + work.order[i]]
    statistic[0] = segment.unit * scan_splits(
        Matrix(work.shuffled, n, d, n), segment.alpha, segment.min_size, work.split, NULL, stop
    )
    return 0


cdef int settle_some(
    const Screen* screen,
    ScreenWork* work,
    const Shuffle* shuffle,
    const int32_t* numbers,
    Py_ssize_t count,  # at most LANES
    Range* ranges,     # in and out, one for each number
    double threshold,
    Scratch scratch,
    const int32_t* stop,
) except -1 nogil:
    """Narrow the ranges of some replicates until each lies on one side of `threshold`."""
    cdef int32_t[LANES] unscreened
    cdef const ExactSegment* segment = screen.segment
    cdef vf in_lanes = vf_splat(0)
    cdef double statistic
    cdef Py_ssize_t fresh = 0, lane = 0
    for i in range(count):
        if ranges[i].low == -INFINITY:
            unscreened[fresh] = numbers[i]
            fresh += 1
    if screen.columns != NULL and fresh:
        in_lanes = screen_in_lanes(screen, work, shuffle, unscreened, fresh, stop)
    for i in range(count):
        if ranges[i].low == -INFINITY:
            if screen.columns != NULL:
                statistic, lane = segment.unit * vf_lane(in_lanes, lane), lane + 1
            elif screen.matrix != NULL:
                rearrange(shuffle, numbers[i], segment.rows, work.order, work.workspace)
                statistic = segment.unit * highest_in_matrix(
                    work.strip, screen.matrix, screen.width, work.order, stop
                )
            else:
                exact_replicate(segment, work, shuffle, numbers[i], &statistic, scratch, stop)
            ranges[i] = Range(statistic - screen.margin, statistic + screen.margin)
        if is_undecided(ranges[i], threshold):
            exact_replicate(segment, work, shuffle, numbers[i], &statistic, scratch, stop)
            ranges[i] = Range(statistic, statistic)
    return 0


cdef int settle_all(
    const Screen* screen,
    const Shuffle* shuffle,
    const int32_t* numbers,
    Py_ssize_t count,
    Range* ranges,
    double threshold,
    Scratch scratch,
    const int32_t* stop,
) except -1 nogil:
    """Do as `settle_some` for any number of replicates. Here `ranges` is indexed by replicate."""
    cdef ScreenWork work
    cdef Range[LANES] batch
    new_screen_work(&work, screen, shuffle, scratch)
    while count > 0 and not flag_is_set(stop):
        size = min(LANES, count)
        for i in range(size):
            batch[i] = ranges[numbers[i]]
        settle_some(screen, &work, shuffle, numbers, size, batch, threshold, scratch, stop)
        for i in range(size):
            ranges[numbers[i]] = batch[i]
        numbers, count = numbers + size, count - size
    return 0
