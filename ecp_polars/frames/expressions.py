"""The methods on one column: an expression, which Polars calls once a group, or a Series."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import polars as pl

from ecp_polars.frames.analysis import workers_for
from ecp_polars.frames.results import CHANGE_FIELDS, FIT_FIELDS, change_columns
from ecp_polars.frames.variables import as_floats, named_variables, with_exact_differences
from ecp_polars.methods.agglo.options import AggloOptions
from ecp_polars.methods.changes.detection import Detection
from ecp_polars.methods.detect import detect
from ecp_polars.methods.options import MethodOptions
from ecp_polars.runtime.notices import announce
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import check_cells, labels_from

Column = TypeVar("Column", pl.Expr, pl.Series)


@dataclass(frozen=True)
class Output:
    """What a column's changes become, given its variables' names."""

    build: Callable[[Detection, list[str], Workers], pl.Series]
    dtype: pl.DataType
    one_a_group: bool = True


def _labels(detection: Detection, *_: object) -> pl.Series:
    return pl.Series(labels_from(detection.positions, detection.series.length).astype(np.uint32))


def _positions(detection: Detection, *_: object) -> pl.Series:
    return pl.Series(detection.positions, dtype=pl.Int64)


def _details(detection: Detection, names: list[str], workers: Workers) -> pl.Series:
    return change_columns(detection.described(workers), names).to_struct()


LABELS = Output(_labels, pl.UInt32(), one_a_group=False)
POSITIONS = Output(_positions, pl.List(pl.Int64))
DETAILS = Output(_details, pl.List(pl.Struct({**CHANGE_FIELDS, **FIT_FIELDS})))


def on_column(
    column: pl.Expr | pl.Series, output: Output, options: MethodOptions
) -> pl.Expr | pl.Series:
    """Analyse a Series now, or return the expression that will."""
    announced: dict[str, object] = {}
    if isinstance(column, pl.Series):
        return _analyse(column, output, options, announced).alias(column.name)

    # In a group_by, Polars hands over each group's values without their name.
    name = column.meta.output_name(raise_if_undetermined=False) or ""
    member = options.member if isinstance(options, AggloOptions) else None
    has_member = isinstance(member, str | pl.Expr)
    if has_member:
        column = pl.struct(column, __ecp_member=member)

    def evaluate(values: pl.Series) -> pl.Series:
        own = options
        if has_member and isinstance(own, AggloOptions):
            fields = values.struct.unnest()
            own = replace(own, member=fields.drop_in_place("__ecp_member"))
            values = fields.to_struct()
        result = _analyse(values.alias(values.name or name), output, own, announced)
        return result.implode() if output.one_a_group else result

    return column.map_batches(evaluate, output.dtype, returns_scalar=output.one_a_group)


def _analyse(
    column: pl.Series, output: Output, options: MethodOptions, announced: dict[str, object]
) -> pl.Series:
    names, variables = named_variables(column)
    values = with_exact_differences(as_floats(variables), variables, np.array([0, len(column)]))
    check_cells(values, options.missing, lambda v, row: f"Column {names[v]!r} at position {row}")
    with workers_for(options) as workers:
        detection = detect(values, options, workers)
        result = output.build(detection, names, workers)
    # setdefault is atomic, so of the groups on Polars' threads only one gives each warning.
    own = detection.notices
    announce(notice for notice in own if announced.setdefault(notice.warning, own) is own)
    return result
