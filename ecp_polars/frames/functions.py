"""The public functions on frames and columns. The `ecp` namespaces forward to them."""

from typing import Any, Unpack, overload

import polars as pl

from ecp_polars.errors import InputTypeError
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.foreign import ForeignTable, as_polars
from ecp_polars.frames.arguments.layout import Columns, resolve
from ecp_polars.frames.arguments.settings import (
    PanelKeywords,
    PanelOptions,
    Settings,
    TableKeywords,
    TableOptions,
    column_options,
)
from ecp_polars.frames.expressions import DETAILS, LABELS, POSITIONS, Column, on_column
from ecp_polars.frames.raw.explain import ExplainKeywords, ExplainOptions, Explanation
from ecp_polars.frames.raw.request import request_for
from ecp_polars.frames.request import Frame, Request, map_all_rows
from ecp_polars.frames.results.tables import segment_table
from ecp_polars.methods.agglo.options import AggloKeywords, AggloOptions
from ecp_polars.methods.auto.options import AutoKeywords, AutoOptions
from ecp_polars.methods.divisive.options import DivisiveKeywords, DivisiveOptions
from ecp_polars.methods.table import MethodKeywords, MethodName, method_arguments
from ecp_polars.options.base import partition
from ecp_polars.options.checks import check_choice
from ecp_polars.options.docstrings import arguments_of, with_parameter_docs

SEGMENT = "segment"

# The options that `help()` lists for `**options` on a frame, here and in the namespaces.
_PANEL_OPTIONS = arguments_of(PanelOptions)
DIVISIVE_OPTIONS = [*_PANEL_OPTIONS, *arguments_of(DivisiveOptions)]
AGGLO_OPTIONS = [*_PANEL_OPTIONS, *arguments_of(AggloOptions)]
AUTO_OPTIONS = [*_PANEL_OPTIONS, *arguments_of(AutoOptions)]
ANY_METHODS_OPTIONS = [*_PANEL_OPTIONS, *arguments_of(TableOptions), *method_arguments()]


class FrameDivisiveKeywords(PanelKeywords, DivisiveKeywords):
    """The keywords of `divisive` on a frame."""


class FrameAggloKeywords(PanelKeywords, AggloKeywords):
    """The keywords of `agglo` on a frame."""


class FrameAutoKeywords(PanelKeywords, AutoKeywords):
    """The keywords of `auto` on a frame."""


class FrameKeywords(PanelKeywords, TableKeywords, MethodKeywords):
    """The keywords of `change_points` on a frame."""


@overload
def divisive(
    data: Frame,
    columns: Columns | None = None,
    *,
    alias: str = SEGMENT,
    **options: Unpack[FrameDivisiveKeywords],
) -> Frame: ...
@overload
def divisive(data: Column, **options: Unpack[DivisiveKeywords]) -> Column: ...
@overload
def divisive(
    data: ForeignTable,
    columns: Columns | None = None,
    *,
    alias: str = SEGMENT,
    **options: Unpack[FrameDivisiveKeywords],
) -> pl.DataFrame: ...
@with_parameter_docs(options=DIVISIVE_OPTIONS)
def divisive(
    data: Any, columns: Columns | None = None, *, alias: str | None = None, **options: Any
) -> Any:
    """Label each row with its segment, by E-Divisive.

    Parameters
    ----------
    data
        A frame, which comes back with the same rows in the same order and one more column. A
        pandas or Arrow table comes back as a Polars one. Or an expression or Series, which becomes
        that column. It is a single series, and so takes only the method's options.
    columns
        Names, selectors or expressions, analysed together as one series. By default, every
        numeric column that no other argument names, but for counters such as a build's number.
    alias
        The name of the new column, which is UInt32 and counts from 0 in each group. On a
        frame it is "segment" by default.
    **options
        See `PanelOptions` (for frames) and `DivisiveOptions`.

    Examples
    --------
    >>> import ecp_polars as ecp
    >>> panel = ecp.datasets.demo_panel()
    >>> labelled = panel.pipe(ecp.divisive, "latency", by="service", order_by="time")
    >>> labelled.select("service", "segment").tail(4).rows()
    [('checkout', 1), ('images', 0), ('login', 2), ('search', 1)]
    """
    return _label(data, columns, alias, "divisive", options)


@overload
def agglo(
    data: Frame,
    columns: Columns | None = None,
    *,
    alias: str = SEGMENT,
    **options: Unpack[FrameAggloKeywords],
) -> Frame: ...
@overload
def agglo(data: Column, **options: Unpack[AggloKeywords]) -> Column: ...
@overload
def agglo(
    data: ForeignTable,
    columns: Columns | None = None,
    *,
    alias: str = SEGMENT,
    **options: Unpack[FrameAggloKeywords],
) -> pl.DataFrame: ...
@with_parameter_docs(divisive, options=AGGLO_OPTIONS)
def agglo(
    data: Any, columns: Columns | None = None, *, alias: str | None = None, **options: Any
) -> Any:
    """Label each row with its segment, by E-Agglo.

    If E-Agglo merges the start of a series with its end, they are still two segments here.

    Examples
    --------
    >>> import ecp_polars as ecp
    >>> panel = ecp.datasets.demo_panel()
    >>> labelled = panel.pipe(ecp.agglo, "latency", by="service", order_by="time")
    >>> labelled.filter(service="login")["segment"].unique_counts().to_list()
    [90, 90, 180]
    """
    return _label(data, columns, alias, "agglo", options)


@overload
def auto(
    data: Frame,
    columns: Columns | None = None,
    *,
    alias: str = SEGMENT,
    fitted: bool = False,
    **options: Unpack[FrameAutoKeywords],
) -> Frame: ...
@overload
def auto(data: Column, **options: Unpack[AutoKeywords]) -> Column: ...
@overload
def auto(
    data: ForeignTable,
    columns: Columns | None = None,
    *,
    alias: str = SEGMENT,
    fitted: bool = False,
    **options: Unpack[FrameAutoKeywords],
) -> pl.DataFrame: ...
@with_parameter_docs(divisive, options=AUTO_OPTIONS)
def auto(
    data: Any,
    columns: Columns | None = None,
    *,
    alias: str | None = None,
    fitted: bool = False,
    **options: Any,
) -> Any:
    """Label each row with its segment, allowing for what is normal in its series.

    A frame's `order_by` also gives the calendar's periods and the gaps, and rows that share a time
    count as one. An expression or a Series has only the order of its rows.

    Parameters
    ----------
    fitted
        On a frame, also add each column's expected value and the band that holds 95% of the rows
        other than outliers: for `x`, `x_expected`, `x_low` and `x_high`.

    Examples
    --------
    >>> import ecp_polars as ecp
    >>> panel = ecp.datasets.demo_panel()
    >>> labelled = panel.pipe(ecp.auto, "latency", by="service", order_by="time")
    >>> labelled.filter(service="login")["segment"].unique_counts().to_list()
    [90, 90, 180]
    """
    check_choice("fitted", fitted, (True, False))
    return _label(data, columns, alias, "auto", options, fitted=fitted)


@overload
def change_points(
    data: Frame,
    columns: Columns | None = None,
    *,
    method: MethodName = "divisive",
    batch_rows: int | None = None,
    **options: Unpack[FrameKeywords],
) -> Frame: ...
@overload
def change_points(
    data: Column,
    *,
    method: MethodName = "divisive",
    details: bool = False,
    **options: Unpack[MethodKeywords],
) -> Column: ...
@overload
def change_points(
    data: ForeignTable,
    columns: Columns | None = None,
    *,
    method: MethodName = "divisive",
    batch_rows: int | None = None,
    **options: Unpack[FrameKeywords],
) -> pl.DataFrame: ...
@with_parameter_docs(divisive, options=ANY_METHODS_OPTIONS)
def change_points(
    data: Any,
    columns: Columns | None = None,
    *,
    method: MethodName = "divisive",
    batch_rows: int | None = None,
    details: bool = False,
    **options: Any,
) -> Any:
    """List the changes.

    A frame gives a table with one row a change, sorted by key and position. An expression gives
    one list of positions a group, and a Series a Series of positions.

    Parameters
    ----------
    data
        A frame, a pandas or Arrow table, or an expression or Series. The last two are one series,
        and so take only `method`, `details` and the method's options.
    method
        "auto" learns what is normal for each series, and suits most real data. "divisive" and
        "agglo" are the published methods.
    batch_rows
        Read whole groups about this many rows at a time, for a scan too large for memory.
    details
        On an expression or a Series, give a struct for each change that says what changed.
    **options
        See `PanelOptions` and `TableOptions` (for frames), and the method's options.

    Examples
    --------
    >>> import ecp_polars as ecp
    >>> panel = ecp.datasets.demo_panel()
    >>> changes = panel.pipe(ecp.change_points, "latency", by="service", order_by="time")
    >>> changes.select("service", "position", "p_value").rows()
    [('checkout', 180, 0.005), ('login', 90, 0.005), ('login', 180, 0.005), ('search', 241, 0.005)]
    """
    if isinstance(data, pl.Expr | pl.Series):
        if batch_rows is not None:
            raise InputTypeError("batch_rows= belongs to the methods of a frame. Leave it out.")
        output = DETAILS if details else POSITIONS
        return on_column(data, output, column_options(columns, method, options))
    if details:
        raise InputTypeError("A frame's table always has the details. Leave out details=.")
    data, options = _as_frame(data, columns, options)
    settings = Settings.of(columns, method, options)
    return request_for(data.collect_schema(), settings).changes(data, batch_rows)


@overload
def segments(
    data: Frame,
    columns: Columns | None = None,
    *,
    by: Columns | None = None,
    order_by: Columns | None = None,
    segment: str = SEGMENT,
) -> Frame: ...
@overload
def segments(
    data: ForeignTable,
    columns: Columns | None = None,
    *,
    by: Columns | None = None,
    order_by: Columns | None = None,
    segment: str = SEGMENT,
) -> pl.DataFrame: ...
@with_parameter_docs(PanelOptions)
def segments(
    data: Any,
    columns: Columns | None = None,
    *,
    by: Columns | None = None,
    order_by: Columns | None = None,
    segment: str = SEGMENT,
) -> Any:
    """Summarise a labelled frame, one row a segment. No statistic is computed again.

    Parameters
    ----------
    data
        A frame with a label for each row, as `auto`, `divisive` and `agglo` return it.
    columns
        Names, selectors or expressions. By default, every numeric column that no other argument
        names.
    segment
        The column of labels.

    Examples
    --------
    >>> import ecp_polars as ecp
    >>> panel = ecp.datasets.demo_panel()
    >>> labelled = panel.ecp.divisive("latency", by="service", order_by="time")
    >>> table = labelled.pipe(ecp.segments, "latency", by="service", order_by="time")
    >>> table.filter(service="checkout").select("segment", "position", "n").rows()
    [(0, 0, 180), (1, 180, 180)]
    """
    data, order_by = as_polars(data, order_by, columns, by, segment)
    layout = resolve(data.collect_schema(), columns, by, order_by, ("segment", segment))
    inputs = data.select(**layout.inputs)
    return map_all_rows(inputs, lambda rows, _: segment_table(Panel(rows)), warns=False)


@overload
def explain(
    data: Frame,
    column: str | pl.Expr | None = None,
    *,
    at: Any,
    order_by: str | pl.Expr,
    slices: Columns,
    **options: Unpack[ExplainKeywords],
) -> Frame: ...
@overload
def explain(
    data: ForeignTable,
    column: str | pl.Expr | None = None,
    *,
    at: Any,
    order_by: str | pl.Expr,
    slices: Columns,
    **options: Unpack[ExplainKeywords],
) -> pl.DataFrame: ...
@with_parameter_docs(options=arguments_of(ExplainOptions))
def explain(
    data: Any,
    column: str | pl.Expr | None = None,
    *,
    at: Any,
    order_by: str | pl.Expr,
    slices: Columns,
    **options: Any,
) -> Any:
    """Split a change among slices, with a row for each combination of their values.

    A row's `mix` is what its growing or shrinking did to the whole, and its `rate` is what the
    change in its mean did. Their sum is its `contribution`, and those add up to the whole change.

    Parameters
    ----------
    data
        Raw rows.
    column
        The numbers or Booleans whose mean changed, such as `pl.col("amount").is_null()`. By
        default, it is the volume that changed.
    at
        The first `order_by` value after the change.
    order_by
        The column of times or numbers.
    slices
        The columns that divide the rows, such as a region.
    **options
        See `ExplainOptions`.

    Examples
    --------
    >>> import polars as pl, ecp_polars as ecp
    >>> rows = pl.DataFrame({"day": [1, 1, 2, 2], "app": ["ios", "web"] * 2, "ms": [5, 7, 5, 11]})
    >>> parts = rows.pipe(ecp.explain, "ms", at=2, order_by="day", slices="app")
    >>> parts.select("app", "mix", "rate").row(0)
    ('web', 0.0, 2.0)
    """
    asked = ExplainOptions.from_keywords(options)
    data, _ = as_polars(data, order_by, column, slices, asked.by, asked.weights)
    schema = data.collect_schema()
    explanation = Explanation.of(schema, column, at, order_by, slices, asked)
    if isinstance(data, pl.DataFrame):
        return explanation.table(data.lazy())
    outline = explanation.table(pl.LazyFrame(schema=schema), is_outline=True)
    return pl.defer(lambda: explanation.table(data), schema=outline.schema)


def _label(
    data: Any,
    columns: Columns | None,
    alias: str | None,
    method: MethodName,
    options: dict[str, Any],
    *,
    fitted: bool = False,
) -> Any:
    if isinstance(data, pl.Expr | pl.Series):
        if fitted:
            raise InputTypeError("fitted= adds several columns, and so belongs to a frame's auto.")
        labels = on_column(data, LABELS, column_options(columns, method, options))
        return labels if alias is None else labels.alias(alias)
    data, options = _as_frame(data, columns, options)
    for name in partition(options, TableOptions.names())[0]:
        raise InputTypeError(f"{name}= belongs to change_points. Labels follow every change.")
    request = Request.of(data.collect_schema(), Settings.of(columns, method, options))
    return request.label(data, SEGMENT if alias is None else alias, fitted=fitted)


def _as_frame(
    data: object, columns: Columns | None, options: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """Convert a pandas or Arrow table, and put any time index in the options as `order_by`."""
    others = [
        options.get(name) for name in ("by", "keep", "member", "covariates", "weights", "slices")
    ]
    frame, order_by = as_polars(data, options.get("order_by"), columns, *others)
    return frame, options | {"order_by": order_by}
