# Scoring candidate steps. A step passes if contrast / threshold reaches 1 in any window.
#
# The threshold is the largest of
#
# - sqrt(2 (ln m + min_evidence)) standard errors, a Bonferroni bound for m possible locations;
# - `effect_floor` times the local noise scale; and
# - for one end of a brief excursion, the largest null contrast plus a margin.
#
# An "excursion" leaves a level and returns to it. A "burst" is a brief excursion that is under half
# as long as the segment beside it. If a series has many bursts, they are part of its noise.

cdef double NULL_MARGIN = 1.2       # the factor by which to exceed the largest null contrast
cdef double RETURN_TOLERANCE = 0.3  # a level within this share of a step of the old one is a return

cdef enum:
    BRIEF_RATIO = 4  # a segment is brief if its neighbour is over this many times as long


cdef struct StepSearch:
    Vector values
    Scale scale
    Criteria criteria
    ContrastTable table
    double resolution  # the spacing of discrete values, for a continuity correction
    bint has_bursts    # whether this or any earlier round has found many bursts
    Indices edges      # those of the last round
    Vector levels      # the medians between those edges


cdef struct StepCandidate:
    Cuts cuts
    Py_ssize_t windows  # the number of windows that fit between its neighbours
    bint returns        # it is one end of an excursion
    bint is_spike       # the level soon mostly returns, although no candidate marks the return
    bint is_brief       # its shorter side is brief
    bint is_burst       # it is one end of a burst
    double max_height   # over all windows
    double score
    Py_ssize_t radius   # the number of rows by which it may be relocated


cdef Vector segment_medians(StepSearch* self, Indices edges) noexcept nogil:
    """Return the median of each segment, reusing those that the last round computed."""
    levels, cached = new_vector(edges.n - 1), self.edges
    cdef Py_ssize_t old = 0
    for k in range(levels.n):
        start, end = edges.at[k], edges.at[k + 1]
        while old < cached.n and cached.at[old] < start:
            old += 1
        if old + 1 < cached.n and cached.at[old] == start and cached.at[old + 1] == end:
            levels.at[k] = self.levels.at[old]
        else:
            levels.at[k] = central_median(sliced(self.values, start, end))
    copy_into(self.levels, levels)
    memcpy(cached.at, edges.at, edges.n * sizeof(Py_ssize_t))
    self.edges.n = edges.n
    return levels


cdef StepCandidate* step_candidates(StepSearch* self, Indices edges) noexcept nogil:
    """Classify the step at each inner edge. `score_steps` sets the last three fields."""
    count, n = edges.n - 2, self.values.n
    steps = <StepCandidate*>temporary(count * sizeof(StepCandidate))
    levels = segment_medians(self, edges).at
    for k in range(count):
        step, cuts = &steps[k], cuts_at(edges, k + 1)
        size = fabs(levels[k + 1] - levels[k])
        shorter, longer, tolerance = shorter_side(cuts), longer_side(cuts), RETURN_TOLERANCE * size
        step.cuts, step.windows = cuts, 0
        # Near an end of the series, the other end of an excursion may lie outside the data.
        step.returns = cuts.cut <= BRIEF_RATIO * NEIGHBOURHOOD or n - cuts.cut <= NEIGHBOURHOOD
        for apart in range(2, 4):  # an excursion may have one level or two
            if k + apart <= count:
                step.returns |= fabs(levels[k + apart] - levels[k]) < tolerance
            if k + 1 >= apart:
                step.returns |= fabs(levels[k + 1] - levels[k + 1 - apart]) < tolerance
        for w in range(self.table.count):
            step.windows += self.table.contrasts[w].window <= shorter
        step.is_spike = 2 * size < self.table.contrasts[1].sizes[cuts.cut]
        step.is_brief = shorter <= NEIGHBOURHOOD or BRIEF_RATIO * shorter < longer
        step.is_burst = step.is_brief and 2 * shorter < longer and (step.returns or step.is_spike)
    return steps


cdef inline double step_height(StepSearch* self, StepCandidate* step, Py_ssize_t w) noexcept nogil:
    """Return the unexplained contrast in window w, capped by that in a window twice as long."""
    contrasts, cut = &self.table.contrasts[0], step.cuts.cut
    cdef double height = unexplained_at(contrasts[w], cut)
    if w + 2 < step.windows:
        height = min(height, unexplained_at(contrasts[w + 2], cut))
    return max(height - self.resolution / 2, 0)


cdef void score_steps(StepSearch* self, StepCandidate* steps, Indices edges) noexcept nogil:
    count, null, had_bursts = edges.n - 2, null_contrasts(&self.table, edges), self.has_bursts
    cdef Py_ssize_t tall_burst_ends = 0, passing = 0
    for k in range(count):
        noise, z_score = self.table.noise.at[steps[k].cuts.cut], 0.0
        steps[k].max_height = 0
        for w in range(1, steps[k].windows):
            height = step_height(self, &steps[k], w)
            steps[k].max_height = max(steps[k].max_height, height)
            z_score = max(z_score, height / (null.errors[w] * noise))
        tall_burst_ends += steps[k].is_burst and z_score > 2 * self.criteria.min_evidence
    # Many tall bursts are normal for the series, even while they are all still candidates.
    self.has_bursts |= tall_burst_ends > 2 * RECURRING

    for k in range(count):
        score_step(self, &steps[k], &null, had_bursts, 0)
        passing += steps[k].score >= 1
    # As with a false discovery rate, the threshold falls if many steps pass.
    for k in range(count if passing > 1 else 0):
        score_step(self, &steps[k], &null, had_bursts, min(log(passing), EVIDENCE_MARGIN))
    if all_pass(steps, count):  # the slower checks run only then
        for k in range(count):
            if fails_sign_test(self, steps[k].cuts):
                steps[k].score = 0
    if all_pass(steps, count):
        fail_typical_bursts(self, steps, count)


cdef bint all_pass(StepCandidate* steps, Py_ssize_t count) noexcept nogil:
    for k in range(count):
        if not steps[k].score >= 1:
            return False
    return True


cdef void score_step(
    StepSearch* self, StepCandidate* step, NullContrasts* null, bint had_bursts, double discount
) noexcept nogil:
    """Give a step the score of its best window. `discount` lowers the evidence needed."""
    table, cut, n = &self.table, step.cuts.cut, self.values.n
    cdef double[MAX_WINDOWS] above_null
    cdef bint must_exceed_null = step.is_spike or (step.returns and step.is_brief)
    if must_exceed_null or self.has_bursts:
        thresholds_above_null(self, null, cut, had_bursts, above_null)
    # Bursts have far lighter tails than their standard error implies, so exceeding all is enough.
    cap = highest(Vector(&above_null[0], table.count)) if self.has_bursts else INFINITY
    floor = self.criteria.effect_floor * table.local_noise.at[cut]
    step.score, step.radius = 0, 2 * NEIGHBOURHOOD
    for w in range(1, step.windows):
        height, window = step_height(self, step, w), table.contrasts[w].window
        if height > 0:
            # The largest of m normal values is about sqrt(2 ln m). For a step near the newest row,
            # only the recent locations count toward m.
            locations = max(<double>min(n, BRIEF_RATIO * (n - cut)) / window, 1)
            evidence = log(locations) + self.criteria.min_evidence - discount
            critical = min(sqrt(2 * evidence) * null.errors[w] * table.noise.at[cut], cap)
            score = height / max(critical, above_null[w] if must_exceed_null else 0, floor)
            if score > step.score:
                step.score, step.radius = score, max(window, 2 * NEIGHBOURHOOD)


cdef void thresholds_above_null(
    StepSearch* self, NullContrasts* null, Py_ssize_t cut, bint had_bursts, double* out
) noexcept nogil:
    """Write, for each window, the height that exceeds the null contrasts by the margin."""
    cdef bint is_close
    contrasts, count = &self.table.contrasts[0], self.table.count
    # In a quiet stretch, the null contrasts are scaled down to the local noise. That is not done
    # once bursts have been found, since the height of a burst does not depend on the local noise.
    for w in range(count):
        rescaled_null = NULL_MARGIN * null.relative[w] * self.table.local_noise.at[cut]
        out[w] = null.largest[w] if had_bursts else min(null.largest[w], rescaled_null)
    # An excursion is not unusual for lasting a row or two longer than another, nor a long one for
    # lasting twice as long. So a window inherits the threshold of the next shorter one if the two
    # are close or there are bursts, which come in every length. Long windows inherit twice over.
    for is_second_pass in range(2):
        for w in range(count - 1, 0, -1):
            is_close = contrasts[w].window - contrasts[w - 1].window <= 2 or had_bursts
            if contrasts[w].window > NEIGHBOURHOOD or (is_close and not is_second_pass):
                out[w] = max(out[w], out[w - 1])
    # The longest of many bursts is often far beyond the next, so with bursts the margin is squared.
    factor = squared(NULL_MARGIN) if self.has_bursts else NULL_MARGIN
    # In logarithms a burst twice as tall is hardly larger, so the factor in raw values is enough.
    log_margin = log(factor) / self.scale.unit if takes_logs(self.scale) else INFINITY
    for w in range(count):
        out[w] = min(factor * out[w], out[w] + log_margin)


cdef void fail_typical_bursts(StepSearch* self, StepCandidate* steps, Py_ssize_t n) noexcept nogil:
    """If many of the `n` steps are ends of bursts, fail those of at most the median height."""
    heights = Vector(new_vector(n).at, 0)
    for k in range(n):
        heights.at[heights.n] = steps[k].max_height
        heights.n += steps[k].is_burst
    if heights.n > 2 * RECURRING:
        self.has_bursts, typical = True, median(heights)
        for k in range(n):
            if steps[k].is_burst and steps[k].max_height <= typical:
                steps[k].score = 0


cdef bint fails_sign_test(StepSearch* self, Cuts cuts) noexcept nogil:
    """Say whether a step's short side may be a chance run of values that its long side also has.

    The contrast of a few rows is far from normal if the noise has several modes or is mostly zero.
    A sign test assumes no distribution.
    """
    longest = self.table.contrasts[self.table.count - 1].window
    before = sliced(self.values, max(cuts.start, cuts.cut - longest), cuts.cut)
    after = sliced(self.values, cuts.cut, min(cuts.end, cuts.cut + longest))
    cdef bint few_come_first = cuts.cut - cuts.start < cuts.end - cuts.cut
    few, many = before if few_come_first else after, after if few_come_first else before
    if few.n > 2 * NEIGHBOURHOOD or many.n <= few.n:
        return False
    mark, baseline = memory_mark(), running_median(many, NEIGHBOURHOOD)
    heights = sorted_copy(shifted(few, -(baseline.at[0] if few_come_first else last_of(baseline))))
    sign, deviations = sign_of(heights.at[few.n // 2]), minus(many, baseline)
    # If a share q of the many rows reach the k-th largest height, the chance that k of the few do
    # is at most choose(few.n, k) q^k. The smallest such bound is taken, over every majority k.
    chance, binomial = INFINITY, 1.0
    cdef Py_ssize_t as_high
    for k in range(few.n, few.n // 2, -1):
        height, as_high = sign * heights.at[few.n - k if sign > 0 else k - 1], 0
        for i in range(many.n):
            as_high += sign * deviations.at[i] >= height
        chance = min(chance, binomial * pow(<double>as_high / many.n, k))
        binomial = binomial * k / (few.n - k + 1)
    release(mark)
    return chance * many.n / few.n > exp(-self.criteria.min_evidence)
