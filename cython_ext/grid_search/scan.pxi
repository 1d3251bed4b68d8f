# The fast search: E-Divisive's statistic on a multiscale grid, in near-linear time.
#
# Each row x has features f(x), with |f(x) - f(y)|^2 close to the distance d(x, y). Let S be the sum
# of the features over m rows, and T the sum of their squared lengths. The "within term" of those
# rows is u = (T - |S|^2) / (m - 1), and the statistic of [0, tau) against [tau, kappa) is
#
#     Q(tau, kappa) = 2 (kappa - 1) / kappa * (u(0, kappa) - u(0, tau) - u(tau, kappa)),
#
# which prefix sums give in constant time. The grid has a tau every `step` rows with kappa = n. It
# also has levels, on each of which the step doubles, with the windows [tau, kappa) of a few to
# twice as many steps. So all lengths have about the same relative resolution, and the number of
# windows for each row is constant.
#
# A level gathers LANES prefix sums and transposes them, so that the lanes are consecutive kappas
# and nothing is summed across lanes. It keeps only its latest sums, which stay in the cache. No
# fused multiply-add is used, so all builds give the same bits.

cdef enum:
    GROUP = 16      # a row's width is a multiple of this; its last entry is its squared length
    HISTORY = 64    # the most steps in a window
    SPAN = 80       # HISTORY plus the lanes of the widest vector
    LOOKAHEAD = 24  # rows to prefetch ahead, which hides the latency of memory

cdef float PROHIBITIVE = 1e20  # a penalty for each row that a side lacks, which rules the split out


cdef struct Grid:
    Py_ssize_t n
    Py_ssize_t min_size
    Py_ssize_t step
    Py_ssize_t width
    Py_ssize_t levels
    # The windows of a level have from min_steps[level] to 2 * min_steps[level + 1] steps.
    const int32_t* min_steps
    const float* features  # centred, [row or code][width]
    const float* total     # their sum over the segment
    float mean_square      # the mean squared length, which centring took off
    float whole            # u(0, n)


cdef struct BestSplit:
    # The best split so far; the first on a tie.
    float statistic
    Py_ssize_t tau
    const uint8_t* allowed  # the rows at which it may lie, or NULL for all


cdef struct GridWork:
    float* staged    # [level][LANES][width]: prefix sums that have not been scored yet
    float* columns   # [level][width + 1][SPAN]: the latest sums, transposed, then u(0, tau)
    BestSplit* top   # in and out, or NULL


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


cdef inline vf short_side_penalty(vf shortfall) noexcept nogil:
    """Return a prohibitive penalty in the lanes with a positive shortfall, and 0 in the others."""
    return vf_max(shortfall, vf_splat(0)) * vf_splat(PROHIBITIVE)


cdef inline vf within_terms(Grid grid, vf lengths, vf square, vf rows) noexcept nogil:
    """Return u, given the centred T and |S|^2."""
    cdef vf one = vf_splat(1)
    return (lengths + rows * vf_splat(grid.mean_square) - square) / vf_max(rows - one, one)


cdef inline vf track_best(BestSplit* top, vf q, Py_ssize_t first, Py_ssize_t step) noexcept nogil:
    """Return `q`, the Q of the taus from step `first` on. If there is a `top`, update it."""
    cdef Py_ssize_t lane, tau
    cdef float statistic
    if top != NULL and vf_any_reaches(q, top.statistic):
        for lane in range(LANES):
            statistic, tau = vf_lane(q, lane), (first + lane) * step
            if statistic > top.statistic or (statistic == top.statistic and tau < top.tau):
                if top.allowed == NULL or top.allowed[tau]:
                    top.statistic, top.tau = statistic, tau
    return q


cdef vf score_level(Grid grid, GridWork work, Py_ssize_t level, Py_ssize_t first) noexcept nogil:
    """Return the highest Q of the splits that end, or start, at a level's staged points."""
    cdef Py_ssize_t width = grid.width, step = grid.step << level, i, k
    cdef Py_ssize_t back = grid.min_steps[level], max_steps = 2 * grid.min_steps[level + 1]
    cdef float* columns = work.columns + level * (width + 1) * SPAN
    cdef const float* sums = columns + HISTORY
    cdef const float* lengths = sums + (width - 1) * SPAN
    cdef float[LANES] ends, remainders
    cdef vf[CHAINS] square
    cdef vf best = vf_splat(-INFINITY), min_size = vf_splat(grid.min_size), high, gap, q
    transpose_in(work.staged + level * LANES * width, columns, width, max_steps)
    for i in range(LANES):
        ends[i] = <int32_t>((first + i) * step)
        remainders[i] = <int32_t>(grid.n - (first + i) * step)
    cdef vf end = vf_load(ends), remaining = vf_load(remainders)

    square[0] = square[1] = vf_splat(0)
    for i in range(width - 1):
        high = vf_load(sums + i * SPAN)
        gap = vf_splat(grid.total[i]) - high
        square[0] += high * high
        square[1] += gap * gap
    cdef vf whole = within_terms(grid, vf_load(lengths), square[0], end)
    cdef vf head = whole + short_side_penalty(min_size - end)
    vf_store(columns + width * SPAN + HISTORY, head)
    if level == 0:
        gap = vf_splat(grid.total[width - 1]) - vf_load(lengths)
        q = within_terms(grid, gap, square[1], remaining)
        q = vf_splat(grid.whole) - head - q - short_side_penalty(min_size - remaining)
        best = track_best(work.top, q * vf_splat(2.0 * (grid.n - 1) / grid.n), first, step)

    whole -= short_side_penalty(-remaining)
    cdef vf factor = vf_splat(2) - vf_splat(2) / vf_max(end, min_size)
    while back < max_steps:
        for k in range(CHAINS):
            square[k] = vf_splat(0)
        for i in range(width - 1):
            for k in range(CHAINS):
                gap = vf_load(sums + i * SPAN) - vf_load(sums + i * SPAN - back - k)
                square[k] += gap * gap
        for k in range(CHAINS):
            gap = vf_load(lengths) - vf_load(lengths - back)
            q = within_terms(grid, gap, square[k], vf_splat(back * step))
            q = factor * (whole - vf_load(sums + width * SPAN - back) - q)
            if back * step >= grid.min_size:
                best = vf_max(best, track_best(work.top, q, first - back, step))
            back += 1
    return best


cdef vf flush_level(
    Grid grid, GridWork work, Py_ssize_t level, Py_ssize_t first, bint last
) noexcept nogil:
    """Score a level's staged sums, and pass every second one to the next level."""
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
        best = vf_max(best, flush_level(grid, work, level + 1, first // 2 - slot, last))
    return best


cdef inline float scan_grid(
    Grid grid, GridWork work, const item* order, Py_ssize_t width, const int32_t* stop
) noexcept nogil:
    """Return the highest Q on the grid, with the rows taken in the given `order`."""
    cdef Py_ssize_t points = grid.n // grid.step + 1, point, level, i
    cdef vf best = vf_splat(-INFINITY)
    cdef float highest = -INFINITY
    cdef const float* low = work.staged
    for level in range(grid.levels):
        for i in range(SPAN):
            work.columns[(level * (width + 1) + width) * SPAN + i] = PROHIBITIVE
    memset(work.staged, 0, width * sizeof(float))
    for point in range(1, points):
        high = work.staged + (point & (LANES - 1)) * width
        add_rows(grid, order, (point - 1) * grid.step, low, high, width)
        low = high
        if (point + 1) & (LANES - 1) == 0 or point + 1 == points:
            best = vf_max(best, flush_level(grid, work, 0, point & -LANES, point + 1 == points))
            if flag_is_set(stop):
                break
    for i in range(LANES):
        highest = max(highest, vf_lane(best, i))
    return highest
