"""What a run records about each group for the next run, in the ledger's `groups.parquet`."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import polars as pl

from ecp_polars.tracking.lookback import CoreRows, Group
from ecp_polars.tracking.storage.state import State

REQUIRED_FIELDS: dict[str, Any] = {
    "group": pl.String,
    "fingerprint": pl.String,
    "last": pl.Float64,
    "growing": pl.Boolean,
    "core_first": pl.Float64,
    "core_last": pl.Float64,
    "core_digest": pl.String,
}
# Release 0.1.0 did not write these.
LATER_FIELDS: dict[str, Any] = {"core_leaving": pl.List(pl.UInt32), "lacks_history": pl.Boolean}
NOTE_FIELDS = pl.Schema({**REQUIRED_FIELDS, **LATER_FIELDS})


class GroupNote(NamedTuple):
    """One group, as the last run had it. `Group` describes the fields that they share."""

    fingerprint: str | None  # None if any of its series was not tested
    last: float
    growing: bool  # whether some run has seen it gain rows, and it has not been stale since
    core: CoreRows
    lacks_history: bool  # whether it had too few rows in common with the run before


def read_notes(state: State) -> dict[str, GroupNote]:
    """Return the last run's notes by group. Without them, every group is analysed afresh."""
    table = state.notes()
    if table is None or not set(REQUIRED_FIELDS) <= set(table.columns):
        return {}
    table = pl.concat([pl.DataFrame(schema=NOTE_FIELDS), table], how="diagonal")
    return {
        group: GroupNote(fingerprint, last, growing, CoreRows(*core), bool(lacks_history))
        for group, fingerprint, last, growing, *core, lacks_history in table[[*NOTE_FIELDS]].rows()
    }


def notes_table(
    groups: Mapping[str, Group],
    previous: Mapping[str, GroupNote],
    now: float,
    untested: Collection[str],
    lacking_history: Collection[str],
) -> pl.DataFrame:
    """Return a run's notes, as the ledger stores them."""
    rows = []
    for name, group in groups.items():
        grew = name in previous and (previous[name].growing or group.last > previous[name].last)
        fingerprint = None if name in untested else group.fingerprint
        growing = grew and not group.is_stale(now)
        rows.append((name, fingerprint, group.last, growing, *group.core, name in lacking_history))
    return pl.DataFrame(rows, NOTE_FIELDS, orient="row")
