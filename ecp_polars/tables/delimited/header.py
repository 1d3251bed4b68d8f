"""Finding the header among a file's first rows, below any title and notes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from ecp_polars.tables.delimited.kinds import JUDGED_COLUMNS, Kind, Profile, kind_of
from ecp_polars.tables.units import KNOWN_UNITS

LONG_RUN = 10  # rows of data: fewer may be the figures in a title
MOST_EXTRA_ROWS = 4  # of a header, below its names
NARROW = 2  # columns, which a title and its note can fill
FEWEST_NUMBERED = 3  # columns, or rows, whose numbers show that they are names
LONGEST_NUMBER = 20  # digits
ODD_CELLS = 2  # that a row of data may have; with more, a name merely equals some key
TOTAL = (
    r"(?i)^\W*(?:(?:grand |sub-?)?totals?|totale|totaal|sum|summe|gesamt\w*|insgesamt|average"
    r"|mean|overall|合计|合計|итого)\W*$|\stotal$|^total[\s:]"
)
RULE = r"[-=_+:| ]*[-=_]{3}[-=_+:| ]*"
_UNIT = re.compile(r"[(\[].*[)\]]|(?i:units?|utc|deg\w*|[ymdhs]+(?:\W[ymdhs]+)+)|\S*[°%/²³$€£]\S*")


@dataclass(frozen=True)
class Row:
    """One of a file's first rows."""

    cells: list[str]  # of a comment, without its mark
    is_comment: bool = False
    is_quoted: bool = False  # whether its first cell is

    @cached_property
    def is_content(self) -> bool:
        """Whether it is neither empty, nor a comment, nor a drawn line."""
        text = "".join(self.cells[:JUDGED_COLUMNS]) or "".join(self.cells)
        return bool(text) and not self.is_comment and not re.fullmatch(RULE, text)


class Header(NamedTuple):
    """Where a table starts, and what its columns are called."""

    start: int  # the first row that may be data
    rows: Sequence[int] = ()  # those of the header
    names: Sequence[str] = ()  # "" for a column without one
    doubted: Sequence[int] = ()  # those of its `rows` that gave neither names nor units


class HeaderFinder:
    """Compares a file's first rows with the usual ones."""

    def __init__(self, rows: Sequence[Row], profile: Profile, *, is_spaced: bool) -> None:
        self._rows, self._profile, self._is_spaced = rows, profile, is_spaced
        self._content = [index for index, row in enumerate(rows) if row.is_content]
        # The first of several columns may be an index, which has no name.
        self._needed = profile.used - {0} or profile.used

    def find(self) -> Header:
        """Return the header, which has no rows if the table has none."""
        if not self._content:
            return Header(len(self._rows))
        if not self._profile.valued:
            full = [index for index in self._content if self._filled(index) >= len(self._needed)]
            return self.at((full or self._content)[0])
        found, data = self._names_and_data()
        if data is None:
            return self.at(self._content[0] if found is None else found)
        if (found is None or self._has_gap(found, data)) and self._is_numbered(data):
            return self.at(data)
        found = self._commented(data) if found is None else found
        return Header(data) if found is None else self.at(found)

    def at(self, first: int) -> Header:
        """Return the header that starts in a row, with any rows of units or of further names."""
        below = [index for index in self._content if index > first][: MOST_EXTRA_ROWS + 1]
        count = next((n for n, index in enumerate(below) if not self._is_extra(index)), 0)
        extra = below[:count]
        cells, levels = self._cells(first), list(extra)
        index_name = ""
        if levels and self._names_the_index(levels[-1]) and (levels[1:] or not cells[0]):
            index_name = self._rows[levels.pop()].cells[0]
        if _differ(cells):
            levels = [index for index in levels if not self._is_units(index)]
        names, used = self._names(first, levels)
        names[0] = index_name or names[0]
        doubted = [index for index in levels if index not in used and not index_name]
        return Header((extra or [first])[-1] + 1, [first, *extra], names, doubted)

    def _names_and_data(self) -> tuple[int | None, int | None]:
        """Return the best row of names above the first long run of data, and that run's start."""
        found: int | None = None
        data: list[int] = []
        for index in self._content:
            if self._is_naming(index) and self._displaces(index, found, data):
                found, data = index, []
            elif self._is_data(index) or (found is not None and self._may_be_data(index)):
                data.append(index)
                if len(data) >= LONG_RUN:
                    break
        return found, next(iter(data), None)

    def _displaces(self, index: int, found: int | None, data: list[int]) -> bool:
        """Say whether a row of words is a likelier header than the one above it."""
        match = self._profile.match(self._cells(index))
        if data:  # it may be a row with odd cells
            is_set_off = not self._rows[index - 1].is_content and self._is_followed(index)
            return match.fits == 0 and (is_set_off or (found is None and match.misfits > 1))
        if found is None:
            return True
        if self._is_units(index) or any(re.search(TOTAL, cell) for cell in self._cells(index)[:1]):
            return False
        if self._has_gap(found, index):
            return True
        has_levels = any(map(self._names_the_index, self._content_after(index)[:2]))
        is_narrow = self._profile.width <= NARROW and not has_levels
        return match.fits == 0 and (is_narrow or self._quality(index) > self._quality(found))

    def _is_naming(self, index: int) -> bool:
        cells, profile = self._cells(index), self._profile
        if 2 * self._filled(index) < len(self._needed) or not self._has_the_width(cells):
            return False
        match = profile.match(cells)
        if (match.has_key and match.misfits <= ODD_CELLS) or match.has_time or not match.misfits:
            return False
        return match.misfits >= match.fits or profile.kind(cells, min(profile.valued)) == Kind.WORD

    def _is_data(self, index: int) -> bool:
        cells = self._rows[index].cells
        match = self._profile.match(cells)
        if not self._has_the_width(cells):
            return False
        is_missing = not match.misfits and any(
            self._profile.kind(cells, column) == Kind.MISSING for column in self._profile.valued
        )
        is_known = (match.has_key or match.has_time) and len(cells) >= self._profile.width
        return match.fits > match.misfits or is_missing or is_known

    def _may_be_data(self, index: int) -> bool:
        """Below a header, one value is enough, since the first rows may be unlike the rest."""
        cells = self._rows[index].cells
        is_full = len(cells) == self._profile.width and self._filled(index) == len(self._needed)
        return is_full and self._profile.match(cells).fits > 0 and not self._is_extra(index)

    def _is_extra(self, index: int) -> bool:
        cells = self._rows[index].cells
        match = self._profile.match(cells)
        if (
            not match.misfits
            or match.has_key
            or match.has_time
            or any(cells[self._profile.width :])
        ):
            return False
        if self._is_units(index):
            return match.fits <= 1  # 1 is a unit too
        return not match.fits and self._profile.width > 1

    def _is_units(self, index: int) -> bool:
        cells = [cell for cell in self._rows[index].cells[:JUDGED_COLUMNS] if cell]
        units = sum(cell in KNOWN_UNITS or bool(_UNIT.fullmatch(cell)) for cell in cells)
        return 2 * units > len(cells) or (2 * units == len(cells) > NARROW)

    def _is_numbered(self, index: int) -> bool:
        """Say whether a row's numbers are names, such as years, percentiles or 0, 1, 2."""
        cells, profile = self._rows[index].cells, self._profile
        if cells == ["", "0"]:  # a Series of pandas
            return True
        numbers = _rising(cells, profile)
        below = [self._rows[other].cells for other in self._content_after(index)[:LONG_RUN]]
        if len(numbers) < NARROW or not below or any(_rising(row, profile) for row in below[:2]):
            return False
        is_regular = len({b - a for a, b in pairwise(numbers)}) == 1
        if is_regular and len(numbers) >= FEWEST_NUMBERED:
            return True
        is_counted = numbers == [0, 1] and not any(row[-1].isdigit() for row in below)
        has_keys = any(map(profile.has_keys, range(len(profile.columns))))
        return is_counted or (has_keys and not profile.match(cells).has_key)

    def _commented(self, data: int) -> int | None:
        """Return the comment just above the data that has a name for each column."""
        found = None
        for index in reversed(range(data)):
            cells = self._rows[index].cells
            if not any(cells) or re.fullmatch(RULE, "".join(cells)):
                continue
            match = self._profile.match(cells)
            if not self._rows[index].is_comment or len(cells) != self._profile.width or match.fits:
                break
            if found is None or self._is_units(found):
                found = index
        return found

    def _names(self, first: int, levels: list[int]) -> tuple[list[str], list[int]]:
        """Return names that differ if the levels allow it, and the rows that gave them."""
        for index in [first, *levels]:
            is_full = self._filled(index) >= self._filled(first)
            if (
                _differ(self._cells(index))
                and is_full
                and (index == first or not self._is_units(index))
            ):
                return list(self._cells(index)), [first, index]
        above = first - 1
        if not levels and above in self._content and any(self._rows[above].cells[1:]):
            first, levels = above, [first]
        if not levels:
            return list(self._cells(first)), [first]
        *upper, lowest = (self._cells(index) for index in [first, *levels])
        parts = zip(*(_spread(row, len(lowest)) for row in upper), lowest, strict=True)
        return [" ".join(dict.fromkeys(filter(None, own))) for own in parts], [first, *levels]

    def _cells(self, index: int) -> list[str]:
        """Return a row's cells, moved right if it lacks a name for the rows' names, as R's does."""
        row, profile = self._rows[index], self._profile
        if len(row.cells) != profile.width - 1 or not all(row.cells):
            return row.cells
        labels = profile.columns[0]
        if len(labels) < NARROW or len(set(labels)) < len(labels) or not any(profile.columns[-1]):
            return row.cells
        is_counted = len(labels) >= FEWEST_NUMBERED and _are_counted(labels)
        is_quoted = row.is_quoted and self._rows[self._content[-1]].is_quoted
        is_worded = self._is_spaced and Kind.NUMBER not in profile.valued.get(0, ())
        return ["", *row.cells] if is_counted or is_quoted or is_worded else row.cells

    def _names_the_index(self, index: int) -> bool:
        """Say whether a row has only a word at its start, as pandas writes below several levels."""
        first, *others = self._rows[index].cells
        return bool(others) and not any(others) and kind_of(first) == Kind.WORD

    def _has_the_width(self, cells: list[str]) -> bool:
        """Where spaces separate the cells, any sentence would fill a row."""
        return not self._is_spaced or len(cells) == self._profile.width

    def _filled(self, index: int) -> int:
        cells = self._cells(index)
        return sum(column < len(cells) and bool(cells[column]) for column in self._needed)

    def _quality(self, index: int) -> tuple[int, bool, int]:
        cells = self._cells(index)
        fits = self._profile.match(cells).fits
        return self._filled(index), len(cells) == self._profile.width, -fits

    def _has_gap(self, upper: int, lower: int) -> bool:
        """Say whether an empty row, a comment or a line of a title lies between two rows."""
        between = range(upper + 1, lower)
        return any(
            not self._rows[index].is_content
            or not (self._is_naming(index) or self._is_extra(index))
            for index in between
            if not re.fullmatch(RULE, "".join(self._rows[index].cells))
        )

    def _is_followed(self, index: int) -> bool:
        return self._content_after(index)[:1] == [index + 1]

    def _content_after(self, index: int) -> list[int]:
        return [other for other in self._content if other > index]


def _spread(cells: list[str], width: int) -> list[str]:
    """Repeat the names of merged cells, each of which is written once, at its left end."""
    spread = [""]
    for cell in [*cells, *[""] * width][:width]:
        spread.append(cell or spread[-1])
    return spread[1:]


def _differ(cells: list[str]) -> bool:
    named = [cell for cell in cells if cell]
    return len(set(named)) == len(named)


def _rising(cells: list[str], profile: Profile) -> list[int]:
    """Return a row's values if they are whole numbers that rise from left to right."""
    own = [cells[index] for index in profile.valued if index < len(cells) and (index or cells[0])]
    if not all(map(_is_whole, own)):
        return []
    numbers = list(map(int, own))
    return numbers if all(a < b for a, b in pairwise(numbers)) else []


def _are_counted(cells: list[str]) -> bool:
    """Say whether cells are whole numbers that rise in even steps."""
    numbers = [int(cell) for cell in cells if _is_whole(cell)]
    steps = {b - a for a, b in pairwise(numbers)}
    return len(numbers) == len(cells) and len(steps) == 1 and min(steps) > 0


def _is_whole(cell: str) -> bool:
    return cell.isdecimal() and len(cell) <= LONGEST_NUMBER
