# A track is a score at some points of the timeline, in which a scan looks for changes.
#
# Its rows count those points. residuals.pxi and joint.pxi say what each kind does.

# An estimate of the blocks reads the whole track, and one more change among many hardly moves it.
cdef double TESTED_BETWEEN_ESTIMATES = 0.05  # of the rows


cdef enum TrackKind:
    BY_SIZE      # of one column's residuals, for a change of spread
    BY_VALUE     # for one of any kind
    BY_OUTLIERS  # for one in how often they are outliers
    JOINT        # the whitened ranks of several columns, and of their sizes
    AGREEMENT    # how far each row follows their correlations


cdef struct Track:
    TrackKind kind
    Column* column  # NULL if it is of several
    Joint* joint    # NULL if it is of one
    Indices points
    Py_ssize_t min_size
    Matrix table    # the scores of the stretches in hand
    Indices edges   # of those
    Py_ssize_t block   # as last estimated
    double until_next  # the rows that may be tested before it is estimated again


cdef Track new_track(
    TrackKind kind, Column* column, Joint* joint, Settings* settings
) noexcept nogil:
    points = joint.points if column == NULL else column.points
    table = Matrix(NULL, points.n, 2 * joint.columns.n if kind == JOINT else 1, points.n)
    # The scores start afresh at a column's edges, even at those that are no changes. Counts less
    # two different levels do not tie, which would pass for a change of shape.
    edges = both_ends(0, points.n) if column == NULL else column.edges
    min_size = shortest_tested(points.n, settings)
    return Track(kind, column, joint, points, min_size, table, edges, 1, 0)


cdef inline Py_ssize_t shortest_tested(Py_ssize_t n, Settings* settings) noexcept nogil:
    # A long series is searched for longer segments, which keeps the grid coarse.
    usual = max(min(<Py_ssize_t>SHORTEST, n // 4), min(n // 100, 3 * SHORTEST))
    return max(usual, settings.min_size)


cdef Matrix scores_of(Track* track, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    """Score the rows of one stretch. For the test to hold, their order must not matter."""
    if track.kind == JOINT:
        return joint_scores(track.joint, start, end)
    if track.kind == AGREEMENT:
        return one_column(agreement_scores(track.joint, start, end))
    return one_column(residual_scores(track.kind, sliced(track.column.dithered, start, end)))


cdef Py_ssize_t block_of(Track* track, Cuts cuts, Tester* tester) noexcept nogil:
    """Return the length of a block that keeps the dependence left in the scores."""
    if tester.settings.block:
        return tester.settings.block
    # Where steps explain the columns best, their rows are independent as far as a step goes.
    if track.kind == JOINT and has_row_near(track.joint.steps, cuts.cut, track.min_size - 1):
        return 1
    track.until_next -= cuts.end - cuts.start
    if track.until_next <= 0:
        edges = merged(track.edges, Indices(&cuts.cut, 1))
        track.block = block_between(track, edges, tester)
        track.until_next = TESTED_BETWEEN_ESTIMATES * track.points.n
    return track.block


cdef Py_ssize_t block_between(Track* track, Indices edges, Tester* tester) noexcept nogil:
    if track.kind == JOINT:
        joint = track.joint
        return block_for(tester, ranked(joint.residuals), merged(edges, joint.steps), False)
    block = block_for(tester, track.table, edges, track.kind != BY_VALUE)
    # An excursion that is too short for a segment moves as one outlier.
    return block if track.kind == AGREEMENT else max(block, tester.settings.min_size - 1)


cdef Place place_of(Track* track, Cuts cuts, Settings* settings) noexcept nogil:
    """Find the best row for a change that is about at the cut."""
    if track.kind == JOINT:
        return joint_place(track.joint, cuts, settings.min_size)
    if track.kind == AGREEMENT:
        scores = agreement_scores(track.joint, cuts.start, cuts.end)
        return place_by_ranks(scores, cuts.start, cuts.cut, track.min_size)
    return residual_place(track, cuts, settings.min_size)


cdef bint shows(Track* track, Cuts cuts, Settings* settings) noexcept nogil:
    """Say whether a change is large enough to report."""
    mark = memory_mark()
    if track.column == NULL:
        return released(mark, shows_together(track.joint, cuts, settings.effect_floor)) != 0
    return released(mark, shows_in_residuals(track, cuts, settings.effect_floor)) != 0
