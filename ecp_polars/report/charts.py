"""Altair charts of segmented series, and of E-Agglo's fit."""

from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from ecp_polars.errors import InputTypeError, require
from ecp_polars.frames.analysis.counters import find_counters
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.foreign import ForeignTable, as_polars
from ecp_polars.frames.arguments.layout import Columns, resolve
from ecp_polars.frames.functions import segments
from ecp_polars.frames.results.tables import segment_edges
from ecp_polars.methods.agglo.result import AggloResult
from ecp_polars.options.checks import check_integer
from ecp_polars.options.docstrings import with_parameter_docs
from ecp_polars.report.chart_data import ChartData

if TYPE_CHECKING:
    import altair as alt

MAX_CHARTS = 12  # about a screenful, in two columns
ROW_COLOUR, LEVEL_COLOUR, CHANGE_COLOUR = "#8793a1", "#1565c0", "#d84315"
SINGLE_SIZE, GRID_SIZE = {"width": 720, "height": 240}, {"width": 380, "height": 130}  # pixels
RANK_DIGITS = 6  # a fixed width, so that ranks sort as text and can be cut off again
MAX_FIT_POINTS = 2000  # of E-Agglo's curve, which is a few to each pixel
MAX_LINEAR_CLUSTERS = 100  # above this the axis is logarithmic, since the best count is small


@with_parameter_docs(segments)
def plot(
    data: pl.DataFrame | pl.LazyFrame | ForeignTable,
    columns: Columns | None = None,
    *,
    by: Columns | None = None,
    order_by: Columns | None = None,
    segment: str = "segment",
    max_charts: int = MAX_CHARTS,
) -> "alt.FacetChart":
    """Draw a labelled frame: its rows, and each segment's mean and standard deviation.

    The mean and the standard deviation leave out outliers, and the mean also leaves out seasons.
    A segment with a clear trend gets a line instead, or a curve if its growth is exponential.
    There is one Altair chart for each group and column. This needs the `plot` extra.

    Parameters
    ----------
    max_charts
        If there are more series than this, only those that changed most are drawn.

    Examples
    --------
    >>> import ecp_polars as ecp
    >>> panel = ecp.datasets.demo_panel()
    >>> labelled = panel.ecp.divisive("latency", by="service", order_by="time")
    >>> chart = ecp.plot(labelled, "latency", by="service", order_by="time", max_charts=2)
    >>> chart.to_dict()["title"]
    'The 2 of 4 series that changed most'
    """
    altair = require("altair", "plot")
    check_integer("max_charts", max_charts, 1)
    frame, order_by = as_polars(data, order_by, columns, by, segment)
    layout = resolve(frame.collect_schema(), columns, by, order_by, ("segment", segment))
    panel = Panel(frame.lazy().select(**layout.inputs).collect())
    chart_data, edges = ChartData(panel), segment_edges(panel)
    left_out = find_counters(panel.names, panel.measured, panel.edges) if columns is None else {}
    ranked = chart_data.most_changed_first(edges)
    series = [(g, v) for g, v in ranked if v not in left_out.get(g, ())] or ranked
    chosen = series[:max_charts] if len(series) > max_charts else sorted(series)
    records: list[dict[str, Any]] = []
    for rank, (group, variable) in enumerate(chosen):
        name = {"chart": f"{rank:0{RANK_DIGITS}}{chart_data.title(group, variable)}"}
        first, last = edges.searchsorted(panel.edges[group : group + 2])
        for record in chart_data.records(variable, edges[first : last + 1], slice(None), {}):
            records.append(name | record)

    size = SINGLE_SIZE if len(chosen) == 1 else GRID_SIZE
    # A chart's name starts with its rank, which orders the charts and keeps equal titles apart.
    header = {
        "labelExpr": f"slice(datum.value, {RANK_DIGITS})",
        "labelFontSize": 12,
        "labelLimit": GRID_SIZE["width"],
    }
    spec = {
        "data": {"values": []},
        "facet": {"field": "chart", "type": "nominal", "title": None, "header": header},
        "columns": 2,
        "spec": size | {"layer": layers(chart_data)},
        "resolve": {"scale": {"y": "independent"}},
    }
    if len(series) > max_charts:
        spec["title"] = f"The {max_charts} of {len(series):,} series that changed most"
    chart: alt.FacetChart = altair.FacetChart.from_dict(spec)
    chart.data = {"values": records}
    return chart


def layers(data: ChartData) -> list[dict[str, Any]]:
    """Return the Vega-Lite layers that draw the records of `data`. The last marks the changes."""
    axis = {"grid": False, "tickCount": 8}
    x: dict[str, Any] = {"field": "x", "title": data.x_title, "axis": axis}
    if data.is_temporal:
        x |= {"type": "temporal", "scale": {"type": "utc"}}
    else:
        x |= {"type": "quantitative", "scale": {"zero": False, "nice": False}}
    at, until = {"field": "at", "type": "nominal"}, {"x2": {"field": "until"}}
    value = {"y": _y("value")}
    row = {"y": _y("value"), "tooltip": [at, _number("value")]}
    tooltip = [at | {"title": "from"}, *map(_number, ["segment", "rows", "mean", "sd"])]
    band = until | {"y": _y("low"), "y2": {"field": "high"}, "tooltip": tooltip}
    bounds = [
        {"calculate": f"datum.mean {sign} (datum.sd || 0)", "as": name}
        for name, sign in [("low", "-"), ("high", "+")]
    ]

    def layer(test: str, mark: dict[str, Any], encoding: dict[str, Any]) -> dict[str, Any]:
        return {
            "transform": [{"filter": test}, *bounds],
            # ARIA labels would paste the user's axis title into a Vega expression.
            "mark": mark | {"aria": False},
            "encoding": {"x": x} | encoding,
        }

    is_row, is_flat = "isValid(datum.value)", "isValid(datum.mean) && !datum.sloped"
    is_trend, detail = "isValid(datum.fit)", {"field": "segment", "type": "nominal"}
    level = until | {"y": _y("mean"), "tooltip": tooltip}
    trend = {"y": _y("fit"), "detail": detail, "tooltip": tooltip[:-2]}  # without mean and sd
    trend_band = trend | {"y": _y("below"), "y2": {"field": "above"}}
    shade = {"color": LEVEL_COLOUR, "opacity": 0.13}
    return [
        layer(is_flat, {"type": "rect"} | shade, band),
        layer(is_trend, {"type": "area"} | shade, trend_band),
        layer(is_row, {"type": "line", "color": ROW_COLOUR, "strokeWidth": 0.8}, value),
        layer(is_row, {"type": "circle", "opacity": 0, "size": 40}, row),  # only for tooltips
        layer(is_flat, {"type": "rule", "color": LEVEL_COLOUR, "strokeWidth": 2}, level),
        layer(is_trend, {"type": "line", "color": LEVEL_COLOUR, "strokeWidth": 2}, trend),
        layer("datum.change", {"type": "rule", "color": CHANGE_COLOUR}, {"tooltip": [at]}),
    ]


def plot_fit(result: AggloResult) -> "alt.LayerChart":
    """Draw E-Agglo's goodness of fit against the number of clusters, and mark its maximum.

    Parameters
    ----------
    result
        What `e_agglo` returned.

    Examples
    --------
    >>> import ecp_polars as ecp
    >>> example = ecp.datasets.paper_normal()
    >>> ecp.plot_fit(ecp.e_agglo(example.x, member=example.member))
    alt.LayerChart(...)
    """
    altair = require("altair", "plot")
    if not isinstance(result, AggloResult):
        raise InputTypeError(f"plot_fit takes what e_agglo returns, not {type(result).__name__}.")
    count = len(result.fit)
    clusters, best = [], 0
    if count:
        clusters = np.geomspace(1, count, MAX_FIT_POINTS).round().astype(int).tolist()
        best = count - int(result.fit.argmax())
    records = [
        {"clusters": int(k), "fit": float(result.fit[count - k]), "best": bool(k == best)}
        for k in sorted({*clusters, best} - {0})
        if np.isfinite(result.fit[count - k])
    ]
    spacing = "log" if count > MAX_LINEAR_CLUSTERS else "linear"
    scale = altair.Scale(type=spacing, nice=False, zero=False)
    curve = altair.Chart().encode(
        x=altair.X("clusters:Q", scale=scale),
        y=altair.Y("fit:Q", title="goodness of fit", scale=altair.Scale(zero=False)),
        tooltip=["clusters:Q", "fit:Q"],
    )
    chart: alt.LayerChart = altair.layer(
        curve.mark_line(color=LEVEL_COLOUR),
        curve.transform_filter("datum.best").mark_circle(color=CHANGE_COLOUR, size=90, opacity=1),
        data={"values": records},
    ).properties(width=520, height=240)
    return chart


def _y(field: str) -> dict[str, Any]:
    return {"field": field, "type": "quantitative", "title": None, "scale": {"zero": False}}


def _number(field: str) -> dict[str, Any]:
    return {"field": field, "type": "quantitative", "format": ",.6~r"}
