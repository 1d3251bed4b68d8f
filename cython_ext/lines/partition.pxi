# The best split of one segment, and a cheap partition into many, for a given noise.
#
# Trying every partition is quadratic. So intervals of every length, each overlapping the last by
# half, propose their best splits (the seeded intervals of Kovacs and others, 2023), and dynamic
# programming chooses among those, in O(n log n).

cdef enum:
    SHRINKING = 3  # from the intervals of one length to the next
    BEAM = 8       # the starts of a last segment that the dynamic programme keeps open

cdef double PROPOSAL_SHARE = 0.4  # of the penalty; alone, one end of an excursion gains little


cdef struct Costs:
    # A cost is twice a negative log-likelihood.
    double precision  # 1 / the variance of an innovation
    double slope_penalty
    Py_ssize_t min_size
    Py_ssize_t min_sloped


cdef struct Opening:
    # A last segment that the dynamic programme is following.
    Filter f
    Py_ssize_t start
    double before  # the cost of all earlier rows, and the penalty of the change
    double total


cdef inline double cost(Filter* f, Costs costs, Py_ssize_t rows) noexcept nogil:
    cdef double flat, gain
    flat, gain = squares(f)
    if rows < costs.min_sloped:
        return flat * costs.precision
    return min(flat * costs.precision, (flat - gain) * costs.precision + costs.slope_penalty)


cdef (Py_ssize_t, double) best_split(
    Rows x, Noise noise, Costs costs, Py_ssize_t start, Py_ssize_t end, double* out
) noexcept nogil:
    """Return the best split and what it saves. `out` gets the cost of each allowed split."""
    cdef Py_ssize_t i, best = 0
    cdef double lowest = INFINITY, whole
    if end - start < 2 * costs.min_size:
        return 0, -INFINITY
    cdef Filter f = begin(x, noise, start)
    for i in range(start + 1, end):
        out[i] = cost(&f, costs, i - start)
        take(&f, x, noise, i)
    whole = cost(&f, costs, end - start)
    f = begin(x, noise, end - 1)
    for i in range(end - 1, start + costs.min_size - 1, -1):
        if end - i >= costs.min_size:
            out[i] += cost(&f, costs, end - i)
            if out[i] <= lowest:
                lowest, best = out[i], i
        take(&f, x, noise, i - 1)
    return best, whole - lowest


cdef void propose(
    Rows x,
    Noise noise,
    Costs costs,
    double penalty,
    double* room,
    uint8_t* proposed,
    const int32_t* stop,
) noexcept nogil:
    cdef Py_ssize_t pieces = 1, i, split, end
    cdef double length = x.n, saving
    while length >= 2 * costs.min_size and not flag_is_set(stop):
        for i in range(2 * pieces - 1):
            end = min(x.n, <Py_ssize_t>ceil((i + 2) * length / 2))
            split, saving = best_split(x, noise, costs, <Py_ssize_t>(i * length / 2), end, room)
            if saving > PROPOSAL_SHARE * penalty:
                proposed[split] = True
        length /= SHRINKING
        pieces *= SHRINKING
    # The second end of a brief excursion can lose to the first in every interval that holds it.
    i = 0
    for end in range(1, x.n + 1):
        if end == x.n or proposed[end]:
            split, saving = best_split(x, noise, costs, i, end, room)
            if saving > PROPOSAL_SHARE * penalty:
                proposed[split] = True
            i = end


cdef Py_ssize_t narrowed(
    Opening* openings, Py_ssize_t count, Py_ssize_t newest, double bound
) noexcept nogil:
    """Close the openings that cost more than `bound`, and the costliest if there is no room.

    The first has no change, and always stays. So do those that start after the row `newest`.
    """
    cdef Py_ssize_t k, kept = 1, worst = 1
    for k in range(1, count):
        if openings[k].total <= bound or openings[k].start > newest:
            openings[kept] = openings[k]
            if openings[kept].total > openings[worst].total:
                worst = kept
            kept += 1
    if kept == BEAM:
        kept -= 1
        openings[worst] = openings[kept]
    return kept


cdef void choose(
    Rows x, Noise noise, Costs costs, double penalty, const uint8_t* proposed, int32_t* previous
) noexcept nogil:
    """For each proposed row and the end, note where the last segment before it best starts."""
    cdef Opening[BEAM] openings
    cdef Filter f
    cdef Py_ssize_t count = 1, done = 1, row, k, i
    cdef double best
    openings[0] = Opening(begin(x, noise, 0), 0, 0, 0)
    for row in range(1, x.n + 1):
        if row < x.n and not proposed[row]:
            continue
        best = INFINITY
        for k in range(count):
            f = openings[k].f
            for i in range(max(done, openings[k].start + 1), row):
                take(&f, x, noise, i)
            openings[k].f = f
            openings[k].total = openings[k].before + cost(&f, costs, row - openings[k].start)
            if openings[k].total < best and (k == 0 or row - openings[k].start >= costs.min_size):
                best, previous[row] = openings[k].total, openings[k].start
        done = row
        if row < x.n:
            count = narrowed(openings, count, row - costs.min_size, best + penalty)
            openings[count] = Opening(begin(x, noise, row), row, best + penalty, 0)
            count += 1
