# Scoring proposed steps by their contrast over its threshold, so that those from 1 up pass.

cdef double BEYOND_RIVALS = 1.2  # times the largest rival
cdef double RETURN = 0.3         # of a step; a level this near to the old one is the old one again

cdef enum:
    BRIEF = 4  # an excursion is brief if the stretch beside it is so many times longer


cdef struct Jury:
    # What the steps of one series are judged by.
    Vector values
    Scale scale
    Criteria criteria
    Movements movements
    double resolution  # of whole numbers, which get a continuity correction
    bint has_bursts    # once seen, they are remembered
    Indices edges      # of the last round
    Vector levels      # between those


cdef struct Proposal:
    Cuts cuts
    Py_ssize_t windows  # that fit between its neighbours
    bint returns   # it is one end of an excursion
    bint is_lone   # it is mostly undone, although no second step is left to undo it
    bint is_brief
    bint is_burst
    double tallest  # of its heights
    double score
    Py_ssize_t reach  # the rows a side within which it may be moved


cdef double smallest_move(Vector values) noexcept nogil:
    cdef double least = INFINITY
    for i in range(1, values.n):
        move = fabs(values.at[i] - values.at[i - 1])
        least = min(least, move if move > 0 else INFINITY)
    return least


cdef Vector levels_between(Jury* jury, Indices edges) noexcept nogil:
    """Return the median of each segment. Most are as they were in the last round."""
    levels, known = new_vector(edges.n - 1), jury.edges
    cdef Py_ssize_t old = 0
    for k in range(levels.n):
        start, end = edges.at[k], edges.at[k + 1]
        while old < known.n and known.at[old] < start:
            old += 1
        if old + 1 < known.n and known.at[old] == start and known.at[old + 1] == end:
            levels.at[k] = jury.levels.at[old]
        else:
            levels.at[k] = central_median(sliced(jury.values, start, end))
    copy_into(jury.levels, levels)
    memcpy(known.at, edges.at, edges.n * sizeof(Py_ssize_t))
    jury.edges.n = edges.n
    return levels


cdef Proposal* proposals_at(Jury* jury, Indices edges) noexcept nogil:
    """Describe the step at each inner edge."""
    count, n = edges.n - 2, jury.values.n
    steps = <Proposal*>temporary(count * sizeof(Proposal))
    levels = levels_between(jury, edges).at
    for k in range(count):
        step, cuts = &steps[k], cuts_at(edges, k + 1)
        size = fabs(levels[k + 1] - levels[k])
        shorter, longer = shorter_side(cuts), longer_side(cuts)
        step.cuts = cuts
        # Near an end of the series, the other end of an excursion may be out of sight.
        step.returns = cuts.cut <= BRIEF * NEIGHBOURHOOD or n - cuts.cut <= NEIGHBOURHOOD
        for apart in range(2, 4):  # an excursion may have two levels
            if k + apart <= count:
                step.returns |= fabs(levels[k + apart] - levels[k]) < RETURN * size
            if k + 1 >= apart:
                step.returns |= fabs(levels[k + 1] - levels[k + 1 - apart]) < RETURN * size
        step.windows = 0
        for w in range(jury.movements.count):
            step.windows += jury.movements.contrasts[w].window <= shorter
        step.is_lone = 2 * size < jury.movements.contrasts[1].sizes[cuts.cut]
        step.is_brief = shorter <= NEIGHBOURHOOD or BRIEF * shorter < longer
        step.is_burst = (step.returns or step.is_lone) and step.is_brief and 2 * shorter < longer
    return steps


cdef inline double height_in(Jury* jury, Proposal* step, Py_ssize_t w) noexcept nogil:
    """Return a step's contrast in a window, as far as it lasts in the one that is twice as long."""
    contrasts, cut = &jury.movements.contrasts[0], step.cuts.cut
    cdef double height = unexplained_at(contrasts[w], cut)
    if w + 2 < step.windows:
        height = min(height, unexplained_at(contrasts[w + 2], cut))
    return max(height - jury.resolution / 2, 0)


cdef void score_steps(Jury* jury, Proposal* steps, Indices edges) noexcept nogil:
    count, rivals, among_bursts = edges.n - 2, rivals_of(&jury.movements, edges), jury.has_bursts
    cdef Py_ssize_t tall_bursts = 0, passing = 0
    for k in range(count):
        noise, errors = jury.movements.noise.at[steps[k].cuts.cut], 0.0
        steps[k].tallest = 0
        for w in range(1, steps[k].windows):
            height = height_in(jury, &steps[k], w)
            steps[k].tallest = max(steps[k].tallest, height)
            errors = max(errors, height / (rivals.errors[w] * noise))
        tall_bursts += steps[k].is_burst and errors > 2 * jury.criteria.rarity
    # Many tall excursions are a habit, even while they are all still taken for steps.
    jury.has_bursts |= tall_bursts > 2 * HABIT

    for k in range(count):
        score_step(jury, &steps[k], &rivals, among_bursts, 0)
        passing += steps[k].score >= 1
    # One of many that pass is less likely to be false.
    for k in range(count if passing > 1 else 0):
        score_step(jury, &steps[k], &rivals, among_bursts, min(log(passing), RARITY_MARGIN))
    if all_pass(steps, count):  # the dearer checks wait until then
        for k in range(count):
            if is_a_streak(jury, steps[k].cuts):
                steps[k].score = 0
    if all_pass(steps, count):
        fail_usual_bursts(jury, steps, count)


cdef bint all_pass(Proposal* steps, Py_ssize_t count) noexcept nogil:
    for k in range(count):
        if not steps[k].score >= 1:
            return False
    return True


cdef void score_step(
    Jury* jury, Proposal* step, Rivals* rivals, bint among_bursts, double discount
) noexcept nogil:
    """Give a step the score of its best window. The `discount` is taken off the rarity."""
    movements, cut, n = &jury.movements, step.cuts.cut, jury.values.n
    cdef double[MOST_WINDOWS] beyond
    cdef bint must_beat_rivals = step.is_lone or (step.returns and step.is_brief)
    if must_beat_rivals or jury.has_bursts:
        margins_to_beat(jury, rivals, cut, among_bursts, beyond)
    # The tails of bursts are far lighter than their size suggests, so to beat them all is enough.
    most = highest(Vector(&beyond[0], movements.count)) if jury.has_bursts else INFINITY
    floor = jury.criteria.effect_floor * movements.local.at[cut]
    step.score, step.reach = 0, 2 * NEIGHBOURHOOD
    for w in range(1, step.windows):
        height, window = height_in(jury, step, w), movements.contrasts[w].window
        if height > 0:
            # The largest of m normal values is about the root of 2 ln m. A step near the newest
            # row has few other places to be.
            places = max(<double>min(n, BRIEF * (n - cut)) / window, 1)
            rarity = log(places) + jury.criteria.rarity - discount
            by_chance = min(sqrt(2 * rarity) * rivals.errors[w] * movements.noise.at[cut], most)
            score = height / max(by_chance, beyond[w] if must_beat_rivals else 0, floor)
            if score > step.score:
                step.score, step.reach = score, max(window, 2 * NEIGHBOURHOOD)


cdef void margins_to_beat(
    Jury* jury, Rivals* rivals, Py_ssize_t cut, bint among_bursts, double* out
) noexcept nogil:
    """Write for each window the height that stands clear of its rivals."""
    cdef bint is_close
    contrasts, count = &jury.movements.contrasts[0], jury.movements.count
    # A step in a quiet stretch need only beat the rivals as they compare with their own noise.
    # Bursts are as tall wherever they come, so among those it must beat them as they are.
    for w in range(count):
        as_loud = BEYOND_RIVALS * rivals.relative[w] * jury.movements.local.at[cut]
        out[w] = rivals.largest[w] if among_bursts else min(rivals.largest[w], as_loud)
    # An excursion is not unusual for lasting a row or two longer than a rival, nor a long one for
    # lasting twice as long. So a window may inherit the rivals of shorter ones, and always does
    # among bursts, which come in every length.
    for is_again in range(2):
        for w in range(count - 1, 0, -1):
            is_close = contrasts[w].window - contrasts[w - 1].window <= 2 or among_bursts
            if contrasts[w].window > NEIGHBOURHOOD or (is_close and not is_again):
                out[w] = max(out[w], out[w - 1])
    # The longest of many bursts is well beyond the next, so there the margin counts twice.
    factor = squared(BEYOND_RIVALS) if jury.has_bursts else BEYOND_RIVALS
    # In logarithms, a burst that is twice as tall as a tall one would seem hardly larger.
    in_a_chart = log(factor) / jury.scale.unit if takes_logs(jury.scale) else INFINITY
    for w in range(count):
        out[w] = min(factor * out[w], out[w] + in_a_chart)


cdef void fail_usual_bursts(Jury* jury, Proposal* steps, Py_ssize_t count) noexcept nogil:
    """If there are many bursts, fail the lower half."""
    heights = new_vector(count)
    heights.n = 0
    for k in range(count):
        heights.at[heights.n] = steps[k].tallest
        heights.n += steps[k].is_burst
    if heights.n > 2 * HABIT:
        jury.has_bursts, usual = True, median(heights)
        for k in range(count):
            if steps[k].is_burst and steps[k].tallest <= usual:
                steps[k].score = 0


cdef bint is_a_streak(Jury* jury, Cuts cuts) noexcept nogil:
    """Say whether a step's few rows may be a chance run of values that its other side has too.

    The contrast of a few rows is far from normal where the noise has modes or is mostly zero.
    This is a sign test, which assumes no shape.
    """
    reach = jury.movements.contrasts[jury.movements.count - 1].window
    before = sliced(jury.values, max(cuts.start, cuts.cut - reach), cuts.cut)
    after = sliced(jury.values, cuts.cut, min(cuts.end, cuts.cut + reach))
    cdef bint are_first = cuts.cut - cuts.start < cuts.end - cuts.cut
    few, usual = before if are_first else after, after if are_first else before
    if few.n > 2 * NEIGHBOURHOOD or usual.n <= few.n:
        return False
    mark, baseline = memory_mark(), running_median(usual, NEIGHBOURHOOD)
    heights = in_order(shifted(few, -(baseline.at[0] if are_first else last_of(baseline))))
    sign, deviations = sign_of(heights.at[few.n // 2]), minus(usual, baseline)
    # A bound on the chance that k of so few rows reach the k-th height, for any majority k.
    chance, choices = INFINITY, 1.0
    cdef Py_ssize_t reaching
    for k in range(few.n, few.n // 2, -1):
        height, reaching = sign * heights.at[few.n - k if sign > 0 else k - 1], 0
        for i in range(usual.n):
            reaching += sign * deviations.at[i] >= height
        chance = min(chance, choices * pow(<double>reaching / usual.n, k))
        choices = choices * k / (few.n - k + 1)
    release(mark)
    return chance * usual.n / few.n > exp(-jury.criteria.rarity)
