"""The operators with the method "auto". The example DAGs run it under the scheduler."""

from datetime import date, datetime
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from ecp_polars.airflow.operators import ChangePointOperator, SqlChangePointOperator
from tests.airflow.tasks import run_sharded


@pytest.fixture
def drifting():
    """Three services with a weekly pattern and a trend. In June one steepens, and one drops."""
    days = pl.date_range(date(2025, 1, 1), date(2025, 10, 31), eager=True)
    day = np.arange(len(days))
    usual = np.random.default_rng(1).normal(100 + 8 * (day % 7 > 4) + 0.2 * day)
    extra = {"bend": 0.6 * np.maximum(day - 160, 0), "drop": -10 * (day >= 160), "quiet": 0}
    return pl.concat(
        pl.DataFrame({"service": name, "time": days, "latency": usual + x})
        for name, x in extra.items()
    )


@pytest.fixture
def auto(drifting, settings, tmp_path):
    drifting.write_parquet(tmp_path / "drifting.parquet")
    return settings | {"source": str(tmp_path / "drifting.parquet"), "method": "auto"}


@pytest.mark.parametrize("more", [{}, {"ledger": None}])
def test_the_summary_and_the_report_use_the_fit(auto, context, more):
    operator = ChangePointOperator(
        **auto | more | {"report": True}, effect_floor=1, lookback="250d"
    )
    result = operator.execute(context())
    bend, drop = result["summary"].splitlines()
    assert bend.startswith("bend: latency rose faster, slope 0.2 to 0.8 a day at 2025-06-")
    assert drop.startswith("drop: latency fell from")
    assert Path(result["report"]).read_text("utf-8").count("Assumed</dt><dd>weekly pattern") == 2


@pytest.mark.parametrize("options", [{}, {"fdr": 0.05}])
def test_shards_equal_one_task(auto, context, changes, tmp_path, options):
    whole = ChangePointOperator(**auto | {"ledger": str(tmp_path / "whole")}, **options)
    alerted = []
    for month, shards in [(5, 2), (8, 5), (10, 1)]:
        run = context(str(month), datetime(2025, month, 15))
        found = changes(run_sharded(run, shards, **auto, **options))
        assert found.equals(changes(whole.execute(run)))
        alerted.append(found["service"].to_list())
    assert alerted == [[], ["bend", "drop"], []]


def test_dates_from_a_database_give_slopes_per_day(drifting, sqlite, settings, context, changes):
    operator = SqlChangePointOperator(**sqlite.store(drifting), method="auto", **settings)
    found = changes(operator.execute(context()))
    assert found.select("change_kind", "fit_slope_per").rows() == [
        ("trend", "day"),
        ("level", "day"),
    ]


def test_a_covariate_explains_what_would_have_been_a_change(auto, drifting, context, changes):
    is_late = (pl.col("service") == "drop") & (pl.col("time") >= date(2025, 6, 10))
    host = pl.when(is_late).then(pl.lit("new")).otherwise(pl.lit("old"))
    drifting.with_columns(host=host, calls=100).write_parquet(auto["source"])
    operator = ChangePointOperator(**auto, covariates=["host"], weights="calls", holidays="US")
    assert changes(operator.execute(context()))["service"].to_list() == ["bend"]
