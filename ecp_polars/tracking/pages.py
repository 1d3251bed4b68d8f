"""HTML pages of a ledger's changes. The table at hand may lack the rows of some of them."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from ecp_polars.frames.analysis.audit import Audit
from ecp_polars.frames.analysis.expected import model_settings
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.foreign import as_polars
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.frames.raw.measures import series_names
from ecp_polars.frames.request import Request
from ecp_polars.frames.results.tables import is_by_column
from ecp_polars.methods.options import MethodOptions
from ecp_polars.report.incidents import summary
from ecp_polars.report.page.document import render_report
from ecp_polars.report.page.function import buckets_for_charts, changed_columns, panel_for_charts
from ecp_polars.report.page.notes import Notes
from ecp_polars.report.wording import count, sentences
from ecp_polars.runtime.notices import with_series_name
from ecp_polars.tracking.health import Health
from ecp_polars.tracking.keys import as_type, group_names

# The kinds of problem that keep a series from being tested. The others are warnings.
UNTESTED_KINDS = ("too short", "all null", "in error")
HISTORY_COVERAGE = (
    "A ledger's report lists its confirmed changes. Which series were not tested is in the health "
    "and the report of each run."
)


def page_of_run(
    panel: Panel,
    alerts: pl.DataFrame,
    retractions: pl.DataFrame,
    health: Health,
    options: MethodOptions,
    title: str,
) -> str:
    """List a run's alerts, and chart those whose rows the panel has."""
    if panel.times:
        # As stored, a change's sides end with the lookback of the run that first reported it.
        alerts = _located(panel, alerts).with_columns(n_before=None, n_after=None)
    problems = [
        (p.kind in UNTESTED_KINDS, with_series_name(p.series, p.message)) for p in health.problems
    ]
    notes = Notes(
        remarks=[f"Retracted: {line}" for line in summary(retractions).splitlines()],
        coverage=f"{health}.",
        untested=[text for is_untested, text in problems if is_untested],
        warnings=[text for is_untested, text in problems if not is_untested],
        scope=(health.series, health.rows),
    )
    return render_report(panel, alerts, options, title, notes)


def page_of_history(
    history: pl.DataFrame,
    runs: int,
    fixed: Mapping[str, Any],
    data: object,
    keywords: Mapping[str, Any],
    title: str,
) -> str:
    """List the confirmed changes of a ledger with these `fixed` settings, and chart any `data`."""
    standing, panel = history.filter(pl.col("status").is_in(["confirmed", "dismissed"])), None
    columns = changed_columns(confirmed := history.filter(status="confirmed"))
    by, time = fixed.get("by", []), fixed["order_by"]
    settings = model_settings(columns, by, time, keywords)
    if data is not None and confirmed.height:
        frame, _ = as_polars(data, time, columns, by, *keywords.values())
        if (bucket := fixed.get("bucket")) is not None:
            panel = buckets_for_charts(frame, confirmed, settings, bucket, Audit())
        else:
            panel = panel_for_charts(frame, Request.of(frame.collect_schema(), settings).layout)
        confirmed = _between_neighbours(panel, _located(panel, standing)).filter(status="confirmed")

    tally = history["status"].value_counts().sort("status").rows()
    statuses = ", ".join(f"{number:,} {status}" for status, number in tally) or "no change"
    pending = count(history["alert_pending"].count(), "pending alert")
    dismissed = history.filter(status="dismissed")
    reasons = zip(sentences(dismissed), dismissed["change_note"], strict=True)
    notes = Notes(
        remarks=[f"After {count(runs, 'run')}: {statuses}; {pending}."],
        coverage=HISTORY_COVERAGE,
        dismissed=[f"{sentence}. {note}" for sentence, note in reasons],
    )
    return render_report(panel, confirmed, settings.options, title, notes)


def _between_neighbours(panel: Panel, changes: pl.DataFrame) -> pl.DataFrame:
    """Extend each change's sides to its neighbours. As stored, they end with a run's lookback."""
    series = [pl.lit(pl.Series(group_names(changes, [key.name for key in panel.keys])))]
    if is_by_column(changes.columns):
        series.append(pl.lit(pl.Series(series_names(changes), dtype=pl.String)))
    position = pl.col("position")
    return changes.with_columns(
        n_before=position.diff().over(series), n_after=-position.diff(-1).over(series)
    )


def _located(panel: Panel, changes: pl.DataFrame) -> pl.DataFrame:
    """Find each change's position in the panel by its keys and time, or null if it is absent."""
    by, time = [key.name for key in panel.keys], panel.times[0]
    firsts = pl.DataFrame([*panel.keys, time])[panel.edges[:-1]]
    groups = {name: index for index, name in enumerate(group_names(firsts, by))}
    moments = unnamed(changes[time.name]).cast(time.dtype, strict=False)
    named = zip(group_names(changes, by), series_names(changes), strict=True)
    positions = []
    for index, (name, column) in enumerate(named):
        found = []
        if name in groups and column in panel.names:
            start, end = panel.edges[groups[name] : groups[name] + 2].tolist()
            found = (unnamed(time)[start:end] == moments[index : index + 1]).arg_true().to_list()
        positions.append(found[0] if found and found[0] > 0 else None)
    # A chart finds its group by the keys, so those take the panel's types where they can.
    keys = (as_type(changes[key.name], key.dtype) for key in panel.keys)
    return changes.with_columns(
        *(key for key in keys if key is not None), position=pl.Series(positions, dtype=pl.Int64)
    )
