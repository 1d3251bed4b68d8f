# E-Divisive's best split of one segment, in float64 and O(n) memory.
#
# With W(s, e) the sum of distances over the pairs inside [s, e) and
# c(s, e) = W(s, e) / (e - s - 1), the statistic of [0, tau) against [tau, kappa) is
#
#     Q(tau, kappa) = 2 (kappa - 1) / kappa * (c(0, kappa) - c(0, tau) - c(tau, kappa)).
#
# One array holds W(tau, kappa) for all tau. Advancing kappa by a row adds to it the suffix sums of
# that row's distances. Both float32 screens use the same recurrence.

cdef struct SplitWork:
    double* distance
    double* within      # W(tau, kappa)
    double* head        # c(0, tau)
    double* reciprocal  # 1 / (n - 1 - i): read forwards, it gives 1 / (kappa - tau - 1)
    double* best        # the highest Q so far for each tau


cdef int new_split_work(SplitWork* work, Scratch scratch, Py_ssize_t n) except -1 nogil:
    cdef double* memory = scratch.doubles(5 * (n + LANES))
    cdef Py_ssize_t size = n + LANES, i
    work[0] = SplitWork(
        memory, memory + size, memory + 2 * size, memory + 3 * size, memory + 4 * size
    )
    for i in range(n - 1):
        work.reciprocal[i] = 1.0 / (n - 1 - i)
    return 0


cdef inline void suffix_sums(double* values, Py_ssize_t i) noexcept nogil:
    # Four at a time, so that only one addition in four waits for the running total.
    cdef double total = 0, a, b, c, d
    while i >= 4:
        a = values[i - 1]
        b = a + values[i - 2]
        c = b + values[i - 3]
        d = c + values[i - 4]
        values[i - 1] = total + a
        values[i - 2] = total + b
        values[i - 3] = total + c
        total += d
        values[i - 4] = total
        i -= 4
    while i > 0:
        i -= 1
        total += values[i]
        values[i] = total


cdef double scan_splits(
    Matrix x,
    double alpha,
    Py_ssize_t min_size,
    SplitWork work,
    double* row_sums,  # out, or NULL: each row's total distance to the others
    const int32_t* stop,
) noexcept nogil:
    """Fill work.best, and return its maximum."""
    fill(Vector(work.within, x.n), 0)
    fill(Vector(work.best, x.n), -INFINITY)
    for row in range(1, x.n):
        if flag_is_set(stop):
            break
        distances(x, row, rows_of(x, 0, row), alpha, work.distance)
        if row_sums != NULL:
            for tau in range(row):
                row_sums[tau] += work.distance[tau]
        suffix_sums(work.distance, row)
        if row_sums != NULL:
            row_sums[row] = work.distance[0]
        for tau in range(row):
            work.within[tau] += work.distance[tau]

        kappa = row + 1
        whole = work.head[kappa] = work.within[0] / row
        factor = 2.0 * row / kappa
        reciprocal = work.reciprocal + x.n - kappa
        for tau in range(min_size, kappa - min_size + 1):
            q = factor * (whole - work.head[tau] - work.within[tau] * reciprocal[tau])
            work.best[tau] = max(q, work.best[tau])
    return highest(Vector(work.best, x.n))
