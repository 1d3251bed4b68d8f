"""E-Agglo's merging, against a naive twin."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests import naive
from tests.strategies import alphas, series


@given(x=series(kinds=["normal", "heavy"]), alpha=alphas, cyclic=st.booleans(), data=st.data())
def test_fits_match_the_twin(kernels, stop, x, alpha, cyclic, data):
    cuts = data.draw(st.sets(st.integers(1, len(x) - 1), min_size=1, max_size=25))
    edges = np.array([0, *sorted(cuts), len(x)])
    sums = np.empty((len(edges) - 1,) * 2)
    kernels.block_sums(np.ascontiguousarray(x.T), edges, alpha, 0, len(sums), sums, stop)
    fits, merges = kernels.agglomerate(sums, edges, cyclic, stop)

    expected, _, alive = naive.agglo(x, edges, alpha, cyclic)
    assert fits == pytest.approx(expected, abs=1e-9 * np.abs(expected).max())
    for step, (_, right) in enumerate(merges[:-1]):
        assert set(alive[step]) - set(alive[step + 1]) == {edges[right]}
