"""How a run changes the status of one series' entries.

    provisional -> confirmed   It is found again, or it is well enough supported when first found.
    provisional -> retracted   A run does not find it.
    confirmed   -> retracted   A run does not find it, and the rows contradict it.
    retracted   -> provisional or confirmed   It is found again.

A dismissed entry never changes. `matcher.py` also confirms entries whose series has stopped.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from ecp_polars.tracking.digests import Overlap
from ecp_polars.tracking.entries import Entry
from ecp_polars.tracking.matching import confirmation
from ecp_polars.tracking.matching.window import Window

DEFAULT_SUPPORT = 3  # times min_size
LASTING_EFFECT = 1  # standard deviations; a change that keeps this effect has not vanished


@dataclass(frozen=True)
class StatusRules:
    """Decides the status of one series' entries. A rule returns None if nothing changes."""

    window: Window
    settles_at: float | None  # when the series will be stale, unless it gets another row
    overlap: Overlap  # of its rows with those of its last analysis
    is_stream: bool

    def revise(
        self, entries: list[Entry], findings: list[Entry], pairs: dict[int, Entry]
    ) -> Iterator[Entry]:
        """Yield the new and the changed entries."""
        window, found_again = self.window, {entry.index for entry in pairs.values()}
        first, last = window.time_at(0), window.time_at(len(window.times))
        missed = [
            entry
            for entry in entries
            if entry.index not in found_again
            and entry.status in ("provisional", "confirmed")
            and first <= entry.high
            and entry.low <= last
        ]
        # A missed entry is remeasured between its neighbours. If the method may move the start of a
        # burst, the stored start stays a neighbour of the burst's end.
        stored = entries if window.policy.revises_descriptions else missed
        cuts = [window.row_of(finding) for finding in findings]
        boundaries = cuts + [window.row_at(e.time) for e in stored if e.status == "confirmed"]
        unpaired = [finding for finding in findings if finding.index not in pairs]
        revised, doubtful = [], None
        for finding in findings:
            revised.append(self._if_found(pairs.get(finding.index), finding, cuts, doubtful))
            now = revised[-1] or pairs.get(finding.index)
            stands = now is not None and now.status in ("confirmed", "dismissed")
            doubtful = None if stands or (now and now.settles_at is not None) else finding
        revised += [self._if_missed(entry, unpaired, boundaries) for entry in missed]
        for entry in filter(None, revised):
            until = window.last_measured_time
            until = max(until, entry.seen_until) if entry.first_run else until
            yield replace(entry, seen_until=until)

    def _if_found(
        self, entry: Entry | None, finding: Entry, cuts: list[int], doubtful: Entry | None
    ) -> Entry | None:
        """Revise the entry that a finding is paired with or, if there is none, start one.

        `cuts` are the rows of all the findings. `doubtful` is the previous one, unless that stands.
        """
        window, max_p_value = self.window, self.window.policy.max_p_value
        needed = self._rows_needed(entry, finding)
        is_significant = max_p_value is None or finding.change["p_value"] <= max_p_value
        # The first rows of a large change give little evidence, but waiting for more costs much.
        is_significant |= finding.is_large and confirmation.is_brief(window, finding) and not needed
        if entry is not None:
            if entry.status == "confirmed":  # it may have grown enough to pass the filters
                is_due = not entry.is_handled and window.is_worth_reporting(finding)
                return entry.described_as(finding) if is_due else None
            if entry.status == "dismissed":
                return None
            if entry.status == "retracted" and self._is_backfill(entry):
                return None
            if entry.is_handled:  # it returns after a retraction, and keeps its description
                return replace(entry, status="confirmed") if is_significant else None

        if confirmation.is_past(window, finding, needed):
            return None if entry is None or entry.status == "retracted" else _retracted(entry)

        waiting = entry if entry is not None and entry.status == "provisional" else None
        has_other_rows = waiting is not None and (
            window.last_measured_time != waiting.seen_until
            or finding.change["n_after"] != waiting.change["n_after"]
        )
        revised = finding if entry is None else entry.described_as(finding)
        is_credible = is_significant and not self._may_vanish(finding, needed, cuts, doubtful)
        if is_credible and self._can_confirm(finding, found_twice=has_other_rows):
            return replace(revised, status="confirmed", settles_at=None, rows_needed=None)
        # A change that is about to leave the lookback is not confirmed when its series stops.
        is_leaving = window.group.older and window.row_of(finding) < 2 * window.settling_rows
        settles_at = self.settles_at if is_credible and not is_leaving else None
        if waiting is not None:
            is_same = not has_other_rows and (waiting.settles_at is None) == (settles_at is None)
            if is_same or self._is_backfill(waiting):
                return None
        kept = needed if is_significant else None
        return replace(revised, status="provisional", settles_at=settles_at, rows_needed=kept)

    def _rows_needed(self, entry: Entry | None, finding: Entry) -> int:
        """Return the rows that must follow a change, counted when it was first significant."""
        if not self.window.policy.learns_what_is_normal:
            return 0
        window = self.window
        needed = confirmation.rows_needed(window, finding, window.count_until(self.overlap.until))
        if entry is None or entry.rows_needed is None:
            return needed
        # If the change has moved, it still waits for the same row.
        moved = window.row_at(entry.time) - window.row_of(finding) if entry.rows_needed else 0
        return max(min(entry.rows_needed + moved, needed), 0)

    def _may_vanish(
        self, finding: Entry, needed: int, cuts: list[int], doubtful: Entry | None
    ) -> bool:
        """Say whether a significant change fails any of the checks in `confirmation.py`."""
        window = self.window
        # A first analysis, or one of corrected rows, is not one of many, and so is taken as it is.
        if not window.policy.learns_what_is_normal or self.overlap == Overlap():
            return False
        return (
            not confirmation.has_lasted(window, finding, needed)
            or (doubtful is not None and confirmation.ends_excursion(window, finding, doubtful))
            or confirmation.has_precedent(window, finding, cuts)
        )

    def _if_missed(self, entry: Entry, unpaired: list[Entry], bounds: list[int]) -> Entry | None:
        """Revise a provisional or confirmed entry that this run did not find."""
        window = self.window
        # A stream never loses a row, so it has not been given this change's rows.
        is_unseen = self.is_stream and window.time_at(window.row_at(entry.time)) != entry.time
        if is_unseen or self._is_backfill(entry):
            return None
        if entry.status == "provisional":
            if window.row_at(entry.time) >= 2 * window.min_size:
                return _retracted(entry)
            # It has too few rows before it to be found, so missing it is no evidence against it.
            return None if entry.settles_at is None else replace(entry, settles_at=None)
        # One new row can tip the fitted model, and the next tip it back, so wait for more rows.
        new_rows = window.count_measured(window.row_at(entry.seen_until))
        may_tip_back = window.policy.learns_what_is_normal and self.overlap.has_only_grown
        if may_tip_back and new_rows <= window.settling_rows:
            return None
        # A test sometimes misses a real change, so the change must have reversed or shrunk.
        if any(entry.opposes(finding) and entry.overlaps(finding) for finding in unpaired):
            return replace(entry, status="retracted")
        effect = window.remeasure_effect(entry, bounds)
        if effect is not None and effect < min(entry.change["effect_size"] / 2, LASTING_EFFECT):
            return replace(entry, status="retracted")
        return None

    def _is_backfill(self, entry: Entry) -> bool:
        """Say whether this run's rows end earlier than those that last judged an entry."""
        return self.window.time_at(len(self.window.times)) < entry.seen_until

    def _can_confirm(self, finding: Entry, *, found_twice: bool) -> bool:
        """Say whether further rows are unlikely to move a change, or to make it vanish."""
        window, row = self.window, self.window.row_of(finding)
        default = DEFAULT_SUPPORT * window.min_size
        support = window.tracking.support or default
        before = window.count_measured(row - finding.change["n_before"], row)
        after = window.count_measured(row, row + finding.change["n_after"])
        # If its interval extends into the newest `min_size` rows, the change may be placed too
        # early. It then has to wait, however low `support` is.
        if window.count_measured(window.row_of(finding, "position_high")) < window.min_size:
            return found_twice and after >= max(support, default)
        is_large = finding.is_large and window.tracking.support is None
        return found_twice or is_large or min(before, after) >= support


def _retracted(provisional: Entry) -> Entry:
    return replace(provisional, status="retracted", settles_at=None, rows_needed=None)
