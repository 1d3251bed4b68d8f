# Ramps: runs of segments that only lead from one level to the next, and so are one change.
#
# They are judged in the units of a chart, since logarithms bend a straight collapse into a cliff.

cdef double RAMP_SHARE = 0.4  # of the jumps at its ends, which a ramp makes by its own slope
cdef double STEEPER = 3       # times the slopes beside it, which a ramp has


cdef struct Ramp:
    Py_ssize_t first, last  # the indices of its edges
    int sign                # 1 if it rises, and -1 if it falls


cdef struct Ramps:
    Ramp* at
    Py_ssize_t n


cdef Ramps ramps_of(Vector values, Vector ticks, Indices edges, Vector slopes) noexcept nogil:
    """Find the ramps among the segments between `edges`, whose fits have these `slopes`."""
    cdef bint shares_an_edge
    count, ramps = slopes.n, Ramps(<Ramp*>temporary(slopes.n * sizeof(Ramp)), 0)
    signs = filled(count, 0).at
    for k in range(1, count - 1):
        signs[k] = lead_of(values, ticks, edges, k, slopes.at[k] != 0)
    # A collapse gathers and loses speed in brief stages, which are too short to show a slope.
    for turn in range(1, 2 * count - 3):
        k = min(turn, 2 * count - 3 - turn)  # forwards, and then backwards
        sign = signs[k - 1] if signs[k - 1] else signs[k + 1]
        if sign and not signs[k] and is_a_stage(values, edges, k, sign):
            signs[k] = sign
    runs = runs_of(Vector(signs, count))
    for run in range(1, runs.n - 2):
        ramp = Ramp(runs.at[run], runs.at[run + 1], <int>signs[runs.at[run]])
        shares_an_edge = ramps.n and ramps.at[ramps.n - 1].last >= ramp.first
        if ramp.sign and not shares_an_edge and is_steep(values, ticks, edges, slopes, ramp):
            ramps.at[ramps.n] = ramp
            ramps.n += 1
    return ramps


cdef bint is_steep(
    Vector values, Vector ticks, Indices edges, Vector slopes, Ramp ramp
) noexcept nogil:
    """Say whether a run is shorter than the two segments beside it, and far steeper."""
    outer, start = edges.at[ramp.first - 1], edges.at[ramp.first]
    end, beyond = edges.at[ramp.last], edges.at[ramp.last + 1]
    if 2 * (end - start) > beyond - outer:
        return False
    before = plain_slope(values, ticks, outer, start) if slopes.at[ramp.first - 1] else 0
    after = plain_slope(values, ticks, end, beyond) if slopes.at[ramp.last] else 0
    beside = max(ramp.sign * before, ramp.sign * after)
    return ramp.sign * plain_slope(values, ticks, start, end) > STEEPER * beside


cdef int lead_of(
    Vector values, Vector ticks, Indices edges, Py_ssize_t k, bint is_sloped
) noexcept nogil:
    """Return the sign of segment k's slope, if that makes most of the move. Else 0."""
    start, end = edges.at[k], edges.at[k + 1]
    if not is_sloped and end - start >= SHORTEST:
        return 0
    rise = plain_slope(values, ticks, start, end) * (ticks.at[end] - ticks.at[start])
    old, opening = medians_beside(values, cuts_at(edges, k), NEAR_ROWS)
    closing, new = medians_beside(values, cuts_at(edges, k + 1), NEAR_ROWS)
    first, second, sign = opening - old, new - closing, sign_of(rise)
    # Too few rows cannot prove a slope, so those must also lie between their neighbours.
    is_sloped = is_sloped or (first * rise > 0 and second * rise > 0)
    # A jump that carries on the slope, but is far beyond a few rows of it, is a step.
    onward = max(sign * first, sign * second) - 4 * fabs(rise) / (end - start)
    largest = max(fabs(first), fabs(second))
    cdef bint is_most = fabs(rise) > max(RAMP_SHARE * largest, STEEPER * onward)
    return sign if is_sloped and is_most else 0


cdef bint is_a_stage(Vector values, Indices edges, Py_ssize_t k, double sign) noexcept nogil:
    """Say whether segment k is brief, and lies on the way between its neighbours."""
    if edges.at[k + 1] - edges.at[k] > 2 * SHORTEST:
        return False
    cdef double[3] levels
    for i in range(3):
        mark, part = memory_mark(), segment_of(values, edges, k - 1 + i)
        levels[i] = released(mark, median(divided(part, sign)))
    return levels[0] < levels[1] < levels[2]


cdef double plain_slope(
    Vector values, Vector ticks, Py_ssize_t start, Py_ssize_t end
) noexcept nogil:
    """Return that of ordinary least squares."""
    mark, times = memory_mark(), sliced(ticks, start, end)
    times = shifted(times, -average(times))
    rises = shifted(sliced(values, start, end), -values.at[start])
    return released(mark, inner_product(times, rises) / or_one(inner_product(times, times)))
