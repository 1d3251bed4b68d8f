# What a column measures, where that is not simply its values.
#
# A running total measures its increments, and a held reading says nothing new until it moves.

cdef double RESET = 0.5  # of the value before it, below which a counter has started again


cdef enum Reading:
    VALUES
    TOTAL
    HELD


cdef struct Readings:
    Reading kind
    Vector values     # in units of 2 ** exponent, so that none overflows
    int exponent
    double rounding   # a smaller difference means nothing
    Indices present   # the points of the timeline at which the column has a value
    Indices rows      # those among them that are readings
    Indices frozen    # the start and the end of each run in which they are stuck


cdef bint find_readings(
    Readings* readings, Timeline* timeline, Py_ssize_t index, Criteria criteria
) noexcept nogil:
    """Keep one row of each held reading, and turn a running total into its rate for one step.

    Says whether there are any readings. A column that is constant or too short has none.
    """
    column, fewest = column_of(timeline.columns, index), 2 * criteria.min_size
    present = times_with_values(one_column(column), timeline.every)
    values = taken(column, present)
    if present.n < fewest or lowest(values) == highest(values):
        return False
    exponent = usual_exponent(values)
    values, rows = rescaled(values, exponent), Indices(timeline.every.at, present.n)
    mark = memory_mark()
    rounding = released(mark, ROUNDING * quantile(sizes_of(values), 0.5))
    cdef Reading kind = VALUES
    fresh = rows if criteria.reads_values else fresh_rows(values, rows)
    if not criteria.reads_values and fresh.n >= fewest:
        kind, rows, values = HELD if fresh.n < rows.n else VALUES, fresh, taken(values, fresh)
        if rows.n > fewest and is_a_total(values):
            values = rates_of(values, taken(timeline.ticks.elapsed, picked(present, rows)))
            kind, rows = TOTAL, Indices(rows.at + 1, rows.n - 1)
    frozen = frozen_runs(values, criteria)
    readings[0] = Readings(kind, values, exponent, rounding, present, rows, frozen)
    return True


cdef Indices runs_of(Vector values) noexcept nogil:
    """Return the edges of the runs of equal values."""
    edges = room_for(values.n + 1)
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


cdef Indices fresh_rows(Vector values, Indices every) noexcept nogil:
    """Return the rows at which a reading is new. It is held if nearly all runs last as long."""
    mark, edges = memory_mark(), runs_of(values)
    lengths = lengths_of(edges)
    if lengths.n > SHORTEST and highest(lengths) >= 2:
        inner = sliced(lengths, 1, lengths.n - 1)
        hold = median(inner)
        if quantile(inner, 0.1) >= max(2, 0.75 * hold):
            rows = room_for(values.n)
            for k in range(lengths.n):
                # A longer run is several readings that happen to be equal.
                for reading in range(<Py_ssize_t>max(rint(lengths.at[k] / hold), 1)):
                    append(&rows, edges.at[k] + reading * <Py_ssize_t>hold)
            return kept_indices(mark, rows)
    release(mark)
    return every


cdef bint is_a_total(Vector values) noexcept nogil:
    """Say whether the values never fall but to start again, and add up their noise."""
    cdef Py_ssize_t rises = 0
    for i in range(1, values.n):
        if RESET * values.at[i - 1] < values.at[i] < values.at[i - 1] or values.at[i] < 0:
            return False
        rises += values.at[i] > values.at[i - 1]
    mark, increments = memory_mark(), new_vector(values.n)
    increments.n = 0
    for i in range(1, values.n):
        increments.at[increments.n] = values.at[i] - values.at[i - 1]
        increments.n += values.at[i] >= values.at[i - 1]
    falls = values.n - 1 - increments.n
    cdef bint is_total = (
        values.at[0] >= 0
        and rises >= SHORTEST * (falls + 1)
        # One jump that is much of the whole rise is a step in the values, and no rate.
        and highest(increments) <= max(1 / 20.0, 4.0 / rises) * summed(increments)
        and add_up_their_noise(increments, 4 * DBL_EPSILON * highest(values))
    )
    release(mark)
    return is_total


cdef bint add_up_their_noise(Vector increments, double rounding) noexcept nogil:
    """A steep line plus noise never falls either, but each of its increments undoes the last."""
    deviations = shifted(increments, -median(increments))
    if scale_of(deviations) <= rounding:
        return False
    deviations = shifted(deviations, -average(deviations))
    lagged = inner_product(sliced(deviations, 1, deviations.n), deviations)
    return lagged > -inner_product(deviations, deviations) / 4


cdef Vector rates_of(Vector totals, Vector ticks) noexcept nogil:
    rates = rises_of(totals, 1)
    for i in range(rates.n):
        increment = totals.at[i + 1] if rates.at[i] < 0 else rates.at[i]
        rates.at[i] = increment / (ticks.at[i + 1] - ticks.at[i])
    return rates


cdef Indices frozen_runs(Vector values, Criteria criteria) noexcept nogil:
    """Return the start and the end of each run of one value that is far too long for chance."""
    mark, edges = memory_mark(), runs_of(values)
    lengths, frozen = lengths_of(edges), room_for(2 * (values.n // criteria.min_size))
    if highest(lengths) < criteria.min_size:
        return kept_indices(mark, frozen)
    rare = rare_runs(taken(values, Indices(edges.at, lengths.n)), lengths)
    rare_rows = summed(taken(lengths, rare))
    for index in range(rare.n):
        k = rare.at[index]
        length = lengths.at[k]
        if length >= criteria.min_size:
            # The chance that a row repeats the last is taken from the other runs of rare values.
            rows = rare_rows - length
            chance = clipped((rows - rare.n + 3) / (rows + 2), DBL_MIN, 1)
            if -(length - 1) * log(chance) - log(values.n) > 2 * criteria.rarity:
                append(&frozen, edges.at[k])
                append(&frozen, edges.at[k + 1])
    return kept_indices(mark, frozen)


cdef Indices rare_runs(Vector values, Vector lengths) noexcept nogil:
    """Return the runs whose value is rare elsewhere, or has only one other run."""
    places, labels, rare = midranks(values), new_indices(values.n), room_for(values.n)
    for k in range(values.n):
        labels.at[k] = <Py_ssize_t>places.at[k]
    rows, runs = group_sums(lengths, labels, values.n), group_sizes(labels, values.n)
    most = RARE * summed(lengths)
    for k in range(values.n):
        if rows.at[labels.at[k]] - lengths.at[k] <= most or runs.at[labels.at[k]] == 2:
            append(&rare, k)
    return rare
