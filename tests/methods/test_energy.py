"""The energy distance and its two-sample test."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecp_polars as ecp
from tests import naive
from tests.strategies import alphas, series


@given(pooled=series(), alpha=alphas, data=st.data())
def test_distance_and_statistic_follow_the_papers_equation(pooled, alpha, data):
    n = len(pooled)
    m, d = data.draw(st.integers(2, n - 2)), naive.distances(pooled, alpha)
    expected = pytest.approx(naive.energy(d, m), abs=1e-10 * d.mean())
    assert ecp.energy_distance(pooled[:m], pooled[m:], alpha) == expected
    test = ecp.energy_test(pooled[:m], pooled[m:], alpha=alpha, permutations=1)
    assert test.statistic * n / (m * (n - m)) == expected


@pytest.mark.parametrize(
    "pooled", [[0.3, 1.1, -0.4, 0.9, 2.0, 1.4, 0.1, 3.2], [0, 0, 0, 1, 1, 1, 0, 1]]
)
def test_p_value_approaches_that_of_full_enumeration(pooled):
    pooled = np.array(pooled)
    orders = [[*c, *sorted(set(range(8)) - set(c))] for c in combinations(range(8), 3)]
    energies = np.array([naive.energy(naive.distances(pooled[o], 1), 3) for o in orders])
    found = ecp.energy_test(pooled[:3], pooled[3:], permutations=9999).p_value
    assert found == pytest.approx(np.mean(energies >= energies[0] - 1e-12), abs=0.015)


def test_long_samples_span_several_tiles(rng):
    x, y = rng.normal(size=1500), rng.normal(1, 1, 1100)
    expected = naive.energy(naive.distances(np.append(x, y), 1), 1500)
    assert ecp.energy_distance(x, y) == pytest.approx(expected)
    assert ecp.energy_test(x, y).statistic == pytest.approx(expected * 1500 * 1100 / 2600)


def test_huge_integers_keep_their_gap():
    assert ecp.energy_distance(np.array([0, 1]) + 2**60, np.array([10, 11]) + 2**60) == 18


def test_constant_samples_do_not_differ():
    assert ecp.energy_test([1] * 9, [1] * 9).p_value == 1


@pytest.mark.parametrize(
    ("y", "message"), [([[1, 2]] * 3, "y has 2"), ([1], "two complete rows"), ([1, np.inf], "of y")]
)
def test_bad_samples_are_named(y, message):
    with pytest.raises(ValueError, match=message):
        ecp.energy_distance([1, 2, 3], y)
