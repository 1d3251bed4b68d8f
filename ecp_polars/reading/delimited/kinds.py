"""A quick classification of cells, and a profile of the kinds that are typical of each column."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from enum import Enum, auto
from typing import NamedTuple

from ecp_polars.reading.columns.dates import MONTH

PROFILED_COLUMNS = 40  # a row is classified by this many of its first cells
MAX_VALUE_LENGTH = 400  # in characters; the largest float fits without an exponent

_DIGITS = r"(?:\d{1,3}(?P<g>[,.'\u2019\s])(?:\d{2,3}(?P=g))*\d{3}|\d+)(?:[.,]\d*)?|[.,]\d+"
_SIGNED = rf"[<>~≤≥'=\"]*\s*[-+\u2212\u2013(]?[$€£¥]?\s?-?(?:{_DIGITS})(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(rf"{_SIGNED}\s?[$€£¥)\"-]*|[-+]?(?i:inf|infinity|true|false)")
_MORE_TERMS = r" \d\S{0,15}(?: [^\W\d]{1,8})?| \S+/\S+"  # as in 1 h 30 min, and 1.2 K req/s
_AMOUNT = re.compile(
    rf"{_SIGNED}\s?(?:%|[^\W\d_]|°)\S{{0,7}}(?:{_MORE_TERMS}){{0,3}}|PT?\d[\d.DTHMS]+"
)
_TIME = re.compile(
    rf"\d+[-/.年]\s?\d+[-/.月]\s?\d|\d+:\d\d|\d{{4}}[-/ ]?[qmw/-]\d\d?$|(?:q\d|\d\d?)[-/ ]\d{{4}}$"
    rf"|\d{{8}}t\d|(?:[a-z]+,? )?(?:\d+\w{{0,2}}\.?[-/ ]?)?{MONTH}[-/, ]*\d|\d{{4}}[-/ ]{MONTH}",
    re.IGNORECASE,
)


class Kind(Enum):
    """The kinds of cell."""

    EMPTY = auto()
    MISSING = auto()  # a marker such as NA
    NUMBER = auto()
    AMOUNT = auto()  # a number with a unit
    TIME = auto()
    WORD = auto()


VALUE_KINDS = {Kind.NUMBER, Kind.AMOUNT, Kind.TIME}


def kind_of(cell: str, missing: Collection[str] = ()) -> Kind:
    """Classify a stripped cell. `missing` has the markers of a missing value, in lower case."""
    if not cell:
        return Kind.EMPTY
    if cell.lower() in missing:
        return Kind.MISSING
    if len(cell) > MAX_VALUE_LENGTH:
        return Kind.WORD
    if _NUMBER.fullmatch(cell):
        return Kind.NUMBER
    if _TIME.match(cell):
        return Kind.TIME
    return Kind.AMOUNT if _AMOUNT.fullmatch(cell) else Kind.WORD


class Match(NamedTuple):
    """How one row compares with the profile."""

    fits: int  # the cells in value columns that have their column's kind
    misfits: int  # those that have another kind, not counting empty or missing cells
    has_key: bool  # whether the row has a word that recurs in its text column
    has_time: bool  # whether the row has a time in a column of times


class Profile:
    """The typical rows of a table. A value column holds mostly numbers, amounts or times."""

    def __init__(self, rows: Sequence[Sequence[str]], missing: Collection[str]) -> None:
        self._missing = missing
        self.width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 1
        self.filled_columns: set[int] = set()  # the columns that most rows fill
        self.value_columns: dict[int, set[Kind]] = {}  # with the kinds that each holds
        self.columns: list[list[str]] = []  # the profiled cells
        self._repeated_words: dict[int, set[str]] = {}  # of each other column
        for index in range(min(self.width, PROFILED_COLUMNS)):
            cells = [row[index] if index < len(row) else "" for row in rows]
            counts = Counter(kind_of(cell, missing) for cell in cells)
            self.columns.append(cells)
            if 2 * counts[Kind.EMPTY] < len(cells):
                self.filled_columns.add(index)
            if sum(counts[kind] for kind in VALUE_KINDS) > counts[Kind.WORD]:
                is_time = counts[Kind.TIME] > counts[Kind.NUMBER] + counts[Kind.AMOUNT]
                kinds = {Kind.TIME} if is_time else VALUE_KINDS & set(counts)
                self.value_columns[index] = kinds | {Kind.NUMBER} if Kind.AMOUNT in kinds else kinds
            else:
                self._repeated_words[index] = {c for c, n in Counter(cells).items() if c and n > 1}
        # The column that identifies a row: the first column of times, or else the first of all.
        self.id_column = next((i for i, k in self.value_columns.items() if k == {Kind.TIME}), 0)

    def kind(self, row: Sequence[str], index: int) -> Kind:
        """Classify one cell of a row. A cell beyond the row's end is empty."""
        return kind_of(row[index], self._missing) if index < len(row) else Kind.EMPTY

    def match(self, row: Sequence[str]) -> Match:
        """Compare a row with the profile."""
        kinds = {index: self.kind(row, index) for index in self.value_columns}
        fits = [kind for index, kind in kinds.items() if kind in self.value_columns[index]]
        absent = sum(kind in (Kind.EMPTY, Kind.MISSING) for kind in kinds.values())
        has_key = any(i < len(row) and row[i] in words for i, words in self._repeated_words.items())
        return Match(len(fits), len(kinds) - len(fits) - absent, has_key, Kind.TIME in fits)

    def has_key_column(self) -> bool:
        """Say whether some text column has a few words that each recur."""
        repeating = (self.columns[i] for i, words in self._repeated_words.items() if words)
        return any(2 * len(set(cells)) < len(cells) for cells in repeating)
