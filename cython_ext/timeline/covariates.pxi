# Covariates and holidays, as the columns of a regression.

cdef enum:
    MOST_CATEGORIES = 50  # of one covariate; the rarest beyond these share one effect
    ROWS_A_KNOT = 100     # so that each piece of a numeric covariate's curve has rows enough
    MOST_KNOTS = 4
    LONGEST_BRIDGE = 7    # days between two holidays, on which many stay away too
    HOLIDAY_SHIFTS = 3

cdef int[HOLIDAY_SHIFTS] DAYS_AFTER = [0, 1, -1]  # a day takes the first of these that fits it


cdef struct Covariate:
    Vector values        # NaN where missing
    bint is_categorical  # the values are then labels


cdef struct Holidays:
    Vector days     # ascending
    Indices names   # of each, by number
    Py_ssize_t name_count


cdef Vector not_missing(Vector values) noexcept nogil:
    result = new_vector(values.n)
    result.n = 0
    for i in range(values.n):
        result.at[result.n] = values.at[i]
        result.n += not isnan(values.at[i])
    return result


cdef Matrix covariate_columns(Covariate* covariates, Py_ssize_t count, Py_ssize_t n) noexcept nogil:
    """Give each category an indicator, and each number a curve that is straight between knots."""
    parts = <Matrix*>temporary(count * sizeof(Matrix))
    cdef Py_ssize_t width = 0
    for k in range(count):
        values, known = covariates[k].values, not_missing(covariates[k].values)
        parts[k] = new_matrix(0, n)
        if known.n:
            parts[k] = (
                indicators_of(values, known) if covariates[k].is_categorical
                else hinges_of(values, known)
            )
        width += parts[k].d
    result, width = new_matrix(width, n), 0
    for k in range(count):
        memcpy(cell(result, width, 0), parts[k].at, parts[k].d * n * sizeof(double))
        width += parts[k].d
    return result


cdef Matrix indicators_of(Vector values, Vector known) noexcept nogil:
    """Return those of the commonest labels, in that order."""
    labels = distinct(known)
    counts = filled(labels.n, 0)
    for i in range(known.n):
        counts.at[values_below(labels, known.at[i])] += 1
    result = new_matrix(min(labels.n, <Py_ssize_t>MOST_CATEGORIES), values.n)
    for j in range(result.d):
        commonest = position_of(counts, highest(counts))
        counts.at[commonest] = 0
        for i in range(values.n):
            cell(result, j, i)[0] = values.at[i] == labels.at[commonest]
    return result


cdef Matrix hinges_of(Vector values, Vector known) noexcept nogil:
    """Return the values at about unit size, and how far they are beyond each knot."""
    centre, halves = median(known), new_vector(values.n)
    for i in range(values.n):
        halves.at[i] = 0 if isnan(values.at[i]) else values.at[i] / 2 - centre / 2
    scaled = rescaled(halves, usual_exponent(halves))
    knots = new_vector(min(known.n // ROWS_A_KNOT, <Py_ssize_t>MOST_KNOTS))
    for k in range(knots.n):
        knots.at[k] = quantile(scaled, (k + 1.0) / (knots.n + 1))
    knots = distinct(knots)
    result = new_matrix(1 + knots.n, values.n)
    copy_into(column_of(result, 0), scaled)
    for k in range(knots.n):
        for i in range(values.n):
            cell(result, 1 + k, i)[0] = max(scaled.at[i] - knots.at[k], 0)
    return result


cdef Matrix holiday_columns(Holidays holidays, Vector days) noexcept nogil:
    """Return indicators of what all holidays share, and of each one and the days beside it."""
    # The effects are numbered: those of the shifts, that of a bridge, then each shift's names.
    cdef Py_ssize_t bridge = HOLIDAY_SHIFTS, each = 3  # a day has at most so many
    known, effects = holidays.days, new_indices(each * days.n)
    memset(effects.at, -1, effects.n * sizeof(Py_ssize_t))
    for i in range(days.n):
        date = floor(days.at[i])
        for shift in range(HOLIDAY_SHIFTS):
            k = values_below(known, date - DAYS_AFTER[shift])
            if k < known.n and known.at[k] == date - DAYS_AFTER[shift]:
                named = bridge + 1 + shift * holidays.name_count + holidays.names.at[k]
                effects.at[each * i], effects.at[each * i + 1] = shift, named
                break
        k = values_below(known, date)
        if 0 < k < known.n and date < known.at[k] <= known.at[k - 1] + LONGEST_BRIDGE:
            effects.at[each * i + 2] = bridge

    present = room_for(bridge + 1 + HOLIDAY_SHIFTS * holidays.name_count)
    for k in range(effects.n):
        if effects.at[k] >= 0:
            insert(&present, effects.at[k])
    result = new_matrix(present.n, days.n)
    for k in range(effects.n):
        if effects.at[k] >= 0:
            cell(result, rows_before(present, effects.at[k]), k // each)[0] = 1
    return result
