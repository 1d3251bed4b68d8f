"""The loops of the search for plain steps, against naive twins."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecp_polars._kernels import steps

seeds = st.integers(0, 2**32)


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
