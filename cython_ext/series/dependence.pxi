# How long a block must be for shuffled blocks to keep the dependence between rows.
#
# Dependence is measured in two layers: in what is left once the segments' means are taken out,
# and in the sizes of that (volatility clusters). Changes that are yet to be found would look like
# dependence and hide themselves, so steps too sharp for any dependence to explain go as well.

cdef enum:
    LAYERS = 2
    LAGS_A_BLOCK = 14  # so that blocks lose about 7% of the long-run variance
    # Few blocks make a weak test, but a short series needs blocks of some length all the same.
    FEWEST_BLOCKS = 8
    FEWEST_SHORT_BLOCKS = 4
    LONGEST_SHORT_BLOCK = 24

# The squared t statistics of steps that are beyond doubt. Bursts of volatility mimic more.
cdef double[LAYERS] SHARP_IN_LAYER = [20, 40]

# Rules of thumb for which autocorrelations count.
cdef double MEAN_BIAS = 2          # over n, about what taking out the means takes off each
cdef double FIRST_LAG_BIAS = 4     # over n, what a strong one at lag 1 loses besides
cdef double LEAST_NOISE = 0.01     # in a long series, a trace is not worth a block
cdef double LAG_TOLL = 0.9         # standard errors above zero at which the lags must stand
cdef double LEAST_EVIDENCE = 0.5   # standard errors that must be left after the toll
cdef double LEAST_VARIANCE = 1e-150  # spares a series without noise a division by zero


cpdef Py_ssize_t longest_block(Py_ssize_t n) noexcept nogil:
    """Return the longest block for `n` rows, which is also the last lag that is measured."""
    return max(1, n // FEWEST_BLOCKS, min(n // FEWEST_SHORT_BLOCKS, LONGEST_SHORT_BLOCK))


cdef int fill_layers(
    const double* values,
    Py_ssize_t n,
    Edges edges,
    Py_ssize_t first,
    Py_ssize_t last,
    double* out,  # [layer - first][row]
    Scratch scratch,
    const int32_t* stop,
) except -1 nogil:
    cdef Py_ssize_t layer, i
    for layer in range(first, last + 1):
        for i in range(n):
            out[i] = values[i] if layer == first else fabs(values[i])
        take_out_steps(out, n, edges, SHARP_IN_LAYER[layer], scratch, stop)
        values, out = out, out + n
    return 0


cdef double mean_lag(const double* covariances, Py_ssize_t d, Py_ssize_t n) noexcept nogil:
    """Return the mean of |k| over all lags k, each weighted by its autocorrelation.

    Blocks of length b lose about this much, over b, of the long-run variance. `covariances` is
    [column][lag]. Columns count by their variance, as in the distance.
    """
    cdef Py_ssize_t width = longest_block(n) + 1, lag, column
    cdef double variance = 0, squares = 0, evidence = 0, strongest = -INFINITY
    cdef double total = 0, moment = 0, summed = 0, first = 0, correlation
    for column in range(d):
        variance += covariances[column * width]
        squares += covariances[column * width] * covariances[column * width]
    variance = max(variance, LEAST_VARIANCE)
    # The standard error, were the rows and the columns independent.
    cdef double error = sqrt(squares / n) / variance
    for lag in range(1, width):
        correlation = 0
        for column in range(d):
            correlation += covariances[column * width + lag]
        correlation = correlation / variance + MEAN_BIAS / n
        if lag == 1:
            first = min(correlation + FIRST_LAG_BIAS / n, MOST_CORRELATION)
        evidence += correlation / max(error, LEAST_NOISE) - LAG_TOLL
        total, moment = total + correlation, moment + lag * correlation
        if evidence > strongest:
            strongest, summed = evidence, 2 * moment / max(1 + 2 * total, 1)
    # With no noise there is nothing to be dependent.
    if strongest < LEAST_EVIDENCE or error == 0:
        return 0
    # Estimates fade early in short series, where the first alone is the better guide.
    return max(summed, 2 * first / (1 - first * first))


cdef Py_ssize_t block_from(
    const double* covariances, Py_ssize_t layers, Py_ssize_t d, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t longest = longest_block(n), layer
    cdef double lag = 0
    for layer in range(layers):
        lag = max(lag, mean_lag(covariances + layer * d * (longest + 1), d, n))
    return <Py_ssize_t>max(1, min(rint(LAGS_A_BLOCK * lag), longest))


cdef Py_ssize_t estimate_block(
    Points x, Edges edges, Py_ssize_t first, Scratch scratch, const int32_t* stop
) except -1 nogil:
    """Estimate the block from the layers from `first` on, in quadratic time."""
    cdef Py_ssize_t n = x.n, width = longest_block(n) + 1, count = LAYERS - first, column, layer, i
    cdef double* covariances = scratch.doubles(count * x.d * width)
    cdef double* rest = scratch.doubles(count * n)
    cdef double* room = scratch.doubles(n)
    cdef double* own
    for column in range(x.d):
        fill_layers(x.values + column * x.stride, n, edges, first, LAYERS - 1, rest, scratch, stop)
        for layer in range(count):
            own = covariances + (layer * x.d + column) * width
            for i in range(min(width, n)):
                own[i] = dot(rest + layer * n, rest + layer * n + i, n - i, room)
    return block_from(covariances, count, x.d, n)


def estimated_block(
    const double[:, ::1] points, list edges, Py_ssize_t first, const int32_t[::1] stop
):
    """Return the block length for a short series, from its layers from `first` on."""
    cdef Scratch scratch = Scratch()
    return estimate_block(as_points(points), as_edges(edges, scratch), first, scratch, &stop[0])


def layers(
    const double[::1] values, list edges, Py_ssize_t first, Py_ssize_t last, const int32_t[::1] stop
):
    """Return one variable's layers from `first` to `last`, inclusive."""
    result = np.empty((last + 1 - first, values.shape[0]))
    cdef double[:, ::1] out = result
    cdef Scratch scratch = Scratch()
    cdef Edges own = as_edges(edges, scratch)
    with nogil:
        fill_layers(&values[0], values.shape[0], own, first, last, &out[0, 0], scratch, &stop[0])
    return result


def block_from_covariances(const double[:, :, ::1] covariances, Py_ssize_t n):
    """Return the block length, given the sums of products by layer, column and lag."""
    return block_from(&covariances[0, 0, 0], covariances.shape[0], covariances.shape[1], n)
