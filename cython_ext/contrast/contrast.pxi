# Classifies a change by comparing the rows before it with the rows after it.
#
# Each variable's marginal distributions are compared first, and then the pairwise correlations. The
# largest difference that is significant gives the change its kind. "Evidence" is on the scale of a
# squared z score, and an "effect" is in standard deviations. Apart from sorts, the work is linear
# in the rows.

cdef enum Kind:
    LEVEL
    SPREAD
    SHAPE
    DEPENDENCE
    TREND  # only a fitted model gives this kind

KINDS = ("level", "spread", "shape", "dependence", "trend")

cdef double CLEAR_EVIDENCE = 9  # the evidence of a difference of three standard errors
cdef double LARGE_EFFECT = 1    # recurring outliers do not override an effect this large
cdef double TINY = 1e-300       # added to a sum of squares that may be zero


cdef struct Difference:
    Kind kind
    bint up
    double effect
    double evidence
    Py_ssize_t column
    Py_ssize_t partner


cdef (double, double) moments(const double* values, Py_ssize_t n) noexcept nogil:
    """Return the mean and the variance, with divisor n."""
    cdef double mean = add_up(values, n) / n, squares = 0
    for i in range(n):
        squares += (values[i] - mean) * (values[i] - mean)
    return mean, squares / n


include "sides.pxi"
include "evidence.pxi"
include "pairs.pxi"
include "interval.pxi"


cdef struct Marginal:
    # The comparison of one variable. Its sides are in units of 2 ** exponent.
    Difference difference
    Side before
    Side after
    int exponent


cdef Marginal compare_sides(
    const double* values,
    Py_ssize_t n,
    Py_ssize_t cut,
    Py_ssize_t column,
    bint needs_evidence,
    double* work,  # 4 n values
) noexcept nogil:
    """Compare one variable's two sides without their outliers, unless the outliers changed."""
    cdef Vector a = Vector(work, cut), b = Vector(work + cut, n - cut)
    cdef Marginal result
    memcpy(work, values, n * sizeof(double))
    sort(work, cut)
    sort(work + cut, n - cut)
    cdef double events = event_size(a, b, work + n)
    cdef double tail = 0 if events else TAIL  # winsorising would erase rare events
    cdef Range fence_a = fence_of(a, b, events), fence_b = fence_of(b, a, events)
    result.before, result.after = side_of(a, fence_a, tail), side_of(b, fence_b, tail)
    result.difference = classify_difference(result.before, result.after, column)

    rows_a, runs_a = count_outliers(values, cut, fence_a)
    rows_b, runs_b = count_outliers(values + cut, n - cut, fence_b)
    cdef double by_outliers = rate_evidence(rows_a, rows_b, n, cut), by_ranks = 0
    if needs_evidence or by_outliers > 0:
        by_ranks = rank_evidence(values, n, cut, work + n)
    # Consecutive outliers are one incident, so recurrence is judged by the runs.
    cdef bint recur = rate_evidence(runs_a, runs_b, n, cut) > CLEAR_EVIDENCE
    if by_outliers > by_ranks or (recur and result.difference.effect < LARGE_EFFECT):
        fence_a = Range(-INFINITY, INFINITY)
        result.before, result.after = side_of(a, fence_a, 0), side_of(b, fence_a, 0)
        result.difference = classify_difference(result.before, result.after, column)
    result.difference.evidence = max(by_ranks, by_outliers)
    return result


cdef void compare_variables(
    Matrix points,
    Py_ssize_t cut,
    double* work,         # 5 n
    Marginal* marginals,  # out, d
    double* scores,       # out, d x n: the winsorised values, standardised on each side
    double* odds,         # out, n
    const int32_t* stop,
) noexcept nogil:
    """Compare each variable, and add to each row's log odds of lying after the change."""
    cdef Py_ssize_t d = points.d, n = points.n, column, i
    cdef double* values = work + 4 * n
    cdef Side a, b, both
    cdef bint is_level
    cdef int exponent
    for column in range(d):
        if flag_is_set(stop):
            break
        # Dividing by a power of two rounds nothing, and keeps the squares finite.
        frexp(max_abs(column_of(points, column)), &exponent)
        divide_by_power_of_two(values, column_of(points, column), exponent)
        marginals[column] = compare_sides(values, n, cut, column, True, work)
        marginals[column].exponent = exponent

        a, b = marginals[column].before, marginals[column].after
        is_level = marginals[column].difference.kind == LEVEL
        both.low, both.high = min(a.low, b.low), max(a.high, b.high)
        for i in range(n):
            scores[column * n + i] = winsorise_to(a if i < cut else b, values[i])
            work[i] = winsorise_to(both, values[i]) - (a.mean + b.mean) / 2
        standardise(scores + column * n, cut)
        standardise(scores + column * n + cut, n - cut)
        add_odds(odds, work, n, cut, d == 1 and is_level)
        for i in range(n):
            work[i] = fabs(work[i])
        add_odds(odds, work, n, cut, d == 1 and not is_level)


cpdef double clear_evidence(Py_ssize_t variables) noexcept nogil:
    """Return the evidence that the highest of so many unchanged variables reaches once in 100."""
    return CLEAR_EVIDENCE + 2 * log(variables)


cdef Difference main_difference(const Marginal* marginals, Py_ssize_t d) noexcept nogil:
    """Choose the largest significant difference or, if there is none, the most significant."""
    cdef Difference best = marginals[0].difference
    for column in range(d):
        if marginals[column].difference.evidence > best.evidence:
            best = marginals[column].difference
    # Next to a highly significant difference, a borderline one may well be chance.
    clear = clear_evidence(d)
    threshold = max(clear, min(best.evidence / 2, 2 * clear))
    for column in range(d):
        difference = marginals[column].difference
        if difference.evidence >= threshold and difference.effect > best.effect:
            best = difference
    return best


cdef bint outweighs(Difference pair, Difference best, double threshold) noexcept nogil:
    """Say whether a change of correlation describes the change better than `best` does."""
    if best.evidence < threshold:
        return pair.evidence > best.evidence
    return best.kind != DEPENDENCE and pair.evidence >= threshold and pair.effect > best.effect


cdef tuple marginal_fields(Marginal marginal):
    found, a, b, exponent = marginal.difference, marginal.before, marginal.after, marginal.exponent
    levels = ldexp(a.level, exponent), ldexp(b.level, exponent)
    spreads = ldexp(a.spread, exponent), ldexp(b.spread, exponent)
    return KINDS[<int>found.kind], found.up, found.effect, found.evidence, levels, spreads


cdef struct Contrast:
    Difference main       # the difference that gives the change its kind
    Py_ssize_t low, high  # the first and the last plausible cut
    Marginal* marginals   # one for each variable


cdef int compare_points(
    Contrast* out, Matrix points, Py_ssize_t cut, Scratch scratch, const int32_t* stop
) except -1 nogil:
    """Compare the first `cut` of the points with the rest."""
    cdef Py_ssize_t d = points.d, n = points.n
    cdef double* work = scratch.doubles(5 * n)
    cdef double* scores = scratch.doubles(d * n)
    cdef double* odds = scratch.doubles(n)
    cdef double* products = NULL
    out.marginals = <Marginal*>scratch.take(d, sizeof(Marginal))
    compare_variables(points, cut, work, out.marginals, scores, odds, stop)
    out.main = main_difference(out.marginals, d)
    for absolute in range(2 if d > 1 and min(cut, n - cut) >= MIN_ROWS_FOR_PAIRS else 0):
        if absolute:
            take_absolute(scores, d, n, cut)
        pair = compare_pairs(scores, d, n, cut, work + absolute * n, stop)
        if outweighs(pair, out.main, clear_evidence(d)):
            out.main, products = pair, work + absolute * n
    if products != NULL:
        add_odds(odds, products, n, cut, True)
    out.low, out.high = change_interval(odds, n, cut)
    return 0


def contrast(const double[:, :] points, Py_ssize_t cut, const int32_t[::1] stop):
    """Compare the first `cut` of `points`, shape (d, n), with the rest.

    Returns the fields of a `Contrast`, which ecp_polars/methods/changes/contrast.py explains.
    """
    points = with_contiguous_rows(points)
    cdef Scratch scratch = Scratch()
    cdef Contrast found
    with nogil:
        compare_points(&found, strided_points(points), cut, scratch, &stop[0])
    cdef Difference best = found.main
    main = best.column, best.partner, KINDS[<int>best.kind], best.up, best.effect
    marginals = [marginal_fields(found.marginals[column]) for column in range(points.shape[0])]
    return *main, found.low, found.high, marginals
