# The flat segments with the least weighted squares, plus a penalty for each.
#
# This is optimal partitioning (Jackson and others, 2005). To take linear time, it follows only a
# few starts of the last segment, side by side in vectors. Each new one replaces the costliest.

cdef enum:
    BEAM = 32  # the starts that are followed at one time


cdef struct Followed:
    # A last segment in each lane.
    vd start
    vd weight, mean
    vd cost  # of its rows and all earlier ones, with the penalties


cdef inline void extend(Followed* segment, double value, double weight) noexcept nogil:
    """Add a row by Welford's method, which loses no digits far from zero."""
    cdef vd deviation = vd_splat(value) - segment.mean, total = segment.weight + vd_splat(weight)
    cdef vd step = vd_splat(weight) / total * deviation
    segment.cost += segment.weight * step * deviation
    segment.mean += step
    segment.weight = total


cdef inline Followed segment_from(
    Vector values, Vector weights, Py_ssize_t start, Py_ssize_t end, double earlier
) noexcept nogil:
    """Return the same new segment in every lane, given the cost of the `earlier` rows."""
    cdef double total = 0, moment = 0, squares = 0
    for i in range(start, end):
        deviation = values.at[i] - values.at[start]
        total += weights.at[i]
        moment += weights.at[i] * deviation
        squares += weights.at[i] * deviation * deviation
    shift = moment / total
    mean, cost = values.at[start] + shift, earlier + max(squares - shift * moment, 0)
    return Followed(vd_splat(start), vd_splat(total), vd_splat(mean), vd_splat(cost))


cdef inline (double, double) extreme_segment(Followed* beam, double sign) noexcept nogil:
    """Return the highest cost times a sign, and the first start that has it."""
    cdef vd top = vd_splat(-INFINITY), first = top, none = top
    for k in range(BEAM // DOUBLES):
        top = vd_max(beam[k].cost * vd_splat(sign), top)
    top = vd_splat(vd_highest(top))
    for k in range(BEAM // DOUBLES):
        first = vd_max(vd_if_below(beam[k].cost * vd_splat(sign), top, none, -beam[k].start), first)
    return vd_lane(top, 0), -vd_highest(first)


cdef inline void replace(Followed* segment, double start, Followed other) noexcept nogil:
    """Put another segment in the lane, if any, that has this start."""
    cdef vd gap = vd_abs(segment.start - vd_splat(start)), half = vd_splat(0.5)
    segment.start = vd_if_below(gap, half, other.start, segment.start)
    segment.weight = vd_if_below(gap, half, other.weight, segment.weight)
    segment.mean = vd_if_below(gap, half, other.mean, segment.mean)
    segment.cost = vd_if_below(gap, half, other.cost, segment.cost)


cdef Indices flat_segments(
    Vector values, Vector weights, double penalty, Py_ssize_t min_size
) noexcept nogil:
    """Return their edges."""
    n, mark = values.n, memory_mark()
    cheapest, last_starts = filled(n + 1, INFINITY), new_indices(n + 1)  # of the rows before each
    cheapest.at[0] = last_starts.at[n] = 0
    cdef Followed[BEAM] beam  # of which the first few are used
    cdef vd zero = vd_splat(0)
    unused = shifted(counted(BEAM), -<double>BEAM)  # as starts, to tell the lanes apart
    for k in range(BEAM // DOUBLES):
        beam[k] = Followed(vd_load(unused.at + k * DOUBLES), zero, zero, vd_splat(INFINITY))
    for row in range(min_size, n + 1):
        start = row - min_size
        newest = segment_from(values, weights, start, row, cheapest.at[start] + penalty)
        for k in range(BEAM // DOUBLES):
            extend(&beam[k], values.at[row - 1], weights.at[row - 1])
        saving, best = extreme_segment(beam, -1)
        cost, worst = vd_lane(newest.cost, 0), extreme_segment(beam, 1)[1]
        cheapest.at[row] = min(cost, -saving)
        last_starts.at[row] = start if cost < -saving else <Py_ssize_t>max(best, 0)
        for k in range(BEAM // DOUBLES):
            replace(&beam[k], worst, newest)

    edges, first = new_indices(n // min_size + 2), n // min_size + 1
    edges.at[first] = n
    while edges.at[first]:
        edges.at[first - 1] = last_starts.at[edges.at[first]]
        first -= 1
    return kept_indices(mark, Indices(edges.at + first, edges.n - first))
