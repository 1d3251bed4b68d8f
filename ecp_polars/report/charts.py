"""Altair charts of a labelled frame."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import polars as pl

from ecp_polars._kernels import kernels
from ecp_polars.errors import require
from ecp_polars.frames.analysis.counters import find_counters
from ecp_polars.frames.analysis.expected import (
    MODEL_OPTIONS,
    KnownChanges,
    ModelKeywords,
    as_model_options,
    model_settings,
)
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.foreign import ForeignTable, as_polars
from ecp_polars.frames.arguments.layout import Columns, resolve
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.frames.functions import segments
from ecp_polars.frames.results.labels import FITTED_PARTS
from ecp_polars.frames.results.tables import segment_edges
from ecp_polars.options.checks import check_integer
from ecp_polars.options.docstrings import with_parameter_docs
from ecp_polars.report.axis import Axis
from ecp_polars.report.traces import SeriesTraces, Trace
from ecp_polars.report.wording import format_value
from ecp_polars.series.arrays import Integers

if TYPE_CHECKING:
    import altair as alt

MAX_CHARTS = 12  # about a screenful, in two columns
MAX_POINTS = 800  # about the pixels across a chart
ROW_COLOUR, LEVEL_COLOUR, CHANGE_COLOUR = "#8793a1", "#1565c0", "#d84315"
SINGLE_SIZE, GRID_SIZE = {"width": 720, "height": 240}, {"width": 380, "height": 130}  # pixels
# The expected curve has its full width up to this many sweeps, and never under this share of it.
CURVE_WIDTH, BOLD_SWEEPS, THINNEST_CURVE = 1.5, 25, 0.15
RANK_DIGITS = 6  # a fixed width, so that ranks sort as text and can be cut off again


@with_parameter_docs(segments, options=MODEL_OPTIONS)
def plot(
    data: pl.DataFrame | pl.LazyFrame | ForeignTable,
    columns: Columns | None = None,
    *,
    by: Columns | None = None,
    order_by: Columns | None = None,
    segment: str = "segment",
    max_charts: int = MAX_CHARTS,
    **options: Unpack[ModelKeywords],
) -> "alt.FacetChart":
    """Draw a labelled frame: its rows, its changes, and the expected curve with its 95% band.

    The curve is that of `fitted=True`, if the frame has those columns. Otherwise it is what
    `method="auto"` expects between the changes, with the `options`. There is one Altair chart for
    each group and column. This needs the `plot` extra.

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
    frame, order_by = as_polars(data, order_by, columns, by, segment, *options.values())
    model = as_model_options(model_settings(columns, by, order_by, options).options)
    schema = frame.collect_schema()
    labels, fitted = ("segment", segment), _fitted_names(schema)
    layout = resolve(schema, columns, by, order_by, labels, keep=fitted, **model.by_row)
    panel = Panel(frame.lazy().select(**layout.inputs).collect())
    axis, edges = Axis(panel), segment_edges(panel)

    left_out = find_counters(panel.names, panel.measured, panel.edges) if columns is None else {}
    ranked = _most_changed_first(panel, edges)
    series = [(g, v) for g, v in ranked if v not in left_out.get(g, ())] or ranked
    chosen = series[:max_charts] if len(series) > max_charts else sorted(series)
    records: list[dict[str, Any]] = []
    groups: dict[int, SeriesTraces] = {}
    for rank, (group, variable) in enumerate(chosen):
        if group not in groups:
            start, end = panel.edges[group : group + 2]
            changes = edges[(start < edges) & (edges < end)] - start
            known = KnownChanges(changes, np.ones(end - start, bool))
            together = sorted(v for g, v in series if g == group)
            groups[group] = SeriesTraces(panel, group, together, model, known)
        trace = _with_fitted_columns(groups[group].of_variable(variable), panel)
        key = ", ".join(format_value(key[groups[group].start]) for key in panel.keys)
        title = f"{key}: {trace.name}" if panel.keys else trace.name
        name = {"chart": f"{rank:0{RANK_DIGITS}}{title}"}
        records += [name | record for record in _records(trace, axis)]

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
        "spec": size | {"layer": _layers(axis)},
        "resolve": {"scale": {"y": "independent"}},
    }
    if len(series) > max_charts:
        spec["title"] = f"The {max_charts} of {len(series):,} series that changed most"
    chart: alt.FacetChart = altair.FacetChart.from_dict(spec)
    chart.data = {"values": records}
    return chart


def _fitted_names(schema: pl.Schema) -> list[str]:
    """Name the columns that `fitted=True` has added to a frame."""
    triples = ([f"{name}_{part}" for part in FITTED_PARTS] for name in schema)
    complete = (t for t in triples if all(n in schema and schema[n].is_float() for n in t))
    return [name for triple in complete for name in triple]


def _with_fitted_columns(trace: Trace, panel: Panel) -> Trace:
    """Give a trace the frame's fit, if it has one. That knows all the options of the analysis."""
    kept = {column.name: unnamed(column) for column in panel.kept}
    if f"{trace.name}_{FITTED_PARTS[0]}" not in kept or trace.is_in_blocks:
        return trace
    rows = panel.order[trace.rows]
    parts = {part: kept[f"{trace.name}_{part}"][rows].to_numpy() for part in FITTED_PARTS}
    return trace._replace(fit=replace(trace.fit, **parts))


def _most_changed_first(panel: Panel, edges: Integers) -> list[tuple[int, int]]:
    """Return every (group, variable), by its largest standardised change of mean and SD."""
    group, variables = panel.group_of(edges[:-1]), len(panel.names)
    largest = np.zeros((len(panel.edges) - 1, variables))
    same_group = group[1:] == group[:-1]
    for variable, values in enumerate(panel.measured):
        mean, sd = kernels.segment_moments(values, edges[:-1], edges[1:])
        with np.errstate(all="ignore"):
            size = np.hypot(np.diff(mean), np.diff(sd)) / np.hypot(sd[1:], sd[:-1])
        np.fmax.at(largest[:, variable], group[1:][same_group], size[same_group])
    order = np.argsort(-largest, axis=None, kind="stable").tolist()
    return [divmod(index, variables) for index in order]


def _records(trace: Trace, axis: Axis) -> list[dict[str, Any]]:
    """Return a trace's points, and then its changes.

    The fields have fixed names, since Vega reads dots, brackets and quotes in a name as syntax.
    """

    def placed(rows: Integers) -> pl.DataFrame:
        x = axis.x[rows] if axis.kind != "label" else axis.positions[rows]
        return pl.DataFrame({"x": x, "at": pl.Series(axis.labels(rows), dtype=pl.String)})

    points = trace.thinned(MAX_POINTS)
    curves = {"value": trace.values} | {part: getattr(trace.fit, part) for part in FITTED_PARTS}
    table = placed(trace.rows[points]).with_columns(
        pl.Series(name, np.where(np.isinf(values), np.nan, values)[points], nan_to_null=True)
        for name, values in curves.items()
    )
    table = table.with_columns(width=_curve_width(table["expected"]))
    return table.to_dicts() + placed(trace.changes).with_columns(change=True).to_dicts()


def _curve_width(expected: pl.Series) -> float:
    """Thin a curve that sweeps the chart's height many times, or it would hide the rows."""
    known = expected.drop_nulls().to_numpy() / 2  # halved, so that a difference cannot overflow
    if not len(known) or not (height := np.ptp(known)):
        return CURVE_WIDTH
    sweeps = float(np.abs(np.diff(known) / height).sum())
    return CURVE_WIDTH * max(min(BOLD_SWEEPS / sweeps, 1), THINNEST_CURVE)


def _layers(axis: Axis) -> list[dict[str, Any]]:
    """Return the Vega-Lite layers that draw the records."""
    title = "position" if axis.kind == "label" else axis.title
    x: dict[str, Any] = {"field": "x", "title": title, "axis": {"grid": False, "tickCount": 8}}
    if axis.kind == "date":
        x |= {"type": "temporal", "scale": {"type": "utc"}}
    else:
        x |= {"type": "quantitative", "scale": {"zero": False, "nice": False}}

    def layer(test: str, mark: dict[str, Any], **encoding: Any) -> dict[str, Any]:
        return {
            "transform": [{"filter": test}],
            # ARIA labels would paste the user's axis title into a Vega expression.
            "mark": mark | {"aria": False},
            "encoding": {"x": x} | encoding,
        }

    def y(field: str) -> dict[str, Any]:
        return {"field": field, "type": "quantitative", "title": None, "scale": {"zero": False}}

    at = {"field": "at", "type": "nominal"}
    numbers = [
        {"field": field, "type": "quantitative", "format": ",.6~r"}
        for field in ("value", *FITTED_PARTS)
    ]
    is_row, is_fitted = "isValid(datum.value)", "isValid(datum.expected)"
    band = {"type": "area", "color": LEVEL_COLOUR, "opacity": 0.15}
    curve = {"type": "line", "color": LEVEL_COLOUR}
    width = {"field": "width", "type": "quantitative", "scale": None}
    target = {"type": "circle", "opacity": 0, "size": 40}  # only for tooltips
    return [
        layer(is_fitted, band, y=y("low"), y2={"field": "high"}),
        layer(is_row, {"type": "line", "color": ROW_COLOUR, "strokeWidth": 0.8}, y=y("value")),
        layer(is_fitted, curve, y=y("expected"), strokeWidth=width),
        layer(is_row, target, y=y("value"), tooltip=[at, *numbers]),
        layer("datum.change", {"type": "rule", "color": CHANGE_COLOUR}, tooltip=[at]),
    ]
