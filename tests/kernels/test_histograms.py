"""The histograms of raw rows, against a naive twin."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

MAX_BINS = 16


def draw(seed, n):
    rng = np.random.default_rng(seed)
    kinds = [rng.normal(size=n), rng.lognormal(0, 3, n), rng.normal(1e6, 1, n), rng.poisson(2, n)]
    return kinds[seed % 4].astype(np.float32).astype(float)  # so that nothing is rounded


samples = st.builds(draw, st.integers(0, 2**32), st.integers(0, 400))


def naive(values):
    """Drop bits until the bins are few enough."""
    for bits in range(20, 64):
        keys = (values + 0.0).view(np.uint64) >> np.uint64(bits)
        if len(np.unique(keys)) <= MAX_BINS:
            break
    bins = sorted((values[keys == key] for key in np.unique(keys)), key=min)
    return [each.sum() for each in bins], [len(each) for each in bins], bits


@given(samples, samples)
def test_each_set_gets_the_narrowest_bins_that_are_few_enough(kernels, first, second):
    values = np.r_[first, np.nan, np.inf, second]
    edges = np.array([0, len(first) + 1, len(values)])
    totals, counts, ends, bits = kernels.histograms(values, None, edges, MAX_BINS)
    for index, sample in enumerate((first, second)):
        bins, expected = slice(*ends[index : index + 2]), naive(sample)
        np.testing.assert_allclose(totals[bins], expected[0], rtol=1e-12)
        assert (counts[bins].tolist(), bits[index]) == expected[1:]


@given(st.integers(0, 2**32), st.integers(0, 3000))
def test_merging_and_shuffling_change_no_bit(kernels, seed, cut):
    rng = np.random.default_rng(seed)
    values = rng.normal(rng.choice([0, 100]), 1, 3000)
    whole = kernels.histograms(values, None, np.array([0, 3000]), 256)
    totals, counts, _, bits = kernels.histograms(
        rng.permutation(values), None, np.array([0, cut, 3000]), 256
    )
    merged = kernels.histograms(
        totals, counts, np.array([0, len(totals)]), 256, bits.max(keepdims=True)
    )
    assert all(np.array_equal(a, b) for a, b in zip(whole, merged, strict=True))


def test_a_count_stands_for_so_many_rows(kernels, rng):
    values, counts = rng.gamma(2, size=500), rng.integers(0, 4, 500)
    weighted = kernels.histograms(values, counts.astype(float), np.array([0, 500]), 64)
    repeated = kernels.histograms(values.repeat(counts), None, np.array([0, counts.sum()]), 64)
    assert all(np.array_equal(a, b) for a, b in zip(weighted, repeated, strict=True))
