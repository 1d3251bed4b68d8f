"""The typed functions behind the `ecp` namespaces."""

from typing import Any, Unpack, overload

import polars as pl

from ecp_polars.errors import InputTypeError
from ecp_polars.frames.expressions import LABELS, POSITIONS, Column, details_for, on_column
from ecp_polars.frames.layout import Columns, resolve
from ecp_polars.frames.panel import Panel
from ecp_polars.frames.request import Frame, Request, on_whole_frame, schema_of
from ecp_polars.frames.results import segment_table
from ecp_polars.frames.settings import PanelKeywords, PanelOptions, Settings, column_options
from ecp_polars.methods.agglo.options import AggloKeywords, AggloOptions
from ecp_polars.methods.auto.options import AutoKeywords, AutoOptions
from ecp_polars.methods.divisive.options import DivisiveKeywords, DivisiveOptions
from ecp_polars.methods.table import MethodKeywords, MethodName, method_arguments
from ecp_polars.options.docstrings import arguments_of, explained

SEGMENT = "segment"

# What `**options` stands for on a frame, here and in the namespaces.
DIVISIVE_OPTIONS = [*arguments_of(PanelOptions), *arguments_of(DivisiveOptions)]
AGGLO_OPTIONS = [*arguments_of(PanelOptions), *arguments_of(AggloOptions)]
AUTO_OPTIONS = [*arguments_of(PanelOptions), *arguments_of(AutoOptions)]
ANY_METHODS_OPTIONS = [*arguments_of(PanelOptions), *method_arguments()]


class FrameDivisiveKeywords(PanelKeywords, DivisiveKeywords):
    """The keywords of `divisive` on a frame."""


class FrameAggloKeywords(PanelKeywords, AggloKeywords):
    """The keywords of `agglo` on a frame."""


class FrameAutoKeywords(PanelKeywords, AutoKeywords):
    """The keywords of `auto` on a frame."""


class FrameKeywords(PanelKeywords, MethodKeywords):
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
@explained(options=DIVISIVE_OPTIONS)
def divisive(
    data: Any, columns: Columns | None = None, *, alias: str | None = None, **options: Any
) -> Any:
    """Label each row with its segment, by E-Divisive.

    Parameters
    ----------
    data
        A frame, which comes back with the same rows in the same order and one more column; or
        an expression or Series, which becomes that column. That is one series, and so takes no
        `columns`, `by`, `order_by`, `every`, `period` or `fdr`.
    columns
        Names, selectors or expressions, analysed together as one series. By default, every
        numeric column that no other argument names.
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
@explained(divisive, options=AGGLO_OPTIONS)
def agglo(
    data: Any, columns: Columns | None = None, *, alias: str | None = None, **options: Any
) -> Any:
    """Label each row with its segment, by E-Agglo.

    Where the first and the last stretch form one cluster, they are two segments here.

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
    **options: Unpack[FrameAutoKeywords],
) -> Frame: ...
@overload
def auto(data: Column, **options: Unpack[AutoKeywords]) -> Column: ...
@explained(divisive, options=AUTO_OPTIONS)
def auto(
    data: Any, columns: Columns | None = None, *, alias: str | None = None, **options: Any
) -> Any:
    """Label each row with its segment, allowing for what is normal in its series.

    A frame's `order_by` also gives the calendar's periods and the gaps, and rows that share a time
    count as one. An expression or a Series has only the order of its rows.

    Examples
    --------
    >>> import ecp_polars as ecp
    >>> panel = ecp.datasets.demo_panel()
    >>> labelled = panel.pipe(ecp.auto, "latency", by="service", order_by="time")
    >>> labelled.filter(service="login")["segment"].unique_counts().to_list()
    [90, 90, 180]
    """
    return _label(data, columns, alias, "auto", options)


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
@explained(divisive, options=ANY_METHODS_OPTIONS)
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
        A frame, or an expression or Series. The last two are one series, and so take no
        `columns`, `batch_rows`, `by`, `order_by`, `every`, `period` or `fdr`.
    method
        "auto" learns what is normal for each series, and suits most real data. "divisive" and
        "agglo" are the published methods.
    batch_rows
        Read whole groups about this many rows at a time, for a scan too large for memory.
    details
        On an expression or a Series, give a struct for each change that says what changed.
    **options
        See `PanelOptions` (for frames) and the method's options.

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
        own = column_options(columns, method, options)
        return on_column(data, details_for(own) if details else POSITIONS, own)
    if details:
        raise InputTypeError("A frame's table always has the details. Leave out details=.")
    request = Request.of(schema_of(data), Settings.of(columns, method, options))
    return request.changes(data, batch_rows)


@explained(PanelOptions)
def segments(
    data: Frame,
    columns: Columns | None = None,
    *,
    by: Columns | None = None,
    order_by: Columns | None = None,
    segment: str = SEGMENT,
) -> Frame:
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
    layout = resolve(schema_of(data), columns, by, order_by, ("segment", segment))
    return on_whole_frame(data.select(**layout.inputs), lambda rows: segment_table(Panel(rows)))


def _label(
    data: Any,
    columns: Columns | None,
    alias: str | None,
    method: MethodName,
    options: dict[str, Any],
) -> Any:
    if isinstance(data, pl.Expr | pl.Series):
        labels = on_column(data, LABELS, column_options(columns, method, options))
        return labels if alias is None else labels.alias(alias)
    request = Request.of(schema_of(data), Settings.of(columns, method, options))
    return request.label(data, SEGMENT if alias is None else alias)
