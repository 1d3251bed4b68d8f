"""The loops of the search for plain steps, against naive twins."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecp_polars._kernels import steps

seeds = st.integers(0, 2**32)


def squares(values, weights, start, end):
    part, shares = values[start:end], weights[start:end]
    return (shares * (part - np.average(part, weights=shares)) ** 2).sum()


def test_the_partition_is_nearly_always_the_cheapest(rng):
    excesses = []
    for _ in range(20):
        weights = rng.uniform(0.5, 2, 100)
        values = rng.normal(rng.normal(0, 3, 5).repeat(rng.multinomial(100, [0.2] * 5)))
        cheapest = [0.0] + [np.inf] * 100
        for end in range(3, 101):
            costs = (cheapest[s] + squares(values, weights, s, end) for s in range(end - 2))
            cheapest[end] = min(costs) + 12
        edges = steps.partition(values, weights, 12, 3)
        cost = sum(squares(values, weights, *ends) + 12 for ends in pairwise(edges))
        excesses.append(cost - cheapest[100])
    assert np.count_nonzero(np.abs(excesses) < 1e-6) >= 19


@given(seeds, st.integers(1, 9), st.integers(1, 80))
def test_a_partition_keeps_its_min_size(seed, min_size, n):
    values = np.random.default_rng(seed).standard_cauchy(n)
    edges = steps.partition(values, np.full(n, 100.0), 1, min_size)
    assert (edges[0], edges[-1]) == (0, n)
    assert np.diff(edges).min() >= min(min_size, n)


@given(seeds)
def test_rivals_are_the_contrasts_that_straddle_no_edge(seed):
    rng, n, windows = np.random.default_rng(seed), 60, np.array([2, 5, 20])
    sizes, unexplained = rng.exponential(size=(2, 3, n)) ** 2
    noise, local = rng.uniform(1, 2, (2, n))
    edges = np.array([0, *np.sort(rng.choice(np.arange(1, n), 2, replace=False)), n])
    found = steps.rivals(sizes, unexplained, noise, local, windows, edges)
    for index, window in enumerate(windows):
        free = np.abs(np.arange(n)[:, None] - edges).min(axis=1) >= window
        ratios, expected = (sizes[index] / noise)[free], [0] * 4
        if free.any():
            largest = unexplained[index, free].max(), (unexplained[index] / local)[free].max()
            expected = [free.sum(), ratios.mean(), *largest]
        assert found[:, index] == pytest.approx(expected)


@given(seeds, st.integers(10, 30), st.integers(2, 8))
def test_an_edge_moves_to_the_least_absolute_deviation(seed, cut, min_size):
    values = np.random.default_rng(seed).normal(3 * (np.arange(40) >= 18))
    before, after = np.median(values[:cut]), np.median(values[cut:])

    def loss(row):
        return np.abs(values[:row] - before).sum() + np.abs(values[row:] - after).sum()

    edges = np.array([0, cut, 40])
    steps.relocate(values, edges, np.array([40]), min_size)
    assert loss(edges[1]) == pytest.approx(min(map(loss, range(min_size, 41 - min_size))))
