# Piecewise constant segmentation: minimise the weighted sum of squares plus a penalty per segment.
#
# This is optimal partitioning (Jackson and others, 2005), made linear in time by a beam search.
# Only a few candidate starts of the last segment are kept, one in each SIMD lane. Each new
# candidate replaces the costliest, so the result is nearly always, but not certainly, the optimum.

cdef enum:
    BEAM = 32  # the number of candidates


cdef struct LastSegments:
    # One candidate in each lane.
    vd start
    vd weight, mean
    vd cost  # of the segment and all earlier rows, with the penalties


cdef inline void extend_segments(LastSegments* last, double value, double weight) noexcept nogil:
    """Add a row by Welford's method, which stays accurate far from zero."""
    cdef vd deviation = vd_splat(value) - last.mean, total = last.weight + vd_splat(weight)
    cdef vd update = vd_splat(weight) / total * deviation
    last.cost += last.weight * update * deviation
    last.mean += update
    last.weight = total


cdef inline LastSegments new_last_segment(
    Vector values, Vector weights, Py_ssize_t start, Py_ssize_t end, double earlier_cost
) noexcept nogil:
    """Return the same candidate in every lane."""
    cdef double total = 0, moment = 0, squares = 0
    for i in range(start, end):
        deviation = values.at[i] - values.at[start]
        total += weights.at[i]
        moment += weights.at[i] * deviation
        squares += weights.at[i] * deviation * deviation
    shift = moment / total
    mean, cost = values.at[start] + shift, earlier_cost + max(squares - shift * moment, 0)
    return LastSegments(vd_splat(start), vd_splat(total), vd_splat(mean), vd_splat(cost))


cdef inline (double, double) extreme_cost(LastSegments* beam, double sign) noexcept nogil:
    """Return the highest cost (sign 1) or the lowest (sign -1), and the first start that has it."""
    cdef vd top = vd_splat(-INFINITY), first = top, none = top
    for k in range(BEAM // DOUBLES):
        top = vd_max(beam[k].cost * vd_splat(sign), top)
    top = vd_splat(vd_highest(top))
    for k in range(BEAM // DOUBLES):
        first = vd_max(vd_if_below(beam[k].cost * vd_splat(sign), top, none, -beam[k].start), first)
    return sign * vd_lane(top, 0), -vd_highest(first)


cdef inline void replace_lane(LastSegments* last, double start, LastSegments other) noexcept nogil:
    """Put `other` in the lane, if any, that has this `start`."""
    cdef vd gap = vd_abs(last.start - vd_splat(start)), half = vd_splat(0.5)
    last.start = vd_if_below(gap, half, other.start, last.start)
    last.weight = vd_if_below(gap, half, other.weight, last.weight)
    last.mean = vd_if_below(gap, half, other.mean, last.mean)
    last.cost = vd_if_below(gap, half, other.cost, last.cost)


cdef Indices flat_segments(
    Vector values, Vector weights, double penalty, Py_ssize_t min_size
) noexcept nogil:
    """Return the edges of the segments, including 0 and the number of rows."""
    n, mark = values.n, memory_mark()
    # Entry i of each describes the best segmentation of the first i rows.
    best_costs, last_starts = filled(n + 1, INFINITY), new_indices(n + 1)
    best_costs.at[0] = last_starts.at[n] = 0
    cdef LastSegments[BEAM] beam  # only the first BEAM // DOUBLES are used
    cdef vd zero = vd_splat(0)
    unused = shifted(arange(BEAM), -<double>BEAM)  # distinct negative starts identify empty lanes
    for k in range(BEAM // DOUBLES):
        beam[k] = LastSegments(vd_load(unused.at + k * DOUBLES), zero, zero, vd_splat(INFINITY))
    for row in range(min_size, n + 1):
        start = row - min_size
        newest = new_last_segment(values, weights, start, row, best_costs.at[start] + penalty)
        for k in range(BEAM // DOUBLES):
            extend_segments(&beam[k], values.at[row - 1], weights.at[row - 1])
        beam_cost, best_start = extreme_cost(beam, -1)
        cost, worst_start = vd_lane(newest.cost, 0), extreme_cost(beam, 1)[1]
        best_costs.at[row] = min(cost, beam_cost)
        last_starts.at[row] = start if cost < beam_cost else <Py_ssize_t>max(best_start, 0)
        for k in range(BEAM // DOUBLES):
            replace_lane(&beam[k], worst_start, newest)

    edges, first = new_indices(n // min_size + 2), n // min_size + 1
    edges.at[first] = n
    while edges.at[first]:
        edges.at[first - 1] = last_starts.at[edges.at[first]]
        first -= 1
    return kept_indices(mark, Indices(edges.at + first, edges.n - first))
