"""Which of the ledger's changes a run is seeing again."""

from collections.abc import Sequence

import polars as pl

from ecp_polars.frames.arguments.durations import Duration, moved
from ecp_polars.tracking.entries import Entry
from ecp_polars.tracking.matching.relations import accounts_for
from ecp_polars.tracking.matching.window import Window


class Pairer:
    """Pairs one series' sightings with its entries. `dtype` is that of their times."""

    def __init__(
        self, window: Window, tolerance: int | Duration | None, dtype: pl.DataType
    ) -> None:
        self._window, self._tolerance, self._dtype = window, tolerance, dtype

    def pairs(self, entries: Sequence[Entry], sightings: Sequence[Entry]) -> dict[int, Entry]:
        """Pair them one to one, by the sighting's index: the told first, and then the nearest."""
        candidates, lengths = [], self._excursions(entries)
        for seen in sightings:
            earliest, latest = self._reach(seen)
            for entry in entries:
                if entry.opposes(seen) or self._came_later(seen, entry):
                    continue
                if entry.change_id in lengths and self._outlasts(seen, lengths[entry.change_id]):
                    continue
                near = earliest <= entry.time <= latest
                overlaps = entry.overlaps(seen)
                if near or overlaps or self._is_redrawn(seen, entry, sightings):
                    distance = abs(self._window.position(entry.time) - self._window.place(seen))
                    rank = (not near, not (near or overlaps), not entry.is_told, distance)
                    candidates.append((rank, seen.index, entry.index, entry))
        pairs: dict[int, Entry] = {}
        taken = set()
        for _, seen_index, entry_index, entry in sorted(candidates):
            if seen_index not in pairs and entry_index not in taken:
                pairs[seen_index] = entry
                taken.add(entry_index)
        return pairs

    def _reach(self, seen: Entry) -> tuple[float, float]:
        """Return the earliest and the latest time within the tolerance of a change."""
        window, tolerance = self._window, self._tolerance
        if isinstance(tolerance, str):
            time = pl.Series([seen.time]).cast(self._dtype)
            low, high = (
                moved(time, sign + tolerance, f"tolerance={tolerance!r}") for sign in ("-", "")
            )
            return low.to_physical().item(), high.to_physical().item()
        rows = tolerance if isinstance(tolerance, int) else window.drift
        return window.time_at(window.place(seen) - rows), window.time_at(window.place(seen) + rows)

    def _came_later(self, seen: Entry, entry: Entry) -> bool:
        """Say whether a clear change is too new for the entry to have been about it."""
        if self._tolerance is not None or not (self._window.fits_a_model and seen.is_clear):
            return False
        if accounts_for(entry, seen):  # a steep ramp, whose start was told and whose end is seen
            return False
        shown = self._window.time_at(self._window.place(seen) + self._window.min_size - 1)
        return entry.high < seen.low and entry.seen_until < shown

    def _excursions(self, entries: Sequence[Entry]) -> dict[str, int]:
        """Return the rows from a change to its recovery, by the id of each."""
        position, lengths = self._window.position, {}
        for entry in entries:
            if entry.status == "confirmed" and entry.change_undoes and self._window.fits_a_model:
                assert entry.change_undoes_at is not None
                rows = position(entry.time) - position(entry.change_undoes_at)
                lengths[entry.change_id] = lengths[entry.change_undoes] = rows
        return lengths

    def _outlasts(self, seen: Entry, excursion: int) -> bool:
        """Say whether a series is still unsteady long after an excursion that was told as over."""
        widens = (seen.said["change_kind"], seen.said["change_direction"]) == ("spread", "up")
        return bool(widens and seen.said["n_after"] >= excursion + self._window.drift)

    def _is_redrawn(self, seen: Entry, entry: Entry, sightings: Sequence[Entry]) -> bool:
        """Say whether a sighting is another reading of the rows that an alert was about.

        A slow bend first shows as a step some way up the slope, and to the published methods
        always does.
        """
        if self._tolerance is not None or not (self._window.fits_a_model and entry.is_told):
            return False
        first, last = sorted((seen.time, entry.time))
        is_beside = not any(first < other.time < last for other in sightings)
        is_vague = not seen.is_clear and (not entry.is_clear or seen.said["change_kind"] == "trend")
        return is_beside and is_vague and seen.time <= entry.seen_until
