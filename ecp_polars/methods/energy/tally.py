"""The order of one column's values, kept as rows leave it."""

import numpy as np

from ecp_polars.series.arrays import Floats, Integers

BUCKET = 128  # values whose counts are also kept together


class Tally:
    """How many rows hold each value. No question to it reads the rows again."""

    def __init__(self, values: Floats) -> None:
        self._values, counts = np.unique(values, return_counts=True)
        # The last bucket always has room, so that the place after the last value is in one.
        padded = np.pad(counts.astype(np.int32), (0, BUCKET - len(counts) % BUCKET))
        self._counts = padded.reshape(-1, BUCKET)
        self._totals = self._counts.sum(axis=1)

    def remove(self, values: Floats) -> None:
        """Take out rows that were counted."""
        leaving, counts = np.unique(values, return_counts=True)
        buckets, places = np.divmod(self._values.searchsorted(leaving), BUCKET)
        self._counts[buckets, places] -= counts
        np.subtract.at(self._totals, buckets, counts)

    def take(self, ranks: Integers) -> Floats:
        """Return what the rows would hold at these places if they were sorted."""
        before = self._before()
        buckets = before.searchsorted(ranks, side="right") - 1
        passed = self._counts[buckets].cumsum(axis=1) <= (ranks - before[buckets])[:, None]
        values: Floats = self._values[buckets * BUCKET + passed.sum(axis=1)]
        return values

    def at_most(self, bounds: Floats, centre: float) -> Integers:
        """Count, for each bound, the rows whose value less `centre` is no greater."""
        # Adding the centre to the bounds would round in another way, so this bisects by hand.
        size, within = len(self._values), np.zeros(len(bounds), np.int64)
        for power in reversed(range(size.bit_length())):
            further = np.minimum(within + 2**power, size)
            within = np.where(self._values[further - 1] - centre <= bounds, further, within)
        buckets, places = np.divmod(within, BUCKET)
        before = self._before()
        own = self._counts[buckets].sum(axis=1, where=np.arange(BUCKET) < places[:, None])
        counts: Integers = before[buckets] + own
        return counts

    def _before(self) -> Integers:
        """Count, for each bucket, the rows in the earlier ones."""
        counts: Integers = self._totals.cumsum() - self._totals
        return counts
