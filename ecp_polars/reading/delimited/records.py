"""From lines to rows of cells, for the sample and for the few lines that Polars would misread."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from ecp_polars.reading.cells import BLANKS
from ecp_polars.reading.delimited.kinds import VALUES, kind_of

COMMENT = r"^\s*#(?:\s|$|[#=*-])"
_QUOTED = r'"[^"]*+(?:""[^"]*+)*+"'
_ESCAPED = r'"(?:[^"\\]|\\.)*+"'
_STAMP = r"\d{4}-\d\d-\d\d \d\d:\d\d\S*|[\d.]+ (?:[nµum]?s|min|[kKMGT]i?B)\b"
# What a cell is where spaces separate them. Python and Polars read these alike.
SPACED = [r'"[^"]*"|\S+', rf'"[^"]*"|{_STAMP}|\S+', r"\S+(?: \S+)*"]


class Record(NamedTuple):
    """One row of a file."""

    cells: list[str]
    lines: int = 1  # that it takes up
    is_stray: bool = False  # whether it opens a quote that must not take in the rows below


class Splitter:
    """Splits lines at a `separator`, or if that is a space, into matches of `token`."""

    def __init__(self, separator: str, token: str = SPACED[0]) -> None:
        self.separator, self.token = separator, token

    @property
    def is_spaced(self) -> bool:
        """Whether runs of spaces separate the cells."""
        return self.separator == " "

    @cached_property
    def _cell(self) -> re.Pattern[str]:
        mark = re.escape(self.separator)
        return re.compile(rf" *({_QUOTED}|{_ESCAPED}) *(?={mark}|\Z)|[^{mark}]*", re.DOTALL)

    def cells(self, line: str) -> list[str]:
        """Return the stripped cells of one row. A quote that is not closed is dropped."""
        return self._split(line)[0]

    def record(self, lines: Sequence[str], start: int) -> Record:
        """Return the row that starts on a line, and perhaps runs on in a quoted cell."""
        cells, is_open = self._split(lines[start])
        if not is_open or re.match(COMMENT, lines[start]):
            return Record(cells)
        quotes = lines[start].count('"')
        for end in range(start + 1, len(lines)):
            line = lines[end]
            if self._is_alike(cells, line):
                break
            quotes += line.count('"')
            if quotes % 2 == 0:
                joined, is_open = self._split("\n".join(lines[start : end + 1]))
                if is_open:
                    break
                return Record(joined, end + 1 - start)
        return Record(cells, is_stray=True)

    def _is_alike(self, cells: list[str], line: str) -> bool:
        """Say whether a line is a whole row like this one, and so no part of one of its cells."""
        others = self.cells(line)
        return len(others) == len(cells) and any(
            kind_of(own) in VALUES and kind_of(own) == kind_of(other)
            for own, other in zip(cells, others, strict=True)
        )

    def _split(self, line: str) -> tuple[list[str], bool]:
        """Return the cells, and whether one opens a quote without closing it."""
        if self.is_spaced:
            return [token.strip('"') for token in re.findall(self.token, line)] or [""], False
        if '"' not in line:
            return [cell.strip(BLANKS) for cell in line.split(self.separator)], False
        cells, is_open, place = [], False, 0
        while place <= len(line):
            found = self._cell.match(line, place)
            assert found is not None  # it also matches nothing
            cell, place = found[0].strip(BLANKS), found.end() + 1
            if quoted := found[1]:
                is_doubled = re.fullmatch(_QUOTED, quoted)
                cell = quoted[1:-1].replace('""' if is_doubled else '\\"', '"')
            elif cell.startswith('"') and cell.count('"') % 2:
                cell, is_open = cell[1:], True
            cells.append(cell.strip(BLANKS))
        return cells, is_open

    def joined(self, cells: Sequence[str]) -> str:
        """Spell a row so that Polars reads these very cells."""
        return self.separator.join('"' + cell.replace('"', '""') + '"' for cell in cells)
