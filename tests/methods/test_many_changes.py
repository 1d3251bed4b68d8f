"""The shortcuts for a series with many changes save time, and do not change the result."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecp_polars as ecp
from benchmarks import simulate
from ecp_polars._kernels import kernels
from ecp_polars.methods.energy.features import _stable_argsort_at, compute_features
from ecp_polars.methods.energy.value_counts import ValueCounts
from ecp_polars.methods.splitting import splitter
from ecp_polars.methods.splitting.pruning_bound import PruningBound, measure_approximation_error
from ecp_polars.methods.splitting.remainders import Ancestor, Remainder
from ecp_polars.series.dependence import estimated_block
from tests.methods import unpruned
from tests.methods.unpruned import WORKERS, assert_same, cpu_seconds
from tests.strategies import KINDS, alphas, series

pytestmark = pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning")

ROWS, EVERY = 60_000, 100  # a series of under 50,000 values is not pruned
LEVEL = simulate.steps(ROWS, EVERY, 4)


def noisy(rng, level=LEVEL, columns=1):
    return rng.normal(size=(len(level), columns)) + level


def long_plateaus(rng):
    return noisy(rng, simulate.steps(ROWS, 500, 4))


def with_an_outage(x):
    x[45_000:45_040] += 30
    return x


@pytest.mark.parametrize(
    ("draw", "options"),
    [
        (long_plateaus, {"permutations": 19}),
        pytest.param(long_plateaus, {"permutations": 19, "dependence": 2}, marks=pytest.mark.slow),
        (noisy, {"k": 30, "season": 7}),
        (noisy, {"k": 30, "min_size": 5}),
        (lambda rng: noisy(rng, LEVEL[:27_000], 2), {"k": 15, "alpha": 0.5}),
        (lambda rng: rng.poisson(1 + 3 * LEVEL), {"k": 30}),
        (lambda rng: LEVEL, {"k": 30}),
        (lambda rng: np.arange(27_000)[:, None] // 67 % 3 * [2.0, 2.0], {"k": 15}),
        (lambda rng: noisy(rng, LEVEL / 2), {"k": 30}),
        (lambda rng: with_an_outage(noisy(rng)), {"k": 30}),
    ],
)
def test_the_result_is_that_of_searching_every_remainder_whole(rng, draw, options):
    x, options = draw(rng), options | {"search": "fast"}
    assert_same(ecp.e_divisive(x, **options), unpruned.divisive(x, **options))


@pytest.mark.parametrize("options", [{}, {"season": 7}])
def test_the_replicates_of_a_pruned_remainder_use_all_its_rows(rng, options):
    prepared, options = unpruned.prepare(noisy(rng, LEVEL[:5000]), search="fast", **options)
    parent = unpruned.search_whole(prepared, 0, 5000, options)
    ancestor = Ancestor(parent, prepared, options, WORKERS)
    remainder = Remainder(prepared, EVERY, 5000, options, WORKERS, ancestor, rows=500)
    whole = unpruned.search_whole(prepared, EVERY, 5000, options)
    for segment in (remainder, whole):
        segment.shuffle_in_blocks(2)
        unpruned.run_replicates(segment, 5, 0)
    assert [remainder.ranges[i] for i in range(5)] == [whole.ranges[i] for i in range(5)]


@pytest.mark.slow
def test_pruning_saves_most_of_the_time_in_a_long_series(rng):
    x, options = noisy(rng, simulate.steps(400_000, EVERY, 6)), {"k": 150, "search": "fast"}
    result, seconds = cpu_seconds(ecp.e_divisive, x, threads=1, **options)
    expected, unpruned_seconds = cpu_seconds(unpruned.divisive, x, **options)
    assert_same(result, expected)
    assert seconds < 0.7 * unpruned_seconds  # it usually takes about a third


def highest_far_statistic(points, alpha, min_size, horizon):
    table, codes, _, mean_square, unit = compute_features(points, alpha, WORKERS)
    search = kernels.GridSearch(table, codes, mean_square, unit, min_size, 8)
    search.observe((np.arange(points.shape[1]) >= horizon).astype(np.uint8), WORKERS.stop)
    return search.statistic


def pruning_bound_of(points, alpha, min_size):
    features = compute_features(points, alpha, WORKERS)
    return PruningBound(
        features, measure_approximation_error(points, features, alpha, WORKERS), min_size, WORKERS
    )


@given(
    x=series(2000, 4000, columns=(1, 1, 2, 5)),
    alpha=alphas,
    min_size=st.integers(2, 20),
    every=st.integers(20, 300),
    size=st.sampled_from([0, 1, 20]),
    start=st.integers(1, 500),
    horizon=st.integers(100, 800),
)
def test_no_split_of_a_remainder_exceeds_the_pruning_bound(
    x, alpha, min_size, every, size, start, horizon
):
    points = np.ascontiguousarray((x + simulate.steps(len(x), every, size)).T)
    bound, remainder = pruning_bound_of(points, alpha, min_size), points[:, start:]
    if bound.is_valid_for(compute_features(remainder, alpha, WORKERS, horizon), start):
        assert bound.horizon(highest_far_statistic(remainder, alpha, min_size, horizon)) > horizon


def test_the_pruning_bound_allows_for_a_rare_cluster_that_its_features_miss(rng):
    n, horizon = 80_000, 10_000
    points = rng.normal(size=(1, n))
    points[:, 70_000:70_040] += 8
    bound = pruning_bound_of(points, 1, 30)
    for start in range(2500, n // 4 + 1, 2500):
        assert bound.horizon(highest_far_statistic(points[:, start:], 1, 30, horizon)) > horizon


def test_the_pruning_bound_is_invalid_if_removed_rows_dominated_its_features(rng):
    points = rng.normal(size=(1, 20_000))
    later = compute_features(points[:, 2000:], 1, WORKERS, 999)
    assert pruning_bound_of(points, 1, 30).is_valid_for(later, 2000)
    points[:, :2000] *= 1000
    assert not pruning_bound_of(points, 1, 30).is_valid_for(later, 2000)


@given(
    x=series(40, 1500, columns=[1]), alpha=alphas, step=st.sampled_from([0, 0.1]), data=st.data()
)
def test_value_counts_give_the_same_features_as_sorting_the_remaining_rows(x, alpha, step, data):
    values = np.round(x[:, 0] / step) * step if step else x[:, 0]
    counts, start = ValueCounts(values), 0
    for _ in range(3):
        end = data.draw(st.integers(start, len(values) - 10))
        counts.remove(values[start:end])
        remainder, start = values[None, end:], end
        first, whole = (
            compute_features(remainder, alpha, WORKERS, 10, counts),
            compute_features(remainder, alpha, WORKERS),
        )
        assert counts.take(np.arange(remainder.size)).tolist() == sorted(remainder[0])
        assert first.codes.tolist() == whole.codes[:10].tolist()
        assert first.table.tobytes() == whole.table.tobytes()
        assert first.shares.tolist() == whole.shares.tolist()


@pytest.mark.parametrize("kind", KINDS)
def test_landmarks_are_those_of_a_stable_sort(rng, kind):
    values, ranks = np.abs(KINDS[kind](rng, 5000)), np.sort(rng.integers(0, 5000, 256))
    rows = _stable_argsort_at(ranks, values, np.sort(values))
    assert rows.tolist() == np.argsort(values, kind="stable")[ranks].tolist()


@pytest.mark.parametrize("options", [{}, {"dependence": "auto"}, {"eps": 0.01, "sig_level": 0.3}])
def test_a_test_loses_nothing_by_skipping_weak_segments(rng, options):
    x = rng.normal(size=3000) + np.repeat(rng.normal(size=30), 100)
    result = ecp.e_divisive(x, **options)
    assert_same(result, unpruned.divisive(x, **options))
    assert len(set(result.p_values)) > 2


def test_reusing_a_block_length_gives_the_result_of_estimating_it_at_each_test(rng):
    x, options = noisy(rng, LEVEL[:5000]), {"search": "fast", "dependence": "auto"}
    result = ecp.e_divisive(x, **options)
    assert_same(result, unpruned.divisive(x, **options))
    assert len(result.change_points) == 49


def test_changes_are_tested_again_if_the_block_length_has_grown(rng, monkeypatch):
    x, options = noisy(rng, LEVEL[:5000]), {"search": "fast", "dependence": "auto"}
    estimates = []

    def grows_after_42_changes(points, edges, workers):
        """Simulate dependence that appears between two estimates, which data cannot arrange."""
        estimates.append(1000 if len(edges) >= 45 else estimated_block(points, edges, workers))
        return estimates[-1]

    monkeypatch.setattr(splitter, "estimated_block", grows_after_42_changes)
    result = ecp.e_divisive(x, **options)
    assert len(estimates) < 35
    # The twin stops at the first test with long blocks. Hidden steps follow, with no replicates.
    expected = unpruned.divisive(x, grows_after_42_changes, **options)["order_found"]
    assert result.order_found[:42].tolist() == expected
    assert result.permutations[:42].all()
    assert result.p_values[42] > 0.05 or result.permutations[42] == 0
