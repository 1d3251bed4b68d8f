"""Finding the header among a file's first rows, below any title and notes."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ecp_polars.reading.delimited.top import LONG_RUN, NARROW, TOTAL, Top, is_rule

MOST_EXTRA_ROWS = 4  # of a header, below its names


class Header(NamedTuple):
    """Where a table starts, and what its columns are called."""

    start: int  # the first row that may be data
    rows: Sequence[int] = ()  # those of the header
    names: Sequence[str] = ()  # "" for a column without one
    doubted: Sequence[int] = ()  # those of its `rows` that gave neither names nor units


def find_header(top: Top) -> Header:
    """Return the header, which has no rows if the table has none."""
    if not top.content:
        return Header(len(top.rows))
    if not top.profile.valued:
        full = [index for index in top.content if top.filled(index) >= len(top.needed)]
        return header_at(top, (full or top.content)[0])
    found, data = _names_and_data(top)
    if data is None:
        return header_at(top, top.content[0] if found is None else found)
    if (found is None or top.has_gap(found, data)) and top.is_numbered(data):
        return header_at(top, data)
    found = _commented(top, data) if found is None else found
    return Header(data) if found is None else header_at(top, found)


def header_at(top: Top, first: int) -> Header:
    """Return the header that starts in a row, with any rows of units or of further names."""
    below = top.content_after(first)[: MOST_EXTRA_ROWS + 1]
    count = next((n for n, index in enumerate(below) if not top.is_extra(index)), 0)
    extra = below[:count]
    cells, levels = top.cells(first), list(extra)
    index_name = ""
    if levels and top.names_the_index(levels[-1]) and (levels[1:] or not cells[0]):
        index_name = top.rows[levels.pop()].cells[0]
    if _differ(cells):
        levels = [index for index in levels if not top.is_units(index)]
    names, used = _names(top, first, levels)
    names[0] = index_name or names[0]
    doubted = [index for index in levels if index not in used and not index_name]
    return Header((extra or [first])[-1] + 1, [first, *extra], names, doubted)


def _names_and_data(top: Top) -> tuple[int | None, int | None]:
    """Return the best row of names above the first long run of data, and that run's start."""
    found: int | None = None
    data: list[int] = []
    for index in top.content:
        if top.is_naming(index) and _displaces(top, index, found, data):
            found, data = index, []
        elif top.is_data(index) or (found is not None and top.may_be_data(index)):
            data.append(index)
            if len(data) >= LONG_RUN:
                break
    return found, next(iter(data), None)


def _displaces(top: Top, index: int, found: int | None, data: list[int]) -> bool:
    """Say whether a row of words is a likelier header than the one above it."""
    match = top.profile.match(top.cells(index))
    if data:  # it may be a row with odd cells
        is_set_off = not top.rows[index - 1].is_content and top.is_followed(index)
        return match.fits == 0 and (is_set_off or (found is None and match.misfits > 1))
    if found is None:
        return True
    if top.is_units(index) or any(re.search(TOTAL, cell) for cell in top.cells(index)[:1]):
        return False
    if top.has_gap(found, index):
        return True
    has_levels = any(map(top.names_the_index, top.content_after(index)[:2]))
    is_narrow = top.profile.width <= NARROW and not has_levels
    return match.fits == 0 and (is_narrow or top.quality(index) > top.quality(found))


def _commented(top: Top, data: int) -> int | None:
    """Return the comment just above the data that has a name for each column."""
    found = None
    for index in reversed(range(data)):
        cells = top.rows[index].cells
        if not any(cells) or is_rule(cells):
            continue
        match = top.profile.match(cells)
        if not top.rows[index].is_comment or len(cells) != top.profile.width or match.fits:
            break
        if found is None or top.is_units(found):
            found = index
    return found


def _names(top: Top, first: int, levels: list[int]) -> tuple[list[str], list[int]]:
    """Return names that differ if the levels allow it, and the rows that gave them."""
    for index in [first, *levels]:
        has_names = index == first or not top.is_units(index)
        if has_names and _differ(top.cells(index)) and top.filled(index) >= top.filled(first):
            return list(top.cells(index)), [first, index]
    above = first - 1
    if not levels and above in top.content and any(top.rows[above].cells[1:]):
        first, levels = above, [first]
    if not levels:
        return list(top.cells(first)), [first]
    *upper, lowest = (top.cells(index) for index in [first, *levels])
    parts = zip(*(_spread(row, len(lowest)) for row in upper), lowest, strict=True)
    return [" ".join(dict.fromkeys(filter(None, own))) for own in parts], [first, *levels]


def _spread(cells: list[str], width: int) -> list[str]:
    """Repeat the names of merged cells, each of which is written once, at its left end."""
    spread = [""]
    for cell in [*cells, *[""] * width][:width]:
        spread.append(cell or spread[-1])
    return spread[1:]


def _differ(cells: list[str]) -> bool:
    named = [cell for cell in cells if cell]
    return len(set(named)) == len(named)
