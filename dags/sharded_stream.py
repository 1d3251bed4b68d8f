"""Watch 400 machines whose readings arrive in files, and read each file once, in two shards.

The first run writes 300 readings of each machine, and each later run 10 more. From the 303rd
reading on, every fortieth machine is ten degrees warmer.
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
INBOX = FOLDER / "readings"

with DAG(
    "ecp_sharded_stream",
    schedule=None,
    max_active_runs=1,
    default_args={"retries": 2, "retry_delay": timedelta(seconds=5)},
    doc_md=__doc__,
):

    @task
    def generate() -> None:
        """Write a file with the next readings."""
        INBOX.mkdir(parents=True, exist_ok=True)
        number = len(list(INBOX.glob("*.parquet")))
        readings = np.arange(290 + 10 * number if number else 0, 300 + 10 * number)
        machine, reading = np.arange(400).repeat(len(readings)), np.tile(readings, 400)
        warmer = (machine % 40 == 0) & (reading >= 302)
        temperature = np.random.default_rng(number).normal(60 + 10 * warmer)
        table = pl.DataFrame({"machine": machine, "reading": reading, "temperature": temperature})
        table.write_parquet(INBOX / f"{number}.parquet")

    shards, combine = sharded_change_points(
        task_id="detect",
        shards=2,
        source=str(INBOX),
        ledger=str(FOLDER / "readings-ledger"),
        append=True,
        columns="temperature",
        by="machine",
        order_by="reading",
        method="auto",
    )
    generate() >> shards
