"""With the method "auto" and a run after every row: what alerts, and how soon."""

import numpy as np
import pytest

from tests.tracking.helpers import panel_of, replay

START, SERIES = 305, 12  # the row of the change, and the number of series


def row_by_row(tracker, x):
    """Run after every row, from just before the change, and return the alerts."""
    return replay(tracker, panel_of(x), range(START - 2, x.shape[1] + 1))


@pytest.fixture
def noise(rng):
    return lambda rows, series=SERIES: rng.normal(100, size=(series, START + rows))


def test_an_outage_alerts_within_five_rows_with_its_exact_position(tracker, noise):
    x = noise(15)
    x[:, START:] += 10
    alerts = row_by_row(tracker(method="auto"), x)
    assert alerts.select("g", "t").sort("g").rows() == [(g, START) for g in range(SERIES)]
    assert alerts["end"].max() <= START + 5
    steps = alerts["fit_level_after"] - alerts["fit_level_before"]
    assert steps.to_list() == pytest.approx([10] * SERIES, abs=2.5)
    assert alerts["effect_size"].median() > 7


@pytest.mark.slow
@pytest.mark.parametrize("length", [12, 15])
def test_both_ends_of_an_incident_alert_and_are_linked(tracker, noise, length):
    x = noise(30)
    x[:, START : START + length] -= 10
    alerts = row_by_row(tracker(method="auto"), x).sort("g")
    falls, rises = alerts.filter(change_direction="down"), alerts.filter(change_direction="up")
    assert (falls["t"].to_list(), rises["t"].to_list()) == (
        [START] * SERIES,
        [START + length] * SERIES,
    )
    assert (alerts["end"] - alerts["t"]).max() <= 6
    assert rises["change_undoes"].to_list() == falls["change_id"].to_list()
    assert rises["change_undoes_at"].to_list() == falls["t"].to_list()
    assert falls["change_undoes"].null_count() == SERIES


@pytest.mark.slow
def test_a_second_outage_undoes_nothing(tracker, noise):
    x = noise(70, series=1)
    x[:, START : START + 15] += 10
    x[:, START + 45 : START + 60] += 10
    alerts = row_by_row(tracker(method="auto"), x)
    assert (alerts["t"] - START).to_list() == [0, 15, 45, 60]
    assert (alerts["change_undoes_at"] - START).to_list() == [None, 0, None, 45]


@pytest.mark.slow
@pytest.mark.parametrize("size", [10, 1000])
def test_a_lone_spike_is_silent(tracker, noise, size):
    x = noise(15)
    x[:, START] += size
    assert row_by_row(tracker(method="auto"), x).is_empty()


@pytest.mark.slow
def test_a_modest_step_alerts_once_and_soon(tracker, noise):
    x = noise(60)
    x[:, START:] += 1.5
    alerts = row_by_row(tracker(method="auto"), x)
    assert sorted(alerts["g"]) == list(range(SERIES))
    assert alerts["end"].median() <= START + 30


@pytest.mark.slow
def test_growth_and_a_weekly_pattern_are_quiet(tracker, noise, rng):
    x = noise(80)
    t = np.arange(x.shape[1])
    x += t * rng.uniform(0.003, 0.03, (SERIES, 1)) + rng.normal(0, 3, (SERIES, 7))[:, t % 7]
    assert row_by_row(tracker(method="auto"), x).is_empty()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["divisive", "agglo", "auto"])
@pytest.mark.parametrize("support", [1, 5])
def test_a_low_support_confirms_no_wrong_row(tracker, noise, method, support):
    x = noise(35 if method == "auto" else 65, series=4)
    x[:, START:] += 10
    alerts = row_by_row(tracker(method=method, support=support), x)
    assert alerts.select("g", "t").sort("g").rows() == [(g, START) for g in range(4)]
