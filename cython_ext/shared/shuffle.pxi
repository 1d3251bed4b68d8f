# The permutations. Replicate r draws from a stream of its own, made from the key and r
# alone, so batches, threads and vector widths cannot change what it is.

cdef enum:
    SHORT_COPY = 32  # bytes

ctypedef fused item:
    uint8_t
    int32_t


cdef inline uint64_t next_random(uint64_t* state) noexcept nogil:
    # SplitMix64 (Steele, Lea and Flood, 2014).
    state[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t z = state[0]
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline Py_ssize_t below(Py_ssize_t bound, uint64_t bits) noexcept nogil:
    return (<uint64_t><uint32_t>bits * <uint64_t>bound) >> 32


cdef inline void swap(item* values, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    values[i], values[j] = values[j], values[i]


cdef void shuffle_items(item* values, Py_ssize_t n, uint64_t state) noexcept nogil:
    # Fisher-Yates, two steps to a draw.
    cdef uint64_t bits
    cdef Py_ssize_t i = n % 2
    while i < n:
        bits = next_random(&state)
        swap(values, i, below(i + 1, bits))
        swap(values, i + 1, below(i + 2, bits >> 32))
        i += 2


cdef struct Shuffle:
    Py_ssize_t n
    Py_ssize_t block
    uint64_t key
    Groups strata  # none if rows may move anywhere


cdef int new_shuffle(
    Shuffle* how,
    uint64_t seed,
    Py_ssize_t start,
    Py_ssize_t end,
    Py_ssize_t block,
    Py_ssize_t period,
    const int64_t* ticks,  # of the whole series, if `period` is not 0
    Scratch memory,
) except -1 nogil:
    """Describe the replicates of the segment from `start` to `end`, as `Shuffler.of_segment`."""
    how.n, how.block, how.strata.count = end - start, block, 0
    how.key = keyed(keyed(keyed(0, seed), start), end)
    # Blocks of whole cycles keep the season. Shorter ones must stay in their phase.
    if period and block >= period:
        how.block = (block + period - 1) // period * period
    if period and (how.block == 1 or how.block < period):
        group_by_phase(&how.strata, ticks + start, how.n, period, memory)
    return 0


cdef inline uint64_t keyed(uint64_t key, uint64_t part) noexcept nogil:
    key ^= part
    return next_random(&key)


cdef int32_t* shuffle_workspace(const Shuffle* how, Scratch scratch) except NULL nogil:
    return scratch.indices(how.n // how.block + 1 if how.block > 1 else 0)


cdef class Shuffler:
    """The rearrangements of `n` rows that a test draws from.

    `key` is a sequence of 64-bit integers that selects the stream. With `block` above 1 the
    rows are rotated, cut into blocks of that length, and the blocks shuffled.
    """

    cdef Shuffle how
    cdef Scratch memory

    def __init__(self, Py_ssize_t n, key, Py_ssize_t block=1):
        self.how = Shuffle(n, block, 0, Groups(0, NULL, NULL))
        for part in key:
            self.how.key = keyed(self.how.key, part)

    @staticmethod
    def of_segment(uint64_t seed, Py_ssize_t start, Py_ssize_t end, Py_ssize_t block, season):
        """Return the shuffler with the key (seed, start, end), which keeps a `season`, if any.

        Blocks as long as its period grow to whole cycles. With shorter ones, rows trade places
        within their phase, and `block` consecutive phases trade alike, which keeps neighbours
        together.
        """
        cdef Shuffler self = Shuffler.__new__(Shuffler)
        cdef const int64_t[::1] ticks
        self.memory = Scratch()
        if season is None:
            new_shuffle(&self.how, seed, start, end, block, 0, NULL, self.memory)
        else:
            ticks = season.ticks
            new_shuffle(&self.how, seed, start, end, block, season.period, &ticks[0], self.memory)
        return self

    @property
    def block(self):
        return self.how.block

    @property
    def is_free(self):
        """Whether every order of the rows is as likely as any other."""
        return self.how.block == 1 and self.how.strata.count == 0

    def order(self, Py_ssize_t replicate):
        """Return the row that `replicate` puts in each place."""
        cdef Scratch scratch = Scratch()
        result = np.empty(self.how.n, np.int32)
        cdef int32_t[::1] out = result, rows = np.arange(self.how.n, dtype=np.int32)
        rearrange(&self.how, replicate, &rows[0], &out[0], shuffle_workspace(&self.how, scratch))
        return result


cdef void rearrange(
    const Shuffle* how, Py_ssize_t replicate, const item* source, item* out, int32_t* workspace
) noexcept nogil:
    cdef uint64_t state = keyed(how.key, replicate), shared = 0, own
    cdef Py_ssize_t stratum, first, i, j
    if how.block > 1 and not how.strata.count:
        shuffle_blocks(source, out, how.n, how.block, workspace, state)
        return
    memcpy(out, source, how.n * sizeof(item))
    if not how.strata.count:
        shuffle_items(out, how.n, state)
    for stratum in range(how.strata.count):
        if stratum % how.block == 0:
            shared = next_random(&state)
        first, own = how.strata.edges[stratum], shared
        for i in range(first + 1, how.strata.edges[stratum + 1]):
            j = first + below(i - first + 1, next_random(&own))
            swap(out, how.strata.members[i], how.strata.members[j])


cdef void shuffle_blocks(
    const item* source,
    item* out,
    Py_ssize_t n,
    Py_ssize_t block,
    int32_t* order,
    uint64_t state,
) noexcept nogil:
    cdef Py_ssize_t count = (n + block - 1) // block, rotation = below(n, next_random(&state))
    cdef Py_ssize_t i, start, length, head, whole = SHORT_COPY // sizeof(item)
    cdef const item* end = out + n
    for i in range(count):
        order[i] = i
    shuffle_items(order, count, state)
    for i in range(count):
        length = min(block, n - order[i] * block)
        start = rotation + order[i] * block
        if start >= n:
            start -= n
        head = min(length, n - start)
        # A copy of a fixed size is one instruction. The next blocks overwrite its excess.
        if length <= whole and start + whole <= n and out + whole <= end:
            memcpy(out, source + start, SHORT_COPY)
        else:
            memcpy(out, source + start, head * sizeof(item))
        if head < length:
            memcpy(out + head, source, (length - head) * sizeof(item))
        out += length
