# The method "auto" on many series. One call fits, tests and describes them, without the GIL.

cdef struct Wanted:
    bint descriptions
    bint models


cdef struct Outcome:
    # What one series gave.
    Absence absence
    double step            # in days, or 0
    bint averaged
    bint lacks_its_season  # the rows do not show the caller's
    Summary* summaries     # of each column
    Description* changes   # without descriptions, only their positions and p-values are set
    Py_ssize_t count


cdef struct SeriesTask:
    Source* table
    Settings* settings
    PyObject* long_tests
    Wanted wanted
    const Indices* changes  # the rows that are to be taken for them, or NULL
    # These differ from one series to the next.
    Indices variables
    Py_ssize_t start, end
    Matrix fit              # a column for each part of each variable, or none
    Outcome* outcome


cdef void analyse_series(void* argument) noexcept nogil:
    cdef Analysis analysis
    task = <SeriesTask*>argument
    source = part_of(task.table, task.variables, task.start, task.end)
    analysis.timeline = timeline_of(&source)
    n, tester = analysis.timeline.n, Tester(task.settings, 1, task.long_tests, True)
    if task.changes != NULL:
        points = merged(both_ends(0, n), located(task.changes[0], analysis.timeline.rows))
        points = inner_edges(points) if n else room_for(0)
        fit_columns(&analysis, task.settings, &points)
        take_as_changes(&analysis, points)
    else:
        if not are_brief(&tester, source.columns.d, n):
            answered(check_in_python(task.long_tests, analysis.timeline.columns))
        fit_columns(&analysis, task.settings, NULL)
        find_changes(&analysis, tester)
    record(task.outcome, &analysis, task.wanted)
    if task.fit.at != NULL:
        write_fits(task.fit, &analysis, task.outcome.summaries, 2 * task.settings.min_size)


cdef void record(Outcome* out, Analysis* analysis, Wanted wanted) noexcept nogil:
    timeline, found = &analysis.timeline, analysis.found
    out.absence, out.step, out.averaged = timeline.absence, timeline.ticks.step, timeline.averaged
    cdef bint has_season = timeline.season.turns.at != NULL and analysis.columns.n > 0
    out.lacks_its_season = has_season and not is_seen(timeline.season)
    out.summaries = <Summary*>lasting(timeline.columns.d * sizeof(Summary))
    cdef bint is_spelt = wanted.models or (wanted.descriptions and found.n > 0)
    for j in range(timeline.columns.d):
        column = column_numbered(analysis.columns, j) if is_spelt else NULL
        out.summaries[j] = summary_of(column_of(timeline.columns, j), column)
    out.changes, out.count = <Description*>lasting(found.n * sizeof(Description)), found.n
    for k in range(found.n):
        change = &out.changes[k]
        change.position, change.p_value = timeline.rows.at[found.at[k].point], found.at[k].p_value
        if wanted.descriptions:
            change[0] = described(analysis, k)
            change.others = others_moved(analysis, k, change)


cdef void write_fits(
    Matrix out, Analysis* analysis, Summary* summaries, Py_ssize_t fewest
) noexcept nogil:
    d, changes = analysis.timeline.columns.d, points_in(analysis.found)
    return_spare_memory()  # the fits take their place
    for j in range(d):
        column = column_numbered(analysis.columns, j)
        parts = Matrix(cell(out, j, 0), d * out.stride, PARTS, out.n)
        for part in range(PARTS):
            fill(column_of(parts, part), NAN)
        if summaries[j].count >= fewest:
            write_fit(parts, &analysis.timeline, j, column, changes)


cdef bint needs_remarks(Outcome* outcome, Py_ssize_t d, Py_ssize_t fewest) noexcept:
    """Say whether there is anything besides the changes that the caller must hear of."""
    absence = outcome.absence
    for j in range(d):
        if outcome.summaries[j].count < fewest:
            return True
    is_noticed = absence.averaged or absence.absent or absence.missing or absence.filled
    return outcome.lacks_its_season or is_noticed


cdef tuple outcome_fields(Outcome* self, Py_ssize_t d):
    """Return those of an ecp_polars.methods.auto.findings.Outcome."""
    counts = [self.summaries[j].count for j in range(d)]
    fits = [summary_fields(&self.summaries[j]) for j in range(d)]
    return counts, fits, self.absence, self.lacks_its_season, self.step, self.averaged


cdef tuple change_fields(Py_ssize_t series, Description* said):
    """Return those of ecp_polars.methods.changes.columns.Changes, but for the words."""
    measures = &said.measures
    levels, spreads, slopes = &measures.levels[0], &measures.spreads[0], &measures.slopes[0]
    others = tuple([said.others.at[j] for j in range(said.others.n)])
    return (
        series, said.position, said.p_value, measures.statistic, said.column, said.partner,
        KINDS[<int>said.kind], "up" if said.up else "down", said.effect, said.low, said.high,
        levels[0], levels[1], spreads[0], spreads[1], slopes[0], slopes[1], None, None, others,
    )


def analyse_batch(
    Table table,
    const Py_ssize_t[:, ::1] variables,
    const Py_ssize_t[::1] starts,
    const Py_ssize_t[::1] ends,
    const Py_ssize_t[::1] changes,
    Settings settings,
    Wanted wanted,
    double[:, :, ::1] fits,
    long_tests,
    const int32_t[::1] stop,
):
    """Analyse each series: some `variables` of the table, from one of `starts` to one of `ends`.

    Some ascending `changes`, if given, replace the search. `fits`, if given, has the shape (parts,
    variables, rows), and gets the rows of each series in turn. `long_tests` hears of each that
    it has refused.

    Returns the changes; the model of each one's column, if they are described; and, by its number,
    the outcome of each series that needs remarks.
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

    rows, models, remarked = [], [], {}
    for i in range(count):
        outcome = &outcomes[i]
        if outcome.summaries == NULL:
            continue
        for k in range(outcome.count):
            said = &outcome.changes[k]
            if wanted.descriptions:
                rows.append(change_fields(i, said))
                summary = summary_fields(&outcome.summaries[said.column])
                models.append((summary, outcome.step, outcome.averaged))
            else:
                rows.append((i, said.position, said.p_value))
        if wanted.models or fits is not None or needs_remarks(outcome, d, 2 * settings.min_size):
            remarked[i] = outcome_fields(outcome, d)
    return rows, models, remarked
