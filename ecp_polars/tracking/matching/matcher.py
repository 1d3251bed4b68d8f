"""From a run's analysis and the ledger's entries to the rows that the run commits."""

import hashlib
import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import count
from statistics import median
from typing import TypeAlias

import polars as pl

from ecp_polars.frames.analysis.audit import Audit
from ecp_polars.frames.analysis.series import series_to_test
from ecp_polars.frames.arguments.durations import in_seconds
from ecp_polars.frames.arguments.names import unnamed, with_types
from ecp_polars.frames.arguments.times import times_as_numbers
from ecp_polars.frames.relations import MAX_RECOVERY_STAGES, find_undone, incident_ids
from ecp_polars.tracking.alerts import Mute, offered_again, with_message
from ecp_polars.tracking.analysis import Analysis
from ecp_polars.tracking.entries import (
    TIME_COLUMNS,
    Entry,
    as_entries,
    latest_rows,
    read_entries,
    to_table,
)
from ecp_polars.tracking.future_rows import future_limit
from ecp_polars.tracking.keys import check_key, check_time_type, concat_keyed
from ecp_polars.tracking.matching.pairing import pair
from ecp_polars.tracking.matching.status import StatusRules
from ecp_polars.tracking.matching.window import Window
from ecp_polars.tracking.plan import RunContext
from ecp_polars.tracking.storage.state import State

ID_DIGITS = 16

SeriesName: TypeAlias = tuple[str, str | None]  # a group's name and, with `separately`, a column


class Matcher:
    """Matches one run's analysis with one state of the ledger."""

    def __init__(self, analysis: Analysis, state: State, run: RunContext) -> None:
        self._analysis, self._plan, self._run = analysis, analysis.lookback.plan, run
        self._table = _entries_and_findings(analysis, state)
        self._mutes = [Mute(**mute) for mute in state.header.mutes]
        self._times = unnamed(self._table[self._plan.time])
        # An entry's physical time, multiplied by this, is an instant.
        self._tick = float(times_as_numbers(pl.Series([1]).cast(self._times.dtype))[0])
        entries = read_entries(self._table, self._plan.time)
        self._findings = [entry for entry in entries if entry.status is None]
        self._stored = {e.change_id: self._without_future_date(e) for e in entries if e.status}
        self._revised: dict[str, Entry] = {}

    def rows_to_commit(self) -> pl.DataFrame:
        """Return a row for each entry that is new, has changed, or is still pending."""
        self._revise_statuses()
        self._confirm_in_stopped_series()
        self._link_new_changes()
        entries = [self._with_alert(entry) for entry in self._revised.values()]
        if not self._run.acknowledged:
            pending = [entry for entry in self._stored.values() if entry.alert_pending]
            entries += [offered_again(e) for e in pending if e.change_id not in self._revised]
        return to_table([replace(e, last_run=self._run.run_id) for e in entries], self._table)

    def _revise_statuses(self) -> None:
        """Compare the findings in each series that this run tested with the series' entries."""
        analysis, lookback, dtype = self._analysis, self._analysis.lookback, self._times.dtype
        entries, findings = self._by_series(self._stored.values()), self._by_series(self._findings)
        wanted = {name for name in (*entries, *findings) if name[0] in analysis.overlaps}
        wanted.difference_update(analysis.omitted)
        if not wanted:
            return
        times = unnamed(lookback.panel.times[0]).cast(dtype).to_physical()
        for series in series_to_test(lookback.panel, self._plan.settings, Audit()):
            column = lookback.panel.names[series.variables[0]] if series.is_single_column else None
            if (name := (lookback.names[series.group], column)) not in wanted:
                continue
            window = Window(lookback, series, times, dtype)
            stale = (
                max(self._run.now, window.group.latest) + window.group.stale_after
            ) / self._tick
            settles_at = None if math.isinf(stale) else stale if dtype.is_float() else int(stale)
            pairs = pair(window, entries[name], findings[name])
            rules = StatusRules(window, settles_at, analysis.overlaps[name[0]], analysis.is_stream)
            for entry in rules.revise(entries[name], findings[name], pairs):
                entry = entry if entry.first_run else self._with_new_id(entry, name)
                self._revised[entry.change_id] = entry

    def _confirm_in_stopped_series(self) -> None:
        """Confirm the provisional entries that wait for more rows of a series which has stopped."""
        for change_id, entry in self._stored.items():
            if entry.settles_at is None or change_id in self._revised:
                continue
            if self._run.now > entry.settles_at * self._tick:
                self._revised[change_id] = replace(entry, status="confirmed", settles_at=None)

    def _link_new_changes(self) -> None:
        """Link the newly confirmed entries to the changes that they undo, and to incidents."""
        new = [e for e in self._revised.values() if e.status == "confirmed" and not e.is_handled]
        if not new:
            return
        everything = self._stored | self._revised
        standing = [e for e in everything.values() if e.status in ("confirmed", "dismissed")]
        timelines = defaultdict(list)
        for entry in sorted(standing, key=lambda entry: entry.time):
            timelines[entry.group, entry.series].append(entry)
        for entry in sorted(new, key=lambda entry: entry.time):
            timeline = timelines[entry.group, entry.series]
            index = bisect_left(timeline, entry.time, key=lambda other: other.time)
            if undone := find_undone(entry, timeline[max(index - MAX_RECOVERY_STAGES, 0) : index]):
                entry = replace(entry, change_undoes=undone.change_id, change_undoes_at=undone.time)
                timeline[index] = self._revised[entry.change_id] = entry

        groups = self._analysis.lookback.groups.values()
        spacing = median((g.last - g.first) / max(g.rows - 1, 1) for g in groups) / self._tick
        new = [self._revised[entry.change_id] for entry in new if entry.change_incident is None]
        for entry, incident in incident_ids(new, standing, spacing, self._incident_category):
            self._revised[entry.change_id] = replace(entry, change_incident=incident)

    def _incident_category(self, entry: Entry) -> tuple[str, ...]:
        """An incident joins groups that moved alike in one column or, without groups, columns."""
        column = entry.change["change_column"] if self._plan.by else ""
        return column, entry.kind, entry.change["change_direction"]

    def _with_alert(self, entry: Entry) -> Entry:
        """Give a revised entry the alert or retraction that is due, unless it is silenced."""
        if entry.alert_run is not None:  # it has alerted, and is now retracted or has come back
            if entry.alert_silenced:
                return replace(entry, alert_pending=None)
            if entry.status != "retracted" and self._is_muted(entry):
                return replace(entry, alert_pending=None, alert_silenced="muted")
            return with_message(entry, acknowledged=self._run.acknowledged)
        is_due = entry.status == "confirmed" and not entry.is_handled
        if not (is_due and self._analysis.lookback.is_worth_reporting(entry.group, entry.change)):
            return entry
        if self._is_muted(entry):
            return replace(entry, alert_silenced="muted")
        if self._is_too_old(entry):
            return replace(entry, alert_silenced="too old")
        entry = replace(entry, alert_run=self._run.run_id)
        return with_message(entry, acknowledged=self._run.acknowledged)

    def _is_muted(self, entry: Entry) -> bool:
        instant, column = entry.time * self._tick, entry.change["change_column"]
        return any(mute.covers(entry.group, self._plan.by, column, instant) for mute in self._mutes)

    def _is_too_old(self, entry: Entry) -> bool:
        max_age, change = self._plan.tracking.max_age, entry.change
        if isinstance(max_age, str):
            return self._run.now - entry.time * self._tick > in_seconds(max_age)
        group = self._analysis.lookback.groups.get(entry.group)
        rows = group.end - change["position"] if group else change["n_after"]
        return isinstance(max_age, int) and rows > max_age

    def _by_series(self, entries: Iterable[Entry]) -> dict[SeriesName, list[Entry]]:
        series, separately = defaultdict(list), self._plan.settings.table.separately
        for entry in entries:
            series[entry.group, entry.series if separately else None].append(entry)
        return series

    def _with_new_id(self, entry: Entry, series: SeriesName) -> Entry:
        """Give a new entry an unused id, hashed from its series and its time."""
        stem = " ".join([*filter(None, series), str(self._times[entry.index])])
        ids = (hashlib.sha256(f"{stem} {i}".encode()).hexdigest()[:ID_DIGITS] for i in count())
        change_id = next(i for i in ids if i not in self._stored and i not in self._revised)
        return replace(entry, change_id=change_id, first_run=self._run.run_id)

    def _without_future_date(self, entry: Entry) -> Entry:
        """Reset a `seen_until` that format version 1 took from a future-dated row."""
        is_in_future = self._run.now <= future_limit() < entry.seen_until * self._tick
        if is_in_future and self._times.dtype.is_temporal():
            return replace(entry, seen_until=entry.high)
        return entry


def _entries_and_findings(analysis: Analysis, state: State) -> pl.DataFrame:
    """Return the entries that a run may affect, and then its findings, in types that fit both."""
    lookback, plan = analysis.lookback, analysis.lookback.plan
    findings = as_entries(analysis.changes, plan.by, plan.time)
    if not state.header.commit:
        return findings
    for key in lookback.panel.keys:
        check_key(key[lookback.panel.edges[:-1]], state.recent.schema[key.name], state.entries)
    old = state.recent.schema[plan.time]
    check_time_type(plan.time, findings.schema[plan.time], old)
    if getattr(old, "time_zone", None):
        times = [plan.time, f"{plan.time}_low", f"{plan.time}_high", *TIME_COLUMNS]
        findings = with_types(findings, dict.fromkeys(times, old))
    stored = [state.entries(lookback.groups, lookback.relevant_since()), state.open_entries()]
    return concat_keyed([latest_rows(stored, plan.by), findings], plan.by)
