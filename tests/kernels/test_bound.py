"""The upper bound on a replicate's statistic always holds, and is low enough to be of use."""

from itertools import combinations_with_replacement, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests import naive
from tests.strategies import KINDS, alphas, series


def bounds(kernels, search, shuffler, length, count, stop):
    ranges = kernels.Ranges()
    search.bound(shuffler, ranges, length, stop, ranges.undecided(0, count, 0))
    return np.array([ranges[i][1] for i in range(count)])


@settings(max_examples=120)
@given(x=series(), alpha=alphas, spike=st.sampled_from([0, 0, 1e6]), data=st.data())
def test_no_replicate_is_above_its_bound(kernels, exact_search, stop, x, alpha, spike, data):
    n = len(x)
    x[: n // 20 + 1] += spike
    min_size, length = data.draw(st.integers(2, n // 2)), data.draw(st.integers(1, n + 5))
    # Long blocks leave the change whole, which is the hardest case.
    shuffler = kernels.Shuffler(n, [3], data.draw(st.sampled_from([1, 1, 5, n])))
    search = exact_search(x, alpha, min_size)
    highest = bounds(kernels, search, shuffler, length, 11, stop)
    exact = np.array([search.replicate(shuffler, i, stop) for i in range(11)])
    assert (exact <= highest).all()
    assert exact.max() <= search.upper_bound
    twin = naive.best_split(x[shuffler.order(10)], alpha, min_size)[0]
    assert twin <= highest[10] + 1e-9 * naive.distances(x, alpha).mean()


@settings(max_examples=25)
@given(x=series(max_rows=30, columns=[2]), alpha=alphas, length=st.integers(2, 9))
def test_the_bound_matches_its_formula(kernels, exact_search, stop, x, alpha, length):
    shuffler = kernels.Shuffler(len(x), [3])
    d = naive.distances(x[shuffler.order(0)], alpha)

    def squares(*edges):
        parts = pairwise(edges)
        return sum(d[a:b, a:b].sum() / (2 * (b - a)) for a, b in parts if a < b)

    blocks = [(start, min(start + length, len(x))) for start in range(0, len(x), length)]

    def losses(cuts):
        return [
            squares(a, b)
            - min(squares(a, *at, b) for at in combinations_with_replacement(range(a, b), cuts))
            for a, b in blocks
        ]

    between = squares(0, len(x)) - sum(squares(*block) for block in blocks)
    expected = 2 * (between + max(sum(sorted(losses(1))[-2:]), max(losses(2))))
    [found] = bounds(kernels, exact_search(x, alpha, 2), shuffler, length, 1, stop)
    assert found == pytest.approx(expected, abs=1e-9 * d.mean())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("d", "alpha"), [(1, 1), (16, 1), (2, 0.4), (1, 2)])
def test_the_bound_holds_on_long_segments(kernels, exact_search, stop, rng, kind, d, alpha):
    x = KINDS[kind](rng, (1200, d)) + (np.arange(1200) > 700)[:, None]
    search, shuffler = exact_search(x, alpha, 30), kernels.Shuffler(1200, [1])
    exact = [search.replicate(shuffler, i, stop) for i in range(2)]
    for length in (7, 150):
        assert (bounds(kernels, search, shuffler, length, 2, stop) >= exact).all()


@pytest.mark.parametrize("d", [1, 16])
def test_the_bound_is_about_one_mean_distance_per_block(kernels, exact_search, stop, rng, d):
    search = exact_search(rng.normal(size=(2000, d)), 1, 30)
    highest = bounds(kernels, search, kernels.Shuffler(2000, [1]), 50, 99, stop)
    assert 40 < np.median(highest) / search.mean_distance < 60


@given(x=series(kinds=["binary", "counts", "normal"]), alpha=alphas, stored=st.booleans())
def test_settling_puts_each_replicate_on_its_side_of_a_threshold(
    kernels, exact_search, stop, x, alpha, stored
):
    search, shuffler = exact_search(x, alpha, 2, stored), kernels.Shuffler(len(x), [2])
    search.store(stop, 0, search.reserve_matrix())
    exact, ranges = [search.replicate(shuffler, i, stop) for i in range(20)], kernels.Ranges()
    # Each threshold equals a replicate's statistic, so float32 cannot decide that replicate.
    for threshold in sorted(exact, reverse=True)[::4]:
        search.bound(shuffler, ranges, 8, stop, ranges.undecided(0, 20, threshold))
        search.settle(shuffler, ranges, threshold, stop, ranges.undecided(0, 20, threshold))
        assert ranges.undecided(0, 20, threshold) == []
        assert ranges.reaching(0, 20, threshold) == [i for i in range(20) if exact[i] >= threshold]
