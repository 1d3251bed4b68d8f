# The significance of a difference between one variable's two sides, as a squared z score.
#
# An effect size cannot give that: by chance alone, a sparse 0/1 column shows large effects. As in
# Neyman's smooth test, the sides are compared on Legendre polynomials of their ranks.

cdef enum:
    DEGREES = 4  # the polynomials for level, spread, skewness and tails

cdef double DEGREE_PENALTY = 1  # for each further degree, since simpler changes are more common
cdef double MIN_SKEW = 1e-4     # below this, the correction for skewness is negligible and unstable


cdef inline double legendre(int degree, double x) noexcept nogil:
    """Return a Legendre polynomial, up to its constant term and its scale."""
    if degree == 1:
        return x
    if degree == 2:
        return x * x
    if degree == 3:
        return x * (5 * x * x - 3)
    return x * x * (7 * x * x - 6)


cdef double mean_evidence(const double* feature, Py_ssize_t n, Py_ssize_t cut) noexcept nogil:
    """Return the squared z score of the difference in means, under the permutation null."""
    cdef double third = 0, lagged = 0
    before, variance_before = moments(feature, cut)
    after, variance_after = moments(feature + cut, n - cut)
    mean, variance = moments(feature, n)
    if not variance > 0:
        return 0
    for i in range(n):
        third += (feature[i] - mean) * (feature[i] - mean) * (feature[i] - mean)
        side_mean = before if i < cut else after
        if i != 0 and i != cut:
            lagged += (feature[i] - side_mean) * (feature[i - 1] - side_mean)
    cdef double within = variance_before * cut + variance_after * (n - cut)
    lagged = clipped(lagged / (within + TINY), 0, MAX_AUTOCORRELATION)
    cdef double rows = <double>cut * (n - cut) / n
    cdef double score = (before - mean) * cut / sqrt(rows * variance)
    # Rare events make the score skewed. Bennett's bound gives its tail, as a Poisson count's.
    cdef double skew = third / n / (variance * sqrt(variance)) * (n - 2 * cut) / n / sqrt(rows)
    cdef double skewed_score = skew * score, square = score * score
    if skewed_score > MIN_SKEW:
        square = 2 * ((1 + skewed_score) * log1p(skewed_score) - skewed_score) / (skew * skew)
    # Autocorrelation inflates the null variance, but only its part within the sides.
    return square / (1 + within / (n * variance) * 2 * lagged / (1 - lagged))


cdef double rank_evidence(
    const double* values,
    Py_ssize_t n,
    Py_ssize_t cut,
    double* work,  # 3 n
) noexcept nogil:
    """Return the highest penalised evidence of any polynomial of the ranks."""
    cdef double* ranks = work
    cdef double* feature = work + n
    cdef int32_t* rows = <int32_t*>(work + 2 * n)
    cdef double clearest = 0
    for i in range(n):
        feature[i], rows[i] = values[i], i
    write_midranks(feature, rows, 0, n, ranks)
    for i in range(n):
        ranks[i] = 2 * ranks[i] / n - 1
    for degree in range(1, DEGREES + 1):
        for i in range(n):
            feature[i] = legendre(degree, ranks[i]) - legendre(degree, ranks[0])
        clearest = max(clearest, mean_evidence(feature, n, cut) - DEGREE_PENALTY * (degree - 1))
    return clearest


cdef double rate_evidence(
    Py_ssize_t before, Py_ssize_t after, Py_ssize_t n, Py_ssize_t cut
) noexcept nogil:
    """Return the Poisson likelihood-ratio statistic for the counts of events on the two sides."""
    cdef double rate = <double>(before + after) / n, total = 0
    if before:
        total += before * log(before / (rate * cut))
    if after:
        total += after * log(after / (rate * (n - cut)))
    return 2 * total
