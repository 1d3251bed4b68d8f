"""Finding the table in a grid of text cells: its header, and the rows that are not data."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import polars as pl

from ecp_polars.errors import InputError, warn
from ecp_polars.tables.options import Wanted, folded

SAMPLE_ROWS = 200  # enough that their later half is data, below any title and notes
HEADER_ROWS = 30  # a header is among the first so many full rows
NARROW = 2  # columns, which a title and its note can fill
PLACE = "__ecp_row"  # each row's number in its file, from 1, for error messages
BLANKS = "\0 \t\r\n\u00a0\u202f\u200b\ufeff"

_VALUE = re.compile(r"[-+\u2212($€£]*\s*[.,]?\d[\d\s.,:'/+%)eETZ$€£-]*")


class Header(NamedTuple):
    """Where a table starts."""

    row: int  # the index of the header or, if not `named`, of the first row of data
    named: bool


def find_header(rows: Sequence[Sequence[str]], wanted: Wanted) -> Header:
    """Find the header among a file's first rows, below any title and notes."""
    filled = [{i for i, cell in enumerate(row) if cell.strip(BLANKS)} for row in rows]
    occupied = [index for index, cells in enumerate(filled) if cells]
    if not occupied:
        return Header(0, False)
    names = set(map(folded, wanted.names))
    for index in occupied:
        if names and names <= set(map(folded, rows[index])):
            return Header(index, True)

    later = [filled[index] for index in occupied[len(occupied) // 2 :]]
    used = {i for i in set().union(*later) if 2 * sum(i in cells for cells in later) > len(later)}
    # The first of several columns may be an index, which has no name.
    full = [i for i in occupied if filled[i] >= (used - {0} or used)] or occupied
    shapes = {i: [bool(_VALUE.fullmatch(c.strip(BLANKS))) for c in rows[i]] for i in full}
    wordy = [i for i in full[:HEADER_ROWS] if not any(shapes[i])]
    if not wordy or (
        wordy[0] != full[0] and shapes[full[0]] == shapes[full[-1]] == shapes[full[1]]
    ):
        return Header(full[0], shapes[full[0]] not in [shapes[i] for i in full[1:]])
    # A title can fill a narrow table's row, but a blank line or the header then follows it.
    header = wordy[0]
    for earlier, index in pairwise(full):
        if earlier == header and index in wordy and len(wordy) < len(full[:HEADER_ROWS]):
            is_missing = all(cell.strip().upper() in ("", "NA", "NAN") for cell in rows[index])
            if (len(used) <= NARROW or index > earlier + 1) and not is_missing:
                header = index
    return Header(header, True)


def table_in(grid: pl.DataFrame, path: str, wanted: Wanted, header_row: int | None) -> pl.DataFrame:
    """Return the named columns of a grid of text, and `PLACE`."""
    cell = pl.all().str.strip_chars(BLANKS)
    grid = grid.select(pl.when(cell != "").then(cell))
    if header_row is None:
        header = find_header(grid.head(SAMPLE_ROWS).fill_null("").rows(), wanted)
        if not header.named:
            warn(f"{path} seems to have no header. If it has one, pass its number as header_row=.")
    elif header_row > grid.height:
        raise InputError(f"{path} ends before header_row={header_row}.")
    else:
        header = Header(max(header_row - 1, 0), header_row > 0)

    labels = grid.row(header.row) if header.named else [None] * grid.width
    own = [pl.col(c).eq_missing(label) for c, label in zip(grid.columns, labels, strict=True)]
    # Files that were joined end to end repeat their header.
    is_data = pl.any_horizontal(pl.all().is_not_null()) & ~pl.all_horizontal(own)
    places = pl.int_range(header.row + 1, grid.height + 1, eager=True).alias(PLACE)
    body = grid[header.row :].with_columns(
        places, keep=grid[header.row :].select(is_data).to_series()
    )
    body = body.filter("keep")

    last = max((i for i, label in enumerate(labels) if label), default=grid.width)
    columns: dict[str, pl.Series] = {}
    for index, (label, column) in enumerate(zip(labels, body, strict=False)):
        if label is None and column.null_count() == body.height:
            continue
        if index > last:
            row = body[PLACE].filter(column.is_not_null())[0]
            raise InputError(
                f"Row {row} of {path} has more cells than the header. Quote any cell that holds "
                "the separator, or pass separator= or header_row=."
            )
        name = " ".join(label.split()) if label else f"column_{index + 1}"
        if name in columns and (wanted.all_numbers or folded(name) in map(folded, wanted.names)):
            raise InputError(f"{path} has two columns named {name!r}. Rename one.")
        if label or not header.named or name in wanted.names:
            columns[name] = column
    return pl.DataFrame(columns).with_columns(body[PLACE])
