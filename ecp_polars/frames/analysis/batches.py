"""Reading a panel a few whole groups at a time."""

from collections.abc import Iterator

import polars as pl

from ecp_polars.frames.arguments.layout import KEYS, Layout


def batches(frame: pl.LazyFrame, layout: Layout, rows: int) -> Iterator[pl.DataFrame]:
    """Yield the layout's inputs for about `rows` rows at a time, in the order of the keys.

    Each batch scans the source again. Its range of keys goes down to the scan, so a file that
    is sorted or partitioned by the first key is read about once in all.
    """
    keys, inputs = layout.keys, layout.inputs
    if not layout.is_local:
        # A filter would change what they compute, so they are computed first.
        frame = frame.select(**inputs)
        fields = frame.select(pl.col(KEYS).struct.unnest()).collect_schema().len()
        keys = [pl.col(KEYS).struct[index] for index in range(fields)]
        inputs = {role: pl.col(role) for role in inputs}
    names = [f"__ecp_key_{i}" for i in range(len(keys))]
    named = [key.alias(name) for key, name in zip(keys, names, strict=True)]
    sizes = frame.group_by(named).len().sort(names, nulls_last=True).collect(engine="streaming")
    before = pl.col("len").cast(pl.Int64).cum_sum() - pl.col("len")
    for _, batch in sizes.group_by((before // rows).alias("batch"), maintain_order=True):
        first, part = batch[names[0]], frame
        comparable = first.dtype.is_integer() or first.dtype in (pl.String, pl.Date, pl.Datetime)
        if comparable and not first.has_nulls():
            # Through the physical values, since Python's times have no nanoseconds.
            physical = first.to_physical()
            low, high = (pl.lit(physical[end], physical.dtype).cast(first.dtype) for end in (0, -1))
            part = part.filter(keys[0].is_between(low, high))
        wanted = batch.lazy().select(names)
        part = part.with_columns(named).join(
            wanted, on=names, how="semi", nulls_equal=True, maintain_order="left"
        )
        yield part.drop(names).collect(engine="streaming").select(**inputs)
