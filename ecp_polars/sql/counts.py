"""Counting a source's rows in periods of time."""

from collections.abc import Sequence

import polars as pl
import sqlalchemy as sa

from ecp_polars.frames.arguments.times import Period
from ecp_polars.sql.axis import Axis
from ecp_polars.sql.dialects import Condition
from ecp_polars.sql.query import Query


def count_rows(query: Query, periods: Sequence[Period]) -> list[int]:
    """Count the rows in each period, with one statement."""
    source, axis = query.source, query.axis
    covered: Condition = sa.true()
    if axis is not None and all(period.low is not None for period in periods):
        covered = axis.at_least(min(period.low for period in periods))
    if axis is not None and axis.is_exact:
        counts = [sa.func.count(sa.case((_holds(axis, own), axis.column))) for own in periods]
        return list(source.fetch(source.select(*counts).where(covered))[1][0])
    time = query.column(query.time)
    statement = source.select(time, sa.func.count()).where(covered, time.is_not(None))
    rows = source.fetch(statement.group_by(time))[1]
    if not rows:
        return [0] * len(periods)
    times = query.times([row[0] for row in rows])
    table = pl.DataFrame({"time": times, "rows": [row[1] for row in rows]})
    return [int(table.filter(own.holds("time", times.dtype))["rows"].sum()) for own in periods]


def _holds(axis: Axis, period: Period) -> Condition:
    conditions: list[Condition] = [axis.column.is_not(None)]
    if period.low is not None:
        conditions.append(axis.after(period.low) if period.open else axis.at_least(period.low))
    if period.high is not None:
        conditions.append(axis.before(period.high))
    return sa.and_(*conditions)
