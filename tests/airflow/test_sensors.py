"""Both sensors, on files and on each database."""

import asyncio
import json
from datetime import datetime, timedelta
from types import SimpleNamespace

import polars as pl
import pytest
from airflow.providers.common.compat.sdk import (
    AirflowFailException,
    AirflowSkipException,
    TaskDeferred,
)

from ecp_polars.airflow.operators import ChangePointOperator
from ecp_polars.airflow.sensors import NewRowsSensor, SqlNewRowsSensor
from tests.airflow.databases import POSTGRES


def december(day):
    return datetime(2025, 12, day)


@pytest.fixture(params=["files", "sqlite", POSTGRES, "duckdb"])
def poke(request, tmp_path, context):
    """Return a function that stores a table and pokes a sensor, for the day before `end`."""
    database = None if request.param == "files" else request.getfixturevalue(request.param)
    stored = SimpleNamespace(rows=None, arguments=None)

    def poke(rows, end=None, *, has_interval=True, run="waiting", tries=1, **options):
        options |= {"task_id": "wait", "order_by": "time"}
        if database is None:
            rows.write_parquet(tmp_path / "t")
            sensor = NewRowsSensor(source=tmp_path / "t", **options)
        else:
            if rows is not stored.rows:
                stored.rows, stored.arguments = rows, database.store(rows)
            sensor = SqlNewRowsSensor(**stored.arguments, **options)
        assert sensor.reschedule
        start = end - timedelta(days=1) if end and has_interval else end
        return sensor.poke(context(run, end, start) | {"ti": SimpleNamespace(try_number=tries)})

    return poke


@pytest.fixture
def rows(panel):
    return panel.tail(100).cast({"time": pl.Date})


@pytest.fixture
def ledger(source, settings, context):
    """A ledger whose run "seen" has analysed the rows up to 16 December."""
    ChangePointOperator(source=source, **settings).execute(context("seen", december(17)))
    return settings["ledger"]


def test_rows_are_counted_from_the_ledger_or_since_to_the_end(poke, rows, ledger):
    for options, count in [
        ({}, 100),
        ({"ledger": ledger}, 40),
        ({"ledger": ledger, "end": december(19)}, 8),
        ({"ledger": ledger, "until": "2025-12-20"}, 12),
        ({"since": "2025-12-26"}, 4),
        ({"since": "3d", "end": december(19)}, 12),
        ({"since": "2025-12-25", "end": december(25), "has_interval": False}, 8),
    ]:
        assert [poke(rows, min_rows=n, **options) for n in (count, count + 1)] == [True, False]


@pytest.mark.parametrize("has_interval", [True, False])
def test_neither_a_cleared_run_nor_a_backfill_waits(poke, rows, ledger, has_interval):
    options = {"ledger": ledger, "min_rows": 99, "has_interval": has_interval}
    assert poke(rows, december(17), run="seen", **options)
    assert poke(rows, december(18), run="seen", tries=2, **options)
    assert poke(rows, december(10), **options)
    assert not poke(rows, december(18), **options)


@pytest.mark.parametrize("day", [10, 17, 20])
def test_later_rows_do_not_make_up_for_an_empty_interval(poke, rows, ledger, day):
    with_gap = rows.filter(pl.col("time") != december(day))
    for options in ({"ledger": ledger}, {}):
        assert not poke(with_gap, december(day + 1), **options)
    for options in ({"ledger": ledger}, {}):
        assert poke(rows, december(day + 1), **options)


def test_a_feed_that_always_lags_still_passes_and_an_empty_one_waits(poke, rows, ledger):
    assert poke(rows, december(30), ledger=ledger)
    assert not poke(rows.clear(), december(30), ledger=ledger)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("t.parquet", b""),
        ("t.parquet", b"PAR1\x15\x04\x15"),
        ("t.csv", b""),
        ("t.csv", b"service,ti"),
        ("t.csv", b"service,time\n"),
        ("t.csv", b"service,time\na,2025-12-01\na,2025-12-0"),
        ("absent.csv", None),
    ],
)
def test_a_file_that_is_being_written_is_waited_for(tmp_path, context, name, content):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    sensor = NewRowsSensor(task_id="w", source=tmp_path / name, order_by="time", since="2025-12-01")
    assert not sensor.poke(context())


def test_soft_fail_skips_for_rows_that_never_come_and_for_nothing_else(source, context):
    options = {"task_id": "wait", "source": source, "soft_fail": True, "mode": "poke", "timeout": 0}
    with pytest.raises(AirflowSkipException):
        NewRowsSensor(order_by="time", min_rows=9999, **options).execute(context())
    with pytest.raises(AirflowFailException, match="Did you mean 'time'"):
        NewRowsSensor(order_by="tme", **options).execute(context())


def test_an_error_in_the_trigger_fails_the_task(panel, tmp_path, context):
    options = {"order_by": "time", "deferrable": True, "soft_fail": True}
    sensor = NewRowsSensor(task_id="wait", source=tmp_path / "t", **options)
    with pytest.raises(TaskDeferred) as deferred:
        sensor.execute(context())
    panel.drop("time").write_parquet(tmp_path / "t")

    async def events():
        return [event.payload async for event in deferred.value.trigger.run()]

    [event] = asyncio.run(events())
    with pytest.raises(AirflowFailException, match="'time', which does not exist"):
        sensor.resume_execution(deferred.value.method_name, {"event": event}, context())


def test_an_empty_result_of_prometheus_is_waited_for(tmp_path, context):
    sensor = NewRowsSensor(task_id="wait", source=tmp_path / "up.json", order_by="time")
    for series, is_ready in [([], False), ([{"metric": {}, "values": [[1.7e9, "1"]]}], True)]:
        answer = {"status": "success", "data": {"resultType": "matrix", "result": series}}
        (tmp_path / "up.json").write_text(json.dumps(answer))
        assert sensor.poke(context()) == is_ready
