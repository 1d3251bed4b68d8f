# The noise that best explains what a division leaves, and the criterion that compares divisions.
#
# The noises lie on a lattice: point (i, j) has phi = 1 - FADE^i, and white noise that grows with
# j. The likelihood is smooth on it, so a few starts and a climb find the best of each family.

cdef double FADE = 0.85
cdef double WALK = 1 - 1e-7  # the phi of a random walk; at 1 its variance would be infinite
cdef double LEAST_WHITE = 0.25, WHITE_GROWTH = 1.6
cdef double CLIMB = 6, CLIMB_A_ROW = 0.02  # the most that a climb gains on the best start
cdef double SMALLEST_PRODUCT = 1e-200      # of precisions, before its logarithm is taken

cdef enum:
    MOST_WHITE = 30  # j; the wander's innovation is then lost in any series
    TOP = 127        # as i: a random walk, wherever the lattice ends
    STARTS = 10

cdef enum Family:
    INDEPENDENT
    AUTOREGRESSIVE
    WANDER_UNDER_NOISE

cdef int[STARTS] START_I = [0, 2, 7, 14, TOP, 10, 18, 18, TOP, TOP]
cdef int[STARTS] START_J = [0, 0, 0, 0, 0, 4, 4, 9, 7, 13]
cdef int[4] FIRST_START = [0, 1, 5, STARTS]  # of each family
cdef int[6] MOVE_I = [1, -1, 0, 0, 1, -1]
cdef int[6] MOVE_J = [0, 0, 1, -1, 1, -1]


cdef struct Rules:
    # ecp_polars.series.model.trend.Rules explains these.
    double change
    double memory
    double slope
    double brevity
    double autoregression
    double wander
    double least_variance
    double rows


cdef struct Fit:
    Noise noise
    double variance
    double criterion
    double price  # of a change, under this noise
    Py_ssize_t slopes


cdef struct Point:
    int i, j
    Fit fit  # so far, its variance is a sum of squares and its criterion a deviance


cdef struct Division:
    const int32_t* edges
    Py_ssize_t segments
    Py_ssize_t min_sloped
    double* gains  # room for one a segment


cdef double log_determinant(Rows x, Noise noise) noexcept nogil:
    """Return that of the noise, with the term for an unknown level (restricted likelihood)."""
    cdef Filter f = begin(x, noise, 0)
    cdef double total = 0, product = f.precision, information = f.precision
    cdef double lasting, surprise, last
    cdef Py_ssize_t i
    for i in range(1, x.n):
        lasting = advance(&f, noise, x.times[i])
        surprise = 1 - lasting * f.c
        last, f.c = f.c, lasting * f.c + f.gain * surprise
        if x.gapless and f.settled and fabs(f.c - last) <= SETTLED * surprise:
            # Every later row adds the same.
            total -= (x.n - i) * log(f.precision)
            information += (x.n - i) * f.precision * surprise * surprise
            break
        information += f.precision * surprise * surprise
        product *= f.precision
        if product < SMALLEST_PRODUCT:
            total, product = total - log(product), 1
    return total - log(product) + log(information / x.n)


cdef Point tried(Rows x, Rules rules, Division division, int i, int j, int top) noexcept nogil:
    cdef double phi = WALK if i >= top else min(1 - pow(FADE, i), WALK)
    cdef Noise noise = noise_of(phi, LEAST_WHITE * pow(WHITE_GROWTH, j - 1) if j else 0)
    cdef double total = 0, flat, gain, worthwhile
    cdef Py_ssize_t k, slopes = 0
    cdef Filter f
    for k in range(division.segments):
        f = filtered(x, noise, division.edges[k], division.edges[k + 1])
        flat, gain = squares(&f)
        if division.edges[k + 1] - division.edges[k] < division.min_sloped:
            gain = 0
        total += max(flat - gain, 0)
        division.gains[k] = gain
    total += rules.least_variance * rules.rows
    worthwhile = total * expm1(rules.slope / rules.rows)
    for k in range(division.segments):
        if division.gains[k] > worthwhile:
            slopes += 1
        else:
            total += division.gains[k]
    cdef double deviance = (rules.rows - 1) * log(total / rules.rows) + rules.slope * slopes
    if i:
        deviance += log_determinant(x, noise) * rules.rows / x.n
    return Point(min(i, top), j, Fit(noise, total, deviance, 0, slopes))


cdef Point climbed(
    Rows x, Rules rules, Division division, Point best, int top, const int32_t* stop
) noexcept nogil:
    cdef int stride = 2, move, i, j
    cdef bint moved
    cdef Point own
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
                own = tried(x, rules, division, i, j, top)
                if own.fit.criterion < best.fit.criterion:
                    best, moved = own, True
        if not moved:
            stride //= 2
    return best


cdef Fit best_noise(Rows x, Rules rules, Division division, const int32_t* stop) noexcept nogil:
    # A wander that outlasts the series is a random walk.
    cdef double span = max(fabs(x.times[x.n - 1] - x.times[0]), x.n)
    cdef int top = min(<int>(log(span + 1) / -log(FADE)) + 1, TOP), start, family
    cdef Fit best = tried(x, rules, division, 0, 0, top).fit
    cdef Point leader, own
    cdef double price
    if best.variance < 2 * rules.least_variance * rules.rows:  # there is no noise to explain
        return best
    for family in range(AUTOREGRESSIVE, WANDER_UNDER_NOISE + 1):
        price = rules.autoregression if family == AUTOREGRESSIVE else rules.wander
        if price == INFINITY or flag_is_set(stop):
            continue
        for start in range(FIRST_START[family], FIRST_START[family + 1]):
            own = tried(x, rules, division, START_I[start], START_J[start], top)
            if start == FIRST_START[family] or own.fit.criterion < leader.fit.criterion:
                leader = own
        if leader.fit.criterion + price < best.criterion + CLIMB + CLIMB_A_ROW * rules.rows:
            leader = climbed(x, rules, division, leader, top, stop)
            leader.fit.criterion += price
            if leader.fit.criterion < best.criterion:
                best = leader.fit
    return best


cdef double memory_of(Noise noise, double rows) noexcept nogil:
    """Return the share of the variance of a long mean that comes from dependence."""
    cdef double long_run = min(1 / ((1 - noise.phi) * (1 - noise.phi)), noise.wander * rows)
    return 1 - (noise.wander + noise.white) / (long_run + noise.white)


cdef Fit scored(Rows x, Rules rules, Division division, const int32_t* stop) noexcept nogil:
    """Fit the noise to a division, and price its changes."""
    cdef Fit fit = best_noise(x, rules, division, stop)
    cdef Py_ssize_t changes = division.segments - 1, k
    fit.price = rules.change + rules.memory * memory_of(fit.noise, rules.rows)
    fit.variance /= max(rules.rows - division.segments - fit.slopes, 1)
    if changes == 0:
        return fit
    cdef double slopes = rules.slope * fit.slopes, prices = changes * fit.price + slopes
    for k in range(division.segments):
        prices += rules.brevity * log(<double>x.n / (division.edges[k + 1] - division.edges[k]))
    # As in the corrected AIC, a parameter costs more where few rows are left to check it.
    prices *= rules.rows / max(rules.rows - 2 * changes - 1 - fit.slopes, 1)
    fit.criterion += prices - slopes
    return fit
