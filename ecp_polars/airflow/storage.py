"""Files and folders behind Airflow's connections."""

from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import SplitResult, urlsplit, urlunsplit

import polars as pl
from airflow.providers.common.compat.sdk import (
    AirflowNotFoundException,
    BaseHook,
    ObjectStoragePath,
    conf,
)

from ecp_polars.errors import InputError
from ecp_polars.reading.files.sources import is_delta, open_source
from ecp_polars.reading.options import ReadOptions, Wanted
from ecp_polars.reading.reader import scan_table
from ecp_polars.tracking.storage.folder import Folder

AWS_PROVIDER = "airflow.providers.amazon"
AZURE_SCHEMES = ("abfs", "abfss", "adl", "az")
OUTPUTS = "outputs"  # the folder in a ledger's that holds the runs' files


@dataclass(frozen=True)
class _AzurePath:
    """A URL of Azure's own form, which `ObjectStoragePath` would take apart, and its store."""

    url: str
    fs: Any

    def __str__(self) -> str:
        return self.url


def address(location: Any, conn_id: str | None) -> tuple[str, str | None]:
    """Split a location into a path or a plain URL, and the connection that it needs, if any."""
    url = str(location)
    if "://" not in url or url.startswith("file://"):
        return url, None
    parts = urlsplit(url)
    named, _, host = parts.netloc.rpartition("@")
    if ":" in named:
        raise InputError(
            "A URL must not hold a password. Put it in a connection, and pass conn_id=."
        )
    if named and _names_a_container(parts, conn_id):
        return url, conn_id
    conn_id = getattr(location, "conn_id", None) or named or conn_id
    return urlunsplit(parts._replace(netloc=host)), conn_id


def remote(location: Any, conn_id: str | None) -> ObjectStoragePath | _AzurePath | None:
    """Return a location on an object store with its connection, or None if it needs none."""
    url, conn_id = address(location, conn_id)
    if "://" not in url or url.startswith("file://"):
        return None
    if conn_id is not None:
        BaseHook.get_connection(conn_id)  # some stores would fall back on other credentials
    if "@" in urlsplit(url).netloc:
        return None if conn_id is None else _on_azure(url, conn_id)
    return ObjectStoragePath(url, conn_id=conn_id)


def location(path: Any, conn_id: str | None) -> Any:
    """Return a path that carries its connection, if it needs one."""
    return remote(path, conn_id) or str(path)


def folder(path: Any, conn_id: str | None) -> Folder:
    """Open a folder to write to."""
    return Folder(location(path, conn_id))


def default_outputs() -> Path:
    """Return the folder for the files of runs that have neither a ledger nor an `output_dir`."""
    return Path(conf.get("logging", "base_log_folder")).parent / "ecp_polars"


def scan(source: Any, conn_id: str | None, wanted: Wanted, options: ReadOptions) -> pl.LazyFrame:
    """Open a table through the shared reader."""
    path = remote(source, conn_id)
    if path is None:
        return scan_table(str(source), wanted, options)
    url, conn_id = address(source, conn_id)
    path.fs.invalidate_cache()
    keys = _delta_options(url, conn_id) if is_delta(*open_source(url, path.fs)) else None
    return scan_table(url, wanted, options, filesystem=path.fs, delta_options=keys)


def _names_a_container(url: SplitResult, conn_id: str | None) -> bool:
    """Tell Azure's container@account from Airflow's connection@container."""
    named, _, host = url.netloc.rpartition("@")
    if url.scheme not in AZURE_SCHEMES or "." in host:  # which no container's name has
        return url.scheme in AZURE_SCHEMES
    try:
        BaseHook.get_connection(named)
    except AirflowNotFoundException:
        return conn_id is not None  # without one, a mistyped connection must stay an error
    return False


def _on_azure(url: str, conn_id: str) -> _AzurePath:
    """Open a container through a connection, whose own account must be the one in the URL."""
    parts = urlsplit(url)
    container, _, host = parts.netloc.rpartition("@")
    store = ObjectStoragePath(f"{parts.scheme}://{container}/", conn_id=conn_id).fs
    account = getattr(getattr(store, "service_client", None), "account_name", None)
    if account not in (None, host.partition(".")[0]):
        raise InputError(
            f"The connection {conn_id!r} leads to the account {account!r}, and the URL to "
            f"{host!r}. Pass that account's connection."
        )
    return _AzurePath(url, store)


def _delta_options(url: str, conn_id: str | None) -> dict[str, str]:
    """Translate a connection for the Delta reader, which does not go through fsspec."""
    options = _aws_options(conn_id) if url.startswith("s3") and find_spec(AWS_PROVIDER) else {}
    if conn_id is not None:
        options |= BaseHook.get_connection(conn_id).extra_dejson.get("storage_options", {})
    return {name: str(value) for name, value in options.items() if value}


def _aws_options(conn_id: str | None) -> dict[str, Any]:
    """Let the AWS hook resolve roles, profiles and endpoints, as it does for every other task."""
    hook = import_module(f"{AWS_PROVIDER}.aws.hooks.s3").S3Hook(aws_conn_id=conn_id)
    session, endpoint = hook.get_session(), hook.get_conn().meta.endpoint_url
    options = {"aws_region": session.region_name}
    if not urlsplit(endpoint).netloc.endswith(".amazonaws.com") or ".vpce." in endpoint:
        options |= {"aws_endpoint_url": endpoint, "aws_allow_http": endpoint.startswith("http:")}
    if (credentials := session.get_credentials()) is None:
        return options | {"aws_skip_signature": True}
    keys = credentials.get_frozen_credentials()
    return options | {
        "aws_access_key_id": keys.access_key,
        "aws_secret_access_key": keys.secret_key,
        "aws_session_token": keys.token,
    }
