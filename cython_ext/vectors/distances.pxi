# Float64 distances |x - y|^alpha from one observation to a run of others, and sums of them.

# The largest relative error of one rounding.
cdef double EPSILON32 = ldexp(1, -24), EPSILON64 = ldexp(1, -53)

cdef enum:
    CHAINS = 4  # independent sums in a loop, so that an addition seldom waits for another
    # The terms of two Taylor series, enough for the precision that `power` states.
    LOG_TERMS = 11
    EXP_TERMS = 14
    LOWEST_EXPONENT = -1020  # float64 has no normal number below 2^-1022

cdef double[LOG_TERMS] LOG_SERIES = [2.0 / (2 * term + 1) for term in range(LOG_TERMS)]
cdef double[EXP_TERMS] EXP_SERIES = 1 / np.cumprod([1.0, *range(1, EXP_TERMS)])
cdef double SMALLEST_BASE = 1e-307  # about 2^LOWEST_EXPONENT


cdef inline vd power(vd x, double exponent) noexcept nogil:
    # libm's pow is scalar and differs between platforms. This one is good to about 1e-14.
    cdef vd whole, one = vd_splat(1)
    cdef vd mantissa = vd_frexp(x, &whole)
    cdef vd t = (mantissa - one) / (mantissa + one)
    cdef vd log2 = whole + t * polynomial(LOG_SERIES, LOG_TERMS, t * t) * vd_splat(1 / M_LN2)
    cdef vd y = log2 * vd_splat(exponent)
    whole = vd_round(y)
    cdef vd fraction = (y - whole) * vd_splat(M_LN2)
    cdef vd result = polynomial(EXP_SERIES, EXP_TERMS, fraction) * vd_exp2(whole)
    result = vd_zero_unless_above(result, y, vd_splat(LOWEST_EXPONENT))
    return vd_zero_unless_above(result, x, vd_splat(SMALLEST_BASE))


cdef inline vd polynomial(const double* coefficients, int count, vd x) noexcept nogil:
    # Even and odd terms form two chains, which halves the latency of Horner's rule.
    cdef vd square = x * x
    cdef vd[2] chain
    cdef int i
    for i in range(count - 1, -1, -1):
        if i >= count - 2:
            chain[i & 1] = vd_splat(coefficients[i])
        else:
            chain[i & 1] = chain[i & 1] * square + vd_splat(coefficients[i])
    return chain[0] + chain[1] * x


cdef void squared_distances(Matrix x, Py_ssize_t row, Matrix y, double* out) noexcept nogil:
    cdef vd[CHAINS] total
    cdef vd origin, gap
    cdef Py_ssize_t i = 0, column, part
    while i + CHAINS * DOUBLES <= y.n:
        for part in range(CHAINS):
            total[part] = vd_splat(0)
        for column in range(x.d):
            origin = vd_splat(x.at[column * x.stride + row])
            for part in range(CHAINS):
                gap = vd_load(y.at + column * y.stride + i + part * DOUBLES) - origin
                total[part] += gap * gap
        for part in range(CHAINS):
            vd_store(out + i + part * DOUBLES, total[part])
        i += CHAINS * DOUBLES
    for i in range(i, y.n):
        square = 0
        for column in range(x.d):
            step = y.at[column * y.stride + i] - x.at[column * x.stride + row]
            square += step * step
        out[i] = square


cdef void distances(
    Matrix x, Py_ssize_t row, Matrix y, double alpha, double* out
) noexcept nogil:
    """Write the distances from x[row] to every y. `out` needs a `Scratch` array's padding."""
    cdef double origin = x.at[row], exponent = alpha
    if x.d == 1 and alpha != 2:
        for i in range(y.n):
            out[i] = fabs(y.at[i] - origin)
    else:
        squared_distances(x, row, y, out)
        exponent = alpha / 2
    if exponent == 0.5:
        for i in range(y.n):
            out[i] = sqrt(out[i])
    elif exponent != 1:
        for i in range((y.n + DOUBLES - 1) // DOUBLES):
            vd_store(out + i * DOUBLES, power(vd_load(out + i * DOUBLES), exponent))


def distance_matrix(const double[:, ::1] x, const double[:, ::1] y, double alpha):
    """Return the distance from every observation of `x` to every one of `y`."""
    cdef Matrix rows = as_points(x), columns = as_points(y)
    cdef Scratch scratch = Scratch()
    cdef double* distance = scratch.doubles(columns.n)
    result = np.empty((rows.n, columns.n))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(rows.n):
            distances(rows, i, columns, alpha, distance)
            memcpy(&out[i, 0], distance, columns.n * sizeof(double))
    return result


def block_sums(
    const double[:, ::1] points,
    const int64_t[::1] edges,
    double alpha,
    Py_ssize_t first,
    Py_ssize_t last,
    double[:, ::1] sums,  # out
    const int32_t[::1] stop,
):
    """Sum the distances between blocks, for the blocks `first` to `last` and all before.

    Block b is the observations edges[b] to edges[b + 1]. Fills sums[a, b] for b <= a, where
    sums[a, a] counts each pair once.
    """
    cdef Matrix x = as_points(points)
    cdef Scratch scratch = Scratch()
    cdef double* distance = scratch.doubles(x.n)
    with nogil:
        for a in range(first, last):
            memset(&sums[a, 0], 0, (a + 1) * sizeof(double))
            for row in range(edges[a], edges[a + 1]):
                if flag_is_set(&stop[0]):
                    break
                distances(x, row, rows_of(x, 0, row), alpha, distance)
                for b in range(a + 1):
                    sums[a, b] += add_up(distance + edges[b], min(edges[b + 1], row) - edges[b])
