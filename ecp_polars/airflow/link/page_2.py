"""The report's page in Airflow 2's web server."""

from importlib import import_module
from typing import Any

from flask import Blueprint, Response, request

from ecp_polars.airflow.context import RunName
from ecp_polars.airflow.link.address import PREFIX
from ecp_polars.airflow.link.reports import HEADERS, report_of

blueprint = Blueprint("ecp_polars", __name__, url_prefix=PREFIX)


@blueprint.route("/report")
def report() -> Any:
    """Check the reader's rights as Airflow's own page of XComs does."""
    details = import_module("airflow.auth.managers.models.resource_details")
    guard = import_module("airflow.www.auth").has_access_dag("GET", details.DagAccessEntity.XCOM)
    return guard(_report)()


def _report() -> Response:
    asked = request.args
    index = asked.get("map_index", -1, type=int)
    answer = report_of(RunName(asked["dag_id"], asked["task_id"], index, asked["run_id"]))
    return Response(answer.content, answer.status, HEADERS, mimetype=answer.media_type)
