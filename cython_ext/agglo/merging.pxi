# E-Agglo's greedy merging of neighbouring clusters, by the gain in goodness of fit.
#
# A Lance-Williams update gives the divergences of a merged cluster, so no row is read again. The
# merged cluster takes the slot of its left part, so a slot's number is its first block.

cdef enum:
    TIED_ROUNDINGS = 1024  # gains this many roundings apart are tied; each merge adds some
    GAINS_TOUCHED = 4      # gains that a merge alters: at the cluster, one right and two left


cdef struct Ring:
    Py_ssize_t slots
    double* divergence  # the energy divergence of each pair, slots x slots
    double* size
    int32_t* left       # -1 at the ends of a line
    int32_t* right


cdef inline double divergence(Ring ring, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return ring.divergence[i * ring.slots + j]


cdef inline double merged_divergence(
    Ring ring, Py_ssize_t i, Py_ssize_t j, Py_ssize_t k
) noexcept nogil:
    """Return the divergence between cluster k and the union of clusters i and j."""
    return (
        (ring.size[i] + ring.size[k]) * divergence(ring, i, k)
        + (ring.size[j] + ring.size[k]) * divergence(ring, j, k)
        - ring.size[k] * divergence(ring, i, j)
    ) / (ring.size[i] + ring.size[j] + ring.size[k])


cdef double merge_gain(Ring ring, Py_ssize_t i) noexcept nogil:
    """Return what merging i with its right neighbour would add to the fit."""
    cdef Py_ssize_t before = ring.left[i], j = ring.right[i]
    if j < 0:
        return -INFINITY
    cdef Py_ssize_t after = ring.right[j]
    cdef double gain = -divergence(ring, i, j)
    if before >= 0:
        gain += merged_divergence(ring, i, j, before) - divergence(ring, i, before)
    if after >= 0:
        gain += merged_divergence(ring, i, j, after) - divergence(ring, j, after)
    return 2 * gain


cdef void merge_pair(
    Ring ring, Py_ssize_t i, const int32_t* alive, Py_ssize_t count
) noexcept nogil:
    """Merge cluster i with its right neighbour. `alive` lists the `count` other clusters."""
    cdef Py_ssize_t j = ring.right[i], k, place
    for place in range(count):
        k = alive[place]
        value = merged_divergence(ring, i, j, k)
        ring.divergence[i * ring.slots + k] = ring.divergence[k * ring.slots + i] = value
    ring.size[i] += ring.size[j]
    ring.right[i] = ring.right[j]
    if ring.right[i] >= 0:
        ring.left[ring.right[i]] = i


cdef void sums_to_divergences(Ring ring, double* within, const int32_t* stop) noexcept nogil:
    """Turn sums of distances into divergences. `clip_abs` gets each block's mean inner distance."""
    for i in range(ring.slots):
        if flag_is_set(stop):
            return
        within[i] = 2 * divergence(ring, i, i) / (ring.size[i] * ring.size[i])
        ring.divergence[i * ring.slots + i] = 0
        for j in range(i):
            between = 2 * divergence(ring, i, j) / (ring.size[i] * ring.size[j])
            value = between - within[i] - within[j]
            ring.divergence[i * ring.slots + j] = ring.divergence[j * ring.slots + i] = value


def agglomerate(
    double[:, ::1] sums,  # overwritten
    const int64_t[::1] edges,
    bint cyclic,
    const int32_t[::1] stop,
):
    """Merge N blocks down to one, given their `block_sums`.

    Returns the N values of the goodness of fit and, for each of the N - 1 merges, the first block
    of its left cluster and of its right one.
    """
    cdef Py_ssize_t count = sums.shape[0], i, j, step, place, kept
    cdef Scratch scratch = Scratch()
    cdef Ring ring = Ring(
        count, &sums[0, 0], scratch.doubles(count), scratch.indices(count), scratch.indices(count)
    )
    cdef double* gain = scratch.doubles(count)
    cdef double* within = scratch.doubles(count)
    cdef int32_t* alive = scratch.indices(count)  # oldest first
    fits, merges = np.zeros(count), np.zeros((count - 1, 2), np.int64)
    cdef double[::1] fit = fits
    cdef int64_t[:, ::1] merge = merges

    with nogil:
        for i in range(count):
            alive[i] = i
            ring.size[i] = edges[i + 1] - edges[i]
            ring.left[i], ring.right[i] = (i + count - 1) % count, (i + 1) % count
        if not cyclic:
            ring.left[0] = ring.right[count - 1] = -1
        sums_to_divergences(ring, within, &stop[0])
        for i in range(count):
            gain[i] = merge_gain(ring, i)
            if ring.right[i] >= 0:
                fit[0] += 2 * divergence(ring, i, ring.right[i])
        tolerance = TIED_ROUNDINGS * EPSILON64 * (fit[0] + add_up(within, count)) / count

        for step in range(count - 1):
            if flag_is_set(&stop[0]):
                break
            i = alive[0]
            for place in range(1, count - step):
                if gain[alive[place]] > gain[i] + tolerance:
                    i = alive[place]
            j = ring.right[i]
            fit[step + 1] = fit[step] + gain[i]
            merge[step, 0], merge[step, 1] = i, j

            kept = 0
            for place in range(count - step):
                if alive[place] != i and alive[place] != j:
                    alive[kept] = alive[place]
                    kept += 1
            merge_pair(ring, i, alive, kept)
            alive[kept] = i

            # Only the merges that touch the new cluster have changed.
            j = ring.right[i] if ring.right[i] >= 0 else i
            for _ in range(GAINS_TOUCHED):
                gain[j] = merge_gain(ring, j)
                j = ring.left[j]
                if j < 0:
                    break
    return fits, merges
