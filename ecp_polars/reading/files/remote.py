"""Parquet and IPC on an object store, read in byte ranges through an fsspec filesystem."""

from contextlib import suppress
from typing import Any

import polars as pl

from ecp_polars.errors import require
from ecp_polars.reading.files.sources import File


def remote_schema(file: File, format: str) -> Any:
    """Return a file's Arrow schema. A damaged file raises a `ValueError`."""
    return _dataset([file], format).schema


def scan_remote(files: list[File], format: str) -> pl.LazyFrame:
    """Scan files of one schema."""
    first = files[0]
    if not first.partitions():
        return pl.scan_pyarrow_dataset(_dataset(files, format))
    folders = pl.DataFrame([file.partitions() for file in files], infer_schema_length=None)
    guessed = pl.DataFrame(map(_typed, folders.cast(pl.String))).to_arrow().schema
    stored = remote_schema(first, format)
    fields = [stored.field(own.name) if own.name in stored.names else own for own in guessed]
    schema = require("pyarrow", "cloud").schema(fields)
    hive = require("pyarrow.dataset", "cloud").partitioning(schema, flavor="hive")
    dataset = _dataset(files, format, partitioning=hive, partition_base_dir=first.root)
    return pl.scan_pyarrow_dataset(dataset)


def _typed(values: pl.Series) -> pl.Series:
    """Give a partition's values the type that Polars gives them on a disk."""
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


def _dataset(files: list[File], format: str, **partitioning: Any) -> Any:
    arrow, filesystems = require("pyarrow", "cloud"), require("pyarrow.fs", "cloud")
    filesystem = files[0].filesystem

    def open_exactly(path: str) -> Any:
        # By default fsspec reads tens of megabytes ahead, which is every other column.
        return arrow.PythonFile(filesystem.open(path, "rb", cache_type="none"), mode="r")

    handler = filesystems.FSSpecHandler(filesystem)
    handler.open_input_file = open_exactly
    return require("pyarrow.dataset", "cloud").dataset(
        [file.path for file in files],
        format=format,
        filesystem=filesystems.PyFileSystem(handler),
        **partitioning,
    )
