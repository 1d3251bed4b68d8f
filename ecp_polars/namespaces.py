"""The `ecp` namespaces. Each method only forwards to the function of its name."""

from typing import TYPE_CHECKING, Generic, Unpack

import polars as pl

from ecp_polars.frames import functions
from ecp_polars.frames.expressions import Column
from ecp_polars.frames.functions import (
    SEGMENT,
    FrameAggloKeywords,
    FrameDivisiveKeywords,
    FrameKeywords,
)
from ecp_polars.frames.layout import Columns
from ecp_polars.frames.request import Frame
from ecp_polars.methods.agglo.options import AggloKeywords
from ecp_polars.methods.divisive.options import DivisiveKeywords
from ecp_polars.methods.table import MethodKeywords, MethodName
from ecp_polars.report import charts

if TYPE_CHECKING:
    import altair as alt


@pl.api.register_dataframe_namespace("ecp")
@pl.api.register_lazyframe_namespace("ecp")
class FrameNamespace(Generic[Frame]):
    """`DataFrame.ecp` and `LazyFrame.ecp`."""

    def __init__(self, frame: Frame) -> None:
        self._frame: Frame = frame

    def divisive(
        self,
        columns: Columns | None = None,
        *,
        alias: str = SEGMENT,
        **options: Unpack[FrameDivisiveKeywords],
    ) -> Frame:
        """Add each row's segment, by E-Divisive. See `ecp_polars.divisive`."""
        return functions.divisive(self._frame, columns, alias=alias, **options)

    def agglo(
        self,
        columns: Columns | None = None,
        *,
        alias: str = SEGMENT,
        **options: Unpack[FrameAggloKeywords],
    ) -> Frame:
        """Add each row's segment, by E-Agglo. See `ecp_polars.agglo`."""
        return functions.agglo(self._frame, columns, alias=alias, **options)

    def change_points(
        self,
        columns: Columns | None = None,
        *,
        method: MethodName = "divisive",
        batch_rows: int | None = None,
        **options: Unpack[FrameKeywords],
    ) -> Frame:
        """Return one row for each change. See `ecp_polars.change_points`."""
        return functions.change_points(
            self._frame, columns, method=method, batch_rows=batch_rows, **options
        )

    def segments(
        self,
        columns: Columns | None = None,
        *,
        by: Columns | None = None,
        order_by: Columns | None = None,
        segment: str = SEGMENT,
    ) -> Frame:
        """Return one row for each segment of a labelled frame. See `ecp_polars.segments`."""
        return functions.segments(self._frame, columns, by=by, order_by=order_by, segment=segment)

    def plot(
        self,
        columns: Columns | None = None,
        *,
        by: Columns | None = None,
        order_by: Columns | None = None,
        segment: str = SEGMENT,
        max_charts: int = charts.MAX_CHARTS,
    ) -> "alt.FacetChart":
        """Draw a labelled frame. See `ecp_polars.plot`."""
        return charts.plot(
            self._frame, columns, by=by, order_by=order_by, segment=segment, max_charts=max_charts
        )


@pl.api.register_expr_namespace("ecp")
@pl.api.register_series_namespace("ecp")
class ColumnNamespace(Generic[Column]):
    """`Expr.ecp` and `Series.ecp`. A Struct or an Array holds several variables."""

    def __init__(self, column: Column) -> None:
        self._column: Column = column

    def divisive(self, **options: Unpack[DivisiveKeywords]) -> Column:
        """Return each row's segment, by E-Divisive. See `ecp_polars.divisive`."""
        return functions.divisive(self._column, **options)

    def agglo(self, **options: Unpack[AggloKeywords]) -> Column:
        """Return each row's segment, by E-Agglo. See `ecp_polars.agglo`."""
        return functions.agglo(self._column, **options)

    def change_points(
        self,
        *,
        method: MethodName = "divisive",
        details: bool = False,
        **options: Unpack[MethodKeywords],
    ) -> Column:
        """Return the positions of the changes. See `ecp_polars.change_points`."""
        return functions.change_points(self._column, method=method, details=details, **options)
