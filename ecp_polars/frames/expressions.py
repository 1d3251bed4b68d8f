"""The methods on one column: an expression, which Polars calls once a group, or a Series."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import polars as pl

from ecp_polars.frames.analysis.run import workers_for
from ecp_polars.frames.arguments.layout import items_of
from ecp_polars.frames.arguments.names import column_named
from ecp_polars.frames.arguments.variables import (
    as_floats,
    covariate_of,
    named_variables,
    with_exact_differences,
)
from ecp_polars.frames.results.tables import CHANGE_FIELDS, FIT_FIELDS, change_columns
from ecp_polars.methods.changes.columns import Changes, row_of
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
    changes = Changes.of([row_of(0, change) for change in detection.described(workers)])
    return pl.DataFrame(change_columns(changes, names)).to_struct()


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
    named = {
        option: [column_named(item) if isinstance(item, str) else item for item in items_of(given)]
        for option, given in options.by_row.items()
        if _names_columns(option, given)
    }
    if named:
        column = pl.struct(column, *(pl.struct(named[k]).alias(f"__ecp_{k}") for k in named))

    def evaluate(values: pl.Series) -> pl.Series:
        own = options
        if named:
            fields = values.struct.unnest()
            given = {k: fields.drop_in_place(f"__ecp_{k}").struct.unnest() for k in named}
            own = replace(own, **{option: _by_row(option, given[option]) for option in named})
            values = fields.to_struct()
        result = _analyse(values.alias(values.name or name), output, own, announced)
        return result.implode() if output.one_a_group else result

    return column.map_batches(evaluate, output.dtype, returns_scalar=output.one_a_group)


def _names_columns(option: str, given: object) -> bool:
    """Tell names and expressions from the values themselves. Only covariates can be several."""
    items = given if option == "covariates" and isinstance(given, list | tuple) else [given]
    return bool(items) and all(isinstance(item, str | pl.Expr) for item in items)


def _by_row(option: str, columns: pl.DataFrame) -> Any:
    if option == "covariates":
        return {column.name: covariate_of(column) for column in columns}
    return columns.to_series() if columns.width == 1 else columns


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
