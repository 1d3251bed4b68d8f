"""A file's first rows, each compared with the usual ones."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from ecp_polars.reading.columns.units import KNOWN_UNITS
from ecp_polars.reading.delimited.kinds import JUDGED_COLUMNS, Kind, Profile, kind_of

LONG_RUN = 10  # rows of data: fewer may be the figures in a title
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


def is_rule(cells: Sequence[str]) -> bool:
    """Say whether a row is a drawn line."""
    return bool(re.fullmatch(RULE, "".join(cells)))


class Top:
    """Says what each of a file's first rows may be."""

    def __init__(self, rows: Sequence[Row], profile: Profile, *, is_spaced: bool) -> None:
        self.rows, self.profile, self._is_spaced = rows, profile, is_spaced
        self.content = [index for index, row in enumerate(rows) if row.is_content]
        # The first of several columns may be an index, which has no name.
        self.needed = profile.used - {0} or profile.used

    def is_naming(self, index: int) -> bool:
        """Say whether a row has words where the others have values."""
        cells, profile = self.cells(index), self.profile
        if 2 * self.filled(index) < len(self.needed) or not self._has_the_width(cells):
            return False
        match = profile.match(cells)
        if (match.has_key and match.misfits <= ODD_CELLS) or match.has_time or not match.misfits:
            return False
        return match.misfits >= match.fits or profile.kind(cells, min(profile.valued)) == Kind.WORD

    def is_data(self, index: int) -> bool:
        """Say whether a row is like the usual ones."""
        cells = self.rows[index].cells
        match = self.profile.match(cells)
        if not self._has_the_width(cells):
            return False
        is_missing = not match.misfits and any(
            self.profile.kind(cells, column) == Kind.MISSING for column in self.profile.valued
        )
        is_known = (match.has_key or match.has_time) and len(cells) >= self.profile.width
        return match.fits > match.misfits or is_missing or is_known

    def may_be_data(self, index: int) -> bool:
        """Below a header, one value is enough, since the first rows may be unlike the rest."""
        cells = self.rows[index].cells
        is_full = len(cells) == self.profile.width and self.filled(index) == len(self.needed)
        return is_full and self.profile.match(cells).fits > 0 and not self.is_extra(index)

    def is_extra(self, index: int) -> bool:
        """Say whether a row below the names is still part of the header."""
        cells = self.rows[index].cells
        match = self.profile.match(cells)
        is_longer = any(cells[self.profile.width :])
        if not match.misfits or match.has_key or match.has_time or is_longer:
            return False
        if self.is_units(index):
            return match.fits <= 1  # 1 is a unit too
        return not match.fits and self.profile.width > 1

    def is_units(self, index: int) -> bool:
        """Say whether most of a row's cells are units."""
        cells = [cell for cell in self.rows[index].cells[:JUDGED_COLUMNS] if cell]
        units = sum(cell in KNOWN_UNITS or bool(_UNIT.fullmatch(cell)) for cell in cells)
        return 2 * units > len(cells) or (2 * units == len(cells) > NARROW)

    def is_numbered(self, index: int) -> bool:
        """Say whether a row's numbers are names, such as years, percentiles or 0, 1, 2."""
        cells, profile = self.rows[index].cells, self.profile
        if cells == ["", "0"]:  # a Series of pandas
            return True
        numbers = _rising(cells, profile)
        below = [self.rows[other].cells for other in self.content_after(index)[:LONG_RUN]]
        if len(numbers) < NARROW or not below or any(_rising(row, profile) for row in below[:2]):
            return False
        is_regular = len({b - a for a, b in pairwise(numbers)}) == 1
        if is_regular and len(numbers) >= FEWEST_NUMBERED:
            return True
        is_counted = numbers == [0, 1] and not any(row[-1].isdigit() for row in below)
        has_keys = any(map(profile.has_keys, range(len(profile.columns))))
        return is_counted or (has_keys and not profile.match(cells).has_key)

    def cells(self, index: int) -> list[str]:
        """Return a row's cells, moved right if it lacks a name for the rows' names, as R's does."""
        row, profile = self.rows[index], self.profile
        if len(row.cells) != profile.width - 1 or not all(row.cells):
            return row.cells
        labels = profile.columns[0]
        if len(labels) < NARROW or len(set(labels)) < len(labels) or not any(profile.columns[-1]):
            return row.cells
        is_counted = len(labels) >= FEWEST_NUMBERED and _are_counted(labels)
        is_quoted = row.is_quoted and self.rows[self.content[-1]].is_quoted
        is_worded = self._is_spaced and Kind.NUMBER not in profile.valued.get(0, ())
        return ["", *row.cells] if is_counted or is_quoted or is_worded else row.cells

    def names_the_index(self, index: int) -> bool:
        """Say whether a row has only a word at its start, as pandas writes below several levels."""
        first, *others = self.rows[index].cells
        return bool(others) and not any(others) and kind_of(first) == Kind.WORD

    def _has_the_width(self, cells: list[str]) -> bool:
        """Where spaces separate the cells, any sentence would fill a row."""
        return not self._is_spaced or len(cells) == self.profile.width

    def filled(self, index: int) -> int:
        """Count a row's cells in the columns that a header must name."""
        cells = self.cells(index)
        return sum(column < len(cells) and bool(cells[column]) for column in self.needed)

    def quality(self, index: int) -> tuple[int, bool, int]:
        """Rank rows by how well they would serve as the header."""
        cells = self.cells(index)
        fits = self.profile.match(cells).fits
        return self.filled(index), len(cells) == self.profile.width, -fits

    def has_gap(self, upper: int, lower: int) -> bool:
        """Say whether an empty row, a comment or a line of a title lies between two rows."""
        between = range(upper + 1, lower)
        return any(
            not self.rows[index].is_content or not (self.is_naming(index) or self.is_extra(index))
            for index in between
            if not is_rule(self.rows[index].cells)
        )

    def is_followed(self, index: int) -> bool:
        """Say whether the very next row has cells."""
        return self.content_after(index)[:1] == [index + 1]

    def content_after(self, index: int) -> list[int]:
        """Return the later rows that have cells."""
        return [other for other in self.content if other > index]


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
