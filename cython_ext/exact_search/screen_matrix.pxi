# The float32 screen for costly distances (many variables, a fractional alpha), which are
# computed once and read through each permutation.
#
# With a replicate in each lane, every cell would need a gather. So here the lanes are LANES
# consecutive kappas of one replicate. Their matrix rows are summed cumulatively and transposed into
# a "strip". Its entry i is one contiguous vector: what row i adds to W(tau, kappa) for each of
# those kappas. split.pxi defines W and c.

cdef struct Strip:
    Py_ssize_t n
    Py_ssize_t min_size
    vf* added           # [row of the matrix]
    float* within       # W(tau, kappa) at the strip's first kappa
    float* head         # c(0, tau)
    float* reciprocal   # 1 / i
    float* barrier      # infinite at the kappa - tau - 1 that are too short to score
    float* step         # LANES zeros, then LANES ones


cdef int new_strip(
    Strip* strip, Scratch scratch, Py_ssize_t n, Py_ssize_t min_size
) except -1 nogil:
    strip.n, strip.min_size = n, min_size
    strip.added, strip.within = scratch.vectors(n + LANES), scratch.floats(n + LANES)
    strip.head, strip.step = scratch.floats(n + 2 * LANES), scratch.floats(2 * LANES)
    # These reach LANES entries below 0, for the lanes whose kappa is not past tau.
    strip.reciprocal = scratch.floats(n + 3 * LANES) + LANES
    strip.barrier = scratch.floats(n + 3 * LANES) + LANES
    for i in range(1, n + LANES + 1):
        strip.reciprocal[i] = <float>(1.0 / i)
    for i in range(-LANES, min_size - 1):
        strip.barrier[i] = INFINITY
    for i in range(LANES, 2 * LANES):
        strip.step[i] = 1
    return 0


cdef void store_strip(
    const ExactSegment* segment, Py_ssize_t a, float* matrix, Py_ssize_t width, double* distance
) noexcept nogil:
    """Store the centred distances from strip `a` to the earlier rows, and their transposes."""
    cdef vf[LANES] square
    for i in range(a * LANES, min((a + 1) * LANES, segment.x.n)):
        distances(segment.x, i, rows_of(segment.x, 0, i), segment.alpha, distance)
        offset = segment.means[i] - segment.mean
        for j in range(i):
            matrix[i * width + j] = <float>(distance[j] - segment.means[j] - offset)
        matrix[i * width + i] = 0
        for j in range(a * LANES, i):
            matrix[j * width + i] = matrix[i * width + j]
    for b in range(a):
        for i in range(LANES):
            square[i] = vf_load(matrix + (a * LANES + i) * width + b * LANES)
        vf_transpose(square)
        for i in range(LANES):
            vf_store(matrix + (b * LANES + i) * width + a * LANES, square[i])


cdef inline void fill_strip(
    Strip strip, const float* matrix, Py_ssize_t width, const int32_t* order, Py_ssize_t row
) noexcept nogil:
    """Fill `strip.added` for the LANES rows from `row` on, in the given order."""
    cdef const float* source[LANES]
    cdef vf[LANES] square
    cdef Py_ssize_t chunk, lane
    for lane in range(LANES):
        # Lanes past the end repeat the last row, and are never scored.
        source[lane] = matrix + order[min(row + lane, strip.n - 1)] * width
    for chunk in range(width // LANES):
        square[0] = vf_load(source[0] + chunk * LANES)
        for lane in range(1, LANES):
            square[lane] = square[lane - 1] + vf_load(source[lane] + chunk * LANES)
        vf_transpose(square)
        for lane in range(LANES):
            strip.added[chunk * LANES + lane] = square[lane]


cdef inline vf score_strip(Strip strip, vf within, Py_ssize_t row, Py_ssize_t tau) noexcept nogil:
    """Return c(0, tau) + c(tau, kappa) for each kappa of the strip."""
    return vf_fma(within, vf_load(strip.reciprocal + row - tau), vf_splat(strip.head[tau]))


cdef float take_strip(Strip strip, const int32_t* order, Py_ssize_t row) noexcept nogil:
    """Return the highest Q of the splits that end in the strip."""
    cdef vf[LANES] inner
    cdef vf running = vf_splat(0), lowest = vf_splat(INFINITY), within, score
    cdef Py_ssize_t count = min(LANES, strip.n - row), lane, tau
    cdef Py_ssize_t floor = min(strip.min_size, row)
    cdef Py_ssize_t top = max(row + 2 - strip.min_size, floor)
    cdef float best = -INFINITY
    cdef float[LANES] q

    for lane in range(count - 1, -1, -1):
        within = strip.added[order[row + lane]]
        within -= vf_splat(vf_lane(within, lane))
        running += within * vf_load(strip.step + LANES - 1 - lane)
        inner[lane] = running
        strip.within[row + lane] = vf_lane(running, LANES - 1)
    within = running
    for tau in range(row - 1, -1, -1):
        running += strip.added[order[tau]]
        within = running + vf_splat(strip.within[tau])
        strip.within[tau] = vf_lane(within, LANES - 1)
        if tau >= top:
            score = score_strip(strip, within, row, tau)
            lowest = vf_min(lowest, score + vf_load(strip.barrier + row - tau))
        elif tau >= floor:
            lowest = vf_min(lowest, score_strip(strip, within, row, tau))

    within *= vf_load(strip.reciprocal + row)
    vf_store(strip.head + row + 1, within)
    # A tau inside the strip is scored last, since its c(0, tau) is known only now.
    for tau in range(max(row, strip.min_size), row + count + 1 - strip.min_size):
        score = score_strip(strip, inner[tau - row], row, tau)
        lowest = vf_min(lowest, score + vf_load(strip.barrier + row - tau))
    vf_store(q, within - lowest)
    for lane in range(count):
        best = max(best, q[lane] * (2 - 2 * strip.reciprocal[row + lane + 1]))
    return best


cdef float highest_in_matrix(
    Strip strip, const float* matrix, Py_ssize_t width, const int32_t* order, const int32_t* stop
) noexcept nogil:
    cdef float best = -INFINITY
    cdef Py_ssize_t row = 0
    while row < strip.n and not flag_is_set(stop):
        fill_strip(strip, matrix, width, order, row)
        best = max(best, take_strip(strip, order, row))
        row += LANES
    return best
