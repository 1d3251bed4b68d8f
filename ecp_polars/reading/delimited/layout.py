"""Inferring a file's layout from its first lines: the separator, the header and the columns."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import dropwhile
from statistics import fmean, mode

from ecp_polars.errors import InputError, warn
from ecp_polars.reading.columns.numbers import missing_markers
from ecp_polars.reading.delimited.content import Content
from ecp_polars.reading.delimited.header import MIN_TABLE_ROWS, Header, HeaderFinder, Row
from ecp_polars.reading.delimited.kinds import PROFILED_COLUMNS, VALUE_KINDS, Profile, kind_of
from ecp_polars.reading.delimited.splitter import COMMENT, SPACED_TOKENS, Splitter
from ecp_polars.reading.files.limits import MAX_COLUMNS, check_size
from ecp_polars.reading.options import ReadOptions, Wanted, normalised

SEPARATORS = "\t;|,"  # the first wins a tie; the comma is last since numbers and titles hold commas
SAMPLE_LINES = 300  # below any leading comments; enough for their second half to be data
SAMPLE_BYTES, MIN_SAMPLE_LINES = 2**18, 12  # a wide table's sample ends once it has both
PROFILED_ROWS = 50
MIN_REGULARITY = 0.5  # a layout with a lower `regularity` is not credited with any value columns
TITLE_ROWS = 5  # this many of the first rows with values are not profiled, as they may be a title


@dataclass(frozen=True)
class Layout:
    """One way to read a file's first rows."""

    splitter: Splitter
    rows: Sequence[Row]
    row_starts: Sequence[int]  # the first line of each row, and then the line after the last row
    profile: Profile
    header: Header

    @cached_property
    def body(self) -> list[list[str]]:
        """The sample's rows of data."""
        return [row.cells for row in self.rows[self.header.data_start :] if row.is_content]

    @cached_property
    def raw_names(self) -> list[str]:
        """Each column's name in the header, or "". Empty columns at the right are left out."""
        rows = [list(self.header.names)] if self.header.rows else self.body
        width = max((_filled_width(row) for row in rows), default=0) or 1
        return [" ".join(name.split()) for name in [*self.header.names, *[""] * width][:width]]

    @cached_property
    def names(self) -> list[str]:
        """Each column's unique name. A repeated name gets a number: x, x_2."""
        names: dict[str, None] = {}
        counts, in_header = Counter[str](), set(self.raw_names)
        for number, raw in enumerate(self.raw_names, 1):
            stem = name = raw or f"column_{number}"
            while name in names or (name != raw and name in in_header):
                counts[stem] += 1
                name = f"{stem}_{counts[stem] + 1}"
            names[name] = None
        return list(names)

    @cached_property
    def regularity(self) -> float:
        """The share of rows with the typical width, among the first or the later rows if higher."""
        is_typical = [len(cells) == self.profile.width for cells in self.body] or [True]
        return max(fmean(is_typical[:PROFILED_ROWS]), fmean(is_typical[len(is_typical) // 2 :]))

    @property
    def value_count(self) -> int:
        """The number of value columns, or 0 if the rows' widths are irregular."""
        return len(self.profile.value_columns) if self.regularity >= MIN_REGULARITY else 0

    @property
    def is_conclusive(self) -> bool:
        """Whether one character splits the header and all rows into the same number of cells."""
        is_regular = self.regularity == 1 and len(self.header.names) == self.profile.width > 1
        return is_regular and self.value_count > 0 and not self.splitter.is_spaced

    def score(self, wanted: Wanted) -> tuple[float, ...]:
        """Return the criteria by which layouts are ranked, the most important first."""
        header, profile = self.header, self.profile
        has_wanted = bool(wanted.names and header.rows) and wanted.are_among(self.names)
        has_values, by_character = self.value_count > 0, not self.splitter.is_spaced
        is_split = profile.width > 1 and (has_values or by_character)
        has_names = bool(header.rows) and len(header.names) > max(profile.filled_columns, default=0)
        # A header that is too short for its rows still counts, so that it is reported as an error.
        has_names |= is_split and by_character and len(header.names) > 1
        regularity, all_named = round(self.regularity, 1), all(self.raw_names)
        return has_wanted, has_values, has_names, is_split, regularity, by_character, all_named


def infer_layout(content: Content, path: str, wanted: Wanted, options: ReadOptions) -> Layout:
    """Try each plausible separator on the first lines, and return the best layout."""
    with content.open() as stream:
        lines = _sample_lines(stream, options.header_row or 0, path)
    separator, missing = options.separator, missing_markers(options.null_values)
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0]):  # Excel's line, such as sep=;
        separator, lines[0] = separator or declared[1], ""
    layouts: list[Layout] = []
    for splitter in _candidate_splitters(lines, separator):
        is_unlikely = splitter.is_spaced or not any(splitter.separator in line for line in lines)
        if is_unlikely and any(layout.is_conclusive for layout in layouts):
            continue
        layout = _try_splitter(lines, splitter, wanted, options.header_row, missing)
        # Sentences and names contain spaces too, so splitting at spaces must find more values.
        split = (other for other in layouts if other.profile.width > 1)
        to_beat = max((o.value_count for o in split if not o.splitter.is_spaced), default=0)
        if separator or not splitter.is_spaced or layout.value_count > to_beat:
            layouts.append(layout)
    best = max(layouts, key=lambda layout: layout.score(wanted))
    if (options.header_row or 0) > len(best.rows):
        raise InputError(f"{path} ends before header_row={options.header_row}.")
    check_size(path, 0, len(best.names), content.size)
    _warn_of_uncertain_header(best, path, wanted, options)
    return best


def _sample_lines(stream: Iterable[bytes], skipped: int, path: str) -> list[str]:
    """Return the first lines. Leading comments and `skipped` lines are not limited in number."""
    lines: list[str] = []
    count = size = 0
    for line in stream:
        if len(line) > MAX_COLUMNS:
            filled = line.rstrip(f"{SEPARATORS}\r\n".encode())
            check_size(path, 0, max(filled.count(sep.encode()) for sep in SEPARATORS) + 1, 0)
        lines.append(line.decode().rstrip("\r\n"))
        if count or (len(lines) > skipped and lines[-1][:1] not in ("", "#")):
            count, size = count + 1, size + len(line)
        if count >= SAMPLE_LINES or (size >= SAMPLE_BYTES and count >= MIN_SAMPLE_LINES):
            break
    return lines


def _candidate_splitters(lines: list[str], separator: str | None) -> list[Splitter]:
    spaced = [Splitter(" ", token) for token in SPACED_TOKENS]
    if separator is not None:
        return spaced if separator == " " else [Splitter(separator)]
    present = [sep for sep in SEPARATORS if any(sep in line for line in lines)]
    # A separator that never occurs reads the file as one column.
    absent = [sep for sep in SEPARATORS if sep not in present]
    has_spaces = any(" " in line.strip() for line in lines)
    return [*map(Splitter, [*present, *absent[:1]]), *(spaced if has_spaces else [])]


def _try_splitter(
    lines: list[str],
    splitter: Splitter,
    wanted: Wanted,
    header_row: int | None,
    missing: Collection[str],
) -> Layout:
    rows, starts = _split_rows(lines, splitter, wanted)

    def with_header(number: int | None) -> Layout:
        """Take the header from a row, counted from 1. 0 means no header, and None a search."""
        body = [row.cells for row in rows[number or 0 :] if row.is_content]
        profile = Profile(_typical_rows(body if number is None else body[:PROFILED_ROWS]), missing)
        finder = HeaderFinder(rows, profile, is_spaced=splitter.is_spaced)
        if number is None:
            header = finder.find()
        else:
            header = finder.header_at(number - 1) if 0 < number <= len(rows) else Header(0)
        return Layout(splitter, rows, starts, profile, header)

    layout = with_header(header_row)
    if header_row is None and wanted.names and not wanted.are_among(layout.names):
        names = set(map(normalised, wanted.names))
        for number, row in enumerate(rows, 1):
            if len(row.cells) >= len(names) and names <= {normalised(c) for c in row.cells if c}:
                return with_header(number)
    return layout


def _split_rows(
    lines: list[str], splitter: Splitter, wanted: Wanted
) -> tuple[list[Row], list[int]]:
    rows, starts = [], [0]
    while (start := starts[-1]) < len(lines):
        line, record = lines[start], splitter.record(lines, start)
        cells, is_comment = record.cells, bool(re.match(COMMENT, line))
        # The # stays if it is part of a name, such as "# of users".
        if is_comment and not (re.match(r"#\s+of\s", line) or cells[0] in wanted.names):
            cells = splitter.cells(line.lstrip(" #"))
        rows.append(Row(cells, is_comment, line.startswith('"')))
        starts.append(start + record.lines)
    return rows, starts


def _typical_rows(rows: list[list[str]]) -> list[list[str]]:
    """Choose rows of data to profile. They come from all over the sample, which may be sorted."""
    rows = list(dropwhile(lambda cells: cells[0].startswith("#"), rows)) or rows
    rows = [r for r in rows if any(kind_of(c) in VALUE_KINDS for c in r[:PROFILED_COLUMNS])] or rows
    width = mode(len(cells) for cells in rows[len(rows) // 2 :]) if rows else 0
    rows = [cells for cells in rows if len(cells) == width]
    rows = rows[min(len(rows) // 2, TITLE_ROWS) :]
    return rows[:: len(rows) // PROFILED_ROWS + 1]


def _filled_width(cells: list[str]) -> int:
    return next((len(cells) - index for index, cell in enumerate(reversed(cells)) if cell), 0)


def _warn_of_uncertain_header(
    layout: Layout, path: str, wanted: Wanted, options: ReadOptions
) -> None:
    header, profile = layout.header, layout.profile
    if header.unused_rows:
        warn(
            f"Row {header.unused_rows[0] + 1} of {path} was taken for a part of the header, and "
            "left out. If it has the names, pass its number as header_row=."
        )
    if options.header_row is not None:
        return
    if not header.rows and layout.body:
        warn(f"{path} seems to have no header. If it has one, pass its number as header_row=.")
    above = layout.rows[: min(header.rows, default=header.data_start)]
    skipped = [row.cells for row in above if row.is_content]
    data_like = sum(kind_of(r[0]) in VALUE_KINDS or profile.match(r).fits > 1 for r in skipped)
    if data_like >= MIN_TABLE_ROWS and not wanted.names:
        warn(
            f"The first {len(above)} rows of {path} seem to be another table, and were left out. "
            "To read that, pass the number of its header as header_row=."
        )
