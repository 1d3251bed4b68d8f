# The replicates of a brief test. A stretch keeps what is known of its own for the next test.

cdef Py_ssize_t count_reaching(
    Tester* tester, Contenders contenders, double observed, Py_ssize_t replicates, double level
) noexcept nogil:
    """Count those that reach a statistic in any stretch, but stop once a test at `level` fails."""
    cdef int32_t[LANES] numbers
    cdef Py_ssize_t done = 0, reached = 0, left
    for k in range(contenders.n):
        prepare_replicates(contenders.at[k], replicates)
    while done < replicates and (1.0 + reached) / (1 + replicates) <= level:
        batch = left = min(<Py_ssize_t>LANES, replicates - done)
        for i in range(batch):
            numbers[i] = done + i
        # A replicate that reaches it in one stretch need not run in the others.
        for k in range(contenders.n):
            left = falling_short(tester, contenders.at[k], numbers, left, observed)
        done, reached = done + batch, reached + batch - left
    return reached


cdef void prepare_replicates(Stretch* stretch, Py_ssize_t count) noexcept nogil:
    """Make room for so many. What is known of them holds only while the blocks stay the same."""
    self = stretch.replicates
    if self.count == 0 and self.grid == NULL:
        prepare_screen(&self.screen, &self.exact, True, ON_THE_STACK)
    known = self.count if self.count and self.block == stretch.block else 0
    if count > self.count:
        ranges = <Range*>temporary(count * sizeof(Range))
        for i in range(known):
            ranges[i] = self.ranges[i]
        self.ranges, self.count = ranges, count
    self.block, ceiling = stretch.block, INFINITY if self.grid else highest_possible(&self.exact)
    for i in range(known, self.count):
        self.ranges[i] = Range(-INFINITY, ceiling)


cdef Py_ssize_t falling_short(
    Tester* tester, Stretch* stretch, int32_t* numbers, Py_ssize_t count, double observed
) noexcept nogil:
    """Keep those of some replicates that stay below the statistic, and return how many they are."""
    ranges, bar = stretch.replicates.ranges, observed - stretch.replicates.tolerance
    cdef int32_t[LANES] undecided
    cdef Py_ssize_t pending = 0, left = 0
    for i in range(count):
        undecided[pending] = numbers[i]
        pending += is_undecided(ranges[numbers[i]], bar)
    if pending:
        run_replicates(tester.settings.seed, stretch, undecided, pending, bar)
    for i in range(count):
        numbers[left] = numbers[i]
        left += ranges[numbers[left]].low < bar
    return left


cdef void run_replicates(
    uint64_t seed, Stretch* stretch, const int32_t* numbers, Py_ssize_t count, double bar
) noexcept nogil:
    self, cuts, stop, mark = stretch.replicates, stretch.cuts, workspace().stop, memory_mark()
    cdef Shuffle how
    cdef GridWork work
    new_shuffle(&how, seed, cuts.start, cuts.end, stretch.block, 0, NULL, ON_THE_STACK)
    if self.grid == NULL:
        settle_all(&self.screen, &how, numbers, count, self.ranges, bar, ON_THE_STACK, stop)
    else:
        new_grid_work(&work, self.grid.grid, ON_THE_STACK)
        order, blocks = temporary(how.n), shuffle_workspace(&how, ON_THE_STACK)
        for i in range(count):
            statistic = grid_replicate(self.grid, work, &how, numbers[i], order, blocks, stop)
            self.ranges[numbers[i]] = Range(statistic, statistic)
    release(mark)
