"""The exact search and its float32 screens, against a naive twin."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecp_polars._kernels import baseline
from tests import naive
from tests.strategies import KINDS, alphas, series


@given(x=series(), alpha=alphas, stored=st.booleans(), data=st.data())
def test_split_and_replicates_match_the_twin(kernels, exact_search, stop, x, alpha, stored, data):
    min_size = data.draw(st.integers(2, len(x) // 2))
    search = exact_search(x, alpha, min_size, stored)
    close = 1e-10 * naive.distances(x, alpha).mean()
    statistic, position = naive.best_split(x, alpha, min_size)
    assert search.position == position
    assert search.statistic == pytest.approx(statistic, abs=close)

    shuffler, screened = kernels.Shuffler(len(x), [7]), np.empty(19)
    search.screen(shuffler, 3, screened, stop)
    for i in (0, 5, 15, 18):
        expected = naive.best_split(x[shuffler.order(3 + i)], alpha, min_size)[0]
        assert search.replicate(shuffler, 3 + i, stop) == pytest.approx(expected, abs=close)
        assert screened[i] == pytest.approx(expected, abs=search.margin / 2 + close)


@given(x=series(max_rows=200), alpha=alphas)
def test_float64_results_have_the_same_bits_in_every_build(kernels, exact_search, x, alpha):
    if kernels is baseline:
        pytest.skip("the other builds are compared with this one")
    found, expected = exact_search(x, alpha, 2), exact_search(x, alpha, 2, build=baseline)
    assert (found.position, found.statistic) == (expected.position, expected.statistic)


@pytest.mark.parametrize("kind", [*KINDS, "spikes", "far apart"])
@pytest.mark.parametrize(
    ("d", "alpha", "stored"), [(1, 1, False), (1, 2, False), (3, 1, False), (1, 0.3, True)]
)
def test_margin_covers_rounding_on_long_segments(
    kernels, exact_search, stop, rng, kind, d, alpha, stored
):
    x = KINDS.get(kind, KINDS["normal"])(rng, (2500, d))
    if kind == "spikes":
        x[[5, 900, 901]] += 1e5
    if kind == "far apart":
        x[1000:] += 1e6
    search = exact_search(x, alpha, 30, stored)
    shuffler, screened = kernels.Shuffler(len(x), [1]), np.empty(3)
    search.screen(shuffler, 0, screened, stop)
    exact = [search.replicate(shuffler, i, stop) for i in range(3)]
    assert screened == pytest.approx(exact, abs=search.margin / 4)


@given(alpha=alphas, d=st.sampled_from([1, 4]))
def test_distances_are_accurate_over_the_whole_range(kernels, alpha, d):
    y = np.tile(np.append(0, np.logspace(-140, 1, 300)), (d, 1))
    found = kernels.distance_matrix(np.zeros((d, 1)), y, alpha)[0]
    np.testing.assert_allclose(found, np.linalg.norm(y, axis=0) ** alpha, rtol=1e-12)
