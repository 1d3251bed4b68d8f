# The effects of the calendar and the covariates on a column's readings.

cdef double CLOSED = 0.03  # of the usual level; a row that expects so little says nothing of that


cdef struct Adjustment:
    # The effects at each row: amounts or, if `multiplicative`, shares of the level.
    bint multiplicative
    Vector calendar
    Vector covariates
    Vector effects  # the two together
    Cycles cycles
    Reshapings reshapings


cdef Adjustment no_adjustment(Vector zeros, bint multiplicative) noexcept nogil:
    cdef Adjustment none
    none.multiplicative, none.cycles.n, none.reshapings = multiplicative, 0, Reshapings(NULL, 0)
    none.calendar = none.covariates = none.effects = zeros
    return none


cdef Vector combined(Vector first, Vector second, bint multiplicative) noexcept nogil:
    if is_all_zero(first):
        return second
    if is_all_zero(second):
        return first
    result = plus(first, second)
    for i in range(result.n if multiplicative else 0):
        result.at[i] += first.at[i] * second.at[i]
    return result


cdef void set_covariates(Adjustment* adjustment, Vector covariates) noexcept nogil:
    adjustment.covariates = covariates
    adjustment.effects = combined(adjustment.calendar, covariates, adjustment.multiplicative)


cdef void add_pattern(Adjustment* adjustment, Vector pattern, Cycle cycle) noexcept nogil:
    adjustment.calendar = combined(adjustment.calendar, pattern, adjustment.multiplicative)
    add_cycle(&adjustment.cycles, cycle)
    set_covariates(adjustment, adjustment.covariates)


cdef void drop_calendar(Adjustment* adjustment, Vector zeros) noexcept nogil:
    adjustment.calendar, adjustment.effects = zeros, adjustment.covariates
    adjustment.cycles.n, adjustment.reshapings = 0, Reshapings(NULL, 0)


cdef Indices open_rows(Adjustment* adjustment, Indices every) noexcept nogil:
    """Return the rows that tell of the level, as a shop's do not while it is shut."""
    if not adjustment.multiplicative or lowest(adjustment.calendar) > -1 + ROUNDING:
        return every
    rows = room_for(every.n)
    for i in range(every.n):
        if adjustment.calendar.at[i] > -1 + ROUNDING:
            append(&rows, i)
    return rows


cdef Vector without_effects(Adjustment* adjustment, Vector values) noexcept nogil:
    """Take the effects out. Rows that are shut get their neighbours' values."""
    effects = adjustment.effects
    if is_all_zero(effects):
        return values
    if not adjustment.multiplicative:
        return minus(values, effects)
    mark, result = memory_mark(), new_vector(values.n)
    for i in range(values.n):
        result.at[i] = values.at[i] / max(1 + effects.at[i], CLOSED * CLOSED)
    rows = open_rows(adjustment, Indices(NULL, values.n))
    return kept(mark, filled_in(taken(result, rows), rows, values.n)) if rows.n else result


cdef inline double with_effects(
    Adjustment* adjustment, Py_ssize_t row, double level
) noexcept nogil:
    effect = adjustment.effects.at[row]
    return level * (1 + effect) if adjustment.multiplicative else level + effect


cdef Vector deviations_from(Vector level, Vector values, bint multiplicative) noexcept nogil:
    """Measure values against a level, as the effects are."""
    if not multiplicative:
        return minus(values, level)
    result = sizes_of(level)
    least = max(CLOSED * CLOSED * average(result), ROUNDING)
    for i in range(values.n):
        result.at[i] = values.at[i] / max(level.at[i], least) - 1
    return result
