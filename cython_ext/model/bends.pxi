# Classifying an edge as a step or a bend (a change of slope), and locating it.
#
# An edge is a bend if the lines on its two sides can be joined: moving the edge to where they cross
# and closing the gap that remains must cost less than STRONG_EVIDENCE.

cdef (Place, Origin) step_or_bend(Trend* trend, Cuts cuts) noexcept nogil:
    row, first, noise = cuts.cut, cuts.start + trend.criteria.min_size, trend.noise
    costs, place = nearby_costs(trend, cuts), Place(row, row, row)
    if costs.n:
        place = moved_to(likeliest(costs, first), row)
    before, after = line_of(trend, cuts.start, row), line_of(trend, row, cuts.end)
    steepest, variance = max(fabs(before.slope), fabs(after.slope)), innovation_variance(noise)
    if before.slope == after.slope:
        if noise.phi == 0 and place.high - place.low > SHORTEST:
            place = sharpened_by_ranks(trend, cuts, likeliest(costs, first))
        return place, STEP
    if is_smooth(noise):  # the two rows at the edge then show any jump better than the lines do
        jump = fabs(trend.clean.at[row] - trend.clean.at[row - 1]) - steepest
        return place, BEND if jump < sqrt(STRONG_EVIDENCE * variance) else STEP
    old, new = medians_beside(trend.values, cuts, SHORTEST)
    error = sqrt(variance / trend.weights.at[row])
    cdef bint is_sudden = fabs(new - old) > SHORTEST * steepest + 2 * error
    if costs.n and not is_sudden:
        for _ in range(2):  # a better row gives better lines
            bend = intersection_of_lines(trend, cuts)[0]
            cuts.cut = bend.row
        gap = intersection_of_lines(trend, cuts)[1]
        loss = nearest_cost(costs, bend.row - first) - nearest_cost(costs, row - first)
        if loss + gap * gap < STRONG_EVIDENCE:
            return bend, BEND
    return place, STEP


cdef inline double nearest_cost(Vector costs, Py_ssize_t i) noexcept nogil:
    return costs.at[min(max(i, 0), costs.n - 1)]


cdef Vector nearby_costs(Trend* trend, Cuts cuts) noexcept nogil:
    """Return each split's cost. A distant minimum is another change, so then far rows cost inf."""
    costs = split_costs(trend.lines, trend.noise, cuts.start, cuts.end, trend.criteria.min_size)
    radius = min(shorter_side(cuts), SHORTEST if is_persistent(trend.noise) else trend.n)
    at_cut = cuts.cut - cuts.start - trend.criteria.min_size
    if costs.n and not at_cut - radius <= position_of(costs, lowest(costs)) <= at_cut + radius:
        for i in range(costs.n):
            if not at_cut - radius <= i <= at_cut + radius:
                costs.at[i] = INFINITY
    return costs


cdef Place sharpened_by_ranks(Trend* trend, Cuts cuts, Place by_means) noexcept nogil:
    """Use ranks if they narrow the interval, as when the values are multimodal or mostly zero."""
    values = sliced(trend.values, cuts.start, cuts.end)
    by_ranks = place_by_ranks(values, cuts.start, cuts.cut, trend.criteria.min_size)
    cdef bint is_narrow = by_ranks.high - by_ranks.low < SHORTEST
    return by_ranks if is_narrow and by_means.low <= by_ranks.row <= by_means.high else by_means


cdef (Place, double) intersection_of_lines(Trend* trend, Cuts cuts) noexcept nogil:
    """Return where the two sides' lines cross, and their gap at the cut in standard errors."""
    row, ticks, min_size = cuts.cut, trend.ticks, trend.criteria.min_size
    before, after = line_of(trend, cuts.start, row), line_of(trend, row, cuts.end)
    if before.slope == after.slope:
        return Place(row, row, row), INFINITY
    error, bend = sqrt(before.level_variance + after.level_variance), after.slope - before.slope
    jump = after.level - before.level - before.slope * (ticks.at[row] - ticks.at[cuts.start])
    cdef Py_ssize_t[3] rows  # the crossings for jump - 2 errors, jump, and jump + 2 errors
    for k in range(3):
        crossing = values_below(ticks, ticks.at[row] - (jump + 2 * (k - 1) * error) / bend)
        rows[k] = min(max(crossing, cuts.start + min_size), cuts.end - min_size)
    place = Place(rows[1], min(rows[0], rows[2]), max(rows[0], rows[2]))
    return place, max(fabs(jump) - fabs(bend), 0) / error
