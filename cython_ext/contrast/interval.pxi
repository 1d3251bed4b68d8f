# The rows at which the change might lie, from each row's odds of lying after it.

cdef double MISS = 0.02              # the chance that the change lies beyond one end
cdef double NOISELESS_VARIANCE = 1e-6    # of a noiseless step, as a share of its squared size
cdef double MOST_ODDS_MEMORY = 0.95  # between neighbouring rows' odds


cdef void add_odds(
    double* odds, const double* feature, Py_ssize_t n, Py_ssize_t cut, bint always
) noexcept nogil:
    """Add the feature's normal log-likelihood ratio, after to before, if the sides differ in it."""
    cdef double before, after, first, second, weight
    cdef Py_ssize_t i
    before, first = moments(feature, cut)
    after, second = moments(feature + cut, n - cut)
    cdef double square = (after - before) * (after - before)
    if square > (0 if always else CLEAR * (first / cut + second / (n - cut))):
        weight = (after - before) / (first + second + NOISELESS_VARIANCE * square)
        for i in range(n):
            odds[i] += weight * (feature[i] - (before + after) / 2)


cdef (Py_ssize_t, Py_ssize_t) interval(
    const double* odds, Py_ssize_t n, Py_ssize_t cut
) noexcept nogil:
    """Bound the change by where the running sum of the odds is near its lowest.

    The sum falls until the change and then rises. A random walk with drift m and variance v
    a step goes against its drift by more than h with the chance exp(-2 m h / v).
    """
    cdef double before, after, first, second, lagged = 0, walk = 0, lowest = INFINITY, mean
    cdef Py_ssize_t i, bottom = cut, low = cut, high = cut
    before, first = moments(odds, cut)
    after, second = moments(odds + cut, n - cut)
    for i in range(1, n):
        mean = before if i < cut else after
        if i != cut:
            lagged += (odds[i] - mean) * (odds[i - 1] - mean)
        walk += odds[i - 1]
        if walk < lowest:
            lowest, bottom = walk, i
    lagged = min(max(lagged / (first * cut + second * (n - cut) + TINY), 0), MOST_ODDS_MEMORY)
    first *= (1 + lagged) / (1 - lagged)
    second *= (1 + lagged) / (1 - lagged)
    # The sides were chosen for differing, so their gap is taken a standard error smaller.
    cdef double gap = after - before - sqrt(first / cut + second / (n - cut))
    if not gap > 0:
        return 1, n - 1
    walk = 0
    for i in range(1, n):
        walk += odds[i - 1]
        if walk - lowest <= -log(MISS) * (second if i < bottom else first) / gap:
            low, high = min(low, i), max(high, i)
    return low, high
