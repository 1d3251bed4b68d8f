"""Recognising raw rows that a stream has already counted, although it does not store them.

A bucket remembers a *span* for each batch that added to it: the first and the last time of those
rows, their number, and as *witnesses* the values of one row at each of the two times. A later batch
that has a witness repeats the span. Times alone would not tell, since in a busy table every second
has rows from every source.
"""

import polars as pl

from ecp_polars.frames.raw.columns import RawLayout
from ecp_polars.frames.raw.summaries import FIRST, LAST, ROWS, summarise
from ecp_polars.tracking.keys import group_names

SPANS, SIZE, GROUP = "__ecp_spans", "size", "group"
WITNESSES = {FIRST: "first row", LAST: "last row"}
TIME, TEXT = "__ecp_time", "__ecp_text"


def span_type(time: pl.DataType) -> pl.DataType:
    """Return the type of `SPANS`, for times of this type."""
    texts = dict.fromkeys(WITNESSES.values(), pl.String)
    return pl.List(pl.Struct({FIRST: time, LAST: time, SIZE: pl.Float64, **texts}))


def summarise_batch(rows: pl.LazyFrame, layout: RawLayout) -> pl.DataFrame:
    """Return a batch's summaries, each with its one span."""
    summaries, by = summarise(rows, layout), layout.names[:-1]
    spans = summaries.select(FIRST, LAST, pl.col(ROWS).alias(SIZE))
    spans = spans.with_columns(pl.Series(GROUP, group_names(summaries, by), pl.String))
    time, ends = layout.time.expression, pl.concat([spans[FIRST], spans[LAST]])
    keys = (key.expression for key in layout.keys)
    grouped = rows.filter(time.is_in(ends.implode())).group_by(*keys, time.alias(TIME))
    found = _named(grouped.agg(_as_witness(layout, first=True)).collect(engine="streaming"), by)
    for end, name in WITNESSES.items():
        witnesses = found.rename({TIME: end, TEXT: name})
        spans = spans.join(witnesses, [GROUP, end], "left", maintain_order="left")
    return summaries.with_columns(
        spans.select(pl.concat_list(pl.struct(pl.exclude(GROUP))).alias(SPANS))
    )


def has_witness(spans: pl.DataFrame, rows: pl.LazyFrame, layout: RawLayout) -> list[pl.Series]:
    """Say whether some rows have each span's first witness, and whether they have its last."""
    dtype = spans.schema[FIRST]
    ends = [
        spans.select(GROUP, _roughly(pl.col(end), dtype), pl.col(name).alias(TEXT))
        for end, name in WITNESSES.items()
    ]
    wanted = pl.concat(ends)
    candidates = rows.with_columns(_roughly(layout.time.expression.cast(dtype), dtype))
    candidates = candidates.filter(pl.col(TIME).is_in(wanted[TIME].implode()))
    candidates = candidates.select(
        *(key.expression for key in layout.keys), TIME, _as_witness(layout)
    )
    matching = candidates.filter(pl.col(TEXT).is_in(wanted[TEXT].implode())).unique()
    found = _named(matching.collect(engine="streaming"), layout.names[:-1])
    return [each.to_struct().is_in(found.to_struct().implode()) for each in ends]


def _as_witness(layout: RawLayout, *, first: bool = False) -> pl.Expr:
    """Write a row's values as one text, which stays the same if a number changes its type."""
    texts = [pl.lit("")]
    for each in sorted([*layout.slices, *layout.values], key=lambda each: each.name):
        value = each.as_floats().cast(pl.Float32) if each.is_numeric else each.expression
        texts.append((value.first() if first else value).cast(pl.String).fill_null(""))
    return pl.concat_str(texts, separator="|").alias(TEXT)


def _roughly(time: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """Drop the fractions of a second, which one export of a row may have and another lack."""
    return (time.dt.truncate("1s") if dtype == pl.Datetime else time).alias(TIME)


def _named(table: pl.DataFrame, by: list[str]) -> pl.DataFrame:
    return table.select(pl.Series(GROUP, group_names(table, by), pl.String), TIME, TEXT)
