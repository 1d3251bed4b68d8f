"""Reading a worksheet. It is converted to CSV, so that the rules for text files find its table."""

import io
import re
import zipfile
from dataclasses import replace
from typing import Any

import polars as pl

from ecp_polars.errors import InputError, require, warn
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.reading.cells import Cells
from ecp_polars.reading.columns.numbers import unambiguous_marks
from ecp_polars.reading.delimited.content import Content
from ecp_polars.reading.delimited.parse import read_delimited
from ecp_polars.reading.files.compression import ZIP_ERRORS
from ecp_polars.reading.files.formats import ZIP
from ecp_polars.reading.files.limits import CELLS_PER_BYTE, check_size
from ecp_polars.reading.options import DecimalMark, ReadOptions, Wanted

MIDNIGHT = " 00:00:00"
SEARCHED_ROWS = 200  # the first rows of a sheet, which are searched for names and decimal marks
DIMENSION_BYTES = 2048  # the start of a sheet's XML, which declares the range of its cells
ALPHABET_SIZE = 26  # the base of column references such as XFD
DAY_ZERO = pl.date(1899, 12, 31)  # the date that fastexcel gives to a time of day or a duration
MAYBE_ROUNDED = r"^-?(?:0|\d+\.\d{6,})$"  # fastexcel's text has at most nine decimals
COMMA_OR_GROUPED = r"^-?\d[\d.]*,\d+$|^-?\d+(?:\.\d{3}){2,}$"  # such as 12,5 and 1.234.567
MAYBE_GROUPED = r"^-?[1-9]\d{0,2}\.\d{3}$"  # such as 1.234
MERGED_SHARE = 0.5  # a key column with this share of empty cells is taken to have merged cells


def read_workbook(data: bytes, path: str, wanted: Wanted, options: ReadOptions) -> Cells:
    """Return the wanted columns of one sheet, with the keys of merged cells filled downwards."""
    text, decimal = _sheet_as_csv(data, path, wanted, options)
    options = replace(options, separator=",", decimal=decimal)
    cells = read_delimited(Content.in_memory(text), path, wanted, options)
    table, renames = cells.table, wanted.renames(cells.header)
    for name in [name for name in table.columns if renames.get(name) in wanted.labels]:
        column = unnamed(table[name])
        if decimal == "," and column.dtype == pl.String:  # undo `_protect_points` in keys
            column = column.str.replace(r"^(-?\d+\.\d+)e0$", "$1")
        is_sparse = column.null_count() >= MERGED_SHARE * len(column) > 0
        if is_sparse and column[0] is not None and renames[name] not in wanted.kept:
            warn(
                f"In {path}, {column.null_count():,} of {len(column):,} cells of {name!r} are "
                "empty, as under merged cells. Each was given the key above it."
            )
            column = column.forward_fill()
        table = table.with_columns(column.alias(name))
    return cells._replace(table=table)


def _sheet_as_csv(
    data: bytes, path: str, wanted: Wanted, options: ReadOptions
) -> tuple[bytes, DecimalMark | None]:
    """Return the chosen sheet as CSV, and its decimal mark if that is given or inferred."""
    fastexcel = require("fastexcel", "excel")
    if data.startswith(ZIP):
        _check_dimensions(data, path)
    try:
        book = fastexcel.read_excel(data)
        name, texts = _choose_sheet(book, path, options.sheet, wanted)
        columns = _restore_digits(book, name, [_restore_times(column) for column in texts])
        columns, decimal = _protect_points(book, name, columns, options.decimal)
    except fastexcel.FastExcelError as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"{path} is not a readable workbook: {reason}") from error
    return pl.DataFrame(columns).write_csv(include_header=False).encode(), decimal


def _check_dimensions(data: bytes, path: str) -> None:
    """Refuse a sheet with a very distant cell, since fastexcel allocates every cell up to it."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    for part in archive.infolist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", part.filename):
            try:
                start = archive.open(part).read(DIMENSION_BYTES)
            except ZIP_ERRORS as error:
                raise InputError(f"{path} is not a readable workbook: {error}") from error
            if corner := re.search(rb'dimension ref="\w+:([A-Z]{1,3})(\d+)"', start):
                letters = enumerate(reversed(corner[1]))
                width = sum((letter - ord("A") + 1) * ALPHABET_SIZE**n for n, letter in letters)
                check_size(path, int(corner[2]), width, part.file_size // CELLS_PER_BYTE)


def _load(book: Any, name: str, dtype: str) -> Any:
    return book.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype)


def _choose_sheet(
    book: Any, path: str, sheet: str | None, wanted: Wanted
) -> tuple[str, pl.DataFrame]:
    """Return the name and the text of `sheet`, or else of the first sheet with the best score."""
    if sheet is not None and sheet not in book.sheet_names:
        raise InputError(f"{path} has no sheet {sheet!r}. Its sheets are {book.sheet_names}.")
    scores, best = {}, None
    for name in [sheet] if sheet else book.sheet_names:
        try:
            loaded = _load(book, name, "string")
        except require("fastexcel", "excel").CalamineError:
            if len(book.sheet_names) == 1 or sheet:
                raise
            continue  # a sheet that is only a chart cannot be loaded
        if not loaded.width:
            continue
        texts = pl.DataFrame(loaded.to_polars())
        cells = {cell for row in texts.head(SEARCHED_ROWS).iter_rows() for cell in row if cell}
        has_numbers = any(re.fullmatch(r"[-\d.,]+", cell) for cell in cells)
        scores[name] = (wanted.are_among(cells), loaded.visible == "visible", has_numbers)
        if best is None or scores[name] > scores[best[0]]:
            best = name, texts
    if best is None:
        raise InputError(f"{path} is empty.")
    tied = [name for name, score in scores.items() if score == scores[best[0]]]
    if len(tied) > 1:
        warn(f"Of the sheets {tied} in {path}, the first was read. Pass sheet= to choose.")
    elif sheet is None and not scores[best[0]][1]:
        warn(f"The sheet {best[0]!r} of {path} is hidden, but no other has the table.")
    return best


def _restore_times(text: pl.Series) -> pl.Series:
    """Remove the midnight that fastexcel adds to a date, and the date that it adds to a time."""
    stamps = text.filter(text.str.contains(r"^\d{4}-\d\d-\d\d "))
    if stamps.is_empty():
        return text
    if stamps.str.ends_with(MIDNIGHT).all():
        return text.str.strip_suffix(MIDNIGHT)
    if not stamps.str.contains(r"^(?:1899-12-31|1900-01-\d\d) ").all():
        return text
    cell = pl.lit(text)
    days = cell.str.head(10).str.to_date("%Y-%m-%d", strict=False) - DAY_ZERO
    hours = days.dt.total_hours() + cell.str.slice(11, 2).cast(pl.Int64, strict=False)
    duration = hours.cast(pl.String).str.zfill(2) + cell.str.slice(13)
    return pl.select(pl.coalesce(duration, cell).alias(text.name)).to_series()


def _restore_digits(book: Any, name: str, columns: list[pl.Series]) -> list[pl.Series]:
    """Give numeric cells the digits that fastexcel's text rounds away."""
    if any(column.str.contains(MAYBE_ROUNDED).any() for column in columns):
        for index, number in enumerate(pl.DataFrame(_load(book, name, "float").to_polars())):
            text = columns[index]
            rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
            columns[index] = text.zip_with(~rounded, number.cast(pl.String))
    return columns


def _protect_points(
    book: Any, name: str, columns: list[pl.Series], decimal: DecimalMark | None
) -> tuple[list[pl.Series], DecimalMark | None]:
    """Write a numeric cell as 1.234e0 wherever a decimal comma would turn 1.234 into 1234.

    Also infer that comma if text cells such as 1.234 need it, and other text cells show it.
    """
    at_risk = [column.str.contains(COMMA_OR_GROUPED).any() for column in columns]
    if not any(at_risk) and decimal != ",":
        return columns, decimal
    # Loaded as booleans, numeric cells have a value and text cells are null.
    numeric = [c.is_not_null() for c in pl.DataFrame(_load(book, name, "boolean").to_polars())]
    texts = [column.filter(~flags) for column, flags in zip(columns, numeric, strict=True)]
    if decimal is None and any(text.str.contains(MAYBE_GROUPED).any() for text in texts):
        sample = (cell for text in texts for cell in text.head(SEARCHED_ROWS) if cell)
        decimal = "," if unambiguous_marks(sample) == {","} else None
    for index, column in enumerate(columns):
        if at_risk[index] or decimal == ",":
            has_point = numeric[index] & column.str.contains(r"^-?\d+\.\d+$").fill_null(False)
            columns[index] = (column + "e0").zip_with(has_point, column)
    return columns, decimal
