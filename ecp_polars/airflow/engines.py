"""A hook's own connection, under the SQLAlchemy dialect that writes our statements.

A provider applies TLS, search paths, tokens and the like in `get_conn`. Its
`get_sqlalchemy_engine` builds a URL that leaves most of those out, so the URL is used only where
it is the hook's one way of connecting, or where nothing more was asked for.
"""

import copy
import json
import re
import sys
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from typing import Any

import sqlalchemy as sa
from airflow.providers.common.sql.hooks.sql import DbApiHook

from ecp_polars.errors import InputError, MissingExtraError

# The packages that teach SQLAlchemy a database, where its provider does not bring them.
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
DRIVER_PACKAGES = {"MySQLdb": "mysqlclient", "psycopg2": "psycopg2-binary"}  # by their imports
# SQLAlchemy's name for each driver that shares its database with others, by its import.
DRIVER_NAMES = {name: name for name in ("psycopg", "psycopg2", "pg8000", "pymysql", "pymssql")}
DRIVER_NAMES |= {"MySQLdb": "mysqldb", "mysql": "mysqlconnector", "oracledb": "oracledb"}
# By the type of connection, where asking the hook for its URL would fail, mislead or log in.
# Nothing connects to these URLs.
DIALECT_URLS = {
    "athena": "awsathena+rest://athena.region.invalid",
    "databricks": "databricks://",
    "redshift": "redshift+redshift_connector://",
    "snowflake": "snowflake://",
}
# The extras that a URL would obey, and that the provider's `get_conn` passes over.
UNREAD_EXTRAS = {
    "mysqlclient": ("ssl_ca", "ssl_capath", "ssl_cert", "ssl_cipher", "ssl_key"),
    "trino": ("access_token", "cert", "externalAuthentication", "http_headers"),
}
SETTINGS: dict[str, Any] = {"hide_parameters": True, "poolclass": sa.pool.NullPool}


class _OtherDriverError(Exception):
    """A hook has connected through the driver that is named, which its dialect does not use."""


def connect(hook: DbApiHook, *, has_defaults: bool) -> "sa.Connection":
    """Connect as a hook does. `has_defaults` says that it was made without any keywords."""
    kind, name = getattr(hook, "conn_type", None), type(hook).__name__
    if kind == "gcpbigquery":
        return _engine(name, partial(_bigquery, hook)).connect()
    if _connects_by_url(hook):
        return _by_url(hook)
    if kind in ("postgres", "mysql", "trino"):
        hook = _with_all_extras(hook)
    url = _dialect_url(hook)
    try:
        return _through(hook, url)
    except _OtherDriverError as error:
        [driver] = error.args
    if driver in DRIVER_NAMES:
        return _through(hook, f"{re.split('[+:]', url)[0]}+{DRIVER_NAMES[driver]}://")
    if has_defaults and not hook.connection.extra_dejson:
        return _by_url(hook)
    raise InputError(
        f"{name} connects through {driver}, which SQLAlchemy's dialect cannot use, and a URL would "
        "lose the connection's extras. Pass as hook= a DbApiHook that has no get_conn, and whose "
        "get_uri gives a URL with every setting that you need."
    )


def _connects_by_url(hook: DbApiHook) -> bool:
    """Say whether `get_sqlalchemy_engine` is the hook's only way, or itself calls `get_conn`."""
    kind = getattr(hook, "conn_type", None)
    if kind == "mysql":
        # Its get_conn refuses this client, and its URL has every setting but `init_command`.
        is_pymysql = hook.connection.extra_dejson.get("client") == "pymysql"
        return is_pymysql and not getattr(hook, "init_command", None)
    is_inherited = getattr(hook.get_conn, "__func__", None) is DbApiHook.get_conn
    return kind in ("odbc", "jdbc") or (is_inherited and hook.connector is None)


def _by_url(hook: DbApiHook) -> "sa.Connection":
    return _engine(type(hook).__name__, partial(hook.get_sqlalchemy_engine, {**SETTINGS})).connect()


def _through(hook: DbApiHook, url: str) -> "sa.Connection":
    """Connect by `get_conn`, under the dialect of a URL."""

    def opened() -> Any:
        connection = hook.get_conn()
        driver = type(connection).__module__.partition(".")[0]
        if driver in ("duckdb", "_duckdb"):  # its cursors would be other connections
            return import_module("duckdb_engine").ConnectionWrapper(connection)
        expected = getattr(engine.dialect.dbapi, "__name__", driver).partition(".")[0]
        if driver != expected and _is_a_driver(driver):
            connection.close()
            raise _OtherDriverError(driver)
        if url.startswith("postgres"):
            connection.commit()  # or SQLAlchemy's first rollback would undo any SET of the hook's
        return connection

    engine = _engine(
        type(hook).__name__, partial(sa.create_engine, url, creator=opened, **SETTINGS)
    )
    return engine.connect()


def _is_a_driver(package: str) -> bool:
    """Tell a driver from a package that only wraps its connections."""
    modules = (sys.modules.get(package + part) for part in ("", ".dbapi", ".connector"))
    return any(hasattr(module, "connect") for module in modules)


def _dialect_url(hook: DbApiHook) -> str:
    kind = getattr(hook, "conn_type", None)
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


def _with_all_extras(hook: DbApiHook) -> DbApiHook:
    """Have `get_conn` obey the extras that are meant for SQLAlchemy too, or refuse those."""
    given = hook.connection.extra_dejson
    kind = getattr(hook, "conn_type", "")
    reader = given.get("client", "mysqlclient") if kind == "mysql" else kind
    if unread := [name for name in UNREAD_EXTRAS.get(reader, ()) if given.get(name)]:
        raise InputError(
            f"{type(hook).__name__} would connect without the extras {unread}, which it does not "
            "read. Spell them as its provider's documentation of connections does."
        )
    # Rows must come as tuples, whatever kind of cursor other tasks prefer.
    extras = {name: value for name, value in given.items() if name != "cursor"}
    if kind == "postgres":
        direct = {"options": getattr(hook, "options", None)} | extras
        extras |= _agreeing(given.get("sqlalchemy_query") or {}, direct)
    if extras == given:
        return hook
    adapted, connection = copy.copy(hook), copy.deepcopy(hook.connection)
    connection.extra = json.dumps(extras)
    adapted._connection = connection  # the public setter does nothing
    if adapted.connection.extra_dejson != extras:
        raise InputError("Leave cursor and sqlalchemy_query out of this connection's extras.")
    return adapted


def _agreeing(query: Mapping[str, Any], extras: Mapping[str, Any]) -> Mapping[str, Any]:
    for name, value in query.items():
        if extras.get(name) is not None and str(extras[name]) != str(value):
            raise InputError(
                f"The connection gives {name!r} one value in sqlalchemy_query, and another beside "
                "it. Keep one of them."
            )
    return query


def _bigquery(hook: Any) -> "sa.Engine":
    """Use the hook's client. Its `get_conn` has the same credentials, but cannot bind values."""
    sa.dialects.registry.load("bigquery")  # a missing dialect is said before logging in
    client = hook.get_client(project_id=hook.project_id, location=hook.location)
    jobs = import_module("google.cloud.bigquery").QueryJobConfig
    config = jobs.from_api_repr({"query": {}} | copy.deepcopy(hook.api_resource_configs))
    config.labels, config.priority = config.labels | hook.labels, hook.priority
    client.default_query_job_config = config
    url = f"bigquery://{client.project}?user_supplied_client=True"
    return sa.create_engine(url, connect_args={"client": client}, **SETTINGS)


def _engine(hook_name: str, make: Callable[[], "sa.Engine"]) -> "sa.Engine":
    """Make an engine, or name the package that it lacks."""
    try:
        return make()
    except sa.exc.NoSuchModuleError as error:
        name = str(error).partition("dialects:")[2].partition(".")[0]
        package = DIALECT_PACKAGES.get(name, f"a SQLAlchemy dialect for {name!r}")
    except ImportError as error:
        package = DRIVER_PACKAGES.get(str(error.name), str(error.name or error))
    raise MissingExtraError(
        f"{hook_name} has no driver for SQLAlchemy. Install {package} on the workers."
    )
