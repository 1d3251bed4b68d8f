from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import directed_hausdorff

from ecp_polars import metrics

N = 30
points = st.sets(st.integers(1, N - 1), max_size=6).map(sorted)


def labels(change_points):
    return np.searchsorted(change_points, np.arange(N), side="right")


@given(points, points)
def test_rand_index_counts_agreeing_pairs(truth, found):
    a, b = labels(truth), labels(found)
    expected = np.mean([(a[i] == a[j]) == (b[i] == b[j]) for i, j in combinations(range(N), 2)])
    assert (
        metrics.rand_index(a, b) == metrics.rand_index(truth, found, N) == pytest.approx(expected)
    )


def test_adjusted_rand_index_is_zero_by_chance_and_one_when_equal(rng):
    a, b = labels([10, 20]), labels([5, 22])
    chance = [metrics.adjusted_rand_index(a, rng.permutation(b)) for _ in range(1000)]
    assert np.mean(chance) == pytest.approx(0, abs=0.01)
    assert metrics.adjusted_rand_index(a, a + 7) == metrics.adjusted_rand_index([], [], N) == 1
    assert metrics.adjusted_rand_index([0, 0, 1, 2], [0, 0, 1, 1]) == pytest.approx(4 / 7)


@given(points.filter(len), points.filter(len))
def test_f1_and_hausdorff_agree_with_scipy(truth, found):
    near = np.abs(np.subtract.outer(truth, found)) <= 3
    matches = near[linear_sum_assignment(near, maximize=True)].sum()
    assert metrics.f1(truth, found, 3) == pytest.approx(2 * matches / (len(truth) + len(found)))
    a, b = np.c_[truth], np.c_[found]
    farthest = max(directed_hausdorff(a, b)[0], directed_hausdorff(b, a)[0])
    assert metrics.hausdorff(truth, found) == farthest


@given(points, points)
def test_covering_follows_its_definition(truth, found):
    actual, detected = (
        [set(np.flatnonzero(x == k)) for k in set(x)] for x in map(labels, (truth, found))
    )
    expected = sum(len(a) * max(len(a & b) / len(a | b) for b in detected) for a in actual) / N
    assert metrics.covering(truth, found, N) == pytest.approx(expected)


def test_empty_and_bad_arguments():
    assert (metrics.f1([], []), metrics.f1([5], [])) == (1, 0)
    assert (metrics.hausdorff([], []), metrics.hausdorff([5], [])) == (0, np.inf)
    with pytest.raises(ValueError, match="pass n"):
        metrics.rand_index([10], [10, 20])
    with pytest.raises(ValueError, match="between 0 and n"):
        metrics.covering([10, N], [], N)
