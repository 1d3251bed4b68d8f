"""What the operators and the sensor take from Airflow: connections, a run's times, and retries."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, tzinfo
from typing import Any
from urllib.parse import urlsplit, urlunsplit

import polars as pl
from airflow.sdk import BaseHook, Context, ObjectStoragePath
from airflow.sdk.exceptions import AirflowFailException, AirflowNotFoundException

from ecp_polars.errors import EcpWarning, InputError, MissingExtraError
from ecp_polars.report.wording import printable
from ecp_polars.tables.options import ReadOptions, Wanted
from ecp_polars.tables.reader import reading, scan_table
from ecp_polars.tables.sources import is_delta, open_source
from ecp_polars.tables.store import Folder


@contextmanager
def task_rules(log: Any) -> Iterator[None]:
    """Fail for good on what a retry cannot mend, let all else retry, and log warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", EcpWarning)
        warnings.showwarning = lambda message, *_, **__: log.warning("%s", printable(str(message)))
        try:
            with reading("the source"):
                yield
        except (InputError, MissingExtraError, AirflowNotFoundException) as error:
            raise AirflowFailException(str(error)) from None


def remote(location: Any, conn_id: str | None) -> ObjectStoragePath | None:
    """Return a location on an object store with its connection, or None for a local path."""
    url = str(location)
    if "://" not in url or url.startswith("file://"):
        return None
    parts = urlsplit(url)
    named, _, host = parts.netloc.rpartition("@")
    if ":" in named:
        raise InputError(
            "A URL must not hold a password. Put it in a connection, and pass conn_id=."
        )
    conn_id = getattr(location, "conn_id", None) or named or conn_id
    if conn_id is not None:
        BaseHook.get_connection(conn_id)  # some stores would fall back on other credentials
    return ObjectStoragePath(urlunsplit(parts._replace(netloc=host)), conn_id=conn_id)


def location(path: Any, conn_id: str | None) -> Any:
    """Return a path that carries its connection, if it needs one."""
    return remote(path, conn_id) or path


def folder(path: Any, conn_id: str | None) -> Folder:
    """Open a folder to write to."""
    return Folder(location(path, conn_id))


def scan(source: Any, conn_id: str | None, wanted: Wanted, options: ReadOptions) -> pl.LazyFrame:
    """Open a table through the shared reader."""
    path = remote(source, conn_id)
    if path is None:
        return scan_table(str(source), wanted, options)
    url = f"{path.protocol}://{str(path).partition('://')[2].removeprefix(f'{path.conn_id}@')}"
    needs_keys = path.conn_id is not None and is_delta(*open_source(url, path.fs))
    keys = _delta_options(str(path.conn_id)) if needs_keys else None
    return scan_table(url, wanted, options, filesystem=path.fs, delta_options=keys)


def _delta_options(conn_id: str) -> dict[str, str]:
    """Translate a connection for the Delta reader, which does not go through fsspec."""
    connection = BaseHook.get_connection(conn_id)
    extra, options = connection.extra_dejson, {}
    if connection.conn_type == "aws":
        options = {
            "aws_access_key_id": connection.login,
            "aws_secret_access_key": connection.password,
            "aws_session_token": extra.get("aws_session_token"),
            "aws_region": extra.get("region_name"),
            "aws_endpoint_url": extra.get("endpoint_url"),
            "aws_allow_http": "true" if extra.get("endpoint_url", "").startswith("http:") else None,
        }
    return {k: str(v) for k, v in (options | extra.get("storage_options", {})).items() if v}


def moment(context: Context, *names: str) -> datetime | None:
    """Return the first of these times that the run has. Few runs have them all."""
    run = context.get("dag_run")
    found = (context.get(name) or getattr(run, name, None) for name in names)
    return next((value for value in found if isinstance(value, datetime)), None)


def zone(context: Context) -> tzinfo:
    """Return the DAG's time zone, in which times without one are read."""
    return getattr(context.get("dag"), "timezone", None) or UTC


def names(given: Any) -> list[str]:
    """Return one name, several or none as a list."""
    if given is None:
        return []
    listed = list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(name, str) for name in listed):
        raise InputError(f"An operator takes the names of columns, not {given!r}.")
    return listed
