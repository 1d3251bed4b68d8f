"""The builds at which most series of a table of changes moved, which `detect` says once each."""

import polars as pl

from ecp_polars.cli.benchmarks import names_benchmarks
from ecp_polars.cli.input_table import InputTable
from ecp_polars.frames.arguments.filters import Filters
from ecp_polars.frames.arguments.names import column_named, unnamed
from ecp_polars.frames.arguments.ordering import sort_key
from ecp_polars.frames.arguments.polarity import unit_column
from ecp_polars.report import wording
from ecp_polars.report.incidents import MIN_INCIDENT_SIZE
from ecp_polars.report.shared_moves import shared_move


def say_shared_moves_once(
    changes: pl.DataFrame, table: InputTable, filters: Filters, tested: int
) -> tuple[list[str], pl.DataFrame]:
    """Return a sentence for each such build, and the changes that are still to be listed.

    Only those of benchmarks are left out. Other series that move together each matter.
    """
    if changes.height < MIN_INCIDENT_SIZE or "change_measure" in changes.columns:
        return [], changes
    rows, are_benchmarks = changes.to_dicts(), names_benchmarks(table.by)
    units, tested_units = _units(changes, table, tested)
    time = table.order_by[0] if len(table.order_by) == 1 else "position"
    ends = pl.concat([unnamed(changes[time + end]) for end in ("", "_low", "_high")])
    at, low, high = sort_key(ends).rank("dense").to_numpy().reshape(3, -1)
    is_left = (changes["change_kind"] == "level").to_numpy(writable=True)
    sentences, explained = {}, []
    # Each round takes the commonest build, with every change whose interval holds it.
    while is_left.any() and len(tested_units):
        build, count = pl.Series("at", at[is_left]).value_counts().sort("count", "at").row(-1)
        if count == 1:
            break
        members = (is_left & (low <= build) & (build <= high)).nonzero()[0].tolist()
        is_left[members] = False
        moves = {row: filters.move_of(rows[row]) for row in members}
        if shared := shared_move(moves, units, tested_units):
            example = changes[next(row for row in members if at[row] == build)]
            [line], kept = wording.lines(example), wording.headings(example).kept
            when = f"at {time} {line.when}" + (f", {kept} {line.kept}" if line.kept else "")
            sentences[build] = shared.sentence(when, are_benchmarks=are_benchmarks)
            explained += shared.typical if are_benchmarks else []
    listed = changes.filter(~pl.int_range(pl.len()).is_in(explained))
    return [sentences[build] for build in sorted(sentences)], listed


def _units(
    changes: pl.DataFrame, table: InputTable, tested: int
) -> tuple[list[str | None], list[str | None]]:
    """Return the unit of each change and of each series, if they are benchmarks with units."""
    unit = unit_column(table.rows.collect_schema())
    if unit is None or not names_benchmarks(table.by):
        return [None] * changes.height, [None] * tested
    named = table.rows.select(pl.struct(map(column_named, table.by)).alias(""), unit).unique()
    by_key = {tuple(key.values()): value for key, value in named.collect().iter_rows()}
    keys = zip(*(changes[name] for name in table.by), strict=True)
    return [by_key.get(key) for key in keys], list(by_key.values())
