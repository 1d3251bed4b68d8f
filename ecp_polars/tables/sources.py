"""From a path, folder, glob or URL to the files that it means."""

import glob
import gzip
import os
import re
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote

from ecp_polars.errors import InputError, UnfinishedError, require
from ecp_polars.tables.options import Format

SUFFIXES: dict[str, Format] = {
    **dict.fromkeys([".parquet", ".pq"], "parquet"),
    **dict.fromkeys([".ipc", ".arrow", ".arrows", ".feather"], "ipc"),
    **dict.fromkeys([".csv", ".tsv", ".tab", ".txt"], "csv"),
    **dict.fromkeys([".ndjson", ".jsonl", ".json"], "ndjson"),
    **dict.fromkeys([".xlsx", ".xlsm", ".xls", ".ods"], "xlsx"),
}
GZIP, IPC_STREAM = b"\x1f\x8b", b"\xff\xff\xff\xff"  # how such files start
SIGNATURES: dict[bytes, Format] = {
    b"PAR1": "parquet",
    b"ARROW1": "ipc",
    IPC_STREAM: "ipc",
    b"PK\x03\x04": "xlsx",
    b"\xd0\xcf\x11\xe0": "xlsx",
}
SNIFFED_BYTES = 64  # hold any signature, and the start of JSON in UTF-32
LONGEST_NUMBER = 20  # digits in a name that sort by value: any 64-bit integer


@dataclass(frozen=True)
class File:
    """One file: on this machine, on an fsspec `filesystem`, or `content` in memory."""

    path: str
    filesystem: Any = None
    content: bytes | None = None
    root: str | None = None  # the folder or the fixed start of the glob that led to it

    def read(self, size: int = -1) -> bytes:
        """Return the first `size` bytes, or all of them, uncompressed if they were gzipped."""
        if self.content is not None:
            data = self.content if size < 0 else self.content[:size]
        elif self.filesystem is not None:
            data = self.filesystem.cat_file(self.path, end=None if size < 0 else size)
        else:
            with Path(self.path).open("rb") as stream:
                data = stream.read(size)
        if size >= 0 or not data.startswith(GZIP):
            return data
        try:
            return gzip.decompress(data)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            fault = UnfinishedError if isinstance(error, EOFError) else InputError
            raise fault(f"{self.path} is a damaged gzip file: {error}.") from error

    def format(self) -> Format:
        """Tell the format from the first bytes, or failing that from the name."""
        start = self.read(SNIFFED_BYTES)
        for signature, format in SIGNATURES.items():
            if start.startswith(signature):
                return format
        if re.match(rb'\W{0,3}\s*\[?\s*\{\s*"', start.replace(b"\0", b"")):
            return "ndjson"
        named = _named_format(self.path)
        return "csv" if named in (None, "xlsx") else named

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
    return filesystem._strip_protocol(source), filesystem


def without_secrets(source: str) -> str:
    """Return a URL fit for a log: no password, and no signed query."""
    if "://" not in source:
        return source
    return re.sub(r"\?[^/]*=.*", "", re.sub(r"(://[^/:@]*):[^/]*@", r"\1@", source))


def is_delta(path: str, filesystem: Any) -> bool:
    """Say whether the path is the folder of a Delta table."""
    return bool((filesystem or os.path).isdir(f"{path.rstrip('/')}/_delta_log"))


def list_files(path: str, filesystem: Any) -> list[File]:
    """Return the one file, or the tables in a folder or glob in the natural order of names."""
    disk = filesystem or os.path
    if filesystem is not None:
        filesystem.invalidate_cache()
    if disk.exists(path) and not disk.isdir(path):
        return [File(path, filesystem)]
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
        found |= {name for name in inside if _named_format(name) and not disk.isdir(name)}
    root = root.removeprefix("./")
    # Writers keep markers and unfinished files under names that start with these.
    hidden = re.compile(r"(^|/)(\.(?!\.?/)|_[^/=]*(/|$)|~\$)")
    names = sorted((n for n in found if not hidden.search(n[len(root) :])), key=_natural)
    if not names:
        raise FileNotFoundError(f"There is no table at {without_secrets(path)}.")
    if any(_named_format(name) in ("parquet", "ipc") for name in names):
        names = [name for name in names if not name.endswith((".txt", ".json"))]
    return [File(name, filesystem, root=root) for name in names]


def _named_format(path: str) -> Format | None:
    return SUFFIXES.get(PurePosixPath(path.lower().removesuffix(".gz")).suffix)


def _natural(name: str) -> list[str]:
    return [
        part.zfill(LONGEST_NUMBER) if part.isdigit() else part for part in re.split(r"(\d+)", name)
    ]
