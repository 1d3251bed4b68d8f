"""The one reader, which `read_table`, the command line and the Airflow operators share."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import polars as pl

from ecp_polars.errors import InputError, require
from ecp_polars.frames.arguments.names import column_named
from ecp_polars.reading.cells import FILE, PLACE, Cells
from ecp_polars.reading.columns.conversion import Typist
from ecp_polars.reading.columns.numbers import fillers_among, without_fillers
from ecp_polars.reading.files.scans import scan_files
from ecp_polars.reading.files.sources import (
    File,
    is_delta,
    list_files,
    open_source,
    without_secrets,
)
from ecp_polars.reading.options import ReadOptions, Wanted
from ecp_polars.reading.text import read_text

# Polars 1 keeps only the text of an error that a scan met outside Polars. Unless Arrow has found
# the content wrong, it is a fault of the store.
STORE_FAULT = re.compile(r"execution of a Python source, exception: (?!Arrow|ValueError)(.*)")


class Table(NamedTuple):
    """What was read from a source."""

    rows: pl.LazyFrame
    header: Sequence[str]  # the names of all its columns, read or not
    keys: Sequence[str] = ()  # the columns that tell its series apart, if its form says so
    is_typed: bool = True  # whether the source gave the columns their types


def scan_table(
    source: str | bytes,
    wanted: Wanted,
    options: ReadOptions,
    *,
    filesystem: Any = None,
    delta_options: dict[str, str] | None = None,
) -> pl.LazyFrame:
    """Return the rows that `open_table` gives."""
    return open_table(
        source, wanted, options, filesystem=filesystem, delta_options=delta_options
    ).rows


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

    Parquet, IPC and Delta are scanned, so later filters limit what is read. Of text, every row is
    read, since any may settle how the others are spelt. A URL is opened through `filesystem`, an
    fsspec one, except that Delta tables take `delta_options`.
    """
    name = name or name_of(source)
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
                return _scanned(scan, name, wanted, options)
            files = list_files(path, filesystem)
        files[0], format = files[0].opened(options)
        if format in ("parquet", "ipc"):
            if files[0].content is not None:
                files = [file.opened(options)[0] for file in files]
            return _scanned(scan_files(files, format, wanted), name, wanted, options)
        cells = read_text(files, wanted, options)
        return Table(cells.table.lazy(), cells.header, cells.keys, is_typed=False)


def name_of(source: str | bytes) -> str:
    """Name a source for a message."""
    return "the input" if isinstance(source, bytes) else without_secrets(source)


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn Polars' complaints about a damaged or ill-matched file into an `InputError`."""
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        if fault := STORE_FAULT.search(str(error)):
            raise OSError(f"Cannot read {name}: {fault[1]}") from error
        raise InputError(f"Cannot read {name}: {str(error).splitlines()[0]}") from error


def _scanned(scan: pl.LazyFrame, name: str, wanted: Wanted, options: ReadOptions) -> Table:
    scan = scan.rename(wanted.renames(scan.collect_schema()))
    return Table(from_scan(scan, name, wanted, options), scan.collect_schema().names())


def from_scan(scan: pl.LazyFrame, name: str, wanted: Wanted, options: ReadOptions) -> pl.LazyFrame:
    """Select the wanted columns of a typed table, parsing any numbers or times held as text."""
    scan = scan.rename(wanted.renames(scan.collect_schema()))
    schema = scan.collect_schema()
    wanted.require(schema.names())
    named = dict.fromkeys(wanted.names)
    if wanted.all_numbers:
        named |= dict.fromkeys(n for n, dtype in schema.items() if dtype.is_numeric())
    others = [n for n in schema if (wanted.others or wanted.clocks) and n not in named]
    scan = scan.select(map(column_named, [*named, *others]))
    if fillers := fillers_among(options.null_values):
        measured = {*named, *others} - {*wanted.labels, *wanted.times}
        numeric = [n for n in measured if schema[n].is_numeric()]
        scan = scan.with_columns(
            without_fillers(column_named(n), schema[n], fillers) for n in numeric
        )
    is_dated = options.date_format is not None and any(schema[n].is_numeric() for n in wanted.times)
    if not is_dated and all(schema[n] != pl.String for n in (*wanted.values, *wanted.times)):
        return scan
    table = scan.select(map(column_named, named)).collect()
    table = table.with_row_index(PLACE, 1).with_columns(pl.lit(0).alias(FILE))
    typed = Typist(Cells(table, list(named)), [name], options).typed(replace(wanted, chosen=()))
    stored = [n for n in (*wanted.labels, *wanted.chosen) if n not in wanted.times]
    typed = typed.with_columns(table[n] for n in dict.fromkeys(stored))
    if not others:
        return typed.lazy()
    return pl.concat([typed.lazy(), scan.select(map(column_named, others))], how="horizontal")
