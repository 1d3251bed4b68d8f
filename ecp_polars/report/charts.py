"""Altair charts of segmented series, and of E-Agglo's fit."""

from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from ecp_polars.errors import InputTypeError, require
from ecp_polars.frames.analysis.counters import counters
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.foreign import ForeignTable, as_polars
from ecp_polars.frames.arguments.layout import Columns, resolve
from ecp_polars.frames.functions import segments
from ecp_polars.frames.results.tables import segment_edges
from ecp_polars.methods.agglo.result import AggloResult
from ecp_polars.options.checks import check_integer
from ecp_polars.options.docstrings import explained
from ecp_polars.report.traces import Traces

if TYPE_CHECKING:
    import altair as alt

MAX_CHARTS = 12  # about a screenful, in two columns
ROWS, LEVELS, CHANGES = "#8793a1", "#1565c0", "#d84315"
ALONE, IN_A_GRID = {"width": 720, "height": 240}, {"width": 380, "height": 130}  # pixels
RANK_DIGITS = 6  # a fixed width, so that ranks sort as text and can be cut off again
MOST_FITS = 2000  # drawn; a few to each pixel of the chart
MOST_ON_A_LINEAR_AXIS = 100  # clusters; with more, the few that matter would crowd at one end


@explained(segments)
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

    Both leave out outliers, and the mean repeating patterns too.
    A segment with a clear trend gets its line instead, or its curve if it grows in proportion.
    There is one Altair chart for each group and column. This needs the `plot` extra.

    Parameters
    ----------
    max_charts
        Of more charts than this, those that changed most are drawn.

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
    traces, edges = Traces(panel), segment_edges(panel)
    left_out = counters(panel.names, panel.measured, panel.edges) if columns is None else {}
    every = traces.by_interest(edges)
    series = [(g, v) for g, v in every if v not in left_out.get(g, ())] or every
    chosen = series[:max_charts] if len(series) > max_charts else sorted(series)
    records: list[dict[str, Any]] = []
    for rank, (group, variable) in enumerate(chosen):
        own = {"chart": f"{rank:0{RANK_DIGITS}}{traces.title(group, variable)}"}
        first, last = edges.searchsorted(panel.edges[group : group + 2])
        records += [own | r for r in traces.records(variable, edges[first : last + 1], slice(None))]

    size = ALONE if len(chosen) == 1 else IN_A_GRID
    # A chart's name starts with its rank, which orders the charts and keeps equal titles apart.
    header = {
        "labelExpr": f"slice(datum.value, {RANK_DIGITS})",
        "labelFontSize": 12,
        "labelLimit": IN_A_GRID["width"],
    }
    spec = {
        "data": {"values": []},
        "facet": {"field": "chart", "type": "nominal", "title": None, "header": header},
        "columns": 2,
        "spec": size | {"layer": layers(traces)},
        "resolve": {"scale": {"y": "independent"}},
    }
    if len(series) > max_charts:
        spec["title"] = f"The {max_charts} of {len(series):,} series that changed most"
    chart: alt.FacetChart = altair.FacetChart.from_dict(spec)
    chart.data = {"values": records}
    return chart


def layers(traces: Traces) -> list[dict[str, Any]]:
    """Return the Vega-Lite layers that draw the records of `traces`."""
    x: dict[str, Any] = {
        "field": "x",
        "title": traces.axis,
        "axis": {"grid": False, "tickCount": 8},
    }
    if traces.temporal:
        x |= {"type": "temporal", "scale": {"type": "utc"}}
    else:
        x |= {"type": "quantitative", "scale": {"zero": False, "nice": False}}
    at, until = {"field": "at", "type": "nominal"}, {"x2": {"field": "until"}}
    row = {"y": _y("value"), "tooltip": [at, _number("value")]}
    summary = [at | {"title": "from"}, *map(_number, ["segment", "rows", "mean", "sd"])]
    band = until | {"y": _y("low"), "y2": {"field": "high"}, "tooltip": summary}

    def layer(test: str, mark: dict[str, Any], encoding: dict[str, Any]) -> dict[str, Any]:
        bounds = [
            {"calculate": f"datum.mean {sign} (datum.sd || 0)", "as": name}
            for name, sign in [("low", "-"), ("high", "+")]
        ]
        return {
            "transform": [{"filter": test}, *bounds],
            # The marks' spoken descriptions would put the axis title inside an expression.
            "mark": mark | {"aria": False},
            "encoding": {"x": x} | encoding,
        }

    is_row, is_segment = "isValid(datum.value)", "isValid(datum.mean) && !datum.sloped"
    is_curve = "isValid(datum.fit)"
    level = until | {"y": _y("mean"), "tooltip": summary}
    curve = {
        "y": _y("fit"),
        "detail": {"field": "segment", "type": "nominal"},
        "tooltip": [at | {"title": "from"}, *map(_number, ["segment", "rows"])],
    }
    curved_band = curve | {"y": _y("below"), "y2": {"field": "above"}}
    shade = {"color": LEVELS, "opacity": 0.13}
    return [
        layer(is_segment, {"type": "rect"} | shade, band),
        layer(is_curve, {"type": "area"} | shade, curved_band),
        layer(is_row, {"type": "line", "color": ROWS, "strokeWidth": 0.8}, {"y": _y("value")}),
        layer(is_row, {"type": "circle", "opacity": 0, "size": 40}, row),
        layer(is_segment, {"type": "rule", "color": LEVELS, "strokeWidth": 2}, level),
        layer(is_curve, {"type": "line", "color": LEVELS, "strokeWidth": 2}, curve),
        layer("datum.change", {"type": "rule", "color": CHANGES}, {"tooltip": [at]}),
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
        clusters = np.geomspace(1, count, MOST_FITS).round().astype(int).tolist()
        best = count - int(result.fit.argmax())
    records = [
        {"clusters": int(k), "fit": float(result.fit[count - k]), "best": bool(k == best)}
        for k in sorted({*clusters, best} - {0})
        if np.isfinite(result.fit[count - k])
    ]
    spacing = "log" if count > MOST_ON_A_LINEAR_AXIS else "linear"
    scale = altair.Scale(type=spacing, nice=False, zero=False)
    curve = altair.Chart().encode(
        x=altair.X("clusters:Q", scale=scale),
        y=altair.Y("fit:Q", title="goodness of fit", scale=altair.Scale(zero=False)),
        tooltip=["clusters:Q", "fit:Q"],
    )
    chart: alt.LayerChart = altair.layer(
        curve.mark_line(color=LEVELS),
        curve.transform_filter("datum.best").mark_circle(color=CHANGES, size=90, opacity=1),
        data={"values": records},
    ).properties(width=520, height=240)
    return chart


def _y(field: str) -> dict[str, Any]:
    return {"field": field, "type": "quantitative", "title": None, "scale": {"zero": False}}


def _number(field: str) -> dict[str, Any]:
    return {"field": field, "type": "quantitative", "format": ",.6~r"}
