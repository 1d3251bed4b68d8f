# One segment in the fast search: the layout of its grid, its best split, and its replicates.
#
# A replicate permutes the rows' numbers or codes, and is scanned on the same grid, so the test
# keeps its level.

cdef enum:
    MAX_LEVELS = 33      # the step doubles on each, and rows are counted in 32 bits
    REFINING_ROUNDS = 2  # the second starts from a split that is already good to the row
    # The steps in the grid's shortest window. The density doubles every second level, but on the
    # coarse grid only from a higher level on.
    FINE_DENSITY = 8
    COARSE_DENSITY = 4
    LONGEST_ON_A_FINE_GRID = 50_000  # rows; beyond this, speed matters more than a little power

# Statistics this close, in mean distances, are tied. It is about eighty float32 roundings.
cdef double GRID_TOLERANCE = 5e-6


cdef struct Features:
    # Row i has the features table[i] or, given `codes`, table[codes[i]] with a width of GROUP.
    const float* table
    Py_ssize_t count, width  # the table's shape
    const uint8_t* codes     # or NULL
    Py_ssize_t n
    double mean_square       # the mean squared length of the rows' features
    double unit              # turns a statistic of the features into the caller's units


cdef struct GridSegment:
    Grid grid
    const uint8_t* codes
    int32_t* rows   # without codes: 0, 1, 2 and so on, to be shuffled
    double unit
    double longest  # the greatest length of any row's features
    double mean_distance, tolerance
    # The remaining fields are set by `locate_on_grid` and `refine_split`.
    Py_ssize_t position
    double statistic  # the highest Q on the grid, which is what the replicates are compared with
    double refined    # the Q at `position`


cdef inline Py_ssize_t default_density(Py_ssize_t n) noexcept nogil:
    return FINE_DENSITY if n <= LONGEST_ON_A_FINE_GRID else COARSE_DENSITY


cdef int load_grid(
    GridSegment* self, Features features, Py_ssize_t min_size, Py_ssize_t density, Scratch memory
) except -1 nogil:
    cdef Py_ssize_t n = features.n, width = features.width, levels = 1, level, i
    # High levels have few points, so they can be fine at little cost.
    cdef int32_t* min_steps = memory.indices(MAX_LEVELS)
    # However little room min_size leaves, some tau of the grid must fall in it.
    cdef Py_ssize_t step = min((min_size + density - 1) // density, n - 2 * min_size + 1)
    cdef Py_ssize_t doublings_skipped = 2 if density < FINE_DENSITY else 0
    cdef double longest = -INFINITY
    for level in range(MAX_LEVELS):
        min_steps[level] = min(density << max(0, level // 2 - doublings_skipped), HISTORY // 2)
    while (step << levels) * min_steps[levels] < n:
        levels += 1
    cdef float* total = memory.floats(width)
    self.grid = Grid(
        n, min_size, step, width, levels, min_steps, features.table, total, features.mean_square, 0
    )
    self.codes, self.unit = features.codes, features.unit
    self.rows = memory.indices(n if features.codes == NULL else 0)
    for i in range(n if features.codes == NULL else 0):
        self.rows[i] = i
    for i in range(features.count):
        longest = max(longest, features.table[(i + 1) * width - 1])
    self.longest = sqrt(max(features.mean_square + longest, 0))
    self.mean_distance = 2 * features.mean_square * features.unit
    self.tolerance = GRID_TOLERANCE * self.mean_distance
    return 0


cdef int new_grid_work(GridWork* work, Grid grid, Scratch scratch) except -1 nogil:
    work.staged = scratch.floats(grid.levels * LANES * grid.width)
    work.columns, work.top = scratch.floats(grid.levels * (grid.width + 1) * SPAN), NULL
    return 0


cdef float scan_in_order(
    GridSegment* self, GridWork work, const void* order, const int32_t* stop
) noexcept nogil:
    if self.codes == NULL:
        return scan_grid(self.grid, work, <const int32_t*>order, self.grid.width, stop)
    return scan_grid(self.grid, work, <const uint8_t*>order, GROUP, stop)


cdef int locate_on_grid(
    GridSegment* self, const uint8_t* allowed, Scratch scratch, const int32_t* stop
) except -1 nogil:
    """Set `position` and `statistic` to the grid's best split among the `allowed` rows, or all."""
    cdef BestSplit top = BestSplit(-PROHIBITIVE / 4, 0, allowed)
    cdef Py_ssize_t width = self.grid.width, i
    cdef double* sums = scratch.doubles(2 * width)
    cdef GridWork work
    new_grid_work(&work, self.grid, scratch)
    work.top = &top
    add_features(self, sums, 0, self.grid.n)
    for i in range(width):
        (<float*>self.grid.total)[i] = sums[i]
    self.grid.whole = within_term(self, sums, sums + width, self.grid.n)
    scan_in_order(self, work, <void*>self.rows if self.codes == NULL else <void*>self.codes, stop)
    self.position = top.tau
    self.statistic = top.statistic * self.unit if top.tau else -INFINITY
    return 0


cdef int refine_split(
    GridSegment* self, const uint8_t* allowed, Scratch scratch, const int32_t* stop
) except -1 nogil:
    """Move kappa and tau in turn to the best row, given the other."""
    cdef double* sums = scratch.doubles(3 * self.grid.width)
    cdef Py_ssize_t kappa, earlier = 0
    for _ in range(REFINING_ROUNDS if self.position else 0):
        kappa = best_kappa(self, self.position, sums, stop)
        if kappa != earlier:
            choose_tau(self, kappa, allowed, sums, stop)
        earlier = kappa
    return 0


cdef int settle_on_grid(
    GridSegment* self,
    const Shuffle* shuffle,
    const int32_t* numbers,
    Py_ssize_t count,
    Range* ranges,  # out, indexed by replicate
    void* order,    # space for each row's code, or else its number
    Scratch scratch,
    const int32_t* stop,
) except -1 nogil:
    """Compute some replicates, and store each statistic as a range of zero width."""
    cdef GridWork work
    cdef int32_t* workspace = shuffle_workspace(shuffle, scratch)
    new_grid_work(&work, self.grid, scratch)
    for i in range(count):
        if flag_is_set(stop):
            break
        if self.codes == NULL:
            rearrange(shuffle, numbers[i], self.rows, <int32_t*>order, workspace)
        else:
            rearrange(shuffle, numbers[i], self.codes, <uint8_t*>order, workspace)
        statistic = self.unit * scan_in_order(self, work, order, stop)
        ranges[numbers[i]] = Range(statistic, statistic)
    return 0
