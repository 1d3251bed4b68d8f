"""The season, the block length and the detection of a jump, against NumPy."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import simulate
from ecp_polars._kernels import baseline
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.dependence import estimated_block
from tests.strategies import series


def by_label(summary, values, labels):
    return np.array([summary(values[labels == label]) for label in labels])


def seasonally_adjusted(x, phase, cycle):
    pattern = by_label(np.median, x - by_label(np.mean, x, cycle), phase)
    level = by_label(np.median, x - pattern, cycle)
    pattern = by_label(np.median, x - level, phase)
    residuals = x - level - pattern
    limit = 5 * np.median(np.abs(residuals))
    adjusted = x - pattern - by_label(np.mean, residuals.clip(-limit, limit), phase)
    return adjusted - np.median(adjusted)


@given(x=series(columns=[1, 3]), period=st.integers(1, 9), seed=st.integers(0, 99))
def test_the_season_matches_the_twin_even_if_the_clock_goes_back(kernels, x, period, seed):
    ticks = np.random.default_rng(seed).choice([-3, 0, 1, 1, 1, 1, 2, 50], len(x)).cumsum()
    found, same = x.T.copy(), x.T.copy()
    kernels.take_out_season(found, period, ticks)
    baseline.take_out_season(same, period, ticks)
    expected = [seasonally_adjusted(column, ticks % period, ticks // period) for column in x.T]
    np.testing.assert_allclose(found, expected, atol=1e-8 * np.ptp(x) + 1e-13 * np.abs(x).max())
    assert np.array_equal(found, same)


def test_a_clock_is_divided_by_its_usual_step(kernels):
    days = np.delete(np.arange(70), [3, 20, 21])
    period, ticks = kernels.phases_of_clock(100 + days / 7)
    assert (period, ticks.tolist()) == (7, days.tolist())
    assert kernels.season_repeats(35, ticks)
    assert not kernels.season_repeats(36, ticks)
    assert kernels.phases_of_clock(np.ones(5))[0] == 1


@pytest.mark.parametrize("rho", [0, 0.3, 0.8])
@pytest.mark.parametrize(("n", "d"), [(60, 1), (400, 1), (400, 3)])
def test_direct_sums_give_the_block_that_numpy_gives(kernels, stop, rng, rho, n, d):
    points, edges = simulate.ar(rng, n, rho, d).T.copy(), [0, n // 3, n]
    layers = np.array([kernels.layers(values, edges, 0, 1, stop) for values in points])
    lags = slice(n - 1, n + kernels.longest_block(n))
    sums = [[np.correlate(v, v, "full")[lags] for v in layers[:, layer]] for layer in (0, 1)]
    block = kernels.estimated_block(points, edges, 0, stop)
    assert block == kernels.block_from_covariances(np.array(sums), n)
    assert block > 5 or rho < 0.8


@given(x=series(columns=[1]), share=st.floats(0, 1))
def test_the_detection_of_a_jump_matches_the_twin(kernels, x, share):
    values, n = x[:, 0] - x[0, 0], len(x)
    edges = sorted({0, int(share * n), n})
    threshold, expected = (np.sqrt(2 * np.log(n)) + 0.4) / 0.6745, False
    for width in (w for w in (1, 5, 10) if 2 * w <= n):
        cuts = np.arange(width, n - width + 1)
        sizes = np.abs([values[c : c + width].sum() - values[c - width : c].sum() for c in cuts])
        apart = np.array([all(abs(cut - edge) > width for edge in edges[1:-1]) for cut in cuts])
        expected |= (sizes[apart] > threshold * np.sort(sizes)[len(sizes) // 2]).any()
    assert kernels.jumps(values, edges, 1) == expected


@pytest.mark.parametrize("every", [40, 700])
def test_the_frequent_steps_of_a_long_series_are_all_taken_out(kernels, stop, rng, every):
    n = 28_000
    noise = rng.uniform(-0.1, 0.1, n)
    [residuals] = kernels.layers(noise + simulate.steps(n, every, 1)[:, 0], [0, n], 0, 0, stop)
    assert np.corrcoef(residuals, noise)[0, 1] > 0.98


def test_transforms_of_several_pieces_give_the_block_that_direct_sums_give(stop, rng):
    # The first transform has room for 57,536 of these rows.
    points, edges = simulate.ar(rng, 64_000, 0.9).T.copy(), [0, 64_000]
    expected = baseline.estimated_block(points, edges, 0, stop)
    assert estimated_block(points, edges, Workers(1)) == expected > 20


@pytest.mark.parametrize("unit", [1, 1e-300, 1e300])
def test_the_moments_of_segments_with_missing_values(kernels, rng, unit):
    values, edges = rng.normal(5, 2, 200), np.array([0, 1, 3, 6, 30, 100, 200])
    values[[1, 2, 4, 50, 51]], values[6:30] = np.nan, 0.1
    expected = pl.DataFrame({"x": values, "k": np.repeat(range(6), np.diff(edges))}).fill_nan(None)
    expected = expected.group_by("k", maintain_order=True).agg(pl.mean("x"), sd=pl.std("x"))
    means, sds = kernels.segment_moments(unit * values, edges[:-1], edges[1:])
    assert means / unit == pytest.approx(expected["x"].to_numpy(), nan_ok=True)
    assert sds / unit == pytest.approx(expected["sd"].to_numpy(), nan_ok=True)
    assert sds[3] == 0
