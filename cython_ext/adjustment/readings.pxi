# The "readings" of a column are the numbers that the model is fitted to. Usually they are its
# values. For a running total they are the increments per tick. For a sensor that holds each value
# for several rows they are one row of each value, since the repeats carry no information.

cdef double COUNTER_RESET = 0.5  # a total that falls to this share of its last value has restarted


cdef enum Reading:
    VALUES
    TOTAL
    HELD


cdef struct Readings:
    Reading kind
    Vector values    # in units of 2 ** exponent, which prevents overflow
    int exponent
    double rounding  # a smaller difference is rounding error
    Indices present  # the points of the timeline at which the column has a value
    Indices rows     # the readings, as indices into `present`
    Indices frozen   # the start and the end of each run in which the readings are stuck


cdef bint find_readings(
    Readings* readings, Timeline* timeline, Py_ssize_t index, Criteria criteria
) noexcept nogil:
    """Fill in the readings of column `index`. Return False if it is constant or too short."""
    column, min_rows = column_of(timeline.columns, index), 2 * criteria.min_size
    present = rows_with_values(one_column(column), timeline.all_points)
    values = taken(column, present)
    if present.n < min_rows or lowest(values) == highest(values):
        return False
    exponent = typical_exponent(values)
    values, rows = rescaled(values, exponent), Indices(timeline.all_points.at, present.n)
    mark = memory_mark()
    rounding = released(mark, ROUNDING * median(absolute(values)))
    cdef Reading kind = VALUES
    updates = rows if criteria.raw_values else updated_rows(values, rows)
    if not criteria.raw_values and updates.n >= min_rows:
        kind, rows, values = HELD if updates.n < rows.n else VALUES, updates, taken(values, updates)
        if rows.n > min_rows and is_running_total(values):
            values = rates_of(values, taken(timeline.ticks.elapsed, taken_indices(present, rows)))
            kind, rows = TOTAL, Indices(rows.at + 1, rows.n - 1)
    frozen = frozen_runs(values, criteria)
    readings[0] = Readings(kind, values, exponent, rounding, present, rows, frozen)
    return True


cdef Indices run_edges(Vector values) noexcept nogil:
    """Return the edges of the runs of equal values."""
    edges = empty_indices(values.n + 1)
    append(&edges, 0)
    for i in range(1, values.n):
        edges.at[edges.n] = i
        edges.n += values.at[i] != values.at[i - 1]
    append(&edges, values.n)
    return edges


cdef Vector lengths_of(Indices edges) noexcept nogil:
    result = new_vector(edges.n - 1)
    for k in range(result.n):
        result.at[k] = edges.at[k + 1] - edges.at[k]
    return result


cdef Indices updated_rows(Vector values, Indices all_rows) noexcept nogil:
    """Return the first row of each held reading, or `all_rows` if the values are not held."""
    mark, edges = memory_mark(), run_edges(values)
    lengths = lengths_of(edges)
    if lengths.n > SHORTEST and highest(lengths) >= 2:
        complete = sliced(lengths, 1, lengths.n - 1)
        interval = median(complete)
        # The values are held if nine runs in ten last at least 3/4 as long as the median run.
        if quantile(complete, 0.1) >= max(2, 0.75 * interval):
            rows = empty_indices(values.n)
            for k in range(lengths.n):
                # A longer run is several readings that happen to be equal.
                for reading in range(<Py_ssize_t>max(rint(lengths.at[k] / interval), 1)):
                    append(&rows, edges.at[k] + reading * <Py_ssize_t>interval)
            return kept_indices(mark, rows)
    release(mark)
    return all_rows


cdef bint is_running_total(Vector values) noexcept nogil:
    """Say whether the values never fall except at a reset, and their noise accumulates."""
    cdef Py_ssize_t rises = 0
    for i in range(1, values.n):
        if COUNTER_RESET * values.at[i - 1] < values.at[i] < values.at[i - 1] or values.at[i] < 0:
            return False
        rises += values.at[i] > values.at[i - 1]
    mark, increments = memory_mark(), Vector(new_vector(values.n).at, 0)
    for i in range(1, values.n):
        increments.at[increments.n] = values.at[i] - values.at[i - 1]
        increments.n += values.at[i] >= values.at[i - 1]
    resets = values.n - 1 - increments.n
    cdef bint is_total = (
        values.at[0] >= 0
        and rises >= SHORTEST * (resets + 1)
        # If one jump makes up much of the whole rise, the values are a level with a step.
        and highest(increments) <= max(1 / 20.0, 4.0 / rises) * summed(increments)
        and noise_accumulates(increments, 4 * DBL_EPSILON * highest(values))
    )
    release(mark)
    return is_total


cdef bint noise_accumulates(Vector increments, double rounding) noexcept nogil:
    """Return False for a steep line plus noise, whose increments have autocorrelation -1/2."""
    deviations = shifted(increments, -median(increments))
    if robust_sd(deviations) <= rounding:
        return False
    deviations = shifted(deviations, -average(deviations))
    lagged = inner_product(sliced(deviations, 1, deviations.n), deviations)
    return lagged > -inner_product(deviations, deviations) / 4


cdef Vector rates_of(Vector totals, Vector ticks) noexcept nogil:
    """Return the increments per tick. After a reset, the total is taken to have started from 0."""
    rates = lag_diff(totals, 1)
    for i in range(rates.n):
        increment = totals.at[i + 1] if rates.at[i] < 0 else rates.at[i]
        rates.at[i] = increment / (ticks.at[i + 1] - ticks.at[i])
    return rates


cdef Indices frozen_runs(Vector values, Criteria criteria) noexcept nogil:
    """Return the start and the end of each run of one value that is far too long for chance."""
    mark, edges = memory_mark(), run_edges(values)
    lengths, frozen = lengths_of(edges), empty_indices(2 * (values.n // criteria.min_size))
    if highest(lengths) < criteria.min_size:
        return kept_indices(mark, frozen)
    rare = runs_of_rare_values(taken(values, Indices(edges.at, lengths.n)), lengths)
    rare_rows = summed(taken(lengths, rare))
    for index in range(rare.n):
        k = rare.at[index]
        length = lengths.at[k]
        if length >= criteria.min_size:
            # Run lengths are taken to be geometric. The other runs of rare values give the chance
            # that a row repeats the one before.
            other_rows = rare_rows - length
            chance = clipped((other_rows - rare.n + 3) / (other_rows + 2), DBL_MIN, 1)
            if -(length - 1) * log(chance) - log(values.n) > 2 * criteria.min_evidence:
                append(&frozen, edges.at[k])
                append(&frozen, edges.at[k + 1])
    return kept_indices(mark, frozen)


cdef Indices runs_of_rare_values(Vector values, Vector lengths) noexcept nogil:
    """Given each run's value, return the runs whose value is rare elsewhere or has only 2 runs."""
    value_ranks, codes, rare = midranks(values), new_indices(values.n), empty_indices(values.n)
    for k in range(values.n):
        codes.at[k] = <Py_ssize_t>value_ranks.at[k]
    rows, runs = group_sums(lengths, codes, values.n), group_sizes(codes, values.n)
    max_rows = RARE_SHARE * summed(lengths)
    for k in range(values.n):
        if rows.at[codes.at[k]] - lengths.at[k] <= max_rows or runs.at[codes.at[k]] == 2:
            append(&rare, k)
    return rare
