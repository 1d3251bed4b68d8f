"""From a path, folder, glob or URL to a list of files.

From `open_source` on, a path is divided by "/" on every system, as on an object store. Windows
accepts that too.
"""

import glob
import os
import re
import sys
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote

from ecp_polars.errors import InputError, require
from ecp_polars.reading.files import formats
from ecp_polars.reading.files.compression import decompress, is_compressed
from ecp_polars.reading.options import Format, ReadOptions

SORTED_DIGITS = 20  # numbers in file names sort by value up to this length, as of a 64-bit integer
# The names under which fsspec's filesystems give a file's version, the surest first.
VERSION_FACTS = ("etag", "mtime", "lastmodified", "last_modified", "updated", "modify", "created")


@dataclass(frozen=True)
class File:
    """One file: on this machine, on an fsspec `filesystem`, or `content` in memory."""

    path: str
    filesystem: Any = None
    content: bytes | None = None
    root: str | None = None  # the folder that was listed, or a glob's folder before any wildcard

    def read(self, size: int = -1) -> bytes:
        """Return the first `size` bytes, or all of them."""
        if self.content is not None:
            return self.content if size < 0 else self.content[:size]
        if self.filesystem is not None:
            return bytes(self.filesystem.cat_file(self.path, end=None if size < 0 else size))
        with Path(self.path).open("rb") as stream:
            return stream.read(size)

    def opened(self, options: ReadOptions) -> tuple["File", Format]:
        """Return the file, decompressed into memory if necessary, and its format."""
        file, start = self, self.read(formats.SNIFFED_BYTES)
        if is_compressed(start):
            file = replace(self, content=decompress(self.read(), self.path, options.sheet))
            start = file.read(formats.SNIFFED_BYTES)
        return file, options.input_format or formats.detect_format(start, self.path)

    def version(self) -> list[str]:
        """Return what changes when the file does: its size, and its time or its store's tag."""
        if self.filesystem is None:
            status = Path(self.path).stat()
            return [str(status.st_size), str(status.st_mtime_ns)]
        facts = {name.lower(): value for name, value in self.filesystem.info(self.path).items()}
        tag = next(filter(None, map(facts.get, VERSION_FACTS)), None)
        return [str(facts["size"]), str(tag)]

    def partitions(self) -> dict[str, str | None]:
        """Return the Hive partitions: the key=value folders between the root and the file."""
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
    if (path := _local_path(source)) is not None:
        return Path(path).expanduser().as_posix(), None
    if filesystem is None:
        try:
            fsspec = require("fsspec", "cloud")
            filesystem = fsspec.url_to_fs(source, **(storage_options or {}))[0]
        except ValueError as error:
            raise InputError(f"{without_secrets(source)} cannot be opened: {error}") from error
    local = require("fsspec.implementations.local", "cloud").LocalFileSystem
    return filesystem._strip_protocol(source), None if isinstance(filesystem, local) else filesystem


def _local_path(source: str) -> str | None:
    """Return the path that a source names on this machine, or None if it is some other URL."""
    path = source.removeprefix("file://")
    if sys.platform == "win32":
        if on_drive := re.fullmatch(r"/?([A-Za-z]:.*)", path):  # C://data, or file:///C:/data
            return on_drive[1]
        if path != source and re.match(r"\w", path):  # file://server/share
            return f"//{path}"
    return None if "://" in path else path


def without_secrets(source: str) -> str:
    """Return a URL that is safe to log, without its password or its signed query."""
    if "://" not in source:
        return source
    return re.sub(r"\?[^/]*=.*", "", re.sub(r"(://[^/:@]*):[^/]*@", r"\1@", source))


def is_delta(path: str, filesystem: Any) -> bool:
    """Say whether the path is the folder of a Delta table."""
    return bool((filesystem or os.path).isdir(f"{path.rstrip('/')}/_delta_log"))


def from_pipe(path: str) -> bytes | None:
    """Return the content of a pipe, which can be read only once, or None for any other path."""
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
        root, matches = _before_any_wildcard(path), _matches(path, filesystem)
    found = set()
    for match in matches:
        if not disk.isdir(match):
            found.add(match)
            continue
        inside = (
            filesystem.find(match) if filesystem else map(Path.as_posix, Path(match).rglob("*"))
        )
        inside = list(inside)
        tables = [n for n in inside if formats.format_from_name(n)]
        tables = tables or [n for n in inside if n.endswith(formats.BENCHMARK_ENDINGS)]
        found |= {n for n in tables if not disk.isdir(n)}
    # A file that was unpacked beside its archive would be read twice.
    suffix = formats.COMPRESSED_SUFFIX
    found -= {name for name in found if suffix.search(name) and suffix.sub("", name) in found}
    root = root.removeprefix("./")
    # Programs give their marker files and unfinished files names that start with ".", "_" or "~$".
    hidden = re.compile(r"(^|/)(\.(?!\.?/)|_[^/=]*(/|$)|~\$)")
    names = sorted((n for n in found if not hidden.search(n[len(root) :])), key=_natural_key)
    if not names:
        raise FileNotFoundError(f"There is no table at {without_secrets(path)}.")
    if any(formats.format_from_name(name) in ("parquet", "ipc") for name in names):
        names = [name for name in names if not name.endswith((".txt", ".json"))]
    return [File(name, filesystem, root=root) for name in names]


def _before_any_wildcard(pattern: str) -> str:
    """Return the folder in which a glob starts, with its final slash."""
    drive, rest = os.path.splitdrive(pattern)  # Windows' prefix for long paths has a "?"
    folder, slash, _ = re.split(r"[*?\[]", rest)[0].rpartition("/")
    return drive + folder + slash


def _matches(pattern: str, filesystem: Any) -> list[str]:
    if filesystem is not None:
        return list(filesystem.glob(pattern))
    return [name.replace(os.sep, "/") for name in glob.glob(pattern, recursive=True)]  # noqa: PTH207


def _natural_key(name: str) -> list[str]:
    return [p.zfill(SORTED_DIGITS) if p.isdigit() else p for p in re.split(r"(\d+)", name)]
