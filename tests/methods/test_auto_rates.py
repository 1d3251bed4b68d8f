"""Small seeded runs of the study's scenarios for the method "auto"."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp
from benchmarks.scenarios import CHANGED, QUIET

RUNS = 30
KNOWN_LIMITS = ["random walk, t(3) steps"]  # its largest jumps are reported
MONITORING = Path(__file__).parents[3] / "shared" / "real" / "monitoring"


def found(scenario, runs=RUNS, **options):
    rng = np.random.default_rng(7)
    series = (scenario.draw(rng) for _ in range(runs))
    return [ecp.e_auto(x, threads=1, **options).change_points.tolist() for x in series]


@pytest.mark.parametrize("name", [name for name in QUIET if name not in KNOWN_LIMITS])
def test_a_quiet_series_seldom_reports_anything(name):
    runs = 400 if name == "bursts" else RUNS  # their rate is one in seven, and near the limit
    assert sum(map(bool, found(QUIET[name], runs))) <= 0.2 * runs


@pytest.mark.parametrize("name", CHANGED)
def test_the_changes_are_found_and_nothing_else(name):
    assert sum(map(CHANGED[name].is_met_by, found(CHANGED[name]))) >= 0.7 * RUNS


def test_the_rates_of_false_alarms_follow_the_level():
    quiet = QUIET["AR(1) 0.5, 80 rows"]
    rates = [np.mean(list(map(bool, found(quiet, 400, sig_level=s)))) for s in (0.01, 0.05, 0.25)]
    assert rates[0] < rates[1] <= 0.07 < rates[2] <= 0.3
    assert rates[0] <= 0.02


@pytest.mark.parametrize("seed", [23, 26])  # walks with a move that would be rare in a short one
def test_the_largest_move_of_a_long_random_walk_is_no_change(seed):
    walk = np.random.default_rng(seed).normal(size=30_000).cumsum()
    assert ecp.e_auto(walk, threads=1).change_points.tolist() == []


@pytest.mark.skipif(not MONITORING.exists(), reason="the real series are not here")
def test_real_monitoring_series_get_their_plain_changes_and_few_others():
    for name, label in json.loads((MONITORING / "labels.json").read_text()).items():
        values = pl.read_csv(MONITORING / f"{name}.csv", infer_schema_length=None)["value"]
        rows = ecp.e_auto(values).change_points
        assert len(rows) <= label["most"], name
        assert all(np.abs(rows - row).min() <= 5 for row in label["must"]), name
