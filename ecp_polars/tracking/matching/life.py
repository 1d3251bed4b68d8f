"""The life of a change: the status that follows from seeing it, or from missing it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from ecp_polars.tracking.entries import Entry
from ecp_polars.tracking.matching.window import Window
from ecp_polars.tracking.options import TrackerOptions

USUAL_SUPPORT = 3  # times min_size
STANDING_EFFECT = 1  # standard deviation; a confirmed change keeps this, or half its own


@dataclass(frozen=True)
class Judge:
    """Decides what becomes of one series' changes.

    `settles_at` is when the series will count as stopped, unless it gets another row.
    `has_only_grown` is true if the method learns, and the last run's rows are as they were.
    """

    window: Window
    options: TrackerOptions
    settles_at: float | None
    has_only_grown: bool

    def revised(
        self, entries: list[Entry], sightings: list[Entry], pairs: dict[int, Entry], late: set[int]
    ) -> Iterator[Entry]:
        """Yield each change that is new and not `late`, or whose status or description moves."""
        window = self.window
        matched = {entry.index for seen, entry in pairs.items() if seen not in late}
        first, last = window.time_at(0), window.time_at(len(window.times))
        missed = [
            entry
            for entry in entries
            if entry.index not in matched
            and entry.status in ("provisional", "confirmed")
            and first <= entry.high
            and entry.low <= last
        ]
        others = [window.place(seen) for seen in sightings]
        # A method that learns may draw a burst's start anew, and its end still lies after the old.
        standing = [
            e for e in (entries if window.fits_a_model else missed) if e.status == "confirmed"
        ]
        others += [window.position(entry.time) for entry in standing]
        timely = [seen for seen in sightings if seen.index not in late]
        outcomes = [self._seen(pairs.get(seen.index), seen) for seen in timely]
        new = [seen for seen in timely if seen.index not in pairs]
        outcomes += [self._missed(entry, new, others) for entry in missed]
        for entry in filter(None, outcomes):
            until = max(window.until, entry.seen_until) if entry.first_run else window.until
            yield replace(entry, seen_until=until)

    def _seen(self, entry: Entry | None, seen: Entry) -> Entry | None:
        if entry is not None:
            if entry.status == "confirmed":  # it may have grown enough to pass the filters
                is_due = not entry.is_told and self.options.passes(seen.said)
                return entry.described_as(seen) if is_due else None
            if entry.status == "dismissed" or (
                entry.status == "retracted" and self._is_backfill(entry)
            ):
                return None
            if entry.is_told:
                return replace(entry, status="confirmed") if self.window.holds(seen) else None

        waited = entry if entry is not None and entry.status == "provisional" else None
        again = waited is not None and (
            self.window.until != waited.seen_until or seen.said["n_after"] != waited.said["n_after"]
        )
        revised = seen if entry is None else entry.described_as(seen)
        holds = self.window.holds(seen)
        if holds and self._is_ripe(seen, again=again):
            return replace(revised, status="confirmed", settles_at=None)
        # One that is leaving the lookback is waiting for no further rows.
        is_leaving = self.window.older and self.window.place(seen) < 2 * self.window.drift
        settles_at = self.settles_at if holds and not is_leaving else None
        if waited is not None and self._is_backfill(waited):
            return None
        if waited is not None and not again and (waited.settles_at is None) == (settles_at is None):
            return None
        return replace(revised, status="provisional", settles_at=settles_at)

    def _missed(self, entry: Entry, new: list[Entry], others: list[int]) -> Entry | None:
        if self._is_backfill(entry):
            return None
        position = self.window.position(entry.time)
        if entry.status == "provisional":
            if position >= 2 * self.window.min_size:
                return replace(entry, status="retracted", settles_at=None)
            return None if entry.settles_at is None else replace(entry, settles_at=None)
        # One row can tip what a method learns, and the next tip it back. That is no news.
        new_rows = self.window.measured(self.window.position(entry.seen_until))
        if self.has_only_grown and new_rows <= self.window.drift:
            return None
        # A test may miss a real change now and then, so the data must speak against it.
        if any(entry.opposes(seen) and entry.overlaps(seen) for seen in new):
            return replace(entry, status="retracted")
        effect = self.window.effect_of(entry, others)
        if effect is not None and effect < min(entry.said["effect_size"] / 2, STANDING_EFFECT):
            return replace(entry, status="retracted")
        return None

    def _is_backfill(self, entry: Entry) -> bool:
        """Say whether this run knows less than the one that judged a change."""
        return self.window.time_at(len(self.window.times)) < entry.seen_until

    def _is_ripe(self, seen: Entry, *, again: bool) -> bool:
        """Say whether further rows are unlikely to move a change, or to undo it."""
        window, position = self.window, self.window.place(seen)
        usual = USUAL_SUPPORT * window.min_size
        support = self.options.support or usual
        before = window.measured(position - seen.said["n_before"], position)
        after = window.measured(position, position + seen.said["n_after"])
        # While its interval reaches the newest rows, it may lie in them. No `support` hurries that.
        if window.measured(window.place(seen, "position_high")) < window.min_size:
            return again and after >= max(support, usual)
        is_clear = seen.is_clear and self.options.support is None
        return again or is_clear or min(before, after) >= support
