"""Many changes cost in proportion to the rows, and give the result of searching every remainder."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecp_polars as ecp
from benchmarks import simulate
from ecp_polars._kernels import kernels
from ecp_polars.methods.energy import features as embedding
from ecp_polars.methods.energy.features import features_of
from ecp_polars.methods.energy.left_out import left_out_of
from ecp_polars.methods.energy.tally import Tally
from ecp_polars.methods.splitting import kept_block, remainders, splitter
from ecp_polars.methods.splitting.candidates import Candidates
from ecp_polars.methods.splitting.grid_segment import GridSegment
from ecp_polars.methods.splitting.outlook import Outlook
from ecp_polars.runtime.workers import Workers
from tests.strategies import KINDS, alphas, series

pytestmark = pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning")

ROWS, EVERY = 20_000, 100
LEVEL = simulate.steps(ROWS, EVERY, 4)
WORKERS = Workers(1)


@pytest.fixture(autouse=True)
def short_series_count_as_long(monkeypatch):
    monkeypatch.setattr(remainders, "FEWEST_VALUES", 0)


@pytest.fixture
def searched(monkeypatch):
    """Counts the rows of each search on a grid."""
    rows, search_of = [], GridSegment._search_of

    def counted(self, features):
        rows.append(features.n)
        return search_of(self, features)

    monkeypatch.setattr(GridSegment, "_search_of", counted)
    return rows


def assert_same(result, other):
    for name in ("order_found", "p_values", "permutations"):
        assert getattr(result, name).tolist() == getattr(other, name).tolist()
    assert result.statistics == pytest.approx(other.statistics, rel=1e-5)


def with_an_outage(x):
    x[15_000:15_040] += 30
    return x


@pytest.mark.parametrize(
    ("draw", "options", "most_searched"),
    [
        (lambda rng: rng.normal(size=(ROWS, 1)) + LEVEL, {}, 0.6),
        (lambda rng: rng.normal(size=(ROWS, 1)) + LEVEL, {"dependence": 2, "season": 7}, 0.7),
        (lambda rng: rng.normal(size=(ROWS, 1)) + LEVEL, {"k": 60, "min_size": 5}, 0.5),
        (lambda rng: rng.normal(size=(ROWS, 2)) + LEVEL, {"k": 30, "alpha": 0.5}, 0.6),
        (lambda rng: rng.poisson(1 + 3 * LEVEL), {"k": 60}, 0.5),
        (lambda rng: LEVEL, {"k": 60}, 0.5),
        (lambda rng: np.arange(ROWS)[:, None] // 67 % 3 * [2.0, 2.0], {"k": 30}, 1),
        (lambda rng: rng.normal(size=(ROWS, 1)) + LEVEL / 2, {"k": 60}, 1.2),
        (lambda rng: with_an_outage(rng.normal(size=(ROWS, 1)) + LEVEL), {"k": 60}, 1.2),
    ],
)
def test_the_result_is_that_of_searching_every_remainder_whole(
    rng, monkeypatch, searched, draw, options, most_searched
):
    x = draw(rng)
    result, rows = ecp.e_divisive(x, search="fast", **options), sum(searched)
    searched.clear()
    monkeypatch.setattr(remainders.Remainders, "searched", lambda *_: None)
    assert_same(result, ecp.e_divisive(x, search="fast", **options))
    assert rows <= most_searched * sum(searched)


def test_a_remainder_whose_replicates_must_run_gets_all_its_rows(rng, monkeypatch):
    x = rng.normal(size=(5000, 1)) + simulate.steps(5000, 40, 6)
    monkeypatch.setattr(remainders, "LARGEST_PEEL", 1 / 50)
    monkeypatch.setattr(GridSegment, "bounding", lambda *_: remainders.NO_WORK)
    settled, settling = {}, remainders.Remainder.settling

    def remembered(self, *arguments):
        settled[self.start] = self
        return settling(self, *arguments)

    monkeypatch.setattr(remainders.Remainder, "settling", remembered)
    ecp.e_divisive(x, search="fast", permutations=19)
    assert len(settled) > 20
    for start, remainder in settled.items():
        whole = remainder._search_of(features_of(remainder._points, 1, WORKERS))
        whole.observe(None, WORKERS.stop)
        ranges = kernels.Ranges()
        whole.settle(remainder.shuffler, ranges, 0, WORKERS.stop, ranges.undecided(0, 1, 0))
        assert remainder.ranges[0] == ranges[0], start


def test_the_rows_searched_follow_the_rows_of_the_series(rng, searched):
    def searches_a_row(n):
        searched.clear()
        x = rng.normal(size=(n, 1)) + simulate.steps(n, EVERY, 6)
        result = ecp.e_divisive(x, search="fast", k=n // EVERY - 1)
        assert simulate.finds(result.change_points, range(EVERY, n, EVERY), 2)
        return sum(searched) / n

    # Searched whole, they would be 100 and 400.
    assert searches_a_row(4 * ROWS) < searches_a_row(ROWS) < 50


def highest_far_statistic(points, alpha, min_size, horizon):
    table, codes, _, mean_square, unit = features_of(points, alpha, WORKERS)
    search = kernels.GridSearch(table, codes, mean_square, unit, min_size, 8)
    search.observe((np.arange(points.shape[1]) >= horizon).astype(np.uint8), WORKERS.stop)
    return search.statistic


def outlook_of(points, alpha, min_size):
    features = features_of(points, alpha, WORKERS)
    return Outlook(features, left_out_of(points, features, alpha, WORKERS), min_size, WORKERS)


@given(
    x=series(2000, 4000, columns=(1, 1, 2, 5)),
    alpha=alphas,
    min_size=st.integers(2, 20),
    every=st.integers(20, 300),
    size=st.sampled_from([0, 1, 20]),
    start=st.integers(1, 500),
    horizon=st.integers(100, 800),
)
def test_no_split_of_a_remainder_passes_the_outlook(
    x, alpha, min_size, every, size, start, horizon
):
    points = np.ascontiguousarray((x + simulate.steps(len(x), every, size)).T)
    outlook, rest = outlook_of(points, alpha, min_size), points[:, start:]
    if outlook.suits(features_of(rest, alpha, WORKERS, horizon), start):
        assert outlook.horizon(highest_far_statistic(rest, alpha, min_size, horizon)) > horizon


def test_the_outlook_allows_for_a_rare_cluster_that_its_features_miss(rng):
    n, horizon = 80_000, 10_000
    points = rng.normal(size=(1, n))
    points[:, 70_000:70_040] += 8
    outlook = outlook_of(points, 1, 30)
    for start in range(2500, n // 4 + 1, 2500):
        assert outlook.horizon(highest_far_statistic(points[:, start:], 1, 30, horizon)) > horizon


def test_features_that_were_spent_on_other_rows_do_not_suit(rng):
    points = rng.normal(size=(1, ROWS))
    assert outlook_of(points, 1, 30).suits(features_of(points[:, 2000:], 1, WORKERS, 999), 2000)
    points[:, :2000] *= 1000
    assert not outlook_of(points, 1, 30).suits(features_of(points[:, 2000:], 1, WORKERS, 999), 2000)


@given(
    x=series(40, 1500, columns=[1]), alpha=alphas, step=st.sampled_from([0, 0.1]), data=st.data()
)
def test_a_tally_gives_the_features_of_sorting_the_rows_that_are_left(x, alpha, step, data):
    values = np.round(x[:, 0] / step) * step if step else x[:, 0]
    tally, start = Tally(values), 0
    for _ in range(3):
        end = data.draw(st.integers(start, len(values) - 10))
        tally.remove(values[start:end])
        rest, start = values[None, end:], end
        first, whole = (
            features_of(rest, alpha, WORKERS, 10, tally),
            features_of(rest, alpha, WORKERS),
        )
        assert tally.take(np.arange(rest.size)).tolist() == sorted(rest[0])
        assert first.codes.tolist() == whole.codes[:10].tolist()
        assert first.table.tobytes() == whole.table.tobytes()
        assert first.shares.tolist() == whole.shares.tolist()


@pytest.mark.parametrize("kind", KINDS)
def test_landmarks_are_those_of_a_stable_sort(rng, kind):
    values, places = np.abs(KINDS[kind](rng, 5000)), np.sort(rng.integers(0, 5000, 256))
    rows = embedding._rows_at(places, values, np.sort(values))
    assert rows.tolist() == np.argsort(values, kind="stable")[places].tolist()


@pytest.mark.parametrize("options", [{}, {"dependence": "auto"}, {"eps": 0.01, "sig_level": 0.3}])
def test_a_test_loses_nothing_by_passing_over_weak_segments(rng, monkeypatch, options):
    x = rng.normal(size=3000) + np.repeat(rng.normal(size=30), 100)
    result = ecp.e_divisive(x, **options)
    monkeypatch.setattr(Candidates, "rivals", lambda self, _: self._by_statistic)
    assert_same(result, ecp.e_divisive(x, **options))
    assert len(set(result.p_values)) > 2


@pytest.mark.parametrize("grows_at", [None, 45])
def test_a_kept_block_gives_the_result_of_an_estimate_for_each_test(rng, monkeypatch, grows_at):
    x = rng.normal(size=(8000, 1)) + simulate.steps(8000, EVERY, 4)
    estimates, estimated_block = [], splitter.estimated_block

    def counted(points, edges, workers):
        estimates.append(len(edges))
        is_long = grows_at is not None and len(edges) >= grows_at
        return 1000 if is_long else estimated_block(points, edges, workers)

    monkeypatch.setattr(splitter, "estimated_block", counted)
    monkeypatch.setattr(splitter, "hidden_steps", lambda *_: [])
    result, made = ecp.e_divisive(x, search="fast", dependence="auto"), len(estimates)
    monkeypatch.setattr(kept_block, "LIFETIME", 0)
    assert_same(result, ecp.e_divisive(x, search="fast", dependence="auto"))
    assert len(result.change_points) == (79 if grows_at is None else grows_at - 3)
    assert made < 35
