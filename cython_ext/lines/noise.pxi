# Estimating the noise about given segments, by restricted maximum likelihood (REML):
#
#     deviance = (n - 1) ln(RSS / n) + log determinant + penalties of the slopes and of the family
#
# The three families are independent noise, AR(1), and AR(1) plus white noise. The parameters lie on
# a lattice: node (i, j) has phi = 1 - PHI_RATIO^i, and white noise that grows geometrically with j.
# The deviance is smooth on it, so a few starting nodes and a descent find each family's best. One
# pass of the filter evaluates the node that is needed and, in spare lanes, the likely next ones.

cdef double PHI_RATIO = 0.85
cdef double WALK_PHI = 1 - 1e-7  # stands for a random walk; at 1 the variance would be infinite
cdef double MIN_WHITE = 0.25, WHITE_RATIO = 1.6
cdef double DESCENT_GAIN = 6, DESCENT_GAIN_PER_ROW = 0.02  # the most gained over the best start

cdef enum:
    MAX_I = 127  # an i at or beyond a lattice's `walk_i` means a random walk
    MAX_J = 30   # so much white noise hides the AR(1) process in any series
    STARTS = 10
    MOVES = 6
    SAFE_FACTORS = 32  # a product of this many precisions is still far from underflow

cdef double[3] FAMILY_PENALTIES = [0, 3, 9]  # 3 for phi, and 6 more for the white noise
cdef int[STARTS] START_I = [0, 2, 7, 14, MAX_I, 10, 18, 18, MAX_I, MAX_I]
cdef int[STARTS] START_J = [0, 0, 0, 0, 0, 4, 4, 9, 7, 13]
cdef int[4] FIRST_START = [0, 1, 5, STARTS]  # of each family
cdef int[MOVES] MOVE_I = [1, -1, 0, 0, 1, -1]
cdef int[MOVES] MOVE_J = [0, 0, 1, -1, 1, -1]


cdef struct Node:
    int i, j


cdef struct NodeFit:
    Node node
    double phi, white
    double log_determinant
    Py_ssize_t version  # the fields below depend on the edges, and are valid for this version
    double squares      # RSS
    double deviance     # without the family's penalty
    Py_ssize_t slopes   # the number of sloped segments


cdef struct Lattice:
    # A cache of the nodes that have been evaluated on one series.
    Lines lines
    int walk_i
    double min_variance  # a smaller variance is rounding error
    int16_t* slots       # for each node, 1 + its index in `fits`, or 0 if it has none
    NodeFit* fits
    Py_ssize_t count
    Indices edges        # the current segments
    Py_ssize_t version   # goes up whenever the edges are set


cdef Lattice* new_lattice(Lines lines, double min_variance) noexcept nogil:
    # An AR(1) process whose time constant exceeds the span of the series counts as a random walk.
    x, self = lines.x, <Lattice*>temporary(sizeof(Lattice))
    span = max(fabs(x.times[x.n - 1] - x.times[0]), x.n)
    self.walk_i = min(<int>(log(span + 1) / -log(PHI_RATIO)) + 1, <int>MAX_I)
    size = (self.walk_i + 1) * (MAX_J + 1)
    self.slots = <int16_t*>ON_THE_STACK.take(size, sizeof(int16_t))
    self.fits = <NodeFit*>temporary(size * sizeof(NodeFit))
    self.lines, self.min_variance, self.count, self.version = lines, min_variance, 0, 0
    return self


cdef void log_determinants(Rows x, Process noise, double* out) noexcept nogil:
    """Write each lane's log determinant of the covariance, plus REML's term for the level."""
    cdef Filter f = start_filter(x, noise, 0)
    cdef vd product = f.precision, information = f.precision, twos = vd_splat(0)
    cdef vd exponent
    for i in range(1, x.n):
        f.c = next_innovation(advance(&f, noise, x.times[i]), 1, 1, f.c)
        information += f.precision * f.c * f.c
        product *= f.precision
        if i % SAFE_FACTORS == 0:
            product = vd_frexp(product, &exponent)
            twos += exponent
    for lane in range(DOUBLES):
        ratio = vd_lane(information, lane) / x.n / vd_lane(product, lane)
        out[lane] = log(ratio) - M_LN2 * vd_lane(twos, lane)


cdef NodeFit* cache_entry(Lattice* self, Node node) noexcept nogil:
    node.i = min(node.i, self.walk_i)
    slot = &self.slots[node.i * (MAX_J + 1) + node.j]
    if slot[0] == 0:
        phi = WALK_PHI if node.i == self.walk_i else min(1 - pow(PHI_RATIO, node.i), WALK_PHI)
        white = MIN_WHITE * pow(WHITE_RATIO, node.j - 1) if node.j else 0
        self.fits[self.count] = NodeFit(node, phi, white, NAN, 0, 0, 0, 0)
        self.count += 1
        slot[0] = self.count
    return &self.fits[slot[0] - 1]


cdef NodeFit fit_first_node(Lattice* self, const Node* nodes, Py_ssize_t count) noexcept nogil:
    """Return the fit at nodes[0]. If that takes a pass, the later nodes fill its spare lanes."""
    cdef NodeFit* chosen[DOUBLES]
    cdef Py_ssize_t lanes = 0
    wanted = cache_entry(self, nodes[0])
    if wanted.version != self.version:
        for k in range(count):
            fit = cache_entry(self, nodes[k])
            if fit.version != self.version and lanes < DOUBLES:
                fit.version, chosen[lanes] = self.version, fit
                lanes += 1
        evaluate_nodes(self, chosen, lanes)
    return wanted[0]


cdef void evaluate_nodes(Lattice* self, NodeFit** fits, Py_ssize_t count) noexcept nogil:
    lines, edges, n, mark = self.lines, self.edges, self.lines.x.n, memory_mark()
    gains = new_matrix(count, edges.n - 1)  # the RSS that a slope removes from each segment
    cdef double[DOUBLES] phis, whites, determinants
    cdef bint is_new = False
    cdef Filter f
    for lane in range(DOUBLES):
        fit = fits[min(lane, count - 1)]
        phis[lane], whites[lane] = fit.phi, fit.white
        is_new |= isnan(fit.log_determinant)
        fit.squares, fit.slopes = self.min_variance * n, 0
    cdef Process noise = process_of(vd_load(phis), vd_load(whites))
    if is_new:
        log_determinants(lines.x, noise, determinants)
        for lane in range(count):
            fits[lane].log_determinant = determinants[lane]
    for k in range(gains.n):
        filter_segment(&f, lines.x, noise, edges.at[k], edges.at[k + 1])
        for lane in range(count):
            flat, gain = residual_squares(sums_in(&f, lane))
            if edges.at[k + 1] - edges.at[k] >= lines.min_sloped:
                cell(gains, lane, k)[0] = gain
            fits[lane].squares += max(flat - cell(gains, lane, k)[0], 0)
    # A slope is kept if dropping it would raise n ln(RSS) by more than its penalty.
    min_share = expm1(lines.slope_penalty / n)
    for lane in range(count):
        fit = fits[lane]
        min_gain = fit.squares * min_share
        for k in range(gains.n):
            if cell(gains, lane, k)[0] > min_gain:
                fit.slopes += 1
            else:
                fit.squares += cell(gains, lane, k)[0]
        fit.deviance = (n - 1) * log(fit.squares / n) + lines.slope_penalty * fit.slopes
        fit.deviance += fit.log_determinant
    release(mark)


cdef inline Node neighbour_of(Lattice* self, Node node, int move, int stride) noexcept nogil:
    """Return a neighbour, with i = 0 if it would be off the lattice or in another family."""
    i, j = node.i + stride * MOVE_I[move], node.j + stride * MOVE_J[move]
    cdef bint is_same_family = 1 <= j <= MAX_J if node.j else j == 0
    return Node(i if 1 <= i <= self.walk_i and is_same_family else 0, j)


cdef NodeFit fit_neighbour(Lattice* self, Node node, int move, int stride) noexcept nogil:
    """Return the fit at one neighbour. Later moves and other strides fill the spare lanes."""
    cdef Node[3 * MOVES] nodes
    cdef int[3] strides = [stride, 3 - stride, 4]
    cdef Py_ssize_t count = 0
    for k in range(move, 3 * MOVES):
        nodes[count] = neighbour_of(self, node, k % MOVES, strides[k // MOVES])
        count += nodes[count].i > 0
    return fit_first_node(self, nodes, count)


cdef NodeFit local_minimum(Lattice* self, NodeFit best) noexcept nogil:
    """Move to better neighbours for as long as there are any, in strides of 2 and then of 1."""
    cdef int stride = 2
    while stride:
        moved = False
        for move in range(MOVES):
            if neighbour_of(self, best.node, move, stride).i:
                neighbour = fit_neighbour(self, best.node, move, stride)
                if neighbour.deviance < best.deviance:
                    best, moved = neighbour, True
        if not moved:
            stride //= 2
    return best


cdef Noise best_noise(Lattice* self, Indices edges, bint independent) noexcept nogil:
    """Fit the noise about the segments between `edges`. `independent` allows only that family."""
    cdef Node[STARTS] starts
    for k in range(STARTS):
        starts[k] = Node(START_I[k], START_J[k])
    n, self.edges, self.version = self.lines.x.n, edges, self.version + 1
    best = leader = fit_first_node(self, starts, STARTS)
    cdef bint has_noise = best.squares >= 2 * self.min_variance * n
    for family in range(1, 3 if has_noise and not independent else 1):
        for start in range(FIRST_START[family], FIRST_START[family + 1]):
            fit = fit_first_node(self, &starts[start], STARTS - start)
            if start == FIRST_START[family] or fit.deviance < leader.deviance:
                leader = fit
        penalty = FAMILY_PENALTIES[family]
        if leader.deviance + penalty < best.deviance + DESCENT_GAIN + DESCENT_GAIN_PER_ROW * n:
            leader = local_minimum(self, leader)
            leader.deviance += penalty
            if leader.deviance < best.deviance:
                best = leader
    variance = best.squares / max(n - (edges.n - 1) - best.slopes, 1)
    return Noise(best.phi, best.white, variance, best.deviance)
