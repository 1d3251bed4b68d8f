# The input arrays that Python passes, and the part of them that makes one series.

cdef struct Source:
    # The rows of one series, as the caller gave them.
    Matrix columns  # NaN where missing
    Clock clock
    double period   # the caller's season in rows; 0 if there is none, or only the clock gives it
    Vector weights
    Covariate* covariates
    Py_ssize_t covariate_count
    Holidays holidays
    bint interpolates  # whether missing values are filled in, and not skipped


cdef class Table:
    """The rows of one or more series. Its argument is an ecp_polars.model.table.Table."""

    cdef Source whole
    cdef Scratch memory
    cdef object arrays  # keeps alive the memory that `whole` points into

    def __init__(self, table):
        cdef const double[:, ::1] columns = table.columns
        cdef const uint8_t[::1] is_new_time = table.is_new_time
        cdef Source* whole = &self.whole
        self.arrays, self.memory = table, Scratch()
        n = columns.shape[1]
        whole.columns = Matrix(<double*>&columns[0, 0], n, columns.shape[0], n)
        whole.clock.seasons, whole.clock.times = as_vector(table.seasons), as_vector(table.times)
        whole.clock.utc_offsets, whole.clock.dated = as_vector(table.utc_offsets), table.dated
        if is_new_time is not None:
            whole.clock.is_new_time = &is_new_time[0]
        whole.period, whole.interpolates = table.period, table.interpolates
        whole.weights, whole.covariate_count = as_vector(table.weights), len(table.covariates)
        whole.covariates = <Covariate*>self.memory.take(len(table.covariates), sizeof(Covariate))
        for k, covariate in enumerate(table.covariates):
            whole.covariates[k] = Covariate(as_vector(covariate.values), covariate.is_categorical)
        days, names, name_count = table.holidays
        whole.holidays = Holidays(as_vector(days), as_indices(names), name_count)


cdef Source part_of(
    Source* whole, Indices variables, Py_ssize_t start, Py_ssize_t end
) noexcept nogil:
    """Select the columns `variables`, and the rows from `start` up to `end`."""
    part, clock, columns = whole[0], whole.clock, rows_of(whole.columns, start, end)
    part.columns = one_column(column_of(columns, variables.at[0]))
    if variables.n > 1:
        part.columns = new_matrix(variables.n, end - start)
        for j in range(variables.n):
            copy_into(column_of(part.columns, j), column_of(columns, variables.at[j]))
    part.clock.seasons = sliced(clock.seasons, start, end)
    part.clock.times = sliced(clock.times, start, end)
    part.clock.utc_offsets = sliced(clock.utc_offsets, start, end)
    if clock.is_new_time != NULL:
        part.clock.is_new_time += start
    part.weights = sliced(whole.weights, start, end)
    part.covariates = <Covariate*>temporary(whole.covariate_count * sizeof(Covariate))
    for k in range(whole.covariate_count):
        part.covariates[k] = whole.covariates[k]
        part.covariates[k].values = sliced(whole.covariates[k].values, start, end)
    return part
