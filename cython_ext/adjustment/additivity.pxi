# Choosing between additive and multiplicative effects.
#
# In each block of rows, the amplitude of the effects is the slope of the values regressed on them.
# Two models of the amplitudes are compared by absolute error: constant, and proportional to level.

cdef bint is_additive(Adjuster* self, Adjustment* additive) noexcept nogil:
    """Say whether the effects keep their amplitude while the level moves."""
    mark, edges = memory_mark(), amplitude_blocks(additive.cycles, self.values.n)
    adjusted, longest = without_effects(additive, self.values), highest(lengths_of(edges))
    amplitudes, levels = new_vector(edges.n), new_vector(edges.n)
    cdef Py_ssize_t count = 0
    for k in range(edges.n - 1):
        effects = segment_of(additive.effects, edges, k)
        effects = shifted(effects, -average(effects))
        squares = inner_product(effects, effects)
        if 2 * effects.n > longest and squares > 0:
            values = segment_of(self.values, edges, k)
            amplitudes.at[count] = inner_product(effects, values) / squares
            levels.at[count] = average(segment_of(adjusted, edges, k))
            count += 1
    amplitudes.n = levels.n = count
    top, ratios = highest(levels), new_vector(count)
    if top <= 0:
        release(mark)
        return True
    for k in range(count):
        levels.at[k] = max(levels.at[k], CLOSED * top)
        ratios.at[k] = amplitudes.at[k] / levels.at[k]
    constant_error = summed(absolute(shifted(amplitudes, -median(amplitudes))))
    proportional_error = summed(absolute(multiplied(levels, shifted(ratios, -median(ratios)))))
    release(mark)
    return proportional_error > constant_error


cdef Indices amplitude_blocks(Cycles cycles, Py_ssize_t n) noexcept nogil:
    """Return the edges of the longest cycle's repetitions or, without a cycle, of short blocks."""
    cdef Py_ssize_t longest = 0
    for k in range(cycles.n):
        if cycles.at[k].period > cycles.at[longest].period:
            longest = k
    if cycles.n:
        edges = cycle_edges(cycles.at[longest])
    else:
        edges = new_indices((n - 1) // NEIGHBOURHOOD + 2)
        for k in range(edges.n):
            edges.at[k] = min(k * NEIGHBOURHOOD, n)
    # A short last block is merged and not ignored, since it may have the only rows at a new level.
    if edges.n > 2 and 2 * (n - edges.at[edges.n - 2]) <= highest(lengths_of(edges)):
        edges.n -= 1
        edges.at[edges.n - 1] = n
    return edges
