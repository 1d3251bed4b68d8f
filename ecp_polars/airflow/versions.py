"""What differs between Airflow 2 and 3, and Airflow's own compatibility package does not cover."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

import airflow
from airflow.providers.common.compat.sdk import Context, conf

AIRFLOW_2 = airflow.__version__.startswith("2.")
DEFAULT_URL = "http://localhost:8080"  # as in Airflow's own links to logs


def base_url() -> str:
    """Return the address of Airflow's pages."""
    section = "webserver" if AIRFLOW_2 else "api"
    return (conf.get(section, "base_url", fallback=None) or DEFAULT_URL).rstrip("/")


def alias_extra(extra: Mapping[str, Any]) -> dict[str, Any]:
    """Fit an event's extra for an alias. Airflow 2 hashes it, and lists have no hash."""
    if not AIRFLOW_2:
        return dict(extra)
    flat = {name: value for name, value in extra.items() if not isinstance(value, dict)}
    return {name: tuple(v) if isinstance(v, list) else v for name, v in flat.items()}


def is_running(context: Context, dag_id: str, task_id: str, map_index: int, run_id: str) -> bool:
    """Ask Airflow whether a task is running in another run."""
    instance: Any = context.get("ti")
    if AIRFLOW_2:
        model = import_module("airflow.models").TaskInstance
        other = model.get_task_instance(dag_id, run_id, task_id, map_index)
        return other is not None and other.state == "running"
    states = instance.get_task_states(
        dag_id=dag_id, task_ids=[task_id], run_ids=[run_id], map_index=map_index
    )
    return "running" in states.get(run_id, {}).values()
