"""Choosing which columns to read, and which of them Polars can convert while it parses."""

import re
from typing import NamedTuple

import polars as pl

from ecp_polars.errors import InputError, warn
from ecp_polars.frames.arguments.names import ORDER_WORDS, PART_WORDS, VERSION_WORDS, words_of
from ecp_polars.reading.columns.numbers import missing_markers, unambiguous_marks
from ecp_polars.reading.columns.timestamps import TIME_COLUMN_WORDS, ExprParser, iso_parser
from ecp_polars.reading.delimited.kinds import PROFILED_COLUMNS, Kind, kind_of
from ecp_polars.reading.delimited.layout import PROFILED_ROWS, Layout
from ecp_polars.reading.options import ReadOptions, Wanted

SAMPLE_CELLS, MIN_SAMPLE_ROWS = 20_000, 3  # the wider a table, the fewer rows are sampled
TIME_DIGITS = (8, 10, 13)  # the lengths of YYYYMMDD, and of epoch seconds and milliseconds

# Each pattern matches all of a column's sampled cells, with a line feed after each.
_INTEGERS = re.compile(r"(?:-?(?:0|[1-9]\d{0,18})\n)+")
_POINT_DECIMALS = re.compile(r"(?:[-+]?(?:(?:0|[1-9]\d*)(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?\n)+")
_COMMA_DECIMALS = re.compile(r"(?:-?(?:0|[1-9]\d*)(?:,\d+)?(?:[eE][-+]?\d+)?\n)+")
_DOTTED_MONTHS = re.compile(r"(?:\d\d?\.(?:19|20)\d\d\n)+")
_NOT_A_VERSION = re.compile(r"\.0\d|-")


class Column(NamedTuple):
    """How to read one column, as inferred from its first cells."""

    name: str
    dtype: pl.DataType = pl.String()  # the type that Polars' CSV parser is given
    missing: str | None = None  # the column's marker for a missing value
    has_decimal_points: bool = False  # whether a point in a later cell is surely a decimal mark
    parser: ExprParser | None = None  # converts the text, and fails on an unexpected cell


class Plan:
    """The `columns` to read, by their index in the file."""

    def __init__(self, layout: Layout, path: str, wanted: Wanted, options: ReadOptions) -> None:
        self._layout, self._wanted, self._options = layout, wanted, options
        self.missing = missing_markers(options.null_values)
        count = min(PROFILED_ROWS, max(MIN_SAMPLE_ROWS, SAMPLE_CELLS // len(layout.names)))
        self._rows = layout.body[:count]
        marks = unambiguous_marks(cell for row in self._rows for cell in row[:PROFILED_COLUMNS])
        only_mark = next(iter(marks)) if len(marks) == 1 else None
        self.decimal_marks = marks
        self._mark = options.decimal or ("." if layout.splitter.separator == "," else only_mark)
        self._renames = wanted.renames(layout.names)
        self._keys = set(wanted.labels) - set(wanted.times)
        self.columns = {i: self.column(i) for i in range(len(layout.names)) if self._is_wanted(i)}
        self._check_repeated_names(path)

    def column(self, index: int) -> Column:
        """Choose a column's type. Text is always safe, and Polars fails on a wrong other type."""
        name, cells = self._layout.names[index], self._cells(index)
        wanted_as, has_format = self._renames.get(name), self._options.date_format is not None
        is_time = wanted_as in self._wanted.times
        if wanted_as in self._keys or (is_time and has_format):
            return Column(name)
        missing = next((cell for cell in cells if cell.lower() in self.missing), None)
        cells = cells if missing is None else [cell for cell in cells if cell != missing]
        text = "\n".join([*cells, ""])
        if _INTEGERS.fullmatch(text):
            return Column(name, pl.Int64(), missing, self._mark == "." and not is_time)
        if self._mark == "." and _POINT_DECIMALS.fullmatch(text):
            may_order = is_time or words_of(name) & VERSION_WORDS
            # Versions such as 1.10 and months such as 10.2020 would lose a digit as floats.
            if (may_order and not _NOT_A_VERSION.search(text)) or _DOTTED_MONTHS.fullmatch(text):
                return Column(name)
            return Column(name, pl.Float64(), missing, has_decimal_points=True)
        if self._mark == "," and _COMMA_DECIMALS.fullmatch(text):
            return Column(name, missing=missing, parser=_parse_decimal_commas)
        if wanted_as in self._wanted.values or has_format:
            return Column(name)
        return Column(name, parser=iso_parser(cells))

    def _cells(self, index: int) -> list[str]:
        return [row[index] for row in self._rows if index < len(row) and row[index]]

    def _is_wanted(self, index: int) -> bool:
        wanted, name = self._wanted, self._layout.names[index]
        if name in self._renames or wanted.only_named:
            return name in self._renames
        if self._layout.header.rows and not self._layout.raw_names[index]:
            cells = self._cells(index)
            if not cells or (index == 0 and self._are_row_numbers(cells)):
                return False
        if wanted.all_numbers or wanted.others:
            return True
        # Of the columns that are not named, only those that may hold times are wanted.
        has_time = any(kind_of(cell) == Kind.TIME for cell in self._cells(index)[:1])
        has_time_name = bool(words_of(name) & (ORDER_WORDS | TIME_COLUMN_WORDS | PART_WORDS))
        return index == 0 or has_time or has_time_name

    def _are_row_numbers(self, cells: list[str]) -> bool:
        """Say whether an unnamed first column only numbers the rows, as pandas' index does."""
        if not all(kind_of(cell) == Kind.NUMBER for cell in cells):
            return False
        if not self._wanted.all_numbers:
            return any(cells == [str(first + n) for n in range(len(cells))] for first in (0, 1))
        # Any such column would be analysed as a measurement, so it is kept only as a likely time.
        return not (self._wanted.others and all(len(cell) in TIME_DIGITS for cell in cells))

    def _check_repeated_names(self, path: str) -> None:
        """Raise an error if the caller names a repeated column, and otherwise warn of one."""
        raw_names = self._layout.raw_names
        pairs = [(raw_names[index], column.name) for index, column in self.columns.items()]
        for raw, name in pairs:
            if name in self._renames and name == raw and raw_names.count(raw) > 1:
                raise InputError(f"{path} has two columns named {raw!r}. Rename one.")
        renamed = [(raw, name) for raw, name in pairs if raw not in ("", name)]
        for raw, name in renamed[:1]:
            if name not in self._renames:
                warn(f"{path} has two columns named {raw!r}, so the later is called {name!r}.")


def _parse_decimal_commas(cells: pl.Expr) -> pl.Expr:
    """Fail on a point, which Polars' `decimal_comma` option would accept as a decimal mark."""
    return cells.str.replace_many([",", "."], [".", "!"]).cast(pl.Float64)
