# How surely one variable differs between the sides, on the scale of a squared normal score.
#
# A size cannot say that: by chance alone, the few ones of a 0/1 column differ by a large effect.

cdef enum:
    DEGREES = 4  # of Legendre's polynomials in the ranks: level, spread, skew and tails

cdef double DEGREE_PRICE = 1  # for each degree, since the plainer changes are the commoner
cdef double MOST_MEMORY = 0.99  # the autocorrelation at which a side counts as a few rows
cdef double LEAST_SKEW = 1e-4


cdef inline double legendre(int degree, double x) noexcept nogil:
    """Return the polynomial, but for its constant term and its scale."""
    if degree == 1:
        return x
    if degree == 2:
        return x * x
    if degree == 3:
        return x * (5 * x * x - 3)
    return x * x * (7 * x * x - 6)


cdef double mean_evidence(const double* feature, Py_ssize_t n, Py_ssize_t cut) noexcept nogil:
    """Weigh the difference between the feature's means, against shuffles of its rows."""
    cdef double before, after, first, second, mean, variance, third = 0, lagged = 0, own
    cdef Py_ssize_t i
    before, first = moments(feature, cut)
    after, second = moments(feature + cut, n - cut)
    mean, variance = moments(feature, n)
    if not variance > 0:
        return 0
    for i in range(n):
        third += (feature[i] - mean) * (feature[i] - mean) * (feature[i] - mean)
        own = before if i < cut else after
        if i != 0 and i != cut:
            lagged += (feature[i] - own) * (feature[i - 1] - own)
    cdef double within = first * cut + second * (n - cut)
    lagged = min(max(lagged / (within + TINY), 0), MOST_MEMORY)
    cdef double rows = <double>cut * (n - cut) / n
    cdef double score = (before - mean) * cut / sqrt(rows * variance)
    # Rare events make the score skewed. Bennett's bound gives its tail, as a Poisson count's.
    cdef double skew = third / n / (variance * sqrt(variance)) * (n - 2 * cut) / n / sqrt(rows)
    cdef double lean = skew * score, square = score * score
    if lean > LEAST_SKEW:
        square = 2 * ((1 + lean) * log1p(lean) - lean) / (skew * skew)
    # Rows that follow each other widen the chance gaps, but only by the noise within the sides.
    return square / (1 + within / (n * variance) * 2 * lagged / (1 - lagged))


cdef double rank_evidence(
    const double* values,
    Py_ssize_t n,
    Py_ssize_t cut,
    double* work,  # 3 n
) noexcept nogil:
    """Weigh the clearest difference between the ranks on the two sides."""
    cdef double* ranks = work
    cdef double* feature = work + n
    cdef int32_t* rows = <int32_t*>(work + 2 * n)
    cdef double clearest = 0
    cdef Py_ssize_t i
    cdef int degree
    for i in range(n):
        feature[i], rows[i] = values[i], i
    rank(feature, rows, 0, n, ranks)
    for i in range(n):
        ranks[i] = 2 * ranks[i] / n - 1
    for degree in range(1, DEGREES + 1):
        for i in range(n):
            feature[i] = legendre(degree, ranks[i]) - legendre(degree, ranks[0])
        clearest = max(clearest, mean_evidence(feature, n, cut) - DEGREE_PRICE * (degree - 1))
    return clearest


cdef double rate_evidence(
    Py_ssize_t before, Py_ssize_t after, Py_ssize_t n, Py_ssize_t cut
) noexcept nogil:
    """Weigh the difference between two counts of events, by the ratio of Poisson likelihoods."""
    cdef double rate = <double>(before + after) / n, total = 0
    if before:
        total += before * log(before / (rate * cut))
    if after:
        total += after * log(after / (rate * (n - cut)))
    return 2 * total
