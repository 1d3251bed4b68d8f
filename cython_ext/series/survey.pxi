# Diagnostics for the assumptions of the published methods: autocorrelation, a season, a trend, and
# a change too near an edge to be found. ecp_polars/series/assumptions.py has their thresholds.
#
# Each is computed for one variable, given the segments that the method found.

cdef enum:
    SEASON_LAGS = 16    # nearly any season shows in the autocorrelation at one of these lags
    MIN_PIECE_ROWS = 3  # rows in a piece near an edge; fewer are outliers

cdef double SMALL_SAMPLE_ROWS = 10  # over n: the allowance for the error of a variance of n rows
cdef double EXCURSION_SHARE = 0.6   # an excursion must explain this share of its segment's variance
cdef double ROUNDING_SHARE = 1e-12  # of a sum of squares; anything less is rounding


cdef struct Diagnostics:
    double lag_one          # the autocorrelation at lag 1 of the winsorised residuals
    double autocorrelation  # n times their largest squared autocorrelation
    double slope            # the squared t statistic of one slope within all the segments
    double slopes           # the same for a separate slope in each segment
    double line             # the same for one line through the whole series
    double beyond_line      # on that scale, what the segments explain less what the line does
    double short_piece      # the highest squared t statistic of a piece too short to be a segment
    double piece_start, piece_end


cdef double variance_inflation(double lagged, double square) noexcept nogil:
    """Return the long-run variance over the variance, for an AR(1) with these sums."""
    cdef double phi = clipped(lagged / square, 0, MAX_AUTOCORRELATION)
    return (1 + phi) / (1 - phi)


cdef void lagged_products(const double* residuals, Py_ssize_t n, double* products) noexcept nogil:
    """Sum the products at lags 1 to `SEASON_LAGS`. That many zeros must follow the residuals."""
    cdef double[SEASON_LAGS] totals
    cdef Py_ssize_t i, lag
    memset(totals, 0, sizeof(totals))
    # With the lags innermost the sums are independent, and so fill vectors.
    for i in range(n):
        for lag in range(SEASON_LAGS):
            totals[lag] += residuals[i] * residuals[i + 1 + lag]
    memcpy(products, totals, sizeof(totals))


cdef double slope_score(
    double explained, Py_ssize_t n, double square, double lagged
) noexcept nogil:
    """Return the squared t statistic of a slope that explains so much, in AR(1) noise."""
    # A slope is smooth, so it takes about as much off the lagged products as off the squares.
    cdef double left = max(square - explained, ROUNDING_SHARE * square)
    return n * explained / left / variance_inflation(lagged - explained, left)


cdef (double, double) explained_by_slopes(
    const double* residuals, Py_ssize_t n, const int32_t* following
) noexcept nogil:
    """Return the sums of squares explained by one common slope, and by one for each segment."""
    cdef double moments = 0, spreads = 0, each = 0, moment, spread, middle, length
    cdef Py_ssize_t start = 0, i
    while start < n:
        length = following[start] - start
        middle, moment = start + (length - 1) / 2, 0
        for i in range(start, following[start]):
            moment += residuals[i] * (i - middle)
        spread = length * (length * length - 1) / 12
        moments, spreads = moments + moment, spreads + spread
        each += moment * moment / spread if spread else 0
        start = following[start]
    return moments * moments / spreads, each


cdef inline void try_piece(
    Py_ssize_t first,
    Py_ssize_t last,
    double total,    # the sum of the piece's deviations from the mean of its segment
    double squares,  # their sum of squares
    Py_ssize_t n,    # rows in the segment
    double whole,    # the segment's sum of squares
    Diagnostics* found,
) noexcept nogil:
    """Compare a piece with the rest of its segment by a t test, and keep the highest result.

    The test uses the larger of the two variances, so that an outlier or two do not pass for a step.
    """
    cdef Py_ssize_t count = last - first
    if count < MIN_PIECE_ROWS or n - count < SHORTEST_STEP:
        return
    cdef double gap = total * total * n / count / (n - count)
    cdef double variance = (1 + SMALL_SAMPLE_ROWS / n) * max(
        (squares - total * total / count) / (count - 1),
        (whole - squares - total * total / (n - count)) / (n - count - 1),
        ROUNDING_SHARE * whole,
    )
    if gap > found.short_piece * variance:
        found.short_piece, found.piece_start, found.piece_end = gap / variance, first, last


cdef void try_short_pieces(
    const double* values, Py_ssize_t start, Py_ssize_t end, Py_ssize_t min_size, Diagnostics* found
) noexcept nogil:
    """Try the pieces of a segment that are shorter than `min_size` and touch an end.

    A segment too short to split may have been cut around a brief excursion. So the run of rows
    beyond half of its largest deviation is tried too.
    """
    cdef Py_ssize_t n = end - start, first = start, last, i
    cdef double mean = mean_of(values + start, n), whole = 0, total = 0, squares = 0, peak = 0
    for i in range(start, end):
        whole += (values[i] - mean) ** 2
    if whole == 0:
        return
    for i in range(start, start + min(min_size - 1, n)):
        total, squares = total + (values[i] - mean), squares + (values[i] - mean) ** 2
        try_piece(start, i + 1, total, squares, n, whole, found)
    total, squares = 0, 0
    for i in range(end - 1, end - 1 - min(min_size - 1, n), -1):
        total, squares = total + (values[i] - mean), squares + (values[i] - mean) ** 2
        try_piece(i, end, total, squares, n, whole, found)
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
    total, squares = 0, 0
    for i in range(first, last):
        total, squares = total + (values[i] - mean), squares + (values[i] - mean) ** 2
    # This piece was selected for its high values, so it must also explain most of the segment.
    if total * total > EXCURSION_SHARE * whole * (last - first):
        try_piece(first, last, total, squares, n, whole, found)


cdef void compare_with_line(
    const double* values, Py_ssize_t n, const int32_t* following, double* residuals,
    Diagnostics* found,
) noexcept nogil:
    """Fill in `line` and `beyond_line`, which compare one straight line with the segments."""
    cdef double middle = (n - 1) / 2.0, spread = n * (<double>n * n - 1) / 12
    cdef double moment = 0, slope, square, noise
    memcpy(residuals, values, n * sizeof(double))
    centre(residuals, n)
    for i in range(n):
        moment += residuals[i] * (i - middle)
    slope = moment / spread
    for i in range(n):
        residuals[i] -= slope * (i - middle)
    square = max(lag_product(residuals, n, 0), ROUNDING_SHARE * slope * moment)
    if square == 0:
        return
    noise = square / n * variance_inflation(lag_product(residuals, n, 1), square)
    memcpy(residuals, values, n * sizeof(double))
    centre_segments(residuals, n, following)
    found.line = slope * moment / noise
    found.beyond_line = (square - lag_product(residuals, n, 0)) / noise


cdef Diagnostics diagnose(
    const double* values, Py_ssize_t n, const int32_t* following, Py_ssize_t min_size,
    double* residuals,
) noexcept nogil:
    cdef Diagnostics found = Diagnostics(0, 0, 0, 0, 0, 0, 0, 0, 0)
    cdef double[SEASON_LAGS] products
    cdef Py_ssize_t start = 0, i
    memcpy(residuals, values, n * sizeof(double))
    while start < n:
        winsorise_about_mean(residuals + start, following[start] - start)
        start = following[start]
    centre_segments(residuals, n, following)
    square = lag_product(residuals, n, 0)
    if square > 0:
        lagged_products(residuals, n, products)
        for i in range(SEASON_LAGS):
            found.autocorrelation = max(found.autocorrelation, n * (products[i] / square) ** 2)
        found.lag_one = products[0] / square
        common, each = explained_by_slopes(residuals, n, following)
        found.slope = slope_score(common, n, square, products[0])
        found.slopes = slope_score(each, n, square, products[0])
    if following[0] < n:
        compare_with_line(values, n, following, residuals, &found)
    start = 0
    while start < n:
        try_short_pieces(values, start, following[start], min_size, &found)
        start = following[start]
    return found


cdef int diagnose_all(
    Matrix x, Indices edges, Py_ssize_t min_size, Diagnostics* out, Scratch scratch
) except -1 nogil:
    cdef double* residuals = scratch.doubles(x.n + SEASON_LAGS)
    cdef const int32_t* following = linked_edges(edges, scratch)
    for column in range(x.d):
        out[column] = diagnose(cell(x, column, 0), x.n, following, min_size, residuals)
    return 0


def survey(const double[:, ::1] points, list edges, Py_ssize_t min_size):
    """Return a row for each variable, with the fields of its `Diagnostics`."""
    cdef Scratch scratch = Scratch()
    cdef Indices cuts = as_edges(edges, scratch)
    result = np.empty((points.shape[0], sizeof(Diagnostics) // sizeof(double)))
    cdef double[:, ::1] out = result
    with nogil:
        diagnose_all(as_points(points), cuts, min_size, <Diagnostics*>&out[0, 0], scratch)
    return result
