# The description of each change: its kind, direction and size, and the columns that it affects.
#
# A break in a column's fit is described from that fit. A change that a permutation test found is
# classified by comparing the residuals on its two sides.

cdef double SPREAD_RATIO = 1.5  # a changed pattern counts as a change of spread above this ratio


cdef struct Description:
    Py_ssize_t position, low, high  # the change and its interval, as the caller's rows
    double p_value
    Py_ssize_t column, partner      # the partner is -1, unless a dependence changed
    Kind kind
    bint up
    double effect
    Measures measures
    Indices others                  # the other columns that changed, with the partner first


cdef Description describe_change(Analysis* self, Py_ssize_t k) noexcept nogil:
    """Describe the k-th change, except for the field `others`."""
    cdef Description out
    cdef SideRows[2] sides
    change, mark = self.found.at[k], memory_mark()
    out.column, out.partner, out.up, out.p_value = change.column, -1, True, change.p_value
    if change.origin == RESIDUALS:
        classify_by_residuals(&out, &change, self, k)
        release(mark)
    column = column_with_index(self.columns, out.column)
    find_sides(sides, column, neighbouring_cuts(self, k, change.column, column.points))
    out.measures = measure_change(column, sides, change.origin)
    release(mark)
    if change.origin != RESIDUALS:
        out.kind, out.effect = kind_of(change.origin, &out.measures), out.measures.effect
    if column.readings.kind == TOTAL:  # the level of the increments is the total's slope
        point = column.points.at[nearest_row(sides[0])]
        for side in range(2):
            out.measures.slopes[side] = out.measures.levels[side]
            out.measures.levels[side] = cell(self.timeline.columns, column.index, point)[0]
        out.kind = TREND if out.kind == LEVEL else out.kind
    out.up = is_upward(&out)
    rows = self.timeline.rows.at
    out.position, out.low, out.high = rows[change.point], rows[change.low], rows[change.high]
    return out


cdef Kind kind_of(Origin origin, Measures* measures) noexcept nogil:
    first, second = measures.spreads[0], measures.spreads[1]
    if origin == PATTERN:
        return SPREAD if max(first, second) > SPREAD_RATIO * min(first, second) else SHAPE
    if origin == FROZEN and fabs(measures.levels[1] - measures.levels[0]) < max(first, second):
        return SPREAD
    return TREND if origin == BEND else LEVEL


cdef bint is_upward(Description* out) noexcept nogil:
    """Take the direction from the fitted levels, spreads or slopes, if those are what changed."""
    if out.kind not in (LEVEL, SPREAD, TREND):
        return out.up
    pair = &out.measures.levels[0]
    if out.kind != LEVEL:
        pair = &out.measures.spreads[0] if out.kind == SPREAD else &out.measures.slopes[0]
    return out.up if pair[0] == pair[1] else pair[1] > pair[0]


cdef void classify_by_residuals(
    Description* out, Candidate* change, Analysis* self, Py_ssize_t k
) noexcept nogil:
    """Classify a change by the residuals on its two sides, which may also widen its interval."""
    if change.column == MULTIVARIATE:
        columns, points, residuals = self.joint.columns.at, self.joint.points, self.joint.residuals
    else:
        column = column_with_index(self.columns, change.column)
        columns, points, residuals = &column, column.points, one_column(column.dithered)
    cuts = neighbouring_cuts(self, k, change.column, points)
    found = contrast_of(rows_of(residuals, cuts.start, cuts.end), cuts.cut - cuts.start)
    change.low = min(change.low, points.at[cuts.start + found.low])
    change.high = max(change.high, points.at[cuts.start + found.high])
    main = found.main
    out.kind, out.up, out.effect = main.kind, main.up, main.effect
    out.column = columns[main.column].index
    out.partner = -1 if main.partner < 0 else columns[main.partner].index


cdef Cuts neighbouring_cuts(
    Analysis* self, Py_ssize_t k, Py_ssize_t column, Indices points
) noexcept nogil:
    """Locate in `points` the k-th change and the nearest changes that affect the same column.

    Changes in the same gap between points are skipped, since no row would lie between them.
    """
    cdef bint is_shared = column == MULTIVARIATE or has_shared_steps(self.joint, column)
    found, cut = self.found, rows_before(points, self.found.at[k].point)
    cdef Py_ssize_t[2] ends = [0, points.n]
    for side in range(2):
        other = k + 2 * side - 1
        while 0 <= other < found.n:
            row, its_column = rows_before(points, found.at[other].point), found.at[other].column
            if row != cut and (is_shared or its_column == MULTIVARIATE or its_column == column):
                ends[side] = row
                break
            other += 2 * side - 1
    return Cuts(ends[0], cut, ends[1])


cdef void find_sides(SideRows* sides, Column* column, Cuts cuts) noexcept nogil:
    """Write the rows before and after a change. If it is a ramp, the ramp's rows are left out."""
    start, cut, end = cuts.start, cuts.cut, cuts.end
    sides[0], sides[1] = SideRows(start, cut, True), SideRows(cut, end, False)
    for k in range(column.breaks.n):
        ramp = column.breaks.at[k].place
        if ramp.row == cut and column.breaks.at[k].shape == RAMP:
            # If the ramp fills a whole side, as after a step that it undoes, that side is measured
            # at its far end.
            sides[0].is_before, sides[1].is_before = start < ramp.low, ramp.high >= end
            sides[0].end = ramp.low if start < ramp.low else cut
            sides[1].start = ramp.high if ramp.high < end else cut


cdef Indices other_changed_columns(Analysis* self, Py_ssize_t k, Description* out) noexcept nogil:
    """List, in lasting memory, the other columns that also change at the k-th change."""
    moved = Indices(<Py_ssize_t*>lasting((self.columns.n - 1) * sizeof(Py_ssize_t)), 0)
    if out.partner >= 0:
        append(&moved, out.partner)
    for j in range(self.columns.n):
        column = self.columns.at[j]
        if column.index == out.column or column.index == out.partner:
            continue
        if has_a_break_at(self, k, column) or sides_differ(self, k, column):
            append(&moved, column.index)
    return moved


cdef bint has_a_break_at(Analysis* self, Py_ssize_t k, Column* column) noexcept nogil:
    """Say whether a break of the column overlaps the k-th change, and is nearest to that change."""
    cdef bint beats_previous, beats_next
    changes, change, last = self.found.at, self.found.at[k], self.found.n - 1
    for i in range(column.breaks.n):
        edge = candidate_at(column.breaks.at[i].place, column.points, NAN, STEP, column.index)
        if edge.low - NEAR_ROWS <= change.high and change.low <= edge.high + NEAR_ROWS:
            beats_previous = k == 0 or 2 * edge.point > changes[k - 1].point + change.point
            beats_next = k == last or 2 * edge.point <= change.point + changes[k + 1].point
            if beats_previous and beats_next:
                return True
    return False


cdef bint sides_differ(Analysis* self, Py_ssize_t k, Column* column) noexcept nogil:
    """Say whether a column's distribution clearly differs across the k-th change."""
    values = column.values if is_flat_and_independent(column) else column.dithered
    cuts = neighbouring_cuts(self, k, MULTIVARIATE, column.points)
    if values.at == NULL or not cuts.start < cuts.cut < cuts.end:
        return False
    before, after = sliced(values, cuts.start, cuts.cut), sliced(values, cuts.cut, cuts.end)
    evidence = compare_marginal(before, after, True).difference.evidence
    return evidence >= clear_evidence(self.columns.n)
