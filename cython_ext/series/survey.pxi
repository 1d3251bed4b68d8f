# The signs that a series breaks what the published methods assume. assumptions.py judges them.

cdef enum:
    ECHOES = 16         # lags, at one of which nearly any season shows
    FEWEST_PRESSED = 3  # rows of a change near an edge; fewer are outliers

cdef double DOUBT_ROWS = 10     # a variance of so few rows is doubled, for its own error
cdef double CHOSEN_SHARE = 0.6  # of its segment's sum of squares, which an excursion holds
cdef double LEAST_SHARE = 1e-12  # of a sum of squares; less is its rounding


cdef struct Survey:
    double lag_one      # the autocorrelation of the tamed residuals
    double echo         # n times their largest squared autocorrelation
    double slope        # the squared t statistic of one slope within all the segments
    double slopes       # what a slope for each segment explains, on the same scale
    double line         # that of one line through the series
    double beyond_line  # what the segments explain beyond that line, on the same scale
    double pressed      # that of the clearest piece too short to be a segment, in independent rows
    double first        # the edges of that piece
    double last


cdef double inflation(double lagged, double square) noexcept nogil:
    """Return by how much an AR(1) with these sums widens the variance of a long mean."""
    cdef double phi = min(max(lagged / square, 0), MOST_CORRELATION)
    return (1 + phi) / (1 - phi)


cdef void lagged_products(const double* rest, Py_ssize_t n, double* products) noexcept nogil:
    """Sum the products at lags 1 to ECHOES. `rest` goes on with that many zeros."""
    cdef double[ECHOES] totals
    cdef Py_ssize_t i, lag
    for lag in range(ECHOES):
        totals[lag] = 0
    # With the lags innermost the sums are independent, and so fill vectors.
    for i in range(n):
        for lag in range(ECHOES):
            totals[lag] += rest[i] * rest[i + 1 + lag]
    for lag in range(ECHOES):
        products[lag] = totals[lag]


cdef double slope_score(
    double explained, Py_ssize_t n, double square, double lagged
) noexcept nogil:
    # A slope is smooth, so it takes about as much off the lagged products as off the squares.
    cdef double left = max(square - explained, LEAST_SHARE * square)
    return n * explained / left / inflation(lagged - explained, left)


cdef (double, double) explained_by_slopes(
    const double* rest, Py_ssize_t n, const int32_t* following
) noexcept nogil:
    """Return the squares that one slope within all the segments explains, and a slope for each."""
    cdef double moments = 0, spreads = 0, each = 0, moment, spread, middle, length
    cdef Py_ssize_t start = 0, i
    while start < n:
        length = following[start] - start
        middle, moment = start + (length - 1) / 2, 0
        for i in range(start, following[start]):
            moment += rest[i] * (i - middle)
        spread = length * (length * length - 1) / 12
        moments, spreads = moments + moment, spreads + spread
        each += moment * moment / spread if spread else 0
        start = following[start]
    return moments * moments / spreads, each


cdef inline void try_piece(
    Py_ssize_t first,
    Py_ssize_t last,
    double total,   # of the piece's values, less the mean of their segment
    double own,     # of their squares
    Py_ssize_t n,   # rows in the segment
    double square,  # its sum of squares
    Survey* found,  # in and out
) noexcept nogil:
    """Compare a piece with the rest of its segment.

    The wider of the two gives the variance, so that an outlier or two make no step.
    """
    cdef Py_ssize_t count = last - first
    if count < FEWEST_PRESSED or n - count < SHORTEST_STEP:
        return
    cdef double gap = total * total * n / count / (n - count)
    cdef double variance = (1 + DOUBT_ROWS / n) * max(
        (own - total * total / count) / (count - 1),
        (square - own - total * total / (n - count)) / (n - count - 1),
        LEAST_SHARE * square,
    )
    if gap > found.pressed * variance:
        found.pressed, found.first, found.last = gap / variance, first, last


cdef void try_short_pieces(
    const double* values, Py_ssize_t start, Py_ssize_t end, Py_ssize_t min_size, Survey* found
) noexcept nogil:
    """Try the pieces of a segment that are shorter than `min_size` and touch an end.

    A segment too short to split may have been cut around a brief excursion, so that is tried too.
    """
    cdef Py_ssize_t n = end - start, first = start, last, i
    cdef double mean = mean_of(values + start, n), square = 0, total = 0, own = 0, peak = 0
    for i in range(start, end):
        square += (values[i] - mean) ** 2
    if square == 0:
        return
    for i in range(start, start + min(min_size - 1, n)):
        total, own = total + (values[i] - mean), own + (values[i] - mean) ** 2
        try_piece(start, i + 1, total, own, n, square, found)
    total, own = 0, 0
    for i in range(end - 1, end - 1 - min(min_size - 1, n), -1):
        total, own = total + (values[i] - mean), own + (values[i] - mean) ** 2
        try_piece(i, end, total, own, n, square, found)
    if n >= 2 * min_size:
        return
    for i in range(start, end):
        if fabs(values[i] - mean) > fabs(peak):
            first, peak = i, values[i] - mean
    last = first + 1
    while first > start and 2 * (values[first - 1] - mean) / peak > 1:
        first -= 1
    while last < end and 2 * (values[last] - mean) / peak > 1:
        last += 1
    total, own = 0, 0
    for i in range(first, last):
        total, own = total + (values[i] - mean), own + (values[i] - mean) ** 2
    # The piece was chosen for being alike, and so must stand further out.
    if total * total > CHOSEN_SHARE * square * (last - first):
        try_piece(first, last, total, own, n, square, found)


cdef void compare_with_line(
    const double* values, Py_ssize_t n, const int32_t* following, double* rest, Survey* found
) noexcept nogil:
    cdef double middle = (n - 1) / 2.0, spread = n * (<double>n * n - 1) / 12
    cdef double moment = 0, slope, square, noise
    cdef Py_ssize_t i
    for i in range(n):
        rest[i] = values[i]
    centre(rest, n)
    for i in range(n):
        moment += rest[i] * (i - middle)
    slope = moment / spread
    for i in range(n):
        rest[i] -= slope * (i - middle)
    square = max(product(rest, n, 0), LEAST_SHARE * slope * moment)
    if square == 0:
        return
    noise = square / n * inflation(product(rest, n, 1), square)
    for i in range(n):
        rest[i] = values[i]
    centre_segments(rest, n, following)
    found.line, found.beyond_line = slope * moment / noise, (square - product(rest, n, 0)) / noise


cdef Survey survey_of(
    const double* values, Py_ssize_t n, const int32_t* following, Py_ssize_t min_size, double* rest
) noexcept nogil:
    cdef Survey found = Survey(0, 0, 0, 0, 0, 0, 0, 0, 0)
    cdef double[ECHOES] products
    cdef double square, common, each
    cdef Py_ssize_t start = 0, i
    for i in range(n):
        rest[i] = values[i]
    while start < n:
        tame(rest + start, following[start] - start)
        start = following[start]
    centre_segments(rest, n, following)
    square = product(rest, n, 0)
    if square > 0:
        lagged_products(rest, n, products)
        for i in range(ECHOES):
            found.echo = max(found.echo, n * (products[i] / square) ** 2)
        found.lag_one = products[0] / square
        common, each = explained_by_slopes(rest, n, following)
        found.slope = slope_score(common, n, square, products[0])
        found.slopes = slope_score(each, n, square, products[0])
    if following[0] < n:
        compare_with_line(values, n, following, rest, &found)
    start = 0
    while start < n:
        try_short_pieces(values, start, following[start], min_size, &found)
        start = following[start]
    return found


cdef int survey_all(
    Points x, Edges edges, Py_ssize_t min_size, Survey* out, Scratch scratch
) except -1 nogil:
    cdef double* rest = scratch.doubles(x.n + ECHOES)
    cdef const int32_t* following = linked(edges, scratch)
    cdef Py_ssize_t column
    for column in range(x.d):
        out[column] = survey_of(x.values + column * x.stride, x.n, following, min_size, rest)
    return 0


def survey(const double[:, ::1] points, list edges, Py_ssize_t min_size):
    """Return a row for each variable, with the fields of its `Survey`."""
    cdef Scratch scratch = Scratch()
    cdef Edges own = as_edges(edges, scratch)
    result = np.empty((points.shape[0], sizeof(Survey) // sizeof(double)))
    cdef double[:, ::1] out = result
    with nogil:
        survey_all(as_points(points), own, min_size, <Survey*>&out[0, 0], scratch)
    return result
