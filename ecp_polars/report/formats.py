"""Writing tables as aligned text, Markdown, CSV and JSON."""

import html
import json
import re
from collections.abc import Sequence
from typing import TypeAlias

import polars as pl

from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.report.wording import printable

TextTable: TypeAlias = Sequence[Sequence[str]]  # rows of cells, of which the first has the headings

FORMULA_START = r"^(\s*[=+\-@]|[\t\r])"
_MARKDOWN_SYNTAX = re.compile(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])")
# GitHub and GitLab turn these into mentions, references, links and emoji, except inside <code>.
_AUTOLINK = re.compile(r"@|[#!]\d|://|www\.|:[\w+-]*[a-z][\w+-]*:|:[+-]1:|\bgh-\d", re.IGNORECASE)


def without_blank_columns(table: TextTable) -> list[tuple[str, ...]]:
    """Drop the columns that have nothing under their heading."""
    columns = [column for column in zip(*table, strict=True) if any(column[1:])]
    return list(zip(*columns, strict=True))


def aligned_table(table: TextTable) -> str:
    """Write a table for a terminal, with its columns lined up by spaces."""
    rows = [list(map(printable, row)) for row in without_blank_columns(table)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "".join("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in rows)


def markdown_table(table: TextTable) -> str:
    """Write a table in the Markdown of GitHub and GitLab."""
    headings, *rows = [list(map(escape_markdown, row)) for row in without_blank_columns(table)]
    return "".join(f"| {' | '.join(row)} |\n" for row in [headings, ["---"] * len(headings), *rows])


def escape_markdown(text: str) -> str:
    """Escape text so that a line of Markdown shows it literally, without formatting or links."""
    words = []
    for word in printable(text).split(" "):
        escaped = _MARKDOWN_SYNTAX.sub(r"\\\g<0>", html.escape(word, quote=False))
        if _AUTOLINK.search(word):
            # Markdown itself would make links even inside these tags, but not from HTML entities.
            escaped = "<code>" + re.sub(r"[@:.]", lambda m: f"&#{ord(m[0])};", escaped) + "</code>"
        words.append(escaped)
    return " ".join(words)


def spreadsheet_csv(table: pl.DataFrame) -> str:
    """Return CSV with a ' before any text that a spreadsheet would run as a formula."""

    def escape(cells: pl.Series) -> pl.Series:
        return cells.cast(pl.String).str.replace(FORMULA_START, "'$1")

    texts = (pl.String, pl.Categorical, pl.Enum)
    columns = [escape(c) if c.dtype in texts else c for c in _writable_columns(table)]
    names = escape(pl.Series(table.columns))
    return pl.DataFrame(dict(zip(names, columns, strict=True))).write_csv()


def json_records(table: pl.DataFrame) -> str:
    """Return a JSON array with one object a line, and times in ISO 8601."""
    columns = {
        name: column.dt.to_string("iso:strict") if column.dtype == pl.Datetime else column
        for name, column in zip(table.columns, _writable_columns(table), strict=True)
    }
    return "[" + ",\n ".join(pl.DataFrame(columns).write_ndjson().split("\n")[:-1]) + "]\n"


EXPORTERS = {"csv": spreadsheet_csv, "json": json_records}  # the formats that programs read


def _writable_columns(table: pl.DataFrame) -> list[pl.Series]:
    """Return the columns without their names. Types that CSV cannot store become JSON text."""
    return [
        pl.Series([json.dumps(v, default=str).strip('"') for v in c.to_list()], dtype=pl.String)
        if c.dtype.is_nested() or c.dtype in (pl.Duration, pl.Binary)
        else c
        for c in map(unnamed, table)
    ]
