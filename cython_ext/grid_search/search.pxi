# The fast search of one segment, as Python calls it.

cdef class GridSearch:
    """The search over a grid of (tau, kappa), with the interface of `ExactSearch`.

    segment.pxi explains the arguments and the results. `density` is the number of steps in the
    shortest window: a power of two, or 0 for the default.
    """

    cdef Scratch memory
    cdef GridSegment segment
    cdef object arrays  # keeps alive the memory that the segment reads

    def __init__(
        self,
        const float[:, ::1] table,
        const uint8_t[::1] codes,
        double mean_square,
        double unit,
        Py_ssize_t min_size,
        Py_ssize_t density=0,
    ):
        cdef Py_ssize_t count = table.shape[0]
        cdef Features features = Features(
            &table[0, 0], count, table.shape[1], NULL, count, mean_square, unit
        )
        if codes is not None:
            features.codes, features.n = &codes[0], codes.shape[0]
        self.memory, self.arrays = Scratch(), (table, codes)
        density = density or default_density(features.n)
        load_grid(&self.segment, features, min_size, density, self.memory)

    @property
    def position(self):
        return self.segment.position

    @property
    def statistic(self):
        return self.segment.statistic

    @property
    def refined(self):
        return self.segment.refined

    @property
    def mean_distance(self):
        return self.segment.mean_distance

    @property
    def tolerance(self):
        return self.segment.tolerance

    @property
    def splits(self):
        """Upper bounds on the grid's number of different first sides, and of second sides."""
        cdef Grid grid = self.segment.grid
        cdef Py_ssize_t points = grid.n // grid.step + 1, windows = points, level
        for level in range(grid.levels):
            # The last of a level's chains may run past its longest window.
            lengths = 2 * grid.min_steps[level + 1] - grid.min_steps[level] + CHAINS
            windows += ((points >> level) + 1) * lengths
        return points, windows

    def observe(self, const uint8_t[::1] allowed, const int32_t[::1] stop):
        """Find the grid's best split among the `allowed` rows, or all, and refine it to the row."""
        cdef Scratch scratch = Scratch()
        cdef const uint8_t* mask = bytes_or_null(allowed)
        with nogil:
            locate_on_grid(&self.segment, mask, scratch, &stop[0])
            refine_split(&self.segment, mask, scratch, &stop[0])

    def settle(
        self, Shuffler shuffler, Ranges ranges, double threshold, const int32_t[::1] stop,
        list numbers,
    ):
        """Compute these replicates, whatever the `threshold`."""
        cdef Scratch scratch = Scratch()
        cdef const int32_t* chosen = scratch.copy_of(numbers)
        cdef Py_ssize_t itemsize = sizeof(int32_t) if self.segment.codes == NULL else 1
        # NumPy allocates huge pages, which speed up a shuffle's random access.
        cdef uint8_t[::1] order = np.empty(self.segment.grid.n * itemsize, np.uint8)
        cdef Py_ssize_t count = len(numbers)
        with nogil:
            settle_on_grid(
                &self.segment, &shuffler.shuffle, chosen, count, ranges.of, &order[0], scratch,
                &stop[0],
            )
