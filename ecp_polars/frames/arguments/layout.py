"""Resolving the arguments that select columns into expressions, from a frame's schema alone."""

import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

import polars as pl
import polars.selectors as cs

from ecp_polars.errors import InputError, InputTypeError, warn
from ecp_polars.frames.arguments.names import column_named, is_pattern, require_column
from ecp_polars.frames.arguments.ordering import TEXT, may_order_the_rows
from ecp_polars.frames.arguments.versions import natural_order

Columns: TypeAlias = str | pl.Expr | Iterable[str | pl.Expr]

_QUOTED = re.compile(r'"[^"]*"')


class Role:
    """The names of the inputs. Each is a struct of columns, so the caller's names cannot clash."""

    # The tracker's shards pass inputs to each other in files, under these names.
    VALUES, KEYS, TIMES = "__ecp_values", "__ecp_keys", "__ecp_times"
    LABELS, KEPT, ORDER_HINTS = "__ecp_marks", "__ecp_kept", "__ecp_clocks"
    COVARIATES, WEIGHTS = "__ecp_covariates", "__ecp_weights"
    SUMMARIES = "__ecp_summaries"  # with `bucket`


@dataclass(frozen=True)
class Layout:
    """The expressions that select an analysis' inputs from a frame."""

    inputs: dict[str, pl.Expr]  # by `Role`
    keys: list[pl.Expr]
    is_local: bool  # whether each group's inputs are sure to depend on its rows alone
    is_plain: bool  # whether they are all columns of the frame, and none is computed

    def sources(self, schema: pl.Schema) -> list[str]:
        """Name the columns of the frame that the inputs are made from."""
        return sources_of(schema, self.inputs.values())


def sources_of(schema: pl.Schema, expressions: Iterable[pl.Expr]) -> list[str]:
    """Name the columns of a frame that some expressions read."""
    read = {name for e in expressions for name in (*e.meta.root_names(), *_selected(schema, e))}
    return [name for name in schema if name in read]


@contextmanager
def selecting_columns() -> Iterator[None]:
    """Turn the errors that Polars finds in a caller's expressions into an `InputError`."""
    try:
        yield
    except pl.exceptions.PolarsError as error:
        raise InputError(f"The columns cannot be selected: {str(error).splitlines()[0]}") from error


def resolve(
    schema: pl.Schema,
    columns: Columns | None,
    by: Columns | None,
    order_by: Columns | None,
    labels: tuple[str, Any] = ("", None),
    keep: Columns | None = None,
    covariates: Columns | None = None,
    weights: Columns | None = None,
) -> Layout:
    """Resolve the arguments. `labels` is the name and the value of `member` or `segment`."""
    if not (labels[1] is None or isinstance(labels[1], str | pl.Expr)):
        labels = labels[0], pl.lit(pl.Series(*labels))
    arguments = {
        Role.KEYS: ("by", by),
        Role.TIMES: ("order_by", order_by),
        Role.LABELS: labels,
        Role.KEPT: ("keep", keep),
        Role.COVARIATES: ("covariates", covariates),
        Role.WEIGHTS: ("weights", weights),
    }
    with selecting_columns():
        roles = {role: expressions_of(schema, *argument) for role, argument in arguments.items()}
        others = [expression for expressions in roles.values() for expression in expressions]
        values = roles[Role.VALUES] = values_of(schema, columns, sources_of(schema, others))
        order = [_sort_key(schema, time) for time in roles[Role.TIMES]]
        for role in (Role.VALUES, Role.COVARIATES, Role.WEIGHTS):
            roles[role] = [_per_series(value, roles[Role.KEYS], order) for value in roles[role]]
        if not order:
            hints = [name for name, dtype in schema.items() if may_order_the_rows(name, dtype)]
            roles[Role.ORDER_HINTS] = list(map(column_named, hints))
        inputs = {role: pl.struct(fields) for role, fields in roles.items() if fields}
        _output_names(schema, *(struct.alias(role) for role, struct in inputs.items()))  # may raise
    is_local = all(map(_is_selection, others)) and not any(map(_has_over, values))
    return Layout(inputs, roles[Role.KEYS], is_local, all(map(_is_selection, others + values)))


def items_of(given: Columns | None) -> list[Any]:
    """Return an argument as a list, whether it is None, one name or expression, or several."""
    if given is None:
        return []
    single = isinstance(given, str | pl.Expr) or not isinstance(given, Iterable)
    return [given] if single else list(given)  # type: ignore[arg-type]


def _checked_items(schema: pl.Schema, argument: str, given: Columns | None) -> Iterator[pl.Expr]:
    for item in items_of(given):
        if isinstance(item, str):
            item = column_named(item) if item in schema or not is_pattern(item) else pl.col(item)
        if not isinstance(item, pl.Expr):
            raise InputTypeError(f"{argument} takes names, selectors or expressions, not {item!r}.")
        for name in item.meta.root_names():
            require_column(schema, name, argument)
        yield item


def expressions_of(schema: pl.Schema, argument: str, given: Columns | None) -> list[pl.Expr]:
    """Turn an argument into expressions, each of which must select something."""
    expressions: list[pl.Expr] = []
    for item in _checked_items(schema, argument, given):
        if not (names := _output_names(schema, item)):
            raise InputError(f"{argument}: {item} selects no column. They are {dict(schema)}.")
        expressions += map(column_named, names) if _is_selector(item) else [item]
    return expressions


def values_of(schema: pl.Schema, columns: Columns | None, taken: Collection[str]) -> list[pl.Expr]:
    """Turn `columns` into expressions. Selectors skip the columns `taken` by other arguments."""
    values = []
    for item in _checked_items(schema, "columns", cs.numeric() if columns is None else columns):
        if _is_selector(item):
            values += [column_named(n) for n in _output_names(schema, item) if n not in taken]
        elif item.meta.is_column():
            values.append(item)
        else:
            values += _without_taken(schema, item, taken)
    if not values:
        raise InputError(f"There is no numeric column to analyse. The columns are {dict(schema)}.")
    return values


def _without_taken(schema: pl.Schema, computed: pl.Expr, taken: Collection[str]) -> list[pl.Expr]:
    """Drop the outputs that an expression such as `cs.numeric().log()` has for `taken` columns."""
    unwanted = [name for name in _selected(schema, computed) if name in taken]
    names = _output_names(schema, computed)
    if not unwanted:
        return [computed] if names else []
    named = computed.meta.root_names()
    reduced = pl.Schema({n: t for n, t in schema.items() if n in named or n not in unwanted})
    try:
        wanted = [name for name in _output_names(reduced, computed) if name not in unwanted]
    except pl.exceptions.ColumnNotFoundError:  # The selector lists them by name, so they are meant.
        return [computed]
    if wanted and not set(wanted) < set(names):  # The expression combines columns, as a sum does.
        if numeric := [name for name in unwanted if schema[name].is_numeric()]:
            warn(
                f"A selector in columns= takes in {numeric[0]!r}, which another argument names. "
                "If that is not meant, subtract it from the selector."
            )
        return [computed]
    return [pl.struct(computed).struct[names.index(name)] for name in wanted]


def _per_series(value: pl.Expr, keys: list[pl.Expr], order: list[pl.Expr]) -> pl.Expr:
    """Make an expression such as diff() or rank() work on one series at a time, in order.

    An expression that already has `over` keeps those groups, and gets the whole frame in order.
    """
    if _is_selection(value) or not (keys or order):
        return value
    if _has_over(value):
        return value.over(pl.lit(0), order_by=[*keys, *order])
    return value.over(keys or pl.lit(0), order_by=order or None)


def _sort_key(schema: pl.Schema, time: pl.Expr) -> pl.Expr:
    dtypes = pl.LazyFrame(schema=schema).select(time).collect_schema().dtypes()
    return natural_order(time) if len(dtypes) == 1 and dtypes[0] in TEXT else time


def _output_names(schema: pl.Schema, *expressions: pl.Expr) -> list[str]:
    return pl.LazyFrame(schema=schema).select(expressions).collect_schema().names()


def _is_selection(expression: pl.Expr) -> bool:
    return expression.meta.is_column_selection(allow_aliasing=True)


def _is_selector(expression: pl.Expr) -> bool:
    return expression.meta.is_column_selection() and not expression.meta.is_column()


def _has_over(expression: pl.Expr) -> bool:
    # An expression's text is the only stable way that Polars offers to inspect it for this.
    return ".over(" in _QUOTED.sub("", str(expression))


def _selected(schema: pl.Schema, expression: pl.Expr) -> list[str]:
    """Name the columns that the selectors inside an expression match."""
    if _is_selector(expression):
        return _output_names(schema, expression)
    return [name for part in expression.meta.pop() for name in _selected(schema, part)]
