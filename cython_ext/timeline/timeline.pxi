# From the caller's rows to one point for each time, with what is known of it.

cdef struct Source:
    # The rows of one series, as the caller gave them.
    Matrix columns  # NaN where missing
    Clock clock
    double period   # of a season, in rows; 0 if there is none, or the clock alone gives it
    Vector weights
    Covariate* covariates
    Py_ssize_t covariate_count
    Holidays holidays
    bint interpolates


cdef struct Timeline:
    # It has a point for each time at which any column has a value.
    Py_ssize_t n
    Matrix columns
    Ticks ticks
    Indices every   # 0, 1, 2 and so on, to be shared
    Indices rows    # the first of the caller's at each point
    Indices firsts  # the same at each time, with a value or without
    bint averaged   # whether some rows share a time
    Cycle season    # the caller's; it has no turns if there is none
    Vector weights
    Matrix covariates  # the columns of a regression
    Holidays holidays
    Absence absence


cdef Timeline timeline_of(Source* source) noexcept nogil:
    """Lay out a series. Rows that share a time give their mean."""
    cdef Timeline line
    length, weights = source.columns.n, shares_of_largest(source.weights)
    columns, every = explained_values(source), every_row(length)
    design = covariate_columns(source.covariates, source.covariate_count, length)
    line.firsts = fresh_times(source.clock, every)
    line.averaged = line.firsts.n < length
    if line.averaged:
        counts = filled(length, 1) if weights.at == NULL else weights
        for i in range(length):
            counts.at[i] *= has_a_value(columns, i)
        edges = merged(line.firsts, both_ends(0, length))
        columns, design = time_means(columns, counts, edges), time_means(design, counts, edges)
        weights = weights if weights.at == NULL else segment_sums(counts, edges)
    ticks, times = ticks_of(source.clock, line.firsts), line.firsts.n

    line.absence = Absence(times, length if length >= 2 * times else 0, 0, 0, 0, -1, 0)
    note_missing_rows(&line.absence, ticks.elapsed, line.firsts)
    if source.interpolates:
        columns = without_missing(columns, &line.absence)
    note_missing_values(&line.absence, columns, line.firsts)
    points = times_with_values(columns, Indices(every.at, times))

    line.n, line.every = points.n, Indices(every.at, points.n)
    line.columns, line.covariates = taken_rows(columns, points), taken_rows(design, points)
    line.ticks, line.weights = ticks_among(ticks, points), taken(weights, points)
    line.rows, line.holidays = picked(line.firsts, points), source.holidays
    line.season = cycle_among(given_cycle(source, line.firsts), points)
    return line


cdef Vector shares_of_largest(Vector weights) noexcept nogil:
    if weights.at == NULL:
        return weights
    result = new_vector(weights.n)
    for i in range(weights.n):
        result.at[i] = weights.at[i] if weights.at[i] > 0 else 0
    return divided(result, or_one(highest(result)))


cdef Matrix explained_values(Source* source) noexcept nogil:
    """Take a row without a covariate or without weight for missing."""
    cdef bint is_missing
    if source.covariate_count == 0 and source.weights.at == NULL:
        return source.columns
    columns = copied_matrix(source.columns)
    for i in range(columns.n):
        is_missing = source.weights.at != NULL and not source.weights.at[i] > 0
        for k in range(source.covariate_count):
            is_missing = is_missing or isnan(source.covariates[k].values.at[i])
        for j in range(columns.d if is_missing else 0):
            cell(columns, j, i)[0] = NAN
    return columns


cdef Indices fresh_times(Clock clock, Indices every) noexcept nogil:
    """Return the first row at each time."""
    if clock.fresh == NULL or every.n < 2 or memchr(clock.fresh + 1, 0, every.n - 1) == NULL:
        return every
    rows = room_for(every.n)
    for i in range(every.n):
        if i == 0 or clock.fresh[i]:
            append(&rows, i)
    return rows


cdef inline bint has_a_value(Matrix columns, Py_ssize_t row) noexcept nogil:
    for j in range(columns.d):
        if not isnan(cell(columns, j, row)[0]):
            return True
    return False


cdef Indices times_with_values(Matrix columns, Indices every) noexcept nogil:
    if count_missing(column_of(columns, 0)) == 0:
        return every
    rows = room_for(columns.n)
    for i in range(columns.n):
        if has_a_value(columns, i):
            append(&rows, i)
    return rows


cdef Vector segment_sums(Vector values, Indices edges) noexcept nogil:
    result = new_vector(edges.n - 1)
    for k in range(result.n):
        result.at[k] = summed(segment_of(values, edges, k))
    return result


cdef Matrix time_means(Matrix columns, Vector weights, Indices edges) noexcept nogil:
    result = new_matrix(columns.d, edges.n - 1)
    for j in range(columns.d):
        for k in range(result.n):
            values = segment_of(column_of(columns, j), edges, k)
            cell(result, j, k)[0] = weighted_mean(values, segment_of(weights, edges, k))
    return result


cdef double weighted_mean(Vector values, Vector weights) noexcept nogil:
    """Return that of the values that are not missing, or NaN if all are."""
    # Measured from the lowest, so that equal values have exactly their own mean.
    cdef double low = NAN, total = 0, above = 0
    for i in range(values.n):
        if not isnan(values.at[i]):
            low, total = fmin(low, values.at[i]), total + weights.at[i]
    for i in range(values.n):
        if weights.at[i] > 0 and not isnan(values.at[i]):
            above += (values.at[i] - low) * (weights.at[i] / total)
    return low + above


cdef Matrix without_missing(Matrix columns, Absence* absence) noexcept nogil:
    """Fill each column's missing values from their neighbours, unless it has none."""
    result = copied_matrix(columns)
    for j in range(columns.d):
        mark, values = memory_mark(), column_of(result, j)
        present = times_with_values(one_column(values), every_row(values.n))
        missing = values.n - present.n
        if present.n:
            copy_into(values, filled_in(taken(values, present), present, values.n))
        if present.n and are_many(missing, values.n):
            absence.filled = max(absence.filled, missing)
        release(mark)
    return result


cdef Cycle given_cycle(Source* source, Indices rows) noexcept nogil:
    period, turns = source.period, taken(source.clock.seasons, rows)
    if period and turns.at == NULL:
        turns = divided(counted(rows.n), period)
    elif not period and turns.n:
        gaps = rises_of(turns, 1)
        gaps.n = sift_below(gaps, gaps.at, -1, 0)
        period, turns = 1 / central_median(gaps) if gaps.n else 1, shifted(turns, -turns.at[0])
    return new_cycle(GIVEN, period, turns, 0)
