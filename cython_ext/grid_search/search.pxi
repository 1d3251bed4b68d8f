# The fast search of one segment: its best split on the grid, refined, and its replicates.

cdef enum:
    MOST_LEVELS = 33     # the step doubles on each, and rows are counted in 32 bits
    FINE_DENSITY = 8     # a sparser grid grows finer only from a higher level on
    REFINING_ROUNDS = 2  # the second starts from a split that is already good to the row

# Statistics this close, in mean distances, are tied: some eighty float32 roundings.
cdef double GRID_TOLERANCE = 5e-6
cdef double FAR = 0.9  # of the best Q; the rest is ample room for the rounding of the features


cdef class GridSearch:
    """The search over a grid of (tau, kappa), with the interface of `ExactSearch`.

    Row i has features[i] or, given `codes`, features[codes[i]], which then has one group.
    `density`, a power of two, is the number of steps in the shortest window.
    `statistic` is the grid's, as the replicates' are. `refined` is that of `position`.
    """

    cdef readonly Py_ssize_t position
    cdef readonly double statistic, refined, mean_distance, tolerance

    cdef Scratch memory
    cdef Grid grid
    cdef Py_ssize_t width
    cdef double unit
    cdef double longest  # of the rows' features
    cdef const float[:, ::1] features
    cdef const uint8_t[::1] codes
    cdef const int32_t[::1] rows

    def __init__(
        self,
        const float[:, ::1] features,
        const uint8_t[::1] codes,
        double mean_square,
        double unit,
        Py_ssize_t min_size,
        Py_ssize_t density,
    ):
        cdef Py_ssize_t n = features.shape[0] if codes is None else codes.shape[0]
        self.features, self.codes, self.width, self.unit = features, codes, features.shape[1], unit
        self.rows = np.arange(n if codes is None else 0, dtype=np.int32)
        self.memory = Scratch()
        # High levels have few points, so they can be fine at little cost.
        cdef int32_t* fewest = self.memory.indices(MOST_LEVELS)
        cdef Py_ssize_t levels = 1, level
        # However little room min_size leaves, some tau of the grid must fall in it.
        cdef Py_ssize_t step = min((min_size + density - 1) // density, n - 2 * min_size + 1)
        cdef Py_ssize_t doublings_skipped = 2 if density < FINE_DENSITY else 0
        for level in range(MOST_LEVELS):
            fewest[level] = min(density << max(0, level // 2 - doublings_skipped), HISTORY // 2)
        while (step << levels) * fewest[levels] < n:
            levels += 1
        self.grid = Grid(
            n,
            min_size,
            step,
            self.width,
            levels,
            fewest,
            &features[0, 0],
            self.memory.floats(self.width),
            mean_square,
            0,
        )
        self.longest = sqrt(max(mean_square + np.max(features[:, self.width - 1]), 0))
        self.mean_distance = 2 * mean_square * unit
        self.tolerance = GRID_TOLERANCE * self.mean_distance

    @property
    def splits(self):
        """At least as many as the grid has different first sides, and second sides."""
        cdef Py_ssize_t points = self.grid.n // self.grid.step + 1, windows = points, level
        for level in range(self.grid.levels):
            # The last of a level's chains may run past its longest window.
            lengths = 2 * self.grid.fewest[level + 1] - self.grid.fewest[level] + CHAINS
            windows += ((points >> level) + 1) * lengths
        return points, windows

    cdef GridWork new_work(self, Scratch scratch) except *:
        return GridWork(
            scratch.floats(self.grid.levels * LANES * self.width),
            scratch.floats(self.grid.levels * (self.width + 1) * SPAN),
            NULL,
        )

    cdef float scan(self, GridWork work, const void* order, const int32_t* stop) noexcept nogil:
        if self.codes is None:
            return scan_grid(self.grid, work, <const int32_t*>order, self.width, stop)
        return scan_grid(self.grid, work, <const uint8_t*>order, GROUP, stop)

    def observe(self, const uint8_t[::1] allowed, const int32_t[::1] stop):
        """Find the grid's best split among the `allowed` rows, and refine it to the row."""
        cdef Scratch scratch = Scratch()
        cdef GridWork work = self.new_work(scratch)
        cdef Top top = Top(-BARRED / 4, 0, NULL)
        cdef Py_ssize_t i, kappa, earlier = 0
        cdef double* sums = scratch.doubles(4 * self.width)
        work.top = &top
        if allowed is not None:
            top.allowed = &allowed[0]
        with nogil:
            self.add_features(sums, 0, self.grid.n)
            for i in range(self.width):
                (<float*>self.grid.total)[i] = sums[i]
            self.grid.whole = self.share(sums, sums + self.width, self.grid.n)
            if self.codes is None:
                self.scan(work, &self.rows[0], &stop[0])
            else:
                self.scan(work, &self.codes[0], &stop[0])
            self.position = top.tau
            self.statistic = top.statistic * self.unit if top.tau else -INFINITY
            # Each end in turn goes to its best row, given the other.
            for _ in range(REFINING_ROUNDS if top.tau else 0):
                kappa = self.best_end(self.position, sums, &stop[0])
                if kappa != earlier:
                    self.move_split(kappa, allowed, sums, &stop[0])
                earlier = kappa

    cdef inline void add_features(
        self, double* sums, Py_ssize_t start, Py_ssize_t end
    ) noexcept nogil:
        cdef const float* row
        cdef double[GROUP] own  # stays in registers
        cdef Py_ssize_t i, column
        if self.codes is None:
            for i in range(start, end):
                row = &self.features[i, 0]
                for column in range(self.width):
                    sums[column] += row[column]
            return
        memcpy(own, sums, sizeof(own))
        for i in range(start, end):
            row = &self.features[self.codes[i], 0]
            for column in range(GROUP):
                own[column] += row[column]
        memcpy(sums, own, sizeof(own))

    cdef inline double share(
        self, const double* high, const double* low, Py_ssize_t rows
    ) noexcept nogil:
        """Return u for the rows between two prefix sums."""
        cdef double[GROUP] part
        cdef double last = high[self.width - 1] - low[self.width - 1], gap
        cdef Py_ssize_t group, i
        for i in range(GROUP):
            gap = high[self.width - GROUP + i] - low[self.width - GROUP + i]
            part[i] = gap * gap if i < GROUP - 1 else 0
        for group in range(self.width // GROUP - 1):
            for i in range(GROUP):
                gap = high[group * GROUP + i] - low[group * GROUP + i]
                part[i] += gap * gap
        return (last + rows * <double>self.grid.mean_square - add_up(part, GROUP)) / (rows - 1)

    cdef Py_ssize_t best_end(
        self, Py_ssize_t tau, double* sums, const int32_t* stop
    ) noexcept nogil:
        cdef double* low = sums + self.width
        cdef double* zero = sums + 2 * self.width
        cdef Py_ssize_t kappa, taken, end = self.grid.n
        cdef double best = -INFINITY, head, q
        memset(sums, 0, self.width * sizeof(double))
        self.add_features(sums, 0, tau)
        memcpy(low, sums, self.width * sizeof(double))
        head = self.share(low, zero, tau)
        kappa, taken = tau + self.grid.min_size, tau
        while kappa <= self.grid.n and not flag_is_set(stop):
            self.add_features(sums, taken, kappa)
            q = self.share(sums, zero, kappa) - head - self.share(sums, low, kappa - tau)
            q *= 2.0 * (kappa - 1) / kappa
            if q > best:
                best, end = q, kappa
            taken = kappa
            kappa += 1 + (self.hopeless_rows(low, sums, tau, kappa, best) if q < FAR * best else 0)
        return end

    cdef Py_ssize_t hopeless_rows(
        self, const double* low, const double* high, Py_ssize_t tau, Py_ssize_t kappa, double best
    ) noexcept nogil:
        """Count the rows after `kappa` at which Q cannot yet have come near the `best`.

        With D the sum over [tau, kappa) of each row's features less the mean before tau,
        Q <= 2 tau |D|^2 / (kappa (kappa - tau)). One more row adds at most a known length to D.
        """
        cdef Py_ssize_t rows = kappa - tau, i
        cdef double square = 0, mean_square = 0, mean, gap
        for i in range(self.width - 1):
            mean = low[i] * (1.0 / tau)
            gap = high[i] - low[i] - rows * mean
            square, mean_square = square + gap * gap, mean_square + mean * mean
        gap = sqrt(max(FAR * best, 0) * rows * kappa / (2 * tau)) - sqrt(square)
        if not (gap > 0 and self.longest > 0):
            return 0
        return <Py_ssize_t>min(gap / (self.longest + sqrt(mean_square)), self.grid.n)

    cdef void move_split(
        self, Py_ssize_t kappa, const uint8_t[::1] allowed, double* sums, const int32_t* stop
    ) noexcept nogil:
        cdef double* high = sums + self.width
        cdef double* zero = sums + 2 * self.width
        cdef Py_ssize_t tau
        cdef double best = -INFINITY, whole, q
        memset(sums, 0, 2 * self.width * sizeof(double))
        self.add_features(high, 0, kappa)
        whole = self.share(high, zero, kappa)
        self.add_features(sums, 0, self.grid.min_size - 1)
        for tau in range(self.grid.min_size, kappa - self.grid.min_size + 1):
            if flag_is_set(stop):
                break
            self.add_features(sums, tau - 1, tau)
            q = whole - self.share(sums, zero, tau) - self.share(high, sums, kappa - tau)
            if q > best and (allowed is None or allowed[tau]):
                best, self.position = q, tau
        self.refined = best * 2 * (kappa - 1) / kappa * self.unit

    def settle(
        self, Shuffler shuffler, Ranges ranges, double bar, const int32_t[::1] stop, list numbers
    ):
        """Narrow the ranges of these replicates to their statistics, whatever the `bar`."""
        cdef Scratch scratch = Scratch()
        cdef GridWork work = self.new_work(scratch)
        cdef const Shuffle* how = &shuffler.how
        cdef const int32_t* chosen = scratch.copy_of(numbers)
        cdef int32_t* workspace = shuffle_workspace(how, scratch)
        cdef Py_ssize_t itemsize = sizeof(int32_t) if self.codes is None else sizeof(uint8_t)
        # NumPy asks for huge pages, which matters to a shuffle.
        cdef uint8_t[::1] order = np.empty(self.grid.n * itemsize, np.uint8)
        cdef Py_ssize_t count = len(numbers), i
        cdef double statistic
        with nogil:
            for i in range(count):
                if flag_is_set(&stop[0]):
                    break
                if self.codes is None:
                    rearrange(how, chosen[i], &self.rows[0], <int32_t*>&order[0], workspace)
                else:
                    rearrange(how, chosen[i], &self.codes[0], &order[0], workspace)
                statistic = self.unit * self.scan(work, &order[0], &stop[0])
                ranges.of[chosen[i]] = Range(statistic, statistic)
