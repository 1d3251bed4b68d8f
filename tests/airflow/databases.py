"""Real databases. PostgreSQL and MariaDB are started here, on loopback."""

import getpass
import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import polars as pl
import pytest
import sqlalchemy as sa
from airflow.providers.common.compat.sdk import BaseHook
from airflow.providers.common.sql.hooks.sql import DbApiHook

from scripts.processes import free_port, running, wait_for

TABLE = 'odd "table"; --'
TYPES = {pl.String: sa.String(80), pl.Date: sa.Date(), pl.Int64: sa.BigInteger()}


class UrlHook(DbApiHook):
    """A hook of a user's own. MySQL's provider would need a compiler and MariaDB's headers."""

    conn_name_attr = "conn_id"

    def __init__(self, url):
        super().__init__()
        self.url = url

    def get_uri(self):
        return self.url


class Database:
    """`way` has the arguments by which a task reaches it."""

    def __init__(self, name, **way):
        self.name, self.way = name, way

    def engine(self):
        hook = self.way.get("hook") or BaseHook.get_hook(self.way["conn_id"])
        return hook.get_sqlalchemy_engine({"poolclass": sa.pool.NullPool})

    def run(self, *statements):
        with self.engine().begin() as session:
            for statement in statements:
                session.execute(sa.text(statement.replace(":", r"\:")))

    def store(self, rows, **types):
        """Replace the table, and return a task's arguments for it."""
        own = {name: types.get(name, self._type(dtype)) for name, dtype in rows.schema.items()}
        table = sa.Table(TABLE, sa.MetaData(), *(sa.Column(*pair) for pair in own.items()))
        with self.engine().begin() as session:
            session.execute(sa.schema.DropTable(table, if_exists=True))
            session.execute(sa.schema.CreateTable(table))
            if rows.height:
                session.execute(table.insert().values(rows.reverse().to_dicts()))
        return self.way | {"table": TABLE}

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
def duckdb(tmp_path, monkeypatch):
    return connected("duckdb", monkeypatch, conn_type="duckdb", host=str(tmp_path / "shop.duckdb"))


@pytest.fixture
def postgres(postgres_port, monkeypatch):
    place = {"host": "127.0.0.1", "port": postgres_port, "schema": "postgres"}
    return connected("postgres", monkeypatch, conn_type="postgres", login="test", **place)


@pytest.fixture
def mariadb(mariadb_port):
    return Database("mariadb", hook=UrlHook(f"mysql+pymysql://root@127.0.0.1:{mariadb_port}/test"))


@pytest.fixture(params=["sqlite", "postgres", "mariadb", "duckdb"])
def database(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def postgres_port():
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
        with running([*serve, "-F"], log := Path(folder, "log"), port, cwd=folder, **user):
            wait_for(lambda: "ready to accept" in log.read_text(), 60, "PostgreSQL")
            yield port


@pytest.fixture(scope="session")
def mariadb_port():
    server, port = shutil.which("mariadbd", path=f"{os.environ['PATH']}:/usr/sbin"), free_port()
    if server is None:
        pytest.skip("needs MariaDB's server")
    with tempfile.TemporaryDirectory() as folder:
        own = ["--no-defaults", f"--datadir={folder}/data", f"--user={getpass.getuser()}"]
        create = ["mariadb-install-db", *own, "--auth-root-authentication-method=normal"]
        subprocess.run(create, check=True, capture_output=True)
        place = ["--bind-address=127.0.0.1", f"--port={port}", f"--socket={folder}/socket"]
        with running([server, *own, *place], log := Path(folder, "log"), port):
            wait_for(lambda: "ready for connections" in log.read_text(), 60, "MariaDB")
            yield port
