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
from ecp_polars.reading.files.formats import ZIP, format_from_name
from ecp_polars.reading.files.limits import check_unpacked_size

# The first bytes of each kind of compressed file, by the name of the module that reads it.
SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "lzma": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}
WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}
ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
MAX_LAYERS = 3  # of compression inside compression
CHUNK = 2**22  # the bytes that are unpacked between checks of the size limit


def is_compressed(start: bytes) -> bool:
    """Say whether a file with these first bytes is compressed, or is a zip archive or workbook."""
    return start.startswith(ZIP) or _compression(start) is not None


def decompress(data: bytes, path: str, member: str | None) -> bytes:
    """Return the content of a compressed file. `member` chooses among an archive's files."""
    size = len(data)
    for _ in range(MAX_LAYERS + 1):
        if compression := _compression(data):
            data = _read_stream(data, compression, path, size)
        elif data.startswith(ZIP) and (inner := _read_zip(data, path, member, size)) is not None:
            data = inner
        else:
            return data
    raise InputError(f"{path} is compressed more than {MAX_LAYERS} times over. Unpack it.")


def _compression(start: bytes) -> str | None:
    return next((name for name, pattern in SIGNATURES.items() if re.match(pattern, start)), None)


def _read_stream(data: bytes, compression: str, path: str, size: int) -> bytes:
    name = "xz" if compression == "lzma" else compression
    module = import_module(compression) if compression != "zstd" else require(ZSTD, "text")
    errors = [getattr(module, e) for e in ("LZMAError", "ZstdError") if hasattr(module, e)]
    try:
        with module.open(io.BytesIO(data)) as stream:
            return _read_within_limit(stream, path, size)
    except (EOFError, OSError, zlib.error, *errors) as error:
        error_type = UnfinishedError if isinstance(error, EOFError) else InputError
        raise error_type(f"{path} is a damaged {name} file: {error}.") from error


def _read_zip(data: bytes, path: str, member: str | None, size: int) -> bytes | None:
    """Return the table's file from an archive, or None if the archive is a workbook."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except ZIP_ERRORS as error:
        message = f"{path} is not a readable workbook or zip archive: it stops short."
        raise UnfinishedError(message) from error
    if WORKBOOK_PARTS & set(archive.namelist()):
        check_unpacked_size(path, sum(part.file_size for part in archive.infolist()), size)
        return None
    chosen = archive.getinfo(_choose_member(archive.namelist(), path, member))
    check_unpacked_size(path, chosen.file_size, size)
    if chosen.flag_bits & 1:
        raise InputError(f"{path} is a zip archive with a password. Unpack it.")
    try:
        with archive.open(chosen) as stream:
            return _read_within_limit(stream, path, size)
    except InputError:  # a ValueError, which the next clause would catch
        raise
    except ZIP_ERRORS as error:
        raise InputError(f"{path} is a zip archive that cannot be unpacked: {error}.") from error


def _choose_member(names: list[str], path: str, member: str | None) -> str:
    files = [name for name in names if not re.search(r"/$|(^|/)(\.[^/]|__MACOSX/)", name)]
    if chosen := [name for name in files if member in (name, PurePosixPath(name).name)]:
        return chosen[0]
    notes = re.compile(r"(^|/)(read_?me|licen[cs]e|metadata)[^/]*$", re.IGNORECASE)
    tables = [name for name in files if format_from_name(name) and not notes.search(name)] or files
    if len(tables) == 1:
        return tables[0]
    if not tables:
        raise InputError(f"{path} is an empty zip archive.")
    raise InputError(
        f"{path} is a zip archive of {len(tables):,} files, such as {tables[:5]}. Choose one with "
        "sheet=, or unpack it to read them as one table."
    )


def _read_within_limit(stream: IO[bytes], path: str, size: int) -> bytes:
    buffer = io.BytesIO()
    while chunk := stream.read(CHUNK):
        buffer.write(chunk)
        check_unpacked_size(path, buffer.tell(), size)
    return buffer.getvalue()
