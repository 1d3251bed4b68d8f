"""Connects through a hook, with the SQLAlchemy dialect that writes this package's statements.

A provider applies TLS, search paths, tokens and the like in `get_conn`. Its
`get_sqlalchemy_engine` builds a URL that leaves most of those out. So the URL is used only if it
is the hook's one way of connecting, or if the connection has no settings that it could lose.
"""

import copy
import json
import re
import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import sqlalchemy as sa
from airflow.providers.common.sql.hooks.sql import DbApiHook

from ecp_polars.errors import InputError, MissingExtraError

# These packages have the SQLAlchemy dialects that Airflow's providers do not install.
DIALECT_PACKAGES = {
    "awsathena": "PyAthena[SQLAlchemy]",
    "bigquery": "sqlalchemy-bigquery",
    "clickhouse": "clickhouse-sqlalchemy",
    "databricks": "databricks-sqlalchemy",
    "duckdb": "duckdb-engine",
    "redshift": "sqlalchemy-redshift",
    "snowflake": "snowflake-sqlalchemy",
    "trino": "trino[sqlalchemy]",
}
DRIVER_PACKAGES = {"MySQLdb": "mysqlclient", "psycopg2": "psycopg2-binary"}  # Keys are modules.
# For databases that have several drivers, this maps a driver's module to its name in SQLAlchemy.
DRIVER_NAMES = {name: name for name in ("psycopg", "psycopg2", "pg8000", "pymysql", "pymssql")}
DRIVER_NAMES |= {"MySQLdb": "mysqldb", "mysql": "mysqlconnector", "oracledb": "oracledb"}
# For these types of connection, asking the hook for its URL would fail, give the wrong dialect or
# log in. The URLs only select a dialect, and nothing connects to them.
DIALECT_URLS = {
    "athena": "awsathena+rest://athena.region.invalid",
    "databricks": "databricks://",
    "redshift": "redshift+redshift_connector://",
    "snowflake": "snowflake://",
}
# A URL would apply these extras, but the provider's `get_conn` ignores them.
IGNORED_EXTRAS = {
    "mysqlclient": ("ssl_ca", "ssl_capath", "ssl_cert", "ssl_cipher", "ssl_key"),
    "trino": ("access_token", "cert", "externalAuthentication", "http_headers"),
}
ENGINE_OPTIONS: dict[str, Any] = {"hide_parameters": True, "poolclass": sa.pool.NullPool}


class _OtherDriverError(Exception):
    """A hook used a driver that its dialect does not expect. The argument is the driver's name."""


def connect(hook: DbApiHook, *, is_customised: bool) -> "sa.Connection":
    """Connect as the hook does. `is_customised` means a user's hook, or `hook_params`."""
    kind, name = getattr(hook, "conn_type", ""), type(hook).__name__
    if kind == "gcpbigquery":
        return _make_engine(hook, partial(_bigquery_engine, hook)).connect()
    if _should_use_url(hook, kind):
        return _connect_by_url(hook)
    if kind in ("postgres", "mysql", "trino"):
        hook = _with_all_extras(hook, kind)
    url = _dialect_url(hook, kind)
    try:
        return _connect_by_get_conn(hook, url)
    except _OtherDriverError as error:
        [driver] = error.args
    if driver in DRIVER_NAMES:
        return _connect_by_get_conn(hook, f"{re.split('[+:]', url)[0]}+{DRIVER_NAMES[driver]}://")
    if not is_customised and not hook.connection.extra_dejson:
        return _connect_by_url(hook)
    raise InputError(
        f"{name} connects through {driver}, which SQLAlchemy's dialect cannot use, and a URL would "
        "lose the connection's extras. Pass as hook= a DbApiHook that has no get_conn, and whose "
        "get_uri gives a URL with every setting that you need."
    )


def _should_use_url(hook: DbApiHook, kind: str) -> bool:
    """Say whether `get_sqlalchemy_engine` is the hook's only way, or itself calls `get_conn`."""
    if kind == "mysql":
        # The hook's `get_conn` refuses pymysql, and its URL has every setting but `init_command`.
        is_pymysql = hook.connection.extra_dejson.get("client") == "pymysql"
        return is_pymysql and not getattr(hook, "init_command", None)
    is_inherited = getattr(hook.get_conn, "__func__", None) is DbApiHook.get_conn
    return kind in ("odbc", "jdbc") or (is_inherited and hook.connector is None)


def _connect_by_url(hook: DbApiHook) -> "sa.Connection":
    return _make_engine(hook, partial(hook.get_sqlalchemy_engine, {**ENGINE_OPTIONS})).connect()


def _connect_by_get_conn(hook: DbApiHook, url: str) -> "sa.Connection":
    """Connect through the hook's `get_conn`. The URL only selects the dialect."""

    def open_connection() -> Any:
        connection = hook.get_conn()
        driver = type(connection).__module__.partition(".")[0]
        if driver in ("duckdb", "_duckdb"):  # Unwrapped, each cursor is a new connection.
            return import_module("duckdb_engine").ConnectionWrapper(connection)
        expected = getattr(engine.dialect.dbapi, "__name__", driver).partition(".")[0]
        if driver != expected and _is_a_driver(driver):
            connection.close()
            raise _OtherDriverError(driver)
        if url.startswith("postgres"):
            connection.commit()  # Otherwise SQLAlchemy's first rollback undoes the hook's SETs.
        return connection

    create = partial(sa.create_engine, url, creator=open_connection, **ENGINE_OPTIONS)
    engine = _make_engine(hook, create)
    return engine.connect()


def _is_a_driver(package: str) -> bool:
    """Say whether a package is a driver, and does not merely wrap a driver's connections."""
    modules = (sys.modules.get(package + part) for part in ("", ".dbapi", ".connector"))
    return any(hasattr(module, "connect") for module in modules)


def _dialect_url(hook: DbApiHook, kind: str) -> str:
    if kind in DIALECT_URLS:
        return DIALECT_URLS[kind]
    if kind == "postgres":
        return _postgres_url(hook)
    try:
        return f"{hook.sqlalchemy_url.drivername}://"
    except NotImplementedError:
        return f"{hook.get_uri().partition('://')[0]}://"


def _postgres_url(hook: DbApiHook) -> str:
    provider = sys.modules.get("airflow.providers.postgres.hooks.postgres")
    driver = "psycopg" if getattr(provider, "USE_PSYCOPG3", False) else "psycopg2"
    connection = hook.connection
    is_redshift = re.search(r"\.redshift(-serverless)?\.amazonaws\.", connection.host or "")
    if is_redshift or connection.extra_dejson.get("redshift"):
        if driver == "psycopg2":
            return "redshift+psycopg2://"
        raise InputError(
            "SQLAlchemy cannot reach Redshift through psycopg 3, which PostgresHook uses here. "
            "Use a connection of the type 'redshift'."
        )
    return f"postgresql+{driver}://"


def _with_all_extras(hook: DbApiHook, kind: str) -> DbApiHook:
    """Return a hook whose `get_conn` also applies the extras meant for SQLAlchemy, or raise."""
    given = hook.connection.extra_dejson
    client = given.get("client", "mysqlclient") if kind == "mysql" else kind
    if ignored := [name for name in IGNORED_EXTRAS.get(client, ()) if given.get(name)]:
        raise InputError(
            f"{type(hook).__name__} would connect without the extras {ignored}, which it does not "
            "read. Spell them as its provider's documentation of connections does."
        )
    # Rows must come as tuples, whatever kind of cursor other tasks prefer.
    extras = {name: value for name, value in given.items() if name != "cursor"}
    if kind == "postgres":
        direct = {"options": getattr(hook, "options", None)} | extras
        for name, value in (given.get("sqlalchemy_query") or {}).items():
            if direct.get(name) is not None and str(direct[name]) != str(value):
                raise InputError(
                    f"The connection gives {name!r} one value in sqlalchemy_query, and another "
                    "beside it. Keep one of them."
                )
            extras[name] = value
    if extras == given:
        return hook
    adapted, connection = copy.copy(hook), copy.deepcopy(hook.connection)
    connection.extra = json.dumps(extras)
    adapted._connection = connection  # The public setter does nothing.
    if adapted.connection.extra_dejson != extras:
        raise InputError("Leave cursor and sqlalchemy_query out of this connection's extras.")
    return adapted


def _bigquery_engine(hook: Any) -> "sa.Engine":
    """Use the hook's client. Its `get_conn` has the same credentials, but cannot bind values."""
    sa.dialects.registry.load("bigquery")  # Report a missing dialect before logging in.
    client = hook.get_client(project_id=hook.project_id, location=hook.location)
    jobs = import_module("google.cloud.bigquery").QueryJobConfig
    config = jobs.from_api_repr({"query": {}} | copy.deepcopy(hook.api_resource_configs))
    config.labels, config.priority = config.labels | hook.labels, hook.priority
    client.default_query_job_config = config
    url = f"bigquery://{client.project}?user_supplied_client=True"
    return sa.create_engine(url, connect_args={"client": client}, **ENGINE_OPTIONS)


def _make_engine(hook: DbApiHook, make: Callable[[], "sa.Engine"]) -> "sa.Engine":
    """Make an engine, or raise an error that names the package to install."""
    try:
        return make()
    except sa.exc.NoSuchModuleError as error:
        name = str(error).partition("dialects:")[2].partition(".")[0]
        package = DIALECT_PACKAGES.get(name, f"a SQLAlchemy dialect for {name!r}")
    except ImportError as error:
        package = DRIVER_PACKAGES.get(str(error.name), str(error.name or error))
    raise MissingExtraError(
        f"{type(hook).__name__} has no driver for SQLAlchemy. Install {package} on the workers."
    )
