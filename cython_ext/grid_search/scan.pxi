# The near-linear scan, on features f with |f(x) - f(y)|^2 close to d(x, y).
#
# With S the sum of the features over m rows and T the sum of their squared lengths, let
# u = (T - |S|^2) / (m - 1). The exact search's statistic is then
#
#     Q(tau, kappa) = 2 (kappa - 1) / kappa * (u(0, kappa) - u(0, tau) - u(tau, kappa)),
#
# which prefix sums give at once. The grid has a tau every `step` rows with kappa = n, and on
# each level, where the step doubles, the windows [tau, kappa) of a few to twice as many steps.
# So every length is met about as finely in proportion, for a constant number of windows a row.
#
# A level gathers LANES prefix sums and transposes them, so that the lanes are consecutive
# kappas and nothing is summed across them. It keeps only its latest sums, which stay in the
# cache. No fused multiply-add is used, so all builds give the same bits.

cdef enum:
    GROUP = 16      # a row of features is a multiple of this; its last is the squared length
    HISTORY = 64    # the most steps in a window
    SPAN = 80       # HISTORY and the widest vector
    LOOKAHEAD = 24  # rows prefetched, to cover a read from memory

cdef float BARRED = 1e20  # times a shortfall in rows, this rules a split out


cdef struct Grid:
    Py_ssize_t n
    Py_ssize_t min_size
    Py_ssize_t step
    Py_ssize_t width
    Py_ssize_t levels
    const int32_t* fewest  # a level's windows have fewest[level] to 2 * fewest[level + 1] steps
    const float* features  # centred, [row or code][width]
    const float* total     # their sum over the segment
    float mean_square      # what centring took off the squared lengths
    float whole            # u(0, n)


cdef struct Top:
    # The best split so far; the first on a tie.
    float statistic
    Py_ssize_t tau
    const uint8_t* allowed  # the rows at which it may lie, or NULL for all


cdef struct GridWork:
    float* staged    # [level][LANES][width]: prefix sums, waiting
    float* columns   # [level][width + 1][SPAN]: the latest, transposed, and u(0, tau) at each
    Top* top         # in and out, or NULL


cdef inline void add_rows(
    Grid grid, const item* order, Py_ssize_t row, const float* low, float* high, Py_ssize_t width
) noexcept nogil:
    """Advance a prefix sum by one step."""
    cdef Py_ssize_t chunk, i, ahead
    cdef vf total
    for chunk in range(width // LANES):
        total = vf_splat(0)
        for i in range(row, row + grid.step):
            if item is int32_t and chunk * LANES % GROUP == 0:
                ahead = order[min(i + LOOKAHEAD, grid.n - 1)]
                prefetch(grid.features + ahead * width + chunk * LANES)
            total += vf_load(grid.features + order[i] * width + chunk * LANES)
        vf_store(high + chunk * LANES, vf_load(low + chunk * LANES) + total)


cdef inline void transpose_in(
    const float* staged, float* columns, Py_ssize_t width, Py_ssize_t history
) noexcept nogil:
    """Slide the last `history` entries of each column back, and append the staged sums."""
    cdef vf[LANES] square
    cdef float* place
    cdef Py_ssize_t chunk, i
    for chunk in range((HISTORY - history) // LANES, HISTORY // LANES):
        for i in range(width + 1):
            place = columns + i * SPAN + chunk * LANES
            vf_store(place, vf_load(place + LANES))
    for chunk in range(width // LANES):
        for i in range(LANES):
            square[i] = vf_load(staged + i * width + chunk * LANES)
        vf_transpose(square)
        for i in range(LANES):
            vf_store(columns + (chunk * LANES + i) * SPAN + HISTORY, square[i])


cdef inline vf barrier(vf shortfall) noexcept nogil:
    return vf_max(shortfall, vf_splat(0)) * vf_splat(BARRED)


cdef inline vf share_of(Grid grid, vf lengths, vf square, vf rows) noexcept nogil:
    """Return u, given the centred T and |S|^2."""
    cdef vf one = vf_splat(1)
    return (lengths + rows * vf_splat(grid.mean_square) - square) / vf_max(rows - one, one)


cdef inline vf noted(Top* top, vf q, Py_ssize_t first, Py_ssize_t step) noexcept nogil:
    """Pass on the Q of the taus from `first` steps on, and keep the best if there is a `top`."""
    cdef Py_ssize_t lane, tau
    cdef float own
    if top != NULL and vf_any_reaches(q, top.statistic):
        for lane in range(LANES):
            own, tau = vf_lane(q, lane), (first + lane) * step
            if own > top.statistic or (own == top.statistic and tau < top.tau):
                if top.allowed == NULL or top.allowed[tau]:
                    top.statistic, top.tau = own, tau
    return q


cdef vf score_level(Grid grid, GridWork work, Py_ssize_t level, Py_ssize_t first) noexcept nogil:
    """Return the highest Q of the splits that end, or start, at a level's staged points."""
    cdef Py_ssize_t width = grid.width, step = grid.step << level, most = 2 * grid.fewest[level + 1]
    cdef Py_ssize_t back = grid.fewest[level], i, k
    cdef float* columns = work.columns + level * (width + 1) * SPAN
    cdef const float* sums = columns + HISTORY
    cdef const float* lengths = sums + (width - 1) * SPAN
    cdef float[LANES] ends, rests
    cdef vf[CHAINS] square
    cdef vf best = vf_splat(-INFINITY), least = vf_splat(grid.min_size), high, gap, q
    transpose_in(work.staged + level * LANES * width, columns, width, most)
    for i in range(LANES):
        ends[i] = <int32_t>((first + i) * step)
        rests[i] = <int32_t>(grid.n - (first + i) * step)
    cdef vf end = vf_load(ends), rest = vf_load(rests)

    square[0] = square[1] = vf_splat(0)
    for i in range(width - 1):
        high = vf_load(sums + i * SPAN)
        gap = vf_splat(grid.total[i]) - high
        square[0] += high * high
        square[1] += gap * gap
    cdef vf own = share_of(grid, vf_load(lengths), square[0], end)
    cdef vf head = own + barrier(least - end)
    vf_store(columns + width * SPAN + HISTORY, head)
    if level == 0:
        q = share_of(grid, vf_splat(grid.total[width - 1]) - vf_load(lengths), square[1], rest)
        q = vf_splat(grid.whole) - head - q - barrier(least - rest)
        best = noted(work.top, q * vf_splat(2.0 * (grid.n - 1) / grid.n), first, step)

    own -= barrier(-rest)
    cdef vf factor = vf_splat(2) - vf_splat(2) / vf_max(end, least)
    while back < most:
        for k in range(CHAINS):
            square[k] = vf_splat(0)
        for i in range(width - 1):
            for k in range(CHAINS):
                gap = vf_load(sums + i * SPAN) - vf_load(sums + i * SPAN - back - k)
                square[k] += gap * gap
        for k in range(CHAINS):
            gap = vf_load(lengths) - vf_load(lengths - back)
            q = share_of(grid, gap, square[k], vf_splat(back * step))
            q = factor * (own - vf_load(sums + width * SPAN - back) - q)
            if back * step >= grid.min_size:
                best = vf_max(best, noted(work.top, q, first - back, step))
            back += 1
    return best


cdef vf flush(
    Grid grid, GridWork work, Py_ssize_t level, Py_ssize_t first, bint last
) noexcept nogil:
    """Score a level's staged points, and pass every other one up."""
    cdef Py_ssize_t width = grid.width, slot = (first // 2) % LANES, i
    cdef const float* staged = work.staged + level * LANES * width
    cdef vf best = score_level(grid, work, level, first)
    if level + 1 == grid.levels:
        return best
    for i in range(LANES // 2):
        memcpy(
            <float*>staged + (LANES + slot + i) * width,
            staged + 2 * i * width,
            width * sizeof(float),
        )
    if slot or last:
        best = vf_max(best, flush(grid, work, level + 1, first // 2 - slot, last))
    return best


cdef inline float scan_grid(
    Grid grid, GridWork work, const item* order, Py_ssize_t width, const int32_t* stop
) noexcept nogil:
    cdef Py_ssize_t points = grid.n // grid.step + 1, point, level, i
    cdef vf best = vf_splat(-INFINITY)
    cdef float highest = -INFINITY
    cdef const float* low = work.staged
    cdef float* high
    for level in range(grid.levels):
        for i in range(SPAN):
            work.columns[(level * (width + 1) + width) * SPAN + i] = BARRED
    memset(work.staged, 0, width * sizeof(float))
    for point in range(1, points):
        high = work.staged + (point & (LANES - 1)) * width
        add_rows(grid, order, (point - 1) * grid.step, low, high, width)
        low = high
        if (point + 1) & (LANES - 1) == 0 or point + 1 == points:
            best = vf_max(best, flush(grid, work, 0, point & -LANES, point + 1 == points))
            if flag_is_set(stop):
                break
    for i in range(LANES):
        highest = max(highest, vf_lane(best, i))
    return highest
