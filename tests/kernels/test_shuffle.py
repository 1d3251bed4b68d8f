from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from ecp_polars._kernels import baseline


@pytest.mark.parametrize(("n", "count"), [(4, 24), (5, 120)])
def test_every_permutation_is_equally_likely(kernels, n, count):
    shuffler = kernels.Shuffler(n, [0])
    seen = Counter(shuffler.order(r).tobytes() for r in range(40 * count))
    assert len(seen) == count
    assert chisquare(list(seen.values())).pvalue > 0.001


@given(n=st.integers(1, 300), block=st.integers(1, 40), replicate=st.integers(0, 2**40))
def test_blocks_stay_together_and_builds_agree(kernels, n, block, replicate):
    order = kernels.Shuffler(n, [1, 2], block).order(replicate)
    assert sorted(order) == list(range(n))
    assert np.count_nonzero(np.diff(order) % n != 1) < -(-n // block)
    assert np.array_equal(order, baseline.Shuffler(n, [1, 2], block).order(replicate))


def test_rows_stay_in_their_stratum(kernels):
    strata = np.arange(70) % 7
    order = kernels.Shuffler(70, [3], strata=strata).order(0)
    assert sorted(order) == list(range(70))
    assert np.array_equal(strata[order], strata)
    assert np.mean(order == np.arange(70)) < 0.3
