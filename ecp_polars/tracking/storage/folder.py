"""A folder whose files appear whole or not at all, on this machine or on an object store."""

import copy
import hashlib
import os
import re
from contextlib import suppress
from typing import IO, Any

from ecp_polars.reading.files.sources import open_source, without_secrets
from ecp_polars.tracking.storage import disk

# Ledgers on disk have names of these lengths, so neither may change.
DIGEST_DIGITS = 24  # 96 bits, too many to collide in practice
LONGEST_HINT = 80  # leaves a name well within a filesystem's 255 bytes
FETCHED_BYTES = 2**18  # the block size for reading parts of a remote file


class Folder:
    """`location` is a path, an fsspec URL, or a path object with an `fs`, as Airflow's has."""

    def __init__(self, location: Any, storage_options: dict[str, Any] | None = None) -> None:
        url = str(location)
        filesystem = getattr(location, "fs", None)
        # Airflow 2's paths have their connection only in `storage_options`.
        options = getattr(location, "storage_options", {})
        if connection := getattr(location, "conn_id", None) or options.get("conn_id"):
            url = url.replace(f"://{connection}@", "://", 1)
        self.name = without_secrets(url).rstrip("/")
        path, self._filesystem = open_source(url, filesystem, storage_options)
        self._path = path.rstrip("/")

    @property
    def is_local(self) -> bool:
        """Whether it is on one of this machine's disks."""
        return self._filesystem is None

    @property
    def is_generic(self) -> bool:
        """Whether its filesystem has only fsspec's generic, unconditional write, as SFTP does."""
        method = getattr(self._filesystem, "pipe_file", None)
        return getattr(method, "__module__", None) == "fsspec.spec"

    def inside(self, name: str) -> "Folder":
        """Return a folder in this one."""
        inner = copy.copy(self)
        inner.name, inner._path = f"{self.name}/{name}", f"{self._path}/{name}"
        return inner

    def names(self, folder: str) -> list[str]:
        """List the files in a subfolder, which need not exist."""
        path = f"{self._path}/{folder}"
        try:
            if self._filesystem is None:
                return disk.names(path)
            self._filesystem.invalidate_cache(path)
            return [name.rpartition("/")[2] for name in self._filesystem.ls(path, detail=False)]
        except FileNotFoundError:
            return []

    def read(self, name: str, *, last: int | None = None) -> bytes | None:
        """Return a file's content or its `last` bytes, or None if there is no such file."""
        try:
            if last is None and self._filesystem is not None:
                # An earlier listing would hide a file that another writer has made since.
                self._filesystem.invalidate_cache(path := f"{self._path}/{name}")
                return bytes(self._filesystem.cat_file(path))
            with self.open(name) as stream:
                if last is not None:
                    stream.seek(max(stream.seek(0, os.SEEK_END) - last, 0))
                return stream.read()
        except FileNotFoundError:
            return None

    def open(self, name: str) -> IO[bytes]:
        """Open a file, to read parts of it."""
        path = f"{self._path}/{name}"
        if self._filesystem is None:
            return disk.open_file(path)
        self._filesystem.invalidate_cache(path)
        stream: IO[bytes] = self._filesystem.open(path, "rb", block_size=FETCHED_BYTES)
        return stream

    def delete(self, name: str) -> None:
        """Remove a file, if it is there."""
        path = f"{self._path}/{name}"
        with suppress(FileNotFoundError):
            (self._filesystem.rm_file if self._filesystem else disk.delete)(path)

    def write(self, name: str, data: bytes, *, replace: bool = True) -> None:
        """Write a file atomically. Without `replace`, ask the store to refuse if it is there."""
        path = f"{self._path}/{name}"
        if self._filesystem is None:
            disk.write(path, data, replace=replace)
            return
        if self.is_generic:
            self._filesystem.makedirs(path.rpartition("/")[0], exist_ok=True)
        self._filesystem.pipe_file(path, data, mode="overwrite" if replace else "create")


def safe_name(text: str) -> str:
    """Return a file name that resembles `text`, and that no other text gives."""
    digest = hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:DIGEST_DIGITS]
    hint = re.sub(r"[^A-Za-z0-9]+", "-", text)[-LONGEST_HINT:].strip("-")
    return f"{hint or 'x'}-{digest}"
