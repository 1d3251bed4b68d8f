"""What the operators and the sensors gained, and what they hand to others."""

from inspect import signature

import pytest
from airflow.sdk import DAG
from airflow.sdk.exceptions import AirflowFailException

from ecp_polars.airflow import operators, sensors
from tests.released.second.keywords import AUTO, PANEL, TABLE, TRACKER
from tests.released.signatures import assert_still_takes
from tests.released.test_airflow import CONTEXT

SQL = "conn_id=None, table=None, sql=None, parameters=None, hook_params=None, hook=None"
ANALYSIS = "columns by order_by method ledger_owner storage_conn_id since report"
WAITING = "order_by min_rows ledger since until storage_conn_id"
RESULT = "new_changes series rows changes report summary tested change_ids retractions dry_run"
HEALTH = "ok watched summary problems series analysed unchanged too_short all_null in_error stale"


def test_the_tasks_take_what_they_took():
    for task in (operators.SqlChangePointOperator, sensors.SqlNewRowsSensor):
        assert_still_takes(task.__init__, f"self, *, {SQL}")
    files = signature(sensors.NewRowsSensor.__init__).parameters
    assert (files["until"].default, files["deferrable"].default) == (None, False)
    defaults = {"min_rows": 1, "mode": "reschedule", "deferrable": False}
    defaults |= dict.fromkeys(["ledger", "since", "until", "storage_conn_id"])
    for given in ({}, defaults):
        sensor = sensors.SqlNewRowsSensor(task_id="a", conn_id="db", order_by="t", **given)
        assert {name: getattr(sensor, name) for name in defaults} == defaults
    detect = operators.ChangePointOperator(task_id="b", source="table.csv")
    assert (detect.ledger_owner, detect.since, detect.notify) == (None, None, None)
    assert issubclass(operators.ChangesFound, AirflowFailException)


@pytest.mark.parametrize(
    ("task", "released"),
    [
        (operators.ChangePointOperator, ANALYSIS),
        (operators.SqlChangePointOperator, f"{ANALYSIS} hook_params"),
        (sensors.NewRowsSensor, WAITING),
        (sensors.SqlNewRowsSensor, f"{WAITING} conn_id hook_params table sql parameters"),
    ],
)
def test_templates_are_still_rendered(task, released):
    assert set(released.split()) <= set(task.template_fields)


def test_the_result_and_the_message_keep_their_fields(panel, tmp_path):
    panel.write_parquet(tmp_path / "panel.parquet")
    heard, options = [], AUTO | PANEL | TABLE | TRACKER
    with DAG("released"):
        task = operators.ChangePointOperator(
            task_id="detect",
            source=tmp_path / "panel.parquet",
            by="service",
            order_by="time",
            method="auto",
            ledger=tmp_path / "ledger",
            ledger_owner="team",
            since="10y",
            report=False,
            notify=heard.append,
            fail_on_problem=False,
            dry_run=False,
            **options,
        )
    assert task.execute(CONTEXT | {"params": {"ecp_dry_run": True}})["dry_run"]
    result = task.execute(CONTEXT)
    assert set(RESULT.split()) <= set(result)
    assert {*HEALTH.split(), "stray_rows"} <= set(result["health"])
    [message] = [context["changes"] for context in heard]
    for form in ("title", "text", "html", "markdown", "slack"):
        assert message.title in getattr(message, form)
    assert (message.link, message.change_ids) == (None, result["change_ids"])
    assert message.sentences[0] in message.text


def test_a_deferred_sensor_finds_its_trigger_after_an_upgrade():
    """Airflow has stored the trigger's path and arguments."""
    from ecp_polars.airflow.sensors.trigger import NewRowsTrigger

    assert_still_takes(NewRowsTrigger.__init__, "self, watch, interval")
