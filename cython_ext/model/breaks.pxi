# From the edges of a trend to the breaks that are reported.

cdef double MINOR_BREAK = 0.1  # a break under this share of the largest is minor


cdef void add_break(Breaks* breaks, Break found) noexcept nogil:
    k = breaks.n
    while k and breaks.at[k - 1].place.row > found.place.row:
        breaks.at[k] = breaks.at[k - 1]
        k -= 1
    breaks.at[k], breaks.n = found, breaks.n + 1


cdef Steps steps_beating_slopes(Trend* trend, Steps steps, Indices exempt) noexcept nogil:
    """Drop each step, except at `exempt` rows, that one sloped line explains nearly as well.

    Contrasts mistake a steep slope for a staircase, and take no account of gaps in the times.
    """
    needed = room_for_steps(steps.n)
    for k in range(steps.n):
        start, row = needed.at[needed.n - 1].row if needed.n else 0, steps.at[k].row
        end = steps.at[k + 1].row if k + 1 < steps.n else trend.n
        if not has_row(exempt, row):
            whole = line_of(trend, start, end)
            if whole.slope:
                split_cost = line_of(trend, start, row).cost + line_of(trend, row, end).cost
                if not whole.cost - split_cost > STRONG_EVIDENCE:
                    continue
        add_step(&needed, steps.at[k])
    return needed


cdef void classify_edges(Column* column, Trend* trend, Steps steps) noexcept nogil:
    """Add a break for each inner edge, and move the edge to the break's estimated row."""
    for k in range(steps.n):
        step, cuts = steps.at[k], cuts_at(column.edges, k + 1)
        found = Break(Place(step.row, step.row, step.row), FROZEN, step.excess)
        if not has_row(column.frozen, step.row):
            mark = memory_mark()
            found.place, found.shape = step_or_bend(trend, cuts)
            release(mark)
        column.edges.at[k + 1] = found.place.row
        add_break(&column.breaks, found)


cdef void drop_minor_breaks(Column* column) noexcept nogil:
    """Drop the minor breaks, if there are so many that they are normal for the series."""
    breaks, mark = column.breaks, memory_mark()
    if breaks.n <= RECURRING:
        return
    levels, sizes = unscaled(column.scale, column.curve), new_vector(breaks.n)
    for k in range(breaks.n):
        sizes.at[k] = size_of_break(breaks.at[k], column.edges, levels.at)
    # The cap prevents a few extreme rows from making every lasting change minor.
    cutoff = MINOR_BREAK * min(highest(sizes), 2 * trimmed_range(levels))
    if values_below(sorted_copy(sizes), cutoff) >= RECURRING:
        column.breaks.n = 0
        for k in range(breaks.n):
            if sizes.at[k] >= cutoff:
                add_break(&column.breaks, breaks.at[k])
    release(mark)


cdef double size_of_break(Break found, Indices edges, const double* levels) noexcept nogil:
    """Return how far a break moves the `levels`. For a bend, that is a second difference."""
    row = found.place.row
    if found.shape == RAMP:
        return fabs(levels[found.place.high] - levels[found.place.low - 1])
    if found.shape != BEND:
        return fabs(levels[row] - levels[row - 1])
    lag = shorter_side(cuts_at(edges, rows_before(edges, row))) - 1
    return fabs(levels[row + lag] - 2 * levels[row] + levels[row - lag])


cdef void add_pattern_breaks(Column* column, Py_ssize_t min_size) noexcept nogil:
    """Add each change of a visible pattern, unless a break within two cycles may have caused it."""
    cdef bint is_wanted
    n, changes = column.n, column.adjustment.pattern_changes
    amplitude = range_of(column.pattern) if changes.n else 0
    for k in range(changes.n):
        change = changes.at[k]
        row, period = rows_before(column.rows, change.row), max(change.cycle_rows, min_size)
        is_wanted = min_size <= row <= n - min_size and amplitude > column.visible.at[row]
        for other in range(column.breaks.n):
            place = column.breaks.at[other].place
            is_wanted = is_wanted and not place.low - 2 * period < row < place.high + 2 * period
        if is_wanted:
            place = Place(row, max(row - period // 2, 1), min(row + period // 2, n - 1))
            add_break(&column.breaks, Break(place, PATTERN, change.excess))
