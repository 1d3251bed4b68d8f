"""The state of a ledger after its last commit, read from as few files as possible.

The files outside the log are derived from it, and only save reading all of it. A derived file is
trusted only if its checksum is right and it matches a commit in the log. Otherwise the log is read
in its place, and the next commit writes the file anew.
"""

import math
from collections.abc import Collection
from dataclasses import asdict, replace
from datetime import UTC, datetime
from typing import Any, NamedTuple

import polars as pl

from ecp_polars.errors import InputError, warn
from ecp_polars.frames.arguments.times import times_as_numbers
from ecp_polars.tracking.entries import GROUP, IS_OPEN, latest_rows, with_all_columns, with_groups
from ecp_polars.tracking.storage.archive import Archive, Block, delete_archives, write_archive
from ecp_polars.tracking.storage.folder import Folder
from ecp_polars.tracking.storage.log import Header, Log
from ecp_polars.tracking.storage.parquet import DamageError, decode, encode
from ecp_polars.tracking.storage.rows import RowStore, delete_unlisted

SNAPSHOT, RUNS, GROUPS = "snapshot.parquet", "runs/index.parquet", "groups.parquet"
DERIVED = (SNAPSHOT, RUNS, GROUPS)
RUN_FIELDS = pl.Schema({"run_id": pl.String, "commit": pl.Int64})

SNAPSHOT_EVERY = 4  # commits
# Entries that are not open are archived once they number this many, and this share of the archive.
# The cost of rewriting the archive is then constant for each entry, however many there are.
MIN_TO_ARCHIVE, ARCHIVE_SHARE = 2000, 0.01
LOGS_AT_ONCE = 256  # log files held in memory before their superseded rows are dropped


class Derived(NamedTuple):
    """A file that is derived from the log up to a commit."""

    table: pl.DataFrame
    stored: dict[str, Any]  # its header

    @property
    def commit(self) -> int:
        """The last commit that it covers."""
        return int(self.stored["commit"])

    @property
    def archive(self) -> Archive | None:
        """The archive of a snapshot, if it has one."""
        if not self.stored.get("archive"):
            return None
        name, rows, blocks = self.stored["archive"]
        return Archive(name, rows, [Block(*block) for block in blocks])


class State:
    """Reads a ledger, and commits on top of what it has read.

    Attributes
    ----------
    header
        The header of the last commit.
    recent
        The latest row of each change that is not archived, which includes all `open_entries`.
        Before the first commit, it has no columns.
    runs
        The commit of each run, in order.
    """

    header: Header
    recent: pl.DataFrame
    runs: pl.DataFrame
    _archive: Archive | None
    _covered: int  # the last commit that both the snapshot and the index of runs cover

    def __init__(self, folder: Folder, *, log_only: bool = False) -> None:
        self.folder, self.log = folder, Log(folder)
        found = {} if log_only else derived_files(folder)
        # The log is listed afterwards, so a derived file is only ahead if log files are lost.
        length = self.log.length(max((file.commit for file in found.values()), default=0))
        tails = {n: self.log.tail_hash(n) for n in {file.commit for file in found.values()}}
        self._files = {n: f for n, f in found.items() if f.stored.get("mark") == tails[f.commit]}
        self._load(length)

    @property
    def by(self) -> list[str]:
        """The names of the keys."""
        return list(self.header.settings.get("by", []))

    def entries(
        self, groups: Collection[str] | None = None, since: float = -math.inf
    ) -> pl.DataFrame:
        """Return the entries of some or all `groups` whose `seen_until` is `since` or later."""
        if not self.header.commit:
            return self.recent
        tables = [self.recent.clear(), *self._archived(groups, since), self.recent]
        if groups is not None:
            wanted = pl.Series(list(groups), dtype=pl.String).implode()
            tables = [table.filter(pl.col(GROUP).is_in(wanted)) for table in tables]
        entries = latest_rows(tables, self.by)
        return entries.filter(times_as_numbers(entries["seen_until"]) >= since)

    def open_entries(self) -> pl.DataFrame:
        """Return the entries that wait to be acknowledged, or for more rows of their series."""
        return self.recent.filter(IS_OPEN) if self.header.commit else self.recent

    def pending_entries(self) -> pl.DataFrame:
        """Return the entries that wait to be acknowledged."""
        return self.recent.drop_nulls("alert_pending") if self.header.commit else self.recent

    def written_by(self, run_id: str) -> pl.DataFrame | None:
        """Return the rows that a run committed, or None if the ledger has no such run."""
        commits = self.runs.filter(pl.col("run_id") == run_id)["commit"]
        return with_groups(self.log.read(commits[0]).rows, self.by) if len(commits) else None

    def notes(self) -> pl.DataFrame | None:
        """Return the last run's notes on its groups, unless they are lost or out of date."""
        file = self._files.get(GROUPS)
        return file.table if file and file.commit == self.runs["commit"].max() else None

    def commit(
        self,
        rows: pl.DataFrame,
        header: Header,
        notes: pl.DataFrame | None = None,
        store: RowStore | None = None,
    ) -> bool:
        """Append to the log, with a stream's `store`. Return False if another writer came first."""
        now = datetime.now(UTC).isoformat(timespec="seconds")
        header = replace(header, commit=self.header.commit + 1, written=now)
        listed: list[str] = []
        if store is None or not store.index:
            header = header if store is None else replace(header, catalog=None)
            is_committed = self.log.append(header, rows.drop(GROUP))
        else:
            with store.written(header.commit) as (catalog, files):
                header, listed = replace(header, catalog=catalog), [catalog, *files]
                is_committed = self.log.append(header, rows.drop(GROUP))
        if not is_committed:
            return False
        self.header, self.recent = header, latest_rows([self.recent, rows], header.settings["by"])
        self._add_runs([header])
        try:
            if store is not None:
                delete_unlisted(self.folder, header.commit, listed)
            if notes is not None:
                self._write_derived(GROUPS, notes)
            if header.commit - self._covered >= SNAPSHOT_EVERY or self._is_archive_due():
                self.write_snapshot()
        # The commit stands, so its alerts must still be returned. Stores raise many types of error.
        except Exception as error:
            warn(f"The ledger {self.folder.name} has this commit, but not its index: {error}")
        return True

    def write_snapshot(self) -> None:
        """Write the snapshot and the index of runs, and the archive if that is due."""
        if self._is_archive_due():
            older = self._archived(None, -math.inf)
            previous, settled = self._archive, self.recent.filter(~IS_OPEN)
            entries = latest_rows([*older, settled], self.by)
            self._archive = write_archive(self.folder, self.header.commit, entries)
            self.recent = self.recent.filter(IS_OPEN)
            # Keep the previous archive, which another process may be reading.
            delete_archives(self.folder, before=previous or self._archive)
        self._write_derived(RUNS, self.runs)
        self._write_derived(SNAPSHOT, self.recent, archive=self._archive)
        self._covered = self.header.commit

    def _load(self, length: int) -> None:
        """Start from the trusted derived files, and apply the later commits up to `length`."""
        self.header, self.recent, self._archive = Header(), pl.DataFrame(), None
        self.runs, indexed = pl.DataFrame(schema=RUN_FIELDS), 0
        if snapshot := self._files.get(SNAPSHOT):
            self.header, self.recent = Header.of(snapshot.stored), with_all_columns(snapshot.table)
            self._archive = snapshot.archive
        if index := self._files.get(RUNS):
            self.runs, indexed = index.table, index.commit
        self._covered = min(self.header.commit, indexed)
        tables, headers = [self.recent], []
        for number in range(self._covered + 1, length + 1):
            header, rows = self.log.read(number)
            if number > indexed:
                headers.append(header)
            if number > self.header.commit:
                self.header = header
                tables.append(with_groups(rows, self.by))
            if len(tables) > LOGS_AT_ONCE:
                tables = [latest_rows(tables, self.by)]
        self.recent = latest_rows(tables, self.by) if len(tables) > 1 else tables[0]
        self._add_runs(headers)

    def _add_runs(self, headers: list[Header]) -> None:
        runs = [(header.run_id, header.commit) for header in headers if header.run_id is not None]
        self.runs = pl.concat([self.runs, pl.DataFrame(runs, RUN_FIELDS, orient="row")])

    def _archived(self, groups: Collection[str] | None, since: float) -> list[pl.DataFrame]:
        """Read the archive. If that fails, load every entry from the log into `recent`."""
        try:
            return self._archive.read(self.folder, groups, since) if self._archive else []
        except (DamageError, PermissionError):
            self._files.pop(SNAPSHOT, None)
            self._files.pop(RUNS, None)
            self._load(self.header.commit)
            return []

    def _is_archive_due(self) -> bool:
        least = max(MIN_TO_ARCHIVE, ARCHIVE_SHARE * (self._archive.rows if self._archive else 0))
        return self.recent.height >= least + self.open_entries().height

    def _write_derived(self, name: str, table: pl.DataFrame, **more: Any) -> None:
        header = asdict(self.header) | {"mark": self.log.tail_hash(self.header.commit)} | more
        self.folder.write(name, encode(table, header))


def derived_files(folder: Folder) -> dict[str, Derived]:
    """Read the intact derived files. Version 1's snapshot has no "mark", so it is never trusted."""
    files = {}
    for name in DERIVED:
        try:
            file = Derived(*decode(folder.read(name) or b"", name))
        except InputError:  # if its format is newer, reading the log raises that error
            continue
        if isinstance(file.stored.get("commit"), int):
            files[name] = file
    return files
