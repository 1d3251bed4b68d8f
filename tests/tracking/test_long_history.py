"""Without a lookback, a long series is checked against its stored fit, and still alerts on time."""

import numpy as np
import polars as pl
import pytest

from tests.tracking.helpers import panel_of

START = 1200
ROWS = np.arange(START + 70)


def first_alerts(tracker, frame, ends):
    """Return each group's first alert and its run, and how many series were only checked."""
    runs = [tracker.run(frame.filter(pl.col("t") < end), end, acknowledged=True) for end in ends]
    alerts = pl.concat(run.alerts.with_columns(end=int(run.run_id)) for run in runs[1:])
    firsts = alerts.unique("g", keep="first").select("g", "t", "end").sort("g")
    return firsts.rows(), sum(run.health.checked for run in runs)


def test_every_kind_of_series_alerts_as_soon_as_if_it_were_analysed(tracker, rng, tmp_path):
    noise, late = rng.normal(size=(7, len(ROWS))), ROWS >= START + 3
    x = [
        noise[0] + 10 * late,
        (1000 + 20 * noise[1]) * np.where(ROWS % 7 > 4, 0.5, 1) * np.where(late, 0.5, 1),
        noise[2] + 0.2 * ROWS - 10 * late,
        noise[3].cumsum() + 20 * late,
        1e9 + late,
        (10 + noise[5].clip(-5) + 15 * late).cumsum(),
        1e-200 * (noise[6] + 10 * late),
    ]
    frame, ends = panel_of(np.array(x)), range(START, START + 9)
    checked, count = first_alerts(tracker(method="auto", lookback=None), frame, ends)
    analysed, none = first_alerts(
        tracker(tmp_path / "all", method="auto", lookback=9999), frame, ends
    )
    assert checked == analysed
    assert (len(checked), none) == (len(x), 0)
    assert count >= 2 * len(x)


@pytest.mark.slow
def test_a_change_of_correlation_waits_for_the_next_analysis_at_most(tracker, rng):
    a, b = rng.normal(size=(2, START + 400))
    b = np.where(np.arange(len(a)) < START, a, -a) + 0.2 * b
    frame = panel_of(a).with_columns(y=b)
    auto = tracker(columns=["x", "y"], method="auto", lookback=None)
    [(_, row, end)], _ = first_alerts(auto, frame, range(START, START + 200, 8))
    assert row == pytest.approx(START, abs=10)
    assert end <= START + 40 + 2 * 64


def test_old_changes_stand_and_old_corrections_are_seen(tracker, rng):
    x = rng.normal(size=15_020)
    x[1000:] += 9
    x[15_010:] += 9
    auto = tracker(method="auto", lookback=None)
    assert auto.update(panel_of(x[:15_000]), 1)["t"].to_list() == [1000]
    run = auto.run(panel_of(x), 2, acknowledged=True)
    assert (run.alerts["position"].to_list(), run.health.rows) == ([15_010], 15_020)
    assert run.alerts["n_before"].item() == 10_010
    assert run.retractions.is_empty()
    x[2000:2010] -= 20
    assert auto.update(panel_of(x), 3)["t"].to_list() == [2000, 2010]
