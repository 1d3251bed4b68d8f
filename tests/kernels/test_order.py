"""The statistics of order, against NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ecp_polars._kernels import order

tied = st.lists(st.integers(-6, 6), min_size=1, max_size=60).map(lambda v: np.array(v, float))


def window(values, row, width):
    first = min(max(row - width // 2, 0), len(values) - width)
    return values[first : first + width]


@given(tied, st.integers(0, 40), st.sampled_from([0.1, 0.5, 0.9]))
def test_running_quantile(values, reach, share):
    width = 2 * min(reach, (len(values) - 1) // 2) + 1
    expected = [np.sort(window(values, i, width))[int(share * width)] for i in range(len(values))]
    assert order.running_quantile(values, reach, share).tolist() == expected


@given(tied, st.integers(1, 70))
def test_running_mean(values, width):
    expected = [window(values, i, min(width, len(values))).mean() for i in range(len(values))]
    assert order.running_mean(values, width) == pytest.approx(expected)


@given(tied)
def test_ranks(values):
    assert order.ranks(values) == pytest.approx((stats.rankdata(values) - 0.5) / len(values) - 0.5)


@given(tied, tied)
def test_compare(a, b):
    _, _, gap, energy = order.compare(np.sort(a), np.sort(b))
    assert gap == pytest.approx(max(abs((a <= v).mean() - (b <= v).mean()) for v in [*a, *b]))
    rows = len(a) * len(b) / (len(a) + len(b))
    assert energy == pytest.approx(stats.energy_distance(a, b) ** 2 * rows)


def test_a_shift_is_its_own_distance_whatever_one_outlier_does(rng):
    before = np.sort(rng.normal(size=4000))
    after = before + 2
    after[-1] = 1e9
    distance, sd, *_ = order.compare(before, after)
    assert (distance, sd) == pytest.approx((2, 0.945), abs=0.03)


def test_the_odds_tell_the_sides_of_a_change_of_spread_apart(rng):
    odds, divergence = order.side_odds(order.ranks(rng.normal(0, np.repeat([1, 8], 300))), 250)
    assert abs(odds.cumsum().argmin() + 1 - 300) <= 3
    assert divergence > 10 * abs(order.side_odds(order.ranks(rng.normal(size=600)), 250)[1])


@given(tied, st.integers(1, 20), st.floats(0, 0.49))
def test_trimmed_means(values, width, share):
    width = min(width, len(values))
    runs = np.lib.stride_tricks.sliding_window_view(values, width)
    found = order.trimmed_means(values, width, int(share * width))
    assert found == pytest.approx(stats.trim_mean(runs, share, axis=1))


@given(tied, st.integers(1, 9), st.integers(0, 2**32))
def test_group_medians(values, count, seed):
    groups = np.random.default_rng(seed).integers(count, size=len(values))
    expected = [np.median(values[groups == g]) if g in groups else 0 for g in range(count)]
    assert order.group_medians(values, groups, count).tolist() == expected
