# The exact search of one segment: its best split, and the best split of each replicate.

cdef enum:
    # These three are rough, and change only the speed.
    LONGEST_SHORT_LINE = 1000  # rows; past it, uncentred sums leave too many replicates in doubt
    BRIEF_CELLS = 2_000_000    # screened in about the time that a thread takes to wake
    SCREENS_A_SEARCH = 10      # what the float64 search costs, in float32 replicates
    # A sum of n terms is rounded n times. These leave room for the roundings in the terms.
    SPARE_ROUNDINGS64 = 64
    SPARE_ROUNDINGS32 = 256
    LOWEST_SCALED_EXPONENT = -900  # keeps the factor that scales a tiny range finite


cpdef void pull_in_extremes(double[::1] values) noexcept nogil:
    """Move the highest and the lowest value onto their runners-up.

    For one variable and alpha = 1 this takes a constant off all of that row's distances,
    which leaves Q as it was, and a lone spike of any size then costs no precision.
    """
    cdef Py_ssize_t i, top
    cdef double sign = 1, second
    for _ in range(2):
        top, second = 0, -INFINITY
        for i in range(1, values.shape[0]):
            if sign * values[i] > sign * values[top]:
                top, second = i, sign * values[top]
            else:
                second = max(second, sign * values[i])
        values[top] = sign * second
        sign = -1


cdef class ExactSearch:
    """The search over every (tau, kappa) of `points`, which has 2 * min_size rows or more.

    With `store_distances` the replicates read an n x n float32 matrix. Call `observe` first;
    after that, several threads may use the object at once.
    """

    cdef readonly Py_ssize_t position
    cdef readonly double statistic
    cdef readonly double mean_distance
    cdef readonly double tolerance  # statistics closer than this are tied
    cdef readonly double margin     # `screen` is off by less than this
    cdef readonly bint ready        # `screen` may run during `observe`

    cdef Scratch memory
    cdef Points x
    cdef double alpha, unit
    cdef Py_ssize_t min_size, width
    cdef Metric metric
    cdef int32_t* identity
    cdef float* matrix
    cdef float* rows  # each variable in turn, and then h
    cdef float grand_mean
    cdef object matrix_owner

    def __init__(
        self, const double[:, :] points, double alpha, Py_ssize_t min_size, bint store_distances
    ):
        cdef Py_ssize_t d = points.shape[0], n = points.shape[1], i
        cdef float[::1] flat
        self.alpha, self.min_size = alpha, min_size
        if alpha == 2:
            self.metric = SQUARED
        elif d > 1:
            self.metric = EUCLIDEAN
        else:
            self.metric = SHORT_LINE if n <= LONGEST_SHORT_LINE else LINE
        self.memory = Scratch()
        self.copy_points(points)
        self.identity = self.memory.indices(n)
        for i in range(n):
            self.identity[i] = i
        if store_distances:
            self.width = (n + LANES - 1) // LANES * LANES
            # NumPy asks for huge pages, which matters to rows read in random order.
            flat = self.matrix_owner = np.empty(
                self.width * self.width + ALIGNMENT // sizeof(float), np.float32
            )
            self.matrix = <float*>aligned(&flat[0])
        elif alpha == 1 or alpha == 2:
            self.rows = self.memory.floats(n * (d + 1))
            if self.metric == LINE:
                self.ready = True
                self.prepare_from_order(np.argsort(<double[:n]>self.x.values))

    cdef prepare_from_order(self, const Py_ssize_t[::1] ascending):
        """On a line, sorting gives the mean distances without waiting for `observe`."""
        cdef Scratch scratch = Scratch()
        cdef Py_ssize_t n = self.x.n, rank
        cdef double* means = scratch.doubles(n)
        cdef double origin = self.x.values[ascending[n // 2]], lower = 0, total = 0, value
        for rank in range(n):
            total += self.x.values[rank] - origin
        for rank in range(n):
            value = self.x.values[ascending[rank]] - origin
            means[ascending[rank]] = ((2 * rank - n) * value + total - 2 * lower) / n
            lower += value
        self.fill_rows(means)

    cdef copy_points(self, const double[:, :] points):
        # A power of two brings the segment's range near 1 without rounding anything.
        cdef Py_ssize_t d = points.shape[0], n = points.shape[1], column, i
        cdef double* values = self.memory.doubles(d * n)
        cdef double reach = 0, factor
        cdef int exponent
        for column in range(d):
            for i in range(n):
                values[column * n + i] = points[column, i]
        if d == 1 and self.alpha == 1:
            pull_in_extremes(<double[:n]>values)
        for column in range(d):
            for i in range(n):
                reach = max(reach, fabs(values[column * n + i] - values[column * n]))
        frexp(reach, &exponent)
        factor = ldexp(1, -max(exponent, LOWEST_SCALED_EXPONENT))
        for i in range(d * n):
            values[i] *= factor
        self.x = Points(values, n, d, n)
        self.unit = pow(factor, -self.alpha)

    @property
    def refined(self):
        """The statistic at `position`, which this search has no need to refine."""
        return self.statistic

    def observe(self, const uint8_t[::1] allowed, const int32_t[::1] stop):
        """Find the best split among the `allowed` rows, or all, and prepare the screen."""
        cdef Py_ssize_t n = self.x.n
        cdef Scratch scratch = Scratch()
        cdef SplitWork work = split_work(scratch, n)
        cdef double* means = scratch.doubles(n)
        cdef float* offset = scratch.floats(n)
        cdef const uint8_t* mask = NULL
        if allowed is not None:
            mask = &allowed[0]
        if self.is_brief(SCREENS_A_SEARCH):
            self.search(work, mask, means, offset, &stop[0])
        else:
            with nogil:
                self.search(work, mask, means, offset, &stop[0])

    cdef bint is_brief(self, double screens) noexcept:
        """Say whether work as long as so many screens is over before another thread could wake.

        Releasing the GIL for it would only put this thread to sleep afterwards.
        """
        return screens * self.x.n * self.x.n * self.x.d < BRIEF_CELLS

    cdef void search(
        self,
        SplitWork work,
        const uint8_t* allowed,
        double* means,
        float* offset,
        const int32_t* stop,
    ) noexcept nogil:
        cdef Py_ssize_t n = self.x.n, i
        cdef double highest, tolerance, mean, square = 0
        highest = scan_splits(
            self.x, self.alpha, self.min_size, work, means, self.matrix, self.width, stop
        )
        if allowed != NULL:
            highest = -INFINITY
            for i in range(n):
                work.best[i] = work.best[i] if allowed[i] else -INFINITY
                highest = max(highest, work.best[i])
        for i in range(n):
            means[i] /= n
            square += means[i] * means[i] / n
        mean = add_up(means, n) / n
        # Q is a difference of terms of size n * mean, each a sum taken in n steps.
        tolerance = EPSILON64 * n * (n + SPARE_ROUNDINGS64) * mean
        self.position = self.min_size
        while work.best[self.position] < highest - tolerance:
            self.position += 1
        self.statistic, self.tolerance = highest * self.unit, tolerance * self.unit
        self.mean_distance = mean * self.unit

        if self.matrix != NULL:
            for i in range(n):
                offset[i] = <float>(means[i] - mean / 2)
            centre_matrix(self.matrix, n, self.width, offset, stop)
        elif self.rows == NULL:
            return
        elif not self.ready:
            self.fill_rows(means)
        # Centred sums wander sqrt(n) distances from zero, and others n. Then n roundings of one
        # sign, as tied data can give, add up.
        self.margin = 2 * EPSILON32 * (n + SPARE_ROUNDINGS32) * sqrt(n * square) * self.unit
        if self.rows != NULL and self.metric == SHORT_LINE:
            self.margin *= sqrt(n)

    cdef void fill_rows(self, const double* means) noexcept nogil:
        cdef Py_ssize_t n = self.x.n, d = self.x.d, column, i
        cdef const double* values
        cdef double centre, value
        self.grand_mean = <float>(add_up(means, n) / n)
        for column in range(d):
            values = self.x.values + column * n
            centre = 0
            for i in range(n):
                centre += (values[i] - values[0]) / n
            for i in range(n):
                value = values[i] - values[0] - centre
                if self.metric <= SHORT_LINE:
                    self.rows[i], self.rows[n + i] = 2 * value, means[i] + value
                else:
                    self.rows[column * n + i], self.rows[d * n + i] = value, means[i]

    def screen(
        self, Shuffler shuffler, Py_ssize_t first, double[::1] out, const int32_t[::1] stop
    ):
        """Fill `out` with the statistics of the replicates from `first` on, within `margin`."""
        cdef Py_ssize_t i
        if self.matrix != NULL:
            self.screen_matrix(shuffler, first, out, &stop[0])
        elif self.rows != NULL:
            self.screen_lanes(shuffler, first, out, &stop[0])
        else:
            for i in range(out.shape[0]):
                out[i] = self.replicate(shuffler, first + i, stop)

    cdef screen_lanes(
        self, Shuffler shuffler, Py_ssize_t first, double[::1] out, const int32_t* stop
    ):
        cdef Scratch scratch = Scratch()
        cdef Lanes lanes = new_lanes(scratch, self.x.n, self.x.d, self.min_size)
        cdef int32_t* order = scratch.indices(self.x.n)
        cdef int32_t* workspace = shuffler.workspace(scratch)
        if self.is_brief(out.shape[0]):
            self.deal(shuffler, first, out, lanes, order, workspace, stop)
        else:
            with nogil:
                self.deal(shuffler, first, out, lanes, order, workspace, stop)

    cdef void deal(
        self,
        Shuffler shuffler,
        Py_ssize_t first,
        double[::1] out,
        Lanes lanes,
        int32_t* order,
        int32_t* workspace,
        const int32_t* stop,
    ) noexcept nogil:
        cdef Py_ssize_t n = self.x.n, d = self.x.d, done = 0, count, lane, column
        cdef vf best
        while done < out.shape[0] and not flag_is_set(stop):
            count = min(LANES, out.shape[0] - done)
            for lane in range(count):
                rearrange(shuffler, first + done + lane, self.identity, order, workspace)
                for column in range(d):
                    fill_lane(lanes.x + column, d, lane, self.rows + column * n, order, n)
                if self.metric != SHORT_LINE:
                    fill_lane(lanes.mean, 1, lane, self.rows + d * n, order, n)
            sum_drift(lanes, 0 if self.metric == SHORT_LINE else self.grand_mean)
            best = highest_in_lanes(lanes, self.metric, d, stop)
            for lane in range(count):
                out[done + lane] = vf_lane(best, lane) * self.unit
            done += count

    cdef screen_matrix(
        self, Shuffler shuffler, Py_ssize_t first, double[::1] out, const int32_t* stop
    ):
        cdef Scratch scratch = Scratch()
        cdef Strip strip = new_strip(scratch, self.x.n, self.min_size)
        cdef int32_t* order = scratch.indices(self.x.n)
        cdef int32_t* workspace = shuffler.workspace(scratch)
        cdef Py_ssize_t i
        with nogil:
            for i in range(out.shape[0]):
                rearrange(shuffler, first + i, self.identity, order, workspace)
                out[i] = self.unit * highest_in_matrix(strip, self.matrix, self.width, order, stop)

    def replicate(self, Shuffler shuffler, Py_ssize_t number, const int32_t[::1] stop):
        """Return the statistic of one replicate in float64."""
        cdef Py_ssize_t n = self.x.n, d = self.x.d, column, i
        cdef Scratch scratch = Scratch()
        cdef SplitWork work = split_work(scratch, n)
        cdef double* values = scratch.doubles(n * d)
        cdef int32_t* order = scratch.indices(n)
        cdef int32_t* workspace = shuffler.workspace(scratch)
        cdef double highest
        with nogil:
            rearrange(shuffler, number, self.identity, order, workspace)
            for column in range(d):
                for i in range(n):
                    values[column * n + i] = self.x.values[column * n + order[i]]
            highest = scan_splits(
                Points(values, n, d, n), self.alpha, self.min_size, work, NULL, NULL, 0, &stop[0]
            )
        return highest * self.unit
