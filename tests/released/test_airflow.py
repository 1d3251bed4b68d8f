"""The operators and the sensor, at their import paths."""

from datetime import UTC, datetime
from importlib.metadata import entry_points
from types import SimpleNamespace

import pytest
from airflow.sdk import DAG

from ecp_polars.airflow.operators import (
    ChangeGateOperator,
    ChangePointOperator,
    SqlChangePointOperator,
    sharded_change_points,
)
from ecp_polars.airflow.sensors import NewRowsSensor
from tests.released.keywords import METHODS, PANEL, READER, TRACKER
from tests.released.signatures import assert_still_takes

SHARED = {
    **dict.fromkeys(["columns", "by", "order_by", "ledger", "output_dir", "storage_conn_id"]),
    **{"method": "divisive", "until": None, "report": True, "options": {}},
}
CONTEXT = {"run_id": "run", "dag_run": SimpleNamespace(run_after=datetime(2026, 6, 1, tzinfo=UTC))}


@pytest.fixture
def source(panel, tmp_path):
    panel.write_parquet(tmp_path / "panel.parquet")
    return str(tmp_path / "panel.parquet")


@pytest.mark.parametrize(
    ("function", "released"),
    [
        (ChangePointOperator.__init__, "self, *, source, conn_id=None"),
        (
            SqlChangePointOperator.__init__,
            "self, *, conn_id, table=None, sql=None, parameters=None",
        ),
        (
            ChangeGateOperator.__init__,
            "self, *, result, mode='fail', if_changed=None, otherwise=None",
        ),
        (
            NewRowsSensor.__init__,
            "self, *, source, order_by, min_rows=1, ledger=None, since=None, conn_id=None, "
            "storage_conn_id=None, mode='reschedule'",
        ),
        (sharded_change_points, "*, task_id, shards"),
    ],
)
def test_it_takes_what_it_took(function, released):
    assert_still_takes(function, released)


@pytest.mark.parametrize(
    ("operator", "required"),
    [(ChangePointOperator, {"source": "table.csv"}), (SqlChangePointOperator, {"conn_id": "db"})],
)
def test_the_shared_arguments_keep_their_defaults(operator, required):
    for task in (operator(task_id="a", **required), operator(task_id="b", **required, **SHARED)):
        assert {name: getattr(task, name) for name in SHARED} == SHARED


@pytest.mark.parametrize(
    ("operator", "released"),
    [
        (ChangePointOperator, "source conn_id ledger output_dir storage_conn_id until options"),
        (SqlChangePointOperator, "conn_id table sql parameters ledger output_dir until options"),
        (ChangeGateOperator, "result"),
        (NewRowsSensor, "source ledger since conn_id storage_conn_id"),
    ],
)
def test_templates_are_still_rendered(operator, released):
    assert set(released.split()) <= set(operator.template_fields)


@pytest.mark.parametrize("method", METHODS)
def test_a_task_takes_every_option_and_returns_the_same_keys(source, tmp_path, method):
    options = METHODS[method] | PANEL | TRACKER | READER | {"by": "service", "order_by": "time"}
    arguments = {"source": source, "output_dir": str(tmp_path), "method": method, "report": False}
    result = ChangePointOperator(task_id="detect", **arguments, **options).execute(CONTEXT)
    assert set(result) >= {"new_changes", "series", "rows", "changes", "report", "summary"}
    assert result["changes"].endswith("/changes.parquet")
    with DAG("sharded"):
        tasks = sharded_change_points(task_id="detect", shards=2, **arguments, **options)
    assert [task.task_id for task in tasks] == ["detect_shard", "detect"]


def test_the_sensor_takes_the_readers_options(source):
    assert NewRowsSensor(task_id="wait", source=source, order_by="time", **READER).poke(CONTEXT)


def test_airflow_finds_the_provider():
    providers = entry_points(group="apache_airflow_provider")
    [ours] = {entry.value: entry for entry in providers if "ecp_polars" in entry.value}.values()
    assert ours.load()()["package-name"] == "ecp-polars"
