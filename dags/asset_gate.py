"""Whenever the table of services is updated, alert if errors have risen.

The daily example updates that asset. If a run is started by hand before the table exists, it
writes a demo table.
"""

import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from airflow.providers.common.compat.sdk import DAG, Asset, task

import ecp_polars as ecp
from ecp_polars.airflow.operators import ChangeGateOperator, ChangePointOperator

HOME = Path(os.environ.get("AIRFLOW_HOME", "~/airflow")).expanduser()
FOLDER = Path(os.environ.get("ECP_POLARS_DEMO", HOME / "ecp-polars-demo"))

with DAG(
    "ecp_asset_gate",
    schedule=[Asset("ecp_services")],
    start_date=datetime(2025, 1, 1, tzinfo=UTC),
    max_active_runs=1,
    doc_md=__doc__,
):

    @task
    def locate() -> str:
        """Return the path of the table."""
        if (FOLDER / "services.parquet").exists():
            return str(FOLDER / "services.parquet")
        FOLDER.mkdir(parents=True, exist_ok=True)
        ecp.datasets.demo_panel().write_csv(FOLDER / "services.csv")
        return str(FOLDER / "services.csv")

    @task
    def alert(result: dict[str, Any]) -> None:
        """Print the changes. Replace this with whatever should act on them."""
        print(result["summary"], result["report"], sep="\n")

    detect = ChangePointOperator(
        task_id="detect",
        source=locate(),
        ledger=str(FOLDER / "errors-auto-ledger"),
        columns="errors",
        by="service",
        order_by="time",
        method="auto",
        lookback=365,
        direction="up",
        min_effect=1.0,
    )
    alert(ChangeGateOperator(task_id="gate", result=detect.output, mode="skip").output)
