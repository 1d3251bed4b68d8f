# The segments of a track between its changes, and the best split of each.
#
# A long segment of ranks is searched on a grid, and any other exactly.

cdef struct Segment:
    # Rows of a track that may still be split, and their best split.
    Py_ssize_t track  # the track's number in the scan
    Cuts cuts
    double statistic, mean_distance
    double farthest   # the largest distance of a row from the mean
    Py_ssize_t min_size
    Py_ssize_t block           # the block length of its permutations
    Py_ssize_t previous_block  # the block length before the current test
    Replicates* replicates     # NULL if Python runs the tests


cdef struct Replicates:
    GridSegment* grid  # NULL in the exact search
    ExactSegment exact
    Screen screen
    double tolerance
    Range* ranges      # bounds on the statistics of the first `count` replicates
    double highest     # no bound in `ranges` is above this
    Py_ssize_t count
    Py_ssize_t block   # the block length for which those bounds hold


cdef Segment observed_segment(
    Tester* tester, Py_ssize_t track, Matrix table, Py_ssize_t start, Py_ssize_t end,
    Py_ssize_t min_size,
) noexcept nogil:
    """Find the best split of some rows. On a grid, `cuts.cut` is left for `place_split` to set."""
    settings, scores, stop = tester.settings, rows_of(table, start, end), workspace().stop
    farthest = pow(max_squared_distance(scores), settings.alpha / 2)
    segment = Segment(track, Cuts(start, start, end), 0, 0, farthest, min_size, 1, 1, NULL)
    if not tester.is_short:
        abort_unless(observe_in_python(tester, &segment))
        return segment
    self = segment.replicates = <Replicates*>temporary(sizeof(Replicates))
    self.grid, self.count = NULL, 0
    if ranks_go_on_a_grid(settings, scores.d) and scores.n >= settings.shortest_ranked_on_a_grid:
        grid = self.grid = grid_of_ranks(column_of(scores, 0), min_size)
        mark = memory_mark()
        locate_on_grid(grid, NULL, ON_THE_STACK, stop)
        segment.statistic, segment.mean_distance = grid.statistic, grid.mean_distance
        self.tolerance = grid.tolerance
    else:
        exact = &self.exact
        load_exact(exact, scores, settings.alpha, min_size, ON_THE_STACK)
        mark = memory_mark()
        observe(exact, NULL, ON_THE_STACK, stop)
        segment.cuts.cut += exact.position
        segment.statistic = exact.statistic * exact.unit
        segment.mean_distance = exact.mean * exact.unit
        self.tolerance = exact.tolerance * exact.unit
    release(mark)
    return segment


cdef void place_split(Segment* segment) noexcept nogil:
    """Refine a split from the grid to its exact row. Most splits are too weak to need this."""
    if segment.cuts.cut == segment.cuts.start:
        mark, grid = memory_mark(), segment.replicates.grid
        refine_split(grid, NULL, ON_THE_STACK, workspace().stop)
        segment.cuts.cut += grid.position
        release(mark)


cdef double max_squared_distance(Matrix scores) noexcept nogil:
    """Return the largest squared distance of a row from the mean."""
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
    load_grid(grid, features, min_size, default_density(ranks.n), ON_THE_STACK)
    return grid
