"""The life of a change: matching what a run sees to the ledger, and the status that follows."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ecp_polars.tracking.options import TrackerOptions
from ecp_polars.tracking.window import Window


@dataclass(frozen=True)
class Entry:
    """A change as the ledger has it. Times are physical values."""

    index: int  # its row in the ledger's entries
    row: dict[str, Any]
    time: float
    low: float
    high: float
    until: float  # the newest time in the data that it was last judged on


@dataclass(frozen=True)
class Sighting:
    """A change as this run sees it. It matches entries from `earliest` to `latest`."""

    index: int  # its row in the run's changes
    row: dict[str, Any]
    earliest: float
    latest: float


@dataclass(frozen=True)
class Verdict:
    """A change's new status, and which of its descriptions to keep."""

    status: str
    entry: Entry | None
    sighting: Sighting | None = None  # if given, it replaces the entry's description
    alert: bool = False


@dataclass(frozen=True)
class Judge:
    """Decides what becomes of one group's changes."""

    window: Window
    options: TrackerOptions

    def verdicts(self, entries: list[Entry], sightings: list[Sighting]) -> Iterator[Verdict]:
        """Yield a verdict for each change that is new or whose status moves."""
        first, last = self.window.times[[0, -1]].tolist()
        visible = [entry for entry in entries if entry.high >= first and entry.low <= last]
        pairs = self._match(visible, sightings)
        for sighting in sightings:
            if verdict := self._seen(pairs.get(sighting.index), sighting):
                yield verdict
        others = [sighting.row["position"] for sighting in sightings]
        matched = {entry.index for entry in pairs.values()}
        missed = [e for e in visible if e.index not in matched and e.row["status"] != "retracted"]
        others += [self.window.position(e.time) for e in missed if e.row["status"] == "confirmed"]
        for entry in missed:
            # A backfill knows less than the run that recorded the change.
            if last >= entry.until and self._is_refuted(entry, others):
                yield Verdict("retracted", entry)

    def _match(self, entries: list[Entry], sightings: list[Sighting]) -> dict[int, Entry]:
        """Pair them one to one: changes that have alerted first, and then the nearest."""
        candidates = []
        for sighting in sightings:
            seen = sighting.row
            low, high = self.window.times[[seen["position_low"], seen["position_high"]]].tolist()
            for entry in entries:
                near = sighting.earliest <= entry.time <= sighting.latest
                if (near or (entry.low <= high and low <= entry.high)) and not _opposed(
                    entry.row, seen
                ):
                    distance = abs(self.window.position(entry.time) - seen["position"])
                    rank = (not near, entry.row["alert_run"] is None, distance)
                    candidates.append((rank, sighting.index, entry.index, entry))
        pairs: dict[int, Entry] = {}
        for _, index, _, entry in sorted(candidates):
            if index not in pairs and entry not in pairs.values():
                pairs[index] = entry
        return pairs

    def _seen(self, entry: Entry | None, sighting: Sighting) -> Verdict | None:
        seen, last = sighting.row, self.window.times[-1]
        status = None if entry is None else entry.row["status"]
        if entry is not None and status == "retracted" and last < entry.until:
            return None
        if entry is not None and entry.row["alert_run"] is not None:
            return Verdict("confirmed", entry) if status == "retracted" else None

        # The search keeps min_size rows from the end, so a newer change shows up too early.
        placed = self.window.measured(seen["position_high"]) >= self.window.min_size
        support = self.options.support or 3 * self.window.min_size
        again = entry is not None and status == "provisional" and last != entry.until
        before = self.window.measured(seen["position"] - seen["n_before"], seen["position"])
        after = self.window.measured(seen["position"], seen["position"] + seen["n_after"])
        supported = min(before, after) >= support
        if (
            status == "confirmed"
            or (placed and (again or supported))
            or (again and after >= support)
        ):
            alert = self.options.passes(seen)
            return (
                Verdict("confirmed", entry, sighting, alert)
                if alert or status != "confirmed"
                else None
            )
        if entry is not None and status == "provisional" and last <= entry.until:
            return None
        return Verdict("provisional", entry, sighting)

    def _is_refuted(self, entry: Entry, others: list[int]) -> bool:
        position = self.window.position(entry.time)
        if entry.row["status"] == "provisional":
            return position >= 2 * self.window.min_size
        # A test may miss a real change now and then, so the data must speak against it.
        effect = self.window.effect_at(position, others)
        return effect is not None and effect < min(entry.row["effect_size"], 2) / 2


def _opposed(first: dict[str, Any], second: dict[str, Any]) -> bool:
    """Say whether one undoes the other, as the two ends of an excursion do."""
    alike = all(first[name] == second[name] for name in ("change_column", "change_kind"))
    return (
        alike
        and first["change_kind"] != "shape"
        and first["change_direction"] != second["change_direction"]
    )


def new_id(group: str, time: object, taken: set[str]) -> str:
    """Name a change by its group and the time at which it was first seen."""
    names = (
        hashlib.sha256(f"{group} {time} {i}".encode()).hexdigest()[:16]
        for i in range(len(taken) + 1)
    )
    name = next(name for name in names if name not in taken)
    taken.add(name)
    return name
