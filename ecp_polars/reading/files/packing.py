"""Compressed files and zip archives."""

import io
import re
import sys
import zipfile
import zlib
from importlib import import_module
from pathlib import PurePosixPath
from typing import IO

from ecp_polars.errors import InputError, UnfinishedError, require
from ecp_polars.reading.files.formats import ZIP, named_format
from ecp_polars.reading.files.limits import check_unpacked, most_unpacked

# How the files of each compression start, by the name of its module.
STREAMS = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "lzma": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}
WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}
ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
MOST_LAYERS = 3
CHUNK = 2**22  # bytes unpacked between checks of the limit


def is_packed(start: bytes) -> bool:
    """Say whether a file that starts so may need unpacking."""
    return start.startswith(ZIP) or _compression(start) is not None


def unpacked(data: bytes, path: str, member: str | None = None) -> bytes:
    """Return what a compressed file holds. `member` chooses among an archive's tables."""
    size = len(data)
    for _ in range(MOST_LAYERS + 1):
        if compression := _compression(data):
            data = _from_stream(data, compression, path, size)
        elif (
            data.startswith(ZIP) and (inner := _from_archive(data, path, member, size)) is not None
        ):
            data = inner
        else:
            return data
    raise InputError(f"{path} is compressed more than {MOST_LAYERS} times over. Unpack it.")


def _compression(start: bytes) -> str | None:
    return next((name for name, mark in STREAMS.items() if re.match(mark, start)), None)


def _from_stream(data: bytes, compression: str, path: str, size: int) -> bytes:
    name = "xz" if compression == "lzma" else compression
    module = import_module(compression) if compression != "zstd" else require(ZSTD, "text")
    own = [getattr(module, error) for error in ("LZMAError", "ZstdError") if hasattr(module, error)]
    try:
        with module.open(io.BytesIO(data)) as stream:
            return _within_limit(stream, path, size)
    except (EOFError, OSError, zlib.error, *own) as error:
        fault = UnfinishedError if isinstance(error, EOFError) else InputError
        raise fault(f"{path} is a damaged {name} file: {error}.") from error


def _from_archive(data: bytes, path: str, member: str | None, size: int) -> bytes | None:
    """Return an archive's table, or None if it is a workbook."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except ZIP_ERRORS as error:
        message = f"{path} is not a readable workbook or zip archive: it stops short."
        raise UnfinishedError(message) from error
    if WORKBOOK_PARTS & set(archive.namelist()):
        check_unpacked(path, sum(part.file_size for part in archive.infolist()), size)
        return None
    chosen = archive.getinfo(_table_among(archive.namelist(), path, member))
    check_unpacked(path, chosen.file_size, size)
    if chosen.flag_bits & 1:
        raise InputError(f"{path} is a zip archive with a password. Unpack it.")
    try:
        with archive.open(chosen) as stream:
            return _within_limit(stream, path, size)
    except InputError:
        raise
    except ZIP_ERRORS as error:
        raise InputError(f"{path} is a zip archive that cannot be unpacked: {error}.") from error


def _table_among(names: list[str], path: str, member: str | None) -> str:
    files = [name for name in names if not re.search(r"/$|(^|/)(\.[^/]|__MACOSX/)", name)]
    if chosen := [name for name in files if member in (name, PurePosixPath(name).name)]:
        return chosen[0]
    notes = re.compile(r"(^|/)(read_?me|licen[cs]e|metadata)[^/]*$", re.IGNORECASE)
    tables = [name for name in files if named_format(name) and not notes.search(name)] or files
    if len(tables) == 1:
        return tables[0]
    if not tables:
        raise InputError(f"{path} is an empty zip archive.")
    raise InputError(
        f"{path} is a zip archive of {len(tables):,} files, such as {tables[:5]}. Choose one with "
        "sheet=, or unpack it to read them as one table."
    )


def _within_limit(stream: IO[bytes], path: str, size: int) -> bytes:
    held = io.BytesIO()
    while held.tell() <= most_unpacked(size) and (chunk := stream.read(CHUNK)):
        held.write(chunk)
    check_unpacked(path, held.tell(), size)
    return held.getvalue()
