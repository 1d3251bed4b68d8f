"""What a run records about each group for the next run, in the ledger's `groups.parquet`."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import polars as pl

from ecp_polars.tracking.digests import Digests
from ecp_polars.tracking.lookback import Group
from ecp_polars.tracking.storage.state import State

REVISIONS_TO_REPORT, MAX_REVISIONS = 3, 6
STREAM = "append"  # how the `setup` of a stream starts


class GroupNote(NamedTuple):
    """One group, as the last run had it. Notes of format version 2 have few of these fields."""

    group: Group
    digests: Digests
    setup: str  # the release and the options, and whether the rows came through `append`
    analysed_until: float  # the newest instant in its last analysis; later rows were only checked
    forecast: bytes | None = None  # as `model/forecast.py` lays it out
    growing: bool = False  # whether some run has seen it gain rows, and it has not been stale since
    lacks_history: bool = False  # whether it had too few rows in common with the run before
    has_problem: bool = False  # whether the run's health names it, other than as stale
    # A run that finds its newest rows revised adds one, and one that finds it just grown takes one.
    revisions: int = 0
    revised_rows: int = 0  # the furthest that those revisions went back
    # The newest instant that `run` had, while a stream lacks that row. The digests stay that run's.
    awaited: float | None = None

    @property
    def is_from_stream(self) -> bool:
        """Whether the last run was an `append`."""
        return self.setup.startswith(STREAM)

    @property
    def is_often_revised(self) -> bool:
        """Whether its newest rows seem to fill in late."""
        return self.revisions >= REVISIONS_TO_REPORT


_TYPES: dict[Any, Any] = {
    int: pl.Int64,
    float: pl.Float64,
    float | None: pl.Float64,
    bool: pl.Boolean,
    bytes | None: pl.Binary,
}
_FIELDS = {**Group.__annotations__, **Digests.__annotations__, **GroupNote.__annotations__}
_NAMES = [*Group._fields, *Digests._fields, *GroupNote._fields[2:]]
SCHEMA = pl.Schema({"group": pl.String} | {n: _TYPES.get(_FIELDS[n], pl.String) for n in _NAMES})
VERSION_2_FIELDS = ("group", "fingerprint", "last", "growing", "core_first", "core_last")


def read_notes(state: State | None) -> dict[str, GroupNote]:
    """Return the last run's notes by group. Without them, every group is analysed afresh."""
    table = None if state is None else state.notes()
    if table is None or not set(VERSION_2_FIELDS) <= set(table.columns):
        return {}
    if "setup" not in table.columns:
        table = pl.concat([pl.DataFrame(schema=SCHEMA), table], how="diagonal").with_columns(
            pl.selectors.integer().fill_null(0),
            pl.selectors.boolean().fill_null(value=False),
            latest="last",
            analysed_until="last",
            newest=pl.lit("null"),
            setup=pl.lit(""),
        )
    return from_table(table) if set(SCHEMA) <= set(table.columns) else {}


def from_table(table: pl.DataFrame) -> dict[str, GroupNote]:
    """Undo `to_table`."""
    columns = {name: table[name].to_list() for name in SCHEMA}
    columns["newest"] = json.loads(f"[{','.join(columns['newest'])}]")
    groups = map(Group, *(columns[name] for name in Group._fields))
    digests = map(Digests, *(columns[name] for name in Digests._fields))
    notes = map(GroupNote, groups, digests, *(columns[name] for name in GroupNote._fields[2:]))
    return dict(zip(columns["group"], notes, strict=True))


def to_table(notes: Mapping[str, GroupNote]) -> pl.DataFrame:
    """Return notes as a table, with a row for each group."""
    rows = [(name, *note.group, *note.digests, *note[2:]) for name, note in notes.items()]
    columns = {name: [row[index] for row in rows] for index, name in enumerate(SCHEMA)}
    # A time may be text or a number, and a column has one type.
    columns["newest"] = list(map(json.dumps, columns["newest"]))
    return pl.DataFrame(columns, SCHEMA)
