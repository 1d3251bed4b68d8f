"""The differences between Airflow's versions that its compatibility provider does not cover."""

import json
import re
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import airflow
from airflow.providers.common.compat.sdk import Context, conf

VERSION = tuple(map(int, re.findall(r"\d+", airflow.__version__)[:3]))
AIRFLOW_2 = VERSION < (3,)
ALIASES_TAKE_LISTS = VERSION >= (3, 1, 3)
RECORDS_BY_ATTEMPT = VERSION >= (3, 4)  # XComs and rendered arguments then belong to a try.
DEFAULT_URL = "http://localhost:8080"  # Airflow's links to logs have the same default.


def base_url() -> str:
    """Return the address of Airflow's pages."""
    section = "webserver" if AIRFLOW_2 else "api"
    return (conf.get(section, "base_url", fallback=None) or "").rstrip("/") or DEFAULT_URL


def alias_extra(extra: Mapping[str, Any]) -> dict[str, Any]:
    """Adapt an event's extra for an alias. Older versions hash it, so lists become JSON text."""
    if ALIASES_TAKE_LISTS:
        return dict(extra)
    return {k: json.dumps(v) if isinstance(v, dict | list) else v for k, v in extra.items()}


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
