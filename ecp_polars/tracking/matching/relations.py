"""How changes belong together: a recovery with what it undoes, and groups in one incident."""

import math
from bisect import bisect_left, insort
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import mode

from ecp_polars.tracking.entries import Entry

RETURN_SHARE = 0.5  # of a change, which a recovery may leave or overshoot
MOST_STAGES = 4  # of a recovery
# Changes of an incident are so many rows from its time or, if their intervals hold that, so many.
NEAR_ROWS, FARTHEST_ROWS = 2, 30


def undone_by(recovery: Entry, earlier: Sequence[Entry]) -> Entry | None:
    """Return the change that a new one undoes, among its series' standing ones in order."""
    if (own := _sides(recovery)) is None:
        return None
    undone = {entry.change_undoes for entry in earlier} - {None}
    for stage, entry in enumerate(reversed(earlier[-MOST_STAGES:])):
        # After an outage, the next one is no recovery from its recovery.
        is_open = entry.change_undoes is None and entry.change_id not in undone
        if not (is_open and entry.opposes(recovery) and (its := _sides(entry))):
            continue
        step = its[1] - its[0]
        # On a slope the levels have moved on, and only the sizes of the two steps compare.
        left = min(abs(own[1] - its[0]), abs(step + own[1] - own[0]) if stage == 0 else math.inf)
        if left < RETURN_SHARE * abs(step):
            return entry
    return None


def accounts_for(entry: Entry, seen: Entry) -> bool:
    """Say whether a change makes up most of one that is seen beside it."""
    own, its = _sides(entry), _sides(seen)
    if own is None or its is None or entry.said["change_kind"] != seen.said["change_kind"]:
        return False
    step = its[1] - its[0]
    return max(abs(own[0] - its[0]), abs(own[1] - its[1])) < RETURN_SHARE * abs(step)


def _sides(entry: Entry) -> tuple[float, float] | None:
    """Return a change's levels, or the logarithms of its spreads."""
    kind = entry.said["change_kind"]
    before, after = (entry.said.get(f"fit_{kind}_{side}") for side in ("before", "after"))
    if before is None or after is None:
        return None
    if kind == "level":
        return before, after
    return (math.log(before), math.log(after)) if min(before, after) > 0 else None


def with_incidents(
    new: Sequence[Entry], known: Sequence[Entry], step: float, *, by_column: bool
) -> Iterator[Entry]:
    """Give each `new` change the incident that it joins, or its own id if it is the first.

    `step` is the usual time from one row to the next.
    """

    def nature(entry: Entry) -> tuple[str, ...]:
        column = entry.said["change_column"] if by_column else ""
        return column, entry.said["change_kind"], entry.said["change_direction"]

    members = defaultdict(list)
    for entry in known:
        if entry.change_incident is not None:
            members[nature(entry), entry.change_incident].append(entry.time)
    incidents: dict[tuple[str, ...], list[tuple[float, str]]] = defaultdict(list)
    for (kind, incident), times in members.items():
        insort(incidents[kind], (mode(times), incident))

    # The commonest time comes first, so that an incident is centred on it.
    company = Counter((nature(entry), entry.time) for entry in new)
    for entry in sorted(new, key=lambda own: (-company[nature(own), own.time], own.high - own.low)):
        alike = incidents[nature(entry)]
        index = bisect_left(alike, (entry.time, ""))
        beside = sorted(alike[max(index - 1, 0) : index + 1], key=lambda i: abs(i[0] - entry.time))
        for time, incident in beside:
            rows = FARTHEST_ROWS if entry.low <= time <= entry.high else NEAR_ROWS
            if abs(time - entry.time) <= rows * step:
                yield replace(entry, change_incident=incident)
                break
        else:
            alike.insert(index, (entry.time, entry.change_id))
            yield replace(entry, change_incident=entry.change_id)
