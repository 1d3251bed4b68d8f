"""The method "auto" may describe an event anew as rows arrive. Its messages must stay correct."""

import numpy as np
import pytest

from tests.tracking.helpers import panel_of


def runs(tracker, x, ends):
    return [tracker.run(panel_of(x).head(end), end, acknowledged=True) for end in ends]


@pytest.mark.slow
def test_a_spread_that_stays_high_after_a_recovery_mostly_alerts(tracker, tmp_path):
    alerted = 0
    for seed in range(10):
        x = np.random.default_rng(seed).normal(size=400)
        x[310:314] += 10
        x[320:] *= 12
        auto = tracker(tmp_path / str(seed), method="auto")
        incident, later, last = runs(auto, x, [320, 350, 380])
        assert incident.alerts["t"].to_list() == [310, 314]
        assert last.summary() == ""
        alerted += later.alerts.select("change_kind", "change_direction").rows() == [
            ("spread", "up")
        ]
    assert alerted >= 8


@pytest.mark.parametrize("seed", [21, 31, 42])
def test_a_recovery_is_not_retracted_when_the_start_of_its_incident_moves(tracker, seed):
    """Later spikes make the incident part of a longer change, which starts elsewhere."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=400)
    x[310:314] += 30
    x[304:308] += rng.uniform(0, 4, 4)
    x[320:] += 40 * (rng.random(80) < 0.15) * rng.random(80)
    incident, *later = runs(tracker(method="auto"), x, [320, 355, 375])
    assert incident.alerts.select("t", "change_undoes_at").rows() == [(310, None), (314, 310)]
    assert all(run.retractions.is_empty() for run in later)


def test_a_few_more_rows_retract_nothing(tracker):
    """A modest rise is confirmed just before it ends, and then fades into the noise."""
    x = np.random.default_rng(8).normal(size=400)
    x[308:318] += 2.5
    _, alerted, soon, later = runs(tracker(method="auto"), x, [317, 318, 346, 352])
    assert soon.retractions.is_empty()
    assert later.retractions["change_id"].item() in alerted.alerts["change_id"]


def test_an_outage_does_not_alert_again_when_it_moves_to_the_end_of_its_ramp(tracker, rng):
    x = rng.normal(size=400)
    x[310:] -= 30
    auto = tracker(method="auto")
    assert runs(auto, x, [313])[0].alerts["t"].to_list() == [310]
    x[310:313] += 30  # the same fall, placed three rows later
    assert runs(auto, x, [380])[0].summary() == ""


def test_a_second_fall_straight_after_the_first_alerts(tracker, rng):
    x = rng.normal(size=400)
    x[310:] -= 10
    x[313:] -= 60
    first, second = runs(tracker(method="auto"), x, [313, 318])
    assert (first.alerts["t"].to_list(), second.alerts["t"].to_list()) == ([310], [313])
