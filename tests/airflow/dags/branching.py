"""A DAG for test_scheduler.py, with templates, a branch, and an asset updated on new changes."""

import os

from airflow.providers.common.compat.sdk import DAG, Asset, task

from ecp_polars.airflow.operators import ChangeGateOperator, ChangePointOperator

folder = os.environ.get("ECP_POLARS_DEMO")

with DAG("branching", schedule=None, max_active_runs=1, params={"folder": folder}):
    detect = ChangePointOperator(
        task_id="detect",
        source="{{ params.folder }}/services.parquet",
        ledger="{{ params.folder }}/{{ dag.dag_id }}",
        columns="latency",
        by="service",
        order_by="time",
        lookback="{{ 300 + 60 }}",
        report=False,
        outlets=[Asset("branching_changes")],
    )
    gate = ChangeGateOperator(
        task_id="gate", result=detect.output, mode="branch", if_changed="changed", otherwise="quiet"
    )
    gate >> [task(task_id=name)(lambda: None)() for name in ("changed", "quiet")]
