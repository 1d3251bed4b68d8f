"""Statements for databases that cannot run here, compiled by their own dialects."""

import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from ecp_polars.frames.arguments.times import Period
from ecp_polars.reading.options import ReadOptions, Wanted

sa = pytest.importorskip("sqlalchemy")

from ecp_polars.sql import dialects  # noqa: E402
from ecp_polars.sql.lookback import RowRequest, fetch_lookback  # noqa: E402
from ecp_polars.sql.query import Query  # noqa: E402
from ecp_polars.sql.source import Source  # noqa: E402

END = datetime(2025, 10, 1, tzinfo=UTC)
WANTED = Wanted(["x"], ["shop", "till"], ["time"])


class Compiled(Source):
    """Answers as a warehouse would whose table has two groups, one of them retired."""

    def __init__(self, name, **given):
        self.dialect, self.sent = sa.dialects.registry.load(name)(paramstyle="pyformat"), []
        super().__init__(self, **{"table": None, "sql": None, "parameters": None} | given)

    def _fetch(self, statement):
        compiled = statement.compile(dialect=self.dialect)
        self.sent.append(" ".join(str(compiled).split()))
        last, year = END - timedelta(days=1), timedelta(days=365)
        if len(self.sent) == 1:
            return WANTED.names, [("a", 1, last, 1.0)]
        if len(self.sent) == 2:
            return [], [(n, 1, 365, 0, t - year, t) for n, t in [("a", last), ("b", last - year)]]
        return [], [(name, 1, last, 1.0, 1) for name in "ab" for _ in range(20)]


def statements(name, **given):
    source, since = Compiled(name, **given), END - timedelta(days=900)
    query = Query(source, WANTED, ReadOptions(), since)
    fetch_lookback(query, RowRequest(WANTED.labels, Period(since, END), 10, 5))
    assert len(source.sent) == 3
    return source.sent


def test_trino_gets_three_parts_and_a_typed_bound():
    sent = statements("trino", table="hive.Web Logs.daily")
    assert all(
        'FROM hive."Web Logs".daily AS ecp_source WHERE ecp_source.time >=' in s for s in sent
    )


def test_bigquery_gets_timestamps_for_times_with_a_zone():
    probe, *others = statements("bigquery", table="my-project.logs.daily")
    assert "FROM `my-project`.`logs`.`daily`" in probe
    assert "*" not in probe
    for statement in others:
        assert set(re.findall(r"`time` [<>]=? %\(\w+:(\w+)\)s", statement)) == {"TIMESTAMP"}


QUERIES = [
    "SELECT * FROM t ORDER BY time;",
    "WITH a AS (SELECT * FROM t) SELECT * FROM a",
    "-- with\n;with a (shop, till, time, x) as (select * from t), b as (select * from a) "
    "select * from b where shop <> ') ORDER BY' order\nby time -- oldest first",
]


@pytest.mark.parametrize("sql", QUERIES)
def test_sql_server_gets_no_inner_with_and_no_bare_order(sql):
    for statement in statements("mssql", sql=sql):
        assert not re.search(r"\(\s*with|LIMIT|\) IN \(", statement, re.IGNORECASE)
        assert re.match(r"(-- with )?;?with ", statement, re.IGNORECASE)
        assert ("OFFSET 0 ROWS" in statement) == ("order" in sql.lower())


def test_a_hoisted_query_gives_the_same_rows(monkeypatch):
    flat = replace(dialects.TRAITS_BY_DIALECT["sqlite"], nests_queries=False)
    monkeypatch.setitem(dialects.TRAITS_BY_DIALECT, "sqlite", flat)
    sql = (
        "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < :rows) "
        "SELECT 'a' AS shop, i % 2 AS till, i AS time, 1.5 * i AS x FROM n"
    )
    with sa.create_engine("sqlite://").connect() as connection:
        source = Source(connection, table=None, sql=sql, parameters={"rows": 500})
        query = Query(source, WANTED, ReadOptions(), 100)
        rows, unread = fetch_lookback(query, RowRequest(WANTED.labels, Period(100, 400), 10, 0))
    assert sorted(rows.collect()["time"]) == list(range(380, 400))
    assert unread[:, -1].to_list() == [140, 140]
