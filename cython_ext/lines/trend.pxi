# The flat and sloped segments of a column, and the noise about them.
#
# Penalties and deviances are in units of twice the log-likelihood.

cdef enum:
    FEWEST_SLOPED = 5       # rows; in fewer, a slope is as likely to be a step
    LONGEST_BASELINE = 250  # rows a side of a running median, whose cost grows with them

cdef double SLOPE_PENALTY = 7.5  # a little under a change's, so a slow drift is seldom a step
cdef double FAINTEST_RISE = 0.8  # standard deviations in a segment; as a step, less is too small
cdef double SUM_ROUNDING = 1e-13  # the relative error of a sum of squares, for each row


cdef struct Trend:
    # The `known` edges include every large step. Between them, outliers are winsorised and the
    # noise has its own size.
    Py_ssize_t n
    Vector values, ticks, given_weights
    Vector clean, weights
    Indices known
    Lines lines
    Lattice* lattice
    Criteria criteria
    bint has_an_atom   # one value, such as zero, fills the rows, and so least squares mislead
    bint is_sparse     # and the other values are few, and all to one side of it
    double least_noise, least_variance  # less is no noise
    Noise noise        # about the known edges


cdef Trend trend_of(
    Vector values,
    Vector ticks,
    Vector weights,
    Indices known,
    double least_noise,
    Criteria criteria,
) noexcept nogil:
    """Fit lines to values that are about 1 in size, at ticks that count steps."""
    cdef Trend self
    self.n, self.values, self.ticks, self.given_weights = values.n, values, ticks, weights
    self.least_noise, self.criteria = least_noise, criteria
    self.clean, self.weights = new_vector(values.n), new_vector(values.n)
    middle = median(values)
    cdef Py_ssize_t ties = 0
    for i in range(values.n):
        ties += values.at[i] == middle
    self.has_an_atom = 3 * ties > values.n
    # The usual value of a coarse gauge is not.
    cdef bint is_extreme = middle == lowest(values) or middle == highest(values)
    self.is_sparse = self.has_an_atom and is_extreme and has_fewer_levels(values, values.n / 10.0)
    min_sloped = values.n + 1 if self.is_sparse else FEWEST_SLOPED
    self.lines = Lines(rows_from(self.clean, ticks, self.weights), min_sloped, SLOPE_PENALTY)
    self.lattice = new_lattice(self.lines, 0)
    refit(&self, known)
    return self


cdef void refit(Trend* self, Indices known) noexcept nogil:
    """Take other edges for the known ones."""
    self.known, variance = known, 0.0
    clean_segments(self, self.criteria.min_size)
    for k in range(known.n - 1):
        variance = max(variance, variance_of(segment_of(self.clean, known, k)))
    self.least_variance = squared(self.least_noise) + SUM_ROUNDING * self.n * variance
    self.lattice.least_variance = self.least_variance
    self.noise = noise_about(self, known)


cdef inline Noise noise_about(Trend* self, Indices edges) noexcept nogil:
    return best_noise(self.lattice, edges, self.criteria.independent)


cdef Line line_under(Trend* self, Noise noise, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    """Fit one segment. A slope that is lost in the noise counts only toward the cost."""
    line, ticks = best_line(self.lines, noise, start, end), sliced(self.ticks, start, end)
    rise = fabs(line.slope) * (last_of(ticks) - ticks.at[0])
    if 0 < rise < FAINTEST_RISE * sd_of(sliced(self.clean, start, end)):
        line.level, line.slope = line.level + line.slope * (average(ticks) - ticks.at[0]), 0
    return line


cdef inline Line line_of(Trend* self, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    """Do that under the trend's own noise."""
    return line_under(self, self.noise, start, end)


cdef Vector curve_of(Trend* self, Noise noise, Indices edges) noexcept nogil:
    """Return the lines between `edges`, at each row from the first edge to the last."""
    first = edges.at[0]
    curve = new_vector(edges.at[edges.n - 1] - first)
    for k in range(edges.n - 1):
        start, end = edges.at[k], edges.at[k + 1]
        line, part = line_under(self, noise, start, end), sliced(curve, start - first, end - first)
        for i in range(part.n):
            part.at[i] = line.level + line.slope * (self.ticks.at[start + i] - self.ticks.at[start])
        if is_persistent(noise):  # a random walk's line only joins its ends
            mark = memory_mark()
            lift = average(minus(sliced(self.clean, start, end), part))
            copy_into(part, shifted(part, lift))
            release(mark)
    return curve


cdef Vector innovations_of(Trend* self, Indices edges, Vector values) noexcept nogil:
    """Return what is new in each row of some `values`, or else of the clean ones."""
    result, lines, noise = new_vector(self.n), self.lines, self.noise
    if values.at != NULL:
        lines.x.values, lines.min_sloped, lines.slope_penalty = values.at, FEWEST_SLOPED, 0
    for k in range(edges.n - 1):
        start, end = edges.at[k], edges.at[k + 1]
        if values.at == NULL:
            line = line_of(self, start, end)
        else:
            line = best_line(lines, noise, start, end)
        process = one_process(noise.phi, noise.white)
        whiten(lines.x, process, start, end, line.level, line.slope, result.at)
    size = sqrt(innovation_variance(noise) / noise.variance)
    for i in range(self.n):
        result.at[i] *= size
    return result


cdef void clean_segments(Trend* self, Py_ssize_t min_size) noexcept nogil:
    """Winsorise each segment, and weigh it by its own noise."""
    edges, mark = self.known, memory_mark()
    roots, totals = new_vector(self.n), filled(edges.n - 1, 0)
    for i in range(self.n):
        roots.at[i] = sqrt(self.given_weights.at[i])
    for k in range(totals.n):
        each, clean = memory_mark(), segment_of(self.clean, edges, k)
        winsorise(clean, segment_of(self.values, edges, k), segment_of(roots, edges, k), min_size)
        if clean.n > 1:
            sizes, weights = differences(clean), self.given_weights.at + edges.at[k]
            for i in range(sizes.n):
                sizes.at[i] = fabs(sizes.at[i]) / sqrt(1 / weights[i] + 1 / weights[i + 1])
            totals.at[k] = summed(sizes)
        release(each)
    usual = summed(totals) / self.n
    for k in range(totals.n):
        # A short segment's own estimate is pooled with a few rows' worth of the usual one.
        rows = edges.at[k + 1] - edges.at[k] - 1 + FEWEST_SLOPED
        variance = squared((totals.at[k] / usual + FEWEST_SLOPED) / rows) if usual else 1
        for i in range(edges.at[k], edges.at[k + 1]):
            self.weights.at[i] = self.given_weights.at[i] / variance
    release(mark)


cdef void winsorise(Vector out, Vector values, Vector roots, Py_ssize_t min_size) noexcept nogil:
    """Bring a segment's outliers toward its running median, given the roots of the weights."""
    baseline = baseline_of(values)
    for i in range(values.n):
        out.at[i] = (values.at[i] - baseline.at[i]) * roots.at[i]
    deviations = winsorised(out)
    noise = noise_of(deviations) if values.n // 2 >= min_size else INFINITY
    if 2 * noise < scale_of(deviations):  # in a smooth series, a spike lies within those limits
        deviations = despiked(deviations, min_size, filled(values.n, noise))
    for i in range(values.n):
        out.at[i] = baseline.at[i] + deviations.at[i] / roots.at[i]


cdef Vector baseline_of(Vector values) noexcept nogil:
    """Return a running median, whose window shrinks at the ends so that it keeps to a slope."""
    n, baseline = values.n, running_median(values, 2)
    if n > 8:
        first, last = baseline.at[2] - baseline.at[4], baseline.at[n - 3] - baseline.at[n - 5]
        for i in range(2):
            baseline.at[i] += first / (i + 1)
            baseline.at[n - 1 - i] += last / (i + 1)
    widest = min(max(2 * NEIGHBOURHOOD, n // 10), <Py_ssize_t>LONGEST_BASELINE, (n - 1) // 2)
    cdef Py_ssize_t[2] reaches = [widest // 4, widest]
    for reach in reaches:
        if reach > 2:
            slide(values, 2 * reach + 1, reach, reach + 1, baseline.at + reach)
    return baseline
