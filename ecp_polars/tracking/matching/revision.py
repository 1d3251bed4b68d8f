"""From a run's analysis and the ledger's entries to the rows that the run commits."""

import hashlib
import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from statistics import median
from typing import NamedTuple

import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.durations import in_seconds
from ecp_polars.frames.arguments.names import unnamed, with_types
from ecp_polars.frames.arguments.times import instants
from ecp_polars.tracking.acknowledgement import offered_again, superseded
from ecp_polars.tracking.analysis import Analysis
from ecp_polars.tracking.entries import OWN_TIMES, Entry, as_entries, entries_of, latest, table_of
from ecp_polars.tracking.future_rows import horizon
from ecp_polars.tracking.keys import check_key, stacked
from ecp_polars.tracking.matching.hindsight import in_hindsight, rows_tested
from ecp_polars.tracking.matching.life import Judge
from ecp_polars.tracking.matching.pairs import Pairer
from ecp_polars.tracking.matching.relations import MOST_STAGES, undone_by, with_incidents
from ecp_polars.tracking.matching.window import SeriesName, windows
from ecp_polars.tracking.mutes import Mute
from ecp_polars.tracking.notes import GroupNote
from ecp_polars.tracking.storage.state import State

ID_DIGITS = 16


class Occasion(NamedTuple):
    """What sets one run apart from another on the same rows."""

    run_id: str
    present: float  # the instant that ages count back from
    acknowledged: bool  # whether what it returns counts as delivered


def match(
    analysis: Analysis, state: State, notes: Mapping[str, GroupNote], occasion: Occasion
) -> pl.DataFrame:
    """Return a row for each change that is new, that moves, or that is offered again."""
    descriptions, mutes = _descriptions(analysis, state), [Mute(**m) for m in state.header.mutes]
    matcher = _Matcher(analysis, descriptions, mutes, notes, occasion)
    return table_of(matcher.revised(), descriptions)


def _descriptions(analysis: Analysis, state: State) -> pl.DataFrame:
    """Return the entries that concern a run, and then its changes, in types that hold both."""
    lookback, plan = analysis.lookback, analysis.lookback.plan
    seen = as_entries(analysis.changes, plan.by, plan.time)
    if not state.header.commit:
        return seen
    for key in lookback.panel.keys:
        check_key(key[lookback.panel.edges[:-1]], state.recent.schema[key.name], state.entries)
    old, new = state.recent.schema[plan.time], seen.schema[plan.time]
    zoned = [getattr(dtype, "time_zone", None) is not None for dtype in (old, new)]
    if old.is_numeric() != new.is_numeric() or zoned[0] != zoned[1]:
        raise InputError(
            f"order_by column {plan.time!r} is {new}, and the ledger's is {old}. Cast it."
        )
    if zoned[0]:
        times = [plan.time, f"{plan.time}_low", f"{plan.time}_high", *OWN_TIMES]
        seen = with_types(seen, dict.fromkeys(times, old))
    stored = [state.entries(lookback.groups, lookback.since()), state.open_entries()]
    return stacked([latest(stored, plan.by), seen], plan.by)


class _Matcher:
    def __init__(
        self,
        analysis: Analysis,
        descriptions: pl.DataFrame,
        mutes: list[Mute],
        notes: Mapping[str, GroupNote],
        occasion: Occasion,
    ) -> None:
        self._analysis, self._plan = analysis, analysis.lookback.plan
        self._mutes, self._notes, self._occasion = mutes, notes, occasion
        self._times = unnamed(descriptions[self._plan.time])
        # The instant of the physical value 1, by which the two convert.
        self._tick = float(instants(pl.Series([1]).cast(self._times.dtype))[0])
        entries = entries_of(descriptions, self._plan.time)
        self._sightings = [entry for entry in entries if entry.status is None]
        self._stored = {entry.change_id: self._sane(entry) for entry in entries if entry.status}
        self._revised: dict[str, Entry] = {}

    def revised(self) -> list[Entry]:
        """Return the rows to commit."""
        self._judge()
        self._settle()
        self._relate()
        told = [self._told(entry) for entry in self._revised.values()]
        if not self._occasion.acknowledged:
            waiting = [entry for entry in self._stored.values() if entry.alert_pending]
            told += [offered_again(e) for e in waiting if e.change_id not in self._revised]
        return [replace(entry, last_run=self._occasion.run_id) for entry in told]

    def _judge(self) -> None:
        """Compare each series that was tested with its entries."""
        analysis, options, dtype = self._analysis, self._plan.tracking, self._times.dtype
        known, seen = self._by_series([*self._stored.values()]), self._by_series(self._sightings)
        wanted = {name for name in (*known, *seen) if name[0] not in analysis.unchanged}
        wanted.difference_update(analysis.omitted)
        for name, window in windows(analysis.lookback, dtype, wanted) if wanted else ():
            group = analysis.lookback.groups[name[0]]
            stops = (max(self._occasion.present, group.last) + group.patience) / self._tick
            settles_at = None if math.isinf(stops) else stops if dtype.is_float() else int(stops)
            pairs = Pairer(window, options.tolerance, dtype).pairs(known[name], seen[name])
            tested = rows_tested(window, self._notes.get(name[0]))
            late = in_hindsight(window, tested, seen[name], pairs)
            judge = Judge(window, options, settles_at, has_only_grown=tested > 0)
            for entry in judge.revised(known[name], seen[name], pairs, late):
                entry = entry if entry.first_run else self._entered(entry, name)
                self._revised[entry.change_id] = entry

    def _settle(self) -> None:
        """Confirm the changes that wait for rows of a series which has stopped."""
        for name, entry in self._stored.items():
            if entry.settles_at is None or name in self._revised:
                continue
            if self._occasion.present > entry.settles_at * self._tick:
                self._revised[name] = replace(entry, status="confirmed", settles_at=None)

    def _relate(self) -> None:
        """Tie the newly confirmed changes to what they undo, and to their incidents."""
        everything = self._stored | self._revised
        standing = [e for e in everything.values() if e.status in ("confirmed", "dismissed")]
        new = [e for e in self._revised.values() if e.status == "confirmed" and not e.is_told]
        if not new:
            return
        columns = defaultdict(list)
        for entry in sorted(standing, key=lambda entry: entry.time):
            columns[entry.group, entry.said["change_column"]].append(entry)
        for entry in sorted(new, key=lambda entry: entry.time):
            own = columns[entry.group, entry.said["change_column"]]
            index = bisect_left(own, entry.time, key=lambda other: other.time)
            if undone := undone_by(entry, own[max(index - MOST_STAGES, 0) : index]):
                entry = replace(entry, change_undoes=undone.change_id, change_undoes_at=undone.time)
                own[index] = self._revised[entry.change_id] = entry

        groups = self._analysis.lookback.groups.values()
        step = median((g.last - g.first) / max(g.rows - 1, 1) for g in groups) / self._tick
        new = [self._revised[entry.change_id] for entry in new if entry.change_incident is None]
        # Without groups, it is the columns that change together.
        for entry in with_incidents(new, standing, step, by_column=bool(self._plan.by)):
            self._revised[entry.change_id] = entry

    def _told(self, entry: Entry) -> Entry:
        """Decide whether a revised change is news, and whether that waits to be acknowledged."""
        waits = not self._occasion.acknowledged or entry.alert_pending is not None
        if entry.alert_run is not None:  # it was retracted, or has come back
            if entry.alert_silenced:
                return replace(entry, alert_pending=None)
            if entry.status != "retracted" and self._is_muted(entry):
                return replace(entry, alert_pending=None, alert_silenced="muted")
            entry = superseded(entry)
            if entry.status == "retracted":
                return replace(entry, alert_pending="retraction" if waits else None)
            return replace(entry, alert_pending="alert" if waits else None)
        if entry.status != "confirmed" or entry.is_told:
            return entry
        if not self._plan.tracking.passes(entry.said):
            return entry
        if reason := self._reason_for_silence(entry):
            return replace(entry, alert_silenced=reason)
        run_id = self._occasion.run_id
        return replace(entry, alert_run=run_id, alert_pending="alert" if waits else None)

    def _is_muted(self, entry: Entry) -> bool:
        instant, column = entry.time * self._tick, entry.said["change_column"]
        return any(mute.covers(entry.group, self._plan.by, column, instant) for mute in self._mutes)

    def _reason_for_silence(self, entry: Entry) -> str | None:
        if self._is_muted(entry):
            return "muted"
        instant, oldest = entry.time * self._tick, self._plan.tracking.max_age
        if isinstance(oldest, str) and self._occasion.present - instant > in_seconds(oldest):
            return "too old"
        group = self._analysis.lookback.groups.get(entry.group)
        rows = group.older + group.rows - entry.said["position"] if group else entry.said["n_after"]
        return "too old" if isinstance(oldest, int) and rows > oldest else None

    def _by_series(self, entries: list[Entry]) -> dict[SeriesName, list[Entry]]:
        series, separately = defaultdict(list), self._plan.settings.table.separately
        for entry in entries:
            series[entry.group, entry.said["change_column"] if separately else None].append(entry)
        return series

    def _entered(self, seen: Entry, series: SeriesName) -> Entry:
        """Name a new change by its series and the time at which it is first seen."""
        stem = " ".join([*filter(None, series), str(self._times[seen.index])])
        names = (hashlib.sha256(f"{stem} {i}".encode()).hexdigest()[:ID_DIGITS] for i in count())
        name = next(n for n in names if n not in self._stored and n not in self._revised)
        return replace(seen, change_id=name, first_run=self._occasion.run_id)

    def _sane(self, entry: Entry) -> Entry:
        """Forget a `seen_until` that a stray row has put in the future, as version 1 may have."""
        is_ahead = self._occasion.present <= horizon() < entry.seen_until * self._tick
        if is_ahead and self._times.dtype.is_temporal():
            return replace(entry, seen_until=entry.high)
        return entry
