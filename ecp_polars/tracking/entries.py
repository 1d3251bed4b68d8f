"""An entry of the ledger: a change's description, and the columns that record its status."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.filters import key_names
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.frames.arguments.polarity import unit_column
from ecp_polars.frames.relations import Related
from ecp_polars.frames.results.tables import FIT_FIELDS
from ecp_polars.tracking.keys import concat_keyed, group_names

GROUP = "__ecp_group"  # the name of an entry's group; the snapshot stores it, and the log does not
LARGE_EFFECT = 5  # standard deviations

# The columns that a ledger adds to a table of changes. docs/ledger-format.md defines them.
V1_COLUMNS = ("change_id", "status", "first_run", "alert_run", "last_run", "seen_until")
RELATIONS = ("change_incident", "change_undoes", "change_undoes_at")
ALERT_COLUMNS = ("alert_pending", "alert_silenced")
V2_COLUMNS = (*RELATIONS, "change_note", *ALERT_COLUMNS, "settles_at", "alert_replaced")
V3_COLUMNS = ("rows_needed",)
LEDGER_COLUMNS = (*V1_COLUMNS, *V2_COLUMNS, *V3_COLUMNS)
TIME_COLUMNS = ("seen_until", "change_undoes_at", "settles_at")

# Selects the entries that any run may have to act on, whichever groups it has.
IS_OPEN = pl.col("alert_pending").is_not_null() | pl.col("settles_at").is_not_null()

# The columns of a table of changes that the matching rules and the filters read, besides the keys.
_READ = ["position", "position_low", "position_high", "n_before", "n_after", "effect_size"]
_READ += ["change_column", "change_kind", "change_direction", "percent_change", "p_value"]
_READ += ["fit_level_before", "fit_level_after", "fit_spread_before", "fit_spread_after"]
_READ += ["fit_slope_before", "fit_slope_after", "fit_slope_per"]
_READ_IF_PRESENT = ["change_measure", "change_category", "change_slice"]


@dataclass(frozen=True, slots=True)
class Entry(Related):
    """A change in the ledger or, if it has no `status` yet, a finding of the present run.

    Times are physical values. From `change_id` on, the fields are `LEDGER_COLUMNS`, in order.
    """

    index: int  # the row that describes the change, in the table that it was read from
    group: str
    change: dict[str, Any]  # part of that row
    time: float
    low: float  # the ends of the interval for `time`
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
    rows_needed: int | None

    @property
    def segment_lengths(self) -> tuple[int, int]:
        """The rows since the previous change, and those until the next."""
        return self.change["n_before"], self.change["n_after"]

    @property
    def is_handled(self) -> bool:
        """Whether it has alerted, or was silenced or dismissed. Its description is then fixed."""
        return bool(self.alert_run or self.alert_silenced or self.status == "dismissed")

    @property
    def is_large(self) -> bool:
        """Whether it is an abrupt change that is too large to be noise."""
        effect: float = self.change["effect_size"]
        return effect >= LARGE_EFFECT and self.kind != "trend"

    def described_as(self, new: "Entry") -> Self:
        """Return the entry with the description of a later finding."""
        return replace(
            self, index=new.index, change=new.change, time=new.time, low=new.low, high=new.high
        )

    def overlaps(self, other: "Entry") -> bool:
        """Say whether the two changes' intervals overlap."""
        return self.low <= other.high and other.low <= self.high


def read_entries(table: pl.DataFrame, time: str) -> list[Entry]:
    """Read a table that has the ledger's columns."""
    names = [time, f"{time}_low", f"{time}_high", *LEDGER_COLUMNS]
    fields = (unnamed(table[name]).to_physical().to_list() for name in names)
    optional = [*_READ_IF_PRESENT, unit_column(table.columns)]
    read = [
        *key_names(table.columns),
        *_READ,
        *(name for name in table.columns if name in optional),
    ]
    changes = table[list(dict.fromkeys(read))]
    rows = zip(table[GROUP], changes.to_dicts(), *fields, strict=True)
    return [Entry(index, *row) for index, row in enumerate(rows)]


def to_table(entries: Sequence[Entry], source: pl.DataFrame) -> pl.DataFrame:
    """Turn entries back into rows. `source` is the table that `read_entries` read them from."""
    columns = []
    for name in LEDGER_COLUMNS:
        values, column = [getattr(entry, name) for entry in entries], source[name]
        physical = pl.Series(name, values, column.to_physical().dtype, strict=False)
        columns.append(physical.cast(column.dtype))
    rows = source[pl.Series([entry.index for entry in entries], dtype=pl.UInt32)]
    return in_ledger_order(rows.with_columns(columns))


def as_entries(changes: pl.DataFrame, by: Sequence[str], time: str) -> pl.DataFrame:
    """Add the ledger's columns, all null, to a table of changes."""
    if clash := set(LEDGER_COLUMNS) & set(changes.columns):
        raise InputError(
            f"The ledger has a column {clash.pop()!r} of its own. Rename the input column."
        )
    labels = [name for name, dtype in changes.schema.items() if dtype in (pl.Categorical, pl.Enum)]
    texts = [unnamed(changes[name]).cast(pl.String).alias(name) for name in labels]
    until = pl.lit(None, changes.schema[time]).alias("seen_until")
    return with_groups(changes.with_columns(*texts, until), by)


def with_groups(rows: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    """Add `GROUP` to a commit's rows, and any of the ledger's columns that they lack."""
    return with_all_columns(rows).with_columns(pl.Series(GROUP, group_names(rows, by), pl.String))


def with_all_columns(rows: pl.DataFrame) -> pl.DataFrame:
    """Add those of the ledger's columns that an earlier release did not write."""
    types = dict.fromkeys(TIME_COLUMNS, rows.schema["seen_until"]) | {"rows_needed": pl.Int64()}
    absent = [name for name in LEDGER_COLUMNS if name not in rows.columns]
    return rows.with_columns(pl.lit(None, types.get(n, pl.String)).alias(n) for n in absent)


def latest_rows(tables: Sequence[pl.DataFrame], by: Sequence[str]) -> pl.DataFrame:
    """Concatenate tables of entries, and keep the last row of each change."""
    return concat_keyed(tables, by).filter(pl.col("change_id").is_last_distinct())


def has_id(ids: Iterable[str]) -> pl.Expr:
    """Select the entries with these ids."""
    return pl.col("change_id").is_in(pl.Series(list(ids), dtype=pl.String).implode())


def in_ledger_order(rows: pl.DataFrame) -> pl.DataFrame:
    """Put version 1's columns before the fit's, and the later ones last, as every release does."""
    first = [name for name in V1_COLUMNS if name in rows.columns]
    last = [name for name in (*V2_COLUMNS, *V3_COLUMNS, GROUP) if name in rows.columns]
    others = [name for name in rows.columns if name not in (*first, *last)]
    fit = min((others.index(name) for name in FIT_FIELDS if name in others), default=len(others))
    return rows[[*others[:fit], *first, *others[fit:], *last]]
