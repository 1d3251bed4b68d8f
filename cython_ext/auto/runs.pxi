# Steps in a column that has only two values, such as the indicator of a category.
#
# Such a column has runs of one value by chance. A run has no noise, and so looks like a clear step,
# above all if the noise was learnt from a long stretch in which the column is constant. The
# binomial likelihood says how often a run is chance.

cdef Candidates without_chance_runs(
    Candidates steps, Column* column, Settings* settings
) noexcept nogil:
    """Drop a column's weakest change, again and again, until all are significant."""
    values, mark = column.observed, memory_mark()
    # If no run is too short to be a segment, the column is a switch that has no noise.
    if not (
        has_fewer_distinct(values, 3) and lowest(lengths_of(run_edges(values))) < settings.min_size
    ):
        release(mark)
        return steps
    hits = running_sums(divided(shifted(values, -lowest(values)), range_of(values)))
    while steps.n:
        rows, ratios = searchsorted(points_in(steps), column.points), new_vector(steps.n)
        for k in range(steps.n):
            start, end = rows.at[k - 1] if k else 0, rows.at[k + 1] if k + 1 < rows.n else values.n
            apart = binomial_fit(hits, start, rows.at[k]) + binomial_fit(hits, rows.at[k], end)
            ratios.at[k] = apart - binomial_fit(hits, start, end)
        # The threshold allows for every possible position.
        if lowest(ratios) > log(values.n / settings.sig_level):
            break
        steps.n -= 1
        for k in range(position_of(ratios, lowest(ratios)), steps.n):
            steps.at[k] = steps.at[k + 1]
    release(mark)
    return steps


cdef double binomial_fit(Vector hits, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    """Return the highest log-likelihood of some rows, given the running count of one value."""
    ones = hits.at[end] - hits.at[start]
    zeros = end - start - ones
    if ones <= 0 or zeros <= 0:
        return 0
    return ones * log(ones / (end - start)) + zeros * log(zeros / (end - start))
