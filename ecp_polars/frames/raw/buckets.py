"""A table of summaries as a `Panel`, and one group's measures in it."""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.durations import SECONDS_PER_DAY
from ecp_polars.frames.arguments.layout import Layout, Role
from ecp_polars.frames.arguments.names import column_named, unnamed
from ecp_polars.frames.arguments.ordering import run_starts
from ecp_polars.frames.arguments.times import times_as_numbers
from ecp_polars.frames.raw.cells import Cells, row_variance, statistic_of
from ecp_polars.frames.raw.completion import FINISHED, LENGTH
from ecp_polars.frames.raw.distributions import MIDDLE, Histograms, ratio
from ecp_polars.frames.raw.measures import (
    PERCENTILES,
    VOLUME,
    VOLUME_SERIES,
    Measure,
    Statistic,
    nulls_series,
)
from ecp_polars.frames.raw.summaries import (
    CELLS,
    COVARIATE,
    ROWS,
    VALUE,
    Part,
    encoded,
    flattened,
    owners,
)
from ecp_polars.series.arrays import Flags, Floats, Integers
from ecp_polars.series.exogenous import Covariate

# Only means and shares are unbiased in a bucket with fewer rows, so the other measures skip it.
MIN_ROWS_FOR_QUANTILES = 20
MIN_EQUAL_PAIRS = 50  # of rows, that a bucket must be expected to have for its variety to count
# The histograms resolve the other measures to about this share of the rows' spread.
RESOLUTION = 0.01
PRECISION = 2**-32  # to which they round each value, relative to its size


class Measured(NamedTuple):
    """A measure in each bucket, which is NaN where there is none."""

    measure: Measure
    values: Floats
    rows: Floats | None = None  # behind each value, unless the values are the volume
    row_variance: Floats | float = 0  # of a value that rests on one row. A share needs none.
    resolution: float = 0  # a smaller change is not reported
    others: Floats | None = None  # for a slice, the same measure of all other rows
    stride: int = 1  # the buckets from one value to the next

    @property
    def weights(self) -> Floats:
        """The rows behind each value, so that a thin bucket counts for less."""
        if self.rows is None:
            return np.ones(len(self.values))
        return np.where(np.isfinite(self.values), self.rows, 1)


class Categories(NamedTuple):
    """A column's counts: an entry for each category in each bucket that has it."""

    labels: pl.Series  # ascending
    codes: Integers
    buckets: Integers
    rows: Floats


def summary_layout(schema: pl.Schema, by: Sequence[str], time: str) -> Layout:
    """Return what a `Panel` needs of a completed table of summaries.

    Its variables are the series to test. Each has one number that changes if the series' rows do.
    """
    rows, values, covariates = pl.col(ROWS), {VOLUME_SERIES: pl.col(ROWS)}, {}
    for column in Part.PRESENT.columns_in(schema.names()):
        present = pl.col(Part.PRESENT.of(column))
        series, typical = {nulls_series(column): 1 - present / rows}, pl.lit(None, pl.Float64)
        if Part.TOTALS.of(column) in schema:
            series[column] = typical = pl.col(Part.TOTALS.of(column)).list.sum() / present
        elif Part.CATEGORIES.of(column) in schema:
            counts = pl.col(Part.CATEGORIES.of(column))
            squares = counts.list.eval(pl.element().struct.field(ROWS) ** 2).list.sum()
            series[column], typical = squares / present**2, counts.list.first().struct.field(VALUE)
        if column.startswith(COVARIATE):
            covariates[column.removeprefix(COVARIATE)] = typical
        else:
            values |= series
    roles = {
        Role.KEYS: list(map(column_named, by)),
        Role.TIMES: [column_named(time)],
        Role.VALUES: [pl.when(FINISHED).then(v.fill_nan(None)).alias(n) for n, v in values.items()],
        Role.COVARIATES: [typical.alias(name) for name, typical in covariates.items()],
        Role.SUMMARIES: [pl.col(name) for name in schema if name not in (*by, time)],
    }
    inputs = {role: pl.struct(fields) for role, fields in roles.items() if fields}
    return Layout(inputs, roles[Role.KEYS], is_local=True, is_plain=True)


class Buckets:
    """The buckets of one group of such a panel."""

    def __init__(self, panel: Panel, group: int) -> None:
        assert panel.summaries is not None
        self.panel, self.rows = panel, slice(*panel.edges[group : group + 2].tolist())
        self._table = panel.summaries[self.rows]
        self.count = self._table.height
        self.is_finished: Flags = self._table[FINISHED].to_numpy()
        self._lengths = self._table[LENGTH].to_numpy()
        self.histograms = cache(lambda column: Histograms.of(self._table, column))
        self.categories = cache(self._read_categories)
        self._cells = cache(lambda categorical: Cells.of(self._table, categorical))

    @property
    def has_slices(self) -> bool:
        """Whether the summaries have cells."""
        return CELLS in self._table.columns

    @cached_property
    def series(self) -> dict[str, Measure]:
        """The first measure of each series, by the series' name."""
        measures, names = [VOLUME], self._table.columns
        measures += [Measure(c, Statistic.NULL_SHARE) for c in Part.PRESENT.columns_in(names)]
        measures += [Measure(c, Statistic.MEAN) for c in Part.TOTALS.columns_in(names)]
        measures += [Measure(c, Statistic.VARIETY) for c in Part.CATEGORIES.columns_in(names)]
        return {measure.series: measure for measure in measures}

    def covariates(self, measured: Measured) -> list[Covariate]:
        """Return the caller's covariates and, for a slice, the other rows: they share noise."""
        covariates = [c._replace(values=c.values[self.rows]) for c in self.panel.covariates]
        if measured.others is not None:
            covariates.append(Covariate("the other rows", measured.others, is_categorical=False))
        return covariates

    def present(self, column: str) -> Floats:
        """Count each bucket's rows that have a value. It is NaN before the column was read."""
        return self._table[Part.PRESENT.of(column)].to_numpy()

    def cells(self, measure: Measure) -> tuple[Cells, Floats]:
        """Return the cells and their terms for a measure, which are 0 where it is not known."""
        is_share, is_known = measure.statistic == Statistic.SHARE, self.is_finished.copy()
        cells = self._cells(measure.column if is_share else None)
        terms = cells.terms(measure)
        if measure.statistic != Statistic.ROWS:
            is_known &= np.isfinite(self.present(measure.column))
        if is_share:  # cells count only a bucket's commonest categories
            is_known &= np.isclose(
                np.bincount(cells.buckets, terms[1], self.count), self._hits(measure)
            )
        return cells, terms * is_known[cells.buckets]

    def measured(self, measure: Measure) -> Measured:
        """Compute a measure."""
        column, statistic = measure.column, measure.statistic
        if measure.slices:
            cells, terms = self.cells(measure)
            inside = cells.sums_in(terms, cells.mask(*measure.slices))
            return self.of_slice(measure, inside, cells.sums_in(terms, cells.mask(())))
        rows = self._table[ROWS].to_numpy()
        if statistic == Statistic.ROWS:
            return self._finished(Measured(measure, rows / self._lengths))
        present = self.present(column)
        if statistic == Statistic.NULL_SHARE:
            return self._finished(Measured(measure, ratio(rows - present, rows).clip(0), rows))
        if statistic == Statistic.SHARE:
            return self._finished(Measured(measure, ratio(self._hits(measure), present), present))
        if statistic == Statistic.VARIETY:
            return self._variety(measure, present)
        histograms = self.histograms(column)
        if statistic == Statistic.MEAN:
            return self._finished(
                Measured(measure, histograms.mean(), present, histograms.variance())
            )
        return self._of_quantiles(measure, histograms)

    def volume_by_cycle(self, measure: Measure) -> Measured | None:
        """Return the mean volume of each week or, for shorter buckets than days, of each day.

        It stands at the cycle's first bucket. The fit of the buckets themselves allows for days on
        which a feed is closed, and so can overlook that some have closed for good.
        """
        starts = unnamed(self.panel.times[0][self.rows])
        if not starts.dtype.is_temporal() or self.count < 2:
            return None
        is_short = np.median(np.diff(times_as_numbers(starts))) < SECONDS_PER_DAY
        firsts = run_starts([starts.dt.truncate("1d" if is_short else "1w")])
        sizes = np.diff(firsts, append=self.count)
        if (usual := int(np.median(sizes))) < 2:
            return None
        means = np.add.reduceat(self.measured(measure).values, firsts) / sizes
        values = np.full(self.count, np.nan)
        values[firsts[sizes == usual]] = means[sizes == usual]
        return Measured(measure, values, stride=usual)

    def shape(self, column: str) -> list[Measured]:
        """Compute the coordinates of a number's shape, and the spread on each of its sides."""
        measure, present = Measure(column, Statistic.BAND), self.present(column)
        histograms, is_large = self.histograms(column), present >= MIN_ROWS_FOR_QUANTILES
        is_large &= histograms.spread() * RESOLUTION > PRECISION * np.abs(histograms.mean())
        bands = [
            Measured(measure, values, present, variance, RESOLUTION / 2)
            for values, variance in histograms.shape(is_large)
        ]
        # If bad days stretch only one tail, then the other side's spread is far the steadier.
        for spreads in histograms.tail_spreads():
            smallest = np.min(spreads, initial=np.inf, where=is_large)
            bands.append(Measured(measure, spreads, present, spreads**2, RESOLUTION * smallest))
        return [self._finished(each, is_large) for each in bands]

    def of_slice(self, measure: Measure, inside: Floats, whole: Floats) -> Measured:
        """Compute a measure from sums of `Cells.terms`, over its slices and over all rows."""
        statistic = measure.statistic
        values, others = (statistic_of(sums, statistic) for sums in (inside, whole - inside))
        if statistic == Statistic.ROWS:
            volumes = Measured(measure, values / self._lengths, others=others / self._lengths)
            # A bucket without any rows says nothing of a slice.
            return self._finished(volumes, whole[0] > 0)
        variance = row_variance(inside[..., None], statistic)  # in each bucket
        is_usable = inside[0] >= (MIN_ROWS_FOR_QUANTILES if statistic == Statistic.SPREAD else 0)
        if statistic == Statistic.SPREAD and is_usable.sum() > 1:
            # With heavy tails, an SD varies far more from bucket to bucket than with normal rows.
            jumps = np.diff(values[is_usable], prepend=values[is_usable][0]) ** 2 / 2
            variance[is_usable] = np.fmax(variance[is_usable], jumps * inside[0, is_usable])
        return self._finished(Measured(measure, values, inside[0], variance, 0, others), is_usable)

    def _hits(self, measure: Measure) -> Floats:
        labels, codes, buckets, rows = self.categories(measure.column)
        is_hit = codes == labels.index_of(measure.category)
        return np.bincount(buckets[is_hit], rows[is_hit], self.count).astype(np.float64)

    def _variety(self, measure: Measure, present: Floats) -> Measured:
        _, codes, buckets, rows = self.categories(measure.column)
        pairs = np.bincount(buckets, rows * (rows - 1), self.count).astype(np.float64)
        shares = np.bincount(codes, rows) / (rows.sum() or 1)
        chance, all_pairs = np.sum(shares**2), present * (present - 1)
        is_usable = np.isclose(np.bincount(buckets, rows, self.count), present)
        is_usable &= chance * all_pairs / 2 >= MIN_EQUAL_PAIRS
        if not is_usable.any():
            return Measured(measure, np.full(self.count, np.nan))
        # The share of equal pairs is a U-statistic. The delta method gives that of its inverse.
        variance = 4 * (np.sum(shares**3) - chance**2) + 2 * chance / np.median(present[is_usable])
        found = Measured(measure, ratio(all_pairs, pairs), present, variance / chance**4)
        return self._finished(found, is_usable)

    def _of_quantiles(self, measure: Measure, histograms: Histograms) -> Measured:
        present, statistic = self.present(measure.column), measure.statistic
        if statistic == Statistic.SPREAD:
            values = spreads = histograms.spread()
            variance = histograms.variance() / 2
        else:
            spreads, share = histograms.central_spread(), PERCENTILES.get(statistic)
            values = histograms.quantile(share) if share else histograms.mean_between(*MIDDLE)
            variance = spreads**2 / 3  # about that of normal rows
        smallest = np.min(spreads, initial=np.inf, where=present >= MIN_ROWS_FOR_QUANTILES)
        found = Measured(measure, values, present, variance, RESOLUTION * smallest)
        return self._finished(found, present >= MIN_ROWS_FOR_QUANTILES)

    def _finished(self, measured: Measured, is_usable: Flags | bool = True) -> Measured:
        return measured._replace(
            values=np.where(self.is_finished & is_usable, measured.values, np.nan)
        )

    def _read_categories(self, column: str) -> Categories:
        lists = self._table[Part.CATEGORIES.of(column)]
        entries = flattened(lists).struct.unnest()
        labels, codes = encoded(entries[VALUE])
        return Categories(labels, codes, owners(lists), entries[ROWS].to_numpy())
