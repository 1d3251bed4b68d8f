"""Parsing a file with Polars: directly if it is tidy, and otherwise after rewriting its rows."""

import math
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.reading.cells import BLANKS, ROW, Cells, frame
from ecp_polars.reading.columns.timestamps import has_misread_year
from ecp_polars.reading.delimited.content import Content
from ecp_polars.reading.delimited.layout import Layout, infer_layout
from ecp_polars.reading.delimited.non_data_rows import (
    RowFilter,
    may_be_footer,
    may_have_non_data_rows,
)
from ecp_polars.reading.delimited.plan import Column, Plan
from ecp_polars.reading.delimited.rewrite import TEXT, rewrite_rows
from ecp_polars.reading.delimited.unpivot import time_columns, unpivot
from ecp_polars.reading.files.limits import check_size
from ecp_polars.reading.options import ReadOptions, Wanted

Parsed: TypeAlias = dict[str, pl.Series]  # columns, keyed by their index in the file as text

ZLIB = (b"x\x01", b"x^")  # Polars mistakes text that starts with these bytes for compressed data
OVERFLOW = Column("", pl.Int8())  # an extra last column, which reveals rows with too many cells


def read_delimited(content: Content, path: str, wanted: Wanted, options: ReadOptions) -> Cells:
    """Return the wanted columns of a text table."""
    layout = infer_layout(content, path, wanted, options)
    times = time_columns(layout, wanted)
    plan = Plan(layout, path, Wanted(labels=layout.names) if times else wanted, options)
    check_size(path, content.lines, len(plan.columns), content.size)
    table = _parse_directly(content, layout, plan)
    table = table or _parse_rewritten(content.read(), path, layout, plan, options)
    columns = {column.name: table[str(index)] for index, column in plan.columns.items()}
    columns[ROW] = table[ROW]
    cells = Cells(frame(columns), layout.names, layout.splitter.separator, plan.decimal_marks)
    return unpivot(cells, times, path) if times else cells


def _parse_directly(content: Content, layout: Layout, plan: Plan) -> Parsed | None:
    """Parse the file as it is. Return None unless each line below the header is a row of data."""
    start, id_column = layout.header.data_start, layout.profile.id_column
    separator, count = layout.splitter.separator, len(layout.names)
    if layout.splitter.is_spaced or not layout.body or id_column >= count:
        return None
    # Polars does not recognise a quote that follows a space.
    if content.start.startswith(ZLIB) or f'{separator} "'.encode() in content.start:
        return None
    skipped, trimmed_end = layout.row_starts[start], content.end.rstrip()
    last = trimmed_end.rpartition(b"\n")[2].decode(errors="replace")
    if may_be_footer(last, layout) or last.count('"') % 2:  # Polars may panic at an open quote
        return None
    columns = {id_column: plan.column(id_column)} | plan.columns | {count: OVERFLOW}
    width = max(count + 1, len(layout.rows[start].cells))
    try:
        table = _parse_csv(content.source, separator, width, skipped, columns, plan.missing)
    except pl.exceptions.PolarsError:
        return None
    overflow = table.pop(str(count))
    if len(overflow) != content.lines - skipped or overflow.count():
        return None
    height = len(overflow) - max(0, content.end.count(b"\n", len(trimmed_end)) - 1)
    if height < len(overflow):  # the file ends with empty lines
        table = {name: column.head(height) for name, column in table.items()}
    if may_have_non_data_rows(table, layout):
        return None
    return table | {ROW: pl.int_range(start + 1, start + 1 + height, dtype=pl.UInt32, eager=True)}


def _parse_rewritten(
    data: bytes, path: str, layout: Layout, plan: Plan, options: ReadOptions
) -> Parsed:
    tidy = rewrite_rows(data, path, layout)
    rows = RowFilter(tidy, layout, path).data_rows(header_was_given=options.header_row is not None)
    width, separator = len(layout.names), tidy.splitter.separator
    if layout.splitter.is_spaced:
        counts = rows[TEXT].str.count_matches(separator, literal=True) + 1
        if len(short := rows[ROW].filter(counts < width)):
            raise InputError(
                f"Row {short[0]} of {path} has fewer than {width} cells, and spaces do not show "
                "which is missing. Write NA in its place, or pass separator= or header_row=."
            )
    # Polars takes the width from the first row, so a row of empty cells is put first.
    text = pl.concat([pl.Series([separator * width]), rows[TEXT], pl.Series([""])]).str.join("\n")
    body, columns = text.cast(pl.Binary).item(), plan.columns | {width: OVERFLOW}
    parsed = _parse_csv(body, separator, width + 1, 0, columns, plan.missing)
    table = {name: column.slice(1) for name, column in parsed.items()}
    if len(long := rows[ROW].filter(table[str(width)].is_not_null())):
        raise InputError(
            f"Row {long[0]} of {path} has more cells than the header. Quote any cell that holds "
            "the separator, or pass separator= or header_row=."
        )
    return table | {ROW: rows[ROW]}


def _parse_csv(
    source: bytes | Path,
    separator: str,
    width: int,
    skipped: int,
    columns: Mapping[int, Column],
    missing: frozenset[str],
) -> Parsed:
    """Parse the rows after `skipped` lines, of which the first has at most `width` cells.

    If any cell does not have its planned type, a second pass reads the columns as text.
    """
    planned = {str(index): column for index, column in columns.items()}

    def scan(dtypes: dict[str, pl.DataType], null_values: dict[str, str]) -> pl.LazyFrame:
        rows = pl.scan_csv(
            source,
            glob=False,
            has_header=False,
            separator=separator,
            skip_lines=skipped,
            schema=dict.fromkeys(map(str, range(width)), pl.String()) | dtypes,
            null_values=null_values or None,
            truncate_ragged_lines=True,
            missing_columns="insert",
        )
        return rows if len(planned) == width else rows.select(pl.col(list(planned)))

    # A file usually has one marker for missing numbers, which a column's sample may not contain.
    file_marker = next((column.missing for column in planned.values() if column.missing), None)
    markers, by_parser = {}, defaultdict(list)
    for name, column in planned.items():
        if file_marker and (column.missing or column.dtype.is_numeric()):
            markers[name] = column.missing or file_marker
        if not column.dtype.is_numeric():
            by_parser[column.parser or _strip].append(name)
    with suppress(pl.exceptions.ComputeError, pl.exceptions.InvalidOperationError):
        rows = scan({name: column.dtype for name, column in planned.items()}, markers)
        rows = rows.with_columns(parse(pl.col(names)) for parse, names in by_parser.items())
        typed = rows.collect().get_columns()
        if not any(map(has_misread_year, typed)):
            return {column.name: _empty_to_null(column) for column in typed}
    texts = scan({}, {}).collect().get_columns()
    return {c.name: _empty_to_null(_cast_or_strip(c, planned[c.name], missing)) for c in texts}


def _strip(cells: pl.Expr) -> pl.Expr:
    return cells.str.strip_chars(BLANKS)


def _cast_or_strip(cells: pl.Series, column: Column, missing: frozenset[str]) -> pl.Series:
    """Cast text to numbers as planned if only missing values fail. Otherwise, strip the text."""
    dtypes = [column.dtype] if column.dtype.is_numeric() else []
    for dtype in [*dtypes, pl.Float64()] if column.has_decimal_points else dtypes:
        numbers = cells.cast(dtype, strict=False)
        if numbers.null_count() == cells.null_count():
            return numbers
        failed = cells.filter(numbers.is_null()).drop_nulls().unique().head(len(missing) + 1)
        if all(cell.lower() in missing for cell in failed):
            return numbers
    return cells.str.strip_chars(BLANKS)


def _empty_to_null(column: pl.Series) -> pl.Series:
    """Replace empty strings and NaN with null."""
    if isinstance(column.dtype, pl.String):
        is_empty = column == ""
        return column.set(is_empty.fill_null(False), None) if is_empty.any() else column
    return column.fill_nan(None) if column.dtype.is_float() and math.isnan(column.sum()) else column
