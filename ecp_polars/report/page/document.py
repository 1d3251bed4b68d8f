"""Putting the report together. `render_report` lists the stages."""

import base64
import hashlib
import html
import json
from importlib.resources import files
from string import Template
from typing import Any
from xml.etree.ElementTree import Element

import polars as pl

from ecp_polars.frames.analysis.expected import as_model_options
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.names import require_column
from ecp_polars.frames.results.tables import is_by_column
from ecp_polars.methods.options import MethodOptions
from ecp_polars.report import wording
from ecp_polars.report.axis import Axis
from ecp_polars.report.page import words
from ecp_polars.report.page.charts import ChartStore
from ecp_polars.report.page.entries import Entry, entries_of
from ecp_polars.report.page.importance import Weight, weight_of
from ecp_polars.report.page.items import (
    Extent,
    Item,
    by_series,
    extent_of,
    items_of_table,
    link_recoveries,
    set_ends,
)
from ecp_polars.report.page.listing import Facet, Listing, facets_of, filter_controls
from ecp_polars.report.page.markup import as_html, element
from ecp_polars.report.page.notes import Notes, closing_sections, untested_section

# They become one script, in which each may use those before it.
SCRIPTS = ("drawing.js", "points.js", "chart.js", "timeline.js", "list.js")
SORT_DIGITS = 6  # significant digits of the numbers that the page only sorts by


def render_report(
    panel: Panel | None, table: pl.DataFrame, options: MethodOptions, title: str, notes: Notes
) -> str:
    """Return the report of a `table` of changes. Those with a position in the `panel` get charts.

    `options` are those of the analysis, as far as they are known.
    """
    for name in ["position", "effect_size", *(key.name for key in (panel.keys if panel else []))]:
        require_column(table.columns, name, "A table of changes")
    axis = None if panel is None else Axis(panel)
    items = items_of_table(table, axis)
    extent = extent_of(table, items, axis)

    model, bucket = as_model_options(options), words.bucket_name(extent)
    store = None if axis is None else ChartStore(axis, model, len(items), bucket)
    for series in by_series(items, table):
        set_ends(series, extent.end)
        if store is not None:
            store.add(series)
        link_recoveries(series)
    weights = {item: weight_of(item, extent) for item in items}
    entries, facets = entries_of(items, weights, extent), facets_of(items)

    row_noun = "bucket" if "change_measure" in table.columns else "row"
    listing = Listing(extent, row_noun, wording.headings(table).kept)
    lead = [_lead(table, panel, notes, row_noun), _tally(entries)]
    data = {
        "axis": extent._asdict() | {"title": ", ".join(wording.time_names(table.columns))},
        "changes": [_record(item, weights[item], facets) for item in items],
        "stretches": store.stretches if store else [],
    }
    script = "\n".join(map(_asset, SCRIPTS))
    return Template(_asset("page.html")).substitute(
        title=html.escape(title),
        style=_asset("page.css"),
        headline=as_html(_headline(entries, extent, notes)),
        lead=html.escape(" ".join(filter(None, lead))),
        remarks=as_html(*(element("p", remark, class_="remark") for remark in notes.remarks)),
        untested=as_html(untested_section(notes)),
        filters=as_html(*filter_controls(facets, items, extent)),
        entries=as_html(*map(listing.entry, entries)),
        closing=as_html(*closing_sections(notes)),
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        script=script,
        # The page's policy lets the browser run this script, and no other.
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _headline(entries: list[Entry], extent: Extent, notes: Notes) -> Element:
    """Say in one sentence what matters most."""
    if not entries:
        text = "No change to report" + (
            ", but not everything was tested." if notes.untested else "."
        )
    elif len(members := entries[0].items) > 1:
        centre = words.central(members)
        is_exact = all(item.time == centre.time for item in members)
        opening = words.on_or_at(centre).title() if is_exact else "Around"
        text = f"{opening} {words.dated(centre)}, {words.incident_sentence(members, extent)}."
    else:
        item = members[0]
        opening = f"{words.on_or_at(item).title()} {words.dated(item)}, {words.in_series(item)}"
        text = f"{opening.rstrip()} {words.sentence(item, extent)}."
        if item.undone_by is not None:
            text += f" It was undone {words.on_or_at(item)} {words.dated(item.undone_by)}."
    return element("p", text, id="headline")


def _lead(table: pl.DataFrame, panel: Panel | None, notes: Notes, row_noun: str) -> str:
    """Count the changes, and the series and rows that they were sought in."""
    lead = wording.count(table.height, "change")
    if panel is None:
        return f"{lead}."
    groups, height = notes.scope or (len(panel.edges) - 1, len(panel.order))
    series = "" if is_by_column(table.columns) and not notes.scope else f"{groups:,} series and "
    return f"{lead} in {series}{wording.count(height, row_noun)}."


def _tally(entries: list[Entry]) -> str:
    """Count the changes that happened together, and those that are over."""
    incidents = [entry for entry in entries if len(entry.items) > 1]
    together = sum(len(entry.items) for entry in incidents)
    undone = sum(item.undone_by is not None for entry in entries for item in entry.items)
    sentences = []
    if incidents:
        sentences.append(
            f"{together:,} of them make up {wording.count(len(incidents), 'incident')}."
        )
    if undone:
        sentences.append(f"{undone:,} {'was' if undone == 1 else 'were'} later undone.")
    return " ".join(sentences)


def _record(item: Item, weight: Weight, facets: dict[str, Facet]) -> dict[str, Any]:
    """Return what the scripts need to know of a change."""
    return {
        "time": item.time,
        "interval": [item.low, item.high],
        "up": item.change["change_direction"] == "up",
        "weight": {name: float(f"{v:.{SORT_DIGITS}g}") for name, v in weight._asdict().items()},
        "facets": {name: facet.chosen[int(item.change_id)] for name, facet in facets.items()},
        "charts": item.charts,
    }
