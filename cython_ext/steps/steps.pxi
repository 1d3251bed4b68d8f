# Plain steps: those that stand clear of everything else in their series.
#
# Far too many steps are proposed. The contrasts that straddle none of them are the rivals, and show
# what the series does by itself at each window length. A step must exceed, at some length,
#
# - a multiple of the rivals' scale, which makes it significant whatever the dependence; and
# - if the series soon returns to its old level, the largest rival too, since a habit is no change.
#
# The weakest steps are dropped and become rivals, until all that are left pass.

cdef double QUIETEST = 0.3  # of the usual noise; a stretch that is quieter makes no step plainer
cdef double LARGEST_CONTRASTED = 1e30  # so that contrasts fit single precision


cdef struct Step:
    Py_ssize_t row  # the first of a new level
    double excess   # the logarithm of how much rarer it is than the level of the test


cdef struct Steps:
    Step* at  # ascending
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


cdef Steps both_steps(Steps first, Steps second) noexcept nogil:
    steps = room_for_steps(first.n + second.n)
    for k in range(first.n + second.n):
        add_step(&steps, first.at[k] if k < first.n else second.at[k - first.n])
    return steps


cdef Indices edges_of(Steps steps, Py_ssize_t n) noexcept nogil:
    edges = new_indices(steps.n + 2)
    edges.at[0], edges.at[steps.n + 1] = 0, n
    for k in range(steps.n):
        edges.at[k + 1] = steps.at[k].row
    return edges


cdef Steps plain_steps(
    Vector values, Indices live, double least_noise, Scale scale, Years* years, Criteria criteria
) noexcept nogil:
    """Find those of `values` that are about 1 in size. The `live` rows show the noise."""
    n, mark = values.n, memory_mark()
    values = levelled(values)
    if largest_size(values) > LARGEST_CONTRASTED:
        values = within(values, LARGEST_CONTRASTED)
    measuring, moves = memory_mark(), differences(taken(values, live))
    noise = max(scale_of(moves), least_noise)
    local = kept(measuring, filled_in(local_noise(moves), live, n))
    for i in range(n):
        local.at[i] = max(local.at[i], QUIETEST * noise)
    edges = proposed_edges(values, noise, local, criteria.min_size)
    if edges.n == 2:
        return kept_steps(mark, room_for_steps(0))
    movements = movements_of(values, noise, local, years, criteria.min_size)
    resolution, levels = min(noise, smallest_move(values)), new_vector(edges.n)
    jury = Jury(values, scale, criteria, movements, resolution, False, room_for(edges.n), levels)
    return kept_steps(mark, surviving_steps(&jury, edges))


cdef Vector levelled(Vector values) noexcept nogil:
    """Take out a steady drift: the median rise over the shortest lag at which that is clear."""
    # With many lags in the series, one step cannot make the median rise.
    n = values.n
    longest = max(n // (2 * FEWEST_WINDOWS), min(<Py_ssize_t>FEWEST_SLOPED, n // 3))
    for k in range(MOST_WINDOWS):
        lag, mark = WINDOWS[k], memory_mark()
        if FEWEST_SLOPED <= lag <= longest and may_drift(values, lag):
            rises = rises_of(values, lag)
            rise = median(rises)
            if fabs(rise) > released(mark, scale_of(shifted(rises, -rise))):
                result = new_vector(n)
                for i in range(n):
                    result.at[i] = values.at[i] - rise / lag * i
                return result
    return values


cdef bint may_drift(Vector values, Py_ssize_t lag) noexcept nogil:
    """Spare most series the medians: a drift is not clear if over a third move against it."""
    cdef Py_ssize_t rising = 0, falling = 0
    for i in range(lag, values.n):
        rising += values.at[i] > values.at[i - lag]
        falling += values.at[i] < values.at[i - lag]
    return 3 * min(rising, falling) <= values.n - lag


cdef Indices proposed_edges(
    Vector values, double noise, Vector local, Py_ssize_t min_size
) noexcept nogil:
    """Return the best flat segments if the noise were independent, and nowhere louder."""
    mark, least = memory_mark(), within(local, noise)
    clean = despiked(values, min_size, least)
    for i in range(values.n):
        least.at[i] = 1 / squared(least.at[i])
    return kept_indices(mark, flat_segments(clean, least, STRONG_EVIDENCE, min_size))


cdef Steps surviving_steps(Jury* jury, Indices edges) noexcept nogil:
    """Drop the weakest of the steps at the inner edges, which are overwritten, until all pass."""
    reaches, found = new_indices(edges.n - 2), room_for_steps(edges.n - 2)
    for k in range(reaches.n):
        reaches.at[k] = jury.values.n
    relocate(jury.values, edges, reaches, jury.criteria.min_size)
    while edges.n > 2:
        mark, steps = memory_mark(), proposals_at(jury, edges)
        score_steps(jury, steps, edges)
        if all_pass(steps, edges.n - 2):
            for k in range(edges.n - 2):
                excess = jury.criteria.rarity * (squared(steps[k].score) - 1)
                add_step(&found, Step(steps[k].cuts.cut, excess))
            break
        drop_weakest(steps, &edges, reaches)
        # A lone step has the same level on both sides, which says nothing about its row.
        steps = proposals_at(jury, edges)
        for k in range(edges.n - 2):
            reaches.at[k] *= not steps[k].is_lone
        relocate(jury.values, edges, reaches, jury.criteria.min_size)
        release(mark)
    return found


cdef void drop_weakest(Proposal* steps, Indices* edges, Indices reaches) noexcept nogil:
    """Drop the weaker half of the failing steps, but no two neighbours, which cramp each other.

    Those that are left get their `reaches` if they now have more room, and otherwise 0.
    """
    count, n = edges.n - 2, edges.at[edges.n - 1]
    # These two have one more entry at each end.
    scores, is_dropped = filled(count + 2, INFINITY).at + 1, filled(count + 2, 0).at + 1
    failing = Vector(new_vector(count).at, 0)
    for k in range(count):
        scores[k] = failing.at[failing.n] = steps[k].score
        failing.n += scores[k] < 1
    bar = median(failing)
    for k in range(count):
        is_dropped[k] = scores[k - 1] >= scores[k] < scores[k + 1] and scores[k] <= bar
    edges.n = 1
    for k in range(count):
        if not is_dropped[k]:
            has_more_room = is_dropped[k - 1] + is_dropped[k + 1]
            reaches.at[edges.n - 1] = steps[k].reach if has_more_room else 0
            append(edges, steps[k].cuts.cut)
    append(edges, n)


cdef void relocate(
    Vector values, Indices edges, Indices reaches, Py_ssize_t min_size
) noexcept nogil:
    """Move each inner edge, in place, to the row that best parts the levels on its two sides.

    The levels are the medians of as many rows on one side as on the other, within the edge's reach.
    The loss is the absolute deviation.
    """
    for k in range(1, edges.n - 1):
        reaches.at[k - 1] = min(reaches.at[k - 1], shorter_side(cuts_at(edges, k)))
    for k in range(1, edges.n - 1):
        cuts, reach = cuts_at(edges, k), reaches.at[k - 1]
        if reach == 0:
            continue
        first, last = max(cuts.cut - reach, cuts.start), min(cuts.cut + reach, cuts.end)
        before = central_median(sliced(values, first, cuts.cut))
        after = central_median(sliced(values, cuts.cut, last))
        gain, best = 0.0, -INFINITY
        for row in range(first + 1, last if before != after else 0):
            gain += fabs(values.at[row - 1] - after) - fabs(values.at[row - 1] - before)
            if gain > best and cuts.start + min_size <= row <= cuts.end - min_size:
                best, edges.at[k] = gain, row
