"""Reading the table that a command analyses, and settling the role of each of its columns."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from ecp_polars.cli import roles
from ecp_polars.cli.benchmarks import run_labels
from ecp_polars.cli.files import Source
from ecp_polars.errors import EcpWarning, InputError, warn
from ecp_polars.frames.arguments.durations import is_duration
from ecp_polars.frames.arguments.names import column_named, unnamed
from ecp_polars.frames.arguments.ordering import MONOTONE_SHARE, TEXT, may_order_the_rows
from ecp_polars.reading.benchmarks.runs import Run
from ecp_polars.reading.benchmarks.table import RUN, VALUE, tidy_table
from ecp_polars.reading.columns.timestamps import as_times, likely_times
from ecp_polars.reading.options import ReadOptions, Wanted
from ecp_polars.reading.reader import Table

# Each of these may be a duration or a number.
DURATION_OPTIONS = ("every", "period", "season", "bucket")
RESERVED_NAMES = {"position", "statistic", "windows", "n"}  # the table of changes needs these


@dataclass
class InputTable:
    """The rows, and the `columns`, `by`, `order_by` and `keep` to analyse them with."""

    rows: pl.LazyFrame
    columns: list[str]
    by: list[str]
    order_by: list[str]
    keep: list[str]
    left_out: dict[str, str]  # each column that is not analysed, and why
    is_order_guessed: bool = False  # whether `order_by` was found without a flag
    suggested_keys: list[str] = field(default_factory=list)  # that seem to be missing from `by`
    # If the numbers in `order_by` were converted to times, each time and its original number.
    original_numbers: pl.DataFrame | None = None
    runs: Sequence[Run] = ()  # if the source is the files of a benchmark tool

    def for_export(self, changes: pl.DataFrame) -> pl.DataFrame:
        """Restore the file's numbers in converted times, and move guessed time columns last."""
        times = [name + end for name in self.order_by for end in ("", "_low", "_high")]
        if self.original_numbers is not None:
            changes = changes.with_columns(_mapped(name, self.original_numbers) for name in times)
        last = times if self.is_order_guessed else []
        names = [name for name in changes.columns if name not in last] + last
        return changes.select(map(column_named, names))


def read_input(
    source: Source,
    wanted: Wanted,
    by: list[str],
    read_options: ReadOptions,
    options: dict[str, Any],
) -> InputTable:
    """Read a source, and guess the roles that no flag gave. `options` configure the analysis."""
    if "bucket" in options:
        return _read_raw_rows(source, wanted, by, read_options, options)
    file = open_input(source, wanted, read_options)
    return with_roles(file, source, wanted, by, read_options, options)


def open_input(source: Source, wanted: Wanted, read_options: ReadOptions) -> Table:
    """Read the wanted columns, and those that may turn out to have a role."""
    with_candidates = replace(wanted, others=wanted.all_numbers, possible_times=not wanted.times)
    return source.open(with_candidates, read_options)


def with_roles(
    file: Table,
    source: Source,
    wanted: Wanted,
    by: list[str],
    read_options: ReadOptions,
    options: dict[str, Any],
) -> InputTable:
    """Settle the roles of the columns that `open_input` has read."""
    by = by or [key for key in file.keys if key not in wanted.values]
    if file.runs:
        rows = tidy_table(file.runs)
        order_by, keep = list(wanted.times) or [RUN], list(wanted.kept) or run_labels(rows)
        keep = [name for name in keep if name not in by]
        return InputTable(rows.lazy(), [VALUE], by, order_by, keep, {}, runs=file.runs)
    schema, left_out = file.rows.collect_schema(), _reasons_left_out(file, wanted, by)
    columns = list(wanted.values)
    table = InputTable(file.rows, columns, by, list(wanted.times), list(wanted.kept), left_out)
    if wanted.times:
        _convert_numeric_times(table, options)
    else:
        _guess_order(table, wanted, options)
    times = table.order_by or [name for name in table.keep if name not in wanted.kept]
    if times and not (table.is_order_guessed or by):
        table.suggested_keys = _missing_keys(table, times, source, wanted, read_options)
    if times and not table.order_by:
        _warn_if_unsorted(table, times)
    # Without an order, the analysis checks any possible time columns for running backwards.
    possible_times = [n for n in schema if not table.order_by and may_order_the_rows(n, schema[n])]
    needed = {*possible_times, *table.order_by, *table.keep}
    needed |= {n for n, dtype in schema.items() if n.lower() in wanted.optional and dtype in TEXT}
    names = [name for name in schema if name not in table.left_out or name in needed]
    table.rows = table.rows.select(map(column_named, names))
    return table


def _read_raw_rows(
    source: Source,
    wanted: Wanted,
    by: list[str],
    read_options: ReadOptions,
    options: dict[str, Any],
) -> InputTable:
    """Read a table for `bucket`. Nothing is guessed from its rows, which may be very many."""
    if not wanted.times:
        raise InputError("bucket gathers rows by their times, so it needs order_by=.")
    file = source.open(wanted, read_options)
    if file.rows.head(1).collect().is_empty():
        raise InputError(f"{source.name} has no rows.")
    unnamed = [] if wanted.others else [name for name in file.header if name not in wanted.names]
    left_out = dict.fromkeys(unnamed, "not in --columns")
    table = InputTable(file.rows, [], by, list(wanted.times), [], left_out)
    if is_duration(options["bucket"]):
        _convert_numeric_times(table, options)
    return table


def _reasons_left_out(file: Table, wanted: Wanted, by: list[str]) -> dict[str, str]:
    reasons, named, schema = {}, {*wanted.names, *by}, file.rows.collect_schema()
    for name in file.header:
        dtype = schema.get(name)
        if name in named or (wanted.all_numbers and dtype is not None and dtype.is_numeric()):
            continue
        if not wanted.all_numbers:
            reasons[name] = "not in --columns"
        elif dtype is None:
            reasons[name] = "no name"
        elif dtype in (pl.Boolean, pl.Duration):
            reasons[name] = "only analysed if named in --columns"
        else:
            reasons[name] = "times" if dtype.is_temporal() else "not numbers"
    return reasons


def _collect(rows: pl.LazyFrame, names: list[str]) -> pl.DataFrame:
    return rows.select(map(column_named, names)).collect()


def _has_integer_windows(options: dict[str, Any]) -> bool:
    """Say whether `every` is such as "100i". Its meaning depends on the type of `order_by`."""
    return options.get("every") is not None and not is_duration(options["every"])


def _mapping(old: pl.Series, new: pl.Series) -> pl.DataFrame:
    return pl.DataFrame({"old": unnamed(old), "new": unnamed(new)}).unique("old")


def _mapped(name: str, mapping: pl.DataFrame) -> pl.Expr:
    """Replace a column's cells by value, which stays correct however the rows are filtered."""
    return column_named(name).replace_strict(*mapping, return_dtype=mapping["new"].dtype)


def _convert_numeric_times(table: InputTable, options: dict[str, Any]) -> None:
    """Convert a lone `order_by` column of epoch times or YYYYMMDD numbers to times."""
    name, *others = table.order_by
    is_numeric = not others and table.rows.collect_schema()[name].is_numeric()
    if not is_numeric or _has_integer_windows(options):
        return
    [numbers] = _collect(table.rows, [name])
    has_duration = any(is_duration(options.get(option)) for option in DURATION_OPTIONS)
    times = as_times(numbers) if has_duration else likely_times(numbers)
    if times is None:
        return
    if not has_duration:
        if unnamed(times).n_unique() < unnamed(numbers).n_unique():
            return  # times are in microseconds, and some rows differ only in their nanoseconds
        table.original_numbers = _mapping(times, numbers)
    table.rows = table.rows.with_columns(_mapped(name, _mapping(numbers, times)))


def _guess_order(table: InputTable, wanted: Wanted, options: dict[str, Any]) -> None:
    """Use the table's time as `order_by` if the rows are in its order, and otherwise as `keep`."""
    named = {*wanted.names, *table.by}
    no_role = {n: dtype for n, dtype in table.rows.collect_schema().items() if n not in named}
    names = [n for n, dtype in no_role.items() if roles.may_be_a_time_column(n, dtype)]
    names = [name for name in names if name not in RESERVED_NAMES]
    if not names:
        return
    stored = _collect(table.rows, names)
    found = roles.find_time_columns(stored, _collect(table.rows, table.by).get_columns())
    numeric = {name for name, dtype in no_role.items() if dtype.is_numeric()}
    if found is None or (not wanted.values and numeric <= set(found.columns)):
        return  # there is no time, or taking it would leave no column to analyse
    for name, times in found.columns.items():
        if times.dtype != stored[name].dtype:
            table.rows = table.rows.with_columns(_mapped(name, _mapping(stored[name], times)))
        table.left_out[name] = "times"
    # A guessed integer `order_by` would make windows of "100i" count its units instead of rows.
    is_one_integer = [times.dtype.is_integer() for times in found.columns.values()] == [True]
    if found.is_ascending and not (is_one_integer and _has_integer_windows(options)):
        table.order_by, table.is_order_guessed = list(found.columns), True
    else:
        table.keep += found.columns


def _missing_keys(
    table: InputTable, names: list[str], source: Source, wanted: Wanted, read_options: ReadOptions
) -> list[str]:
    """Return the columns that would explain why the times in `names` repeat or restart."""
    rows, times = table.rows, _collect(table.rows, names).get_columns()
    if not len(times[0]) or not roles.count_misordered(times, []):
        return []
    if not wanted.all_numbers:  # only the named columns were read, so read the others too
        try:
            with warnings.catch_warnings(action="ignore", category=EcpWarning):
                rows = source.open(replace(wanted, others=True), read_options).rows
        except InputError:
            return []
    schema, taken = rows.collect_schema(), {*names, *wanted.values, *wanted.chosen}
    others = [name for name, dtype in schema.items() if name not in taken and not dtype.is_float()]
    return roles.suggest_keys(times, _collect(rows, others))


def _warn_if_unsorted(table: InputTable, names: list[str]) -> None:
    """Warn of times that both rise and fall. The analysis warns of those that run backwards."""
    column, *others = _collect(table.rows, names)
    if table.suggested_keys or others or column.dtype == pl.String:
        return
    time = unnamed(column).to_physical().cast(pl.Float64)
    keys = _collect(table.rows, table.by).get_columns()
    rises, falls = (int(roles.is_later_than_previous([t], keys).sum()) for t in (time, -time))
    if min(rises, falls) > (1 - MONOTONE_SHARE) * (rises + falls):
        warn(
            f"The rows are not in the order of {names[0]!r}, and were analysed as they stand. To "
            f"sort them, pass order_by={names[0]!r}."
        )
