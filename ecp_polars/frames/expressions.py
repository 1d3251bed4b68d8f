"""The methods on one column: an expression, which Polars evaluates once a group, or a Series.

A column is a single series, so it goes straight to `detect`, without a panel.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import polars as pl

from ecp_polars.frames.analysis.scheduling import workers_for
from ecp_polars.frames.arguments.categories import Expanded, with_indicators
from ecp_polars.frames.arguments.layout import items_of
from ecp_polars.frames.arguments.names import column_named
from ecp_polars.frames.arguments.variables import (
    as_floats,
    covariate_of,
    named_variables,
    shift_huge_integers,
)
from ecp_polars.frames.results.mix import described_as_mix
from ecp_polars.frames.results.tables import CHANGE_FIELDS, FIT_FIELDS, change_columns
from ecp_polars.methods.changes.columns import Changes, change_as_tuple
from ecp_polars.methods.changes.detection import Detection
from ecp_polars.methods.detect import detect
from ecp_polars.methods.options import MethodOptions
from ecp_polars.runtime.notices import announce
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import check_cells, segment_labels

Column = TypeVar("Column", pl.Expr, pl.Series)


class Output(NamedTuple):
    """A form in which a column's changes are returned."""

    build: Callable[[Detection, Expanded, Workers], pl.Series]
    dtype: pl.DataType
    is_list: bool = True  # whether an expression gives a list a group, or else a value a row


def _labels(detection: Detection, *_: object) -> pl.Series:
    return pl.Series(segment_labels(detection.positions, detection.series.length).astype(np.uint32))


def _positions(detection: Detection, *_: object) -> pl.Series:
    return pl.Series(detection.positions, dtype=pl.Int64)


def _details(detection: Detection, expanded: Expanded, workers: Workers) -> pl.Series:
    changes = Changes.of([change_as_tuple(0, change) for change in detection.described(workers)])
    if expanded.categories:
        values, edges = as_floats(expanded.variables), np.array([0, detection.series.length])
        changes, _ = described_as_mix(changes, expanded, values, edges, separately=False)
    return pl.DataFrame(change_columns(changes, expanded.names)).to_struct()


LABELS = Output(_labels, pl.UInt32(), is_list=False)
POSITIONS = Output(_positions, pl.List(pl.Int64))
DETAILS = Output(_details, pl.List(pl.Struct({**CHANGE_FIELDS, **FIT_FIELDS})))


def on_column(
    column: pl.Expr | pl.Series, output: Output, options: MethodOptions
) -> pl.Expr | pl.Series:
    """Analyse a Series now, or return an expression that will analyse each group."""
    warned: dict[str, object] = {}
    if isinstance(column, pl.Series):
        return _analyse(column, output, options, warned).alias(column.name)

    # In a group_by, Polars passes each group's values without their name.
    name = column.meta.output_name(raise_if_undetermined=False) or ""
    # The columns that options name, such as covariates, are packed in a struct with the values.
    packed = {
        option: pl.struct(column_named(i) if isinstance(i, str) else i for i in items_of(given))
        for option, given in options.by_row.items()
        if _names_columns(option, given)
    }
    if packed:
        column = pl.struct(column, *(struct.alias(f"__ecp_{k}") for k, struct in packed.items()))

    def evaluate(values: pl.Series) -> pl.Series:
        group_options = options
        if packed:
            fields = values.struct.unnest()
            unpacked = {k: _option_value(k, fields.drop_in_place(f"__ecp_{k}")) for k in packed}
            values, group_options = fields.to_struct(), replace(options, **unpacked)
        result = _analyse(values.alias(values.name or name), output, group_options, warned)
        return result.implode() if output.is_list else result

    return column.map_batches(evaluate, output.dtype, returns_scalar=output.is_list)


def _names_columns(option: str, given: object) -> bool:
    """Say whether an option has names or expressions, not values. Only covariates take a list."""
    items = given if option == "covariates" and isinstance(given, list | tuple) else [given]
    return bool(items) and all(isinstance(item, str | pl.Expr) for item in items)


def _option_value(option: str, struct: pl.Series) -> Any:
    columns = struct.struct.unnest()
    if option == "covariates":
        return {column.name: covariate_of(column) for column in columns}
    return columns.to_series() if columns.width == 1 else columns


def _analyse(
    column: pl.Series, output: Output, options: MethodOptions, warned: dict[str, object]
) -> pl.Series:
    """Analyse one series. `warned` has the warnings that other groups of the call have given."""
    edges = np.array([0, len(column)])
    names, variables, _ = expanded = with_indicators(*named_variables(column), edges)
    values = shift_huge_integers(as_floats(variables), variables, edges)
    check_cells(values, options.missing, lambda v, row: f"Column {names[v]!r} at position {row}")
    with workers_for(options) as workers:
        detection = detect(values, options, workers)
        result = output.build(detection, expanded, workers)
    # setdefault is atomic, so only one of the groups on Polars' threads gives each warning.
    notices = detection.notices
    announce(n for n in notices if warned.setdefault(n.warning_key, notices) is notices)
    return result
