"""The rows that a stream keeps, laid out so that the cost of a commit follows its new rows.

A row has a *position* in its group, counted from the group's first row ever. Each file of blocks
holds a range of positions for each of some groups, and a later file continues the earlier ones. To
correct a row is to write the group anew from that position on.

A commit writes its rows as one new file, merged with the newest files if those are not much larger.
So each file is at least twice the next, a row is rewritten only a few times, and files are few.
The commit also writes a new *catalog*, which says which ranges of which files count. The log names
the catalog, so the rows take effect in the same step as the run's alerts.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from ecp_polars.frames.arguments.names import column_named, unnamed
from ecp_polars.series.arrays import Integers, ranges
from ecp_polars.tracking.entries import GROUP
from ecp_polars.tracking.keys import concat_keyed
from ecp_polars.tracking.storage.blocks import read_blocks, unique_name, write_blocks
from ecp_polars.tracking.storage.folder import Folder
from ecp_polars.tracking.storage.log import name_of
from ecp_polars.tracking.storage.parquet import DamageError, decode, encode

FOLDER = "rows"
BLOCK_ROWS = 4096  # part of the format: every block but a file's last has this many rows
BLOCKS_AT_ONCE = 256  # to limit the memory that reading and merging take
GROWTH = 2  # a file is at least this many times the next, and at most this many times its kept rows
BOUNDS, ORIGINS = "__ecp_bounds", "__ecp_origins"
REMEDY = (
    "Restore it from a backup. Or else drop the stored rows by rebuild(accept_loss=True), and "
    "append the history again. No change or alert is lost."
)


class NewRows(NamedTuple):
    """Rows that replace those of some groups, each from a position on."""

    table: pl.DataFrame  # with the keys; group after group, each in order of time
    names: list[str]
    starts: Integers
    counts: Integers  # all above 0


@dataclass(frozen=True)
class RowStore:
    """The stored rows as one catalog has them, perhaps with changes that are yet to be written.

    Attributes
    ----------
    newest
        The keys and time of each group's newest row, and `GROUP`. The table's other columns are
        there too, all null, to record their types.
    files
        Each file's number of rows, by its name, oldest first. The name "" means `unwritten`.
    bounds
        With shape (groups, files + 1). File f has group g's positions from bounds[g, f] up to
        bounds[g, f + 1].
    origins
        With shape (groups, files). Adding a position to origins[g, f] gives its row in file f.
    consumed
        Hashes of the source's files that an operator has read to their end.
    """

    folder: Folder
    by: Sequence[str]
    time: str
    newest: pl.DataFrame
    files: Mapping[str, int]
    bounds: Integers
    origins: Integers
    consumed: Sequence[str] = ()
    unwritten: pl.DataFrame | None = None

    @classmethod
    def open(cls, folder: Folder, catalog: str | None, by: Sequence[str], time: str) -> Self:
        """Read a catalog. None gives a store without rows."""
        if catalog is None:
            bounds, newest = np.zeros((0, 1), np.int64), pl.DataFrame(schema={GROUP: pl.String})
            return cls(folder, by, time, newest, {}, bounds, bounds[:, :0])
        try:
            table, header = decode(folder.read(catalog) or b"", catalog)
        except DamageError as error:
            raise _loss(folder, catalog) from error
        files, newest = header["files"], table.drop(BOUNDS, ORIGINS)
        bounds, origins = (table[name].to_numpy() for name in (BOUNDS, ORIGINS))
        return cls(folder, by, time, newest, files, bounds, origins, header["consumed"])

    @cached_property
    def index(self) -> dict[str, int]:
        """Each group's row in the catalog, by its name."""
        return {name: index for index, name in enumerate(self.newest[GROUP].to_list())}

    @property
    def columns(self) -> pl.DataFrame:
        """A table with the columns of the rows, and no rows."""
        return self.newest.clear().drop(GROUP)

    def extents(self, names: Sequence[str]) -> tuple[Integers, Integers]:
        """Return each group's first kept position and the one after its last, or zeros."""
        indices = self._indices(names)
        extents = np.append(self.bounds[:, [0, -1]], [[0, 0]], axis=0)[indices]
        return extents[:, 0], extents[:, 1]

    def read(self, names: Sequence[str], starts: Integers) -> pl.DataFrame:
        """Return the rows of these groups in turn, each from a kept position on."""
        indices = self._indices(names)
        indices, starts = indices[indices >= 0], starts[indices >= 0]
        values = self._values(indices, starts)
        repeated = indices.repeat(self.bounds[indices, -1] - starts)
        keys = [unnamed(self.newest[name])[repeated].alias(name) for name in self.by]
        return pl.DataFrame([*keys, *values]).select(map(column_named, self.columns.columns))

    def with_columns(self, like: pl.DataFrame) -> Self:
        """Give the rows the columns and types of `like`. The keys keep their stored types."""
        schema = {name: dtype for name, dtype in like.schema.items() if name not in self.by}
        keys = [self.newest.get_column(name, default=like[name].clear()) for name in self.by]
        columns = {c.name: c for c in (*keys, *_conformed(self.newest, schema))}
        return replace(
            self, newest=pl.DataFrame([*map(columns.get, like.columns), self.newest[GROUP]])
        )

    def with_rows(self, new: NewRows) -> Self:
        """Add rows, in memory. They have the store's columns."""
        if not new.names:
            return self
        indices, offsets = self._indices(new.names), new.counts.cumsum() - new.counts
        is_added = indices < 0
        indices[is_added] = len(self.bounds) + np.arange(is_added.sum())
        added = new.starts[is_added, None].repeat(self.bounds.shape[1], axis=1)
        bounds = np.concatenate([self.bounds, added])
        bounds = np.column_stack([bounds, bounds[:, -1]])
        bounds[indices] = np.minimum(bounds[indices], new.starts[:, None])
        bounds[indices, -1] = new.starts + new.counts
        origins = np.zeros((len(bounds), len(self.files) + 1), np.int64)
        origins[: len(self.origins), :-1], origins[indices, -1] = self.origins, offsets - new.starts

        lasts = new.table.select(map(column_named, dict.fromkeys([*self.by, self.time])))
        lasts = lasts[offsets + new.counts - 1].with_columns(pl.Series(GROUP, new.names))
        order = np.arange(len(bounds))
        order[indices] = self.newest.height + np.arange(len(indices))
        return replace(
            self,
            newest=concat_keyed([self.newest, lasts], self.by)[order],
            files={**self.files, "": new.table.height},
            bounds=bounds,
            origins=origins,
            unwritten=new.table,
        )

    def trimmed(self, starts: Mapping[str, int]) -> Self:
        """Let go of some groups' rows before a position."""
        bounds, indices = self.bounds.copy(), self._indices(list(starts))
        bounds[indices] = np.maximum(bounds[indices], np.fromiter(starts.values(), int)[:, None])
        return replace(self, bounds=bounds)

    def without(self, names: Collection[str]) -> Self:
        """Drop some groups altogether."""
        kept = np.array([index for name, index in self.index.items() if name not in names], int)
        newest, bounds, origins = self.newest[kept], self.bounds[kept], self.origins[kept]
        return replace(self, newest=newest, bounds=bounds, origins=origins)

    @contextmanager
    def written(self, commit: int) -> Iterator[tuple[str, list[str]]]:
        """Write the files for a commit, and give the catalog's name and the files that it lists."""
        rows, catalog = (unique_name(FOLDER, commit, suffix) for suffix in (".zip", ".parquet"))
        try:
            yield catalog, self._write(rows, catalog)
        except OSError:
            # Do not leave a full disk fuller. On an object store, the commit may still land.
            if self.folder.is_local and self.folder.read(name_of(commit)) is None:
                self.folder.delete(rows)
                self.folder.delete(catalog)
            raise

    def check(self) -> None:
        """Read every file whole, and raise if any is lost or damaged."""
        for name, rows in self.files.items():
            for _ in self._from_file(name, np.arange(0, rows, BLOCK_ROWS)):
                pass

    def _write(self, name: str, catalog: str) -> list[str]:
        """Write the new and the merged rows, and then the catalog. Return the files that count."""
        left = self._count_unmerged()
        files = dict(list(self.files.items())[:left])
        bounds, origins = self.bounds[:, : left + 1], self.origins[:, :left]
        if (counts := self.bounds[:, -1] - bounds[:, -1]).any():
            write_blocks(self.folder, name, self._blocks(bounds[:, -1], counts))
            files[name] = int(counts.sum())
            origins = np.column_stack([origins, counts.cumsum() - counts - bounds[:, -1]])
            bounds = np.column_stack([bounds, self.bounds[:, -1]])
        table = self.newest.with_columns(pl.Series(BOUNDS, bounds), pl.Series(ORIGINS, origins))
        self.folder.write(catalog, encode(table, {"files": files, "consumed": list(self.consumed)}))
        return list(files)

    def _indices(self, names: Sequence[str]) -> Integers:
        """Return each group's row in the catalog, or -1."""
        return np.array([self.index.get(name, -1) for name in names], np.int64)

    def _values(self, indices: Integers, starts: Integers) -> pl.DataFrame:
        """Read the columns other than the keys, for the groups with these rows in the catalog."""
        schema = {
            n: t for n, t in self.columns.schema.items() if n not in self.by or n == self.time
        }
        bounds = np.maximum(self.bounds[indices], starts[:, None])
        counts = np.diff(bounds)
        places = (counts.cumsum() - counts.ravel()).reshape(counts.shape)  # in the result
        tables, order, done = [pl.DataFrame(schema=schema)], np.empty(counts.sum(), np.uint32), 0
        for file, name in enumerate(self.files):
            firsts = self.origins[indices, file] + bounds[:, file]
            ascending = firsts.argsort()
            rows = ranges(firsts[ascending], counts[ascending, file])
            if len(rows):
                tables += [pl.DataFrame(_conformed(t, schema)) for t in self._from_file(name, rows)]
                targets = ranges(places[ascending, file], counts[ascending, file])
                order[targets], done = np.arange(done, done + len(rows)), done + len(rows)
        return pl.concat(tables, rechunk=True)[order]

    def _from_file(self, name: str, rows: Integers) -> Iterator[pl.DataFrame]:
        """Yield some ascending rows of a file, in parts."""
        if not name:
            assert self.unwritten is not None
            yield self.unwritten[rows]
            return
        blocks, within = np.divmod(rows, BLOCK_ROWS)
        is_first = np.append(True, blocks[1:] != blocks[:-1])
        numbers, ranks = blocks[is_first].tolist(), is_first.cumsum() - 1
        firsts = range(0, len(numbers), BLOCKS_AT_ONCE)
        sets = (numbers[first : first + BLOCKS_AT_ONCE] for first in firsts)
        try:
            for first, table in zip(firsts, read_blocks(self.folder, name, sets), strict=True):
                part = slice(*ranks.searchsorted([first, first + BLOCKS_AT_ONCE]))
                yield table[(ranks[part] - first) * BLOCK_ROWS + within[part]]
        except DamageError as error:
            raise _loss(self.folder, name) from error

    def _count_unmerged(self) -> int:
        """Count the oldest files, which the next commit leaves as they are."""
        kept, sizes = np.diff(self.bounds).sum(axis=0), list(self.files.values())
        is_mostly_dead = [GROWTH * rows < size for rows, size in zip(kept, sizes, strict=True)]
        left = min(len(sizes) - ("" in self.files), [*is_mostly_dead, True].index(True))
        while left and kept[left - 1] < GROWTH * kept[left:].sum():
            left -= 1
        return left

    def _blocks(self, starts: Integers, counts: Integers) -> Iterator[pl.DataFrame]:
        """Yield every group's rows from a position on, reading a limited number at a time."""
        parts = counts.cumsum() // (BLOCKS_AT_ONCE * BLOCK_ROWS)
        rows = None
        for indices in np.split(np.arange(len(counts)), np.flatnonzero(np.diff(parts)) + 1):
            values = self._values(indices, starts[indices])
            rows = values if rows is None else pl.concat([rows, values])
            whole = rows.height - rows.height % BLOCK_ROWS
            yield from rows.head(whole).iter_slices(BLOCK_ROWS)
            rows = rows.slice(whole)
        if rows is not None and rows.height:
            yield rows


def delete_unlisted(folder: Folder, commit: int, listed: Sequence[str]) -> None:
    """Delete the files that a commit has replaced, or that a failed writer left before it."""
    for name in folder.names(FOLDER):
        number = name.partition("-")[0]
        if number.isdigit() and int(number) <= commit and f"{FOLDER}/{name}" not in listed:
            with suppress(OSError):  # the next commit tries again
                folder.delete(f"{FOLDER}/{name}")


def _conformed(table: pl.DataFrame, schema: Mapping[str, pl.DataType]) -> list[pl.Series]:
    """Return a table's columns in wider types, and nulls for those that it lacks."""
    absent = pl.Series().clear(table.height)
    return [
        unnamed(table.get_column(name, default=absent))
        .cast(dtype, strict=not dtype.is_nested())  # a struct may gain fields
        .alias(name)
        for name, dtype in schema.items()
    ]


def _loss(folder: Folder, name: str) -> DamageError:
    return DamageError(f"{name} in the ledger {folder.name} is lost or damaged. {REMEDY}")
