"""Splitting lines into cells in Python, for the sample and for lines that Polars would misread."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from ecp_polars.reading.cells import BLANKS
from ecp_polars.reading.delimited.kinds import VALUE_KINDS, kind_of

COMMENT = r"^\s*#(?:\s|$|[#=*-])"
_QUOTED = r'"[^"]*+(?:""[^"]*+)*+"'
_ESCAPED = r'"(?:[^"\\]|\\.)*+"'
_WITH_A_SPACE = r"\d{4}-\d\d-\d\d \d\d:\d\d\S*|[\d.]+ (?:[nµum]?s|min|[kKMGT]i?B)\b"
# Three patterns for a cell in a space-separated table, valid in both Python and Polars: a word, a
# word or a timestamp or an amount with its unit, and words that are joined by single spaces.
SPACED_TOKENS = [r'"[^"]*"|\S+', rf'"[^"]*"|{_WITH_A_SPACE}|\S+', r"\S+(?: \S+)*"]


class Record(NamedTuple):
    """One row of a file."""

    cells: list[str]
    lines: int = 1  # the number of lines that the row takes up
    has_unclosed_quote: bool = False  # whether the row opens a quote that is never closed


class Splitter:
    """Splits lines at a `separator`. If that is a space, each match of `token` is a cell."""

    def __init__(self, separator: str, token: str = SPACED_TOKENS[0]) -> None:
        self.separator, self.token = separator, token

    @property
    def is_spaced(self) -> bool:
        """Whether runs of spaces separate the cells."""
        return self.separator == " "

    @cached_property
    def _cell(self) -> re.Pattern[str]:
        sep = re.escape(self.separator)
        return re.compile(rf" *({_QUOTED}|{_ESCAPED}) *(?={sep}|\Z)|[^{sep}]*", re.DOTALL)

    def cells(self, line: str) -> list[str]:
        """Return the stripped cells of one row. A quote that is not closed is dropped."""
        return self._split(line)[0]

    def record(self, lines: Sequence[str], start: int) -> Record:
        """Return the row that starts at line `start`. A quoted cell may continue on later lines."""
        cells, is_open = self._split(lines[start])
        if not is_open or re.match(COMMENT, lines[start]):
            return Record(cells)
        quotes = lines[start].count('"')
        for end in range(start + 1, len(lines)):
            line = lines[end]
            if self._is_similar_row(cells, line):
                break
            quotes += line.count('"')
            if quotes % 2 == 0:
                joined, is_open = self._split("\n".join(lines[start : end + 1]))
                if is_open:
                    break
                return Record(joined, end + 1 - start)
        return Record(cells, has_unclosed_quote=True)

    def _is_similar_row(self, cells: list[str], line: str) -> bool:
        """Say whether `line` is a complete row like `cells`, and so not part of a quoted cell."""
        others = self.cells(line)
        return len(others) == len(cells) and any(
            kind_of(cell) in VALUE_KINDS and kind_of(cell) == kind_of(other)
            for cell, other in zip(cells, others, strict=True)
        )

    def _split(self, line: str) -> tuple[list[str], bool]:
        """Return the cells, and whether one opens a quote without closing it."""
        if self.is_spaced:
            return [token.strip('"') for token in re.findall(self.token, line)] or [""], False
        if '"' not in line:
            return [cell.strip(BLANKS) for cell in line.split(self.separator)], False
        cells, is_open, offset = [], False, 0
        while offset <= len(line):
            found = self._cell.match(line, offset)
            assert found is not None  # the pattern also matches an empty string
            cell, offset = found[0].strip(BLANKS), found.end() + 1
            if quoted := found[1]:
                is_doubled = re.fullmatch(_QUOTED, quoted)
                cell = quoted[1:-1].replace('""' if is_doubled else '\\"', '"')
            elif cell.startswith('"') and cell.count('"') % 2:
                cell, is_open = cell[1:], True
            cells.append(cell.strip(BLANKS))
        return cells, is_open

    def join(self, cells: Sequence[str]) -> str:
        """Write a row with every cell quoted, so that Polars reads exactly these cells."""
        return self.separator.join('"' + cell.replace('"', '""') + '"' for cell in cells)
