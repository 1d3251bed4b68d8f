"""Real databases, and rows for them. PostgreSQL and MariaDB are started here, on loopback."""

import getpass
import json
import os
import shutil
import sqlite3
import subprocess
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import sqlalchemy as sa
from airflow.providers.common.compat.sdk import BaseHook
from airflow.providers.common.sql.hooks.sql import DbApiHook
from sqlalchemy.dialects.sqlite.pysqlite import SQLiteDialect_pysqlite

from scripts.processes import free_port, running, wait_for

TABLE = 'odd "table"; --'
TYPES = {pl.String: sa.String(80), pl.Date: sa.Date(), pl.Int64: sa.BigInteger()}
END = datetime(2025, 10, 1)
POSTGRES = pytest.param("postgres", marks=pytest.mark.servers)
MARIADB = pytest.param("mariadb", marks=pytest.mark.servers)


def days(count, end=END, step=1):
    """Return `count` dates, `step` days apart, of which the last is one step before `end`."""
    return [(end - timedelta(days=step * (count - i))).date() for i in range(count)]


def series(name, times, seed=0):
    """Return a series that steps up 50 rows before its end."""
    noise = np.random.default_rng(seed).normal(size=len(times)).round(2)
    step = 5 * (np.arange(len(times)) >= len(times) - 50)
    service = pl.Series([name] * len(times), dtype=str)
    return pl.DataFrame({"service": service, "time": times, "latency": noise + step})


class UrlHook(DbApiHook):
    """A custom hook. MySQL's provider is not used, since it needs a compiler and C headers."""

    conn_name_attr = "conn_id"

    def __init__(self, url):
        super().__init__()
        self.url = url

    def get_uri(self):
        return self.url


class Database:
    """A database for a test. A task connects to it with the keywords in `arguments`."""

    def __init__(self, name, **arguments):
        self.name, self.arguments = name, arguments

    def engine(self):
        hook = self.arguments.get("hook") or BaseHook.get_hook(self.arguments["conn_id"])
        return hook.get_sqlalchemy_engine({"poolclass": sa.pool.NullPool})

    def quote(self, name=TABLE):
        return self.engine().dialect.identifier_preparer.quote(name)

    def run(self, *statements):
        with self.engine().begin() as session:
            for statement in statements:
                session.execute(sa.text(statement.replace(":", r"\:")))

    def store(self, rows, **types):
        """Replace the table with these rows in reverse, and return a task's arguments for it."""
        types = {name: self._type(dtype) for name, dtype in rows.schema.items()} | types
        table = sa.Table(TABLE, sa.MetaData(), *(sa.Column(*pair) for pair in types.items()))
        with self.engine().begin() as session:
            session.execute(sa.schema.DropTable(table, if_exists=True))
            session.execute(sa.schema.CreateTable(table))
            if self.name == "duckdb":  # Binding values row by row is slow in DuckDB.
                session.connection.register("new_rows", rows.reverse().to_arrow())
                session.execute(sa.text(f"INSERT INTO {self.quote()} SELECT * FROM new_rows"))
            elif rows.height:
                session.execute(table.insert(), rows.reverse().to_dicts())
        return self.arguments | {"table": TABLE}

    def _type(self, dtype):
        if dtype == pl.Datetime:
            return sa.DateTime(timezone=dtype.time_zone is not None)
        return TYPES.get(dtype.base_type(), sa.Float(53))


def connected(name, monkeypatch, **connection):
    monkeypatch.setenv(f"AIRFLOW_CONN_{name.upper()}", json.dumps(connection))
    return Database(name, conn_id=name)


@pytest.fixture
def sqlite(tmp_path, monkeypatch):
    return connected("sqlite", monkeypatch, conn_type="sqlite", host=str(tmp_path / "db"))


@pytest.fixture
def disguised_sqlite(tmp_path, monkeypatch):
    """Make a SQLite database whose dialect has another name, and that limits bound values."""

    def make(dialect_name, max_bound_values=30_000):
        class Dialect(SQLiteDialect_pysqlite):
            name, supports_statement_cache = dialect_name, True

            def connect(self, *args, **kwargs):
                connection = super().connect(*args, **kwargs)
                connection.setlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER, max_bound_values)
                return connection

        monkeypatch.setitem(sa.dialects.registry.impls, "sqlite.disguised", lambda: Dialect)
        return Database(dialect_name, hook=UrlHook(f"sqlite+disguised:///{tmp_path / 'db'}"))

    return make


@pytest.fixture
def duckdb(tmp_path, monkeypatch):
    return connected("duckdb", monkeypatch, conn_type="duckdb", host=str(tmp_path / "shop.duckdb"))


@pytest.fixture
def postgres(postgres_port, monkeypatch):
    address = {"host": "127.0.0.1", "port": postgres_port, "schema": "postgres"}
    return connected("postgres", monkeypatch, conn_type="postgres", login="test", **address)


@pytest.fixture
def mariadb(mariadb_port):
    return Database("mariadb", hook=UrlHook(f"mysql+pymysql://root@127.0.0.1:{mariadb_port}/test"))


@pytest.fixture(params=["sqlite", POSTGRES, MARIADB, "duckdb"])
def database(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def postgres_port():
    found = [shutil.which("initdb"), *Path("/usr/lib/postgresql").glob("*/bin/initdb")]
    if not any(found):
        pytest.skip("needs PostgreSQL's server programs")
    programs, port = Path(next(filter(None, found))).resolve().parent, free_port()
    user = {"user": "postgres"} if os.geteuid() == 0 else {}  # PostgreSQL refuses to run as root.
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, **user)
        create = [programs / "initdb", "-D", "data", "-U", "test", "-A", "trust", "--no-sync"]
        subprocess.run(create, cwd=folder, check=True, capture_output=True, **user)
        serve = [programs / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", port, "-k", folder]
        with running([*serve, "-F"], log := Path(folder, "log"), port, cwd=folder, **user):
            wait_for(lambda: "ready to accept" in log.read_text(), 60, "PostgreSQL")
            yield port


@pytest.fixture(scope="session")
def mariadb_port():
    server, port = shutil.which("mariadbd", path=f"{os.environ['PATH']}:/usr/sbin"), free_port()
    if server is None:
        pytest.skip("needs MariaDB's server")
    with tempfile.TemporaryDirectory() as folder:
        options = ["--no-defaults", f"--datadir={folder}/data", f"--user={getpass.getuser()}"]
        create = ["mariadb-install-db", *options, "--auth-root-authentication-method=normal"]
        subprocess.run(create, check=True, capture_output=True)
        address = ["--bind-address=127.0.0.1", f"--port={port}", f"--socket={folder}/socket"]
        with running([server, *options, *address], log := Path(folder, "log"), port):
            wait_for(lambda: "ready for connections" in log.read_text(), 60, "MariaDB")
            yield port
