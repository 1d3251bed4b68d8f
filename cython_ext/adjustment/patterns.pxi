# Estimating the seasonal pattern of one period, from the deviations about a local level.
#
# Each phase gets a robust mean. Each Fourier coefficient of those means is then multiplied by
# max(1 - SHRINKAGE / r, 0), where r is its power over the noise's power at that frequency.

cdef double SHRINKAGE = 2.5  # one harmonic in 12 of pure noise has a larger r

cdef enum:
    OVERSAMPLING = 16  # the least grid points per phase on which a fractional period is evaluated


cdef struct Pattern:
    Vector values    # at each row
    double evidence  # about -ln p, against the hypothesis of no pattern


cdef struct PhaseMeans:
    Vector means         # of each phase
    Vector residuals     # of each row, scaled so that their variance gives that of the means
    Py_ssize_t occupied  # the number of phases that have a row


cdef Vector moving_level(Vector values, Cycle cycle) noexcept nogil:
    """Return a centred moving mean over one period, in which the pattern cancels."""
    n, mark = values.n, memory_mark()
    width = <Py_ssize_t>min(cycle.rows, rint(cycle.period))
    level = running_mean(despiked(values, NEAR_ROWS, filled(n, noise_sd(values))), width)
    half = width // 2
    if n - 2 * half > 1:  # the window stops at each end, so the median slope is extrapolated there
        slope = median(lag_diff(sliced(level, half, n - half), 1))
        for i in range(1, half + 1):
            level.at[half - i] -= slope * i
            level.at[n - half - 1 + i] += slope * i
    return kept(mark, level)


cdef Vector extremes_clipped(Vector deviations) noexcept nogil:
    """Winsorise the values that are too rare and too large to be part of a pattern."""
    mark = memory_mark()
    limit = released(mark, HUBER_SDS * quantile(absolute(deviations), 0.9))
    return clip_abs(deviations, limit) if limit else deviations


cdef Pattern seasonal_pattern(Vector deviations, Cycle cycle) noexcept nogil:
    n, count, mark = deviations.n, phase_count(cycle), memory_mark()
    if n < NEAR_ROWS * count:  # a phase has too few rows for its median to resist an outlier
        deviations = extremes_clipped(deviations)
    phases = phases_of(cycle)
    fit = huber_phase_means(deviations, phases, count)
    harmonics = fft(shifted(fit.means, -average(fit.means)))
    harmonics.n = count // 2 + 1
    noise = divided(noise_at_harmonics(fit.residuals, cycle, harmonics.n), max(n - fit.occupied, 1))
    evidence, by_chance = 0.0, log(harmonics.n) + SHRINKAGE
    for k in range(1, harmonics.n):
        power = squared(harmonics.real[k] / count) + squared(harmonics.imaginary[k] / count)
        ratio = power / max(noise.at[k], squared(DBL_EPSILON))
        set_product(harmonics, k, harmonics, k, (1 - SHRINKAGE / max(ratio, SHRINKAGE)) / count, 0)
        evidence += max(ratio - by_chance, 0)
    return Pattern(kept(mark, sum_of_harmonics(harmonics, cycle, phases)), evidence)


cdef PhaseMeans huber_phase_means(Vector values, Indices phases, Py_ssize_t count) noexcept nogil:
    """Take one iteration of Huber's estimator, starting from each phase's median."""
    residuals, means, mark = new_vector(values.n), new_vector(count), memory_mark()
    rows, medians = group_sizes(phases, count), group_medians(values, phases, count)
    deviations = minus_by_group(values, phases, medians)
    limit = HUBER_SDS * robust_sd(deviations)
    cdef Py_ssize_t unclipped = 0
    for i in range(values.n):
        unclipped += fabs(deviations.at[i]) <= limit
        deviations.at[i] = clipped(deviations.at[i], -limit, limit)
    corrections, occupied = group_sums(deviations, phases, count), empty_indices(count)
    for phase in range(count):
        if rows.at[phase]:
            corrections.at[phase] /= rows.at[phase]
            append(&occupied, phase)
    # The variance of Huber's estimator grows with the share of the rows that are clipped.
    inflation = <double>values.n / max(unclipped, 1)
    for i in range(values.n):
        residuals.at[i] = (deviations.at[i] - corrections.at[phases.at[i]]) * inflation
    estimates = taken(plus(medians, corrections), occupied)
    copy_into(means, interpolated_circularly(estimates, as_doubles(occupied), count))
    release(mark)
    return PhaseMeans(means, residuals, occupied.n)


cdef Vector interpolated_circularly(Vector values, Vector phases, Py_ssize_t count) noexcept nogil:
    """Interpolate the `values` at some `phases` to all `count` phases, wrapping round the ends."""
    n, x, y = values.n, new_vector(values.n + 2), new_vector(values.n + 2)
    copy_into(sliced(x, 1, n + 1), phases)
    copy_into(sliced(y, 1, n + 1), values)
    x.at[0], x.at[n + 1] = last_of(phases) - count, phases.at[0] + count
    y.at[0], y.at[n + 1] = last_of(values), values.at[0]
    return interpolated(arange(count), x, y)


cdef Vector noise_at_harmonics(Vector residuals, Cycle cycle, Py_ssize_t count) noexcept nogil:
    """Return the residuals' periodogram at each harmonic, smoothed over the harmonics' spacing."""
    n, mark = residuals.n, memory_mark()
    # Padding saves much memory in a long series, and hardly changes a mean of many ordinates.
    size = n if n <= LONGEST_PLAN_KEPT else power_of_two_from(n)
    power = periodogram(residuals) if size == n else padded_periodogram(residuals, size)
    width = <Py_ssize_t>rint(<double>max(n // cycle.rows, NEIGHBOURHOOD) * size / n)
    smooth, frequencies = running_mean(power, width), arange(count)
    for k in range(count):
        frequencies.at[k] *= <double>size / cycle.rows
    return kept(mark, divided(interpolated(frequencies, arange(smooth.n), smooth), n))


cdef Vector sum_of_harmonics(Complexes harmonics, Cycle cycle, Indices phases) noexcept nogil:
    """Evaluate the Fourier series, without its constant, at each row."""
    count, is_exact = phase_count(cycle), has_exact_phases(cycle)
    grid = new_complexes(count if is_exact else power_of_two_from(OVERSAMPLING * count))
    result = new_vector(phases.n)
    for k in range(1, harmonics.n):
        factor = 1.0 if 2 * k == grid.n else 2.0  # 2 accounts for the negative frequency
        if not is_exact:  # averaging within bins attenuates a harmonic by a sinc factor
            factor *= M_PI * k / count / sin(M_PI * k / count)
        grid.real[k] = factor * harmonics.real[k]
        grid.imaginary[k] = -factor * harmonics.imaginary[k]  # conjugated, to invert the transform
    fft_in_place(grid)
    if is_exact:
        for i in range(phases.n):
            result.at[i] = grid.real[phases.at[i]]
        return result
    for i in range(phases.n):
        x = (cycle.positions.at[i] - floor(cycle.positions.at[i])) * grid.n
        k = <Py_ssize_t>clipped(x, 0, grid.n - 1)
        rise = grid.real[k + 1 if k + 1 < grid.n else 0] - grid.real[k]
        result.at[i] = grid.real[k] + rise * (x - k)
    return result
