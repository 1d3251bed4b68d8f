"""`html_report`, and reading a frame for the charts of changes that were found in it."""

from dataclasses import replace
from typing import Unpack

import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.audit import Audit
from ecp_polars.frames.analysis.expected import MODEL_OPTIONS, ModelKeywords, model_settings
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.durations import Duration
from ecp_polars.frames.arguments.foreign import ForeignTable, as_polars
from ecp_polars.frames.arguments.layout import Columns, Layout, items_of
from ecp_polars.frames.arguments.names import column_named
from ecp_polars.frames.arguments.settings import Settings, TableOptions
from ecp_polars.frames.functions import segments
from ecp_polars.frames.raw.columns import RawLayout
from ecp_polars.frames.raw.measures import Measure, Statistic, parse_slices
from ecp_polars.frames.raw.request import RawRequest
from ecp_polars.frames.request import Request
from ecp_polars.options.docstrings import with_parameter_docs
from ecp_polars.report.page.coverage import notes_on
from ecp_polars.report.page.document import render_report


@with_parameter_docs(segments, options=MODEL_OPTIONS)
def html_report(
    data: pl.DataFrame | pl.LazyFrame | ForeignTable,
    changes: pl.DataFrame | pl.LazyFrame,
    columns: Columns | None = None,
    *,
    by: Columns | None = None,
    order_by: Columns | None = None,
    title: str = "Change points",
    bucket: int | Duration | None = None,
    **options: Unpack[ModelKeywords],
) -> str:
    """Return a page of `changes`, with a timeline, filters, and a chart of each.

    Write the page as UTF-8. The charts show what `method="auto"` expects, so pass any `season`,
    `holidays`, `covariates` or `weights` that the analysis had.

    Parameters
    ----------
    data
        The frame that was analysed.
    changes
        What `change_points` gave for `data` and the same arguments, or some of its rows.
    title
        The page's heading.
    bucket
        As it was passed to `change_points`.

    Examples
    --------
    >>> import ecp_polars as ecp
    >>> panel = ecp.datasets.demo_panel()
    >>> changes = panel.ecp.change_points("latency", by="service", order_by="time")
    >>> page = ecp.html_report(panel, changes, "latency", by="service", order_by="time")
    >>> "4 changes in 4 series" in page
    True
    """
    frame, order_by = as_polars(data, order_by, columns, by, *options.values())
    table, audit, schema = changes.lazy().collect(), Audit(), frame.collect_schema()
    # These are resolved more than once, which would use up an iterator.
    settings = model_settings(columns, items_of(by), items_of(order_by), options)
    if "change_measure" in table.columns:
        panel, unused, is_auto = buckets_for_charts(frame, table, settings, bucket, audit), [], True
    else:
        frame = _without_unanalysed(frame, table, settings)
        layout = Request.of(frame.collect_schema(), settings).layout
        panel, used = panel_for_charts(frame, layout), set(layout.sources(frame.collect_schema()))
        unused = [name for name in schema if name not in used]
        is_auto = table.get_column("fit_model", default=pl.Series()).count() > 0
    notes = notes_on(panel, settings, audit, unused, is_auto=is_auto)
    return render_report(panel, table, settings.options, title, notes)


def _without_unanalysed(
    frame: pl.DataFrame | pl.LazyFrame, changes: pl.DataFrame, settings: Settings
) -> pl.DataFrame | pl.LazyFrame:
    """If no columns are named, keep only the numbers that the table of changes has summaries of."""
    schema, summaries = frame.collect_schema(), set(changes.columns)
    analysed = [name for name in schema if f"{name}_mean_before" in summaries]
    if settings.columns is not None or not analysed:
        return frame
    layout = Request.of(schema, replace(settings, columns=analysed)).layout
    return frame.select(map(column_named, layout.sources(schema)))


def buckets_for_charts(
    data: pl.DataFrame | pl.LazyFrame,
    changes: pl.DataFrame,
    settings: Settings,
    bucket: int | Duration | None,
    audit: Audit,
) -> Panel:
    """Summarise raw rows, by the slices that their `changes` name."""
    if bucket is None:
        raise InputError("The changes were found with bucket=. Pass the same one here.")
    named = changes.get_column("change_slice", default=pl.Series()).drop_nulls()
    slices = {name for text in named for each in parse_slices(text) for name, _ in each}
    settings = replace(settings, table=TableOptions(bucket=bucket, slices=sorted(slices)))
    request = RawRequest(RawLayout.of(data.collect_schema(), settings), settings)
    return request.panel(data.lazy(), audit)


def changed_columns(changes: pl.DataFrame) -> list[str]:
    """Name the columns of the data that some changes are in."""
    if "change_measure" not in changes.columns:
        return changes["change_column"].unique(maintain_order=True).to_list()
    measures = map(Measure.of, changes.iter_rows(named=True))
    return list(dict.fromkeys(m.column for m in measures if m.statistic != Statistic.ROWS))


def panel_for_charts(data: pl.DataFrame | pl.LazyFrame, layout: Layout) -> Panel:
    """Group and sort a frame for its charts. A row without a time is not an error here."""
    return Panel(data.lazy().select(**layout.inputs).collect(), lenient=True)
