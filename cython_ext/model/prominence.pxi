# Whether a faint change is large enough to report. In a long real series some changes are always
# significant, so each is also scored on three ratios, all of which must reach 1:
#
# - effect size: its size over `effect_floor` standard deviations of the residuals;
# - prominence: its contrast over the residuals' largest at the same window, with a margin; and
# - visibility: its size over the smallest move that shows in a chart.

cdef double VERY_PROMINENT = 2.5  # from this prominence up, visibility is not required


cdef Vector size_scores(FaintSearch* self, Partition partition) noexcept nogil:
    """Return each faint change's lowest ratio. With no `effect_floor`, every change passes."""
    trend, rows, scores = self.trend, partition.rows, filled(partition.rows.n, INFINITY)
    if trend.criteria.effect_floor:
        mark, edges = memory_mark(), merged(self.known, rows)
        curve = curve_of(trend, partition.noise, edges)
        for k in range(rows.n):
            cuts = cuts_at(edges, rows_before(edges, rows.at[k]))
            scores.at[k] = size_score(self, curve, partition.noise, cuts)
        release(mark)
    return scores


cdef double size_score(FaintSearch* self, Vector curve, Noise noise, Cuts cuts) noexcept nogil:
    trend, start, end, mark = self.trend, cuts.start, cuts.end, memory_mark()
    fitted, weights = sliced(curve, start, end), sliced(trend.weights, start, end)
    # The effect is the fit with the change, less the fit without it.
    before = line_under(trend, noise, start, cuts.cut)
    if before.slope or line_under(trend, noise, cuts.cut, end).slope:
        effect = kept(mark, minus(fitted, curve_of(trend, noise, both_ends(start, end))))
    else:
        effect = shifted(fitted, -average(fitted))
    inner, errors = memory_mark(), minus(sliced(trend.clean, start, end), fitted)
    variance = released(inner, inner_product(multiplied(errors, errors), weights) / summed(weights))
    min_effect = sqrt(squared(trend.criteria.effect_floor) * variance + trend.min_variance)
    size = range_of(effect) / min_effect
    visibility = 2 * sd_of(effect) / lowest(sliced(self.visible, start, end))

    residuals, effects = minus(trend.values, curve), filled(trend.n, 0)
    copy_into(sliced(effects, start, end), effect)
    for i in range(trend.n):
        weight = min(trend.given_weights.at[i], 1)  # so that light, noisy rows do not hide a change
        residuals.at[i] *= weight
        effects.at[i] *= weight
    prominence = prominence_of(residuals, effects, cuts, self.years)
    return released(mark, min(size, prominence, max(visibility, prominence / VERY_PROMINENT)))


cdef double prominence_of(Vector residuals, Vector effect, Cuts cuts, Years* years) noexcept nogil:
    shorter, mark = shorter_side(cuts), memory_mark()
    window = max(min(shorter, residuals.n // MIN_NULL_WINDOWS), 1)
    sizes = contrast_sizes(plus(residuals, effect), window, years)
    size = released(mark, highest(sliced(sizes, cuts.start, cuts.end - 2 * window + 1)))
    null = released(mark, highest(contrast_sizes(residuals, window, years)))
    # As with clear steps, a long excursion is not unusual for lasting twice as long as another.
    if BRIEF_RATIO * shorter < longer_side(cuts) and window > NEIGHBOURHOOD:
        null = max(null, released(mark, highest(contrast_sizes(residuals, window // 2, years))))
    return size / max(NULL_MARGIN * null, ROUNDING)


cdef Vector contrast_sizes(Vector values, Py_ssize_t window, Years* years) noexcept nogil:
    """Return each absolute contrast, less its seasonal part, for a window of any length."""
    # A long window's level is a mean of short trimmed means, which costs the same at any length.
    piece, mark = min(window, 2 * NEIGHBOURHOOD), memory_mark()
    count = window - piece + 1
    means = kept(mark, divided(lag_diff(running_sums(window_means(values, piece)), count), count))
    return minus(absolute(lag_diff(means, window)), seasonal_contrasts(years, means, window))
