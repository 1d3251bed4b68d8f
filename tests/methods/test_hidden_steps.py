"""With dependence="auto", steps far beyond the noise are found although blocks would hide them."""

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp
from benchmarks import simulate

pytestmark = pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning")


def outage(rng, n=600, length=60, size=20, rho=0.8, d=1):
    x, start = simulate.ar(rng, n, rho, d), int(rng.integers(n // 4, n // 2))
    x[start : start + length, -1] -= size
    return x, [start, start + length]


def frequent_steps(rng, n=600, size=4, rho=0.4):
    steps = rng.integers(35, 65, n // 35).cumsum()
    steps = steps[steps < n - 35]
    level = np.searchsorted(steps, np.arange(n), "right") % 2 * size
    return simulate.ar(rng, n, rho) + level[:, None], steps


def gradual_outage(rng):
    level = np.interp(np.arange(600), [247, 252, 307, 312], [0, -20, -20, 0])
    return simulate.ar(rng, 600, 0.8) + level[:, None], [250, 310]


def seasonal_outage(rng):
    x, truth = outage(rng)
    return x + 5 * np.sin(np.arange(600) * np.pi / 12)[:, None], truth


@pytest.mark.parametrize("method", [ecp.e_divisive, ecp.e_agglo])
@pytest.mark.parametrize(
    ("make", "options"),
    [
        (outage, {}),
        (lambda rng: outage(rng, 1000, 40, 10, 0.9), {}),
        (lambda rng: outage(rng, d=3), {}),
        (lambda rng: outage(rng, 2000), {"search": "fast"}),
        (seasonal_outage, {"season": 24}),
        (gradual_outage, {}),
        (frequent_steps, {}),
        (lambda rng: frequent_steps(rng, 400, 5, 0.7), {}),
    ],
)
def test_obvious_changes_are_found(method, make, options):
    cases = [make(np.random.default_rng(seed)) for seed in range(20)]
    found = [method(x, dependence="auto", **options).change_points for x, _ in cases]
    hits = [simulate.finds(rows, truth, 5) for rows, (_, truth) in zip(found, cases, strict=True)]
    assert np.mean(hits) >= 0.85
    assert sum(map(len, found)) <= sum(len(truth) for _, truth in cases) + 6


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: simulate.ar(rng, 400, 0.9) + rng.normal(size=(400, 1)),
        lambda rng: rng.normal(size=400).cumsum(),
        lambda rng: np.exp(simulate.ar(rng, 400, 0.8)),
        lambda rng: np.round(0.6 * simulate.ar(rng, 400, 0.9)),
        lambda rng: simulate.garch(rng, 400),
        lambda rng: simulate.with_outliers(rng, 400),
    ],
)
def test_noise_never_skips_the_test(rng, make):
    results = [ecp.e_divisive(make(rng), dependence="auto") for _ in range(40)]
    assert all(result.permutations.all() for result in results)


def test_a_clear_step_has_a_p_value_and_a_statistic_but_no_replicates(rng):
    x, truth = outage(rng)
    result = ecp.e_divisive(x, dependence="auto", permutations=999, sig_level=0.002)
    assert result.change_points.tolist() == truth
    assert result.p_values[:2].tolist() == [0.001, 0.001]
    assert result.permutations[:2].tolist() == [0, 0]
    assert len(result.p_values) == len(result.permutations) == 3
    assert (result.statistics > 0).all()
    assert [change.direction for change in result.changes] == ["down", "up"]


def test_hidden_steps_are_not_sought_with_a_given_block_length(rng):
    assert ecp.e_divisive(outage(rng)[0], dependence=75).change_points.tolist() == []


@pytest.mark.parametrize("length", [5, 20, 29, 30])
def test_steps_stay_min_size_apart(rng, length):
    found = ecp.e_divisive(outage(rng, length=length)[0], dependence="auto").change_points
    assert np.diff([0, *found, 600]).min() >= 30
    assert length < 20 or len(found) >= 2


@pytest.mark.parametrize("unit", [1e-300, 1, 1e300])
def test_positions_count_missing_rows_in_any_unit(rng, unit):
    x, truth = outage(rng)
    x[10:40] = np.nan
    found = ecp.e_divisive(x * unit, dependence="auto", sig_level=0.01).change_points
    assert found.tolist() == truth


def test_an_outage_survives_the_control_of_false_discoveries(rng):
    x, truth = outage(rng, 400)
    values = np.concatenate([x, *(simulate.ar(rng, 400, 0.8) for _ in range(99))]).ravel()
    frame = pl.DataFrame({"g": np.arange(len(values)) // 400, "x": values})
    changes = frame.ecp.change_points("x", by="g", dependence="auto", fdr=0.05)
    assert changes.select("g", "position").rows() == [(0, row) for row in truth]
    assert changes["p_value"].max() <= 0.05 / 100


@pytest.mark.parametrize("backwards", [False, True])
def test_a_dip_just_before_a_step_does_not_move_it(backwards):
    x = np.random.default_rng(0).normal(100, size=200)
    x[100:] += 10
    x[96:100] = [101.5, 102.5, 99.5, 97.5]
    assert ecp.e_auto(x[::-1] if backwards else x).change_points == [100]
