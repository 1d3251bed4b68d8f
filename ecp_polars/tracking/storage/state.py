"""A ledger after its last commit, read from few files.

Every file but the log is derived from it, and only saves reading it all. One is believed only if
its checksum holds and it names a commit that the log has. Otherwise the log is read in its place,
and the next commit writes it anew.
"""

import math
from collections.abc import Collection
from dataclasses import asdict, replace
from datetime import UTC, datetime
from typing import Any, NamedTuple

import polars as pl

from ecp_polars.errors import InputError, warn
from ecp_polars.frames.arguments.times import instants
from ecp_polars.tracking.entries import GROUP, is_open, latest, with_all_columns, with_groups
from ecp_polars.tracking.storage.archive import Archive, Block, delete_archives, write_archive
from ecp_polars.tracking.storage.files import DamageError, sealed, unsealed
from ecp_polars.tracking.storage.folder import Folder
from ecp_polars.tracking.storage.log import Commit, Header, Log

SNAPSHOT, RUNS, GROUPS = "snapshot.parquet", "runs/index.parquet", "groups.parquet"
DERIVED = (SNAPSHOT, RUNS, GROUPS)
RUN_FIELDS = pl.Schema({"run_id": pl.String, "commit": pl.Int64})

SNAPSHOT_EVERY = 4  # commits
# Settled changes move to the archive when the snapshot has so many, and this share of the
# archive's. So the cost of writing that anew is the same for each change, however many there are.
FEWEST_ARCHIVED, ARCHIVED_SHARE = 2000, 0.01
LOGS_AT_ONCE = 256  # whose rows are held before the superseded ones are dropped


class Derived(NamedTuple):
    """A file that is derived from the log up to a commit."""

    table: pl.DataFrame
    stored: dict[str, Any]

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
        The last commit's.
    recent
        The latest row of each change that is not archived, which includes all the open ones. It
        has the ledger's columns and types, and none before the first commit.
    runs
        The commit of each run, in order.
    """

    header: Header
    recent: pl.DataFrame
    runs: pl.DataFrame
    _archive: Archive | None
    _covered: int  # the last commit that the snapshot and the index of runs both have

    def __init__(self, folder: Folder, *, log_only: bool = False) -> None:
        self.folder, self.log = folder, Log(folder)
        found = {} if log_only else derived_files(folder)
        # They are read before the log is listed, so none is ahead of it unless its end is lost.
        length = self.log.length(max((file.commit for file in found.values()), default=0))
        marks = {commit: self.log.mark(commit) for commit in {f.commit for f in found.values()}}
        self._files = {n: f for n, f in found.items() if f.stored.get("mark") == marks[f.commit]}
        self._load(length)

    @property
    def by(self) -> list[str]:
        """The names of the keys."""
        return list(self.header.settings.get("by", []))

    def entries(
        self, groups: Collection[str] | None = None, since: float = -math.inf
    ) -> pl.DataFrame:
        """Return the changes of some or all `groups` that were judged on data `since` then."""
        if not self.header.commit:
            return self.recent
        tables = [self.recent.clear(), *self._archived(groups, since), self.recent]
        if groups is not None:
            wanted = pl.Series(list(groups), dtype=pl.String).implode()
            tables = [table.filter(pl.col(GROUP).is_in(wanted)) for table in tables]
        entries = latest(tables, self.by)
        return entries.filter(instants(entries["seen_until"]) >= since)

    def open_entries(self) -> pl.DataFrame:
        """Return the changes that wait to be acknowledged, or for their series to go on."""
        return self.recent.filter(is_open()) if self.header.commit else self.recent

    def written_by(self, run_id: str) -> pl.DataFrame | None:
        """Return the rows that a run committed, or None if it has not."""
        commits = self.runs.filter(pl.col("run_id") == run_id)["commit"]
        return with_groups(self.log.read(commits[0]).rows, self.by) if len(commits) else None

    def groups(self) -> pl.DataFrame | None:
        """Return what the last run noted of its groups, if that is to be had."""
        file = self._files.get(GROUPS)
        return file.table if file and file.commit == self.runs["commit"].max() else None

    def commit(
        self, rows: pl.DataFrame, header: Header, groups: pl.DataFrame | None = None
    ) -> bool:
        """Append to the log, unless another writer has done so first."""
        now = datetime.now(UTC).isoformat(timespec="seconds")
        header = replace(header, commit=self.header.commit + 1, written=now)
        if not self.log.write(Commit(header, rows.drop(GROUP))):
            return False
        self.header, self.recent = header, latest([self.recent, rows], header.settings["by"])
        self._add_runs([header])
        try:
            if groups is not None:
                self._derive(GROUPS, groups)
            if header.commit - self._covered >= SNAPSHOT_EVERY or self._is_crowded():
                self.write_snapshot()
        # The commit stands, and its caller must hear of its alerts. Each store has its own errors.
        except Exception as error:
            warn(f"The ledger {self.folder.name} has this commit, but not its index: {error}")
        return True

    def write_snapshot(self) -> None:
        """Write the files that cover the log so far."""
        if self._is_crowded():
            older = self._archived(None, -math.inf)
            previous, settled = self._archive, self.recent.filter(~is_open())
            self._archive = write_archive(
                self.folder, self.header.commit, [*older, settled], self.by
            )
            self.recent = self.recent.filter(is_open())
            # Another process may be reading the previous one.
            delete_archives(self.folder, before=previous or self._archive)
        self._derive(RUNS, self.runs)
        self._derive(SNAPSHOT, self.recent, archive=self._archive)
        self._covered = self.header.commit

    def _load(self, length: int) -> None:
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
                tables = [latest(tables, self.by)]
        self.recent = latest(tables, self.by) if len(tables) > 1 else tables[0]
        self._add_runs(headers)

    def _add_runs(self, headers: list[Header]) -> None:
        runs = [(header.run_id, header.commit) for header in headers if header.run_id is not None]
        self.runs = pl.concat([self.runs, pl.DataFrame(runs, RUN_FIELDS, orient="row")])

    def _archived(self, groups: Collection[str] | None, since: float) -> list[pl.DataFrame]:
        """Read the archive. If it fails, `recent` comes to hold every change instead."""
        try:
            return self._archive.read(self.folder, groups, since) if self._archive else []
        except DamageError:
            self._files.pop(SNAPSHOT, None)
            self._files.pop(RUNS, None)
            self._load(self.header.commit)
            return []

    def _is_crowded(self) -> bool:
        least = max(FEWEST_ARCHIVED, ARCHIVED_SHARE * (self._archive.rows if self._archive else 0))
        return self.recent.height >= least + self.open_entries().height

    def _derive(self, name: str, table: pl.DataFrame, **more: Any) -> None:
        header = asdict(self.header) | {"mark": self.log.mark(self.header.commit)} | more
        self.folder.write(name, sealed(table, header))


def derived_files(folder: Folder) -> dict[str, Derived]:
    """Read those that can be read. Version 1's snapshot has no mark, and so is never believed."""
    files = {}
    for name in DERIVED:
        try:
            file = Derived(*unsealed(folder.read(name) or b"", name))
        except InputError:  # if its format is newer, the log will say so
            continue
        if isinstance(file.stored.get("commit"), int):
            files[name] = file
    return files
