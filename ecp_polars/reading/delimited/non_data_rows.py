"""Rows among the data that are not data: totals, notes, repeated headers and further tables."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import pairwise, takewhile

import polars as pl

from ecp_polars.errors import InputError, warn
from ecp_polars.frames.arguments.ordering import STEADY_SHARE
from ecp_polars.reading.cells import PLACE
from ecp_polars.reading.delimited.kinds import JUDGED_COLUMNS, VALUES, Kind
from ecp_polars.reading.delimited.layout import Layout
from ecp_polars.reading.delimited.lines import TEXT, Rows
from ecp_polars.reading.delimited.top import TOTAL, is_rule
from ecp_polars.reading.options import folded

LAST_ROWS = 30  # that may be totals and notes
FEWEST_ORDERED = 5  # rows, which show that a column of numbers orders them
LONGEST_QUOTE = 40  # characters of a row in a warning


def ends_with_an_aside(line: str, layout: Layout) -> bool:
    """Say whether a file's last line names a total, or lacks the value that labels the others."""
    profile, cells = layout.profile, layout.splitter.cells(line)
    kinds = profile.valued.get(profile.label)
    is_unlabelled = kinds is not None and profile.kind(cells, profile.label) not in kinds
    return is_unlabelled or any(re.search(TOTAL, cell) for cell in cells[:JUDGED_COLUMNS])


def may_have_asides(table: Mapping[str, pl.Series], layout: Layout) -> bool:
    """Look for signs of such rows among columns that are named by their index."""
    profile = layout.profile
    labels = table[str(profile.label)]
    if labels.has_nulls():
        return True
    if labels.dtype != pl.String:
        return False  # any word would have failed to parse
    if profile.label in profile.valued:
        return labels.str.contains(r"^\D*$|^#|(?i:total)").any()
    distinct = labels.unique()
    if distinct.str.contains(f"^#|{TOTAL}").any() or layout.labels[profile.label] in distinct:
        return True
    others = [column for column in table.values() if column is not labels]
    return all(column.has_nulls() for column in others)


class Asides:
    """Sorts out the rows of a file."""

    def __init__(self, rows: Rows, layout: Layout, path: str) -> None:
        self._rows, self._splitter, self._comments = rows
        self._layout, self._profile, self._path = layout, layout.profile, path
        self._texts, self._places = self._rows[TEXT], self._rows[PLACE]
        self._headers = [_plain(layout.rows[index].cells) for index in layout.header.rows]

    def data(self, *, one_of_several: bool) -> pl.DataFrame:
        """Return the rows of data. `one_of_several` says that the table's header was chosen."""
        end, silent, told = self._rows.height, [], []
        for index in self._suspects():
            cells = self._cells(index)
            if self._is_furniture(cells):
                silent.append(index)
            elif self._starts_a_table(index, cells):
                self._tell_of_second_table(index, one_of_several)
                end = index
                break
            elif self._is_note(cells) or self._is_total(index, cells):
                told.append(index)
        told = sorted({*told, *self._unlabelled_ends(end, {*silent, *told})})
        if len(told) > max(LAST_ROWS, end / 2):
            raise InputError(
                f"Most rows of {self._path}, such as row {self._places[told[0]]}, are unlike its "
                "header. Pass separator= or header_row=."
            )
        if told:
            quote = " ".join(filter(None, self._cells(told[0])))[:LONGEST_QUOTE]
            more = f" Likewise {len(told) - 1:,} more." if told[1:] else ""
            warn(
                f"Row {self._places[told[0]]} of {self._path} ({quote!r}) was left out, as a "
                f"total or a note.{more}"
            )
        return self._rows.head(end).filter(~pl.int_range(pl.len()).is_in([*silent, *told]))

    def _suspects(self) -> list[int]:
        """Return the few rows that are worth a closer look."""
        texts, mark = self._texts, pl.escape_regex(self._splitter.separator)
        has_value = texts.str.contains(rf"(?:^|{mark})\W*\d")
        is_labelled = texts.str.contains(
            r"^\W*#|(?i:tota|sum|gesamt|average|mean|overall|合|итого)"
        )
        is_odd = ~has_value | is_labelled | (self._places.diff() > 1).fill_null(False)
        if len(self._layout.names) > 1:
            is_odd |= ~texts.str.contains(mark) | texts.str.contains(rf"^[^{mark}]*[{mark}\s]*$")
        if self._layout.header.rows:
            first = self._layout.rows[self._layout.header.rows[0]].cells[0]
            is_odd |= texts.str.contains(rf'^[\s"\ufeff]*{pl.escape_regex(first)}[\s"]*{mark}')
        suspects: list[int] = is_odd.arg_true().to_list()
        return suspects

    def _cells(self, index: int) -> list[str]:
        return self._splitter.cells(self._texts[index])

    def _is_furniture(self, cells: list[str]) -> bool:
        """Say whether a row is a comment, a drawn line, or the header of a file joined to this."""
        is_hashed = cells[0].startswith("#") and self._profile.kind(cells, 0) == Kind.WORD
        if is_hashed and (0 in self._profile.valued or len(cells) == 1):
            return True
        return is_rule(cells) or _plain(cells) in self._headers

    def _starts_a_table(self, index: int, cells: list[str]) -> bool:
        match = self._profile.match(cells)
        names = [cell for cell in cells if cell]
        if match.fits or match.has_key or not match.misfits or len(set(names)) < max(2, len(names)):
            return False
        below = range(index + 1, min(index + 3, self._rows.height))
        has_rows = len(below) > 1 and all(self._has_values(self._cells(own)) for own in below)
        is_set_off = index > 0 and self._places[index] > self._places[index - 1] + 1
        is_set_off = is_set_off or (index > 0 and self._is_note(self._cells(index - 1)))
        return has_rows and (is_set_off or match.misfits > 1)

    def _has_values(self, cells: list[str]) -> bool:
        return len(cells) > 1 and any(
            self._profile.kind(cells, i) in VALUES for i in range(len(cells))
        )

    def _tell_of_second_table(self, index: int, one_of_several: bool) -> None:
        row, header = self._places[index], self._layout.header
        titles = self._comments.filter(
            self._comments.is_between(self._places[max(0, index - 1)], row)
        )
        found = f"A second table starts at row {next(iter(titles), row)} of {self._path}"
        if one_of_several:
            warn(f"{found}, and was left out.")
            return
        first = f"header_row={header.rows[0] + 1 if header.rows else 0}"
        raise InputError(
            f"{found}. Pass {first} to read the first, or header_row={row} to read the second."
        )

    def _is_note(self, cells: list[str]) -> bool:
        """Say whether a row has only words at its start."""
        profile = self._profile
        if len(self._layout.names) == 1 or self._has_a_key(cells):
            return False
        if self._layout.splitter.is_spaced and len(cells) != profile.width:
            return not profile.match(cells).fits
        is_alone = profile.is_worded(cells, 0) and not any(cells[1:])
        return is_alone and (profile.label in profile.valued or len(cells) == 1)

    def _has_a_key(self, cells: list[str]) -> bool:
        """Say whether a row names a series, or starts to, as a line that is being written does."""
        profile = self._profile
        keys = [] if 0 in profile.valued or not cells[0] else profile.columns[0]
        return profile.match(cells).has_key or any(key.startswith(cells[0]) for key in keys)

    def _is_total(self, index: int, cells: list[str]) -> bool:
        profile = self._profile
        words = [cell for cell in cells if re.search(TOTAL, cell)]
        if not words:
            return False
        if profile.label in profile.valued:
            is_labelled = bool(re.search(TOTAL, cells[0])) or profile.label > 0 or not cells[0]
            if profile.kind(cells, profile.label) not in VALUES:
                return is_labelled
            if self._is_ordered:
                return False
        # A series may be called Total, but then it has more than one row.
        is_at_an_end = index == 0 or index >= self._rows.height - LAST_ROWS
        return is_at_an_end and self._texts.str.contains(words[0], literal=True).sum() == 1

    def _unlabelled_ends(self, end: int, gone: set[int]) -> list[int]:
        """Return the first row and the last rows, if they lack what orders the others."""
        if not self._is_ordered:
            return []
        rows = [index for index in range(max(0, end - LAST_ROWS), end) if index not in gone]
        last = list(takewhile(self._is_unlabelled, reversed(rows)))
        if len(last) == len(rows):
            return []
        is_first_empty = self._profile.kind(self._cells(0), self._profile.label) == Kind.EMPTY
        return [0, *last] if is_first_empty and 0 not in gone and self._is_unlabelled(0) else last

    def _is_unlabelled(self, index: int) -> bool:
        cells, profile = self._cells(index), self._profile
        kind = profile.kind(cells, profile.label)
        is_mistyped = kind == Kind.WORD and cells[profile.label][0].isdigit()
        return not (kind in VALUES or is_mistyped or self._has_a_key(cells))

    @cached_property
    def _is_ordered(self) -> bool:
        """Whether the label is a time, or a number that rises from row to row."""
        profile = self._profile
        if profile.valued.get(profile.label) == {Kind.TIME}:
            return True
        numbers = pl.Series(profile.columns[0], dtype=pl.String)
        moves = [b > a for a, b in pairwise(numbers.cast(pl.Float64, strict=False).drop_nulls())]
        is_steady = max(sum(moves), len(moves) - sum(moves)) >= STEADY_SHARE * len(moves)
        return profile.width > 1 and len(moves) >= FEWEST_ORDERED and is_steady


def _plain(cells: Sequence[str]) -> list[str]:
    return [folded(cell) for cell in cells[:JUDGED_COLUMNS] if cell]
