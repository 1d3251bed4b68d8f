# From the fits of the columns to the changes: their breaks, then the tests of their residuals.
#
# The level is shared out between these stages, so that all of them together keep it.

# Shares of the level: for the main ways to find a change, and for those that only add rarer kinds.
# Each stage is cautious, so they need not add up to less than one.
cdef double MAIN_SHARE = 0.5, MINOR_SHARE = 0.15


cdef struct Analysis:
    # All that is known of one series.
    Timeline timeline
    Columns columns
    Joint* joint      # NULL unless some columns are taken together
    Candidates found


cdef void fit_columns(Analysis* self, Settings* settings, const Indices* given) noexcept nogil:
    """Fit the columns that vary, which share a part of the level."""
    values, varying = self.timeline.columns, room_for(self.timeline.columns.d)
    for j in range(values.d):
        mark = memory_mark()
        if released(mark, range_of(not_missing(column_of(values, j)))) > 0:
            append(&varying, j)
    level = settings.sig_level * (MAIN_SHARE / varying.n if varying.n > 1 else 1)
    criteria = Criteria(
        rarity_at(level), settings.min_size, settings.effect_floor, settings.independent, False
    )
    self.columns, self.joint, self.found = room_for_columns(varying.n), NULL, NO_CANDIDATES
    for k in range(varying.n):
        column = fit_column(&self.timeline, varying.at[k], criteria, given)
        if column != NULL:
            dither(column)
            add_column(&self.columns, column)


cdef void find_changes(Analysis* self, Tester tester) noexcept nogil:
    columns, breaks, share = self.columns, NO_CANDIDATES, MAIN_SHARE
    for j in range(columns.n):
        column = columns.at[j]
        for k in range(column.breaks.n):
            one = column.breaks.at[k]
            p_value = bound_of(tester.settings, one.excess)
            change = candidate_at(one.place, column.points, p_value, one.shape, column.index)
            add_candidate(&breaks, change)
    if columns.n > 1:
        join_columns(self, breaks, tester)
        share = MINOR_SHARE
    else:
        self.found = breaks
    scan_residuals(self, BY_SIZE, BY_VALUE, with_share(tester, share))
    # The statistics of the outliers have another scale, and so a test of their own.
    scan_residuals(self, BY_OUTLIERS, BY_OUTLIERS, with_share(tester, share * MINOR_SHARE))
    keep_apart(&self.found, tester.settings.min_size)
    for j in range(columns.n):
        if is_explained(self.joint, columns.at[j].index):
            columns.at[j] = flattened(columns.at[j], points_in(self.found))


cdef inline Tester with_share(Tester tester, double share) noexcept nogil:
    tester.share = share
    return tester


cdef void scan_residuals(
    Analysis* self, TrackKind first, TrackKind last, Tester tester
) noexcept nogil:
    """Scan the tracks of these kinds, in the columns that have residuals of their own."""
    tracks = <Track*>temporary(self.columns.n * (last + 1 - first) * sizeof(Track))
    cdef Py_ssize_t count = 0
    for j in range(self.columns.n):
        column = self.columns.at[j]
        if column.dithered.at != NULL and not is_explained(self.joint, column.index):
            for kind in range(<int>first, <int>last + 1):
                tracks[count] = new_track(<TrackKind>kind, column, NULL, tester.settings)
                count += 1
    scan(&self.found, tracks, count, tester)


cdef void join_columns(Analysis* self, Candidates breaks, Tester tester) noexcept nogil:
    """Join the columns' breaks with the changes that they show together.

    A change that one column shows plainly comes first, so that the others cannot drown it.
    """
    if breaks.n:
        qsort(breaks.at, breaks.n, sizeof(Candidate), by_sharpness)
    for k in range(breaks.n):
        if is_sharp(column_numbered(self.columns, breaks.at[k].column), breaks.at[k]):
            offer(&self.found, breaks.at[k])
    joint = self.joint = joint_of(self.columns, tester.settings)
    if joint != NULL:
        track = new_track(JOINT, NULL, joint, tester.settings)
        scan(&self.found, &track, 1, with_share(tester, MAIN_SHARE))
        if joint.columns.n < joint.points.n:
            track = new_track(AGREEMENT, NULL, joint, tester.settings)
            scan(&self.found, &track, 1, with_share(tester, MINOR_SHARE))
    for k in range(breaks.n):
        # A column that is flat between shared steps has no bends.
        if breaks.at[k].origin == BEND and is_explained(joint, breaks.at[k].column):
            breaks.at[k].origin = STEP
        offer(&self.found, breaks.at[k])


cdef int by_sharpness(const void* first, const void* second) noexcept nogil:
    """Put bends last, and otherwise the narrowest intervals first."""
    a, b = <const Candidate*>first, <const Candidate*>second
    cdef Py_ssize_t[4] gaps = [
        <int>(a.origin == BEND) - <int>(b.origin == BEND),
        (a.high - a.low) - (b.high - b.low),
        a.point - b.point,
        a.column - b.column,
    ]
    for gap in gaps:
        if gap:
            return sign_of(gap)
    return 0


cdef bint is_sharp(Column* column, Candidate change) noexcept nogil:
    """Say whether a step is so large that its column alone shows its very row."""
    if change.origin not in (STEP, FROZEN) or change.high - change.low >= NEAR_ROWS:
        return False
    cut, mark, noise = rows_before(column.points, change.point), memory_mark(), 0.0
    k, edges = rows_before(column.edges, cut), column.edges
    for side in range(k - 1, k + 1):
        values = segment_of(column.values, edges, side)
        errors = minus(values, segment_of(column.curve, edges, side))
        noise = max(noise, released(mark, sd_of(errors)))
    return fabs(column.curve.at[cut] - column.curve.at[cut - 1]) >= OUTLIER * noise


cdef void offer(Candidates* found, Candidate change) noexcept nogil:
    """Add a change, unless it is known, or is one of another column's again."""
    # The interval is too narrow a test: a change found twice would be reported twice.
    slack = change.high - change.low + NEAR_ROWS
    for k in range(found.n):
        other = found.at[k]
        if change.low - slack <= other.point <= change.high + slack:
            if other.column != change.column or other.point == change.point:
                return
    add_candidate(found, change)


cdef void keep_apart(Candidates* found, Py_ssize_t min_size) noexcept nogil:
    """Of changes that different columns have put too near each other, keep the first."""
    count, found.n = found.n, 0
    for k in range(count):
        if found.n == 0 or found.at[k].point - found.at[found.n - 1].point >= min_size:
            add_candidate(found, found.at[k])


cdef void take_as_changes(Analysis* self, Indices points) noexcept nogil:
    """Take some points for changes, each of whichever kind and column shows most there."""
    chosen, effects = NO_CANDIDATES, filled(points.n, 0)
    cdef Origin[4] origins = [STEP, BEND, PATTERN, RESIDUALS]
    for j in range(self.columns.n):
        column = self.columns.at[j]
        if column.edges.n < points.n + 2:  # it has no value between two of them
            continue
        for origin in origins:
            if origin == PATTERN and not column.adjustment.reshapings.n:
                continue
            if origin == RESIDUALS and column.dithered.at == NULL:
                continue
            self.found = NO_CANDIDATES
            for k in range(points.n):
                point = points.at[k]
                change = Candidate(point, point, point, NAN, origin, column.index)
                add_candidate(&self.found, change)
            chosen = chosen if chosen.n else self.found
            for k in range(points.n):
                effect = described(self, k).effect
                if effect >= effects.at[k]:
                    effects.at[k], chosen.at[k] = effect, self.found.at[k]
    self.found = chosen
