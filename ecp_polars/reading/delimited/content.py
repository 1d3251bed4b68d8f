"""A file's text, as UTF-8 with line feeds. A large file that is already so stays on the disk."""

import codecs
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ecp_polars.reading.files.encoding import is_utf8

CHUNK = 2**18  # the bytes that are examined at a time, few enough to stay in the CPU's cache
LARGE_FILE = 2**22  # from this many bytes, reading a file twice costs less than a copy in memory
_LONE_RETURN = re.compile(rb"\r[^\n]")


@dataclass(frozen=True)
class Content:
    """The text or its path, and what one pass over it has measured."""

    source: bytes | Path
    size: int  # in bytes
    lines: int
    start: bytes  # the first `CHUNK` bytes
    end: bytes  # the last `CHUNK` bytes

    @classmethod
    def in_memory(cls, data: bytes) -> "Content":
        """Wrap UTF-8 text, converting any lone carriage returns to line feeds."""
        if _LONE_RETURN.search(data, 0, CHUNK):
            data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        feeds = sum(_count_line_feeds(data[at : at + CHUNK]) for at in range(0, len(data), CHUNK))
        return cls(data, len(data), feeds + (data[-1:] != b"\n"), data[:CHUNK], data[-CHUNK:])

    @classmethod
    def on_disk(cls, path: Path) -> "Content | None":
        """Wrap a file without loading it. Return None if it is small or must be converted."""
        if path.stat().st_size < LARGE_FILE:
            return None
        feeds = 0

        def chunks(stream: BinaryIO) -> Iterator[bytes]:
            nonlocal feeds
            while chunk := stream.read(CHUNK):
                feeds += _count_line_feeds(chunk)
                yield chunk

        with path.open("rb") as stream:
            if not is_utf8(chunks(stream)):
                return None
            size = stream.tell()
            stream.seek(0)
            start = stream.read(CHUNK)
            stream.seek(max(0, size - CHUNK))
            end = stream.read(CHUNK)
        if b"\0" in start or _LONE_RETURN.search(start) or end.endswith((b"\0", b"\x1a")):
            return None
        return cls(path, size, feeds + (end[-1:] != b"\n"), start, end)

    def open(self) -> BinaryIO:
        """Return a stream of the text, after any byte order mark."""
        source = self.source
        stream = io.BytesIO(source) if isinstance(source, bytes) else source.open("rb")
        stream.seek(len(codecs.BOM_UTF8) if self.start.startswith(codecs.BOM_UTF8) else 0)
        return stream

    def read(self) -> bytes:
        """Return all the text."""
        with self.open() as stream:
            return stream.read()


def _count_line_feeds(chunk: bytes) -> int:
    """Count with NumPy, which is four times faster than `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
