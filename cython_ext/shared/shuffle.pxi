# The permutations. Replicate r draws from a stream of its own, made from the key and r
# alone, so batches, threads and vector widths cannot change what it is.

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


cdef class Shuffler:
    """The rearrangements of `n` rows that a test draws from.

    `key` is a sequence of 64-bit integers that selects the stream. With `block` above 1 the
    rows are rotated, cut into blocks of that length, and the blocks shuffled. Given `strata`
    (a label for each row), rows instead trade places within their stratum, and `block`
    consecutive strata trade alike, which keeps neighbours together where strata are phases.
    """

    cdef readonly Py_ssize_t n, block
    cdef uint64_t key
    cdef bint stratified
    cdef const int64_t[::1] members, edges

    def __init__(self, Py_ssize_t n, key, Py_ssize_t block=1, strata=None):
        cdef uint64_t state
        self.n, self.block = n, block
        for part in key:
            state = self.key ^ <uint64_t>part
            self.key = next_random(&state)
        self.stratified = strata is not None
        if self.stratified:
            self.members = np.argsort(strata, kind="stable")
            self.edges = np.append(0, np.cumsum(np.bincount(strata)))

    cdef int32_t* workspace(self, Scratch scratch) except NULL:
        return scratch.indices(self.n // self.block + 1 if self.block > 1 else 0)

    def order(self, Py_ssize_t replicate):
        """Return the row that `replicate` puts in each place."""
        cdef Scratch scratch = Scratch()
        result = np.empty(self.n, np.int32)
        cdef int32_t[::1] out = result, rows = np.arange(self.n, dtype=np.int32)
        rearrange(self, replicate, &rows[0], &out[0], self.workspace(scratch))
        return result


cdef void rearrange(
    Shuffler how, Py_ssize_t replicate, const item* source, item* out, int32_t* workspace
) noexcept nogil:
    cdef uint64_t state = how.key ^ <uint64_t>replicate, shared = 0, own
    cdef Py_ssize_t stratum, first, i, j
    state = next_random(&state)
    if how.block > 1 and not how.stratified:
        shuffle_blocks(source, out, how.n, how.block, workspace, state)
        return
    memcpy(out, source, how.n * sizeof(item))
    if not how.stratified:
        shuffle_items(out, how.n, state)
        return
    for stratum in range(how.edges.shape[0] - 1):
        if stratum % how.block == 0:
            shared = next_random(&state)
        first, own = how.edges[stratum], shared
        for i in range(first + 1, how.edges[stratum + 1]):
            j = first + below(i - first + 1, next_random(&own))
            swap(out, how.members[i], how.members[j])


cdef void shuffle_blocks(
    const item* source,
    item* out,
    Py_ssize_t n,
    Py_ssize_t block,
    int32_t* order,
    uint64_t state,
) noexcept nogil:
    cdef Py_ssize_t count = (n + block - 1) // block, rotation = below(n, next_random(&state))
    cdef Py_ssize_t i, start, length, head
    for i in range(count):
        order[i] = i
    shuffle_items(order, count, state)
    for i in range(count):
        length = min(block, n - order[i] * block)
        start = rotation + order[i] * block
        if start >= n:
            start -= n
        head = min(length, n - start)
        memcpy(out, source + start, head * sizeof(item))
        if head < length:
            memcpy(out + head, source, (length - head) * sizeof(item))
        out += length
