"""Deciding which of a run's findings are entries that the ledger already has."""

from collections.abc import Sequence

import polars as pl

from ecp_polars.frames.arguments.durations import offset_times
from ecp_polars.frames.relations import has_similar_sides
from ecp_polars.tracking.entries import Entry
from ecp_polars.tracking.matching.window import Window


def pair(window: Window, entries: Sequence[Entry], findings: Sequence[Entry]) -> dict[int, Entry]:
    """Pair findings with entries one to one, and return the entries by their findings' `index`.

    Pairs within the tolerance are taken first, then those whose intervals overlap, and then
    those that `_redescribes` allows. In each class, handled entries come first, then the nearest.
    """
    revises = window.policy.revises_descriptions
    excursions = _excursion_lengths(window, entries) if revises else {}
    # `_came_later` and `_redescribes` override the default tolerance, but not the user's.
    has_exceptions = revises and window.tracking.tolerance is None
    candidates = []
    for finding in findings:
        earliest, latest = _tolerated_times(window, finding)
        for entry in entries:
            if entry.opposes(finding) or (has_exceptions and _came_later(window, finding, entry)):
                continue
            if _outlasts_excursion(window, finding, excursions.get(entry.change_id)):
                continue
            is_near = earliest <= entry.time <= latest
            is_close = is_near or entry.overlaps(finding)
            if is_close or (has_exceptions and _redescribes(finding, entry, findings)):
                distance = abs(window.row_at(entry.time) - window.row_of(finding))
                rank = (not is_near, not is_close, not entry.is_handled, distance)
                candidates.append((rank, finding.index, entry.index, entry))
    pairs, taken = dict[int, Entry](), set[int]()
    for _, finding_index, entry_index, entry in sorted(candidates):
        if finding_index not in pairs and entry_index not in taken:
            pairs[finding_index] = entry
            taken.add(entry_index)
    return pairs


def _tolerated_times(window: Window, finding: Entry) -> tuple[float, float]:
    """Return the earliest and the latest time within the tolerance of a finding."""
    tolerance = window.tracking.tolerance
    if isinstance(tolerance, str):
        time, label = pl.Series([finding.time]).cast(window.dtype), f"tolerance={tolerance!r}"
        low, high = (offset_times(time, sign + tolerance, label) for sign in ("-", ""))
        return low.to_physical().item(), high.to_physical().item()
    row = window.row_of(finding)
    rows = tolerance if isinstance(tolerance, int) else window.settling_rows
    return window.time_at(row - rows), window.time_at(row + rows)


def _came_later(window: Window, finding: Entry, entry: Entry) -> bool:
    """Say whether a large finding could not yet be detected when the entry was last judged."""
    # With similar sides, the entry and the finding are the start and the end of one steep ramp.
    if not finding.is_large or has_similar_sides(entry, finding):
        return False
    detectable_at = window.time_at(window.row_of(finding) + window.min_size - 1)
    return entry.high < finding.low and entry.seen_until < detectable_at


def _excursion_lengths(window: Window, entries: Sequence[Entry]) -> dict[str, int]:
    """Return the number of rows from each change to its recovery, under the ids of both."""
    lengths = {}
    for entry in entries:
        if entry.status == "confirmed" and entry.change_undoes:
            assert entry.change_undoes_at is not None
            rows = window.row_at(entry.time) - window.row_at(entry.change_undoes_at)
            lengths[entry.change_id] = lengths[entry.change_undoes] = rows
    return lengths


def _outlasts_excursion(window: Window, finding: Entry, length: int | None) -> bool:
    """Say whether a finding is a rise in spread that goes on long after an excursion has ended."""
    change = finding.change
    if length is None or (change["change_kind"], change["change_direction"]) != ("spread", "up"):
        return False
    return bool(change["n_after"] >= length + window.settling_rows)


def _redescribes(finding: Entry, entry: Entry, findings: Sequence[Entry]) -> bool:
    """Say whether a finding is a new description of the rows that a handled entry was about.

    For example, a slow change of slope first shows as a step some way up the slope. The published
    methods always show it so.
    """
    if not entry.is_handled or finding.is_large:
        return False
    first, last = sorted((finding.time, entry.time))
    is_adjacent = not any(first < other.time < last for other in findings)
    is_ambiguous = not entry.is_large or finding.kind == "trend"
    return is_adjacent and is_ambiguous and finding.time <= entry.seen_until
