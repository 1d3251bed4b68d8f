# The fast search of one segment: its best split on the grid, refined, and its replicates.

cdef enum:
    MOST_LEVELS = 33     # the step doubles on each, and rows are counted in 32 bits
    FINE_DENSITY = 8     # a sparser grid grows finer only from a higher level on
    REFINING_ROUNDS = 2  # the second starts from a split that is already good to the row

# Statistics this close, in mean distances, are tied: some eighty float32 roundings.
cdef double GRID_TOLERANCE = 5e-6


cdef class GridSearch:
    """The search over a grid of (tau, kappa), with the interface of `ExactSearch`.

    Row i has features[i] or, given `codes`, features[codes[i]], which then has one group.
    `density`, a power of two, is the number of steps in the shortest window.
    `statistic` is the grid's, as the replicates' are. `refined` is that of `position`.
    """

    cdef readonly Py_ssize_t position
    cdef readonly double statistic, refined, mean_distance, tolerance, margin
    cdef readonly bint ready

    cdef Scratch memory
    cdef Grid grid
    cdef Py_ssize_t width
    cdef double unit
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
        self.mean_distance = 2 * mean_square * unit
        self.tolerance = GRID_TOLERANCE * self.mean_distance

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
        cdef Py_ssize_t points = self.grid.n // self.grid.step + 1, top = 0, i, kappa
        cdef double* sums = scratch.doubles(4 * self.width)
        work.by_tau = scratch.floats(points)
        with nogil:
            self.add_features(sums, 0, self.grid.n)
            for i in range(self.width):
                (<float*>self.grid.total)[i] = sums[i]
            self.grid.whole = self.share(sums, sums + self.width, self.grid.n)
            for i in range(points):
                work.by_tau[i] = -INFINITY
            if self.codes is None:
                self.scan(work, &self.rows[0], &stop[0])
            else:
                self.scan(work, &self.codes[0], &stop[0])
            for i in range(points):
                if work.by_tau[i] > work.by_tau[top]:
                    top = i if allowed is None or allowed[i * self.grid.step] else top
            self.statistic, self.position = work.by_tau[top] * self.unit, top * self.grid.step
            # Each end in turn goes to its best row, given the other.
            for _ in range(REFINING_ROUNDS if top > 0 else 0):
                kappa = self.best_end(self.position, sums, &stop[0])
                self.move_split(kappa, allowed, sums, &stop[0])

    cdef inline void add_features(
        self, double* sums, Py_ssize_t start, Py_ssize_t end
    ) noexcept nogil:
        cdef const float* row
        cdef Py_ssize_t i, column
        for i in range(start, end):
            row = &self.features[i if self.codes is None else self.codes[i], 0]
            for column in range(self.width):
                sums[column] += row[column]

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
        cdef Py_ssize_t kappa, end = self.grid.n
        cdef double best = -INFINITY, head, q
        memset(sums, 0, self.width * sizeof(double))
        self.add_features(sums, 0, tau)
        memcpy(low, sums, self.width * sizeof(double))
        head = self.share(low, zero, tau)
        self.add_features(sums, tau, tau + self.grid.min_size - 1)
        for kappa in range(tau + self.grid.min_size, self.grid.n + 1):
            if flag_is_set(stop):
                break
            self.add_features(sums, kappa - 1, kappa)
            q = self.share(sums, zero, kappa) - head - self.share(sums, low, kappa - tau)
            q *= 2.0 * (kappa - 1) / kappa
            if q > best:
                best, end = q, kappa
        return end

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

    def screen(
        self, Shuffler shuffler, Py_ssize_t first, double[::1] out, const int32_t[::1] stop
    ):
        """Fill `out` with the statistics of the replicates from `first` on."""
        cdef Scratch scratch = Scratch()
        cdef GridWork work = self.new_work(scratch)
        cdef int32_t* workspace = shuffler.workspace(scratch)
        cdef Py_ssize_t itemsize = sizeof(int32_t) if self.codes is None else sizeof(uint8_t)
        # NumPy asks for huge pages, which matters to a shuffle.
        cdef uint8_t[::1] order = np.empty(self.grid.n * itemsize, np.uint8)
        cdef Py_ssize_t i
        with nogil:
            for i in range(out.shape[0]):
                if flag_is_set(&stop[0]):
                    break
                if self.codes is None:
                    rearrange(shuffler, first + i, &self.rows[0], <int32_t*>&order[0], workspace)
                else:
                    rearrange(shuffler, first + i, &self.codes[0], &order[0], workspace)
                out[i] = self.unit * self.scan(work, &order[0], &stop[0])
