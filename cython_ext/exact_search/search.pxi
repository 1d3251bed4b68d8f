# The exact search of one segment, as Python calls it.

cdef enum:
    # These are rough, and change only the speed.
    BRIEF_CELLS = 2_000_000  # screened in about the time that a thread takes to wake
    SCREENS_A_SEARCH = 10    # what the float64 search costs, in float32 replicates


cdef class ExactSearch:
    """The search over every (tau, kappa) of `points`, which has 2 * min_size rows or more.

    Call `observe` first; after that, several threads may use the object at once. With
    `store_distances`, screens read an n x n float32 matrix, which `store` fills.
    """

    cdef Scratch memory
    cdef Segment segment
    cdef Screen screening
    cdef bint store_distances
    cdef object matrix_owner

    def __init__(
        self, const double[:, :] points, double alpha, Py_ssize_t min_size, bint store_distances
    ):
        points = with_contiguous_rows(points)
        self.memory, self.store_distances = Scratch(), store_distances
        load(&self.segment, strided_points(points), alpha, min_size, self.memory)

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
        """`screen` is off by less than this."""
        return self.screening.margin

    @property
    def ceiling(self):
        """No order of the rows has a higher statistic."""
        return highest_possible(&self.segment)

    cdef bint is_brief(self, double screens) noexcept:
        """Say whether work as long as so many screens is over before another thread could wake.

        Releasing the GIL for it would only put this thread to sleep afterwards.
        """
        return screens * self.segment.x.n * self.segment.x.n * self.segment.x.d < BRIEF_CELLS

    def observe(self, const uint8_t[::1] allowed, const int32_t[::1] stop):
        """Find the best split among the `allowed` rows, or all."""
        cdef Scratch scratch = Scratch()
        cdef const uint8_t* mask = NULL
        if allowed is not None:
            mask = &allowed[0]
        if self.is_brief(SCREENS_A_SEARCH):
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
        # NumPy asks for huge pages, which matters to rows read in random order.
        self.matrix_owner = np.empty(width * width + ALIGNMENT // sizeof(float), np.float32)
        cdef float[::1] flat = self.matrix_owner
        self.screening.matrix, self.screening.width = <float*>aligned(&flat[0]), width
        return width // LANES

    def store(self, const int32_t[::1] stop, Py_ssize_t first, Py_ssize_t last):
        """Fill the strips from `first` to `last`. A strip costs in proportion to its number."""
        cdef Scratch scratch = Scratch()
        cdef double* distance = scratch.doubles(self.segment.x.n)
        cdef Py_ssize_t strip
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
        """Lower the ranges of these replicates to the bounds from blocks of `length` rows."""
        cdef Scratch scratch = Scratch()
        cdef const int32_t* chosen = scratch.copy_of(numbers)
        cdef Py_ssize_t count = len(numbers)
        with nogil:
            bound(&self.segment, &shuffler.how, chosen, count, ranges.of, length, scratch, &stop[0])

    def settle(
        self, Shuffler shuffler, Ranges ranges, double bar, const int32_t[::1] stop, list numbers
    ):
        """Narrow the ranges of these replicates until each lies on one side of `bar`."""
        cdef Scratch scratch = Scratch()
        cdef const int32_t* chosen = scratch.copy_of(numbers)
        cdef Py_ssize_t count = len(numbers)
        cdef const Screen* screen = &self.screening
        cdef const Shuffle* how = &shuffler.how
        if self.is_brief(count):
            settle_all(screen, how, chosen, count, ranges.of, bar, scratch, &stop[0])
        else:
            with nogil:
                settle_all(screen, how, chosen, count, ranges.of, bar, scratch, &stop[0])

    # The tests and benchmarks look at each of the two precisions alone.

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
        new_screen_work(&work, &self.screening, &shuffler.how, scratch)
        redo(&self.segment, &work, &shuffler.how, number, &statistic, scratch, &stop[0])
        return statistic
