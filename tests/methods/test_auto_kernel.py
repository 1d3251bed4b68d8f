"""The compiled method "auto": its two kinds of test, its failures, and input that is hard on C."""

import pickle
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ecp_polars as ecp
from benchmarks.scenarios import ar
from ecp_polars.methods.auto import batch, long_tests

pytestmark = pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning")

LATE = np.arange(600) >= 350
TESTED = {
    "spread": lambda r: r.normal(0, np.where(LATE, 2, 1)),
    "spread, in few rows": lambda r: r.normal(0, np.where(LATE, 3, 1))[280:420],
    "spread of dependent noise": lambda r: ar(r, 600, 0.6) * np.where(LATE, 2, 1),
    "outliers": lambda r: r.normal(size=600) + 30 * (LATE & (r.random(600) < 0.1)),
    "correlation": lambda r: (r.normal(size=(2, 600)) + 1.5 * LATE * r.normal(size=600)).T[200:],
    "spread in one column of twelve": lambda r: r.normal(0, 1 + np.outer(LATE, np.arange(12) < 1)),
}


@pytest.mark.parametrize("name", TESTED)
@pytest.mark.parametrize("options", [{}, {"alpha": 2}, {"search": "exact", "dependence": 5}])
def test_brief_and_long_tests_give_one_answer(rng, monkeypatch, name, options):
    series = [TESTED[name](rng) for _ in range(5)]
    brief = [ecp.e_auto(x, **options).changes for x in series]
    monkeypatch.setattr(batch, "MOST_BRIEF_REPLICATES", 0)
    assert [ecp.e_auto(x, **options).changes for x in series] == brief
    assert any(brief)


@pytest.mark.parametrize("name", TESTED)
def test_the_replicates_that_are_skipped_would_not_have_counted(rng, monkeypatch, name):
    series = [TESTED[name](rng) for _ in range(10)]
    skipping = [ecp.e_auto(x).changes for x in series]
    monkeypatch.setattr(batch, "MOST_BRIEF_REPLICATES", 0)
    monkeypatch.setattr(long_tests.LongTests, "is_reached", lambda *_: True)
    assert [ecp.e_auto(x).changes for x in series] == skipping


@pytest.fixture
def groups(rng):
    """Groups of unlike lengths and kinds, some with missing values."""
    parts = [rng.normal(0, np.repeat([1, k % 4 + 1], 20 + 7 * k)) + k for k in range(40)]
    for part in parts[::5]:
        part[rng.random(len(part)) < 0.2] = np.nan
    keys = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    return pl.DataFrame({"g": keys, "x": np.concatenate(parts)})


def test_a_series_in_a_batch_is_as_it_is_alone(groups):
    together = groups.ecp.change_points("x", by="g", method="auto", threads=1)
    alone = [
        part.ecp.change_points("x", by="g", method="auto") for part in groups.partition_by("g")
    ]
    assert together.height > 15
    assert_frame_equal(together, pl.concat(alone), check_exact=True)


def test_a_short_series_needs_no_call_back(groups, monkeypatch):
    for method in ("allows", "new_track", "observe", "p_value", "block"):
        monkeypatch.delattr(long_tests.LongTests, method)
    assert groups.ecp.change_points("x", by="g", method="auto").height > 15


def test_a_refused_series_leaves_the_rest_of_its_batch(rng, monkeypatch):
    monkeypatch.setattr(long_tests.LongTests, "allows", refuse_750_rows)
    monkeypatch.setattr(batch, "MOST_BRIEF_REPLICATES", 0)
    lengths = [760, 750, *[740] * 40]
    x = np.concatenate([rng.normal(9 * (np.arange(n) >= 300)) for n in lengths])
    frame = pl.DataFrame({"g": np.repeat(np.arange(len(lengths)), lengths), "x": x})
    with pytest.warns(ecp.EcpWarning, match=r"g=1.*Too long"):
        found = frame.ecp.change_points("x", by="g", method="auto", on_error="skip", threads=1)
    assert found.filter(position=300)["g"].to_list() == [0, *range(2, len(lengths))]
    with pytest.raises(ecp.InputError, match=r"g=1.*Too long"):
        frame.ecp.change_points("x", by="g", method="auto")


def refuse_750_rows(_, d, n):
    if n == 750:
        raise ecp.InputError("Too long.")
    return True


@pytest.mark.parametrize("method", ["new_track", "observe", "block", "is_reached", "p_value"])
@pytest.mark.parametrize("error", [MemoryError, KeyboardInterrupt])
def test_an_error_in_a_long_test_reaches_the_caller(monkeypatch, method, error):
    def fail(*_):
        raise error

    x = np.random.default_rng(1).normal(0, np.where(LATE, 2.5, 1))
    expected = ecp.e_auto(x).changes
    with monkeypatch.context() as patch:
        patch.setattr(batch, "MOST_BRIEF_REPLICATES", 0)
        patch.setattr(long_tests.LongTests, "is_reached", lambda *_: True)
        patch.setattr(long_tests.LongTests, method, fail)
        with pytest.raises(error):
            ecp.e_auto(x)
    assert ecp.e_auto(x).changes == expected


SHORT_OF_MEMORY = """
import resource, numpy as np, ecp_polars as ecp
x = np.random.default_rng(0).normal(size=3_000_000)
ecp.e_auto(x[:200_000], threads=1)
held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (held + 2**28, -1))
try:
    ecp.e_auto(x, threads=1)
except MemoryError as error:
    print(error)
print(ecp.e_auto(x[:100] + 9 * (np.arange(100) >= 40)).change_points)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_running_out_of_memory_is_an_error_and_no_crash():
    done = subprocess.run([sys.executable, "-c", SHORT_OF_MEMORY], capture_output=True, text=True)
    error, after = done.stdout.splitlines()
    assert (error.startswith("cannot allocate"), after) == (True, "[40]")


def test_the_largest_min_size_does_not_overflow(rng):
    with pytest.warns(ecp.EcpWarning, match="too short"):
        assert not len(ecp.e_auto(rng.normal(size=50), min_size=2**62).change_points)


def test_a_result_can_be_pickled(rng):
    result = ecp.e_auto(TESTED["correlation"](rng))
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.changes, copy.model) == (result.changes, result.model)
    assert np.array_equal(copy.fit.high, result.fit.high)


def odd_column(rng, n):
    """Draw one of many kinds, then break it in a few places."""
    rows, noise = np.arange(n, dtype=float), rng.normal(size=n)
    kinds = [noise, noise.cumsum(), np.abs(noise).cumsum(), np.exp(5 * noise), np.rint(noise / 2)]
    kinds += [
        0 * rows,
        rows,
        rows % 9,
        rows // 11,
        noise.repeat(4)[:n],
        (rows % 7 < 5) * (9 + noise),
    ]
    values = kinds[rng.integers(len(kinds))]
    for _ in range(rng.integers(4)):
        start = rng.integers(n)
        part = values[start : start + rng.choice([1, 3, n // 4 + 1, n])]
        size = rng.choice([-30, 5, 1e12, 1e60])
        part[:] = [part + size, part * size, part[0], 0, np.nan][rng.integers(5)]
    return values * rng.choice([1, 1, 1, 1e-300, 1e100])


@pytest.mark.parametrize("seed", range(25))
def test_odd_series_give_changes_in_order_and_in_range(seed):
    rng = np.random.default_rng(seed)
    for _ in range(12):
        n, min_size = rng.integers(1, rng.choice([15, 80, 500])), int(rng.choice([2, 3, 3, 10]))
        gaps = rng.choice([[1], [1, 1, 1, 3], [0, 1], [*[1] * 30, 900]][rng.integers(4)], n)
        frame = pl.DataFrame(
            {f"x{j}": odd_column(rng, n) for j in range(rng.choice([1, 1, 2, 5]))}
            | {"day": np.datetime64("2019-03-01") + gaps.cumsum(), "w": rng.poisson(3, n)}
        ).with_columns(c=odd_column(rng, n))
        extras = {
            "season": 7,
            "holidays": "US",
            "covariates": "c",
            "weights": "w",
            "effect_floor": 0,
        }
        options = {name: value for name, value in extras.items() if rng.random() < 0.2}
        options |= {"order_by": "day", "min_size": min_size}
        found = frame.ecp.change_points("^x.$", method="auto", **options)
        low, at, high = (found[f"position{end}"].to_numpy() for end in ("_low", "", "_high"))
        assert ((low > 0) & (low <= at) & (at <= high) & (high < n)).all()
        assert (np.diff(at) >= min_size).all()
        assert found["effect_size"].is_between(0, 100).all()
        labelled = frame.ecp.auto("^x.$", fitted=True, **options)
        assert labelled["segment"].max() == len(at)


def test_a_pattern_under_a_level_of_zero_has_finite_numbers(rng):
    week = np.tile([9.0, 10, 11, 10, 9, 0, 0], 40) * rng.normal(1, 0.05, 280)
    result = ecp.e_auto(np.where(np.arange(280) < 103, week, 0), covariates=rng.normal(size=280))
    assert np.isfinite(result.fit.expected).all()
    assert 103 <= result.change_points[0] <= 105  # rows 103 and 104 are a weekend
