"""Order statistics of one column, which stay up to date as rows are removed."""

import numpy as np

from ecp_polars.series.arrays import Floats, Integers

BUCKET_SIZE = 128  # distinct values that share a subtotal


class ValueCounts:
    """The number of rows with each distinct value. Queries never read the rows again."""

    def __init__(self, values: Floats) -> None:
        self._values, counts = np.unique(values, return_counts=True)
        # The last bucket is never full, so that the index after the last value is still in a
        # bucket.
        padded = np.pad(counts.astype(np.int32), (0, BUCKET_SIZE - len(counts) % BUCKET_SIZE))
        self._counts = padded.reshape(-1, BUCKET_SIZE)
        self._totals = self._counts.sum(axis=1)

    def remove(self, values: Floats) -> None:
        """Remove rows with these values, which must have been counted."""
        leaving, counts = np.unique(values, return_counts=True)
        buckets, offsets = np.divmod(self._values.searchsorted(leaving), BUCKET_SIZE)
        self._counts[buckets, offsets] -= counts
        np.subtract.at(self._totals, buckets, counts)

    def take(self, ranks: Integers) -> Floats:
        """Return the values that have these `ranks` among the remaining rows."""
        before = self._rows_before()
        buckets = before.searchsorted(ranks, side="right") - 1
        passed = self._counts[buckets].cumsum(axis=1) <= (ranks - before[buckets])[:, None]
        values: Floats = self._values[buckets * BUCKET_SIZE + passed.sum(axis=1)]
        return values

    def at_most(self, bounds: Floats, centre: float) -> Integers:
        """Count, for each bound, the rows whose value minus `centre` is at most that bound."""
        # searchsorted(bounds + centre) would round differently, so this is a manual binary search.
        size, within = len(self._values), np.zeros(len(bounds), np.int64)
        for power in reversed(range(size.bit_length())):
            further = np.minimum(within + 2**power, size)
            within = np.where(self._values[further - 1] - centre <= bounds, further, within)
        buckets, offsets = np.divmod(within, BUCKET_SIZE)
        before = self._rows_before()
        in_bucket = self._counts[buckets].sum(
            axis=1, where=np.arange(BUCKET_SIZE) < offsets[:, None]
        )
        counts: Integers = before[buckets] + in_bucket
        return counts

    def _rows_before(self) -> Integers:
        """Count, for each bucket, the rows in all earlier buckets."""
        counts: Integers = self._totals.cumsum() - self._totals
        return counts
