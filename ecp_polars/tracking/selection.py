"""Stage 2: choose the groups and the rows to analyse, so that a run's cost follows its new rows.

A group is skipped if the last run tested the very same rows. With the method "auto" and no
`lookback`, a long group is also spared in two ways, as long as its older rows are unchanged. Its
new rows are first checked against its stored fit. And if it must be analysed, the analysis covers
only those rows and the `HISTORY` before them.
"""

from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecp_polars.model.forecast import advanced
from ecp_polars.series.arrays import Floats
from ecp_polars.tracking.digests import Hasher, Overlap
from ecp_polars.tracking.lookback import Lookback
from ecp_polars.tracking.notes import MAX_REVISIONS, STREAM, GroupNote

HISTORY = 10_000  # distinct times: a month of five-minute rows, or over a year of hourly ones
MIN_CHECKED_ROWS = 1000  # a shorter group takes `run` about as long to analyse as to read
PATIENCE = 100  # after this many new rows, a stream no longer asks for the rows that it lacks


class Selection(NamedTuple):
    """What a run is to analyse."""

    lookback: Lookback  # without the old rows that no analysis needs
    notes: dict[str, GroupNote]  # for the next run, until the analysis completes them
    overlaps: dict[str, Overlap]  # of each group that is to be analysed, with its last analysis
    checked: set[str]  # the groups whose new rows keep to their stored fit
    forecasted: Collection[str]  # the groups whose fit is worth storing


def select(
    lookback: Lookback,
    previous: Mapping[str, GroupNote],
    known: Mapping[str, Overlap] | None = None,
) -> Selection:
    """Compare each group with the last run's note on it.

    A stream passes the overlaps that are `known` to it, and has already checked its new rows.
    """
    selector, edges = _Selector(lookback, known), lookback.panel.edges.tolist()
    starts = [
        start + selector.add(name, start, end, previous.get(name))
        for name, (start, end) in zip(lookback.names, pairwise(edges), strict=True)
    ]
    narrowed = lookback.narrowed(np.array(starts, np.int64), lookback.panel.edges[1:])
    notes, overlaps, checked = selector.notes, selector.overlaps, selector.checked
    return Selection(narrowed, notes, overlaps, checked, selector.forecasted())


class _Selector:
    """Collects the fields of a `Selection`, one group at a time."""

    def __init__(self, lookback: Lookback, known: Mapping[str, Overlap] | None) -> None:
        plan = lookback.plan
        self._lookback, self._hasher = lookback, Hasher(lookback)
        self._is_stream, self._known = known is not None, known or {}
        self._setup = setup_of(lookback, is_stream=self._is_stream)
        # With fdr, each group's result depends on the others, so none is skipped.
        self._skips = plan.settings.panel.fdr is None
        self._has_forecasts = plan.has_ledger and plan.policy.has_forecasts and self._skips
        # A forecast is of plain numbers, and not of categories or of all the measures of a bucket.
        self._has_forecasts &= (
            lookback.panel.summaries is None and not lookback.panel.expanded.categories
        )
        is_unlimited = plan.tracking.lookback is None and not self._is_stream
        self._spares_long_groups = is_unlimited and plan.policy.learns_what_is_normal
        self.notes: dict[str, GroupNote] = {}
        self.overlaps: dict[str, Overlap] = {}
        self.checked: set[str] = set()

    def add(self, name: str, start: int, end: int, old: GroupNote | None) -> int:
        """Decide on the group with these rows, and count its oldest rows that are not needed."""
        group, times = self._lookback.groups[name], self._lookback.instants[start:end]
        note = GroupNote(group, self._hasher.digests(start, end), self._setup, group.last)
        if old is None:
            self.notes[name], self.overlaps[name] = note, Overlap()
            return 0
        is_unchanged = note.digests.fingerprint == old.digests.fingerprint
        if is_unchanged:
            overlap = Overlap(group.last)
        elif name in self._known and old.awaited is None:
            overlap = self._known[name]
        else:
            overlap = self._hasher.overlap(start, end, old.digests)
        note = with_revisions(note, old, overlap)
        if self._is_stream:
            note = _awaiting_history(note, old, times)

        forecast = old.forecast if old.setup == self._setup and self._skips else None
        new = slice(start + times.searchsorted(old.group.last, "right"), end)
        has_grown = overlap == Overlap(old.group.last) and new.start < end
        may_check = self._spares_long_groups and has_grown
        if may_check and (forecast := checked_forecast(forecast, self._lookback, new)):
            self.checked.add(name)
        if name in self.checked or (is_unchanged and self._skips):
            note = note._replace(analysed_until=old.analysed_until, forecast=forecast)
        else:
            overlap = overlap._replace(until=min(overlap.until, old.analysed_until))
            self.overlaps[name] = overlap
        self.notes[name] = note
        tested = times[: times.searchsorted(overlap.until, "right")]
        return history_start(tested) if self._spares_long_groups else 0

    def forecasted(self) -> Collection[str]:
        """Name the groups whose next rows could be checked against a forecast."""
        groups = self._lookback.groups
        if not (self._has_forecasts and self._lookback.is_plain):
            return ()
        if self._spares_long_groups:
            return {name for name, group in groups.items() if group.rows >= MIN_CHECKED_ROWS}
        return groups if self._is_stream else ()


def setup_of(lookback: Lookback, *, is_stream: bool) -> str:
    """Return what must be the same in two runs for the second to use the first's forecasts."""
    return f"{STREAM if is_stream else 'run'} {Hasher(lookback).setup}"


def _awaiting_history(note: GroupNote, old: GroupNote, times: Floats) -> GroupNote:
    """Keep the digests from `run` while a stream lacks its rows, to recognise them if they come."""
    awaited = old.awaited if old.is_from_stream else old.group.last
    if awaited is None or awaited in times or np.count_nonzero(times > awaited) >= PATIENCE:
        return note
    if note.group.older and awaited < times[0]:  # the row was given, and has left the lookback
        return note
    digests = old.digests._replace(fingerprint=None)
    return note._replace(digests=digests, analysed_until=old.analysed_until, awaited=awaited)


def history_start(times: Floats) -> int:
    """Return the first row of the newest `HISTORY` distinct times among ascending `times`."""
    if len(times) <= HISTORY:
        return 0
    firsts = np.flatnonzero(times[1:] != times[:-1]) + 1
    return int(firsts[-HISTORY]) if len(firsts) >= HISTORY else 0


def checked_forecast(forecast: bytes | None, lookback: Lookback, new: slice) -> bytes | None:
    """Return a group's forecast after its `new` rows, or None if the group must be analysed."""
    times, values = lookback.instants[new].tolist(), lookback.panel.measured[:, new]
    if forecast is None or len(set(times)) < len(times):  # a forecast has one row for each time
        return None
    remaining = advanced(np.frombuffer(forecast).reshape(len(values), -1), values)
    return None if remaining is None else remaining.tobytes()


def with_revisions(note: GroupNote, old: GroupNote, overlap: Overlap) -> GroupNote:
    """Carry on the count of the runs that found a group's newest rows revised."""
    revisions, rows = old.revisions, old.revised_rows
    if 0 < overlap.revised_rows <= note.group.rows // 2:  # more than that is a backfill
        revisions, rows = min(revisions + 1, MAX_REVISIONS), max(rows, overlap.revised_rows)
    elif note.group.last > old.group.last:
        revisions = max(revisions - 1, 0)
    if not revisions or note.setup != old.setup:
        return note._replace(revisions=0, revised_rows=0)  # new options may be the remedy
    return note._replace(revisions=revisions, revised_rows=rows)
