"""Settling from a sample how a file is laid out: its separator, its header and its columns."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import dropwhile
from statistics import fmean, mode

from ecp_polars.errors import InputError, warn
from ecp_polars.reading.columns.numbers import missing_spellings
from ecp_polars.reading.delimited.content import Content
from ecp_polars.reading.delimited.header import Header, find_header, header_at
from ecp_polars.reading.delimited.kinds import JUDGED_COLUMNS, VALUES, Profile, kind_of
from ecp_polars.reading.delimited.records import COMMENT, SPACED, Splitter
from ecp_polars.reading.delimited.top import LONG_RUN, Row, Top
from ecp_polars.reading.files.limits import MOST_COLUMNS, check_size
from ecp_polars.reading.options import ReadOptions, Wanted, folded

SEPARATORS = "\t;|,"  # a comma comes last, since numbers and titles hold commas too
SAMPLE_LINES = 300  # below any comments: enough that their later half is data
SAMPLE_BYTES, FEWEST_LINES = 2**18, 12  # the sample of a wide table
PROFILED_ROWS = 50
MOST_ROWS = 0.5
TITLE_ROWS = 5  # of the first that hold values, which may not be data


@dataclass(frozen=True)
class Layout:
    """One way to read a file's first rows."""

    splitter: Splitter
    rows: Sequence[Row]
    lines: Sequence[int]  # the first of each row, and the one after the last
    profile: Profile
    header: Header

    @cached_property
    def body(self) -> list[list[str]]:
        """The sample's rows of data."""
        return [row.cells for row in self.rows[self.header.start :] if row.is_content]

    @cached_property
    def labels(self) -> list[str]:
        """What the header calls each column, or "". Empty columns at the end do not count."""
        rows = [list(self.header.names)] if self.header.rows else self.body
        width = max((_filled_width(row) for row in rows), default=0) or 1
        return [" ".join(name.split()) for name in [*self.header.names, *[""] * width][:width]]

    @cached_property
    def names(self) -> list[str]:
        """The name of each column. One that is taken gets a number: x, x_2."""
        names: dict[str, None] = {}
        counts, taken = Counter[str](), set(self.labels)
        for number, label in enumerate(self.labels, 1):
            stem = name = label or f"column_{number}"
            while name in names or (name != label and name in taken):
                counts[stem] += 1
                name = f"{stem}_{counts[stem] + 1}"
            names[name] = None
        return list(names)

    def holds(self, wanted: Wanted) -> bool:
        """Say whether it has every wanted column."""
        return not wanted.names or set(map(folded, wanted.names)) <= set(map(folded, self.names))

    @cached_property
    def agreement(self) -> float:
        """The share of the first rows, or of the later ones, with the usual number of cells."""
        usual = [len(cells) == self.profile.width for cells in self.body] or [True]
        return max(fmean(usual[:PROFILED_ROWS]), fmean(usual[len(usual) // 2 :]))

    @property
    def value_columns(self) -> int:
        """How many columns of values most rows have."""
        return len(self.profile.valued) if self.agreement >= MOST_ROWS else 0

    @property
    def is_evident(self) -> bool:
        """Whether a character divides the header and every row alike, so that no more is tried."""
        is_alike = self.agreement == 1 and len(self.header.names) == self.profile.width > 1
        return is_alike and self.value_columns > 0 and not self.splitter.is_spaced

    def merit(self, wanted: Wanted) -> tuple[float, ...]:
        """Rank layouts by how well the header and the rows below it agree."""
        header, profile = self.header, self.profile
        is_named = bool(header.rows) and len(header.names) > max(profile.used, default=0)
        has_values, is_spaced = self.value_columns > 0, self.splitter.is_spaced
        several = profile.width > 1 and (has_values or not is_spaced)
        # A header that is too short for its rows is a fault to report, not a reason to look on.
        has_names = is_named or (several and not is_spaced and len(header.names) > 1)
        has_wanted = bool(wanted.names and header.rows) and self.holds(wanted)
        agreement = round(self.agreement, 1)
        return (
            has_wanted,
            has_values,
            has_names,
            several,
            agreement,
            not is_spaced,
            all(self.labels),
        )


def layout_of(content: Content, path: str, wanted: Wanted, options: ReadOptions) -> Layout:
    """Choose the layout that best explains the first lines."""
    with content.open() as stream:
        lines = _sample(stream, options.header_row or 0, path)
    separator, missing = options.separator, missing_spellings(options.null_values)
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0]):
        separator, lines[0] = separator or declared[1], ""
    layouts: list[Layout] = []
    for splitter in _splitters(lines, separator):
        is_unlikely = splitter.is_spaced or not any(splitter.separator in line for line in lines)
        if is_unlikely and any(own.is_evident for own in layouts):
            continue
        own = _laid_out(lines, splitter, wanted, options.header_row, missing)
        # Sentences and names hold spaces too, so these must bring out more values.
        rivals = [
            o.value_columns for o in layouts if o.profile.width > 1 and not o.splitter.is_spaced
        ]
        if separator or not splitter.is_spaced or own.value_columns > max(rivals, default=0):
            layouts.append(own)
    layout = max(layouts, key=lambda own: own.merit(wanted))
    if (options.header_row or 0) > len(layout.rows):
        raise InputError(f"{path} ends before header_row={options.header_row}.")
    check_size(path, 0, len(layout.names), content.size)
    _tell_doubts(layout, path, wanted, options)
    return layout


def _splitters(lines: list[str], separator: str | None) -> list[Splitter]:
    spaced = [Splitter(" ", token) for token in SPACED]
    if separator is not None:
        return spaced if separator == " " else [Splitter(separator)]
    present = [mark for mark in SEPARATORS if any(mark in line for line in lines)]
    # Where there is only one column, any separator that is absent reads it.
    absent = [mark for mark in SEPARATORS if mark not in present]
    has_spaces = any(" " in line.strip() for line in lines)
    return [*map(Splitter, [*present, *absent[:1]]), *(spaced if has_spaces else [])]


def _sample(stream: Iterable[bytes], skipped: int, path: str) -> list[str]:
    """Return the first lines. Leading comments, and the `skipped` lines, come on top."""
    lines: list[str] = []
    counted = size = 0
    for line in stream:
        if len(line) > MOST_COLUMNS:
            filled = line.rstrip(f"{SEPARATORS}\r\n".encode())
            check_size(path, 0, max(filled.count(mark.encode()) for mark in SEPARATORS) + 1, 0)
        lines.append(line.decode().rstrip("\r\n"))
        if counted or (len(lines) > skipped and lines[-1][:1] not in ("", "#")):
            counted, size = counted + 1, size + len(line)
        if counted >= SAMPLE_LINES or (size >= SAMPLE_BYTES and counted >= FEWEST_LINES):
            break
    return lines


def _laid_out(
    lines: list[str],
    splitter: Splitter,
    wanted: Wanted,
    header_row: int | None,
    missing: Collection[str],
) -> Layout:
    rows, starts = _rows(lines, splitter, wanted)

    def headed(first: int | None) -> Layout:
        """Lay the rows out under the header in row `first`, counted from 1. 0 means none."""
        content = [row.cells for row in rows[first or 0 :] if row.is_content]
        profile = Profile(_usual(content if first is None else content[:PROFILED_ROWS]), missing)
        top = Top(rows, profile, is_spaced=splitter.is_spaced)
        if first is None:
            header = find_header(top)
        else:
            header = header_at(top, first - 1) if 0 < first <= len(rows) else Header(0)
        return Layout(splitter, rows, starts, profile, header)

    layout = headed(header_row)
    if header_row is None and not layout.holds(wanted):
        names = set(map(folded, wanted.names))
        for number, row in enumerate(rows, 1):
            if len(row.cells) >= len(names) and names <= {folded(c) for c in row.cells if c}:
                return headed(number)
    return layout


def _usual(rows: list[list[str]]) -> list[list[str]]:
    """Choose rows that are data, from all over the sample, since its rows may be sorted."""
    rows = list(dropwhile(lambda cells: cells[0].startswith("#"), rows)) or rows
    valued = [cells for cells in rows if any(kind_of(c) in VALUES for c in cells[:JUDGED_COLUMNS])]
    rows = valued or rows
    width = mode(len(cells) for cells in rows[len(rows) // 2 :]) if rows else 0
    alike = [cells for cells in rows if len(cells) == width]
    alike = alike[min(len(alike) // 2, TITLE_ROWS) :]
    return alike[:: len(alike) // PROFILED_ROWS + 1]


def _rows(lines: list[str], splitter: Splitter, wanted: Wanted) -> tuple[list[Row], list[int]]:
    rows, starts = [], [0]
    while (start := starts[-1]) < len(lines):
        line, record = lines[start], splitter.record(lines, start)
        cells, is_comment = record.cells, bool(re.match(COMMENT, line))
        # The sign is part of such names as "# of users".
        if is_comment and not (re.match(r"#\s+of\s", line) or cells[0] in wanted.names):
            cells = splitter.cells(line.lstrip(" #"))
        rows.append(Row(cells, is_comment, line.startswith('"')))
        starts.append(start + record.lines)
    return rows, starts


def _filled_width(cells: list[str]) -> int:
    return next((len(cells) - index for index, cell in enumerate(reversed(cells)) if cell), 0)


def _tell_doubts(layout: Layout, path: str, wanted: Wanted, options: ReadOptions) -> None:
    header = layout.header
    if header.doubted:
        warn(
            f"Row {header.doubted[0] + 1} of {path} was taken for a part of the header, and left "
            "out. If it has the names, pass its number as header_row=."
        )
    if options.header_row is not None:
        return
    if not header.rows and layout.body:
        warn(f"{path} seems to have no header. If it has one, pass its number as header_row=.")
    above = layout.rows[: min(header.rows, default=header.start)]
    skipped = [row.cells for row in above if row.is_content]
    tabular = [
        own for own in skipped if kind_of(own[0]) in VALUES or layout.profile.match(own).fits > 1
    ]
    if len(tabular) >= LONG_RUN and not wanted.names:
        warn(
            f"The first {len(above)} rows of {path} seem to be another table, and were left out. "
            "To read that, pass the number of its header as header_row=."
        )
