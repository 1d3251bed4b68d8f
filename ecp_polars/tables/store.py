"""A folder whose files appear whole or not at all, on this machine or on an object store."""

import copy
import hashlib
import io
import json
import os
import re
import uuid
from pathlib import Path
from typing import Any

import polars as pl

from ecp_polars.tables.sources import open_source, without_secrets

METADATA_KEY = "ecp_polars"
# Ledgers on disk have names of these lengths, so neither may change.
DIGEST_DIGITS = 24  # 96 bits, which do not collide
LONGEST_HINT = 80  # leaves a name well within a filesystem's 255 bytes


class Folder:
    """`location` is a path, an fsspec URL, or a path object with an `fs`, as Airflow's has."""

    def __init__(self, location: Any, storage_options: dict[str, Any] | None = None) -> None:
        url = str(location)
        filesystem = getattr(location, "fs", None)
        if connection := getattr(location, "conn_id", None):
            url = url.replace(f"://{connection}@", "://", 1)
        self.name = without_secrets(url).rstrip("/")
        path, self._filesystem = open_source(url, filesystem, storage_options)
        self._path = path.rstrip("/")

    def inside(self, name: str) -> "Folder":
        """Return a folder in this one."""
        inner = copy.copy(self)
        inner.name, inner._path = f"{self.name}/{name}", f"{self._path}/{name}"
        return inner

    def read(self, name: str) -> bytes | None:
        """Return a file's content, or None if there is no such file."""
        path = f"{self._path}/{name}"
        try:
            return (
                bytes(self._filesystem.cat_file(path))
                if self._filesystem
                else Path(path).read_bytes()
            )
        except FileNotFoundError:
            return None

    def write(self, name: str, data: bytes, *, replace: bool = True) -> None:
        """Write a file atomically. Without `replace`, all writers but one get FileExistsError."""
        path = f"{self._path}/{name}"
        if self._filesystem is not None:
            self._filesystem.pipe_file(path, data, mode="overwrite" if replace else "create")
            return
        target = Path(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            with draft.open("xb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            if replace:
                draft.replace(target)
            else:
                os.link(draft, target)
        finally:
            draft.unlink(missing_ok=True)
        descriptor = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def safe_name(text: str) -> str:
    """Return a file name that hints at `text`, and that no other text has."""
    digest = hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:DIGEST_DIGITS]
    hint = re.sub(r"[^A-Za-z0-9]+", "-", text)[-LONGEST_HINT:].strip("-")
    return f"{hint or 'x'}-{digest}"


def to_parquet(table: pl.DataFrame, metadata: dict[str, Any]) -> bytes:
    """Return a Parquet file that holds JSON `metadata` in its footer."""
    buffer = io.BytesIO()
    table.write_parquet(buffer, metadata={METADATA_KEY: json.dumps(metadata)})
    return buffer.getvalue()


def from_parquet(data: bytes) -> tuple[pl.DataFrame, dict[str, Any]]:
    """Undo `to_parquet`."""
    metadata = json.loads(pl.read_parquet_metadata(io.BytesIO(data))[METADATA_KEY])
    return pl.read_parquet(io.BytesIO(data)), metadata
