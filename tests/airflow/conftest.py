from datetime import UTC, datetime
from types import SimpleNamespace

import polars as pl
import pytest
from airflow.providers.common.compat.sdk import DAG

from ecp_polars.airflow.versions import AIRFLOW_2
from tests.airflow.databases import (  # noqa: F401
    database,
    disguised_sqlite,
    duckdb,
    mariadb,
    mariadb_port,
    postgres,
    postgres_port,
    sqlite,
)

collect_ignore = ["dags"]  # Only Airflow imports these files.

if AIRFLOW_2:
    from airflow.utils.context import OutletEventAccessors
else:
    from airflow.sdk.execution_time.context import OutletEventAccessors


@pytest.fixture
def context():
    """Make a task's context. Without `end` it has no interval, like a run that an asset starts."""

    def make(run_id="run", end=None, start=None):
        run = SimpleNamespace(run_id=run_id, run_after=datetime(2026, 6, 1, tzinfo=UTC))
        ends = {"data_interval_start": start, "data_interval_end": end}
        interval = {name: at.replace(tzinfo=UTC) for name, at in ends.items() if at is not None}
        return {
            "run_id": run_id,
            "dag": DAG("adhoc", schedule=None),
            "dag_run": run,
            "outlet_events": OutletEventAccessors(),
            **interval,
        }

    return make


@pytest.fixture
def settings(tmp_path):
    layout = {"columns": "latency", "by": "service", "order_by": "time"}
    return {"task_id": "detect", "ledger": str(tmp_path / "ledger"), "report": False, **layout}


@pytest.fixture
def source(panel, tmp_path):
    panel.write_parquet(tmp_path / "panel.parquet", row_group_size=100)
    return str(tmp_path / "panel.parquet")


@pytest.fixture
def changes():
    return lambda result: pl.read_parquet(result["changes"])
