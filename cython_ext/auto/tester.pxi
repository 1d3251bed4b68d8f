# E-Divisive's permutation test, on scores that the method makes of a series.
#
# Most tests are brief, and run here. Long ones are worth threads, bounds and stored distances, and
# so go to Python's `LongTests`, which arranges those. Both run the same replicates.

# By simulation, one replicate in ten reaches so many mean distances, and more if there are ties.
cdef double USUAL_DISTANCES = 1.7, DISTANCES_A_LOG = 1.7
cdef double USUAL_CHANCE = 0.1
# Beyond that, the chance falls by a factor of e in so many more: twice the largest eigenvalue of
# the distance between ranks.
cdef double DISTANCES_A_FOLD = 12 / (M_PI * M_PI)
cdef double HOPELESS = 4  # times the level: a chance at which a test all but never passes

# So if the first few replicates of a stretch stay far below a statistic, the others all but
# never reach it, and are not run.
cdef double FAR_ABOVE = 2.5
# Only rare rows can break that, by meeting in one window. So it takes a statistic beyond that of so
# many blocks of the farthest rows, each of two rows at least.
cdef double MEETING_BLOCKS = 3

cdef enum:
    FIRST_FEW = 16  # replicates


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


cdef struct Stretch:
    # Some rows of a track that may still be split, and their best split.
    Py_ssize_t track  # by its number
    Cuts cuts
    double statistic, mean_distance
    double farthest   # the distance of a row from the mean
    Py_ssize_t min_size
    Py_ssize_t block  # the rows that its replicates keep together
    Py_ssize_t other_block  # as that was before the test in hand
    Replicates* replicates  # if its tests are brief


cdef struct Replicates:
    GridSegment* grid  # NULL in the exact search
    Segment exact
    Screen screen
    double tolerance
    Range* ranges      # of the statistics of those that have been needed
    Py_ssize_t count
    Py_ssize_t block   # with which those were found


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


cdef Stretch observed_stretch(
    Tester* tester, Py_ssize_t track, Matrix table, Py_ssize_t start, Py_ssize_t end,
    Py_ssize_t min_size,
) noexcept nogil:
    """Find the best split of some rows of a track's table."""
    settings, scores, stop = tester.settings, rows_of(table, start, end), workspace().stop
    farthest = pow(farthest_square(scores), settings.alpha / 2)
    stretch = Stretch(track, Cuts(start, start, end), 0, 0, farthest, min_size, 1, 1, NULL)
    if not tester.is_brief:
        answered(observe_in_python(tester, &stretch))
        return stretch
    self = stretch.replicates = <Replicates*>temporary(sizeof(Replicates))
    self.grid, self.count = NULL, 0
    if ranks_go_on_a_grid(settings, scores.d) and scores.n >= settings.shortest_ranked_on_a_grid:
        grid = self.grid = grid_of_ranks(column_of(scores, 0), min_size)
        mark = memory_mark()
        observe_grid(grid, NULL, ON_THE_STACK, stop)
        stretch.cuts.cut += grid.position
        stretch.statistic, stretch.mean_distance = grid.statistic, grid.mean_distance
        self.tolerance = grid.tolerance
    else:
        exact = &self.exact
        load(exact, points_of(scores), settings.alpha, min_size, ON_THE_STACK)
        mark = memory_mark()
        observe(exact, NULL, ON_THE_STACK, stop)
        stretch.cuts.cut += exact.position
        stretch.statistic = exact.statistic * exact.unit
        stretch.mean_distance = exact.mean * exact.unit
        self.tolerance = exact.tolerance * exact.unit
    release(mark)
    return stretch


cdef double farthest_square(Matrix scores) noexcept nogil:
    mark, squares = memory_mark(), filled(scores.n, 0)
    for j in range(scores.d):
        values = column_of(scores, j)
        mean = average(values)
        for i in range(scores.n):
            squares.at[i] += squared(values.at[i] - mean)
    return released(mark, highest(squares))


cdef GridSegment* grid_of_ranks(Vector ranks, Py_ssize_t min_size) noexcept nogil:
    cdef double[CODES] shares
    grid, codes = <GridSegment*>temporary(sizeof(GridSegment)), <uint8_t*>temporary(ranks.n)
    table = ON_THE_STACK.floats(CODES * GROUP)
    features = features_of_ranks(ranks.at, ranks.n, table, codes, shares)
    load_grid(grid, features, min_size, usual_density(ranks.n), ON_THE_STACK)
    return grid


cdef bint is_hopeless(Tester* tester, Stretch* best, double room, Py_ssize_t tracks) noexcept nogil:
    """Say whether a split of ranks is so weak that a test would be a waste of time.

    `room` is how often min_size fits into its track's stretches, beyond twice in each. Each of the
    `tracks` gives a replicate another chance.
    """
    chance = HOPELESS * level_of(tester) / tracks
    if chance > USUAL_CHANCE or tester.settings.alpha != 1 or room < 2:
        return False
    usual = USUAL_DISTANCES + DISTANCES_A_LOG * log(room)
    bar = usual + DISTANCES_A_FOLD * log(USUAL_CHANCE / chance)
    return best.statistic < bar * best.mean_distance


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


cdef bint may_reach(Tester* tester, Stretch* stretch, double statistic) noexcept nogil:
    """Say whether a stretch's replicates must be run against a statistic."""
    rows = MEETING_BLOCKS * max(stretch.block, 2)
    if statistic <= 2 * stretch.farthest * rows * rows / max(rows, stretch.min_size):
        return True
    # A statistic is centred by taking off one mean distance.
    bar = (statistic + stretch.mean_distance) / FAR_ABOVE - stretch.mean_distance
    cdef bint is_reached
    if tester.is_brief:
        return count_reaching(tester, Contenders(&stretch, 1), bar, FIRST_FEW, 1) > 0
    answered(reach_in_python(tester, stretch, bar, &is_reached))
    return is_reached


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
