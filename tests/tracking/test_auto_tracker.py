"""The tracker with the method "auto"."""

import numpy as np
import polars as pl
import pytest

from tests.tracking.helpers import replay

ROWS = np.arange(380)
LATE = ROWS >= 200


@pytest.fixture(scope="module")
def growing():
    """Three series that change at row 200, and "drift", which has only a steady trend."""
    noise = np.random.default_rng(2).normal(size=len(ROWS))
    series = {
        "bend": 50 + noise + 0.3 * (ROWS - 200) * LATE,
        "drift": 50 + noise + 0.1 * ROWS,
        "drop": 50 + noise + 0.1 * ROWS - 8 * LATE,
        "wider": 50 + noise * np.where(LATE, 5, 1),
    }
    return pl.concat(pl.DataFrame({"g": g, "t": ROWS, "x": x}) for g, x in series.items())


@pytest.mark.slow
@pytest.mark.parametrize("lookback", [None, 150])
def test_each_change_alerts_once_and_is_not_retracted_as_it_leaves(tracker, growing, lookback):
    auto = tracker(method="auto", lookback=lookback)
    alerts = replay(auto, growing, range(180, 381, 5)).sort("g")
    assert alerts["g"].to_list() == ["bend", "drop", "wider"]
    assert alerts["t"].to_list() == pytest.approx([200] * 3, abs=12)
    alerted = auto.history().drop_nulls("alert_run")
    assert alerted["status"].to_list() == ["confirmed"] * 3


@pytest.mark.parametrize(
    ("filters", "kinds"),
    [
        ({}, ["trend", "level", "spread"]),
        ({"direction": "down"}, ["level"]),
        ({"direction": "up"}, ["trend", "spread"]),
        ({"min_effect": 3}, ["trend", "level"]),
        ({"min_percent": 8}, ["trend", "level"]),
        ({"min_percent": 20}, ["trend"]),
        ({"min_percent": 500}, []),
        ({"min_change": 1000}, []),
        ({"direction": "worse", "higher_is_better": "drop"}, ["trend", "level", "spread"]),
    ],
)
def test_the_filters_apply_to_the_fitted_sizes(tracker, growing, filters, kinds):
    alerts = replay(tracker(method="auto", **filters), growing, [300, 340, 380])
    assert alerts["change_kind"].to_list() == kinds


def test_a_repeated_run_gets_its_fits_again(tracker, growing):
    first = tracker(method="auto").update(growing, "run")
    assert first["fit_model"].count() == 3
    assert tracker(method="auto").update(growing, "run").equals(first)


def test_a_change_that_corrected_data_no_longer_has_is_retracted(tracker, table):
    auto = tracker(method="auto")
    assert auto.update(table(750, size=6), 1)["t"].to_list() == [750]
    assert auto.update(table(), 2).is_empty()
    assert auto.history()["status"].to_list() == ["retracted"]


@pytest.mark.filterwarnings("ignore:.*only each time's mean")
def test_min_size_counts_times_where_rows_share_them(tracker, rng):
    commit = np.arange(600) // 10
    table = pl.DataFrame({"g": "a", "t": commit, "x": rng.normal(5 * (commit >= 40))})
    auto = tracker(method="auto")
    assert replay(auto, table, [41, 42]).is_empty()
    assert replay(auto, table, [43, 44])["t"].to_list() == [40]


def test_a_ledger_does_not_go_back_to_a_published_method(tracker, table):
    tracker(method="auto").update(table(750), 1)
    with pytest.raises(ValueError, match="made with method='auto', not 'divisive'"):
        tracker().update(table(750), 2)
