# The order of the search: the breaks of each column's fit, the multivariate tests, and then the
# tests of each column's residuals.
#
# As in a Bonferroni correction, each stage gets a share of the significance level.

# The shares for the main stages, and for the stages that only add rarer kinds of change. Each stage
# is conservative, so the shares may add up to more than one.
cdef double MAIN_SHARE = 0.5, MINOR_SHARE = 0.15


cdef struct Analysis:
    # All that is known of one series.
    Timeline timeline
    Columns columns
    Joint* joint      # NULL unless there is a multivariate test
    Candidates found


cdef void fit_columns(Analysis* self, Settings* settings, const Indices* given) noexcept nogil:
    """Fit each column that is not constant. Several columns divide one share of the level."""
    values, varying = self.timeline.columns, empty_indices(self.timeline.columns.d)
    for j in range(values.d):
        mark = memory_mark()
        if released(mark, range_of(not_missing(column_of(values, j)))) > 0:
            append(&varying, j)
    level = settings.sig_level * (MAIN_SHARE / varying.n if varying.n > 1 else 1)
    evidence = evidence_needed(level)
    criteria = Criteria(
        evidence, settings.min_size, settings.effect_floor, settings.independent,
        settings.levels_only, not settings.levels_only, True,
    )
    self.columns, self.joint, self.found = empty_columns(varying.n), NULL, NO_CANDIDATES
    for k in range(varying.n):
        column = fit_column(&self.timeline, varying.at[k], criteria, given)
        if column != NULL:
            dither(column)
            add_column(&self.columns, column)


cdef void find_changes(Analysis* self, Tester tester) noexcept nogil:
    """Set `found` to the breaks of the fits and the changes that the permutation tests find."""
    columns, breaks, share = self.columns, NO_CANDIDATES, MAIN_SHARE
    for j in range(columns.n):
        column, steps = columns.at[j], NO_CANDIDATES
        for k in range(column.breaks.n):
            edge = column.breaks.at[k]
            p_value = break_p_value(tester.settings, edge.excess)
            change = candidate_at(edge.place, column.points, p_value, edge.shape, column.index)
            add_candidate(&steps, change)
        if steps.n and not tester.settings.levels_only:
            steps = without_chance_runs(steps, column, tester.settings)
        for k in range(steps.n):
            add_candidate(&breaks, steps.at[k])
    if columns.n > 1:
        find_multivariate(self, breaks, tester)
        share = MINOR_SHARE
    else:
        self.found = breaks
    if not tester.settings.levels_only:
        scan_residuals(self, BY_MAGNITUDE, BY_VALUE, with_share(tester, share))
        # The statistics of the outlier indicators have another scale, so they get a separate test.
        scan_residuals(self, BY_OUTLIERS, BY_OUTLIERS, with_share(tester, share * MINOR_SHARE))
    keep_apart(&self.found, tester.settings.min_size)
    for j in range(columns.n):
        if has_shared_steps(self.joint, columns.at[j].index):
            columns.at[j] = flattened(columns.at[j], points_in(self.found))


cdef inline Tester with_share(Tester tester, double share) noexcept nogil:
    tester.share = share
    return tester


cdef void scan_residuals(
    Analysis* self, TrackKind first, TrackKind last, Tester tester
) noexcept nogil:
    """Scan the tracks of the kinds `first` to `last`, in each column with residuals to test."""
    tracks = <Track*>temporary(self.columns.n * (last + 1 - first) * sizeof(Track))
    cdef Py_ssize_t count = 0
    for j in range(self.columns.n):
        column = self.columns.at[j]
        if column.dithered.at != NULL and not has_shared_steps(self.joint, column.index):
            for kind in range(<int>first, <int>last + 1):
                tracks[count] = new_track(<TrackKind>kind, column, NULL, tester.settings)
                count += 1
    scan(&self.found, tracks, count, tester)


cdef void find_multivariate(Analysis* self, Candidates breaks, Tester tester) noexcept nogil:
    """Combine the columns' breaks with the multivariate changes, without duplicates.

    Sharp univariate steps are accepted first, since the other columns would dilute them.
    """
    if breaks.n:
        qsort(breaks.at, breaks.n, sizeof(Candidate), by_sharpness)
    for k in range(breaks.n):
        if is_sharp(column_with_index(self.columns, breaks.at[k].column), breaks.at[k]):
            add_unless_known(&self.found, breaks.at[k])
    joint = self.joint = joint_of(self.columns, tester.settings)
    if joint != NULL:
        track = new_track(JOINT, NULL, joint, tester.settings)
        scan(&self.found, &track, 1, with_share(tester, MAIN_SHARE))
        if joint.columns.n < joint.points.n:
            track = new_track(AGREEMENT, NULL, joint, tester.settings)
            scan(&self.found, &track, 1, with_share(tester, MINOR_SHARE))
    for k in range(breaks.n):
        # A column that is flat between shared steps has no bends.
        if breaks.at[k].origin == BEND and has_shared_steps(joint, breaks.at[k].column):
            breaks.at[k].origin = STEP
        add_unless_known(&self.found, breaks.at[k])


cdef int by_sharpness(const void* first, const void* second) noexcept nogil:
    """Order candidates with bends last, and otherwise with the narrowest interval first."""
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
    """Say whether a step is so large that its column alone gives its exact row."""
    if change.origin not in (STEP, FROZEN) or change.high - change.low >= NEAR_ROWS:
        return False
    cut, mark, noise = rows_before(column.points, change.point), memory_mark(), 0.0
    k, edges = rows_before(column.edges, cut), column.edges
    for side in range(k - 1, k + 1):
        values = segment_of(column.values, edges, side)
        residuals = minus(values, segment_of(column.curve, edges, side))
        noise = max(noise, released(mark, sd_of(residuals)))
    return fabs(column.curve.at[cut] - column.curve.at[cut - 1]) >= OUTLIER_SDS * noise


cdef void add_unless_known(Candidates* found, Candidate change) noexcept nogil:
    """Add a change, unless one is known at the same point, or nearby in another column."""
    # The interval is widened, or two estimates of one change would often both be reported.
    slack = change.high - change.low + NEAR_ROWS
    for k in range(found.n):
        other = found.at[k]
        if change.low - slack <= other.point <= change.high + slack:
            if other.column != change.column or other.point == change.point:
                return
    add_candidate(found, change)


cdef void keep_apart(Candidates* found, Py_ssize_t min_size) noexcept nogil:
    """Drop each change that is within `min_size` points of the previous one that was kept."""
    count, found.n = found.n, 0
    for k in range(count):
        if found.n == 0 or found.at[k].point - found.at[found.n - 1].point >= min_size:
            add_candidate(found, found.at[k])


cdef void use_given_changes(Analysis* self, Indices points) noexcept nogil:
    """Treat the given points as changes, each with the kind and column of the largest effect."""
    chosen, effects = NO_CANDIDATES, filled(points.n, 0)
    cdef Origin[4] origins = [STEP, BEND, PATTERN, RESIDUALS]
    for j in range(self.columns.n):
        column = self.columns.at[j]
        if column.edges.n < points.n + 2:  # the column has no value in some segment
            continue
        for origin in origins:
            if origin == PATTERN and not column.adjustment.pattern_changes.n:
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
                effect = describe_change(self, k).effect
                if effect >= effects.at[k]:
                    effects.at[k], chosen.at[k] = effect, self.found.at[k]
    self.found = chosen
