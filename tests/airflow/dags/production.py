"""The DAGs of test_production.py, which writes their tables."""

import os
from datetime import UTC, datetime
from pathlib import Path

from airflow.providers.common.compat.sdk import DAG, Asset, AssetAlias, ObjectStoragePath, task
from airflow.providers.slack.notifications.slack_webhook import SlackWebhookNotifier
from airflow.providers.smtp.notifications.smtp import SmtpNotifier
from airflow.timetables.interval import CronDataIntervalTimetable

from ecp_polars.airflow.operators import (
    ChangeGateOperator,
    ChangePointOperator,
    ChangesFound,
    SqlChangePointOperator,
)
from ecp_polars.airflow.sensors import NewRowsSensor, SqlNewRowsSensor
from scripts.processes import wait_for

DATA = Path(os.environ["ECP_POLARS_DEMO"])
PANEL = str(DATA / "panel.parquet")
LAYOUT = {"columns": "latency", "by": "service", "order_by": "time", "report": False}


def daily(name, runs=1, **keywords):
    """Make a DAG with `runs` daily runs at 06:00, the first on 21 December 2025."""
    return DAG(
        name,
        schedule=CronDataIntervalTimetable("0 6 * * *", timezone="UTC"),
        start_date=datetime(2025, 12, 20, 6, tzinfo=UTC),
        end_date=datetime(2025, 12, 19 + runs, 6, tzinfo=UTC),
        catchup=True,
        **{"max_active_runs": 1} | keywords,
    )


def fail_on_the_first_day(context, result):
    if context["ds"] == "2025-12-20":
        raise RuntimeError("The worker is lost.")


with daily("lost", runs=2):
    ChangePointOperator(
        task_id="detect",
        source=PANEL,
        ledger=str(DATA / "lost"),
        outlets=[Asset("found")],
        post_execute=fail_on_the_first_day,
        **LAYOUT,
    )

with DAG("consumer", schedule=[Asset("found")], start_date=datetime(2025, 1, 1, tzinfo=UTC)):

    @task
    def page(**context):
        events = context.get("triggering_asset_events") or context["triggering_dataset_events"]
        return [list(event.extra["change_ids"]) for group in events.values() for event in group]

    page()

with daily("notified"):
    source = {"source": str(DATA / "odd.parquet"), "order_by": "time"}
    ledger = {"ledger": f"{os.environ['BUCKET']}/notified", "storage_conn_id": "store"}
    NewRowsSensor(task_id="wait", min_rows=1000, **source, **ledger) >> ChangePointOperator(
        task_id="detect",
        outlets=[Asset("notified")],
        notify=[
            SmtpNotifier(
                smtp_conn_id="mail",
                to="team@localhost",
                subject="{{ changes.title }}",
                html_content="{{ changes.html }}",
            ),
            SlackWebhookNotifier(slack_webhook_conn_id="chat", text="{{ changes.slack }}"),
        ],
        **LAYOUT | source | ledger | {"report": True},
    )


with daily("places"):
    reported = LAYOUT | {"source": PANEL, "report": True}
    ChangePointOperator(task_id="nowhere", **reported)
    ChangePointOperator(task_id="path", ledger=DATA / "places", **reported)
    folder = ObjectStoragePath(f"{os.environ['BUCKET']}/places/", conn_id="store")
    ChangePointOperator.partial(task_id="stored", output_dir=folder, **reported).expand(
        method=["auto", "divisive"]
    )


def wait_for_the_other_run(context):
    wait_for(lambda: len(list(DATA.glob("overlap/outputs/*"))) == 2, 300, "the other run")


with daily("overlap", runs=2, max_active_runs=2):
    ChangePointOperator(
        task_id="detect",
        source=PANEL,
        ledger=str(DATA / "overlap"),
        outlets=[AssetAlias("overlapping"), Asset("overlap")],
        notify=wait_for_the_other_run,
        **LAYOUT,
    )


def record_exception(context):
    (DATA / "why").write_text(str(isinstance(context["exception"], ChangesFound)))


with daily("mapped", default_args={"direction": "down", "effect_floor": 1}, params={"size": 20}):
    separate = ChangePointOperator.partial(
        task_id="separate_ledgers",
        source=PANEL,
        min_size="{{ params.size }}",
        outlets=[Asset("mapped")],
        **LAYOUT | {"columns": "{{ ['latency'] }}"},
    ).expand(ledger=[str(DATA / "first"), str(DATA / "second")])
    ChangeGateOperator(task_id="gate", result=separate.output, on_failure_callback=record_exception)
    SqlChangePointOperator.partial(
        task_id="shared_ledger",
        conn_id="db",
        sql="SELECT * FROM panel WHERE service = :service",
        ledger=str(DATA / "shared_ledger"),
        **LAYOUT,
    ).expand(parameters=[{"service": "login"}, {"service": "search"}])

with daily("failures", default_args={"retries": 3}):
    ChangePointOperator(task_id="renamed", source=str(DATA / "renamed"), **LAYOUT)
    ChangePointOperator(
        task_id="stale", source=str(DATA / "stale.parquet"), fail_on_problem="all", **LAYOUT
    )
    NewRowsSensor(task_id="misspelt", source=PANEL, order_by="tme", soft_fail=True)

with daily("deferred"):
    waiting = {"order_by": "time", "deferrable": True, "poke_interval": 1}
    NewRowsSensor(task_id="files", source=str(DATA / "late.parquet"), **waiting)
    SqlNewRowsSensor(task_id="sql", conn_id="db", table="late", since="{{ ds }}", **waiting)

with DAG("dry", schedule=None):
    ChangePointOperator(
        task_id="detect",
        source=PANEL,
        ledger=str(DATA / "dry"),
        outlets=[Asset("dry")],
        **LAYOUT,
    )
