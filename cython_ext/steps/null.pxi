# The empirical null distribution of a contrast. The "null contrasts" are those whose windows cross
# no candidate step. For each window length they give a standard error, which holds whatever the
# dependence, and a maximum.
#
# They are summarised again whenever candidates are dropped. So summaries of blocks of cuts are
# computed once, and only the contrasts near a candidate are read again.

cdef enum:
    CUTS_PER_BLOCK = 32
    MIN_NULL_WINDOWS = 4  # with fewer disjoint windows, a standard error is extrapolated


cdef struct BlockSummary:
    double total     # the sum of the sizes, each over `noise` at its cut
    double largest   # the largest unexplained size
    double relative  # the largest unexplained size over `local_noise` at its cut


cdef struct ContrastTable:
    Vector local_noise  # the noise scale near each row, which a step there inflates
    Vector noise        # the same, without most of that inflation
    Py_ssize_t count    # the number of windows
    Contrasts contrasts[MAX_WINDOWS]
    BlockSummary* blocks[MAX_WINDOWS]


cdef struct NullContrasts:
    double errors[MAX_WINDOWS]    # the standard error of a contrast, in units of `noise`
    double largest[MAX_WINDOWS]   # as in BlockSummary
    double relative[MAX_WINDOWS]  # likewise


cdef ContrastTable contrast_table(
    Vector values, double overall, Vector local, Years* years, Py_ssize_t min_size
) noexcept nogil:
    """Compute the contrasts, given the `overall` noise scale and the `local` one at each row."""
    cdef ContrastTable self
    # A step inflates the local scale, but hardly its mean over a wider window. A few rows can
    # inflate both, so a variance above the overall one is pooled with it.
    self.local_noise, self.noise, self.count = local, running_mean(local, 4 * NEIGHBOURHOOD + 1), 0
    for i in range(values.n):
        scale = min(local.at[i], self.noise.at[i])
        self.noise.at[i] = min(scale, sqrt((scale * scale + overall * overall) / 2))
    for k in range(MAX_WINDOWS):
        # The first window is too short to test a step, and serves only for its null contrasts.
        if min(min_size, 3) - 1 <= WINDOWS[k] <= values.n // 2:
            self.contrasts[self.count].window = WINDOWS[k]
            self.count += 1
    measure_contrasts(self.contrasts, self.count, values, years)
    block_count = values.n // CUTS_PER_BLOCK
    for w in range(self.count):
        self.blocks[w] = <BlockSummary*>temporary(block_count * sizeof(BlockSummary))
        for k in range(block_count):
            self.blocks[w][k] = block_summary(&self, w, k * CUTS_PER_BLOCK, CUTS_PER_BLOCK)
    return self


cdef inline BlockSummary block_summary(
    ContrastTable* self, Py_ssize_t w, Py_ssize_t start, Py_ssize_t n
) noexcept nogil:
    """Summarise the contrasts of window number w at `n` cuts, which are at most one block."""
    cdef double[CUTS_PER_BLOCK] sizes, unexplained, relative
    contrasts = self.contrasts[w]
    for i in range(n):
        sizes[i] = contrasts.sizes[start + i] / self.noise.at[start + i]
        unexplained[i] = unexplained_at(contrasts, start + i)
        relative[i] = unexplained[i] / self.local_noise.at[start + i]
    largest = extreme(Vector(&unexplained[0], n), 1)
    return BlockSummary(add_up(sizes, n), largest, extreme(Vector(&relative[0], n), 1))


cdef NullContrasts null_contrasts(ContrastTable* self, Indices edges) noexcept nogil:
    """Summarise the contrasts that cross none of the `edges`."""
    cdef NullContrasts null
    cdef double[MAX_WINDOWS] inflations, windows
    cdef Py_ssize_t reliable = 0, count
    for w in range(self.count):
        window, whole, count = self.contrasts[w].window, BlockSummary(0, 0, 0), 0
        for k in range(edges.n - 1):
            cut, end = edges.at[k] + window, edges.at[k + 1] - window + 1
            count += max(end - cut, 0)
            while cut < end:
                block_end = min(cut - cut % CUTS_PER_BLOCK + CUTS_PER_BLOCK, end)
                if block_end - cut == CUTS_PER_BLOCK:
                    part = self.blocks[w][cut // CUTS_PER_BLOCK]
                else:
                    part = block_summary(self, w, cut, block_end - cut)
                whole.total += part.total
                whole.largest = max(whole.largest, part.largest)
                whole.relative = max(whole.relative, part.relative)
                cut = block_end
        null.largest[w], null.relative[w], windows[w] = whole.largest, whole.relative, window
        # The error has a floor, a little under that of independent noise. As in a t test, it is
        # inflated if it rests on few contrasts.
        mean = whole.total / max(count, 1)
        null.errors[w] = max(mean / NORMAL_MEAN_ABS, NORMAL_MEAN_ABS * sqrt(2.0 / window))
        inflations[w] = 1 + 2.0 * window / (count + 2 * window)
        reliable += count >= MIN_NULL_WINDOWS * window

    # A power law extends the errors to the windows that have too few null contrasts.
    last, power, errors = max(reliable - 1, 1), 0.0, &null.errors[0]
    if last > 1:  # the power ranges from -1/2 for independent rows to 1/2 for a random walk
        power = clipped(log(errors[last] / errors[1]) / log(windows[last] / windows[1]), -0.5, 0.5)
    for w in range(last + 1, self.count):
        errors[w] = max(errors[w], errors[last] * pow(windows[w] / windows[last], power))
    for w in range(self.count):
        errors[w] *= inflations[min(w, last)]
    return null
