# The flat segments with the least weighted squares, plus a penalty for each.
#
# This is optimal partitioning (Jackson and others, 2005). To take linear time, it follows only a
# few starts of the last segment, side by side in vectors. Each new one replaces the costliest.

cdef enum:
    BEAM = 32  # the starts that are followed at one time


cdef struct Beam:
    Py_ssize_t starts[BEAM]
    double weights[BEAM]
    double means[BEAM]
    double costs[BEAM]  # of a segment's rows and all earlier ones, with the penalties


cdef inline void extend(
    double* total, double* mean, double* cost, double value, double weight
) noexcept nogil:
    """Add a row to a segment by Welford's method, which loses no digits far from zero."""
    deviation, share = value - mean[0], weight / (total[0] + weight)
    cost[0] += total[0] * share * deviation * deviation
    mean[0] += share * deviation
    total[0] += weight


cdef inline Py_ssize_t first_with_cost(Beam* beam, double cost) noexcept nogil:
    # Without a branch, which would be mispredicted at every row.
    cdef Py_ssize_t first = BEAM - 1
    for k in range(BEAM):
        first = min(first, k if beam.costs[k] == cost else BEAM)
    return first


cdef Indices flat_segments(
    Vector values, Vector weights, double penalty, Py_ssize_t min_size
) noexcept nogil:
    """Return their edges."""
    cdef bint is_best
    n, mark = values.n, memory_mark()
    cheapest, last_starts = filled(n + 1, INFINITY), new_indices(n + 1)  # of the rows before each
    cdef Beam beam
    cdef double total, mean, cost
    memset(&beam, 0, sizeof(beam))
    costs = Vector(&beam.costs[0], BEAM)
    fill(costs, INFINITY)
    cheapest.at[0] = last_starts.at[n] = 0
    for row in range(min_size, n + 1):
        start, value, weight = row - min_size, values.at[row - 1], weights.at[row - 1]
        for k in range(BEAM):
            extend(&beam.weights[k], &beam.means[k], &beam.costs[k], value, weight)
        total, mean, cost = 0, 0, cheapest.at[start] + penalty
        for i in range(start, row):
            extend(&total, &mean, &cost, values.at[i], weights.at[i])
        # Both are found before the new one is stored, so that no load has to wait for that.
        least = -extreme(costs, -1)
        best, worst = first_with_cost(&beam, least), first_with_cost(&beam, extreme(costs, 1))
        is_best = cost < least or (cost == least and worst <= best)
        cheapest.at[row] = min(cost, least)
        last_starts.at[row] = start if is_best else beam.starts[best]
        beam.starts[worst], beam.weights[worst], beam.means[worst] = start, total, mean
        beam.costs[worst] = cost

    edges, first = new_indices(n // min_size + 2), n // min_size + 1
    edges.at[first] = n
    while edges.at[first]:
        edges.at[first - 1] = last_starts.at[edges.at[first]]
        first -= 1
    return kept_indices(mark, Indices(edges.at + first, edges.n - first))
