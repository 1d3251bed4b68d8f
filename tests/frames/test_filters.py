"""Which way is worse, and thresholds that a change of trend cannot bypass."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp
from ecp_polars.frames.arguments.polarity import is_higher_better

ROWS = np.arange(200)
NOISE = np.random.default_rng(0).normal(size=200)
UNITS = {"slower": "ns/op", "faster": "ns/op", "more": "ops/s", "fewer": "ops/s"}
MIXED = pl.concat(
    pl.DataFrame({"name": name, "unit": unit, "t": ROWS, "x": 100 + NOISE + step * (ROWS >= 120)})
    for (name, unit), step in zip(UNITS.items(), [20, -20, 20, -20], strict=True)
)
AUTO = {"by": "name", "order_by": "t", "method": "auto"}


def through_a_tracker(frame, folder, **options):
    return ecp.Tracker(folder, "x", **options).update(frame, "run")


def through_a_stream(frame, folder, **options):
    tracker, half = ecp.Tracker(folder, "x", **options), pl.col("t").rank("dense") <= 50
    tracker.append(frame.filter(half), "first")
    return tracker.append(frame.filter(~half), "second").alerts


ROUTES = [
    lambda frame, _, **options: frame.ecp.change_points("x", **options),
    lambda frame, _, **options: (
        frame.lazy().ecp.change_points("x", batch_rows=300, **options).collect()
    ),
    through_a_tracker,
    through_a_stream,
    lambda frame, _, **options: through_a_tracker(frame, None, **options),
]


@pytest.mark.parametrize("route", ROUTES)
def test_worse_follows_each_series_unit(route, tmp_path):
    assert set(route(MIXED, tmp_path, direction="worse", **AUTO)["name"]) == {"slower", "fewer"}


@pytest.mark.parametrize("route", ROUTES)
def test_patterns_say_where_higher_is_better(route, tmp_path):
    found = route(
        MIXED.drop("unit"), tmp_path, direction="worse", higher_is_better=["M*", "fewer"], **AUTO
    )
    assert set(found["name"]) == {"slower", "fewer"}


@pytest.mark.parametrize(
    "unit", ["ops/s", "MB/s", "iter/sec", "ops/ms", "req per second", "Hz", "QPS", "ops"]
)
def test_rates_are_better_higher(unit):
    assert is_higher_better(["value"], unit, ())


@pytest.mark.parametrize(
    "unit", ["ns/op", "s", "s/op", "B/op", "allocs/op", "ms/step", "bytes", "%"]
)
def test_other_units_are_better_lower_whatever_the_name(unit):
    assert not is_higher_better(["value", "copy MB/s"], unit, ())


def test_without_a_unit_a_name_may_tell():
    names = ["rows_per_sec", "throughput (req/s)", "read_iops", "string_ops", "steps", "parse_ms"]
    assert [is_higher_better([name], None, ()) for name in names] == [True] * 3 + [False] * 3
    assert is_higher_better(["test[1]"], "s", ["test[1]"])


def test_a_wider_spread_is_worse_for_a_rate_too():
    frame = pl.DataFrame({"ops/s": 100 + NOISE * np.where(ROWS < 100, 1, 6)})
    assert frame.ecp.change_points(method="auto", direction="worse")["change_kind"].to_list() == [
        "spread"
    ]


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    "step", [None, timedelta(minutes=5), timedelta(hours=1), timedelta(weeks=1)]
)
def test_a_bend_counts_as_the_gap_that_it_opens(route, step, tmp_path):
    """From row 60 on, the level rises by 28, which is 2.8%."""
    times = ROWS if step is None else [datetime(2020, 1, 1) + step * int(row) for row in ROWS]
    frame = pl.DataFrame({"name": "a", "t": times, "x": 1000 + NOISE + 0.2 * (ROWS - 60).clip(0)})
    floors = [("min_change", 24), ("min_change", 32), ("min_percent", 2.4), ("min_percent", 3.2)]
    found = [
        route(frame, tmp_path / f"{n}{v}", **{n: v}, **AUTO)["change_kind"].to_list()
        for n, v in floors
    ]
    assert found == [["trend"], [], ["trend"], []]


def test_min_change_is_in_the_units_of_the_data():
    assert MIXED.ecp.change_points("x", min_change=19, **AUTO).height == 4
    assert MIXED.ecp.change_points("x", min_change=21, **AUTO).height == 0
    with pytest.raises(ecp.InputError, match="higher_is_better takes patterns"):
        MIXED.ecp.change_points("x", higher_is_better=True, **AUTO)
