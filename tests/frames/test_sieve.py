"""The kernel that clears a panel's quiet series never changes a result, or swallows a notice."""

import datetime as dt
import warnings

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ecp_polars as ecp
from benchmarks import simulate
from ecp_polars.frames.analysis import run
from ecp_polars.methods import jobs
from ecp_polars.methods.table import METHODS
from tests.strategies import KINDS

GROUPS = 240
ODDITIES = [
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


@pytest.fixture(scope="module")
def mixed():
    """Groups of every kind and length, many of them on the edge of a change or a warning."""
    rng, parts = np.random.default_rng(7), []
    for group in range(GROUPS):
        n = int(rng.integers(50, 160))
        kind = list(KINDS.values())[group % len(KINDS) if group % 2 else 0]
        x = ODDITIES[group // 2 % len(ODDITIES)](kind(rng, (n, 2)), rng)
        days = np.datetime64("2025-01-01") + rng.choice([1, 1, 1, 1, 2], n).cumsum()
        parts.append(pl.DataFrame({"g": group, "day": days, "x": x[:, 0], "y": x[:, 1]}))
    return pl.concat(parts)


@pytest.fixture
def analysed(monkeypatch):
    """Lists the series that reach Python."""
    seen, detect = [], jobs.detect

    def counted(values, *others):
        seen.append(values)
        return detect(values, *others)

    monkeypatch.setattr(jobs, "detect", counted)
    return seen


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ("x", {}),
        (["x", "y"], {}),
        (["x", "y"], {"separately": True, "min_size": 12, "seed": 9}),
        ("x", {"dependence": "auto"}),
        (["x", "y"], {"dependence": "auto", "season": 7}),
        ("x", {"dependence": 4, "season": 3}),
        ("x", {"season": 40}),
        ("x", {"season": "1w", "dependence": "auto"}),
        ("x", {"season": dt.timedelta(days=3), "alpha": 2}),
        ("x", {"missing": "interpolate", "sig_level": 0.3, "permutations": 19}),
        ("x", {"fdr": 0.5}),
        ("x", {"every": "40d", "period": "100d"}),
    ],
    ids=str,
)
def test_changes_and_notices_are_the_same_without_it(
    monkeypatch, mixed, analysed, columns, options
):
    accounts, enter = [], run.enter

    def entered(*arguments):
        enter(*arguments)
        account = arguments[-1]
        accounts.append((account.notices, account.omissions, account.tested, account.rows))

    def analyse():
        analysed.clear()
        with warnings.catch_warnings(action="ignore", category=ecp.EcpWarning):
            table = ecp.change_points(mixed, columns, by="g", order_by="day", threads=1, **options)
        return table, len(analysed)

    monkeypatch.setattr("ecp_polars.frames.analysis.run.enter", entered)
    sifted, few = analyse()
    monkeypatch.setitem(METHODS, "divisive", METHODS["divisive"]._replace(sieve=None))
    plain, every = analyse()
    assert_frame_equal(sifted, plain, check_exact=True)
    assert accounts[0] == accounts[1]
    assert len(plain) > 0
    assert few < 0.85 * every


@pytest.mark.parametrize("options", [{}, {"dependence": "auto", "season": 7}])
def test_few_series_of_a_quiet_panel_reach_python(rng, analysed, options):
    quiet = simulate.panel(rng, 1000, 100, 0, 0)
    with warnings.catch_warnings(action="ignore", category=ecp.EcpWarning):
        changes = ecp.change_points(quiet, "x", by="g", order_by="t", threads=1, **options)
    assert changes["g"].n_unique() <= len(analysed) < 100
