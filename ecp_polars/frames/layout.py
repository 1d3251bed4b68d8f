"""What the caller's arguments select from a frame, resolved from its schema alone."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import polars as pl
import polars.selectors as cs

from ecp_polars.errors import InputError, InputTypeError

Columns: TypeAlias = str | pl.Expr | Iterable[str | pl.Expr]

# Each role's columns travel as one struct, so that no name of the caller's can clash.
VALUES, KEYS, TIMES, MARKS = ROLES = ("__ecp_values", "__ecp_keys", "__ecp_times", "__ecp_marks")


@dataclass(frozen=True)
class Layout:
    """The expressions that draw an analysis' input from a frame."""

    inputs: dict[str, pl.Expr]  # by role
    keys: list[pl.Expr]


def resolve(
    schema: pl.Schema,
    columns: Columns | None,
    by: Columns | None,
    order_by: Columns | None,
    marks: tuple[str, Any] = ("", None),
) -> Layout:
    """Resolve the arguments. `marks` names and gives a label for each row, if there is one."""
    argument, labels = marks
    if not (labels is None or isinstance(labels, str | pl.Expr)):
        labels = pl.lit(pl.Series(argument, labels))
    roles = {
        KEYS: _expressions(schema, "by", by),
        TIMES: _expressions(schema, "order_by", order_by),
        MARKS: _expressions(schema, argument, labels),
    }
    named = {
        name
        for expressions in roles.values()
        for expression in expressions
        for name in expression.meta.root_names()
    }
    for expression in _expressions(
        schema, "columns", cs.numeric() if columns is None else columns, named
    ):
        computed = not expression.meta.is_column_selection(allow_aliasing=True)
        if computed and (roles[KEYS] or roles[TIMES]):
            # So that diff(), rank() and the like see one series, in its order.
            expression = expression.over(roles[KEYS] or pl.lit(0), order_by=roles[TIMES] or None)
        roles.setdefault(VALUES, []).append(expression)
    if VALUES not in roles:
        raise InputError(f"There is no numeric column to analyse. The columns are {dict(schema)}.")
    inputs = {role: pl.struct(expressions) for role, expressions in roles.items() if expressions}
    try:
        pl.LazyFrame(schema=schema).select(**inputs).collect_schema()
    except pl.exceptions.PolarsError as error:
        raise InputError(f"The columns cannot be selected: {str(error).splitlines()[0]}") from error
    return Layout(inputs, roles[KEYS])


def _expressions(
    schema: pl.Schema, argument: str, given: Columns | None, taken: Iterable[str] = ()
) -> list[pl.Expr]:
    """Turn an argument into expressions. Selectors expand to columns that are not `taken`."""
    if given is None:
        return []
    single = isinstance(given, str | pl.Expr) or not isinstance(given, Iterable)
    expressions = []
    for item in [given] if single else given:  # type: ignore[union-attr]
        if isinstance(item, str):
            is_pattern = item == "*" or (item.startswith("^") and item.endswith("$"))
            item = column_named(item) if item in schema or not is_pattern else pl.col(item)
        if not isinstance(item, pl.Expr):
            raise InputTypeError(f"{argument} takes names, selectors or expressions, not {item!r}.")
        for name in item.meta.root_names():
            require_column(schema, name, argument)
        if item.meta.is_column_selection() and not item.meta.is_column():
            try:
                names = pl.LazyFrame(schema=schema).select(item).collect_schema().names()
            except pl.exceptions.ColumnNotFoundError as error:
                raise InputError(f"{argument}: {str(error).splitlines()[0]}") from error
            expressions += [column_named(name) for name in names if name not in taken]
        else:
            expressions.append(item)
    return expressions


def column_named(name: str) -> pl.Expr:
    """Refer to a column whose name `pl.col` might read as a pattern."""
    if name == "*" or (name.startswith("^") and name.endswith("$")):
        return pl.col(f"^{pl.escape_regex(name)}$")
    return pl.col(name)


def require_column(schema: Iterable[str], name: str, argument: str) -> None:
    """Refuse a name that the frame does not have."""
    names = list(schema)
    if name not in names:
        close = difflib.get_close_matches(name, names, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"The columns are {names}."
        raise InputError(f"{argument} names the column {name!r}, which does not exist. {hint}")
