# The noise that best explains the residuals of given segments.
#
# The noises lie on a lattice: point (i, j) has phi = 1 - FADE^i, and white noise that grows with
# j. The likelihood is smooth on it, so a few starts and a climb find the best of each family.

cdef double FADE = 0.85
cdef double WALK = 1 - 1e-7  # the phi of a random walk; at 1 its variance would be infinite
cdef double LEAST_WHITE = 0.25, WHITE_GROWTH = 1.6
cdef double CLIMB = 6, CLIMB_A_ROW = 0.02  # the most that a climb gains on the best start
cdef double SMALLEST_PRODUCT = 1e-200      # of precisions, before its logarithm is taken

cdef enum:
    MOST_WHITE = 30  # j; the AR(1) process is then lost in any series
    TOP = 127        # as i: a random walk, wherever the lattice ends
    STARTS = 10

cdef enum Family:
    INDEPENDENT
    AUTOREGRESSIVE
    AUTOREGRESSIVE_PLUS_WHITE

cdef int[STARTS] START_I = [0, 2, 7, 14, TOP, 10, 18, 18, TOP, TOP]
cdef int[STARTS] START_J = [0, 0, 0, 0, 0, 4, 4, 9, 7, 13]
cdef int[4] FIRST_START = [0, 1, 5, STARTS]  # of each family
cdef int[6] MOVE_I = [1, -1, 0, 0, 1, -1]
cdef int[6] MOVE_J = [0, 0, 1, -1, 1, -1]


cdef struct Segments:
    const int32_t* edges
    Py_ssize_t count
    Py_ssize_t min_sloped   # the fewest rows that may have a slope
    double slope_penalty
    double least_variance   # less is rounding
    double* gains           # room for one a segment


cdef struct Point:
    int i, j
    Noise noise
    double squares
    double deviance  # with the penalties of the slopes
    Py_ssize_t slopes


cdef double log_determinant(Rows x, Noise noise) noexcept nogil:
    """Return that of the noise, with the term for an unknown level (restricted likelihood)."""
    cdef Filter f = begin(x, noise, 0)
    cdef double total = 0, product = f.precision, information = f.precision
    cdef double decay, innovation, last
    cdef Py_ssize_t i
    for i in range(1, x.n):
        decay = advance(&f, noise, x.times[i])
        innovation = 1 - decay * f.c
        last, f.c = f.c, decay * f.c + f.gain * innovation
        if x.gapless and f.settled and fabs(f.c - last) <= SETTLED * innovation:
            # Every later row adds the same.
            total -= (x.n - i) * log(f.precision)
            information += (x.n - i) * f.precision * innovation * innovation
            break
        information += f.precision * innovation * innovation
        product *= f.precision
        if product < SMALLEST_PRODUCT:
            total, product = total - log(product), 1
    return total - log(product) + log(information / x.n)


cdef Point tried(Rows x, Segments segments, int i, int j, int top) noexcept nogil:
    cdef double phi = WALK if i >= top else min(1 - pow(FADE, i), WALK)
    cdef Noise noise = noise_of(phi, LEAST_WHITE * pow(WHITE_GROWTH, j - 1) if j else 0)
    cdef double total = segments.least_variance * x.n, flat, gain, worthwhile
    cdef Py_ssize_t k, slopes = 0
    cdef Filter f
    for k in range(segments.count):
        f = filtered(x, noise, segments.edges[k], segments.edges[k + 1])
        flat, gain = squares(&f)
        if segments.edges[k + 1] - segments.edges[k] < segments.min_sloped:
            gain = 0
        total += max(flat - gain, 0)
        segments.gains[k] = gain
    worthwhile = total * expm1(segments.slope_penalty / x.n)
    for k in range(segments.count):
        if segments.gains[k] > worthwhile:
            slopes += 1
        else:
            total += segments.gains[k]
    cdef double deviance = (x.n - 1) * log(total / x.n) + segments.slope_penalty * slopes
    if i:
        deviance += log_determinant(x, noise)
    return Point(min(i, top), j, noise, total, deviance, slopes)


cdef Point climbed(
    Rows x, Segments segments, Point best, int top, const int32_t* stop
) noexcept nogil:
    cdef int stride = 2, move, i, j
    cdef bint moved
    cdef Point neighbour
    cdef uint32_t[TOP + 1] seen  # bit j of entry i
    memset(seen, 0, sizeof(seen))
    seen[best.i] = 1u << best.j
    while stride and not flag_is_set(stop):
        moved = False
        for move in range(6 if best.j else 2):
            i, j = best.i + stride * MOVE_I[move], best.j + stride * MOVE_J[move]
            if 1 <= i <= top and (best.j == 0 or 1 <= j <= MOST_WHITE):
                if seen[i] >> j & 1:
                    continue
                seen[i] |= 1u << j
                neighbour = tried(x, segments, i, j, top)
                if neighbour.deviance < best.deviance:
                    best, moved = neighbour, True
        if not moved:
            stride //= 2
    return best


cdef Point best_noise(
    Rows x, Segments segments, const double* penalties, const int32_t* stop
) noexcept nogil:
    """Return the point with the lowest deviance, to which each family adds its penalty."""
    # An AR(1) process whose memory outlasts the series is a random walk.
    cdef double span = max(fabs(x.times[x.n - 1] - x.times[0]), x.n)
    cdef int top = min(<int>(log(span + 1) / -log(FADE)) + 1, TOP), start, family
    cdef Point best = tried(x, segments, 0, 0, top), leader, point
    if best.squares < 2 * segments.least_variance * x.n:  # there is no noise to explain
        return best
    for family in range(AUTOREGRESSIVE, AUTOREGRESSIVE_PLUS_WHITE + 1):
        if penalties[family] == INFINITY or flag_is_set(stop):
            continue
        for start in range(FIRST_START[family], FIRST_START[family + 1]):
            point = tried(x, segments, START_I[start], START_J[start], top)
            if start == FIRST_START[family] or point.deviance < leader.deviance:
                leader = point
        if leader.deviance + penalties[family] < best.deviance + CLIMB + CLIMB_A_ROW * x.n:
            leader = climbed(x, segments, leader, top, stop)
            leader.deviance += penalties[family]
            if leader.deviance < best.deviance:
                best = leader
    return best
