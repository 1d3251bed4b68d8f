# E-Divisive's permutation test, on scores that the method makes of a series.
#
# Most tests are brief, and run here. Long ones are worth threads, bounds and stored distances, and
# so go to Python's `LongTests`, which arranges those. Both run the same replicates.

cdef struct Settings:
    # ecp_polars.methods.auto.batch.Settings explains these.
    double sig_level, effect_floor, alpha
    Py_ssize_t min_size, permutations, exceedances, block
    uint64_t seed
    bint independent, is_exact
    Py_ssize_t shortest_on_a_grid, shortest_ranked_on_a_grid, most_rows, most_cells, most_replicates


cdef struct Tester:
    # It tests at a `share` of the level. Its p-values are raised to match, and so compare with it.
    Settings* settings
    double share
    PyObject* long_tests
    bint is_brief  # whether the tests in hand run here


cdef struct Contenders:
    # The stretches whose replicates may reach a statistic.
    Stretch** at
    Py_ssize_t n


cdef inline double level_of(Tester* tester) noexcept nogil:
    """Return the chance that these tests accept a change which is not there."""
    return tester.settings.sig_level * tester.share


cdef double bound_of(Settings* settings, double excess) noexcept nogil:
    """Return the p-value of a break of a fit, which is rarer than the level by `excess`.

    It claims no more than the caller's permutations could have shown.
    """
    chance = settings.sig_level * exp(-max(excess, 0))
    return max(chance, min(1.0 / (settings.permutations + 1), settings.sig_level))


cdef (double, double) replicate_counts(Tester* tester) noexcept nogil:
    """Return how many a test runs at first, and then if it passes.

    Most splits fail, which a few replicates show. The others are worth as many as make the raised
    p-value as fine as the caller's permutations would.
    """
    first = ceil(tester.settings.exceedances / level_of(tester)) - 1
    return first, max(first, ceil((tester.settings.permutations + 1) / tester.share) - 1)


cdef double least_p_value(Tester* tester) noexcept nogil:
    """Return that of a split which no replicate reaches."""
    return 1 / (1 + replicate_counts(tester)[1]) / tester.share


cdef inline bint ranks_go_on_a_grid(Settings* settings, Py_ssize_t width) noexcept nogil:
    return width == 1 and settings.alpha == 1 and not settings.is_exact


cdef bint are_brief(Tester* tester, Py_ssize_t width, Py_ssize_t n) noexcept nogil:
    """Say whether the tests of a stretch of this shape are."""
    settings = tester.settings
    if settings.alpha not in (1, 2) or replicate_counts(tester)[1] > settings.most_replicates:
        return False
    if ranks_go_on_a_grid(settings, width):
        return n <= settings.most_rows
    return n < settings.shortest_on_a_grid and width * n * n <= settings.most_cells


cdef double p_value_of(
    Tester* tester, Stretch* stretches, Py_ssize_t count, Py_ssize_t best, Stretch** room
) noexcept nogil:
    """Test the split of the `best` stretch against all of them, shuffled. NaN if it fails.

    The `room` is for as many pointers.
    """
    first, full = replicate_counts(tester)
    tested, p_value = &stretches[best], 0.0
    contenders = Contenders(room, 0)
    for k in range(count):
        stretch = &stretches[(best + k) % count]
        if may_reach(tester, stretch, tested.statistic):
            contenders.at[contenders.n] = stretch
            contenders.n += 1
        # Most tests that fail do so in the stretch itself.
        if k == 0 and count > 1:
            if tested_against(tester, tested, contenders, first) > level_of(tester):
                return NAN
    for is_again in range(2 if full > first else 1):
        p_value = tested_against(tester, tested, contenders, full if is_again else first)
        if p_value > level_of(tester):
            return NAN
    return min(p_value / tester.share, tester.settings.sig_level)


cdef double tested_against(
    Tester* tester, Stretch* tested, Contenders contenders, double replicates
) noexcept nogil:
    """Return the p-value or, as soon as that is sure, one above the level."""
    cdef double p_value = 1 / (1 + replicates)
    if contenders.n and tester.is_brief:
        level = level_of(tester)
        observed = tested.statistic - tested.replicates.tolerance
        reached = count_reaching(tester, contenders, observed, <Py_ssize_t>replicates, level)
        p_value = (1 + reached) / (1 + replicates)
    elif contenders.n:
        answered(test_in_python(tester, tested, contenders, <Py_ssize_t>replicates, &p_value))
    return p_value


cdef Py_ssize_t block_for(
    Tester* tester, Matrix scores, Indices edges, bint of_sizes
) noexcept nogil:
    """Estimate the length of a block that keeps the dependence left in the scores."""
    cdef Py_ssize_t block
    if not (tester.is_brief and scores.n <= tester.settings.most_rows):
        answered(block_in_python(tester, scores, edges, of_sizes, &block))
        return block
    mark, rows = memory_mark(), ON_THE_STACK.indices(edges.n)
    for k in range(edges.n):
        rows[k] = edges.at[k]
    stop = workspace().stop
    block = estimate_block(points_of(scores), Edges(rows, edges.n), of_sizes, ON_THE_STACK, stop)
    release(mark)
    return block
