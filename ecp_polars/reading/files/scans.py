"""Parquet and IPC files as one table, by the same rules on a disk and on an object store."""

import io
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby

import polars as pl

from ecp_polars.errors import InputError, UnfinishedError
from ecp_polars.reading.files.continuity import Part, check_columns_go_on
from ecp_polars.reading.files.formats import IPC_STREAM, SIGNATURES, SNIFFED_BYTES
from ecp_polars.reading.files.remote import remote_schema, scan_remote
from ecp_polars.reading.files.sources import File
from ecp_polars.reading.options import Format, Wanted

FOOTERS_AT_ONCE = 16  # on an object store, each costs a round trip


def scan_files(files: list[File], format: Format, wanted: Wanted) -> pl.LazyFrame:
    """Scan files that may have gained columns or wider types, since one scan takes one schema."""
    first = files[0]
    if format == "ipc" and first.read(len(IPC_STREAM)) == IPC_STREAM:
        scans = [(file, pl.read_ipc_stream(file.read()).lazy()) for file in files]
    elif first.content is not None:
        scans = [(file, _scanner(format)(io.BytesIO(file.read()))) for file in files]
    else:
        with ThreadPoolExecutor(FOOTERS_AT_ONCE if first.filesystem else 1) as pool:
            layouts = list(pool.map(lambda file: _layout(file, format), files))
        scans = []
        for _, alike in groupby(zip(files, layouts, strict=True), key=lambda pair: pair[1]):
            run = [file for file, _ in alike]
            scans.append((run[0], _scan(run, format)))
    if len(scans) == 1:
        return scans[0][1]
    parts = []
    for file, scan in scans:
        scan = scan.rename(wanted.renames(scan.collect_schema()))
        parts.append(Part(file.path, scan, scan.collect_schema().names()))
    rows = pl.concat([part.rows for part in parts], how="diagonal_relaxed")
    numbers = [name for name, dtype in rows.collect_schema().items() if dtype.is_numeric()]
    check_columns_go_on(parts, wanted.names + (numbers if wanted.all_numbers else []), wanted)
    return rows


def _scanner(format: Format) -> Callable[..., pl.LazyFrame]:
    return pl.scan_parquet if format == "parquet" else pl.scan_ipc


def _scan(files: list[File], format: Format) -> pl.LazyFrame:
    if files[0].filesystem is not None:
        return scan_remote(files, format)
    hive = bool(files[0].partitions())
    return _scanner(format)([file.path for file in files], glob=False, hive_partitioning=hive)


def _layout(file: File, format: Format) -> tuple[object, list[str]]:
    """Return a file's schema and the names of its partitions, or say why it has none."""
    try:
        if file.filesystem is not None:
            return remote_schema(file, format), list(file.partitions())
        scan = _scanner(format)(file.path, glob=False, hive_partitioning=False)
        return scan.collect_schema(), list(file.partitions())
    except (FileNotFoundError, PermissionError):
        raise
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, ValueError, OSError) as error:
        # These formats have their schema at the end, which is written last.
        start = file.read(SNIFFED_BYTES)
        marks = [mark for mark, own in SIGNATURES.items() if own == format]
        if any(mark.startswith(start[: len(mark)]) for mark in marks):
            raise UnfinishedError(
                f"Cannot read {file.path}: it stops short, or is still being written."
            ) from error
        raise InputError(f"Cannot read {file.path}: {str(error).splitlines()[0]}") from error
