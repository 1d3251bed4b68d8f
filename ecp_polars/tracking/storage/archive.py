"""The settled entries of a large ledger, laid out so that a run reads few that it does not need.

An archive is a ZIP file of small Parquet files, called blocks, in the order of group and time. It
is never modified, and ZIP's checksums cover every block that is read.
"""

import io
import math
import uuid
import zipfile
from bisect import bisect_left
from collections.abc import Collection
from typing import NamedTuple

import polars as pl

from ecp_polars.frames.arguments.times import times_as_numbers
from ecp_polars.tracking.entries import GROUP
from ecp_polars.tracking.storage.folder import Folder
from ecp_polars.tracking.storage.parquet import DamageError

BLOCK_ROWS = 512  # a block then costs about as much to decode as to open
FOLDER = "archive"

# A lost file and a damaged offset are both an OSError.
_UNREADABLE = (OSError, zipfile.BadZipFile, KeyError, EOFError, RuntimeError, ValueError)


class Block(NamedTuple):
    """The range of one block. The snapshot stores these fields, and `Archive`'s, in order."""

    first: str  # the names of its first and its last group
    last: str
    until: float  # the latest `seen_until`, as an instant


class Archive(NamedTuple):
    """An archive's file, and its table of contents, which the snapshot stores."""

    name: str
    rows: int
    blocks: list[Block]

    def read(
        self, folder: Folder, groups: Collection[str] | None = None, since: float = -math.inf
    ) -> list[pl.DataFrame]:
        """Read the blocks that may hold entries of `groups` with `seen_until` from `since` on."""
        wanted = [number for number, block in enumerate(self.blocks) if block.until >= since]
        if groups is not None:
            ordered = sorted(groups)
            wanted = [number for number in wanted if _spans_any(self.blocks[number], ordered)]
        if not wanted:
            return []
        try:
            with folder.open(self.name) as stream, zipfile.ZipFile(stream) as file:
                blocks = [file.read(f"{number}.parquet") for number in wanted]
        except _UNREADABLE as error:
            raise DamageError(f"{self.name} is lost or damaged.") from error
        return [pl.scan_parquet(blocks).collect()]


def write_archive(folder: Folder, commit: int, entries: pl.DataFrame) -> Archive:
    """Write a new archive of `entries`."""
    entries, blocks, buffer = entries.sort(GROUP, "seen_until"), [], io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as file:
        for number, rows in enumerate(entries.iter_slices(BLOCK_ROWS)):
            part = io.BytesIO()
            rows.write_parquet(part, statistics=False)
            file.writestr(f"{number}.parquet", part.getvalue())
            until = float(times_as_numbers(rows["seen_until"]).max())
            blocks.append(Block(rows[GROUP][0], rows[GROUP][-1], until))
    name = f"{FOLDER}/{commit:012}-{uuid.uuid4().hex}.zip"
    folder.write(name, buffer.getvalue())
    return Archive(name, entries.height, blocks)


def delete_archives(folder: Folder, before: Archive | None) -> None:
    """Delete the archives that are older than `before`, or all if that is None."""
    for name in folder.names(FOLDER):
        path = f"{FOLDER}/{name}"
        if name.endswith(".zip") and (before is None or path < before.name):
            folder.delete(path)


def _spans_any(block: Block, ordered_groups: list[str]) -> bool:
    index = bisect_left(ordered_groups, block.first)
    return index < len(ordered_groups) and ordered_groups[index] <= block.last
