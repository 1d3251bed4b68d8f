"""What the caller's arguments select from a frame, resolved from its schema alone."""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import polars as pl
import polars.selectors as cs

from ecp_polars.errors import InputError, InputTypeError, warn
from ecp_polars.frames.arguments.names import column_named, is_pattern, require_column
from ecp_polars.frames.arguments.ordering import TEXT, may_be_a_clock
from ecp_polars.frames.arguments.versions import natural_order

Columns: TypeAlias = str | pl.Expr | Iterable[str | pl.Expr]

# Each role's columns travel as one struct, so that no name of the caller's can clash.
VALUES, KEYS, TIMES, MARKS = "__ecp_values", "__ecp_keys", "__ecp_times", "__ecp_marks"
KEPT, CLOCKS = "__ecp_kept", "__ecp_clocks"
COVARIATES, WEIGHTS = "__ecp_covariates", "__ecp_weights"

_QUOTED = re.compile(r'"[^"]*"')


@dataclass(frozen=True)
class Layout:
    """The expressions that draw an analysis' input from a frame."""

    inputs: dict[str, pl.Expr]  # by role
    keys: list[pl.Expr]
    is_local: bool  # whether a group's inputs surely depend on no rows but its own


def resolve(
    schema: pl.Schema,
    columns: Columns | None,
    by: Columns | None,
    order_by: Columns | None,
    marks: tuple[str, Any] = ("", None),
    keep: Columns | None = None,
    covariates: Columns | None = None,
    weights: Columns | None = None,
) -> Layout:
    """Resolve the arguments. `marks` names and gives a label for each row, if there is one."""
    argument, labels = marks
    if not (labels is None or isinstance(labels, str | pl.Expr)):
        labels = pl.lit(pl.Series(argument, labels))
    given = {KEYS: ("by", by), TIMES: ("order_by", order_by), MARKS: (argument, labels)}
    given[KEPT] = ("keep", keep)
    given |= {COVARIATES: ("covariates", covariates), WEIGHTS: ("weights", weights)}
    try:
        roles = {role: _expressions(schema, *own) for role, own in given.items()}
        others = [expression for expressions in roles.values() for expression in expressions]
        taken = {name for expression in others for name in _sources(schema, expression)}
        values = _values(schema, cs.numeric() if columns is None else columns, taken)
        order = _sort_keys(schema, roles[TIMES])
        roles[VALUES] = values
        for role in (VALUES, COVARIATES, WEIGHTS):
            roles[role] = [_in_its_series(value, roles[KEYS], order) for value in roles[role]]
        if not roles[TIMES]:
            roles[CLOCKS] = [column_named(n) for n, t in schema.items() if may_be_a_clock(n, t)]
        inputs = {role: pl.struct(own) for role, own in roles.items() if own}
        _outputs(schema, *(struct.alias(role) for role, struct in inputs.items()))
    except pl.exceptions.PolarsError as error:
        raise InputError(f"The columns cannot be selected: {str(error).splitlines()[0]}") from error
    is_local = all(map(_is_selection, others)) and not any(map(_has_a_window, values))
    return Layout(inputs, roles[KEYS], is_local)


def items_of(given: Columns | None) -> list[Any]:
    """List what an argument holds, which may be one name or expression."""
    if given is None:
        return []
    single = isinstance(given, str | pl.Expr) or not isinstance(given, Iterable)
    return [given] if single else list(given)  # type: ignore[arg-type]


def _items(schema: pl.Schema, argument: str, given: Columns | None) -> Iterator[pl.Expr]:
    for item in items_of(given):
        if isinstance(item, str):
            item = column_named(item) if item in schema or not is_pattern(item) else pl.col(item)
        if not isinstance(item, pl.Expr):
            raise InputTypeError(f"{argument} takes names, selectors or expressions, not {item!r}.")
        for name in item.meta.root_names():
            require_column(schema, name, argument)
        yield item


def _expressions(schema: pl.Schema, argument: str, given: Columns | None) -> list[pl.Expr]:
    """Turn an argument into expressions, each of which must select something."""
    expressions: list[pl.Expr] = []
    for item in _items(schema, argument, given):
        if not (names := _outputs(schema, item)):
            raise InputError(f"{argument}: {item} selects no column. They are {dict(schema)}.")
        expressions += map(column_named, names) if _is_selector(item) else [item]
    return expressions


def _values(schema: pl.Schema, columns: Columns, taken: Collection[str]) -> list[pl.Expr]:
    """Turn `columns` into expressions. Selectors leave out the columns that are `taken`."""
    values = []
    for item in _items(schema, "columns", columns):
        if _is_selector(item):
            values += [column_named(name) for name in _outputs(schema, item) if name not in taken]
        elif item.meta.is_column():
            values.append(item)
        else:
            values += _without(schema, item, taken)
    if not values:
        raise InputError(f"There is no numeric column to analyse. The columns are {dict(schema)}.")
    return values


def _without(schema: pl.Schema, computed: pl.Expr, taken: Collection[str]) -> list[pl.Expr]:
    """Drop what an expression such as `cs.numeric().log()` makes of the `taken` columns."""
    swept = [name for name in _selected(schema, computed) if name in taken]
    if not swept:
        return [computed] if _outputs(schema, computed) else []
    names, named = _outputs(schema, computed), computed.meta.root_names()
    rest = pl.Schema({n: t for n, t in schema.items() if n in named or n not in swept})
    try:
        wanted = [name for name in _outputs(rest, computed) if name not in swept]
    except pl.exceptions.ColumnNotFoundError:  # it lists them by name, and so means them
        return [computed]
    if wanted and not set(wanted) < set(names):  # it combines the columns, as a sum does
        if numbers := [name for name in swept if schema[name].is_numeric()]:
            warn(
                f"A selector in columns= takes in {numbers[0]!r}, which another argument names. "
                "If that is not meant, subtract it from the selector."
            )
        return [computed]
    return [pl.struct(computed).struct[names.index(name)] for name in wanted]


def _in_its_series(value: pl.Expr, keys: list[pl.Expr], order: list[pl.Expr]) -> pl.Expr:
    """Let diff(), rank() and the like see one series, in its order.

    An expression with its own `over` has chosen its groups, and sees every series in turn.
    """
    if _is_selection(value) or not (keys or order):
        return value
    if _has_a_window(value):
        return value.over(pl.lit(0), order_by=[*keys, *order])
    return value.over(keys or pl.lit(0), order_by=order or None)


def _sort_keys(schema: pl.Schema, times: list[pl.Expr]) -> list[pl.Expr]:
    keys = []
    for time in times:
        dtypes = pl.LazyFrame(schema=schema).select(time).collect_schema().dtypes()
        keys.append(natural_order(time) if len(dtypes) == 1 and dtypes[0] in TEXT else time)
    return keys


def _outputs(schema: pl.Schema, *expressions: pl.Expr) -> list[str]:
    return pl.LazyFrame(schema=schema).select(expressions).collect_schema().names()


def _is_selection(expression: pl.Expr) -> bool:
    return expression.meta.is_column_selection(allow_aliasing=True)


def _is_selector(expression: pl.Expr) -> bool:
    return expression.meta.is_column_selection() and not expression.meta.is_column()


def _has_a_window(expression: pl.Expr) -> bool:
    # Polars offers no other stable view of an expression's kind than its text.
    return ".over(" in _QUOTED.sub("", str(expression))


def _selected(schema: pl.Schema, expression: pl.Expr) -> list[str]:
    """Name the columns that the selectors inside an expression match."""
    if _is_selector(expression):
        return _outputs(schema, expression)
    return [name for part in expression.meta.pop() for name in _selected(schema, part)]


def _sources(schema: pl.Schema, expression: pl.Expr) -> list[str]:
    return expression.meta.root_names() + _selected(schema, expression)
