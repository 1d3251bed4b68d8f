# The features of ranks from -1/2 to 1/2, for alpha = 1.
#
# For a uniform variable, the principal axes of |x - y| are cosines, so no landmarks are needed.
# Ranks are rounded to one of CODES codes, and a table holds the features of each code.

cdef double[CODES][GROUP] COSINES = [
    [M_SQRT2 / (M_PI * wave) * cos(M_PI * wave * (code + 0.5) / CODES) for wave in range(1, GROUP)]
    + [0]
    for code in range(CODES)
]


cdef Features features_of_ranks(
    const double* ranks, Py_ssize_t n, float* table, uint8_t* codes, double* shares
) noexcept nogil:
    """Write the table of centred features, each row's code, and each code's share of the rows."""
    cdef double[GROUP] means
    cdef double[CODES] lengths
    memset(means, 0, sizeof(means))
    memset(shares, 0, CODES * sizeof(double))
    for i in range(n):
        codes[i] = <uint8_t>((ranks[i] + 0.5) * CODES)
        shares[codes[i]] += 1
    for code in range(CODES):
        shares[code] /= n
        add_times(means, shares[code], COSINES[code], GROUP)
    for code in range(CODES):
        row = table + code * GROUP
        lengths[code] = 0
        for wave in range(GROUP):
            row[wave] = <float>(COSINES[code][wave] - means[wave])
            lengths[code] += <double>row[wave] * row[wave]
    cdef float mean_square = <float>dot(lengths, shares, CODES)
    for code in range(CODES):
        table[(code + 1) * GROUP - 1] = <float>(lengths[code] - mean_square)
    return Features(table, CODES, GROUP, codes, n, mean_square, 1)


def rank_features(const double[::1] ranks):
    """Return the table, the codes, their shares, and the features' mean squared length."""
    arrays = np.empty((CODES, GROUP), np.float32), np.empty(len(ranks), np.uint8), np.empty(CODES)
    cdef float[:, ::1] table = arrays[0]
    cdef uint8_t[::1] codes = arrays[1]
    cdef double[::1] shares = arrays[2]
    found = features_of_ranks(&ranks[0], len(ranks), &table[0, 0], &codes[0], &shares[0])
    return *arrays, found.mean_square
