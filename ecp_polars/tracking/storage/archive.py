"""The settled entries of a large ledger, laid out so that a run reads few that it does not need.

An archive is a file of blocks, in the order of group and time.
"""

import math
from bisect import bisect_left
from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

import polars as pl

from ecp_polars.frames.arguments.times import times_as_numbers
from ecp_polars.tracking.entries import GROUP
from ecp_polars.tracking.storage.blocks import read_blocks, unique_name, write_blocks
from ecp_polars.tracking.storage.folder import Folder

BLOCK_ROWS = 512  # a block then costs about as much to decode as to open
FOLDER = "archive"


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
        return list(read_blocks(folder, self.name, [wanted])) if wanted else []


def write_archive(folder: Folder, commit: int, entries: pl.DataFrame) -> Archive:
    """Write a new archive of `entries`."""
    tables = list(entries.sort(GROUP, "seen_until").iter_slices(BLOCK_ROWS))
    write_blocks(folder, name := unique_name(FOLDER, commit, ".zip"), tables)
    blocks = [
        Block(rows[GROUP][0], rows[GROUP][-1], float(times_as_numbers(rows["seen_until"]).max()))
        for rows in tables
    ]
    return Archive(name, entries.height, blocks)


def delete_archives(folder: Folder, before: Archive | None) -> None:
    """Delete the archives that are older than `before`, or all if that is None."""
    for name in folder.names(FOLDER):
        path = f"{FOLDER}/{name}"
        if name.endswith(".zip") and (before is None or path < before.name):
            with suppress(PermissionError):  # it is in use, and goes with the next archive
                folder.delete(path)


def _spans_any(block: Block, ordered_groups: list[str]) -> bool:
    index = bisect_left(ordered_groups, block.first)
    return index < len(ordered_groups) and ordered_groups[index] <= block.last
