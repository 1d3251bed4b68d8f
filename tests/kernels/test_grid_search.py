"""The fast search and its features, against naive twins."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecp_polars._kernels import baseline
from ecp_polars.methods.energy.features import compute_features
from ecp_polars.runtime.workers import Workers
from tests import naive
from tests.strategies import alphas, series


def grid(n, min_size, density):
    """List the (tau, kappa) that the scan must try."""
    step = -(-min_size // density)
    min_steps = [min(density << max(0, level // 2 - 2 * (density < 8)), 32) for level in range(12)]
    pairs = [(tau, n) for tau in range(0, n, step)]
    for level in range(11):
        stride = step << level
        for steps in range(min_steps[level], 2 * min_steps[level + 1]):
            pairs += [(kappa - steps * stride, kappa) for kappa in range(0, n + 1, stride)]
    pairs = np.array(pairs)
    return pairs[np.minimum(pairs[:, 0], pairs[:, 1] - pairs[:, 0]) >= min_size]


def statistics(rows, pairs):
    """Return Q from the matrix of squared differences between features."""
    rows = rows.astype(float)
    squares = (rows**2).sum(axis=1)
    sums = np.pad((squares[:, None] + squares - 2 * rows @ rows.T).cumsum(0).cumsum(1), (1, 0))
    m, kappa = np.array(pairs).T
    n, left, between = kappa - m, sums[m, m], sums[m, kappa] - sums[m, m]
    right = sums[kappa, kappa] - left - 2 * between
    return m * n / kappa * (2 * between / (m * n) - left / (m * m - m) - right / (n * n - n))


@settings(max_examples=40)
@given(
    x=series(40, 700), alpha=alphas, min_size=st.integers(2, 12), density=st.sampled_from([4, 8])
)
def test_the_scan_matches_the_twin_with_the_same_bits_in_every_build(
    kernels, stop, x, alpha, min_size, density
):
    table, codes, _, *scales = features = compute_features(x.T, alpha, Workers(1))
    rows = table[slice(None) if codes is None else codes, :-1]
    pairs, outcomes = grid(len(x), min_size, density), []
    for build in (baseline, kernels):
        search, ranges = build.GridSearch(table, codes, *scales, min_size, density), build.Ranges()
        search.observe(None, stop)
        search.settle(
            shuffler := build.Shuffler(len(x), [1]), ranges, 0, stop, ranges.undecided(4, 6, 0)
        )
        out = [ranges[4][0], ranges[5][1]]
        outcomes.append((search.statistic, search.position, search.refined, *out))
    assert search.splits[0] >= len(np.unique(pairs[:, 0]))
    assert search.splits[1] >= len(np.unique(pairs @ [len(x) + 1, 1]))
    assert outcomes[0] == outcomes[1]
    expected = [statistics(r, pairs).max() * features.unit for r in (rows, rows[shuffler.order(5)])]
    close = 1e-3 * search.mean_distance
    assert [search.statistic, out[1]] == pytest.approx(expected, rel=1e-4, abs=close)
    assert search.refined >= search.statistic * (1 - 1e-4) - close


@given(x=series(min_rows=40, max_rows=200, columns=[1, 2]), alpha=alphas)
def test_the_refinement_skips_no_better_end(kernels, stop, x, alpha):
    table, codes, _, mean_square, unit = compute_features(x.T, alpha, Workers(1))
    rows, n = table[slice(None) if codes is None else codes, :-1], len(x)
    # With a step of one row and only one row allowed, the refinement chooses just the end.
    search, allowed = kernels.GridSearch(table, codes, mean_square, unit, 4, 4), np.arange(n) == 9
    search.observe(allowed.view(np.uint8), stop)
    best = statistics(rows, [(9, kappa) for kappa in range(13, n + 1)]).max() * unit
    assert search.position == 9
    assert search.refined == pytest.approx(best, abs=1e-4 * search.mean_distance)


@given(x=series(columns=[1]), count=st.integers(1, 256))
def test_each_value_gets_its_nearest_level(kernels, x, count):
    values, levels = x[:, 0].copy(), np.linspace(x.min(), x.max() + 1, count)
    codes, counts = kernels.nearest_levels(values, levels)
    assert np.array_equal(codes, ((levels[1:] + levels[:-1]) / 2).searchsorted(values))
    assert np.array_equal(counts, np.bincount(codes, minlength=count))


@pytest.mark.parametrize(("d", "alpha", "share"), [(1, 1, 0.95), (3, 2, 0.99), (2, 1, 0.85)])
def test_the_features_capture_most_of_the_distances(rng, d, alpha, share):
    x = rng.normal(size=(600, d))
    table, codes, _, _, unit = compute_features(x.T, alpha, Workers(1))
    rows = table[slice(None) if codes is None else codes, :-1]
    kept = unit * naive.distances(rows, 2).mean() / naive.distances(x, alpha).mean()
    assert share - 0.03 < kept < 1.02


@given(alpha=alphas, rows=st.integers(1, 30))
def test_embedding_matches_the_twin(kernels, stop, rng, alpha, rows):
    x, weights = rng.normal(size=(rows + 20, 3)), rng.normal(size=(20, 32))
    weights = (weights - weights.mean(axis=0)).astype(np.float32)
    out = np.empty((rows, 32), np.float32)
    kernels.embed(x[20:].T.copy(), x[:20].T.copy(), alpha, weights, 0, rows, out, stop)
    np.testing.assert_allclose(out, naive.distances(x, alpha)[20:, :20] @ weights, atol=2e-3)


@given(x=series(40, 1500), step=st.integers(1, 3), min_steps=st.integers(2, 12))
def test_the_highest_windows_match_the_twin_with_the_same_bits_in_every_build(
    kernels, stop, x, step, min_steps
):
    features = table, codes, _, mean_square, _ = compute_features(x.T, 1, Workers(1))
    rows, expected = features.of_rows(slice(None)).astype(float), []
    sums, squares = (np.insert(v.cumsum(0), 0, 0, 0)[::step] for v in (rows, (rows**2).sum(1)))
    for steps in range(min_steps, min(30, len(x) // step) + 1):
        m, s = steps * step, ((sums[steps:] - sums[:-steps]) ** 2).sum(axis=1)
        expected.append([m, s.max() / m, (s - squares[steps:] + squares[:-steps]).max() / (m - 1)])
    arguments = table, codes, mean_square, step, min_steps, 30, stop
    found = kernels.highest_windows(*arguments)
    assert pytest.approx(np.array(expected), rel=1e-3, abs=1e-3 * mean_square) == found.T
    assert found.tobytes() == baseline.highest_windows(*arguments).tobytes()
