"""The operators with `append=True` read only what the ledger has not seen, and miss nothing."""

import json
import os
import re
from datetime import date, timedelta

import polars as pl
import pytest
import sqlalchemy as sa

import ecp_polars as ecp
from ecp_polars.airflow.operators import ChangePointOperator, SqlChangePointOperator
from tests.airflow.databases import END, days, series
from tests.airflow.tasks import run_sharded
from tests.tracking.helpers import stored_rows

TIME = pl.col("time")
STEP = END - timedelta(days=50)


@pytest.fixture
def rows():
    return pl.concat(series(name, days(200), seed) for seed, name in enumerate("abc"))


@pytest.fixture
def detect(settings, context):
    """Run the task, whole or in shards, for the interval that ends some days after the step."""

    def run(day, shards=None, **arguments):
        arguments = settings | {"method": "auto", "append": True} | arguments
        interval = context(f"day {day}", STEP + timedelta(days=day))
        if shards is not None:
            return run_sharded(interval, shards, **arguments)
        operator = ChangePointOperator if "source" in arguments else SqlChangePointOperator
        return operator(**arguments).execute(interval)

    return run


@pytest.fixture
def stored(tmp_path):
    return lambda: stored_rows(tmp_path / "ledger").select("service", "time", "latency")


def before(rows, day):
    return rows.filter(STEP.date() + timedelta(days=day) > TIME)


def spoil_unnoticed(file):
    """Make a file unreadable, and keep its size and its time."""
    status = file.stat()
    file.write_bytes(b"\0" * status.st_size)
    os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.mark.parametrize(("suffix", "shards"), [("parquet", None), ("csv", None), ("parquet", 2)])
def test_each_file_is_read_until_its_end_and_no_more(
    detect, rows, stored, tmp_path, suffix, shards
):
    (inbox := tmp_path / "inbox").mkdir()
    month = TIME.dt.month()

    def write(name, table):
        getattr(table, f"write_{suffix}")(inbox / f"{name}.{suffix}")

    for number in (3, 4, 6, 7, 8, 9):  # May comes late, and the step is on 12 August.
        write(number, rows.filter(month == number))
    assert detect(0, shards, source=inbox)["new_changes"] == 0
    for number in (3, 4, 6, 7):
        spoil_unnoticed(inbox / f"{number}.{suffix}")
    write(5, rows.filter(month == 5))
    assert detect(12, shards, source=inbox)["new_changes"] == 3
    assert stored().equals(before(rows, 12))

    corrected = rows.with_columns(pl.col("latency") + 0.25 * (month == 4))
    write(4, corrected.filter(month == 4))
    assert detect(50, shards, source=inbox)["health"]["ok"]
    assert stored().equals(corrected)
    for file in inbox.iterdir():
        spoil_unnoticed(file)
    health = detect(60, shards, source=inbox)["health"]
    assert (health["unchanged"], health["stale"]) == (3, 3)


@pytest.mark.slow
def test_files_and_ledger_on_an_object_store(detect, rows, s3, monkeypatch, tmp_path):
    key, secret, endpoint = s3.options.values()
    extra = {"endpoint_url": endpoint, "region_name": "us-east-1"}
    connection = {"conn_type": "aws", "login": key, "password": secret, "extra": extra}
    monkeypatch.setenv("AIRFLOW_CONN_STORE", json.dumps(connection))
    places = {"source": f"{s3.url}/inbox", "ledger": f"{s3.url}/ledger", "conn_id": "store"}

    def run(day, name, table):
        with s3.filesystem.open(f"{s3.url}/inbox/{name}.parquet", "wb") as file:
            table.write_parquet(file)
        return detect(day, output_dir=tmp_path, **places)

    old, correction = before(rows, 0), before(rows, 0).tail(1).with_columns(latency=0.5)
    new = before(rows, 12).join(old, on=["service", "time"], how="anti")
    run(0, "old", old)
    run(1, "correction", correction)
    # If the first two files were read again, they would give two rows for one time.
    result = run(12, "new", new)
    assert (result["new_changes"], result["rows"]) == (3, before(rows, 12).height)


def test_a_delta_table(detect, rows, stored, tmp_path):
    late = (pl.col("service") == "a") & (date(2025, 6, 1) == TIME)
    first = before(rows, 0).filter(~late, pl.col("service") != "c")
    first.write_delta(table := tmp_path / "delta")
    detect(0, source=table)
    rows.join(first, on=["service", "time"], how="anti").write_delta(table, mode="append")
    assert detect(12, source=table)["new_changes"] == 3
    assert stored().equals(before(rows, 12))


@pytest.fixture
def fetched(database):
    """Return the rows with a measurement that the statements since the last call have returned."""
    sent = []

    def record(connection, cursor, sql, values, *_):
        if sql.startswith("SELECT") and "certain" in sql:
            sent.append((sql, values))

    def count():
        with database.engine().connect() as session:
            total = sum(len(session.exec_driver_sql(*one).all()) for one in sent.copy())
        sent.clear()
        return total

    sa.event.listen(sa.engine.Engine, "after_cursor_execute", record)
    yield count
    sa.event.remove(sa.engine.Engine, "after_cursor_execute", record)


@pytest.mark.parametrize(("lookback", "shards"), [(None, None), (100, 2)])
def test_a_database_sends_only_new_rows(detect, database, fetched, rows, changes, lookback, shards):
    table = database.store(rows) | {"lookback": lookback}
    detect(0, shards, **table)
    assert fetched() >= 300
    found = changes(detect(12, shards, **table))
    assert found["service", "position"].rows() == [(name, 150) for name in "abc"]
    assert fetched() <= 3 * (12 + 1)  # the newest known row is read again, in case it has grown
    assert detect(12, shards, **table)["new_changes"] == 3
    assert fetched() <= 3


def test_a_database_with_late_lagging_new_and_unsettled_rows(detect, database, rows, stored):
    service = pl.col("service")
    late = (service == "a") & (date(2025, 6, 1) == TIME)
    lagging = (service == "b") & (date(2025, 8, 1) < TIME)
    unfinished = pl.when(STEP.date() - timedelta(days=2) <= TIME).then(-9.0).otherwise("latency")
    first = before(rows, 0).filter(~late, ~lagging, service != "c").with_columns(latency=unfinished)
    detect(0, settle=2, **database.store(first))
    assert detect(12, settle=2, **database.store(rows))["new_changes"] == 3
    assert stored().equals(before(rows, 12))


def test_one_series_ordered_by_numbers(detect, sqlite, rows, tmp_path):
    builds = rows.filter(service="a").select("latency", time=pl.int_range(200))
    for day, count in [(0, 140), (1, 170)]:
        result = detect(day, by=None, **sqlite.store(builds.head(count)))
    assert (result["new_changes"], result["rows"]) == (1, 170)


def test_a_ledger_of_whole_runs_carries_on(detect, sqlite, rows, tmp_path):
    table = sqlite.store(rows)
    assert detect(12, append=False, **table)["new_changes"] == 3
    ecp.Ledger(tmp_path / "ledger").acknowledge(
        ecp.Ledger(tmp_path / "ledger").pending()["change_id"]
    )
    later = detect(20, **table)
    assert (later["new_changes"], later["retractions"], later["health"]["ok"]) == (0, 0, True)


def test_it_needs_a_ledger(settings):
    with pytest.raises(ValueError, match="needs ledger="):
        ChangePointOperator(source="x", append=True, **settings | {"ledger": None})


def test_rows_that_fill_in_late_are_measured_and_healed(detect, sqlite, rows, stored):
    def as_of(day):
        is_unfinished = STEP.date() + timedelta(days=day - 5) <= TIME
        table = before(rows, day)
        return sqlite.store(table.with_columns(pl.col("latency") - day * is_unfinished))

    for day in range(-20, -15):
        health = detect(day, **as_of(day))["health"]
    assert re.search("Pass settle=[56] ", health["problems"][0])  # one row was healed a day late
    for day in (-15, -14):
        assert detect(day, settle=5, **as_of(day))["health"]["ok"]
    assert before(stored(), -19).equals(before(rows, -19))


def test_a_backlog_with_a_late_row_leaves_no_hole(detect, sqlite, rows, changes):
    late = date(2025, 3, 20) == TIME
    detect(-120, lookback=60, **sqlite.store(rows.filter(~late)))
    found = changes(detect(12, lookback=60, **sqlite.store(rows)))
    assert found["position"].to_list() == [149] * 3  # the late row is before the lookback


def test_a_feed_that_sends_only_headers_goes_stale(detect, rows, tmp_path):
    (inbox := tmp_path / "inbox").mkdir()
    before(rows, 0).write_csv(inbox / "1.csv")
    assert detect(0, source=inbox, columns=None)["health"]["ok"]
    rows.clear().write_csv(inbox / "2.csv")
    assert detect(30, source=inbox, columns=None)["health"]["stale"] == 3
