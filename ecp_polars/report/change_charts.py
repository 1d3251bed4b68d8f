"""The HTML report's chart of each change. It draws the same levels as the change's sentence."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.layout import Role
from ecp_polars.frames.arguments.names import require_column
from ecp_polars.frames.raw.buckets import Buckets
from ecp_polars.frames.raw.measures import Measure, series_names
from ecp_polars.frames.results.tables import SIDES, is_by_column
from ecp_polars.report.chart_data import ChartData, ReportedSide
from ecp_polars.report.charts import GRID_SIZE, layers
from ecp_polars.report.wording import format_number
from ecp_polars.series.arrays import Floats, Integers

MAX_CHARTED_CHANGES = 50  # keeps the page quick to open
SEGMENTS_PER_SIDE = 2  # shown on each side of the change
NEIGHBOUR_OPACITY = 0.25  # of the lines that mark the other changes in a chart
# Far outliers would flatten a chart, so its y axis leaves them out.
OUTLIER_DISTANCE = 4  # from the segments' bands, in multiples of the range that the bands cover
MAX_OUTLIER_SHARE = 0.1  # of the rows drawn; if more are that far away, the axis shows them all
AXIS_PADDING = 0.5  # added to each end of such an axis, as a share of its length


def change_charts(panel: Panel, changes: pl.DataFrame) -> list[dict[str, Any]]:
    """Return a Vega-Lite chart for each of the first changes, with the segments around it."""
    rows, data, specs = _panel_rows(panel, changes), ChartData(panel), []
    charted = changes.head(MAX_CHARTED_CHANGES).iter_rows(named=True)
    series = np.array(series_names(changes))
    for row, change, name in zip(rows.tolist(), charted, series, strict=False):
        require_column(panel.names, name, "The table of changes")
        cuts = rows[series == name] if is_by_column(change) else rows
        edges = _series_edges(panel, row, change, cuts)
        variable, group = panel.names.index(name), int(panel.group_of(np.array(row)))
        for indicator in panel.columns[name] if variable in panel.expanded.categories else ():
            if panel.expanded.categories[indicator][group] == change.get("change_category"):
                variable = indicator
        if panel.summaries is not None:
            data, variable = ChartData(_measure_panel(panel, group, change)), 0
            row, edges = row - int(edges[0]), edges - edges[0]
            change |= {f"fit_spread_{side}": change[f"std_{side}"] for side in SIDES}
        index = int(edges.searchsorted(row))
        shown = slice(max(index - SEGMENTS_PER_SIDE, 0), index + SEGMENTS_PER_SIDE + 1)
        reported = {
            start: ReportedSide(
                row, level, change[f"fit_spread_{side}"], bool(change[f"fit_slope_{side}"])
            )
            for side, start in (("before", int(edges[index - 1])), ("after", row))
            if (level := change.get(f"fit_level_{side}")) is not None
        }
        records = data.records(variable, edges, shown, reported)
        specs.append(_spec(data, records, data.x(np.array([row]), int(edges[0]))[0]))
    return specs


def _measure_panel(panel: Panel, group: int, change: Mapping[str, Any]) -> Panel:
    """Return a panel of the one measure of buckets that a change's sentence is about."""
    buckets = Buckets(panel, group)
    values = pl.Series("value", buckets.measured(Measure.of(change)).values)
    return Panel.of({Role.TIMES: panel.times[0][buckets.rows], Role.VALUES: values})


def _series_edges(panel: Panel, row: int, change: Mapping[str, Any], cuts: Integers) -> Integers:
    """Return the edges of the segments of the series that has a `change` at `row`.

    `cuts` are the rows of the table's changes. A filter may have removed this change's neighbours
    from the table, so its `n_before` and `n_after` decide where its two segments end.
    """
    group = int(panel.edges.searchsorted(row, "right"))
    first, last = panel.edges[group - 1 : group + 1]
    edges = np.array([first, last, row, *cuts[(first < cuts) & (cuts < last)]])
    if change.get("n_before") and change.get("n_after"):
        start, end = max(row - change["n_before"], first), min(row + change["n_after"], last)
        edges = np.array([start, row, end, *edges[(edges < start) | (edges > end)]])
    return np.unique(edges)


def _spec(data: ChartData, records: list[dict[str, Any]], change_x: float) -> dict[str, Any]:
    *series_layers, change_layer = layers(data)
    highlight = {"test": {"field": "x", "equal": change_x}, "value": 1}
    change_layer["encoding"]["opacity"] = {"condition": highlight, "value": NEIGHBOUR_OPACITY}
    spec: dict[str, Any] = {"width": "container", "height": GRID_SIZE["height"]}
    values = np.array([record["value"] for record in records if "value" in record], np.float64)
    if (axis := _axis_without_outliers(records, values)) is not None:
        for layer in series_layers:
            layer["encoding"]["y"]["scale"] |= {"domain": axis, "clamp": True}
        clipped = [end for end in (values.min(), values.max()) if not axis[0] <= end <= axis[1]]
        text = "Outliers run off the chart, to " + " and ".join(map(format_number, clipped))
        spec["title"] = {"text": text, "anchor": "end", "fontSize": 11, "fontWeight": "normal"}
    return spec | {"data": {"values": records}, "layer": [*series_layers, change_layer]}


def _axis_without_outliers(records: list[dict[str, Any]], values: Floats) -> list[float] | None:
    """Return the ends of a y axis that leaves out far outliers, or None if none is needed."""
    bands = [r[end] for r in records for end in ("below", "above") if r.get(end) is not None]
    for record in records:
        if record.get("mean") is not None and not record["sloped"]:
            bands += [record["mean"] + sign * (record["sd"] or 0) for sign in (-1, 1)]
    if not bands or not (distance := OUTLIER_DISTANCE * (max(bands) - min(bands))) > 0:
        return None
    near = values[(min(bands) - distance < values) & (values < max(bands) + distance)]
    if not 0 < len(values) - len(near) <= MAX_OUTLIER_SHARE * len(values):
        return None
    low, high = min(*bands, near.min()), max(*bands, near.max())
    padding = AXIS_PADDING * (high - low)
    return [
        float(max(low - padding, min(values.min(), low))),
        float(min(high + padding, max(values.max(), high))),
    ]


def _panel_rows(panel: Panel, changes: pl.DataFrame) -> Integers:
    """Find each change's row in the panel, from its keys and its position."""
    group = np.zeros(changes.height, np.int64)
    if panel.keys:
        keys = pl.DataFrame([key[panel.edges[:-1]] for key in panel.keys])
        groups = keys.to_struct("key").to_frame().with_row_index()
        wanted = changes[keys.columns].to_struct("key").to_frame()
        found = wanted.join(groups, on="key", how="left", nulls_equal=True, maintain_order="left")
        # An unknown key is given to an extra group of no rows, which fails the check below.
        group = found["index"].cast(pl.Int64).fill_null(len(keys)).to_numpy()
    positions = changes["position"].to_numpy()
    if (positions >= np.append(np.diff(panel.edges), 0)[group]).any():
        raise InputError("The changes are not of this frame. Pass the one they were found in.")
    rows: Integers = panel.edges[group] + positions
    return rows
