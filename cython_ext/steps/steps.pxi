# Clear steps: shifts of level that are large beside every other movement of the same series.
# No model of the noise is assumed. The search is a backward elimination:
#
# 1. Propose far too many candidates, by penalised least squares (partition.pxi).
# 2. Take the contrasts that cross no candidate as the null distribution (contrasts.pxi, null.pxi).
# 3. Score each candidate against that distribution (scores.pxi).
# 4. Drop the weakest, whose contrasts then join the null, and repeat until all that remain pass.

cdef double MIN_NOISE_RATIO = 0.3  # a local noise scale is at least this share of the overall one
cdef double FLOAT32_LIMIT = 1e30   # values are clipped here, so that contrasts fit single precision


cdef struct Step:
    Py_ssize_t row  # the first row of the new level
    double excess   # its evidence beyond what was needed: about ln(significance level / p-value)


cdef struct Steps:
    Step* at  # ascending by row
    Py_ssize_t n


cdef inline Steps room_for_steps(Py_ssize_t capacity) noexcept nogil:
    return Steps(<Step*>temporary(capacity * sizeof(Step)), 0)


cdef inline Steps kept_steps(Mark mark, Steps steps) noexcept nogil:
    return Steps(<Step*>kept_bytes(mark, steps.at, steps.n * sizeof(Step)), steps.n)


cdef void add_step(Steps* steps, Step step) noexcept nogil:
    k = steps.n
    while k and steps.at[k - 1].row > step.row:
        steps.at[k] = steps.at[k - 1]
        k -= 1
    steps.at[k], steps.n = step, steps.n + 1


cdef Steps merged_steps(Steps first, Steps second) noexcept nogil:
    steps = room_for_steps(first.n + second.n)
    for k in range(first.n + second.n):
        add_step(&steps, first.at[k] if k < first.n else second.at[k - first.n])
    return steps


cdef Indices edges_of(Steps steps, Py_ssize_t n) noexcept nogil:
    """Return 0, the row of each step, and n."""
    edges = new_indices(steps.n + 2)
    edges.at[0], edges.at[steps.n + 1] = 0, n
    for k in range(steps.n):
        edges.at[k + 1] = steps.at[k].row
    return edges


cdef Steps clear_steps(
    Vector values, Indices unfrozen, double min_noise, Scale scale, Years* years, Criteria criteria
) noexcept nogil:
    """Find the clear steps of values about 1 in size. The `unfrozen` rows give the noise scale."""
    n, mark = values.n, memory_mark()
    values = without_drift(values)
    if max_abs(values) > FLOAT32_LIMIT:
        values = clip_abs(values, FLOAT32_LIMIT)
    inner_mark, moves = memory_mark(), scaled_diffs(taken(values, unfrozen))
    noise = max(robust_sd(moves), min_noise)
    local = kept(inner_mark, filled_in(local_noise(moves), unfrozen, n))
    for i in range(n):
        local.at[i] = max(local.at[i], MIN_NOISE_RATIO * noise)
    edges = candidate_edges(values, noise, local, criteria.min_size)
    if edges.n == 2:
        return kept_steps(mark, room_for_steps(0))
    table = contrast_table(values, noise, local, years, criteria.min_size)
    spacing, levels = min(noise, smallest_difference(values)), new_vector(edges.n)
    search = StepSearch(
        values, scale, criteria, table, spacing, False, empty_indices(edges.n), levels
    )
    return kept_steps(mark, surviving_steps(&search, edges))


cdef double smallest_difference(Vector values) noexcept nogil:
    """Return the smallest nonzero absolute difference between successive rows."""
    cdef double smallest = INFINITY
    for i in range(1, values.n):
        difference = fabs(values.at[i] - values.at[i - 1])
        smallest = min(smallest, difference if difference > 0 else INFINITY)
    return smallest


cdef Vector without_drift(Vector values) noexcept nogil:
    """Subtract a line, at the shortest lag whose differences have a median beyond their scale."""
    # The lag is short beside the series, so that a single step cannot move that median.
    n = values.n
    longest = max(n // (2 * MIN_NULL_WINDOWS), min(<Py_ssize_t>MIN_SLOPED_ROWS, n // 3))
    for k in range(MAX_WINDOWS):
        lag, mark = WINDOWS[k], memory_mark()
        if MIN_SLOPED_ROWS <= lag <= longest and may_drift(values, lag):
            rises = lag_diff(values, lag)
            rise = median(rises)
            if fabs(rise) > released(mark, robust_sd(shifted(rises, -rise))):
                result = new_vector(n)
                for i in range(n):
                    result.at[i] = values.at[i] - rise / lag * i
                return result
    return values


cdef bint may_drift(Vector values, Py_ssize_t lag) noexcept nogil:
    """Rule out a drift cheaply, without medians, if over a third of the differences go each way."""
    cdef Py_ssize_t rising = 0, falling = 0
    for i in range(lag, values.n):
        rising += values.at[i] > values.at[i - lag]
        falling += values.at[i] < values.at[i - lag]
    return 3 * min(rising, falling) <= values.n - lag


cdef Indices candidate_edges(
    Vector values, double noise, Vector local, Py_ssize_t min_size
) noexcept nogil:
    """Segment the values as if the noise were independent, with the scale min(local, noise)."""
    mark, scales = memory_mark(), clip_abs(local, noise)
    clean, weights = despiked(values, min_size, scales), scales
    for i in range(values.n):
        weights.at[i] = 1 / squared(scales.at[i])
    return kept_indices(mark, flat_segments(clean, weights, STRONG_EVIDENCE, min_size))


cdef Steps surviving_steps(StepSearch* search, Indices edges) noexcept nogil:
    """Drop the weakest steps at the inner `edges`, which are overwritten, until all pass."""
    radii, found = new_indices(edges.n - 2), room_for_steps(edges.n - 2)
    for k in range(radii.n):
        radii.at[k] = search.values.n
    relocate(search.values, edges, radii, search.criteria.min_size)
    while edges.n > 2:
        mark, steps = memory_mark(), step_candidates(search, edges)
        score_steps(search, steps, edges)
        if all_pass(steps, edges.n - 2):
            for k in range(edges.n - 2):
                excess = search.criteria.min_evidence * (squared(steps[k].score) - 1)
                add_step(&found, Step(steps[k].cuts.cut, excess))
            break
        drop_weakest(steps, &edges, radii)
        # A spike has about the same median on both sides, so the medians cannot relocate it.
        steps = step_candidates(search, edges)
        for k in range(edges.n - 2):
            radii.at[k] *= not steps[k].is_spike
        relocate(search.values, edges, radii, search.criteria.min_size)
        release(mark)
    return found


cdef void drop_weakest(StepCandidate* steps, Indices* edges, Indices radii) noexcept nogil:
    """Drop the weaker half of the failing steps, but never two neighbours at once.

    A step may fail only because its neighbour leaves no room for long windows. Each step that
    remains gets its radius in `radii` if it has lost a neighbour, and 0 otherwise.
    """
    count, n = edges.n - 2, edges.at[edges.n - 1]
    # These two are padded, so that they may be indexed from -1 to `count`.
    scores, is_dropped = filled(count + 2, INFINITY).at + 1, filled(count + 2, 0).at + 1
    failing = Vector(new_vector(count).at, 0)
    for k in range(count):
        scores[k] = failing.at[failing.n] = steps[k].score
        failing.n += scores[k] < 1
    cutoff = median(failing)
    for k in range(count):
        is_dropped[k] = scores[k - 1] >= scores[k] < scores[k + 1] and scores[k] <= cutoff
    edges.n = 1
    for k in range(count):
        if not is_dropped[k]:
            radii.at[edges.n - 1] = steps[k].radius if is_dropped[k - 1] + is_dropped[k + 1] else 0
            append(edges, steps[k].cuts.cut)
    append(edges, n)


cdef void relocate(Vector values, Indices edges, Indices radii, Py_ssize_t min_size) noexcept nogil:
    """Move each inner edge, in place and within its radius, to the least absolute deviation.

    The two levels are the medians of equally many rows on each side of the edge's present row.
    """
    for k in range(1, edges.n - 1):
        radii.at[k - 1] = min(radii.at[k - 1], shorter_side(cuts_at(edges, k)))
    for k in range(1, edges.n - 1):
        cuts, radius = cuts_at(edges, k), radii.at[k - 1]
        if radius == 0:
            continue
        first, last = max(cuts.cut - radius, cuts.start), min(cuts.cut + radius, cuts.end)
        before = central_median(sliced(values, first, cuts.cut))
        after = central_median(sliced(values, cuts.cut, last))
        gain, best = 0.0, -INFINITY
        for row in range(first + 1, last if before != after else 0):
            gain += fabs(values.at[row - 1] - after) - fabs(values.at[row - 1] - before)
            if gain > best and cuts.start + min_size <= row <= cuts.end - min_size:
                best, edges.at[k] = gain, row
