# What is said of each change.

cdef double WIDER = 1.5  # a ratio of the spreads with their patterns, from which those changed


cdef struct Description:
    Py_ssize_t position, low, high  # the caller's rows
    double p_value
    Py_ssize_t column, partner      # the latter is -1, unless a dependence changed
    Kind kind
    bint up
    double effect
    Measures measures
    Indices others                  # the other columns that moved, the partner first


cdef Description described(Analysis* self, Py_ssize_t k) noexcept nogil:
    """Describe the k-th change, but for the other columns that moved."""
    cdef Description said
    cdef Flank[2] flanks
    change, mark = self.found.at[k], memory_mark()
    said.column, said.partner, said.up, said.p_value = change.column, -1, True, change.p_value
    if change.origin == RESIDUALS:
        compare_residuals(&said, &change, self, k)
        release(mark)
    column = column_numbered(self.columns, said.column)
    find_flanks(flanks, column, sides_of_change(self, k, change.column, column.points))
    said.measures = measured(column, flanks, change.origin)
    release(mark)
    if change.origin != RESIDUALS:
        said.kind, said.effect = kind_of(change.origin, &said.measures), said.measures.effect
    if column.readings.kind == TOTAL:  # the level of its increments is the slope of the total
        point = column.points.at[nearest_row(flanks[0])]
        for side in range(2):
            said.measures.slopes[side] = said.measures.levels[side]
            said.measures.levels[side] = cell(self.timeline.columns, column.index, point)[0]
        said.kind = TREND if said.kind == LEVEL else said.kind
    said.up = rises(&said)
    rows = self.timeline.rows.at
    said.position, said.low, said.high = rows[change.point], rows[change.low], rows[change.high]
    return said


cdef Kind kind_of(Origin origin, Measures* measures) noexcept nogil:
    first, second = measures.spreads[0], measures.spreads[1]
    if origin == PATTERN:
        return SPREAD if max(first, second) > WIDER * min(first, second) else SHAPE
    if origin == FROZEN and fabs(measures.levels[1] - measures.levels[0]) < max(first, second):
        return SPREAD
    return TREND if origin == BEND else LEVEL


cdef bint rises(Description* said) noexcept nogil:
    """Let the numbers give the direction, if they measure that kind of change."""
    if said.kind not in (LEVEL, SPREAD, TREND):
        return said.up
    pair = &said.measures.levels[0]
    if said.kind != LEVEL:
        pair = &said.measures.spreads[0] if said.kind == SPREAD else &said.measures.slopes[0]
    return said.up if pair[0] == pair[1] else pair[1] > pair[0]


cdef void compare_residuals(
    Description* said, Candidate* change, Analysis* self, Py_ssize_t k
) noexcept nogil:
    """Name a change by the residuals on its two sides, whose interval may widen its own."""
    if change.column == TOGETHER:
        columns, points, residuals = self.joint.columns.at, self.joint.points, self.joint.residuals
    else:
        column = column_numbered(self.columns, change.column)
        columns, points, residuals = &column, column.points, one_column(column.dithered)
    cuts = sides_of_change(self, k, change.column, points)
    found = contrast_of(rows_of(residuals, cuts.start, cuts.end), cuts.cut - cuts.start)
    change.low = min(change.low, points.at[cuts.start + found.low])
    change.high = max(change.high, points.at[cuts.start + found.high])
    said.kind, said.up, said.effect = found.named.kind, found.named.up, found.named.effect
    said.column = columns[found.named.column].index
    said.partner = -1 if found.named.partner < 0 else columns[found.named.partner].index


cdef Cuts sides_of_change(
    Analysis* self, Py_ssize_t k, Py_ssize_t column, Indices points
) noexcept nogil:
    """Count the `points` before a change, and before its neighbours that concern a column.

    Changes in one gap of those points are no neighbours, since no row would lie between.
    """
    cdef bint is_shared
    found, is_shared = self.found, column == TOGETHER or is_explained(self.joint, column)
    cut = rows_before(points, found.at[k].point)
    cdef Py_ssize_t[2] ends = [0, points.n]
    for side in range(2):
        other = k + 2 * side - 1
        while 0 <= other < found.n:
            row, whose = rows_before(points, found.at[other].point), found.at[other].column
            if row != cut and (is_shared or whose == TOGETHER or whose == column):
                ends[side] = row
                break
            other += 2 * side - 1
    return Cuts(ends[0], cut, ends[1])


cdef void find_flanks(Flank* flanks, Column* column, Cuts cuts) noexcept nogil:
    """Write the rows that a change lies between, without any ramp's."""
    start, cut, end = cuts.start, cuts.cut, cuts.end
    flanks[0], flanks[1] = Flank(start, cut, True), Flank(cut, end, False)
    for k in range(column.breaks.n):
        ramp = column.breaks.at[k].place
        if ramp.row == cut and column.breaks.at[k].shape == RAMP:
            # One that undoes a step starts from where that led.
            flanks[0].is_before, flanks[1].is_before = start < ramp.low, ramp.high >= end
            flanks[0].end = ramp.low if start < ramp.low else cut
            flanks[1].start = ramp.high if ramp.high < end else cut


cdef Indices others_moved(Analysis* self, Py_ssize_t k, Description* said) noexcept nogil:
    """List the other columns that change too, in memory that lasts."""
    moved = Indices(<Py_ssize_t*>lasting((self.columns.n - 1) * sizeof(Py_ssize_t)), 0)
    if said.partner >= 0:
        append(&moved, said.partner)
    for j in range(self.columns.n):
        column = self.columns.at[j]
        if column.index == said.column or column.index == said.partner:
            continue
        if has_a_break_at(self, k, column) or sides_differ(self, k, column):
            append(&moved, column.index)
    return moved


cdef bint has_a_break_at(Analysis* self, Py_ssize_t k, Column* column) noexcept nogil:
    """Say whether one of its breaks overlaps the k-th change, and is nearer to no other."""
    cdef bint is_later, is_earlier
    changes, change, last = self.found.at, self.found.at[k], self.found.n - 1
    for i in range(column.breaks.n):
        own = candidate_at(column.breaks.at[i].place, column.points, NAN, STEP, column.index)
        if own.low - NEAR_ROWS <= change.high and change.low <= own.high + NEAR_ROWS:
            is_later = k == 0 or 2 * own.point > changes[k - 1].point + change.point
            is_earlier = k == last or 2 * own.point <= change.point + changes[k + 1].point
            if is_later and is_earlier:
                return True
    return False


cdef bint sides_differ(Analysis* self, Py_ssize_t k, Column* column) noexcept nogil:
    values = column.values if is_flat_and_independent(column) else column.dithered
    cuts = sides_of_change(self, k, TOGETHER, column.points)
    if values.at == NULL or not cuts.start < cuts.cut < cuts.end:
        return False
    before, after = sliced(values, cuts.start, cuts.cut), sliced(values, cuts.cut, cuts.end)
    return margin_between(before, after, True).difference.evidence >= clear_evidence(self.columns.n)
