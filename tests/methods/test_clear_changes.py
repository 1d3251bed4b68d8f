"""Upper bounds let a clear change skip its replicates, with the result of computing them all."""

import math

import numpy as np
import pytest

import ecp_polars as ecp
from benchmarks import simulate
from ecp_polars._kernels import kernels
from ecp_polars.methods.energy.features import compute_features
from ecp_polars.methods.splitting.segment import ParentMaximum
from ecp_polars.methods.splitting.upper_bound import FAILURE_PROBABILITY, replicate_upper_bound
from tests.methods import unpruned
from tests.methods.unpruned import WORKERS, assert_same, cpu_seconds
from tests.strategies import KINDS

pytestmark = pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning")


@pytest.mark.parametrize(
    ("n", "d", "every", "size", "options"),
    [
        (2000, 1, 700, 3, {}),
        (1200, 3, 400, 3, {}),
        (900, 16, 300, 3, {}),
        (900, 1, 300, 3, {"alpha": 0.5}),
        (1500, 1, 500, 3, {"season": 7, "permutations": 499, "eps": 0.01}),
        (1500, 1, 500, 3, {"dependence": 4}),
        (12_000, 1, 600, 3, {"search": "fast"}),
        (4000, 2, 1300, 3, {"search": "fast"}),
        (4000, 1, 1300, 3, {"search": "fast", "dependence": 4}),
        # Only the replicates of a parent segment can bound those of steps this small.
        (6400, 1, 320, 1, {"search": "fast"}),
        (6400, 1, 320, 1, {"search": "fast", "season": 7}),
        (6400, 1, 320, 1, {"search": "fast", "dependence": 2}),
    ],
)
def test_the_result_is_that_of_computing_every_replicate(rng, n, d, every, size, options):
    x = rng.normal(size=(n, d)) + simulate.steps(n, every, size)
    result = ecp.e_divisive(x, **options)
    assert_same(result, unpruned.divisive(x, **options))
    truth = range(every, n - every // 2, every)
    assert simulate.finds(result.change_points, truth, 3 if size == 3 else 40)


@pytest.mark.parametrize(
    ("n", "every", "size", "options", "max_share"),
    [
        # Each limit is at least twice the usual share of the time.
        (3000, 1000, 3, {}, 0.45),
        (12_000, 600, 3, {"search": "fast", "permutations": 99}, 0.6),
        (12_000, 400, 1, {"search": "fast", "dependence": 2}, 0.7),
    ],
    ids=["the exact search's bound", "the proved bound", "the bound from a parent segment"],
)
def test_an_upper_bound_saves_most_of_the_time(rng, n, every, size, options, max_share):
    x = rng.normal(size=(n, 1)) + simulate.steps(n, every, size)
    seconds = min(cpu_seconds(ecp.e_divisive, x, threads=1, **options)[1] for _ in range(2))
    _, unpruned_seconds = cpu_seconds(unpruned.divisive, x, **options)
    assert seconds < max_share * unpruned_seconds


def replicate_statistics(search, shuffler, count):
    ranges = kernels.Ranges()
    search.settle(shuffler, ranges, 0, WORKERS.stop, ranges.undecided(0, count, 0))
    return [ranges[number][1] for number in range(count)]


@pytest.mark.parametrize(
    ("outliers", "block", "min_ratio"),
    [
        (np.arange(5), 1, 10),
        (np.arange(8), 1, 10),
        # Every shuffle keeps a block's outliers together, so the usual replicate is higher.
        (np.flatnonzero(np.arange(500) % 100 < 4), 4, 2),
        (np.flatnonzero(np.arange(500) % 100 < 10), 10, 2),
    ],
)
def test_a_low_parent_maximum_still_allows_for_outliers_that_meet(rng, outliers, block, min_ratio):
    x = rng.normal(size=20_000)
    x[outliers] += 1000
    series, options = unpruned.prepare(x, search="fast")
    segment = unpruned.search_whole(series, 0, len(x), options)
    segment.shuffle_in_blocks(block)
    statistics = replicate_statistics(segment.search, segment.shuffler, 400)
    segment.parent_maximum = ParentMaximum(0, block)
    segment.bounding_work([], math.inf, WORKERS)
    usual = np.quantile(statistics, 0.25)
    assert min_ratio * usual < max(statistics) < segment.ranges.upper_bound < math.inf


@pytest.mark.parametrize("kind", [*KINDS, "rare", "spikes"])
@pytest.mark.parametrize(("d", "min_size"), [(1, 30), (1, 2), (3, 30)])
def test_replicates_stay_under_even_the_bound_that_may_fail_half_the_time(rng, kind, d, min_size):
    n, count = 1500, 400
    x = KINDS.get(kind, KINDS["normal"])(rng, (n, d))
    if kind == "rare":
        x = (x > 2.3).astype(float)
    if kind == "spikes":
        x[::100] += 1000
    features = compute_features(x.T, 1, WORKERS)
    table, codes, _, mean_square, unit = features
    search = kernels.GridSearch(table, codes, mean_square, unit, min_size, 8)
    search.observe(None, WORKERS.stop)
    # The bound depends only on the ratio of the replicates to the probability of failure.
    replicates = count * FAILURE_PROBABILITY / 0.5
    bound = replicate_upper_bound(features, min_size, search.splits, replicates)
    assert max(replicate_statistics(search, kernels.Shuffler(n, [0]), count)) < bound
