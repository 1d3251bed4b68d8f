# The parts of a track between its changes, and the best split of each.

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


cdef Stretch observed_stretch(
    Tester* tester, Py_ssize_t track, Matrix table, Py_ssize_t start, Py_ssize_t end,
    Py_ssize_t min_size,
) noexcept nogil:
    """Find the best split of some rows of a track's table. Its row may wait for `place_split`."""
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
        locate_on_grid(grid, NULL, ON_THE_STACK, stop)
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


cdef void place_split(Stretch* stretch) noexcept nogil:
    """Move a split from the grid to its very row. Most are too weak to be worth that."""
    if stretch.cuts.cut == stretch.cuts.start:
        mark, grid = memory_mark(), stretch.replicates.grid
        refine_split(grid, NULL, ON_THE_STACK, workspace().stop)
        stretch.cuts.cut += grid.position
        release(mark)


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
