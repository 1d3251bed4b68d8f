# The regressors that stand for covariates and holidays. A categorical covariate becomes indicators,
# a numeric one a linear spline with knots at its quantiles, and the holidays indicators of days.

cdef enum:
    MAX_CATEGORIES = 50  # per covariate; any rarer categories share the baseline
    ROWS_PER_KNOT = 100  # so that each piece of a spline has enough rows
    MAX_KNOTS = 4
    LONGEST_BRIDGE = 7   # if two holidays are at most this many days apart, many take off between
    HOLIDAY_LAG_COUNT = 3

cdef int[HOLIDAY_LAG_COUNT] HOLIDAY_LAGS = [0, 1, -1]  # days after a holiday; the first match wins


cdef struct Covariate:
    Vector values        # NaN where missing
    bint is_categorical  # if so, the values are codes


cdef struct Holidays:
    Vector days    # ascending
    Indices names  # the code of each day's name
    Py_ssize_t name_count


cdef Matrix covariate_columns(Covariate* covariates, Py_ssize_t count, Py_ssize_t n) noexcept nogil:
    """Return the regressors of all the covariates, side by side."""
    parts = <Matrix*>temporary(count * sizeof(Matrix))
    cdef Py_ssize_t width = 0
    for k in range(count):
        values, present = covariates[k].values, not_missing(covariates[k].values)
        if present.n == 0:
            parts[k] = new_matrix(0, n)
        elif covariates[k].is_categorical:
            parts[k] = category_indicators(values, present)
        else:
            parts[k] = spline_basis(values, present)
        width += parts[k].d
    result, width = new_matrix(width, n), 0
    for k in range(count):
        memcpy(cell(result, width, 0), parts[k].at, parts[k].d * n * sizeof(double))
        width += parts[k].d
    return result


cdef Matrix category_indicators(Vector values, Vector present) noexcept nogil:
    """Return an indicator for each category, commonest first. `present` omits the NaNs."""
    codes = distinct(present)
    counts = filled(codes.n, 0)
    for i in range(present.n):
        counts.at[values_below(codes, present.at[i])] += 1
    result = new_matrix(min(codes.n, <Py_ssize_t>MAX_CATEGORIES), values.n)
    for j in range(result.d):
        commonest = position_of(counts, highest(counts))
        counts.at[commonest] = 0
        for i in range(values.n):
            cell(result, j, i)[0] = values.at[i] == codes.at[commonest]
    return result


cdef Matrix spline_basis(Vector values, Vector present) noexcept nogil:
    """Return x, which is the values centred and scaled, and max(x - knot, 0) for each knot."""
    centre, centred = median(present), new_vector(values.n)
    for i in range(values.n):  # halved, so that the difference cannot overflow
        centred.at[i] = 0 if isnan(values.at[i]) else values.at[i] / 2 - centre / 2
    scaled = rescaled(centred, typical_exponent(centred))
    knots = new_vector(min(present.n // ROWS_PER_KNOT, <Py_ssize_t>MAX_KNOTS))
    for k in range(knots.n):
        knots.at[k] = quantile(scaled, (k + 1.0) / (knots.n + 1))
    knots = distinct(knots)
    result = new_matrix(1 + knots.n, values.n)
    copy_into(column_of(result, 0), scaled)
    for k in range(knots.n):
        for i in range(values.n):
            cell(result, 1 + k, i)[0] = max(scaled.at[i] - knots.at[k], 0)
    return result


cdef Matrix holiday_columns(Holidays holidays, Ticks ticks) noexcept nogil:
    """Return an indicator for each holiday effect that occurs on any of the rows' days."""
    if holidays.days.n == 0 or ticks.step == 0:
        return new_matrix(0, ticks.elapsed.n)
    # The effects are numbered: one for each lag, shared by all holidays; one for bridge days; then
    # one for each lag of each name. A row has at most one effect of each of these three sorts.
    cdef Py_ssize_t bridge = HOLIDAY_LAG_COUNT, per_row = 3
    dates, days, effects = holidays.days, ticks.days, new_indices(per_row * ticks.days.n)
    memset(effects.at, -1, effects.n * sizeof(Py_ssize_t))
    for i in range(days.n):
        date = floor(days.at[i])
        for lag in range(HOLIDAY_LAG_COUNT):
            k = values_below(dates, date - HOLIDAY_LAGS[lag])
            if k < dates.n and dates.at[k] == date - HOLIDAY_LAGS[lag]:
                named = bridge + 1 + lag * holidays.name_count + holidays.names.at[k]
                effects.at[per_row * i], effects.at[per_row * i + 1] = lag, named
                break
        k = values_below(dates, date)
        if 0 < k < dates.n and date < dates.at[k] <= dates.at[k - 1] + LONGEST_BRIDGE:
            effects.at[per_row * i + 2] = bridge

    occurring = empty_indices(bridge + 1 + HOLIDAY_LAG_COUNT * holidays.name_count)
    for k in range(effects.n):
        if effects.at[k] >= 0:
            insert(&occurring, effects.at[k])
    result = new_matrix(occurring.n, days.n)
    for k in range(effects.n):
        if effects.at[k] >= 0:
            cell(result, rows_before(occurring, effects.at[k]), k // per_row)[0] = 1
    return result


cdef Indices hours_on_holidays(Holidays holidays, Ticks ticks) noexcept nogil:
    """Return the rows that fall on a holiday, if a day has several rows. Otherwise return none."""
    if holidays.days.n == 0 or not 0 < ticks.step <= DAY / 2:
        return empty_indices(0)
    dates, rows = holidays.days, empty_indices(ticks.days.n)
    for i in range(ticks.days.n):
        date = floor(ticks.days.at[i])
        k = values_below(dates, date)
        if k < dates.n and dates.at[k] == date:
            append(&rows, i)
    return rows
