# Several columns of one length. BLAS is avoided, since its rounding depends on the processor.

cdef struct Matrix:
    double* at
    Py_ssize_t stride  # from one column to the next
    Py_ssize_t d, n


cdef inline Matrix new_matrix(Py_ssize_t d, Py_ssize_t n) noexcept nogil:
    return Matrix(filled(d * n, 0).at, n, d, n)


cdef inline Matrix one_column(Vector x) noexcept nogil:
    return Matrix(x.at, x.n, 1, x.n)


cdef inline Vector column_of(Matrix x, Py_ssize_t j) noexcept nogil:
    return Vector(x.at + j * x.stride, x.n)


cdef inline double* cell(Matrix x, Py_ssize_t j, Py_ssize_t i) noexcept nogil:
    return x.at + j * x.stride + i


cdef inline Matrix rows_of(Matrix x, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    return Matrix(x.at + start, x.stride, x.d, end - start)


cdef inline Points points_of(Matrix x) noexcept nogil:
    return Points(x.at, x.stride, x.d, x.n)


cdef Matrix copied_matrix(Matrix x) noexcept nogil:
    result = new_matrix(x.d, x.n)
    for j in range(x.d):
        copy_into(column_of(result, j), column_of(x, j))
    return result


cdef Matrix taken_rows(Matrix x, Indices rows) noexcept nogil:
    """Do as `taken` does."""
    if rows.n == x.n:
        return x
    result = new_matrix(x.d, rows.n)
    for j in range(x.d):
        for i in range(rows.n):
            cell(result, j, i)[0] = cell(x, j, rows.at[i])[0]
    return result


cdef Matrix mean_products(Matrix x, Matrix y) noexcept nogil:
    """Return the mean product of each column of x with each of y, which must be symmetric."""
    result = new_matrix(x.d, x.d)
    for j in range(x.d):
        check_stop()
        for k in range(j + 1):
            mean = inner_product(column_of(x, j), column_of(y, k)) / x.n
            cell(result, j, k)[0] = cell(result, k, j)[0] = mean
    return result


cdef Vector combination(Matrix x, Vector factors) noexcept nogil:
    """Add up the columns, each times its factor."""
    result = filled(x.n, 0)
    for j in range(x.d):
        add_times(result.at, factors.at[j], column_of(x, j).at, x.n)
    return result


cdef void decorrelate(Matrix covariance, Matrix x) noexcept nogil:
    """Divide the columns of x by the Cholesky factor of a covariance. Both are overwritten."""
    for j in range(x.d):
        check_stop()
        pivot, column = cell(covariance, j, j)[0], column_of(x, j)
        for k in range(j + 1, x.d):
            share = cell(covariance, k, j)[0] / pivot
            add_times(cell(covariance, k, j), -share, cell(covariance, j, j), x.d - j)
            add_times(column_of(x, k).at, -share, column.at, x.n)
        root = sqrt(pivot)
        for i in range(x.n):
            column.at[i] /= root
