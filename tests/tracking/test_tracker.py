"""The life of a change over many runs."""

from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp
from tests.tracking.helpers import replay

# Runs from before a change at row 400 until it has left a lookback of 300 rows.
ENDS = [*range(390, 480, 10), *range(500, 751, 25)]


def statuses(tracker):
    return tracker.history().select("t", "status").rows()


def test_a_change_alerts_once_and_leaves_the_lookback_unretracted(tracker, table):
    [(end, found)] = replay(tracker(), table(400), ENDS)["end", "t"].rows()
    assert (found, end <= 440) == (400, True)
    assert statuses(tracker()) == [(400, "confirmed")]


def test_both_ends_of_a_short_excursion_alert(tracker, table):
    assert replay(tracker(), table(400, 435, size=5), ENDS)["t"].to_list() == [400, 435]
    assert statuses(tracker()) == [(400, "confirmed"), (435, "confirmed")]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*have a trend:ecp_polars.EcpWarning")
def test_rates_of_false_alarms_and_of_detection_with_the_defaults(tracker, rng):
    g, t = np.divmod(np.arange(120 * 600), 600)
    frame = pl.DataFrame({"g": g, "t": t, "x": rng.normal(1.5 * (g >= 80) * (t >= 400))})
    alerts = np.bincount(replay(tracker(), frame, range(300, 601, 10))["g"], minlength=120)
    assert np.mean(alerts[:80] > 0) <= 0.05
    assert np.mean(alerts[80:] == 1) >= 0.9


def test_a_well_supported_change_alerts_at_once_as_change_points_describes_it(tracker, table):
    alerts = tracker().update(table(750).lazy(), "first")
    expected = table(750).tail(300).ecp.change_points("x", by="g", order_by="t", sig_level=0.01)
    assert alerts[expected.columns].equals(expected.with_columns(pl.col("^position.*$") + 600))


def test_unchanged_data_confirms_nothing(tracker, table):
    for name in "abc":
        assert replay(tracker(), table(400), [450], name).is_empty()
    assert statuses(tracker()) == [(400, "provisional")]
    change_id = tracker().history()["change_id"]
    assert tracker().update(table(400).head(460), "d")["change_id"].equals(change_id)


def test_a_repeated_run_returns_its_rows_and_adds_nothing(tracker, table, tmp_path):
    first = tracker().update(table(750), "../x/é")
    replay(tracker(), table(750), range(890, 900))
    files = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert tracker().update(table(), "../x/é").equals(first)
    assert first.height == 1
    assert files == {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert all(path.is_relative_to(tmp_path / "ledger") for path in files)


@pytest.mark.parametrize("order", [1, -1])
def test_a_backfill_adds_old_changes_and_repeats_none(tracker, table, order):
    frame = table(200, 750)
    assert replay(tracker(), frame, [900])["t"].to_list() == [750]
    assert replay(tracker(), frame, range(300, 900, 50)[::order])["t"].to_list() == [200]
    assert statuses(tracker()) == [(200, "confirmed"), (750, "confirmed")]


def test_corrected_rows_retract_and_a_return_does_not_alert_again(tracker, table):
    tracker().update(table(750), "wrong")
    assert tracker().update(table(), "corrected").is_empty()
    assert statuses(tracker()) == [(750, "retracted")]
    assert tracker().update(table(750), "restored").is_empty()
    assert statuses(tracker()) == [(750, "confirmed")]


def test_late_rows_move_positions_but_not_changes(tracker, table):
    frame = table(750)
    assert tracker().update(frame.filter(~pl.col("t").is_between(700, 760)), "gap").height == 1
    assert tracker().update(frame.reverse(), "filled").is_empty()
    assert [status for _, status in statuses(tracker())] == ["confirmed"]


def test_groups_appear_and_stop(tracker, table):
    old, new = table(150, g=None).head(300), table(750, g="../b")
    assert tracker().update(old.cast({"g": pl.String}), "1")["g"].to_list() == [None]
    both = pl.concat([new, old], how="vertical_relaxed")
    assert tracker().update(both, "2")["g"].to_list() == ["../b"]
    assert tracker().update(new.cast({"g": pl.Categorical}), "3").is_empty()
    with pytest.warns(ecp.EcpWarning, match="no rows"):
        assert tracker().update(new.clear(), "4").is_empty()
    assert statuses(tracker()) == [(750, "confirmed"), (150, "confirmed")]


def test_types_may_widen(tracker, table):
    tracker().update(table(750, g=7).cast({"g": pl.Int8, "t": pl.Int16}), "narrow")
    wider = pl.concat([table(750, g="7"), table(750, g="x")])
    assert tracker().update(wider, "wide")["g"].to_list() == ["x"]


@pytest.mark.parametrize(
    ("options", "alerts"),
    [
        ({"direction": "up"}, [700]),
        ({"direction": "down"}, [800]),
        ({"min_effect": 9}, []),
        ({"min_percent": 500}, [700]),
        ({"method": "agglo", "block_size": 50}, [700, 800]),
    ],
)
def test_filters_choose_the_alerts_and_not_the_history(tracker, table, options, alerts):
    assert tracker(**options).update(table(700, 800, size=5), "1")["t"].to_list() == alerts
    assert statuses(tracker(**options)) == [(700, "confirmed"), (800, "confirmed")]


@pytest.mark.parametrize("dtype", [pl.Date, pl.Datetime("ns"), pl.Datetime("ms", "Europe/Paris")])
def test_lookback_and_tolerance_may_be_durations(tracker, table, dtype):
    day = (datetime(2023, 1, 1, tzinfo=UTC) + pl.duration(days="t")).cast(dtype)
    frame = table(400).with_columns(t=day).drop("g")
    tracked = tracker(by=None, lookback="200d", tolerance="4w")
    alerts = pl.concat(
        tracked.update(frame.head(end), str(end)) for end in (380, 440, 460, 520, 580, 680)
    )
    assert alerts.select("position", pl.col("n_before") + pl.col("n_after")).rows() in (
        [(400, 200)],
        [(400, 201)],
    )
    assert alerts["t"].equals(frame["t"][400:401], check_dtypes=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "y"}, r"made with columns=\['x'\], not \['y'\]"),
        ({"by": None}, "made with by="),
        ({"order_by": "y"}, "made with order_by="),
        ({"method": "agglo"}, "made with method="),
        ({"lookback": 40}, "no room"),
        ({"lookback": "soon"}, "lookback must be"),
        ({"lookback": "9d"}, "Date or Datetime"),
        ({"direction": "left"}, "direction must be"),
        ({"every": "9d"}, "lookback= is the window"),
    ],
)
def test_other_settings_are_refused(tracker, table, options, message):
    tracker().update(table(), "1")
    with pytest.raises(ecp.InputError, match=message):
        tracker(**options).update(table().with_columns(y="x"), "2")


def test_a_null_time_is_not_dropped_with_the_old_rows(tracker, table):
    with pytest.raises(ecp.InputError, match="null or NaN in 1 rows"):
        tracker().update(table().with_columns(pl.col("t").replace(3, None)), "1")
