"""Rewriting untidy text as rows that Polars cannot misread."""

import re
from typing import NamedTuple

import polars as pl

from ecp_polars.errors import InputError, UnfinishedError, warn
from ecp_polars.reading.cells import PLACE
from ecp_polars.reading.delimited.layout import Layout
from ecp_polars.reading.delimited.records import COMMENT, Splitter

TEXT = "text"
TAB = "\t"  # what separates the cells of a spaced table, once it is rewritten


class Rows(NamedTuple):
    """The rows below a header that have cells."""

    table: pl.DataFrame  # the `TEXT` and `PLACE` of each
    splitter: Splitter  # of that text
    comments: pl.Series  # the places of the comments among them


def tidy_rows(data: bytes, path: str, layout: Layout) -> Rows:
    """Return a file's rows, each with sound quotes and one character between its cells."""
    text = pl.Series(TEXT, [data]).cast(pl.String).str.split("\n").explode(empty_as_null=False)
    lines = text.slice(layout.lines[layout.header.start]).str.strip_chars_end("\r")
    splitter, first = layout.splitter, layout.header.start + 1
    if not splitter.is_spaced and b'"' in data:
        lines = _with_sound_quotes(lines, path, layout)
    rows = lines.to_frame().with_row_index(PLACE, first)
    is_blank = pl.col(TEXT).str.contains(
        rf'^[\s\x00\u200b\ufeff"{pl.escape_regex(splitter.separator)}]*$'
    )
    is_comment = rows.select(_is_comment(layout)).to_series()
    comments, rows = rows[PLACE].filter(is_comment), rows.filter(~is_blank & ~is_comment)
    if not splitter.is_spaced:
        return Rows(rows, splitter, comments)
    cell = pl.element().str.replace_all(r'["\t]', "")
    cells = pl.col(TEXT).str.extract_all(splitter.token).list.eval(cell)
    return Rows(rows.with_columns(cells.list.join(TAB)), Splitter(TAB), comments)


def _is_comment(layout: Layout) -> pl.Expr:
    """A key may start like a comment, but then it has cells beside it."""
    line, splitter = pl.col(TEXT), layout.splitter
    if splitter.is_spaced or 0 in layout.profile.valued:
        return line.str.contains(COMMENT)
    is_short = line.str.count_matches(splitter.separator, literal=True) < len(layout.names) - 1
    return line.str.contains(COMMENT) & (is_short | ~line.str.contains(r"\d"))


def _with_sound_quotes(lines: pl.Series, path: str, layout: Layout) -> pl.Series:
    """Join the lines of each cell that has several, and take any stray quote for a character."""
    splitter = layout.splitter
    mark = pl.escape_regex(splitter.separator)
    cell = rf'(?:"(?:[^"]|"")*"|[^"{mark}]*)'
    odd = (~lines.str.contains(rf"^{cell}(?:{mark}{cell})*$")).arg_true().to_list()
    if not odd:
        return lines
    texts: list[str] = lines.to_list()
    rewritten: list[str | None] = list(texts)
    strays, end, joined = [], 0, 0
    for start in odd:
        if start < end or re.match(COMMENT, texts[start]):
            continue
        record = splitter.record(texts, start)
        end, row = start + record.lines, layout.header.start + 1 + start - joined
        if record.is_stray:
            # Without a line's end, the rest of the cell may be yet to come.
            if end == len(texts) or len(record.cells) not in (
                1,
                len(layout.names),
                layout.profile.width,
            ):
                fault = UnfinishedError if end == len(texts) else InputError
                raise fault(f"Row {row} of {path} opens a quote that is never closed.")
            strays.append(row)
        rewritten[start:end] = [splitter.joined(record.cells), *[None] * (record.lines - 1)]
        joined += record.lines - 1
    if strays:
        more = f" So do {len(strays) - 1:,} more." if strays[1:] else ""
        warn(
            f"Row {strays[0]} of {path} opens a quote without closing it, which was ignored.{more}"
        )
    return pl.Series(TEXT, rewritten, pl.String).drop_nulls()
