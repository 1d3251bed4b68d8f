"""The one reader, which the command line and the Airflow operators share."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import accumulate
from typing import Any

import polars as pl

from ecp_polars.errors import EcpWarning, InputError, UnfinishedError, require
from ecp_polars.frames.names import column_named
from ecp_polars.tables.columns import FILE, Typist
from ecp_polars.tables.continuity import Part, check_columns_go_on
from ecp_polars.tables.excel import excel_grid
from ecp_polars.tables.header import PLACE, table_in
from ecp_polars.tables.options import ReadOptions, Wanted, folded
from ecp_polars.tables.scans import scan_files
from ecp_polars.tables.sources import File, is_delta, list_files, open_source, without_secrets
from ecp_polars.tables.text import csv_grid, decode, json_table


def scan_table(
    source: str | bytes,
    wanted: Wanted,
    options: ReadOptions,
    *,
    filesystem: Any = None,
    delta_options: dict[str, str] | None = None,
) -> pl.LazyFrame:
    """Return the wanted columns of a file, folder, glob or URL, or of a file's bytes.

    Parquet, IPC and Delta are scanned, so later filters limit what is read. Text is read whole,
    since any row may settle how the others are spelt. A URL is opened through `filesystem`, an
    fsspec one, except that Delta tables take `delta_options`.
    """
    name = "the input" if isinstance(source, bytes) else without_secrets(source)
    with reading(name):
        if isinstance(source, bytes):
            files = [File(name, content=source)]
        else:
            path, filesystem = open_source(source, filesystem)
            if options.input_format == "delta" or is_delta(path, filesystem):
                require("deltalake", "delta")
                if not is_delta(path, filesystem):
                    raise FileNotFoundError(f"There is no Delta table at {name}.")
                scan = pl.scan_delta(source if filesystem else path, storage_options=delta_options)
                return from_scan(scan, name, wanted, options)
            files = list_files(path, filesystem)
        format = options.input_format or files[0].format()
        if format in ("parquet", "ipc"):
            return from_scan(scan_files(files, format, wanted), name, wanted, options)
        return _read_text(files, wanted, options).lazy()


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn Polars' complaints about a damaged or ill-matched file into an `InputError`."""
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise InputError(f"Cannot read {name}: {str(error).splitlines()[0]}") from error


def from_scan(scan: pl.LazyFrame, name: str, wanted: Wanted, options: ReadOptions) -> pl.LazyFrame:
    """Select the wanted columns of a typed table, parsing any numbers or times held as text."""
    scan = scan.rename(wanted.renames(scan.collect_schema()))
    schema = scan.collect_schema()
    wanted.require(schema.names())
    names = wanted.names
    if wanted.all_numbers:
        names = names + [n for n, dtype in schema.items() if dtype.is_numeric() and n not in names]
    others = [column for column in schema if wanted.others and column not in names]
    scan = scan.select(map(column_named, names + others))
    if all(schema[column] != pl.String for column in (*wanted.values, *wanted.times)):
        return scan
    table = scan.select(map(column_named, names)).collect()
    table = table.with_row_index(PLACE, 1).with_columns(pl.lit(0).alias(FILE))
    typed = Typist(table, [name], options, None).typed(wanted)
    labels = [label for label in wanted.labels if label not in wanted.times]
    typed = typed.with_columns(table[label] for label in labels)
    if not others:
        return typed.lazy()
    return pl.concat([typed.lazy(), scan.select(map(column_named, others))], how="horizontal")


def _read_text(files: list[File], wanted: Wanted, options: ReadOptions) -> pl.DataFrame:
    """Read the files, and tell a fault in a line that is still being written from any other."""
    try:
        return _read_whole(files, wanted, options)
    except UnfinishedError:
        raise
    except InputError as error:
        if _reads_without_open_lines(files, wanted, options):
            raise UnfinishedError(str(error)) from error
        raise


def _reads_without_open_lines(files: list[File], wanted: Wanted, options: ReadOptions) -> bool:
    """Say whether the files are sound but for last lines that have no end."""
    whole, is_cut = [], False
    try:
        for file in files:
            if (options.input_format or file.format()) != "csv":
                return False
            data = file.read()
            lines = data[: data.rfind(b"\n") + 1]
            is_cut |= lines != data
            whole.append(replace(file, content=lines))
        if is_cut:
            with warnings.catch_warnings(action="ignore", category=EcpWarning):
                _read_whole(whole, wanted, options)
    except UnfinishedError:
        return True
    except InputError:
        return False
    return is_cut


def _read_whole(files: list[File], wanted: Wanted, options: ReadOptions) -> pl.DataFrame:
    tables, separator = [], None
    spellings: dict[str, list[str]] = defaultdict(list)
    for index, file in enumerate(files):
        table, separator = _read_one(file, wanted, options)
        partitions = {k: v for k, v in file.partitions().items() if k not in table.columns}
        table = table.with_columns(pl.lit(v, pl.String).alias(k) for k, v in partitions.items())
        table = table.rename(wanted.renames(table.columns))
        try:
            wanted.require([name for name in table.columns if name != PLACE])
        except InputError as error:
            raise InputError(f"In {file.path}: {error}") from None
        # A later file's columns take the first spelling of their names.
        for name in table.columns:
            known = spellings[folded(name)]
            if known and known[0] not in table.columns:
                table = table.rename({name: known[0]})
            known.append(name)
        tables.append(table.with_columns(pl.lit(index).alias(FILE)))
    table = pl.concat(tables, how="diagonal_relaxed")
    paths = [file.path for file in files]
    typed = Typist(table, paths, options, separator).typed(wanted)
    if len(files) > 1:
        starts = accumulate((own.height for own in tables), initial=0)
        parts = [
            Part(path, typed.slice(start, own.height).lazy(), own.columns)
            for path, start, own in zip(paths, starts, tables, strict=False)
        ]
        check_columns_go_on(parts, typed.columns, wanted)
    return typed


def _read_one(file: File, wanted: Wanted, options: ReadOptions) -> tuple[pl.DataFrame, str | None]:
    """Return a file's table, and its separator if it has one."""
    format, separator = options.input_format or file.format(), None
    if format == "xlsx":
        grid = excel_grid(file.read(), file.path, options.sheet, wanted)
    elif format == "ndjson":
        return json_table(decode(file.read(), file.path, options.encoding), file.path), None
    elif format == "csv":
        text = decode(file.read(), file.path, options.encoding)
        grid, separator = csv_grid(text, file.path, options.separator, wanted)
    else:
        raise InputError(
            f"{file.path} is {format}, unlike the files before it. Use a narrower glob."
        )
    return table_in(grid, file.path, wanted, options.header_row), separator
