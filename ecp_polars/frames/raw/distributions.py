"""The level, spread and shape of the numbers in each bucket, from their histograms.

The energy distance between two sets of rows is twice the integral of (F - G)^2, where F and G are
their distribution functions. It is taken apart here, so that each part can be a series with a
season and a trend. The mean distance between a bucket's rows is their spread. Once each bucket is
centred and scaled, the integrals of its F over a few bands are its shape: the energy distance is,
but for the detail within the bands, a weighted sum of their squared differences.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
import polars as pl

from ecp_polars.frames.raw.summaries import Part, flattened, owners
from ecp_polars.series.arrays import Flags, Floats, Integers

SD_PER_MEAN_DISTANCE = np.sqrt(np.pi) / 2  # of normal rows
# The quantiles of all the buckets' standardised rows at which the bands meet.
BAND_EDGES = (0.001, 0.01, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 0.99, 0.999)
MIN_BAND_ROWS = 3  # beyond an inner edge in a typical bucket, or else its two bands are one
MIDDLE, LOWER, UPPER = (0.25, 0.75), (0.05, 0.35), (0.65, 0.95)  # ranges of a bucket's quantiles
TAILS = (0.01, 0.15, 0.35), (0.65, 0.85, 0.99)
OUTLYING = 0.005  # the share of pooled rows at each end that is winsorised


@dataclass(frozen=True)
class Histograms:
    """The ascending bins of `count` buckets, one after another. An empty one's mean is NaN."""

    buckets: Integers
    values: Floats  # the mean of each bin
    rows: Floats
    count: int

    @classmethod
    def of(cls, summaries: pl.DataFrame, column: str) -> Self:
        """Read a column's histograms."""
        totals, counts = (summaries[part.of(column)] for part in (Part.TOTALS, Part.COUNTS))
        rows = flattened(counts).to_numpy()
        return cls(owners(counts), flattened(totals).to_numpy() / rows, rows, summaries.height)

    @cached_property
    def sizes(self) -> Floats:
        """The number of rows in each bucket."""
        return self._sums(self.rows)

    def mean(self, terms: Floats | None = None) -> Floats:
        """Return each bucket's mean, or the mean of a term that is given for each bin."""
        terms = self.values if terms is None else terms
        return ratio(self._sums(self.rows * terms), self.sizes)

    def mean_between(self, low: float, high: float) -> Floats:
        """Return the mean of each bucket's rows between two of its quantiles."""
        shares = np.diff(self._shares.clip(low, high), axis=0)[0]
        return ratio(self._sums(shares * self.values), self._sums(shares))

    def quantile(self, share: float) -> Floats:
        """Return a quantile of each bucket."""
        below, through = self._shares
        is_it = (below < share) & (share <= through)
        return ratio(self._sums(is_it * self.values), self._sums(is_it * 1.0))

    def spread(self) -> Floats:
        """Return the mean distance between two rows of each bucket, scaled to estimate an SD."""
        centred = self.values - self.mean()[self.buckets]
        distance = 2 * self.mean(centred * (self._shares.sum(axis=0) - 1))
        return ratio(SD_PER_MEAN_DISTANCE * distance * self.sizes, self.sizes - 1)

    def central_spread(self) -> Floats:
        """Return a spread that ignores the outermost tenth of the rows. It is about 1.8 SD."""
        return self.mean_between(*UPPER) - self.mean_between(*LOWER)

    def tail_spreads(self) -> list[Floats]:
        """Return the distance from the outer rows to the next ones, on each side."""
        means = [self.mean_between(*pair) for edges in TAILS for pair in pairwise(edges)]
        return [means[1] - means[0], means[3] - means[2]]

    def variance(self) -> Floats:
        """Return the variance of each bucket's rows."""
        return self.mean((self.values - self.mean()[self.buckets]) ** 2)

    def shape(self, is_used: Flags) -> list[tuple[Floats, Floats]]:
        """Return the buckets' coordinates in each band, with the variances of their rows."""
        centres, scales = self.mean_between(*MIDDLE), self.central_spread() * is_used
        standard = ratio(self.values - centres[self.buckets], scales[self.buckets])
        if not (is_finite := np.isfinite(standard)).any():
            return []
        pooled = _as_one(standard[is_finite], self.rows[is_finite])
        size, (first, *inner, last) = np.median(self.sizes[is_used]), BAND_EDGES
        shares = [share for share in inner if min(share, 1 - share) * size >= MIN_BAND_ROWS]
        coordinates = []
        for low, high in pairwise(np.unique([pooled.quantile(s) for s in (first, *shares, last)])):
            clipped = replace(self, values=standard.clip(low, high))
            coordinates.append((clipped.mean(), clipped.variance()))
        return coordinates

    def pooled(self, buckets: slice) -> "Histograms":
        """Merge a range of buckets into one, without far outliers."""
        bins = slice(*self.buckets.searchsorted([buckets.start, buckets.stop]))
        whole = _as_one(self.values[bins], self.rows[bins])
        limits = whole.quantile(OUTLYING), whole.quantile(1 - OUTLYING)
        return replace(whole, values=whole.values.clip(*limits))

    @cached_property
    def _shares(self) -> Floats:
        """The share of its bucket's rows below each bin, and the share up to its end."""
        through = np.append(0, self.rows.cumsum())
        earlier = through[self.buckets.searchsorted(self.buckets)]
        return np.asarray(
            (np.array([through[:-1], through[1:]]) - earlier) / self.sizes[self.buckets]
        )

    def _sums(self, terms: Floats) -> Floats:
        return np.bincount(self.buckets, terms, self.count).astype(np.float64)


def energy_parts(before: Histograms, after: Histograms) -> dict[str, float]:
    """Split the energy distance between two pooled histograms by the kind of change.

    The level's part is what a shift removes, and the spread's is what a change of scale removes.
    The level has changed only as far as both the mean and the interquartile mean have, and the
    scale as far as both the SD and the central spread have.
    """
    first, second = (side.values - side.mean_between(*MIDDLE) for side in (before, after))
    spreads = np.array(
        [[s.central_spread().item(), s.variance().item() ** 0.5] for s in (before, after)]
    )
    scale = np.median([1, *np.nan_to_num(ratio(*spreads), nan=1)])
    levels = np.array([[s.mean().item(), s.mean_between(*MIDDLE).item()] for s in (before, after)])
    shift = np.median([0, *(levels[1] - levels[0])])
    pairs = [
        (before.values, after.values),
        (before.values, after.values - shift),
        (first, second * scale),
    ]
    whole, shifted, scaled = (_energy_distance(a, before.rows, b, after.rows) for a, b in pairs)
    return {"level": whole - shifted, "spread": shifted - scaled, "shape": scaled}


def ratio(numerators: Floats, denominators: Floats) -> Floats:
    """Divide, with NaN where the denominator is not positive."""
    return np.asarray(numerators / np.where(denominators > 0, denominators, np.nan))


def _as_one(values: Floats, rows: Floats) -> Histograms:
    order = values.argsort()
    return Histograms(np.zeros(len(values), np.int64), values[order], rows[order], 1)


def _energy_distance(a: Floats, a_rows: Floats, b: Floats, b_rows: Floats) -> float:
    values, shares = np.append(a, b), np.append(a_rows / a_rows.sum(), -b_rows / b_rows.sum())
    order = values.argsort()
    return float(2 * shares[order].cumsum()[:-1] ** 2 @ np.diff(values[order]))
