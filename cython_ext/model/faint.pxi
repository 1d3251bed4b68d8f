# Faint steps and bends (slope changes): those that only the likelihood of many rows shows.
#
# They are chosen between the known edges, by minimising, in twice the negative log-likelihood,
#
#     criterion = deviance of the lines and the noise + penalties of the changes
#
# Forward selection adds one change at a time. The noise is fitted again for each partition, so many
# small shifts are explained as dependence. Backward elimination then removes each change that does
# not improve the criterion under Welch's correction, or is too small to report (prominence.pxi).

# A change's penalty is 2 * min_evidence, plus these terms, which are set by simulation.
cdef double CHANGE_PENALTY = -4
cdef double DEPENDENCE_PENALTY = 6  # times `dependence_share`, since the noise is only estimated
cdef double COUNT_PENALTY = 4       # times ln k, for the k-th change
cdef double SHORT_SEGMENT_PENALTY = 1.5  # times the rise in the sum of ln(n / a segment's rows)
cdef double LONGEST_SIMULATED = 1000     # rows, up to which these penalties suffice
# The penalties per step of a staircase. Dependent noise needs a higher one, so several are tried.
cdef double[3] STAIRCASE_PENALTIES = [24, 48, 96]

cdef enum:
    MAX_ADDED = 12  # changes in a forward selection, since each costs a pass over the series
    MAX_STAIRCASE = 2 * MAX_ADDED
    PATIENCE = 2    # changes that are still tried after the last that improved the criterion
    MAX_CACHED = 64  # partitions, since the searches often arrive at the same ones


cdef struct Partition:
    double criterion
    Indices rows  # of the faint changes, ascending
    Noise noise


cdef struct Split:
    double gain
    Py_ssize_t row  # 0 if there is no room for a split


cdef struct FaintSearch:
    Trend* trend
    Indices known
    Vector visible   # at each row, the smallest move that shows in a chart
    Years* years
    Py_ssize_t min_size
    Vector logs      # ln i, for i from 1 to n
    Vector squares   # the weighted squared differences between successive rows
    Partition* cache
    Py_ssize_t cached


cdef FaintSearch faint_search(Trend* trend, Vector visible, Years* years) noexcept nogil:
    min_size = max(min(<Py_ssize_t>SHORTEST, trend.n // 4), trend.criteria.min_size)
    logs, squares = new_vector(trend.n + 1), scaled_diffs(trend.clean)
    for i in range(1, logs.n):
        logs.at[i] = logs.at[i // 2] + M_LN2 if i % 2 == 0 else log(i)
    for i in range(squares.n):
        squares.at[i] = squared(squares.at[i]) * trend.weights.at[i + 1]
    cache = <Partition*>temporary(MAX_CACHED * sizeof(Partition))
    return FaintSearch(trend, trend.known, visible, years, min_size, logs, squares, cache, 0)


cdef Steps faint_changes(FaintSearch* self) noexcept nogil:
    empty = penalised(self, empty_indices(0), self.trend.noise)
    self.cache[0], self.cached = empty, 1
    best = forward_selection(self, empty, False)
    if empty.noise.phi > 0:
        # The fitted dependence may have absorbed the changes, so they are also sought without it.
        best = better(best, forward_selection(self, empty, True))
        for penalty in STAIRCASE_PENALTIES:
            best = better(best, staircase(self, penalty))
    steps = room_for_steps(best.rows.n)
    while best.rows.n:
        scores = size_scores(self, best)
        if lowest(scores) >= 1:
            for k in range(scores.n):
                scores.at[k] = criterion_gain(self, best.rows.at[k], best)
            if lowest(scores) > 0:
                for k in range(scores.n):
                    add_step(&steps, Step(best.rows.at[k], scores.at[k] / 2))
                break
        rows = without_row(best.rows, best.rows.at[position_of(scores, lowest(scores))])
        best = partition_at(self, relocated(self, rows, best.noise))
    return steps


cdef void raise_weak_excesses(FaintSearch search, Steps steps) noexcept nogil:
    """Give each clear step that barely passed its evidence as a faint step, if that is higher.

    Otherwise a faint step could get a smaller p-value than a larger, clear one.
    """
    cdef bint has_room
    trend, known, excesses = search.trend, search.known, new_vector(steps.n)
    for k in range(steps.n):
        excesses.at[k] = steps.at[k].excess
    for _ in range(min(steps.n, <Py_ssize_t>MAX_ADDED)):
        k = position_of(excesses, lowest(excesses))
        step, mark = &steps.at[k], memory_mark()
        has_room = shorter_side(cuts_at(known, k + 1)) >= search.min_size
        if excesses.at[k] < trend.criteria.min_evidence and has_room:
            search.known, search.cached = without_row(known, step.row), 0
            partition = penalised(&search, Indices(&step.row, 1), trend.noise)
            if size_scores(&search, partition).at[0] >= 1:
                step.excess = max(step.excess, criterion_gain(&search, step.row, partition) / 2)
        excesses.at[k] = INFINITY
        release(mark)


cdef inline Partition better(Partition first, Partition second) noexcept nogil:
    return second if second.criterion < first.criterion else first


cdef Partition staircase(FaintSearch* self, double penalty) noexcept nogil:
    """Try many steps at once. Together they look like dependence, so one alone gains little."""
    trend, known, mark = self.trend, self.known, memory_mark()
    precisions = divided(trend.weights, average(self.squares) + trend.min_variance)
    rows = empty_indices(MAX_STAIRCASE)
    for k in range(known.n - 1):
        values, weights = segment_of(trend.clean, known, k), segment_of(precisions, known, k)
        steps = inner_edges(flat_segments(values, weights, penalty, self.min_size))
        if rows.n + steps.n > MAX_STAIRCASE:
            rows.n = 0
            break
        for i in range(steps.n):
            append(&rows, known.at[k] + steps.at[i])
    return partition_at(self, kept_indices(mark, rows))


cdef Partition forward_selection(
    FaintSearch* self, Partition partition, bint independent
) noexcept nogil:
    """Add the best split repeatedly, and return the best partition on the way.

    If `independent`, splits are proposed as if the noise were so, but are still judged as usual.
    """
    best = partition
    while partition.rows.n < MAX_ADDED:
        # Under persistent noise, one change of several may gain nothing until all are found.
        patience = PATIENCE if independent and is_persistent(best.noise) else 0
        if partition.rows.n > best.rows.n + patience:
            break
        edges, noise = merged(self.known, partition.rows), partition.noise
        split = Split(-INFINITY, 0)
        if independent:
            noise = independent_noise(residual_variance(self.trend, noise, edges))
        for k in range(edges.n - 1):
            other = best_split(self, noise, edges.at[k], edges.at[k + 1])
            split = other if other.gain >= split.gain else split
        if not split.row:
            break
        rows = merged(partition.rows, Indices(&split.row, 1))
        # A single change is already at its best row.
        partition = partition_at(self, relocated(self, rows, noise) if rows.n > 1 else rows)
        best = better(best, partition)
    return best


cdef double residual_variance(Trend* trend, Noise noise, Indices edges) noexcept nogil:
    mark, residuals = memory_mark(), minus(trend.clean, curve_of(trend, noise, edges))
    squares = inner_product(multiplied(trend.weights, residuals), residuals)
    return released(mark, squares / trend.n + trend.min_variance)


cdef double criterion_gain(FaintSearch* self, Py_ssize_t row, Partition partition) noexcept nogil:
    """Return how much the change at `row` improves the criterion, after Welch's correction."""
    without = partition_at(self, without_row(partition.rows, row))
    gain = without.noise.deviance - partition.noise.deviance
    edges = merged(self.known, partition.rows)
    cuts = cuts_at(edges, rows_before(edges, row))
    overstated = gain * (1 - 1 / welch_factor(self.squares, cuts))
    return without.criterion - partition.criterion - overstated


cdef double welch_factor(Vector squares, Cuts cuts) noexcept nogil:
    """Return Welch's variance of a difference of means over the pooled one, but at least 1."""
    before = sliced(squares, cuts.start, cuts.cut - 1)
    after = sliced(squares, cuts.cut, cuts.end - 1)
    separate = average(before) / before.n + average(after) / after.n
    mean = (summed(before) + summed(after)) / (before.n + after.n)
    pooled = mean * (1.0 / before.n + 1.0 / after.n)
    return max(separate / pooled, 1) if pooled else 1


cdef Partition partition_at(FaintSearch* self, Indices rows) noexcept nogil:
    """Fit the noise with faint changes at `rows`, unless that partition is in the cache."""
    for k in range(self.cached):
        if are_same_rows(self.cache[k].rows, rows):
            return self.cache[k]
    edges, independent = merged(self.known, rows), self.trend.criteria.independent
    partition = penalised(self, rows, best_noise(self.trend.lattice, edges, independent))
    if self.cached < MAX_CACHED:
        self.cache[self.cached] = partition
        self.cached += 1
    return partition


cdef inline bint are_same_rows(Indices a, Indices b) noexcept nogil:
    return a.n == b.n and memcmp(a.at, b.at, a.n * sizeof(Py_ssize_t)) == 0


cdef Partition penalised(FaintSearch* self, Indices rows, Noise noise) noexcept nogil:
    """Add the penalties of the changes at `rows` to the deviance of the noise fitted about them."""
    n, criteria, known, mark = self.trend.n, self.trend.criteria, self.known, memory_mark()
    edges = merged(known, rows)
    # In a random walk each row is a separate chance of a jump, so a long one needs more penalty.
    for_dependence = DEPENDENCE_PENALTY + 2 * log(max(n / LONGEST_SIMULATED, 1))
    each = 2 * criteria.min_evidence + CHANGE_PENALTY + for_dependence * dependence_share(noise, n)
    penalty = each * rows.n
    penalty += SHORT_SEGMENT_PENALTY * (shortness(self, edges) - shortness(self, known))
    if criteria.effect_floor:
        for number in range(known.n - 1, edges.n - 1):
            penalty += COUNT_PENALTY * self.logs.at[number]
    # As in the corrected AIC, a parameter costs more where few degrees of freedom are left.
    penalty *= <double>n / max(n - 2 * edges.n + 3, 1)
    return Partition(released(mark, noise.deviance + penalty), rows, noise)


cdef double shortness(FaintSearch* self, Indices edges) noexcept nogil:
    """Return the sum over the segments of ln(n / the segment's rows)."""
    cdef double total = 0
    for k in range(edges.n - 1):
        total += self.logs.at[self.trend.n] - self.logs.at[edges.at[k + 1] - edges.at[k]]
    return total


cdef Split best_split(
    FaintSearch* self, Noise noise, Py_ssize_t start, Py_ssize_t end
) noexcept nogil:
    # A split may lie closer to a clear step, since that step may be the middle of a ramp.
    closest, steps, logs = self.trend.criteria.min_size, inner_edges(self.known), self.logs.at
    first = start + (closest if has_row(steps, start) else self.min_size)
    last = end - (closest if has_row(steps, end) else self.min_size)
    if first > last:
        return Split(-INFINITY, 0)
    mark, costs = memory_mark(), split_costs(self.trend.lines, noise, start, end, closest)
    costs = sliced(costs, first - start - closest, last + 1 - start - closest)
    for i in range(costs.n):
        added_shortness = logs[end - start] - (logs[first + i - start] + logs[end - first - i])
        costs.at[i] += SHORT_SEGMENT_PENALTY * added_shortness
    cost = lowest(costs)
    gain = best_line(self.trend.lines, noise, start, end).cost - cost
    row = first + position_of(costs, cost)
    return Split(released(mark, gain), row)


cdef Indices relocated(FaintSearch* self, Indices rows, Noise noise) noexcept nogil:
    """Move each faint change to its best row between its neighbours."""
    edges, result = merged(self.known, rows), empty_indices(rows.n)
    for k in range(1, edges.n - 1):
        if not has_row(self.known, edges.at[k]):
            row = best_split(self, noise, edges.at[k - 1], edges.at[k + 1]).row
            edges.at[k] = row if row else edges.at[k]
            append(&result, edges.at[k])
    return result
