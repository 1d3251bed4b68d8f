"""The method "auto" has the error rates that docs/evidence.md reports, up to sampling error."""

import json
import re
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp
from benchmarks.scenarios import CHANGED, QUIET
from tests.methods.rates import max_count, min_count, pooled_limits

EVIDENCE = Path(__file__).parents[2] / "docs" / "evidence.md"
MONITORING = Path(__file__).parents[3] / "shared" / "real" / "monitoring"

SEED = 7  # not that of the study
QUIET_RUNS, CHANGED_RUNS = 250, 150
WIDE_RUNS = 40  # for a scenario with more than three columns, which takes up to 30 times as long


@cache
def documented_rate(name):
    """Read the rate of "auto" from a scenario's first row in the section "With no options"."""
    if not EVIDENCE.exists():
        pytest.skip("needs the docs")
    section = EVIDENCE.read_text("utf-8").partition("\n## With no options\n")[2]
    return int(re.search(rf"^\| {re.escape(name)} \|( \d+ \|)? (\d+)% ", section, re.M)[2]) / 100


def simulate(scenario, runs, **options):
    """Return the change points in each of `runs` series."""
    rng = np.random.default_rng(SEED)
    series = (scenario.draw(rng) for _ in range(runs))
    return [ecp.e_auto(x, threads=1, **options).change_points.tolist() for x in series]


@cache
def false_alarms(name):
    return sum(map(bool, simulate(QUIET[name], QUIET_RUNS)))


@cache
def detections(name):
    """Count the series in which every change is found and nothing else. Return the runs too."""
    scenario = CHANGED[name]
    example = scenario.draw(np.random.default_rng(SEED))
    runs = WIDE_RUNS if example.size > 3 * len(example) else CHANGED_RUNS
    return sum(map(scenario.is_met_by, simulate(scenario, runs))), runs


@pytest.mark.parametrize("name", QUIET)
def test_false_alarms_are_as_rare_as_documented(name):
    limit = max_count(documented_rate(name), QUIET_RUNS)
    assert false_alarms(name) <= limit


def test_false_alarms_over_all_scenarios():
    # A known weakness, with a rate over a half, would dominate the sampling error of the total.
    names = [name for name in QUIET if documented_rate(name) < 0.5]
    _, limit = pooled_limits((documented_rate(name), QUIET_RUNS) for name in names)
    assert sum(map(false_alarms, names)) <= limit


@pytest.mark.parametrize("name", CHANGED)
def test_changes_are_found_as_often_as_documented(name):
    rate = documented_rate(name)
    count, runs = detections(name)
    assert count >= min_count(rate, runs)


def test_detections_over_all_scenarios():
    limit, _ = pooled_limits((documented_rate(name), detections(name)[1]) for name in CHANGED)
    assert sum(detections(name)[0] for name in CHANGED) >= limit


@pytest.mark.parametrize(("sig_level", "documented"), [(0.01, 0.006), (0.05, 0.02), (0.2, 0.065)])
def test_false_alarms_follow_the_significance_level(sig_level, documented):
    runs = 800
    count = sum(map(bool, simulate(QUIET["AR(1) 0.5, 80 rows"], runs, sig_level=sig_level)))
    assert min_count(documented, runs) <= count <= max_count(documented, runs)


@pytest.mark.parametrize("seed", [23, 26])  # walks with a move that would be rare in a short walk
def test_the_largest_move_of_a_long_random_walk_is_not_a_change(seed):
    walk = np.random.default_rng(seed).normal(size=30_000).cumsum()
    assert ecp.e_auto(walk, threads=1).change_points.tolist() == []


@pytest.mark.skipif(not MONITORING.exists(), reason="the real series are not here")
def test_real_monitoring_series_get_their_clear_changes_and_few_others():
    for name, label in json.loads((MONITORING / "labels.json").read_text()).items():
        values = pl.read_csv(MONITORING / f"{name}.csv", infer_schema_length=None)["value"]
        rows = ecp.e_auto(values).change_points
        assert len(rows) <= label["most"], name
        assert all(np.abs(rows - row).min() <= 5 for row in label["must"]), name
