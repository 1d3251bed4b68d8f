"""Which columns of a laid-out file to read, and which of them Polars can type as it parses."""

import re
from collections.abc import Collection
from typing import NamedTuple

import polars as pl

from ecp_polars.errors import InputError, warn
from ecp_polars.frames.arguments.names import ORDER_WORDS, PART_WORDS, VERSION_WORDS, words_of
from ecp_polars.reading.columns.epochs import CLOCK_WORDS
from ecp_polars.reading.columns.numbers import marks_shown, missing_spellings
from ecp_polars.reading.columns.stamps import Reading, stamps_like
from ecp_polars.reading.delimited.kinds import JUDGED_COLUMNS, Kind, kind_of
from ecp_polars.reading.delimited.layout import PROFILED_ROWS, Layout
from ecp_polars.reading.options import ReadOptions, Wanted

# Each pattern takes a column's cells, one on a line.
_WHOLE, _POINTED, _WITH_COMMAS, _MONTHS = (
    re.compile(rf"(?:{cell}\n)+")
    for cell in [
        r"-?(?:0|[1-9]\d{0,18})",
        r"[-+]?(?:(?:0|[1-9]\d*)(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?",
        r"-?(?:0|[1-9]\d*)(?:,\d+)?(?:[eE][-+]?\d+)?",
        r"\d\d?\.(?:19|20)\d\d",
    ]
)
TEXT, WHOLE, REAL = pl.String(), pl.Int64(), pl.Float64()
JUDGED_CELLS, FEWEST_ROWS = 20_000, 3  # the sample of a wide table has fewer rows
_NO_VERSION = re.compile(r"\.0\d|-")
DATED_DIGITS = (8, 10, 13)  # of YYYYMMDD, and of epoch seconds and milliseconds


class Column(NamedTuple):
    """One column to read."""

    name: str
    dtype: pl.DataType = TEXT  # as which Polars parses it, going by its first cells
    missing: str | None = None  # how they spell a missing value
    has_points: bool = False  # whether a point in a later cell is surely a decimal mark
    reading: Reading | None = None  # what then becomes of its text, or fails


class Plan:
    """The columns to read, by their index."""

    def __init__(self, layout: Layout, path: str, wanted: Wanted, options: ReadOptions) -> None:
        self._layout, self._wanted, self._options = layout, wanted, options
        self.missing = missing_spellings(options.null_values)
        count = min(PROFILED_ROWS, max(FEWEST_ROWS, JUDGED_CELLS // len(layout.names)))
        self._rows = layout.body[:count]
        self.marks = marks_shown(cell for row in self._rows for cell in row[:JUDGED_COLUMNS])
        self._roles = wanted.renames(layout.names)
        self._labels = set(wanted.labels) - set(wanted.times)
        shown = next(iter(self.marks)) if len(self.marks) == 1 else None
        self._mark = options.decimal or ("." if layout.splitter.separator == "," else shown)
        self.columns: dict[int, Column] = {}
        for index, name in enumerate(layout.names):
            if self._is_wanted(index, name):
                self.columns[index] = self.column(index)
        self._check_names(path)

    def column(self, index: int) -> Column:
        """Choose a column's type. Text is safe, and any other is a guess that Polars checks."""
        name, cells = self._layout.names[index], self._cells(index)
        role = self._roles.get(name)
        is_time = role in self._wanted.times
        if role in self._labels or (is_time and self._options.date_format is not None):
            return Column(name)
        missing = next((cell for cell in cells if cell.lower() in self.missing), None)
        cells = cells if missing is None else [cell for cell in cells if cell != missing]
        text = "\n".join([*cells, ""])
        if _WHOLE.fullmatch(text):
            return Column(name, WHOLE, missing, self._mark == "." and not is_time)
        if self._mark == "." and _POINTED.fullmatch(text):
            may_order = is_time or words_of(name) & VERSION_WORDS
            if (may_order and not _NO_VERSION.search(text)) or _MONTHS.fullmatch(text):
                return Column(name)
            return Column(name, REAL, missing, has_points=True)
        if self._mark == "," and _WITH_COMMAS.fullmatch(text):
            return Column(name, missing=missing, reading=_with_decimal_commas)
        if role in self._wanted.values or self._options.date_format is not None:
            return Column(name)
        return Column(name, reading=stamps_like(cells))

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
        return (
            is_dated
            or index == 0
            or bool(words_of(name) & (ORDER_WORDS | CLOCK_WORDS | PART_WORDS))
        )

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


def _with_decimal_commas(cells: pl.Expr) -> pl.Expr:
    """Fail on a point, which Polars' own `decimal_comma` would take for a decimal mark too."""
    return cells.str.replace_many([",", "."], [".", "!"]).cast(REAL)
