# Refines the grid's best split to the exact row, by coordinate ascent on kappa and tau in float64.
#
# scan.pxi defines Q and u.

cdef double SKIP_BELOW = 0.9  # of the best Q; the gap allows for the rounding of the features


cdef inline void add_features(
    GridSegment* self, double* sums, Py_ssize_t start, Py_ssize_t end
) noexcept nogil:
    """Add the features of the rows from `start` to `end` to `sums`."""
    cdef Py_ssize_t width = self.grid.width
    cdef double[GROUP] local  # a copy that can stay in registers
    if self.codes == NULL:
        for i in range(start, end):
            row = self.grid.features + i * width
            for column in range(width):
                sums[column] += row[column]
        return
    memcpy(local, sums, sizeof(local))
    for i in range(start, end):
        row = self.grid.features + self.codes[i] * GROUP
        for column in range(GROUP):
            local[column] += row[column]
    memcpy(sums, local, sizeof(local))


cdef inline double within_term(
    GridSegment* self, const double* high, const double* low, Py_ssize_t rows
) noexcept nogil:
    """Return u for the rows between two prefix sums."""
    cdef Py_ssize_t width = self.grid.width
    cdef double[GROUP] part
    cdef double last = high[width - 1] - low[width - 1], gap
    cdef Py_ssize_t group, i
    for i in range(GROUP):
        gap = high[width - GROUP + i] - low[width - GROUP + i]
        part[i] = gap * gap if i < GROUP - 1 else 0
    for group in range(width // GROUP - 1):
        for i in range(GROUP):
            gap = high[group * GROUP + i] - low[group * GROUP + i]
            part[i] += gap * gap
    return (last + rows * <double>self.grid.mean_square - add_up(part, GROUP)) / (rows - 1)


cdef Py_ssize_t best_kappa(
    GridSegment* self, Py_ssize_t tau, double* sums, const int32_t* stop
) noexcept nogil:
    """Return the kappa with the highest Q, given tau. `sums` is three rows, the last zero."""
    cdef Py_ssize_t width = self.grid.width
    cdef double* low = sums + width
    cdef double* zero = sums + 2 * width
    cdef Py_ssize_t kappa, summed_to, end = self.grid.n
    cdef double best = -INFINITY, head, q
    memset(sums, 0, width * sizeof(double))
    add_features(self, sums, 0, tau)
    memcpy(low, sums, width * sizeof(double))
    head = within_term(self, low, zero, tau)
    kappa, summed_to = tau + self.grid.min_size, tau
    while kappa <= self.grid.n and not flag_is_set(stop):
        add_features(self, sums, summed_to, kappa)
        q = within_term(self, sums, zero, kappa) - head
        q -= within_term(self, sums, low, kappa - tau)
        q *= 2.0 * (kappa - 1) / kappa
        if q > best:
            best, end = q, kappa
        skipped = skippable_rows(self, low, sums, tau, kappa, best) if q < SKIP_BELOW * best else 0
        summed_to, kappa = kappa, kappa + 1 + skipped
    return end


cdef Py_ssize_t skippable_rows(
    GridSegment* self,
    const double* low,
    const double* high,
    Py_ssize_t tau,
    Py_ssize_t kappa,
    double best,
) noexcept nogil:
    """Count the rows after `kappa` at which an upper bound keeps Q well below the `best`.

    With D the sum over [tau, kappa) of each row's features less the mean before tau,
    Q <= 2 tau |D|^2 / (kappa (kappa - tau)). One more row adds at most a known length to D.
    """
    cdef Py_ssize_t width = self.grid.width
    cdef Py_ssize_t rows = kappa - tau, i
    cdef double square = 0, mean_square = 0, mean, gap
    for i in range(width - 1):
        mean = low[i] * (1.0 / tau)
        gap = high[i] - low[i] - rows * mean
        square, mean_square = square + gap * gap, mean_square + mean * mean
    gap = sqrt(max(SKIP_BELOW * best, 0) * rows * kappa / (2 * tau)) - sqrt(square)
    if not (gap > 0 and self.longest > 0):
        return 0
    return <Py_ssize_t>min(gap / (self.longest + sqrt(mean_square)), self.grid.n)


cdef void choose_tau(
    GridSegment* self, Py_ssize_t kappa, const uint8_t* allowed, double* sums, const int32_t* stop
) noexcept nogil:
    """Set `position` to the best allowed tau, given kappa, and `refined` to its Q."""
    cdef Py_ssize_t width = self.grid.width
    cdef double* high = sums + width
    cdef double* zero = sums + 2 * width
    cdef double best = -INFINITY, whole, q
    memset(sums, 0, 2 * width * sizeof(double))
    add_features(self, high, 0, kappa)
    whole = within_term(self, high, zero, kappa)
    add_features(self, sums, 0, self.grid.min_size - 1)
    for tau in range(self.grid.min_size, kappa - self.grid.min_size + 1):
        if flag_is_set(stop):
            break
        add_features(self, sums, tau - 1, tau)
        q = whole - within_term(self, sums, zero, tau)
        q -= within_term(self, high, sums, kappa - tau)
        if q > best and (allowed == NULL or allowed[tau]):
            best, self.position = q, tau
    self.refined = best * 2 * (kappa - 1) / kappa * self.unit
