# Two rules of thumb that skip replicates, for a split that is far too weak or far too strong.
#
# Statistics are measured in mean distances between the rows of a segment.

# By simulation, the null distribution's 90% point is at least 1.7 + 1.7 log(room). Ties raise it.
cdef double TAIL_INTERCEPT = 1.7, TAIL_SLOPE = 1.7
cdef double TAIL_PROBABILITY = 0.1
# Beyond that point the tail is exponential, with this scale: twice the largest eigenvalue of the
# distance between ranks.
cdef double TAIL_SCALE = 12 / (M_PI * M_PI)
cdef double TOO_WEAK = 4  # a split is not tested if its p-value would be this many times the level

# With such a tail, if a statistic is FAR_ABOVE times the highest of the FIRST_FEW replicates, the
# others almost never reach it. More replicates make a smaller factor as safe.
cdef enum:
    LOOKS = 2

cdef Py_ssize_t[LOOKS] FIRST_FEW = [16, 64]  # replicates
cdef double[LOOKS] FAR_ABOVE = [2.5, 2]
# The exception is a replicate in which outliers land together. So the statistic must also exceed
# what this many blocks of the farthest row would give, with at least two rows in a block.
cdef double OUTLIER_BLOCKS = 3


cdef bint is_too_weak(Tester* tester, Segment* best, double room, Py_ssize_t tracks) noexcept nogil:
    """Say whether a split of ranks is too weak to be worth testing.

    `room` comes from `room_for_splits`. Each of the `tracks` is another chance for a replicate to
    reach the statistic.
    """
    chance = TOO_WEAK * level_of(tester) / tracks
    if chance > TAIL_PROBABILITY or tester.settings.alpha != 1 or room < 2:
        return False
    tail_start = TAIL_INTERCEPT + TAIL_SLOPE * log(room)
    threshold = tail_start + TAIL_SCALE * log(TAIL_PROBABILITY / chance)
    return best.statistic < threshold * best.mean_distance


cdef bint may_reach(Tester* tester, Segment* segment, double statistic) noexcept nogil:
    """Say whether a segment's replicates might reach a statistic, and so must all be run."""
    rows = OUTLIER_BLOCKS * max(segment.block, 2)
    if statistic <= 2 * segment.farthest * rows * rows / max(rows, segment.min_size):
        return True
    for look in range(LOOKS):
        # Adding one mean distance undoes the statistic's centring, so that a ratio makes sense.
        threshold = (statistic + segment.mean_distance) / FAR_ABOVE[look] - segment.mean_distance
        if not first_few_reach(tester, segment, threshold, FIRST_FEW[look]):
            return False
    return True


cdef bint first_few_reach(
    Tester* tester, Segment* segment, double threshold, Py_ssize_t replicates
) noexcept nogil:
    """Say whether any of a segment's first `replicates` reaches the threshold."""
    cdef bint found
    if tester.is_short:
        level = 1.0 / (1 + replicates)  # the count then stops at the first one
        return count_reaching(tester, SegmentList(&segment, 1), threshold, replicates, level) > 0
    abort_unless(is_reached_in_python(tester, segment, threshold, replicates, &found))
    return found
