"""Scanning Parquet and IPC files as one table, by the same rules on a disk and an object store."""

import io
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import groupby
from typing import Any

import polars as pl

from ecp_polars.errors import InputError, UnfinishedError, require
from ecp_polars.reading.files.formats import IPC_STREAM, SIGNATURES, SNIFFED_BYTES
from ecp_polars.reading.files.missing_columns import Part, check_missing_columns
from ecp_polars.reading.files.sources import File
from ecp_polars.reading.options import Format, Wanted

FOOTER_THREADS = 16  # on an object store, reading each file's schema costs a round trip


def scan_files(files: list[File], format: Format, wanted: Wanted) -> pl.LazyFrame:
    """Scan files whose schemas may differ. Each run of files with one schema gets one scan."""
    first = files[0]
    if format == "ipc" and first.read(len(IPC_STREAM)) == IPC_STREAM:
        scans = [(file, pl.read_ipc_stream(file.read()).lazy()) for file in files]
    elif first.content is not None:
        scans = [(file, _scanner(format)(io.BytesIO(file.read()))) for file in files]
    else:
        with ThreadPoolExecutor(FOOTER_THREADS if first.filesystem else 1) as pool:
            schemas = list(pool.map(lambda f: (_schema(f, format), list(f.partitions())), files))
        scans = []
        for _, pairs in groupby(zip(files, schemas, strict=True), key=lambda pair: pair[1]):
            run = [file for file, _ in pairs]
            scans.append((run[0], _scan_run(run, format)))
    if len(scans) == 1:
        return scans[0][1]
    parts = []
    for file, scan in scans:
        scan = scan.rename(wanted.renames(scan.collect_schema()))
        parts.append(Part(file.path, scan, scan.collect_schema().names()))
    rows = pl.concat([part.rows for part in parts], how="diagonal_relaxed")
    check_missing_columns(parts, rows.collect_schema(), wanted)
    return rows


def _scanner(format: Format) -> Callable[..., pl.LazyFrame]:
    return pl.scan_parquet if format == "parquet" else pl.scan_ipc


def _schema(file: File, format: Format) -> object:
    """Return a file's Polars or Arrow schema, or raise an error that says why it has none."""
    try:
        if file.filesystem is not None:
            return _remote_dataset([file], format).schema
        return _scanner(format)(file.path, glob=False, hive_partitioning=False).collect_schema()
    except (FileNotFoundError, PermissionError):
        raise
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, ValueError, OSError) as error:
        # The schema is written last, so a file that starts correctly is probably unfinished.
        start = file.read(SNIFFED_BYTES)
        if any(f == format and s.startswith(start[: len(s)]) for s, f in SIGNATURES.items()):
            message = f"Cannot read {file.path}: it stops short, or is still being written."
            raise UnfinishedError(message) from error
        raise InputError(f"Cannot read {file.path}: {str(error).splitlines()[0]}") from error


def _scan_run(files: list[File], format: Format) -> pl.LazyFrame:
    """Scan files that have the same schema and the same partition columns."""
    first, is_hive = files[0], bool(files[0].partitions())
    if first.filesystem is None:
        return _scanner(format)([f.path for f in files], glob=False, hive_partitioning=is_hive)
    if not is_hive:
        return pl.scan_pyarrow_dataset(_remote_dataset(files, format))
    partitions = pl.DataFrame([file.partitions() for file in files], infer_schema_length=None)
    inferred = pl.DataFrame(map(_parse_partition, partitions.cast(pl.String))).to_arrow().schema
    stored = _remote_dataset([first], format).schema
    fields = [stored.field(f.name) if f.name in stored.names else f for f in inferred]
    schema = require("pyarrow", "cloud").schema(fields)
    hive = require("pyarrow.dataset", "cloud").partitioning(schema, flavor="hive")
    dataset = _remote_dataset(files, format, partitioning=hive, partition_base_dir=first.root)
    return pl.scan_pyarrow_dataset(dataset)


def _parse_partition(values: pl.Series) -> pl.Series:
    """Give a partition's values the type that Polars would give them on a disk."""
    if values.is_in(["true", "false"]).all():
        return values == "true"
    for dtype in (pl.Int64, pl.Float64):
        with suppress(pl.exceptions.PolarsError):
            return values.cast(dtype)
    if values.str.contains(r"^\d{4}-\d\d-\d\d").all():
        with suppress(pl.exceptions.PolarsError):
            return values.str.to_date("%Y-%m-%d")
        with suppress(pl.exceptions.PolarsError):
            return values.str.to_datetime(time_unit="us")
    return values


def _remote_dataset(files: list[File], format: Format, **partitioning: Any) -> Any:
    """Return an Arrow dataset that reads byte ranges through the files' fsspec filesystem."""
    arrow, filesystems = require("pyarrow", "cloud"), require("pyarrow.fs", "cloud")
    filesystem = files[0].filesystem

    def open_without_cache(path: str) -> Any:
        # By default fsspec reads tens of megabytes ahead, which would fetch unwanted columns.
        return arrow.PythonFile(filesystem.open(path, "rb", cache_type="none"), mode="r")

    handler = filesystems.FSSpecHandler(filesystem)
    handler.open_input_file = open_without_cache
    paths, store = [file.path for file in files], filesystems.PyFileSystem(handler)
    datasets = require("pyarrow.dataset", "cloud")
    return datasets.dataset(paths, format=format, filesystem=store, **partitioning)
