"""Order statistics and distances between samples, against NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

tied = st.lists(st.integers(-6, 6), min_size=1, max_size=60).map(lambda v: np.array(v, float))


def awkward(seed, n):
    """Return n values with ties, in one of four orders, three of which defeat a naive pivot."""
    rng = np.random.default_rng(seed)
    values = rng.integers(rng.choice([1, 2, 10, 10**6]), size=n).astype(float)
    ascending = np.sort(values)
    return [values, ascending, ascending[::-1].copy(), np.r_[ascending[::2], ascending[1::2]]][
        seed % 4
    ]


long = st.builds(awkward, st.integers(0, 2**32), st.integers(1, 700))


def window(values, row, width):
    first = min(max(row - width // 2, 0), len(values) - width)
    return values[first : first + width]


@given(tied, st.integers(0, 40), st.sampled_from([0.1, 0.5, 0.9]))
def test_running_quantile(probe, values, radius, share):
    width = 2 * min(radius, (len(values) - 1) // 2) + 1
    expected = [np.sort(window(values, i, width))[int(share * width)] for i in range(len(values))]
    assert probe("running_quantile", values, radius, share).tolist() == expected


@given(tied, st.integers(0, 40))
def test_running_max(probe, values, radius):
    width = 2 * min(radius, (len(values) - 1) // 2) + 1
    expected = [window(values, i, width).max() for i in range(len(values))]
    assert probe("running_max", values, radius).tolist() == expected


@given(tied, st.integers(1, 70))
def test_running_mean(probe, values, width):
    expected = [window(values, i, min(width, len(values))).mean() for i in range(len(values))]
    assert probe("running_mean", values, width) == pytest.approx(expected)


@given(tied)
def test_ranks(probe, values):
    assert probe("ranks", values) == pytest.approx(
        (stats.rankdata(values) - 0.5) / len(values) - 0.5
    )


@given(tied, tied)
def test_kolmogorov_distance_and_energy_statistic(probe, a, b):
    _, (gap, energy) = probe("compare", np.sort(a), np.sort(b))
    assert gap == pytest.approx(max(abs((a <= v).mean() - (b <= v).mean()) for v in [*a, *b]))
    rows = len(a) * len(b) / (len(a) + len(b))
    assert energy == pytest.approx(stats.energy_distance(a, b) ** 2 * rows)


def test_the_distance_of_a_shift_is_its_size_despite_an_outlier(probe, rng):
    before = np.sort(rng.normal(size=4000))
    after = before + 2
    after[-1] = 1e9
    distance, _ = probe("compare", before, after)
    assert distance == pytest.approx(2 / 0.945, abs=0.07)


def test_the_log_odds_locate_a_change_of_spread(probe, rng):
    odds = probe("side_odds", probe("ranks", rng.normal(0, np.repeat([1, 8], 300))), 250)
    assert abs(odds.cumsum().argmin() + 1 - 300) <= 3


@pytest.mark.parametrize(("series", "widest"), [(tied, 20), (long, 150)], ids=["short", "long"])
@given(data=st.data(), share=st.floats(0, 0.49))
def test_trimmed_means(probe, series, widest, data, share):
    values, width = data.draw(series), data.draw(st.integers(1, widest))
    width = min(width, len(values))
    runs = np.lib.stride_tricks.sliding_window_view(values, width)
    found = probe("trimmed_means", values, width, int(share * width))
    assert found == pytest.approx(stats.trim_mean(runs, share, axis=1))


@given(tied, st.integers(1, 9), st.integers(0, 2**32))
def test_group_medians(probe, values, count, seed):
    groups = np.random.default_rng(seed).integers(count, size=len(values))
    expected = [np.median(values[groups == g]) if g in groups else 0 for g in range(count)]
    assert probe("group_medians", values, groups, count).tolist() == expected


@given(long, st.floats(0, 0.999))
def test_quantiles_sorts_and_ranks_of_longer_series(probe, values, share):
    n = len(values)
    assert probe("sorted_copy", values).tolist() == sorted(values)
    assert probe("quantile", values, share) == sorted(values)[int(share * n)]
    assert probe("ranks", values) == pytest.approx((stats.rankdata(values) - 0.5) / n - 0.5)
