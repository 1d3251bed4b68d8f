"""`last` counts the table's builds, whatever rows each series has in them."""

from datetime import datetime

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp

pytestmark = pytest.mark.filterwarnings("ignore:.*only each time's mean")
KEYS = {"by": "name", "order_by": "build", "method": "auto"}


def benchmark(name, builds, slow_from=np.inf, samples=1):
    build = np.repeat(builds, samples)
    noise = np.random.default_rng(len(name)).normal(size=len(build))
    return pl.DataFrame({"name": name, "build": build, "ms": noise + 50 * (build >= slow_from)})


def in_shards(table, **options):
    tracker = ecp.Tracker(None, "ms", **KEYS, **options)
    return tracker.run_shards([tracker.analyse_shard(table, n, 5) for n in range(5)], "run").alerts


ROUTES = {
    "frame": lambda table, **options: table.ecp.change_points("ms", **KEYS, **options),
    "batches": lambda table, **options: table.ecp.change_points(
        "ms", batch_rows=1, **KEYS, **options
    ),
    "shards": in_shards,
}


@pytest.fixture(
    params=[
        pytest.param((route, fdr), marks=[pytest.mark.slow] if fdr and route != "frame" else [])
        for route in ROUTES
        for fdr in (None, 0.05)
    ],
    ids=str,
)
def failing(request):
    route, fdr = request.param
    return lambda table, last: ROUTES[route](table, last=last, fdr=fdr)["name"].to_list()


@pytest.mark.parametrize("samples", [1, 10])
def test_a_build_counts_once_however_many_samples_it_has(failing, samples):
    table = pl.concat([benchmark("a", range(80), 60, samples), benchmark("bb", range(80))])
    assert (failing(table, 20), failing(table, 19)) == (["a"], [])


@pytest.mark.parametrize(("builds", "expected"), [(112, ["old"]), (125, []), (505, [])])
@pytest.mark.parametrize("start", [0, 105])
def test_a_retired_benchmarks_change_expires_as_builds_go_on(failing, builds, expected, start):
    table = pl.concat([benchmark("old", range(105), 100), benchmark("newer", range(start, builds))])
    assert failing(table, 20) == expected


@pytest.mark.parametrize(("slow_from", "expected"), [(460, ["nightly"]), (400, [])])
def test_a_benchmark_that_seldom_runs_can_still_fail(failing, slow_from, expected):
    nightly = benchmark("nightly", range(0, 500, 10), slow_from)
    assert failing(pl.concat([nightly, benchmark("a", range(500))]), 20) == expected


def test_benchmarks_with_slightly_different_timestamps_share_their_builds(failing):
    table = pl.concat(benchmark("b" * n, range(80), 60 if n == 2 else np.inf) for n in range(1, 9))
    stamp = pl.duration(hours="build", seconds=pl.col("name").str.len_chars())
    table = table.with_columns(build=datetime(2025, 1, 1) + stamp)
    assert (failing(table, 20), failing(table, 19)) == (["bb"], [])


@pytest.mark.parametrize(
    "order_by", [pl.format("v1.{}.0", "build").alias("version"), [pl.col("build") // 7, "again"]]
)
def test_versions_and_several_columns_define_builds_too(order_by):
    table = pl.concat([benchmark("old", range(70), 60, 3), benchmark("newer", range(120))])
    find = table.with_columns(again="build").ecp.change_points
    found = [find("ms", **KEYS | {"order_by": order_by}, last=last).height for last in (60, 59)]
    assert found == [1, 0]


def test_without_an_order_last_counts_the_rows_of_each_series():
    table = pl.concat([benchmark("short", range(70), 60), benchmark("longer", range(200))])
    find = table.ecp.change_points
    assert [find("ms", by="name", method="auto", last=last).height for last in (10, 9)] == [1, 0]
