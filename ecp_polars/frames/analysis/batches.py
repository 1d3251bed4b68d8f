"""Reading a panel a few whole groups at a time, for `batch_rows`."""

from collections.abc import Iterator

import polars as pl

from ecp_polars.frames.arguments.layout import Layout, Role


def read_batches(frame: pl.LazyFrame, layout: Layout, rows: int) -> Iterator[pl.DataFrame]:
    """Yield the layout's inputs for about `rows` rows at a time, in the order of the keys.

    Each batch scans the source again. Its range of keys is pushed down to the scan, so a file that
    is sorted or partitioned by the first key is read about once in all.
    """
    keys, inputs = layout.keys, layout.inputs
    if not layout.is_local:
        # The inputs depend on other groups' rows, so they are computed before any filter.
        frame = frame.select(**inputs)
        fields = frame.select(pl.col(Role.KEYS).struct.unnest()).collect_schema().len()
        keys = [pl.col(Role.KEYS).struct[index] for index in range(fields)]
        inputs = {role: pl.col(role) for role in inputs}
    names = [f"__ecp_key_{i}" for i in range(len(keys))]
    aliased = [key.alias(name) for key, name in zip(keys, names, strict=True)]
    sizes = frame.group_by(aliased).len().sort(names, nulls_last=True).collect(engine="streaming")
    rows_before = pl.col("len").cast(pl.Int64).cum_sum() - pl.col("len")
    for _, groups in sizes.group_by((rows_before // rows).alias("batch"), maintain_order=True):
        first, batch = groups[names[0]], frame
        comparable = first.dtype.is_integer() or first.dtype in (pl.String, pl.Date, pl.Datetime)
        if comparable and not first.has_nulls():
            # The bounds are physical values, since Python's datetimes have no nanoseconds.
            physical = first.to_physical()
            low, high = (pl.lit(physical[end], physical.dtype).cast(first.dtype) for end in (0, -1))
            batch = batch.filter(keys[0].is_between(low, high))
        batch = batch.with_columns(aliased).join(
            groups.lazy(), on=names, how="semi", nulls_equal=True, maintain_order="left"
        )
        yield batch.drop(names).collect(engine="streaming").select(**inputs)
