"""Rewriting untidy text as rows that Polars cannot misread."""

import re
from typing import NamedTuple

import polars as pl

from ecp_polars.errors import InputError, UnfinishedError, warn
from ecp_polars.reading.cells import ROW
from ecp_polars.reading.delimited.layout import Layout
from ecp_polars.reading.delimited.splitter import COMMENT, Splitter

TEXT = "text"


class Rows(NamedTuple):
    """The rows below the header, without empty rows and comments."""

    table: pl.DataFrame  # the columns `TEXT` and `ROW`
    splitter: Splitter  # for the rewritten text
    comments: pl.Series  # the row numbers of the comments


def rewrite_rows(data: bytes, path: str, layout: Layout) -> Rows:
    """Return a file's rows, each with balanced quotes and one character between its cells."""
    splitter, start = layout.splitter, layout.header.data_start
    text = pl.Series(TEXT, [data]).cast(pl.String).str.split("\n").explode(empty_as_null=False)
    lines = text.slice(layout.row_starts[start]).str.strip_chars_end("\r")
    if not splitter.is_spaced and b'"' in data:
        lines = _repair_quotes(lines, path, layout)
    rows, sep = lines.to_frame().with_row_index(ROW, start + 1), pl.escape_regex(splitter.separator)
    is_blank = pl.col(TEXT).str.contains(rf'^[\s\x00\u200b\ufeff"{sep}]*$')
    is_comment = rows.select(_is_comment(layout)).to_series()
    comments, rows = rows[ROW].filter(is_comment), rows.filter(~is_blank & ~is_comment)
    if not splitter.is_spaced:
        return Rows(rows, splitter, comments)
    cell = pl.element().str.replace_all(r'["\t]', "")
    cells = pl.col(TEXT).str.extract_all(splitter.token).list.eval(cell)
    return Rows(rows.with_columns(cells.list.join("\t")), Splitter("\t"), comments)


def _is_comment(layout: Layout) -> pl.Expr:
    """Match comments. If the first column is text, a full row with a digit is data despite a #."""
    line, splitter = pl.col(TEXT), layout.splitter
    if splitter.is_spaced or 0 in layout.profile.value_columns:
        return line.str.contains(COMMENT)
    is_short = line.str.count_matches(splitter.separator, literal=True) < len(layout.names) - 1
    return line.str.contains(COMMENT) & (is_short | ~line.str.contains(r"\d"))


def _repair_quotes(lines: pl.Series, path: str, layout: Layout) -> pl.Series:
    """Join the lines of each multi-line cell, and end any unclosed quote with its row."""
    splitter, sep = layout.splitter, pl.escape_regex(layout.splitter.separator)
    cell = rf'(?:"(?:[^"]|"")*"|[^"{sep}]*)'
    malformed = (~lines.str.contains(rf"^{cell}(?:{sep}{cell})*$")).arg_true().to_list()
    if not malformed:
        return lines
    texts: list[str] = lines.to_list()
    rewritten: list[str | None] = list(texts)
    unclosed, end, lines_joined = [], 0, 0
    for start in malformed:
        if start < end or re.match(COMMENT, texts[start]):
            continue
        record = splitter.record(texts, start)
        end, row = start + record.lines, layout.header.data_start + 1 + start - lines_joined
        if record.has_unclosed_quote:
            message = f"Row {row} of {path} opens a quote that is never closed."
            if end == len(texts):  # no line feed follows, so the cell may still be being written
                raise UnfinishedError(message)
            if len(record.cells) not in (1, len(layout.names), layout.profile.width):
                raise InputError(message)
            unclosed.append(row)
        rewritten[start:end] = [splitter.join(record.cells), *[None] * (record.lines - 1)]
        lines_joined += record.lines - 1
    if unclosed:
        first, more = unclosed[0], f" So do {len(unclosed) - 1:,} more." if unclosed[1:] else ""
        warn(f"Row {first} of {path} opens a quote without closing it, which was ignored.{more}")
    return pl.Series(TEXT, rewritten, pl.String).drop_nulls()
