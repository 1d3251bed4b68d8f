"""Fetches raw rows for `bucket`, with the database counting those that are alike.

A statement groups the rows of a range of buckets by their bucket and by the columns that are
needed. It returns each combination once, with its count and its first and last time. The buckets'
edges are computed by Polars and bound as values, so they are the same in every database.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import polars as pl
import sqlalchemy as sa

from ecp_polars.frames.arguments.durations import SECONDS_PER_DAY
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.frames.arguments.times import Period, bound_for, times_as_numbers
from ecp_polars.frames.raw.columns import LAST_TIME, REPEATS, SAMPLE_ROWS
from ecp_polars.frames.raw.grid import Cut, Grid
from ecp_polars.sql.dialects import Column, Condition
from ecp_polars.sql.query import Query

MAX_BUCKETS = 512  # in one statement: SQL Server nests CASE at most ten deep


class FetchedBuckets(NamedTuple):
    """The rows, with `REPEATS` and `LAST_TIME`, and their start if older ones were not read."""

    rows: pl.LazyFrame
    cut: Cut | None


def fetch_sample(query: Query, period: Period) -> pl.LazyFrame:
    """Fetch a few rows with all the columns, to find those that are ids or free text."""
    statement = query.source.select(*map(query.column, query.names)).where(_within(query, period))
    return query.to_table(query.source.fetch(statement.limit(SAMPLE_ROWS))[1])


def fetch_buckets(
    query: Query, period: Period, grid: Grid, lookback: int | str | None, seen_until: float | None
) -> FetchedBuckets:
    """Fetch the lookback or, for a stream, the buckets from the instant `seen_until` on."""
    fetched = _fetch_timed(query, period, grid, lookback, seen_until)
    if period.low is not None:  # looking for null times would read the older partitions too
        return fetched
    statement = query.source.select(sa.func.count()).where(query.column(query.time_name).is_(None))
    [(untimed,)] = query.source.fetch(statement)[1]
    if not untimed:
        return fetched
    both = [fetched.rows, pl.LazyFrame({REPEATS: [untimed]})]  # for the tracker to report
    return fetched._replace(rows=pl.concat(both, how="diagonal_relaxed"))


def _fetch_timed(
    query: Query, period: Period, grid: Grid, lookback: int | str | None, seen_until: float | None
) -> FetchedBuckets:
    column, cut = query.time_column, None
    # Times that are stored as text can be compared only by their day, and without a zone.
    is_daily = column is not None and column.kind == "text" and not grid.width % SECONDS_PER_DAY
    if column is not None and seen_until is not None:
        period = _from(period, column.value_at(seen_until))
    if column is None or (extent := _extent(query, period)) is None:
        return FetchedBuckets(_fetch(query, _within(query, period), None), None)
    first, last = extent
    if lookback is not None and seen_until is None and (cut := grid.cut(first, last, lookback)):
        first, period = cut.start, _from(period, bound_for(grid.dtype, cut.start.item()))
    if column.is_exact or is_daily:
        parts = list(_in_ranges(query, period, grid, first, last))
    else:
        parts = [_fetch(query, _within(query, period), None)]
    rows = pl.concat(parts, how="vertical_relaxed")
    if period.low is not None:  # a condition on text matches more
        rows = rows.filter(Period(period.low).contains(query.time_name, grid.dtype))
    return FetchedBuckets(rows, cut)


def _from(period: Period, low: Any) -> Period:
    return period._replace(low=low if period.low is None else max(low, period.low))


def _within(query: Query, period: Period) -> Condition:
    """Match at least the rows of a period."""
    conditions: list[Condition] = [query.column(query.time_name).is_not(None)]
    column = query.time_column
    if column is not None and period.low is not None:
        conditions.append(column.at_least(period.low))
    if column is not None and period.high is not None:
        conditions.append(column.before(period.high))
    return sa.and_(*conditions)


def _extent(query: Query, period: Period) -> tuple[pl.Series, pl.Series] | None:
    """Return the first and the last time in a period, if it has any rows."""
    time, source = query.column(query.time_name), query.source
    statement = source.select(sa.func.min(time), sa.func.max(time), sa.func.count(time))
    [(*ends, count)] = source.fetch(statement.where(_within(query, period)))[1]
    if not count:
        return None
    times = unnamed(query.to_times(ends))
    return times.head(1), times.tail(1)


def _in_ranges(
    query: Query, period: Period, grid: Grid, first: pl.Series, last: pl.Series
) -> Iterator[pl.LazyFrame]:
    """Fetch as many buckets at a time as a statement can tell apart, and skip empty stretches."""
    assert query.time_column is not None
    most, until = (
        min(MAX_BUCKETS, query.source.traits.max_bound_values // 2),
        times_as_numbers(last)[0],
    )
    while True:
        edges = grid.edges(grid.starts_of(first), most)
        edges = edges.head(int(times_as_numbers(edges).searchsorted(until, "right")) + 1)
        bounds = [bound_for(grid.dtype, edge) for edge in edges]
        in_range = sa.and_(
            _within(query, _from(period, bounds[0])), query.time_column.before(bounds[-1])
        )
        yield _fetch(query, in_range, _bucket_number(query, bounds[1:-1], 0))
        if (
            times_as_numbers(edges)[-1] > until
            or (extent := _extent(query, _from(period, bounds[-1]))) is None
        ):
            return
        first = extent[0]


def _bucket_number(query: Query, edges: Sequence[Any], lowest: int) -> Column:
    """Number a row's bucket from `lowest`, by a binary search of the edges between the buckets."""
    assert query.time_column is not None
    if not edges:
        return sa.literal_column(str(lowest), sa.Integer)
    middle = len(edges) // 2
    earlier = _bucket_number(query, edges[:middle], lowest)
    later = _bucket_number(query, edges[middle + 1 :], lowest + middle + 1)
    return sa.case((query.time_column.before(edges[middle]), earlier), else_=later)


def _fetch(query: Query, condition: Condition, bucket: "Column | None") -> pl.LazyFrame:
    """Count the rows that agree in the `bucket` or, without one, in their time."""
    source, names = query.source, query.names
    columns = [query.column(name).label(f"column_{index}") for index, name in enumerate(names)]
    place = query.column(query.time_name) if bucket is None else bucket
    rows = source.select(*columns, place.label("place")).where(condition).subquery("bucketed")
    cells: list[Column] = list(rows.c)
    place = cells.pop()
    time = cells[position := names.index(query.time_name)]
    others = [cell for cell in cells if cell is not time]
    exact = map(source.traits.exact_key, others) if source.traits.exact_key else ()
    cells[position] = sa.func.min(time)
    statement = sa.select(*cells, sa.func.max(time), sa.func.count()).group_by(
        place, *others, *exact
    )
    fetched = source.fetch(statement)[1]
    lasts = query.to_times([row[-2] for row in fetched]).alias(LAST_TIME)
    counts = pl.Series(REPEATS, [row[-1] for row in fetched], pl.Int64)
    return query.to_table(fetched).collect().with_columns(lasts, counts).lazy()
