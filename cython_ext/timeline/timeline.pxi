# The timeline of a series has one "point" for each distinct time at which any column has a value.
# Input rows that share a time are replaced by their weighted mean.

cdef struct Timeline:
    # Unless noted, each array has an entry for each of the n points.
    Py_ssize_t n
    Matrix columns
    Ticks ticks
    Indices all_points   # 0, 1, ..., n - 1, which others slice instead of allocating the same
    Indices rows         # the first input row of each point
    Indices time_starts  # the first input row of each distinct time, even one without a value
    bint averaged        # whether any input rows share a time
    Cycle season         # the caller's season; it has no rows if none was given
    Vector weights       # NO_VECTOR if none were given
    Matrix covariates    # their regressors
    Holidays holidays
    Absence absence


cdef Timeline timeline_of(Source* source) noexcept nogil:
    cdef Timeline self
    length, weights = source.columns.n, relative_weights(source.weights)
    columns, all_rows = usable_values(source), every_row(length)
    design = covariate_columns(source.covariates, source.covariate_count, length)
    self.time_starts = first_row_of_each_time(source.clock, all_rows)
    self.averaged = self.time_starts.n < length
    if self.averaged:
        counts = filled(length, 1) if weights.at == NULL else weights
        for i in range(length):
            counts.at[i] *= has_a_value(columns, i)
        edges = merged(self.time_starts, both_ends(0, length))
        columns, design = time_means(columns, counts, edges), time_means(design, counts, edges)
        weights = weights if weights.at == NULL else segment_sums(counts, edges)
    ticks, times = ticks_of(source.clock, self.time_starts), self.time_starts.n

    self.absence = Absence(times, length if length >= 2 * times else 0, 0, 0, 0, -1, 0)
    note_unusual_gap(&self.absence, ticks.elapsed, self.time_starts)
    if source.interpolates:
        columns = interpolate_missing(columns, &self.absence)
    note_missing_values(&self.absence, columns, self.time_starts)
    points = rows_with_values(columns, Indices(all_rows.at, times))

    self.n, self.all_points = points.n, Indices(all_rows.at, points.n)
    self.columns, self.covariates = taken_rows(columns, points), taken_rows(design, points)
    self.ticks, self.weights = ticks_at(ticks, points), taken(weights, points)
    self.rows, self.holidays = taken_indices(self.time_starts, points), source.holidays
    self.season = cycle_at(given_cycle(source, self.time_starts), points)
    return self


cdef Vector relative_weights(Vector weights) noexcept nogil:
    """Divide the weights by the largest. A missing or negative weight becomes 0."""
    if weights.at == NULL:
        return weights
    result = new_vector(weights.n)
    for i in range(weights.n):
        result.at[i] = weights.at[i] if weights.at[i] > 0 else 0
    return divided(result, or_one(highest(result)))


cdef Matrix usable_values(Source* source) noexcept nogil:
    """Return the columns, with NaN in each row that lacks a covariate or a positive weight."""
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


cdef Indices first_row_of_each_time(Clock clock, Indices all_rows) noexcept nogil:
    is_new = clock.is_new_time
    if is_new == NULL or all_rows.n < 2 or memchr(is_new + 1, 0, all_rows.n - 1) == NULL:
        return all_rows
    rows = empty_indices(all_rows.n)
    for i in range(all_rows.n):
        if i == 0 or is_new[i]:
            append(&rows, i)
    return rows


cdef inline bint has_a_value(Matrix columns, Py_ssize_t row) noexcept nogil:
    for j in range(columns.d):
        if not isnan(cell(columns, j, row)[0]):
            return True
    return False


cdef Indices rows_with_values(Matrix columns, Indices all_rows) noexcept nogil:
    if count_missing(column_of(columns, 0)) == 0:
        return all_rows
    rows = empty_indices(columns.n)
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
    """Return the weighted mean of each column between successive edges."""
    result = new_matrix(columns.d, edges.n - 1)
    for j in range(columns.d):
        for k in range(result.n):
            values = segment_of(column_of(columns, j), edges, k)
            cell(result, j, k)[0] = weighted_mean(values, segment_of(weights, edges, k))
    return result


cdef double weighted_mean(Vector values, Vector weights) noexcept nogil:
    """Average the values that are not missing, or return NaN if all are missing."""
    # The lowest value is subtracted first, so that the mean of equal values is exact.
    cdef double low = NAN, total = 0, above = 0
    for i in range(values.n):
        if not isnan(values.at[i]):
            low, total = fmin(low, values.at[i]), total + weights.at[i]
    for i in range(values.n):
        if weights.at[i] > 0 and not isnan(values.at[i]):
            above += (values.at[i] - low) * (weights.at[i] / total)
    return low + above


cdef Matrix interpolate_missing(Matrix columns, Absence* absence) noexcept nogil:
    """Fill in missing values by linear interpolation. An empty column stays empty."""
    result = copied_matrix(columns)
    for j in range(columns.d):
        mark, values = memory_mark(), column_of(result, j)
        present = rows_with_values(one_column(values), every_row(values.n))
        if present.n:
            copy_into(values, filled_in(taken(values, present), present, values.n))
            if WARN_IF_ONE_IN * (values.n - present.n) >= values.n:
                absence.filled = max(absence.filled, values.n - present.n)
        release(mark)
    return result


cdef Cycle given_cycle(Source* source, Indices rows) noexcept nogil:
    """Return the caller's season at `rows`. It is given as a number of rows, or by the clock."""
    period, times = source.period, taken(source.clock.seasons, rows)
    if period and times.at == NULL:
        times = divided(arange(rows.n), period)
    elif not period and times.n:
        gaps = lag_diff(times, 1)
        gaps.n = copy_below(gaps, gaps.at, -1, 0)  # keeps the positive gaps
        period, times = 1 / central_median(gaps) if gaps.n else 1, shifted(times, -times.at[0])
    return new_cycle(GIVEN, period, times, 0)
