"""The operators on a wide table of benchmarks, and a gate when no series can be tested."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from airflow.providers.common.compat.sdk import AirflowFailException

from ecp_polars.airflow.operators import ChangeGateOperator, ChangePointOperator
from tests.airflow.tasks import run_sharded
from tests.frames.test_filters import AUTO, MIXED


@pytest.fixture
def wide(tmp_path):
    host, build = np.divmod(np.arange(900), 300)
    a, b = np.random.default_rng(1).normal(
        100 + 10 * (build >= 150) * np.array([host == 0, host < 2])
    )
    a[700] = np.inf
    columns = {"host": host, "build": build, "commit": [f"0{n}" for n in build], "a": a, "b": b}
    pl.DataFrame(columns).write_parquet(tmp_path / "wide.parquet")
    options = {"separately": True, "keep": "commit", "on_error": "skip", "min_percent": 5}
    layout = {"by": "host", "order_by": "build", "output_dir": str(tmp_path / "out")}
    return {"task_id": "detect", "source": str(tmp_path / "wide.parquet"), **layout, **options}


@pytest.mark.parametrize("ledger", [False, True])
@pytest.mark.parametrize("options", [{}, {"fdr": 0.1}])
def test_separate_columns_in_one_task_and_in_shards(
    wide, context, changes, tmp_path, ledger, options
):
    def arguments(name):
        return wide | options | {"ledger": str(tmp_path / name) if ledger else None}

    result = ChangePointOperator(**arguments("whole")).execute(context())
    found = changes(result)
    assert found["host", "change_column", "commit"].rows() == [
        (0, "a", "0150"),
        (0, "b", "0150"),
        (1, "b", "0150"),
    ]
    assert (result["series"], result["tested"]) == (6, 5)
    assert "commit 0150 (after 0149)" in result["summary"]
    report = Path(result["report"]).read_text("utf-8")
    assert "5 analysed, 1 in error" in report
    assert "host=2, build=100 is infinite" in report
    sharded = run_sharded(context(), 2, **arguments("shards"))
    assert changes(sharded).equals(found)
    assert (sharded["series"], sharded["tested"]) == (6, 5)


def test_a_gate_that_could_test_nothing_fails(wide, context):
    result = ChangePointOperator(**wide, until=50).execute(context())
    with pytest.raises(AirflowFailException, match="No series could be tested"):
        ChangeGateOperator(task_id="gate", result=result).execute(context())


def test_worse_follows_a_column_of_units(context, changes, tmp_path):
    MIXED.write_csv(tmp_path / "mixed.csv")
    places = {"source": str(tmp_path / "mixed.csv"), "output_dir": str(tmp_path / "out")}
    filters = {"direction": "worse", "higher_is_better": "faster", "min_change": 5}
    operator = ChangePointOperator(task_id="detect", **places, **filters, **AUTO)
    assert set(changes(operator.execute(context()))["name"]) == {"slower", "faster", "fewer"}
