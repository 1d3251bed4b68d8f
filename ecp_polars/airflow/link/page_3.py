"""The report's page in Airflow 3's API server."""

from importlib.resources import files

from airflow.api_fastapi.auth.managers.models.resource_details import DagAccessEntity
from airflow.api_fastapi.core_api.security import requires_access_dag
from fastapi import Depends, FastAPI, Response
from fastapi.responses import HTMLResponse

from ecp_polars.airflow.context import RunName
from ecp_polars.airflow.link.reports import HEADERS, report_of

app = FastAPI(openapi_url=None)


@app.get("/report")
def frame() -> HTMLResponse:
    """Return a page that fetches the report. Early versions keep the login out of cookies."""
    return HTMLResponse((files(__package__) / "frame.html").read_text("utf-8"))


@app.get(
    "/reports/{dag_id}", dependencies=[Depends(requires_access_dag("GET", DagAccessEntity.XCOM))]
)
def report(dag_id: str, task_id: str, run_id: str, map_index: int = -1) -> Response:
    """Return the report itself."""
    answer = report_of(RunName(dag_id, task_id, map_index, run_id))
    return Response(answer.content, answer.status, HEADERS, answer.media_type)
