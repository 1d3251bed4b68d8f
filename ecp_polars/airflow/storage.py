"""Opens files and folders through Airflow's connections."""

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
from ecp_polars.reading.files.sources import File, is_delta, list_files, open_source
from ecp_polars.reading.options import ReadOptions, Wanted
from ecp_polars.reading.reader import scan_table

AWS_PROVIDER = "airflow.providers.amazon"
AZURE_SCHEMES = ("abfs", "abfss", "adl", "az")
OUTPUTS = "outputs"  # This subfolder of a ledger has the files that its runs write.


@dataclass(frozen=True)
class _AzurePath:
    """A container@account URL, which `ObjectStoragePath` would misread, and its file system."""

    url: str
    fs: Any

    def __str__(self) -> str:
        return self.url


def split_connection(location: Any, conn_id: str | None) -> tuple[str, str | None]:
    """Split a location into a path or URL without a connection's name, and its connection."""
    url = str(location)
    if _is_local(url):
        return url, None
    parts = urlsplit(url)
    user, _, host = parts.netloc.rpartition("@")
    if ":" in user:
        raise InputError(
            "A URL must not hold a password. Put it in a connection, and pass conn_id=."
        )
    if user and _names_a_container(parts, conn_id):
        return url, conn_id
    conn_id = getattr(location, "conn_id", None) or user or conn_id
    return urlunsplit(parts._replace(netloc=host)), conn_id


def resolve_path(location: Any, conn_id: str | None) -> Any:
    """Return a path that carries its object store's connection, or text if it needs none."""
    url, conn_id = split_connection(location, conn_id)
    if _is_local(url):
        return str(location)
    if conn_id is not None:
        # This raises for an unknown connection, where some stores would use other credentials.
        BaseHook.get_connection(conn_id)
    if "@" in urlsplit(url).netloc:
        return str(location) if conn_id is None else _azure_path(url, conn_id)
    return ObjectStoragePath(url, conn_id=conn_id)


def default_outputs() -> Path:
    """Return the folder for the files of runs that have neither a ledger nor an `output_dir`."""
    return Path(conf.get("logging", "base_log_folder")).parent / "ecp_polars"


def scan(source: Any, conn_id: str | None, wanted: Wanted, options: ReadOptions) -> pl.LazyFrame:
    """Open a table with the reader that the command line uses."""
    if isinstance(path := resolve_path(source, conn_id), str):
        return scan_table(path, wanted, options)
    url, conn_id = split_connection(source, conn_id)
    path.fs.invalidate_cache()
    keys = _delta_options(url, conn_id) if is_delta(*open_source(url, path.fs)) else None
    return scan_table(url, wanted, options, filesystem=path.fs, delta_options=keys)


def files_of(source: Any, conn_id: str | None, options: ReadOptions) -> list[File] | None:
    """List a source's files. Return None for a Delta table, whose files are not its rows."""
    url, path = split_connection(source, conn_id)[0], resolve_path(source, conn_id)
    opened = open_source(path) if isinstance(path, str) else open_source(url, path.fs)
    if opened[1] is not None:
        opened[1].invalidate_cache()
    return None if options.input_format == "delta" or is_delta(*opened) else list_files(*opened)


def _is_local(url: str) -> bool:
    return "://" not in url or url.startswith("file://")


def _names_a_container(url: SplitResult, conn_id: str | None) -> bool:
    """Say whether a URL has Azure's container@account, and not Airflow's connection@container."""
    user, _, host = url.netloc.rpartition("@")
    if url.scheme not in AZURE_SCHEMES or "." in host:  # Only an account's host name has a dot.
        return url.scheme in AZURE_SCHEMES
    try:
        BaseHook.get_connection(user)
    except AirflowNotFoundException:
        return conn_id is not None  # Without conn_id, a mistyped connection must stay an error.
    return False


def _azure_path(url: str, conn_id: str) -> _AzurePath:
    """Open a container through a connection, whose account must be the one in the URL."""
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
