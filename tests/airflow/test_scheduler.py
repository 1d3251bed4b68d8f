"""The example DAGs under the real scheduler, which forks, and gives some runs no logical date."""

import shutil
from contextlib import ExitStack
from pathlib import Path

import polars as pl
import psutil
import pytest

import ecp_polars as ecp
from scripts.airflow_demo import AIRFLOW_2, DAGS, LocalAirflow
from scripts.processes import free_port, running, wait_for
from tests.airflow.metadata import events
from tests.tracking.helpers import stored_rows


def check_sharded(airflow):
    """Assert that the sharded DAG finds what one tracker does, including each warmer machine."""
    found = pl.read_parquet(airflow.result("ecp_sharded_panel")["changes"])
    tracker = ecp.Tracker(
        airflow.home / "whole", by="machine", order_by="reading", method="auto", lookback=300
    )
    assert found.equals(
        tracker.update(pl.scan_parquet(airflow.home / "data/machines.parquet"), "1")
    )
    assert set(found["machine"]) >= set(range(0, 400, 40))


def check_stream(airflow):
    """Assert that the second run finds each warmer machine, and that each row is stored once."""
    result, ledger = airflow.result("ecp_sharded_stream", 2), airflow.home / "data/readings-ledger"
    found = pl.read_parquet(result["changes"]).select("machine", "position")
    assert set(found.rows()) >= {(machine, 302) for machine in range(0, 400, 40)}
    assert (result["rows"], result["health"]["ok"]) == (400 * 310, True)
    rows = pl.read_parquet(airflow.home / "data/readings").sort("machine", "reading")
    assert stored_rows(ledger).equals(rows)


@pytest.mark.servers
def test_scheduled_asset_triggered_and_manual_runs(tmp_path):
    shutil.copytree(DAGS, tmp_path / "dags")
    shutil.copy(Path(__file__).parent / "dags" / "branching.py", tmp_path / "dags")
    airflow = LocalAirflow(tmp_path, tmp_path / "dags")
    with airflow.serving():
        daily, gated = airflow.result("ecp_daily_panel"), airflow.result("ecp_asset_gate")
        for dag in ("branching", "branching", "ecp_sharded_panel", *["ecp_sharded_stream"] * 2):
            airflow.trigger(dag)
        for _ in range(2):
            airflow.trigger("ecp_raw_orders")
        assert [airflow.result("branching", run)["new_changes"] for run in (1, 2)] == [4, 0]
        check_sharded(airflow)
        check_stream(airflow)
        quiet, raw = (airflow.result("ecp_raw_orders", run) for run in (1, 2))

    assert (quiet["new_changes"], raw["new_changes"], raw["health"]["ok"]) == (0, 1, True)
    assert "where region=east, app=web" in raw["summary"]
    assert (daily["new_changes"], gated["new_changes"]) == (4, 1)
    assert gated["summary"].startswith("login: errors rose")
    assert Path(daily["report"]).exists()
    [log] = tmp_path.glob("logs/dag_id=ecp_daily_panel/*/task_id=detect/*.log")
    assert "checkout: latency rose from" in log.read_text()
    if not AIRFLOW_2:
        runs = "SELECT run_type, logical_date IS NULL FROM dag_run ORDER BY id LIMIT 2"
        assert airflow.query(runs) == [("scheduled", 0), ("asset_triggered", 1)]
    assert len(events(airflow, "ecp_latency_changes")) == 1
    assert len(events(airflow, "branching_changes")) == 1
    ran = "SELECT task_id FROM task_instance WHERE task_id IN ('alert', 'changed', 'quiet')"
    ran += " AND state = 'success' ORDER BY end_date"
    assert airflow.query(ran) == [("alert",), ("changed",), ("quiet",)]
    assert "ecp-polars" in airflow.run("providers", "list", "--output", "plain")


@pytest.mark.cluster
@pytest.mark.parametrize(
    ("name", "runs", "check"),
    [("sharded_panel", 1, check_sharded), ("sharded_stream", 2, check_stream)],
    ids=["panel", "stream"],
)
def test_two_celery_workers_of_which_one_is_killed(tmp_path, name, runs, check):
    (tmp_path / "dags").mkdir()
    shutil.copy(DAGS / f"{name}.py", tmp_path / "dags")
    port = free_port()
    airflow = LocalAirflow(
        tmp_path,
        tmp_path / "dags",
        CORE__EXECUTOR="CeleryExecutor",
        CELERY__BROKER_URL=f"redis://127.0.0.1:{port}/0",
        CELERY__RESULT_BACKEND=f"redis://127.0.0.1:{port}/1",
        SCHEDULER__TASK_INSTANCE_HEARTBEAT_TIMEOUT=30,
        SCHEDULER__TASK_QUEUED_TIMEOUT=60,
    )
    with ExitStack() as stack:
        redis = ["redis-server", "--bind", "127.0.0.1", "--port", port]
        redis += ["--save", "", "--dir", tmp_path]
        stack.enter_context(running(redis, tmp_path / "redis.log", port))
        stack.enter_context(airflow.serving())
        work = ["celery", "worker", "--skip-serve-logs", "--concurrency", 1]
        workers = [
            stack.enter_context(
                airflow.start(host, *work, "-H", host, "--pid", tmp_path / f"{host}.pid")
            )
            for host in ("first", "second")
        ]
        for _ in range(runs):
            airflow.trigger(f"ecp_{name}")
        busy = "SELECT count(*) = 2 FROM task_instance WHERE map_index >= 0 AND state = 'running'"
        wait_for(lambda: airflow.query(busy)[0][0], 300, "both workers to be in a shard")
        victim = psutil.Process(workers[0].pid)
        for process in [victim, *victim.children(recursive=True)]:
            process.kill()
        check(airflow)
    assert airflow.query("SELECT max(try_number) FROM task_instance") == [(2,)]
