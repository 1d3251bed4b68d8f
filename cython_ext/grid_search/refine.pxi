# Moving the grid's best split to its very row, in float64.

cdef double FAR = 0.9  # of the best Q; the rest is ample room for the rounding of the features


cdef inline void add_features(
    GridSegment* self, double* sums, Py_ssize_t start, Py_ssize_t end
) noexcept nogil:
    cdef Py_ssize_t width = self.grid.width
    cdef const float* row
    cdef double[GROUP] own  # stays in registers
    cdef Py_ssize_t i, column
    if self.codes == NULL:
        for i in range(start, end):
            row = self.grid.features + i * width
            for column in range(width):
                sums[column] += row[column]
        return
    memcpy(own, sums, sizeof(own))
    for i in range(start, end):
        row = self.grid.features + self.codes[i] * GROUP
        for column in range(GROUP):
            own[column] += row[column]
    memcpy(sums, own, sizeof(own))


cdef inline double share_between(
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


cdef Py_ssize_t best_end(
    GridSegment* self, Py_ssize_t tau, double* sums, const int32_t* stop
) noexcept nogil:
    cdef Py_ssize_t width = self.grid.width
    cdef double* low = sums + width
    cdef double* zero = sums + 2 * width
    cdef Py_ssize_t kappa, taken, end = self.grid.n
    cdef double best = -INFINITY, head, q
    memset(sums, 0, width * sizeof(double))
    add_features(self, sums, 0, tau)
    memcpy(low, sums, width * sizeof(double))
    head = share_between(self, low, zero, tau)
    kappa, taken = tau + self.grid.min_size, tau
    while kappa <= self.grid.n and not flag_is_set(stop):
        add_features(self, sums, taken, kappa)
        q = share_between(self, sums, zero, kappa) - head
        q -= share_between(self, sums, low, kappa - tau)
        q *= 2.0 * (kappa - 1) / kappa
        if q > best:
            best, end = q, kappa
        taken = kappa
        kappa += 1 + (hopeless_rows(self, low, sums, tau, kappa, best) if q < FAR * best else 0)
    return end


cdef Py_ssize_t hopeless_rows(
    GridSegment* self,
    const double* low,
    const double* high,
    Py_ssize_t tau,
    Py_ssize_t kappa,
    double best,
) noexcept nogil:
    """Count the rows after `kappa` at which Q cannot yet have come near the `best`.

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
    gap = sqrt(max(FAR * best, 0) * rows * kappa / (2 * tau)) - sqrt(square)
    if not (gap > 0 and self.longest > 0):
        return 0
    return <Py_ssize_t>min(gap / (self.longest + sqrt(mean_square)), self.grid.n)


cdef void move_split(
    GridSegment* self, Py_ssize_t kappa, const uint8_t* allowed, double* sums, const int32_t* stop
) noexcept nogil:
    cdef Py_ssize_t width = self.grid.width
    cdef double* high = sums + width
    cdef double* zero = sums + 2 * width
    cdef Py_ssize_t tau
    cdef double best = -INFINITY, whole, q
    memset(sums, 0, 2 * width * sizeof(double))
    add_features(self, high, 0, kappa)
    whole = share_between(self, high, zero, kappa)
    add_features(self, sums, 0, self.grid.min_size - 1)
    for tau in range(self.grid.min_size, kappa - self.grid.min_size + 1):
        if flag_is_set(stop):
            break
        add_features(self, sums, tau - 1, tau)
        q = whole - share_between(self, sums, zero, tau)
        q -= share_between(self, high, sums, kappa - tau)
        if q > best and (allowed == NULL or allowed[tau]):
            best, self.position = q, tau
    self.refined = best * 2 * (kappa - 1) / kappa * self.unit
