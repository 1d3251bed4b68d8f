# What differs between the rows before a change and those after it, and where it might lie.
# The work is linear but for a sort.

cdef enum Kind:
    LEVEL
    SPREAD
    SHAPE
    DEPENDENCE
    TREND  # which only a fitted model can tell

KINDS = ("level", "spread", "shape", "dependence", "trend")

cdef double CLEAR = 9         # a squared difference of three standard errors
cdef double LARGE_EFFECT = 1  # a change of the usual values that no outliers outweigh
cdef double TINY = 1e-300     # added to a sum of squares that may be zero


cdef struct Difference:
    Kind kind
    bint up
    double effect
    double evidence
    Py_ssize_t column
    Py_ssize_t partner


cdef (double, double) moments(const double* values, Py_ssize_t n) noexcept nogil:
    cdef double mean = add_up(values, n) / n, squares = 0
    cdef Py_ssize_t i
    for i in range(n):
        squares += (values[i] - mean) * (values[i] - mean)
    return mean, squares / n


include "sides.pxi"
include "evidence.pxi"
include "pairs.pxi"
include "interval.pxi"


cdef struct Margin:
    # One variable. Its sides count in units of 2 ** exponent.
    Difference difference
    Side before
    Side after
    int exponent


cdef int copy_scaled(Points points, Py_ssize_t column, double* values) noexcept nogil:
    """Divide by a power of two, which rounds nothing and keeps squares finite. Return which."""
    cdef Vector given = Vector(<double*>points.values + column * points.stride, points.n)
    cdef int exponent
    frexp(largest_size(given), &exponent)
    divide_by_power_of_two(values, given, exponent)
    return exponent


cdef Margin compare_sides(
    const double* values,
    Py_ssize_t n,
    Py_ssize_t cut,
    Py_ssize_t column,
    bint weighs,   # whether its evidence is wanted
    double* work,  # 4 n
) noexcept nogil:
    """Compare a variable's sides without their outliers, unless those are what changed."""
    cdef Sorted a = Sorted(work, cut), b = Sorted(work + cut, n - cut)
    cdef Py_ssize_t rows_a, rows_b, runs_a, runs_b, i
    cdef Margin own
    for i in range(n):
        work[i] = values[i]
    sort(work, cut)
    sort(work + cut, n - cut)
    cdef double events = event_size(a, b, work + n)
    cdef double tail = 0 if events else TAIL  # rare events are all tail
    cdef Fence first = fence_of(a, b, events), second = fence_of(b, a, events)
    own.before, own.after = side_of(a, first, tail), side_of(b, second, tail)
    own.difference = compare_margins(own.before, own.after, column)

    rows_a, runs_a = count_outliers(values, cut, first)
    rows_b, runs_b = count_outliers(values + cut, n - cut, second)
    cdef double rows = rate_evidence(rows_a, rows_b, n, cut), usual = 0
    if weighs or rows > 0:
        usual = rank_evidence(values, n, cut, work + n)
    # One incident is one event, however many rows it takes.
    cdef bint recur = rate_evidence(runs_a, runs_b, n, cut) > CLEAR
    if rows > usual or (recur and own.difference.effect < LARGE_EFFECT):
        first = Fence(-INFINITY, INFINITY)
        own.before, own.after = side_of(a, first, 0), side_of(b, first, 0)
        own.difference = compare_margins(own.before, own.after, column)
    own.difference.evidence = max(usual, rows)
    return own


cdef void compare_variables(
    Points points,
    Py_ssize_t cut,
    double* work,     # 5 n
    Margin* margins,  # out, d
    double* scores,   # out, d x n: the winsorised values, standardised on each side
    double* odds,     # out, n
    const int32_t* stop,
) noexcept nogil:
    cdef Py_ssize_t d = points.d, n = points.n, column, i
    cdef double* values = work + 4 * n
    cdef Side a, b, both
    cdef bint is_level
    cdef int exponent
    for column in range(d):
        if flag_is_set(stop):
            break
        exponent = copy_scaled(points, column, values)
        margins[column] = compare_sides(values, n, cut, column, True, work)
        margins[column].exponent = exponent

        a, b = margins[column].before, margins[column].after
        is_level = margins[column].difference.kind == LEVEL
        both.low, both.high = min(a.low, b.low), max(a.high, b.high)
        for i in range(n):
            scores[column * n + i] = held(a if i < cut else b, values[i])
            work[i] = held(both, values[i]) - (a.mean + b.mean) / 2
        standardise(scores + column * n, cut)
        standardise(scores + column * n + cut, n - cut)
        add_odds(odds, work, n, cut, d == 1 and is_level)
        for i in range(n):
            work[i] = fabs(work[i])
        add_odds(odds, work, n, cut, d == 1 and not is_level)


cpdef double clear_evidence(Py_ssize_t variables) noexcept nogil:
    """Return the evidence that one of so many unchanged variables reaches about once in 100."""
    return CLEAR + 2 * log(variables)


cdef Difference blamed(const Margin* margins, Py_ssize_t d) noexcept nogil:
    """Choose the largest of the changes that are sure or, with none, the surest."""
    cdef Difference best = margins[0].difference, own
    cdef Py_ssize_t column
    for column in range(d):
        if margins[column].difference.evidence > best.evidence:
            best = margins[column].difference
    # Beside a change that is beyond doubt, one that is barely clear may well be the fluke.
    cdef double bar = clear_evidence(d), sure = max(bar, min(best.evidence / 2, 2 * bar))
    for column in range(d):
        own = margins[column].difference
        if own.evidence >= sure and own.effect > best.effect:
            best = own
    return best


cdef bint outweighs(Difference pair, Difference best, double bar) noexcept nogil:
    if best.evidence < bar:
        return pair.evidence > best.evidence
    return best.kind != DEPENDENCE and pair.evidence >= bar and pair.effect > best.effect


cdef tuple as_tuple(Margin own):
    cdef Difference found = own.difference
    levels = ldexp(own.before.level, own.exponent), ldexp(own.after.level, own.exponent)
    spreads = ldexp(own.before.spread, own.exponent), ldexp(own.after.spread, own.exponent)
    return KINDS[<int>found.kind], found.up, found.effect, found.evidence, levels, spreads


cdef struct Contrast:
    Difference named       # the difference that names the change
    Py_ssize_t low, high   # the first and the last plausible cut
    Margin* margins        # of each variable


cdef int compare_points(
    Contrast* out, Points points, Py_ssize_t cut, Scratch scratch, const int32_t* stop
) except -1 nogil:
    """Compare the first `cut` of the points with the rest."""
    cdef Py_ssize_t d = points.d, n = points.n
    cdef double* work = scratch.doubles(5 * n)
    cdef double* scores = scratch.doubles(d * n)
    cdef double* odds = scratch.doubles(n)
    cdef double* products = NULL
    cdef Difference pair
    cdef int sizes
    out.margins = <Margin*>scratch.take(d, sizeof(Margin))
    compare_variables(points, cut, work, out.margins, scores, odds, stop)
    out.named = blamed(out.margins, d)
    for sizes in range(2 if d > 1 and min(cut, n - cut) >= FEWEST_FOR_PAIRS else 0):
        if sizes:
            keep_sizes(scores, d, n, cut)
        pair = compare_pairs(scores, d, n, cut, work + sizes * n, stop)
        if outweighs(pair, out.named, clear_evidence(d)):
            out.named, products = pair, work + sizes * n
    if products != NULL:
        add_odds(odds, products, n, cut, True)
    out.low, out.high = interval(odds, n, cut)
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
    cdef Difference best = found.named
    named = best.column, best.partner, KINDS[<int>best.kind], best.up, best.effect
    margins = [as_tuple(found.margins[column]) for column in range(points.shape[0])]
    return *named, found.low, found.high, margins
