"""The link to a report. A task pushes the report's folder as an XCom, which the page reads."""

from typing import Any
from urllib.parse import urlencode, urlsplit

from airflow.providers.common.compat.sdk import BaseOperatorLink, Context, XCom

from ecp_polars.airflow.context import RunName
from ecp_polars.airflow.versions import AIRFLOW_2, base_url

PREFIX = "/ecp-polars"
XCOM_KEY = "report_folder"
REPORT = "report.html"


class ReportLink(BaseOperatorLink):
    """Opens the report of a task that has written one."""

    name = "Report"

    def get_link(self, operator: Any, *, ti_key: Any) -> str:
        """Return a path without a host, which works under any name that the server has."""
        # Airflow 2 calls this in its web server, and Airflow 3 on the worker as the task ends.
        if AIRFLOW_2:
            has_report = XCom.get_value(ti_key=ti_key, key=XCOM_KEY) is not None
        else:
            has_report = getattr(operator, "report_url", None) is not None
        if not has_report:
            return ""
        index = -1 if ti_key.map_index is None else ti_key.map_index
        name = RunName(ti_key.dag_id, ti_key.task_id, index, ti_key.run_id)
        return urlsplit(base_url()).path + _page_path(name)


def run_label(run_id: str, *, is_dry: bool) -> str:
    """Return the text after which a run's folder and its report are named."""
    return f"{run_id} dry run" if is_dry else run_id


def report_title(label: str) -> str:
    """Return a report's title, by which the page checks that the report is that run's."""
    return f"New changes: {label}"


def publish_report(folder: str, conn_id: str | None, name: RunName, context: Context) -> str:
    """Record the folder of a task's report, and return the address of its page."""
    context["ti"].xcom_push(key=XCOM_KEY, value={"path": folder, "conn_id": conn_id})
    return base_url() + _page_path(name)


def _page_path(name: RunName) -> str:
    return f"{PREFIX}/report?{urlencode(name._asdict())}"
