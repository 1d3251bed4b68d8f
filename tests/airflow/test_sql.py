"""The SQL operator, on SQLite and on a PostgreSQL that is started here."""

import json
import os
import shutil
import subprocess
import tempfile
from datetime import datetime
from pathlib import Path

import pytest
import sqlalchemy as sa
from airflow.sdk import BaseHook
from airflow.sdk.exceptions import AirflowFailException

from ecp_polars.airflow.operators import ChangePointOperator, SqlChangePointOperator
from scripts.processes import free_port, running, wait_for

TABLE = 'odd "table"; --'


@pytest.fixture(scope="module")
def postgres():
    found = [shutil.which("initdb"), *Path("/usr/lib/postgresql").glob("*/bin/initdb")]
    if not any(found):
        pytest.skip("needs PostgreSQL's server programs")
    programs, port = Path(next(filter(None, found))).resolve().parent, free_port()
    user = {"user": "postgres"} if os.geteuid() == 0 else {}  # it refuses to run as root
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, **user)
        create = [programs / "initdb", "-D", "data", "-U", "test", "-A", "trust", "--no-sync"]
        subprocess.run(create, cwd=folder, check=True, capture_output=True, **user)
        serve = [programs / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", port, "-k", folder]
        with running(serve, log := Path(folder, "log"), port, cwd=folder, **user):
            wait_for(lambda: "ready to accept" in log.read_text(), 60, "PostgreSQL")
            yield {
                "conn_type": "postgres",
                "host": "127.0.0.1",
                "port": port,
                "login": "test",
                "schema": "postgres",
            }


@pytest.fixture(params=["sqlite", "postgres"])
def database(request, panel, tmp_path, monkeypatch):
    sqlite = {"conn_type": "sqlite", "host": str(tmp_path / "db")}
    connection = sqlite if request.param == "sqlite" else request.getfixturevalue("postgres")
    monkeypatch.setenv("AIRFLOW_CONN_DB", json.dumps(connection))
    types = {
        "service": sa.Text,
        "time": sa.DateTime,
        "latency": sa.Numeric(8, 2),
        "errors": sa.Integer,
    }
    table = sa.Table(
        TABLE, sa.MetaData(), *(sa.Column(name.title(), kind) for name, kind in types.items())
    )
    with (
        BaseHook.get_hook("db").get_sqlalchemy_engine({"poolclass": sa.NullPool}).begin() as session
    ):
        table.drop(session, checkfirst=True)
        table.create(session)
        session.execute(table.insert(), panel.rename(str.title).reverse().to_dicts())
    return connection


@pytest.mark.parametrize("lookback", [None, 200, "200d"])
def test_a_table_gives_what_its_file_does(
    database, source, settings, context, changes, tmp_path, lookback
):
    run, settings = context(end=datetime(2025, 10, 1)), settings | {"lookback": lookback}
    found = SqlChangePointOperator(conn_id="db", table=TABLE, **settings).execute(run)
    expected = ChangePointOperator(
        source=source, **settings | {"ledger": tmp_path / "file"}
    ).execute(run)
    assert changes(found).equals(changes(expected))
    assert found["rows"] == expected["rows"]
    assert found["new_changes"] > 0


def test_only_the_lookback_leaves_the_database(database, settings, context, monkeypatch):
    fetched, fetch = [], sa.CursorResult.all
    monkeypatch.setattr(sa.CursorResult, "all", lambda r: fetched.append(fetch(r)) or fetched[-1])
    operator = SqlChangePointOperator(conn_id="db", table=TABLE, lookback=100, **settings)
    operator.execute(context(end=datetime(2025, 10, 1)))
    assert 400 <= sum(map(len, fetched)) < 450


@pytest.mark.parametrize(("name", "rows"), [("login", 360), ("login' OR '1'='1", 0)])
def test_parameters_are_bound(database, settings, context, changes, name, rows):
    sql = 'SELECT * FROM "odd ""table""; --" WHERE "Service" = :name AND \'5%\' <> \'\';'
    operator = SqlChangePointOperator(
        conn_id="db", sql=sql, parameters={"name": name}, lookback="1y", **settings
    )
    result = operator.execute(context())
    assert (result["rows"], changes(result).height) == (rows, 2 * bool(rows))


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"table": "absent"}, "refused the query"),
        ({"sql": "SELEC 1"}, "refused the query"),
        ({"sql": "SELECT :day"}, r"needs values for \['day'\]"),
        ({"table": TABLE, "columns": "x; DROP TABLE y"}, "does not exist"),
        ({"table": TABLE, "conn_id": "absent"}, "absent"),
        ({}, "either table= or sql="),
    ],
)
def test_a_wrong_query_fails_at_once(database, settings, context, wrong, message):
    with pytest.raises(AirflowFailException, match=message):
        SqlChangePointOperator(**{"conn_id": "db"} | settings | wrong).execute(context())


def test_a_server_that_is_down_is_retried(settings, context, monkeypatch):
    monkeypatch.setenv("AIRFLOW_CONN_DB", f"postgres://me:not-for-logs@127.0.0.1:{free_port()}/db")
    with pytest.raises(sa.exc.OperationalError) as caught:
        SqlChangePointOperator(conn_id="db", table="t", **settings).execute(context())
    assert "not-for-logs" not in str(caught.value)
