"""Choosing the measures in which to look for the changes of one series of a group."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ecp_polars.frames.raw.buckets import Buckets, Measured
from ecp_polars.frames.raw.measures import Measure, Statistic

MIN_CATEGORY_ROWS = 10  # A category with fewer in all cannot show a change.
MAX_CATEGORIES, MAX_CATEGORIES_IN_SLICES = 50, 5  # the most whose shares are fitted
# Of more categories than that, some rare ones always come and go. A share must then move this far.
MIN_MOVE_AMONG_MANY = 0.005
SCREENING_PERIODS = 30  # Categories are ranked by how much their shares differ among so many.
MIN_SLICE_SHARE = 0.02  # A slice with this share of the rows is searched by itself too.
MIN_ABSENT_ROWS = 100  # So is the volume of a smaller one that appears or stops, missing so many.
MAX_SLICES = round(1 / MIN_SLICE_SHARE)  # of any few columns


class Family(NamedTuple):
    """Measures that share a significance level, and the number that they were chosen from."""

    members: list[Measured]
    size: int


def families(buckets: Buckets, first: Measure) -> Iterator[Family]:
    """Yield the measures of all rows and, if there are slices, then those of the larger slices."""
    column, members, by_slice, size = first.column, [buckets.measured(first)], [first], 0
    if first.statistic == Statistic.ROWS:
        members += filter(None, [buckets.volume_by_cycle(first)])
    elif first.statistic == Statistic.MEAN:
        statistics = Statistic.INTERQUARTILE_MEAN, Statistic.SPREAD
        members += [buckets.measured(Measure(column, statistic)) for statistic in statistics]
        members += buckets.shape(column)
        by_slice.append(Measure(column, Statistic.SPREAD))
    elif first.statistic == Statistic.VARIETY:
        shares, size = _shares_that_vary_most(buckets, column)
        by_slice, variety = shares[:MAX_CATEGORIES_IN_SLICES], members
        members = list(map(buckets.measured, shares))
        if size > MAX_CATEGORIES:  # the variety then stands for those that are not fitted
            members = [each._replace(resolution=MIN_MOVE_AMONG_MANY) for each in members] + variety
    yield Family(members, max(size, len(members)))
    if buckets.has_slices:
        members = [each for measure in by_slice for each in _in_slices(buckets, measure)]
        yield Family(members, len(members))


def _shares_that_vary_most(buckets: Buckets, column: str) -> tuple[list[Measure], int]:
    """Choose categories by Pearson's chi-squared, and count those that were large enough."""
    labels, codes, in_buckets, rows = buckets.categories(column)
    totals = np.bincount(codes, rows, len(labels))
    large = np.flatnonzero(totals >= MIN_CATEGORY_ROWS)
    if not len(large):
        return [], 0
    periods = in_buckets * SCREENING_PERIODS // buckets.count
    places, inverse = np.unique(codes * SCREENING_PERIODS + periods, return_inverse=True)
    categories, observed = places // SCREENING_PERIODS, np.bincount(inverse, rows)
    period_shares = np.bincount(periods, rows)[places % SCREENING_PERIODS] / rows.sum()
    expected = (totals[categories] * period_shares).clip(np.finfo(float).tiny)
    chi_squared = np.bincount(categories, observed**2 / expected, len(labels)) - totals
    chosen = large[np.argsort(-chi_squared[large], kind="stable")[:MAX_CATEGORIES]]
    return [Measure(column, Statistic.SHARE, label) for label in labels[chosen]], len(large)


def _in_slices(buckets: Buckets, measure: Measure) -> Iterator[Measured]:
    if not np.nansum(np.abs(buckets.measured(measure).values)):
        return  # such as a column that has no nulls
    cells, terms = buckets.cells(measure)
    whole, seen = cells.sums_in(terms, cells.mask(())), set()
    for combined in cells.combinations(measure):
        min_rows = MIN_SLICE_SHARE * whole[0].sum()
        if measure.statistic == Statistic.ROWS:
            min_rows = np.where(combined.absent_rows(terms) > MIN_ABSENT_ROWS, 0, min_rows)
        codes, sums = combined.largest(terms, min_rows, MAX_SLICES)
        for code, inside in zip(codes.tolist(), sums.swapaxes(0, 1), strict=True):
            # A further condition may select the very same rows, as a city's country does.
            if (fingerprint := np.frexp(inside[:2])[0].astype(np.float32).tobytes()) not in seen:
                seen.add(fingerprint)
                sliced = measure._replace(slices=(combined.slice(code),))
                yield buckets.of_slice(sliced, inside, whole)
