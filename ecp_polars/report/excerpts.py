"""The report's chart of each change, which shows the levels that its sentence gives."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.names import require_column
from ecp_polars.frames.results.tables import is_by_column
from ecp_polars.report import charts, wording
from ecp_polars.report.traces import Told, Traces
from ecp_polars.series.arrays import Floats, Integers

MOST_CHARTS = 50  # keeps the page quick to open
SEGMENTS_A_SIDE = 2  # of a change, in its chart
FAINT = 0.25  # the opacity of the neighbours of the change that a chart is about
# Rows further from the segments' bands than so many times their height would flatten the chart.
FARTHEST, MARGIN = 4, 0.5
MOST_CLIPPED = 0.1  # of the rows drawn; more are no outliers


def excerpts(panel: Panel, changes: pl.DataFrame) -> list[dict[str, Any]]:
    """Chart each of the first changes with the segments on either side."""
    places, traces, specs = _places(panel, changes), Traces(panel), []
    for place, row in zip(places[:MOST_CHARTS], changes.iter_rows(named=True), strict=False):
        require_column(panel.names, row["change_column"], "The table of changes")
        others = places
        if is_by_column(row):
            others = places[(changes["change_column"] == row["change_column"]).to_numpy()]
        edges = _edges(panel, int(place), row, others)
        index = int(edges.searchsorted(place))
        span = slice(max(index - SEGMENTS_A_SIDE, 0), index + SEGMENTS_A_SIDE + 1)
        told = _told(row, int(edges[index - 1]), int(place))
        records = traces.records(panel.names.index(row["change_column"]), edges, span, told)
        specs.append(_spec(traces, records, traces.x(np.array([place]), int(edges[0]))[0]))
    return specs


def _edges(panel: Panel, place: int, row: Mapping[str, Any], others: Integers) -> Integers:
    """Return the edges of a change's series. Its row knows of neighbours that the table lacks."""
    group = int(panel.edges.searchsorted(place, "right"))
    first, last = panel.edges[group - 1 : group + 1]
    edges = np.array([first, last, place, *others[(first < others) & (others < last)]])
    if row.get("n_before") and row.get("n_after"):
        start, end = max(place - row["n_before"], first), min(place + row["n_after"], last)
        edges = np.array([start, place, end, *edges[(edges < start) | (edges > end)]])
    return np.unique(edges)


def _told(row: Mapping[str, Any], start: int, place: int) -> dict[int, Told]:
    return {
        at: Told(place, level, row[f"fit_spread_{side}"], bool(row[f"fit_slope_{side}"]))
        for side, at in (("before", start), ("after", place))
        if (level := row.get(f"fit_level_{side}")) is not None
    }


def _spec(traces: Traces, records: list[dict[str, Any]], marked: float) -> dict[str, Any]:
    layers = charts.layers(traces)
    own = {"condition": {"test": {"field": "x", "equal": marked}, "value": 1}, "value": FAINT}
    layers[-1]["encoding"]["opacity"] = own
    spec: dict[str, Any] = {"width": "container", "height": charts.IN_A_GRID["height"]}
    values = np.array([record["value"] for record in records if "value" in record], np.float64)
    if (axis := _axis(records, values)) is not None:
        for layer in layers[:-1]:
            layer["encoding"]["y"]["scale"] |= {"domain": axis, "clamp": True}
        beyond = [end for end in (values.min(), values.max()) if not axis[0] <= end <= axis[1]]
        text = "Outliers run off the chart, to " + " and ".join(map(wording.rounded, beyond))
        spec["title"] = {"text": text, "anchor": "end", "fontSize": 11, "fontWeight": "normal"}
    return spec | {"data": {"values": records}, "layer": layers}


def _axis(records: list[dict[str, Any]], values: Floats) -> list[float] | None:
    """Return the ends of an axis that leaves out far outliers, if there are any."""
    bands = [r[end] for r in records for end in ("below", "above") if r.get(end) is not None]
    for record in records:
        if record.get("mean") is not None and not record["sloped"]:
            bands += [record["mean"] + sign * (record["sd"] or 0) for sign in (-1, 1)]
    if not bands or not (height := max(bands) - min(bands)) > 0:
        return None
    near = values[
        (min(bands) - FARTHEST * height < values) & (values < max(bands) + FARTHEST * height)
    ]
    if not 0 < len(values) - len(near) <= MOST_CLIPPED * len(values):
        return None
    low, high = min(*bands, near.min()), max(*bands, near.max())
    margin = MARGIN * (high - low)
    return [
        float(max(low - margin, min(values.min(), low))),
        float(min(high + margin, max(values.max(), high))),
    ]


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
