"""Adds the report's page to Airflow. Every process loads plugins, so this imports little."""

from importlib import import_module
from typing import Any

from airflow.plugins_manager import AirflowPlugin

from ecp_polars.airflow.link.address import PREFIX
from ecp_polars.airflow.versions import AIRFLOW_2


class _LazyApp:
    """Imports the page's application only when the page is first requested."""

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        await import_module("ecp_polars.airflow.link.page_airflow3").app(scope, receive, send)


class ReportPlugin(AirflowPlugin):
    """Serves each task's report to those who may read its XComs."""

    name = "ecp_polars"
    if AIRFLOW_2:
        flask_blueprints = [import_module("ecp_polars.airflow.link.page_airflow2").blueprint]
    else:
        fastapi_apps = [{"name": name, "app": _LazyApp(), "url_prefix": PREFIX}]
