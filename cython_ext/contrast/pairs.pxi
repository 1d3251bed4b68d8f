# How the correlations of the variables differ between the sides.

cdef Py_ssize_t FEWEST_FOR_PAIRS = 10  # rows on a side; fewer give a correlation of noise
cdef double STRONGEST = 0.999          # keeps Fisher's transform of a correlation finite


cdef void standardise(double* values, Py_ssize_t n) noexcept nogil:
    cdef double mean = 0, square = 0
    cdef Py_ssize_t i
    for i in range(n):
        mean += values[i] - values[0]
    mean = values[0] + mean / n
    for i in range(n):
        values[i] -= mean
        square += values[i] * values[i] / n
    for i in range(n):
        values[i] = values[i] / sqrt(square) if square > 0 else 0


cdef double correlation(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += x[i] * y[i]
    return min(max(total / n, -1), 1)


cdef (double, double) fisher_score(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    """Return the transformed correlation and its variance, which heavy tails and memory raise."""
    cdef double r = min(max(correlation(x, y, n), -STRONGEST), STRONGEST)
    cdef double square = 0, lagged = 0, last = 0, influence
    cdef Py_ssize_t i
    for i in range(n):
        influence = (x[i] * y[i] - r * (x[i] * x[i] + y[i] * y[i]) / 2) / (1 - r * r)
        square += influence * influence
        lagged += influence * last
        last = influence
    lagged = min(max(lagged / (square + TINY), 0), MOST_MEMORY)
    return atanh(r), max(square / n, 1) * (1 + lagged) / (1 - lagged) / (n - 3)


cdef Difference compare_pairs(
    const double* scores,  # d x n, standardised on each side
    Py_ssize_t d,
    Py_ssize_t n,
    Py_ssize_t cut,
    double* products,      # out, n: of that pair
    const int32_t* stop,
) noexcept nogil:
    """Find the two variables whose correlation changed most."""
    cdef Difference largest = Difference(DEPENDENCE, False, -1, 0, 0, 1)
    cdef Py_ssize_t i, j
    cdef double before, after, effect, first, second
    for i in range(d):
        for j in range(0 if flag_is_set(stop) else i):
            before = correlation(scores + i * n, scores + j * n, cut)
            after = correlation(scores + i * n + cut, scores + j * n + cut, n - cut)
            # The Wasserstein distance between two standard normal pairs so correlated.
            effect = sqrt(max(
                4 - 2 * sqrt((1 + before) * (1 + after)) - 2 * sqrt((1 - before) * (1 - after)), 0
            ))
            if effect > largest.effect:
                largest = Difference(DEPENDENCE, fabs(after) > fabs(before), effect, 0, j, i)
    cdef const double* x = scores + largest.column * n
    cdef const double* y = scores + largest.partner * n
    before, first = fisher_score(x, y, cut)
    after, second = fisher_score(x + cut, y + cut, n - cut)
    # There are more pairs to choose from than variables, and the evidence pays for that.
    largest.evidence = (after - before) * (after - before) / (first + second)
    largest.evidence -= 2 * log(max((d - 1) / 2.0, 1))
    for i in range(n):
        products[i] = x[i] * y[i]
    return largest


cdef void keep_sizes(double* scores, Py_ssize_t d, Py_ssize_t n, Py_ssize_t cut) noexcept nogil:
    """Replace the scores by those of their sizes, whose correlations see what is not linear."""
    cdef Py_ssize_t i
    for i in range(d * n):
        scores[i] = fabs(scores[i])
    for i in range(d):
        standardise(scores + i * n, cut)
        standardise(scores + i * n + cut, n - cut)
