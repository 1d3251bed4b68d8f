# The fitted values at each of the caller's rows, with a 95% prediction band.
# The parts are explained in ecp_polars.model.fit.Fit.

cdef double BAND_Z = 1.96  # standard deviations, within which 95% of normal noise lies

cdef enum:
    LEVEL_PART
    CALENDAR_PART
    COVARIATE_PART
    EXPECTED
    LOW
    HIGH
    PARTS


cdef struct Band:
    Vector level, low, high  # at each reading, without the calendar and the covariates


cdef Band band_of(Column* column, Indices changes) noexcept nogil:
    """Compute the band. Its scale is estimated anew at each edge, and at each of the `changes`."""
    n, trend = column.n, column.curve
    errors = minus(column.clean, trend)
    if is_persistent(column.noise):  # the band then follows the one-step predictions
        for i in range(n):
            outlying = column.values.at[i] - column.clean.at[i]
            errors.at[i] = column.residuals.at[i] * column.spread.at[i] - outlying
        trend = minus(column.clean, errors)
    for i in range(n):
        errors.at[i] /= column.spread.at[i]
    edges, widths = merged(column.edges, searchsorted(changes, column.points)), errors
    for k in range(edges.n - 1):
        mark, robust = memory_mark(), winsorised(segment_of(errors, edges, k))
        scale = released(mark, sqrt(inner_product(robust, robust) / robust.n))
        for i in range(edges.at[k], edges.at[k + 1]):
            widths.at[i] = BAND_Z * column.spread.at[i] * scale
    level, low, high = copied(trend), minus(trend, widths), widths
    add_times(high.at, 1, trend.at, n)
    return Band(at_readings(column, level), at_readings(column, low), at_readings(column, high))


cdef Vector at_readings(Column* column, Vector values) noexcept nogil:
    """Convert from the trend's scale, in place, and interpolate at the readings left out."""
    values, readings = unscale_in_place(column.scale, values), column.readings
    if readings.rows.n == column.n:
        return values
    points = as_doubles(taken_indices(readings.present, readings.rows))
    return interpolated(points, as_doubles(column.points), values)


cdef void parts_at(double* parts, Column* column, Band band, Py_ssize_t reading) noexcept nogil:
    adjustment, level = &column.adjustment, band.level.at[reading]
    calendar = adjustment.calendar.at[reading] * (level if adjustment.multiplicative else 1)
    low = with_effects(adjustment, reading, band.low.at[reading])
    high = with_effects(adjustment, reading, band.high.at[reading])
    parts[LEVEL_PART], parts[CALENDAR_PART] = level, calendar
    parts[EXPECTED] = with_effects(adjustment, reading, level)
    parts[COVARIATE_PART] = parts[EXPECTED] - level - calendar
    parts[LOW], parts[HIGH] = min(low, high), max(low, high)
    first, second = halves_of_power(column.readings.exponent)
    for part in range(PARTS):
        parts[part] = parts[part] * first * second


cdef void add_level(double* parts, double level) noexcept nogil:
    parts[LEVEL_PART] += level
    for part in range(EXPECTED, PARTS):
        parts[part] += level


cdef void rates_to_totals(
    double* parts, Timeline* timeline, Column* column, Py_ssize_t reading
) noexcept nogil:
    """Convert fitted rates to the last total plus its increment. The first row has reading -1."""
    totals, ticks = column_of(timeline.columns, column.index).at, timeline.ticks.elapsed.at
    present, rows = column.readings.present.at, column.readings.rows.at
    now = present[rows[reading] if reading >= 0 else 0]
    earlier = present[rows[reading - 1] if reading > 0 else 0]
    for part in range(PARTS):
        parts[part] *= ticks[now] - ticks[earlier]
    add_level(parts, 0 if totals[now] < totals[earlier] else totals[earlier])


cdef void write_fit(
    Matrix out, Timeline* timeline, Py_ssize_t index, Column* column, Indices changes
) noexcept nogil:
    """Write each part to a column of `out`. A NULL `column` means that the values are constant."""
    values, starts, mark = column_of(timeline.columns, index), timeline.time_starts, memory_mark()
    rows, band = empty_indices(0), Band(NO_VECTOR, NO_VECTOR, NO_VECTOR)
    if column != NULL:
        band, rows = band_of(column, changes), column.readings.rows
    cdef double[PARTS] parts
    cdef Py_ssize_t time = 0, present = 0, reading = -1
    for point in range(timeline.n):
        if isnan(values.at[point]):
            continue
        if column == NULL:
            memset(parts, 0, sizeof(parts))
            add_level(parts, values.at[point])
        else:
            # A held reading applies to every row until the next reading.
            reading += reading + 1 < rows.n and rows.at[reading + 1] == present
            parts_at(parts, column, band, max(reading, 0))
            if column.readings.kind == TOTAL:
                rates_to_totals(parts, timeline, column, reading)
        present += 1
        while time < starts.n and starts.at[time] <= timeline.rows.at[point]:
            time += 1
        for row in range(timeline.rows.at[point], starts.at[time] if time < starts.n else out.n):
            for part in range(PARTS):
                cell(out, part, row)[0] = parts[part]
    release(mark)
