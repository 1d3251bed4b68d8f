"""Sightings that no new row accounts for.

What a method learns to be normal moves with the lookback. Once four bursts have left it, the fifth
looks like an outage, although it is long over and every run since has passed over it, knowing more.
"""

from collections.abc import Mapping, Sequence

from ecp_polars.tracking.entries import Entry
from ecp_polars.tracking.matching.relations import undone_by
from ecp_polars.tracking.matching.window import Window
from ecp_polars.tracking.notes import GroupNote

TELLING_LENGTHS = 3  # rows further from a segment's start than so many of its lengths add little


def rows_tested(window: Window, note: GroupNote | None) -> int:
    """Count the rows that the last run tested as they are now, if the method learns from them."""
    if not window.fits_a_model or note is None or note.fingerprint is None:
        return 0
    return window.rows_through(note.core)


def in_hindsight(
    window: Window, tested: int, sightings: Sequence[Entry], pairs: Mapping[int, Entry]
) -> set[int]:
    """Return the index of each sighting that the last run had all the rows to see, and did not."""
    late, previous = set[int](), list[Entry]()
    if not tested:
        return late
    before: Entry | None = None  # the entry of the previous sighting
    for seen in sightings:
        entry, place = pairs.get(seen.index), window.place(seen)
        is_new = entry is None or (entry.status == "retracted" and not entry.is_told)
        enough = _telling_rows(window, seen, ends_a_late_one=bool(undone_by(seen, previous)))
        if before is not None and _is_a_stage_of(before, seen, window):
            enough = window.drift
            # A faint change that waits nearby is no earlier sighting of so clear a one.
            is_new |= entry is not None and entry.status == "provisional" and not entry.is_clear
        if is_new and place < tested and window.measured(place, tested) >= enough:
            late.add(seen.index)
        previous = [seen] if seen.index in late else []
        before = entry
    return late


def _is_a_stage_of(entry: Entry, seen: Entry, window: Window) -> bool:
    """Say whether a clear change carries on a told one. If it were news, it would show at once."""
    is_close = seen.said["n_before"] < window.drift
    goes_on = entry.said["change_direction"] == seen.said["change_direction"]
    return bool(entry.is_told and seen.is_clear and is_close and goes_on)


def _telling_rows(window: Window, seen: Entry, *, ends_a_late_one: bool) -> int:
    """Count the rows after a change beyond which further ones say little of it."""
    before, after = seen.said["n_before"], seen.said["n_after"]
    rows: int = TELLING_LENGTHS * after
    if ends_a_late_one:
        rows = min(rows, (TELLING_LENGTHS - 1) * before)
    # Past the middle of a full lookback, a change loses more by the rows that leave than it gains.
    # A clear shift between two long segments is still better told late than never.
    if window.older and not (seen.is_clear and min(before, after) >= window.drift):
        rows = min(rows, len(window.times) // 2)
    return max(rows, window.drift)
