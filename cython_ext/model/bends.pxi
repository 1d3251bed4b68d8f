# Telling a bend from a step, and giving either its row and its interval.

cdef (Place, Origin) step_or_bend(Trend* trend, Cuts cuts, Py_ssize_t min_size) noexcept nogil:
    row, first, noise = cuts.cut, cuts.start + min_size, trend.noise
    costs, place = nearby_costs(trend, cuts, min_size), Place(row, row, row)
    if costs.n:
        place = moved_to(likeliest(costs, first), row)
    before, after = line_of(trend, cuts.start, row), line_of(trend, row, cuts.end)
    steepest, variance = max(fabs(before.slope), fabs(after.slope)), innovation_variance(noise)
    if before.slope == after.slope:
        if noise.phi == 0 and place.high - place.low > SHORTEST:
            place = sharpest_place(trend, cuts, likeliest(costs, first), min_size)
        return place, STEP
    if is_smooth(noise):
        jump = fabs(trend.clean.at[row] - trend.clean.at[row - 1]) - steepest
        return place, BEND if jump < sqrt(STRONG_EVIDENCE * variance) else STEP
    old, new = medians_beside(trend.values, cuts, SHORTEST)
    error = sqrt(variance / trend.weights.at[row])
    cdef bint is_sudden = fabs(new - old) > SHORTEST * steepest + 2 * error
    if costs.n and not is_sudden:
        for _ in range(2):  # the lines are better the second time
            bend = meeting_of(trend, cuts, min_size)[0]
            cuts.cut = bend.row
        gap = meeting_of(trend, cuts, min_size)[1]
        loss = cost_at(costs, bend.row - first) - cost_at(costs, row - first)
        if loss + gap * gap < STRONG_EVIDENCE:
            return bend, BEND
    return place, STEP


cdef inline double cost_at(Vector costs, Py_ssize_t i) noexcept nogil:
    """Return that of a split, or of the nearest that has room."""
    return costs.at[min(max(i, 0), costs.n - 1)]


cdef Vector nearby_costs(Trend* trend, Cuts cuts, Py_ssize_t min_size) noexcept nogil:
    """Return the cost of each split. A likelier row that is far away would be another change."""
    costs = split_costs(trend.lines, trend.noise, cuts.start, cuts.end, min_size)
    reach = min(shorter_side(cuts), SHORTEST if is_persistent(trend.noise) else trend.n)
    own = cuts.cut - cuts.start - min_size
    if costs.n and not own - reach <= position_of(costs, lowest(costs)) <= own + reach:
        for i in range(costs.n):
            if not own - reach <= i <= own + reach:
                costs.at[i] = INFINITY
    return costs


cdef Place sharpest_place(
    Trend* trend, Cuts cuts, Place by_means, Py_ssize_t min_size
) noexcept nogil:
    """Ranks say more than means where the values have several modes, or are mostly zero."""
    values = sliced(trend.values, cuts.start, cuts.end)
    by_ranks = place_by_ranks(values, cuts.start, cuts.cut, min_size)
    cdef bint is_sharper = by_ranks.high - by_ranks.low < SHORTEST
    return by_ranks if is_sharper and by_means.low <= by_ranks.row <= by_means.high else by_means


cdef (Place, double) meeting_of(Trend* trend, Cuts cuts, Py_ssize_t min_size) noexcept nogil:
    """Return where the lines on the two sides would meet, and their gap in standard errors."""
    row, ticks = cuts.cut, trend.ticks
    before, after = line_of(trend, cuts.start, row), line_of(trend, row, cuts.end)
    if before.slope == after.slope:
        return Place(row, row, row), INFINITY
    error, turn = sqrt(before.level_variance + after.level_variance), after.slope - before.slope
    jump = after.level - before.level - before.slope * (ticks.at[row] - ticks.at[cuts.start])
    cdef Py_ssize_t[3] rows  # with the jump two errors less, as it is, and two errors more
    for k in range(3):
        meeting = values_below(ticks, ticks.at[row] - (jump + 2 * (k - 1) * error) / turn)
        rows[k] = min(max(meeting, cuts.start + min_size), cuts.end - min_size)
    place = Place(rows[1], min(rows[0], rows[2]), max(rows[0], rows[2]))
    return place, max(fabs(jump) - fabs(turn), 0) / error
