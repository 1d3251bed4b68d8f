"""A worksheet as a grid of text cells."""

import io
import zipfile

import polars as pl

from ecp_polars.errors import InputError, UnfinishedError, require, warn
from ecp_polars.tables.header import SAMPLE_ROWS
from ecp_polars.tables.options import Wanted, folded

MIDNIGHT = " 00:00:00"


def excel_grid(data: bytes, path: str, sheet: str | None, wanted: Wanted) -> pl.DataFrame:
    """Return every cell of the named sheet, or of the first with the wanted columns, as text."""
    fastexcel = require("fastexcel", "excel")

    def load(name: str, dtype: str, rows: int | None = None) -> pl.DataFrame:
        cells = book.load_sheet(name, header_row=None, skip_rows=0, n_rows=rows, dtypes=dtype)
        return pl.DataFrame(cells.to_polars())

    try:
        book = fastexcel.read_excel(data)
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(f"{path} has no sheet {sheet!r}. Its sheets are {book.sheet_names}.")
        tops = {n: load(n, "string", SAMPLE_ROWS) for n in ([sheet] if sheet else book.sheet_names)}
        filled = [name for name, top in tops.items() if top.width]
        if not filled:
            raise InputError(f"{path} is empty.")
        fitting = [name for name in filled if _mentions(tops[name], wanted)] or filled[:1]
        texts, numbers = load(fitting[0], "string"), load(fitting[0], "float")
    except fastexcel.FastExcelError as error:
        reason = str(error).splitlines()[0]
        is_cut = data.startswith(b"PK") and not zipfile.is_zipfile(io.BytesIO(data))
        fault = UnfinishedError if is_cut else InputError
        raise fault(f"{path} is not a readable workbook: {reason}") from error
    if len(fitting) > 1:
        warn(f"Of the sheets {fitting} in {path}, the first was read. Pass sheet= to choose.")
    return pl.DataFrame([_cells(*column) for column in zip(texts, numbers, strict=True)])


def _mentions(top: pl.DataFrame, wanted: Wanted) -> bool:
    cells = {folded(cell) for column in top for cell in column.drop_nulls()}
    return cells.issuperset(map(folded, wanted.names))


def _cells(text: pl.Series, number: pl.Series) -> pl.Series:
    # As text, a date gains a time of day, and a number comes rounded to nine decimals.
    if text.filter(text.str.contains(r"^\d{4}-\d\d-\d\d ")).str.ends_with(MIDNIGHT).all():
        text = text.str.strip_suffix(MIDNIGHT)
    rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
    return text.zip_with(~rounded, number.cast(pl.String))
