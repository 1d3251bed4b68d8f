# Ramps. A short, steep run of segments that leads from one level to another is reported as one
# change, dated where half of the move is done.
#
# Ramps are judged in the readings' units, since logarithms turn a linear collapse into a cliff.

cdef double MIN_RAMP_RISE = 0.4  # a ramp segment's rise, as a share of the larger jump at its ends
cdef double RAMP_STEEPNESS = 3   # the least ratio of a ramp's slope to the slopes beside it


cdef struct Ramp:
    Py_ssize_t first, last  # the indices of its first and last edges
    int sign                # 1 if it rises, and -1 if it falls


cdef void join_ramps(Column* column, Py_ssize_t min_size) noexcept nogil:
    """Replace the breaks along each ramp by one. On entry, each inner edge has one break."""
    edges, mark = column.edges, memory_mark()
    if edges.n < 4:
        return
    values = unscaled(column.scale, column.clean)
    signs = ramp_signs(column, values)
    runs, at_edges = run_edges(signs), <Break*>temporary(edges.n * sizeof(Break))
    memcpy(at_edges + 1, column.breaks.at, column.breaks.n * sizeof(Break))
    is_joined, column.breaks.n = filled(edges.n, 0), 0
    cdef Py_ssize_t last_used = 0  # two ramps may not share an edge
    for run in range(1, runs.n - 2):
        ramp = Ramp(runs.at[run], runs.at[run + 1], <int>signs.at[runs.at[run]])
        if ramp.sign and ramp.first > last_used and is_short_and_steep(column, values, ramp):
            join_ramp(column, values, ramp, at_edges, is_joined, min_size)
            last_used = ramp.last
    for k in range(1, edges.n - 1):
        if not is_joined.at[k]:
            add_break(&column.breaks, at_edges[k])
    release(mark)


cdef Vector ramp_signs(Column* column, Vector values) noexcept nogil:
    """Return, for each segment, the direction of the ramp that it may belong to, or 0."""
    count, signs = column.slopes.n, filled(column.slopes.n, 0)
    for k in range(1, count - 1):
        signs.at[k] = ramp_sign(values, column.ticks, column.edges, k, column.slopes.at[k] != 0)
    # A collapse starts and ends in brief segments, which are too short to show a slope.
    for visit in range(1, 2 * count - 3):
        k = min(visit, 2 * count - 3 - visit)  # forwards, and then backwards
        sign = signs.at[k - 1] if signs.at[k - 1] else signs.at[k + 1]
        if sign and not signs.at[k] and is_brief_intermediate(values, column.edges, k, sign):
            signs.at[k] = sign
    return signs


cdef int ramp_sign(
    Vector values, Vector ticks, Indices edges, Py_ssize_t k, bint is_sloped
) noexcept nogil:
    """Return the sign of segment k's rise, if that is large beside the jumps at its ends, or 0."""
    start, end = edges.at[k], edges.at[k + 1]
    if not is_sloped and end - start >= SHORTEST:
        return 0
    rise = ols_slope(values, ticks, start, end) * (ticks.at[end] - ticks.at[start])
    old, opening = medians_beside(values, cuts_at(edges, k), NEAR_ROWS)
    closing, new = medians_beside(values, cuts_at(edges, k + 1), NEAR_ROWS)
    jump_in, jump_out, sign = opening - old, new - closing, sign_of(rise)
    # A segment that is too short for a significant slope counts if both jumps go the same way.
    is_sloped = is_sloped or (jump_in * rise > 0 and jump_out * rise > 0)
    # A jump in the slope's direction that is far more than four rows of that slope is a step.
    extra_jump = max(sign * jump_in, sign * jump_out) - 4 * fabs(rise) / (end - start)
    largest = max(fabs(jump_in), fabs(jump_out))
    cdef bint is_large = fabs(rise) > max(MIN_RAMP_RISE * largest, RAMP_STEEPNESS * extra_jump)
    return sign if is_sloped and is_large else 0


cdef bint is_brief_intermediate(
    Vector values, Indices edges, Py_ssize_t k, double sign
) noexcept nogil:
    """Say whether segment k is brief, and its median lies in order between its neighbours'."""
    if edges.at[k + 1] - edges.at[k] > 2 * SHORTEST:
        return False
    cdef double[3] levels
    for i in range(3):
        mark, part = memory_mark(), segment_of(values, edges, k - 1 + i)
        levels[i] = released(mark, median(divided(part, sign)))
    return levels[0] < levels[1] < levels[2]


cdef bint is_short_and_steep(Column* column, Vector values, Ramp ramp) noexcept nogil:
    """Say whether a ramp is no longer than its two neighbours together, and far steeper."""
    ticks, edges, slopes = column.ticks, column.edges.at, column.slopes.at
    outer_start, start = edges[ramp.first - 1], edges[ramp.first]
    end, outer_end = edges[ramp.last], edges[ramp.last + 1]
    if 2 * (end - start) > outer_end - outer_start:
        return False
    before = ols_slope(values, ticks, outer_start, start) if slopes[ramp.first - 1] else 0
    after = ols_slope(values, ticks, end, outer_end) if slopes[ramp.last] else 0
    beside = max(ramp.sign * before, ramp.sign * after)
    return ramp.sign * ols_slope(values, ticks, start, end) > RAMP_STEEPNESS * beside


cdef double ols_slope(Vector values, Vector ticks, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    mark, times = memory_mark(), sliced(ticks, start, end)
    times = shifted(times, -average(times))
    rises = shifted(sliced(values, start, end), -values.at[start])
    return released(mark, inner_product(times, rises) / or_one(inner_product(times, times)))


cdef void join_ramp(
    Column* column, Vector values, Ramp ramp, Break* at_edges, Vector is_joined, Py_ssize_t min_size
) noexcept nogil:
    """Add a ramp's break if there is room for it, and mark the edges that it replaces."""
    start, end = column.edges.at[ramp.first], column.edges.at[ramp.last]
    old, opening = medians_beside(values, cuts_at(column.edges, ramp.first), NEAR_ROWS)
    closing, new = medians_beside(values, cuts_at(column.edges, ramp.last), NEAR_ROWS)
    keeps_first = stays_separate(at_edges[ramp.first], ramp.sign * (opening - old))
    keeps_last = stays_separate(at_edges[ramp.last], ramp.sign * (new - closing))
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


cdef inline bint stays_separate(Break end, double jump_along_ramp) noexcept nogil:
    """Say whether a ramp's end is a separate change, such as a drop that the ramp then undoes."""
    return end.shape == FROZEN or (end.shape == STEP and jump_along_ramp < 0)
