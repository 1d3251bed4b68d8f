# Landmark multidimensional scaling, which gives the fast search its features.
#
# The distances among some landmark rows are double-centred into a Gram matrix, whose principal axes
# come from subspace iteration. With one variable, each row is also coded by its nearest landmark. A
# series with many changes repeats both steps hundreds of times, so they are compiled.

cdef enum:
    CODES = 256     # the landmarks that one byte can number
    ITERATIONS = 4  # of the subspace iteration; more give a little power, but take time

# An axis counts as rounding error, and is zeroed, once its squared length falls to the first share
# of what it was, or to the second share of the Gram matrix's largest entry.
cdef double MIN_AXIS_SHARE = 1e-11, MIN_GRAM_SHARE = 1e-13


def nearest_levels(const double[::1] values, const double[::1] levels):
    """Return the index of each value's nearest of the ascending `levels`, and their counts."""
    cdef double[CODES] bounds
    cdef Py_ssize_t[CHAINS] code
    cdef Py_ssize_t n = values.shape[0], i, k, half
    for i in range(CODES):
        bounds[i] = (levels[i] + levels[i + 1]) / 2 if i + 1 < levels.shape[0] else INFINITY
    codes, counts = np.empty(n + CHAINS, np.uint8), np.zeros(levels.shape[0], np.int64)
    cdef uint8_t[::1] out = codes
    cdef int64_t[::1] count = counts
    with nogil:
        # Several branchless binary searches are interleaved, which hides the latency of loads.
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


cdef double to_gram(double[:, ::1] distances, const double* weights, double* means) noexcept nogil:
    """Double-centre the distances in place into a Gram matrix. Return its largest entry."""
    cdef Py_ssize_t n = distances.shape[0], i, j
    cdef double largest = 0, mean
    for i in range(n):
        means[i] = dot(&distances[i, 0], weights, n)
    mean = dot(means, weights, n)
    for i in range(n):
        for j in range(n):
            distances[i, j] = (means[i] + means[j] - distances[i, j] - mean) / 2
        largest = max(largest, distances[i, i])
    return largest


cdef void orthonormalise(
    double[:, ::1] axes, double[:, ::1] values, double largest, double* floors
) noexcept nogil:
    """Apply Gram-Schmidt in the Gram matrix's inner product, keeping values = axes @ gram."""
    cdef Py_ssize_t count = axes.shape[0], n = axes.shape[1], k, later, i
    for k in range(count):
        floors[k] = MIN_AXIS_SHARE * dot(&axes[k, 0], &values[k, 0], n)
    for k in range(count):
        square = dot(&axes[k, 0], &values[k, 0], n)
        least = max(floors[k], MIN_GRAM_SHARE * largest * dot(&axes[k, 0], &axes[k, 0], n))
        factor = 1 / sqrt(square) if square > least else 0
        for i in range(n):
            axes[k, i] *= factor
            values[k, i] *= factor
        for later in range(k + 1, count):
            factor = -dot(&axes[later, 0], &values[k, 0], n)
            add_times(&axes[later, 0], factor, &axes[k, 0], n)
            add_times(&values[later, 0], factor, &values[k, 0], n)


def principal_axes(double[:, ::1] distances, const double[::1] weights, double[:, ::1] values):
    """Return the coefficients, shape (axes, landmarks), that turn distances into features.

    `weights` is each landmark's share of the rows. The subspace iteration starts from `values`.
    Both `values` and `distances` are overwritten.
    """
    cdef Py_ssize_t count = values.shape[0], n = values.shape[1], k, i
    cdef Scratch scratch = Scratch()
    cdef double* work = scratch.doubles(max(n, count))
    result = np.empty((count, n))
    cdef double[:, ::1] axes = result
    with nogil:
        largest = to_gram(distances, &weights[0], work)
        for _ in range(ITERATIONS):
            for k in range(count):
                mean = dot(&values[k, 0], &weights[0], n)
                for i in range(n):
                    axes[k, i], values[k, i] = (values[k, i] - mean) * weights[i], 0
            for i in range(n):
                for k in range(count):
                    add_times(&values[k, 0], axes[k, i], &distances[i, 0], n)
            orthonormalise(axes, values, largest, work)
    return result / 2
