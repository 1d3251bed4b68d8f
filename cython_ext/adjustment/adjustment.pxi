# The effects of the calendar and the covariates on a column's readings. They are either additive,
# y = level + calendar + covariates, or multiplicative, y = level (1 + calendar) (1 + covariates).
#
# A row whose calendar effect is -100% is "closed", as a shop is on Sundays. It says nothing about
# the level, and so is left out of the trend.

cdef double CLOSED = 0.03  # a row that expects less than this share of the level is closed


cdef struct Adjustment:
    bint multiplicative
    Vector calendar    # the effect at each reading
    Vector covariates  # likewise, holidays included
    Vector effects     # the two combined
    Cycles cycles      # those that have a pattern in `calendar`
    Vector patterns[MAX_CYCLES]  # of each of those
    PatternChanges pattern_changes


cdef Adjustment no_adjustment(Vector zeros, bint multiplicative) noexcept nogil:
    cdef Adjustment none
    none.multiplicative, none.cycles.n = multiplicative, 0
    none.calendar = none.covariates = none.effects = zeros
    none.pattern_changes = PatternChanges(NULL, 0)
    return none


cdef Vector combined_effects(Vector first, Vector second, bint multiplicative) noexcept nogil:
    if is_all_zero(first):
        return second
    if is_all_zero(second):
        return first
    result = plus(first, second)
    for i in range(result.n if multiplicative else 0):
        result.at[i] += first.at[i] * second.at[i]
    return result


cdef void set_covariates(Adjustment* self, Vector covariates) noexcept nogil:
    self.covariates = covariates
    self.effects = combined_effects(self.calendar, covariates, self.multiplicative)


cdef void add_pattern(Adjustment* self, Vector pattern, Cycle cycle) noexcept nogil:
    self.calendar = combined_effects(self.calendar, pattern, self.multiplicative)
    self.patterns[self.cycles.n] = pattern
    add_cycle(&self.cycles, cycle)
    set_covariates(self, self.covariates)


cdef Indices open_rows(Adjustment* self, Indices all_rows) noexcept nogil:
    """Return the rows that are not closed."""
    if not self.multiplicative or lowest(self.calendar) > -1 + ROUNDING:
        return all_rows
    rows = empty_indices(all_rows.n)
    for i in range(all_rows.n):
        if self.calendar.at[i] > -1 + ROUNDING:
            append(&rows, i)
    return rows


cdef Vector without_effects(Adjustment* self, Vector values) noexcept nogil:
    """Remove the effects. Closed rows are interpolated from their neighbours."""
    if is_all_zero(self.effects):
        return values
    if not self.multiplicative:
        return minus(values, self.effects)
    mark, result = memory_mark(), new_vector(values.n)
    for i in range(values.n):
        result.at[i] = values.at[i] / max(1 + self.effects.at[i], CLOSED * CLOSED)
    rows = open_rows(self, Indices(NULL, values.n))
    return kept(mark, filled_in(taken(result, rows), rows, values.n)) if rows.n else result


cdef inline double with_effects(Adjustment* self, Py_ssize_t row, double level) noexcept nogil:
    effect = self.effects.at[row]
    return level * (1 + effect) if self.multiplicative else level + effect


cdef Vector deviations_from(Vector level, Vector values, bint multiplicative) noexcept nogil:
    """Return values - level or, if the effects are multiplicative, values / level - 1."""
    if not multiplicative:
        return minus(values, level)
    result = absolute(level)
    min_level = max(CLOSED * CLOSED * average(result), ROUNDING)
    for i in range(values.n):
        result.at[i] = values.at[i] / max(level.at[i], min_level) - 1
    return result
