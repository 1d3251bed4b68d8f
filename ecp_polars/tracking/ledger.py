"""The ledger on disk. docs/ledger.md defines the format.

A run takes effect in one step, by creating the next numbered file of the log, and only one
writer can create it. Every other file is derived from the log, and only saves reading it all.
"""

from dataclasses import dataclass
from typing import Any

import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.tables.store import Folder, from_parquet, safe_name, to_parquet

FORMAT_VERSION = 1
SNAPSHOT = "snapshot.parquet"
SNAPSHOT_EVERY = 4

_DAMAGE = (pl.exceptions.PolarsError, pl.exceptions.PanicException, KeyError, ValueError)


@dataclass(frozen=True)
class State:
    """The ledger after some number of commits."""

    entries: pl.DataFrame | None  # the latest row of each change; None before the first commit
    header: dict[str, Any]  # the last commit's metadata
    recent: dict[str, int]  # the commit of each run since the snapshot

    @property
    def commits(self) -> int:
        """How many runs have taken effect."""
        return int(self.header.get("commit", 0))


class Ledger:
    """Reads and extends the ledger in a folder."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self.name = folder.name

    def state(self) -> State:
        """Read the snapshot, and the few commits after it."""
        tables, header, recent = [], {}, {}
        try:
            snapshot = self._read(SNAPSHOT)
        except InputError:
            snapshot = None  # the log has it all
        if snapshot is not None:
            tables, header = [snapshot[0]], snapshot[1]
        number = header.get("commit", 0)
        while commit := self._read(_log(number + 1)):
            number, header = number + 1, commit[1]
            tables.append(commit[0])
            recent[header["run_id"]] = number
        # Looking again tells a lost commit from one that another writer has just made.
        if self._folder.read(_log(number + 2)) and not self._folder.read(_log(number + 1)):
            raise InputError(
                f"The ledger {self.name} has lost {_log(number + 1)}. Restore that file."
            )
        if not tables:
            return State(None, {}, {})
        entries = pl.concat(tables, how="diagonal_relaxed")
        return State(entries.unique("change_id", keep="last", maintain_order=True), header, recent)

    def written_by(self, run_id: str, state: State) -> pl.DataFrame | None:
        """Return the rows that a run committed, or None if it has not."""
        number = state.recent.get(run_id) or self._folder.read(_marker(run_id))
        if number is None or not state.commits:
            return None
        commit = self._read(_log(int(number)))
        if commit is None:
            raise InputError(
                f"The ledger {self.name} has lost {_log(int(number))}. Restore that file."
            )
        return commit[0]

    def commit(self, state: State, rows: pl.DataFrame, header: dict[str, Any]) -> bool:
        """Append to `state`, unless another writer has done so first."""
        if state.entries is not None and len(state.recent) >= SNAPSHOT_EVERY:
            # The markers come first, since a snapshot hides the commits that name these runs.
            for run_id, number in state.recent.items():
                self._folder.write(_marker(run_id), str(number).encode())
            self._folder.write(SNAPSHOT, to_parquet(state.entries, state.header))
        header = {"format_version": FORMAT_VERSION, "commit": state.commits + 1, **header}
        try:
            self._folder.write(_log(state.commits + 1), to_parquet(rows, header), replace=False)
        except FileExistsError:
            if self._folder.read(_log(state.commits + 1)) is None:
                raise
            return False
        return True

    def _read(self, name: str) -> tuple[pl.DataFrame, dict[str, Any]] | None:
        data = self._folder.read(name)
        if data is None:
            return None
        try:
            table, header = from_parquet(data)
            version = header["format_version"]
        except _DAMAGE as error:
            raise InputError(
                f"{name} in the ledger {self.name} is damaged. Restore that file."
            ) from error
        if version > FORMAT_VERSION:
            raise InputError(
                f"The ledger {self.name} has format version {version}, and this release reads up "
                f"to version {FORMAT_VERSION}. Upgrade ecp-polars."
            )
        return table, header


def _log(number: int) -> str:
    return f"log/{number:012}.parquet"


def _marker(run_id: str) -> str:
    return f"runs/{safe_name(run_id)}"
