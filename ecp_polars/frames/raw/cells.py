"""Sums by bucket and cell, from which a measure can be had for any slice."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self

import numpy as np
import polars as pl

from ecp_polars.frames.raw.distributions import ratio
from ecp_polars.frames.raw.measures import Measure, Slice, Statistic
from ecp_polars.frames.raw.summaries import CELLS, ROWS, VALUE, Part, encoded, flattened, owners
from ecp_polars.series.arrays import Flags, Floats, Integers

MAX_CONDITIONS = 3  # the most columns that define one slice


@dataclass(frozen=True)
class Combinations:
    """The combinations of values that some columns have."""

    cells: "Cells"
    columns: tuple[int, ...]
    codes: Integers  # each entry's combination
    examples: Integers  # an entry that has each combination

    def absent_rows(self, terms: Floats) -> Floats:
        """Return the rows that each would have had before its first bucket and after its last."""
        has_rows, count = terms[0] > 0, len(self.examples)
        codes, buckets = self.codes[has_rows], self.cells.buckets[has_rows]
        first, last = np.full(count, self.cells.count - 1), np.zeros(count, np.int64)
        np.minimum.at(first, codes, buckets)
        np.maximum.at(last, codes, buckets)
        totals = np.append(0, np.bincount(buckets, terms[0, has_rows], self.cells.count).cumsum())
        covered = ratio(totals[last + 1] - totals[first], totals[-1:])
        return np.asarray(np.bincount(self.codes, terms[0]) * (ratio(np.ones(1), covered) - 1))

    def largest(
        self, terms: Floats, min_rows: Floats | float, most: int
    ) -> tuple[Integers, Floats]:
        """Return the codes and the `Cells.sums` of the largest, unless one has all the rows."""
        sizes = np.bincount(self.codes, terms[0])
        large = np.flatnonzero((sizes >= min_rows) & (sizes < sizes.sum()))
        large = large[np.argsort(-sizes[large], kind="stable")[:most]]
        indices = np.full(len(sizes), -1)
        indices[large] = np.arange(len(large))
        return large, self.cells.sums(terms, indices[self.codes], len(large))

    def slice(self, code: int) -> Slice:
        """Return the slice of one combination."""
        names, labels, codes = self.cells.names, self.cells.labels, self.cells.codes
        return tuple((names[j], labels[j][codes[j, self.examples[code]]]) for j in self.columns)


@dataclass(frozen=True)
class Cells:
    """Entries, each of which is a part of one cell's rows in one bucket."""

    names: list[str]  # of the columns in `slices`
    labels: list[list[str | None]]  # each column's values
    codes: Integers  # each entry's indices into those, with shape (columns, entries)
    buckets: Integers
    count: int  # of buckets
    table: pl.DataFrame  # each entry's sums, and its VALUE if it counts a category

    @classmethod
    def of(cls, summaries: pl.DataFrame, categorical: str | None = None) -> Self:
        """Read the cells and, if a `categorical` column is named, its categories in them."""
        lists = [summaries[CELLS]]
        if categorical is not None:
            lists.append(summaries[Part.CELL_CATEGORIES.of(categorical)])
        table = pl.concat([flattened(each).struct.unnest() for each in lists], how="diagonal")
        names = Part.SLICE.columns_in(table.columns)
        labels, codes = [], []
        for name in names:
            distinct, indices = encoded(table.drop_in_place(Part.SLICE.of(name)))
            labels.append([None, *distinct])
            codes.append(indices + 1)
        buckets = np.concatenate(list(map(owners, lists)))
        return cls(names, labels, np.array(codes), buckets, summaries.height, table)

    def within(self, start: int, end: int) -> Self:
        """Keep a range of the buckets."""
        kept = (start <= self.buckets) & (self.buckets < end)
        table, buckets = self.table.filter(pl.Series(kept)), self.buckets[kept] - start
        return replace(
            self, codes=self.codes[:, kept], buckets=buckets, count=end - start, table=table
        )

    def mask(self, *slices: Slice) -> Flags:
        """Flag the entries that lie in any of some slices."""
        inside = np.zeros(len(self.buckets), bool)
        for conditions in slices:
            matches = np.ones(len(self.buckets), bool)
            for name, value in conditions:
                labels, codes = (part[self.names.index(name)] for part in (self.labels, self.codes))
                matches &= codes == (labels.index(value) if value in labels else -1)
            inside |= matches
        return inside

    def combinations(self, measure: Measure) -> Iterator[Combinations]:
        """Yield those of each few columns, fewest first. A column cannot explain itself."""
        without = None if measure.statistic == Statistic.ROWS else measure.column
        usable = [index for index, name in enumerate(self.names) if name != without]
        for size in range(1, MAX_CONDITIONS + 1):
            for columns in combinations(usable, size):
                sizes = [len(self.labels[index]) for index in columns]
                joint = np.ravel_multi_index(tuple(self.codes[list(columns)]), sizes)
                distinct, codes = np.unique(joint, return_inverse=True)
                examples = np.empty(len(distinct), np.int64)
                examples[codes] = np.arange(len(codes))  # `return_index` needs a slower sort
                yield Combinations(self, columns, codes, examples)

    def terms(self, measure: Measure) -> Floats:
        """Return each entry's count, sum and sum of squares of what a measure averages."""
        rows, statistic = self._column(ROWS), measure.statistic
        is_category = np.zeros(len(rows), bool)
        if VALUE in self.table.columns:
            is_category = self.table[VALUE].is_not_null().to_numpy()
        if statistic == Statistic.ROWS:
            return np.array([rows * ~is_category] * 3)
        present = self._column(Part.PRESENT.of(measure.column))
        if statistic == Statistic.NULL_SHARE:
            return np.array([rows, rows - present, rows - present])
        if statistic == Statistic.SHARE:
            hits = rows * (self.table[VALUE] == measure.category).fill_null(value=False).to_numpy()
            return np.array([present, hits, hits])
        sums = (self._column(part.of(measure.column)) for part in (Part.TOTAL, Part.SQUARES))
        return np.array([present, *sums])

    def sums(self, terms: Floats, codes: Integers, count: int) -> Floats:
        """Add up `terms` by code and bucket, into shape (3, count, buckets). -1 is no code."""
        kept = codes >= 0
        places, size = codes[kept] * self.count + self.buckets[kept], count * self.count
        sums = [np.bincount(places, term[kept], size) for term in terms]
        return np.array(sums, np.float64).reshape(len(terms), count, self.count)

    def sums_in(self, terms: Floats, mask: Flags) -> Floats:
        """Add up some entries' `terms` by bucket, into shape (3, buckets)."""
        return self.sums(terms, mask - 1, 1)[:, 0]

    def _column(self, name: str) -> Floats:
        absent = pl.Series(np.zeros(self.table.height))
        return self.table.get_column(name, default=absent).fill_null(0).to_numpy()


def statistic_of(sums: Floats, statistic: Statistic) -> Floats:
    """Turn sums of `Cells.terms` into a statistic. The spread of a slice is its SD."""
    count, total, squares = sums
    if statistic == Statistic.ROWS:
        return np.asarray(count)
    if statistic == Statistic.SPREAD:
        scatter = squares - total * ratio(total, count)
        return np.asarray(np.sqrt(ratio(scatter, count - 1).clip(0)))
    return ratio(total, count)


def row_variance(sums: Floats, statistic: Statistic) -> Floats:
    """Return the variance that one row gives a statistic, if the rows are independent."""
    if statistic.is_share:
        share = ratio(sums[1].sum(axis=-1), sums[0].sum(axis=-1))
        return share * (1 - share)
    count, total, squares = sums
    scatter = np.nansum(squares - total * ratio(total, count), axis=-1).clip(0)
    variance = np.nan_to_num(ratio(scatter, (count - 1).clip(0).sum(axis=-1)))
    return variance / 2 if statistic == Statistic.SPREAD else variance
