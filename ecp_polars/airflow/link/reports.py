"""Fetching a task's report, in Airflow's own server.

The note of a report's folder is an XCom, which people may write who may not read connections. So
it is believed only if it names this run's folder, in a place that the task's own arguments give.
"""

import html
import json
import re
from collections.abc import Iterator, Mapping
from http import HTTPStatus
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import sqlalchemy as sa
from airflow.providers.common.compat.sdk import XCom
from airflow.utils.session import create_session

from ecp_polars.airflow.context import RunName
from ecp_polars.airflow.link.address import REPORT, XCOM_KEY, label_of, title_of
from ecp_polars.airflow.storage import OUTPUTS, address, default_outputs, folder
from ecp_polars.airflow.versions import AIRFLOW_2
from ecp_polars.reading.files.sources import without_secrets
from ecp_polars.tracking.storage.folder import safe_name

# The report draws with scripts. In a sandbox, they cannot act as whoever is logged in.
HEADERS = {
    "Content-Security-Policy": "sandbox allow-scripts",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
MASK = "***"  # what Airflow puts for a secret in a rendered argument


class Answer(NamedTuple):
    """A response."""

    content: bytes | str
    status: HTTPStatus

    @property
    def media_type(self) -> str:
        """Only a report is HTML."""
        return "text/html" if self.status == HTTPStatus.OK else "text/plain"


NOT_ITS_OWN = Answer(
    "This task's XComs name a file that is not known to be its report, so it is not shown. Of an "
    "old run, Airflow may have forgotten the rendered arguments: its log names the folder.",
    HTTPStatus.NOT_FOUND,
)


def report_of(name: RunName) -> Answer:
    """Read the report that a task wrote in a run, and no other file."""
    note = _note_of(name)
    if not isinstance(note, Mapping) or "path" not in note:
        return Answer("This task has no report.", HTTPStatus.NOT_FOUND)
    path, conn_id = str(note["path"]), note.get("conn_id")
    outputs, _, last = path.rpartition("/")
    labels = [label_of(str(name), is_dry=is_dry) for is_dry in (False, True)]
    label = {safe_name(text): text for text in labels}.get(last)
    if label is None or not _is_the_tasks_folder(outputs, conn_id, name) or _leads_elsewhere(path):
        return NOT_ITS_OWN
    try:
        page = folder(path, conn_id).read(REPORT)
    except Exception as error:  # each store has its own
        fault = f"Airflow's server cannot read {path}: {type(error).__name__}."
        return Answer(f"{fault} It needs the task's connection too.", HTTPStatus.BAD_GATEWAY)
    if page is None:
        return Answer(
            f"Airflow's server finds no report in {path}. Either it was deleted, or only the "
            "worker has that folder: put output_dir on a shared disk or an object store.",
            HTTPStatus.NOT_FOUND,
        )
    title = f"<title>{html.escape(title_of(label))}</title>".encode(errors="replace")
    return Answer(page, HTTPStatus.OK) if title in page.partition(b"</head>")[0] else NOT_ITS_OWN


def _leads_elsewhere(path: str) -> bool:
    """Say whether reading the report's name in a folder would open some other file."""
    scheme, _, rest = path.rpartition("://")
    if scheme not in ("", "file", "local"):
        return "?" in path or "::" in path  # a query cuts a key short, and :: chains stores
    report = Path(rest, REPORT).expanduser()
    is_a_link = report.is_symlink() or report.parent.is_symlink()
    return is_a_link or (report.exists() and not report.is_file())


def _is_the_tasks_folder(outputs: str, conn_id: object, name: RunName) -> bool:
    """Compare with the task's rendered arguments, which only its worker can write.

    Airflow keeps those of the latest runs alone, so the arguments of any of them will do.
    """
    if outputs == str(default_outputs()):
        return True
    model = import_module("airflow.models.renderedtifields").RenderedTaskInstanceFields
    with create_session() as session:
        if session.execute(sa.select(model.dag_id).limit(1)).first() is None:
            return True  # this Airflow is set to keep none
        query = sa.select(model.rendered_fields).filter_by(dag_id=name.dag_id, task_id=name.task_id)
        records = session.execute(query).scalars().all()
    return any(
        _matches(place, outputs) and _matches(str(connection), str(conn_id))
        for arguments in records
        for place, connection in _output_folder(arguments)
    )


def _output_folder(arguments: Mapping[str, Any]) -> Iterator[tuple[str, str | None]]:
    """Yield the folder and the connection that a task's arguments give its runs' files, if any."""
    given, conn_id = arguments.get("output_dir"), arguments.get("storage_conn_id")
    inside = "" if given else f"/{OUTPUTS}"
    given = given or arguments.get("ledger")
    if isinstance(given, Mapping):  # an ObjectStoragePath
        conn_id = given.get("conn_id") or conn_id
        given = given.get("path")
    if given:
        url, conn_id = address(without_secrets(str(given)), conn_id)
        yield url.rstrip("/") + inside, conn_id


def _matches(rendered: str, noted: str) -> bool:
    rendered, noted = (re.sub("/+", "/", text) for text in (rendered, noted))
    return bool(re.fullmatch("[^/]+".join(map(re.escape, rendered.split(MASK))), noted))


def _note_of(name: RunName) -> Any:
    if AIRFLOW_2:
        return XCom.get_one(key=XCOM_KEY, **name._asdict())
    # In Airflow 3, `XCom` asks the server, and this is the server.
    model = import_module("airflow.models.xcom").XComModel
    with create_session() as session:
        rows = session.execute(sa.select(model.value).filter_by(key=XCOM_KEY, **name._asdict()))
        row = rows.first()
    note = None if row is None else XCom.deserialize_value(row)
    return json.loads(note) if isinstance(note, str) else note
