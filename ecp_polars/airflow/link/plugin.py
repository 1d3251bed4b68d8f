"""Adds the report's page to Airflow. Every process loads plugins, so this imports little."""

from functools import cache
from importlib import import_module
from typing import Any

from airflow.plugins_manager import AirflowPlugin

from ecp_polars.airflow.link.address import PREFIX
from ecp_polars.airflow.versions import AIRFLOW_2


class _LazyApp:
    """Stands for the page's application until it is first asked for."""

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        await _app()(scope, receive, send)


@cache
def _app() -> Any:
    return import_module("ecp_polars.airflow.link.page_3").app


class ReportPlugin(AirflowPlugin):
    """Serves each task's report to those who may read its XComs."""

    name = "ecp_polars"
    if AIRFLOW_2:
        flask_blueprints = [import_module("ecp_polars.airflow.link.page_2").blueprint]
    else:
        fastapi_apps = [{"name": name, "app": _LazyApp(), "url_prefix": PREFIX}]
