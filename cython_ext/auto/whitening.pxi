# Multivariate statistics on ranks: whitening, Hotelling's T-squared, and shared mean shifts.
#
# Whitening divides by the Cholesky factor of a covariance, which is shrunk toward the identity.

cdef double RIDGE = 0.01  # of the mean variance; it lets collinear columns be whitened


cdef Matrix ranked(Matrix columns) noexcept nogil:
    result = new_matrix(columns.d, columns.n)
    for j in range(columns.d):
        mark = memory_mark()
        copy_into(column_of(result, j), ranks(column_of(columns, j)))
        release(mark)
    return result


cdef void whiten_by(Matrix reference, Matrix columns) noexcept nogil:
    """Whiten centred `columns` in place, by the covariance of the centred `reference`."""
    d, n, mark, variance = reference.d, reference.n, memory_mark(), 0.0
    for j in range(d):
        variance += inner_product(column_of(reference, j), column_of(reference, j)) / (d * n)
    variance = or_one(variance)
    if d > n:  # the correlations cannot be estimated, and would take most of the time
        for j in range(d):
            copy_into(column_of(columns, j), divided(column_of(columns, j), sqrt(variance)))
    else:
        covariance = mean_products(reference, reference)
        for j in range(d):
            # With few rows, the smallest eigenvalues are mostly noise, so the ridge grows.
            cell(covariance, j, j)[0] += (RIDGE + squared(<double>d / n)) * variance
        decorrelate(covariance, columns)
    release(mark)


cdef Indices shared_steps(Matrix scores, Py_ssize_t min_size) noexcept nogil:
    """Propose rows at which the mean ranks shift, by binary segmentation without a test."""
    d, n, mark = scores.d, scores.n, memory_mark()
    sums, increments = new_matrix(d, n + 1), new_matrix(d, n - 1)
    edges = empty_indices(n // min_size + 2)
    for j in range(d):
        column_mark = memory_mark()
        copy_into(column_of(increments, j), divided(lag_diff(column_of(scores, j), 1), M_SQRT2))
        copy_into(column_of(sums, j), running_sums(column_of(scores, j)))
        release(column_mark)
    whiten_by(increments, sums)
    # About the largest of n chi-squared values with d degrees of freedom.
    log_tests = log(n) + 1
    threshold = d + 2 * sqrt(d * log_tests) + log_tests
    append(&edges, 0)
    append(&edges, n)
    cdef Py_ssize_t k = 0
    while k + 1 < edges.n:
        split = best_shift(rows_of(sums, edges.at[k], edges.at[k + 1] + 1), min_size)
        if split.gain > threshold:
            insert(&edges, edges.at[k] + split.row)
        else:
            k += 1
    return kept_indices(mark, inner_edges(edges))


cdef Split best_shift(Matrix sums, Py_ssize_t min_size) noexcept nogil:
    """Find the split at which the means differ most, given cumulative sums of whitened columns."""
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


cdef (double, Vector) hotelling_at(Matrix scores, Py_ssize_t cut) noexcept nogil:
    """Compare the rows before and after `cut`: Hotelling's T-squared, and each row's log odds."""
    d, n, mark = scores.d, scores.n, memory_mark()
    residuals, centred = new_matrix(d, n), new_matrix(d, n + 1)  # the last row is the shift
    for j in range(d):
        values = column_of(scores, j)
        before, after = average(sliced(values, 0, cut)), average(sliced(values, cut, n))
        for i in range(n):
            cell(residuals, j, i)[0] = values.at[i] - (before if i < cut else after)
            cell(centred, j, i)[0] = values.at[i] - (before + after) / 2
        cell(centred, j, n)[0] = after - before
    whiten_by(residuals, centred)
    shift = new_vector(d)
    for j in range(d):
        shift.at[j] = cell(centred, j, n)[0]
    hotelling = inner_product(shift, shift) * cut * (n - cut) / n
    return hotelling, kept(mark, combination(rows_of(centred, 0, n), shift))


cdef Matrix cross_products(Matrix scores) noexcept nogil:
    """Return the mean product of each pair of columns, with zeros on the diagonal."""
    products = mean_products(scores, scores)
    for j in range(scores.d):
        cell(products, j, j)[0] = 0
    return products


cdef Vector agreement_with(Matrix products, Matrix scores) noexcept nogil:
    """Rank the rows x by x'Px / x'x, where P is a matrix of `cross_products`."""
    agreement, lengths = filled(scores.n, 0), filled(scores.n, MIN_RANK_VARIANCE)
    for j in range(scores.d):
        mark, values = memory_mark(), column_of(scores, j)
        expected = combination(scores, column_of(products, j))
        for i in range(scores.n):
            agreement.at[i] += expected.at[i] * values.at[i]
            lengths.at[i] += squared(values.at[i])
        release(mark)
    # Only a row's direction counts, or it would score high merely for being far out.
    for i in range(scores.n):
        agreement.at[i] /= lengths.at[i]
    return ranks(agreement)
