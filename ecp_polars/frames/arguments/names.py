"""Column names: using those that Polars would read as patterns, and finding words in them."""

import difflib
import json
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Literal

import polars as pl

from ecp_polars.errors import InputError

# Words in a name which suggest that the column orders the rows.
TIME_WORDS = {"time", "timestamp", "ts", "epoch", "date", "datetime", "ds", "when", "created"}
TIME_WORDS |= {"day", "week", "month", "year", "period"}
YEAR_WORDS = {"year", "yr", "yyyy", "yy"}
# These name the parts of a time that is split over several columns.
PART_WORDS = YEAR_WORDS | {"quarter", "month", "mon", "mo", "mm", "day", "dy", "dd", "hour", "hr"}
PART_WORDS |= {"hh", "minute", "min", "mn", "second"}
VERSION_WORDS = {"version", "ver", "release", "tag"}
COUNT_WORDS = {"index", "idx", "id", "row", "seq", "sequence", "number", "step", "iteration"}
COUNT_WORDS |= {"build", "run", "commit", "rev", "revision", "changelist"}
ORDER_WORDS = TIME_WORDS | VERSION_WORDS | COUNT_WORDS


def is_pattern(name: str) -> bool:
    """Say whether `pl.col` would take a name for a pattern."""
    return name == "*" or (name.startswith("^") and name.endswith("$"))


def column_named(name: str) -> pl.Expr:
    """Refer to a column whose name `pl.col` might read as a pattern."""
    return pl.col(f"^{pl.escape_regex(name)}$") if is_pattern(name) else pl.col(name)


def unnamed(column: pl.Series) -> pl.Series:
    """Drop a column's name, since most methods of a Series fail if the name is a pattern."""
    return column.alias("")


def with_types(
    table: pl.DataFrame, dtypes: Mapping[str, pl.DataType], *, strict: bool = True
) -> pl.DataFrame:
    """Cast the named columns, taking no name for a pattern."""
    return table.with_columns(column_named(n).cast(t, strict=strict) for n, t in dtypes.items())


def join_on_names(
    left: pl.LazyFrame, right: pl.LazyFrame, on: Sequence[str], how: Literal["inner", "semi"]
) -> pl.LazyFrame:
    """Join in the order of `left`, taking no name for a pattern. Null keys match each other."""
    safe = {name: f"__ecp_on_{index}" for index, name in enumerate(on) if is_pattern(name)}
    keys = [safe.get(name, name) for name in on]
    both = left.rename(safe).join(
        right.rename(safe), on=keys, how=how, nulls_equal=True, maintain_order="left"
    )
    return both.rename({stand_in: name for name, stand_in in safe.items()})


def require_column(schema: Collection[str], name: str, argument: str) -> None:
    """Raise, with a suggestion, if `argument` names a column that the frame does not have."""
    if name not in schema:
        names = list(schema)
        close = difflib.get_close_matches(name, names, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"The columns are {names}."
        raise InputError(f"{argument} names the column {name!r}, which does not exist. {hint}")


def quoted(text: str | None) -> str:
    """Put a name or a value in quotes, if it would otherwise be ambiguous in a list."""
    if text is None:
        return "null"
    is_plain = text and text == text.strip() != "null" and not re.search('[,;="]', text)
    return text if is_plain else json.dumps(text, ensure_ascii=False)


def words_of(name: str) -> set[str]:
    """Split a name such as build_id, BuildNumber or "Unnamed: 0" into words in lower case."""
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}
