"""The public function `compare`."""

from typing import Any, Unpack, overload

import polars as pl

from ecp_polars.frames.analysis.audit import Audit
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.foreign import ForeignTable, as_polars
from ecp_polars.frames.arguments.layout import Columns
from ecp_polars.frames.compare.cut import rows_from
from ecp_polars.frames.compare.options import CompareKeywords, CompareOptions
from ecp_polars.frames.compare.table import compare_panel
from ecp_polars.frames.request import Frame, Request, map_all_rows
from ecp_polars.options.docstrings import arguments_of, with_parameter_docs


@overload
def compare(
    data: Frame, columns: Columns | None = None, *, at: Any, **options: Unpack[CompareKeywords]
) -> Frame: ...
@overload
def compare(
    data: ForeignTable,
    columns: Columns | None = None,
    *,
    at: Any,
    **options: Unpack[CompareKeywords],
) -> pl.DataFrame: ...
@with_parameter_docs(options=arguments_of(CompareOptions))
def compare(data: Any, columns: Columns | None = None, *, at: Any, **options: Any) -> Any:
    """Fit the rows before `at`, and compare the others with what that fit expects.

    The result has a row for each series that passes the filters: its `expected` and `observed`
    level, the `percent_change` with a 95% interval, a `p_value` and `is_significant`. One new row
    is enough. `change_status` says why a series could not be compared.

    Parameters
    ----------
    data
        A frame, or a pandas or Arrow table.
    columns
        Names, selectors or expressions, each of which is compared by itself. By default, every
        numeric column that no other argument names, but for counters such as a build's number.
    at
        The first `order_by` value that is new. Without `order_by`, it is a position in each
        series, and counts from the end if it is negative.
    **options
        See `CompareOptions`.

    Examples
    --------
    >>> import ecp_polars as ecp
    >>> panel = ecp.datasets.demo_panel()
    >>> result = panel.pipe(ecp.compare, "latency", at="2025-06-30", by="service", order_by="time")
    >>> result.filter("is_significant").select("service", "change_direction").rows()
    [('checkout', 'up'), ('login', 'down')]
    """
    others = map(options.get, ("by", "covariates", "weights"))
    frame, order_by = as_polars(data, options.get("order_by"), columns, *others)
    settings = CompareOptions.from_keywords(options | {"order_by": order_by}).settings(columns)
    schema = frame.collect_schema()
    layout = Request.of(schema, settings.keeping_unit(schema)).layout

    def table(inputs: pl.DataFrame, audit: Audit) -> pl.DataFrame:
        panel = Panel(inputs, lenient=settings.panel.skips)
        return compare_panel(panel, rows_from(panel, at), settings, audit).filtered()

    return map_all_rows(frame.select(**layout.inputs), table)
