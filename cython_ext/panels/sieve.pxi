# E-Divisive's first test of many short series, in one call without the GIL.
#
# Most series of a panel have no change, and for a short one Python's overhead costs more than the
# test. The sieve calls the same kernels as Python would, in the same order, and adds no rule. It
# only ever concludes that a series has no significant split. All others are analysed in full.

cdef enum:
    ESTIMATED = 0     # in place of a block length: it is to be estimated
    EARLY_LIMIT = 48  # replicates; if none of them reaches the statistic, Python takes over


cdef struct Trial:
    # The options of the first test, from ecp_polars/methods/divisive/sieve.py.
    double alpha
    Py_ssize_t min_size
    uint64_t seed
    Py_ssize_t permutations
    Py_ssize_t failing_count  # the test fails once so many replicates reach the statistic
    double clear  # in mean distances; a higher statistic is left to Python
    Py_ssize_t block
    Py_ssize_t period  # of a season that is given in rows, or else 0


cdef struct Sample:
    # One series, without its missing rows.
    double* values  # [variable][row]
    Py_ssize_t d
    Py_ssize_t n
    int64_t* ticks
    Py_ssize_t period


cdef int gather_complete_rows(
    Sample* sample,
    const double[:, :] table,
    const int64_t* variables,
    Py_ssize_t start,
    Py_ssize_t end,
    Scratch scratch,
) except -1 nogil:
    """Copy the complete rows from `start` to `end`. Their ticks count the rows."""
    cdef Py_ssize_t n = 0, column, i
    cdef bint complete
    sample.ticks = <int64_t*>scratch.take(end - start, sizeof(int64_t))
    for i in range(start, end):
        complete = True
        for column in range(sample.d):
            complete &= not isnan(table[variables[column], i])
        sample.ticks[n] = i - start
        n += complete
    sample.n, sample.values = n, scratch.doubles(sample.d * n)
    for column in range(sample.d):
        for i in range(n):
            sample.values[column * n + i] = table[variables[column], start + sample.ticks[i]]
    return 0


cdef void keep_varying(Sample* sample, double* half_ranges) noexcept nogil:
    """Drop the constant variables, and write half the range of each of the others.

    The spare entries repeat the first, so that they do not affect a comparison of the ranges.
    """
    cdef Py_ssize_t n = sample.n, kept = 0, column
    for column in range(sample.d):
        values = Vector(sample.values + column * n, n)
        low, high = lowest(values), highest(values)
        if low < high:
            memmove(sample.values + kept * n, values.at, n * sizeof(double))
            half_ranges[kept] = high / 2 - low / 2
            kept += 1
    for column in range(kept, sample.d):
        half_ranges[column] = half_ranges[0] if kept else 1
    sample.d = kept


cdef int is_reached_often(
    const ExactSegment* segment,
    const Shuffle* shuffle,
    const Trial* trial,
    Scratch scratch,
    const int32_t* stop,
) except -1 nogil:
    """Say whether so many replicates reach the statistic that the test is sure to fail."""
    cdef double tolerance = segment.tolerance * segment.unit
    cdef double threshold = segment.statistic * segment.unit - tolerance - tolerance
    cdef Py_ssize_t done = 0, reached = 0, count, i
    cdef int32_t[LANES] numbers
    cdef Range[LANES] ranges
    cdef Screen screen
    cdef ScreenWork work
    prepare_screen(&screen, segment, True, scratch)
    new_screen_work(&work, &screen, shuffle, scratch)
    while done < trial.permutations and (reached or done < EARLY_LIMIT) and not flag_is_set(stop):
        count = min(LANES, trial.permutations - done)
        for i in range(count):
            numbers[i], ranges[i] = done + i, Range(-INFINITY, INFINITY)
        settle_some(&screen, &work, shuffle, numbers, count, ranges, threshold, scratch, stop)
        for i in range(count):
            reached += ranges[i].low >= threshold
        if reached >= trial.failing_count:
            return True
        done += count
    return False


cdef int fails_first_test(
    const Sample* sample, const Trial* trial, Scratch scratch, const int32_t* stop
) except -1 nogil:
    """Say whether the series is sure to fail its first test, with no hidden step to look for."""
    cdef Matrix x = Matrix(sample.values, sample.n, sample.d, sample.n)
    cdef Py_ssize_t block = trial.block, column
    cdef Py_ssize_t[3] edges
    cdef ExactSegment segment
    cdef Shuffle shuffle
    load_exact(&segment, x, trial.alpha, trial.min_size, scratch)
    observe(&segment, NULL, scratch, stop)
    if block == 1 and segment.statistic > trial.clear * segment.mean:
        return False
    if block == ESTIMATED:
        edges[0], edges[1], edges[2] = 0, segment.position, x.n
        block = estimate_block(x, Indices(&edges[0], 3), 0, scratch, stop)
    new_shuffle(&shuffle, trial.seed, 0, x.n, block, sample.period, sample.ticks, scratch)
    if not is_reached_often(&segment, &shuffle, trial, scratch, stop):
        return False
    if trial.block == ESTIMATED and shuffle.block > 1:  # Python looks for steps that blocks hide
        edges[1] = x.n
        for column in range(x.d):
            values = cell(x, column, 0)
            if has_a_jump(values, x.n, Indices(&edges[0], 2), x.d, scratch):
                if has_lasting_gap(values, x.n, trial.min_size, scratch):
                    return False
    return True


cdef int sift_series(
    Sample* sample,
    const double* clock,
    const Trial* trial,
    double* half_ranges,       # out
    Diagnostics* diagnostics,  # out
    Scratch scratch,
    const int32_t* stop,
) except -1 nogil:
    """Prepare one series, and say whether it can be tested and fails the test."""
    cdef Py_ssize_t[2] ends
    if sample.n < 2 * trial.min_size:
        return False
    sample.period = trial.period
    if clock != NULL:
        times = scratch.doubles(sample.n)
        for i in range(sample.n):
            times[i] = clock[sample.ticks[i]]
        sample.period = ticks_of_clock(times, sample.n, sample.ticks, scratch)
    if sample.period:
        if not spans_two_cycles(sample.ticks, sample.n, sample.period):
            return False
        subtract_patterns(sample.values, sample.d, sample.n, sample.period, sample.ticks, scratch)
    keep_varying(sample, half_ranges)
    if sample.d == 0:  # all is constant, so every replicate ties with the statistic
        return True
    normalise_exponent(sample.values, sample.d * sample.n)
    if not fails_first_test(sample, trial, scratch, stop):
        return False
    ends[0], ends[1] = 0, sample.n
    cdef Matrix x = Matrix(sample.values, sample.n, sample.d, sample.n)
    diagnose_all(x, Indices(&ends[0], 2), trial.min_size, diagnostics, scratch)
    return True


def sieve(
    const double[:, :] table,
    const double[::1] seasons,
    const int64_t[:, ::1] variables,
    const int64_t[::1] starts,
    const int64_t[::1] ends,
    dict rules,
    const int32_t[::1] stop,
):
    """Test series i, which is `variables[i]` of the table from row `starts[i]` to `ends[i]`.

    `seasons` is each row's time in cycles, or None. Returns whether each series fails the test, and
    how many complete rows it has. For those that fail, it also returns each variable's half range
    and its `Diagnostics`.
    """
    cdef Py_ssize_t count = variables.shape[0], d = variables.shape[1], i
    cdef Trial trial = rules
    cdef Scratch scratch = Scratch()
    cdef Sample sample
    cdef const double* clock = NULL
    results = (
        np.zeros(count, bool),
        np.zeros(count, np.int64),
        np.zeros((count, d)),
        np.zeros((count, d, sizeof(Diagnostics) // sizeof(double))),
    )
    cdef uint8_t[::1] fails = results[0].view(np.uint8)
    cdef int64_t[::1] rows = results[1]
    cdef double[:, ::1] half_ranges = results[2]
    cdef double[:, :, ::1] diagnostics = results[3]
    with nogil:
        for i in range(count):
            if flag_is_set(&stop[0]):
                break
            sample.d = d
            gather_complete_rows(&sample, table, &variables[i, 0], starts[i], ends[i], scratch)
            if seasons is not None:
                clock = &seasons[starts[i]]
            rows[i] = sample.n
            fails[i] = sift_series(
                &sample,
                clock,
                &trial,
                &half_ranges[i, 0],
                <Diagnostics*>&diagnostics[i, 0, 0],
                scratch,
                &stop[0],
            )
            scratch.clear()
    return results
