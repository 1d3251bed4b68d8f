"""Analyse 400 machines in four shards, which may run on different workers.

Every fortieth machine warms by two degrees halfway through its readings.
"""

import os
from datetime import timedelta
from pathlib import Path

import numpy as np
import polars as pl
from airflow.providers.common.compat.sdk import DAG, task

from ecp_polars.airflow.operators import sharded_change_points

HOME = Path(os.environ.get("AIRFLOW_HOME", "~/airflow")).expanduser()
FOLDER = Path(os.environ.get("ECP_POLARS_DEMO", HOME / "ecp-polars-demo"))

with DAG(
    "ecp_sharded_panel",
    schedule=None,
    default_args={"retries": 2, "retry_delay": timedelta(seconds=5)},
    doc_md=__doc__,
):

    @task
    def generate() -> None:
        """Write 300 readings of each machine."""
        machine, reading = np.divmod(np.arange(400 * 300), 300)
        warmer = (machine % 40 == 0) & (reading >= 150)
        temperature = np.random.default_rng(0).normal(60 + 2 * warmer)
        FOLDER.mkdir(parents=True, exist_ok=True)
        table = pl.DataFrame({"machine": machine, "reading": reading, "temperature": temperature})
        table.write_parquet(FOLDER / "machines.parquet")

    shards, combine = sharded_change_points(
        task_id="detect",
        shards=4,
        source=str(FOLDER / "machines.parquet"),
        ledger=str(FOLDER / "machines-auto-ledger"),
        columns="temperature",
        by="machine",
        order_by="reading",
        method="auto",
        lookback=300,
    )
    generate() >> shards
