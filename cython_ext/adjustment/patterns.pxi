# The pattern that a column repeats over one period.

cdef double SHRINKAGE = 2.5  # times its noise, which a harmonic's power must pass; 1 in 12 does

cdef enum:
    OVERSAMPLING = 16  # the fewest phases a step, to evaluate a period that is no whole number


cdef struct Pattern:
    Vector values    # at each row
    double evidence  # minus the logarithm of the chance that noise gives so strong a one


cdef struct PhaseMeans:
    Vector means     # of each phase
    Vector errors    # of each row, with the variance that those have for one row
    Py_ssize_t seen  # the phases that have a row


cdef Vector level_under(Vector values, Cycle cycle) noexcept nogil:
    """Return the mean over a period about each row, which holds no trace of the pattern."""
    n, mark = values.n, memory_mark()
    width = <Py_ssize_t>min(cycle.rows, rint(cycle.period))
    level = running_mean(despiked(values, NEAR_ROWS, filled(n, noise_of(values))), width)
    half = width // 2
    if n - 2 * half > 1:  # at the ends the window stands still, but a trend goes on
        slope = quantile(rises_of(sliced(level, half, n - half), 1), 0.5)
        for i in range(1, half + 1):
            level.at[half - i] -= slope * i
            level.at[n - half - 1 + i] += slope * i
    return kept(mark, level)


cdef Vector without_extremes(Vector deviations) noexcept nogil:
    """Cut the values that are too rare and too far out to be part of a pattern."""
    mark = memory_mark()
    limit = released(mark, HUBER * quantile(sizes_of(deviations), 0.9))
    return within(deviations, limit) if limit else deviations


cdef Pattern pattern_of(Vector deviations, Cycle cycle) noexcept nogil:
    """Take a robust mean of each phase, and shrink each harmonic of those by its noise."""
    n, count, mark = deviations.n, phase_count(cycle), memory_mark()
    if n < NEAR_ROWS * count:
        deviations = without_extremes(deviations)
    phases = phases_of(cycle)
    fitted = phase_means(deviations, phases, count)
    harmonics = transformed(shifted(fitted.means, -average(fitted.means)))
    harmonics.n = count // 2 + 1
    noise = divided(noise_at_harmonics(fitted.errors, cycle, harmonics.n), max(n - fitted.seen, 1))
    evidence, by_chance = 0.0, log(harmonics.n) + SHRINKAGE
    for k in range(1, harmonics.n):
        power = squared(harmonics.real[k] / count) + squared(harmonics.imaginary[k] / count)
        ratio = power / max(noise.at[k], squared(DBL_EPSILON))
        set_product(harmonics, k, harmonics, k, (1 - SHRINKAGE / max(ratio, SHRINKAGE)) / count, 0)
        evidence += max(ratio - by_chance, 0)
    return Pattern(kept(mark, sum_of_harmonics(harmonics, cycle, phases)), evidence)


cdef PhaseMeans phase_means(Vector values, Indices phases, Py_ssize_t count) noexcept nogil:
    """Take one step of Huber's estimate from each phase's median."""
    errors, means, mark = new_vector(values.n), new_vector(count), memory_mark()
    rows, medians = group_sizes(phases, count), group_medians(values, phases, count)
    residuals = less_by_group(values, phases, medians)
    limit = HUBER * scale_of(residuals)
    cdef Py_ssize_t unclipped = 0
    for i in range(values.n):
        unclipped += fabs(residuals.at[i]) <= limit
        residuals.at[i] = clipped(residuals.at[i], -limit, limit)
    shifts, seen = group_sums(residuals, phases, count), room_for(count)
    for phase in range(count):
        if rows.at[phase]:
            shifts.at[phase] /= rows.at[phase]
            append(&seen, phase)
    # The variance of that estimate grows with the share of the rows that are clipped.
    inflation = <double>values.n / max(unclipped, 1)
    for i in range(values.n):
        errors.at[i] = (residuals.at[i] - shifts.at[phases.at[i]]) * inflation
    known = taken(plus(medians, shifts), seen)
    copy_into(means, around_a_cycle(known, as_places(seen), count))
    release(mark)
    return PhaseMeans(means, errors, seen.n)


cdef Vector around_a_cycle(Vector values, Vector phases, Py_ssize_t count) noexcept nogil:
    """Fill in the phases that have no value from their neighbours, which may be a cycle away."""
    n = values.n
    places, heights = new_vector(n + 2), new_vector(n + 2)
    copy_into(sliced(places, 1, n + 1), phases)
    copy_into(sliced(heights, 1, n + 1), values)
    places.at[0], places.at[n + 1] = last_of(phases) - count, phases.at[0] + count
    heights.at[0], heights.at[n + 1] = last_of(values), values.at[0]
    return interpolated(counted(count), places, heights)


cdef Vector noise_at_harmonics(Vector errors, Cycle cycle, Py_ssize_t count) noexcept nogil:
    """Return the mean of the periodogram about each harmonic, as far as the next ones."""
    n, mark = errors.n, memory_mark()
    # Padding saves a long series much memory, and there the means are of many ordinates.
    size = n if n <= LONGEST_PLAN_KEPT else power_of_two_from(n)
    power = periodogram(errors) if size == n else padded_periodogram(errors, size)
    width = <Py_ssize_t>rint(<double>max(n // cycle.rows, NEIGHBOURHOOD) * size / n)
    smooth, places = running_mean(power, width), counted(count)
    for k in range(count):
        places.at[k] *= <double>size / cycle.rows
    return kept(mark, divided(interpolated(places, counted(smooth.n), smooth), n))


cdef Vector sum_of_harmonics(Waves harmonics, Cycle cycle, Indices phases) noexcept nogil:
    """Return at each row the sum of the harmonics from the first on."""
    count, whole = phase_count(cycle), is_whole(cycle)
    waves = new_waves(count if whole else power_of_two_from(OVERSAMPLING * count))
    result = new_vector(phases.n)
    for k in range(1, harmonics.n):
        factor = 1.0 if 2 * k == waves.n else 2.0  # most stand for a negative frequency too
        if not whole:  # a phase's mean has blurred the rows within it, which this undoes
            factor *= M_PI * k / count / sin(M_PI * k / count)
        waves.real[k] = factor * harmonics.real[k]
        waves.imaginary[k] = -factor * harmonics.imaginary[k]  # so the transform is the inverse
    transform(waves)
    if whole:
        for i in range(phases.n):
            result.at[i] = waves.real[phases.at[i]]
        return result
    for i in range(phases.n):
        place = (cycle.turns.at[i] - floor(cycle.turns.at[i])) * waves.n
        k = <Py_ssize_t>clipped(place, 0, waves.n - 1)
        rise = waves.real[k + 1 if k + 1 < waves.n else 0] - waves.real[k]
        result.at[i] = waves.real[k] + rise * (place - k)
    return result
