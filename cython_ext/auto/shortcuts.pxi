# The replicates that need not run: those of a split that is far too weak, or far too strong.

# By simulation, one replicate in ten reaches so many mean distances, and more if there are ties.
cdef double USUAL_DISTANCES = 1.7, DISTANCES_A_LOG = 1.7
cdef double USUAL_CHANCE = 0.1
# Beyond that, the chance falls by a factor of e in so many more: twice the largest eigenvalue of
# the distance between ranks.
cdef double DISTANCES_A_FOLD = 12 / (M_PI * M_PI)
cdef double HOPELESS = 4  # times the level: a chance at which a test all but never passes

# So if the first few replicates of a stretch stay far below a statistic, the others all but never
# reach it, and are not run. The more have stayed below, the smaller a factor is as safe.
cdef enum:
    LOOKS = 2

cdef Py_ssize_t[LOOKS] FIRST_FEW = [16, 64]  # replicates
cdef double[LOOKS] FAR_ABOVE = [2.5, 2]
# Only rare rows can break that, by meeting in one window. So it takes a statistic beyond that of so
# many blocks of the farthest rows, each of two rows at least.
cdef double MEETING_BLOCKS = 3


cdef bint is_hopeless(Tester* tester, Stretch* best, double room, Py_ssize_t tracks) noexcept nogil:
    """Say whether a split of ranks is so weak that a test would be a waste of time.

    `room` is how often min_size fits into its track's stretches, beyond twice in each. Each of the
    `tracks` gives a replicate another chance.
    """
    chance = HOPELESS * level_of(tester) / tracks
    if chance > USUAL_CHANCE or tester.settings.alpha != 1 or room < 2:
        return False
    usual = USUAL_DISTANCES + DISTANCES_A_LOG * log(room)
    bar = usual + DISTANCES_A_FOLD * log(USUAL_CHANCE / chance)
    return best.statistic < bar * best.mean_distance


cdef bint may_reach(Tester* tester, Stretch* stretch, double statistic) noexcept nogil:
    """Say whether a stretch's replicates must be run against a statistic."""
    rows = MEETING_BLOCKS * max(stretch.block, 2)
    if statistic <= 2 * stretch.farthest * rows * rows / max(rows, stretch.min_size):
        return True
    for look in range(LOOKS):
        # A statistic is centred by taking off one mean distance.
        bar = (statistic + stretch.mean_distance) / FAR_ABOVE[look] - stretch.mean_distance
        if not first_few_reach(tester, stretch, bar, FIRST_FEW[look]):
            return False
    return True


cdef bint first_few_reach(
    Tester* tester, Stretch* stretch, double bar, Py_ssize_t replicates
) noexcept nogil:
    """Say whether any of a stretch's first replicates reaches a bar."""
    cdef bint found
    if tester.is_brief:
        level = 1.0 / (1 + replicates)  # at which the count stops after the first
        return count_reaching(tester, Contenders(&stretch, 1), bar, replicates, level) > 0
    answered(reach_in_python(tester, stretch, bar, replicates, &found))
    return found
