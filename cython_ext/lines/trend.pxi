# The trend of a column: a flat or sloped line in each segment, and the noise about those lines.
#
# The fit is made robust by preparing the data between the `known` edges, which include every large
# step. In each such segment, outliers are winsorised about a running median, and rows are weighted
# by the segment's noise scale. Penalties and deviances are in twice the log-likelihood.

cdef enum:
    MIN_SLOPED_ROWS = 5        # in fewer rows, a slope cannot be distinguished from a step
    MAX_BASELINE_RADIUS = 250  # rows on each side in a running median, whose cost grows with them

cdef double SLOPE_PENALTY = 7.5   # a little under a change's, so a slow drift is seldom a step
cdef double MIN_RISE = 0.8        # a segment's standard deviations; a smaller rise is called flat
cdef double SUM_ROUNDING = 1e-13  # the relative rounding error of a sum of squares, per row


cdef struct Trend:
    Py_ssize_t n
    Vector values, ticks, given_weights
    Vector clean    # the values, winsorised
    Vector weights  # the given weights, over the relative variance of each known segment
    Indices known
    Lines lines
    Lattice* lattice
    Criteria criteria
    bint has_point_mass  # over a third of the rows share one value, so least squares misleads
    bint is_sparse       # moreover, the other values are few, and all on one side of that value
    double min_noise, min_variance  # a smaller standard deviation, or variance, counts as none
    Noise noise          # fitted about the known edges


cdef Trend trend_of(
    Vector values, Vector ticks, Vector weights, Indices known, double min_noise, Criteria criteria
) noexcept nogil:
    """Fit the trend of values that are about 1 in size."""
    cdef Trend self
    self.n, self.values, self.ticks, self.given_weights = values.n, values, ticks, weights
    self.min_noise, self.criteria = min_noise, criteria
    self.clean, self.weights = new_vector(values.n), new_vector(values.n)
    n, middle = values.n, median(values)
    cdef Py_ssize_t ties = 0
    for i in range(n):
        ties += values.at[i] == middle
    self.has_point_mass = 3 * ties > n
    # Rare counts are sparse. A coarse gauge is not, since its usual value is not its extreme.
    cdef bint is_extreme = middle == lowest(values) or middle == highest(values)
    self.is_sparse = self.has_point_mass and is_extreme and has_fewer_distinct(values, n / 10.0)
    min_sloped = n + 1 if self.is_sparse else MIN_SLOPED_ROWS
    self.lines = Lines(rows_from(self.clean, ticks, self.weights), min_sloped, SLOPE_PENALTY)
    self.lattice = new_lattice(self.lines, 0)
    set_known_edges(&self, known)
    return self


cdef void set_known_edges(Trend* self, Indices known) noexcept nogil:
    """Replace the known edges, and then winsorise, weight and fit the noise again."""
    self.known, variance = known, 0.0
    winsorise_and_weight(self)
    for k in range(known.n - 1):
        variance = max(variance, variance_of(segment_of(self.clean, known, k)))
    self.min_variance = squared(self.min_noise) + SUM_ROUNDING * self.n * variance
    self.lattice.min_variance = self.min_variance
    self.noise = best_noise(self.lattice, known, self.criteria.independent)


cdef Line line_under(Trend* self, Noise noise, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    """Fit one segment. A line that rises by under MIN_RISE is made flat, but keeps its cost."""
    line, ticks = best_line(self.lines, noise, start, end), sliced(self.ticks, start, end)
    rise = fabs(line.slope) * (last_of(ticks) - ticks.at[0])
    if 0 < rise < MIN_RISE * sd_of(sliced(self.clean, start, end)):
        line.level, line.slope = line.level + line.slope * (average(ticks) - ticks.at[0]), 0
    return line


cdef inline Line line_of(Trend* self, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    return line_under(self, self.noise, start, end)


cdef Vector curve_of(Trend* self, Noise noise, Indices edges) noexcept nogil:
    """Evaluate the lines between `edges` at each row from the first edge to the last."""
    first = edges.at[0]
    curve = new_vector(edges.at[edges.n - 1] - first)
    for k in range(edges.n - 1):
        start, end = edges.at[k], edges.at[k + 1]
        line, part = line_under(self, noise, start, end), sliced(curve, start - first, end - first)
        for i in range(part.n):
            part.at[i] = line.level + line.slope * (self.ticks.at[start + i] - self.ticks.at[start])
        if is_persistent(noise):  # a random walk's line merely joins its ends, so it is recentred
            mark = memory_mark()
            copy_into(part, shifted(part, average(minus(sliced(self.clean, start, end), part))))
            release(mark)
    return curve


cdef Vector innovations_of(Trend* self, Indices edges, Vector other) noexcept nogil:
    """Return the one-step prediction errors of the winsorised values, about the segments' lines.

    Given an `other` variable, such as a regressor, filter that instead, with unpenalised slopes.
    """
    result, lines, noise = new_vector(self.n), self.lines, self.noise
    cdef Process process = one_process(noise.phi, noise.white)
    if other.at != NULL:
        lines.x.values, lines.min_sloped, lines.slope_penalty = other.at, MIN_SLOPED_ROWS, 0
    for k in range(edges.n - 1):
        start, end = edges.at[k], edges.at[k + 1]
        line = best_line(lines, noise, start, end) if other.at else line_of(self, start, end)
        whiten(lines.x, process, start, end, line.level, line.slope, result.at)
    scale = sqrt(innovation_variance(noise) / noise.variance)
    for i in range(self.n):
        result.at[i] *= scale
    return result


cdef void winsorise_and_weight(Trend* self) noexcept nogil:
    """Set `clean` and `weights`. A segment's noise scale is its mean absolute difference."""
    edges, min_size, mark = self.known, self.criteria.min_size, memory_mark()
    roots, totals = new_vector(self.n), filled(edges.n - 1, 0)
    for i in range(self.n):
        roots.at[i] = sqrt(self.given_weights.at[i])
    for k in range(totals.n):
        inner_mark, clean = memory_mark(), segment_of(self.clean, edges, k)
        winsorise(clean, segment_of(self.values, edges, k), segment_of(roots, edges, k), min_size)
        if clean.n > 1:
            sizes, weights = scaled_diffs(clean), self.given_weights.at + edges.at[k]
            for i in range(sizes.n):
                sizes.at[i] = fabs(sizes.at[i]) / sqrt(1 / weights[i] + 1 / weights[i + 1])
            totals.at[k] = summed(sizes)
        release(inner_mark)
    overall = summed(totals) / self.n
    for k in range(totals.n):
        # Each segment's scale is shrunk toward the overall scale, which counts as a few more rows.
        rows = edges.at[k + 1] - edges.at[k] - 1 + MIN_SLOPED_ROWS
        variance = squared((totals.at[k] / overall + MIN_SLOPED_ROWS) / rows) if overall else 1
        for i in range(edges.at[k], edges.at[k + 1]):
            self.weights.at[i] = self.given_weights.at[i] / variance
    release(mark)


cdef void winsorise(Vector out, Vector values, Vector roots, Py_ssize_t min_size) noexcept nogil:
    """Winsorise a segment about its running median. `roots` are the square roots of the weights."""
    baseline = median_baseline(values)
    for i in range(values.n):
        out.at[i] = (values.at[i] - baseline.at[i]) * roots.at[i]
    deviations = winsorised(out)
    noise = noise_sd(deviations) if values.n // 2 >= min_size else INFINITY
    if 2 * noise < robust_sd(deviations):  # in a smooth series, spikes can survive the winsorising
        deviations = despiked(deviations, min_size, filled(values.n, noise))
    for i in range(values.n):
        out.at[i] = baseline.at[i] + deviations.at[i] / roots.at[i]


cdef Vector median_baseline(Vector values) noexcept nogil:
    """Return a running median whose window narrows toward the ends, so that it follows a slope."""
    n, baseline = values.n, running_median(values, 2)
    if n > 8:  # the two outermost rows at each end are extrapolated
        first, last = baseline.at[2] - baseline.at[4], baseline.at[n - 3] - baseline.at[n - 5]
        for i in range(2):
            baseline.at[i] += first / (i + 1)
            baseline.at[n - 1 - i] += last / (i + 1)
    widest = min(max(2 * NEIGHBOURHOOD, n // 10), <Py_ssize_t>MAX_BASELINE_RADIUS, (n - 1) // 2)
    cdef Py_ssize_t[2] radii = [widest // 4, widest]
    for radius in radii:
        if radius > 2:
            slide(values, 2 * radius + 1, radius, radius + 1, baseline.at + radius)
    return baseline
