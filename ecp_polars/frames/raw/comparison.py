"""How any set of cells moved, between the buckets just before a change and those just after.

Sets of entries are given as masks or, to compare many at once, as their `Cells.sums`.
"""

from typing import NamedTuple

import numpy as np

from ecp_polars.frames.raw.buckets import Buckets
from ecp_polars.frames.raw.cells import row_variance, statistic_of
from ecp_polars.frames.raw.distributions import ratio
from ecp_polars.frames.raw.measures import Measure, Statistic
from ecp_polars.series.arrays import Flags, Floats
from ecp_polars.series.student import as_normal

ROUNDING = 1e-9  # of a measure without noise, relative to its size


class Shift(NamedTuple):
    """A difference between the sides. For a volume, the amount is a proportion too."""

    amount: Floats
    proportion: Floats
    z: Floats


class Sample(NamedTuple):
    """A value for each bucket, with its weight."""

    values: Floats
    weights: Floats
    min_variance: Floats  # at a weight of 1: what independent rows would give


class Comparison:
    """A measure's cells in the buckets on the two `sides` of a change."""

    def __init__(self, buckets: Buckets, measure: Measure, sides: tuple[slice, slice]) -> None:
        start, cut, end = sides[0].start, sides[1].start, sides[1].stop
        cells, terms = buckets.cells(measure)
        self.terms = terms[:, (start <= cells.buckets) & (cells.buckets < end)]
        self.cells, self.statistic = cells.within(start, end), measure.statistic
        is_after = np.arange(start, end) >= cut
        self._sides = np.array([~is_after, is_after]) * buckets.is_finished[start:end]

    def sums(self, mask: Flags) -> Floats:
        """Add up some entries by bucket."""
        return self.cells.sums_in(self.terms, mask)

    def counts(self, mask: Flags) -> Floats:
        """Count some entries' rows, before and after."""
        return np.asarray(self._sides @ self.sums(mask)[0])

    def levels(self, mask: Flags) -> Floats:
        """Return the measure of some entries, before and after."""
        return self._compared(self._sample(self.sums(mask)))[0]

    def part(self, mask: Flags) -> float:
        """Return how far some entries moved, times their rows unless the measure is the volume."""
        before, after = self.levels(mask)
        weight = 1 if self.statistic == Statistic.ROWS else self.counts(mask).sum()
        return float(np.nan_to_num((after - before) * weight))

    def shift(self, mask: Flags, baseline: Flags | None = None) -> Shift:
        """Return how some entries moved, less how the `baseline` did if that has any rows."""
        sums = self.sums(mask)
        shift = self.shifts(sums)
        if baseline is None or not self.counts(baseline).all():
            return shift
        others = self.sums(baseline)
        amount, proportion, _ = self.shifts(others)
        z = self.contrasts(sums, others)
        return Shift(shift.amount - amount, shift.proportion - proportion, z)

    def shifts(self, sums: Floats) -> Shift:
        """Return how each set moved."""
        (before, after), z = self._compared(self._sample(sums))
        proportion = np.nan_to_num(ratio(after - before, np.abs(after) + np.abs(before)))
        amount = proportion if self.statistic == Statistic.ROWS else np.nan_to_num(after - before)
        return Shift(amount, proportion, z)

    def contrasts(self, first: Floats, second: Floats) -> Floats:
        """Return the z of one set's move against another's. The noise that they share cancels."""
        if self.statistic == Statistic.ROWS:  # compare the first set's share of the two
            sums = np.array([first[0] + second[0], first[0], first[0]])
            shares = Sample(ratio(sums[1], sums[0]), sums[0], row_variance(sums, Statistic.SHARE))
            return self._compared(shares)[1]
        a, b = self._sample(first), self._sample(second)
        a_rows, b_rows = a.weights.sum(axis=-1), b.weights.sum(axis=-1)
        variance = ratio(a.min_variance * b_rows + b.min_variance * a_rows, a_rows + b_rows)
        if self.statistic.is_share:  # a few rows may all agree, and so have no variance
            variance = np.fmax(variance, row_variance(first + second, self.statistic))
        weights = ratio(a.weights * b.weights, a.weights + b.weights)
        return self._compared(Sample(a.values - b.values, weights, variance))[1]

    def _sample(self, sums: Floats) -> Sample:
        values = statistic_of(sums, self.statistic)
        if self.statistic == Statistic.ROWS:
            return Sample(values, np.ones_like(values), np.zeros(values.shape[:-1]))
        return Sample(values, sums[0], row_variance(sums, self.statistic))

    def _compared(self, sample: Sample) -> tuple[Floats, Floats]:
        """Return each side's weighted mean, and their difference over its standard error."""
        is_used = np.isfinite(sample.values * sample.weights) & self._sides.any(axis=0)
        values, weights = np.nan_to_num(sample.values), np.where(is_used, sample.weights, 0)
        totals = weights @ self._sides.T
        means = ratio((values * weights) @ self._sides.T, totals)
        scatter = (weights * (values - np.nan_to_num(means) @ self._sides) ** 2).sum(axis=-1)
        degrees_of_freedom = (weights > 0).sum(axis=-1) - 2.0
        variance = np.fmax(ratio(scatter, degrees_of_freedom), sample.min_variance)
        before, after = np.moveaxis(means, -1, 0)
        error = np.sqrt(variance * ratio(np.ones(2), totals).sum(axis=-1))
        error += ROUNDING * (np.abs(before) + np.abs(after))
        t = np.nan_to_num(ratio(after - before, error))
        # A tiny slice has rows in few buckets, and among thousands of those a large t is common.
        return np.array([before, after]), as_normal(t, degrees_of_freedom.clip(1))
