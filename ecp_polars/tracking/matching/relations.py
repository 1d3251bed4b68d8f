"""Linking a recovery to the change that it undoes, and simultaneous changes into an incident."""

import math
from bisect import bisect_left, insort
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import mode

from ecp_polars.tracking.entries import Entry

RECOVERY_SHARE = 0.5  # a recovery leaves, or overshoots by, less than this share of the change
MAX_RECOVERY_STAGES = 4  # a recovery may undo any of this many changes before it
INCIDENT_ROWS = 2  # a change joins an incident that is at most this many rows away
INCIDENT_ROWS_IN_INTERVAL = 30  # the limit if the incident lies in the change's interval


def find_undone(recovery: Entry, earlier: Sequence[Entry]) -> Entry | None:
    """Return the change that `recovery` undoes, among its column's `earlier` ones in time order."""
    if (sides := _sides(recovery)) is None:
        return None
    before, after = sides
    already_undone = {entry.change_undoes for entry in earlier} - {None}
    for stage, entry in enumerate(reversed(earlier[-MAX_RECOVERY_STAGES:])):
        # A recovery cannot itself be undone, or a second outage would count as a recovery.
        is_eligible = entry.change_undoes is None and entry.change_id not in already_undone
        if not (is_eligible and entry.opposes(recovery) and (original := _sides(entry))):
            continue
        step, remainder = original[1] - original[0], abs(after - original[0])
        if stage == 0:  # on a trend the levels have moved on, so compare the two steps' sizes too
            remainder = min(remainder, abs(step + after - before))
        if remainder < RECOVERY_SHARE * abs(step):
            return entry
    return None


def has_similar_sides(entry: Entry, finding: Entry) -> bool:
    """Say whether two changes start from about the same value, and end at about the same."""
    old, new = _sides(entry), _sides(finding)
    if old is None or new is None or entry.kind != finding.kind:
        return False
    return max(abs(old[0] - new[0]), abs(old[1] - new[1])) < RECOVERY_SHARE * abs(new[1] - new[0])


def _sides(entry: Entry) -> tuple[float, float] | None:
    """Return the levels or the log spreads before and after a change. Other kinds give None."""
    kind = entry.kind
    before, after = (entry.change.get(f"fit_{kind}_{side}") for side in ("before", "after"))
    if before is None or after is None:
        return None
    if kind == "level":
        return before, after
    return (math.log(before), math.log(after)) if min(before, after) > 0 else None


def with_incidents(
    new: Sequence[Entry], known: Sequence[Entry], row_spacing: float, *, by_column: bool
) -> Iterator[Entry]:
    """Give each `new` change the id of the incident that it joins, or else its `change_id`."""

    def category(entry: Entry) -> tuple[str, ...]:
        column = entry.change["change_column"] if by_column else ""
        return column, entry.kind, entry.change["change_direction"]

    member_times = defaultdict(list)
    for entry in known:
        if entry.change_incident is not None:
            member_times[category(entry), entry.change_incident].append(entry.time)
    # Each category's incidents, as sorted pairs of their commonest time and their id.
    incidents: dict[tuple[str, ...], list[tuple[float, str]]] = defaultdict(list)
    for (kind, incident), times in member_times.items():
        insort(incidents[kind], (mode(times), incident))

    # The commonest time comes first, so that a new incident is centred on it.
    counts = Counter((category(entry), entry.time) for entry in new)
    for entry in sorted(new, key=lambda e: (-counts[category(e), e.time], e.high - e.low)):
        alike = incidents[category(entry)]
        index = bisect_left(alike, (entry.time, ""))
        beside = sorted(alike[max(index - 1, 0) : index + 1], key=lambda i: abs(i[0] - entry.time))
        for time, incident in beside:
            rows = INCIDENT_ROWS_IN_INTERVAL if entry.low <= time <= entry.high else INCIDENT_ROWS
            if abs(time - entry.time) <= rows * row_spacing:
                yield replace(entry, change_incident=incident)
                break
        else:
            alike.insert(index, (entry.time, entry.change_id))
            yield replace(entry, change_incident=entry.change_id)
