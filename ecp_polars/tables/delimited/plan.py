"""Which columns of a laid-out file to read, and which of them Polars can type as it parses."""

import re
from collections.abc import Collection
from typing import NamedTuple

import polars as pl

from ecp_polars.errors import InputError, warn
from ecp_polars.frames.names import ORDER_WORDS, VERSION_WORDS, words_of
from ecp_polars.tables.delimited.kinds import JUDGED_COLUMNS, Kind, kind_of
from ecp_polars.tables.delimited.layout import PROFILED_ROWS, Layout
from ecp_polars.tables.numbers import marks_shown, missing_spellings
from ecp_polars.tables.options import ReadOptions, Wanted

_STAMP = r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(?:\.\d{1,9})?"
# Each pattern takes a column's cells, one on a line.
_WHOLE, _REAL, _DAY, _LOCAL, _ZONED, _MONTH = (
    re.compile(rf"(?:{cell}\n)+")
    for cell in [
        r"-?(?:0|[1-9]\d{0,18})",
        r"[-+]?(?:(?:0|[1-9]\d*)(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?",
        r"\d{4}-\d\d-\d\d",
        _STAMP,
        rf"{_STAMP}(?:Z|[-+]\d\d:?\d\d)",
        r"\d\d?\.(?:19|20)\d\d",
    ]
)
_NO_VERSION = re.compile(r"\.0\d|-")
DATED_DIGITS = (8, 10, 13)  # of YYYYMMDD, and of epoch seconds and milliseconds


class Column(NamedTuple):
    """One column to read."""

    name: str
    dtype: pl.DataType = pl.String()  # what its first cells are
    missing: str | None = None  # how they spell a missing value
    has_points: bool = False  # whether a point in a later cell is surely a decimal mark


class Plan:
    """The columns to read, by their index."""

    def __init__(self, layout: Layout, path: str, wanted: Wanted, options: ReadOptions) -> None:
        self._layout, self._wanted, self._options = layout, wanted, options
        self._missing = missing_spellings(options.null_values)
        self._rows = layout.body[:PROFILED_ROWS]
        self.marks = marks_shown(cell for row in self._rows for cell in row[:JUDGED_COLUMNS])
        self._roles = wanted.renames(layout.names)
        self._labels = set(wanted.labels) - set(wanted.times)
        is_plain = layout.splitter.separator == "," or self.marks == {"."}
        self._has_points = options.decimal == "." or (is_plain and options.decimal is None)
        self.columns: dict[int, Column] = {}
        for index, name in enumerate(layout.names):
            if self._is_wanted(index, name):
                self.columns[index] = self.column(index)
        self._check_names(path)

    def column(self, index: int) -> Column:
        """Choose a column's type. Text is safe, and any other is a guess that Polars checks."""
        name, cells = self._layout.names[index], self._cells(index)
        absent = [cell for cell in cells if cell.lower() in self._missing]
        role = self._roles.get(name)
        if role in self._labels:
            return Column(name)
        text = "".join(f"{cell}\n" for cell in cells if cell not in absent)
        dtype = self._dtype(text, name, role)
        missing = absent[0] if absent and dtype.is_numeric() else None
        return Column(name, dtype, missing, self._has_points and role not in self._wanted.times)

    def _dtype(self, text: str, name: str, role: str | None) -> pl.DataType:
        is_time = role in self._wanted.times
        if self._options.date_format is not None and is_time:
            return pl.String()
        if _WHOLE.fullmatch(text):
            return pl.Int64()
        if _REAL.fullmatch(text):
            may_be_versions = is_time and not _NO_VERSION.search(text)
            is_text = may_be_versions or _MONTH.fullmatch(text) or words_of(name) & VERSION_WORDS
            return pl.Float64() if self._has_points and not is_text else pl.String()
        if role in self._wanted.values or self._options.date_format is not None:
            return pl.String()
        if _DAY.fullmatch(text):
            return pl.Date()
        if _LOCAL.fullmatch(text):
            return pl.Datetime("us")
        return pl.Datetime("us", "UTC") if _ZONED.fullmatch(text) else pl.String()

    def _cells(self, index: int) -> list[str]:
        return [row[index] for row in self._rows if index < len(row) and row[index]]

    def _is_wanted(self, index: int, name: str) -> bool:
        wanted = self._wanted
        if name in self._roles:
            return True
        if not (wanted.all_numbers or wanted.others or wanted.clocks):
            return False
        if self._layout.header.rows and not self._layout.labels[index]:
            cells = self._cells(index)
            if not cells or (index == 0 and self._is_an_index(cells)):
                return False
        if wanted.all_numbers or wanted.others:
            return True
        is_dated = any(kind_of(cell) == Kind.TIME for cell in self._cells(index)[:1])
        return is_dated or index == 0 or bool(words_of(name) & ORDER_WORDS)

    def _is_an_index(self, cells: Collection[str]) -> bool:
        """Say whether a first column without a name only numbers the rows, as pandas' does."""
        if not all(kind_of(cell) == Kind.NUMBER for cell in cells):
            return False
        if not self._wanted.all_numbers:
            return any(
                list(cells) == [str(first + n) for n in range(len(cells))] for first in (0, 1)
            )
        return not (self._wanted.others and all(len(cell) in DATED_DIGITS for cell in cells))

    def _check_names(self, path: str) -> None:
        layout = self._layout
        for index, column in self.columns.items():
            label = layout.labels[index]
            if (
                column.name in self._roles
                and column.name == label
                and layout.labels.count(label) > 1
            ):
                raise InputError(f"{path} has two columns named {label!r}. Rename one.")
        renamed = [
            index for index in self.columns if layout.labels[index] not in ("", layout.names[index])
        ]
        if renamed and layout.names[renamed[0]] not in self._roles:
            label, name = layout.labels[renamed[0]], layout.names[renamed[0]]
            warn(f"{path} has two columns named {label!r}, so the later is called {name!r}.")
