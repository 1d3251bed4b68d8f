"""Adding a batch of raw rows to the stored summaries, without counting any row twice.

If a batch repeats one of a bucket's spans (see `spans.py`), its rows within that span are dropped.
If it also covers the whole bucket, it replaces it instead, which is how a correction takes effect.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from ecp_polars.errors import InputTypeError
from ecp_polars.frames.arguments.names import column_named, unnamed, with_types
from ecp_polars.frames.raw.columns import RawLayout
from ecp_polars.frames.raw.completion import ADDED
from ecp_polars.frames.raw.summaries import (
    COVARIATE,
    FIRST,
    LAST,
    ROWS,
    Part,
    analysed_columns,
    merge,
)
from ecp_polars.tracking.keys import check_key, check_time_type, concat_keyed, group_names
from ecp_polars.tracking.storage.rows import RowStore
from ecp_polars.tracking.stream.batch import common_type, storable
from ecp_polars.tracking.stream.spans import SIZE, SPANS, has_witness, span_type, summarise_batch

# A few late rows may look like a witness, if the times are coarse and the values few. So a batch
# that covers a span must have this share of its rows, to be taken for a repeat.
MIN_REPEATED_SHARE = 0.25
MAX_LOST_ROWS = 20  # A corrected bucket may lack about this many of its first and last rows.
NEW, OLD = "new", "old"  # the numbers of a bucket's rows in the two tables of summaries


@dataclass(frozen=True)
class StoredBuckets:
    """All the summaries of a stream."""

    table: pl.DataFrame
    by: list[str]
    time: str
    trimmed_until: (
        pl.Series | None
    )  # the first bucket that every group has kept, if any was dropped

    @classmethod
    def read(cls, store: RowStore) -> Self:
        """Read them."""
        firsts, ends = store.extents(names := list(store.index))
        table, counts = store.read(names, firsts).drop(ADDED), ends - firsts
        starts = unnamed(table[store.time])[(counts.cumsum() - counts)[firsts > 0]]
        return cls(
            table, list(store.by), store.time, starts.sort().tail(1) if len(starts) else None
        )

    @property
    def columns(self) -> list[str]:
        """The columns that are analysed."""
        return analysed_columns(self.table.columns)

    @property
    def since(self) -> pl.Series:
        """The first bucket."""
        return unnamed(self.table[self.time]).sort().head(1)

    def without_trimmed(self, table: pl.DataFrame) -> pl.DataFrame:
        """Drop the buckets that have left the lookback, since those are not known to be empty."""
        if self.trimmed_until is None:
            return table
        times = unnamed(table[self.time])
        return table.filter(times >= self.trimmed_until.cast(times.dtype))

    def with_batch(
        self, rows: pl.LazyFrame, new: pl.DataFrame, layout: RawLayout, *, is_whole: bool
    ) -> pl.DataFrame:
        """Merge in the summaries of some `rows`. With `is_whole`, each replaces its bucket."""
        old, new = self._comparable(new)
        pairs = self._places(new, NEW).join(self._places(old, OLD), ["group", "start"])
        batch = new[pairs[NEW]].select(batch_first=FIRST, batch_last=LAST, batch_size=ROWS)
        spans = pairs.hstack(batch).hstack(old[pairs[OLD]].select(SPANS))
        spans = spans.explode(SPANS, empty_as_null=False, keep_nulls=False).unnest(SPANS)
        if not is_whole and spans.height:
            is_telling = any(each.is_numeric for each in layout.values)
            spans = _with_repeats(spans, *has_witness(spans, rows, layout), is_telling=is_telling)
            if (repeated := spans.filter("is_repeated", ~pl.col("is_replaced"))).height:
                others = summarise_batch(self._outside(repeated, rows, layout).lazy(), layout)
                new = concat_keyed(
                    [_without(new, repeated[NEW]), self._comparable(others)[1]], self.by
                )
            spans = spans.filter("is_replaced")
        both = concat_keyed([_without(old, spans[OLD]), new], self.by)
        return merge([both], [*self.by, self.time])

    def _comparable(self, new: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Check a batch's types, and return the stored summaries and its own with the same ones."""
        old, new = self.table, storable(new)
        for name in self.by:
            check_key(new[name], old.schema[name], lambda: self.table)
        check_time_type(self.time, new.schema[self.time], old.schema[self.time])
        for mine, other in ((Part.TOTALS, Part.CATEGORIES), (Part.CATEGORIES, Part.TOTALS)):
            for name in set(mine.columns_in(new.columns)) & set(other.columns_in(old.columns)):
                if not new[Part.PRESENT.of(name)].sum():  # a column of nulls may have any type
                    new = _without_values(new, name)
                elif not old[Part.PRESENT.of(name)].sum():
                    old = _without_values(old, name)
                else:
                    raise InputTypeError(
                        f"Column {name.removeprefix(COVARIATE)!r} has changed between numbers and "
                        "text since the ledger stored it. Cast it."
                    )
        start = common_type(new[self.time], old.schema[self.time])
        time = common_type(new[FIRST], old.schema[FIRST])
        types = {self.time: start, FIRST: time, LAST: time, SPANS: span_type(time)}
        return with_types(old, types), with_types(new, types)

    def _places(self, table: pl.DataFrame, index: str) -> pl.DataFrame:
        """Return each row's number as `index`, the name of its "group", and its time as "start"."""
        places = {
            "group": pl.Series(group_names(table, self.by), dtype=pl.String),
            "start": table[self.time],
        }
        return pl.DataFrame(places).with_row_index(index)

    def _outside(self, spans: pl.DataFrame, rows: pl.LazyFrame, layout: RawLayout) -> pl.DataFrame:
        """Return the rows in the buckets of some spans, but not in those spans."""
        start = layout.grid.start(column_named(self.time)).cast(spans.schema["start"])
        table = rows.filter(start.is_in(spans["start"].implode())).collect(engine="streaming")
        times = unnamed(table[self.time]).cast(spans.schema[FIRST])
        places = self._places(table.with_columns(start), "row").with_columns(time=times)
        reach = spans.sort(FIRST).select("group", FIRST, pl.col(LAST).cum_max().over("group"))
        places = places.join(spans, ["group", "start"], "semi").sort("time")
        places = places.join_asof(
            reach, left_on="time", right_on=FIRST, by="group", check_sortedness=False
        )
        return table[places.filter((pl.col("time") > pl.col(LAST)).fill_null(True))["row"]]


def _with_repeats(
    spans: pl.DataFrame, has_first: pl.Series, has_last: pl.Series, *, is_telling: bool
) -> pl.DataFrame:
    """Add whether a batch repeats each span, and whether it replaces the span's bucket.

    A witness `is_telling` if it has a number. Otherwise it may match by chance, and so a batch that
    covers a span must have both.
    """
    first, last, batch_first, batch_last = (
        pl.col(name).to_physical() for name in (FIRST, LAST, "batch_first", "batch_last")
    )
    size, batch_size = pl.col(SIZE), pl.col("batch_size")

    def is_covered(first: pl.Expr, last: pl.Expr, size: pl.Expr) -> pl.Expr:
        # Rows may be missing for at most a tenth of the time, however few there are.
        margin = (last - first) * (MAX_LOST_ROWS / size).clip(upper_bound=0.1)
        return (batch_first - first <= margin) & (last - batch_last <= margin)

    bucket = first.min().over(OLD), last.max().over(OLD), size.sum().over(OLD)
    is_thin = is_covered(first, last, size) & (batch_size < MIN_REPEATED_SHARE * size)
    # The same events may have been corrected in every value.
    is_same = (batch_first == bucket[0]) & (batch_last == bucket[1]) & (batch_size == bucket[2])
    needs_both = is_covered(first, last, size) & (not is_telling)
    is_witnessed = pl.when(needs_both).then(has_first & has_last).otherwise(has_first | has_last)
    is_repeated = (is_witnessed & ~is_thin) | is_same
    has_all = is_covered(*bucket) & (batch_size >= MIN_REPEATED_SHARE * bucket[2])
    spans = spans.with_columns(is_repeated=is_repeated)
    return spans.with_columns(is_replaced=has_all & pl.col("is_repeated").all().over(OLD))


def _without(table: pl.DataFrame, rows: pl.Series) -> pl.DataFrame:
    return table.filter(~np.isin(np.arange(table.height), rows.to_numpy()))


def _without_values(table: pl.DataFrame, column: str) -> pl.DataFrame:
    return table.drop(
        (part.of(column) for part in Part if part not in (Part.PRESENT, Part.SLICE)), strict=False
    )
