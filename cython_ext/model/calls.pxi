# The entry points through which Python fits a single column, or rescales one.

ORIGINS = ("step", "ramp", "bend", "pattern", "frozen")


cdef struct FitTask:
    Source* source
    Criteria criteria
    # The fields below are the outputs.
    Column* column
    Indices rows
    Vector adjusted, levels


cdef void fit_first_column(void* argument) noexcept nogil:
    task = <FitTask*>argument
    timeline = timeline_of(task.source)
    column = task.column = fit_column(&timeline, 0, task.criteria, NULL)
    if column != NULL:
        task.rows = taken_indices(timeline.rows, column.points)
        task.adjusted, task.levels = copied(column.adjusted), unscaled(column.scale, column.curve)
        for i in range(column.n):
            task.adjusted.at[i] = in_callers_units(column, task.adjusted.at[i])
            task.levels.at[i] = in_callers_units(column, task.levels.at[i])


def fitted_column(Table table, double sig_level, Py_ssize_t min_size, const int32_t[::1] stop):
    """Fit the raw values of a table's first column.

    Returns the fields of an ecp_polars.model.column.ColumnFit, or None.
    """
    cdef Arena arena = Arena(stop)
    cdef FitTask task
    task.source = &table.whole
    # The published methods report changes however small they are, so there is no effect floor.
    task.criteria = Criteria(evidence_needed(sig_level), min_size, 0, False, True, True, False)
    arena.run(fit_first_column, &task)
    column = task.column
    if column == NULL:
        return None
    breaks = []
    for k in range(column.breaks.n):
        found = column.breaks.at[k]
        breaks.append((found.place.row, ORIGINS[<int>found.shape], found.excess))
    return (
        as_integers(task.rows), as_array(task.adjusted), as_array(column.values),
        as_array(task.levels), as_integers(column.edges), as_array(column.slopes), breaks,
        column.adjustment.cycles.n > 0,
    )


cdef void rescale_task(void* task) noexcept nogil:
    values = <Vector*>task
    values[0] = rescaled(values[0], typical_exponent(values[0]))


def at_unit_size(const double[::1] values):
    """Divide by the power of two that makes most values about 1 in size."""
    return result_of(rescale_task, values)
