# The period that a column's own values suggest.

cdef double FEWEST_LEARNT = 2.5  # cycles; with only two, a random walk can pass for a season
cdef double PEAK_MARGIN = 4      # over ln n, which the largest of n ordinates has by chance
cdef double NEARLY_ALL = 0.9     # of the peaks' strength, which a period's harmonics must explain

cdef enum:
    MOST_MULTIPLE = 12  # the strongest harmonic of a period is one of its first


cdef struct Peaks:
    Vector frequencies
    Vector ratios  # of each one's power to that about it


cdef double learnt_period(Vector values, Vector ticks, double longest) noexcept nogil:
    """Return the period of the strongest peak in the periodogram, or 0 if none is beyond chance."""
    if values.n < 2 * SHORTEST:  # in fewer rows, a period cannot be told from chance
        return 0
    mark, span = memory_mark(), span_of(ticks)
    if fill_a_grid(ticks) and span > values.n:
        values = interpolated(shifted(counted(span), ticks.at[0]), ticks, values)
    longest = min(longest, values.n / FEWEST_LEARNT)
    peaks = peaks_of(values, longest)
    return released(mark, period_of(peaks, values.n, longest) if peaks.ratios.n else 0)


cdef inline Py_ssize_t span_of(Vector ticks) noexcept nogil:
    return <Py_ssize_t>rint(last_of(ticks) - ticks.at[0]) + 1


cdef inline bint fill_a_grid(Vector ticks) noexcept nogil:
    """Say whether a period is to count steps. Otherwise it counts rows."""
    return ticks.n <= span_of(ticks) <= MOST_GRID * ticks.n


cdef double period_of(Peaks peaks, Py_ssize_t n, double longest) noexcept nogil:
    # The strongest wave is a harmonic of the shortest period that accounts for nearly all peaks.
    strongest = peaks.frequencies.at[position_of(peaks.ratios, highest(peaks.ratios))]
    shares = new_vector(<Py_ssize_t>clipped(strongest * longest, 1, MOST_MULTIPLE))
    for k in range(shares.n):
        shares.at[k] = 0
        for i in range(peaks.ratios.n):
            if harmonic_order(peaks.frequencies.at[i], (k + 1) / strongest, n) >= 0:
                shares.at[k] += peaks.ratios.at[i]
    cdef Py_ssize_t multiple = 1
    while shares.at[multiple - 1] < NEARLY_ALL * highest(shares):
        multiple += 1

    # An error in the period adds up with each cycle. The higher harmonics pin it down.
    cdef double information = 0, moment = 0
    for i in range(peaks.ratios.n):
        order = max(harmonic_order(peaks.frequencies.at[i], multiple / strongest, n), 0)
        information += peaks.ratios.at[i] * order * order
        moment += peaks.ratios.at[i] * order * peaks.frequencies.at[i]
    # Most periods are whole numbers of rows, so one within three standard errors is taken.
    period = information / moment
    whole = max(rint(period), 2)
    return whole if fabs(n / whole - n / period) < 3 / sqrt(information) else period


cdef inline double harmonic_order(double frequency, double period, Py_ssize_t n) noexcept nogil:
    """Return which harmonic of a period n rows cannot tell a frequency from, or -1."""
    order = rint(frequency * period)
    return order if fabs(frequency - order / period) < 1.0 / n else -1


cdef Peaks peaks_of(Vector values, double longest) noexcept nogil:
    n, size = values.n, power_of_two_from(2 * values.n + 1)
    mark = memory_mark()
    power = kept(mark, padded_periodogram(tapered_differences(values), size))
    reach = min(max(n // 10, 10), 2 * NEIGHBOURHOOD) * size // n
    background, least = running_median(power, reach), ROUNDING * or_one(highest(power))
    width, bar = 3 * size // n, log(n) + PEAK_MARGIN
    rows = room_for(power.n)
    for k in range(power.n):
        background.at[k] = max(background.at[k] / M_LN2, least)
        # A peak is the highest within its own width, which the taper's side lobes are not.
        if power.at[k] > bar * background.at[k] and k >= size / longest:
            about = sliced(power, max(k - width, 0), min(k + width + 1, power.n))
            if power.at[k] == highest(about):
                append(&rows, k)

    peaks = Peaks(new_vector(rows.n), new_vector(rows.n))
    for i in range(rows.n):
        k = rows.at[i]
        # A parabola places it between its ordinates, which repeat backwards past the last.
        left, middle = sqrt(power.at[k - 1]), sqrt(power.at[k])
        right = sqrt(power.at[k + 1]) if k + 1 < power.n else left
        offset = (right - left) / (2 * (2 * middle - left - right) + ROUNDING)
        peaks.frequencies.at[i] = (k + offset) / size
        peaks.ratios.at[i] = power.at[k] / background.at[k]
    return peaks


cdef Vector tapered_differences(Vector values) noexcept nogil:
    """In those, with the largest cut, neither a trend nor a step leaves much of a trace."""
    mark, steps = memory_mark(), differences(values)
    steps = kept(mark, within(steps, 1.5 * quantile(sizes_of(steps), 0.95)))
    mean = average(steps)
    for i in range((steps.n + 1) // 2):
        taper, mirror = sin(M_PI * (i + 1) / values.n), steps.n - 1 - i
        early, late = steps.at[i] - mean, steps.at[mirror] - mean
        steps.at[i], steps.at[mirror] = taper * early, taper * late
    return steps
