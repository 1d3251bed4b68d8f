"""Alerts and retractions: acknowledging them, joining them in incidents, and silencing them."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp


def test_an_alert_is_offered_until_it_is_acknowledged(tracker, table):
    frame = table(600, 750)
    first = tracker().run(frame.head(720), "crashed")
    second = tracker().run(frame.head(730), "crashed too")
    assert first.alerts.height == 1
    assert second.alerts.equals(first.alerts)
    third = tracker().run(frame, "sent")
    assert third.alerts["t"].to_list() == [600, 750]
    tracker().ledger.acknowledge(first)
    assert tracker().ledger.pending()["t"].to_list() == [750]
    tracker().ledger.acknowledge(third.alerts["change_id"])
    assert tracker().run(frame, "later").alerts.is_empty()
    assert tracker().run(frame, "sent").alerts.equals(third.alerts)


@pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning")
def test_a_pending_alert_outlasts_its_rows(tracker, table):
    alerts = tracker().run(table(200).head(320), 1).alerts
    assert alerts.height == 1
    for run_id, frame in enumerate([table(200), table(200).clear()], 2):
        assert tracker().run(frame, run_id).alerts.equals(alerts)


def test_update_neither_adds_nor_clears_pending_alerts(tracker, table):
    tracker().run(table(600, 750).head(720), 1)
    assert tracker().update(table(600, 750), 2)["t"].to_list() == [750]
    assert tracker().ledger.pending()["t"].to_list() == [600]


def test_a_retraction_is_returned_even_if_the_alert_is_acknowledged_late(tracker, table):
    alerted = tracker().run(table(750), 1)
    corrected = tracker().run(table(), 2)
    assert corrected.alerts.is_empty()
    assert corrected.retractions["change_id"].equals(alerted.alerts["change_id"])
    assert corrected.summary().startswith("Retracted: a: x rose")
    tracker().ledger.acknowledge(alerted)
    again = tracker().run(table(), 3)
    assert again.retractions.equals(corrected.retractions)
    tracker().ledger.acknowledge(again)
    assert tracker().run(table(), 4).retractions.is_empty()
    assert tracker().run(table(750), 5).alerts.equals(alerted.alerts)


def test_another_source_is_refused(tracker, table):
    tracker(source="eu").update(table(), 1)
    tracker().update(table(), 2)
    for run_id in (1, 3):
        with pytest.raises(ecp.InputError, match="belongs to the source 'eu', not 'us'"):
            tracker(source="us").update(table(750), run_id)
    tracker().ledger.rename_source("us")
    assert tracker(source="us").update(table(750), 3).height == 1


def test_groups_that_change_at_once_share_one_sentence(tracker, rng):
    shop, day = np.divmod(np.arange(252 * 100), 100)
    falls = (shop < 250) & (day >= 61)  # 3 March
    others = (shop == 250) & (day >= 61) | (shop == 251) & (day < 30)
    frame = pl.DataFrame({"shop": shop, "t": day, "x": rng.normal(100 - 20 * falls + 20 * others)})
    frame = frame.with_columns(t=date(2025, 1, 1) + pl.duration(days="t"))
    shops = tracker(by="shop", method="auto")
    run = shops.run(frame.filter(pl.col("shop") > 0), 1)
    assert len(run.summary().splitlines()) == 3
    run = shops.run(frame, 2)  # a shop whose rows come late joins the incident
    first, *lone = run.summary().splitlines()
    assert first.startswith("250 shops fell on 3 March 2025 (x, typically -20.0%)")
    assert sorted(line[:3] for line in lone) == ["250", "251"]
    assert sorted(run.alerts["change_incident"].value_counts()["count"]) == [1, 1, 250]
    assert "250 shops fell" in shops.ledger.html_report()


def test_a_summary_lists_a_recovery_after_its_change(tracker, table):
    frame = table(700, 800, size=10).with_columns(x=pl.col("x") - 3 * (pl.col("t") >= 800))
    rise, fall = tracker(method="auto").run(frame, 1).summary().splitlines()
    assert rise.startswith("a: x rose")
    assert fall.startswith("a: undoing the change at 700, x fell")


def test_a_dismissed_change_gives_no_further_message(tracker, table):
    (change_id,) = tracker().run(table(750), 1).alerts["change_id"]
    tracker().ledger.dismiss(change_id, "<b>planned</b>")
    for run_id, frame in enumerate([table(), table(750).head(890)], 2):
        assert tracker().run(frame, run_id).summary() == ""
    assert tracker().history().select("status", "change_note").rows() == [
        ("dismissed", "<b>planned</b>")
    ]
    assert "&lt;b&gt;planned" in tracker().ledger.html_report()
    with pytest.raises(ecp.InputError, match="has no change 'nonsense'"):
        tracker().ledger.dismiss("nonsense", "")


@pytest.mark.parametrize(
    ("mute", "alerted"),
    [
        ({"group": {"g": "a"}}, [("b", 700), ("b", 800)]),
        ({"since": 700, "until": 800}, [("a", 800), ("b", 800)]),
        ({"group": {"g": "b"}, "since": 750}, [("a", 700), ("a", 800), ("b", 700)]),
        ({"group": {"change_column": "x"}}, []),
    ],
)
@pytest.mark.parametrize("already_pending", [False, True])
def test_a_mute_silences_what_it_covers(tracker, table, mute, alerted, already_pending):
    frame = pl.concat([table(700, 800, size=9), table(700, 800, size=9, g="b")])
    tracker().run(frame if already_pending else frame.filter(pl.col("t") < 600), 1)
    ledger = tracker().ledger
    mute_id = ledger.mute(**mute)
    assert tracker().run(frame, 2).alerts.select("g", "t").rows() == alerted
    assert ledger.history()["alert_silenced"].to_list().count("muted") == 4 - len(alerted)
    ledger.unmute(mute_id)
    assert tracker(min_size=25).run(frame, 3).alerts.select("g", "t").rows() == alerted


def test_alerts_resume_when_a_mute_ends(tracker, table):
    tracker().update(table().head(600), 1)
    tracker().ledger.unmute(tracker().ledger.mute({"g": "a"}))
    assert tracker().update(table(750), 2).height == 1


@pytest.mark.parametrize("max_age", [150, "150d"])
def test_old_changes_are_recorded_without_an_alert(tracker, table, max_age):
    frame = table(700, 800, size=9).with_columns(pl.col("t").cast(pl.Date))
    assert tracker(max_age=max_age).update(frame, 1)["position"].to_list() == [800]
    assert tracker().history()["alert_silenced"].to_list() == ["too old", None]


def test_a_dry_run_writes_nothing_and_equals_the_real_one(tracker, table, tmp_path):
    def files():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    for end in (720, 900):
        before, frame = files(), table(600, 750).head(end)
        predicted = tracker().update(frame, end, dry_run=True)
        assert files() == before
        assert predicted.height == 1
        assert tracker().update(frame, end).equals(predicted)


def ids_of(run):
    return [*run.alerts["change_id"], *run.retractions["change_id"]]


@pytest.mark.parametrize("by_id", [True, False])
@pytest.mark.parametrize("runs", [2, 3, 4])
@pytest.mark.parametrize("repeats", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_late_acknowledgement_leaves_the_newer_message(tracker, table, by_id, runs, repeats):
    """The change comes and goes, and the last run's message is never sent."""
    tables, ledger = [table(750), table()] * 2, tracker().ledger
    *earlier, unsent = [tracker().run(tables[run], run) for run in range(runs)]
    for sent in earlier * repeats:
        ledger.acknowledge(ids_of(sent) if by_id else sent)
    again = tracker().run(tables[runs - 1], "again")
    assert again.summary() == unsent.summary() != ""
    ledger.acknowledge(ids_of(again) if by_id else again)
    assert tracker().run(tables[runs - 1], "last").summary() == ""


@pytest.mark.parametrize("by_id", [True, False])
def test_messages_that_are_acknowledged_in_turn_come_once(tracker, table, by_id):
    for number, frame in enumerate([table(750), table()] * 2):
        run = tracker().run(frame, number)
        assert len(ids_of(run)) == 1
        tracker().ledger.acknowledge(ids_of(run) if by_id else run)
        assert tracker().ledger.pending().is_empty()


def test_acknowledging_an_old_alert_does_not_clear_its_return(tracker, table):
    alerted = tracker().run(table(750), 1)
    tracker().ledger.acknowledge(tracker().run(table(), 2))
    assert tracker().ledger.pending().is_empty()
    tracker().run(table(750), 3)
    tracker().ledger.acknowledge(alerted)
    assert tracker().run(table(750), 4).alerts.equals(alerted.alerts)


@pytest.mark.parametrize("acknowledged", [True, False])
def test_a_change_that_returns_while_muted_stays_silent(tracker, table, acknowledged):
    ledger = tracker().ledger
    ledger.acknowledge(tracker().run(table(750), 1))
    tracker().run(table(), 2, acknowledged=acknowledged)
    mute_id = ledger.mute({"g": "a"})
    assert tracker().run(table(750), 3).summary() == ""
    assert ledger.history().select("status", "alert_silenced").rows() == [("confirmed", "muted")]
    ledger.unmute(mute_id)
    assert tracker().run(table(), 4).summary() == ""
    assert tracker().run(table(750), 5).summary() == ""


@pytest.mark.parametrize("method", ["auto", "divisive", "agglo"])
@pytest.mark.parametrize("size", [10, -2])
@pytest.mark.parametrize(("row", "then"), [(750, 750), (750, 752), (640, 640)])
def test_a_change_that_a_correction_reverses_is_retracted(tracker, table, method, size, row, then):
    tracked = tracker(method=method, support=30)
    alerts = tracked.run(table(row, size=size), 1, acknowledged=True).alerts
    corrected = tracked.run(table(then, size=-size), 2)
    assert corrected.retractions["change_id"].to_list() == [alerts["change_id"].item()]
    assert corrected.alerts["change_direction"].item() != alerts["change_direction"].item()
    assert corrected.alerts["change_undoes"].item() is None


@pytest.mark.parametrize("method", ["auto", "divisive"])
def test_a_reversed_change_is_retracted_even_if_its_position_moves(tracker, rng, method):
    """A modest step has a wide interval, and in the oldest rows its effect cannot be remeasured."""
    group, row = np.divmod(np.arange(30 * 300), 300)
    noise, after = rng.normal(size=len(row)), row >= 40 + 7 * group
    tracked = tracker(method=method, support=30)
    for run, size in enumerate([2, 2.01, -2]):
        tracked.update(pl.DataFrame({"g": group, "t": row, "x": noise + size * after}), run)
    rises = tracked.history().filter(pl.col("alert_run").is_not_null(), change_direction="up")
    assert rises.height >= 28
    assert set(rises["status"]) == {"retracted"}
