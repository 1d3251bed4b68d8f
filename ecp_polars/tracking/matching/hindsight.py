"""Ignoring changes that appear in old rows only because the lookback has moved.

The method "auto" learns what is normal from the lookback. Five bursts are normal, but once four of
them have left the lookback, the fifth looks like an outage. The last run had the same rows and more
history, and found nothing there, so its answer stands.
"""

from collections.abc import Mapping, Sequence

from ecp_polars.tracking.entries import Entry
from ecp_polars.tracking.matching.relations import find_undone
from ecp_polars.tracking.matching.window import Window

DECISIVE_LENGTHS = 3  # rows beyond this many lengths of a segment add little evidence about it


def found_in_hindsight(
    window: Window, tested: int, findings: Sequence[Entry], pairs: Mapping[int, Entry]
) -> set[int]:
    """Return the `index` of each new finding that the last run had enough rows to find.

    The last run tested the window's first `tested` rows. The findings are in order of time.
    """
    ignored = set[int]()
    last_ignored: list[Entry] = []  # the previous finding, if it was ignored
    last_entry: Entry | None = None  # the entry that the previous finding is paired with
    for finding in findings if tested else ():
        entry, row = pairs.get(finding.index), window.row_of(finding)
        is_new = entry is None or (entry.status == "retracted" and not entry.is_handled)
        is_recovery = find_undone(finding, last_ignored) is not None
        enough = _decisive_rows(window, finding, ends_ignored_change=is_recovery)
        if last_entry is not None and _is_second_stage(window, finding, last_entry):
            enough = window.settling_rows  # a real second stage would have been found at once
            # A small provisional entry nearby does not mean that the last run found this change.
            is_new |= entry is not None and entry.status == "provisional" and not entry.is_large
        if is_new and row < tested and window.count_measured(row, tested) >= enough:
            ignored.add(finding.index)
        last_ignored, last_entry = [finding] if finding.index in ignored else [], entry
    return ignored


def _is_second_stage(window: Window, finding: Entry, entry: Entry) -> bool:
    """Say whether a large finding closely follows a handled entry, in the same direction."""
    is_close = finding.change["n_before"] < window.settling_rows
    continues = entry.change["change_direction"] == finding.change["change_direction"]
    return bool(entry.is_handled and finding.is_large and is_close and continues)


def _decisive_rows(window: Window, finding: Entry, *, ends_ignored_change: bool) -> int:
    """Return how many rows after a change are enough for a run to have found it."""
    before, after = finding.change["n_before"], finding.change["n_after"]
    rows: int = DECISIVE_LENGTHS * after
    if ends_ignored_change:  # count from the start of the excursion, which is `before` rows long
        rows = min(rows, (DECISIVE_LENGTHS - 1) * before)
    # In the older half of a full lookback, the evidence for a change only shrinks as rows leave.
    # A large shift between two long segments is exempt, since a late alert is better than none.
    if window.group.older and not (finding.is_large and min(before, after) >= window.settling_rows):
        rows = min(rows, len(window.times) // 2)
    return max(rows, window.settling_rows)
