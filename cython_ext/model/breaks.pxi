# From the edges of a trend to its changes: steps, bends, and ramps that are one change each.

cdef double MINOR = 0.1  # of the largest break


cdef void add_break(Breaks* breaks, Break found) noexcept nogil:
    k = breaks.n
    while k and breaks.at[k - 1].place.row > found.place.row:
        breaks.at[k] = breaks.at[k - 1]
        k -= 1
    breaks.at[k], breaks.n = found, breaks.n + 1


cdef Steps beyond_slopes(Trend* trend, Steps steps, Indices sure) noexcept nogil:
    """Drop the steps, but for those at `sure` rows, that one sloped line explains as well.

    Contrasts take a steep stretch for a staircase, and know nothing of the gaps in it.
    """
    needed = room_for_steps(steps.n)
    for k in range(steps.n):
        start, row = needed.at[needed.n - 1].row if needed.n else 0, steps.at[k].row
        end = steps.at[k + 1].row if k + 1 < steps.n else trend.n
        if not has_row(sure, row):
            whole = line_of(trend, start, end)
            if whole.slope:
                parts = line_of(trend, start, row).cost + line_of(trend, row, end).cost
                if not whole.cost - parts > STRONG_EVIDENCE:
                    continue
        add_step(&needed, steps.at[k])
    return needed


cdef void name_breaks(
    Column* column, Trend* trend, Steps steps, Py_ssize_t min_size
) noexcept nogil:
    """Give a column a break for each step, and move its edges to where those lie."""
    for k in range(steps.n):
        step, cuts = steps.at[k], cuts_at(column.edges, k + 1)
        found = Break(Place(step.row, step.row, step.row), FROZEN, step.excess)
        if not has_row(column.frozen, step.row):
            mark = memory_mark()
            found.place, found.shape = step_or_bend(trend, cuts, min_size)
            release(mark)
        column.edges.at[k + 1] = found.place.row
        add_break(&column.breaks, found)


cdef void join_ramps(Column* column, Py_ssize_t min_size) noexcept nogil:
    """Replace the breaks along each ramp by one. So far, each inner edge has had a break."""
    edges, mark = column.edges, memory_mark()
    if edges.n < 4:
        return
    values = unscaled(column.scale, column.clean)
    ramps = ramps_of(values, column.ticks, edges, column.slopes)
    at_edges = <Break*>temporary(edges.n * sizeof(Break))
    memcpy(at_edges + 1, column.breaks.at, column.breaks.n * sizeof(Break))
    is_joined, column.breaks.n = filled(edges.n, 0), 0
    cdef Py_ssize_t following = 0  # the first ramp that has not been seen
    for k in range(1, edges.n - 1):
        if following < ramps.n and ramps.at[following].first == k:
            join_ramp(column, values, ramps.at[following], at_edges, is_joined, min_size)
            following += 1
        if not is_joined.at[k]:
            add_break(&column.breaks, at_edges[k])
    release(mark)


cdef void join_ramp(
    Column* column, Vector values, Ramp ramp, Break* at_edges, Vector is_joined, Py_ssize_t min_size
) noexcept nogil:
    """Add a ramp's break if there is room for it, and mark the edges that it stands for."""
    start, end = column.edges.at[ramp.first], column.edges.at[ramp.last]
    old, opening = medians_beside(values, cuts_at(column.edges, ramp.first), NEAR_ROWS)
    closing, new = medians_beside(values, cuts_at(column.edges, ramp.last), NEAR_ROWS)
    # A sudden fall that a ramp then undoes is a change of its own.
    keeps_first = stands_apart(at_edges[ramp.first], ramp.sign * (opening - old))
    keeps_last = stands_apart(at_edges[ramp.last], ramp.sign * (new - closing))
    earliest, latest = start + min_size * keeps_first, end - min_size * keeps_last
    if earliest > latest:
        return
    fill(sliced(is_joined, ramp.first + keeps_first, ramp.last + 1 - keeps_last), 1)
    halfway = ((opening if keeps_first else old) + (closing if keeps_last else new)) / 2
    cdef Py_ssize_t row = start
    cdef double excess = -INFINITY
    for i in range(start, end):
        row += ramp.sign * values.at[i] < ramp.sign * halfway
    for k in range(ramp.first, ramp.last + 1):
        excess = max(excess, at_edges[k].excess)
    place = Place(min(max(row, earliest), latest), start, end)
    add_break(&column.breaks, Break(place, RAMP, excess))


cdef inline bint stands_apart(Break found, double onward) noexcept nogil:
    return found.shape == FROZEN or (found.shape == STEP and onward < 0)


cdef void drop_minor_breaks(Column* column) noexcept nogil:
    """Leave out the breaks that are small beside the largest, if they are many."""
    breaks, mark = column.breaks, memory_mark()
    if breaks.n <= HABIT:
        return
    levels, sizes = unscaled(column.scale, column.curve), new_vector(breaks.n)
    for k in range(breaks.n):
        sizes.at[k] = size_of_break(breaks.at[k], column.edges, levels.at)
    # A few rows that tower over all the others do not make every lasting change small.
    bar = MINOR * min(highest(sizes), 2 * height_of(levels))
    if values_below(in_order(sizes), bar) >= HABIT:
        column.breaks.n = 0
        for k in range(breaks.n):
            if sizes.at[k] >= bar:
                add_break(&column.breaks, breaks.at[k])
    release(mark)


cdef double size_of_break(Break found, Indices edges, const double* levels) noexcept nogil:
    """Return how far a break moves the `levels` from where they would have been."""
    row = found.place.row
    if found.shape == RAMP:
        return fabs(levels[found.place.high] - levels[found.place.low - 1])
    if found.shape != BEND:
        return fabs(levels[row] - levels[row - 1])
    reach = shorter_side(cuts_at(edges, rows_before(edges, row))) - 1
    return fabs(levels[row + reach] - 2 * levels[row] + levels[row - reach])


cdef void add_reshapings(Column* column, Py_ssize_t min_size) noexcept nogil:
    """Add each visible change of pattern that no other break is near enough to have caused."""
    cdef bint is_wanted
    n, reshapings = column.n, column.adjustment.reshapings
    amplitude = range_of(column.pattern) if reshapings.n else 0
    for k in range(reshapings.n):
        reshaping = reshapings.at[k]
        row, reach = rows_before(column.rows, reshaping.row), max(reshaping.reach, min_size)
        is_wanted = min_size <= row <= n - min_size and amplitude > column.visible.at[row]
        for other in range(column.breaks.n):
            place = column.breaks.at[other].place
            is_wanted = is_wanted and not place.low - 2 * reach < row < place.high + 2 * reach
        if is_wanted:
            place = Place(row, max(row - reach // 2, 1), min(row + reach // 2, n - 1))
            add_break(&column.breaks, Break(place, PATTERN, reshaping.excess))
