"""The operators, called directly. test_scheduler.py runs them under Airflow's scheduler."""

import json
import runpy
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import polars as pl
import pytest
from airflow.providers.common.compat.sdk import (
    AirflowFailException,
    AirflowSkipException,
    ObjectStoragePath,
)

import ecp_polars as ecp
from ecp_polars.airflow.operators import (
    ChangeGateOperator,
    ChangePointOperator,
    ChangesFound,
)
from tests.airflow.tasks import run_sharded

KEYS = {"by": "service", "order_by": "time"}


def write_delta(panel, s3):
    key, secret, endpoint = s3.options.values()
    keys = {"access_key_id": key, "secret_access_key": secret, "endpoint_url": endpoint}
    keys |= {"allow_http": "true", "region": "us-east-1"}
    panel.write_delta(f"{s3.url}/t", storage_options={f"aws_{k}": v for k, v in keys.items()})


def test_importing_the_package_does_not_import_airflow():
    check = "import ecp_polars, sys; assert 'airflow' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


def test_a_task_gives_the_trackers_changes_a_report_and_a_small_xcom(
    source, settings, context, changes, panel, tmp_path
):
    options = {"lookback": 300, "min_size": 20, "scale": "robust"}
    result = ChangePointOperator(source=source, **settings | {"report": True}, **options).execute(
        context("a/../b")
    )
    tracker = ecp.Tracker(tmp_path / "other", "latency", **KEYS, **options)
    assert changes(result).equals(tracker.update(panel, "run"))
    assert (result["new_changes"], result["series"], result["rows"]) == (3, 4, 1200)
    assert "latency rose" in result["summary"]
    assert len(json.dumps(result, allow_nan=False)) < 2000
    assert "3 changes in 4 series" in Path(result["report"]).read_text("utf-8")
    assert Path(result["report"]).resolve().parent.parent == tmp_path / "ledger" / "outputs"


@pytest.mark.parametrize(
    "dtype", [pl.Date, pl.Datetime("ns"), pl.Datetime("us", "Asia/Tokyo"), pl.String]
)
def test_a_backfill_reads_nothing_outside_its_range(
    panel, settings, context, changes, tmp_path, dtype
):
    inside = pl.col("time").is_between(datetime(2025, 3, 15), datetime(2025, 10, 1), "left")
    poisoned = panel.with_columns(pl.when(inside).then("latency").otherwise(float("inf")))
    poisoned.cast({"time": dtype}).write_parquet(tmp_path / "t")
    operator = ChangePointOperator(source=tmp_path / "t", lookback="200d", **settings)
    result = operator.execute(context(end=datetime(2025, 10, 1)))
    assert result["rows"] == 800
    assert changes(result).select("service", "position").rows() == [("checkout", 180)]


def test_without_a_ledger_every_run_reports_all(source, settings, context, changes, panel):
    operator = ChangePointOperator(
        source=source, **settings | {"ledger": None, "report": True}, direction="up"
    )
    expected = panel.ecp.change_points("latency", dependence="auto", **KEYS).filter(
        change_direction="up"
    )
    assert all(changes(operator.execute(context(run))).equals(expected) for run in "ab")


@pytest.mark.parametrize(("until", "last"), [(None, 30), ("2025-10-01T06:00", 31)])
def test_a_day_that_is_not_over_is_left_out(panel, settings, context, tmp_path, until, last):
    panel.cast({"time": pl.Date}).write_parquet(tmp_path / "t")
    operator = ChangePointOperator(
        source=tmp_path / "t", since="2025-09-01", until=until, **settings
    )
    assert operator.execute(context(end=datetime(2025, 10, 1, 6)))["rows"] == 4 * last


def test_since_may_be_a_duration(source, settings, context):
    operator = ChangePointOperator(source=source, since="100d", **settings)
    assert operator.execute(context(end=datetime(2025, 10, 1)))["rows"] == 400


@pytest.mark.parametrize(
    ("wrong", "error", "message"),
    [
        ({"columns": "latenzy"}, AirflowFailException, "Did you mean 'latency'"),
        ({"alpha": 3}, AirflowFailException, "alpha"),
        ({"order_by": None}, AirflowFailException, "needs order_by"),
        ({"source": __file__, "input_format": "parquet"}, AirflowFailException, "Cannot read"),
        ({"source": "s3://me:password@bucket/t"}, AirflowFailException, "must not hold a password"),
        ({"source": "late.parquet"}, FileNotFoundError, "no table"),
    ],
)
def test_only_temporary_errors_are_retried(source, settings, context, wrong, error, message):
    with pytest.raises(error, match=message):
        ChangePointOperator(**{"source": source} | settings | wrong).execute(context())


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["parquet", "csv", "delta"])
def test_an_object_store_through_a_connection(
    panel, s3, settings, context, monkeypatch, capfd, caplog, kind
):
    key, secret, endpoint = s3.options.values()
    extra = {"endpoint_url": endpoint, "region_name": "us-east-1"}
    connection = {"conn_type": "aws", "login": key, "password": secret, "extra": extra}
    monkeypatch.setenv("AIRFLOW_CONN_STORE", json.dumps(connection))
    if kind == "delta":
        write_delta(panel, s3)
    else:
        with s3.filesystem.open(f"{s3.url}/t", "wb") as stream:
            getattr(panel, f"write_{kind}")(stream)
    settings |= {"source": f"{s3.url}/t", "ledger": f"{s3.url}/ledger", "lookback": 360}
    result = ChangePointOperator(conn_id="store", **settings).execute(context())
    assert pl.read_parquet(s3.filesystem.cat_file(result["changes"])).height == 4
    ledger = ObjectStoragePath(f"{s3.url}/ledger", conn_id="store")
    assert ecp.Tracker(ledger, "latency", **KEYS).history().height == 4
    assert secret not in f"{capfd.readouterr()}{caplog.text}{result}"


@pytest.mark.slow
@pytest.mark.parametrize("login_kind", ["role", "profile", "endpoint of one service"])
def test_delta_takes_what_the_aws_hook_resolves(
    panel, s3, settings, context, monkeypatch, tmp_path, login_kind
):
    key, secret, endpoint = s3.options.values()
    write_delta(panel, s3)
    (tmp_path / "keys").write_text("[team]\naws_access_key_id=team\naws_secret_access_key=x\n")
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "keys"))
    login, everywhere = {"login": key, "password": secret}, {"endpoint_url": endpoint}
    given, extra, expected = {
        "role": (login, everywhere | {"role_arn": "arn:aws:iam::123456789012:role/read"}, "ASIA"),
        "profile": ({}, everywhere | {"profile_name": "team"}, "team"),
        "endpoint of one service": (login, {"service_config": {"s3": everywhere}}, key),
    }[login_kind]
    connection = {"conn_type": "aws", **given, "extra": extra | {"region_name": "us-east-1"}}
    monkeypatch.setenv(f"AIRFLOW_CONN_{login_kind[:4].upper()}", json.dumps(connection))
    # The server accepts any key, so the test checks which key is passed to Polars.
    used, scan = [], pl.scan_delta
    monkeypatch.setattr(pl, "scan_delta", lambda *a, **k: used.append(k) or scan(*a, **k))
    operator = ChangePointOperator(source=f"{s3.url}/t", conn_id=login_kind[:4], **settings)
    assert operator.execute(context())["new_changes"] == 4
    assert used[0]["storage_options"]["aws_access_key_id"].startswith(expected)


@pytest.mark.parametrize("options", [{}, pytest.param({"fdr": 0.05}, marks=pytest.mark.slow)])
def test_shards_equal_one_task_whatever_their_number(
    source, settings, context, changes, tmp_path, options
):
    settings |= {"source": source, "lookback": 200, **options}
    whole = ChangePointOperator(**settings | {"ledger": str(tmp_path / "whole")})
    for month, shards in [(5, 3), (8, 1), (10, 7), (11, 2), (12, 2)]:
        run = context(str(month), datetime(2025, month, 15))
        sharded, single = run_sharded(run, shards, **settings), whole.execute(run)
        assert changes(sharded).equals(changes(single))
        assert sharded["rows"] == single["rows"]
    first, second = (
        ecp.Tracker(tmp_path / name, "latency", **KEYS).history() for name in ("ledger", "whole")
    )
    assert first.equals(second)
    assert first["alert_run"].count() == 4


def test_the_gate_fails_or_skips(context):
    changed, quiet = ({"new_changes": n, "report": "r.html", "summary": "it rose"} for n in (2, 0))

    def gate(result, **keywords):
        return ChangeGateOperator(task_id="gate", result=result, **keywords).execute(context())

    assert (gate(quiet), gate(changed, mode="skip")) == (quiet, changed)
    both = gate([quiet, [changed, changed]], mode="skip")
    assert (both["new_changes"], both["results"]) == (4, [quiet, changed, changed])
    with pytest.raises(AirflowFailException, match="No series could be tested") as broken:
        gate([quiet, quiet | {"tested": 0}])
    assert not isinstance(broken.value, ChangesFound)
    with pytest.raises(ChangesFound, match=r"2 new changes; see r\.html\nit rose"):
        gate(changed)
    with pytest.raises(AirflowSkipException):
        gate(quiet, mode="skip")
    with pytest.raises(AirflowFailException, match="result must be"):
        gate("detect")


def test_the_daily_example_extends_its_table(tmp_path, monkeypatch):
    monkeypatch.setenv("ECP_POLARS_DEMO", str(tmp_path))
    example = runpy.run_path(Path(__file__).parents[2] / "dags" / "daily_panel.py")
    example["generate"].function()
    whole = pl.read_parquet(example["TABLE"])
    for rows in (whole.height, whole.height - 12):
        whole.head(rows).write_parquet(example["TABLE"])
        example["generate"].function()
        extended = pl.read_parquet(example["TABLE"])
        assert extended.head(rows).equals(whole.head(rows))
        assert extended["time"].sort().equals(whole["time"])
