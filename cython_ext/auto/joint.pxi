# The changes that several columns show together: in their correlation, or a little in each.

cdef double COMMON_SHARE = 0.8   # of the fullest column's points, which those together must share
cdef double LEVEL_PENALTY = 2.5  # for one column's new level, at a row that others have paid for
cdef double LEAST_RANK_VARIANCE = 1e-12
# Of the floor, for what no one column shows. At 0.25, a correlation moves by 0.35 from zero.
cdef double JOINT_FLOOR = 0.5
cdef double CLEAR_SHIFT = 3  # times what chance gives, for the means alone to place a change


cdef struct Joint:
    Columns columns
    Indices points     # which they all have
    Matrix residuals   # what each leaves. A flat one comes with its values as they are
    Indices steps      # the rows at which they step together, if that explains them best
    # The columns whose dependence or slopes those steps explain better. Here they are flattened.
    Indices explained


cdef Joint* joint_of(Columns columns, Settings* settings) noexcept nogil:
    """Take the columns together, or return NULL if no two have enough points in common."""
    joint = <Joint*>temporary(sizeof(Joint))
    choose_columns(joint, columns)
    if joint.columns.n < 2:
        return NULL
    joint.residuals = new_matrix(joint.columns.n, joint.points.n)
    for j in range(joint.columns.n):
        take_points(joint, j, joint.columns.at[j].values)
    find_shared_steps(joint, shortest_tested(joint.points.n, settings))
    for j in range(joint.columns.n):
        column = joint.columns.at[j]
        if is_explained(joint, column.index):
            joint.columns.at[j] = flattened(column, room_for(0))
        elif not is_flat_and_independent(column):
            take_points(joint, j, column.dithered)
    return joint


cdef inline bint is_explained(Joint* joint, Py_ssize_t column) noexcept nogil:
    return joint != NULL and has_row(joint.explained, column)


cdef void take_points(Joint* joint, Py_ssize_t j, Vector values) noexcept nogil:
    """Fill a column of the residuals with its values at the common points, or else with zeros."""
    mark, points = memory_mark(), joint.columns.at[j].points
    if values.at == NULL:
        fill(column_of(joint.residuals, j), 0)
    else:
        rows = points if points.n == joint.points.n else located(joint.points, points)
        copy_into(column_of(joint.residuals, j), taken(values, rows))
    release(mark)


cdef void choose_columns(Joint* joint, Columns columns) noexcept nogil:
    """Take them in turn, fullest first, for as long as they leave enough points."""
    sizes, chosen = new_vector(columns.n), room_for(columns.n)
    for j in range(columns.n):
        sizes.at[j] = columns.at[j].n
    most = highest(sizes)
    joint.points = columns.at[position_of(sizes, most)].points
    for _ in range(columns.n):
        j = position_of(sizes, highest(sizes))
        sizes.at[j], mark = 0, memory_mark()
        shared = in_both(joint.points, columns.at[j].points)
        if shared.n >= COMMON_SHARE * most:
            insert(&chosen, j)
        if COMMON_SHARE * most <= shared.n < joint.points.n:
            joint.points = shared
        else:
            release(mark)
    joint.columns = room_for_columns(chosen.n)
    for k in range(chosen.n):
        add_column(&joint.columns, columns.at[chosen.at[k]])


cdef void find_shared_steps(Joint* joint, Py_ssize_t min_size) noexcept nogil:
    """Find the columns that shared steps explain better than their own fits, and those steps.

    Many modest steps look like dependence in each column alone, and whitening would hide them.
    """
    joint.explained, joint.steps = room_for(joint.columns.n), room_for(0)
    mark, scores = memory_mark(), ranked(joint.residuals)
    steps, n = shared_steps(scores, min_size), scores.n
    known, total = room_for(0), 0.0
    for j in range(scores.d if steps.n else 0):
        column = joint.columns.at[j]
        edges = located(picked(column.points, inner_edges(column.edges)), joint.points)
        known, edges = merged(known, edges), merged(both_ends(0, n), edges)
        gain = gain_from_steps(column_of(scores, j), edges, steps)
        total += max(gain, 0)
        if gain > -STRONG_EVIDENCE and not is_flat_and_independent(column):
            append(&joint.explained, column.index)
    cdef Py_ssize_t new = 0
    for k in range(steps.n):
        new += not has_row_near(known, steps.at[k], NEAR_ROWS)
    if total <= SLOPE_PENALTY * new:
        joint.explained.n = steps.n = 0
    joint.steps = kept_indices(mark, steps)


cdef double gain_from_steps(Vector scores, Indices edges, Indices steps) noexcept nogil:
    """Return by how much flat segments at the `steps` too beat slopes and dependent noise."""
    n, mark, both = scores.n, memory_mark(), merged(edges, steps)
    sums, squares = segment_sums(scores, both), inner_product(scores, scores)
    for k in range(sums.n):
        squares -= squared(sums.at[k]) / (both.at[k + 1] - both.at[k])
    flat = (n - 1) * log(max(squares / n, LEAST_RANK_VARIANCE)) + LEVEL_PENALTY * (both.n - edges.n)
    # A drift that the columns share is as cheap for each as a step that they share.
    lines = Lines(rows_from(scores, counted(n), filled(n, 1)), FEWEST_SLOPED, LEVEL_PENALTY)
    noise = best_noise(new_lattice(lines, LEAST_RANK_VARIANCE), edges, False)
    return released(mark, noise.deviance - flat)


cdef Matrix ranks_and_sizes(Joint* joint, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    d, result = joint.columns.n, new_matrix(2 * joint.columns.n, end - start)
    for j in range(d):
        mark, places = memory_mark(), ranks(sliced(column_of(joint.residuals, j), start, end))
        copy_into(column_of(result, j), places)
        copy_into(column_of(result, d + j), ranks(sizes_of(places)))
        release(mark)
    return result


cdef Matrix joint_scores(Joint* joint, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    scores = ranks_and_sizes(joint, start, end)
    decorrelate_by(scores, scores)
    for i in range(scores.d * scores.n):
        scores.at[i] /= 2 * sqrt(scores.d)
    return scores


cdef Vector agreement_scores(Joint* joint, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    """Score how far each row follows the correlations that its stretch has on the whole.

    The energy distance is slow to see a change in their strength, which here is one of level.
    """
    scores = ranked(rows_of(joint.residuals, start, end))
    return agreement_with(cross_products(scores), scores)


cdef Place joint_place(Joint* joint, Cuts cuts, Py_ssize_t min_size) noexcept nogil:
    scores, cut = ranks_and_sizes(joint, cuts.start, cuts.end), cuts.cut - cuts.start
    square, odds = shift_at(scores, cut)
    if square >= CLEAR_SHIFT * (scores.d + log(scores.n)):
        return likeliest_by_odds(odds, cuts.start, min_size)
    scores.d = joint.columns.n
    change = cross_products(rows_of(scores, cut, scores.n))
    add_times(change.at, -1, cross_products(rows_of(scores, 0, cut)).at, scores.d * scores.d)
    return place_by_ranks(agreement_with(change, scores), cuts.start, cuts.cut, min_size)


cdef bint shows_together(Joint* joint, Cuts cuts, double floor) noexcept nogil:
    """Say whether the means, one correlation or one column change by enough to report."""
    residuals, cut = rows_of(joint.residuals, cuts.start, cuts.end), cuts.cut - cuts.start
    weight = <double>cut * (residuals.n - cut) / residuals.n
    beyond_chance = max(shift_at(ranked(residuals), cut)[0] - residuals.d, 0)
    if sqrt(beyond_chance / weight) >= JOINT_FLOOR * floor:
        return True
    found = contrast_of(residuals, cut).named
    if found.kind == DEPENDENCE:
        return found.effect >= JOINT_FLOOR * floor
    column, points = joint.columns.at[found.column], joint.points.at
    start = rows_before(column.points, points[cuts.start])
    row = rows_before(column.points, points[cuts.cut])
    end = rows_before(column.points, points[cuts.end - 1]) + 1
    return found.effect >= floor and is_visible(column, Cuts(start, row, end), True)
