# A confidence interval for a change's position, from each row's log odds of lying after it.

cdef double CI_TAIL = 0.02  # the chance that the change lies beyond one end
cdef double NOISELESS_VARIANCE = 1e-6  # the variance given to a noiseless step, over its square
cdef double MAX_ODDS_AUTOCORRELATION = 0.95  # a cap on the autocorrelation of the odds


cdef void add_odds(
    double* odds, const double* feature, Py_ssize_t n, Py_ssize_t cut, bint always
) noexcept nogil:
    """Add a feature's normal log-likelihood ratio of after to before, if its means differ."""
    before, var_before = moments(feature, cut)
    after, var_after = moments(feature + cut, n - cut)
    cdef double square = (after - before) * (after - before)
    if square > (0 if always else CLEAR_EVIDENCE * (var_before / cut + var_after / (n - cut))):
        weight = (after - before) / (var_before + var_after + NOISELESS_VARIANCE * square)
        for i in range(n):
            odds[i] += weight * (feature[i] - (before + after) / 2)


cdef (Py_ssize_t, Py_ssize_t) change_interval(
    const double* odds, Py_ssize_t n, Py_ssize_t cut
) noexcept nogil:
    """Return the first and last cut at which the cumulative odds are near their minimum.

    The cumulative sum falls until the change and then rises. A random walk with drift m and
    variance v a step moves against its drift by more than h with probability exp(-2 m h / v).
    """
    cdef double lagged = 0, walk = 0, lowest = INFINITY
    cdef Py_ssize_t i, bottom = cut, low = cut, high = cut
    before, var_before = moments(odds, cut)
    after, var_after = moments(odds + cut, n - cut)
    for i in range(1, n):
        mean = before if i < cut else after
        if i != cut:
            lagged += (odds[i] - mean) * (odds[i - 1] - mean)
        walk += odds[i - 1]
        if walk < lowest:
            lowest, bottom = walk, i
    within = var_before * cut + var_after * (n - cut)
    lagged = clipped(lagged / (within + TINY), 0, MAX_ODDS_AUTOCORRELATION)
    var_before *= (1 + lagged) / (1 - lagged)
    var_after *= (1 + lagged) / (1 - lagged)
    # The cut was chosen to maximise the gap, so the gap is reduced by one standard error.
    cdef double gap = after - before - sqrt(var_before / cut + var_after / (n - cut))
    if not gap > 0:
        return 1, n - 1
    walk = 0
    for i in range(1, n):
        walk += odds[i - 1]
        if walk - lowest <= -log(CI_TAIL) * (var_after if i < bottom else var_before) / gap:
            low, high = min(low, i), max(high, i)
    return low, high
