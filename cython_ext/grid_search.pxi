# The near-linear search of one segment, on features f with |f(x) - f(y)|^2 close to d(x, y).
#
# With S the sum of the features over m rows and T the sum of their squared lengths, let
# u = (T - |S|^2) / (m - 1). The statistic of split.pxi is then
#
#     Q(tau, kappa) = 2 (kappa - 1) / kappa * (u(0, kappa) - u(0, tau) - u(tau, kappa)),
#
# which prefix sums give at once. The grid has a tau every `step` rows with kappa = n, and on
# each level, where the step doubles, the windows [tau, kappa) of a few to twice as many steps.
# So every length is met about as finely in proportion, for a constant number of windows a row.
# A scan keeps only the last prefix sums of each level, which stay in the cache.
#
# A row of features has a multiple of GROUP floats, the last being its squared length. Sums run
# over GROUP lanes on every build, without fused multiply-adds, so all builds give the same bits.

cdef enum:
    GROUP = 16
    RING = 64  # the most steps in a window
    LEVELS = 32
    LOOKAHEAD = 12  # rows

cdef float[GROUP] ALL_BUT_LAST = [1] * (GROUP - 1) + [0]


cdef struct Grid:
    Py_ssize_t n
    Py_ssize_t min_size
    Py_ssize_t step
    const int32_t* fewest  # a level's windows have from fewest[level] to 2 * fewest[level + 1] steps
    const float* features  # centred, [row or code][width]
    const float* total     # their sum over the segment
    float mean_square      # what centring took off the squared lengths


cdef struct GridWork:
    float* ring        # [level][RING][width]: prefix sums
    float* head        # [level][RING]: u(0, tau) at each of them
    float* reciprocal  # [level][RING]: 1 / (rows - 1) for a window of that many steps
    float* zero
    float* best        # out, or NULL: the highest Q for each tau on the grid


cdef inline float scatter(
    Grid grid, const float* high, const float* low, float rows, Py_ssize_t width
) noexcept nogil:
    """Return T - |S|^2 for the rows between two prefix sums."""
    cdef vf[4] part
    cdef vf gap
    cdef Py_ssize_t group, i, parts = GROUP // LANES
    for i in range(parts):
        gap = vf_load(high + width - GROUP + i * LANES) - vf_load(low + width - GROUP + i * LANES)
        part[i] = gap * gap * vf_load(ALL_BUT_LAST + i * LANES)
        for group in range(width // GROUP - 1):
            gap = vf_load(high + group * GROUP + i * LANES) - vf_load(low + group * GROUP + i * LANES)
            part[i] += gap * gap
    while parts > 1:
        parts //= 2
        for i in range(parts):
            part[i] += part[i + parts]
    return high[width - 1] - low[width - 1] + rows * grid.mean_square - vf_sum(part[0])


cdef inline void add_rows(
    Grid grid, const item* order, Py_ssize_t row, const float* low, float* high, Py_ssize_t width
) noexcept nogil:
    """Advance a prefix sum by one step."""
    cdef Py_ssize_t chunk, i
    cdef vf total
    if item is int32_t:
        for i in range(row + LOOKAHEAD, min(row + LOOKAHEAD + grid.step, grid.n)):
            for chunk in range(width // GROUP):
                prefetch(grid.features + order[i] * width + chunk * GROUP)
    for chunk in range(width // LANES):
        total = vf_load(grid.features + order[row] * width + chunk * LANES)
        for i in range(row + 1, row + grid.step):
            total += vf_load(grid.features + order[i] * width + chunk * LANES)
        vf_store(high + chunk * LANES, vf_load(low + chunk * LANES) + total)


cdef inline float close_windows(
    Grid grid, GridWork work, Py_ssize_t level, Py_ssize_t point, Py_ssize_t width
) noexcept nogil:
    """Return the highest Q of a level's windows that end at its `point`."""
    cdef Py_ssize_t step = grid.step << level, kappa = point * step, back, slot
    cdef const float* ring = work.ring + level * RING * width
    cdef const float* head = work.head + level * RING
    cdef Py_ssize_t most = 2 * grid.fewest[level + 1] - 1  # also the mask of the level's ring
    cdef const float* high = ring + (point & most) * width
    cdef float factor = <float>(2 * (kappa - 1)) / <float>kappa, best = -INFINITY, q
    for back in range(grid.fewest[level], most + 1):
        if (point - back) * step < grid.min_size:
            break
        slot = (point - back) & most
        q = scatter(grid, high, ring + slot * width, back * step, width)
        q = head[point & most] - head[slot] - q * work.reciprocal[level * RING + back]
        best = max(best, q)
        if work.best != NULL:
            slot = (point - back) << level
            work.best[slot] = max(work.best[slot], q * factor)
    return best * factor


cdef inline float scan_grid(
    Grid grid, GridWork work, const item* order, Py_ssize_t width, const int32_t* stop
) noexcept nogil:
    cdef Py_ssize_t n = grid.n, point, tau, level, slot
    cdef float whole = scatter(grid, grid.total, work.zero, n, width) / (n - 1)
    cdef float factor = <float>(2 * (n - 1)) / <float>n, best = -INFINITY, head, q
    cdef const float* low = work.zero
    cdef float* high
    for point in range(1, n // grid.step + 1):
        if point & 1023 == 0 and flag_is_set(stop):
            break
        tau, high = point * grid.step, work.ring + (point & (2 * grid.fewest[1] - 1)) * width
        add_rows(grid, order, tau - grid.step, low, high, width)
        low = high
        head = scatter(grid, high, work.zero, tau, width) / max(tau - 1, 1)
        if grid.min_size <= tau <= n - grid.min_size:
            q = scatter(grid, grid.total, high, n - tau, width) / (n - tau - 1)
            q = factor * (whole - head - q)
            best = max(best, q)
            if work.best != NULL:
                work.best[point] = q
        for level in range(LEVELS):
            slot = level * RING + ((point >> level) & (2 * grid.fewest[level + 1] - 1))
            if level > 0:
                memcpy(work.ring + slot * width, high, width * sizeof(float))
            work.head[slot] = head
            best = max(best, close_windows(grid, work, level, point >> level, width))
            if (point >> level) & 1:
                break
    return best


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
        cdef int32_t* fewest = self.memory.indices(LEVELS + 1)
        for level in range(LEVELS + 1):
            fewest[level] = min(density << max(0, level // 2 - (2 if density < 8 else 0)), RING // 2)
        self.grid = Grid(
            n,
            min_size,
            (min_size + density - 1) // density,
            fewest,
            &features[0, 0],
            self.memory.floats(self.width),
            mean_square,
        )
        self.mean_distance = 2 * mean_square * unit
        self.tolerance = 5e-6 * self.mean_distance

    cdef GridWork new_work(self, Scratch scratch) except *:
        cdef GridWork work = GridWork(
            scratch.floats(LEVELS * RING * self.width),
            scratch.floats(LEVELS * RING),
            scratch.floats(LEVELS * RING),
            scratch.floats(self.width),
            NULL,
        )
        cdef Py_ssize_t i
        for i in range(LEVELS * RING):
            work.reciprocal[i] = 1.0 / max(((i % RING) * self.grid.step << (i // RING)) - 1, 1)
        return work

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
        work.best = scratch.floats(points)
        with nogil:
            self.add_features(sums, 0, self.grid.n)
            for i in range(self.width):
                (<float*>self.grid.total)[i] = sums[i]
            for i in range(points):
                work.best[i] = -INFINITY
            self.scan(work, <const void*>&self.rows[0] if self.codes is None else <const void*>&self.codes[0], &stop[0])
            for i in range(points):
                if work.best[i] > work.best[top] and (allowed is None or allowed[i * self.grid.step]):
                    top = i
            self.statistic, self.position = work.best[top] * self.unit, top * self.grid.step
            # Each end in turn goes to its best row, given the other.
            for _ in range(2 if top > 0 else 0):
                kappa = self.best_end(self.position, sums, &stop[0])
                self.move_split(kappa, allowed, sums, &stop[0])

    cdef inline void add_features(self, double* sums, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
        cdef const float* row
        cdef Py_ssize_t i, column
        for i in range(start, end):
            row = &self.features[i if self.codes is None else self.codes[i], 0]
            for column in range(self.width):
                sums[column] += row[column]

    cdef inline double share(self, const double* high, const double* low, Py_ssize_t rows) noexcept nogil:
        """Return u for the rows between two prefix sums."""
        cdef double[GROUP] part
        cdef double last = high[self.width - 1] - low[self.width - 1], gap
        cdef Py_ssize_t group, i
        for i in range(GROUP):
            gap = high[self.width - GROUP + i] - low[self.width - GROUP + i]
            part[i] = gap * gap * ALL_BUT_LAST[i]
        for group in range(self.width // GROUP - 1):
            for i in range(GROUP):
                gap = high[group * GROUP + i] - low[group * GROUP + i]
                part[i] += gap * gap
        return (last + rows * <double>self.grid.mean_square - add_up(part, GROUP)) / (rows - 1)

    cdef Py_ssize_t best_end(self, Py_ssize_t tau, double* sums, const int32_t* stop) noexcept nogil:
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
        # NumPy asks for huge pages, which matters to a shuffle.
        cdef uint8_t[::1] order = np.empty(self.grid.n * (4 if self.codes is None else 1), np.uint8)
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
