"""The kernel of the method "auto": its two kinds of test, errors inside it, and extreme input."""

import inspect
import pickle
import subprocess
import sys
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ecp_polars as ecp
from benchmarks.scenarios import ar
from ecp_polars.methods.auto.long_tests import LongTests

pytestmark = pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning")

# With `eps`, every test runs in Python rather than in the kernel. This one never stops a test.
IN_PYTHON = {"eps": 1e-300}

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
def test_tests_in_the_kernel_and_in_python_give_one_answer(rng, name, options):
    series = [TESTED[name](rng) for _ in range(3)]
    in_kernel = [ecp.e_auto(x, **options).changes for x in series]
    assert [ecp.e_auto(x, **options, **IN_PYTHON).changes for x in series] == in_kernel
    assert any(in_kernel)


@pytest.mark.parametrize("name", TESTED)
def test_the_replicates_that_are_skipped_would_not_have_counted(rng, monkeypatch, name):
    series = [TESTED[name](rng) for _ in range(6)]
    skipping = [ecp.e_auto(x).changes for x in series]
    # No option turns the skipping off, so the twin pretends that the first replicates came close.
    monkeypatch.setattr(LongTests, "is_reached", lambda *_: True)
    assert [ecp.e_auto(x, **IN_PYTHON).changes for x in series] == skipping


@pytest.fixture
def groups(rng):
    """Groups of different lengths and spreads, some with missing values."""
    parts = [rng.normal(0, np.repeat([1, k % 4 + 1], 20 + 7 * k)) + k for k in range(40)]
    for part in parts[::5]:
        part[rng.random(len(part)) < 0.2] = np.nan
    keys = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    return pl.DataFrame({"g": keys, "x": np.concatenate(parts)})


def test_a_series_gives_the_same_result_in_a_batch_as_alone(groups):
    in_batch = groups.ecp.change_points("x", by="g", method="auto", threads=1)
    alone = [
        part.ecp.change_points("x", by="g", method="auto") for part in groups.partition_by("g")
    ]
    assert in_batch.height > 15
    assert_frame_equal(in_batch, pl.concat(alone), check_exact=True)


@contextmanager
def on_each_python_call(action):
    """Pass the code of each Python function that this thread calls to `action`, which may raise."""
    sys.setprofile(lambda frame, event, _: event == "call" and action(frame.f_code))
    try:
        yield
    finally:
        sys.setprofile(None)


def test_short_series_are_analysed_without_python_work_for_each(rng):
    def python_calls(groups):
        x = rng.normal(0, np.tile(np.repeat([1, 3], 50), groups))
        frame, calls = pl.DataFrame({"g": np.arange(len(x)) // 100, "x": x}), []
        with on_each_python_call(calls.append):
            labelled = frame.ecp.auto("x", by="g", threads=1)
        assert labelled.filter(segment=1)["g"].n_unique() > groups / 2
        return len(calls)

    python_calls(20)  # fills the caches
    assert python_calls(220) - python_calls(20) < 100


def test_a_refused_series_does_not_stop_the_others_in_its_batch(rng, monkeypatch):
    monkeypatch.setenv("ECP_POLARS_MEMORY_MB", "1")  # too little for 9,000 rows of two columns
    lengths = [300, 9000, *[300] * 300]
    x = np.concatenate([rng.normal(9 * (np.arange(n) >= 100)) for n in lengths])
    keys = np.repeat(np.arange(len(lengths)), lengths)
    frame = pl.DataFrame({"g": keys, "x": x, "constant": 0.0})
    options = {"columns": ["x", "constant"], "by": "g", "method": "auto", "threads": 1}
    with pytest.warns(ecp.EcpWarning, match=r"g=1.*9,000 rows"):
        found = frame.ecp.change_points(on_error="skip", **options)
    assert found.filter(position=100)["g"].to_list() == [0, *range(2, len(lengths))]
    with pytest.raises(ecp.InputError, match=r"g=1.*9,000 rows"):
        frame.ecp.change_points(**options)


@pytest.mark.parametrize("error", [MemoryError, KeyboardInterrupt])
def test_an_error_in_any_python_function_that_the_kernel_calls_reaches_the_caller(error):
    x = np.random.default_rng(1).normal(0, np.where(LATE, 2.5, 1))[
        310:390
    ]  # too short to skip replicates
    expected, called = ecp.e_auto(x, **IN_PYTHON).changes, set()
    with on_each_python_call(called.add):
        ecp.e_auto(x, **IN_PYTHON)
    # Python ignores an error that is raised while it closes a generator.
    functions = [code for code in called if not code.co_flags & inspect.CO_GENERATOR]
    methods = Path(ecp.__file__).with_name("methods")
    targets = [code for code in functions if Path(code.co_filename).is_relative_to(methods)]
    injected, caught = [], []

    def fail_in(target, code):
        if code is target:  # a cached function may not be called again
            injected.append(target)
            raise error

    for target in targets:
        try:
            with on_each_python_call(partial(fail_in, target)):
                ecp.e_auto(x, **IN_PYTHON)
        except error:
            caught.append(target)
    assert caught == injected != []
    assert ecp.e_auto(x, **IN_PYTHON).changes == expected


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


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_running_out_of_memory_raises_an_error_without_crashing():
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
    """Draw one of many kinds of series, then corrupt it in a few places."""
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
