"""The methods on one column: an expression, which Polars calls once a group, or a Series."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.analysis import workers_for
from ecp_polars.frames.request import PanelKeywords
from ecp_polars.frames.results import CHANGE_FIELDS, change_columns
from ecp_polars.frames.variables import as_floats, variables_of, with_exact_differences
from ecp_polars.methods.arrays import check_cells, labels_from
from ecp_polars.methods.changes import Change, Found, describe
from ecp_polars.methods.detect import find_changes
from ecp_polars.methods.notices import announce
from ecp_polars.methods.options import AggloOptions, Method, MethodOptions, options_for
from ecp_polars.methods.series import prepare

Column = TypeVar("Column", pl.Expr, pl.Series)


@dataclass(frozen=True)
class Output:
    """What a column's changes become, given its length and its variables' names."""

    build: Callable[[Sequence[Found | Change], int, list[str]], pl.Series]
    dtype: pl.DataType
    one_a_group: bool = True
    details: bool = False


def _labels(changes: Sequence[Found | Change], length: int, _: list[str]) -> pl.Series:
    return pl.Series(labels_from([c.position for c in changes], length).astype(np.uint32))


LABELS = Output(_labels, pl.UInt32(), one_a_group=False)
POSITIONS = Output(
    lambda changes, *_: pl.Series([change.position for change in changes], dtype=pl.Int64),
    pl.List(pl.Int64),
)
DETAILS = Output(
    lambda changes, _, names: change_columns(changes, names).to_struct(),
    pl.List(pl.Struct(CHANGE_FIELDS)),
    details=True,
)


def on_column(
    column: pl.Expr | pl.Series, output: Output, method: Method, keywords: Mapping[str, Any]
) -> pl.Expr | pl.Series:
    """Analyse a Series now, or return the expression that will."""
    framed = {"columns", *PanelKeywords.__annotations__}
    for name, value in keywords.items():
        if name in framed and value is not None:
            raise InputError(
                f"{name}= belongs to the methods of a frame. An expression sees one series at a "
                "time: use .over(), group_by or group_by_dynamic to choose it."
            )
    options = options_for(method, {k: v for k, v in keywords.items() if k not in framed})
    announced: dict[str, object] = {}
    if isinstance(column, pl.Series):
        return _analyse(column, output, options, announced).alias(column.name)

    member = keywords.get("member")
    has_member = isinstance(member, str | pl.Expr)
    if has_member:
        column = pl.struct(column, __ecp_member=member)

    def evaluate(values: pl.Series) -> pl.Series:
        own = options
        if has_member and isinstance(own, AggloOptions):
            fields = values.struct.unnest()
            own = replace(own, member=fields.drop_in_place("__ecp_member"))
            values = fields.to_struct()
        result = _analyse(values, output, own, announced)
        return result.implode() if output.one_a_group else result

    return column.map_batches(evaluate, output.dtype, returns_scalar=output.one_a_group)


def _analyse(
    column: pl.Series, output: Output, options: MethodOptions, announced: dict[str, object]
) -> pl.Series:
    variables = list(variables_of(column))
    names = [variable.name for variable in variables]
    values = with_exact_differences(as_floats(variables), variables, np.array([0, len(column)]))
    check_cells(values, options.missing, lambda v, row: f"Column {names[v]!r} at position {row}")
    series = prepare(values, options)
    with workers_for(options) as workers:
        found = find_changes(series, options, workers)
        changes = describe(found, series, options.alpha, workers) if output.details else found
    # setdefault is atomic, so of the groups on Polars' threads only one warns of each topic.
    announce(n for n in series.notices if announced.setdefault(n.topic, n) is n)
    return output.build(changes, len(column), names)
