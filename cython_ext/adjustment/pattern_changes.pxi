# Changes in the shape of a seasonal pattern, found by binary segmentation.
#
# Each repetition of the period gives a "profile": its mean at each phase, centred on zero. The
# statistic is the mean squared difference between the mean profiles before and after a split,
# divided by its expected value under no change.

cdef enum:
    MIN_PROFILES = 5  # on each side of a change

cdef double MIN_PATTERN_CHANGE = 0.5  # as a share of the stronger pattern's standard deviation


cdef struct PatternChange:
    Py_ssize_t row
    double excess  # the evidence beyond `min_evidence`
    Py_ssize_t cycle_rows


cdef struct PatternChanges:
    PatternChange* at
    Py_ssize_t n


cdef void fit_changing_pattern(
    Vector pattern, PatternChanges* found, Vector deviations, Cycle cycle, Criteria criteria
) noexcept nogil:
    """Append the changes to `found`, and write the pattern of each segment into `pattern`."""
    edges = empty_indices(cycle.count + 2)
    append(&edges, 0)
    append(&edges, deviations.n)
    cdef Py_ssize_t k = 0
    while k + 1 < edges.n:
        mark, segment = memory_mark(), segment_of(deviations, edges, k)
        segment_cycle = restricted_cycle(cycle, segment_of(cycle.positions, edges, k))
        row, excess = best_pattern_change(segment, segment_cycle, criteria)
        if row:
            found.at[found.n] = PatternChange(edges.at[k] + row, excess, cycle.rows)
            found.n += 1
            insert(&edges, edges.at[k] + row)
        else:
            fitted = seasonal_pattern(segment, segment_cycle)
            copy_into(segment_of(pattern, edges, k), fitted.values)
            k += 1
        release(mark)


cdef (Py_ssize_t, double) best_pattern_change(
    Vector deviations, Cycle cycle, Criteria criteria
) noexcept nogil:
    """Return the best split's row and excess evidence, or row 0 if it is small or insignificant."""
    # If the phases are bins, a profile pools enough repetitions to have a row or two in each bin.
    phase_total = phase_count(cycle)
    pooled = 1 if has_exact_phases(cycle) else (2 * phase_total + cycle.rows - 1) // cycle.rows
    count = (cycle.count - 1) // pooled + 1
    if count < 2 * MIN_PROFILES or count * phase_total > OVERSAMPLING * deviations.n:
        return 0, 0
    edges = cycle_edges(cycle)
    for k in range(count):
        edges.at[k] = edges.at[k * pooled]
    edges.at[count], edges.n = deviations.n, count + 1
    deviations, phases = extremes_clipped(deviations), phases_of(cycle)
    profiles = profiles_between(deviations, phases, edges, phase_total)

    cut = best_profile_split(profiles)
    old, early_squares = mean_profile(profiles, 0, cut)
    new, late_squares = mean_profile(profiles, cut, count)
    variance, after = (early_squares + late_squares) / (count - 2), count - cut
    min_change = MIN_PATTERN_CHANGE * max(sd_of(old), sd_of(new))
    min_change = max(min_change, 2 * criteria.effect_floor * sqrt(variance))
    # As in Welch's test, the shorter side may be the noisier.
    welch = early_squares / (cut * (cut - 1.0)) + late_squares / (after * (after - 1.0))
    expected = max(variance * (1.0 / cut + 1.0 / after), welch)
    change = minus(new, old)
    distance = inner_product(change, change) / phase_total
    if distance <= max(squared(min_change) + expected, criteria.min_evidence * expected):
        return 0, 0
    row = first_row_of_new_profile(deviations, phases, old, new, cuts_at(edges, cut))
    return row, distance / expected - criteria.min_evidence if expected else INFINITY


cdef Matrix profiles_between(
    Vector values, Indices phases, Indices edges, Py_ssize_t count
) noexcept nogil:
    """Return each segment's profile as a column. An empty phase gets its overall median."""
    profiles, mark = new_matrix(edges.n - 1, count), memory_mark()
    medians, sizes = group_medians(values, phases, count), new_vector(count)
    for k in range(profiles.d):
        profile = column_of(profiles, k)
        fill(sizes, 0)
        for i in range(edges.at[k], edges.at[k + 1]):
            profile.at[phases.at[i]] += values.at[i]
            sizes.at[phases.at[i]] += 1
        for phase in range(count):
            rows = sizes.at[phase]
            profile.at[phase] = profile.at[phase] / rows if rows else medians.at[phase]
        mean = average(profile)
        for phase in range(count):
            profile.at[phase] -= mean
    release(mark)
    return profiles


cdef Py_ssize_t best_profile_split(Matrix profiles) noexcept nogil:
    """Return the number of profiles before the split whose means differ most in standard errors."""
    whole, so_far = combination(profiles, filled(profiles.d, 1)), filled(profiles.n, 0)
    cdef Py_ssize_t best = MIN_PROFILES
    cdef double largest = -INFINITY
    for before in range(1, profiles.d - MIN_PROFILES + 1):
        add_times(so_far.at, 1, column_of(profiles, before - 1).at, profiles.n)
        early, late, distance = 1.0 / before, 1.0 / (profiles.d - before), 0.0
        for phase in range(profiles.n):
            total = so_far.at[phase]
            distance += squared((whole.at[phase] - total) * late - total * early)
        if before >= MIN_PROFILES and distance / (early + late) > largest:
            best, largest = before, distance / (early + late)
    return best


cdef (Vector, double) mean_profile(Matrix table, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    """Return the mean of some profiles, and their sum of squares about it, per phase."""
    chosen, total = Matrix(cell(table, start, 0), table.stride, end - start, table.n), 0.0
    mean = divided(combination(chosen, filled(chosen.d, 1)), chosen.d)
    for k in range(chosen.d):
        for phase in range(chosen.n):
            total += squared(cell(chosen, k, phase)[0] - mean.at[phase])
    return mean, total / chosen.n


cdef Py_ssize_t first_row_of_new_profile(
    Vector values, Indices phases, Vector old, Vector new, Cuts cuts
) noexcept nogil:
    """Locate a change by least squares, within the two profiles beside the cut."""
    row, gain, best = cuts.cut, 0.0, -INFINITY
    for i in range(cuts.start, cuts.end):
        value, phase = values.at[i], phases.at[i]
        gain += squared(value - new.at[phase]) - squared(value - old.at[phase])
        if gain > best:
            best, row = gain, i + 1
    return row
