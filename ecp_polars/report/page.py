"""The HTML report: one file that needs no network."""

import html
import json
from collections.abc import Iterable, Sequence
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
import polars as pl

from ecp_polars.errors import InputError, require
from ecp_polars.frames.functions import segments
from ecp_polars.frames.layout import Columns, Layout, require_column, resolve
from ecp_polars.frames.panel import Panel
from ecp_polars.frames.request import schema_of
from ecp_polars.options.docstrings import explained
from ecp_polars.report import charts, wording
from ecp_polars.report.assumptions import Assumption
from ecp_polars.report.traces import Traces
from ecp_polars.series.arrays import Integers

MOST_CHARTS = 50  # keeps the page quick to open
SEGMENTS_A_SIDE = 2  # of a change, in its chart
FAINT = 0.25  # the opacity of the neighbours of the change that a chart is about
MODEL_ROW = '<tr class="model"><td colspan="6">Assumed: {}</td></tr>'
CHART_ROW = '<tr><td colspan="6"><div class="chart"></div></td></tr>'


@explained(segments)
def html_report(
    data: pl.DataFrame | pl.LazyFrame,
    changes: pl.DataFrame | pl.LazyFrame,
    columns: Columns | None = None,
    *,
    by: Columns | None = None,
    order_by: Columns | None = None,
    title: str = "Change points",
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

    Examples
    --------
    >>> import ecp_polars as ecp
    >>> panel = ecp.datasets.demo_panel()
    >>> changes = panel.ecp.change_points("latency", by="service", order_by="time")
    >>> page = ecp.html_report(panel, changes, "latency", by="service", order_by="time")
    >>> "4 changes in 4 series" in page
    True
    """
    layout = resolve(schema_of(data), columns, by, order_by)
    return page_of(data, changes.lazy().collect(), layout, title)


def page_of(
    data: pl.DataFrame | pl.LazyFrame,
    table: pl.DataFrame,
    layout: Layout,
    title: str,
    assumed: Sequence[Assumption] = (),
) -> str:
    """Return the report of a `table` of changes. `assumed` has its headings first."""
    converter = require("vl_convert", "plot")
    panel = Panel(data.lazy().select(**layout.inputs).collect())
    for name in ["position", "effect_size", *(key.name for key in panel.keys)]:
        require_column(table.columns, name, "A table of changes")
    table = wording.largest_first(table)
    lines, specs = wording.lines(table), _specs(panel, table)
    first = 0 if panel.keys else 1  # without keys, there is no series to name

    rows = [f'<tr class="change">{_cells("td", line[first:])}</tr>' for line in lines]
    for rank, model in enumerate(wording.models(table)):
        if model:
            rows[rank] += MODEL_ROW.format(html.escape(model))
    for rank in range(len(specs)):
        rows[rank] += CHART_ROW
    lead = f"{wording.count(len(lines), 'change')} in {len(panel.edges) - 1:,} series"
    lead += f" and {wording.count(len(panel.order), 'row')}"
    if len(lines) > 1:
        lead += ", largest first"
    lead += f". The first {len(specs)} have charts." if len(specs) < len(lines) else "."
    template = Template(files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.substitute(
        title=html.escape(title),
        lead=lead,
        headings=_cells("th", wording.HEADINGS[first:]) if lines else "",
        rows="\n".join(rows),
        assumed=_assumed(assumed),
        specs=json.dumps(specs).replace("<", "\\u003c"),
        vega=converter.javascript_bundle().replace("</script", "<\\/script") if specs else "",
    )


def _cells(tag: str, parts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{html.escape(part)}</{tag}>" for part in parts)


def _assumed(assumed: Sequence[Assumption]) -> str:
    if not assumed:
        return ""
    headings, *lines = wording.without_blank_columns(assumed)
    rows = [f"<tr>{_cells('th', headings)}</tr>"]
    rows += [f"<tr>{_cells('td', line)}</tr>" for line in lines]
    return f'<h2>What was taken to be normal</h2><table id="assumed">{"".join(rows)}</table>'


def _specs(panel: Panel, changes: pl.DataFrame) -> list[dict[str, Any]]:
    """Chart each of the first changes with the segments on either side."""
    places = _places(panel, changes)
    edges = np.union1d(panel.edges, places)
    traces, specs = Traces(panel, edges, _sloped(panel, changes, places, edges)), []
    for place, row in zip(places[:MOST_CHARTS], changes.iter_rows(named=True), strict=False):
        require_column(panel.names, row["change_column"], "The table of changes")
        group, index = int(panel.edges.searchsorted(place, "right")), edges.searchsorted(place)
        first, last = panel.edges[group - 1 : group + 1]
        start = max(first, edges[max(index - SEGMENTS_A_SIDE, 0)])
        end = min(last, edges[min(index + SEGMENTS_A_SIDE, len(edges) - 1)])
        records = traces.records(panel.names.index(row["change_column"]), start, end)
        marked = traces.x(np.array([place]), first)[0]
        layers = charts.layers(traces)
        own = {"condition": {"test": {"field": "x", "equal": marked}, "value": 1}, "value": FAINT}
        layers[-1]["encoding"]["opacity"] = own
        specs.append(
            {
                "width": "container",
                "height": charts.IN_A_GRID["height"],
                "data": {"values": records},
                "layer": layers,
            }
        )
    return specs


def _sloped(
    panel: Panel, changes: pl.DataFrame, places: Integers, edges: Integers
) -> set[tuple[int, int]]:
    """Find the segments that the table gives a slope, so that a chart agrees with its sentence."""
    sloped = set()
    for place, row in zip(places, changes.iter_rows(named=True), strict=True):
        starts = {"before": edges[edges.searchsorted(place) - 1], "after": place}
        for side, start in starts.items():
            if row.get(f"fit_slope_{side}") and row["change_column"] in panel.names:
                sloped.add((panel.names.index(row["change_column"]), int(start)))
    return sloped


def _places(panel: Panel, changes: pl.DataFrame) -> Integers:
    """Find each change's row in the panel."""
    group = np.zeros(changes.height, np.int64)
    if panel.keys:
        starts = pl.DataFrame([key[panel.edges[:-1]] for key in panel.keys])
        found = (
            changes[starts.columns]
            .to_struct("key")
            .to_frame()
            .join(
                starts.to_struct("key").to_frame().with_row_index(),
                on="key",
                how="left",
                nulls_equal=True,
                maintain_order="left",
            )
        )
        group = found["index"].cast(pl.Int64).fill_null(len(starts)).to_numpy()
    positions = changes["position"].to_numpy()
    if (positions >= np.append(np.diff(panel.edges), 0)[group]).any():
        raise InputError("The changes are not of this frame. Pass the one they were found in.")
    places: Integers = panel.edges[group] + positions
    return places
