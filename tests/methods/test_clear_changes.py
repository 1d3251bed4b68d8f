"""A clear change spares the scans of its replicates, and gives the result that they would."""

import math

import numpy as np
import pytest

import ecp_polars as ecp
from benchmarks import simulate
from ecp_polars._kernels import kernels
from ecp_polars.methods.divisive.options import DivisiveOptions
from ecp_polars.methods.energy.features import features_of
from ecp_polars.methods.energy.options import prepared
from ecp_polars.methods.splitting import ceiling, segment
from ecp_polars.methods.splitting.exact_segment import ExactSegment
from ecp_polars.methods.splitting.grid_segment import GridSegment
from ecp_polars.methods.splitting.searches import segment_of
from ecp_polars.runtime.workers import Workers
from tests.strategies import KINDS

pytestmark = pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning")


@pytest.fixture
def scanned(monkeypatch):
    """Counts the rows of the replicates that are scanned in full."""
    rows, settling = [], segment.Segment.settling

    def counted(self, numbers, *others):
        rows.append((self.end - self.start) * len(numbers))
        return settling(self, numbers, *others)

    monkeypatch.setattr(segment.Segment, "settling", counted)
    return rows


def outcome(x, **options):
    result = ecp.e_divisive(x, **options)
    return result.order_found.tolist(), result.p_values.tolist(), result.permutations.tolist()


@pytest.mark.parametrize(
    ("n", "d", "every", "options", "most_scanned"),
    [
        (2000, 1, 700, {}, 0.25),
        (1200, 3, 400, {}, 0.25),
        (900, 16, 300, {}, 0.25),
        (900, 1, 300, {"alpha": 0.5}, 0.25),
        (1500, 1, 500, {"season": 7, "permutations": 499, "eps": 0.01}, 0.5),
        (1500, 1, 500, {"dependence": 4}, 0.25),
        (12_000, 1, 600, {"search": "fast"}, 0.1),
        (4000, 2, 1300, {"search": "fast"}, 0.25),
        (4000, 1, 1300, {"search": "fast", "dependence": 4}, 1),
    ],
)
def test_the_result_is_that_of_scanning_every_replicate(
    rng, monkeypatch, scanned, n, d, every, options, most_scanned
):
    x = rng.normal(size=(n, d)) + simulate.steps(n, every, 3)
    found = outcome(x, **options)
    with_bounds = sum(scanned)
    scanned.clear()
    for kind in (ExactSegment, GridSegment):
        monkeypatch.setattr(kind, "bounding", lambda *_: segment.NO_WORK)
    assert found == outcome(x, **options)
    assert simulate.finds(found[0], range(every, n - every // 2, every), 3)
    assert with_bounds <= most_scanned * sum(scanned)


@pytest.mark.parametrize("options", [{}, {"season": 7}, {"dependence": 2}])
def test_a_remainder_spares_the_replicates_of_a_faint_change(rng, monkeypatch, scanned, options):
    x = rng.normal(size=(8000, 1)) + simulate.steps(8000, 320, 1)
    found = outcome(x, search="fast", **options)
    with_precedents = sum(scanned)
    scanned.clear()
    monkeypatch.setattr(GridSegment, "precedent_for_parts", lambda _: segment.Precedent())
    assert found == outcome(x, search="fast", **options)
    assert simulate.finds(found[0], range(320, 8000, 320), 40)
    assert with_precedents < sum(scanned) / 3


@pytest.mark.parametrize(
    ("far", "block", "least_gap"),
    [
        (np.arange(5), 1, 10),
        (np.arange(8), 1, 10),
        # Every shuffle keeps a block's far rows together, so the usual replicate is higher.
        (np.flatnonzero(np.arange(500) % 100 < 4), 4, 2),
        (np.flatnonzero(np.arange(500) % 100 < 10), 10, 2),
    ],
)
def test_no_precedent_hides_far_rows_that_seldom_meet(rng, far, block, least_gap):
    n, count, workers = 20_000, 400, Workers(1)
    x = rng.normal(size=(1, n))
    x[0, far] += 1000
    options = DivisiveOptions.from_keywords({})
    own = segment_of(prepared(x, options), 0, n, options, workers, fast=True)
    own.shuffle_in_blocks(block)
    own.search.observe(None, workers.stop)
    replicates = kernels.Ranges()
    own.search.settle(own.shuffler, replicates, 0, workers.stop, replicates.undecided(0, count, 0))
    statistics = [replicates[i][0] for i in range(count)]
    own.precedent = segment.Precedent(0, block)
    own.bounding([], math.inf, workers)
    usual = np.quantile(statistics, 0.25)
    assert least_gap * usual < max(statistics) < own.ranges.ceiling < math.inf


@pytest.mark.parametrize("kind", [*KINDS, "rare", "spikes"])
@pytest.mark.parametrize(("d", "min_size"), [(1, 30), (1, 2), (3, 30)])
def test_replicates_stay_under_the_ceiling_of_even_a_large_chance(
    rng, monkeypatch, kind, d, min_size
):
    monkeypatch.setattr(ceiling, "CHANCE", 0.5)
    n, count, go = 1500, 400, np.zeros(1, np.int32)
    x = KINDS.get(kind, KINDS["normal"])(rng, (n, d))
    if kind == "rare":
        x = (x > 2.3).astype(float)
    if kind == "spikes":
        x[::100] += 1000
    features = features_of(x.T, 1, Workers(1))
    table, codes, _, mean_square, unit = features
    search = kernels.GridSearch(table, codes, mean_square, unit, min_size, 8)
    search.observe(None, go)
    ranges = kernels.Ranges()
    search.settle(kernels.Shuffler(n, [0]), ranges, 0, go, ranges.undecided(0, count, 0))
    highest = max(ranges[i][1] for i in range(count))
    assert highest < ceiling.unlikely_statistic(features, min_size, search.splits, count)
