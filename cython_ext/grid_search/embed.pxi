# The features of the fast search: linear combinations of a row's distances to some landmarks.
#
# This is a matrix product, taken a few rows at a time so that the sums stay in registers.

cdef enum:
    TILE_ROWS = 4  # rows that share each load of the weights


def embed(
    const double[:, ::1] points,
    const double[:, ::1] landmarks,
    double alpha,
    const float[:, ::1] weights,  # [landmark][feature]; each feature's weights sum to zero
    Py_ssize_t first,
    Py_ssize_t last,
    float[:, ::1] out,
    const int32_t[::1] stop,
):
    """Fill rows `first` to `last` of `out`, whose width is a multiple of GROUP."""
    cdef Matrix x = as_points(points), y = as_points(landmarks)
    cdef Scratch scratch = Scratch()
    cdef double* distance = scratch.doubles(y.n)
    cdef float* tile = scratch.floats(TILE_ROWS * y.n)
    cdef vf[TILE_ROWS] total
    cdef vf weight
    cdef Py_ssize_t row = first, r, i, chunk
    with nogil:
        while row < last and not flag_is_set(&stop[0]):
            for r in range(TILE_ROWS):
                distances(x, min(row + r, last - 1), y, alpha, distance)
                # The weights sum to zero, so an offset is harmless. It keeps a far row's
                # differences within float32's precision.
                for i in range(y.n):
                    tile[r * y.n + i] = <float>(distance[i] - distance[0])
            for chunk in range(out.shape[1] // LANES):
                for r in range(TILE_ROWS):
                    total[r] = vf_splat(0)
                for i in range(y.n):
                    weight = vf_load(&weights[i, chunk * LANES])
                    for r in range(TILE_ROWS):
                        total[r] += weight * vf_splat(tile[r * y.n + i])
                for r in range(min(TILE_ROWS, last - row)):
                    vf_store(&out[row + r, chunk * LANES], total[r])
            row += TILE_ROWS
