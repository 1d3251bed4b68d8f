# Faint steps and bends: those that only the likelihood of many rows shows.
#
# They are added one at a time. The noise is fitted anew for each, so a series with many small
# shifts has them as dependence. In a long real series some are always significant, so each must
# also be large enough to see, and must stand out from what the fit leaves.

# A change's penalty is twice the rarity, plus these. They are set by simulation.
cdef double CHANGE_PENALTY = -4
cdef double MEMORY_PENALTY = 6  # times the noise's memory, whose estimate is rough
cdef double CROWD_PENALTY = 4   # times the logarithm of its number among the changes
cdef double SHORT_SEGMENT_PENALTY = 1.5  # times that of how often each segment fits in the series
cdef double LONGEST_SIMULATED = 1000     # rows, up to which those penalties suffice
# For each step of a staircase. Dependent noise needs a higher one, so several are tried.
cdef double[3] STAIRCASE_PENALTIES = [24, 48, 96]
cdef double PROMINENT = 2.5  # a prominence at which a change counts, however small in the chart

cdef enum:
    MOST_TRIED = 12  # changes, since each costs a pass over the series
    MOST_FAINT = 2 * MOST_TRIED  # in a staircase
    PATIENCE = 2     # changes that are still tried after the last that made the fit better
    REMEMBERED = 64  # partitions, since the searches often come to the same ones


cdef struct Partition:
    double criterion  # the deviance, plus the penalties of the faint changes
    Indices rows      # of those changes, ascending
    Noise noise


cdef struct Split:
    double gain
    Py_ssize_t row  # 0 if there is no room for one


cdef struct FaintSearch:
    # It looks between the `known` edges of a trend.
    Trend* trend
    Indices known
    Vector visible  # a smaller move does not count
    Years* years
    Criteria criteria
    Py_ssize_t min_size
    Vector logs     # of each number of rows
    Vector squares  # of the differences, times their weights
    Partition* tried
    Py_ssize_t tried_count


cdef FaintSearch faint_search(
    Trend* trend, Vector visible, Years* years, Criteria criteria
) noexcept nogil:
    min_size = max(min(<Py_ssize_t>SHORTEST, trend.n // 4), criteria.min_size)
    logs, squares = new_vector(trend.n + 1), differences(trend.clean)
    for i in range(1, logs.n):
        logs.at[i] = logs.at[i // 2] + M_LN2 if i % 2 == 0 else log(i)
    for i in range(squares.n):
        squares.at[i] = squared(squares.at[i]) * trend.weights.at[i + 1]
    tried = <Partition*>temporary(REMEMBERED * sizeof(Partition))
    return FaintSearch(
        trend, trend.known, visible, years, criteria, min_size, logs, squares, tried, 0
    )


cdef Steps faint_steps(FaintSearch* self) noexcept nogil:
    empty = partition_under(self, room_for(0), self.trend.noise)
    remember(self, empty)
    best = grown(self, empty, False)
    if empty.noise.phi > 0:
        # Dependent noise may have absorbed the changes, so they are also sought as if it had not.
        best = better(best, grown(self, empty, True))
        for penalty in STAIRCASE_PENALTIES:
            best = better(best, staircase(self, penalty))
    steps = room_for_steps(best.rows.n)
    while best.rows.n:
        scores = prominences(self, best)
        if lowest(scores) >= 1:
            for k in range(scores.n):
                scores.at[k] = margin_of(self, best.rows.at[k], best)
            if lowest(scores) > 0:
                for k in range(scores.n):
                    add_step(&steps, Step(best.rows.at[k], scores.at[k] / 2))
                break
        rows = without_row(best.rows, best.rows.at[position_of(scores, lowest(scores))])
        best = partition_at(self, relocated(self, rows, best.noise))
    return steps


cdef void back_steps(FaintSearch search, Steps steps) noexcept nogil:
    """Let the likelihood speak for known steps that barely pass, or faint ones would seem surer."""
    cdef bint has_room
    known, excesses = search.known, new_vector(steps.n)
    for k in range(steps.n):
        excesses.at[k] = steps.at[k].excess
    for _ in range(min(steps.n, <Py_ssize_t>MOST_TRIED)):
        k = position_of(excesses, lowest(excesses))
        step, mark = &steps.at[k], memory_mark()
        has_room = shorter_side(cuts_at(known, k + 1)) >= search.min_size
        if excesses.at[k] < search.criteria.rarity and has_room:
            search.known, search.tried_count = without_row(known, step.row), 0
            partition = partition_under(&search, Indices(&step.row, 1), search.trend.noise)
            if prominences(&search, partition).at[0] >= 1:
                step.excess = max(step.excess, margin_of(&search, step.row, partition) / 2)
        excesses.at[k] = INFINITY
        release(mark)


cdef inline Partition better(Partition first, Partition second) noexcept nogil:
    return second if second.criterion < first.criterion else first


cdef Partition staircase(FaintSearch* self, double penalty) noexcept nogil:
    """Try many steps at once. Together they look like dependence, so one alone gains little."""
    trend, known, mark = self.trend, self.known, memory_mark()
    precisions = divided(trend.weights, average(self.squares) + trend.least_variance)
    rows = room_for(MOST_FAINT)
    for k in range(known.n - 1):
        values, weights = segment_of(trend.clean, known, k), segment_of(precisions, known, k)
        steps = inner_edges(flat_segments(values, weights, penalty, self.min_size))
        if rows.n + steps.n > MOST_FAINT:
            rows.n = 0
            break
        for i in range(steps.n):
            append(&rows, known.at[k] + steps.at[i])
    return partition_at(self, kept_indices(mark, rows))


cdef Partition grown(FaintSearch* self, Partition partition, bint independent) noexcept nogil:
    """Add the best split again and again, and return the best partition on the way."""
    best = partition
    while partition.rows.n < MOST_TRIED:
        # Under persistent noise, one change of several may gain nothing until all are found.
        patience = PATIENCE if independent and is_persistent(best.noise) else 0
        if partition.rows.n > best.rows.n + patience:
            break
        edges, noise = merged(self.known, partition.rows), partition.noise
        split = Split(-INFINITY, 0)
        if independent:
            noise = independent_noise(variance_about(self.trend, noise, edges))
        for k in range(edges.n - 1):
            other = best_split(self, noise, edges.at[k], edges.at[k + 1])
            split = other if other.gain >= split.gain else split
        if not split.row:
            break
        rows = merged(partition.rows, Indices(&split.row, 1))
        # A lone change is already at its best row.
        partition = partition_at(self, relocated(self, rows, noise) if rows.n > 1 else rows)
        best = better(best, partition)
    return best


cdef double variance_about(Trend* trend, Noise noise, Indices edges) noexcept nogil:
    mark, residuals = memory_mark(), minus(trend.clean, curve_of(trend, noise, edges))
    squares = inner_product(multiplied(trend.weights, residuals), residuals)
    return released(mark, squares / trend.n + trend.least_variance)


cdef double margin_of(FaintSearch* self, Py_ssize_t row, Partition partition) noexcept nogil:
    """Return by how much a partition is better for one of its changes."""
    without = partition_at(self, without_row(partition.rows, row))
    gain = without.noise.deviance - partition.noise.deviance
    edges = merged(self.known, partition.rows)
    cuts = cuts_at(edges, rows_before(edges, row))
    overstated = gain * (1 - 1 / welch_factor(self.squares, cuts))
    return without.criterion - partition.criterion - overstated


cdef double welch_factor(Vector squares, Cuts cuts) noexcept nogil:
    """Return the factor by which a pooled variance understates that of a change, as Welch would."""
    before = sliced(squares, cuts.start, cuts.cut - 1)
    after = sliced(squares, cuts.cut, cuts.end - 1)
    separate = average(before) / before.n + average(after) / after.n
    mean = (summed(before) + summed(after)) / (before.n + after.n)
    pooled = mean * (1.0 / before.n + 1.0 / after.n)
    return max(separate / pooled, 1) if pooled else 1


cdef Partition partition_at(FaintSearch* self, Indices rows) noexcept nogil:
    """Fit the noise about some changes."""
    for k in range(self.tried_count):
        known = self.tried[k].rows
        if known.n == rows.n and memcmp(known.at, rows.at, rows.n * sizeof(Py_ssize_t)) == 0:
            return self.tried[k]
    partition = partition_under(self, rows, noise_about(self.trend, merged(self.known, rows)))
    remember(self, partition)
    return partition


cdef inline void remember(FaintSearch* self, Partition partition) noexcept nogil:
    if self.tried_count < REMEMBERED:
        self.tried[self.tried_count] = partition
        self.tried_count += 1


cdef Partition partition_under(FaintSearch* self, Indices rows, Noise noise) noexcept nogil:
    """Add the penalties of some changes to the deviance of the noise about them."""
    n, known, mark = self.trend.n, self.known, memory_mark()
    edges = merged(known, rows)
    # In a random walk each row is a separate chance of a jump, so a long one needs more.
    for_memory = MEMORY_PENALTY + 2 * log(max(n / LONGEST_SIMULATED, 1))
    each = 2 * self.criteria.rarity + CHANGE_PENALTY + for_memory * memory_of(noise, n)
    penalty = each * rows.n
    penalty += SHORT_SEGMENT_PENALTY * (shortness(self, edges) - shortness(self, known))
    if self.criteria.effect_floor:
        for number in range(known.n - 1, edges.n - 1):
            penalty += CROWD_PENALTY * self.logs.at[number]
    # As in the corrected AIC, a parameter costs more where few rows are left to check it.
    penalty *= <double>n / max(n - 2 * edges.n + 3, 1)
    return Partition(released(mark, noise.deviance + penalty), rows, noise)


cdef double shortness(FaintSearch* self, Indices edges) noexcept nogil:
    cdef double total = 0
    for k in range(edges.n - 1):
        total += self.logs.at[self.trend.n] - self.logs.at[edges.at[k + 1] - edges.at[k]]
    return total


cdef Split best_split(
    FaintSearch* self, Noise noise, Py_ssize_t start, Py_ssize_t end
) noexcept nogil:
    # A plain step may be the middle of a ramp, whose ends lie close beside it.
    least, steps, logs = self.criteria.min_size, inner_edges(self.known), self.logs.at
    first = start + (least if has_row(steps, start) else self.min_size)
    last = end - (least if has_row(steps, end) else self.min_size)
    if first > last:
        return Split(-INFINITY, 0)
    mark, costs = memory_mark(), split_costs(self.trend.lines, noise, start, end, least)
    costs = sliced(costs, first - start - least, last + 1 - start - least)
    for i in range(costs.n):
        unevenness = logs[end - start] - (logs[first + i - start] + logs[end - first - i])
        costs.at[i] += SHORT_SEGMENT_PENALTY * unevenness
    cost = lowest(costs)
    gain = best_line(self.trend.lines, noise, start, end).cost - cost
    row = first + position_of(costs, cost)
    return Split(released(mark, gain), row)


cdef Indices relocated(FaintSearch* self, Indices rows, Noise noise) noexcept nogil:
    """Move each change to its best row between its neighbours."""
    edges, result = merged(self.known, rows), room_for(rows.n)
    for k in range(1, edges.n - 1):
        if not has_row(self.known, edges.at[k]):
            row = best_split(self, noise, edges.at[k - 1], edges.at[k + 1]).row
            edges.at[k] = row if row else edges.at[k]
            append(&result, edges.at[k])
    return result


cdef Vector prominences(FaintSearch* self, Partition partition) noexcept nogil:
    """Score each change by how well it shows, so that those from 1 up are reported."""
    trend, rows, scores = self.trend, partition.rows, filled(partition.rows.n, INFINITY)
    if self.criteria.effect_floor:
        mark, edges = memory_mark(), merged(self.known, rows)
        curve = curve_of(trend, partition.noise, edges)
        for k in range(rows.n):
            cuts = cuts_at(edges, rows_before(edges, rows.at[k]))
            scores.at[k] = how_well_shown(self, curve, partition.noise, cuts)
        release(mark)
    return scores


cdef double how_well_shown(FaintSearch* self, Vector curve, Noise noise, Cuts cuts) noexcept nogil:
    trend, start, end, mark = self.trend, cuts.start, cuts.end, memory_mark()
    with_it, weights = sliced(curve, start, end), sliced(trend.weights, start, end)
    before = line_under(trend, noise, start, cuts.cut)
    if before.slope or line_under(trend, noise, cuts.cut, end).slope:
        effect = kept(mark, minus(with_it, curve_of(trend, noise, both_ends(start, end))))
    else:
        effect = shifted(with_it, -average(with_it))
    inner, errors = memory_mark(), minus(sliced(trend.clean, start, end), with_it)
    variance = released(inner, inner_product(multiplied(errors, errors), weights) / summed(weights))
    least = sqrt(squared(self.criteria.effect_floor) * variance + trend.least_variance)
    size = range_of(effect) / least
    visibility = 2 * sd_of(effect) / lowest(sliced(self.visible, start, end))

    residuals, effects = minus(trend.values, curve), filled(trend.n, 0)
    copy_into(sliced(effects, start, end), effect)
    for i in range(trend.n):
        share = min(trend.given_weights.at[i], 1)  # a row that stands for little is no rival
        residuals.at[i] *= share
        effects.at[i] *= share
    ratio = prominence(residuals, effects, cuts, self.years)
    return released(mark, min(size, ratio, max(visibility, ratio / PROMINENT)))
