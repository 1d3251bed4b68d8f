"""`read_table`, and the reader that it shares with the command line and the Airflow operators."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import IO, Any, NamedTuple, Unpack

import polars as pl

from ecp_polars.errors import InputError, InputTypeError, require
from ecp_polars.frames.arguments.names import column_named
from ecp_polars.options.docstrings import arguments_of, with_parameter_docs
from ecp_polars.reading.benchmarks.files import Tool, read_runs, tool_of
from ecp_polars.reading.benchmarks.order import in_order, warn_if_named_by_hash
from ecp_polars.reading.benchmarks.runs import Run
from ecp_polars.reading.benchmarks.table import BENCHMARK, RUN, SCHEMA, tidy_table
from ecp_polars.reading.cells import FILE, ROW, Cells, frame
from ecp_polars.reading.columns.conversion import ColumnParser
from ecp_polars.reading.columns.numbers import numeric_sentinels, sentinels_to_null
from ecp_polars.reading.columns.timestamps import likely_times
from ecp_polars.reading.files import sources
from ecp_polars.reading.files.scans import scan_files
from ecp_polars.reading.options import ReadKeywords, ReadOptions, Wanted
from ecp_polars.reading.text import read_text

Names = str | Sequence[str] | None

# When a scan fails in Python code, Polars 1 keeps only the text of the exception. Arrow's errors
# and a ValueError mean that the content is bad. Any other means that the object store failed.
STORE_FAULT = re.compile(r"execution of a Python source, exception: (?!Arrow|ValueError)(.*)")


class Table(NamedTuple):
    """What was read from a source."""

    rows: pl.LazyFrame
    header: Sequence[str]  # the names of all the source's columns, read or not
    keys: Sequence[str] = ()  # the columns that identify a series, if the format defines them
    is_typed: bool = True  # whether the format stores types, as Parquet does and CSV does not
    runs: Sequence[Run] = ()  # in their order, if the rows are the tidy table of a benchmark tool


@with_parameter_docs(options=arguments_of(ReadOptions))
def read_table(
    source: str | os.PathLike[str] | bytes | IO[Any],
    columns: Names = None,
    *,
    by: Names = None,
    order_by: Names = None,
    **options: Unpack[ReadKeywords],
) -> pl.DataFrame:
    """Read a table as the command line does, inferring its format, header and types.

    Numbers, amounts and times that are written as text get their types. The rows keep their order.
    The files of a benchmark tool give the columns benchmark, value, unit, commit, time and machine,
    in the order of the runs.

    Parameters
    ----------
    source
        A file, folder, glob or URL, a file's bytes, or an open file.
    columns
        The columns to read, besides `by` and `order_by`. By default, all.
    by
        Keys, which stay as they are written even if they look like numbers.
    order_by
        Columns of times, numbers or versions. Any other cell in them is an error.

    Examples
    --------
    >>> export = b"Latency by day\\n\\nday;p95\\n13.01.2024;850 ms\\n14.01.2024;912,5 ms\\n"
    >>> read_table(export).rows()
    [(datetime.date(2024, 1, 13), 850.0), (datetime.date(2024, 1, 14), 912.5)]
    """
    read_options = ReadOptions.from_keywords(options)
    chosen, keys = _name_list("columns", columns), _name_list("by", by)
    times = _name_list("order_by", order_by)
    wanted = Wanted((), keys, times, unnamed=False, others=columns is None, chosen=chosen)
    source = _path_or_bytes(source)
    table = open_table(source, wanted, read_options)
    with reading(_display_name(source)):
        read = {column.name: column for column in table.rows.collect()}
    for name, column in read.items():
        if not table.is_typed and name not in keys and (dated := likely_times(column)) is not None:
            read[name] = dated
    order = [*table.header, *read] if columns is None else [*keys, *times, *chosen]
    return frame({name: read[name] for name in order if name in read})


def open_table(
    source: str | bytes,
    wanted: Wanted,
    options: ReadOptions,
    *,
    filesystem: Any = None,
    delta_options: dict[str, str] | None = None,
    name: str | None = None,
) -> Table:
    """Return the wanted columns of a file, folder, glob or URL, or of a file's bytes.

    Parquet, IPC and Delta are scanned lazily, so later filters limit what is read. Text is read
    whole, since any row may decide a column's decimal mark or date order. A URL is opened through
    the fsspec `filesystem`, but a Delta table with `delta_options`. `name` is used in messages.
    """
    name = name or _display_name(source)
    with reading(name):
        if isinstance(source, bytes):
            files = [sources.File(name, content=source)]
        else:
            path, filesystem = sources.open_source(source, filesystem)
            if options.input_format == "delta" or sources.is_delta(path, filesystem):
                require("deltalake", "delta")
                if not sources.is_delta(path, filesystem):
                    raise FileNotFoundError(f"There is no Delta table at {name}.")
                scan = pl.scan_delta(source if filesystem else path, storage_options=delta_options)
                return _typed_table(scan, name, wanted, options)
            files = sources.list_files(path, filesystem)
    return open_files(files, wanted, options, name)


def open_files(
    given: Sequence[sources.File], wanted: Wanted, options: ReadOptions, name: str | None = None
) -> Table:
    """Do as `open_table` does, for files that have been listed."""
    files = list(given)
    name = name or files[0].root or files[0].path
    with reading(name):
        files[0], format = files[0].opened(options)
        if format in ("csv", "ndjson") and (tool := tool_of(files, options)) is not None:
            # Other fields of a tool's JSON can be named too, and it is then read like any other.
            if wanted.are_among(SCHEMA) or not tool.is_json:
                return _benchmark_table(in_order(read_runs(files, tool, options)), name, wanted)
            files = _in_order_of_runs(files, tool, options)
        elif not wanted.times:
            warn_if_named_by_hash([file.path for file in files])
        if format in ("parquet", "ipc"):
            if files[0].content is not None:
                files = [file.opened(options)[0] for file in files]
            return _typed_table(scan_files(files, format, wanted), name, wanted, options)
        cells = read_text(files, wanted, options)
        read = set(cells.table.columns)
        unread = [name for name in cells.header if name not in read]
        if (more := wanted.with_optional(unread)) != wanted:
            return open_files(given, more, options, name)
        return Table(cells.table.lazy(), cells.header, cells.keys, is_typed=False)


def _benchmark_table(runs: Sequence[Run], name: str, wanted: Wanted) -> Table:
    # The commands make their tables from the runs, so this one is made only if it is collected.
    rows = pl.defer(partial(tidy_table, runs), schema=SCHEMA)
    rows = rows if RUN in wanted.renames(SCHEMA) else rows.drop(RUN)
    table = _typed_table(rows, name, replace(wanted, others=True), ReadOptions())
    return table._replace(keys=[BENCHMARK], runs=runs)


def _in_order_of_runs(
    files: list[sources.File], tool: Tool, options: ReadOptions
) -> list[sources.File]:
    try:
        paths = dict.fromkeys(run.path for run in in_order(read_runs(files, tool, options)))
    except InputError:  # they may still be JSON that has the wanted fields
        warn_if_named_by_hash([file.path for file in files])
        return files
    ranks = {path: rank for rank, path in enumerate(paths)}
    return sorted(files, key=lambda file: ranks.get(file.path, -1))


def scan_table(
    source: str | bytes, wanted: Wanted, options: ReadOptions, **keywords: Any
) -> pl.LazyFrame:
    """Return only the rows of `open_table`."""
    return open_table(source, wanted, options, **keywords).rows


def from_scan(scan: pl.LazyFrame, name: str, wanted: Wanted, options: ReadOptions) -> pl.LazyFrame:
    """Select the wanted columns of a typed table, parsing any numbers or times stored as text."""
    wanted = wanted.with_optional(scan.collect_schema())
    scan = scan.rename(wanted.renames(scan.collect_schema()))
    schema = scan.collect_schema()
    wanted.require(schema.names())
    named = dict.fromkeys(wanted.names)
    if wanted.all_numbers:
        named |= dict.fromkeys(n for n, dtype in schema.items() if dtype.is_numeric())
    others = [n for n in schema if (wanted.others or wanted.possible_times) and n not in named]
    scan = scan.select(map(column_named, [*named, *others]))
    if sentinels := numeric_sentinels(options.null_values):
        measured = {*named, *others} - {*wanted.labels, *wanted.times}
        numeric = [n for n in measured if schema[n].is_numeric()]
        scan = scan.with_columns(
            sentinels_to_null(column_named(n), schema[n], sentinels) for n in numeric
        )
    has_text = any(schema[n] == pl.String for n in (*wanted.values, *wanted.times))
    has_numeric_times = any(schema[n].is_numeric() for n in wanted.times)
    if not has_text and not (has_numeric_times and options.date_format is not None):
        return scan
    table = scan.select(map(column_named, named)).collect()
    table = table.with_row_index(ROW, 1).with_columns(pl.lit(0).alias(FILE))
    typed = ColumnParser(Cells(table, list(named)), [name], options).run(replace(wanted, chosen=()))
    unchanged = [n for n in (*wanted.labels, *wanted.chosen) if n not in wanted.times]
    typed = typed.with_columns(table[n] for n in dict.fromkeys(unchanged))
    if not others:
        return typed.lazy()
    return pl.concat([typed.lazy(), scan.select(map(column_named, others))], how="horizontal")


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn Polars' errors into an `InputError`, or into an `OSError` if an object store failed."""
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        if fault := STORE_FAULT.search(str(error)):
            raise OSError(f"Cannot read {name}: {fault[1]}") from error
        raise InputError(f"Cannot read {name}: {str(error).splitlines()[0]}") from error


def _typed_table(scan: pl.LazyFrame, name: str, wanted: Wanted, options: ReadOptions) -> Table:
    scan = scan.rename(wanted.renames(scan.collect_schema()))
    return Table(from_scan(scan, name, wanted, options), scan.collect_schema().names())


def _display_name(source: str | bytes) -> str:
    return "the input" if isinstance(source, bytes) else sources.without_secrets(source)


def _name_list(argument: str, given: Names) -> list[str]:
    names = [given] if isinstance(given, str) else given or []
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise InputTypeError(f"{argument} takes the names of columns, not {given!r}.")
    return list(names)


def _path_or_bytes(source: object) -> str | bytes:
    if isinstance(source, str | bytes):
        return source
    if isinstance(source, os.PathLike):
        return os.fsdecode(source)
    if not hasattr(source, "read"):
        kind = type(source).__name__
        raise InputTypeError(f"source takes a path, bytes or an open file, not {kind}.")
    content: str | bytes = source.read()
    return content.encode() if isinstance(content, str) else content
