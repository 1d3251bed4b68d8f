"""Summarising raw rows: a table with one row for each group and bucket.

Polars streams the rows, and each batch is summarised alone. Summaries merge into what all of their
rows would have given. So memory follows the buckets, and a tracker can store them and add to them.

Besides the keys and the bucket's start, a summary has the columns named below. Those in `Part`
come once for each column of the rows. A *cell* is one combination of values of the `slices`.
"""

from collections.abc import Iterator, Sequence
from enum import StrEnum
from functools import partial
from itertools import islice

import numpy as np
import polars as pl

from ecp_polars._kernels import kernels
from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.names import column_named, unnamed
from ecp_polars.frames.arguments.ordering import run_starts
from ecp_polars.frames.raw.columns import SAMPLE_ROWS, Input, RawLayout
from ecp_polars.runtime.cores import polars_threads
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers

ROWS = "__ecp_rows"  # the number of rows, or the sum of their weights
FIRST, LAST = "__ecp_earliest", "__ecp_latest"  # their extreme times
# For each cell: its SLICE values, its ROWS, and each column's PRESENT, TOTAL and SQUARES.
CELLS = "__ecp_cells"
COVARIATE = "__ecp_covariate "  # A covariate is summarised as a column with this before its name.
INDEX, VALUE = "__ecp_index", "__ecp_value"


class Part(StrEnum):
    """What a summary holds of a column, or in `SLICE` of one of the `slices`."""

    PRESENT = "present"  # the rows that have a value
    TOTALS, COUNTS, DROPPED_BITS = "totals", "counts", "dropped_bits"  # a histogram of numbers
    CATEGORIES = "categories"  # for each category: its VALUE and its ROWS
    CELL_CATEGORIES = "cell_categories"  # the same, with the SLICE values of each cell
    SLICE, TOTAL, SQUARES = "slice", "total", "squares"

    def of(self, column: str) -> str:
        """Name this part of a column."""
        return f"__ecp_{self} {column}"

    def columns_in(self, names: Sequence[str]) -> list[str]:
        """Name the columns whose part is among `names`."""
        return [name.removeprefix(self.of("")) for name in names if name.startswith(self.of(""))]


BATCH_ROWS = 2_000_000
MAX_THREADS = 4  # Each one holds a batch in memory.
SECONDS_PER_ROW = 2e-8  # about the least that summarising takes
# With these, the bins of a skewed column are 2% to 6% wide, and a histogram takes up to 8 kB.
MAX_BINS = 512
MAX_CATEGORIES = 10_000  # A bucket counts only its commonest ones,
MAX_CELL_CATEGORIES = 32  # and only this many in its cells.
MAX_VALUE = 1e140  # Larger ones are clipped, as in the histograms, so that squares can be summed.
MIN_RUN_ROWS = 100  # A batch is sorted unless its buckets already come in runs of this mean length.


def summarise(frame: pl.LazyFrame, layout: RawLayout) -> pl.DataFrame:
    """Return the summaries, in no order. The rows without a time have a null bucket."""
    inputs = frame.select(_inputs(layout))
    names = layout.names
    merged_so_far = _of_batch(pl.DataFrame(schema=inputs.collect_schema()), layout)
    waiting, size = [], 0
    for summary in _of_batches(inputs, layout):
        waiting.append(summary)
        size += int(summary.estimated_size())
        # Merging whenever the size has doubled keeps both the memory and the total work linear.
        if size > merged_so_far.estimated_size():
            merged_so_far, waiting, size = merge([merged_so_far, *waiting], names), [], 0
    return merge([merged_so_far, *waiting], names)


def merge(summaries: Sequence[pl.DataFrame], names: Sequence[str]) -> pl.DataFrame:
    """Merge the summaries that agree in the columns with these `names`: the keys and the time."""
    table = pl.concat(summaries, how="vertical_relaxed")
    keys = pl.DataFrame({str(i): table[name] for i, name in enumerate(names)})
    is_repeated = keys.is_duplicated()
    if not is_repeated.any():
        return table
    order, edges = _grouped(keys.filter(is_repeated))
    parts = table.filter(is_repeated)[order]
    index = pl.Series(INDEX, np.arange(len(edges) - 1).repeat(np.diff(edges)))
    columns = {name: parts[name][edges[:-1]] for name in names}
    # A count is null if a part of the bucket is from before its column was read.
    counts = [
        pl.col(n) for n in (ROWS, *map(Part.PRESENT.of, Part.PRESENT.columns_in(table.columns)))
    ]
    sums = [pl.when(~count.has_nulls()).then(count.sum()).name.keep() for count in counts]
    totals = parts.group_by(index, maintain_order=True).agg(*sums, pl.min(FIRST), pl.max(LAST))
    columns |= totals.drop(INDEX).to_dict()
    for column in Part.TOTALS.columns_in(table.columns):
        values, rows = (flattened(parts[p.of(column)]) for p in (Part.TOTALS, Part.COUNTS))
        bits = parts[Part.DROPPED_BITS.of(column)].fill_null(0).to_numpy()
        bins = np.append(0, list_lengths(parts[Part.TOTALS.of(column)]).cumsum())[edges]
        most = np.maximum.reduceat(bits, edges[:-1])
        columns |= _histograms(column, values.to_numpy(), rows.to_numpy(), bins, most)
    tallies = {
        name: _added_up(flattened(lists).struct.unnest(), index.gather(owners(lists)))
        for name, lists in zip(parts.columns, parts, strict=True)
        if name not in columns
    }
    columns |= _nested_tallies(tallies, len(edges) - 1)
    merged = pl.DataFrame({name: columns[name] for name in table.columns})
    return pl.concat([table.filter(~is_repeated), merged])


def analysed_columns(names: Sequence[str]) -> list[str]:
    """Name the columns, other than covariates, that a table with these `names` summarises."""
    return [name for name in Part.PRESENT.columns_in(names) if not name.startswith(COVARIATE)]


def flattened(lists: pl.Series) -> pl.Series:
    """Return the items of all the lists."""
    return unnamed(lists).explode(empty_as_null=False, keep_nulls=False)


def encoded(text: pl.Series) -> tuple[pl.Series, Integers]:
    """Return the distinct values in order, and each one's index among them, or -1 for a null."""
    distinct = text.drop_nulls().unique().sort()
    indices = text.cast(pl.Enum(distinct)).to_physical().cast(pl.Int64).fill_null(-1)
    return distinct, indices.to_numpy()


def list_lengths(lists: pl.Series) -> Integers:
    """Return the length of each list, which is 0 for a null."""
    return unnamed(lists).list.len().fill_null(0).to_numpy().astype(np.int64)


def owners(lists: pl.Series) -> Integers:
    """Return the row that each item of `flattened(lists)` comes from."""
    return np.arange(len(lists)).repeat(list_lengths(lists))


def _inputs(layout: RawLayout) -> Iterator[pl.Expr]:
    """Select what a batch needs. Its keys are numbered, and its columns' names follow a space."""
    for index, key in enumerate(layout.keys):
        yield key.expression.alias(str(index))
    yield layout.grid.start(layout.time.expression).alias(str(len(layout.keys)))
    yield layout.time.expression.alias(FIRST)
    if layout.last_time is not None:
        yield layout.last_time.alias(LAST)
    if layout.weight is not None:
        yield layout.weight.alias(ROWS)
    for each in layout.slices:
        yield each.expression.alias(Part.SLICE.of(each.name))
    for each in _summarised(layout):
        yield (each.as_floats() if each.is_numeric else each.expression).alias(f" {each.name}")


def _summarised(layout: RawLayout) -> list[Input]:
    return [*layout.values, *(c._replace(name=COVARIATE + c.name) for c in layout.covariates)]


def _of_batches(inputs: pl.LazyFrame, layout: RawLayout) -> Iterator[pl.DataFrame]:
    """Yield each batch's summaries, in order. Each thread takes one batch at a time."""
    batches = iter(inputs.collect_batches(chunk_size=BATCH_ROWS, engine="streaming"))

    def replace_by_summaries(tables: list[pl.DataFrame], index: int) -> None:
        tables[index] = _of_batch(tables[index], layout)

    threads = min(layout.threads or polars_threads() or MAX_THREADS, MAX_THREADS)
    with Workers(threads) as workers:
        while tables := list(islice(batches, workers.threads)):
            tasks = [partial(replace_by_summaries, tables, k) for k in range(len(tables))]
            workers.run(tasks, SECONDS_PER_ROW * sum(map(len, tables)))
            yield from tables


def _of_batch(batch: pl.DataFrame, layout: RawLayout) -> pl.DataFrame:
    """Summarise each run of rows with the same keys and bucket."""
    keys = batch[:, : len(layout.keys) + 1]
    batch, keys, edges = _in_runs(batch.drop(keys.columns), keys)
    starts, weights = edges[:-1], batch[ROWS].to_numpy() if ROWS in batch.columns else None
    if weights is not None and not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError("A weight is negative or infinite. Correct it, or make it null.")
    columns = dict(zip(layout.names, keys, strict=True))
    sizes = np.diff(edges) if weights is None else np.add.reduceat(weights, starts)
    columns[ROWS] = pl.Series(sizes, dtype=pl.Float64)
    columns[FIRST], columns[LAST] = _extreme_times(batch, starts)

    tallies = dict(_tallies(batch, edges, layout))
    for each in _summarised(layout):
        name, present = each.name, pl.zeros(len(starts), eager=True)
        if each.is_numeric:
            columns |= _histograms(name, batch[f" {name}"].to_numpy(), weights, edges)
            present = columns[Part.COUNTS.of(name)].list.sum().fill_null(0)
        elif each.is_categorical:
            index, rows = tallies[Part.CATEGORIES.of(name)].select(INDEX, ROWS)
            present = pl.Series(np.bincount(index, rows, len(starts)), dtype=pl.Float64)
        columns[Part.PRESENT.of(name)] = present
    return pl.DataFrame(columns | _nested_tallies(tallies, len(starts)))


def _tallies(
    batch: pl.DataFrame, edges: Integers, layout: RawLayout
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Count the categories and sum the cells of each run, whose number is the `INDEX`."""
    slices = [Part.SLICE.of(each.name) for each in layout.slices]
    categorical = [each.name for each in _summarised(layout) if each.is_categorical]
    if not (slices or categorical):
        return
    index = np.arange(len(edges) - 1, dtype=np.uint32).repeat(np.diff(edges))
    rows = batch.with_columns(pl.Series(INDEX, index)).lazy()
    size = (pl.len() if layout.weight is None else pl.sum(ROWS)).cast(pl.Float64).alias(ROWS)
    for name in categorical:
        labels = [VALUE] if name.startswith(COVARIATE) else [*slices, VALUE]
        grouped = rows.rename({f" {name}": VALUE}).group_by(INDEX, *labels).agg(size)
        counts = _with_text(grouped.drop_nulls(VALUE).collect(), labels)
        if len(labels) > 1:
            yield Part.CELL_CATEGORIES.of(name), counts
            counts = _added_up(counts.select(VALUE, ROWS), counts[INDEX])
        yield Part.CATEGORIES.of(name), counts
    if slices:
        cells = rows.group_by(INDEX, *slices).agg(size, *_cell_sums(layout))
        yield CELLS, _with_text(cells.collect(), slices)


def _with_text(table: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    """Turn labels into text. Whole numbers read the same if an export has made them floats."""
    floats = [name for name in names if table.schema[name].is_float()]
    table = table.cast(dict.fromkeys(names, pl.String))
    return table.with_columns(pl.col(name).str.strip_suffix(".0") for name in floats)


def _in_runs(rows: pl.DataFrame, keys: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame, Integers]:
    """Put rows in long runs of equal `keys`, the last of which is the bucket.

    Returns the rows, each run's keys, and the runs' edges.
    """
    if (starts := _long_runs(keys)) is not None:
        return rows, keys[starts], np.append(starts, rows.height)
    # Grouping keeps the order within each group, and is faster on fewer columns.
    buckets = keys[:, -1]
    is_in_order = _long_runs(buckets.to_frame()) is not None
    order, edges = _grouped(keys[:, :-1] if is_in_order else keys)
    if is_in_order:
        edges = np.union1d(edges, run_starts([buckets.rechunk()[order]]))
    return rows.rechunk()[order], keys[order[edges[:-1]]], edges


def _long_runs(keys: pl.DataFrame) -> Integers | None:
    """Return the starts of the runs of equal keys, or None if those are short."""
    for rows in (keys.head(SAMPLE_ROWS), keys):  # short runs mostly show at once
        starts = run_starts(rows.get_columns())
        if len(starts) > rows.height / MIN_RUN_ROWS + 1:
            return None
    return starts


def _grouped(keys: pl.DataFrame) -> tuple[pl.Series, Integers]:
    """Return an order of the rows that brings equal keys together, and the edges of their runs."""
    grouped = keys.lazy().with_row_index(INDEX).group_by(keys.columns).agg(INDEX)
    groups = grouped.collect(engine="in-memory")[INDEX]
    return flattened(groups), np.append(0, list_lengths(groups).cumsum())


def _extreme_times(batch: pl.DataFrame, starts: Integers) -> Iterator[pl.Series]:
    """Yield each run's first time, and then each run's last."""
    dtype = batch.schema[FIRST]
    ends = [batch[name].to_physical() for name in (FIRST, LAST) if name in batch.columns]
    numbers = [times.fill_null(0).to_numpy() for times in ends]
    for extreme, times in ((np.fmin, numbers[0]), (np.fmax, numbers[-1])):
        found = pl.Series(extreme.reduceat(times, starts))
        yield found.cast(dtype)


def _histograms(
    column: str,
    values: Floats,
    counts: Floats | None,
    edges: Integers,
    bits: Integers | None = None,
) -> dict[str, pl.Series]:
    totals, counts, edges, bits = kernels.histograms(values, counts, edges, MAX_BINS, bits)
    index = pl.Series(np.arange(len(bits)).repeat(np.diff(edges)))
    return {
        Part.TOTALS.of(column): _nested(pl.Series(totals), index, len(bits)),
        Part.COUNTS.of(column): _nested(pl.Series(counts), index, len(bits)),
        Part.DROPPED_BITS.of(column): pl.Series(bits),
    }


def _cell_sums(layout: RawLayout) -> Iterator[pl.Expr]:
    for each in layout.values:
        value = column_named(f" {each.name}")
        terms = {Part.PRESENT: value.is_not_null()}
        if each.is_numeric:
            finite = pl.when(value.is_finite()).then(value.clip(-MAX_VALUE, MAX_VALUE))
            terms = {Part.PRESENT: value.is_finite(), Part.TOTAL: finite, Part.SQUARES: finite**2}
        for part, term in terms.items():
            weighted = term if layout.weight is None else term * pl.col(ROWS)
            yield weighted.sum().cast(pl.Float64).alias(part.of(each.name))


def _added_up(tally: pl.DataFrame, index: pl.Series) -> pl.DataFrame:
    """Sum the counts and totals of a tally's rows that have the same `index` and other labels."""
    sums = (ROWS, *(part.of("") for part in (Part.PRESENT, Part.TOTAL, Part.SQUARES)))
    labels = [name for name in tally.columns if not name.startswith(sums)]
    return tally.with_columns(index.alias(INDEX)).group_by(INDEX, *labels).sum()


def _nested_tallies(tallies: dict[str, pl.DataFrame], count: int) -> dict[str, pl.Series]:
    """Give each of `count` buckets a list of its rows of each tally, without rare categories."""
    for column in Part.CATEGORIES.columns_in(list(tallies)):
        order = [pl.col(INDEX), -pl.col(ROWS), pl.col(VALUE)]
        whole = tallies[Part.CATEGORIES.of(column)].sort(order)
        rank = pl.int_range(pl.len()).over(INDEX)
        tallies[Part.CATEGORIES.of(column)] = whole.filter(rank < MAX_CATEGORIES)
        if (cells := tallies.get(Part.CELL_CATEGORIES.of(column))) is not None:
            commonest = whole.filter(rank < MAX_CELL_CATEGORIES)
            tallies[Part.CELL_CATEGORIES.of(column)] = cells.join(commonest, [INDEX, VALUE], "semi")
    ordered = {name: tally.sort(INDEX, maintain_order=True) for name, tally in tallies.items()}
    return {
        name: _nested(t.drop(INDEX).to_struct(), t[INDEX], count) for name, t in ordered.items()
    }


def _nested(items: pl.Series, index: pl.Series, count: int) -> pl.Series:
    """Undo `flattened`, given the ascending row of each item. A row without items gets a null."""
    table = pl.DataFrame({INDEX: index.cast(pl.Int64).set_sorted(), VALUE: items})
    lists = table.group_by(INDEX, maintain_order=True).agg(VALUE)
    rows = pl.Series(dtype=pl.UInt32).clear(count).scatter(lists[INDEX], np.arange(lists.height))
    return lists[VALUE].gather(rows)
