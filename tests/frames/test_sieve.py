"""A panel's changes and warnings are those of its series, each analysed alone.

In a panel, E-Divisive first runs a kernel, the sieve, that rules out the series with no change and
no warning. A lone series does not go through the sieve, and so serves as the reference.
"""

import datetime as dt
import re
import sys
import threading
import warnings
import zlib

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ecp_polars as ecp
from benchmarks import simulate
from tests.strategies import KINDS

KEYS = {"by": "g", "order_by": "day", "threads": 1}
GROUPS = 100
DISTORTIONS = [
    lambda x, rng: x,
    lambda x, rng: x + simulate.steps(len(x), len(x) // 2, rng.uniform(0, 1.5)),
    lambda x, rng: x + np.linspace(0, rng.uniform(0, 2), len(x))[:, None],
    lambda x, rng: x + rng.uniform(0, 2) * np.sin(np.arange(len(x)))[:, None],
    lambda x, rng: x + rng.uniform(0, 2) * simulate.ar(rng, len(x), 0.7),
    lambda x, rng: x + 4 * (np.arange(len(x)) >= len(x) - rng.integers(1, 12))[:, None],
    lambda x, rng: x + 2 * simulate.ar(rng, len(x), 0.9) + simulate.steps(len(x), 34, 20),
    lambda x, rng: np.where(rng.random(x.shape) < rng.uniform(0, 0.12), np.nan, x),
    lambda x, rng: x * [1, rng.choice([0, 3, 50])],
    lambda x, rng: x * rng.choice([0, 1e-200, 1e200]),
]


@pytest.fixture
def mixed(request):
    """Groups of every kind, many on the edge of a change or a warning. Each test gets new ones."""
    rng, parts = np.random.default_rng(zlib.crc32(request.node.name.encode())), []
    for group in range(GROUPS):
        n = int(rng.integers(50, 160))
        kind = list(KINDS.values())[group % len(KINDS) if group % 2 else 0]
        x = DISTORTIONS[group // 2 % len(DISTORTIONS)](kind(rng, (n, 2)), rng)
        days = np.datetime64("2025-01-01") + rng.choice([1, 1, 1, 1, 2], n).cumsum()
        parts.append(pl.DataFrame({"g": group, "day": days, "x": x[:, 0], "y": x[:, 1]}))
    return pl.concat(parts)


def analyse(frame, columns, options):
    """Return the changes, and the number of problems that the warnings name or count."""
    with warnings.catch_warnings(record=True, action="always", category=ecp.EcpWarning) as caught:
        changes = ecp.change_points(frame, columns, **KEYS, **options)
    text = " ".join(str(warning.message) for warning in caught)
    named = len(re.findall(r"group g=\d+: ", text))
    more = sum(map(int, re.findall(r"for (\d+) more series", text)))
    more_untested = sum(int(n) - 1 for n in re.findall(r"(\d+) of \d+ series were not", text))
    return changes, named + more + more_untested


def slow(*arguments):
    return pytest.param(*arguments, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ("x", {}),
        (["x", "y"], {"dependence": "auto", "season": 7}),
        slow("x", {"season": "1w", "dependence": "auto"}),
        slow("x", {"missing": "interpolate", "sig_level": 0.3, "permutations": 19}),
        slow(["x", "y"], {}),
        slow(["x", "y"], {"separately": True, "min_size": 12, "seed": 9}),
        slow("x", {"dependence": "auto"}),
        slow("x", {"dependence": 4, "season": 3}),
        slow("x", {"season": 40}),
        slow("x", {"season": dt.timedelta(days=3), "alpha": 2}),
        slow("x", {"fdr": 0.5}),  # So many groups change that this rate does not lower the level.
    ],
    ids=str,
)
def test_changes_and_warnings_are_those_of_each_series_alone(mixed, columns, options):
    changes, problems = analyse(mixed, columns, options)
    selections = columns if options.get("separately") else [columns]
    alone = [analyse(rows, c, options) for rows in mixed.partition_by("g") for c in selections]
    expected = pl.concat(table for table, _ in alone).sort("g", "position", maintain_order=True)
    assert_frame_equal(changes, expected, check_exact=True)
    assert problems == sum(count for _, count in alone) > 0
    assert 0 < changes["g"].n_unique() < 0.85 * GROUPS


@pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning")
def test_windows_find_as_many_changes_as_each_does_alone(mixed):
    windows = {"every": "40d", "period": "100d"}
    changes = ecp.change_points(mixed, "x", **KEYS, **windows)
    alone = mixed.group_by_dynamic("day", group_by="g", **windows).agg(
        pl.col("x").ecp.change_points().list.len()
    )
    expected = alone.filter(pl.col("x") > 0).group_by("g").agg(windows=pl.col("x").sum())
    assert expected.height
    assert_frame_equal(
        changes.group_by("g").agg(pl.sum("windows")), expected, check_row_order=False
    )


def test_windows_give_the_same_warnings_without_the_sieve(mixed):
    """The sieve does not take scaled series, and scaling one column changes no test's outcome."""
    windows = {"every": "40d", "period": "100d"}
    changes, problems = analyse(mixed, "x", windows)
    scaled_changes, scaled_problems = analyse(mixed, "x", windows | {"scale": "standard"})
    assert problems == scaled_problems > 0
    found = ["g", "position", "p_value", "windows"]
    assert_frame_equal(changes[found], scaled_changes[found], check_exact=True)


def python_calls(function):
    """Count the Python calls that `function` makes. Unlike time, this does not depend on load."""
    events = []
    for module in (threading, sys):
        module.setprofile(lambda _, event, __: events.append(event))
    try:
        function()
    finally:
        for module in (sys, threading):
            module.setprofile(None)
    return events.count("call")


@pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning")
@pytest.mark.parametrize("options", [{}, {"dependence": "auto", "season": 7}])
def test_a_panel_without_changes_needs_far_less_python_than_its_series_alone(rng, options):
    panel, options = simulate.panel(rng, 1000, 100, 0, 0), options | {"threads": 1}
    first_third = panel["x"].to_numpy().reshape(1000, 100)[:333]
    whole_panel = python_calls(lambda: ecp.change_points(panel, "x", by="g", **options))
    assert whole_panel < python_calls(lambda: [ecp.e_divisive(x, **options) for x in first_third])
