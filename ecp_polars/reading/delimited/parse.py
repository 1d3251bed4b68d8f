"""Having Polars parse a file: at once if it is tidy, or else once its rows are sorted out."""

import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.reading.cells import PLACE, Cells, frame
from ecp_polars.reading.delimited.across import lengthwise, times_across
from ecp_polars.reading.delimited.content import Content
from ecp_polars.reading.delimited.layout import Layout, layout_of
from ecp_polars.reading.delimited.lines import TEXT, tidy_rows
from ecp_polars.reading.delimited.non_data_rows import Asides, ends_with_an_aside, may_have_asides
from ecp_polars.reading.delimited.plan import Column, Plan
from ecp_polars.reading.delimited.scan import Parsed, Scan
from ecp_polars.reading.files.limits import check_size
from ecp_polars.reading.options import ReadOptions, Wanted

ZLIB = (b"x\x01", b"x^")  # Polars takes text that starts so for compressed
SPARE = Column("", pl.Int8())  # after the last column, to catch cells that have none


def read_delimited(content: Content, path: str, wanted: Wanted, options: ReadOptions) -> Cells:
    """Return the wanted columns."""
    layout = layout_of(content, path, wanted, options)
    across = times_across(layout, wanted)
    plan = Plan(layout, path, Wanted(labels=layout.names) if across else wanted, options)
    check_size(path, content.lines, len(plan.columns), content.size)
    table = _as_it_stands(content, layout, plan)
    if table is None:
        table = _sorted_out(content.read(), path, layout, plan, options)
    columns = {own.name: table[str(index)] for index, own in plan.columns.items()}
    columns[PLACE] = table[PLACE]
    cells = Cells(frame(columns), layout.names, layout.splitter.separator, plan.marks)
    return lengthwise(cells, across, path) if across else cells


def _as_it_stands(content: Content, layout: Layout, plan: Plan) -> Parsed | None:
    """Parse the file's own bytes. Return None unless every line below the header is one row."""
    start, label = layout.header.start, layout.profile.label
    if layout.splitter.is_spaced or not layout.body or label >= len(layout.names):
        return None
    if content.start.startswith(ZLIB) or f'{layout.splitter.separator} "'.encode() in content.start:
        return None
    skipped, ending = layout.lines[start], content.end
    last = ending.rstrip().rpartition(b"\n")[2].decode(errors="replace")
    if ends_with_an_aside(last, layout) or last.count('"') % 2:  # at which Polars may panic
        return None
    columns = {label: plan.column(label)} | plan.columns | {len(layout.names): SPARE}
    width = max(len(layout.names) + 1, len(layout.rows[start].cells))
    try:
        scan = Scan(content.source, layout.splitter.separator, width, skipped)
        table = scan.parsed(columns, plan.missing)
    except pl.exceptions.PolarsError:
        return None
    spare = table.pop(str(len(layout.names)))
    if len(spare) != content.lines - skipped or spare.count():
        return None
    height = len(spare) - max(0, ending[len(ending.rstrip()) :].count(b"\n") - 1)
    if height < len(spare):  # empty lines at the end
        table = {name: column.head(height) for name, column in table.items()}
    if may_have_asides(table, layout):
        return None
    return table | {PLACE: pl.int_range(start + 1, start + 1 + height, dtype=pl.UInt32, eager=True)}


def _sorted_out(data: bytes, path: str, layout: Layout, plan: Plan, options: ReadOptions) -> Parsed:
    tidy = tidy_rows(data, path, layout)
    rows = Asides(tidy, layout, path).data(one_of_several=options.header_row is not None)
    width, separator = len(layout.names), tidy.splitter.separator
    if layout.splitter.is_spaced:
        counts = rows[TEXT].str.count_matches(separator, literal=True) + 1
        if len(short := rows[PLACE].filter(counts < width)):
            raise InputError(
                f"Row {short[0]} of {path} has fewer than {width} cells, and spaces do not show "
                "which is missing. Write NA in its place, or pass separator= or header_row=."
            )
    # An empty first row tells Polars the width.
    text = pl.concat([pl.Series([separator * width]), rows[TEXT], pl.Series([""])]).str.join("\n")
    body = text.cast(pl.Binary).item()
    parsed = Scan(body, separator, width + 1).parsed(plan.columns | {width: SPARE}, plan.missing)
    table = {name: column.slice(1) for name, column in parsed.items()}
    if len(long := rows[PLACE].filter(table[str(width)].is_not_null())):
        raise InputError(
            f"Row {long[0]} of {path} has more cells than the header. Quote any cell that holds "
            "the separator, or pass separator= or header_row=."
        )
    return table | {PLACE: rows[PLACE]}
