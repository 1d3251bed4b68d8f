"""The permutations: uniform, the same in every build, and true to blocks and seasons."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from ecp_polars._kernels import baseline
from ecp_polars.series.seasons import Season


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


def test_rows_stay_in_their_phase(kernels):
    ticks = np.arange(-10, 80)
    order = kernels.Shuffler.of_segment(3, 5, 75, 1, Season(7, ticks)).order(0)
    assert sorted(order) == list(range(70))
    assert np.array_equal(order % 7, np.arange(70) % 7)
    assert np.mean(order == np.arange(70)) < 0.3


@pytest.mark.parametrize(("block", "rounded"), [(1, 1), (6, 6), (7, 7), (8, 14)])
def test_long_blocks_are_whole_cycles(kernels, block, rounded):
    shuffler = kernels.Shuffler.of_segment(3, 0, 70, block, Season(7, np.arange(70)))
    assert (shuffler.block, shuffler.is_free) == (rounded, False)
