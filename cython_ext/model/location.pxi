# Locating a change: its likeliest row, and an interval.
#
# The likelihood of each row, normalised, is a posterior under a flat prior. The interval leaves out
# a share CI_TAIL of it at each end. For a change of any kind, the likelihood comes from histograms
# of the ranks on the two sides.

cdef double CHI_SQUARED_95 = 3.84   # with one degree of freedom
cdef double NEGLIGIBLE_COST = 80    # a row that costs this much more than the best adds nothing
cdef double PRIOR_ROWS_PER_BIN = 2  # on average; they follow the pooled histogram of both sides

cdef enum:
    MAX_BINS = 13

cdef int[4] BINS = [3, 5, 8, MAX_BINS]  # few suit a change of level or spread, and many of modes


cdef struct Place:
    Py_ssize_t row, low, high  # the estimate, and the first and the last row of its interval


cdef inline Place moved_to(Place place, Py_ssize_t row) noexcept nogil:
    """Move the estimate to another row, and widen the interval to include it."""
    return Place(row, min(place.low, row), max(place.high, row))


cdef Place likeliest(Vector costs, Py_ssize_t first) noexcept nogil:
    """Locate a change, given twice the negative log-likelihood of each row from `first` on."""
    mark, sums, best, total = memory_mark(), new_vector(costs.n), lowest(costs), 0.0
    for i in range(costs.n):
        if costs.at[i] < best + NEGLIGIBLE_COST or costs.at[i] == best:
            total += exp((best - costs.at[i]) / 2)
        sums.at[i] = total
    low, high = values_below(sums, CI_TAIL * total), values_below(sums, (1 - CI_TAIL) * total)
    release(mark)
    plausible = sliced(costs, low, high + 1)
    return Place(first + low + position_of(plausible, lowest(plausible)), first + low, first + high)


cdef Place likeliest_by_odds(Vector odds, Py_ssize_t start, Py_ssize_t min_size) noexcept nogil:
    """Locate a change, given the log odds that each row from `start` on lies after it."""
    sums = sliced(running_sums(odds), min_size, odds.n - min_size + 1)
    return likeliest(plus(sums, sums), start + min_size)


cdef Place place_by_ranks(
    Vector values, Py_ssize_t start, Py_ssize_t cut, Py_ssize_t min_size
) noexcept nogil:
    """Locate a change of any kind near `cut`. values[0] is the value at row `start`."""
    mark, value_ranks, place = memory_mark(), ranks(values), Place(cut, cut, cut)
    cdef double gain = 0  # in log-likelihood, over the given cut
    for _ in range(2):  # a better row gives better histograms
        inner_mark, odds = memory_mark(), side_odds(value_ranks, place.row - start)
        place = likeliest_by_odds(odds, start, min_size)
        between = sliced(odds, min(cut, place.row) - start, max(cut, place.row) - start)
        gain = released(inner_mark, summed(between))
    release(mark)
    # Histograms are crude, so they overrule the given cut only if another is significantly better.
    return place if 2 * fabs(gain) > CHI_SQUARED_95 else moved_to(place, cut)


cdef Vector side_odds(Vector ranks, Py_ssize_t cut) noexcept nogil:
    """Return each row's log odds of lying after `cut`, with the bins that best part the sides."""
    cdef double[2 * MAX_BINS] odds
    best, largest, result = BINS[0], -INFINITY, new_vector(ranks.n)
    for bins in BINS:
        divergence = histogram_odds(ranks, cut, bins, odds)
        if divergence > largest:
            best, largest = bins, divergence
    histogram_odds(ranks, cut, best, odds)
    for i in range(ranks.n):
        result.at[i] = odds[bin_of(ranks, i, cut, best)]
    return result


cdef inline Py_ssize_t bin_of(Vector ranks, Py_ssize_t i, Py_ssize_t cut, int bins) noexcept nogil:
    """Return row i's bin. Ranks run from -1/2 to 1/2, and the later side's bins come second."""
    return (i >= cut) * bins + <int>((ranks.at[i] + 0.5) * bins)


cdef double histogram_odds(Vector ranks, Py_ssize_t cut, int bins, double* odds) noexcept nogil:
    """Write each bin's log odds. Return the sides' symmetric Kullback-Leibler divergence."""
    cdef int32_t[2 * MAX_BINS] counts
    n, divergence, prior_rows = ranks.n, 0.0, PRIOR_ROWS_PER_BIN * bins
    memset(counts, 0, sizeof(counts))
    for i in range(n):
        counts[bin_of(ranks, i, cut, bins)] += 1
    for k in range(bins):
        early, late = <double>counts[k], <double>counts[bins + k]
        prior = prior_rows * (early + late) / n
        for side in range(2):
            # The row itself is left out of its histogram, or every cut would confirm itself.
            before = (early - (1 - side) + prior) / (cut - (1 - side) + prior_rows)
            after = (late - side + prior) / (n - cut - side + prior_rows)
            odds[side * bins + k] = log(after / before) if counts[side * bins + k] else 0
        divergence += odds[bins + k] * late / (n - cut) - odds[k] * early / cut
    return divergence
