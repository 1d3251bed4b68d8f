"""The settled changes of a large ledger, laid out so that a run reads few besides its own.

An archive is a ZIP file of small Parquet files, in the order of group and time. It is never
changed, and ZIP's checksums cover what is read of it.
"""

import io
import uuid
import zipfile
from bisect import bisect_left
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import polars as pl

from ecp_polars.frames.arguments.times import instants
from ecp_polars.tracking.entries import GROUP, latest
from ecp_polars.tracking.storage.files import DamageError
from ecp_polars.tracking.storage.folder import Folder

BLOCK_ROWS = 512  # a block then costs about as much to decode as to open
FOLDER = "archive"

_UNREADABLE = (FileNotFoundError, zipfile.BadZipFile, KeyError, EOFError, RuntimeError, ValueError)


class Block(NamedTuple):
    """What one of the small files holds."""

    first: str  # group
    last: str
    until: float  # the latest `seen_until`, as an instant


class Archive(NamedTuple):
    """An archive's file, and its table of contents, which the snapshot keeps."""

    name: str
    rows: int
    blocks: list[Block]

    def read(
        self, folder: Folder, groups: Collection[str] | None, since: float
    ) -> list[pl.DataFrame]:
        """Return at least the entries of some or all `groups` that were judged `since` then."""
        wanted = [number for number, block in enumerate(self.blocks) if block.until >= since]
        if groups is not None:
            ordered = sorted(groups)
            wanted = [number for number in wanted if _meets(self.blocks[number], ordered)]
        if not wanted:
            return []
        with self._opened(folder) as file:
            blocks = [file.read(f"{number}.parquet") for number in wanted]
        return [pl.scan_parquet(blocks).collect()]

    @contextmanager
    def _opened(self, folder: Folder) -> Iterator[zipfile.ZipFile]:
        try:
            with folder.open(self.name) as stream, zipfile.ZipFile(stream) as file:
                yield file
        except (OSError, *_UNREADABLE) as error:  # a damaged offset is an OSError
            raise DamageError(f"{self.name} is lost or damaged.") from error


def write_archive(
    folder: Folder, commit: int, tables: list[pl.DataFrame], by: list[str]
) -> Archive:
    """Write the latest row of each change in the `tables`."""
    entries, blocks, buffer = latest(tables, by).sort(GROUP, "seen_until"), [], io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as file:
        for number, rows in enumerate(entries.iter_slices(BLOCK_ROWS)):
            part = io.BytesIO()
            rows.write_parquet(part, statistics=False)
            file.writestr(f"{number}.parquet", part.getvalue())
            until = float(instants(rows["seen_until"]).max())
            blocks.append(Block(rows[GROUP][0], rows[GROUP][-1], until))
    name = f"{FOLDER}/{commit:012}-{uuid.uuid4().hex}.zip"
    folder.write(name, buffer.getvalue())
    return Archive(name, entries.height, blocks)


def delete_archives(folder: Folder, before: Archive | None) -> None:
    """Delete the archives that are older than one, or all."""
    for name in folder.names(FOLDER):
        path = f"{FOLDER}/{name}"
        if name.endswith(".zip") and (before is None or path < before.name):
            folder.delete(path)


def _meets(block: Block, groups: list[str]) -> bool:
    index = bisect_left(groups, block.first)
    return index < len(groups) and groups[index] <= block.last
