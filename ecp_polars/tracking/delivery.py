"""Stage 5, deliver: from what was recorded to what the caller gets."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl

from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.names import column_named, unnamed
from ecp_polars.options.docstrings import explained
from ecp_polars.report.incidents import summary
from ecp_polars.runtime.notices import Notice, announce, in_series
from ecp_polars.tracking.analysis import Analysis
from ecp_polars.tracking.commit import Record
from ecp_polars.tracking.entries import RELATIONS, in_ledger_order
from ecp_polars.tracking.health import Health, Problem
from ecp_polars.tracking.keys import as_type, key_of
from ecp_polars.tracking.matching.revision import Occasion
from ecp_polars.tracking.notes import GroupNote
from ecp_polars.tracking.pages import page_with_charts

MOST_PROBLEMS = 20  # that a report spells out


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
        Likewise, the changes that have alerted and that the data no longer bears out.
    health
        Which series the run can vouch for.
    """

    run_id: str
    alerts: pl.DataFrame
    retractions: pl.DataFrame
    health: Health
    _panel: Panel = field(repr=False, compare=False)

    @explained()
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

    @explained()
    def html_report(self, title: str = "New changes") -> str:
        """Return a page with the alerts, their charts, and the run's health.

        Write the page as UTF-8. This needs the `plot` extra.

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
        problems = self.health.problems[:MOST_PROBLEMS]
        remarks = [f"Retracted: {line}" for line in summary(self.retractions).splitlines()]
        remarks += [f"{self.health}.", *(in_series(own.series, own.message) for own in problems)]
        scope = (self.health.series, self.health.rows)
        return page_with_charts(self._panel, self.alerts, title, remarks, scope)


def deliver(analysis: Analysis, record: Record | None, occasion: Occasion) -> Run:
    """Hand a run over. Without a `record`, there is no ledger, and all its changes are new."""
    lookback, changes = analysis.lookback, analysis.changes
    if record is None:
        alerts = changes.filter(lookback.plan.tracking.passing(changes))
        retractions = changes.clear()
    else:
        alerts = alerts_in(
            record.rows,
            occasion.run_id,
            changes,
            lookback.plan.by,
            acknowledged=occasion.acknowledged,
        )
        was_heard = pl.col("alert_run").is_not_null() & pl.col("alert_silenced").is_null()
        is_offered = was_heard | (pl.col("alert_pending") == "retraction")
        retracted = record.rows.filter(is_offered, status="retracted")
        retractions = _for_the_caller(retracted, changes, lookback.plan.by)
    stale = _stale(analysis, {} if record is None else record.notes, occasion.present)
    health = Health(
        series=analysis.series,
        rows=sum(group.rows for group in lookback.groups.values()),
        analysed=analysis.analysed,
        unchanged=analysis.series - analysis.analysed - len(analysis.omitted),
        problems=(*analysis.problems, *stale),
        watched=_watched(analysis, [*analysis.problems, *stale]),
    )
    return Run(occasion.run_id, alerts, retractions, health, lookback.panel)


def alerts_in(
    rows: pl.DataFrame, run_id: str, like: pl.DataFrame, by: list[str], *, acknowledged: bool
) -> pl.DataFrame:
    """Return the alerts among a run's rows, with the columns of a table `like` its changes."""
    is_news = pl.col("alert_run") == run_id
    if not acknowledged:
        is_news |= pl.col("alert_pending") == "alert"
    return _for_the_caller(rows.filter(is_news), like, by)


def _for_the_caller(rows: pl.DataFrame, like: pl.DataFrame, by: list[str]) -> pl.DataFrame:
    """Give rows the caller's own types where they fit. The ledger's are the widest so far."""
    rows = rows.sort([*map(column_named, by), "position"], nulls_last=True, maintain_order=True)
    time = like.dtypes[len(by) + 1]
    own = dict.fromkeys(["change_id", *RELATIONS], pl.String()) | {"change_undoes_at": time}
    columns = []
    for name, dtype in {**like.schema, **own}.items():
        absent = pl.repeat(None, rows.height, eager=True)  # in what an earlier release wrote
        stored = unnamed(rows.get_column(name, default=absent))
        narrowed = as_type(stored, dtype) if name in by else stored.cast(dtype, strict=False)
        if narrowed is None or narrowed.null_count() > stored.null_count():
            narrowed = stored
        columns.append(narrowed.alias(name))
    return in_ledger_order(pl.DataFrame(columns))


def _watched(analysis: Analysis, problems: list[Problem]) -> int:
    """Count the series that have no problem, or none but stray rows."""
    lookback, separately = analysis.lookback, analysis.lookback.plan.settings.table.separately
    keys = {tuple(key_of(name, lookback.plan.by).values()) for name in lookback.groups}
    columns: list[str | None] = [*lookback.panel.names] if separately else [None]
    blind = set()
    for problem in problems:
        if problem.kind != "stray rows" and (key := tuple(problem.key.values())) in keys:
            own = [problem.column] if separately and problem.column is not None else columns
            blind |= {(key, column) for column in own}
    return max(analysis.series - len(blind), 0)


def _stale(analysis: Analysis, notes: Mapping[str, GroupNote], present: float) -> list[Problem]:
    """Find the groups that have stopped, and warn of those that were growing until now."""
    groups, by = analysis.lookback.groups, analysis.lookback.plan.by
    messages = {
        name: f"It has no row since {group.newest}."
        for name, group in groups.items()
        if group.is_stale(present)
    }
    for name, note in notes.items():
        if name not in groups and not note.last > present:  # or this run is a backfill
            messages[name] = "The last run had rows of it, and this one has none."
    problems = {name: Problem(key_of(name, by), None, "stale", m) for name, m in messages.items()}
    remedy = "It is stale, so its silence says nothing. Check its feed, or raise stale_after=."
    announce(
        Notice(problem.kind, f"{problem.message} {remedy}", problem.series)
        for name, problem in problems.items()
        if groups and name in notes and notes[name].growing
    )
    return list(problems.values())
