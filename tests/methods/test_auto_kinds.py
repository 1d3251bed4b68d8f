"""Simulated kinds of series that a simple model of steps in noise would get wrong."""

from datetime import datetime, timedelta
from functools import cache

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp
from benchmarks.kinds import KINDS, ROWS, frame_of
from benchmarks.scenarios import ar, levels
from benchmarks.simulate import finds
from tests.methods.rates import min_count, pooled_limits

pytestmark = pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning")
RUNS = 40
# The share of series in which every change is found and nothing else, measured on 400 series from
# default_rng(2026). The kinds that are not listed have at least USUAL_RATE.
USUAL_RATE = 0.98
LOWER_RATES = {
    "an outage among holidays": 0.96,
    "a frozen value": 0.97,
    "rare events": 0.92,
    "a few slow requests": 0.96,
    "long bursts": 0.95,
    "a burst twice as tall as all others": 0.90,
    "autoregressive noise grows tenfold": 0.96,
    "a size that creeps, and two jumps": 0.71,
    "twelve steps in dependent noise": 0.87,
    "dependent noise triples late": 0.94,
    "autoregressive noise begins": 0.69,  # it is often mistaken for the noise of the whole series
    "a random walk with many gaps": 0.92,
    "a collapse over 40 rows": 0.95,
}


def changes_of(values, times=None, **options):
    frame = pl.DataFrame({"t": np.arange(len(values)) if times is None else times, "x": values})
    return ecp.change_points(frame, "x", order_by="t", method="auto", **options)


@cache
def successes(name):
    """Count the series of a kind in which every change is found and nothing else."""
    rng, kind = np.random.default_rng(7), KINDS[name]
    panel = pl.concat(frame_of(name, kind.draw(rng)).with_columns(run=run) for run in range(RUNS))
    changes = ecp.change_points(panel, "value", by="run", order_by="time", method="auto", threads=1)
    found = dict(changes.group_by("run").agg("position").rows())
    return sum(kind.is_met_by(found.get(run, [])) for run in range(RUNS))


@pytest.mark.parametrize("name", KINDS)
def test_the_changes_are_found_and_nothing_else(name):
    assert successes(name) >= min_count(LOWER_RATES.get(name, USUAL_RATE), RUNS)


def test_the_success_rate_over_all_kinds():
    limit, _ = pooled_limits((LOWER_RATES.get(name, USUAL_RATE), RUNS) for name in KINDS)
    assert sum(map(successes, KINDS)) >= limit


@pytest.mark.parametrize("length", [6, 14, 40, 160])
def test_a_gradual_collapse_is_one_change_between_its_two_levels(rng, length):
    level = np.interp(ROWS, [200 - length / 2, 200 + length / 2], [100, 8])
    [change] = changes_of(level * rng.normal(1, 0.04, 400)).to_dicts()
    assert change["position"] == pytest.approx(200, abs=2 + length / 20)
    assert (change["fit_level_before"], change["fit_level_after"]) == pytest.approx((100, 8), 0.05)


@pytest.mark.parametrize("length", [10, 30, 80])
def test_a_dip_with_a_gradual_recovery_is_a_fall_and_a_rise(length):
    level = np.where(ROWS >= 150, np.interp(ROWS, [150, 150 + length], [60, 100]), 100)
    hits = 0
    for seed in range(20):
        changes = changes_of(np.random.default_rng(seed).normal(level, 2), sig_level=0.01)
        assert changes.select("position", "change_direction").row(0) == (150, "down")
        is_a_dip = changes["change_direction"].to_list() == ["down", "up"]
        hits += is_a_dip and changes["fit_level_after"][1] == pytest.approx(100, abs=2)
    assert hits >= 16


def test_a_change_in_a_running_total_is_a_change_of_slope(rng):
    total = rng.poisson(100 + levels(400, [250], [50])).cumsum()
    [change] = changes_of(total).to_dicts()
    assert (change["change_kind"], change["fit_level_before"]) == ("trend", total[249])
    assert (change["fit_slope_before"], change["fit_slope_after"]) == pytest.approx(
        (100, 150), 0.03
    )


def test_small_steps_do_not_hide_the_large_ones_of_a_staircase(rng):
    rows = np.arange(25, 1000, 25)
    sizes = rng.choice([-1, 1], len(rows)) * np.geomspace(1, 40, len(rows))[rng.permutation(39)]
    found = changes_of(levels(1000, rows, sizes.cumsum()) + ar(rng, 1000, 0.3))["position"]
    assert set(rows[np.abs(sizes) > 8]) <= set(found)


def test_a_fitted_level_lies_within_the_values_of_its_side(rng):
    rows = np.arange(200)
    values = rng.normal(100 + rows + 30 * (rows >= 100))
    changes = changes_of(values, rows + 365 * (rows >= 100))
    for change in changes.to_dicts():
        before, after = np.split(values, [change["position"]])
        assert before.min() <= change["fit_level_before"] <= before.max()
        assert after.min() <= change["fit_level_after"] <= after.max()
    assert changes["position"].to_list() == [100]


@pytest.mark.parametrize(
    "seconds",
    [
        np.append(0, 1.7e9 + np.arange(199)),
        1.7e9 + 86_400 * (np.arange(200) // 5) + np.arange(200) % 5 / 1000,
    ],
    ids=["a row in 1970", "rows a millisecond apart"],
)
def test_very_uneven_times_do_not_inflate_the_cost(rng, seconds):
    times = [datetime(1970, 1, 1) + timedelta(seconds=float(second)) for second in seconds]
    changes = changes_of(rng.normal(levels(200, [100], [8])), times)
    assert changes["position"].to_list() == [100]


def test_a_clear_step_has_a_small_p_value_whichever_search_finds_it():
    for seed in range(30):
        values = np.random.default_rng(seed).normal(levels(300, [40], [2]))
        assert changes_of(values, sig_level=0.01, permutations=9999)["p_value"].min() < 0.0005


@pytest.mark.parametrize("n", range(300, 340, 3))
def test_a_recovery_in_the_newest_rows_is_found_however_brief_its_incident(rng, n):
    values = rng.normal(levels(n, [n - 8, n - 4], [30, 0]))
    assert changes_of(values, sig_level=0.01)["position"].to_list() == [n - 8, n - 4]


@pytest.mark.parametrize(("length", "depth"), [(3, 20), (4, 15), (4, 25)])
def test_a_few_deep_spikes_do_not_make_plateaus_count_as_recurring(length, depth):
    rows = np.cumsum([170, 70, 30, 30, 60, 10, 10, 10])
    level = levels(590, rows, [5, 0, 4, 1, 6, 1, 6, 0])
    for start in (60, 130, 500):
        level[start : start + length] -= depth
    for seed in range(10):
        found = ecp.e_auto(np.random.default_rng(seed).normal(level)).change_points
        assert finds(found, rows, 1)


def test_a_step_is_not_dated_at_a_brief_excursion_just_after_it():
    level = levels(300, [150, 154, 157], [-3, -7, -4])
    series = [level + 0.7 * ar(np.random.default_rng(seed), 300, 0.4) for seed in range(40)]
    assert sum(150 in ecp.e_auto(values).change_points for values in series) >= 36


def test_a_chance_run_of_common_failures_is_not_a_second_change():
    def changes(seed):
        fails = np.random.default_rng(seed).random(500) < levels(500, [0, 300], [0.01, 0.25])
        return len(ecp.e_auto(fails.astype(float)).change_points)

    assert sum(changes(seed) > 1 for seed in range(40)) <= 2


@pytest.mark.parametrize("rates", [(0.01, 0.2), (0.2, 0.01), (0.99, 0.8)])
def test_the_levels_of_rare_events_are_their_rates(rates):
    described = 0
    for seed in range(10):
        failed = np.random.default_rng(seed).random(400) < np.repeat(rates, 200)
        changes = pl.DataFrame({"failed": failed}).ecp.change_points("failed", method="auto")
        if changes.height == 1:
            shares = [side.mean() for side in np.split(failed, changes["position"])]
            assert changes.select("^fit_level_.*$").row(0) == pytest.approx(shares)
            described += 1
    assert described >= 8


def test_a_few_slow_requests_are_dated_by_the_first_of_them():
    def error(seed):
        rng = np.random.default_rng(seed)
        is_slow = rng.random(3000) < levels(3000, [2000], [0.06])
        found = ecp.e_auto(rng.lognormal(2, 0.3, 3000) * (1 + 25 * is_slow)).change_points
        return np.abs(found - is_slow.argmax()).min()

    assert max(map(error, range(10))) <= 60


def test_the_tallest_of_many_bursts_is_never_missed():
    draw = KINDS["a burst twice as tall as all others"].draw
    for seed in range(30):
        assert 1192 in ecp.e_auto(draw(np.random.default_rng(seed))).change_points, seed


def test_one_huge_burst_does_not_hide_the_lasting_steps(rng):
    rows = [100, 104, 250, 400, 550, 700, 850]
    values = rng.normal(levels(900, rows, [5000, 0, 10, 0, 10, 0, 30]))
    assert ecp.e_auto(values).change_points.tolist() == rows
