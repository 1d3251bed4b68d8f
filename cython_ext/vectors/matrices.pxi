# Matrices of d columns and n rows. BLAS is avoided, since its rounding depends on the processor.
#
# Each column, which is one variable, is contiguous. In NumPy's terms the shape is (d, n).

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


cdef inline Matrix as_points(const double[:, ::1] points) noexcept nogil:
    """View an array from Python, which must outlive the view and must not be written to."""
    return Matrix(<double*>&points[0, 0], points.shape[1], points.shape[0], points.shape[1])


cdef object with_contiguous_rows(const double[:, :] points):
    return points if points.strides[1] == sizeof(double) else np.ascontiguousarray(points)


cdef inline Matrix strided_points(const double[:, :] points) noexcept nogil:
    """View points that come from `with_contiguous_rows`."""
    cdef Py_ssize_t stride = points.strides[0] // <Py_ssize_t>sizeof(double)
    return Matrix(<double*>&points[0, 0], stride, points.shape[0], points.shape[1])


cdef Matrix copied_matrix(Matrix x) noexcept nogil:
    result = new_matrix(x.d, x.n)
    for j in range(x.d):
        copy_into(column_of(result, j), column_of(x, j))
    return result


cdef Matrix taken_rows(Matrix x, Indices rows) noexcept nogil:
    """Return some rows of each column, as `taken` does for a vector."""
    if rows.n == x.n:
        return x
    result = new_matrix(x.d, rows.n)
    for j in range(x.d):
        for i in range(rows.n):
            cell(result, j, i)[0] = cell(x, j, rows.at[i])[0]
    return result


cdef Matrix mean_products(Matrix x, Matrix y) noexcept nogil:
    """Return x'y / n, which must be symmetric: only half of it is computed."""
    result = new_matrix(x.d, x.d)
    for j in range(x.d):
        check_stop()
        for k in range(j + 1):
            mean = inner_product(column_of(x, j), column_of(y, k)) / x.n
            cell(result, j, k)[0] = cell(result, k, j)[0] = mean
    return result


cdef Vector combination(Matrix x, Vector factors) noexcept nogil:
    """Return the sum of the columns, each times its factor."""
    result = filled(x.n, 0)
    for j in range(x.d):
        add_times(result.at, factors.at[j], column_of(x, j).at, x.n)
    return result


cdef void decorrelate(Matrix covariance, Matrix x) noexcept nogil:
    """Whiten x in place, by the Cholesky factor of a covariance, which is overwritten."""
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
