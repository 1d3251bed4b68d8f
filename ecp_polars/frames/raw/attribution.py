"""Finding the smallest slices that account for a change.

The buckets just before the change are compared with those just after. A slice *stands out* if it
moved further than the other rows, beyond what the scatter of the buckets and the number of slices
explain. The slices that stand out most are taken in turn. They account for the change if the rows
that remain do not *share* it. Each is then narrowed by the same search within it, and widened
wherever dropping a condition only adds rows that share the change.
"""

import math
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ecp_polars.frames.raw.buckets import Buckets
from ecp_polars.frames.raw.cells import Combinations, row_variance, statistic_of
from ecp_polars.frames.raw.distributions import ratio
from ecp_polars.frames.raw.measures import VOLUME_COLUMN, Measure, Slice, Statistic
from ecp_polars.series.arrays import Flags, Floats

WINDOW = 28  # buckets on each side: whole weeks of days, and too few for a trend to matter much
MAX_SLICES = 3  # A change that takes more to describe counts as being everywhere.
MAX_CANDIDATES = 2000  # of each few columns, the largest slices
MIN_CANDIDATE_ROWS = 20
MIN_Z = 3  # standard errors, before allowing for the number of slices
SHARED = 1 / 3  # Rows share a change if they moved by this much of it, in amount or in proportion.
MIN_SHARE = 0.5  # of a change in all rows, for slices to account for it
ROUNDING = 1e-9  # of a measure without noise, relative to its size


class Attribution(NamedTuple):
    """Slices, and their share of a change."""

    slices: tuple[Slice, ...]
    share: float


class Shift(NamedTuple):
    """A difference between the sides. For a volume, the amount is a proportion too."""

    amount: Floats
    proportion: Floats
    z: Floats


class Comparison:
    """A measure's cells in the buckets on the two sides of a change."""

    def __init__(self, buckets: Buckets, measure: Measure, edges: tuple[int, int, int]) -> None:
        start, cut, end = edges
        start, end = max(start, cut - WINDOW), min(end, cut + WINDOW)
        self._buckets, self._measure, self._edges = buckets, measure, edges
        cells, terms = buckets.cells(measure)
        self._terms = terms[:, (start <= cells.buckets) & (cells.buckets < end)]
        self._cells, self._statistic = cells.within(start, end), measure.statistic
        is_after = np.arange(start, end) >= cut
        self._sides = np.array([~is_after, is_after]) * buckets.is_finished[start:end]
        self._everything = self._cells.mask(())

    def attribution(self, detected: tuple[Slice, ...]) -> Attribution | None:
        """Explain a change that was `detected` in some slices or, if there are none, in all rows."""
        if detected:
            slices = self._search(0) or detected
            return Attribution(slices, self._share_of(slices, is_overall=False))
        if (by_mix := self._by_mix()) is not None:
            return by_mix
        slices = self._search(float(np.sign(self._shift(self._everything).amount)))
        share = self._share_of(slices, is_overall=True) if slices else 0
        return Attribution(slices, share) if share >= MIN_SHARE else None

    def _search(self, sign: float) -> tuple[Slice, ...]:
        """Return the slices that moved, if they are few. A `sign` of 0 allows either direction."""
        slices = self._widened(self._narrowed((), sign))
        return () if () in slices or len(slices) > MAX_SLICES else slices

    def _share_of(self, slices: tuple[Slice, ...], *, is_overall: bool) -> float:
        """Return some slices' part of the change, at most 1.

        If the change does not show in all rows, the others' part is noise unless it is clear.
        """
        inside = self._cells.mask(*slices)
        parts = []
        for mask in (inside, ~inside):
            before, after = self._levels(mask)
            weight = 1 if self._statistic == Statistic.ROWS else self._terms[0, mask].sum()
            parts.append(np.nan_to_num((after - before) * weight))
        counts = is_overall or abs(self._shift(~inside).z) > MIN_Z
        return float(parts[0] / sum(parts)) if counts and parts[0] * parts[1] > 0 else 1.0

    def _levels(self, mask: Flags) -> Floats:
        """Return the measure of some entries, before and after."""
        return self._compared(*self._values(self._sums(mask)))[0]

    def _by_mix(self) -> Attribution | None:
        """Try the slices whose volume changed: an average moves if unusual rows become commoner."""
        if self._statistic in (Statistic.ROWS, Statistic.SPREAD):
            return None
        volume = Comparison(self._buckets, Measure(VOLUME_COLUMN, Statistic.ROWS), self._edges)
        slices = volume._search(0)
        if not slices or any(self._measure.column in dict(each) for each in slices):
            return None
        inside = self._cells.mask(*slices)
        counts = [self._sides @ self._sums(mask)[0] for mask in (inside, self._everything)]
        levels = np.array([self._levels(inside), self._levels(~inside)])
        levels = np.where(np.isnan(levels), levels[:, ::-1], levels).mean(axis=1)
        by_mix = np.diff(ratio(*counts)).item() * (levels[0] - levels[1])
        share = by_mix / (np.diff(self._levels(self._everything)).item() or math.inf)
        return Attribution(slices, min(share, 1)) if share >= MIN_SHARE else None

    def _narrowed(self, region: Slice, sign: float) -> list[Slice]:
        """Return the slices within a region that account for its change, or else the region."""
        inside = self._cells.mask(region)
        found, remaining = list[Slice](), inside.copy()
        while len(found) <= MAX_SLICES and (best := self._most_outstanding(remaining, sign)):
            mask = remaining & self._cells.mask(best)
            if found and not self._shares(mask, inside & ~remaining, remaining & ~mask):
                break
            found.append(
                tuple(sorted({*region, *best}, key=lambda c: self._cells.names.index(c[0])))
            )
            remaining &= ~mask
            sign = sign or float(np.sign(self._shift(mask).amount))
        if not found or self._shares(remaining, inside & ~remaining, ~inside):
            return [region]
        return [narrower for each in found for narrower in self._narrowed(each, sign)]

    def _widened(self, slices: list[Slice]) -> tuple[Slice, ...]:
        covered = self._cells.mask(*slices)
        for each in slices:
            for wider in (c for size in range(1, len(each)) for c in combinations(each, size)):
                mask = self._cells.mask(wider)
                added = mask & ~covered
                if not added.any() or self._shares(added, mask & covered, ~(mask | covered)):
                    others = [other for other in slices if not set(wider) <= set(other)]
                    return self._widened([wider, *others])
        return tuple(sorted(set(slices), key=str))

    def _shares(self, mask: Flags, changed: Flags, baseline: Flags) -> bool:
        """Say whether some entries moved like the `changed` ones, beyond what the `baseline` did."""
        shift, reference = (self._shift(each, baseline) for each in (mask, changed))
        is_clear = shift.z * np.sign(reference.amount) > MIN_Z
        sizes = [(shift.amount, reference.amount), (shift.proportion, reference.proportion)]
        return bool(is_clear and any(size * full >= SHARED * full**2 for size, full in sizes))

    def _most_outstanding(self, region: Flags, sign: float) -> Slice | None:
        whole, best, highest = self._sums(region)[:, None], None, float(MIN_Z**2)
        for combined in self._combinations:
            sizes = np.bincount(combined.codes, self._terms[0] * region)
            large = np.flatnonzero((sizes >= MIN_CANDIDATE_ROWS) & (sizes < sizes.sum()))
            if not len(large := large[np.argsort(-sizes[large], kind="stable")[:MAX_CANDIDATES]]):
                continue
            indices = np.full(len(sizes), -1)
            indices[large] = np.arange(len(large))
            codes = np.where(region, indices[combined.codes], -1)
            inside = self._cells.sums(self._terms, codes, len(large))
            moved, others = self._own_shift(inside), self._own_shift(whole - inside)
            z = self._contrast(inside, whole - inside) * np.sign(moved.amount)
            is_eligible = (np.abs(moved.amount) > np.abs(others.amount)) | bool(sign)
            is_eligible &= (z > 0) & (moved.amount * sign >= 0)
            scores = np.where(is_eligible, z**2 - 2 * math.log(len(large)), 0)
            if scores.max() > highest:
                best, highest = combined.slice(large[scores.argmax()]), scores.max()
        return best

    @cached_property
    def _combinations(self) -> list[Combinations]:
        without = None if self._statistic == Statistic.ROWS else self._measure.column
        return list(self._cells.combinations(without))

    def _sums(self, mask: Flags) -> Floats:
        return self._cells.sums_in(self._terms, mask)

    def _shift(self, mask: Flags, baseline: Flags | None = None) -> Shift:
        """Return how some entries moved, less how the `baseline` did, if it has any rows."""
        shift = self._own_shift(sums := self._sums(mask))
        if baseline is None or not (self._sides @ (others := self._sums(baseline))[0]).all():
            return shift
        amount, proportion, _ = self._own_shift(others)
        return Shift(
            shift.amount - amount, shift.proportion - proportion, self._contrast(sums, others)
        )

    def _own_shift(self, sums: Floats) -> Shift:
        (before, after), z = self._compared(*self._values(sums))
        proportion = np.nan_to_num(ratio(after - before, np.abs(after) + np.abs(before)))
        amount = proportion if self._statistic == Statistic.ROWS else np.nan_to_num(after - before)
        return Shift(amount, proportion, z)

    def _contrast(self, first: Floats, second: Floats) -> Floats:
        """Return how surely the first rows moved against the second. Their common noise cancels."""
        if self._statistic == Statistic.ROWS:
            sums = np.array([first[0] + second[0], first[0], first[0]])
            return self._compared(
                ratio(sums[1], sums[0]), sums[0], row_variance(sums, Statistic.SHARE)
            )[1]
        (values, rows, variance), (others, other_rows, other_variance) = map(
            self._values, (first, second)
        )
        counts, other_counts = rows.sum(axis=-1), other_rows.sum(axis=-1)
        floor = ratio(variance * other_counts + other_variance * counts, counts + other_counts)
        if self._statistic.is_share:  # a few rows may all agree
            floor = np.fmax(floor, row_variance(first + second, self._statistic))
        return self._compared(values - others, ratio(rows * other_rows, rows + other_rows), floor)[
            1
        ]

    def _values(self, sums: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each bucket's statistic and weight, and the variance at a weight of 1."""
        values = statistic_of(sums, self._statistic)
        if self._statistic == Statistic.ROWS:
            return values, np.ones_like(values), np.zeros(values.shape[:-1])
        return values, sums[0], row_variance(sums, self._statistic)

    def _compared(self, values: Floats, weights: Floats, floor: Floats) -> tuple[Floats, Floats]:
        """Return the weighted mean of each side, and the z of their difference.

        The variance comes from the scatter of the buckets, but is at least `floor`.
        """
        weights = np.where(np.isfinite(values * weights), weights, 0) * self._sides.any(axis=0)
        values = np.nan_to_num(values)
        counts = weights @ self._sides.T
        means = ratio((values * weights) @ self._sides.T, counts)
        scatter = (weights * (values - np.nan_to_num(means) @ self._sides) ** 2).sum(axis=-1)
        variance = np.fmax(ratio(scatter, (weights > 0).sum(axis=-1) - 2.0), floor)
        error = np.sqrt(variance * ratio(np.ones(2), counts).sum(axis=-1))
        before, after = np.moveaxis(means, -1, 0)
        rounding = ROUNDING * (np.abs(before) + np.abs(after))
        return np.array([before, after]), np.nan_to_num(ratio(after - before, error + rounding))
