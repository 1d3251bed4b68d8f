# The rows at which a pattern changes its shape.

cdef enum:
    FEWEST_RESHAPED = 5  # cycles on each side of a change of pattern

cdef double RESHAPING = 0.5  # of the larger pattern, by which the two must differ


cdef struct Reshaping:
    Py_ssize_t row    # 0 if there is none
    double excess     # as that of a Step
    Py_ssize_t reach  # the rows of a cycle


cdef struct Reshapings:
    Reshaping* at
    Py_ssize_t n


cdef void fit_changing_pattern(
    Vector pattern, Reshapings* found, Vector deviations, Cycle cycle, Criteria criteria
) noexcept nogil:
    """Fill in a `pattern` between each two rows at which it changes, by binary segmentation."""
    edges = room_for(cycle.count + 2)
    append(&edges, 0)
    append(&edges, deviations.n)
    cdef Py_ssize_t k = 0
    while k + 1 < edges.n:
        start, mark = edges.at[k], memory_mark()
        part, own = segment_of(deviations, edges, k), segment_of(cycle.turns, edges, k)
        reshaping = reshaping_in(part, cycle_with(cycle, own), criteria)
        if reshaping.row:
            insert(&edges, start + reshaping.row)
            found.at[found.n] = Reshaping(start + reshaping.row, reshaping.excess, cycle.rows)
            found.n += 1
        else:
            fitted = pattern_of(part, cycle_with(cycle, own))
            copy_into(segment_of(pattern, edges, k), fitted.values)
            k += 1
        release(mark)


cdef Reshaping reshaping_in(Vector deviations, Cycle cycle, Criteria criteria) noexcept nogil:
    """Find the row at which the mean cycle differs most between the two sides, if that is clear."""
    # Cycles are taken so many at a time that each phase has a row or two.
    count, none = phase_count(cycle), Reshaping(0, 0, 0)
    together = 1 if is_whole(cycle) else (2 * count + cycle.rows - 1) // cycle.rows
    cycles = (cycle.count - 1) // together + 1
    if cycles < 2 * FEWEST_RESHAPED or cycles * count > OVERSAMPLING * deviations.n:
        return none
    edges = cycle_edges(cycle)
    for k in range(cycles):
        edges.at[k] = edges.at[k * together]
    edges.at[cycles], edges.n = deviations.n, cycles + 1
    deviations, phases = without_extremes(deviations), phases_of(cycle)
    table = shapes_of(deviations, phases, edges, count)

    cut = likeliest_reshaping(table)
    old, new = mean_shape(table, 0, cut), mean_shape(table, cut, cycles)
    early, late = squares_about(table, old, 0, cut), squares_about(table, new, cut, cycles)
    variance, gaps = (early + late) / (cycles - 2), minus(new, old)
    least = max(RESHAPING * max(sd_of(old), sd_of(new)), 2 * criteria.effect_floor * sqrt(variance))
    # As in Welch's test, the shorter side may be the noisier.
    after = cycles - cut
    welch = early / (cut * (cut - 1.0)) + late / (after * (after - 1.0))
    chance = max(variance * (1.0 / cut + 1.0 / after), welch)
    distance = inner_product(gaps, gaps) / count
    if distance <= max(least * least + chance, criteria.rarity * chance):
        return none
    row = row_between_shapes(deviations, phases, old, new, cuts_at(edges, cut))
    return Reshaping(row, distance / chance - criteria.rarity if chance else INFINITY, 0)


cdef Matrix shapes_of(
    Vector values, Indices phases, Indices edges, Py_ssize_t count
) noexcept nogil:
    """Return a column for each cycle: the mean of each of its phases, less the mean of those."""
    table, mark = new_matrix(edges.n - 1, count), memory_mark()
    usual, rows = group_medians(values, phases, count), new_vector(count)
    for k in range(table.d):
        shape = column_of(table, k)
        fill(rows, 0)
        for i in range(edges.at[k], edges.at[k + 1]):
            shape.at[phases.at[i]] += values.at[i]
            rows.at[phases.at[i]] += 1
        for phase in range(count):
            seen = rows.at[phase]
            shape.at[phase] = shape.at[phase] / seen if seen else usual.at[phase]
        mean = average(shape)
        for phase in range(count):
            shape.at[phase] -= mean
    release(mark)
    return table


cdef Py_ssize_t likeliest_reshaping(Matrix table) noexcept nogil:
    """Return the cycles before the split whose mean shapes differ most, in standard errors."""
    whole, so_far = combination(table, filled(table.d, 1)), filled(table.n, 0)
    cdef Py_ssize_t best = FEWEST_RESHAPED
    cdef double largest = -INFINITY
    for before in range(1, table.d - FEWEST_RESHAPED + 1):
        add_times(so_far.at, 1, column_of(table, before - 1).at, table.n)
        early, late, distance = 1.0 / before, 1.0 / (table.d - before), 0.0
        for phase in range(table.n):
            total = so_far.at[phase]
            distance += squared((whole.at[phase] - total) * late - total * early)
        if before >= FEWEST_RESHAPED and distance / (early + late) > largest:
            best, largest = before, distance / (early + late)
    return best


cdef Vector mean_shape(Matrix table, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    some = Matrix(cell(table, first, 0), table.stride, last - first, table.n)
    return divided(combination(some, filled(some.d, 1)), some.d)


cdef double squares_about(
    Matrix table, Vector shape, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    """Add up the mean squared difference of each of some cycles from a shape."""
    cdef double total = 0
    for k in range(first, last):
        for phase in range(table.n):
            total += squared(cell(table, k, phase)[0] - shape.at[phase])
    return total / table.n


cdef Py_ssize_t row_between_shapes(
    Vector values, Indices phases, Vector old, Vector new, Cuts cuts
) noexcept nogil:
    """Return the row, within a cycle of the cut, from which the new shape fits best."""
    cdef double gain = 0, best = -INFINITY
    row = cuts.cut
    for i in range(cuts.start, cuts.end):
        value, phase = values.at[i], phases.at[i]
        gain += squared(value - new.at[phase]) - squared(value - old.at[phase])
        if gain > best:
            best, row = gain, i + 1
    return row
