# The permutations of a test: of single rows, of blocks, or within the phases of a season.
#
# Replicate r has a separate random stream, seeded by the key and r alone. So batches, threads and
# vector widths cannot change a permutation.

cdef enum:
    SHORT_COPY = 32  # bytes that one or two instructions copy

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


cdef inline Py_ssize_t random_below(Py_ssize_t bound, uint64_t bits) noexcept nogil:
    """Return a random integer under `bound`, from the low 32 bits."""
    return (<uint64_t><uint32_t>bits * <uint64_t>bound) >> 32


cdef inline void swap(item* values, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    values[i], values[j] = values[j], values[i]


cdef void shuffle_items(item* values, Py_ssize_t n, uint64_t state) noexcept nogil:
    # Fisher-Yates. Each 64-bit draw serves two steps.
    cdef uint64_t bits
    cdef Py_ssize_t i = n % 2
    while i < n:
        bits = next_random(&state)
        swap(values, i, random_below(i + 1, bits))
        swap(values, i + 1, random_below(i + 2, bits >> 32))
        i += 2


cdef struct Shuffle:
    Py_ssize_t n
    Py_ssize_t block
    uint64_t key
    Groups strata  # rows move only within these; there are none if rows may move anywhere


cdef int new_shuffle(
    Shuffle* shuffle,
    uint64_t seed,
    Py_ssize_t start,
    Py_ssize_t end,
    Py_ssize_t block,
    Py_ssize_t period,
    const int64_t* ticks,  # of the whole series, if `period` is not 0
    Scratch memory,
) except -1 nogil:
    """Set up the permutations of the rows from `start` to `end`. See `Shuffler.of_segment`."""
    shuffle.n, shuffle.block, shuffle.strata.count = end - start, block, 0
    shuffle.key = keyed(keyed(keyed(0, seed), start), end)
    # Blocks of whole cycles preserve the season. With shorter blocks, rows stay in their phase.
    if period and block >= period:
        shuffle.block = (block + period - 1) // period * period
    if period and (shuffle.block == 1 or shuffle.block < period):
        group_by_phase(&shuffle.strata, ticks + start, shuffle.n, period, memory)
    return 0


cdef inline uint64_t keyed(uint64_t key, uint64_t part) noexcept nogil:
    """Mix one more number into a key."""
    key ^= part
    return next_random(&key)


cdef int32_t* shuffle_workspace(const Shuffle* shuffle, Scratch scratch) except NULL nogil:
    return scratch.indices(shuffle.n // shuffle.block + 1 if shuffle.block > 1 else 0)


cdef class Shuffler:
    """The rearrangements of `n` rows that a test draws from.

    `key` is a sequence of 64-bit integers that selects the stream. With `block` above 1 the
    rows are rotated, cut into blocks of that length, and the blocks shuffled.
    """

    cdef Shuffle shuffle
    cdef Scratch memory

    def __init__(self, Py_ssize_t n, key, Py_ssize_t block=1):
        self.shuffle = Shuffle(n, block, 0, Groups(0, NULL, NULL))
        for part in key:
            self.shuffle.key = keyed(self.shuffle.key, part)

    @staticmethod
    def of_segment(uint64_t seed, Py_ssize_t start, Py_ssize_t end, Py_ssize_t block, season):
        """Return the shuffler with the key (seed, start, end), which preserves any `season`.

        A block at least as long as the period is rounded up to whole cycles. With a shorter one,
        rows are permuted within their phase. Each `block` consecutive phases then get the same
        permutation, which keeps neighbouring rows together.
        """
        cdef Shuffler self = Shuffler.__new__(Shuffler)
        cdef const int64_t[::1] ticks
        self.memory = Scratch()
        if season is None:
            new_shuffle(&self.shuffle, seed, start, end, block, 0, NULL, self.memory)
        else:
            ticks = season.ticks
            new_shuffle(
                &self.shuffle, seed, start, end, block, season.period, &ticks[0], self.memory
            )
        return self

    @property
    def block(self):
        return self.shuffle.block

    @property
    def is_free(self):
        """Whether every order of the rows is as likely as any other."""
        return self.shuffle.block == 1 and self.shuffle.strata.count == 0

    def order(self, Py_ssize_t replicate):
        """Return the row that `replicate` puts in each place."""
        cdef Scratch scratch = Scratch()
        result = np.empty(self.shuffle.n, np.int32)
        cdef int32_t[::1] out = result, rows = np.arange(self.shuffle.n, dtype=np.int32)
        rearrange(
            &self.shuffle, replicate, &rows[0], &out[0], shuffle_workspace(&self.shuffle, scratch)
        )
        return result


cdef void rearrange(
    const Shuffle* shuffle, Py_ssize_t replicate, const item* source, item* out, int32_t* workspace
) noexcept nogil:
    """Write `source` to `out` in the order of one replicate."""
    cdef uint64_t state = keyed(shuffle.key, replicate), shared = 0, stream
    cdef Py_ssize_t stratum, first, i, j
    if shuffle.block > 1 and not shuffle.strata.count:
        shuffle_blocks(source, out, shuffle.n, shuffle.block, workspace, state)
        return
    memcpy(out, source, shuffle.n * sizeof(item))
    if not shuffle.strata.count:
        shuffle_items(out, shuffle.n, state)
    for stratum in range(shuffle.strata.count):
        if stratum % shuffle.block == 0:
            shared = next_random(&state)
        first, stream = shuffle.strata.edges[stratum], shared
        for i in range(first + 1, shuffle.strata.edges[stratum + 1]):
            j = first + random_below(i - first + 1, next_random(&stream))
            swap(out, shuffle.strata.members[i], shuffle.strata.members[j])


cdef void shuffle_blocks(
    const item* source,
    item* out,
    Py_ssize_t n,
    Py_ssize_t block,
    int32_t* order,
    uint64_t state,
) noexcept nogil:
    cdef Py_ssize_t count = (n + block - 1) // block, whole = SHORT_COPY // sizeof(item)
    cdef Py_ssize_t rotation = random_below(n, next_random(&state)), i, start, length, head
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
