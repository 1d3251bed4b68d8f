"""UTF-8 text whose lines end in line feeds. A large file that is so already stays on its disk."""

import codecs
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ecp_polars.reading.files.encoding import is_utf8

CHUNK = 2**18  # bytes that are looked at together, which stay in the cache
LARGE = 2**22  # bytes, from which a copy in memory costs more than a second look
_LONE_RETURN = re.compile(rb"\r[^\n]")


@dataclass(frozen=True)
class Content:
    """The text, and what one pass over it shows."""

    source: bytes | Path
    size: int
    lines: int
    start: bytes  # its first and its last `CHUNK`
    end: bytes

    @classmethod
    def of(cls, data: bytes) -> "Content":
        """Take UTF-8 text with any line ends."""
        if _LONE_RETURN.search(data, 0, CHUNK):
            data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        feeds = sum(_feeds(data[at : at + CHUNK]) for at in range(0, len(data), CHUNK))
        return cls(data, len(data), feeds + (data[-1:] != b"\n"), data[:CHUNK], data[-CHUNK:])

    @classmethod
    def on_disk(cls, path: Path) -> "Content | None":
        """Take a file as it is, if it is large and needs no recoding."""
        if path.stat().st_size < LARGE:
            return None
        feeds = 0

        def chunks(stream: BinaryIO) -> Iterator[bytes]:
            nonlocal feeds
            while chunk := stream.read(CHUNK):
                feeds += _feeds(chunk)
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
        """Return a stream of the text, after any mark of its encoding."""
        stream = (
            io.BytesIO(self.source) if isinstance(self.source, bytes) else self.source.open("rb")
        )
        stream.seek(len(codecs.BOM_UTF8) if self.start.startswith(codecs.BOM_UTF8) else 0)
        return stream

    def read(self) -> bytes:
        """Return all the text."""
        with self.open() as stream:
            return stream.read()


def _feeds(chunk: bytes) -> int:
    """NumPy counts them four times faster than `bytes` does."""
    return int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
