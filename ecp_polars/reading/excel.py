"""A worksheet as comma-separated text, so that one set of rules finds its table."""

import io
import re
import zipfile
from typing import Any

import polars as pl

from ecp_polars.errors import InputError, require, warn
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.reading.cells import Cells
from ecp_polars.reading.files.formats import ZIP
from ecp_polars.reading.files.limits import CELLS_A_BYTE, check_size
from ecp_polars.reading.files.packing import ZIP_ERRORS
from ecp_polars.reading.options import Wanted, folded

MIDNIGHT = " 00:00:00"
TOP_ROWS = 200  # in which a sheet must have the wanted names
SHEET_START = 2048  # bytes of a sheet's XML, which hold its extent
LETTERS = 26
DAY_ZERO = pl.date(1899, 12, 31)  # from which times of day and durations count
ROUNDED = r"^-?(?:0|\d+\.\d{6,})$"  # as text, a number has at most nine decimals
MERGED_SHARE = 0.5  # of a key's cells, which are empty


def sheet_as_text(data: bytes, path: str, sheet: str | None, wanted: Wanted) -> bytes:
    """Return the named sheet, or the first that is visible and has the wanted columns."""
    fastexcel = require("fastexcel", "excel")
    if data.startswith(ZIP):
        _check_extents(data, path)
    try:
        book = fastexcel.read_excel(data)
        name, texts = _choose(book, path, sheet, wanted)
        columns = [_with_plain_times(column) for column in texts]
        columns = _with_exact_numbers(book, name, columns)
    except fastexcel.FastExcelError as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"{path} is not a readable workbook: {reason}") from error
    return pl.DataFrame(columns).write_csv(include_header=False).encode()


def unmerged(cells: Cells, keys: list[str], path: str) -> Cells:
    """Repeat the keys that were written once for each run of rows, as in merged cells."""
    table = cells.table
    for name in set(keys) & set(table.columns):
        column = unnamed(table[name])
        if column.null_count() >= MERGED_SHARE * len(column) > 0 and column[0] is not None:
            warn(
                f"In {path}, {column.null_count():,} of {len(column):,} cells of {name!r} are "
                "empty, as under merged cells. Each was given the key above it."
            )
            table = table.with_columns(column.forward_fill().alias(name))
    return cells._replace(table=table)


def _check_extents(data: bytes, path: str) -> None:
    """One stray cell far away would make the reader hold every cell up to it."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    for part in archive.infolist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", part.filename):
            try:
                start = archive.open(part).read(SHEET_START)
            except ZIP_ERRORS as error:
                raise InputError(f"{path} is not a readable workbook: {error}") from error
            if extent := re.search(rb'dimension ref="\w+:([A-Z]{1,3})(\d+)"', start):
                places = enumerate(reversed(extent[1]))
                width = sum((letter - ord("A") + 1) * LETTERS**place for place, letter in places)
                check_size(path, int(extent[2]), width, part.file_size // CELLS_A_BYTE)


def _load(book: Any, name: str, dtype: str) -> Any:
    return book.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype)


def _choose(book: Any, path: str, sheet: str | None, wanted: Wanted) -> tuple[str, pl.DataFrame]:
    if sheet is not None and sheet not in book.sheet_names:
        raise InputError(f"{path} has no sheet {sheet!r}. Its sheets are {book.sheet_names}.")
    merits, best = {}, None
    for name in [sheet] if sheet else book.sheet_names:
        try:
            loaded = _load(book, name, "string")
        except require("fastexcel", "excel").CalamineError:
            if len(book.sheet_names) == 1 or sheet:
                raise
            continue  # a chart
        if not loaded.width:
            continue
        texts = pl.DataFrame(loaded.to_polars())
        top = {cell for row in texts.head(TOP_ROWS).iter_rows() for cell in row if cell}
        has_names = set(map(folded, top)).issuperset(map(folded, wanted.names))
        has_numbers = any(re.fullmatch(r"[-\d.,]+", cell) for cell in top)
        merits[name] = (has_names, loaded.visible == "visible", has_numbers)
        if best is None or merits[name] > merits[best[0]]:
            best = name, texts
    if best is None:
        raise InputError(f"{path} is empty.")
    alike = [name for name, merit in merits.items() if merit == merits[best[0]]]
    if len(alike) > 1:
        warn(f"Of the sheets {alike} in {path}, the first was read. Pass sheet= to choose.")
    elif sheet is None and not merits[best[0]][1]:
        warn(f"The sheet {best[0]!r} of {path} is hidden, but no other has the table.")
    return best


def _with_plain_times(text: pl.Series) -> pl.Series:
    """As text, a date gains a time of day, and a time or a duration gains a date."""
    moments = text.filter(text.str.contains(r"^\d{4}-\d\d-\d\d "))
    if moments.is_empty():
        return text
    if (
        moments.str.contains(r"^(?:1899-12-31|1900-01-\d\d) ").all()
        and not moments.str.ends_with(MIDNIGHT).all()
    ):
        cell = pl.lit(text)
        days = cell.str.head(10).str.to_date("%Y-%m-%d", strict=False) - DAY_ZERO
        hours = days.dt.total_hours() + cell.str.slice(11, 2).cast(pl.Int64, strict=False)
        span = hours.cast(pl.String).str.zfill(2) + cell.str.slice(13)
        return pl.select(pl.coalesce(span, cell).alias(text.name)).to_series()
    return text.str.strip_suffix(MIDNIGHT) if moments.str.ends_with(MIDNIGHT).all() else text


def _with_exact_numbers(book: Any, name: str, columns: list[pl.Series]) -> list[pl.Series]:
    """Give numeric cells every digit, and a spelling that no decimal mark beside them changes."""
    if any(column.str.contains(ROUNDED).any() for column in columns):
        for index, number in enumerate(pl.DataFrame(_load(book, name, "float").to_polars())):
            text = columns[index]
            rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
            columns[index] = text.zip_with(~rounded, number.cast(pl.String))
    grouped = [
        column.str.contains(r"^-?\d[\d.]*,\d+$|^-?\d+(?:\.\d{3}){2,}$").any() for column in columns
    ]
    if any(grouped):
        # Only true numbers, and no text, can be loaded as truths.
        for index, truths in enumerate(pl.DataFrame(_load(book, name, "boolean").to_polars())):
            text = columns[index]
            has_point = truths.is_not_null() & text.str.contains(r"^-?\d+\.\d+$").fill_null(False)
            columns[index] = (text + "e0").zip_with(has_point, text) if grouped[index] else text
    return columns
