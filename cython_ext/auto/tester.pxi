# E-Divisive's permutation test, on the scores in a track.
#
# Most tests are short, and run in the kernel. Long ones gain from threads, upper bounds and stored
# distances, so they go to Python's `LongTests`. Both run the same replicates.

cdef struct Settings:
    # The options, from ecp_polars/methods/auto/batch.py. A `block` of 0 is to be estimated.
    double sig_level, effect_floor, alpha
    Py_ssize_t min_size, permutations, exceedances, block
    uint64_t seed
    bint independent, is_exact
    bint levels_only  # see LevelOptions
    Py_ssize_t shortest_on_a_grid, shortest_ranked_on_a_grid
    Py_ssize_t max_rows, max_cells, max_replicates  # the limits of a short test


cdef struct Tester:
    # A test runs at a `share` of the significance level. Its p-value is divided by that share, so
    # that it can be compared with the whole level.
    Settings* settings
    double share
    PyObject* long_tests
    bint is_short  # whether the current scan's tests run in the kernel


cdef struct SegmentList:
    # The segments whose replicates may reach a statistic.
    Segment** at
    Py_ssize_t n


cdef inline double level_of(Tester* tester) noexcept nogil:
    """Return the significance level of these tests."""
    return tester.settings.sig_level * tester.share


cdef double break_p_value(Settings* settings, double excess) noexcept nogil:
    """Return the p-value of a fit's break, which beats its threshold by `excess` log-likelihood.

    The result is no smaller than the caller's number of permutations could have given.
    """
    chance = settings.sig_level * exp(-max(excess, 0))
    return max(chance, min(1.0 / (settings.permutations + 1), settings.sig_level))


cdef (double, double) replicate_counts(Tester* tester) noexcept nogil:
    """Return the number of replicates in a test's first stage, and in its second.

    Most splits fail, which a few replicates show. A split that passes gets enough for its adjusted
    p-value to be as fine as the caller's permutations would make it.
    """
    first = ceil(tester.settings.exceedances / level_of(tester)) - 1
    return first, max(first, ceil((tester.settings.permutations + 1) / tester.share) - 1)


cdef inline bint ranks_go_on_a_grid(Settings* settings, Py_ssize_t width) noexcept nogil:
    return width == 1 and settings.alpha == 1 and not settings.is_exact


cdef bint is_short_test(Tester* tester, Py_ssize_t width, Py_ssize_t n) noexcept nogil:
    """Say whether a segment of `width` columns and `n` rows is tested in the kernel."""
    settings = tester.settings
    if settings.alpha not in (1, 2) or replicate_counts(tester)[1] > settings.max_replicates:
        return False
    if ranks_go_on_a_grid(settings, width):
        return n <= settings.max_rows
    return n < settings.shortest_on_a_grid and width * n * n <= settings.max_cells


cdef double p_value_of(
    Tester* tester, Segment* segments, Py_ssize_t count, Py_ssize_t best, Segment** buffer
) noexcept nogil:
    """Test the `best` segment's split against shuffles of all segments. Return NaN if it fails.

    `buffer` is working space for `count` pointers.
    """
    first, full = replicate_counts(tester)
    tested, p_value = &segments[best], 0.0
    contending = SegmentList(buffer, 0)
    for k in range(count):
        segment = &segments[(best + k) % count]
        if may_reach(tester, segment, tested.statistic):
            contending.at[contending.n] = segment
            contending.n += 1
        # Most tests that fail do so on the replicates of the tested segment alone.
        if k == 0 and count > 1:
            if raw_p_value(tester, tested, contending, first) > level_of(tester):
                return NAN
    for stage in range(2 if full > first else 1):
        p_value = raw_p_value(tester, tested, contending, full if stage else first)
        if p_value > level_of(tester):
            return NAN
    return min(p_value / tester.share, tester.settings.sig_level)


cdef double raw_p_value(
    Tester* tester, Segment* tested, SegmentList segments, double replicates
) noexcept nogil:
    """Return the unadjusted p-value or, if the test fails early, some value above the level."""
    cdef double p_value = 1 / (1 + replicates)
    if segments.n and tester.is_short:
        level = level_of(tester)
        observed = tested.statistic - tested.replicates.tolerance
        reached = count_reaching(tester, segments, observed, <Py_ssize_t>replicates, level)
        p_value = (1 + reached) / (1 + replicates)
    elif segments.n:
        abort_unless(test_in_python(tester, tested, segments, <Py_ssize_t>replicates, &p_value))
    return p_value


cdef Py_ssize_t block_length_of(
    Tester* tester, Matrix scores, Indices edges, bint of_sizes
) noexcept nogil:
    """Estimate the block length that preserves the autocorrelation left in the scores."""
    cdef Py_ssize_t block
    if not (tester.is_short and scores.n <= tester.settings.max_rows):
        abort_unless(block_in_python(tester, scores, edges, of_sizes, &block))
        return block
    mark = memory_mark()
    block = estimate_block(scores, edges, of_sizes, ON_THE_STACK, workspace().stop)
    release(mark)
    return block
