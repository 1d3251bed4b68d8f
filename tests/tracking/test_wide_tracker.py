"""The tracker on wide tables, bad groups and short series."""

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp
from ecp_polars.report.incidents import summary

BUILDS = np.arange(400)
methods = pytest.mark.parametrize("method", ["divisive", "auto"])


@pytest.fixture
def history():
    noise = np.random.default_rng(1).normal(100, size=(3, 400))
    return pl.DataFrame(
        {
            "build": BUILDS,
            "commit": [f"c{build}" for build in BUILDS],
            "a": noise[0] + 10 * (BUILDS >= 150),
            "b": np.where(BUILDS % 2, np.nan, noise[1] + 10 * (BUILDS >= 150)),
            "c": noise[2] - 10 * (BUILDS >= 280),
        }
    )


@pytest.mark.slow
@methods
def test_each_column_alerts_once_and_columns_may_come_and_go(history, tmp_path, method):
    options = {"separately": True, "keep": "commit", "method": method, "min_effect": 2}
    tracker, alerts = ecp.Tracker(tmp_path, order_by="build", **options), []
    for rows in range(130, 401, 15):
        absent = ["c"] if rows < 250 else ["a"] if rows == 310 else []
        new = tracker.update(history.head(rows).drop(absent), rows)
        alerts += new["change_column", "commit", "commit_before"].rows()
    assert alerts == [("a", "c150", "c149"), ("b", "c150", "c148"), ("c", "c280", "c279")]
    alerted = tracker.history().filter(pl.col("alert_run").is_not_null())
    assert alerted["status"].to_list() == ["confirmed"] * 3
    assert "commit c280 (after c279)" in summary(alerted)
    with pytest.raises(ecp.InputError, match="made with separately=True"):
        ecp.Tracker(tmp_path, order_by="build", method=method).update(history, "multivariate")


def test_a_multivariate_ledger_refuses_separate_columns(history, tmp_path):
    ecp.Tracker(tmp_path, "a", order_by="build").update(history, 1)
    with pytest.raises(ecp.InputError, match="made with separately=False"):
        ecp.Tracker(tmp_path, "a", order_by="build", separately=True).update(history, 2)


@methods
def test_an_old_outlier_does_not_make_a_change_fail_the_filters(history, tmp_path, method):
    history[40, "a"] = 1000
    options = {"min_percent": 5, "direction": "up", "method": method}
    new = ecp.Tracker(tmp_path, "a", order_by="build", **options).update(history, 1)
    assert new["percent_change"].to_list() == pytest.approx([10], abs=0.5)


def test_short_series_give_one_warning_a_run(history, tmp_path):
    with pytest.warns(ecp.EcpWarning, match="1 of 1 series was not tested") as caught:
        ecp.Tracker(tmp_path, "a", order_by="build").update(history.head(50), 1)
    assert len(caught) == 1


@pytest.mark.parametrize("lookback", [None, 380])
@pytest.mark.parametrize(("column", "value"), [("x", np.inf), ("t", None)])
def test_a_skipped_group_keeps_its_entries(table, tracker, lookback, column, value):
    lenient = tracker(on_error="skip", lookback=lookback)
    rows = pl.concat([table(700), table(750, g="b")])
    assert lenient.update(rows.filter(pl.col("t") < 800), 1)["g"].to_list() == ["a"]
    rows[850, column] = value
    with pytest.warns(ecp.EcpWarning, match="1 of 2 series was not tested. In the group g='a'"):
        assert lenient.update(rows, 2)["g"].to_list() == ["b"]
    assert lenient.history()["status"].to_list() == ["confirmed"] * 2


def test_a_ledger_carries_on_when_a_counter_is_left_out_or_kept(history, tmp_path):
    rows = history.select("build", "a", number=1000 + pl.col("build"))
    with pytest.warns(ecp.EcpWarning):  # the ledger starts with the counter as a column
        ecp.Tracker(tmp_path, ["a", "number"], order_by="build").update(rows.head(130), 1)
    with pytest.warns(ecp.EcpWarning, match="'number' .a counter"):
        new = ecp.Tracker(tmp_path, order_by="build").update(rows, 2)
    assert new["change_column", "build"].rows() == [("a", 150)]
    assert ecp.Tracker(tmp_path, order_by="build", keep="number").update(rows, 3).is_empty()


def test_a_column_may_be_computed_from_other_groups(table, tracker):
    rows = pl.concat([table(700), *(table(g=g, seed=seed) for seed, g in enumerate("bcde", 2))])
    relative = tracker(columns=pl.col("x") - pl.col("x").median().over("t"), min_effect=2)
    assert [relative.update(rows, run)["g"].to_list() for run in (1, 2)] == [["a"], []]
