"""The tracker with `bucket`: alerts come once, and a stream counts each row once."""

from datetime import timedelta
from itertools import pairwise

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp
from benchmarks.orders import AMOUNT, CHANGE, START, orders, replacing, some
from ecp_polars.frames.raw.summaries import ROWS, Part
from tests.tracking.helpers import stored_rows

TIME, DAY = pl.col("time"), timedelta(days=1)
DAILY = {"order_by": "time", "method": "auto", "bucket": "1d"}
KINDS = [("amount", "level"), ("amount", "nulls"), ("app", "mix")]


@pytest.fixture(scope="module")
def rows():
    table = orders(np.random.default_rng(5), 300, days=105)
    table = replacing("amount", 2 * AMOUNT, pl.col("region") == "east")(table)
    table = replacing("amount", pl.lit(None), some(0.2))(table)
    return replacing("app", pl.lit("tv"), ~some(0.9))(table).select(
        "time", "region", "app", "amount"
    )


@pytest.fixture
def tracker(tmp_path):
    return lambda name="ledger", **options: ecp.Tracker(tmp_path / name, **DAILY | options)


@pytest.fixture
def assert_stores(tmp_path):
    def check(table):
        stored = stored_rows(tmp_path / "ledger").filter(pl.col(ROWS) > 0)
        expected = table.group_by(TIME.dt.truncate("1d")).agg(pl.len(), AMOUNT.sum()).sort("time")
        assert stored[ROWS].to_list() == expected["len"].to_list()
        np.testing.assert_allclose(stored[Part.TOTALS.of("amount")].list.sum(), expected["amount"])

    return check


def between(rows, start, end):
    return rows.filter(TIME.is_between(START + start * DAY, START + end * DAY, closed="left"))


def kinds(runs):
    return sorted(
        row for run in runs for row in run.alerts.select("change_column", "change_kind").rows()
    )


@pytest.mark.parametrize("options", [{}, {"slices": "region", "lookback": 60}])
def test_each_change_alerts_once_and_a_stream_agrees(rows, tracker, options):
    whole, stream, ends = (
        tracker(**options),
        tracker("stream", **options),
        [0, 86, *np.arange(88.3, 99, 1.3)],
    )
    runs = [whole.run(between(rows, 0, end), str(end), acknowledged=True) for end in ends[1:]]
    appends = [
        stream.append(between(rows, *both), str(both), acknowledged=True) for both in pairwise(ends)
    ]
    assert kinds(runs) == kinds(appends) == KINDS
    assert all(run.health.ok and run.retractions.is_empty() for run in runs + appends)
    for run, appended in zip(runs, appends, strict=True):
        columns = "change_id", "position", "time"
        assert run.alerts.select(columns).equals(appended.alerts.select(columns))
    history = whole.history().filter(status="confirmed")
    assert set(history["time"]) == {CHANGE}
    assert "slices" not in options or "region=east" in history["change_slice"]
    assert whole.ledger.verify() == stream.ledger.verify() == []


def test_a_feed_that_stops_alerts_and_so_does_its_return(rows, tracker):
    watcher = tracker(columns="amount")
    watcher.append(between(rows, 0, 60), 0)
    silent = [
        watcher.append(rows.clear(), day, now=START + day * DAY, acknowledged=True)
        for day in range(61, 68)
    ]
    assert kinds(silent) == [("rows", "volume")]
    [text] = {run.summary() for run in silent} - {""}
    assert " to 0 (-100.0%) at 2025-03-07" in text
    back = [
        watcher.append(between(rows, day, day + 4), f"back {day}", acknowledged=True)
        for day in (67, 71)
    ]
    assert "undoing the change at 2025-03-07" in "".join(run.summary() for run in back)


def test_groups_that_stop_and_appear_in_a_stream(rows, tracker):
    region, is_late = pl.col("region"), TIME >= START + 60 * DAY
    table = rows.filter((region != "west") | is_late, (region != "north") | ~is_late)
    watcher = tracker(columns=[], by="region")
    runs = [
        watcher.append(between(table, *both), str(both), acknowledged=True)
        for both in pairwise([0, 58, 62, 66, 70])
    ]
    found = pl.concat(run.alerts for run in runs).select("region", "change_direction", "position")
    assert sorted(found.rows()) == [("north", "down", 60), ("west", "up", 60)]


BATCHES = {
    "parts of buckets": [(0, 9.2), (9.2, 9.5), (9.5, 12)],
    "repeated": [(0, 9.2), (9.2, 9.5), (9.2, 9.5), (9.5, 12), (0, 9.2), (9.2, 9.5)],
    "out of order": [(9.5, 12), (0, 9.2), (9.3, 9.5), (9.2, 9.3)],
    "overlapping": [(0, 9.5), (8.2, 10.5), (9.3, 12)],
    "a gap within a repeat": [(0, 9.2), (9.4, 9.6), (9.6, 12), (9.1, 9.5)],
    "a growing file": [(0, 9.2), (0, 9.5), (0, 12)],
}


@pytest.mark.filterwarnings("ignore:.*were not tested")
@pytest.mark.parametrize("case", BATCHES)
def test_each_row_counts_once(rows, tracker, assert_stores, case):
    for number, span in enumerate(BATCHES[case]):
        tracker().append(between(rows, *span), number)
    assert_stores(between(rows, 0, 12))


@pytest.mark.parametrize("time", [TIME, TIME.dt.truncate("1d")], ids=["fine", "coarse"])
def test_late_rows_are_added_and_a_whole_bucket_corrects(rows, tracker, assert_stores, time):
    table = between(rows, 0, 12).with_columns(time)
    is_late = pl.int_range(pl.len()) % 50 == 7
    for number, batch in enumerate([table.filter(~is_late), *[table.filter(is_late)] * 2]):
        tracker().append(batch, number)
    assert_stores(table)
    corrected = between(table, 5, 6).with_columns(AMOUNT + 1)
    tracker().append(corrected, "corrected")
    assert_stores(pl.concat([between(table, 0, 5), corrected, between(table, 6, 12)]))


@pytest.mark.parametrize("columns", [[], ["app", "amount"]])
def test_batches_from_several_sources_are_all_added(tracker, tmp_path, columns):
    table = orders(np.random.default_rng(0), 3000, days=12).with_columns(TIME.dt.truncate("10s"))
    for number, batch in enumerate(table.partition_by("region")):
        tracker(columns=columns, slices=None if columns else "region").append(batch, number)
    assert stored_rows(tmp_path / "ledger")[ROWS].sum() == table.height


def test_a_reload_replaces_duplicated_rows_even_with_coarser_times(rows, tracker, assert_stores):
    table = between(rows, 0, 12)
    tracker().append(pl.concat([table] * 3), "three times")
    tracker().append(table.with_columns(TIME.dt.truncate("1ms")), "once")
    assert_stores(table)


def test_a_few_rows_after_a_gap_are_kept_until_more_show_what_they_are(
    rows, tracker, assert_stores
):
    tracker().append(between(rows, 0, 30), 0)
    resumed = between(rows, 40, 45)
    with pytest.warns(ecp.EcpWarning, match="Left out: 2 of the rows"):
        assert tracker().append(resumed.head(2), 1).alerts.is_empty()
    assert kinds([tracker().append(resumed.slice(2), 2)]) == [("rows", "volume")] * 2
    assert_stores(pl.concat([between(rows, 0, 30), resumed]))


def test_a_slice_that_turns_from_integers_to_floats_stays_the_same(rows, tracker):
    table, watcher = (
        rows.with_columns(shop=pl.int_range(pl.len()) % 3),
        tracker(columns=[], slices="shop"),
    )
    watcher.append(between(table, 0, 60), 0)
    assert watcher.append(between(table, 60, 80).cast({"shop": pl.Float64}), 1).alerts.is_empty()


def test_a_stream_keeps_its_lookback_and_a_batch_may_have_other_types(rows, tracker, tmp_path):
    watcher = tracker(lookback=30, slices="region")
    watcher.append(between(rows, 0, 70), 0)
    narrow = {"time": pl.Datetime("ms"), "amount": pl.Float32, "app": pl.Categorical}
    watcher.append(between(rows, 70, 75).cast(narrow), 1)
    watcher.append(
        between(rows, 75, 76).with_columns(amount=pl.lit(None, pl.String)).drop("app"), 2
    )
    assert watcher.append(between(rows, 76, 80), 3).health.ok
    assert stored_rows(tmp_path / "ledger").height == 30
    with pytest.raises(TypeError, match="'amount' has changed between numbers and text"):
        watcher.append(between(rows, 80, 81).with_columns(amount=pl.lit("high")), 4)


def test_a_column_that_is_named_later_was_not_null_before(rows, tracker):
    tracker(columns="app", slices="region").append(between(rows, 0, 40.5), 0)
    run = tracker(columns=["app", "amount"], slices="region").append(between(rows, 40.5, 80), 1)
    assert run.alerts.is_empty()
    assert (run.health.analysed, run.health.ok) == (5, True)


@pytest.mark.parametrize("append", [False, True])
def test_shards_give_what_one_run_does(rows, tracker, append):
    one, sharded = tracker(by="region"), tracker("sharded", by="region")
    expected = (one.append if append else one.run)(rows, 1).alerts
    parts = [sharded.analyse_shard(rows, shard, 3, append=append) for shard in range(3)]
    assert sharded.run_shards(parts, 1).alerts.equals(expected)
    assert expected.height == 9


def test_repeats_reports_and_other_settings(rows, tracker):
    watcher = tracker(slices="region")
    alerts = watcher.update(rows, 1)
    assert watcher.update(rows, 1).equals(alerts)
    assert watcher.run(rows, 2).health.unchanged == 5
    pages = [
        tracker("other", slices="region").append(rows, 1).html_report(),
        watcher.ledger.html_report(rows),
        ecp.html_report(rows, alerts, order_by="time", bucket="1d"),
    ]
    assert [page.count('class="chart"') for page in pages] == [3] * 3
    for options in ({"bucket": "1w", "slices": "region"}, {"bucket": None}, {}):
        with pytest.raises(ecp.InputError, match=r"was made with (bucket|slices)="):
            tracker(**options).run(rows, 3)
