"""How changes relate: a recovery undoes an earlier one, and simultaneous ones are an incident.

The tracker stores these links in its ledger. The report works them out for any table of changes.
"""

import math
from bisect import bisect_left, insort
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from statistics import mode
from typing import Any, TypeVar

from ecp_polars.frames.raw.measures import PATTERN, PERCENTILES, Measure

RECOVERY_SHARE = 0.5  # a recovery leaves, or overshoots by, less than this share of the change
MAX_RECOVERY_STAGES = 4  # a recovery may undo any of this many changes before it
INCIDENT_ROWS = 2  # a change joins an incident that is at most this many rows away
INCIDENT_ROWS_IN_INTERVAL = 30  # the limit if the incident lies in the change's interval


class Related:
    """A change that can be linked to others. A subclass supplies the attributes."""

    __slots__ = ()

    change: dict[str, Any]  # its row of a table of changes
    time: float
    low: float  # the ends of the interval for `time`
    high: float
    change_id: str
    change_incident: str | None
    change_undoes: str | None

    @property
    def kind(self) -> str:
        """Its `change_kind` or, with `bucket`, the kind of change in its measure."""
        kind, measure = str(self.change["change_kind"]), self.change.get("change_measure")
        if measure is None or kind == "trend":
            return kind
        return "shape" if measure.endswith(PATTERN) else "level"

    @property
    def series(self) -> str:
        """Its column or, with `bucket`, the series that its measure belongs to."""
        is_raw = self.change.get("change_measure") is not None
        return Measure.of(self.change).series if is_raw else str(self.change["change_column"])

    @property
    def subject(self) -> tuple[str | None, ...]:
        """What moved. Two changes can be opposites only if this is the same."""
        is_raw = self.change.get("change_measure") is not None
        statistic = Measure.of(self.change).statistic if is_raw else None
        kind = statistic if statistic in PERCENTILES else statistic and statistic.kind
        return self.series, kind, self.change.get("change_category")

    @property
    def sides(self) -> tuple[float, float] | None:
        """The levels or the log spreads before and after it. Other kinds have None."""
        kind = self.kind
        before, after = (self.change.get(f"fit_{kind}_{side}") for side in ("before", "after"))
        if before is None or after is None:
            return None
        if kind == "level":
            return before, after
        return (math.log(before), math.log(after)) if min(before, after) > 0 else None

    def opposes(self, other: "Related") -> bool:
        """Say whether one change reverses the other, as the two ends of an excursion do."""
        direction = other.change["change_direction"]
        return self.subject == other.subject and self.is_reversed_by(other.kind, direction)

    def is_reversed_by(self, kind: str, direction: str | None) -> bool:
        """Say whether a change in the same subject has the same kind, and the other direction."""
        return self.kind == kind != "shape" and self.change["change_direction"] != direction


Linked = TypeVar("Linked", bound=Related)


def find_undone(recovery: Linked, earlier: Sequence[Linked]) -> Linked | None:
    """Return the change that `recovery` undoes, among its column's `earlier` ones in time order."""
    if (sides := recovery.sides) is None:
        return None
    before, after = sides
    already_undone = {entry.change_undoes for entry in earlier} - {None}
    for stage, entry in enumerate(reversed(earlier[-MAX_RECOVERY_STAGES:])):
        # A recovery cannot itself be undone, or a second outage would count as a recovery.
        is_eligible = entry.change_undoes is None and entry.change_id not in already_undone
        if not (is_eligible and entry.opposes(recovery) and (original := entry.sides)):
            continue
        step, remainder = original[1] - original[0], abs(after - original[0])
        if stage == 0:  # on a trend the levels have moved on, so compare the two steps' sizes too
            remainder = min(remainder, abs(step + after - before))
        if remainder < RECOVERY_SHARE * abs(step):
            return entry
    return None


def has_similar_sides(entry: Related, finding: Related) -> bool:
    """Say whether two changes start from about the same value, and end at about the same."""
    old, new = entry.sides, finding.sides
    if old is None or new is None or entry.kind != finding.kind:
        return False
    return max(abs(old[0] - new[0]), abs(old[1] - new[1])) < RECOVERY_SHARE * abs(new[1] - new[0])


def incident_ids(
    new: Sequence[Linked],
    known: Sequence[Linked],
    row_spacing: float,
    category: Callable[[Linked], Hashable],
) -> Iterator[tuple[Linked, str]]:
    """Pair each `new` change with the id of the incident that it joins, or else its `change_id`.

    All the changes of an incident have the same `category`.
    """
    member_times = defaultdict(list)
    for entry in known:
        if entry.change_incident is not None:
            member_times[category(entry), entry.change_incident].append(entry.time)
    # Each category's incidents, as sorted pairs of their commonest time and their id.
    incidents: dict[Hashable, list[tuple[float, str]]] = defaultdict(list)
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
                yield entry, incident
                break
        else:
            alike.insert(index, (entry.time, entry.change_id))
            yield entry, entry.change_id
