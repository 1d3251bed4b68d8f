# Whether the effects are amounts, or shares of the level.

cdef double ADDITIVE_LEAD = 1.3  # by which constant effects must fit better than proportional ones


cdef bint is_additive(Adjuster* self, Adjustment* additive) noexcept nogil:
    """Say whether the effects clearly keep their size while the level moves."""
    mark, edges = memory_mark(), blocks_of(additive.cycles, self.values.n)
    plain, most = without_effects(additive, self.values), highest(lengths_of(edges))
    strengths, levels = new_vector(edges.n), new_vector(edges.n)
    cdef Py_ssize_t count = 0
    for k in range(edges.n - 1):
        effects = segment_of(additive.effects, edges, k)
        effects = shifted(effects, -average(effects))
        squares = inner_product(effects, effects)
        if 2 * effects.n > most and squares > 0:
            values = segment_of(self.values, edges, k)
            strengths.at[count] = inner_product(effects, values) / squares
            levels.at[count] = average(segment_of(plain, edges, k))
            count += 1
    strengths.n = levels.n = count
    top, ratios = highest(levels), new_vector(count)
    if top <= 0:
        release(mark)
        return True
    for k in range(count):
        levels.at[k] = max(levels.at[k], CLOSED * top)
        ratios.at[k] = strengths.at[k] / levels.at[k]
    constant = summed(sizes_of(shifted(strengths, -median(strengths))))
    proportional = summed(sizes_of(multiplied(levels, shifted(ratios, -median(ratios)))))
    release(mark)
    return proportional > ADDITIVE_LEAD * constant


cdef Indices blocks_of(Cycles cycles, Py_ssize_t n) noexcept nogil:
    """Return the edges of the longest cycles or, without any, of short stretches."""
    cdef Py_ssize_t longest = 0
    for k in range(cycles.n):
        if cycles.at[k].period > cycles.at[longest].period:
            longest = k
    if cycles.n:
        edges = cycle_edges(cycles.at[longest])
    else:
        edges = every_row((n - 1) // NEIGHBOURHOOD + 2)
        for k in range(edges.n):
            edges.at[k] = min(k * NEIGHBOURHOOD, n)
    # A short last block joins the one before, since it may hold the only rows at another level.
    if edges.n > 2 and 2 * (n - edges.at[edges.n - 2]) <= highest(lengths_of(edges)):
        edges.n -= 1
        edges.at[edges.n - 1] = n
    return edges
