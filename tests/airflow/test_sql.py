"""The SQL operator on real databases, compared with the operator on a file of the same rows."""

import itertools
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np
import polars as pl
import pytest
import sqlalchemy as sa
from airflow.providers.common.compat.sdk import AirflowFailException

from ecp_polars.airflow.operators import ChangePointOperator, SqlChangePointOperator
from scripts.processes import free_port
from tests.airflow.databases import END, TABLE, UrlHook, connected, days, series
from tests.airflow.tasks import run_sharded

on_server = partial(pytest.param, marks=pytest.mark.servers)


@pytest.fixture
def statements():
    """Record the SQL and the values of each SELECT on the test's table that succeeds."""
    sent = []

    def record(connection, cursor, sql, values, *_):
        if sql.startswith("SELECT") and "; --" in sql:
            sent.append((sql, values))

    sa.event.listen(sa.engine.Engine, "after_cursor_execute", record)
    yield sent
    sa.event.remove(sa.engine.Engine, "after_cursor_execute", record)


def rows_returned(database, statements):
    """Send the statements again, and count the rows that they return."""
    with database.engine().connect() as session:
        return sum(len(session.exec_driver_sql(*sent).all()) for sent in statements.copy())


def execute(arguments, shards, run):
    if shards is None:
        return SqlChangePointOperator(**arguments).execute(run)
    return run_sharded(run, shards, **arguments)


@pytest.fixture
def compare(settings, context, changes, tmp_path):
    """Assert that a table gives the same result as a file of its rows, and return that result."""
    names = itertools.count()

    def compare(database, rows, *, end=END, shards=None, types=None, **options):
        arguments = settings | {"ledger": None, "output_dir": tmp_path} | options
        rows.write_parquet(path := tmp_path / f"{next(names)}.parquet")
        on_file = ChangePointOperator(source=path, **arguments | {"task_id": "file"})
        expected = on_file.execute(run := context(end=end))
        found = execute(arguments | database.store(rows, **(types or {})), shards, run)
        assert changes(found).rows() == changes(expected).rows()
        assert found["health"]["summary"] == expected["health"]["summary"]
        return found

    return compare


@pytest.mark.parametrize("lookback", [None, 200, "200d"])
@pytest.mark.parametrize("since", [None, "250d"])
def test_a_table_gives_what_its_file_does(compare, database, panel, lookback, since):
    assert (
        compare(database, panel.rename(str.title), lookback=lookback, since=since)["new_changes"]
        > 0
    )


@pytest.mark.parametrize("lookback", [100, "100d"])
def test_three_statements_fetch_each_groups_lookback(compare, database, statements, lookback):
    active = [series(f"s{i}", days(500, END + timedelta(days=9)), i) for i in range(3)]
    rows = pl.concat([*active, series("retired", days(300, datetime(2023, 1, 1)))])
    assert compare(database, rows, lookback=lookback, since="2020-01-01")["rows"] == 400
    assert len(statements) == 3
    assert all("time >=" in sql.replace('"', "").replace("`", "") for sql, _ in statements)
    assert 400 < rows_returned(database, statements) <= 430


@pytest.mark.parametrize("lookback", [None, 100, "100d"])
def test_shards_fetch_only_their_groups(compare, database, statements, lookback):
    rows = pl.concat([series(name, days(150), i) for i, name in enumerate([*"abcde'", None])])
    found = compare(database, rows, shards=3, lookback=lookback)
    assert len(statements) <= 3 * 3
    # Each shard also fetches one sample row, and a summary of each of the seven groups.
    assert found["rows"] < rows_returned(database, statements) <= 1.05 * found["rows"] + 3 * (1 + 7)


@pytest.mark.parametrize("shards", [None, 3])
@pytest.mark.parametrize("lookback", [100, "100d"])
def test_keys_that_collate_alike_stay_apart(compare, database, shards, lookback):
    ends = {"db": END, "DB": END, "db ": END - timedelta(days=150), "Db": END}
    rows = pl.concat([series(n, days(300, end), i) for i, (n, end) in enumerate(ends.items())])
    caseless = {"service": sa.Text(collation="NOCASE")}
    types = caseless if database.name in ("sqlite", "duckdb") else {}
    assert compare(database, rows, lookback=lookback, shards=shards, types=types)["rows"] == 400


def test_an_unknown_database_that_merges_keys_is_refused(disguised_sqlite, settings, context):
    rows = pl.concat([series(name, days(200)) for name in ("db", "DB")])
    table = disguised_sqlite("unknown").store(rows, service=sa.Text(collation="NOCASE"))
    with pytest.raises(AirflowFailException, match=r"takes the keys .* for one"):
        SqlChangePointOperator(lookback=100, **table, **settings).execute(context())


@pytest.mark.parametrize("lookback", [80, "80d"])
def test_sparse_or_future_dated_rows_leave_the_lookback_whole(compare, database, lookback):
    thinned = [*days(1500, datetime(2021, 1, 1)), *days(40, step=40)]
    misdated = [*days(200, datetime(2022, 1, 1)), END.date() - timedelta(days=1)]
    compare(
        database,
        pl.concat([series("thinned", thinned), series("misdated", misdated)]),
        lookback=lookback,
    )


@pytest.mark.parametrize("shards", [None, 2])
def test_keys_of_two_columns(compare, database, shards):
    rows = pl.concat(
        series(f"s{i // 2}", days(90, END - timedelta(days=40 * i)), i).with_columns(host=i % 2)
        for i in range(12)
    )
    compare(
        database,
        rows.cast({"host": int}),
        by=["service", "host"],
        lookback=70,
        shards=shards,
        min_size=15,
    )


@pytest.mark.parametrize(
    ("dialect", "limit", "shards"),
    [("databricks", 256, None), ("databricks", 256, 2), ("redshift", 30_000, 2)],
)
def test_more_groups_than_one_statement_can_list(compare, disguised_sqlite, shards, dialect, limit):
    """Databricks takes few bound values. Redshift needs an OR term for each key of two columns."""
    group, step = np.divmod(np.arange(300 * 40), 40)
    latency = np.random.default_rng(0).normal(9 * (group % 50 == 0) * (step >= 32))
    columns = {"service": group // 2, "host": group % 2, "time": 9 * group + step}
    rows = pl.DataFrame(columns | {"latency": latency})
    options = {"by": ["service", "host"], "lookback": 16, "min_size": 6, "shards": shards}
    found = compare(disguised_sqlite(dialect, limit), rows, **options)
    assert (found["rows"], found["new_changes"] >= 6) == (300 * 16, True)


@pytest.mark.parametrize("axis", ["hours", "zoned hours", "builds", "fractions"])
def test_any_kind_of_time(compare, database, axis):
    hours = [END + timedelta(hours=hour) for hour in range(-400, 60)]
    if axis == "zoned hours" and database.name == "mariadb":
        pytest.skip("MariaDB has no times with a zone")
    times = {
        "hours": hours,
        "zoned hours": [hour.replace(tzinfo=UTC) for hour in hours],
        "builds": [2**53 + 1024 * build for build in range(460)],
        "fractions": [build / 4 for build in range(460)],
    }[axis]
    rows = series("a", times)
    if axis == "zoned hours" and database.name == "sqlite":
        rows = rows.with_columns(pl.col("time").dt.convert_time_zone("Asia/Tokyo").cast(str))
    assert (
        compare(database, rows, end=END + timedelta(hours=57), by=None, lookback=120)["new_changes"]
        == 1
    )


@pytest.mark.parametrize("since", [None, "150d"])
@pytest.mark.parametrize("pattern", ["%s", "%Y%m%d"])
def test_numbers_that_are_read_as_times(compare, database, pattern, since):
    rows = series("a", days(300, END + timedelta(days=9)))
    numbers = pl.col("time").cast(pl.Datetime).dt.strftime(pattern).cast(int)
    found = compare(
        database, rows.with_columns(numbers), date_format=pattern, lookback=120, since=since
    )
    assert (found["rows"], found["new_changes"]) == (120, 1)


@pytest.mark.parametrize("lookback", [None, 100])
def test_no_rows_and_rows_without_a_time_are_reported(compare, database, lookback):
    rows = series("a", days(200))
    assert compare(database, rows.clear(), lookback=lookback)["health"]["series"] == 0
    untimed = pl.concat([rows, series("b", [*days(200), None])])
    if database.name == "sqlite":  # Its times are text, and the reader refuses an empty text time.
        with pytest.raises(AirflowFailException, match="cannot place its row"):
            compare(database, untimed, lookback=lookback, on_error="skip")
        return
    assert compare(database, untimed, lookback=lookback, on_error="skip")["health"]["in_error"] == 1


def test_without_order_by_a_query_keeps_its_order(database, settings, context, changes):
    database.store(series("a", days(200)))
    name = database.quote()
    settings |= {"order_by": None, "ledger": None, "sql": f"SELECT * FROM {name} ORDER BY 2"}
    found = changes(SqlChangePointOperator(**database.arguments, **settings).execute(context()))
    assert found["position", "change_direction"].rows() == [(150, "up")]


@pytest.mark.parametrize(("name", "rows"), [("login", 360), ("login' OR '1'='1", 0)])
def test_parameters_are_bound(database, panel, settings, context, changes, name, rows):
    database.store(panel, latency=sa.Numeric(8, 2))
    table = database.quote()
    sql = f"SELECT * FROM {table} WHERE service = :name AND '5%' <> ''; -- the end"
    operator = SqlChangePointOperator(
        sql=sql, parameters={"name": name}, lookback="1y", **database.arguments, **settings
    )
    result = operator.execute(context())
    assert (result["rows"], changes(result).height) == (rows, 2 * bool(rows))


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"table": "absent"}, "refused the query"),
        ({"sql": "SELEC 1"}, "refused the query"),
        ({"sql": "SELECT absent"}, "refused the query"),
        ({"sql": "SELECT :day"}, r"needs values for \['day'\]"),
        ({"table": TABLE, "columns": "x; DROP TABLE y"}, "does not exist"),
        ({"table": TABLE, "order_by": "tme", "since": "1y"}, "Did you mean 'time'"),
        ({"table": TABLE, "conn_id": "absent", "hook": None}, "absent"),
        ({}, "either table= or sql="),
    ],
)
def test_a_wrong_query_fails_at_once(database, panel, settings, context, wrong, message):
    database.store(panel.head(8))
    with pytest.raises(AirflowFailException, match=message):
        SqlChangePointOperator(**database.arguments | settings | wrong).execute(context())


def test_hook_params_and_a_name_of_three_parts(duckdb, panel, settings, context, monkeypatch):
    duckdb.store(panel)
    path = duckdb.engine().url.database
    connected("bare", monkeypatch, conn_type="duckdb")
    table = {"conn_id": "bare", "hook_params": {"database": path}, "table": f"shop.main.{TABLE}"}
    assert SqlChangePointOperator(**table, **settings).execute(context())["new_changes"] == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"hook": UrlHook("snowflake://127.0.0.1")}, "Install snowflake-sqlalchemy"),
        ({"hook": UrlHook("mysql://127.0.0.1")}, "Install mysqlclient"),
        ({"conn_id": "vertica"}, "provider for 'vertica'"),
        ({"conn_id": "http"}, "HttpHook is not the hook of a SQL database"),
        ({"conn_id": "databricks"}, "Install (databricks-sqlalchemy|Airflow's provider for)"),
    ],
)
def test_the_error_names_the_missing_package_or_hook(
    settings, context, monkeypatch, arguments, message
):
    if name := arguments.get("conn_id"):
        fields = {"host": "127.0.0.1", "password": "x", "extra": {"http_path": "p"}}
        connected(name, monkeypatch, conn_type=name, **fields)
    with pytest.raises(AirflowFailException, match=message):
        SqlChangePointOperator(table="t", **arguments, **settings).execute(context())


def test_a_server_that_is_down_is_retried(settings, context, monkeypatch):
    monkeypatch.setenv("AIRFLOW_CONN_DB", f"postgres://me:not-for-logs@127.0.0.1:{free_port()}/db")
    with pytest.raises(sa.exc.OperationalError) as caught:
        SqlChangePointOperator(conn_id="db", table="t", **settings).execute(context())
    assert "not-for-logs" not in str(caught.value)


@pytest.mark.parametrize(
    ("condition", "parameters", "count"),
    [
        ("service <> ' :a' -- at :noon, it's late\n", {}, 4),
        ("/* :a */ service = :a AND '12:30:00' <> '::' AND service = :a", {"a": "login"}, 1),
        (r"service <> 'a\:b' AND service = :param_1", {"param_1": "login", "time_1": 0}, 1),
        ("service IN :names", {"names": ["login", "search", "x') OR ('1'='1"]}, 2),
        ("service in (:names)", {"names": ("login", "search")}, 2),
        ("service IN (:a)", {"a": "login"}, 1),
        ("service IN (:a, :b)", {"a": "login", "b": "search"}, 2),
        ("service NOT IN :names", {"names": ["login"]}, 3),
        ("service IN :names", {"names": []}, 0),
        ("service NOT IN :names AND errors NOT IN :names", {"names": []}, 4),
        ("(service, 1) IN :pairs", {"pairs": [("login", 1), ("search", 2)]}, 1),
    ],
)
def test_placeholders_strings_and_comments(
    database, panel, settings, context, condition, parameters, count
):
    database.store(panel.head(20))
    table = database.quote()
    query = {"sql": f"SELECT * FROM {table} WHERE {condition}", "parameters": parameters}
    task = SqlChangePointOperator(
        lookback=100, since="9y", **query, **database.arguments, **settings
    )
    assert task.execute(context())["series"] == count


@pytest.mark.parametrize(
    ("name", "condition"),
    [
        on_server("postgres", ":day::date > '2020-01-01' AND time::date < :day::date"),
        ("duckdb", "time < :day::date AND [:day][1] <> '' AND {'a':1}.a = [1, 2][:1][1]"),
        on_server("postgres", r"'C:\' <> E'\' :a' AND $$ ' :b $$ <> '' AND time < :day"),
        on_server("postgres", "service = ANY(:names) AND time < :day"),
        on_server("mariadb", "'it\\'s :a' <> \"\\\" :b\" AND time < :day #:c '"),
        ("sqlite", "time < :day AND (SELECT 1 AS [ :a']) = 1"),
    ],
)
def test_each_databases_quotes_and_casts(request, panel, settings, context, name, condition):
    (database := request.getfixturevalue(name)).store(panel)
    table = database.quote()
    values = {"day": "2025-04-11", "names": panel["service"].unique().to_list()}
    query = {"sql": f"SELECT * FROM {table} WHERE {condition}", "parameters": values}
    result = SqlChangePointOperator(**query, **database.arguments, **settings).execute(context())
    assert result["rows"] == 4 * 100


@pytest.mark.parametrize("name", ['"Odd ""one"".x"', '`Odd "one".x`', '[Odd "one".x]'])
def test_a_quoted_table(database, settings, context, name):
    quoted = database.quote('Odd "one".x')
    rows = "SELECT 'a' AS service, 1 AS time, 2 AS latency"
    database.run(f"DROP TABLE IF EXISTS {quoted}", f"CREATE TABLE {quoted} AS {rows}")
    task = SqlChangePointOperator(table=name, **database.arguments, **settings)
    assert task.execute(context())["rows"] == 1


@pytest.mark.servers
@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("Shop.Sales", 2),
        ("SHOP.SALES", 1),
        ("shop.sales", 1),
        ('Shop."Sales"', 2),
        ('shop."SALES"', None),
    ],
)
def test_postgres_tries_a_name_as_written_and_then_in_lower_case(
    postgres, settings, context, name, rows
):
    select = "SELECT 'a' AS service, generate_series(1, {}) AS time, 2 AS latency"
    postgres.run(
        "DROP SCHEMA IF EXISTS shop CASCADE",
        "CREATE SCHEMA shop",
        f"CREATE TABLE shop.sales AS {select.format(1)}",
        f'CREATE TABLE shop."Sales" AS {select.format(2)}',
    )
    task = SqlChangePointOperator(table=name, **postgres.arguments, **settings)
    if rows is None:
        with pytest.raises(AirflowFailException, match="does not exist"):
            task.execute(context())
    else:
        assert task.execute(context())["rows"] == rows


@pytest.mark.servers
@pytest.mark.parametrize("shards", [None, 3])
@pytest.mark.parametrize("by", [["k"], ["k", "again"]])
@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("colour", ["red", "green", "blue"]),
        ("numeric", [2**53, 2**53 + 1, 7]),
        ("numeric", [f"{2**53}.5", f"{2**53}.25", 7]),
        ("numeric", [10**50, 10**50 + 1, 7]),
        ("inet", ["10.0.0.1", "10.0.0.0/8", "::1"]),
        ("macaddr", ["08:00:2b:01:02:03", "08:00:2b:01:02:04", "08:00:2b:01:02:05"]),
    ],
)
def test_postgres_keys_of_any_type_stay_apart_after_one_stops(
    postgres, settings, context, changes, shards, by, kind, keys
):
    ends = [END, END, END - timedelta(days=900)]
    parts = [
        series(str(key), days(300, end), i)
        for i, (key, end) in enumerate(zip(keys, ends, strict=True))
    ]
    postgres.store(pl.concat(parts))
    postgres.run(
        "DROP TYPE IF EXISTS colour", "CREATE TYPE colour AS ENUM ('red', 'green', 'blue')"
    )
    table = postgres.quote()
    sql = f"SELECT *, service::{kind} AS k, service::{kind} AS again FROM {table}"
    task = settings | postgres.arguments | {"sql": sql, "by": by, "lookback": 120, "support": 30}
    for run, changed in [("first", keys), ("second", [])]:
        result = execute(task, shards, context(run, end=END))
        assert (result["series"], result["rows"]) == (3, 360)
        found = changes(result)["k"].cast(str).str.replace(r"(\.5)0$|\.00$", "$1")
        assert sorted(found) == sorted(map(str, changed))
