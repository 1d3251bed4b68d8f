# Changes of spread and shape in one column: E-Divisive on the residuals of its fit.
#
# The tests see ranks, which no outlier can upset. Those of the residuals show a change of shape.
# The energy distance is slow to see one of spread in them, and blind to a few rows that have
# become far larger. So the ranks of their sizes are tested too, and whether each is an outlier.

cdef double MOST_GAP = 0.9    # between two distribution functions; at 1 the shift would be infinite
cdef double PLAIN_SPREAD = 4  # a ratio of standard deviations that no dependence gives for long


cdef Vector residual_scores(TrackKind kind, Vector residuals) noexcept nogil:
    if kind == BY_VALUE:
        return ranks(residuals)
    mark = memory_mark()
    sizes = kept(mark, sizes_of(shifted(residuals, -median(residuals))))
    if kind == BY_SIZE:
        return ranks(sizes)
    # These are the ranks of two values.
    limit = OUTLIER * scale_of(sizes)
    cdef Py_ssize_t outliers = 0
    for i in range(sizes.n):
        outliers += sizes.at[i] > limit
    for i in range(sizes.n):
        sizes.at[i] = ((sizes.n if sizes.at[i] > limit else 0) - outliers) / (2.0 * sizes.n)
    return sizes


cdef bint is_large(Vector before, Vector after, double floor) noexcept nogil:
    """Say whether a change has so many standard deviations, by distance or by rank."""
    before, after = in_order(before), in_order(after)
    if standardised_distance(before, after) >= floor:
        return True
    # By rank, it is the shift of a normal distribution that opens the same gap.
    return min(distribution_gap(before, after)[0], MOST_GAP) >= erf(floor / 2 / M_SQRT2)


cdef bint is_visible(Column* column, Cuts cuts, bint by_spread) noexcept nogil:
    """Say whether the residuals change by enough for a chart.

    A few spikes can make any two spreads differ, so those count only if they were tested.
    """
    start, cut, end = cuts.start, cuts.cut, cuts.end
    errors = multiplied(sliced(column.residuals, start, end), sliced(column.spread, start, end))
    before, after = sliced(errors, 0, cut - start), sliced(errors, cut - start, errors.n)
    # A band of noise is seen by its outliers, and a shift of every row more easily than a mean's.
    if by_spread and OUTLIER * fabs(sd_of(after) - sd_of(before)) >= column.visible.at[cut]:
        return True
    before, after, shifts = in_order(before), in_order(after), new_vector(NEIGHBOURHOOD)
    for k in range(shifts.n):
        share = (k + 0.5) / shifts.n
        old = before.at[<Py_ssize_t>(share * before.n)]
        shifts.at[k] = after.at[<Py_ssize_t>(share * after.n)] - old
    return 1.5 * fabs(median(shifts)) >= column.visible.at[cut]


cdef Vector swings_of(Column* column, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    """Return all that a chart shows about the trend: the patterns, and the whole noise."""
    result = new_vector(end - start)
    for i in range(start, end):
        result.at[i - start] = column.values.at[i] + column.pattern.at[i] - column.curve.at[i]
    return result


cdef double median_deviation(Vector values) noexcept nogil:
    return median(sizes_of(shifted(values, -median(values))))


cdef bint is_plain(Track* track, Cuts cuts) noexcept nogil:
    """Say whether a change is too large for any dependence to explain."""
    if track.kind != BY_SIZE or shorter_side(cuts) < 4 * NEIGHBOURHOOD:
        return False
    mark = memory_mark()
    before = released(mark, median_deviation(swings_of(track.column, cuts.start, cuts.cut)))
    after = released(mark, median_deviation(swings_of(track.column, cuts.cut, cuts.end)))
    return 0 < PLAIN_SPREAD * min(before, after) < max(before, after)


cdef Place residual_place(Track* track, Cuts cuts, Py_ssize_t min_size) noexcept nogil:
    values = sliced(track.column.dithered, cuts.start, cuts.end)
    if is_persistent(track.column.noise) and is_plain(track, cuts):
        values = swings_of(track.column, cuts.start, cuts.end)
    first = place_by_ranks(values, cuts.start, cuts.cut, min_size)
    # Histograms of the ranks are too coarse to see a few more outliers.
    second = place_by_ranks(residual_scores(BY_OUTLIERS, values), cuts.start, cuts.cut, min_size)
    return second if second.high - second.low < first.high - first.low else first


cdef bint shows_in_residuals(Track* track, Cuts cuts, double floor) noexcept nogil:
    residuals, mark = track.column.dithered, memory_mark()
    is_seen = is_visible(track.column, cuts, track.kind != BY_VALUE) or is_plain(track, cuts)
    release(mark)
    if not is_seen:
        return False
    before, after = sliced(residuals, cuts.start, cuts.cut), sliced(residuals, cuts.cut, cuts.end)
    if track.kind != BY_OUTLIERS:  # that measure leaves the outliers out
        return is_large(before, after, floor)
    whole = or_one(sd_of(sliced(residuals, cuts.start, cuts.end)))
    return fabs(sd_of(after) - sd_of(before)) / whole >= floor
