# Univariate changes of spread and shape: E-Divisive on the residuals of one column's fit.
#
# The tests see ranks, which are robust to outliers. The ranks of the residuals show a change of
# shape. On those, the energy distance has little power against a change of spread, and none against
# a few far larger rows. So the ranks of the absolute residuals are tested too, and so is an
# indicator of the outliers.

cdef double MAX_CDF_GAP = 0.9  # a cap on the Kolmogorov distance, where 1 means an infinite shift
cdef double CLEAR_SPREAD_RATIO = 4  # a ratio of spreads that autocorrelation cannot sustain
cdef double SHIFT_VISIBILITY = 1.5  # a shift of every quantile is this much easier to see


cdef Vector residual_scores(TrackKind kind, Vector residuals) noexcept nogil:
    """Score the residuals of one segment for a univariate track."""
    if kind == BY_VALUE:
        return ranks(residuals)
    mark = memory_mark()
    sizes = kept(mark, absolute(shifted(residuals, -median(residuals))))
    if kind == BY_MAGNITUDE:
        return ranks(sizes)
    # The centred ranks of an indicator, which has only two values.
    limit = OUTLIER_SDS * robust_sd(sizes)
    cdef Py_ssize_t outliers = 0
    for i in range(sizes.n):
        outliers += sizes.at[i] > limit
    for i in range(sizes.n):
        sizes.at[i] = ((sizes.n if sizes.at[i] > limit else 0) - outliers) / (2.0 * sizes.n)
    return sizes


cdef bint is_large(Vector before, Vector after, double floor) noexcept nogil:
    """Say whether two samples differ by `floor` standard deviations, by distance or by rank."""
    before, after = sorted_copy(before), sorted_copy(after)
    if standardised_distance(before, after) >= floor:
        return True
    # Shifting a normal distribution by `floor` gives this Kolmogorov distance.
    return min(distribution_gap(before, after)[0], MAX_CDF_GAP) >= erf(floor / 2 / M_SQRT2)


cdef bint is_visible(Column* column, Cuts cuts, bint by_spread) noexcept nogil:
    """Say whether the residuals change by enough to show in a chart.

    A few spikes can make any two spreads differ, so the spreads count only with `by_spread`.
    """
    start, cut, end = cuts.start, cuts.cut, cuts.end
    residuals = multiplied(sliced(column.residuals, start, end), sliced(column.spread, start, end))
    before, after = sliced(residuals, 0, cut - start), sliced(residuals, cut - start, residuals.n)
    # The eye judges a band of noise by its extremes.
    if by_spread and OUTLIER_SDS * fabs(sd_of(after) - sd_of(before)) >= column.visible.at[cut]:
        return True
    before, after, shifts = sorted_copy(before), sorted_copy(after), new_vector(NEIGHBOURHOOD)
    for k in range(shifts.n):
        share = (k + 0.5) / shifts.n
        old = before.at[<Py_ssize_t>(share * before.n)]
        shifts.at[k] = after.at[<Py_ssize_t>(share * after.n)] - old
    return SHIFT_VISIBILITY * fabs(median(shifts)) >= column.visible.at[cut]


cdef Vector detrended(Column* column, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    """Return the values less the trend, with the seasonal pattern and all the noise left in."""
    result = new_vector(end - start)
    for i in range(start, end):
        result.at[i - start] = column.values.at[i] + column.pattern.at[i] - column.curve.at[i]
    return result


cdef double mad_of(Vector values) noexcept nogil:
    """Return the median absolute deviation."""
    return median(absolute(shifted(values, -median(values))))


cdef bint is_clear_spread(Track* track, Cuts cuts) noexcept nogil:
    """Say whether the spread changes by more than any autocorrelation could explain."""
    if track.kind != BY_MAGNITUDE or shorter_side(cuts) < 4 * NEIGHBOURHOOD:
        return False
    mark = memory_mark()
    before = released(mark, mad_of(detrended(track.column, cuts.start, cuts.cut)))
    after = released(mark, mad_of(detrended(track.column, cuts.cut, cuts.end)))
    return 0 < CLEAR_SPREAD_RATIO * min(before, after) < max(before, after)


cdef Place residual_place(Track* track, Cuts cuts, Py_ssize_t min_size) noexcept nogil:
    """Place a change by the ranks or by the outliers, whichever gives the narrower interval."""
    values = sliced(track.column.dithered, cuts.start, cuts.end)
    if is_persistent(track.column.noise) and is_clear_spread(track, cuts):
        values = detrended(track.column, cuts.start, cuts.end)
    by_ranks = place_by_ranks(values, cuts.start, cuts.cut, min_size)
    # Histograms of the ranks are too coarse to see a few more outliers.
    outliers = residual_scores(BY_OUTLIERS, values)
    by_outliers = place_by_ranks(outliers, cuts.start, cuts.cut, min_size)
    width = by_ranks.high - by_ranks.low
    return by_outliers if by_outliers.high - by_outliers.low < width else by_ranks


cdef bint is_reportable_in_column(Track* track, Cuts cuts, double floor) noexcept nogil:
    residuals, mark = track.column.dithered, memory_mark()
    shows = is_visible(track.column, cuts, track.kind != BY_VALUE) or is_clear_spread(track, cuts)
    release(mark)
    if not shows:
        return False
    before, after = sliced(residuals, cuts.start, cuts.cut), sliced(residuals, cuts.cut, cuts.end)
    if track.kind != BY_OUTLIERS:  # `is_large` trims the outliers, so it cannot judge those
        return is_large(before, after, floor)
    overall_sd = or_one(sd_of(sliced(residuals, cuts.start, cuts.end)))
    return fabs(sd_of(after) - sd_of(before)) / overall_sd >= floor
