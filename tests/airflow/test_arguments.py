"""Options from `default_args` and from templates, and their check while the DAG is parsed."""

import polars as pl
import pytest
from airflow.providers.common.compat.sdk import DAG, AirflowFailException, task

from ecp_polars.airflow.operators import (
    ChangeGateOperator,
    ChangePointOperator,
    SqlChangePointOperator,
    sharded_change_points,
)
from ecp_polars.airflow.sensors import NewRowsSensor, SqlNewRowsSensor


@pytest.mark.parametrize(
    ("given", "direction"),
    [({}, "down"), ({"direction": "up"}, "up"), ({"options": {"direction": "up"}}, "up")],
)
def test_default_args_reach_an_operator(source, settings, context, changes, given, direction):
    with DAG("defaults", schedule=None, default_args={"direction": "down", "penalty": "count"}):
        operator = ChangePointOperator(source=source, **settings, **given)
    assert set(changes(operator.execute(context()))["change_direction"]) == {direction}


@pytest.mark.parametrize(("order", "is_ready"), [("dmy", True), ("mdy", False)])
def test_default_args_reach_a_sensor(tmp_path, context, order, is_ready):
    (path := tmp_path / "t.csv").write_text("time,x\n01/02/2025,1\n")
    with DAG("defaults", schedule=None, default_args={"direction": "down", "date_order": order}):
        sensor = NewRowsSensor(task_id="wait", source=path, order_by="time", since="2025-01-15")
    assert sensor.poke(context()) == is_ready


@pytest.mark.parametrize("native", [False, True])
def test_templates_give_the_same_result_as_their_values(panel, context, changes, tmp_path, native):
    panel.rename({"errors": "2024"}).write_parquet(tmp_path / "t")
    values = {"columns": ["latency", "2024"], "by": "service", "order_by": "time", "method": "auto"}
    values |= {"min_size": 20, "sig_level": 0.02, "separately": True, "fdr": None, "report": False}
    values |= {"lookback": "300d", "direction": "up", "sheet": "s", "null_values": ["-9"]}
    templates = {name: f"{{{{ params.{name} }}}}" for name in values}
    with DAG("templates", schedule=None, render_template_as_native_obj=native):
        literal = ChangePointOperator(task_id="literal", source=tmp_path / "t", **values)
        templated = ChangePointOperator(task_id="templated", source=tmp_path / "t", **templates)
    for operator in (literal, templated):
        operator.render_template_fields({"params": values})
    expected, result = literal.execute(context()), templated.execute(context())
    assert changes(result).equals(changes(expected))
    assert set(changes(result)["change_column"]) == {"latency", "2024"}
    assert result["report"] is None


def test_a_wrong_template_fails_without_retries_when_it_runs(source, settings, context):
    operator = ChangePointOperator(source=source, min_size="{{ 'many' }}", **settings)
    operator.render_template_fields({})
    with pytest.raises(AirflowFailException, match="min_size must be an integer"):
        operator.execute(context())


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"direction": "dwon"}, "direction must be one of"),
        ({"method": "atuo"}, "method must be one of"),
        ({"lookback": "90 days"}, "lookback must be"),
        ({"date_order": "dym"}, "date_order must be"),
        ({"fail_on_problem": "yes"}, "fail_on_problem must be"),
        ({"options": {"min_sise": 3}}, "Did you mean 'min_size'"),
        ({"scale": "robsut", "min_size": "{{ 3 }}", "method": "{{ 'auto' }}"}, "scale must be"),
    ],
)
@pytest.mark.parametrize("make", [ChangePointOperator, ChangePointOperator.partial])
def test_a_wrong_value_stops_the_parsing(make, wrong, message):
    with DAG("wrong", schedule=None), pytest.raises(ValueError, match=f"'detect': .*{message}"):
        make(task_id="detect", source="table.csv", order_by="time", **wrong)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sharded_change_points(task_id="t", shards=2, source="s", alpha=3), "alpha"),
        (lambda: ChangePointOperator(task_id="t", source="s", notify="me"), "notify takes"),
        (lambda: SqlChangePointOperator(task_id="t", table="t"), "conn_id= or hook="),
        (lambda: ChangeGateOperator(task_id="t", result={}, mode="skp"), "mode must be"),
        (lambda: NewRowsSensor(task_id="t", source="s", order_by="t", min_rows=0), "min_rows"),
        (lambda: SqlNewRowsSensor(task_id="t", hook=1, order_by="t", deferrable=True), "triggerer"),
    ],
)
def test_a_wrong_value_of_any_other_task_stops_the_parsing(make, message):
    with DAG("wrong", schedule=None), pytest.raises(ValueError, match=message):
        make()


def test_arguments_that_depend_on_a_template_pass_without_a_polars_query(monkeypatch):
    monkeypatch.setattr(pl.LazyFrame, "collect", None)  # A query would hang Airflow's forks.
    with DAG("open", schedule=None) as dag:
        size = task(task_id="size")(lambda: 5)()
        templated_options = [
            {"min_size": "{{ params.size }}"},
            {"min_size": size},
            {"method": "{{ params.method }}", "effect_floor": 1},
            {"min_size": 5, "order_by": "{{ params.time }}", "season": "7d", "stale_after": "1d"},
        ]
        for number, options in enumerate(templated_options):
            fixed = {"source": "t", "order_by": "time", "lookback": 20, "ledger": "l"}
            ChangePointOperator(task_id=f"t{number}", **fixed | options)
        ChangePointOperator.partial(task_id="m", source="t", effect_floor=1).expand(method=["auto"])
    assert dag.get_task("size").downstream_task_ids == {"t1"}
