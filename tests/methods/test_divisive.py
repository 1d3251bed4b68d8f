"""E-Divisive: its results, reproducibility and false alarm rate."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ecp_polars as ecp
from ecp_polars._kernels import kernels
from tests import naive
from tests.strategies import alphas, series

pytestmark = pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning")


def fields(result):
    arrays = (result.order_found, result.statistics, result.p_values, result.permutations)
    return [array.tolist() for array in arrays], result.considered_last


@settings(max_examples=40)
@given(x=series(max_rows=45), alpha=alphas, min_size=st.integers(2, 8), seed=st.integers(0, 99))
def test_the_whole_procedure_matches_the_twin(x, alpha, min_size, seed):
    def order(start, end, replicate):
        return kernels.Shuffler(end - start, (seed, start, end)).order(replicate)

    found, p_values, counts = naive.divisive(x, alpha, min_size, 0.2, 29, order)
    result = ecp.e_divisive(
        x, alpha=alpha, min_size=min_size, sig_level=0.2, permutations=29, seed=seed
    )
    assert result.order_found.tolist() == found
    assert result.p_values.tolist() == p_values
    assert result.permutations.tolist() == counts


def test_result_fields(step):
    result = ecp.e_divisive(step)
    assert result.change_points.tolist() == result.order_found.tolist() == [100]
    assert result.labels.tolist() == [0] * 100 + [1] * 100
    assert result.statistics == pytest.approx([naive.best_split(step, 1, 30)[0]])
    assert (result.p_values[0], result.permutations[0]) == (0.005, 199)
    assert result.p_values[1] == 11 / (result.permutations[1] + 1) > 0.05
    assert result.considered_last not in (None, 100)


def test_k_takes_as_many_splits_as_fit_and_runs_no_test(step):
    result = ecp.e_divisive(step, k=50, min_size=60)
    assert fields(result)[0][0] == [100]
    assert (len(result.p_values), result.considered_last) == (0, None)
    assert len(ecp.e_divisive(step, k=3).change_points) == 3
    assert len(ecp.e_divisive(step, k=0).change_points) == 0


@pytest.mark.parametrize(("d", "alpha"), [(1, 1), (3, 1), (20, 1), (20, 2), (1, 0.7)])
def test_threads_and_memory_do_not_change_the_answer(rng, monkeypatch, d, alpha):
    x = rng.normal(size=(600, d)) + np.repeat([0, 0.4], 300)[:, None]
    expected = fields(ecp.e_divisive(x, alpha=alpha, threads=1, permutations=99))
    assert fields(ecp.e_divisive(x, alpha=alpha, threads=2, permutations=99)) == expected
    monkeypatch.setenv("ECP_POLARS_MEMORY_MB", "1")
    assert fields(ecp.e_divisive(x, alpha=alpha, permutations=99)) == expected


def test_the_seed_selects_the_permutations(rng):
    x = rng.normal(size=200)
    assert len({ecp.e_divisive(x, sig_level=0.9, seed=s).p_values[0] for s in range(6)}) > 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("draw", "lowest"),
    [
        (lambda rng: rng.normal(size=120), 0.033),
        (lambda rng: rng.normal(size=(120, 3)), 0.033),
        (lambda rng: rng.standard_cauchy(120), 0.033),
        (lambda rng: rng.poisson(0.5, 120), 0.033),
        (lambda rng: rng.random(120) < 0.03, 0.01),
    ],
    ids=["continuous", "columns", "heavy tails", "counts", "rare events"],
)
def test_false_alarms_stay_at_sig_level(rng, draw, lowest):
    alarms = [len(ecp.e_divisive(draw(rng), seed=s).change_points) > 0 for s in range(1500)]
    assert lowest <= np.mean(alarms) <= 0.067
