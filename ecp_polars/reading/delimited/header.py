"""Finding the header among a file's first rows, by comparing each with the profile of the data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from ecp_polars.reading.columns.units import KNOWN_UNITS
from ecp_polars.reading.delimited.kinds import PROFILED_COLUMNS, Kind, Profile, kind_of

MIN_TABLE_ROWS = 10  # fewer rows of values may be figures in a title
MAX_SUBHEADERS = 4  # the rows of a header below its first
TITLE_WIDTH = 2  # a title and a note beside it can fill this many columns
MIN_SEQUENCE = 3  # this many evenly spaced integers are labels, and not measurements
MAX_INTEGER_DIGITS = 20
MAX_BAD_CELLS = 2  # a row with a known key and more misfits is a header that contains that word
TOTAL = (
    r"(?i)^\W*(?:(?:grand |sub-?)?totals?|totale|totaal|sum|summe|gesamt\w*|insgesamt|average"
    r"|mean|overall|合计|合計|итого)\W*$|\stotal$|^total[\s:]"
)
_DRAWN_LINE = re.compile(r"[-=_+:| ]*[-=_]{3}[-=_+:| ]*")
_UNIT = re.compile(r"[(\[].*[)\]]|(?i:units?|utc|deg\w*|[ymdhs]+(?:\W[ymdhs]+)+)|\S*[°%/²³$€£]\S*")


@dataclass(frozen=True)
class Row:
    """One of a file's first rows."""

    cells: list[str]  # for a comment, without the leading #
    is_comment: bool
    is_quoted: bool  # whether the first cell is quoted

    @cached_property
    def is_content(self) -> bool:
        """Whether the row is neither empty, nor a comment, nor a drawn line."""
        text = "".join(self.cells[:PROFILED_COLUMNS]) or "".join(self.cells)
        return bool(text) and not self.is_comment and not _DRAWN_LINE.fullmatch(text)


class Header(NamedTuple):
    """Where a table starts, and what its columns are called. Rows are indexed from 0."""

    data_start: int  # the first row that may be data
    rows: Sequence[int] = ()  # empty if the table has no header
    names: Sequence[str] = ()  # "" for a column without a name
    unused_rows: Sequence[int] = ()  # those of `rows` that gave neither names nor units


def is_drawn_line(cells: Sequence[str]) -> bool:
    """Say whether a row is a line such as +----+----+."""
    return bool(_DRAWN_LINE.fullmatch("".join(cells)))


class HeaderFinder:
    """Classifies a file's first rows. Its methods take a row's index in `rows`."""

    def __init__(self, rows: Sequence[Row], profile: Profile, *, is_spaced: bool) -> None:
        self._rows, self._profile, self._is_spaced = rows, profile, is_spaced
        self._content = [index for index, row in enumerate(rows) if row.is_content]
        # The columns that a header should name. The first of several may be an unnamed index.
        self._to_name = profile.filled_columns - {0} or profile.filled_columns

    def find(self) -> Header:
        """Return the most likely header, below any title and notes."""
        content = self._content
        if not content:
            return Header(len(self._rows))
        if not self._profile.value_columns:
            full = [index for index in content if self._filled(index) >= len(self._to_name)]
            return self.header_at((full or content)[0])
        names, data = self._find_names_and_data()
        if data is None:
            return self.header_at(content[0] if names is None else names)
        if (names is None or self._has_gap(names, data)) and self._has_numeric_names(data):
            return self.header_at(data)
        names = self._find_commented_header(data) if names is None else names
        return Header(data) if names is None else self.header_at(names)

    def header_at(self, first: int) -> Header:
        """Return the header that starts at a row, including any rows of units or further names."""
        below = self._content_after(first)[: MAX_SUBHEADERS + 1]
        count = next((n for n, index in enumerate(below) if not self._is_subheader(index)), 0)
        rows, levels = [first, *below[:count]], below[:count]
        cells, index_name = self._aligned_cells(first), ""
        if levels and self._names_only_the_index(levels[-1]) and (levels[1:] or not cells[0]):
            index_name = self._rows[levels.pop()].cells[0]
        if _are_unique(cells):
            levels = [index for index in levels if not self._is_units(index)]
        names, used = self._combine_names(first, levels)
        names[0] = index_name or names[0]
        unused = [index for index in levels if index not in used and not index_name]
        return Header(rows[-1] + 1, rows, names, unused)

    def _find_names_and_data(self) -> tuple[int | None, int | None]:
        """Return the best row of names above the first long run of data, and that run's start."""
        names: int | None = None
        data: list[int] = []
        for index in self._content:
            if self._looks_like_names(index) and self._is_better_header(index, names, bool(data)):
                names, data = index, []
            elif self._is_data(index) or (names is not None and self._may_be_data(index)):
                data.append(index)
                if len(data) >= MIN_TABLE_ROWS:
                    break
        return names, next(iter(data), None)

    def _is_better_header(self, index: int, best: int | None, is_below_data: bool) -> bool:
        """Say whether a row of words is a more likely header than the `best` one above it."""
        cells = self._aligned_cells(index)
        match = self._profile.match(cells)
        if is_below_data:  # the row may be data with bad cells, unless it starts a new block
            is_followed = self._content_after(index)[:1] == [index + 1]
            starts_block = not self._rows[index - 1].is_content and is_followed
            return match.fits == 0 and (starts_block or (best is None and match.misfits > 1))
        if best is None:
            return True
        if self._is_units(index) or re.search(TOTAL, cells[0]):
            return False
        if self._has_gap(best, index):
            return True
        has_levels = any(map(self._names_only_the_index, self._content_after(index)[:2]))
        best_may_be_title = self._profile.width <= TITLE_WIDTH and not has_levels
        return match.fits == 0 and (best_may_be_title or self._score(index) > self._score(best))

    def _score(self, index: int) -> tuple[int, bool, int]:
        """Rank a row as a header: it should fill every column, and not look like values."""
        cells, profile = self._aligned_cells(index), self._profile
        return self._filled(index), len(cells) == profile.width, -profile.match(cells).fits

    def _find_commented_header(self, data_start: int) -> int | None:
        """Return the comment just above the data, if it has a name for each column."""
        found, profile = None, self._profile
        for index in reversed(range(data_start)):
            cells, is_comment = self._rows[index].cells, self._rows[index].is_comment
            if not any(cells) or is_drawn_line(cells):
                continue
            if not is_comment or len(cells) != profile.width or profile.match(cells).fits:
                break
            if found is None or self._is_units(found):
                found = index
        return found

    def _combine_names(self, first: int, levels: list[int]) -> tuple[list[str], list[int]]:
        """Return the names and the rows that gave them. Rows are joined if no one row is unique."""
        rows = [first, *levels]
        for index in [first, *(level for level in levels if not self._is_units(level))]:
            cells = self._aligned_cells(index)
            if _are_unique(cells) and self._filled(index) >= self._filled(first):
                return list(cells), [first, index]
        if not levels and first - 1 in self._content and any(self._rows[first - 1].cells[1:]):
            rows = [first - 1, first]
        *upper, lowest = map(self._aligned_cells, rows)
        columns = zip(*(_fill_rightwards(row, len(lowest)) for row in upper), lowest, strict=True)
        return [" ".join(dict.fromkeys(filter(None, parts))) for parts in columns], rows

    def _looks_like_names(self, index: int) -> bool:
        """Say whether a row has words where the data have values."""
        cells, profile = self._aligned_cells(index), self._profile
        if 2 * self._filled(index) < len(self._to_name) or not self._has_valid_width(cells):
            return False
        fits, misfits, has_key, has_time = profile.match(cells)
        if (has_key and misfits <= MAX_BAD_CELLS) or has_time or not misfits:
            return False
        return misfits >= fits or profile.kind(cells, min(profile.value_columns)) == Kind.WORD

    def _is_data(self, index: int) -> bool:
        cells, profile = self._rows[index].cells, self._profile
        if not self._has_valid_width(cells):
            return False
        fits, misfits, has_key, has_time = profile.match(cells)
        if fits > misfits or ((has_key or has_time) and len(cells) >= profile.width):
            return True
        kinds = (profile.kind(cells, column) for column in profile.value_columns)
        return not misfits and Kind.MISSING in kinds

    def _may_be_data(self, index: int) -> bool:
        """Apply a weaker test below a header, since the first data may be unlike later rows."""
        cells = self._rows[index].cells
        is_full = len(cells) == self._profile.width and self._filled(index) == len(self._to_name)
        return is_full and self._profile.match(cells).fits > 0 and not self._is_subheader(index)

    def _is_subheader(self, index: int) -> bool:
        """Say whether a row below the names is still part of the header."""
        cells, profile = self._rows[index].cells, self._profile
        fits, misfits, has_key, has_time = profile.match(cells)
        if not misfits or has_key or has_time or any(cells[profile.width :]):
            return False
        if self._is_units(index):
            return fits <= 1  # a dimensionless column may have the unit 1
        return not fits and profile.width > 1

    def _is_units(self, index: int) -> bool:
        """Say whether most of a row's cells are units."""
        cells = [cell for cell in self._rows[index].cells[:PROFILED_COLUMNS] if cell]
        units = sum(cell in KNOWN_UNITS or bool(_UNIT.fullmatch(cell)) for cell in cells)
        return 2 * units > len(cells) or (2 * units == len(cells) > 2)

    def _has_numeric_names(self, index: int) -> bool:
        """Say whether a row's numbers are column names, such as years, percentiles or 0, 1, 2."""
        cells, profile = self._rows[index].cells, self._profile
        if cells == ["", "0"]:  # the header of a pandas Series
            return True
        numbers = self._rising_values(cells)
        below = [self._rows[other].cells for other in self._content_after(index)[:MIN_TABLE_ROWS]]
        if len(numbers) < 2 or not below or any(map(self._rising_values, below[:2])):
            return False
        is_0_1 = numbers == [0, 1] and not any(row[-1].isdigit() for row in below)
        lacks_key = profile.has_key_column() and not profile.match(cells).has_key
        return _is_sequence(numbers) or is_0_1 or lacks_key

    def _rising_values(self, cells: list[str]) -> list[int]:
        columns = [i for i in self._profile.value_columns if i < len(cells) and (i or cells[0])]
        return _rising_integers([cells[index] for index in columns])

    def _aligned_cells(self, index: int) -> list[str]:
        """Return a row's cells, shifted right if it has no cell above the row names, as in R."""
        row, profile = self._rows[index], self._profile
        if len(row.cells) != profile.width - 1 or not all(row.cells):
            return row.cells
        row_names = profile.columns[0]
        if not 1 < len(row_names) == len(set(row_names)) or not any(profile.columns[-1]):
            return row.cells
        are_counted = _is_sequence(_rising_integers(row_names))
        are_quoted = row.is_quoted and self._rows[self._content[-1]].is_quoted
        are_words = self._is_spaced and Kind.NUMBER not in profile.value_columns.get(0, ())
        return ["", *row.cells] if are_counted or are_quoted or are_words else row.cells

    def _names_only_the_index(self, index: int) -> bool:
        """Say whether a row is one word and empty cells, as below pandas' multi-level columns."""
        first, *others = self._rows[index].cells
        return bool(others) and not any(others) and kind_of(first) == Kind.WORD

    def _has_valid_width(self, cells: list[str]) -> bool:
        """Require the exact width if spaces separate cells, since any sentence fills some."""
        return not self._is_spaced or len(cells) == self._profile.width

    def _filled(self, index: int) -> int:
        """Count a row's non-empty cells in the columns that a header should name."""
        cells = self._aligned_cells(index)
        return sum(column < len(cells) and bool(cells[column]) for column in self._to_name)

    def _has_gap(self, upper: int, lower: int) -> bool:
        """Say whether an empty row, a comment or a line of a title lies between two rows."""
        return not all(
            self._rows[i].is_content and (self._looks_like_names(i) or self._is_subheader(i))
            for i in range(upper + 1, lower)
            if not is_drawn_line(self._rows[i].cells)
        )

    def _content_after(self, index: int) -> list[int]:
        return [other for other in self._content if other > index]


def _rising_integers(cells: list[str]) -> list[int]:
    """Return the cells as integers if they are such and strictly increase, or else nothing."""
    if not all(cell.isdecimal() and len(cell) <= MAX_INTEGER_DIGITS for cell in cells):
        return []
    numbers = list(map(int, cells))
    return numbers if all(a < b for a, b in pairwise(numbers)) else []


def _is_sequence(numbers: list[int]) -> bool:
    return len(numbers) >= MIN_SEQUENCE and len({b - a for a, b in pairwise(numbers)}) == 1


def _fill_rightwards(cells: list[str], width: int) -> list[str]:
    """Repeat the names of merged cells, each of which is written only in its leftmost column."""
    filled = [""]
    for cell in [*cells, *[""] * width][:width]:
        filled.append(cell or filled[-1])
    return filled[1:]


def _are_unique(cells: list[str]) -> bool:
    names = [cell for cell in cells if cell]
    return len(set(names)) == len(names)
