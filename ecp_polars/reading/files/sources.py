"""From a path, folder, glob or URL to the files that it means."""

import glob
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote

from ecp_polars.errors import InputError, require
from ecp_polars.reading.files.formats import PACKED_SUFFIX, SNIFFED_BYTES, format_of, named_format
from ecp_polars.reading.files.packing import is_packed, unpacked
from ecp_polars.reading.options import Format, ReadOptions

LONGEST_NUMBER = 20  # digits in a name that sort by value: any 64-bit integer


@dataclass(frozen=True)
class File:
    """One file: on this machine, on an fsspec `filesystem`, or `content` in memory."""

    path: str
    filesystem: Any = None
    content: bytes | None = None
    root: str | None = None  # the folder or the fixed start of the glob that led to it

    def read(self, size: int = -1) -> bytes:
        """Return the first `size` bytes, or all of them."""
        if self.content is not None:
            return self.content if size < 0 else self.content[:size]
        if self.filesystem is not None:
            return bytes(self.filesystem.cat_file(self.path, end=None if size < 0 else size))
        with Path(self.path).open("rb") as stream:
            return stream.read(size)

    def opened(self, options: ReadOptions) -> tuple["File", Format]:
        """Return the file, in memory if it had to be unpacked, and its format."""
        file, start = self, self.read(SNIFFED_BYTES)
        if is_packed(start):
            file = replace(self, content=unpacked(self.read(), self.path, options.sheet))
            start = file.read(SNIFFED_BYTES)
        return file, options.input_format or format_of(start, self.path)

    def partitions(self) -> dict[str, str | None]:
        """Return the key=value folders between the root and the file."""
        folders = PurePosixPath(self.path[len(self.root or "") :]).parts[:-1]
        pairs = [part.partition("=") for part in folders if "=" in part and self.root is not None]
        return {
            unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
            for key, _, value in pairs
        }


def open_source(
    source: str, filesystem: Any = None, storage_options: dict[str, Any] | None = None
) -> tuple[str, Any]:
    """Return a source's path, and its fsspec filesystem unless it is on this machine."""
    source = source.removeprefix("file://")
    if "://" not in source:
        return str(Path(source).expanduser()), None
    if filesystem is None:
        try:
            fsspec = require("fsspec", "cloud")
            filesystem = fsspec.url_to_fs(source, **(storage_options or {}))[0]
        except ValueError as error:
            raise InputError(f"{without_secrets(source)} cannot be opened: {error}") from error
    local = require("fsspec.implementations.local", "cloud").LocalFileSystem
    return filesystem._strip_protocol(source), None if isinstance(filesystem, local) else filesystem


def without_secrets(source: str) -> str:
    """Return a URL fit for a log: no password, and no signed query."""
    if "://" not in source:
        return source
    return re.sub(r"\?[^/]*=.*", "", re.sub(r"(://[^/:@]*):[^/]*@", r"\1@", source))


def is_delta(path: str, filesystem: Any) -> bool:
    """Say whether the path is the folder of a Delta table."""
    return bool((filesystem or os.path).isdir(f"{path.rstrip('/')}/_delta_log"))


def from_pipe(path: str) -> bytes | None:
    """Return all that a pipe holds, if the path names one, since it can be read only once."""
    pipe = Path(path)
    return pipe.read_bytes() if pipe.is_fifo() or pipe.is_char_device() else None


def list_files(path: str, filesystem: Any) -> list[File]:
    """Return the one file, or the tables in a folder or glob in the natural order of names."""
    disk = filesystem or os.path
    if filesystem is not None:
        filesystem.invalidate_cache()
    if disk.exists(path) and not disk.isdir(path):
        return [File(path, filesystem, None if filesystem else from_pipe(path))]
    if disk.isdir(path):
        root, matches = path.rstrip("/") + "/", [path]
    else:
        root = re.split(r"[*?\[]", path)[0].rpartition("/")[0]
        if root or path.startswith("/"):
            root += "/"
        matches = filesystem.glob(path) if filesystem else glob.glob(path, recursive=True)  # noqa: PTH207
    found = set()
    for match in matches:
        if not disk.isdir(match):
            found.add(match)
            continue
        inside = filesystem.find(match) if filesystem else map(str, Path(match).rglob("*"))
        found |= {name for name in inside if named_format(name) and not disk.isdir(name)}
    # A file that was unpacked beside its archive would count twice.
    found -= {n for n in found if PACKED_SUFFIX.search(n) and PACKED_SUFFIX.sub("", n) in found}
    root = root.removeprefix("./")
    # Writers keep markers and unfinished files under names that start with these.
    hidden = re.compile(r"(^|/)(\.(?!\.?/)|_[^/=]*(/|$)|~\$)")
    names = sorted((n for n in found if not hidden.search(n[len(root) :])), key=_natural)
    if not names:
        raise FileNotFoundError(f"There is no table at {without_secrets(path)}.")
    if any(named_format(name) in ("parquet", "ipc") for name in names):
        names = [name for name in names if not name.endswith((".txt", ".json"))]
    return [File(name, filesystem, root=root) for name in names]


def _natural(name: str) -> list[str]:
    return [
        part.zfill(LONGEST_NUMBER) if part.isdigit() else part for part in re.split(r"(\d+)", name)
    ]
