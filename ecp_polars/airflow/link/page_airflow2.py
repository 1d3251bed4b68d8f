"""The report's page in Airflow 2's web server."""

from importlib import import_module
from typing import Any

from flask import Blueprint, Response, request

from ecp_polars.airflow.context import RunName
from ecp_polars.airflow.link.address import PREFIX
from ecp_polars.airflow.link.reports import HEADERS, read_report

blueprint = Blueprint("ecp_polars", __name__, url_prefix=PREFIX)


@blueprint.route("/report")
def report() -> Any:
    """Serve a report to a user who may open Airflow's page of the task's XComs."""
    details = import_module("airflow.auth.managers.models.resource_details")
    guard = import_module("airflow.www.auth").has_access_dag("GET", details.DagAccessEntity.XCOM)
    return guard(_report)()


def _report() -> Response:
    query = request.args
    index = query.get("map_index", -1, type=int)
    reply = read_report(RunName(query["dag_id"], query["task_id"], index, query["run_id"]))
    return Response(reply.content, reply.status, HEADERS, mimetype=reply.media_type)
