"""A task connects as its hook does, and never drops a setting of the connection."""

import re
import socket
import socketserver
import sqlite3
import struct
import threading
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler

import pytest
import sqlalchemy as sa
from airflow.providers.common.compat.sdk import AirflowFailException
from airflow.providers.postgres.hooks.postgres import PostgresHook

from ecp_polars.airflow.operators import SqlChangePointOperator
from ecp_polars.airflow.sensors import SqlNewRowsSensor
from tests.airflow.databases import END, TABLE, UrlHook, connected, days, series

SEARCH_PATH = "-c search_path=sales"


@pytest.fixture
def detect(settings, context):
    arguments = settings | {"ledger": None, "output_dir": settings["ledger"]}
    return lambda **more: SqlChangePointOperator(**arguments | more).execute(context(end=END))


@pytest.fixture
def connection_to(monkeypatch):
    """Define a connection to loopback, and return a task's arguments for it."""

    def make(conn_type, extra, **fields):
        fields = {"host": "127.0.0.1", "login": "test", "extra": extra} | fields
        return connected("custom", monkeypatch, conn_type=conn_type, **fields).arguments

    return make


@pytest.fixture
def to_postgres(postgres, postgres_port, connection_to):
    """The table `t` has 100 rows in the schema `public`, and 200 in `sales`."""
    rows = "SELECT 'a' AS service, i AS time, 1.5 AS latency FROM generate_series(1, {}) AS i"
    postgres.run(
        "DROP SCHEMA IF EXISTS sales CASCADE",
        "DROP TABLE IF EXISTS t",
        "CREATE SCHEMA sales",
        f"CREATE TABLE t AS {rows.format(100)}",
        f"CREATE TABLE sales.t AS {rows.format(200)}",
    )
    address = {"port": postgres_port, "schema": "postgres"}
    return lambda extra: connection_to("postgres", extra, **address) | {"table": "t"}


@contextmanager
def serving(handler):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


@pytest.mark.servers
@pytest.mark.parametrize(
    "extra", [{"sslmode": "require"}, {"sqlalchemy_query": {"sslmode": "require"}}]
)
def test_postgres_without_tls_is_not_reached_if_tls_is_required(
    to_postgres, detect, context, extra
):
    with pytest.raises(sa.exc.OperationalError, match="SSL was required"):
        detect(**to_postgres(extra))
    with pytest.raises(sa.exc.OperationalError, match="SSL was required"):
        SqlNewRowsSensor(task_id="wait", order_by="time", **to_postgres(extra)).poke(context())


@pytest.mark.servers
@pytest.mark.parametrize(
    ("extra", "hook_params"),
    [
        ({"options": SEARCH_PATH}, None),
        ({}, {"options": SEARCH_PATH}),
        ({"sqlalchemy_query": {"options": SEARCH_PATH}}, None),
        ({"options": SEARCH_PATH, "cursor": "dictcursor"}, None),
        ({"options": SEARCH_PATH, "sqlalchemy_scheme": "postgresql+psycopg2"}, None),
    ],
)
def test_postgres_keeps_its_search_path(to_postgres, detect, extra, hook_params):
    assert detect(**to_postgres(extra), hook_params=hook_params)["rows"] == 200


@pytest.mark.servers
def test_postgres_keeps_what_a_users_hook_has_set(to_postgres, detect, postgres_port):
    class InSales(PostgresHook):
        def get_conn(self):
            (connection := super().get_conn()).cursor().execute("SET search_path = sales")
            return connection

    class ByAnotherDriver(UrlHook):
        def get_conn(self):
            address = f"host=127.0.0.1 port={postgres_port} user=test dbname=postgres"
            return pytest.importorskip("psycopg2").connect(address, options=SEARCH_PATH)

    assert detect(hook=InSales(to_postgres({})["conn_id"]), table="t")["rows"] == 200
    assert detect(hook=ByAnotherDriver("postgresql://"), table="t")["rows"] == 200


@pytest.mark.servers
def test_postgres_refuses_extras_that_disagree(to_postgres, detect):
    extra = {"sslmode": "disable", "sqlalchemy_query": {"sslmode": "require"}}
    with pytest.raises(AirflowFailException, match="gives 'sslmode' one value"):
        detect(**to_postgres(extra))


def test_a_driver_that_does_not_fit_its_dialect_is_refused(detect):
    class Mismatched(UrlHook):
        def get_conn(self):
            return sqlite3.connect(":memory:")

    with pytest.raises(AirflowFailException, match="connects through sqlite3"):
        detect(hook=Mismatched("mysql+pymysql://127.0.0.1"), table="t")


def test_duckdb_stays_read_only(duckdb, detect):
    read_only = duckdb.store(series("a", days(200))) | {"hook_params": {"read_only": True}}
    duckdb.run("CREATE SEQUENCE counter")
    assert detect(**read_only)["new_changes"] == 1
    writing = "SELECT 'a' AS service, nextval('counter') AS time, 1.5 AS latency"
    with pytest.raises(Exception, match="read-only"):
        detect(**read_only | {"table": None, "sql": writing})


def test_trino_gets_its_catalog_and_never_a_token_in_plain_text(connection_to, detect):
    pytest.importorskip("airflow.providers.trino")
    received = []

    class Refusing(BaseHTTPRequestHandler):
        def handle(self):
            if (
                self.request.recv(1, socket.MSG_PEEK) == b"\x16"
            ):  # This byte starts a TLS handshake.
                return received.append("TLS")
            return super().handle()

        def do_POST(self):
            received.append((self.headers["X-Trino-Catalog"], self.headers["X-Trino-Schema"]))
            self.send_error(400)

    secure = {"protocol": "https", "auth": "jwt", "jwt__token": "not-for-logs"}
    with serving(Refusing) as port:
        for extra, expected in [({"catalog": "lake"}, ("lake", "web")), (secure, "TLS")]:
            received.clear()
            with pytest.raises(Exception, match=r"400|failed to execute"):
                detect(**connection_to("trino", extra, port=port, schema="web"), table="t")
            assert set(received) == {expected}
        with pytest.raises(AirflowFailException, match=r"without the extras \['access_token'\]"):
            detect(**connection_to("trino", {"access_token": "x"}, port=port), table="t")


def test_an_oracle_password_is_not_taken_for_a_host(connection_to, detect):
    pytest.importorskip("airflow.providers.oracle")
    reached = threading.Event()
    with serving(lambda *_: reached.set()) as port, pytest.raises(sa.exc.DBAPIError) as caught:
        detect(
            **connection_to("oracle", {"service_name": "s"}, port=port, password="not@127.0.0.2"),
            table="t",
        )
    assert (reached.is_set(), "127.0.0.2" in str(caught.value)) == (True, False)


@pytest.mark.servers
def test_redshifts_hook_driver_and_dialect_work_against_postgres(
    postgres, postgres_port, connection_to, detect
):
    """Redshift has PostgreSQL's protocol. A proxy drops the startup settings that differ."""
    pytest.importorskip("sqlalchemy_redshift")

    def as_a_local_version(suffix):
        return b"+".ljust(len(suffix[0]), b"0")

    def relay(source, target):
        with suppress(OSError):
            while data := source.recv(2**16):
                # The driver cannot parse a version with a suffix such as " (Debian 15.1)".
                target.sendall(re.sub(rb" \(\w+ \d[^)]*\)(?=\0)", as_a_local_version, data))

    def proxy(client, *_):
        client.recv(struct.unpack("!i", client.recv(4))[0] - 4, socket.MSG_WAITALL)
        start = struct.pack("!i", 3 << 16) + b"user\0test\0database\0postgres\0\0"
        with socket.create_connection(("127.0.0.1", postgres_port)) as server:
            server.sendall(struct.pack("!i", len(start) + 4) + start)
            threading.Thread(target=relay, args=(server, client), daemon=True).start()
            relay(client, server)

    postgres.store(series("a", days(300)).vstack(series("b", days(300, END - timedelta(400)))))
    with serving(proxy) as port:
        redshift = connection_to(
            "redshift", {"ssl": False}, port=port, schema="postgres", password="x"
        )
        result = detect(**redshift, table=TABLE, lookback=120, since="2020-01-01")
    assert (result["rows"], result["new_changes"]) == (240, 2)


@pytest.mark.slow
@pytest.mark.parametrize("zone", ["Asia/Tokyo", "America/New_York", "UTC"])
@pytest.mark.parametrize("kind", ["DateTime('{}')", "Nullable(DateTime64(3, '{}'))"])
def test_clickhouse_gives_the_newest_hours_in_any_zone(
    connection_to, settings, context, changes, zone, kind
):
    pytest.importorskip("airflow.providers.clickhousedb")
    last = int(END.replace(tzinfo=UTC).timestamp())
    sql = f"""
        SELECT 'a:b' AS service, CAST(toDateTime({last} + 3600 * (number - 299)) AS {kind}) AS time,
            number % 3 + 50 * (number >= 294) AS latency # it's the last: {{}}
        FROM numbers(320)
    """.replace("{}", zone)
    chdb = connection_to("clickhouse", {"client_kwargs": {"interface": "chdb"}}, login=None)
    task = SqlChangePointOperator(
        sql=sql, method="auto", lookback=200, since="30d", **chdb, **settings
    )
    result = task.execute(context(end=END))
    assert (result["rows"], result["health"]["problems"]) == (200, [])
    assert changes(result)["position", "n_after"].rows() == [(294, 5)]
    since = datetime(2025, 9, 30, 21, 30, 0, 500_000)
    for rows, is_ready in [(2, True), (3, False)]:
        wait = {"order_by": "time", "since": since, "min_rows": rows, "sql": sql}
        assert SqlNewRowsSensor(task_id="w", **wait, **chdb).poke(context(end=END)) == is_ready
