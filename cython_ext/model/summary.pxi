# A summary of a column's fit, from which ecp_polars/model/words.py writes its description.

cdef double MIN_TIME_CONSTANTS = 5  # if a series spans fewer, its AR(1) noise is a "random walk"

READINGS = ("values", "total", "held")
CYCLES = ("daily", "weekly", "monthly", "yearly", "given", "learnt")
NOISES = ("none", "independent", "drifting", "walk", "autocorrelated")


cdef enum NoiseKind:
    NO_NOISE
    INDEPENDENT
    DRIFTING  # AR(1) plus white noise
    RANDOM_WALK
    AUTOCORRELATED


cdef struct Summary:
    Py_ssize_t count  # the number of values that are not missing
    bint is_fitted    # if not, the fields below are unset
    Reading reading
    Py_ssize_t cycle_count
    CycleKind cycles[MAX_CYCLES]
    double periods[MAX_CYCLES]
    Py_ssize_t segments
    bint is_sloped    # whether any segment has a slope
    double slope      # of the last segment, per tick, in the caller's units or their logarithms
    bint logs
    NoiseKind noise
    double phi
    Py_ssize_t outliers


cdef Summary summary_of(Vector values, Column* column) noexcept nogil:
    cdef Summary self
    self.count, self.is_fitted = values.n - count_missing(values), column != NULL
    if column == NULL:
        return self
    cycles = &column.adjustment.cycles
    self.reading, self.cycle_count = column.readings.kind, cycles.n
    for k in range(cycles.n):
        self.cycles[k], self.periods[k] = cycles.at[k].kind, cycles.at[k].period
    self.segments, self.is_sloped = column.slopes.n, not is_all_zero(column.slopes)
    self.logs, slope = takes_logs(column.scale), last_of(column.slopes) * column.scale.unit
    self.slope = slope if self.logs else in_callers_units(column, slope)
    self.noise, self.phi, self.outliers = noise_kind(column), column.noise.phi, far_outliers(column)
    return self


cdef NoiseKind noise_kind(Column* column) noexcept nogil:
    noise = column.noise
    if noise.variance <= 4 * column.min_variance:
        return NO_NOISE
    if noise.phi == 0:
        return INDEPENDENT
    if noise.white > 0:
        return DRIFTING
    cdef bint is_a_walk = is_persistent(noise) and (1 - noise.phi) * column.n < MIN_TIME_CONSTANTS
    return RANDOM_WALK if is_a_walk else AUTOCORRELATED


cdef Py_ssize_t far_outliers(Column* column) noexcept nogil:
    """Count the rows far beyond the winsorising limit. Normal noise only just passes that limit."""
    mark = memory_mark()
    scale = released(mark, robust_sd(minus(column.clean, column.curve)))
    limit = OUTLIER_SDS * max(scale, sqrt(column.min_variance))
    cdef Py_ssize_t count = 0
    for i in range(column.n):
        count += fabs(column.values.at[i] - column.clean.at[i]) > limit
    return count


cdef tuple summary_fields(Summary* self):
    """Return the fields of an ecp_polars.model.words.Summary, or None if there is no fit."""
    if not self.is_fitted:
        return None
    cycles = [(CYCLES[<int>self.cycles[k]], self.periods[k]) for k in range(self.cycle_count)]
    return (
        READINGS[<int>self.reading], tuple(cycles), self.segments, self.is_sloped, self.slope,
        self.logs, NOISES[<int>self.noise], self.phi, self.outliers,
    )
