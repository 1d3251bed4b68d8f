"""What a cell holds, at a glance, and what is usual for each column."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from enum import Enum, auto
from typing import NamedTuple

from ecp_polars.reading.columns.dates import MONTHS

JUDGED_COLUMNS = 40  # the first so many say enough of a row
LONGEST_VALUE = 400  # characters: the largest float, written out

_DIGITS = r"(?:\d{1,3}(?P<g>[,.'\u2019\s])(?:\d{2,3}(?P=g))*\d{3}|\d+)(?:[.,]\d*)?|[.,]\d+"
_SIGNED = rf"[<>~≤≥'=\"]*\s*[-+\u2212\u2013(]?[$€£¥]?\s?-?(?:{_DIGITS})(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(rf"{_SIGNED}\s?[$€£¥)\"-]*|[-+]?(?i:inf|infinity|true|false)")
_FURTHER = r" \d\S{0,15}(?: [^\W\d]{1,8})?| \S+/\S+"  # as in 1 h 30 min, and 1.2 K req/s
_AMOUNT = re.compile(
    rf"{_SIGNED}\s?(?:%|[^\W\d_]|°)\S{{0,7}}(?:{_FURTHER}){{0,3}}|PT?\d[\d.DTHMS]+"
)
_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*\.?"
_TIME = re.compile(
    rf"\d+[-/.年]\s?\d+[-/.月]\s?\d|\d+:\d\d|\d{{4}}[-/ ]?[qmw/-]\d\d?$|(?:q\d|\d\d?)[-/ ]\d{{4}}$"
    rf"|\d{{8}}t\d|(?:[a-z]+,? )?(?:\d+\w{{0,2}}\.?[-/ ]?)?{_MONTH}[-/, ]*\d|\d{{4}}[-/ ]{_MONTH}",
    re.IGNORECASE,
)


class Kind(Enum):
    """The kinds of cell."""

    EMPTY = auto()
    MISSING = auto()
    NUMBER = auto()
    AMOUNT = auto()  # a number with a unit
    TIME = auto()
    WORD = auto()


VALUES = {Kind.NUMBER, Kind.AMOUNT, Kind.TIME}


def kind_of(cell: str, missing: Collection[str] = ()) -> Kind:
    """Classify a stripped cell."""
    if not cell:
        return Kind.EMPTY
    if cell.lower() in missing:
        return Kind.MISSING
    if len(cell) > LONGEST_VALUE:
        return Kind.WORD
    if _NUMBER.fullmatch(cell):
        return Kind.NUMBER
    if _TIME.match(cell):
        return Kind.TIME
    return Kind.AMOUNT if _AMOUNT.fullmatch(cell) else Kind.WORD


class Match(NamedTuple):
    """How a row compares with the usual ones, in the columns that hold values."""

    fits: int
    misfits: int
    has_key: bool  # whether one of its words is common in a column of text
    has_time: bool  # whether it has a time where the others do


class Profile:
    """What the usual rows of a table look like."""

    def __init__(self, rows: Sequence[Sequence[str]], missing: Collection[str]) -> None:
        self.missing = missing
        self.width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 1
        self.used: set[int] = set()  # the columns that are filled in most rows
        self.valued: dict[int, set[Kind]] = {}  # the columns of values, and their kinds
        self.columns: list[list[str]] = []
        self._words: dict[int, set[str]] = {}
        for index in range(min(self.width, JUDGED_COLUMNS)):
            cells = [row[index] if index < len(row) else "" for row in rows]
            counts = Counter(kind_of(cell, missing) for cell in cells)
            self.columns.append(cells)
            if 2 * counts[Kind.EMPTY] < len(cells):
                self.used.add(index)
            if sum(counts[kind] for kind in VALUES) > counts[Kind.WORD]:
                is_dated = counts[Kind.TIME] > counts[Kind.NUMBER] + counts[Kind.AMOUNT]
                kinds = {Kind.TIME} if is_dated else VALUES & set(counts)
                self.valued[index] = kinds | {Kind.NUMBER} if Kind.AMOUNT in kinds else kinds
            else:
                self._words[index] = {cell for cell, n in Counter(cells).items() if cell and n > 1}

    @property
    def label(self) -> int:
        """The column that says which row it is: the first of times, or else the first of all."""
        return next((i for i, kinds in self.valued.items() if kinds == {Kind.TIME}), 0)

    def kind(self, row: Sequence[str], index: int) -> Kind:
        """Classify one cell of a row, which may be short."""
        return kind_of(row[index], self.missing) if index < len(row) else Kind.EMPTY

    def is_worded(self, row: Sequence[str], index: int) -> bool:
        """Say whether a cell has words that its column does not."""
        kind = self.kind(row, index)
        return kind == Kind.WORD or (kind == Kind.AMOUNT and kind not in self.valued.get(index, ()))

    def match(self, row: Sequence[str]) -> Match:
        """Compare a row with the usual ones."""
        kinds = {index: self.kind(row, index) for index in self.valued}
        fitting = [kind for index, kind in kinds.items() if kind in self.valued[index]]
        absent = sum(kind in (Kind.EMPTY, Kind.MISSING) for kind in kinds.values())
        has_key = any(i < len(row) and row[i] in words for i, words in self._words.items())
        return Match(
            len(fitting), len(kinds) - len(fitting) - absent, has_key, Kind.TIME in fitting
        )

    def has_keys(self, index: int) -> bool:
        """Say whether a column holds a few words that recur."""
        return bool(self._words.get(index)) and 2 * len(set(self.columns[index])) < len(
            self.columns[index]
        )
