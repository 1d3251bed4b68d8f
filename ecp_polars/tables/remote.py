"""Parquet and IPC on an object store, read in byte ranges through an fsspec filesystem."""

from typing import Any

import polars as pl

from ecp_polars.errors import require
from ecp_polars.tables.sources import File


def scan_remote(files: list[File], format: str) -> pl.LazyFrame:
    """Scan files of one schema."""
    arrow, filesystems = require("pyarrow", "cloud"), require("pyarrow.fs", "cloud")
    first = files[0]

    def open_exactly(path: str) -> Any:
        # By default fsspec reads tens of megabytes ahead, which is every other column.
        return arrow.PythonFile(first.filesystem.open(path, "rb", cache_type="none"), mode="r")

    handler = filesystems.FSSpecHandler(first.filesystem)
    handler.open_input_file = open_exactly
    dataset = require("pyarrow.dataset", "cloud").dataset(
        [file.path for file in files],
        format=format,
        filesystem=filesystems.PyFileSystem(handler),
        partitioning="hive" if first.partitions() else None,
        partition_base_dir=first.root,
    )
    return pl.scan_pyarrow_dataset(dataset)
