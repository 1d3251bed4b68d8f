# An upper bound on a replicate's statistic, from the distances inside short blocks of its rows.
#
# A distance is a squared length in some space. So with W(A) the sum of the distances within the
# rows A, V(A) = W(A) / |A| is their sum of squares about their mean in that space. As in the
# analysis of variance, cutting A into parts can only lower the total of V. With X, Y and Z the rows
# before tau, from tau to kappa, and after kappa,
#
#     Q(tau, kappa) / 2  <=  V(X + Y) - V(X) - V(Y)  <=  V(all) - V(X) - V(Y) - V(Z).
#
# Cut X, Y and Z further at the edges of the blocks. What is left is V(all), less V of each block,
# plus what tau and kappa take off the one or two blocks that they fall in. The first part is about
# one mean distance for each block, and the second a few in all. So blocks of a few times n / r rows
# keep the bound under r mean distances, for a few times 1 / r of a full scan's work.
#
# One replicate is in each lane, in float64, so the rounding is within a few of the search's
# tolerances.

cdef enum:
    BOUND_TOLERANCES = 4  # V(all), the blocks' V, and the statistic itself are each rounded


cdef struct Block:
    vd* x           # [row][variable]
    vd* distance    # from the row being added to each earlier row
    vd* within      # W(tau, kappa)
    vd* head        # V(0, tau)
    vd* lowest      # of V(0, tau) + V(tau, kappa), for each kappa
    double* reciprocal


cdef struct Squares:
    vd whole       # V of a block
    vd cut_once    # the lowest total of V over two parts
    vd cut_twice   # and over three


cdef inline void distances_in_block(
    Block block, Py_ssize_t row, Py_ssize_t d, double alpha
) noexcept nogil:
    cdef double exponent = alpha
    cdef vd gap, total
    if d == 1 and alpha != 2:
        for i in range(row):
            block.distance[i] = vd_abs(block.x[i] - block.x[row])
    else:
        exponent = alpha / 2
        for i in range(row):
            total = vd_splat(0)
            for column in range(d):
                gap = block.x[i * d + column] - block.x[row * d + column]
                total += gap * gap
            block.distance[i] = total
    if exponent == 0.5:
        for i in range(row):
            block.distance[i] = vd_sqrt(block.distance[i])
    elif exponent != 1:
        for i in range(row):
            block.distance[i] = power(block.distance[i], exponent)


cdef inline Squares squares_of(
    Block block, Py_ssize_t rows, Py_ssize_t d, double alpha
) noexcept nogil:
    """Return V of a block, and the lowest totals of V after one cut and after two."""
    cdef vd running, lowest, within
    block.within[0] = block.head[0] = block.head[1] = block.lowest[1] = vd_splat(0)
    for row in range(1, rows):
        distances_in_block(block, row, d, alpha)
        kappa = row + 1
        block.within[row] = running = vd_splat(0)
        lowest = block.head[row]
        for tau in range(row - 1, -1, -1):
            running += block.distance[tau]
            block.within[tau] = within = block.within[tau] + running
            within = within * vd_splat(block.reciprocal[kappa - tau])
            lowest = vd_min(lowest, block.head[tau] + within)
        block.head[kappa], block.lowest[kappa] = within, lowest
    lowest = block.lowest[rows]
    for kappa in range(1, rows):
        within = block.within[kappa] * vd_splat(block.reciprocal[rows - kappa])
        lowest = vd_min(lowest, block.lowest[kappa] + within)
    return Squares(block.head[rows], block.lowest[rows], lowest)


cdef vd bound_in_lanes(
    const ExactSegment* segment,
    const int32_t* orders,  # [lane][row]
    Block block,
    Py_ssize_t length,
    const int32_t* stop,
) noexcept nogil:
    """Return the upper bound of each lane's replicate, from blocks of `length` rows."""
    cdef Py_ssize_t n = segment.x.n, d = segment.x.d, start = 0, rows, i, column, lane
    cdef vd between = vd_splat(n * segment.mean / 2), loss
    # The two largest reductions of V by one cut in a block, and the largest by two cuts in a block.
    cdef vd most = vd_splat(0), next_most = most, both = most
    cdef Squares squares
    while start < n and not flag_is_set(stop):
        rows = min(length, n - start)
        for column in range(d):
            for i in range(rows):
                for lane in range(DOUBLES):
                    row = orders[lane * n + start + i]
                    (<double*>&block.x[i * d + column])[lane] = segment.x.at[column * n + row]
        squares = squares_of(block, rows, d, segment.alpha)
        between -= squares.whole
        loss = squares.whole - squares.cut_once
        next_most = vd_max(next_most, vd_min(most, loss))
        most = vd_max(most, loss)
        both = vd_max(both, squares.whole - squares.cut_twice)
        start += rows
    loss = vd_max(most + next_most, both)
    return vd_splat(2) * (between + loss) + vd_splat(BOUND_TOLERANCES * segment.tolerance)


cdef int bound(
    const ExactSegment* segment,
    const Shuffle* shuffle,
    const int32_t* numbers,
    Py_ssize_t count,
    Range* ranges,  # in and out, by number
    Py_ssize_t length,
    Scratch scratch,
    const int32_t* stop,
) except -1 nogil:
    """Tighten some replicates' ranges with the upper bounds from blocks of `length` rows."""
    cdef Py_ssize_t n = segment.x.n, done = 0, lanes, lane, i
    cdef int32_t* orders = scratch.indices(DOUBLES * n)
    cdef int32_t* workspace = shuffle_workspace(shuffle, scratch)
    cdef double[LANES] highest
    cdef Block block
    block.x = <vd*>scratch.vectors(length * segment.x.d)
    block.distance, block.within = <vd*>scratch.vectors(length), <vd*>scratch.vectors(length)
    block.head, block.lowest = <vd*>scratch.vectors(length + 1), <vd*>scratch.vectors(length + 1)
    block.reciprocal = scratch.doubles(length + 1)
    for i in range(1, length + 1):
        block.reciprocal[i] = 1.0 / i
    while done < count and not flag_is_set(stop):
        lanes = min(DOUBLES, count - done)
        for lane in range(lanes):
            rearrange(shuffle, numbers[done + lane], segment.rows, orders + lane * n, workspace)
        vd_store(highest, bound_in_lanes(segment, orders, block, length, stop))
        for lane in range(lanes):
            known = &ranges[numbers[done + lane]]
            known.high = min(known.high, highest[lane] * segment.unit)
        done += lanes
    return 0


cdef double global_upper_bound(const ExactSegment* segment) noexcept nogil:
    """Return the upper bound that holds for every order of the rows: twice V(all)."""
    cdef double mean = segment.mean * segment.unit, tolerance = segment.tolerance * segment.unit
    return segment.x.n * mean + BOUND_TOLERANCES * tolerance
