# Changes of dependence: the pair of variables whose correlation differs most between the sides.
#
# The significance comes from Fisher's z transform, with a variance that does not assume normality.

cdef Py_ssize_t MIN_ROWS_FOR_PAIRS = 10  # rows on a side; with fewer, a correlation is mostly noise
cdef double MAX_CORRELATION = 0.999      # keeps Fisher's transform of a correlation finite


cdef void standardise(double* values, Py_ssize_t n) noexcept nogil:
    cdef double square = 0
    centre(values, n)
    for i in range(n):
        square += values[i] * values[i] / n
    for i in range(n):
        values[i] = values[i] / sqrt(square) if square > 0 else 0


cdef double correlation(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    """Return the correlation of two standardised variables."""
    return clipped(sequential_dot(x, y, n) / n, -1, 1)


cdef (double, double) fisher_z(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    """Return Fisher's z and its variance, which allows for heavy tails and autocorrelation."""
    cdef double r = clipped(correlation(x, y, n), -MAX_CORRELATION, MAX_CORRELATION)
    cdef double square = 0, lagged = 0, last = 0, influence
    for i in range(n):
        influence = (x[i] * y[i] - r * (x[i] * x[i] + y[i] * y[i]) / 2) / (1 - r * r)
        square += influence * influence
        lagged += influence * last
        last = influence
    lagged = clipped(lagged / (square + TINY), 0, MAX_AUTOCORRELATION)
    return atanh(r), max(square / n, 1) * (1 + lagged) / (1 - lagged) / (n - 3)


cdef Difference compare_pairs(
    const double* scores,  # d x n, standardised on each side
    Py_ssize_t d,
    Py_ssize_t n,
    Py_ssize_t cut,
    double* products,      # out, n: the products of the chosen pair's scores
    const int32_t* stop,
) noexcept nogil:
    """Find the two variables whose correlation changed most."""
    cdef Difference largest = Difference(DEPENDENCE, False, -1, 0, 0, 1)
    for i in range(d):
        for j in range(0 if flag_is_set(stop) else i):
            before = correlation(scores + i * n, scores + j * n, cut)
            after = correlation(scores + i * n + cut, scores + j * n + cut, n - cut)
            # The Wasserstein distance between bivariate standard normals with these correlations.
            effect = sqrt(max(
                4 - 2 * sqrt((1 + before) * (1 + after)) - 2 * sqrt((1 - before) * (1 - after)), 0
            ))
            if effect > largest.effect:
                largest = Difference(DEPENDENCE, fabs(after) > fabs(before), effect, 0, j, i)
    cdef const double* x = scores + largest.column * n
    cdef const double* y = scores + largest.partner * n
    before, var_before = fisher_z(x, y, cut)
    after, var_after = fisher_z(x + cut, y + cut, n - cut)
    # A Bonferroni correction, since there are more pairs to choose from than variables.
    largest.evidence = (after - before) * (after - before) / (var_before + var_after)
    largest.evidence -= 2 * log(max((d - 1) / 2.0, 1))
    for i in range(n):
        products[i] = x[i] * y[i]
    return largest


cdef void take_absolute(double* scores, Py_ssize_t d, Py_ssize_t n, Py_ssize_t cut) noexcept nogil:
    """Replace the scores by their standardised absolute values, to show nonlinear dependence."""
    for i in range(d * n):
        scores[i] = fabs(scores[i])
    for i in range(d):
        standardise(scores + i * n, cut)
        standardise(scores + i * n + cut, n - cut)
