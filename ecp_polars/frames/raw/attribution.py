"""Finding the smallest slices that account for a change.

A slice *stands out* if it moved further than the other rows, beyond what the scatter of the buckets
and the number of slices explain. The slices that stand out most are taken in turn. They account for
the change if the rows that remain do not *share* it. Each is then narrowed by the same search
within it, and widened wherever dropping a condition only adds rows that share the change.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ecp_polars.frames.raw.buckets import Buckets
from ecp_polars.frames.raw.comparison import Comparison
from ecp_polars.frames.raw.distributions import ratio
from ecp_polars.frames.raw.measures import VOLUME, Measure, Slice, Statistic
from ecp_polars.series.arrays import Flags

MAX_SLICES = 3  # A change that takes more to describe counts as being everywhere.
MAX_CANDIDATES = 2000  # of each few columns, the largest slices
MIN_CANDIDATE_ROWS = 20
MIN_Z = 3  # standard errors, before allowing for the number of slices
SHARED = 1 / 3  # Rows share a change if they moved by this much of it, in amount or in proportion.
MIN_SHARE = 0.5  # of a change in all rows, for slices to account for it


class Attribution(NamedTuple):
    """Slices, and their share of a change."""

    slices: tuple[Slice, ...]
    share: float


def attribute(buckets: Buckets, measure: Measure, sides: tuple[slice, slice]) -> Attribution | None:
    """Explain a change in a measure of all rows or, if it has slices, one that shows only there."""
    comparison = Comparison(buckets, measure, sides)
    search = _Search(comparison, measure)
    if measure.slices:
        slices = search.slices()
        return (
            Attribution(slices, _share_of(slices, comparison, is_overall=False)) if slices else None
        )
    if measure.statistic not in (Statistic.ROWS, Statistic.SPREAD):
        resized = _Search(Comparison(buckets, VOLUME, sides), VOLUME).slices()
        is_usable = resized and not any(measure.column in dict(each) for each in resized)
        if is_usable and (share := _share_by_mix(resized, comparison)) >= MIN_SHARE:
            return Attribution(resized, min(share, 1))
    slices = search.slices(float(np.sign(comparison.shift(comparison.cells.mask(())).amount)))
    share = _share_of(slices, comparison, is_overall=True) if slices else 0
    return Attribution(slices, share) if share >= MIN_SHARE else None


def _share_of(slices: tuple[Slice, ...], comparison: Comparison, *, is_overall: bool) -> float:
    """Return some slices' part of a change, at most 1.

    If the change does not show in all rows, the others' part is taken for noise unless it is clear.
    """
    inside = comparison.cells.mask(*slices)
    parts = comparison.part(inside), comparison.part(~inside)
    others_count = is_overall or abs(comparison.shift(~inside).z) > MIN_Z
    return float(parts[0] / sum(parts)) if others_count and parts[0] * parts[1] > 0 else 1.0


def _share_by_mix(slices: tuple[Slice, ...], comparison: Comparison) -> float:
    """Return the part of a change in an average that comes of some slices growing or shrinking."""
    inside, everything = comparison.cells.mask(*slices), comparison.cells.mask(())
    growth = np.diff(ratio(comparison.counts(inside), comparison.counts(everything))).item()
    levels = np.array([comparison.levels(inside), comparison.levels(~inside)])
    theirs, others = np.where(np.isnan(levels), levels[:, ::-1], levels).mean(axis=1)
    whole = np.diff(comparison.levels(everything)).item()
    return float(growth * (theirs - others) / whole) if whole else 0


class _Search:
    """The search of one measure's cells. A `sign` is the change's direction, or 0 for either."""

    def __init__(self, comparison: Comparison, measure: Measure) -> None:
        self._comparison, self._cells = comparison, comparison.cells
        self._combinations = list(self._cells.combinations(measure))

    def slices(self, sign: float = 0) -> tuple[Slice, ...]:
        """Return the slices that moved, or none if the change is everywhere."""
        slices = self._widened(self._narrowed((), sign))
        return () if () in slices or len(slices) > MAX_SLICES else slices

    def _narrowed(self, region: Slice, sign: float) -> list[Slice]:
        """Return the slices within a region that account for its change, or else the region."""
        inside, names = self._cells.mask(region), self._cells.names
        found, remaining = list[Slice](), inside.copy()
        while len(found) <= MAX_SLICES and (best := self._most_outstanding(remaining, sign)):
            mask, taken = remaining & self._cells.mask(best), inside & ~remaining
            if found and not self._shares(mask, taken, remaining & ~mask):
                break
            found.append(tuple(sorted({*region, *best}, key=lambda pair: names.index(pair[0]))))
            remaining &= ~mask
            sign = sign or float(np.sign(self._comparison.shift(mask).amount))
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
        """Say whether some entries moved like the `changed` ones, each against the `baseline`."""
        shift, reference = (self._comparison.shift(each, baseline) for each in (mask, changed))
        is_clear = shift.z * np.sign(reference.amount) > MIN_Z
        sizes = [(shift.amount, reference.amount), (shift.proportion, reference.proportion)]
        return bool(is_clear and any(size * full >= SHARED * full**2 for size, full in sizes))

    def _most_outstanding(self, region: Flags, sign: float) -> Slice | None:
        comparison, best, highest = self._comparison, None, float(MIN_Z**2)
        whole, terms = comparison.sums(region)[:, None], comparison.terms * region
        for combined in self._combinations:
            codes, inside = combined.largest(terms, MIN_CANDIDATE_ROWS, MAX_CANDIDATES)
            if not len(codes):
                continue
            moved, others = (comparison.shifts(sums).amount for sums in (inside, whole - inside))
            z = comparison.contrasts(inside, whole - inside) * np.sign(moved)
            is_the_mover = moved * sign > 0 if sign else np.abs(moved) > np.abs(others)
            scores = np.where(is_the_mover & (z > 0), z**2 - 2 * math.log(len(codes)), 0)
            if scores.max() > highest:
                best, highest = combined.slice(codes[scores.argmax()]), scores.max()
        return best
