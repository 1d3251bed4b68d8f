# Scan statistics: for each length of window, how far any window's mean is from the overall mean.
# They give the pruning bound that spares the search of a long remainder.
#
# With S the sum of the centred features over m rows and T the sum of their squared lengths, a
# window has g = |S|^2 / m and h = (|S|^2 - T) / (m - 1). Prefix sums restart in each tile, so they
# stay in the cache and float32 is precise enough.

cdef enum:
    TILE_POINTS = 400  # prefix sums in a tile; a power of two would cause cache conflicts


cdef void sum_tile(
    const float* features,
    const uint8_t* codes,  # or NULL
    Py_ssize_t width,
    Py_ssize_t first,
    Py_ssize_t step,
    Py_ssize_t points,
    float* total,
    float* columns,  # [width][TILE_POINTS]
) noexcept nogil:
    """Store the prefix sums of the features from row `first` on, one for each step."""
    cdef vf part
    memset(total, 0, width * sizeof(float))
    for point in range(1, points):
        for chunk in range(width // LANES):
            part = vf_splat(0)
            for row in range(first + (point - 1) * step, first + point * step):
                i = row if codes == NULL else codes[row]
                part += vf_load(features + i * width + chunk * LANES)
            vf_store(total + chunk * LANES, vf_load(total + chunk * LANES) + part)
        for i in range(width):
            columns[i * TILE_POINTS + point] = total[i]


cdef void score_windows(
    const float* columns, Py_ssize_t width, Py_ssize_t points, Py_ssize_t steps, float* highest
) noexcept nogil:
    """Update `highest` with the largest |S|^2, and |S|^2 less the centred T, over `steps` steps."""
    cdef const float* lengths = columns + (width - 1) * TILE_POINTS
    cdef float[LANES] squares, excesses
    cdef vf square, gap
    for group in range((points - steps + LANES - 1) // LANES):
        start, square = group * LANES, vf_splat(0)
        for i in range(width - 1):
            low = columns + i * TILE_POINTS + start
            gap = vf_load(low + steps) - vf_load(low)
            square += gap * gap
        gap = square - (vf_load(lengths + start + steps) - vf_load(lengths + start))
        if vf_any_reaches(square, highest[0]) or vf_any_reaches(gap, highest[1]):
            vf_store(squares, square)
            vf_store(excesses, gap)
            for i in range(min(<Py_ssize_t>LANES, points - steps - start)):
                highest[0], highest[1] = max(highest[0], squares[i]), max(highest[1], excesses[i])


def highest_windows(
    const float[:, ::1] features,
    const uint8_t[::1] codes,
    double mean_square,
    Py_ssize_t step,
    Py_ssize_t min_steps,
    Py_ssize_t max_steps,
    const int32_t[::1] stop,
):
    """Return, for each length of window, its rows, its highest g and its highest h.

    Windows have `min_steps` to `max_steps` steps, far fewer than TILE_POINTS, and start at every
    `step` rows. The first three arguments are those of `GridSearch`.
    """
    cdef Py_ssize_t n = features.shape[0] if codes is None else codes.shape[0]
    cdef Py_ssize_t width = features.shape[1], first = 0, points, steps
    cdef const uint8_t* code = bytes_or_null(codes)
    cdef Scratch scratch = Scratch()
    cdef float* total = scratch.floats(width)
    cdef float* columns = scratch.floats(width * TILE_POINTS + LANES)
    max_steps = min(max_steps, n // step)
    found = np.full((max_steps + 1, 2), -np.inf, np.float32)
    cdef float[:, ::1] highest = found
    with nogil:
        while first + min_steps * step <= n and not flag_is_set(&stop[0]):
            points = min((n - first) // step + 1, <Py_ssize_t>TILE_POINTS)
            sum_tile(&features[0, 0], code, width, first, step, points, total, columns)
            for steps in range(min_steps, min(max_steps + 1, points)):
                score_windows(columns, width, points, steps, &highest[steps, 0])
            first += (TILE_POINTS - max_steps) * step
    rows = step * np.arange(min_steps, max_steps + 1.0)
    squares, excesses = found[min_steps:].T
    return np.array([rows, squares / rows, (excesses - rows * mean_square) / (rows - 1)])
