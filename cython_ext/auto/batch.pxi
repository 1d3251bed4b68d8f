# The entry point of the method "auto". One call fits, tests and describes a batch of series.
#
# The loop over the series runs without the GIL, and reuses one arena's memory. Python objects are
# made only at the end.

cdef struct RequestedOutputs:
    bint descriptions
    bint models


cdef struct Outcome:
    # The result for one series.
    Absence absence
    double step            # the usual time between rows, in days; 0 without dates
    bint averaged          # whether rows that share a time were averaged
    bint lacks_its_season  # whether the rows fail to show the season that the caller gave
    Summary* summaries     # one for each column; NULL if the series was refused
    Description* changes   # without descriptions, only their positions and p-values are set
    Py_ssize_t count


cdef struct SeriesTask:
    Source* table
    Settings* settings
    PyObject* long_tests
    RequestedOutputs wanted
    const Indices* changes  # change points that the caller supplies, or NULL to search
    # The remaining fields differ from one series to the next.
    Indices variables
    Py_ssize_t start, end
    Matrix fit              # out: a column for each component of each variable's fit, or NULL
    Outcome* outcome


cdef void analyse_series(void* argument) noexcept nogil:
    """Fit, test and describe the series of one `SeriesTask`."""
    cdef Analysis analysis
    task = <SeriesTask*>argument
    source = part_of(task.table, task.variables, task.start, task.end)
    analysis.timeline = timeline_of(&source)
    n, tester = analysis.timeline.n, Tester(task.settings, 1, task.long_tests, True)
    if task.changes != NULL:
        points = merged(both_ends(0, n), searchsorted(task.changes[0], analysis.timeline.rows))
        points = inner_edges(points) if n else empty_indices(0)
        fit_columns(&analysis, task.settings, &points)
        use_given_changes(&analysis, points)
    else:
        if not (task.settings.levels_only or is_short_test(&tester, source.columns.d, n)):
            abort_unless(check_in_python(task.long_tests, analysis.timeline.columns))
        fit_columns(&analysis, task.settings, NULL)
        find_changes(&analysis, tester)
    record_outcome(task.outcome, &analysis, task.wanted)
    if task.fit.at != NULL:
        write_fits(task.fit, &analysis, task.outcome.summaries, 2 * task.settings.min_size)


cdef void record_outcome(Outcome* out, Analysis* analysis, RequestedOutputs wanted) noexcept nogil:
    """Copy a series' results to lasting memory, since the next series reuses the stack."""
    timeline, found = &analysis.timeline, analysis.found
    out.absence, out.step, out.averaged = timeline.absence, timeline.ticks.step, timeline.averaged
    cdef bint has_season = timeline.season.positions.at != NULL and analysis.columns.n > 0
    out.lacks_its_season = has_season and not is_estimable(timeline.season)
    out.summaries = <Summary*>lasting(timeline.columns.d * sizeof(Summary))
    cdef bint needs_model = wanted.models or (wanted.descriptions and found.n > 0)
    for j in range(timeline.columns.d):
        column = column_with_index(analysis.columns, j) if needs_model else NULL
        out.summaries[j] = summary_of(column_of(timeline.columns, j), column)
    out.changes, out.count = <Description*>lasting(found.n * sizeof(Description)), found.n
    for k in range(found.n):
        change = &out.changes[k]
        change.position, change.p_value = timeline.rows.at[found.at[k].point], found.at[k].p_value
        if wanted.descriptions:
            change[0] = describe_change(analysis, k)
            change.others = other_changed_columns(analysis, k, change)


cdef void write_fits(
    Matrix out, Analysis* analysis, Summary* summaries, Py_ssize_t min_values
) noexcept nogil:
    """Write the components of each column's fit, or NaN if it has under `min_values` values."""
    d, changes = analysis.timeline.columns.d, points_in(analysis.found)
    return_spare_memory()  # writing the fits is about to use as much
    for j in range(d):
        column = column_with_index(analysis.columns, j)
        parts = Matrix(cell(out, j, 0), d * out.stride, PARTS, out.n)
        for part in range(PARTS):
            fill(column_of(parts, part), NAN)
        if summaries[j].count >= min_values:
            write_fit(parts, &analysis.timeline, j, column, changes)


cdef bint needs_notice(Outcome* outcome, Py_ssize_t d, Py_ssize_t min_values) noexcept:
    """Say whether the caller must be warned, for example of missing values or a short column."""
    absence = outcome.absence
    for j in range(d):
        if outcome.summaries[j].count < min_values:
            return True
    has_notice = absence.averaged or absence.absent or absence.missing or absence.filled
    return outcome.lacks_its_season or has_notice


cdef tuple outcome_fields(Outcome* self, Py_ssize_t d):
    """Return the fields of an ecp_polars.methods.auto.batch.Outcome."""
    counts = [self.summaries[j].count for j in range(d)]
    fits = [summary_fields(&self.summaries[j]) for j in range(d)]
    return counts, fits, self.absence, self.lacks_its_season, self.step, self.averaged


cdef tuple change_fields(Py_ssize_t series, Description* change):
    """Return one row of ecp_polars.methods.changes.columns.Changes, with None for its texts."""
    measures = &change.measures
    levels, spreads, slopes = &measures.levels[0], &measures.spreads[0], &measures.slopes[0]
    others = tuple([change.others.at[j] for j in range(change.others.n)])
    return (
        series, change.position, change.p_value, measures.statistic, change.column, change.partner,
        KINDS[<int>change.kind], "up" if change.up else "down", change.effect, change.low,
        change.high, levels[0], levels[1], spreads[0], spreads[1], slopes[0], slopes[1], None, None,
        others,
    )


def analyse_batch(
    Table table,
    const Py_ssize_t[:, ::1] variables,
    const Py_ssize_t[::1] starts,
    const Py_ssize_t[::1] ends,
    const Py_ssize_t[::1] changes,
    Settings settings,
    RequestedOutputs wanted,
    double[:, :, ::1] fits,
    long_tests,
    const int32_t[::1] stop,
):
    """Analyse series i, which is `variables[i]` of the table from row `starts[i]` to `ends[i]`.

    If `changes` is given, those ascending rows replace the search. If `fits` is given, it has the
    shape (components, variables, rows), and receives the rows of each series in turn. When
    `long_tests` raises an error for a series, its `give_up` is called with the series' number.

    Returns a row for each change; the model of each change's column, if descriptions are wanted;
    and a dictionary of outcomes by series number, for the series that need a notice or a model.
    """
    cdef Py_ssize_t count = variables.shape[0], d = variables.shape[1], done = 0, i
    cdef Arena arena = Arena(stop)
    cdef Scratch scratch = Scratch()
    cdef Outcome* outcomes = <Outcome*>scratch.take(count, sizeof(Outcome))
    cdef Indices given
    cdef SeriesTask task
    task.table, task.settings, task.wanted = &table.whole, &settings, wanted
    task.long_tests, task.changes, task.fit.at = <PyObject*>long_tests, NULL, NULL
    if changes is not None:
        given, task.changes = as_indices(changes), &given
    with nogil:
        for i in range(count):
            task.variables, task.outcome = Indices(<Py_ssize_t*>&variables[i, 0], d), &outcomes[i]
            task.start, task.end = starts[i], ends[i]
            if fits is not None:
                task.fit = Matrix(&fits[0, 0, done], fits.shape[2], PARTS * d, ends[i] - starts[i])
            done += ends[i] - starts[i]
            if not arena.attempt(analyse_series, &task):
                outcomes[i].summaries = NULL
                with gil:
                    if long_tests.error is None:
                        arena.raise_failure()
                    long_tests.give_up(i)

    rows, models, outputs = [], [], {}
    for i in range(count):
        outcome = &outcomes[i]
        if outcome.summaries == NULL:
            continue
        for k in range(outcome.count):
            change = &outcome.changes[k]
            if wanted.descriptions:
                rows.append(change_fields(i, change))
                summary = summary_fields(&outcome.summaries[change.column])
                models.append((summary, outcome.step, outcome.averaged))
            else:
                rows.append((i, change.position, change.p_value))
        if wanted.models or fits is not None or needs_notice(outcome, d, 2 * settings.min_size):
            outputs[i] = outcome_fields(outcome, d)
    return rows, models, outputs
