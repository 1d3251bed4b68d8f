"""Each alert is delivered once, and a task that can test no series reports that."""

import json
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from airflow.providers.common.compat.sdk import DAG, AirflowFailException, Asset, TaskGroup
from airflow.providers.slack.notifications.slack_webhook import SlackWebhookNotifier

import ecp_polars as ecp
from ecp_polars.airflow.messages import Message
from ecp_polars.airflow.operators import ChangePointOperator, sharded_change_points
from tests.airflow.inboxes import inboxes
from tests.airflow.tasks import run_sharded

UP_TO_DATE, NINE_MONTHS_ON = datetime(2025, 12, 27), datetime(2026, 9, 27)


@pytest.mark.parametrize("retry_id", ["run", "the next run"])
def test_a_failure_after_the_commit_loses_no_alert(source, settings, context, tmp_path, retry_id):
    calls, asset = [], Asset("changes")
    operator = ChangePointOperator(source=source, outlets=[asset], notify=calls.append, **settings)
    (tmp_path / "ledger").mkdir()
    (tmp_path / "ledger" / "outputs").touch()
    with pytest.raises(NotADirectoryError):
        operator.execute(context())
    (tmp_path / "ledger" / "outputs").unlink()

    result = operator.execute(run := context(retry_id))
    assert (result["new_changes"], operator.outlets) == (4, [asset])
    assert run["outlet_events"][asset].extra["change_ids"] == result["change_ids"]
    for name, count in [(retry_id, 4), ("run", 4), ("later", 0)]:
        assert (operator.execute(context(name))["new_changes"], operator.outlets) == (count, [])
    assert [call["changes"].change_ids for call in calls] == [result["change_ids"]]


def test_a_notifier_that_fails_is_retried_and_can_serve_several_tasks(
    panel, settings, context, tmp_path, monkeypatch
):
    panel.with_columns(pl.col("service") + "{{ 6 * 7 }}").write_parquet(tmp_path / "t")
    settings |= {"source": tmp_path / "t"}
    settings["notify"] = SlackWebhookNotifier(slack_webhook_conn_id="chat", text="{{ changes }}")
    with inboxes() as box:
        for name, value in box.environment.items():
            monkeypatch.setenv(name, value)
        box.status = 500
        with pytest.raises(Exception, match="500") as caught:
            ChangePointOperator(**settings).execute(context())
        assert not isinstance(caught.value, AirflowFailException)
        box.status = 200
        ChangePointOperator(**settings).execute(context("next"))
        ChangePointOperator(**settings | {"ledger": None}, direction="down").execute(context())
    assert [chat["text"].partition(" in ")[0] for chat in box.chats] == [
        "4 new changes",
        "1 new change",
    ]
    assert all("login{{ 6 * 7 }}" in chat["text"] for chat in box.chats)


def test_a_retraction_reaches_the_notifiers_and_no_asset(settings, context, tmp_path, step):
    calls, table = [], pl.DataFrame({"service": "a", "time": range(200), "latency": step})
    operator = ChangePointOperator(
        source=tmp_path / "t", outlets=[Asset("changes")], notify=calls.append, **settings
    )
    for name, corrected in [("wrong", 0), ("corrected", 10)]:
        table.with_columns(pl.col("latency") - corrected * (pl.col("time") >= 100)).write_ipc(
            tmp_path / "t"
        )
        result = operator.execute(context(name))
    assert (result["new_changes"], result["retractions"], operator.outlets) == (0, 1, [])
    assert calls[1]["changes"].sentences[0].startswith("Retracted: a: latency rose")


def test_no_sentence_escapes_its_code_block():
    message = Message("title", ["````", "[x](y) @all"], "https://host/report?a=1&b=2", [])
    assert message.markdown.count("```") == 2
    assert message.markdown.endswith("```\n[Open the report](https://host/report?a=1&b=2)")
    assert message.slack.endswith("```\n<https://host/report?a=1&amp;b=2|Open the report>")


@pytest.mark.parametrize("name", ["shop", "<&>`" * 40, "\N{CONVENIENCE STORE}" * 900, "x" * 5000])
@pytest.mark.parametrize("link", [None, "https://host/" + "r" * 400, "https://host/" + "r" * 4000])
def test_each_text_fits_its_channel(name, link):
    steps = np.arange(100)[:, None] >= 10 + 3 * np.arange(25)
    noise = np.random.default_rng(0).normal(size=steps.shape)
    table = pl.DataFrame(noise + 20 * steps, [f"{name} {n}" for n in range(25)])
    table = table.with_row_index("t").unpivot(index="t")
    run = ecp.Tracker(None, "value", by="variable", order_by="t", method="auto").run(table, 1)
    message = Message.of(run, "dag" * 80, link)
    for form, limit in [("title", 99), ("text", 2000), ("markdown", 2000), ("slack", 3000)]:
        assert len(getattr(message, form).encode("utf-16-le")) // 2 <= limit
    assert message.markdown.count("```") == message.slack.count("```") == 2
    assert ("Open the report" in message.markdown) == (link is not None and len(link) < 1000)
    _, *shown, left_out, last = message.text.removesuffix(f"\n{link}").splitlines()
    assert left_out == f"and {len(message.lines) - len(shown) - 1} more lines in the report"
    assert (last, "p = 0." in shown[0]) == (message.lines[-1], True)


def test_a_dry_run_changes_no_file_and_consumes_no_alert(source, settings, context, tmp_path):
    calls = []
    settings |= {"source": source, "outlets": [Asset("changes")], "notify": calls.append}
    ChangePointOperator(**settings).execute(context("spring", datetime(2025, 7, 10)))
    files = {path: path.read_bytes() for path in (tmp_path / "ledger").rglob("*.*")}
    dry = ChangePointOperator(**settings | {"task_id": "renamed"}, dry_run=True)
    assert (dry.execute(context())["new_changes"], dry.outlets, len(calls)) == (3, [], 1)
    assert files == {path: path.read_bytes() for path in (tmp_path / "ledger").rglob("*.*")}
    assert ChangePointOperator(**settings).execute(context())["new_changes"] == 3


@pytest.mark.parametrize(
    ("rows", "end", "words"),
    [
        (0, UP_TO_DATE, "has no rows"),
        (1440, NINE_MONTHS_ON, "4 stale"),
        (40, UP_TO_DATE, "too short"),
    ],
)
@pytest.mark.parametrize("kind", ["parquet", "csv"])
def test_a_run_that_watches_no_series_warns_and_can_fail(
    panel, settings, context, tmp_path, monkeypatch, rows, end, words, kind
):
    getattr(panel.head(rows), f"write_{kind}")(tmp_path / "t")
    settings |= {"source": tmp_path / "t", "report": True}
    operator = ChangePointOperator(**settings)
    warned = []
    log = SimpleNamespace(info=print, warning=lambda *parts: warned.extend(parts))
    monkeypatch.setattr(ChangePointOperator, "log", log)
    health = operator.execute(context(end=end))["health"]
    assert (health["ok"], health["watched"]) == (False, 0)
    assert json.loads(json.dumps(health, allow_nan=False)) == health
    assert words in " ".join(warned)
    with pytest.raises(AirflowFailException, match=words):
        ChangePointOperator(**settings, fail_on_problem="all").execute(context("next", end))


def test_one_stale_series_fails_only_a_strict_task_and_its_alerts_wait(
    panel, settings, context, tmp_path
):
    is_retired = (pl.col("service") == "images") & (pl.col("time") > datetime(2025, 6, 1))
    panel.filter(~is_retired).write_parquet(tmp_path / "t")
    settings |= {"source": tmp_path / "t"}
    with pytest.raises(AirflowFailException, match=r"(?s)'images'.*Not yet delivered: 4 changes"):
        ChangePointOperator(**settings, fail_on_problem=True).execute(context(end=UP_TO_DATE))
    result = ChangePointOperator(**settings, fail_on_problem="all").execute(
        context("b", UP_TO_DATE)
    )
    assert (result["new_changes"], result["health"]["watched"]) == (4, 3)
    assert ecp.Ledger(settings["ledger"]).pending().is_empty()


def test_shards_report_a_stale_table(source, settings, context):
    result = run_sharded(context(end=NINE_MONTHS_ON), 2, source=source, **settings)
    assert result["health"]["stale"] == 4


def test_shards_of_one_name_in_two_task_groups_stay_apart(panel, settings, context, tmp_path):
    tasks = {}
    with DAG("regions", schedule=None):
        for region in ("login", "checkout"):
            panel.filter(service=region).write_parquet(tmp_path / f"{region}.parquet")
            paths = {"source": tmp_path / f"{region}.parquet", "ledger": tmp_path / region}
            with TaskGroup(region):
                tasks[region] = sharded_change_points(
                    shards=2, output_dir=tmp_path / "shared", **settings | paths
                )
    for mapped, _ in tasks.values():
        for shard in range(2):
            mapped.unmap({"shard": shard}).execute(context())
    for region, (_, combine) in tasks.items():
        assert set(pl.read_parquet(combine.execute(context())["changes"])["service"]) == {region}
