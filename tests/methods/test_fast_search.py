"""The fast search agrees with the exact one, and keeps the level of the test."""

import numpy as np
import pytest

import ecp_polars as ecp
from benchmarks import simulate


@pytest.mark.parametrize("alpha", [0.5, 1, 2])
@pytest.mark.parametrize("d", [1, 3, 12])
def test_the_fast_search_agrees_with_the_exact_search(rng, alpha, d):
    x = rng.standard_t(5, (2400, d)) + simulate.steps(2400, 1100, 0.8)
    exact, fast = (ecp.e_divisive(x, k=2, alpha=alpha, search=s) for s in ("exact", "fast"))
    assert (exact.search, fast.search) == ("exact", "fast")
    assert fast.change_points == pytest.approx(exact.change_points, abs=5)
    assert fast.statistics[0] == pytest.approx(exact.statistics[0], rel=0.05)


@pytest.mark.parametrize("kind", ["spread", "tails", "correlation"])
def test_changes_other_than_in_the_mean_are_found(rng, kind):
    x, truth = simulate.changed(rng, 8000, kind, strength=2)
    assert simulate.finds(ecp.e_divisive(x, search="fast").change_points, truth, 100)


@pytest.mark.slow
@pytest.mark.parametrize(
    "noise",
    [
        lambda r: r.normal(size=1200),
        lambda r: r.standard_cauchy(1200),
        lambda r: r.random(1200) < 0.02,
    ],
)
@pytest.mark.filterwarnings("ignore:Neighbouring rows")
def test_false_alarms_stay_at_the_level(rng, noise):
    found = [
        ecp.e_divisive(noise(rng), search="fast", sig_level=0.1, permutations=39)
        for _ in range(200)
    ]
    assert 0.04 <= np.mean([len(result.change_points) > 0 for result in found]) <= 0.15


@pytest.mark.parametrize("method", [ecp.e_divisive, ecp.e_agglo])
@pytest.mark.parametrize("options", [{}, {"dependence": "auto", "season": 24, "scale": "robust"}])
def test_a_short_excursion_in_a_long_series_on_any_number_of_threads(rng, method, options):
    x = simulate.excursion(rng, 60_000, 12_345, 100, 3)
    one, two = (method(x, threads=t, sig_level=0.01, **options) for t in (1, 2))
    assert one.search == "fast"
    assert one.change_points == pytest.approx([12_345, 12_445], abs=5)
    assert one.changes == two.changes


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda noise, t: 0 * noise, []),
        (lambda noise, t: 0 * noise + (t >= 1234), [1234]),
        (lambda noise, t: 0 * noise + (abs(t - 1020) < 20), [1001, 1040]),
        (lambda noise, t: 1e12 + noise + 9 * (t >= 1234), [1234]),
        (lambda noise, t: 1e-300 * (noise + 9 * (t >= 1234)), [1234]),
        (lambda noise, t: noise + 1e15 * (t == 7) + 9 * (t >= 1234), [1234]),
        (lambda noise, t: noise + 1e9 * (t >= 3000) + 9 * (t >= 1234), [1234, 3000]),
    ],
)
def test_awkward_input(rng, d, make, expected):
    x = make(rng.normal(size=(5000, d)), np.arange(5000)[:, None])
    assert ecp.e_divisive(x, search="fast", sig_level=0.01).change_points.tolist() == expected


def test_published_agglo_can_use_the_fast_search(rng):
    x = rng.normal(simulate.steps(3000, 1000, 3))
    exact, fast = (ecp.e_agglo(x, block_size=250, search=s) for s in ("auto", "fast"))
    assert fast.change_points.tolist() == exact.change_points.tolist() == [1000, 2000]
    assert fast.fit.max() == pytest.approx(exact.fit.max(), rel=0.02)


def test_auto_switches_above_twenty_thousand_rows():
    assert [ecp.e_divisive(np.zeros(n), k=0).search for n in (20_000, 20_001)] == ["exact", "fast"]


def test_sizes_past_the_limits_are_refused(rng, monkeypatch):
    with pytest.raises(ValueError, match=r"at most 500,000 rows .* search='fast'"):
        ecp.e_divisive(np.arange(500_001), search="exact")
    monkeypatch.setenv("ECP_POLARS_MEMORY_MB", "5")
    with pytest.raises(ValueError, match="fast search of 50,000 rows and 3 columns needs"):
        ecp.e_divisive(rng.normal(size=(50_000, 3)))


def test_segments_of_exactly_min_size(rng):
    x = rng.normal(simulate.steps(3000, 1500, 1))
    assert ecp.e_divisive(x, search="fast", min_size=1500).change_points.tolist() == [1500]
