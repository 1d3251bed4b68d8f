# Rows grouped by their phase in a season, or by a label.

cdef struct Groups:
    Py_ssize_t count
    int32_t* members  # the rows of each group in turn, ascending within it
    int32_t* edges    # where each group starts among those, and where the last ends


cdef struct Labelled:
    int64_t label
    int64_t row


cdef inline int64_t phase_of(int64_t tick, int64_t period) noexcept nogil:
    # A tick is negative if the end of summer time puts the clock back before the first row's time.
    cdef int64_t phase = tick % period
    return phase + period if phase < 0 else phase


cdef int group_by_phase(
    Groups* groups, const int64_t* ticks, Py_ssize_t n, Py_ssize_t period, Scratch memory
) except -1 nogil:
    """Make a group for each phase, even an empty one, by a counting sort."""
    cdef int32_t* edges = memory.indices(period + 2)
    groups.count, groups.members, groups.edges = period, memory.indices(n), edges
    for i in range(n):
        edges[phase_of(ticks[i], period) + 2] += 1
    for phase in range(period):
        edges[phase + 2] += edges[phase + 1]
    for i in range(n):
        phase = phase_of(ticks[i], period)
        groups.members[edges[phase + 1]] = i
        edges[phase + 1] += 1
    return 0


cdef int by_label(const void* first, const void* second) noexcept nogil:
    cdef Labelled a = (<const Labelled*>first)[0], b = (<const Labelled*>second)[0]
    if a.label != b.label:
        return -1 if a.label < b.label else 1
    return -1 if a.row < b.row else a.row > b.row


cdef int group_by_label(
    Groups* groups, const int64_t* labels, Py_ssize_t n, Scratch memory
) except -1 nogil:
    """Make a group for each label that occurs. It is quickest if the labels ascend."""
    cdef Labelled* rows = <Labelled*>memory.take(n, sizeof(Labelled))
    cdef bint ascending = True
    for i in range(n):
        rows[i] = Labelled(labels[i], i)
        ascending &= i == 0 or labels[i - 1] <= labels[i]
    if not ascending:
        qsort(rows, n, sizeof(Labelled), by_label)
    groups.count, groups.members, groups.edges = 0, memory.indices(n), memory.indices(n + 1)
    for i in range(n):
        groups.members[i] = rows[i].row
        groups.count += i == 0 or rows[i].label != rows[i - 1].label
        groups.edges[groups.count] = i + 1
    return 0
