"""Rows that fill in late: `settle` leaves them out, and health suggests it."""

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp
from tests.tracking.helpers import panel_of

DAY, FILLED = pl.col("t").to_physical(), 5


@pytest.fixture
def complete(rng):
    """Six series, of which the first really falls on day 210."""
    x = rng.normal(100, 2, (6, 230))
    x[0, 210:] -= 30
    return panel_of(x).cast({"t": pl.Date})


def as_of(complete, day):
    """Return the table before a day. Its newest rows have only a part of their final value."""
    share = 0.5 + 0.5 * ((day - DAY - 1) / FILLED).clip(0, 1)
    return complete.filter(day > DAY).with_columns(pl.col("x") * share)


def daily(tracker, complete, is_stream, days):
    for day in days:
        table = as_of(complete, day)
        if is_stream:
            batch = table.filter(day - FILLED - days.step <= DAY) if day > days.start else table
            yield tracker.append(batch, day, acknowledged=True)
        else:
            yield tracker.run(table, day, acknowledged=True)


@pytest.mark.parametrize("is_stream", [False, True])
@pytest.mark.parametrize("settle", [FILLED, f"{FILLED}d"])
def test_only_the_real_change_alerts(tracker, complete, is_stream, settle):
    auto = tracker(method="auto", settle=settle)
    runs = list(daily(auto, complete, is_stream, range(208, 221, 2)))
    alerts = [(run.run_id, *row) for run in runs for row in run.alerts["g", "position"].rows()]
    assert alerts == [("218", 0, 210)]
    assert all(run.health.ok for run in runs)
    assert (runs[-1].health.rows, auto.ledger.settings["newest"]) == (6 * 215, "1970-08-08")


@pytest.mark.parametrize("is_stream", [False, True])
@pytest.mark.parametrize(("method", "settle"), [("auto", None), ("divisive", 2)])
def test_health_names_the_option_and_its_size(tracker, complete, is_stream, method, settle):
    runs = list(daily(tracker(method=method, settle=settle), complete, is_stream, range(200, 205)))
    assert [run.health.counts["revised"] for run in runs] == [0, 0, 0, 6, 6]
    assert f"Pass settle={FILLED} " in runs[-1].health.problems[0].message
    assert runs[-1].health.watched == 6
    mended = tracker(method=method, settle=FILLED)
    assert all(run.health.ok for run in daily(mended, complete, is_stream, range(205, 208)))


def test_one_correction_or_a_computed_column_is_no_problem(tracker, table, tmp_path):
    auto, centred = tracker(), tracker(tmp_path / "centred", pl.col("x") - pl.col("x").mean())
    for rows in range(200, 206):
        corrected = table(199, 200, size=int(rows > 201)).head(rows)
        assert auto.run(corrected, rows).health.ok
        assert centred.run(corrected, rows).health.ok


def test_a_series_is_not_stale_for_its_unsettled_rows(tracker, table):
    assert tracker(settle=20).run(table().head(200), 1, now=200).health.ok


def test_rows_that_share_a_time_settle_together(tracker, rng):
    frame = pl.DataFrame({"g": "a", "t": np.arange(200) // 4, "x": rng.normal(size=200)})
    assert tracker(None, settle=5).run(frame, 1).health.rows == 192


def test_a_series_with_no_settled_rows_is_too_short(tracker, table):
    with pytest.warns(ecp.EcpWarning, match="not tested"):
        assert tracker(settle=50).run(table().head(20), 1).health.counts["too_short"] == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"settle": -1}, "settle"),
        ({"settle": "soon"}, "settle must be a number of rows or a duration"),
        ({"settle": "5d"}, "settle='5d' is a length of time"),
        ({"settle": 250}, "leaves too little of lookback=300"),
    ],
)
def test_a_wrong_value_is_refused(tracker, table, options, message):
    with pytest.raises(ecp.InputError, match=message):
        tracker(**options).run(table(), 1)
