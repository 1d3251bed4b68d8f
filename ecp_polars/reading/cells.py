"""A table as its file spells it, before its columns get their types."""

from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

PLACE = "__ecp_row"  # each row's number in its file, from 1, for error messages
FILE = "__ecp_file"  # each row's file, as an index
BLANKS = "\0 \t\r\n\u00a0\u202f\u200b\ufeff"


class Cells(NamedTuple):
    """Some columns of one file: text, but for those whose type left no doubt."""

    table: pl.DataFrame  # with `PLACE`
    header: Sequence[str]  # the names of all columns, read or not
    separator: str | None = None
    marks: frozenset[str] = frozenset()  # the decimal marks that its first rows show
    keys: Sequence[str] = ()  # the columns that tell its series apart, if its form says so


def frame(columns: dict[str, pl.Series]) -> pl.DataFrame:
    """Join columns under these names. It is quick for thousands of them."""
    return pl.DataFrame(
        [column if column.name == name else column.alias(name) for name, column in columns.items()]
    )
