"""Adding a batch of raw rows to the stored summaries, without counting any row twice.

The rows themselves are not stored. Instead a bucket remembers its *spans*: the first time, the last
time and the number of rows that each batch added to it. A later batch repeats a span if it has a
row at either of those times, and its rows within the span are then dropped. If it has both times of
all of a bucket's spans, it replaces the bucket, which is how a correction takes effect.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from ecp_polars.errors import InputTypeError
from ecp_polars.frames.arguments.names import column_named, unnamed, with_types
from ecp_polars.frames.raw.completion import ADDED
from ecp_polars.frames.raw.request import RawRequest
from ecp_polars.frames.raw.summaries import (
    COVARIATE,
    FIRST,
    LAST,
    ROWS,
    Part,
    analysed_columns,
    merge,
    summarise,
)
from ecp_polars.tracking.keys import check_key, check_time_type, concat_keyed, group_names
from ecp_polars.tracking.storage.rows import RowStore
from ecp_polars.tracking.stream.batch import common_type, storable

SPANS, SIZE = "__ecp_spans", "size"  # Each span has FIRST, LAST and SIZE.
# If `order_by` is coarse, a few late rows have the same times as a whole span. So a batch must have
# this share of a span's rows, to be taken for all of it.
MIN_REPEATED_SHARE = 0.5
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
        self, rows: pl.LazyFrame, new: pl.DataFrame, request: RawRequest, *, is_whole: bool
    ) -> pl.DataFrame:
        """Merge in the summaries of some `rows`. With `is_whole`, each replaces its bucket."""
        old, new = self._comparable(new)
        pairs = self._places(new, NEW).join(self._places(old, OLD), ["group", "start"])
        spans = pairs.with_columns(old[SPANS][pairs[OLD]].alias(SPANS), rows=new[ROWS][pairs[NEW]])
        spans = spans.explode(SPANS, empty_as_null=False, keep_nulls=False).unnest(SPANS)
        if not is_whole and spans.height:
            spans = self._with_repeats(spans, rows)
            if (repeated := spans.filter("is_repeated", ~pl.col("is_replaced"))).height:
                others = summarise(self._outside(repeated, rows, request).lazy(), request.layout)
                _, others = self._comparable(with_spans(others))
                new = concat_keyed([_without(new, repeated[NEW]), others], self.by)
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
        span = pl.List(pl.Struct({FIRST: time, LAST: time, SIZE: pl.Float64}))
        types = {self.time: start, FIRST: time, LAST: time, SPANS: span}
        return with_types(old, types), with_types(new, types)

    def _places(self, table: pl.DataFrame, index: str) -> pl.DataFrame:
        """Return each row's number as `index`, the name of its "group", and its time as "start"."""
        places = {
            "group": pl.Series(group_names(table, self.by), dtype=pl.String),
            "start": table[self.time],
        }
        return pl.DataFrame(places).with_row_index(index)

    def _with_repeats(self, spans: pl.DataFrame, rows: pl.LazyFrame) -> pl.DataFrame:
        """Add whether a batch repeats each span, and whether it replaces the span's bucket."""
        ends = pl.concat([spans[FIRST], spans[LAST]])
        time = column_named(self.time).cast(ends.dtype)
        found = rows.filter(time.is_in(ends.implode())).select(*map(column_named, self.by), time)
        known = self._places(found.unique().collect(engine="streaming"), "found")
        times = pl.lit(known.select("group", time="start").to_struct().implode())
        has_first, has_last = (pl.struct("group", time=end).is_in(times) for end in (FIRST, LAST))
        has_both, repeatable = has_first & has_last, pl.col("rows") / MIN_REPEATED_SHARE
        return spans.with_columns(
            is_repeated=(has_first ^ has_last) | (has_both & (pl.col(SIZE) <= repeatable)),
            is_replaced=has_both.all().over(OLD) & (pl.sum(SIZE).over(OLD) <= repeatable),
        )

    def _outside(
        self, spans: pl.DataFrame, rows: pl.LazyFrame, request: RawRequest
    ) -> pl.DataFrame:
        """Return the rows in the buckets of some spans, but not in those spans."""
        start = request.layout.grid.start(column_named(self.time)).cast(spans.schema["start"])
        table = rows.filter(start.is_in(spans["start"].implode())).collect(engine="streaming")
        times = unnamed(table[self.time]).cast(spans.schema[FIRST])
        places = self._places(table.with_columns(start), "row").with_columns(time=times)
        reach = spans.sort(FIRST).select("group", FIRST, pl.col(LAST).cum_max().over("group"))
        places = places.join(spans, ["group", "start"], "semi").sort("time")
        places = places.join_asof(
            reach, left_on="time", right_on=FIRST, by="group", check_sortedness=False
        )
        return table[places.filter((pl.col("time") > pl.col(LAST)).fill_null(True))["row"]]


def with_spans(summaries: pl.DataFrame) -> pl.DataFrame:
    """Give the summaries of one batch a span each."""
    return summaries.with_columns(
        pl.concat_list(pl.struct(FIRST, LAST, pl.col(ROWS).alias(SIZE))).alias(SPANS)
    )


def _without(table: pl.DataFrame, rows: pl.Series) -> pl.DataFrame:
    return table.filter(~np.isin(np.arange(table.height), rows.to_numpy()))


def _without_values(table: pl.DataFrame, column: str) -> pl.DataFrame:
    return table.drop(
        (part.of(column) for part in Part if part not in (Part.PRESENT, Part.SLICE)), strict=False
    )
