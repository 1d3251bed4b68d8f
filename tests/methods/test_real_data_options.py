"""Dependence, seasons and scales. These are small versions of the rates in `make study`."""

import numpy as np
import pytest

import ecp_polars as ecp
from benchmarks import simulate

METHODS = [ecp.e_divisive, ecp.e_agglo]


def rate(runs, make, expected=(), margin=10, method=ecp.e_divisive, **options):
    """Return how often a change is found near each expected one or, with none, anywhere."""
    rng = np.random.default_rng(0)
    found = [method(make(rng), **options).change_points for _ in range(runs)]
    return np.mean([simulate.finds(points, expected, margin) for points in found])


@pytest.mark.parametrize("rho", [0, 0.3, 0.8])
def test_false_alarms_under_autocorrelation(rho):
    assert rate(300, lambda rng: simulate.ar(rng, 400, rho), dependence="auto") <= 0.08


@pytest.mark.slow
@pytest.mark.parametrize("make", [simulate.moving_average, simulate.garch, simulate.with_outliers])
def test_false_alarms_under_other_dependence(make):
    assert rate(150, lambda rng: make(rng, 400), dependence="auto") <= 0.12


def test_a_short_step_without_noise_has_no_dependence():
    result = ecp.e_divisive(np.arange(40) >= 20, min_size=4, dependence="auto", sig_level=0.005)
    assert result.change_points.tolist() == [20]


def test_a_block_length_can_be_given():
    assert rate(150, lambda rng: simulate.ar(rng, 400, 0.6, 3), dependence=30) <= 0.1


def test_steps_are_still_found():
    stepped = lambda rng: simulate.ar(rng, 600, 0.6) + simulate.steps(600, 300, 1.5)  # noqa: E731
    eight = lambda rng: rng.normal(simulate.steps(900, 100, 2))  # noqa: E731
    assert rate(60, stepped, [300], 25, dependence="auto") >= 0.9
    assert rate(20, eight, range(100, 900, 100), dependence="auto") >= 0.9


@pytest.mark.parametrize("method", METHODS)
def test_a_random_walk_gives_few_changes_and_without_the_option_a_warning(rng, method):
    walk = rng.normal(size=800).cumsum()
    assert len(method(walk, dependence="auto").change_points) <= 3
    with pytest.warns(ecp.EcpWarning, match="dependence='auto'"):
        assert len(method(walk).change_points) > 10


@pytest.mark.parametrize("dependence", [None, "auto"])
@pytest.mark.parametrize(("period", "n"), [(7, 210), (96, 400)])
def test_a_season_is_not_a_change_but_a_shift_on_it_is(period, n, dependence):
    def seasonal(rng, shift=0):
        x = simulate.seasonal(rng, n, period) + simulate.steps(n, n * 3 // 5, shift)
        return np.where(rng.random(x.shape) < 0.02, np.nan, x)

    options = {"season": period, "dependence": dependence}
    assert rate(100, seasonal, **options) <= 0.1
    assert rate(30, lambda rng: seasonal(rng, 3), [n * 3 // 5], **options) >= 0.9


@pytest.mark.parametrize("method", METHODS)
def test_a_season_without_noise(method):
    wave = 1e3 + np.sin(np.arange(500) * 2 * np.pi / 24)
    assert method(wave, season=24).change_points.tolist() == []
    assert method(wave + (np.arange(500) >= 250), season=24).change_points.tolist() == [250]


def test_a_season_must_repeat(step):
    with pytest.warns(ecp.EcpWarning, match="twice"):
        assert ecp.e_divisive(step, season=150).change_points.tolist() == []


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", ["robust", "standard"])
def test_scaling_reveals_a_change_in_a_column_of_small_values(rng, step, method, scale):
    others = [rng.normal(0, 1e200, 200), np.ones(200), 1e9 * (rng.random(200) < 0.1)]
    [change] = method(
        np.column_stack([*others, step * 1e-200]), scale=scale, sig_level=0.01
    ).changes
    assert (change.position, change.column) == (100, 3)


def test_standard_scaling_is_by_the_standard_deviation(rng):
    x = rng.normal(0, [1, 50], (100, 2))
    ours, twin = ecp.e_divisive(x, k=1, scale="standard"), ecp.e_divisive(x / x.std(axis=0), k=1)
    assert ours.statistics == pytest.approx(twin.statistics)


@pytest.mark.filterwarnings("ignore:The level moves")  # where it misplaces a change
def test_default_agglo_is_quiet_on_noise_and_finds_an_excursion():
    assert rate(300, lambda rng: rng.normal(size=400), method=ecp.e_agglo) <= 0.08
    series = (simulate.excursion(np.random.default_rng(s), 400, 143, 130, 2) for s in range(60))
    found = [ecp.e_agglo(x).change_points for x in series]
    assert np.mean([len(c) == 2 and simulate.finds(c, [143, 273], 5) for c in found]) >= 0.8


@pytest.mark.parametrize(
    ("options", "rule", "position"),
    [
        ({}, "tested", 100),
        ({"block_size": 45, "rule": "tested"}, "tested", 100),
        ({"block_size": 45}, "published", 90),
        ({"penalty": "count"}, "published", 100),
        ({"rule": "published"}, "published", 100),
    ],
)
def test_arguments_select_the_rule(step, options, rule, position):
    result = ecp.e_agglo(step, **options)
    assert result.rule == rule
    assert position in result.change_points
    assert all((change.p_value is None) == (rule == "published") for change in result.changes)


@pytest.mark.parametrize(
    "options",
    [
        {"dependence": "yes"},
        {"dependence": 0},
        {"season": 1},
        {"season": "1d"},
        {"scale": True},
        {"search": "quick"},
    ],
)
def test_bad_values_are_named(step, options):
    with pytest.raises(ecp.InputError, match=next(iter(options))):
        ecp.e_divisive(step, **options)
