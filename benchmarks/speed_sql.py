"""What the SQL operator's reading costs, against fetching the table and against ranking it."""

import sqlite3
import tempfile
from contextlib import closing
from functools import partial

import sqlalchemy as sa

from benchmarks.measuring import table, timed
from ecp_polars.frames.arguments.times import Period
from ecp_polars.reading.options import ReadOptions, Wanted
from ecp_polars.sql.lookback import RowRequest, fetch_lookback
from ecp_polars.sql.query import Query
from ecp_polars.sql.source import Source
from ecp_polars.tracking.future_rows import MAX_FUTURE_ROWS
from ecp_polars.tracking.recent import Shard

GROUPS, ROWS, LOOKBACK, SHARDS = 200, 10_000, 300, 8
RANKED = f"""
    SELECT g, t, x FROM (SELECT *, rank() OVER (PARTITION BY g ORDER BY t DESC) AS age FROM panel)
    WHERE age <= {LOOKBACK}
"""


def _fetch_all(connection: sa.Connection, sql: str) -> int:
    with connection.begin():
        return len(connection.execute(sa.text(sql)).all())


def _ours(connection: sa.Connection, shard: Shard | None) -> int:
    source = Source(connection, table="panel", sql=None, parameters=None)
    query = Query(source, Wanted(["x"], ["g"], ["t"]), ReadOptions(), None)
    chosen = shard and (lambda keys: [shard.contains(str(key)) for key in keys["g"]])
    request = RowRequest(["g"], Period(), LOOKBACK, MAX_FUTURE_ROWS, chosen)
    return fetch_lookback(query, request).rows.collect().height


def databases() -> None:
    """One of the groups was retired after a tenth of the rows."""
    rows = ((g, t, t / 7) for t in range(ROWS) for g in range(GROUPS) if g or t < ROWS // 10)
    with tempfile.TemporaryDirectory() as folder:
        with closing(sqlite3.connect(f"{folder}/db")) as database, database:
            database.execute("CREATE TABLE panel (g INTEGER, t INTEGER, x REAL)")
            database.executemany("INSERT INTO panel VALUES (?, ?, ?)", rows)
        with sa.create_engine(f"sqlite:///{folder}/db").connect() as connection:
            ways = {
                "The operator": partial(_ours, connection, None),
                f"One shard of {SHARDS}": partial(_ours, connection, Shard(1, SHARDS)),
                "A rank over all history": partial(_fetch_all, connection, RANKED),
                "The whole table": partial(_fetch_all, connection, "SELECT * FROM panel"),
            }
            seconds = timed(*ways.values(), repeats=3)
            found = zip(ways.items(), seconds, strict=True)
            table(
                ["Reading", "Rows fetched", "Time against the operator's"],
                ([name, f"{way():,}", duration / seconds[0]] for (name, way), duration in found),
            )
