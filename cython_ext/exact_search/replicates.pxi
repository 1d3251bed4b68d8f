# Which of a segment's replicates reach a bar. They are screened in float32, and redone in float64
# if they come within the screen's margin of it.

cdef enum:
    LONGEST_SHORT_LINE = 1000  # rows; past it, uncentred sums leave too many replicates in doubt
    SPARE_ROUNDINGS32 = 256    # as SPARE_ROUNDINGS64


cdef struct Screen:
    # What every thread reads. With neither `columns` nor `matrix`, all is done in float64.
    const Segment* segment
    double margin   # a screened statistic is off by less than this, in the caller's units
    Metric metric
    float* columns  # each variable in turn, and then h
    float* matrix
    Py_ssize_t width


cdef struct ScreenWork:
    # What one thread writes.
    int32_t* order
    int32_t* workspace
    Lanes lanes
    Strip strip
    double* shuffled  # NULL until a replicate is redone
    SplitWork split


cdef int prepare_screen(
    Screen* screen, const Segment* segment, bint on_lanes, Scratch memory
) except -1 nogil:
    """Prepare to screen an observed segment. Unless `on_lanes`, the caller adds the matrix."""
    cdef Py_ssize_t n = segment.x.n, i
    cdef double square = 0
    for i in range(n):
        square += segment.means[i] * segment.means[i]
    screen.segment, screen.columns, screen.matrix = segment, NULL, NULL
    # Centred sums wander sqrt(n) distances from zero, and others n. Then n roundings of one
    # sign, as tied data can give, add up.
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


cdef void fill_columns(float* columns, const Segment* segment, Metric metric) noexcept nogil:
    cdef Py_ssize_t n = segment.x.n, d = segment.x.d, column, i
    cdef const double* values
    cdef double centre, value
    for column in range(d):
        values = segment.x.values + column * n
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
    ScreenWork* work, const Screen* screen, const Shuffle* how, Scratch scratch
) except -1 nogil:
    cdef const Segment* segment = screen.segment
    work.order, work.workspace = scratch.indices(segment.x.n), shuffle_workspace(how, scratch)
    work.shuffled = NULL
    if screen.matrix != NULL:
        new_strip(&work.strip, scratch, segment.x.n, segment.min_size)
    elif screen.columns != NULL:
        new_lanes(&work.lanes, scratch, segment.x.n, segment.x.d, segment.min_size)
    return 0


cdef vf deal(
    const Screen* screen,
    ScreenWork* work,
    const Shuffle* how,
    const int32_t* numbers,
    Py_ssize_t count,
    const int32_t* stop,
) noexcept nogil:
    """Put one of `count` replicates in each lane, and return their statistics."""
    cdef Py_ssize_t n = screen.segment.x.n, d = screen.segment.x.d, lane, column
    cdef Lanes lanes = work.lanes
    for lane in range(count):
        rearrange(how, numbers[lane], screen.segment.rows, work.order, work.workspace)
        for column in range(d):
            fill_lane(lanes.x + column, d, lane, screen.columns + column * n, work.order, n)
        if screen.metric != SHORT_LINE:
            fill_lane(lanes.mean, 1, lane, screen.columns + d * n, work.order, n)
    if screen.metric != SHORT_LINE:
        sum_drift(lanes, <float>screen.segment.mean)
    return highest_in_lanes(lanes, screen.metric, d, stop)


cdef int redo(
    const Segment* segment,
    ScreenWork* work,
    const Shuffle* how,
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
    rearrange(how, number, segment.rows, work.order, work.workspace)
    for column in range(d):
        for i in range(n):
            work.shuffled[column * n + i] = segment.x.values[column * n + work.order[i]]
    statistic[0] = segment.unit * scan_splits(
        Points(work.shuffled, n, d, n), segment.alpha, segment.min_size, work.split, NULL, stop
    )
    return 0


cdef int screen_some(
    const Screen* screen,
    ScreenWork* work,
    const Shuffle* how,
    const int32_t* numbers,
    Py_ssize_t count,    # at most LANES
    double* statistics,  # out, each within the margin
    Scratch scratch,
    const int32_t* stop,
) except -1 nogil:
    cdef const Segment* segment = screen.segment
    cdef Py_ssize_t i
    cdef vf best = vf_splat(0)
    if screen.columns != NULL and count:
        best = deal(screen, work, how, numbers, count, stop)
    for i in range(count):
        if screen.columns != NULL:
            statistics[i] = segment.unit * vf_lane(best, i)
        elif screen.matrix != NULL:
            rearrange(how, numbers[i], segment.rows, work.order, work.workspace)
            statistics[i] = segment.unit * highest_in_matrix(
                work.strip, screen.matrix, screen.width, work.order, stop
            )
        else:
            redo(segment, work, how, numbers[i], &statistics[i], scratch, stop)
    return 0


cdef int settle_some(
    const Screen* screen,
    ScreenWork* work,
    const Shuffle* how,
    const int32_t* numbers,
    Py_ssize_t count,  # at most LANES
    Range* ranges,     # in and out, one for each number
    double bar,
    Scratch scratch,
    const int32_t* stop,
) except -1 nogil:
    """Narrow the ranges of some replicates until each lies on one side of `bar`."""
    cdef int32_t[LANES] unscreened
    cdef double[LANES] statistics
    cdef double own
    cdef Py_ssize_t fresh = 0, i
    for i in range(count):
        if ranges[i].low == -INFINITY:
            unscreened[fresh] = numbers[i]
            fresh += 1
    screen_some(screen, work, how, unscreened, fresh, statistics, scratch, stop)
    fresh = 0
    for i in range(count):
        if ranges[i].low == -INFINITY:
            ranges[i] = Range(statistics[fresh] - screen.margin, statistics[fresh] + screen.margin)
            fresh += 1
        if is_undecided(ranges[i], bar):
            redo(screen.segment, work, how, numbers[i], &own, scratch, stop)
            ranges[i] = Range(own, own)
    return 0


cdef int settle_all(
    const Screen* screen,
    const Shuffle* how,
    const int32_t* numbers,
    Py_ssize_t count,
    Range* ranges,
    double bar,
    Scratch scratch,
    const int32_t* stop,
) except -1 nogil:
    """Do that for any number of replicates, whose `ranges` are by number."""
    cdef ScreenWork work
    cdef Range[LANES] own
    cdef Py_ssize_t some, i
    new_screen_work(&work, screen, how, scratch)
    while count > 0 and not flag_is_set(stop):
        some = min(LANES, count)
        for i in range(some):
            own[i] = ranges[numbers[i]]
        settle_some(screen, &work, how, numbers, some, own, bar, scratch, stop)
        for i in range(some):
            ranges[numbers[i]] = own[i]
        numbers, count = numbers + some, count - some
    return 0
