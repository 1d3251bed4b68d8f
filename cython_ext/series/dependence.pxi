# The block length for a block permutation test, from the autocorrelations of the residuals.
#
# Dependence is measured in two layers: layer 0 is the residuals about the segments' means, and
# layer 1 is their absolute values, which show volatility clustering. A change that has not been
# found yet would look like autocorrelation, and longer blocks would then hide it. So steps too
# sharp for any autocorrelation to explain are removed from each layer first.

cdef enum:
    LAYERS = 2
    LAGS_PER_BLOCK = 14  # the block length in mean lags: about 7% of the long-run variance is lost
    # Few blocks make a weak test, but even a short series needs blocks of some length.
    MIN_BLOCKS = 8
    MIN_SHORT_BLOCKS = 4
    LONGEST_SHORT_BLOCK = 24

# The squared t statistic above which a step is removed. Bursts of volatility often mimic a step.
cdef double[LAYERS] STEP_THRESHOLDS = [20, 40]

# Rules of thumb for which autocorrelations count.
cdef double MEAN_BIAS = 2          # over n: about the negative bias from removing the means
cdef double FIRST_LAG_BIAS = 4     # over n: the further bias of a strong one at lag 1
cdef double MIN_ERROR = 0.01       # a floor on the standard error, so that traces are ignored
cdef double LAG_PENALTY = 0.9      # standard errors subtracted for each lag that is included
cdef double MIN_EVIDENCE = 0.5     # standard errors that must remain after that penalty
cdef double MIN_VARIANCE = 1e-150  # avoids a division by zero in a series without noise


cpdef Py_ssize_t longest_block(Py_ssize_t n) noexcept nogil:
    """Return the longest block for `n` rows, which is also the last lag that is measured."""
    return max(1, n // MIN_BLOCKS, min(n // MIN_SHORT_BLOCKS, LONGEST_SHORT_BLOCK))


cdef int fill_layers(
    const double* values,
    Py_ssize_t n,
    Indices edges,
    Py_ssize_t first,
    Py_ssize_t last,
    double* out,  # [layer - first][row]
    Scratch scratch,
    const int32_t* stop,
) except -1 nogil:
    """Write the layers `first` to `last` of one variable. `values` is the input of the first."""
    for layer in range(first, last + 1):
        for i in range(n):
            out[i] = values[i] if layer == first else fabs(values[i])
        remove_steps(out, n, edges, STEP_THRESHOLDS[layer], scratch, stop)
        values, out = out, out + n
    return 0


cdef double mean_lag(const double* covariances, Py_ssize_t d, Py_ssize_t n) noexcept nogil:
    """Return the mean of |k| over all lags k, each weighted by its autocorrelation.

    Blocks of length b lose about mean_lag / b of the long-run variance. `covariances` has the shape
    (column, lag). Columns are weighted by their variance, as in the distance. The sum stops at the
    lag where the penalised evidence of autocorrelation peaks.
    """
    cdef Py_ssize_t width = longest_block(n) + 1, lag, column
    cdef double variance = 0, squares = 0, evidence = 0, strongest = -INFINITY
    cdef double total = 0, moment = 0, at_peak = 0, phi = 0, correlation
    for column in range(d):
        variance += covariances[column * width]
        squares += covariances[column * width] * covariances[column * width]
    variance = max(variance, MIN_VARIANCE)
    # The standard error of an autocorrelation, if the rows and the columns are independent.
    cdef double error = sqrt(squares / n) / variance
    for lag in range(1, width):
        correlation = 0
        for column in range(d):
            correlation += covariances[column * width + lag]
        correlation = correlation / variance + MEAN_BIAS / n
        if lag == 1:
            phi = min(correlation + FIRST_LAG_BIAS / n, MAX_AUTOCORRELATION)
        evidence += correlation / max(error, MIN_ERROR) - LAG_PENALTY
        total, moment = total + correlation, moment + lag * correlation
        if evidence > strongest:
            strongest, at_peak = evidence, 2 * moment / max(1 + 2 * total, 1)
    # An error of 0 means that the series has no noise.
    if strongest < MIN_EVIDENCE or error == 0:
        return 0
    # Higher lags are underestimated in short series, so the value for an AR(1) is a lower limit.
    return max(at_peak, 2 * phi / (1 - phi * phi))


cdef Py_ssize_t block_from(
    const double* covariances, Py_ssize_t layers, Py_ssize_t d, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t longest = longest_block(n), layer
    cdef double lag = 0
    for layer in range(layers):
        lag = max(lag, mean_lag(covariances + layer * d * (longest + 1), d, n))
    return <Py_ssize_t>max(1, min(rint(LAGS_PER_BLOCK * lag), longest))


cdef Py_ssize_t estimate_block(
    Matrix x, Indices edges, Py_ssize_t first, Scratch scratch, const int32_t* stop
) except -1 nogil:
    """Estimate the block length from layer `first` and any later one, in quadratic time."""
    cdef Py_ssize_t n = x.n, width = longest_block(n) + 1, count = LAYERS - first, column, layer, i
    cdef double* covariances = scratch.doubles(count * x.d * width)
    cdef double* layered = scratch.doubles(count * n)
    for column in range(x.d):
        fill_layers(cell(x, column, 0), n, edges, first, LAYERS - 1, layered, scratch, stop)
        for layer in range(count):
            by_lag = covariances + (layer * x.d + column) * width
            for i in range(min(width, n)):
                by_lag[i] = dot(layered + layer * n, layered + layer * n + i, n - i)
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
    cdef Indices cuts = as_edges(edges, scratch)
    with nogil:
        fill_layers(&values[0], values.shape[0], cuts, first, last, &out[0, 0], scratch, &stop[0])
    return result


def block_from_covariances(const double[:, :, ::1] covariances, Py_ssize_t n):
    """Return the block length, given the sums of products by layer, column and lag."""
    return block_from(&covariances[0, 0, 0], covariances.shape[0], covariances.shape[1], n)
