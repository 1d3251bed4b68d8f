"""From a run's observation and the ledger's entries to the rows that the run commits."""

from collections import defaultdict
from typing import Any

import polars as pl
import polars.selectors as cs

from ecp_polars.errors import InputError
from ecp_polars.frames.durations import moved
from ecp_polars.frames.names import column_named, unnamed, with_types
from ecp_polars.frames.results import FIT_FIELDS
from ecp_polars.tracking.lookback import group_names
from ecp_polars.tracking.matching import Entry, Judge, Sighting, new_id
from ecp_polars.tracking.observation import Observation, Observer
from ecp_polars.tracking.window import SeriesName, Window, windows

# The ledger's own columns, before `seen_until`.
BOOKKEEPING = ["change_id", "status", "first_run", "alert_run", "last_run"]
_READ = ["change_id", "status", "first_run", "alert_run", "effect_size"]
_READ += ["change_column", "change_kind", "change_direction"]


def reconcile(observation: Observation, entries: pl.DataFrame | None, run_id: str) -> pl.DataFrame:
    """Return a row for each change that is new or whose status moves."""
    observer, time = observation.observer, str(observation.observer.order_by)
    entries = _widened(entries, observation.changes, time)
    schema = entries.schema
    dtype = schema[time]
    changes = with_types(observation.changes, {n: schema[n] for n in observation.changes.columns})
    earliest = unnamed(observation.rows[time]).cast(dtype).min()
    known = _entries(entries, observer, time, earliest)
    seen = defaultdict(list)
    for index, (series, row) in enumerate(
        zip(_series_names(changes, observer), changes.to_dicts(), strict=True)
    ):
        seen[series].append((index, row))
    if not (known or seen):
        return in_ledger_order(entries.clear())

    # Each row takes its description from the old entries or, after them, from the run's changes.
    descriptions = pl.concat([entries[changes.columns], observation.shifted(changes)])
    sources, notes, untils = [], [], []
    taken = set(entries["change_id"])
    panel = observation.only({group for group, _ in known}).panel()
    for series, window in windows(panel, dtype, observer.settings, {*known, *seen}):
        sightings = [
            Sighting(
                index,
                row,
                *_reach(
                    window, row["position"], unnamed(changes[time])[index : index + 1], observation
                ),
            )
            for index, row in seen[series]
        ]
        for verdict in Judge(window, observer.tracking).verdicts(known[series], sightings):
            entry, sighting = verdict.entry, verdict.sighting
            old: dict[str, Any] = {"first_run": run_id, "alert_run": None}
            if entry is not None:
                old = entry.row
                sources.append(entry.index if sighting is None else entries.height + sighting.index)
            elif sighting is not None:
                name = " ".join(part for part in series if part is not None)
                old["change_id"] = new_id(name, sighting.row[time], taken)
                sources.append(entries.height + sighting.index)
            alert_run = run_id if verdict.alert else old["alert_run"]
            notes.append((old["change_id"], verdict.status, old["first_run"], alert_run, run_id))
            untils.append(max(window.times[-1].item(), entry.until if entry else -float("inf")))
    physical = unnamed(entries[time]).to_physical().dtype
    rows = descriptions[sources].hstack(
        pl.DataFrame(notes, dict.fromkeys(BOOKKEEPING, pl.String), orient="row").with_columns(
            seen_until=pl.Series(untils, dtype=physical).cast(dtype)
        )
    )
    return in_ledger_order(rows)


def in_ledger_order(rows: pl.DataFrame) -> pl.DataFrame:
    """Put the ledger's own columns before the fit, where they stand in every release."""
    names = rows.columns
    own = [name for name in (*BOOKKEEPING, "seen_until") if name in names]
    others = [name for name in names if name not in own]
    first = min((others.index(name) for name in FIT_FIELDS if name in others), default=len(others))
    return rows[[*others[:first], *own, *others[first:]]]


def _series_names(changes: pl.DataFrame, observer: Observer) -> list[SeriesName]:
    groups = group_names(changes, observer.by)
    if observer.settings.table.separately:
        return list(zip(groups, changes["change_column"], strict=True))
    return [(group, None) for group in groups]


def _widened(entries: pl.DataFrame | None, changes: pl.DataFrame, time: str) -> pl.DataFrame:
    """Give the entries types that hold this run's keys and times too."""
    if clash := {*BOOKKEEPING, "seen_until"} & set(changes.columns):
        raise InputError(
            f"The ledger has a column {clash.pop()!r} of its own. Rename the input column."
        )
    own = changes.clear().cast({cs.categorical() | cs.enum(): pl.String})
    own = own.with_columns(
        *(pl.lit(None, pl.String).alias(name) for name in BOOKKEEPING),
        seen_until=column_named(time),
    )
    if entries is None:
        return own
    old, new = entries.schema[time], own.schema[time]
    if _axis(old) != _axis(new):
        raise InputError(f"order_by column {time!r} is {new}, and the ledger's is {old}. Cast it.")
    if getattr(old, "time_zone", None):
        own = with_types(
            own, dict.fromkeys((time, f"{time}_low", f"{time}_high", "seen_until"), old)
        )
    return pl.concat([entries, own], how="diagonal_relaxed")


def _axis(dtype: pl.DataType) -> tuple[bool, bool]:
    return dtype.is_numeric(), getattr(dtype, "time_zone", None) is None


def _entries(
    entries: pl.DataFrame, observer: Observer, time: str, earliest: Any
) -> dict[SeriesName, list[Entry]]:
    """Return each series' entries, but for those from before every lookback."""
    known: dict[SeriesName, list[Entry]] = defaultdict(list)
    if earliest is None or entries.is_empty():
        return known
    recent = entries[f"{time}_high"] >= earliest
    rows = entries.filter(recent)
    times = (
        unnamed(rows[n]).to_physical() for n in (time, f"{time}_low", f"{time}_high", "seen_until")
    )
    fields = zip(recent.arg_true(), rows[_READ].to_dicts(), *times, strict=True)
    for series, values in zip(_series_names(rows, observer), fields, strict=True):
        known[series].append(Entry(*values))
    return known


def _reach(
    window: Window, position: int, time: pl.Series, observation: Observation
) -> tuple[float, float]:
    """Return the earliest and the latest time within the tolerance of a change."""
    tolerance = observation.observer.tracking.tolerance
    if isinstance(tolerance, str):
        low, high = (
            moved(time, sign + tolerance, f"tolerance={tolerance!r}") for sign in ("-", "")
        )
        return low.to_physical().item(), high.to_physical().item()
    rows = tolerance if isinstance(tolerance, int) else window.drift
    earliest, latest = window.times.take([position - rows, position + rows], mode="clip").tolist()
    return earliest, latest
