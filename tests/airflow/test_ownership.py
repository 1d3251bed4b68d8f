"""A ledger belongs to one task."""

import re
import shutil
from datetime import date
from types import SimpleNamespace

import pytest
from airflow.providers.common.compat.sdk import DAG, AirflowFailException

import ecp_polars as ecp
from ecp_polars.airflow.operators import ChangePointOperator, SqlChangePointOperator


@pytest.fixture
def run(settings, source, context):
    """Run a task in a new DAG, as after a deployment, and return its number of new changes."""
    names = iter(range(100))

    def run(dag="daily", beside=(), index=-1, operator=ChangePointOperator, values=None, **more):
        table = {"source": source} if operator is ChangePointOperator else {}
        with DAG(dag, schedule=None) as made:
            task = operator(**settings | table | more)
            for name in beside:
                ChangePointOperator(task_id=name, source=source)
        given = context(f"run {next(names)}") | {"dag": made, **(values or {})}
        task.render_template_fields(given)
        return task.execute(given | {"ti": SimpleNamespace(map_index=index)})["new_changes"]

    return run


@pytest.fixture
def copy(source):
    return shutil.copy(source, f"{source}.copy")


@pytest.mark.parametrize("other", [{"task_id": "second", "beside": ["detect"]}, {"dag": "hourly"}])
def test_a_second_task_is_refused_until_it_takes_the_owners_name(run, other):
    assert run() == 4
    with pytest.raises(
        AirflowFailException, match="the task 'detect' of the DAG 'daily'"
    ) as caught:
        run(**other)
    [name] = re.findall(r"ledger_owner='(.*)'", str(caught.value))
    assert (run(**other, ledger_owner=name), run()) == (0, 0)


def test_a_rename_and_a_move_are_followed_one_at_a_time(run, copy):
    assert run() == 4
    with pytest.raises(AirflowFailException, match="swallow"):
        run(task_id="renamed", source=copy)
    assert (run(task_id="renamed"), run(task_id="renamed", source=copy)) == (0, 0)


def test_a_chosen_owner_name_survives_any_change(run, copy):
    assert (run(), run(ledger_owner="latency")) == (4, 0)
    assert run("other", task_id="renamed", source=copy, ledger_owner="latency") == 0
    with pytest.raises(AirflowFailException, match="ledger_owner='latency'"):
        run()


def test_map_indices_may_be_reordered_but_may_not_share_a_ledger(run, copy):
    assert (run(index=0), run(index=1)) == (4, 0)
    for sibling in ({"source": copy}, {"direction": "down"}):
        with pytest.raises(AirflowFailException, match="map index 1 of this task"):
            run(index=0, **sibling)


def test_a_ledger_without_an_owner_goes_to_the_first_task(run, settings, panel):
    tracker = ecp.Tracker(settings["ledger"], "latency", by="service", order_by="time")
    assert (tracker.update(panel.head(760), "old").height, run()) == (1, 3)
    assert tracker.ledger.settings["source"].startswith("daily/detect@")


def test_only_sql_parameters_that_stay_fixed_identify_the_owner(run, panel, sqlite, tmp_path):
    sqlite.store(panel)
    sqlite.run(f"ALTER TABLE {sqlite.quote()} RENAME TO t")

    def select(service, day, sql="SELECT * FROM t WHERE service = :service", **more):
        varying = {"stamp": "{{ stamp }}", "day": date(2026, 1, day), "text": f"2026-01-0{day}"}
        return run(
            operator=SqlChangePointOperator,
            conn_id="sqlite",
            sql=sql,
            parameters={"service": "{{ params.service }}", **varying} if ":" in sql else None,
            values={"params": {"service": service}, "stamp": day},
            **more,
        )

    in_query = {"sql": "SELECT * FROM t WHERE service = '{{ params.service }}'"}
    for more in ({}, in_query | {"ledger": str(tmp_path / "second")}):
        assert (select("login", 1, **more), select("login", 2, **more)) == (2, 0)
        with pytest.raises(AirflowFailException, match="other SQL parameters"):
            select("search", 2, **more)
