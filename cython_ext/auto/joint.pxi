# Multivariate changes: a change of correlation, or a small shift in many columns at once.
#
# The tests see the ranks of the columns' residuals, whitened so that units and correlations do not
# weight the distance. They use only the points that all the chosen columns have.

cdef double MIN_COMMON_SHARE = 0.8   # the columns must share this much of the fullest one's points
# The penalty for one column's extra level at a shared step, in twice the log-likelihood. It is low,
# since the step's position is penalised only once for all the columns.
cdef double LEVEL_PENALTY = 2.5
cdef double MIN_RANK_VARIANCE = 1e-12  # keeps logarithms and ratios finite
# The share of `effect_floor` that applies to a multivariate change. With the default floor, a
# correlation must move by 0.35 from zero.
cdef double JOINT_FLOOR = 0.5
# The means alone place a change if Hotelling's statistic is this many times what chance gives.
cdef double CLEAR_SHIFT = 3


cdef struct Joint:
    Columns columns
    Indices points     # the points that all those columns have
    Matrix residuals   # or the values, for a flat column with independent noise
    Indices steps      # the rows of the shared steps, if those fit best
    # The indices of the columns that those steps fit better than autocorrelation or slopes do. In
    # `columns`, they are refitted as flat.
    Indices explained


cdef Joint* joint_of(Columns columns, Settings* settings) noexcept nogil:
    """Prepare the multivariate test, or return NULL if no two columns share enough points."""
    joint = <Joint*>temporary(sizeof(Joint))
    choose_columns(joint, columns)
    if joint.columns.n < 2:
        return NULL
    joint.residuals = new_matrix(joint.columns.n, joint.points.n)
    for j in range(joint.columns.n):
        set_joint_column(joint, j, joint.columns.at[j].values)
    find_shared_steps(joint, tested_min_size(joint.points.n, settings))
    for j in range(joint.columns.n):
        column = joint.columns.at[j]
        if has_shared_steps(joint, column.index):
            joint.columns.at[j] = flattened(column, empty_indices(0))
        elif not is_flat_and_independent(column):
            set_joint_column(joint, j, column.dithered)
    return joint


cdef inline bint has_shared_steps(Joint* joint, Py_ssize_t column) noexcept nogil:
    return joint != NULL and has_row(joint.explained, column)


cdef void set_joint_column(Joint* joint, Py_ssize_t j, Vector values) noexcept nogil:
    """Set column j of the residuals to `values` at the common points, or to zero without values."""
    mark, points = memory_mark(), joint.columns.at[j].points
    if values.at == NULL:
        fill(column_of(joint.residuals, j), 0)
    else:
        rows = points if points.n == joint.points.n else searchsorted(joint.points, points)
        copy_into(column_of(joint.residuals, j), taken(values, rows))
    release(mark)


cdef void choose_columns(Joint* joint, Columns columns) noexcept nogil:
    """Add the columns, fullest first, skipping any that would leave too few common points."""
    sizes, chosen = new_vector(columns.n), empty_indices(columns.n)
    for j in range(columns.n):
        sizes.at[j] = columns.at[j].n
    most = highest(sizes)
    joint.points = columns.at[position_of(sizes, most)].points
    for _ in range(columns.n):
        j = position_of(sizes, highest(sizes))
        sizes.at[j], mark = 0, memory_mark()
        shared = intersection(joint.points, columns.at[j].points)
        if shared.n >= MIN_COMMON_SHARE * most:
            insert(&chosen, j)
        if MIN_COMMON_SHARE * most <= shared.n < joint.points.n:
            joint.points = shared
        else:
            release(mark)
    joint.columns = empty_columns(chosen.n)
    for k in range(chosen.n):
        add_column(&joint.columns, columns.at[chosen.at[k]])


cdef void find_shared_steps(Joint* joint, Py_ssize_t min_size) noexcept nogil:
    """Find the steps that the columns share, and the columns that such steps fit best.

    In one column alone, many small steps look like autocorrelation, whose removal would hide them.
    """
    joint.explained, joint.steps = empty_indices(joint.columns.n), empty_indices(0)
    mark, scores = memory_mark(), ranked(joint.residuals)
    steps, n = shared_steps(scores, min_size), scores.n
    known, total = empty_indices(0), 0.0
    for j in range(scores.d if steps.n else 0):
        column = joint.columns.at[j]
        edges = searchsorted(taken_indices(column.points, inner_edges(column.edges)), joint.points)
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
    """Return the penalised deviance saved by flat segments with the extra `steps`.

    The alternative has only the `edges`, but may have slopes and autocorrelated noise.
    """
    n, mark, both = scores.n, memory_mark(), merged(edges, steps)
    sums, squares = segment_sums(scores, both), inner_product(scores, scores)
    for k in range(sums.n):
        squares -= squared(sums.at[k]) / (both.at[k + 1] - both.at[k])
    flat = (n - 1) * log(max(squares / n, MIN_RANK_VARIANCE)) + LEVEL_PENALTY * (both.n - edges.n)
    # A slope gets the same low penalty as a level, since the columns may share a drift too.
    lines = Lines(rows_from(scores, arange(n), filled(n, 1)), MIN_SLOPED_ROWS, LEVEL_PENALTY)
    noise = best_noise(new_lattice(lines, MIN_RANK_VARIANCE), edges, False)
    return released(mark, noise.deviance - flat)


cdef Matrix ranks_and_magnitudes(Joint* joint, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    """Return 2 d columns: the ranks of the residuals, then the ranks of their absolute values."""
    d, result = joint.columns.n, new_matrix(2 * joint.columns.n, end - start)
    for j in range(d):
        mark, centred = memory_mark(), ranks(sliced(column_of(joint.residuals, j), start, end))
        copy_into(column_of(result, j), centred)
        copy_into(column_of(result, d + j), ranks(absolute(centred)))
        release(mark)
    return result


cdef Matrix joint_scores(Joint* joint, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    """Return `ranks_and_magnitudes`, whitened and scaled for the number of columns."""
    scores = ranks_and_magnitudes(joint, start, end)
    whiten_by(scores, scores)
    for i in range(scores.d * scores.n):
        scores.at[i] /= 2 * sqrt(scores.d)
    return scores


cdef Vector agreement_scores(Joint* joint, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    """Score how closely each row follows the correlations of its whole segment.

    The energy distance has little power against a change in their strength. In this score, such a
    change is a shift of the mean.
    """
    scores = ranked(rows_of(joint.residuals, start, end))
    return agreement_with(cross_products(scores), scores)


cdef Place joint_place(Joint* joint, Cuts cuts, Py_ssize_t min_size) noexcept nogil:
    """Place a change by the columns' means if those clearly shift, or else by correlations."""
    scores, cut = ranks_and_magnitudes(joint, cuts.start, cuts.end), cuts.cut - cuts.start
    hotelling, odds = hotelling_at(scores, cut)
    if hotelling >= CLEAR_SHIFT * (scores.d + log(scores.n)):
        return likeliest_by_odds(odds, cuts.start, min_size)
    scores.d = joint.columns.n
    change = cross_products(rows_of(scores, cut, scores.n))
    add_times(change.at, -1, cross_products(rows_of(scores, 0, cut)).at, scores.d * scores.d)
    return place_by_ranks(agreement_with(change, scores), cuts.start, cuts.cut, min_size)


cdef bint is_reportable_jointly(Joint* joint, Cuts cuts, double floor) noexcept nogil:
    """Say whether the means, one correlation or one column change by enough to report."""
    residuals, cut = rows_of(joint.residuals, cuts.start, cuts.end), cuts.cut - cuts.start
    weight = <double>cut * (residuals.n - cut) / residuals.n
    beyond_chance = max(hotelling_at(ranked(residuals), cut)[0] - residuals.d, 0)
    if sqrt(beyond_chance / weight) >= JOINT_FLOOR * floor:
        return True
    found = contrast_of(residuals, cut).main
    if found.kind == DEPENDENCE:
        return found.effect >= JOINT_FLOOR * floor
    column, points = joint.columns.at[found.column], joint.points.at
    start = rows_before(column.points, points[cuts.start])
    row = rows_before(column.points, points[cuts.cut])
    end = rows_before(column.points, points[cuts.end - 1]) + 1
    return found.effect >= floor and is_visible(column, Cuts(start, row, end), True)
