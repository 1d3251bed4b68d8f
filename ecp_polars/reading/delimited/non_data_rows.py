"""Rows among the data that are not data: totals, notes, repeated headers and further tables."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import pairwise, takewhile

import polars as pl

from ecp_polars.errors import InputError, warn
from ecp_polars.frames.arguments.ordering import MONOTONE_SHARE
from ecp_polars.reading.cells import ROW
from ecp_polars.reading.delimited.header import TOTAL, is_drawn_line
from ecp_polars.reading.delimited.kinds import PROFILED_COLUMNS, VALUE_KINDS, Kind
from ecp_polars.reading.delimited.layout import Layout
from ecp_polars.reading.delimited.rewrite import TEXT, Rows
from ecp_polars.reading.options import normalised

FOOTER_ROWS = 30  # this many last rows may be totals and notes
MIN_ORDERED_STEPS = 5  # the steps in one direction which show that a numeric column orders the rows
MAX_QUOTED_LENGTH = 40  # the characters of a row that a warning quotes
_TOTAL_OR_COMMENT = r"^\W*#|(?i:tota|sum|gesamt|average|mean|overall|合|итого)"  # a quick filter


def may_be_footer(line: str, layout: Layout) -> bool:
    """Say whether a file's last line names a total, or lacks the value that identifies a row."""
    profile, cells = layout.profile, layout.splitter.cells(line)
    kinds = profile.value_columns.get(profile.id_column)
    lacks_id = kinds is not None and profile.kind(cells, profile.id_column) not in kinds
    return lacks_id or any(re.search(TOTAL, cell) for cell in cells[:PROFILED_COLUMNS])


def may_have_non_data_rows(table: Mapping[str, pl.Series], layout: Layout) -> bool:
    """Look for signs of non-data rows in parsed columns, which are keyed by their index."""
    id_column = layout.profile.id_column
    ids = table[str(id_column)]
    if ids.has_nulls():
        return True
    if ids.dtype != pl.String:
        return False  # a word in this column would have failed to parse
    if id_column in layout.profile.value_columns:
        return ids.str.contains(r"^\D*$|^#|(?i:total)").any()
    distinct = ids.unique()
    if distinct.str.contains(f"^#|{TOTAL}").any() or layout.raw_names[id_column] in distinct:
        return True
    return all(column.has_nulls() for column in table.values() if column is not ids)


class RowFilter:
    """Removes the non-data rows. Its methods take a row's index in `rows`, or the row's cells."""

    def __init__(self, rows: Rows, layout: Layout, path: str) -> None:
        self._rows, self._splitter, self._comments = rows
        self._layout, self._profile, self._path = layout, layout.profile, path
        self._texts, self._row_numbers = self._rows[TEXT], self._rows[ROW]
        self._headers = [_comparable(layout.rows[index].cells) for index in layout.header.rows]

    def data_rows(self, *, header_was_given: bool) -> pl.DataFrame:
        """Return the rows of data. A second table is an error unless the user chose a header."""
        end, silent, reported = self._rows.height, [], []
        for index in self._candidates():
            cells = self._cells(index)
            if self._is_decoration(cells):
                silent.append(index)
            elif self._starts_a_table(index, cells):
                self._report_second_table(index, header_was_given)
                end = index
                break
            elif self._is_note(cells) or self._is_total(index, cells):
                reported.append(index)
        reported = sorted({*reported, *self._outer_rows_without_id(end, {*silent, *reported})})
        if reported:
            row = self._row_numbers[reported[0]]
            if len(reported) > max(FOOTER_ROWS, end / 2):
                raise InputError(
                    f"Most rows of {self._path}, such as row {row}, are unlike its header. Pass "
                    "separator= or header_row=."
                )
            text = " ".join(filter(None, self._cells(reported[0])))[:MAX_QUOTED_LENGTH]
            more = f" Likewise {len(reported) - 1:,} more." if reported[1:] else ""
            warn(f"Row {row} of {self._path} ({text!r}) was left out, as a total or a note.{more}")
        return self._rows.head(end).filter(~pl.int_range(pl.len()).is_in([*silent, *reported]))

    def _candidates(self) -> list[int]:
        """Find, with Polars, the few rows that need to be examined in Python."""
        texts, sep = self._texts, pl.escape_regex(self._splitter.separator)
        has_value = texts.str.contains(rf"(?:^|{sep})\W*\d")
        follows_gap = (self._row_numbers.diff() > 1).fill_null(False)
        found = ~has_value | texts.str.contains(_TOTAL_OR_COMMENT) | follows_gap
        if len(self._layout.names) > 1:  # rows in which only the first cell is filled
            found |= ~texts.str.contains(sep) | texts.str.contains(rf"^[^{sep}]*[{sep}\s]*$")
        if self._layout.header.rows:  # rows that start as the header does
            first = self._layout.rows[self._layout.header.rows[0]].cells[0]
            found |= texts.str.contains(rf'^[\s"\ufeff]*{pl.escape_regex(first)}[\s"]*{sep}')
        return found.arg_true().to_list()

    def _cells(self, index: int) -> list[str]:
        return self._splitter.cells(self._texts[index])

    def _is_decoration(self, cells: list[str]) -> bool:
        """Say whether a row is a comment, a drawn line, or a repeat of the header."""
        has_hash = cells[0].startswith("#") and self._profile.kind(cells, 0) == Kind.WORD
        is_comment = has_hash and (0 in self._profile.value_columns or len(cells) == 1)
        return is_comment or is_drawn_line(cells) or _comparable(cells) in self._headers

    def _starts_a_table(self, index: int, cells: list[str]) -> bool:
        """Say whether a row is a new header: distinct words, with two rows of values below."""
        match = self._profile.match(cells)
        names = [cell for cell in cells if cell]
        if match.fits or match.has_key or not match.misfits or len(set(names)) < max(2, len(names)):
            return False
        below = range(index + 1, index + 3)
        if below[-1] >= self._rows.height or not all(map(self._has_values, below)):
            return False
        follows_gap = index > 0 and self._row_numbers[index] > self._row_numbers[index - 1] + 1
        follows_note = index > 0 and self._is_note(self._cells(index - 1))
        return follows_gap or follows_note or match.misfits > 1

    def _has_values(self, index: int) -> bool:
        cells = self._cells(index)
        kinds = (self._profile.kind(cells, column) for column in range(len(cells)))
        return len(cells) > 1 and not VALUE_KINDS.isdisjoint(kinds)

    def _report_second_table(self, index: int, header_was_given: bool) -> None:
        row, previous = self._row_numbers[index], self._row_numbers[max(0, index - 1)]
        titles = self._comments.filter(self._comments.is_between(previous, row))
        found = f"A second table starts at row {next(iter(titles), row)} of {self._path}"
        if not header_was_given:
            first = self._layout.header.rows[0] + 1 if self._layout.header.rows else 0
            raise InputError(
                f"{found}. Pass header_row={first} to read the first, or header_row={row} to read "
                "the second."
            )
        warn(f"{found}, and was left out.")

    def _is_note(self, cells: list[str]) -> bool:
        """Say whether a row is free text: words in its first cell, and nothing in the others."""
        profile = self._profile
        if len(self._layout.names) == 1 or self._has_key(cells):
            return False
        if self._layout.splitter.is_spaced and len(cells) != profile.width:
            return not profile.match(cells).fits
        kind = profile.kind(cells, 0)
        is_text = kind in (Kind.WORD, Kind.AMOUNT) and kind not in profile.value_columns.get(0, ())
        id_is_value = profile.id_column in profile.value_columns
        return is_text and not any(cells[1:]) and (id_is_value or len(cells) == 1)

    def _has_key(self, cells: list[str]) -> bool:
        """Say whether a row has a known key, or the start of one as a half-written line does."""
        profile = self._profile
        keys = [] if 0 in profile.value_columns or not cells[0] else profile.columns[0]
        return profile.match(cells).has_key or any(key.startswith(cells[0]) for key in keys)

    def _is_total(self, index: int, cells: list[str]) -> bool:
        profile = self._profile
        words = [cell for cell in cells if re.search(TOTAL, cell)]
        if not words:
            return False
        if profile.id_column in profile.value_columns:
            if profile.kind(cells, profile.id_column) not in VALUE_KINDS:
                return bool(re.search(TOTAL, cells[0])) or profile.id_column > 0 or not cells[0]
            if self._is_ordered:
                return False
        # A series may be called Total, but then the word occurs in more than one row.
        is_at_an_end = index == 0 or index >= self._rows.height - FOOTER_ROWS
        return is_at_an_end and self._texts.str.contains(words[0], literal=True).sum() == 1

    def _outer_rows_without_id(self, end: int, removed: set[int]) -> list[int]:
        """Return the first row and the last rows, if they lack the time that orders the others."""
        if not self._is_ordered:
            return []
        rows = [index for index in range(max(0, end - FOOTER_ROWS), end) if index not in removed]
        last = list(takewhile(self._lacks_id, reversed(rows)))
        if len(last) == len(rows):
            return []
        is_first_empty = self._profile.kind(self._cells(0), self._profile.id_column) == Kind.EMPTY
        return [0, *last] if is_first_empty and 0 not in removed and self._lacks_id(0) else last

    def _lacks_id(self, index: int) -> bool:
        cells, profile = self._cells(index), self._profile
        kind = profile.kind(cells, profile.id_column)
        is_typo = kind == Kind.WORD and cells[profile.id_column][0].isdigit()
        return not (kind in VALUE_KINDS or is_typo or self._has_key(cells))

    @cached_property
    def _is_ordered(self) -> bool:
        """Whether the identifying column holds times, or numbers that mostly move one way."""
        profile = self._profile
        if profile.value_columns.get(profile.id_column) == {Kind.TIME}:
            return True
        numbers = pl.Series(profile.columns[0], dtype=pl.String)
        rises = [b > a for a, b in pairwise(numbers.cast(pl.Float64, strict=False).drop_nulls())]
        is_monotone = max(sum(rises), len(rises) - sum(rises)) >= MONOTONE_SHARE * len(rises)
        return profile.width > 1 and len(rises) >= MIN_ORDERED_STEPS and is_monotone


def _comparable(cells: Sequence[str]) -> list[str]:
    return [normalised(cell) for cell in cells[:PROFILED_COLUMNS] if cell]
