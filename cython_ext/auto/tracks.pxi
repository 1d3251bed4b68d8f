# A track is a series of scores, such as the ranks of one column's residuals, that is searched for
# changes. Its rows are indices into its `points`.
#
# The univariate kinds of track are in residuals.pxi, and the multivariate ones in joint.pxi.

# Estimating the block length reads the whole track, and one more change among many hardly alters
# it. So it is estimated again only once this share of the rows has been tested.
cdef double REESTIMATE_SHARE = 0.05


cdef enum TrackKind:
    BY_MAGNITUDE  # the ranks of one column's absolute residuals, for a change of spread
    BY_VALUE      # the ranks of its residuals, for a change of any kind
    BY_OUTLIERS   # an indicator of its outliers, for a change in their frequency
    JOINT         # the whitened ranks of several columns, and of their absolute values
    AGREEMENT     # how closely each row follows the columns' correlations


cdef struct Track:
    TrackKind kind
    Column* column  # NULL for a multivariate track
    Joint* joint    # NULL for a univariate track
    Indices points
    Py_ssize_t min_size
    Matrix table       # the scores, which are computed within each segment
    Indices edges      # of the segments
    Py_ssize_t block   # the latest estimate of the block length
    double until_next  # rows left to test before the next estimate


cdef Track new_track(
    TrackKind kind, Column* column, Joint* joint, Settings* settings
) noexcept nogil:
    points = joint.points if column == NULL else column.points
    table = Matrix(NULL, points.n, 2 * joint.columns.n if kind == JOINT else 1, points.n)
    # Segments end at every edge of a column's fit, even one that is not reported. Equal counts give
    # different residuals about two levels, which would look like a change of shape.
    edges = both_ends(0, points.n) if column == NULL else column.edges
    min_size = tested_min_size(points.n, settings)
    return Track(kind, column, joint, points, min_size, table, edges, 1, 0)


cdef inline Py_ssize_t tested_min_size(Py_ssize_t n, Settings* settings) noexcept nogil:
    # A long series is searched for longer segments, which keeps the grid coarse.
    by_length = max(min(<Py_ssize_t>SHORTEST, n // 4), min(n // 100, 3 * SHORTEST))
    return max(by_length, settings.min_size)


cdef Matrix scores_of(Track* track, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    """Score the rows of one segment. A valid test needs scores that ignore the rows' order."""
    if track.kind == JOINT:
        return joint_scores(track.joint, start, end)
    if track.kind == AGREEMENT:
        return one_column(agreement_scores(track.joint, start, end))
    return one_column(residual_scores(track.kind, sliced(track.column.dithered, start, end)))


cdef Py_ssize_t block_of(Track* track, Cuts cuts, Tester* tester) noexcept nogil:
    """Return the block length for testing a split: the caller's, or else a recent estimate."""
    if tester.settings.block:
        return tester.settings.block
    # Near a shared step, the model of steps and independent rows has already fitted best.
    if track.kind == JOINT and has_row_near(track.joint.steps, cuts.cut, track.min_size - 1):
        return 1
    track.until_next -= cuts.end - cuts.start
    if track.until_next <= 0:
        edges = merged(track.edges, Indices(&cuts.cut, 1))
        track.block = estimate_track_block(track, edges, tester)
        track.until_next = REESTIMATE_SHARE * track.points.n
    return track.block


cdef Py_ssize_t estimate_track_block(Track* track, Indices edges, Tester* tester) noexcept nogil:
    if track.kind == JOINT:
        joint = track.joint
        return block_length_of(tester, ranked(joint.residuals), merged(edges, joint.steps), False)
    block = block_length_of(tester, track.table, edges, track.kind != BY_VALUE)
    # An excursion that is too short to be a segment is shuffled whole, like one outlier.
    return block if track.kind == AGREEMENT else max(block, tester.settings.min_size - 1)


cdef Place place_of(Track* track, Cuts cuts, Settings* settings) noexcept nogil:
    """Find the likeliest row and the interval of a change near the cut."""
    if track.kind == JOINT:
        return joint_place(track.joint, cuts, settings.min_size)
    if track.kind == AGREEMENT:
        scores = agreement_scores(track.joint, cuts.start, cuts.end)
        return place_by_ranks(scores, cuts.start, cuts.cut, track.min_size)
    return residual_place(track, cuts, settings.min_size)


cdef bint is_reportable(Track* track, Cuts cuts, Settings* settings) noexcept nogil:
    """Say whether a change is large enough to report."""
    mark = memory_mark()
    if track.column == NULL:
        return released(mark, is_reportable_jointly(track.joint, cuts, settings.effect_floor)) != 0
    return released(mark, is_reportable_in_column(track, cuts, settings.effect_floor)) != 0
