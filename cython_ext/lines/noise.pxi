# The noise that best explains the residuals of given segments.
#
# The noises lie on a lattice: point (i, j) has phi = 1 - FADE^i, and white noise that grows with
# j. The likelihood is smooth on it, so a few starts and a climb find the best of each family.
# A pass of the filter tries the point that is needed and, in its other lanes, those likely to be.

cdef double FADE = 0.85
cdef double WALK = 1 - 1e-7  # the phi of a random walk; at 1 its variance would be infinite
cdef double LEAST_WHITE = 0.25, WHITE_GROWTH = 1.6
cdef double CLIMB = 6, CLIMB_A_ROW = 0.02  # the most that a climb gains on the best start

cdef enum:
    MOST_WHITE = 30  # j; the AR(1) process is then lost in any series
    TOP = 127        # as i: a random walk, wherever the lattice ends
    STARTS = 10
    MOVES = 6
    FACTORS = 32     # precisions, whose product is still far from underflow

# The families are independent noise, AR(1), and AR(1) plus white noise.
cdef double[3] NOISE_PENALTIES = [0, 3, 9]  # about 3 and 6 a parameter
cdef int[STARTS] START_I = [0, 2, 7, 14, TOP, 10, 18, 18, TOP, TOP]
cdef int[STARTS] START_J = [0, 0, 0, 0, 0, 4, 4, 9, 7, 13]
cdef int[4] FIRST_START = [0, 1, 5, STARTS]  # of each family
cdef int[MOVES] MOVE_I = [1, -1, 0, 0, 1, -1]
cdef int[MOVES] MOVE_J = [0, 0, 1, -1, 1, -1]


cdef struct Point:
    int i, j


cdef struct Attempt:
    Point point
    double phi, white
    double log_determinant
    # The rest depends on the segments, and holds only while `fit` is the lattice's.
    Py_ssize_t fit
    double squares
    double deviance  # with the penalties of the slopes
    Py_ssize_t slopes


cdef struct Lattice:
    # The points that have been tried on one series.
    Lines lines
    int top                # the i of a random walk
    double least_variance  # less is rounding
    int16_t* places        # of each point among the attempts, counted from 1; else 0
    Attempt* attempts
    Py_ssize_t count
    Indices edges    # of the fit in hand
    Py_ssize_t fit   # its number


cdef Lattice* new_lattice(Lines lines, double least_variance) noexcept nogil:
    # An AR(1) process whose memory outlasts the series is a random walk.
    x, self = lines.x, <Lattice*>temporary(sizeof(Lattice))
    span = max(fabs(x.times[x.n - 1] - x.times[0]), x.n)
    self.top = min(<int>(log(span + 1) / -log(FADE)) + 1, <int>TOP)
    size = (self.top + 1) * (MOST_WHITE + 1)
    self.places = <int16_t*>ON_THE_STACK.take(size, sizeof(int16_t))
    self.attempts = <Attempt*>temporary(size * sizeof(Attempt))
    self.lines, self.least_variance, self.count, self.fit = lines, least_variance, 0, 0
    return self


cdef void log_determinants(Rows x, Process noise, double* out) noexcept nogil:
    """Write each lane's, with the term for an unknown level (restricted likelihood)."""
    cdef Filter f = begin(x, noise, 0)
    cdef vd product = f.precision, information = f.precision, twos = vd_splat(0)
    cdef vd exponent
    for i in range(1, x.n):
        f.c = innovation_after(advance(&f, noise, x.times[i]), 1, 1, f.c)
        information += f.precision * f.c * f.c
        product *= f.precision
        if i % FACTORS == 0:
            product = vd_frexp(product, &exponent)
            twos += exponent
    for lane in range(DOUBLES):
        ratio = vd_lane(information, lane) / x.n / vd_lane(product, lane)
        out[lane] = log(ratio) - M_LN2 * vd_lane(twos, lane)


cdef Attempt* attempt_at(Lattice* self, Point point) noexcept nogil:
    point.i = min(point.i, self.top)
    place = &self.places[point.i * (MOST_WHITE + 1) + point.j]
    if place[0] == 0:
        phi = WALK if point.i == self.top else min(1 - pow(FADE, point.i), WALK)
        white = LEAST_WHITE * pow(WHITE_GROWTH, point.j - 1) if point.j else 0
        self.attempts[self.count] = Attempt(point, phi, white, NAN, 0, 0, 0, 0)
        self.count += 1
        place[0] = self.count
    return &self.attempts[place[0] - 1]


cdef Attempt tried(Lattice* self, const Point* points, Py_ssize_t count) noexcept nogil:
    """Try the first of some points, unless that has been done."""
    cdef Attempt* chosen[DOUBLES]
    cdef Py_ssize_t lanes = 0
    wanted = attempt_at(self, points[0])
    if wanted.fit != self.fit:
        for k in range(count):
            attempt = attempt_at(self, points[k])
            if attempt.fit != self.fit and lanes < DOUBLES:
                attempt.fit, chosen[lanes] = self.fit, attempt
                lanes += 1
        try_together(self, chosen, lanes)
    return wanted[0]


cdef void try_together(Lattice* self, Attempt** attempts, Py_ssize_t count) noexcept nogil:
    lines, edges, n, mark = self.lines, self.edges, self.lines.x.n, memory_mark()
    gains = new_matrix(count, edges.n - 1)  # what a slope takes off each segment's squares
    cdef double[DOUBLES] phis, whites, determinants
    cdef bint is_new = False
    cdef Filter f
    for lane in range(DOUBLES):
        attempt = attempts[min(lane, count - 1)]
        phis[lane], whites[lane] = attempt.phi, attempt.white
        is_new |= isnan(attempt.log_determinant)
        attempt.squares, attempt.slopes = self.least_variance * n, 0
    cdef Process noise = process_of(vd_load(phis), vd_load(whites))
    if is_new:
        log_determinants(lines.x, noise, determinants)
        for lane in range(count):
            attempts[lane].log_determinant = determinants[lane]
    for k in range(gains.n):
        filter_segment(&f, lines.x, noise, edges.at[k], edges.at[k + 1])
        for lane in range(count):
            flat, gain = squares(sums_in(&f, lane))
            if edges.at[k + 1] - edges.at[k] >= lines.min_sloped:
                cell(gains, lane, k)[0] = gain
            attempts[lane].squares += max(flat - cell(gains, lane, k)[0], 0)
    share = expm1(lines.slope_penalty / n)
    for lane in range(count):
        attempt = attempts[lane]
        worthwhile = attempt.squares * share
        for k in range(gains.n):
            if cell(gains, lane, k)[0] > worthwhile:
                attempt.slopes += 1
            else:
                attempt.squares += cell(gains, lane, k)[0]
        attempt.deviance = (n - 1) * log(attempt.squares / n) + lines.slope_penalty * attempt.slopes
        attempt.deviance += attempt.log_determinant
    release(mark)


cdef Attempt tried_start(Lattice* self, int start) noexcept nogil:
    cdef Point[STARTS] points
    for k in range(start, STARTS):
        points[k] = Point(START_I[k], START_J[k])
    return tried(self, &points[start], STARTS - start)


cdef inline Point neighbour_of(Point point, int move, int stride) noexcept nogil:
    return Point(point.i + stride * MOVE_I[move], point.j + stride * MOVE_J[move])


cdef inline bint may_move(Lattice* self, Point point, int move, int stride) noexcept nogil:
    """Say whether the neighbour is on the lattice, and of the same family."""
    other = neighbour_of(point, move, stride)
    cdef bint is_alike = 1 <= other.j <= MOST_WHITE if point.j else other.j == 0
    return 1 <= other.i <= self.top and is_alike


cdef Attempt tried_neighbour(Lattice* self, Point point, int move, int stride) noexcept nogil:
    cdef Point[3 * MOVES] points
    cdef int[3] strides = [stride, 3 - stride, 4]
    cdef Py_ssize_t count = 0
    for k in range(move, 3 * MOVES):
        if may_move(self, point, k % MOVES, strides[k // MOVES]):
            points[count] = neighbour_of(point, k % MOVES, strides[k // MOVES])
            count += 1
    return tried(self, points, count)


cdef Attempt climbed(Lattice* self, Attempt best) noexcept nogil:
    cdef int stride = 2
    while stride:
        moved = False
        for move in range(MOVES):
            if may_move(self, best.point, move, stride):
                neighbour = tried_neighbour(self, best.point, move, stride)
                if neighbour.deviance < best.deviance:
                    best, moved = neighbour, True
        if not moved:
            stride //= 2
    return best


cdef Noise best_noise(Lattice* self, Indices edges, bint independent) noexcept nogil:
    """Fit the noise about the segments between `edges`. Each family adds its penalty."""
    n = self.lines.x.n
    self.edges, self.fit = edges, self.fit + 1
    best = leader = tried_start(self, 0)
    cdef bint has_noise = best.squares >= 2 * self.least_variance * n
    for family in range(1, 3 if has_noise and not independent else 1):
        for start in range(FIRST_START[family], FIRST_START[family + 1]):
            attempt = tried_start(self, start)
            if start == FIRST_START[family] or attempt.deviance < leader.deviance:
                leader = attempt
        if leader.deviance + NOISE_PENALTIES[family] < best.deviance + CLIMB + CLIMB_A_ROW * n:
            leader = climbed(self, leader)
            leader.deviance += NOISE_PENALTIES[family]
            if leader.deviance < best.deviance:
                best = leader
    variance = best.squares / max(n - (edges.n - 1) - best.slopes, 1)
    return Noise(best.phi, best.white, variance, best.deviance)
