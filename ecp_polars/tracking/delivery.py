"""Stage 6: turn the committed rows into the caller's alerts, retractions and health."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import polars as pl

from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.names import column_named, unnamed
from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.methods.options import MethodOptions
from ecp_polars.options.docstrings import with_parameter_docs
from ecp_polars.report.incidents import summary
from ecp_polars.runtime.notices import Notice, announce
from ecp_polars.tracking.analysis import Analysis
from ecp_polars.tracking.commit import Record
from ecp_polars.tracking.entries import RELATIONS, in_ledger_order
from ecp_polars.tracking.health import Health, Problem
from ecp_polars.tracking.keys import as_type, group_name_of, group_names, key_of
from ecp_polars.tracking.notes import GroupNote
from ecp_polars.tracking.pages import page_of_run
from ecp_polars.tracking.plan import RunContext

# The rows for a report's charts. A stream reads them only if a report is made, given the alerts.
ChartRows: TypeAlias = Panel | Callable[[pl.DataFrame], Panel]


@dataclass(frozen=True)
class Run:
    """What `Tracker.run` returns.

    Attributes
    ----------
    run_id
        As text.
    alerts
        A table of changes, as `Tracker.update` returns it.
    retractions
        Likewise, the changes that have alerted and that the data no longer supports.
    health
        How many series the run tested, and what is wrong with the others.
    """

    run_id: str
    alerts: pl.DataFrame
    retractions: pl.DataFrame
    health: Health
    _rows: ChartRows = field(repr=False, compare=False)
    _options: MethodOptions = field(default_factory=AutoOptions, repr=False, compare=False)

    @with_parameter_docs()
    def summary(self, most: int = 20) -> str:
        """Return a sentence for each incident or lone change, and then for the retractions.

        Parameters
        ----------
        most
            The most sentences of each sort. The largest incidents come first.

        Examples
        --------
        >>> import ecp_polars as ecp
        >>> tracker = ecp.Tracker(None, "latency", by="service", order_by="time")
        >>> print(tracker.run(ecp.datasets.demo_panel(), "today").summary(most=1))
        login: latency ...
        and 3 more
        """
        retracted = [f"Retracted: {line}" for line in summary(self.retractions, most).splitlines()]
        return "\n".join([*summary(self.alerts, most).splitlines(), *retracted])

    @with_parameter_docs()
    def html_report(self, title: str = "New changes") -> str:
        """Return a page with the alerts, their charts, and the run's health.

        Write the page as UTF-8.

        Parameters
        ----------
        title
            The page's heading.

        Examples
        --------
        >>> import ecp_polars as ecp
        >>> tracker = ecp.Tracker(None, "latency", by="service", order_by="time")
        >>> "4 analysed" in tracker.run(ecp.datasets.demo_panel(), "today").html_report()
        True
        """
        panel = self._rows if isinstance(self._rows, Panel) else self._rows(self.alerts)
        return page_of_run(panel, self.alerts, self.retractions, self.health, self._options, title)


def deliver(analysis: Analysis, record: Record | None, run: RunContext, rows: ChartRows) -> Run:
    """Make a run's result. Without a `record`, there is no ledger, and all its changes are new."""
    lookback, changes, by = analysis.lookback, analysis.changes, analysis.lookback.plan.by
    if record is None:
        groups, described = group_names(changes, by), changes.iter_rows(named=True)
        passes = list(map(lookback.is_worth_reporting, groups, described))
        alerts = changes.filter(pl.Series(passes, dtype=pl.Boolean))
        retractions = changes.clear()
    else:
        alerts = alerts_in(record.rows, run.run_id, changes, by, acknowledged=run.acknowledged)
        has_alerted = pl.col("alert_run").is_not_null() & pl.col("alert_silenced").is_null()
        is_due = has_alerted | (pl.col("alert_pending") == "retraction")
        retractions = _shaped_like(record.rows.filter(is_due, status="retracted"), changes, by)
    notes = {} if record is None else record.notes
    problems = (*analysis.problems, *_stale_groups(analysis, notes, run.now))
    tested = analysis.analysed + analysis.checked
    health = Health(
        series=analysis.series,
        rows=analysis.rows,
        analysed=tested,
        unchanged=analysis.series - tested - len(analysis.omitted),
        problems=problems,
        watched=_count_watched(analysis, problems),
        checked=analysis.checked,
    )
    return Run(run.run_id, alerts, retractions, health, rows, lookback.plan.settings.options)


def alerts_in(
    rows: pl.DataFrame, run_id: str, like: pl.DataFrame, by: list[str], *, acknowledged: bool
) -> pl.DataFrame:
    """Return the alerts among a run's rows, with the columns of the table of changes `like`."""
    is_alert = pl.col("alert_run") == run_id
    if not acknowledged:
        is_alert |= pl.col("alert_pending") == "alert"
    return _shaped_like(rows.filter(is_alert), like, by)


def _shaped_like(rows: pl.DataFrame, like: pl.DataFrame, by: list[str]) -> pl.DataFrame:
    """Give rows the columns of `like`, and its types where they fit. A ledger's may be wider."""
    rows = rows.sort([*map(column_named, by), "position"], nulls_last=True, maintain_order=True)
    time = like.dtypes[len(by) + 1]
    added = dict.fromkeys(["change_id", *RELATIONS], pl.String()) | {"change_undoes_at": time}
    columns, absent = [], pl.Series().clear(rows.height)  # for columns that old releases lack
    for name, dtype in {**like.schema, **added}.items():
        stored = unnamed(rows.get_column(name, default=absent))
        if stored.dtype == dtype:
            columns.append(stored.alias(name))
            continue
        narrowed = as_type(stored, dtype) if name in by else stored.cast(dtype, strict=False)
        if narrowed is None or narrowed.null_count() > stored.null_count():
            narrowed = stored
        columns.append(narrowed.alias(name))
    return in_ledger_order(pl.DataFrame(columns))


def _count_watched(analysis: Analysis, problems: Iterable[Problem]) -> int:
    """Count the series that have no problem, or none but future-dated or revised rows."""
    lookback, separately = analysis.lookback, analysis.lookback.plan.settings.table.separately
    columns: list[str | None] = [*lookback.panel.columns] if separately else [None]
    unwatched = set()
    for problem in problems:
        name = group_name_of(problem.key)
        if problem.kind not in ("stray rows", "revised") and name in lookback.groups:
            affected = [problem.column] if separately and problem.column is not None else columns
            unwatched |= {(name, column) for column in affected}
    return max(analysis.series - len(unwatched), 0)


def _stale_groups(analysis: Analysis, notes: Mapping[str, GroupNote], now: float) -> list[Problem]:
    """Find the groups that have stopped, and warn of those that were growing until now."""
    groups, by = analysis.lookback.groups, analysis.lookback.plan.by
    messages = {
        name: f"It has no row since {group.newest}."
        for name, group in groups.items()
        if group.is_stale(now)
    }
    for name, note in notes.items():
        if name not in groups and not note.group.latest > now:  # a backfill may lack newer groups
            messages[name] = "The last run had rows of it, and this one has none."
    problems = {name: Problem(key_of(name, by), None, "stale", m) for name, m in messages.items()}
    remedy = "It is stale, so its silence says nothing. Check its feed, or raise stale_after=."
    announce(
        Notice(problem.kind, f"{problem.message} {remedy}", problem.series)
        for name, problem in problems.items()
        if groups and name in notes and notes[name].growing
    )
    return list(problems.values())
