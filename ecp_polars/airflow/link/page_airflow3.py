"""The report's page in Airflow 3's API server."""

from importlib.resources import files

from airflow.api_fastapi.auth.managers.models.resource_details import DagAccessEntity
from airflow.api_fastapi.core_api.security import requires_access_dag
from fastapi import Depends, FastAPI, Response
from fastapi.responses import HTMLResponse

from ecp_polars.airflow.context import RunName
from ecp_polars.airflow.link.reports import HEADERS, read_report

app = FastAPI(openapi_url=None)


@app.get("/report")
def frame() -> HTMLResponse:
    """Return a page whose script fetches the report, as early 3.x keeps no login in cookies."""
    return HTMLResponse((files(__package__) / "frame.html").read_text("utf-8"))


@app.get(
    "/reports/{dag_id}", dependencies=[Depends(requires_access_dag("GET", DagAccessEntity.XCOM))]
)
def report(dag_id: str, task_id: str, run_id: str, map_index: int = -1) -> Response:
    """Serve a report to a user who may read the task's XComs."""
    reply = read_report(RunName(dag_id, task_id, map_index, run_id))
    return Response(reply.content, reply.status, HEADERS, reply.media_type)
