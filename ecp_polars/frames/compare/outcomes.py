"""Comparing each series of a panel, or finding out why it cannot be compared."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.audit import Audit
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.analysis.scheduling import workers_for
from ecp_polars.frames.analysis.series import PanelSeries, series_to_test
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.model.column import SECONDS_PER_VALUE
from ecp_polars.model.comparison import MIN_HISTORY, Comparison, compare_new_rows
from ecp_polars.model.holidays import NO_HOLIDAYS, Holidays, batch_holidays
from ecp_polars.model.projection import project
from ecp_polars.model.table import Table, build_model_table
from ecp_polars.runtime.notices import Notice, Untested
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Flags
from ecp_polars.series.batch import Batch
from ecp_polars.series.exogenous import Exogenous

MIN_THREADED_ROWS = 5000  # with shorter series, threads would mostly wait for the GIL
REASONS = {
    Untested.NEW: "It is new, and has no history.",
    Untested.GONE: "It is gone, and has no new value.",
    Untested.SHORT: f"Its history is too short, with fewer than {MIN_HISTORY} times.",
    Untested.CLOSED: "Its new rows fall at times when it has always been about zero.",
}


class Outcome(NamedTuple):
    """A series, its rows that have a value on each side, and its comparison or why it has none."""

    series: PanelSeries
    before: int
    after: int
    result: Comparison | Untested


def compare_series(panel: Panel, is_new: Flags, settings: Settings, audit: Audit) -> list[Outcome]:
    """Return the outcome of every series, in order, and record the untested ones in `audit`."""
    options = settings.options
    assert isinstance(options, AutoOptions)
    listed = list(series_to_test(panel, settings, audit))
    holidays, outcomes = _holidays(panel, options), list[Outcome]()

    def compare(series: PanelSeries) -> None:
        table = _model_table(panel, series, options)._replace(holidays=holidays)
        outcomes.append(
            _outcome(series, table, is_new[series.start : series.end], workers.nested())
        )

    rows = sum(series.end - series.start for series in listed)
    seconds = rows * SECONDS_PER_VALUE if rows >= MIN_THREADED_ROWS * len(listed) else 0
    with workers_for(options) as workers:
        workers.run([partial(compare, series) for series in listed], seconds)

    for group, variables, reason in audit.omissions:
        if reason.topic == Untested.ERROR:
            start, end = panel.edges[group : group + 2].tolist()
            outcomes.append(
                Outcome(PanelSeries(group, start, end, variables, True), 0, 0, Untested.ERROR)
            )
    outcomes.sort(key=lambda outcome: outcome.series)
    _record(panel, is_new, outcomes, audit)
    return outcomes


def _outcome(series: PanelSeries, table: Table, is_new: Flags, workers: Workers) -> Outcome:
    has_value = ~np.isnan(table.columns[0])
    for covariate in table.covariates:
        has_value &= ~np.isnan(covariate.values)
    if table.weights is not None:
        has_value &= table.weights > 0
    before, after = int(has_value[~is_new].sum()), int(has_value[is_new].sum())
    if not (before and after):
        return Outcome(series, before, after, Untested.NEW if after else Untested.GONE)
    fit = project(table, int(is_new.argmax()), workers)
    if fit.past < MIN_HISTORY:
        return Outcome(series, before, after, Untested.SHORT)
    if len(fit.values) == fit.past:
        return Outcome(series, before, after, Untested.CLOSED)
    with np.errstate(over="ignore"):  # a wild value's ratios may be infinite
        return Outcome(series, before, after, compare_new_rows(fit))


def _model_table(panel: Panel, series: PanelSeries, options: AutoOptions) -> Table:
    rows, clock = slice(series.start, series.end), panel.clock(options)
    clock, by_row = clock and clock.of(rows), panel.options_by_row(rows)
    weights = by_row.get("weights")
    if (
        weights is None
        and clock
        and clock.is_new_time is not None
        and not clock.is_new_time[1:].all()
    ):
        weights = np.ones(series.end - series.start)  # the mean of fewer rows is then less precise
    exogenous = Exogenous(list(by_row.get("covariates", {}).values()), weights)
    return build_model_table(panel.measured[series.variables, rows], options, clock, exogenous)


def _holidays(panel: Panel, options: AutoOptions) -> Holidays:
    if options.holidays is None:
        return NO_HOLIDAYS
    starts, ends, variables = panel.edges[:-1], panel.edges[1:], np.empty((0, 1), np.int64)
    groups = Batch(panel.measured, panel.clock(options), Exogenous(), variables, starts, ends)
    holidays, undated = batch_holidays(options.holidays, groups)
    for error in undated.values():
        raise InputError(str(error))
    return holidays


def _record(panel: Panel, is_new: Flags, outcomes: list[Outcome], audit: Audit) -> None:
    # A warning names only a few series, so those with the latest rows come first.
    for series, *_, result in sorted(outcomes, key=lambda o: -panel.order[o.series.end - 1]):
        name = series._replace(is_single_column=len(panel.names) > 1).name(panel)
        if isinstance(result, Comparison):
            audit.tested += 1
            audit.notices += [Notice(*notice, name) for notice in _unseen(panel, is_new, series)]
        elif result in REASONS:
            audit.notices.append(Notice(result, REASONS[result], name))


def _unseen(panel: Panel, is_new: Flags, series: PanelSeries) -> list[tuple[str, str]]:
    """Return a topic and a message for each covariate that has a new category in the new rows."""
    rows = slice(series.start, series.end)
    return [
        (
            f"unseen {name}",
            f"The new rows have a value of {name!r} that the history has too seldom to allow for, "
            "so a change may be due to that.",
        )
        for name, codes, is_categorical in panel.covariates
        if is_categorical
        and not np.isin(codes[rows][is_new[rows]], codes[rows][~is_new[rows]]).all()
    ]
