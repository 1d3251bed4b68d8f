# The ranks of several columns, made uncorrelated, and the steps that they take together.

cdef double RIDGE = 0.01  # of the mean variance, so that columns which repeat others do not blow up


cdef Matrix ranked(Matrix columns) noexcept nogil:
    result = new_matrix(columns.d, columns.n)
    for j in range(columns.d):
        mark = memory_mark()
        copy_into(column_of(result, j), ranks(column_of(columns, j)))
        release(mark)
    return result


cdef void decorrelate_by(Matrix spread, Matrix columns) noexcept nogil:
    """Transform centred `columns` in place, so that `spread` would be uncorrelated."""
    d, n, mark, variance = spread.d, spread.n, memory_mark(), 0.0
    for j in range(d):
        variance += inner_product(column_of(spread, j), column_of(spread, j)) / (d * n)
    variance = or_one(variance)
    if d > n:  # so few rows say nothing of the correlations, which would cost most of the time
        for j in range(d):
            copy_into(column_of(columns, j), divided(column_of(columns, j), sqrt(variance)))
    else:
        covariance = mean_products(spread, spread)
        for j in range(d):
            # Few rows give a rough covariance, whose smallest directions are mere chance.
            cell(covariance, j, j)[0] += (RIDGE + squared(<double>d / n)) * variance
        decorrelate(covariance, columns)
    release(mark)


cdef Indices shared_steps(Matrix scores, Py_ssize_t min_size) noexcept nogil:
    """Propose rows at which the means of ranks move, by binary segmentation and with no test."""
    d, n, mark = scores.d, scores.n, memory_mark()
    sums, moves, edges = new_matrix(d, n + 1), new_matrix(d, n - 1), room_for(n // min_size + 2)
    for j in range(d):
        each = memory_mark()
        copy_into(column_of(moves, j), divided(rises_of(column_of(scores, j), 1), M_SQRT2))
        copy_into(column_of(sums, j), running_sums(column_of(scores, j)))
        release(each)
    decorrelate_by(moves, sums)
    # About the largest of n chi-squared values with d degrees of freedom.
    rarity = log(n) + 1
    bar = d + 2 * sqrt(d * rarity) + rarity
    append(&edges, 0)
    append(&edges, n)
    cdef Py_ssize_t k = 0
    while k + 1 < edges.n:
        split = best_shift(rows_of(sums, edges.at[k], edges.at[k + 1] + 1), min_size)
        if split.gain > bar:
            insert(&edges, edges.at[k] + split.row)
        else:
            k += 1
    return kept_indices(mark, inner_edges(edges))


cdef Split best_shift(Matrix sums, Py_ssize_t min_size) noexcept nogil:
    """Find where the means differ most, given the running sums of white columns."""
    n, mark = sums.n - 1, memory_mark()
    gains = filled(max(n - 2 * min_size + 1, 0), 0)
    for j in range(sums.d):
        at = column_of(sums, j).at
        mean = (at[n] - at[0]) / n
        for i in range(gains.n):
            gains.at[i] += squared(at[min_size + i] - at[0] - mean * (min_size + i))
    for i in range(gains.n):
        gains.at[i] *= <double>n / (min_size + i) / (n - min_size - i)
    row = min_size + position_of(gains, highest(gains))
    return Split(released(mark, highest(gains)), row)


cdef (double, Vector) shift_at(Matrix scores, Py_ssize_t cut) noexcept nogil:
    """Compare the first rows with the rest: Hotelling's statistic, and each row's log odds."""
    d, n, mark = scores.d, scores.n, memory_mark()
    about_sides, centred = new_matrix(d, n), new_matrix(d, n + 1)  # the last row is the shift
    for j in range(d):
        values = column_of(scores, j)
        before, after = average(sliced(values, 0, cut)), average(sliced(values, cut, n))
        for i in range(n):
            cell(about_sides, j, i)[0] = values.at[i] - (before if i < cut else after)
            cell(centred, j, i)[0] = values.at[i] - (before + after) / 2
        cell(centred, j, n)[0] = after - before
    decorrelate_by(about_sides, centred)
    shift = new_vector(d)
    for j in range(d):
        shift.at[j] = cell(centred, j, n)[0]
    square = inner_product(shift, shift) * cut * (n - cut) / n
    return square, kept(mark, combination(rows_of(centred, 0, n), shift))


cdef Matrix cross_products(Matrix scores) noexcept nogil:
    """Return the mean product of every two different columns."""
    products = mean_products(scores, scores)
    for j in range(scores.d):
        cell(products, j, j)[0] = 0
    return products


cdef Vector agreement_with(Matrix products, Matrix scores) noexcept nogil:
    """Rank the rows by how far they follow some `cross_products`."""
    agreement, lengths = filled(scores.n, 0), filled(scores.n, LEAST_RANK_VARIANCE)
    for j in range(scores.d):
        mark, values = memory_mark(), column_of(scores, j)
        expected = combination(scores, column_of(products, j))
        for i in range(scores.n):
            agreement.at[i] += expected.at[i] * values.at[i]
            lengths.at[i] += squared(values.at[i])
        release(mark)
    # By direction alone, or a row would stand out merely for being far out.
    for i in range(scores.n):
        agreement.at[i] /= lengths.at[i]
    return ranks(agreement)
