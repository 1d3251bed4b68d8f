# The likeliest row of a change, and its interval.

cdef double CLEARLY_LIKELIER = 3.84  # twice the log-likelihood: the 95% point of a chi-square
cdef double NEGLIGIBLE = 80          # likewise: a chance that rounding would lose
cdef double PRIOR_ROWS = 2           # in each bin of a histogram, shared out as the pooled rows are

cdef enum:
    MOST_BINS = 13

cdef int[4] BINS = [3, 5, 8, MOST_BINS]  # from a change of level or spread to one of modes


cdef struct Place:
    # A row, and the first and the last that are plausible.
    Py_ssize_t row, low, high


cdef inline Place moved_to(Place place, Py_ssize_t row) noexcept nogil:
    """Put the change at another row, which the interval then holds too."""
    return Place(row, min(place.low, row), max(place.high, row))


cdef Place likeliest(Vector costs, Py_ssize_t first) noexcept nogil:
    """Place a change, given twice the negative log-likelihood of each row from `first` on."""
    mark, chances, least, total = memory_mark(), new_vector(costs.n), lowest(costs), 0.0
    for i in range(costs.n):
        if costs.at[i] < least + NEGLIGIBLE or costs.at[i] == least:
            total += exp((least - costs.at[i]) / 2)
        chances.at[i] = total
    low, high = values_below(chances, MISS * total), values_below(chances, (1 - MISS) * total)
    release(mark)
    plausible = sliced(costs, low, high + 1)
    return Place(first + low + position_of(plausible, lowest(plausible)), first + low, first + high)


cdef Place likeliest_by_odds(Vector odds, Py_ssize_t start, Py_ssize_t min_size) noexcept nogil:
    """Place a change, given each row's log odds of lying after it. The rows begin at `start`."""
    sums = sliced(running_sums(odds), min_size, odds.n - min_size + 1)
    return likeliest(plus(sums, sums), start + min_size)


cdef Place place_by_ranks(
    Vector values, Py_ssize_t start, Py_ssize_t cut, Py_ssize_t min_size
) noexcept nogil:
    """Place a change of any kind near `cut`, by histograms of the `values` from `start` on."""
    mark, places, place = memory_mark(), ranks(values), Place(cut, cut, cut)
    cdef double gain = 0  # over the given cut
    for _ in range(2):  # the histograms are better once the row is
        each, odds = memory_mark(), side_odds(places, place.row - start)
        place = likeliest_by_odds(odds, start, min_size)
        passed = sliced(odds, min(cut, place.row) - start, max(cut, place.row) - start)
        gain = released(each, summed(passed))
    release(mark)
    # They are rough, and overrule the given cut only if they clearly prefer another.
    return place if 2 * fabs(gain) > CLEARLY_LIKELIER else moved_to(place, cut)


cdef Vector side_odds(Vector places, Py_ssize_t cut) noexcept nogil:
    """Return each row's log odds of lying after `cut`, from the best histograms of their ranks."""
    cdef double[2 * MOST_BINS] odds
    best, largest, result = BINS[0], -INFINITY, new_vector(places.n)
    for bins in BINS:
        divergence = histogram_odds(places, cut, bins, odds)
        if divergence > largest:
            best, largest = bins, divergence
    histogram_odds(places, cut, best, odds)
    for i in range(places.n):
        result.at[i] = odds[bin_of(places, i, cut, best)]
    return result


cdef inline Py_ssize_t bin_of(Vector places, Py_ssize_t i, Py_ssize_t cut, int bins) noexcept nogil:
    """Number a row's bin. Those of the second side follow those of the first."""
    return (i >= cut) * bins + <int>((places.at[i] + 0.5) * bins)


cdef double histogram_odds(Vector places, Py_ssize_t cut, int bins, double* odds) noexcept nogil:
    """Write the odds of each bin. Return their mean after the cut, less that before it."""
    cdef int32_t[2 * MOST_BINS] counts
    n, divergence, spare = places.n, 0.0, PRIOR_ROWS * bins
    memset(counts, 0, sizeof(counts))
    for i in range(n):
        counts[bin_of(places, i, cut, bins)] += 1
    for k in range(bins):
        early, late = <double>counts[k], <double>counts[bins + k]
        prior = spare * (early + late) / n
        for side in range(2):
            # A row is judged by the others, or every cut would confirm itself.
            before = (early - (1 - side) + prior) / (cut - (1 - side) + spare)
            after = (late - side + prior) / (n - cut - side + spare)
            odds[side * bins + k] = log(after / before) if counts[side * bins + k] else 0
        divergence += odds[bins + k] * late / (n - cut) - odds[k] * early / cut
    return divergence
