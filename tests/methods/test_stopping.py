"""The rules by which a permutation test stops early."""

import numpy as np
import pytest

import ecp_polars as ecp
from ecp_polars.methods.splitting.permutation import failing_count, gandy_boundaries


@pytest.mark.parametrize("p", [0.03, 0.045, 0.05, 0.0501, 0.07])
def test_gandy_boundaries_bound_the_risk_of_a_wrong_decision(rng, p):
    eps, half, horizon = 0.1, 100, 1500
    lower, upper = gandy_boundaries(0.05, eps, half, horizon)
    counts = (rng.random((6000, horizon), np.float32) < p).cumsum(axis=1, dtype=np.int16)
    below, above = counts <= lower, counts >= upper
    first = (below | above).argmax(axis=1)
    risk = (above if p <= 0.05 else below)[np.arange(len(counts)), first].mean()
    spent = eps * horizon / (horizon + half)
    assert risk <= spent + 0.012
    if abs(p - 0.05) < 1e-3:  # the worst case uses the whole allowance
        assert risk >= spent - 0.015


@pytest.mark.parametrize("eps", [1e-3, 0.49])
def test_a_boundary_never_contradicts_the_reported_p_value(eps):
    lower, upper = gandy_boundaries(0.05, eps, 1, 400)
    n = np.arange(1, 401)
    assert np.all((1 + lower) / (1 + n) <= 0.05)
    assert np.all((1 + upper) / (1 + n) > 0.05)


def test_eps_ends_both_clear_outcomes_early(step):
    full, early = (ecp.e_divisive(step, permutations=9999, eps=eps) for eps in (None, 1e-3))
    assert early.change_points.tolist() == full.change_points.tolist() == [100]
    assert np.all(early.permutations < full.permutations / 5)
    # With no replicate reaching Q, the test ends once that has become too unlikely at p = 0.05.
    n = np.arange(1, 9999)
    assert early.permutations[0] == n[0.95**n <= 1e-3 * n / (n + 1000)][0]


@pytest.mark.parametrize(("level", "replicates", "count"), [(0.05, 199, 10), (0.29, 99, 29)])
def test_failing_count_is_not_misled_by_rounding(level, replicates, count):
    assert failing_count(level, replicates) == count
