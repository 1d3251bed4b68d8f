"""The `ecp` namespaces. Each method forwards to the function of the same name.

`explained` copies the description of each argument from that function into the method's help.
"""

from typing import TYPE_CHECKING, Any, Generic, Unpack

import polars as pl

from ecp_polars.frames import functions
from ecp_polars.frames.analysis.expected import MODEL_OPTIONS, ModelKeywords
from ecp_polars.frames.arguments.layout import Columns
from ecp_polars.frames.compare.function import compare
from ecp_polars.frames.compare.options import CompareKeywords, CompareOptions
from ecp_polars.frames.expressions import Column
from ecp_polars.frames.functions import (
    SEGMENT,
    FrameAggloKeywords,
    FrameAutoKeywords,
    FrameDivisiveKeywords,
    FrameKeywords,
)
from ecp_polars.frames.raw.explain import ExplainKeywords, ExplainOptions
from ecp_polars.frames.request import Frame
from ecp_polars.methods.agglo.options import AggloKeywords, AggloOptions
from ecp_polars.methods.auto.options import AutoKeywords, AutoOptions
from ecp_polars.methods.divisive.options import DivisiveKeywords, DivisiveOptions
from ecp_polars.methods.table import MethodKeywords, MethodName, method_arguments
from ecp_polars.options.docstrings import arguments_of, with_parameter_docs
from ecp_polars.report import charts

if TYPE_CHECKING:
    import altair as alt


@pl.api.register_dataframe_namespace("ecp")
@pl.api.register_lazyframe_namespace("ecp")
class FrameNamespace(Generic[Frame]):
    """`DataFrame.ecp` and `LazyFrame.ecp`."""

    def __init__(self, frame: Frame) -> None:
        self._frame: Frame = frame

    @with_parameter_docs(functions.auto, options=functions.AUTO_OPTIONS)
    def auto(
        self,
        columns: Columns | None = None,
        *,
        alias: str = SEGMENT,
        fitted: bool = False,
        **options: Unpack[FrameAutoKeywords],
    ) -> Frame:
        """Add each row's segment, allowing for what is normal in its series. Rows keep their order.

        Examples
        --------
        >>> import ecp_polars as ecp
        >>> panel = ecp.datasets.demo_panel()
        >>> labelled = panel.ecp.auto("latency", by="service", order_by="time")
        >>> labelled.filter(service="checkout")["segment"].unique_counts().to_list()
        [180, 180]
        """
        return functions.auto(self._frame, columns, alias=alias, fitted=fitted, **options)

    @with_parameter_docs(functions.divisive, options=functions.DIVISIVE_OPTIONS)
    def divisive(
        self,
        columns: Columns | None = None,
        *,
        alias: str = SEGMENT,
        **options: Unpack[FrameDivisiveKeywords],
    ) -> Frame:
        """Add each row's segment, by E-Divisive. The rows keep their order.

        Examples
        --------
        >>> import ecp_polars as ecp
        >>> panel = ecp.datasets.demo_panel()
        >>> labelled = panel.ecp.divisive("latency", by="service", order_by="time")
        >>> labelled.filter(service="checkout")["segment"].unique_counts().to_list()
        [180, 180]
        """
        return functions.divisive(self._frame, columns, alias=alias, **options)

    @with_parameter_docs(functions.agglo, options=functions.AGGLO_OPTIONS)
    def agglo(
        self,
        columns: Columns | None = None,
        *,
        alias: str = SEGMENT,
        **options: Unpack[FrameAggloKeywords],
    ) -> Frame:
        """Add each row's segment, by E-Agglo. The rows keep their order.

        Examples
        --------
        >>> import ecp_polars as ecp
        >>> panel = ecp.datasets.demo_panel()
        >>> login = panel.filter(service="login").ecp.agglo("latency", block_size=30)
        >>> login["segment"].unique_counts().to_list()
        [90, 90, 180]
        """
        return functions.agglo(self._frame, columns, alias=alias, **options)

    @with_parameter_docs(functions.change_points, options=functions.ANY_METHODS_OPTIONS)
    def change_points(
        self,
        columns: Columns | None = None,
        *,
        method: MethodName = "divisive",
        batch_rows: int | None = None,
        **options: Unpack[FrameKeywords],
    ) -> Frame:
        """Return a table with one row for each change, sorted by key and position.

        Examples
        --------
        >>> import ecp_polars as ecp
        >>> panel = ecp.datasets.demo_panel()
        >>> changes = panel.ecp.change_points("latency", by="service", order_by="time")
        >>> changes.select("service", "position", "change_kind", "change_direction").row(0)
        ('checkout', 180, 'level', 'up')
        """
        return functions.change_points(
            self._frame, columns, method=method, batch_rows=batch_rows, **options
        )

    @with_parameter_docs(compare, options=arguments_of(CompareOptions))
    def compare(
        self, columns: Columns | None = None, *, at: Any, **options: Unpack[CompareKeywords]
    ) -> Frame:
        """Compare the rows from `at` on with what the earlier ones expect, one row a series.

        Examples
        --------
        >>> import polars as pl, ecp_polars as ecp
        >>> builds = pl.DataFrame({"ms": [50, 51, 49, 50, 51, 49, 50, 50, 75]})
        >>> builds.ecp.compare(at=-1).select("observed", "change_direction").row(0)
        (75.0, 'up')
        """
        return compare(self._frame, columns, at=at, **options)

    @with_parameter_docs(functions.explain, options=arguments_of(ExplainOptions))
    def explain(
        self,
        column: str | pl.Expr | None = None,
        *,
        at: Any,
        order_by: str | pl.Expr,
        slices: Columns,
        **options: Unpack[ExplainKeywords],
    ) -> Frame:
        """Split a change among slices, as `mix` and `rate`, which add up to the whole change.

        Examples
        --------
        >>> import polars as pl, ecp_polars as ecp
        >>> rows = pl.DataFrame({"day": [1, 1, 2, 2, 2], "app": ["tv", "web", "tv", "web", "web"]})
        >>> rows.ecp.explain(at=2, order_by="day", slices="app").select("app", "share").row(0)
        ('web', 1.0)
        """
        return functions.explain(
            self._frame, column, at=at, order_by=order_by, slices=slices, **options
        )

    @with_parameter_docs(functions.segments)
    def segments(
        self,
        columns: Columns | None = None,
        *,
        by: Columns | None = None,
        order_by: Columns | None = None,
        segment: str = SEGMENT,
    ) -> Frame:
        """Return one row for each segment of a labelled frame: its extent, means and spreads.

        Examples
        --------
        >>> import ecp_polars as ecp
        >>> panel = ecp.datasets.demo_panel()
        >>> labelled = panel.ecp.divisive("latency", by="service", order_by="time")
        >>> table = labelled.ecp.segments("latency", by="service", order_by="time")
        >>> table.filter(service="login")["latency_mean"].round().to_list()
        [59.0, 80.0, 60.0]
        """
        return functions.segments(self._frame, columns, by=by, order_by=order_by, segment=segment)

    @with_parameter_docs(charts.plot, options=MODEL_OPTIONS)
    def plot(
        self,
        columns: Columns | None = None,
        *,
        by: Columns | None = None,
        order_by: Columns | None = None,
        segment: str = SEGMENT,
        max_charts: int = charts.MAX_CHARTS,
        **options: Unpack[ModelKeywords],
    ) -> "alt.FacetChart":
        """Draw a labelled frame, as an Altair chart for each group and column.

        Examples
        --------
        >>> import ecp_polars as ecp
        >>> panel = ecp.datasets.demo_panel()
        >>> labelled = panel.ecp.divisive("latency", by="service", order_by="time")
        >>> labelled.ecp.plot("latency", by="service", order_by="time")
        alt.FacetChart(...)
        """
        return charts.plot(
            self._frame,
            columns,
            by=by,
            order_by=order_by,
            segment=segment,
            max_charts=max_charts,
            **options,
        )


@pl.api.register_expr_namespace("ecp")
@pl.api.register_series_namespace("ecp")
class ColumnNamespace(Generic[Column]):
    """`Expr.ecp` and `Series.ecp`. A Struct or an Array holds several variables."""

    def __init__(self, column: Column) -> None:
        self._column: Column = column

    @with_parameter_docs(options=arguments_of(AutoOptions))
    def auto(self, **options: Unpack[AutoKeywords]) -> Column:
        """Return each row's segment, counted from 0, allowing for what is normal in the series.

        Examples
        --------
        >>> import polars as pl, ecp_polars as ecp
        >>> pl.Series([5, 4, 6, 5, 5, 4, 5, 21, 20, 22]).ecp.auto().to_list()
        [0, 0, 0, 0, 0, 0, 0, 1, 1, 1]
        """
        return functions.auto(self._column, **options)

    @with_parameter_docs(options=arguments_of(DivisiveOptions))
    def divisive(self, **options: Unpack[DivisiveKeywords]) -> Column:
        """Return each row's segment, counted from 0, by E-Divisive.

        Examples
        --------
        >>> import polars as pl, ecp_polars as ecp
        >>> panel = ecp.datasets.demo_panel()
        >>> segment = pl.col("latency").ecp.divisive().over("service", order_by="time")
        >>> panel.with_columns(segment=segment)["segment"].tail(4).to_list()
        [1, 0, 2, 1]
        """
        return functions.divisive(self._column, **options)

    @with_parameter_docs(options=arguments_of(AggloOptions))
    def agglo(self, **options: Unpack[AggloKeywords]) -> Column:
        """Return each row's segment, counted from 0, by E-Agglo.

        Examples
        --------
        >>> import polars as pl, ecp_polars as ecp
        >>> pl.Series([1, 2, 1, 2, 8, 9, 8, 9]).ecp.agglo(block_size=2).to_list()
        [0, 0, 0, 0, 1, 1, 1, 1]
        """
        return functions.agglo(self._column, **options)

    @with_parameter_docs(functions.change_points, options=method_arguments())
    def change_points(
        self,
        *,
        method: MethodName = "divisive",
        details: bool = False,
        **options: Unpack[MethodKeywords],
    ) -> Column:
        """Return the positions of the changes: a list for each group, or a Series of them.

        Examples
        --------
        >>> import polars as pl, ecp_polars as ecp
        >>> panel = ecp.datasets.demo_panel()
        >>> found = panel.group_by("service").agg(pl.col("latency").ecp.change_points())
        >>> found.sort("service").rows()
        [('checkout', [180]), ('images', []), ('login', [90, 180]), ('search', [241])]
        """
        return functions.change_points(self._column, method=method, details=details, **options)
