# The cheapest division into flat and sloped segments, for a given noise, in O(n log n).
#
# Trying every division is quadratic. So intervals of every length, each overlapping the last by
# half, propose their best splits (the seeded intervals of Kovacs and others, 2023), and dynamic
# programming chooses among those. Each choice is then polished between its new neighbours.

cdef enum:
    SHRINKING = 3     # from the intervals of one length to the next
    BEAM = 8          # the starts of a last segment that the dynamic programme keeps open
    POLISHES = 3      # rounds; most searches settle in one
    WIDEST_POLISH = 3  # segments that one split may replace

# What a row is to the search.
cdef enum:
    PLAIN = 0
    PROPOSED = 1
    FIXED = 2

cdef double PROPOSAL_SHARE = 0.4  # of the price; alone, one end of an excursion gains little


cdef struct Prices:
    # Costs are twice the negative log-likelihood.
    double precision  # 1 / the variance of an innovation
    double change
    double slope
    const double* brevity  # of a segment of each length: short ones can lie in more places
    Py_ssize_t min_size
    Py_ssize_t min_sloped  # the fewest rows that may have a slope


cdef struct Work:
    double* costs
    uint8_t* marks
    int32_t* previous


cdef struct Opening:
    # A last segment that the dynamic programme is following.
    Filter f
    Py_ssize_t start
    double before  # the cost of all earlier rows, and of the change
    double total


cdef inline double cost(Filter* f, Prices prices, Py_ssize_t rows) noexcept nogil:
    cdef double flat, gain
    flat, gain = squares(f)
    if rows >= prices.min_sloped:
        flat = min(flat * prices.precision, (flat - gain) * prices.precision + prices.slope)
    else:
        flat *= prices.precision
    return flat + prices.brevity[rows]


cdef (Py_ssize_t, double) best_split(
    Rows x, Noise noise, Prices prices, Py_ssize_t start, Py_ssize_t end, double* costs
) noexcept nogil:
    """Return the best split and what it saves. `costs` gets the cost of each allowed split."""
    cdef Py_ssize_t i, best = 0
    cdef double lowest = INFINITY, whole
    if end - start < 2 * prices.min_size:
        return 0, -INFINITY
    cdef Filter f = begin(x, noise, start)
    for i in range(start + 1, end):
        costs[i] = cost(&f, prices, i - start)
        take(&f, x, noise, i)
    whole = cost(&f, prices, end - start)
    f = begin(x, noise, end - 1)
    for i in range(end - 1, start + prices.min_size - 1, -1):
        if end - i >= prices.min_size:
            costs[i] += cost(&f, prices, end - i)
            if costs[i] <= lowest:
                lowest, best = costs[i], i
        take(&f, x, noise, i - 1)
    return best, whole - lowest


cdef void propose(
    Rows x, Noise noise, Prices prices, Work work, const int32_t* stop
) noexcept nogil:
    cdef Py_ssize_t pieces = 1, i, split, end
    cdef double length = x.n, saving
    while length >= 2 * prices.min_size and not flag_is_set(stop):
        for i in range(2 * pieces - 1):
            end = min(x.n, <Py_ssize_t>ceil((i + 2) * length / 2))
            split, saving = best_split(
                x, noise, prices, <Py_ssize_t>(i * length / 2), end, work.costs
            )
            if saving + prices.brevity[<Py_ssize_t>length] > PROPOSAL_SHARE * prices.change:
                work.marks[split] |= PROPOSED
        length /= SHRINKING
        pieces *= SHRINKING


cdef Py_ssize_t narrowed(
    Opening* openings, Py_ssize_t count, Prices prices, Py_ssize_t row, double best
) noexcept nogil:
    """Close the openings that cannot win, and the least likely one if there is no room.

    The first, which has no change since a fixed one, always stays.
    """
    cdef double hopeless = best + prices.change + prices.slope + 2 * prices.brevity[prices.min_size]
    cdef double highest = -INFINITY, own
    cdef Py_ssize_t k, kept = 1, worst = 1
    for k in range(1, count):
        if openings[k].total <= hopeless or row - openings[k].start < prices.min_size:
            openings[kept] = openings[k]
            own = openings[k].total - prices.brevity[row - openings[k].start]
            if own > highest:
                highest, worst = own, kept
            kept += 1
    if kept == BEAM:
        kept -= 1
        openings[worst] = openings[kept]
    return kept


cdef Py_ssize_t choose(
    Rows x, Noise noise, Prices prices, Work work, int32_t* edges
) noexcept nogil:
    """Write the edges of the cheapest division at marked rows, and count its segments."""
    cdef Opening[BEAM] openings
    cdef Filter f
    cdef Py_ssize_t count = 1, done = 1, row, k, i, segments = 0
    cdef double best
    cdef bint closing
    openings[0] = Opening(begin(x, noise, 0), 0, 0, 0)
    for row in range(1, x.n + 1):
        closing = row == x.n or work.marks[row] >= FIXED
        if not closing and work.marks[row] == PLAIN:
            continue
        best = INFINITY
        for k in range(count):
            f = openings[k].f
            for i in range(done, row):
                if i > openings[k].start:
                    take(&f, x, noise, i)
            openings[k].f = f
            openings[k].total = openings[k].before + cost(&f, prices, row - openings[k].start)
            if row - openings[k].start >= prices.min_size or (closing and k == 0):
                if openings[k].total < best:
                    best, work.previous[row] = openings[k].total, openings[k].start
        done = row
        if row < x.n and best < INFINITY:
            count = 0 if closing else narrowed(openings, count, prices, row, best)
            openings[count] = Opening(begin(x, noise, row), row, best + prices.change, 0)
            count += 1

    row = x.n
    while row > 0:
        row = work.previous[row]
        segments += 1
    row = x.n
    for k in range(segments, -1, -1):
        edges[k] = row
        row = work.previous[row]
    return segments


cdef Py_ssize_t partition(
    Rows x, Noise noise, Prices prices, Work work, int32_t* edges, const int32_t* stop
) noexcept nogil:
    """Write the edges of a cheap division that keeps the fixed rows, and count its segments."""
    cdef Py_ssize_t segments, width, i, split
    cdef double saving
    cdef bint fresh
    propose(x, noise, prices, work, stop)
    segments = choose(x, noise, prices, work, edges)
    for i in range(x.n):
        work.marks[i] &= FIXED
    for _ in range(POLISHES if segments > 1 else 0):
        for i in range(1, segments):
            work.marks[edges[i]] |= PROPOSED
        fresh = False
        for width in range(1, WIDEST_POLISH + 1):
            for i in range(segments - width + 1):
                split, saving = best_split(x, noise, prices, edges[i], edges[i + width], work.costs)
                if saving > PROPOSAL_SHARE * prices.change and work.marks[split] == PLAIN:
                    work.marks[split], fresh = PROPOSED, True
        if not fresh or flag_is_set(stop):
            break
        segments = choose(x, noise, prices, work, edges)
    memset(work.marks, PLAIN, x.n)
    return segments
