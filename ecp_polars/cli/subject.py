"""The table that `detect` analyses: its columns read, and their roles settled."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from ecp_polars.cli.files import Source
from ecp_polars.cli.roles import faults, find_clock, likely_keys, may_tell_the_time, moves
from ecp_polars.errors import EcpWarning, InputError, warn
from ecp_polars.frames.arguments.durations import is_duration
from ecp_polars.frames.arguments.names import column_named, unnamed
from ecp_polars.frames.arguments.ordering import STEADY_SHARE, may_be_a_clock
from ecp_polars.reading.columns.epochs import as_times, likely_times
from ecp_polars.reading.options import ReadOptions, Wanted
from ecp_polars.reading.reader import Table

LENGTHS = ("every", "period", "season")  # the options that may be lengths of time
RESULTS = {"position", "statistic", "windows", "n"}  # names that the table of changes needs


@dataclass
class Subject:
    """The rows, and the arguments that give their columns roles."""

    rows: pl.LazyFrame
    by: list[str]
    order_by: list[str]
    keep: list[str]
    unread: dict[str, str]  # why each column that has no role is not analysed
    is_order_found: bool = False  # whether no flag gave `order_by`
    numbers: dict[str, pl.DataFrame] = field(default_factory=dict)  # each time beside its number
    keys: list[str] = field(default_factory=list)  # that seem to be missing from `by`

    def for_programs(self, changes: pl.DataFrame) -> pl.DataFrame:
        """Put what no flag asked for last, and spell times as the file's numbers."""
        own = {n: [n, f"{n}_low", f"{n}_high"] for n in self.order_by}
        for name, pairs in self.numbers.items():
            changes = changes.with_columns(
                column_named(end).replace_strict(*pairs, return_dtype=pairs.dtypes[1])
                for end in own[name]
            )
        added = [end for ends in own.values() for end in ends] if self.is_order_found else []
        return changes.select(
            map(column_named, [*(n for n in changes.columns if n not in added), *added])
        )


def read_subject(
    source: Source, wanted: Wanted, by: list[str], spelling: ReadOptions, options: dict[str, Any]
) -> Subject:
    """Read a source. `options` are those of the analysis."""
    table = source.open(
        replace(wanted, others=wanted.all_numbers, clocks=not wanted.times), spelling
    )
    schema = table.rows.collect_schema()
    by = by or [key for key in table.keys if key not in wanted.values]
    subject = Subject(
        table.rows, by, list(wanted.times), list(wanted.kept), _unread(table, wanted, by)
    )
    if wanted.times:
        _read_numbers_as_times(subject, options)
    else:
        _find_the_order(subject, {*wanted.names, *by}, options, has_values=bool(wanted.values))
    times = subject.order_by or [name for name in subject.keep if name not in wanted.kept]
    if times and not (subject.is_order_found or by):
        subject.keys = _missing_keys(subject, times, source, wanted, spelling)
    if times and not subject.order_by:
        _tell_of_disorder(subject, times)
    clocks = [] if subject.order_by else [n for n in schema if may_be_a_clock(n, schema[n])]
    needed = {*clocks, *subject.order_by, *subject.keep}
    kept = [name for name in schema if name not in subject.unread or name in needed]
    subject.rows = subject.rows.select(map(column_named, kept))
    return subject


def _unread(table: Table, wanted: Wanted, by: list[str]) -> dict[str, str]:
    reasons, named, schema = {}, {*wanted.names, *by}, table.rows.collect_schema()
    for name in table.header:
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


def _columns(rows: pl.LazyFrame, names: list[str]) -> list[pl.Series]:
    return rows.select(map(column_named, names)).collect().get_columns()


def _counts_rows(options: dict[str, Any]) -> bool:
    """Windows of "100i" count rows, unless whole numbers order them."""
    return options.get("every") is not None and not is_duration(options["every"])


def _put(subject: Subject, name: str, times: pl.Series, stored: pl.Series) -> None:
    """Replace a column's cells by their times, however the rows are later filtered."""
    if times.dtype != stored.dtype:
        pairs = pl.DataFrame({"stored": unnamed(stored), "time": unnamed(times)}).unique("stored")
        read = column_named(name).replace_strict(*pairs, return_dtype=times.dtype)
        subject.rows = subject.rows.with_columns(read)


def _read_numbers_as_times(subject: Subject, options: dict[str, Any]) -> None:
    name, *others = subject.order_by
    if others or not subject.rows.collect_schema()[name].is_numeric() or _counts_rows(options):
        return
    [numbers] = _columns(subject.rows, [name])
    is_needed = any(is_duration(options.get(length)) for length in LENGTHS)
    times = as_times(numbers) if is_needed else likely_times(numbers)
    if times is None:
        return
    if not is_needed and unnamed(times).n_unique() < unnamed(numbers).n_unique():
        return  # nanoseconds tell some rows apart
    _put(subject, name, times, numbers)
    if not is_needed:
        pairs = pl.DataFrame({"time": unnamed(times), "number": unnamed(numbers)})
        subject.numbers[name] = pairs.unique("time")


def _find_the_order(
    subject: Subject, named: set[str], options: dict[str, Any], *, has_values: bool
) -> None:
    """Order by the table's time if its rows already are. If not, only show it."""
    schema = subject.rows.collect_schema()
    names = [n for n, dtype in schema.items() if n not in named and may_tell_the_time(n, dtype)]
    names = [name for name in names if name not in RESULTS]
    if not names:
        return
    stored = subject.rows.select(map(column_named, names)).collect()
    clock = find_clock(stored, _columns(subject.rows, subject.by))
    if clock is None:
        return
    measured = (n for n, dtype in schema.items() if dtype.is_numeric() and n not in named)
    if not has_values and set(measured) <= set(clock.times):
        return
    for name, times in clock.times.items():
        _put(subject, name, times, stored[name])
        subject.unread[name] = "times"
    is_whole = [own.dtype.is_integer() for own in clock.times.values()] == [True]
    if clock.rises and not (is_whole and _counts_rows(options)):
        subject.order_by, subject.is_order_found = list(clock.times), True
    else:
        subject.keep += clock.times


def _missing_keys(
    subject: Subject, names: list[str], source: Source, wanted: Wanted, spelling: ReadOptions
) -> list[str]:
    times = _columns(subject.rows, names)
    if not len(times[0]) or not faults(times, []):
        return []
    rows = subject.rows
    if not wanted.all_numbers:  # so the keys were not read
        try:
            with warnings.catch_warnings(action="ignore", category=EcpWarning):
                rows = source.open(replace(wanted, others=True), spelling).rows
        except InputError:
            return []
    schema, taken = rows.collect_schema(), {*names, *wanted.values, *wanted.chosen}
    others = [name for name, dtype in schema.items() if name not in taken and not dtype.is_float()]
    return likely_keys(times, rows.select(map(column_named, others)).collect())


def _tell_of_disorder(subject: Subject, names: list[str]) -> None:
    """Warn of times that go to and fro. The analysis itself tells of those that run backwards."""
    times = _columns(subject.rows, names)
    if subject.keys or len(times) > 1 or times[0].dtype == pl.String:
        return
    time = unnamed(times[0]).to_physical().cast(pl.Float64)
    keys = _columns(subject.rows, subject.by)
    rises, falls = (int(moves([own], keys).sum()) for own in (time, -time))
    if min(rises, falls) > (1 - STEADY_SHARE) * (rises + falls):
        warn(
            f"The rows are not in the order of {names[0]!r}, and were analysed as they stand. To "
            f"sort them, pass order_by={names[0]!r}."
        )
