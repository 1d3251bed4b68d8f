"""The operators with `bucket` give what the tracker does, from files and from databases."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest
import sqlalchemy as sa
from airflow.providers.common.compat.sdk import AirflowFailException
from polars.testing import assert_frame_equal

import ecp_polars as ecp
from benchmarks.orders import AMOUNT, CHANGE, orders, replacing, some
from ecp_polars.airflow.operators import ChangePointOperator, SqlChangePointOperator
from tests.airflow.tasks import run_sharded

TIME, DAY = pl.col("time"), timedelta(days=1)
DAILY = {"order_by": "time", "method": "auto", "bucket": "1d", "slices": ["region"]}


@pytest.fixture(scope="module")
def rows():
    table = orders(np.random.default_rng(6), 120, days=104)
    table = replacing("amount", 3 * AMOUNT, pl.col("region") == "east")(table)
    table = replacing("app", pl.lit("WEB"), some(0.3))(table)
    columns = TIME.dt.truncate("1s"), "region", "app", AMOUNT // 100
    return table.select(*columns, order_id=pl.int_range(pl.len()))


@pytest.fixture
def detect(context, changes, tmp_path):
    def run(day, shards=None, **arguments):
        arguments = (
            {"task_id": "detect", "ledger": str(tmp_path / "ledger"), "report": False}
            | DAILY
            | arguments
        )
        interval = context(f"day {day}", CHANGE + day * DAY)
        if shards is not None:
            return changes(run_sharded(interval, shards, **arguments))
        operator = ChangePointOperator if "source" in arguments else SqlChangePointOperator
        return changes(operator(**arguments).execute(interval))

    return run


@pytest.fixture
def expected(rows, tmp_path):
    def alerts(*days, **options):
        tracker = ecp.Tracker(tmp_path / "expected", ["app", "amount"], **DAILY | options)
        for end in (CHANGE + day * DAY for day in days):
            found = tracker.run(
                rows.filter(end > TIME), str(end), now=end, acknowledged=True
            ).alerts
        assert {"level", "mix"} <= set(found["change_kind"])
        return found

    return alerts


@pytest.fixture
def fetched(database):
    """Return the statements since the last call that group rows, and the rows that they gave."""
    sent = []

    def record(connection, cursor, sql, values, *_):
        if "GROUP BY" in sql:
            sent.append((sql, values))

    def since_last_call():
        statements = sent.copy()
        with database.engine().connect() as session:
            total = sum(len(session.exec_driver_sql(*one).all()) for one in statements)
        sent.clear()
        return [sql for sql, _ in statements], total

    sa.event.listen(sa.engine.Engine, "after_cursor_execute", record)
    yield since_last_call
    sa.event.remove(sa.engine.Engine, "after_cursor_execute", record)


@pytest.mark.parametrize("form", ["parquet", "csv", "delta"])
@pytest.mark.parametrize("append", [False, True])
def test_files(detect, expected, rows, tmp_path, form, append):
    (inbox := tmp_path / "inbox").mkdir()
    if form == "delta":
        rows.write_delta(inbox)
    for index, part in enumerate(() if form == "delta" else rows.iter_slices(2500)):
        getattr(part, f"write_{form}")(inbox / f"{index}.{form}")
    assert detect(-0.5, source=inbox, append=append).is_empty()
    assert_frame_equal(detect(12, source=inbox, append=append), expected(-0.5, 12))
    assert detect(12.1, source=inbox, append=append).is_empty()


def test_a_database_sends_counts_of_the_needed_rows(detect, expected, rows, database, fetched):
    table = database.store(rows)
    found = detect(12, lookback=50, **table)
    assert_frame_equal(found, expected(12, lookback=50))
    [statement], count = fetched()
    assert "order_id" not in statement
    recent = rows.filter(TIME >= CHANGE - 42 * DAY, CHANGE + 12 * DAY > TIME)
    assert count == recent.select(TIME.dt.date(), "region", "app", "amount").n_unique()
    assert count < recent.height / 3


@pytest.mark.parametrize("shards", [None, 2])
def test_a_stream_fetches_only_its_newest_buckets(
    detect, expected, rows, database, fetched, shards
):
    table = database.store(rows)
    options = {"by": "region", "slices": None}
    assert detect(-0.5, shards, append=True, **options, **table).is_empty()
    first = fetched()[1]
    assert_frame_equal(
        detect(12, shards, append=True, **options, **table),
        expected(-0.5, 12, **options),
    )
    assert fetched()[1] < first / 4


def test_more_buckets_than_one_statement_holds_and_a_feed_that_stops(detect, rows, database):
    table = database.store(pl.concat([rows.filter(CHANGE > TIME)] * 2))
    found = detect(5, bucket="3h", columns="app", **table)
    assert found.select("time", "change_kind", "fit_level_after").rows() == [(CHANGE, "volume", 0)]


def test_rows_without_a_time_are_reported(detect, rows, database):
    table = database.store(pl.concat([rows.head(500), rows.head(7).with_columns(time=None)]))
    with pytest.raises(AirflowFailException, match="null or NaN in 7 rows"):
        detect(0, **table)
