# What the features of a segment are made from: the landmarks' principal axes and, for one
# variable, each row's nearest landmark. A series with many changes needs them hundreds of times.

cdef enum:
    CODES = 256     # that one byte can name
    ITERATIONS = 4  # toward the principal axes; they trade power against time

# An axis is only rounding once it shrinks to these shares of itself, or of the largest product.
cdef double LEAST_OF_ITSELF = 1e-11, LEAST_OF_GRAM = 1e-13


def nearest_levels(const double[::1] values, const double[::1] levels):
    """Return the nearest of some ascending `levels` to each value, and how many each has."""
    cdef double[CODES] bounds
    cdef Py_ssize_t[CHAINS] code
    cdef Py_ssize_t n = values.shape[0], i, k, half
    for i in range(CODES):
        bounds[i] = (levels[i] + levels[i + 1]) / 2 if i + 1 < levels.shape[0] else INFINITY
    codes, counts = np.empty(n + CHAINS, np.uint8), np.zeros(levels.shape[0], np.int64)
    cdef uint8_t[::1] out = codes
    cdef int64_t[::1] count = counts
    with nogil:
        # Binary searches without branches, side by side so that none waits for its loads.
        for i in range((n + CHAINS - 1) // CHAINS):
            for k in range(CHAINS):
                code[k] = 0
            half = CODES // 2
            while half:
                for k in range(CHAINS):
                    code[k] += half * (
                        bounds[code[k] + half - 1] < values[min(i * CHAINS + k, n - 1)]
                    )
                half //= 2
            for k in range(CHAINS):
                out[i * CHAINS + k] = code[k]
        for i in range(n):
            count[out[i]] += 1
    return codes[:n], counts


cdef inline double dot(const double* a, const double* b, Py_ssize_t n, double* room) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        room[i] = a[i] * b[i]
    return add_up(room, n)


cdef inline void add_times(
    double* total, double factor, const double* values, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        total[i] += factor * values[i]


cdef double to_products(
    double[:, ::1] distances, const double* weights, double* means, double* room
) noexcept nogil:
    """Turn squared lengths into inner products about the mean. Return the largest."""
    cdef Py_ssize_t n = distances.shape[0], i, j
    cdef double largest = 0, mean
    for i in range(n):
        means[i] = dot(&distances[i, 0], weights, n, room)
    mean = dot(means, weights, n, room)
    for i in range(n):
        for j in range(n):
            distances[i, j] = (means[i] + means[j] - distances[i, j] - mean) / 2
        largest = max(largest, distances[i, i])
    return largest


cdef void orthonormalise(
    double[:, ::1] axes, double[:, ::1] values, double largest, double* floors, double* room
) noexcept nogil:
    """Gram-Schmidt in the landmarks' inner product, which keeps values = axes @ products."""
    cdef Py_ssize_t count = axes.shape[0], n = axes.shape[1], k, later, i
    cdef double square, least, factor
    for k in range(count):
        floors[k] = LEAST_OF_ITSELF * dot(&axes[k, 0], &values[k, 0], n, room)
    for k in range(count):
        square = dot(&axes[k, 0], &values[k, 0], n, room)
        least = max(floors[k], LEAST_OF_GRAM * largest * dot(&axes[k, 0], &axes[k, 0], n, room))
        factor = 1 / sqrt(square) if square > least else 0
        for i in range(n):
            axes[k, i] *= factor
            values[k, i] *= factor
        for later in range(k + 1, count):
            factor = -dot(&axes[later, 0], &values[k, 0], n, room)
            add_times(&axes[later, 0], factor, &axes[k, 0], n)
            add_times(&values[later, 0], factor, &values[k, 0], n)


def principal_axes(double[:, ::1] distances, const double[::1] weights, double[:, ::1] values):
    """Return what to multiply the distances to the landmarks by, with one row for each axis.

    The subspace iteration starts from `values`. It overwrites those, and the `distances`.
    """
    cdef Py_ssize_t count = values.shape[0], n = values.shape[1], k, i
    cdef Scratch scratch = Scratch()
    cdef double* room = scratch.doubles(n)
    cdef double* each = scratch.doubles(max(n, count))
    cdef double largest, mean
    result = np.empty((count, n))
    cdef double[:, ::1] axes = result
    with nogil:
        largest = to_products(distances, &weights[0], each, room)
        for _ in range(ITERATIONS):
            for k in range(count):
                mean = dot(&values[k, 0], &weights[0], n, room)
                for i in range(n):
                    axes[k, i], values[k, i] = (values[k, i] - mean) * weights[i], 0
            for i in range(n):
                for k in range(count):
                    add_times(&values[k, 0], axes[k, i], &distances[i, 0], n)
            orthonormalise(axes, values, largest, each, room)
    return result / 2
