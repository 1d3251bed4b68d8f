"""Reads a task's report, in Airflow's web or API server.

The report's folder comes from an XCom, and users who may not read connections may still write
XComs. So the folder is trusted only if it is named after this run, and lies where the task's
arguments put its outputs.
"""

import html
import json
import re
from collections.abc import Mapping
from http import HTTPStatus
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import sqlalchemy as sa
from airflow.providers.common.compat.sdk import XCom
from airflow.utils.session import create_session

from ecp_polars.airflow.context import RunName
from ecp_polars.airflow.link.address import REPORT, XCOM_KEY, report_title, run_label
from ecp_polars.airflow.storage import OUTPUTS, default_outputs, resolve_path, split_connection
from ecp_polars.airflow.versions import AIRFLOW_2, RECORDS_BY_ATTEMPT
from ecp_polars.reading.files.sources import without_secrets
from ecp_polars.tracking.storage.folder import Folder, safe_name

# The report draws with scripts. In a sandbox, they cannot act as whoever is logged in.
HEADERS = {
    "Content-Security-Policy": "sandbox allow-scripts",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
MASK = "***"  # Airflow puts this in place of a secret in a rendered argument.


class Reply(NamedTuple):
    """An HTTP response, for either Flask or FastAPI."""

    content: bytes | str
    status: HTTPStatus

    @property
    def media_type(self) -> str:
        return "text/html" if self.status == HTTPStatus.OK else "text/plain"


UNVERIFIED = Reply(
    "This task's XComs name a file that is not known to be its report, so it is not shown. Of an "
    "old run, Airflow may have forgotten the rendered arguments: its log names the folder.",
    HTTPStatus.NOT_FOUND,
)


def read_report(name: RunName) -> Reply:
    """Read the report that a task wrote in a run, and no other file."""
    xcom = _folder_xcom(name)
    if not isinstance(xcom, Mapping) or "path" not in xcom:
        return Reply("This task has no report.", HTTPStatus.NOT_FOUND)
    path, conn_id = str(xcom["path"]), xcom.get("conn_id")
    outputs, _, run_folder = path.rpartition("/")
    labels = [run_label(str(name), is_dry=is_dry) for is_dry in (False, True)]
    label = {safe_name(text): text for text in labels}.get(run_folder)
    if label is None or not _is_output_folder(outputs, conn_id, name) or _opens_another_file(path):
        return UNVERIFIED
    try:
        page = Folder(resolve_path(path, conn_id)).read(REPORT)
    except Exception as error:  # Each store raises different exceptions.
        fault = f"Airflow's server cannot read {path}: {type(error).__name__}."
        return Reply(f"{fault} It needs the task's connection too.", HTTPStatus.BAD_GATEWAY)
    if page is None:
        return Reply(
            f"Airflow's server finds no report in {path}. Either it was deleted, or only the "
            "worker has that folder: put output_dir on a shared disk or an object store.",
            HTTPStatus.NOT_FOUND,
        )
    title = f"<title>{html.escape(report_title(label))}</title>".encode(errors="replace")
    return Reply(page, HTTPStatus.OK) if title in page.partition(b"</head>")[0] else UNVERIFIED


def _opens_another_file(path: str) -> bool:
    """Say whether reading the report in a folder could open some other file."""
    scheme, _, local_path = path.rpartition("://")
    if scheme not in ("", "file", "local"):
        return "?" in path or "::" in path  # s3fs cuts a key at "?", and "::" chains file systems.
    report = Path(local_path, REPORT).expanduser()
    is_a_link = report.is_symlink() or report.parent.is_symlink()
    return is_a_link or (report.exists() and not report.is_file())


def _is_output_folder(outputs: str, conn_id: object, name: RunName) -> bool:
    """Check a folder against the task's rendered arguments, which only its worker can write.

    Airflow keeps those arguments for the latest runs only, so a match with any run is enough.
    """
    if outputs == str(default_outputs()):
        return True
    records = _rendered_arguments(name)
    return records is None or any(_arguments_give(each, outputs, conn_id) for each in records)


def _rendered_arguments(name: RunName) -> list[Mapping[str, Any]] | None:
    """Return a task's arguments in its latest runs, or None if Airflow is set to keep none."""
    models = import_module("airflow.models.renderedtifields")
    current = models.RenderedTaskInstanceFields
    tables = queries = [sa.select(current.rendered_fields)]
    if RECORDS_BY_ATTEMPT:  # Runs from before an upgrade stay in the old table.
        older = sa.select(models.LegacyRenderedTaskInstanceFields.rendered_fields)
        tables, queries = [tables[0], older], [tables[0].join(current.task_instance), older]
    with create_session() as session:
        if all(session.execute(table.limit(1)).first() is None for table in tables):
            return None
        of_task = (query.filter_by(dag_id=name.dag_id, task_id=name.task_id) for query in queries)
        return [arguments for query in of_task for arguments in session.scalars(query)]


def _arguments_give(arguments: Mapping[str, Any], outputs: str, claimed_conn_id: object) -> bool:
    """Say whether a task with these arguments writes to this folder, through this connection."""
    given, conn_id = arguments.get("output_dir"), arguments.get("storage_conn_id")
    subfolder = "" if given else f"/{OUTPUTS}"
    given = given or arguments.get("ledger")
    if isinstance(given, Mapping):  # This is how an ObjectStoragePath is rendered.
        conn_id = given.get("conn_id") or conn_id
        given = given.get("path")
    if not given:
        return False
    url, conn_id = split_connection(without_secrets(str(given)), conn_id)
    is_same_folder = _matches_masked(url.rstrip("/") + subfolder, outputs)
    return is_same_folder and _matches_masked(str(conn_id), str(claimed_conn_id))


def _matches_masked(rendered: str, claimed: str) -> bool:
    """Compare two paths, letting `MASK` in the first stand for any text without a slash."""
    rendered, claimed = (re.sub("/+", "/", text) for text in (rendered, claimed))
    return bool(re.fullmatch("[^/]+".join(map(re.escape, rendered.split(MASK))), claimed))


def _folder_xcom(name: RunName) -> Any:
    if AIRFLOW_2:
        return XCom.get_one(key=XCOM_KEY, **name._asdict())
    # Airflow 3's `XCom` reads through the API server, so that server must query the database.
    model = import_module("airflow.models.xcom").XComModel
    with create_session() as session:
        rows = session.execute(sa.select(model.value).filter_by(key=XCOM_KEY, **name._asdict()))
        row = rows.first()
    value = None if row is None else XCom.deserialize_value(row)
    return json.loads(value) if isinstance(value, str) else value
