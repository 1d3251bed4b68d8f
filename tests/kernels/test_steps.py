"""The building blocks of the search for clear steps, against naive implementations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

seeds = st.integers(0, 2**32)


def segment_costs(values, weights, penalty):
    """Return the weighted sum of squares, plus the penalty, of each segment [start, end)."""
    sums = np.cumsum([np.append(0, weights * values**power) for power in range(3)], axis=1)
    total, first, second = sums[:, None, :] - sums[:, :, None]
    return second - first**2 / np.where(total > 0, total, np.nan) + penalty


def test_the_partition_is_nearly_always_optimal(probe, rng):
    excesses = []
    for _ in range(20):
        weights = rng.uniform(0.5, 2, 100)
        values = rng.normal(rng.normal(0, 3, 5).repeat(rng.multinomial(100, [0.2] * 5)))
        costs, optimal = segment_costs(values, weights, 12), np.append(0, np.full(100, np.inf))
        for end in range(3, 101):
            optimal[end] = (optimal + costs[:, end])[: end - 2].min()
        edges = probe("flat_segments", values, weights, 12, 3)
        excesses.append(costs[edges[:-1], edges[1:]].sum() - optimal[100])
    assert np.count_nonzero(np.abs(excesses) < 1e-6) >= 19


@given(seeds, st.integers(1, 9), st.integers(1, 80))
def test_a_partition_keeps_its_min_size(probe, seed, min_size, n):
    values = np.random.default_rng(seed).standard_cauchy(n)
    edges = probe("flat_segments", values, np.full(n, 100.0), 1, min_size)
    assert (edges[0], edges[-1]) == (0, n)
    assert np.diff(edges).min() >= min(min_size, n)


def contrast(values, cut, window):
    """Return how far the trimmed mean moves, beyond what the gentler side's slope explains."""

    def mean(start, rows):
        trimmed = min(int(0.35 * rows + 0.25), (rows - 1) // 2)
        return np.sort(values[start : start + rows])[trimmed : rows - trimmed].mean()

    move, half = mean(cut, window) - mean(cut - window, window), (window + 1) // 2
    rises = [mean(at + half, window - half) - mean(at, window - half) for at in (cut - window, cut)]
    return max(abs(move) - max(min(np.sign(move) * np.array(rises)), 0) * window / half, 0)


@pytest.mark.parametrize("seed", range(4))
def test_the_null_contrasts_are_those_that_cross_no_edge(probe, seed):
    rng, n = np.random.default_rng(seed), 200
    values, local = rng.standard_t(3, n).cumsum(), rng.uniform(1, 2, n)
    edges = np.array([0, *np.sort(rng.choice(np.arange(1, n), 2, replace=False)), n])
    found = probe("largest_null_contrasts", values, local, edges)
    assert list(found) == [2, 3, 4, 5, 7, 10, 14, 20, 28, 40, 56, 80]
    for window, largest in found.items():
        null_cuts = np.flatnonzero(np.abs(np.arange(n)[:, None] - edges).min(axis=1) >= window)
        sizes = np.array([contrast(values, cut, window) for cut in null_cuts])
        expected = sizes.max(initial=0), (sizes / local[null_cuts]).max(initial=0)
        assert largest == pytest.approx(expected, rel=1e-4)


@given(seeds, st.integers(10, 30), st.integers(2, 8))
def test_an_edge_moves_to_the_least_absolute_deviation(probe, seed, cut, min_size):
    values = np.random.default_rng(seed).normal(3 * (np.arange(40) >= 18))
    radius = min(cut, 40 - cut)
    first, last = cut - radius, cut + radius
    before, after = np.median(values[first:cut]), np.median(values[cut:last])

    def loss(row):
        return np.abs(values[first:row] - before).sum() + np.abs(values[row:last] - after).sum()

    edges = np.array([0, cut, 40])
    probe("relocate", values, edges, np.array([40]), min_size)
    rows = range(max(min_size, first + 1), min(41 - min_size, last))
    assert loss(edges[1]) == pytest.approx(min(map(loss, rows)))


@pytest.mark.parametrize(("n", "window"), [(300, 5), (500, 1), (1200, 7), (2000, 40)])
def test_the_seasonal_part_of_a_contrast_is_the_median_over_other_years(probe, rng, n, window):
    means, tolerance = rng.normal(size=n - window + 1), 10
    contrasts, expected = means[window:] - means[:-window], []
    for i, contrast in enumerate(contrasts):
        moves = []
        for years in (-3, -2, -1, 1, 2, 3):
            day = window + i + round(365.2425 * years)
            other = min(max(day, 0), n - 1) - window
            if 0 <= other < len(contrasts) and -tolerance < day < n - 1 + tolerance:
                first = min(max(other - tolerance, 0), len(contrasts) - 2 * tolerance - 1)
                nearby = contrasts[first : first + 2 * tolerance + 1]
                moves.append((np.sign(contrast) * nearby).max())
        expected.append(max(sorted(moves)[len(moves) // 2], 0) if moves else 0)
    found = probe("seasonal_contrasts", means, np.arange(n, dtype=float), window)
    # At the very ends, whether a year counts depends on fractions of a day.
    assert np.mean(found == expected) > (0.99 if window == 1 else 0.999)
