"""What a run leaves for the next to know of its groups. Without it, each is analysed afresh."""

from collections.abc import Mapping
from typing import NamedTuple

import polars as pl

from ecp_polars.tracking.analysis import Analysis
from ecp_polars.tracking.lookback import Stretch
from ecp_polars.tracking.storage.state import State

NOTE_FIELDS = pl.Schema(
    {
        "group": pl.String,
        "fingerprint": pl.String,
        "last": pl.Float64,
        "growing": pl.Boolean,
        "core_first": pl.Float64,
        "core_last": pl.Float64,
        "core_digest": pl.String,
    }
)


class GroupNote(NamedTuple):
    """One group, as the last run had it."""

    fingerprint: str | None  # None if any of its series went untested
    last: float
    growing: bool  # whether it has been seen to get new rows, and is not stale
    core: Stretch


def notes_of(state: State) -> dict[str, GroupNote]:
    """Return what the last run noted of each group."""
    table = state.groups()
    if table is None or table.schema != NOTE_FIELDS:
        return {}
    return {
        group: GroupNote(fingerprint, last, growing, tuple(core))
        for group, fingerprint, last, growing, *core in table.rows()
    }


def noted(analysis: Analysis, before: Mapping[str, GroupNote], present: float) -> pl.DataFrame:
    """Return a run's notes, as the ledger keeps them."""
    doubtful, rows = {group for group, _ in analysis.omitted}, []
    for name, group in analysis.lookback.groups.items():
        grew = name in before and (before[name].growing or group.last > before[name].last)
        fingerprint = None if name in doubtful else group.fingerprint
        growing = grew and not group.is_stale(present)
        rows.append((name, fingerprint, group.last, growing, *group.core))
    return pl.DataFrame(rows, NOTE_FIELDS, orient="row")
