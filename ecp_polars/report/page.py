"""The HTML report: one file that needs no network."""

import html
import json
from collections.abc import Iterable, Sequence
from importlib.resources import files
from itertools import compress
from string import Template

import polars as pl

from ecp_polars.errors import InputError, require
from ecp_polars.frames.analysis.audit import Audit
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.durations import Duration
from ecp_polars.frames.arguments.foreign import ForeignTable, as_polars
from ecp_polars.frames.arguments.layout import Columns, Layout, resolve
from ecp_polars.frames.arguments.names import require_column
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.frames.functions import segments
from ecp_polars.frames.raw.columns import RawLayout
from ecp_polars.frames.raw.measures import Measure, Statistic
from ecp_polars.frames.raw.request import RawRequest
from ecp_polars.frames.results.tables import is_by_column
from ecp_polars.options.docstrings import with_parameter_docs
from ecp_polars.report import wording
from ecp_polars.report.change_charts import change_charts
from ecp_polars.report.formats import TextTable, without_blank_columns

MODEL_ROW = '<tr class="model"><td colspan="7">Assumed: {}</td></tr>'
CHART_ROW = '<tr><td colspan="7"><div class="chart"></div></td></tr>'


@with_parameter_docs(segments)
def html_report(
    data: pl.DataFrame | pl.LazyFrame | ForeignTable,
    changes: pl.DataFrame | pl.LazyFrame,
    columns: Columns | None = None,
    *,
    by: Columns | None = None,
    order_by: Columns | None = None,
    title: str = "Change points",
    bucket: int | Duration | None = None,
) -> str:
    """Return a page that lists `changes`, largest first, with charts of the 50 largest.

    Write the page as UTF-8. This needs the `plot` extra.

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
    frame, order_by = as_polars(data, order_by, columns, by)
    table = changes.lazy().collect()
    if "change_measure" in table.columns:
        return render_report(
            buckets_for_charts(frame, table, columns, by, order_by, bucket), table, title
        )
    layout = resolve(frame.collect_schema(), columns, by, order_by)
    return render_report(panel_for_charts(frame, layout), table, title)


def buckets_for_charts(
    data: pl.DataFrame | pl.LazyFrame,
    changes: pl.DataFrame,
    columns: Columns | None,
    by: Columns | None,
    order_by: Columns | None,
    bucket: int | Duration | None,
) -> Panel:
    """Summarise raw rows, as far as the measures of their `changes` need."""
    if bucket is None:
        raise InputError("The changes were found with bucket=. Pass the same one here.")
    measures = [Measure.of(change) for change in changes.iter_rows(named=True)]
    if columns is None:
        columns = list({m.column for m in measures if m.statistic != Statistic.ROWS})
    slices = {name for measure in measures for each in measure.slices for name, _ in each}
    options = {"by": by, "order_by": order_by, "bucket": bucket, "slices": sorted(slices)}
    settings = Settings.of(columns, "auto", options | {"on_error": "skip"})
    request = RawRequest(RawLayout.of(data.collect_schema(), settings), settings)
    return request.panel(data.lazy(), Audit())


def panel_for_charts(data: pl.DataFrame | pl.LazyFrame, layout: Layout) -> Panel:
    """Group and sort a frame for its charts. A row without a time is not an error here."""
    return Panel(data.lazy().select(**layout.inputs).collect(), lenient=True)


def render_report(
    panel: Panel | None,
    table: pl.DataFrame,
    title: str,
    assumptions: TextTable = (),
    remarks: Sequence[str] = (),
    scope: tuple[int, int] | None = None,
) -> str:
    """Return the report of a `table` of changes. Those with a position in the `panel` get charts.

    `assumptions` is the table of models, and `remarks` are paragraphs on what was tested.
    `scope` gives the numbers of series and rows analysed, if the panel has only some of them.
    """
    for name in ["position", "effect_size", *(key.name for key in (panel.keys if panel else []))]:
        require_column(table.columns, name, "A table of changes")
    table = wording.largest_first(table)
    charted, specs = table["position"].is_not_null(), []
    if panel is not None:
        converter = require("vl_convert", "plot")
        specs = change_charts(panel, table.filter(charted))
    lines, headings = wording.lines(table), wording.headings(table)
    if table.columns[0] == "position":
        headings = headings._replace(series="")
    shown = [bool(heading) for heading in headings]

    rows = [f'<tr class="change">{_cells("td", compress(line, shown))}</tr>' for line in lines]
    for rank, model in enumerate(table.get_column("fit_model", default=())):
        if model:
            rows[rank] += MODEL_ROW.format(html.escape(model))
    for rank in charted.arg_true()[: len(specs)]:
        rows[rank] += CHART_ROW
    lead = wording.count(len(lines), "change")
    if panel is not None:
        groups, height = scope or (len(panel.edges) - 1, len(panel.order))
        series = "" if is_by_column(table.columns) and not scope else f"{groups:,} series and "
        lead += (
            f" in {series}{wording.count(height, 'row' if panel.summaries is None else 'bucket')}"
        )
    lead += ", largest first." if len(lines) > 1 else "."
    if 0 < len(specs) < len(lines):
        lead += f" The first {len(specs)} have charts." if charted.all() else " Some have charts."
    template = Template(files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.substitute(
        title=html.escape(title),
        lead=lead,
        remarks=_cells("p", remarks),
        headings=_cells("th", compress(headings, shown)) if lines else "",
        rows="\n".join(rows),
        assumed=_assumptions_section(assumptions) if assumptions else "",
        specs=json.dumps(specs).replace("<", "\\u003c"),
        vega=converter.javascript_bundle().replace("</script", "<\\/script") if specs else "",
    )


def _cells(tag: str, parts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{html.escape(part)}</{tag}>" for part in parts)


def _assumptions_section(assumptions: TextTable) -> str:
    headings, *lines = without_blank_columns(assumptions)
    rows = [f"<tr>{_cells('th', headings)}</tr>"]
    rows += [f"<tr>{_cells('td', line)}</tr>" for line in lines]
    return f'<h2>What was taken to be normal</h2><table id="assumed">{"".join(rows)}</table>'
