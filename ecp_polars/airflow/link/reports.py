"""Fetching a task's report, in Airflow's own server."""

import json
from collections.abc import Mapping
from http import HTTPStatus
from importlib import import_module
from typing import Any, NamedTuple

import sqlalchemy as sa
from airflow.providers.common.compat.sdk import XCom
from airflow.utils.session import create_session

from ecp_polars.airflow.context import RunName
from ecp_polars.airflow.link.address import XCOM_KEY
from ecp_polars.airflow.storage import folder
from ecp_polars.airflow.versions import AIRFLOW_2

# The report draws with scripts. In a sandbox, they cannot act as whoever is logged in.
HEADERS = {
    "Content-Security-Policy": "sandbox allow-scripts",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Answer(NamedTuple):
    """A response."""

    content: bytes | str
    status: HTTPStatus

    @property
    def media_type(self) -> str:
        """Only a report is HTML."""
        return "text/html" if self.status == HTTPStatus.OK else "text/plain"


def report_of(name: RunName) -> Answer:
    """Read a task's report. No other name than `report.html` can be asked for."""
    note = _note_of(name)
    if not isinstance(note, Mapping) or "path" not in note:
        return Answer("This task has no report.", HTTPStatus.NOT_FOUND)
    try:
        page = folder(note["path"], note.get("conn_id")).read("report.html")
    except Exception as error:  # each store has its own
        fault = f"Airflow's server cannot read {note['path']}: {type(error).__name__}."
        return Answer(f"{fault} It needs the task's connection too.", HTTPStatus.BAD_GATEWAY)
    if page is None:
        return Answer(
            f"Airflow's server finds no report in {note['path']}. Either it was deleted, or only "
            "the worker has that folder: put output_dir on a shared disk or an object store.",
            HTTPStatus.NOT_FOUND,
        )
    return Answer(page, HTTPStatus.OK)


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
