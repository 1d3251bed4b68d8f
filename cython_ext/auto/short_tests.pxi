# The replicates of a short permutation test, which runs inside the kernel.
#
# Replicates run in batches of one to a vector lane, and stop once the test is sure to fail. Each
# segment keeps the bounds on its replicates' statistics, so that later tests can reuse them.

cdef Py_ssize_t count_reaching(
    Tester* tester, SegmentList segments, double observed, Py_ssize_t replicates, double level
) noexcept nogil:
    """Count the replicates that reach `observed` in any segment, until p exceeds `level`."""
    cdef int32_t[LANES] numbers
    cdef Py_ssize_t done = 0, reached = 0, left
    segments = open_segments(segments, observed, replicates)
    while done < replicates and (1.0 + reached) / (1 + replicates) <= level:
        batch = left = min(<Py_ssize_t>LANES, replicates - done)
        for i in range(batch):
            numbers[i] = done + i
        # A replicate that reaches the statistic in one segment need not run in the others.
        for k in range(segments.n):
            left = keep_replicates_below(tester, segments.at[k], numbers, left, observed)
        done, reached = done + batch, reached + batch - left
    for k in range(segments.n):
        update_highest(segments.at[k].replicates)
    return reached


cdef SegmentList open_segments(
    SegmentList segments, double observed, Py_ssize_t replicates
) noexcept nogil:
    """Move to the front, and return, the segments in which a replicate may reach `observed`.

    Among many changes, earlier tests have ruled out nearly all segments.
    """
    cdef Py_ssize_t count = 0
    for k in range(segments.n):
        segment = segments.at[k]
        prepare_replicates(segment, replicates)
        if segment.replicates.highest >= observed - segment.replicates.tolerance:
            segments.at[k] = segments.at[count]
            segments.at[count] = segment
            count += 1
    return SegmentList(segments.at, count)


cdef void update_highest(Replicates* self) noexcept nogil:
    self.highest = -INFINITY
    for i in range(self.count):
        self.highest = max(self.highest, self.ranges[i].high)


cdef void prepare_replicates(Segment* segment, Py_ssize_t count) noexcept nogil:
    """Allocate bounds for `count` replicates. Earlier bounds stay unless the block has changed."""
    self = segment.replicates
    if self.count == 0 and self.grid == NULL:
        prepare_screen(&self.screen, &self.exact, True, ON_THE_STACK)
    known = self.count if self.count and self.block == segment.block else 0
    if count > self.count:
        ranges = <Range*>temporary(count * sizeof(Range))
        for i in range(known):
            ranges[i] = self.ranges[i]
        self.ranges, self.count = ranges, count
    self.block = segment.block
    if known < self.count:
        upper_bound = INFINITY if self.grid else global_upper_bound(&self.exact)
        for i in range(known, self.count):
            self.ranges[i] = Range(-INFINITY, upper_bound)
        update_highest(self)


cdef Py_ssize_t keep_replicates_below(
    Tester* tester, Segment* segment, int32_t* numbers, Py_ssize_t count, double observed
) noexcept nogil:
    """Keep in `numbers` only the replicates that stay below `observed`, and return their count."""
    ranges, threshold = segment.replicates.ranges, observed - segment.replicates.tolerance
    cdef int32_t[LANES] undecided
    cdef Py_ssize_t pending = 0, left = 0
    for i in range(count):
        undecided[pending] = numbers[i]
        pending += is_undecided(ranges[numbers[i]], threshold)
    if pending:
        run_replicates(tester.settings.seed, segment, undecided, pending, threshold)
    for i in range(count):
        numbers[left] = numbers[i]
        left += ranges[numbers[left]].low < threshold
    return left


cdef void run_replicates(
    uint64_t seed, Segment* segment, const int32_t* numbers, Py_ssize_t count, double threshold
) noexcept nogil:
    """Compute some replicates precisely enough to compare each with the threshold."""
    self, cuts, stop, mark = segment.replicates, segment.cuts, workspace().stop, memory_mark()
    cdef Shuffle shuffle
    new_shuffle(&shuffle, seed, cuts.start, cuts.end, segment.block, 0, NULL, ON_THE_STACK)
    if self.grid == NULL:
        settle_all(
            &self.screen, &shuffle, numbers, count, self.ranges, threshold, ON_THE_STACK, stop
        )
    else:
        order = temporary(shuffle.n)
        settle_on_grid(self.grid, &shuffle, numbers, count, self.ranges, order, ON_THE_STACK, stop)
    release(mark)
