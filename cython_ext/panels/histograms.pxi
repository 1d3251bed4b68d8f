# Histograms of many sets of rows, each with a limited number of bins, in one pass.
#
# A bin is the values that share their leading bits, so its width is in proportion to its distance
# from zero, and no range need be known beforehand. A histogram starts with a bin for each value.
# Whenever it has too many, it drops one more bit, which merges neighbours (Epicoco and others'
# UDDSketch). It thus ends with the narrowest bins that are few enough, in whichever order the rows
# come, and two histograms merge into exactly that of all their rows.
#
# Each bin also keeps the sum of its values. Those are first rounded to 33 bits, so that the sum of
# up to a million of them is exact, and does not depend on their order either.

cdef enum:
    ROUNDED_BITS = 20  # of the 53 in a double
    SLOT_BITS = 12     # the hash table has 2 ** SLOT_BITS slots, several times the most bins

cdef uint64_t GOLDEN_RATIO_BITS = 0x9E3779B97F4A7C15ULL  # for Fibonacci hashing
cdef double MAX_BINNED = 1e140  # larger values are clipped, so that their squares can be summed


cdef struct Bin:
    uint64_t key  # the leading bits of its values
    double total, count
    Py_ssize_t slot


cdef struct Histogram:
    Bin* bins        # in order of arrival
    Py_ssize_t n
    int16_t* slots   # each has the index of a bin, or -1
    int dropped_bits


cdef struct HistogramTask:
    const double* values  # rows' values or, if `dropped_bits` are given, bins' totals
    const double* counts  # NULL means 1 each
    Indices edges
    Py_ssize_t max_bins
    const Py_ssize_t* dropped_bits
    double* totals_out
    double* counts_out
    Indices edges_out, dropped_bits_out


cdef inline uint64_t bits_of(double value) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &value, sizeof(bits))
    return bits


cdef inline double rounded_for_sums(double value) noexcept nogil:
    value = clipped(value, -MAX_BINNED, MAX_BINNED) + 0.0  # the sum turns -0.0 into 0.0
    cdef uint64_t bits = bits_of(value) + (1ULL << (ROUNDED_BITS - 1))
    bits = bits >> ROUNDED_BITS << ROUNDED_BITS
    memcpy(&value, &bits, sizeof(bits))
    return value


cdef inline Py_ssize_t slot_for(Histogram* self, uint64_t key) noexcept nogil:
    """Return the slot of the bin with this key or, if there is none, an empty slot for it."""
    cdef Py_ssize_t slot = (key * GOLDEN_RATIO_BITS) >> (64 - SLOT_BITS)
    while self.slots[slot] >= 0 and self.bins[self.slots[slot]].key != key:
        slot = (slot + 1) & ((1 << SLOT_BITS) - 1)
    return slot


cdef inline void add_to_bin(
    Histogram* self, uint64_t key, double total, double count
) noexcept nogil:
    slot = slot_for(self, key)
    if self.slots[slot] < 0:
        self.slots[slot], self.bins[self.n] = self.n, Bin(key, 0, 0, slot)
        self.n += 1
    self.bins[self.slots[slot]].total += total
    self.bins[self.slots[slot]].count += count


cdef void empty_histogram(Histogram* self) noexcept nogil:
    for k in range(self.n):
        self.slots[self.bins[k].slot] = -1
    self.n = 0


cdef void drop_a_bit(Histogram* self) noexcept nogil:
    n = self.n
    empty_histogram(self)
    self.dropped_bits += 1
    for k in range(n):  # this never writes beyond the bin that it has just read
        old = self.bins[k]
        add_to_bin(self, old.key >> 1, old.total, old.count)


cdef void fill_histogram(Histogram* self, HistogramTask* task, Py_ssize_t index) noexcept nogil:
    cdef double count, value, total
    for i in range(task.edges.at[index], task.edges.at[index + 1]):
        count, value = 1 if task.counts == NULL else task.counts[i], task.values[i]
        if not (fabs(value) < INFINITY and count > 0):
            continue
        if task.dropped_bits == NULL:
            value = rounded_for_sums(value)
            total = value * count
        else:
            total, value = value, rounded_for_sums(value / count)
        add_to_bin(self, bits_of(value) >> self.dropped_bits, total, count)
        while self.n > task.max_bins:
            drop_a_bit(self)


cdef void write_ascending(Histogram* self, double* totals, double* counts) noexcept nogil:
    """Sort the bins' lower ends, and find each one's bin again by its key."""
    cdef uint64_t bits
    mark, ends = memory_mark(), new_vector(self.n)
    for k in range(self.n):
        # The lowest bit, which the key lacks, tells the bins on the two sides of zero apart.
        bits = self.bins[k].key << self.dropped_bits | 1
        memcpy(&ends.at[k], &bits, sizeof(bits))
    ends = sorted_copy(ends)
    for k in range(self.n):
        found = &self.bins[self.slots[slot_for(self, bits_of(ends.at[k]) >> self.dropped_bits)]]
        totals[k], counts[k] = found.total, found.count
    release(mark)


cdef void make_histograms(void* argument) noexcept nogil:
    task = <HistogramTask*>argument
    bins = <Bin*>temporary((task.max_bins + 1) * sizeof(Bin))
    histogram = Histogram(bins, 0, <int16_t*>temporary(sizeof(int16_t) << SLOT_BITS), 0)
    memset(histogram.slots, -1, sizeof(int16_t) << SLOT_BITS)
    task.edges_out.at[0] = 0
    for index in range(task.edges.n - 1):
        histogram.dropped_bits = ROUNDED_BITS
        if task.dropped_bits != NULL:
            histogram.dropped_bits = max(task.dropped_bits[index], <Py_ssize_t>ROUNDED_BITS)
        fill_histogram(&histogram, task, index)
        start = task.edges_out.at[index]
        if histogram.n:
            write_ascending(&histogram, task.totals_out + start, task.counts_out + start)
        task.edges_out.at[index + 1] = start + histogram.n
        task.dropped_bits_out.at[index] = histogram.dropped_bits
        empty_histogram(&histogram)


def histograms(
    const double[::1] values,
    const double[::1] counts,
    const Py_ssize_t[::1] edges,
    Py_ssize_t max_bins,
    const Py_ssize_t[::1] dropped_bits=None,
):
    """Make a histogram of the finite values between each two `edges`. `counts` may be None.

    To merge histograms, pass their bins' totals as the values, and the most `dropped_bits` among
    those of each result. Returns the ascending bins' totals and counts, the edges of the histograms
    in those, and each histogram's dropped bits.
    """
    assert 2 <= max_bins <= 1 << (SLOT_BITS - 2)
    size = np.minimum(np.diff(edges), max_bins).sum() + 1
    totals_out, counts_out = np.empty((2, size))
    edges_out, bits_out = np.empty((2, edges.shape[0]), np.intp)
    cdef HistogramTask task = HistogramTask(
        &values[0], NULL, as_indices(edges), max_bins, NULL, as_vector(totals_out).at,
        as_vector(counts_out).at, as_indices(edges_out), as_indices(bits_out),
    )
    if counts is not None:
        task.counts = &counts[0]
    if dropped_bits is not None:
        task.dropped_bits = &dropped_bits[0]
    Arena(np.zeros(1, np.int32)).run(make_histograms, &task)
    size = edges_out[edges.shape[0] - 1]
    return totals_out[:size], counts_out[:size], edges_out, bits_out[: edges.shape[0] - 1]
