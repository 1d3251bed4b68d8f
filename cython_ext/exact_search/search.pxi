# The exact search of one segment, as Python calls it.

cdef enum:
    # These are rough, and change only the speed.
    SHORT_CELLS = 2_000_000  # screened in about the time that a thread takes to wake
    SCREENS_PER_SEARCH = 10  # what the float64 search costs, in float32 replicates


cdef class ExactSearch:
    """The search over every (tau, kappa) of `points`, which has 2 * min_size rows or more.

    Call `observe` first; after that, several threads may use the object at once. With
    `store_distances`, screens read an n x n float32 matrix, which `store` fills.
    """

    cdef Scratch memory
    cdef ExactSegment segment
    cdef Screen screening
    cdef bint store_distances
    cdef object matrix_owner

    def __init__(
        self, const double[:, :] points, double alpha, Py_ssize_t min_size, bint store_distances
    ):
        points = with_contiguous_rows(points)
        self.memory, self.store_distances = Scratch(), store_distances
        load_exact(&self.segment, strided_points(points), alpha, min_size, self.memory)

    @property
    def position(self):
        return self.segment.position

    @property
    def statistic(self):
        return self.segment.statistic * self.segment.unit

    @property
    def refined(self):
        """The statistic at `position`, which this search has no need to refine."""
        return self.statistic

    @property
    def mean_distance(self):
        return self.segment.mean * self.segment.unit

    @property
    def tolerance(self):
        """Statistics closer than this are tied."""
        return self.segment.tolerance * self.segment.unit

    @property
    def margin(self):
        """The error of `screen` is less than this."""
        return self.screening.margin

    @property
    def upper_bound(self):
        """An upper bound on the statistic, for every order of the rows."""
        return global_upper_bound(&self.segment)

    cdef bint is_short(self, double screens) noexcept:
        """Say whether this many screens take less time than another thread needs to wake.

        Releasing the GIL for such work would only put this thread to sleep afterwards.
        """
        return screens * self.segment.x.n * self.segment.x.n * self.segment.x.d < SHORT_CELLS

    def observe(self, const uint8_t[::1] allowed, const int32_t[::1] stop):
        """Find the best split among the `allowed` rows, or all."""
        cdef Scratch scratch = Scratch()
        cdef const uint8_t* mask = bytes_or_null(allowed)
        if self.is_short(SCREENS_PER_SEARCH):
            observe(&self.segment, mask, scratch, &stop[0])
        else:
            with nogil:
                observe(&self.segment, mask, scratch, &stop[0])
        prepare_screen(&self.screening, &self.segment, not self.store_distances, self.memory)

    def reserve_matrix(self):
        """Return the number of strips of the matrix that `store` must now fill, if any."""
        cdef Py_ssize_t width = (self.segment.x.n + LANES - 1) // LANES * LANES
        if not self.store_distances or self.screening.matrix != NULL:
            return 0
        # NumPy allocates huge pages, which speed up reading rows in random order.
        self.matrix_owner = np.empty(width * width + ALIGNMENT // sizeof(float), np.float32)
        cdef float[::1] flat = self.matrix_owner
        self.screening.matrix, self.screening.width = <float*>aligned(&flat[0]), width
        return width // LANES

    def store(self, const int32_t[::1] stop, Py_ssize_t first, Py_ssize_t last):
        """Fill the strips from `first` to `last`. A strip costs in proportion to its number."""
        cdef Scratch scratch = Scratch()
        cdef double* distance = scratch.doubles(self.segment.x.n)
        with nogil:
            for strip in range(first, last):
                if flag_is_set(&stop[0]):
                    break
                store_strip(
                    &self.segment, strip, self.screening.matrix, self.screening.width, distance
                )

    def bound(
        self,
        Shuffler shuffler,
        Ranges ranges,
        Py_ssize_t length,
        const int32_t[::1] stop,
        list numbers,
    ):
        """Tighten these replicates' ranges with the upper bounds from blocks of `length` rows."""
        cdef Scratch scratch = Scratch()
        cdef const int32_t* chosen = scratch.copy_of(numbers)
        cdef Py_ssize_t count = len(numbers)
        with nogil:
            bound(
                &self.segment, &shuffler.shuffle, chosen, count, ranges.of, length, scratch,
                &stop[0],
            )

    def settle(
        self, Shuffler shuffler, Ranges ranges, double threshold, const int32_t[::1] stop,
        list numbers,
    ):
        """Narrow the ranges of these replicates until each lies on one side of `threshold`."""
        cdef Scratch scratch = Scratch()
        cdef const int32_t* chosen = scratch.copy_of(numbers)
        cdef Py_ssize_t count = len(numbers)
        cdef const Screen* screen = &self.screening
        cdef const Shuffle* shuffle = &shuffler.shuffle
        if self.is_short(count):
            settle_all(screen, shuffle, chosen, count, ranges.of, threshold, scratch, &stop[0])
        else:
            with nogil:
                settle_all(screen, shuffle, chosen, count, ranges.of, threshold, scratch, &stop[0])

    # The next two methods let tests and benchmarks run each precision alone.

    def screen(
        self, Shuffler shuffler, Py_ssize_t first, double[::1] out, const int32_t[::1] stop
    ):
        """Fill `out` with the statistics of the replicates from `first` on, within `margin`."""
        self.store(stop, 0, self.reserve_matrix())
        cdef Ranges ranges = Ranges()
        cdef Py_ssize_t place
        numbers = ranges.undecided(first, first + len(out), INFINITY)
        self.settle(shuffler, ranges, INFINITY, stop, numbers)
        for place, number in enumerate(numbers):
            out[place] = sum(ranges[number]) / 2

    def replicate(self, Shuffler shuffler, Py_ssize_t number, const int32_t[::1] stop):
        """Return the statistic of one replicate in float64."""
        cdef Scratch scratch = Scratch()
        cdef ScreenWork work
        cdef double statistic
        new_screen_work(&work, &self.screening, &shuffler.shuffle, scratch)
        exact_replicate(
            &self.segment, &work, &shuffler.shuffle, number, &statistic, scratch, &stop[0]
        )
        return statistic
