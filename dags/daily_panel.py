"""Every day, look for changes in each service's latency, and announce the new ones.

`method="auto"` allows for each service's trend, weekly pattern and noise.

Replace `generate` with whatever loads your table. Files go to the folder that the
environment variable ECP_POLARS_DEMO names, by default `ecp-polars-demo` in Airflow's home.
"""

import os
from datetime import UTC, datetime, timedelta
from pathlib import Path

import polars as pl
from airflow.providers.common.compat.sdk import DAG, Asset, task
from airflow.timetables.interval import CronDataIntervalTimetable

import ecp_polars as ecp
from ecp_polars.airflow.operators import ChangePointOperator
from ecp_polars.airflow.sensors import NewRowsSensor

HOME = Path(os.environ.get("AIRFLOW_HOME", "~/airflow")).expanduser()
FOLDER = Path(os.environ.get("ECP_POLARS_DEMO", HOME / "ecp-polars-demo"))
TABLE, LEDGER = str(FOLDER / "services.parquet"), str(FOLDER / "latency-auto-ledger")

with DAG(
    "ecp_daily_panel",
    schedule=CronDataIntervalTimetable("@daily", timezone="UTC"),
    start_date=datetime(2025, 1, 1, tzinfo=UTC),
    catchup=False,
    max_active_runs=1,
    default_args={"retries": 2, "retry_delay": timedelta(seconds=30)},
    doc_md=__doc__,
):

    @task(outlets=[Asset("ecp_services")])
    def generate() -> None:
        """Write a year of history that ends yesterday, and then keep it up to date."""
        panel = ecp.datasets.demo_panel()
        now = datetime.now(UTC).replace(tzinfo=None)
        yesterday = pl.lit(now).dt.truncate("1d").dt.offset_by("-1d")
        FOLDER.mkdir(parents=True, exist_ok=True)
        if Path(TABLE).exists():
            panel = pl.read_parquet(TABLE)
            days = pl.datetime_range(pl.col("time").max(), yesterday, closed="right").alias("time")
            # Each new day repeats one of the service's last 100 days.
            drawn = pl.exclude("time").tail(100).sample(days.len(), with_replacement=True)
            new = panel.group_by("service").agg(days, drawn).explode(pl.exclude("service"))
            panel = pl.concat([panel, new.drop_nulls()])
        else:
            panel = panel.with_columns(pl.col("time") + (yesterday - pl.col("time").max()))
        panel.write_parquet(TABLE + ".new")
        Path(TABLE + ".new").replace(TABLE)

    wait = NewRowsSensor(task_id="wait", source=TABLE, order_by="time", ledger=LEDGER, timeout=3600)
    detect = ChangePointOperator(
        task_id="detect",
        source=TABLE,
        ledger=LEDGER,
        columns="latency",
        by="service",
        order_by="time",
        method="auto",
        fail_on_problem="all",
        outlets=[Asset("ecp_latency_changes")],
    )
    generate() >> wait >> detect
