"""Watch a table with one row an order: its volume, nulls, mix and amounts, and where they changed.

The first run writes 90 days of orders, and each later run 10 more. From the 94th day on, a third of
the web app's orders in the east have no amount.
"""

import os
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
from airflow.providers.common.compat.sdk import DAG, task

from ecp_polars.airflow.operators import ChangePointOperator

HOME = Path(os.environ.get("AIRFLOW_HOME", "~/airflow")).expanduser()
FOLDER = Path(os.environ.get("ECP_POLARS_DEMO", HOME / "ecp-polars-demo"))
INBOX, START, ORDERS_A_DAY = FOLDER / "orders", datetime(2025, 1, 1), 1000

with DAG("ecp_raw_orders", schedule=None, max_active_runs=1, doc_md=__doc__):

    @task(multiple_outputs=False)
    def generate() -> str:
        """Write a file with the next orders, and return the time at which they end."""
        INBOX.mkdir(parents=True, exist_ok=True)
        number = len(list(INBOX.glob("*.parquet")))
        first, end = 80 + 10 * number if number else 0, 90 + 10 * number
        rng, count = np.random.default_rng(number), ORDERS_A_DAY * (end - first)
        day = rng.uniform(first, end, count)
        region, app = rng.choice(["east", "west"], count), rng.choice(["ios", "web"], count)
        is_lost = (day >= 93) & (region == "east") & (app == "web") & (rng.random(count) < 1 / 3)
        amount = pl.Series(np.where(is_lost, np.nan, rng.lognormal(4, 1, count)), nan_to_null=True)
        orders = pl.DataFrame({"region": region, "app": app, "amount": amount})
        time = START + pl.duration(seconds=pl.Series(86_400 * day))
        orders.with_columns(time=time).write_parquet(INBOX / f"{number}.parquet")
        return str(START + timedelta(days=end))

    ChangePointOperator(
        task_id="detect",
        source=str(INBOX),
        ledger=str(FOLDER / "orders-ledger"),
        append=True,
        order_by="time",
        method="auto",
        bucket="1d",
        slices=["region", "app"],
        until=generate(),  # A scheduled run needs none: it reads up to the end of its interval.
    )
