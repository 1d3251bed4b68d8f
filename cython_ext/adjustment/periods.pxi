# Finding a period in the periodogram of a column's differences.
#
# Under noise, an ordinate over its local mean is about exponential, so the largest of n is near
# ln n. A peak must exceed that by a margin. The period is the shortest whose harmonics account for
# nearly all the peaks, and is refined by weighted least squares on their frequencies.

cdef double MIN_LEARNT_CYCLES = 2.5  # with only two cycles, a random walk can pass for a season
cdef double PEAK_MARGIN = 4
cdef double PEAK_COVERAGE = 0.9  # the share of the best period's peak strength that is "nearly all"

cdef enum:
    MAX_HARMONIC = 12  # the highest order that the strongest peak may have


cdef struct Peaks:
    Vector frequencies
    Vector ratios  # each peak's power over the local mean power


cdef double learnt_period(Vector values, Vector ticks, double longest) noexcept nogil:
    """Return the period, up to about `longest`, or 0 if no peak is significant."""
    if values.n < 2 * SHORTEST:  # in fewer rows, no period can be distinguished from chance
        return 0
    mark, span = memory_mark(), ticks_spanned(ticks)
    if is_nearly_regular(ticks) and span > values.n:
        values = interpolated(shifted(arange(span), ticks.at[0]), ticks, values)
    longest = min(longest, values.n / MIN_LEARNT_CYCLES)
    peaks = periodogram_peaks(values, longest)
    return released(mark, fundamental_period(peaks, values.n, longest) if peaks.ratios.n else 0)


cdef inline Py_ssize_t ticks_spanned(Vector ticks) noexcept nogil:
    return <Py_ssize_t>rint(last_of(ticks) - ticks.at[0]) + 1


cdef inline bint is_nearly_regular(Vector ticks) noexcept nogil:
    """Say whether the rows fill enough of a grid for a period to count ticks, and not rows."""
    return ticks.n <= ticks_spanned(ticks) <= MAX_TICKS_PER_ROW * ticks.n


cdef double fundamental_period(Peaks peaks, Py_ssize_t n, double longest) noexcept nogil:
    # The candidates are the multiples of the strongest peak's period.
    strongest = peaks.frequencies.at[position_of(peaks.ratios, highest(peaks.ratios))]
    explained = filled(<Py_ssize_t>clipped(strongest * longest, 1, MAX_HARMONIC), 0)
    for k in range(explained.n):
        for i in range(peaks.ratios.n):
            if harmonic_order(peaks.frequencies.at[i], (k + 1) / strongest, n) >= 0:
                explained.at[k] += peaks.ratios.at[i]
    cdef Py_ssize_t multiple = 1
    while explained.at[multiple - 1] < PEAK_COVERAGE * highest(explained):
        multiple += 1

    # An error in the period accumulates over the cycles. Higher harmonics give it more precisely.
    cdef double information = 0, moment = 0
    for i in range(peaks.ratios.n):
        order = max(harmonic_order(peaks.frequencies.at[i], multiple / strongest, n), 0)
        information += peaks.ratios.at[i] * order * order
        moment += peaks.ratios.at[i] * order * peaks.frequencies.at[i]
    # Most periods are whole numbers of rows, so one within three standard errors is preferred.
    period = information / moment
    whole = max(rint(period), 2)
    return whole if fabs(n / whole - n / period) < 3 / sqrt(information) else period


cdef inline double harmonic_order(double frequency, double period, Py_ssize_t n) noexcept nogil:
    """Return the order of the harmonic of `period` that is within 1 / n of a frequency, or -1."""
    order = rint(frequency * period)
    return order if fabs(frequency - order / period) < 1.0 / n else -1


cdef Peaks periodogram_peaks(Vector values, double longest) noexcept nogil:
    mark, n, size = memory_mark(), values.n, power_of_two_from(2 * values.n + 1)
    power = kept(mark, padded_periodogram(tapered_differences(values), size))
    radius = min(max(n // 10, 10), 2 * NEIGHBOURHOOD) * size // n
    background, min_power = running_median(power, radius), ROUNDING * or_one(highest(power))
    width, threshold, found = 3 * size // n, log(n) + PEAK_MARGIN, empty_indices(power.n)
    for k in range(power.n):
        background.at[k] = max(background.at[k] / M_LN2, min_power)  # an exponential's mean
        # A peak must be the highest within `width`, which rules out the taper's side lobes.
        if power.at[k] > threshold * background.at[k] and k >= size / longest:
            nearby = sliced(power, max(k - width, 0), min(k + width + 1, power.n))
            if power.at[k] == highest(nearby):
                append(&found, k)

    peaks = Peaks(new_vector(found.n), new_vector(found.n))
    for i in range(found.n):
        k = found.at[i]
        # A parabola through three amplitudes locates the peak. The spectrum is mirrored at its end.
        left, middle = sqrt(power.at[k - 1]), sqrt(power.at[k])
        right = sqrt(power.at[k + 1]) if k + 1 < power.n else left
        offset = (right - left) / (2 * (2 * middle - left - right) + ROUNDING)
        peaks.frequencies.at[i] = (k + offset) / size
        peaks.ratios.at[i] = power.at[k] / background.at[k]
    return peaks


cdef Vector tapered_differences(Vector values) noexcept nogil:
    """Difference and winsorise, so that trends and steps hardly show, and apply a sine taper."""
    mark, result = memory_mark(), scaled_diffs(values)
    result = kept(mark, clip_abs(result, 1.5 * quantile(absolute(result), 0.95)))
    mean = average(result)
    for i in range((result.n + 1) // 2):
        taper, mirror = sin(M_PI * (i + 1) / values.n), result.n - 1 - i
        early, late = result.at[i] - mean, result.at[mirror] - mean
        result.at[i], result.at[mirror] = taper * early, taper * late
    return result
