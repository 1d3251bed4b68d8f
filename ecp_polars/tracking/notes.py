"""What a run leaves for the next to know of its groups. Without it, each is analysed afresh."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import polars as pl

from ecp_polars.tracking.lookback import Group, Stretch
from ecp_polars.tracking.storage.state import State

FIRST_FIELDS: dict[str, Any] = {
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
NOTE_FIELDS = pl.Schema({**FIRST_FIELDS, **LATER_FIELDS})


class GroupNote(NamedTuple):
    """One group, as the last run had it."""

    fingerprint: str | None  # None if any of its series went untested
    last: float
    growing: bool  # whether it has been seen to get new rows, and is not stale
    core: Stretch
    lacks_history: bool  # whether its rows did not join on to those of the run before


def notes_of(state: State) -> dict[str, GroupNote]:
    """Return what the last run noted of each group."""
    table = state.groups()
    if table is None or not set(FIRST_FIELDS) <= set(table.columns):
        return {}
    table = pl.concat([pl.DataFrame(schema=NOTE_FIELDS), table], how="diagonal")
    return {
        group: GroupNote(fingerprint, last, growing, Stretch(*core), bool(lacks_history))
        for group, fingerprint, last, growing, *core, lacks_history in table[[*NOTE_FIELDS]].rows()
    }


def noted(
    groups: Mapping[str, Group],
    before: Mapping[str, GroupNote],
    present: float,
    *,
    untested: Collection[str],
    lacking_history: Collection[str],
) -> pl.DataFrame:
    """Return a run's notes, as the ledger keeps them."""
    rows = []
    for name, group in groups.items():
        grew = name in before and (before[name].growing or group.last > before[name].last)
        fingerprint = None if name in untested else group.fingerprint
        growing = grew and not group.is_stale(present)
        rows.append((name, fingerprint, group.last, growing, *group.core, name in lacking_history))
    return pl.DataFrame(rows, NOTE_FIELDS, orient="row")
