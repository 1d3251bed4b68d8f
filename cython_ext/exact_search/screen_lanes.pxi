# The float32 screen for few variables: one replicate in each SIMD lane, distances on the fly.
#
# It follows the recurrence of split.pxi, which defines W and c. Lanes never interact. A pass adds
# several rows at once, which saves loads and stores.
#
# Q is unchanged when f(i) + f(j) is added to every distance d(i, j). That is used twice:
# - For one variable and alpha = 1, |a - b| = 2 max(a, b) - a - b, so a distance is one max.
# - Subtracting the row means h(i) + h(j) keeps sums near zero, where float32 is precise. Only h(j),
#   of the incoming row, is subtracted cell by cell. The h(i) add up to a difference of prefix sums,
#   G(j) - G(tau). The running sum starts at -G(j). The term in G(tau) is a multiple of the length
#   that c divides by, so it is stored with c(0, tau).

cdef enum Metric:
    LINE        # one variable, alpha = 1
    SHORT_LINE  # the same, on so few rows that h can be left at zero
    EUCLIDEAN   # alpha = 1
    SQUARED     # alpha = 2

cdef extern from *:
    enum:
        ROWS_PER_PASS "(ECP_REGISTERS == 32 ? 4 : 3)"  # the most whose state stays in registers


cdef struct Lanes:
    Py_ssize_t n
    Py_ssize_t min_size
    vf* x               # [row][variable]
    vf* mean            # h
    vf* drift           # G
    vf* within          # W(tau, kappa) - (kappa - tau - 1) G(tau)
    vf* head            # c(0, tau) + G(tau)
    float* reciprocal   # 1 / i


cdef struct Pass:
    # Known at compile time, once inlined:
    int rows
    Metric metric
    Py_ssize_t d
    # The incoming rows: where they start, their first variable, -h, and their running sums.
    Py_ssize_t row
    vf[ROWS_PER_PASS] x
    vf[ROWS_PER_PASS] offset
    vf[ROWS_PER_PASS] running
    vf[ROWS_PER_PASS] lowest  # of c(0, tau) + c(tau, kappa)


cdef inline void visit_tau(
    Lanes lanes, Pass* state, Py_ssize_t tau, int first_added, int first_scored
) noexcept nogil:
    """Add row tau's distances to the incoming rows, and score the splits at tau."""
    cdef vf[ROWS_PER_PASS] distance
    cdef vf within = lanes.within[tau], gap, score
    cdef Py_ssize_t d = state.d, column
    for s in range(state.rows):
        if state.metric <= SHORT_LINE:
            distance[s] = vf_max(lanes.x[tau], state.x[s])
        else:
            gap = lanes.x[tau * d] - state.x[s]
            distance[s] = gap * gap
    for column in range(1, d):
        for s in range(state.rows):
            gap = lanes.x[tau * d + column] - lanes.x[(state.row + s) * d + column]
            distance[s] = vf_fma(gap, gap, distance[s])
    for s in range(first_added, state.rows):
        # The variants of one operation spread the work over the processor's units.
        if state.metric == EUCLIDEAN and s == 0 and d <= 3:
            distance[s] = vf_sqrt_by_products(distance[s])
        elif state.metric == EUCLIDEAN:
            distance[s] = vf_sqrt(distance[s])
        if state.metric == SHORT_LINE:
            state.running[s] = vf_add(distance[s], state.running[s])
        elif state.metric == LINE:
            state.running[s] = vf_add(vf_add(distance[s], state.offset[s]), state.running[s])
        else:
            state.running[s] += distance[s] + state.offset[s]
        if state.metric == SHORT_LINE and s % 2 == 0:
            within = vf_add(state.running[s], within)
        else:
            within += state.running[s]
        if s >= first_scored:
            score = vf_splat(lanes.reciprocal[state.row + s - tau])
            state.lowest[s] = vf_min(state.lowest[s], vf_fma(within, score, lanes.head[tau]))
    lanes.within[tau] = within


cdef inline void sweep(
    Lanes lanes, Pass* state, Py_ssize_t high, Py_ssize_t low, bint scored
) noexcept nogil:
    """Walk tau down through [low, high)."""
    cdef int first_scored = 0 if scored else state.rows
    while high - 2 >= low:
        visit_tau(lanes, state, high - 1, 0, first_scored)
        visit_tau(lanes, state, high - 2, 0, first_scored)
        high -= 2
    if high > low:
        visit_tau(lanes, state, low, 0, first_scored)


cdef inline vf take_rows(
    Lanes lanes, Py_ssize_t row, vf best, int rows, Metric metric, Py_ssize_t d
) noexcept nogil:
    """Add `rows` rows from `row` on. Return `best`, or the Q of a better split that ends there."""
    cdef Pass state
    cdef Py_ssize_t tau, kappa
    cdef Py_ssize_t floor = min(lanes.min_size, row)
    # Below `top`, tau leaves min_size rows before the end of every incoming row.
    cdef Py_ssize_t top = max(row + 2 - lanes.min_size, floor)
    cdef Py_ssize_t ragged = max(row + 1 + rows - lanes.min_size, floor)
    cdef vf whole = lanes.within[0], whole_term
    cdef int s
    state.rows, state.metric, state.d, state.row = rows, metric, d, row
    for s in range(rows):
        state.x[s] = lanes.x[(row + s) * d]
        state.offset[s] = -lanes.mean[row + s]
        state.running[s] = -lanes.drift[row + s]
        state.lowest[s] = vf_splat(INFINITY)

    for s in range(rows - 1, 0, -1):
        visit_tau(lanes, &state, row + s - 1, s, rows)
    sweep(lanes, &state, row, ragged, False)
    for s in range(rows - 1, 0, -1):
        tau = row + 1 + s - lanes.min_size
        if tau >= floor:
            visit_tau(lanes, &state, tau, 0, s)
    sweep(lanes, &state, top, floor, True)
    sweep(lanes, &state, floor, 0, False)

    for s in range(rows):
        kappa = row + s + 1
        whole += state.running[s]
        whole_term = whole * vf_splat(lanes.reciprocal[kappa - 1])
        lanes.head[kappa] = whole_term + lanes.drift[kappa]
        best = vf_max(
            best, (whole_term - state.lowest[s]) * vf_splat(2 - 2 * lanes.reciprocal[kappa])
        )
    return best


cdef inline vf scan_lanes(
    Lanes lanes, Metric metric, Py_ssize_t d, const int32_t* stop
) noexcept nogil:
    cdef vf best = vf_splat(-INFINITY)
    cdef Py_ssize_t row = 1
    memset(lanes.within, 0, lanes.n * sizeof(vf))
    while row < lanes.n and not flag_is_set(stop):
        # A pass may only score a tau whose c(0, tau) an earlier pass has finished.
        if lanes.min_size > ROWS_PER_PASS and (lanes.n - row) % ROWS_PER_PASS == 0:
            best = take_rows(lanes, row, best, ROWS_PER_PASS, metric, d)
            row += ROWS_PER_PASS
        else:
            best = take_rows(lanes, row, best, 1, metric, d)
            row += 1
    return best


cdef vf highest_in_lanes(
    Lanes lanes, Metric metric, Py_ssize_t d, const int32_t* stop
) noexcept nogil:
    # Each call inlines a copy of the loops with its constant arguments folded in.
    if metric == LINE:
        return scan_lanes(lanes, LINE, 1, stop)
    if metric == SHORT_LINE:
        return scan_lanes(lanes, SHORT_LINE, 1, stop)
    if metric == SQUARED:
        if d == 1:
            return scan_lanes(lanes, SQUARED, 1, stop)
        return scan_lanes(lanes, SQUARED, d, stop)
    if d == 2:
        return scan_lanes(lanes, EUCLIDEAN, 2, stop)
    if d == 3:
        return scan_lanes(lanes, EUCLIDEAN, 3, stop)
    return scan_lanes(lanes, EUCLIDEAN, d, stop)


cdef int new_lanes(
    Lanes* lanes, Scratch scratch, Py_ssize_t n, Py_ssize_t d, Py_ssize_t min_size
) except -1 nogil:
    lanes.n, lanes.min_size = n, min_size
    lanes.x, lanes.mean = scratch.vectors(n * d), scratch.vectors(n)
    lanes.drift, lanes.within = scratch.vectors(n + 1), scratch.vectors(n)
    lanes.head, lanes.reciprocal = scratch.vectors(n + 1), scratch.floats(n + 1)
    for i in range(1, n + 1):
        lanes.reciprocal[i] = <float>(1.0 / i)
    return 0


cdef void fill_lane(
    vf* lanes, Py_ssize_t stride, int lane, const float* values, const int32_t* order, Py_ssize_t n
) noexcept nogil:
    """Copy `values`, in the given order, into one lane of every `stride`-th vector."""
    for i in range(n):
        (<float*>&lanes[i * stride])[lane] = values[order[i]]


cdef void sum_drift(Lanes lanes, float grand_mean) noexcept nogil:
    """Compute G, the prefix sums of the centred row means."""
    for i in range(lanes.n):
        lanes.drift[i + 1] = lanes.drift[i] + (lanes.mean[i] - vf_splat(grand_mean))
