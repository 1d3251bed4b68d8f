# A fit at each of the caller's rows. ecp_polars.model.fit.Fit explains its parts.

cdef double BAND = 1.96  # standard deviations, within which 95% of normal noise lies

cdef enum:
    ITS_LEVEL
    ITS_CALENDAR
    ITS_COVARIATES
    EXPECTED
    LOW
    HIGH
    PARTS


cdef struct Band:
    # At each reading, without the adjustment.
    Vector level, low, high


cdef Band band_of(Column* column, Indices changes) noexcept nogil:
    """Fit it. The noise has one size between each two edges, or points that are `changes`."""
    n, trend = column.n, column.curve
    errors = minus(column.clean, trend)
    if is_persistent(column.noise):
        for i in range(n):
            beyond = column.values.at[i] - column.clean.at[i]
            errors.at[i] = column.residuals.at[i] * column.spread.at[i] - beyond
        trend = minus(column.clean, errors)
    for i in range(n):
        errors.at[i] /= column.spread.at[i]
    edges, widths = merged(column.edges, located(changes, column.points)), errors
    for k in range(edges.n - 1):
        mark, usual = memory_mark(), winsorised(segment_of(errors, edges, k))
        size = released(mark, sqrt(inner_product(usual, usual) / usual.n))
        for i in range(edges.at[k], edges.at[k + 1]):
            widths.at[i] = BAND * column.spread.at[i] * size
    level, low, high = copied(trend), minus(trend, widths), widths
    add_times(high.at, 1, trend.at, n)
    return Band(at_readings(column, level), at_readings(column, low), at_readings(column, high))


cdef Vector at_readings(Column* column, Vector values) noexcept nogil:
    """Come back from the trend's scale, in place, and fill in the readings that are no rows."""
    unscale(column.scale, values)
    readings = column.readings
    if readings.rows.n == column.n:
        return values
    points = as_places(picked(readings.present, readings.rows))
    return interpolated(points, as_places(column.points), values)


cdef void parts_at(double* parts, Column* column, Band band, Py_ssize_t reading) noexcept nogil:
    adjustment, level = &column.adjustment, band.level.at[reading]
    calendar = adjustment.calendar.at[reading] * (level if adjustment.multiplicative else 1)
    low = with_effects(adjustment, reading, band.low.at[reading])
    high = with_effects(adjustment, reading, band.high.at[reading])
    parts[ITS_LEVEL], parts[ITS_CALENDAR] = level, calendar
    parts[EXPECTED] = with_effects(adjustment, reading, level)
    parts[ITS_COVARIATES] = parts[EXPECTED] - level - calendar
    parts[LOW], parts[HIGH] = min(low, high), max(low, high)
    first, second = halves_of_power(column.readings.exponent)
    for part in range(PARTS):
        parts[part] = parts[part] * first * second


cdef void add_level(double* parts, double level) noexcept nogil:
    parts[ITS_LEVEL] += level
    for part in range(EXPECTED, PARTS):
        parts[part] += level


cdef void as_total(
    double* parts, Timeline* timeline, Column* column, Py_ssize_t reading
) noexcept nogil:
    """Expect a running total at its last value, plus its increment. The first has no reading."""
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
    """Write a column's parts, one to each column of `out`. Without a fit, it is constant."""
    values, mark = column_of(timeline.columns, index), memory_mark()
    firsts, rows, band = timeline.firsts, room_for(0), Band(NO_VECTOR, NO_VECTOR, NO_VECTOR)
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
            # A reading speaks for the rows in which it is held.
            reading += reading + 1 < rows.n and rows.at[reading + 1] == present
            parts_at(parts, column, band, max(reading, 0))
            if column.readings.kind == TOTAL:
                as_total(parts, timeline, column, reading)
        present += 1
        while time < firsts.n and firsts.at[time] <= timeline.rows.at[point]:
            time += 1
        for row in range(timeline.rows.at[point], firsts.at[time] if time < firsts.n else out.n):
            for part in range(PARTS):
                cell(out, part, row)[0] = parts[part]
    release(mark)
