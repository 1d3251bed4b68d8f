"""A table as it comes out of a file, before its text columns are parsed."""

from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

ROW = "__ecp_row"  # the column of row numbers in the file, from 1, for error messages
FILE = "__ecp_file"  # the column that gives each row's file, as an index into the list of files
BLANKS = "\0 \t\r\n\u00a0\u202f\u200b\ufeff"  # the characters that are stripped from a cell


class Cells(NamedTuple):
    """The columns that were read from one file. Those whose type is still unknown are text."""

    table: pl.DataFrame  # includes the column `ROW`
    header: Sequence[str]  # the names of all the file's columns, read or not
    separator: str | None = None  # None unless the file is delimited text or a workbook
    decimal_marks: frozenset[str] = frozenset()  # those that the first rows use unambiguously
    keys: Sequence[str] = ()  # the columns that identify a series, if the format defines them


def frame(columns: dict[str, pl.Series]) -> pl.DataFrame:
    """Build a frame with these column names, faster than `pl.DataFrame` does from a large dict."""
    return pl.DataFrame(
        [column if column.name == name else column.alias(name) for name, column in columns.items()]
    )
