"""A run reports the series that it could not test, and still tests the others."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp

FIRST_DAY = date(2020, 1, 1)


def dated(frame):
    return frame.with_columns(t=FIRST_DAY + pl.duration(days="t"))


def kinds(run):
    return {problem.key["g"]: problem.kind for problem in run.health.problems}


@pytest.mark.parametrize("method", ["divisive", "auto"])
def test_each_problem_is_named_and_counted(tracker, table, method):
    groups = [
        table(g="healthy"),
        table(g="new").tail(2),
        table(g="stopped").head(700),
        table(g="empty").with_columns(x=pl.lit(None, pl.Float64)),
        table(g="broken").with_columns(x=np.inf),
    ]
    with pytest.warns(ecp.EcpWarning):
        run = tracker(method=method, on_error="skip").run(pl.concat(groups), 1)
    expected = {"new": "too short", "stopped": "stale", "empty": "all null", "broken": "in error"}
    assert kinds(run) == expected
    assert not run.health.ok
    assert str(run.health) == (
        "5 series and 1,202 rows: 2 analysed, 1 too short, 1 all null, 1 in error, 1 stale"
    )


@pytest.mark.filterwarnings("ignore:.*values are missing")
def test_a_column_that_stops_is_stale(tracker, table):
    frame = table().with_columns(y=pl.when(pl.col("t") < 880).then(pl.col("x").reverse()))
    (problem,) = tracker(columns=["x", "y"], method="auto").run(frame, 1).health.problems
    assert problem[1:] == ("y", "stale", "It has no value in its newest 20 rows.")


def test_a_table_that_stops_is_stale_by_the_clock(tracker, table):
    frame = dated(table())
    last = frame["t"].max()
    assert tracker().run(frame, 1, now=last + timedelta(3)).health.ok
    assert kinds(tracker().run(frame, 2, now=last + timedelta(4))) == {"a": "stale"}
    assert tracker(stale_after="1w").run(frame, 3, now=last + timedelta(7)).health.ok


def test_weekends_are_not_stale(tracker, table):
    daily, working = dated(table()), dated(table(g="b")).filter(pl.col("t").dt.weekday() < 6)
    for end in daily["t"].tail(7):
        assert tracker().run(pl.concat([daily, working]).filter(pl.col("t") <= end), end).health.ok


def test_a_series_that_vanishes_is_warned_of(tracker, table):
    both = pl.concat([table(), table(g="b")])
    for end in (800, 810):
        tracker().update(both.filter(pl.col("t") < end), end)
    with pytest.warns(ecp.EcpWarning, match="g='b'.*this one has none"):
        assert kinds(tracker().run(table(), "without")) == {"b": "stale"}


@pytest.mark.parametrize(("method", "rows"), [("divisive", 35), ("divisive", 10), ("auto", 3)])
def test_a_change_alerts_even_if_its_series_stops(tracker, table, method, rows):
    both = pl.concat([table(700, size=10).head(700 + rows), table(g="b")])
    runs = [
        tracker(method=method, support=100).update(both.filter(pl.col("t") < end), end)
        for end in (700 + rows, 800)
    ]
    assert [alerts["g"].to_list() for alerts in runs] == [[], ["a"]]
    assert runs[1]["t_low"][0] <= 700


@pytest.mark.parametrize("lookback", [300, "300d", None])
@pytest.mark.parametrize("day", [date(2099, 1, 1), date(9999, 12, 31), date(2026, 1, 1)])
def test_a_mistyped_year_hides_no_change(tracker, table, lookback, day):
    frame, found = dated(table(500, 700)), []
    mistyped = frame.head(1).with_columns(t=day)
    for end in (450, 600, 800):
        with pytest.warns(ecp.EcpWarning, match=f"Left out: 1 row from {day} on"):
            run = tracker(lookback=lookback).run(
                pl.concat([frame.head(end), mistyped]), end, acknowledged=True
            )
        assert kinds(run) == {"a": "stray rows"}
        found += run.alerts["position"].to_list()
    assert found == [500, 700]
    assert tracker().ledger.settings["newest"].startswith(str(frame["t"][799]))


def test_a_series_that_resumes_has_no_future_dated_rows(tracker, table):
    frame = table().with_columns(t=pl.col("t") + 5000 * (pl.col("t") >= 894))
    assert tracker().run(frame, 1).health.ok


def test_only_groups_whose_rows_differ_are_analysed(tracker, table):
    def counts(frame, run_id, **options):
        health = tracker(**options).run(frame, run_id).health
        return health.analysed, health.unchanged

    frame = pl.concat([table(750), table(g="b"), table(g="c")])
    corrected = frame.with_columns(
        x=pl.col("x") + 3 * ((pl.col("g") == "b") & (pl.col("t") >= 750))
    )
    assert counts(frame, 1) == (3, 0)
    assert counts(frame.reverse(), 2) == (0, 3)
    assert counts(corrected, 3) == (1, 2)
    assert counts(corrected, 4, min_size=20) == (3, 0)
    assert tracker().history().select("g", "t").rows() == [("a", 750), ("b", 750)]


@pytest.mark.filterwarnings("ignore:.*too short")
@pytest.mark.parametrize("method", ["auto", "divisive"])
@pytest.mark.parametrize(("overlap", "rows"), [(0, 10), (0, 100), (1, 70), (0, 1)])
@pytest.mark.parametrize("shards", [None, pytest.param(2, marks=pytest.mark.slow)])
def test_a_run_on_only_new_rows_reports_missing_history(
    tracker, table, method, overlap, rows, shards
):
    tracked, frame = tracker(method=method), table(300, size=20)

    def run(batch, name):
        if shards is None:
            return tracked.run(batch, name)
        return tracked.run_shards(
            [tracked.analyse_shard(batch, n, shards) for n in range(shards)], name
        )

    assert run(frame.head(300), "history").health.ok
    for number, start in enumerate([300, 300, 300 + rows]):
        with pytest.warns(ecp.EcpWarning, match="lacks the rows that the last run had.*older rows"):
            health = run(frame.slice(start - overlap, rows + overlap), number).health
        assert (health.counts["missing_history"], health.watched) == (1, 0)
    whole = run(frame.head(300 + 2 * max(rows, 50)), "whole")
    assert (whole.health.ok, whole.alerts["t"].to_list()) == (True, [300])


def test_more_new_rows_than_the_lookback_report_missing_history(tracker, table):
    tracker().run(table(400).head(300), 1)
    [problem] = tracker().run(table(400), 2).health.problems
    assert (problem.kind, "Raise lookback=" in problem.message) == ("missing history", True)


def test_a_sliding_window_and_a_backfill_have_their_history(tracker, table):
    for start in (100, 200, 300, 0):
        assert tracker(lookback=None).run(table().slice(start, 200), start).health.ok
