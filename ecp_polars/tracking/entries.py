"""A change in the ledger: its description, and the columns that say how it stands."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.frames.results.tables import FIT_FIELDS
from ecp_polars.tracking.keys import group_names, stacked

GROUP = "__ecp_group"  # the name of an entry's group, which the log leaves to its keys
CLEAR_EFFECT = 5  # standard deviations

# The ledger's own columns. Those of version 1 stand before the fit, and the others last.
FIRST = ("change_id", "status", "first_run", "alert_run", "last_run", "seen_until")
RELATIONS = ("change_incident", "change_undoes", "change_undoes_at")
LAST = (
    *RELATIONS,
    "change_note",
    "alert_pending",
    "alert_silenced",
    "settles_at",
    "alert_replaced",
)
OWN_TIMES = ("seen_until", "change_undoes_at", "settles_at")

# What the rules read of a description.
_READ = ["position", "position_low", "position_high", "n_before", "n_after", "effect_size"]
_READ += ["change_column", "change_kind", "change_direction", "percent_change", "p_value"]
_READ += ["fit_level_before", "fit_level_after", "fit_spread_before", "fit_spread_after"]


@dataclass(frozen=True, slots=True)
class Entry:
    """A change as the ledger has it or, with no `status` yet, as a run sees it.

    Times are physical values. From `change_id` on, the fields are the ledger's own columns.
    """

    index: int  # of its description, in the table that it was read from
    group: str
    said: dict[str, Any]
    time: float
    low: float
    high: float
    change_id: str
    status: Literal["provisional", "confirmed", "retracted", "dismissed"] | None
    first_run: str | None
    alert_run: str | None
    last_run: str | None
    seen_until: float
    change_incident: str | None
    change_undoes: str | None
    change_undoes_at: float | None
    change_note: str | None
    alert_pending: Literal["alert", "retraction"] | None
    alert_silenced: str | None
    settles_at: float | None
    alert_replaced: Literal["unacknowledged", "acknowledged"] | None

    @property
    def is_told(self) -> bool:
        """Whether it has had its one chance to alert."""
        return bool(self.alert_run or self.alert_silenced or self.status == "dismissed")

    @property
    def is_clear(self) -> bool:
        """Whether it is so large that no noise would be taken for it."""
        return bool(
            self.said["effect_size"] >= CLEAR_EFFECT and self.said["change_kind"] != "trend"
        )

    def described_as(self, seen: "Entry") -> Self:
        """Take the description of a later sighting."""
        return replace(
            self, index=seen.index, said=seen.said, time=seen.time, low=seen.low, high=seen.high
        )

    def overlaps(self, other: "Entry") -> bool:
        """Say whether their intervals share a time."""
        return self.low <= other.high and other.low <= self.high

    def opposes(self, other: "Entry") -> bool:
        """Say whether one goes back on the other, as the two ends of an excursion do."""
        its = other.said
        return self.is_reversed_by(
            its["change_column"], its["change_kind"], its["change_direction"]
        )

    def is_reversed_by(self, column: str, kind: str, direction: str | None) -> bool:
        """Say whether a change of this nature moves the same thing the opposite way."""
        said = self.said
        is_alike = (said["change_column"], said["change_kind"]) == (column, kind)
        return is_alike and kind != "shape" and said["change_direction"] != direction


def entries_of(table: pl.DataFrame, time: str) -> list[Entry]:
    """Read a table that has the ledger's columns."""
    names = [time, f"{time}_low", f"{time}_high", *FIRST, *LAST]
    fields = (unnamed(table[name]).to_physical().to_list() for name in names)
    rows = zip(table[GROUP], table[_READ].to_dicts(), *fields, strict=True)
    return [Entry(index, *row) for index, row in enumerate(rows)]


def table_of(entries: Sequence[Entry], descriptions: pl.DataFrame) -> pl.DataFrame:
    """Undo `entries_of`."""
    own = []
    for name in (*FIRST, *LAST):
        values, column = [getattr(entry, name) for entry in entries], descriptions[name]
        physical = pl.Series(name, values, column.to_physical().dtype, strict=False)
        own.append(physical.cast(column.dtype))
    rows = descriptions[pl.Series([entry.index for entry in entries], dtype=pl.UInt32)]
    return in_ledger_order(rows.with_columns(own))


def as_entries(changes: pl.DataFrame, by: Sequence[str], time: str) -> pl.DataFrame:
    """Give a table of changes the ledger's own columns, all null."""
    if clash := {*FIRST, *LAST} & set(changes.columns):
        raise InputError(
            f"The ledger has a column {clash.pop()!r} of its own. Rename the input column."
        )
    labels = [name for name, dtype in changes.schema.items() if dtype in (pl.Categorical, pl.Enum)]
    texts = [unnamed(changes[name]).cast(pl.String).alias(name) for name in labels]
    until = pl.lit(None, changes.schema[time]).alias("seen_until")
    return with_groups(changes.with_columns(*texts, until), by)


def with_groups(rows: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    """Name the groups of a commit's rows, and add the columns that its format lacks."""
    return with_all_columns(rows).with_columns(pl.Series(GROUP, group_names(rows, by), pl.String))


def with_all_columns(rows: pl.DataFrame) -> pl.DataFrame:
    """Add those of the ledger's own columns that an earlier release did not write."""
    time = rows.schema["seen_until"]
    absent = [name for name in (*FIRST, *LAST) if name not in rows.columns]
    return rows.with_columns(
        pl.lit(None, time if name in OWN_TIMES else pl.String).alias(name) for name in absent
    )


def latest(tables: Sequence[pl.DataFrame], by: Sequence[str]) -> pl.DataFrame:
    """Keep the last row of each change."""
    rows = stacked(tables, by)
    return rows.filter(pl.col("change_id").is_last_distinct())


def has_id(names: Iterable[str]) -> pl.Expr:
    """Select the entries of these ids."""
    return pl.col("change_id").is_in(pl.Series(list(names), dtype=pl.String).implode())


def is_open() -> pl.Expr:
    """Select the entries that any run may have to act on, whichever groups it has."""
    return pl.col("alert_pending").is_not_null() | pl.col("settles_at").is_not_null()


def in_ledger_order(rows: pl.DataFrame) -> pl.DataFrame:
    """Put the ledger's own columns where they stand in every release."""
    first, last = ([n for n in names if n in rows.columns] for names in (FIRST, (*LAST, GROUP)))
    others = [name for name in rows.columns if name not in (*first, *last)]
    fit = min((others.index(name) for name in FIT_FIELDS if name in others), default=len(others))
    return rows[[*others[:fit], *first, *others[fit:], *last]]
