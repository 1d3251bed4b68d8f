"""Reading the history and the new rows for `compare`, as one table."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from ecp_polars.cli.files import Source
from ecp_polars.cli.input_table import InputTable, open_input, with_roles
from ecp_polars.errors import EcpWarning, InputError
from ecp_polars.frames.arguments.names import COUNT_WORDS, column_named, unnamed, words_of
from ecp_polars.frames.arguments.ordering import TEXT, sort_key
from ecp_polars.frames.arguments.polarity import UNIT_NAMES
from ecp_polars.reading.benchmarks.runs import Run
from ecp_polars.reading.benchmarks.table import BENCHMARK, MACHINE, RUN
from ecp_polars.reading.options import ReadOptions, Wanted
from ecp_polars.reading.reader import Table, reading

IS_NEW = "(new)"  # the column that flags the rows of the second file


def read_both(
    history: Source,
    new: Source | None,
    wanted: Wanted,
    by: list[str],
    read_options: ReadOptions,
    options: dict[str, Any],
) -> InputTable:
    """Read `history` and any `new` rows, which come last whatever their times are."""
    wanted = replace(wanted, optional=(*UNIT_NAMES, BENCHMARK, MACHINE), separately=True)
    with reading(history.name):
        file = open_input(history, wanted, read_options)
        if not file.runs and file.rows.head(1).collect().is_empty():
            raise InputError(f"{history.name} has no rows.")
    texts = [name for name, dtype in file.rows.collect_schema().items() if dtype in TEXT]
    file = file._replace(keys=file.keys or [name for name in texts if name.lower() == BENCHMARK])
    counters = _build_counters(file, wanted, by or file.keys)
    if new is None:
        table = with_roles(file, history, wanted, by, read_options, options)
        _order_by_builds(table, counters)
        return table

    with reading(new.name):
        added = open_input(new, _available(new, wanted, read_options), read_options)
        if file.runs and added.runs:
            past, fresh = _without_overlap(file.runs, added.runs)
            file = file._replace(runs=[*past, *fresh])
            table = with_roles(file, history, wanted, by, read_options, options)
            table.rows = table.rows.with_columns((pl.col(RUN) > len(past)).alias(IS_NEW))
        else:
            file = _joined(file, added, new.name, by or file.keys)
            table = with_roles(file, history, wanted, by, read_options, options)
        _order_by_builds(table, counters)
        _put_new_rows_last(table)
    return table


def _build_counters(history: Table, wanted: Wanted, keys: Sequence[str]) -> list[str]:
    """Name the integer columns without a role, such as `build`, that count up in each series."""
    names = [
        name
        for name, dtype in history.rows.collect_schema().items()
        if dtype.is_integer() and name not in (*wanted.names, *keys)
        if words_of(name) and words_of(name) <= COUNT_WORDS
    ]
    if not names:
        return []
    series = list(map(column_named, keys)) or [pl.lit(0)]
    rises = history.rows.select((pl.col(n) >= pl.col(n).shift()).over(series).all() for n in names)
    return [column.name for column in rises.collect() if column[0]]


def _order_by_builds(table: InputTable, counters: list[str]) -> None:
    """Order the rows by the first counter if they have no time, and measure none of them."""
    table.order_by = table.order_by or counters[:1]
    table.rows = table.rows.drop(set(counters).difference(table.order_by), strict=False)


def _available(new: Source, wanted: Wanted, read_options: ReadOptions) -> Wanted:
    """Leave out the times and the measurements that the new file lacks, unless that is all."""
    if not (wanted.values or wanted.times):
        return wanted
    with warnings.catch_warnings(action="ignore", category=EcpWarning):
        header = new.open(Wanted(labels=wanted.labels), read_options).header
    present = set(wanted.renames(header).values())
    values = [name for name in wanted.values if name in present] or wanted.values
    return replace(wanted, values=values, times=[name for name in wanted.times if name in present])


def _without_overlap(past: Sequence[Run], new: Sequence[Run]) -> tuple[list[Run], list[Run]]:
    """Count a run on one side only. The new file may be in the history's folder, or repeat it."""

    def identity(run: Run) -> object:
        return (run.time, run.commit, tuple(run.results)) if run.time else Path(run.path).resolve()

    known = set(map(identity, past))
    fresh = [run for run in new if identity(run) not in known] or list(new)
    taken = set(map(identity, fresh))
    return [run for run in past if identity(run) not in taken], fresh


def _joined(history: Table, new: Table, name: str, keys: Sequence[str]) -> Table:
    past, added = history.rows.collect(), new.rows.collect()
    if added.is_empty():
        raise InputError(f"{name} has no rows.")
    renames = Wanted(past.columns).renames(added.columns)
    added = added.rename(renames)
    for key in keys:
        if key not in added.columns:
            raise InputError(f"{name} lacks the column {key!r}, which tells the series apart.")
    for column in added:
        dtype = past.schema.get(column.name)
        if dtype is None or dtype == column.dtype or column.name in keys:
            continue
        if dtype.is_numeric() and column.dtype.is_numeric():
            continue
        if dtype.is_float() and column.count():
            raise InputError(f"In {name}, {column.name!r} is {column.dtype}, and not numbers.")
        # A row or two may not show what a column is, such as a hash that has only digits.
        added = added.with_columns(unnamed(column).cast(dtype, strict=False).alias(column.name))
    parts = [rows.with_columns(pl.lit(rows is added).alias(IS_NEW)) for rows in (past, added)]
    header = dict.fromkeys([*history.header, *(renames.get(n, n) for n in new.header)])
    return Table(pl.concat(parts, how="diagonal_relaxed").lazy(), list(header), history.keys)


def _put_new_rows_last(table: InputTable) -> None:
    """Unless the new rows' times are the latest, use the times for order, and not as a calendar."""
    if not table.order_by:
        return
    is_new, time, *others = table.rows.select(
        map(column_named, [IS_NEW, *table.order_by])
    ).collect()
    ranks = unnamed(sort_key(time)).rank("dense").fill_null(0).to_numpy()
    flags = is_new.to_numpy()
    if others or ranks[flags].min() <= ranks[~flags].max(initial=0):
        times = [column_named(name) for name in table.order_by]
        table.rows = table.rows.with_columns(
            pl.when(IS_NEW).then(time.forward_fill()).otherwise(time).name.keep() for time in times
        )
        table.order_by = [IS_NEW, *table.order_by]
