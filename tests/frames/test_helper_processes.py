"""Helper processes give the same answer, and never outlive their call."""

import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from polars.testing import assert_frame_equal

import ecp_polars as ecp
from benchmarks import simulate
from ecp_polars.runtime.cores import usable_cores
from tests.systems import AWAIT_CTRL_C, press_ctrl_c

pytestmark = [
    pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning"),
    pytest.mark.skipif(usable_cores() < 2, reason="needs 2 cores"),
]

# This script has no `if __name__` guard, and would run for many seconds. It prints helpers' ids.
SCRIPT = """
import subprocess, numpy as np, polars as pl, ecp_polars as ecp
def launch(*arguments, popen=subprocess.Popen, **options):
    print((helper := popen(*arguments, **options)).pid, flush=True)
    return helper
subprocess.Popen = launch
print("started", flush=True)
x = np.random.default_rng(0).normal(size=4_000_000)
pl.DataFrame({"x": x, "g": np.arange(len(x)) // 100}).ecp.agglo("x", by="g", threads=2)
"""
# This runs a helper's program, but kills it when it unpickles its first piece of work.
CRASH = """
import os, runpy, sys
sys.addaudithook(lambda event, _: event == "pickle.find_class" and os.kill(os.getpid(), 9))
sys.argv = sys.argv[2:]
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def log_launches(monkeypatch, *arguments):
    """Give each new Python these first arguments, and return a function that lists them all."""
    launched, popen = [], subprocess.Popen

    def launch(command, **options):
        launched.append(process := popen([command[0], *arguments, *command[1:]], **options))
        return process

    monkeypatch.setattr(subprocess, "Popen", launch)
    return launched.copy


@pytest.fixture
def fast_clock(monkeypatch):
    """Make a short analysis seem long enough to need helpers."""
    monotonic, start = time.monotonic, time.monotonic()
    monkeypatch.setattr(time, "monotonic", lambda: start + 1e5 * (monotonic() - start))


@pytest.fixture
def helpers(fast_clock, monkeypatch):
    """List the helpers' processes. Each is given work at once, and a failure would be logged."""
    return log_launches(monkeypatch)


@pytest.fixture
def changes(rng):
    frame = simulate.panel(rng, 200, 80, 100, 3)

    def find(**options):
        options = {"min_size": 10, "season": 7, "scale": "standard", "threads": 2} | options
        return ecp.change_points(frame, "x", by="g", order_by="t", **options)

    return find


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"fdr": 0.1}, marks=pytest.mark.slow),
        pytest.param({"method": "agglo", "block_size": 10}, marks=pytest.mark.slow),
        pytest.param({"scale": None, "permutations": 1999}, marks=pytest.mark.slow),  # with a sieve
    ],
)
def test_helpers_give_the_same_table_and_end_with_the_call(helpers, changes, caplog, options):
    expected = changes(threads=1, **options)
    assert not helpers()
    assert_frame_equal(changes(**options), expected, check_exact=True)
    assert helpers()
    assert all(helper.returncode is not None for helper in helpers())
    assert caplog.text == ""


@pytest.mark.usefixtures("fast_clock")
@pytest.mark.parametrize("fault", ["killed", "no such program"])
def test_the_caller_redoes_the_work_of_a_failed_helper(changes, monkeypatch, caplog, fault):
    if fault == "killed":
        log_launches(monkeypatch, "-c", CRASH)
    else:
        monkeypatch.setattr(sys, "executable", "/no/such/python")
    assert_frame_equal(changes(), changes(threads=1), check_exact=True)
    assert caplog.text.count("A helper process failed") == 1


@pytest.mark.slow
@pytest.mark.parametrize("entry", ["", ".", "{folder}"])
def test_helpers_import_nothing_from_the_working_folder(
    helpers, changes, monkeypatch, tmp_path, caplog, entry
):
    expected = changes(threads=1)
    for name in ("numpy", "threading", "multiprocessing", "org", "sitecustomize"):
        (tmp_path / f"{name}.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry.format(folder=tmp_path), *sys.path])
    monkeypatch.setenv("PYTHONPATH", sys.path[0] + os.pathsep)
    assert_frame_equal(changes(), expected)
    assert helpers()
    assert ((tmp_path / "ran").exists(), caplog.text) == (False, "")


def test_options_that_cannot_be_pickled_are_no_error(helpers, changes, caplog):
    seen = set()

    def penalty(boundaries):
        seen.add(os.getpid())
        return -len(boundaries)

    expected = changes(method="agglo", block_size=10, penalty="count", threads=1)
    assert_frame_equal(changes(method="agglo", block_size=10, penalty=penalty), expected)
    assert (seen, helpers(), caplog.text) == ({os.getpid()}, [], "")

    class Local(str):
        """A local class, which pickle cannot find by name."""

    assert_frame_equal(changes(missing=Local("skip")), changes(threads=1))


def test_no_helper_starts_beyond_the_memory_budget_or_in_a_frozen_program(
    helpers, changes, monkeypatch
):
    monkeypatch.setenv("ECP_POLARS_MEMORY_MB", "32")
    changes()
    monkeypatch.delenv("ECP_POLARS_MEMORY_MB")
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    changes()
    assert not helpers()


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not (value := condition()) and time.monotonic() < deadline:
        time.sleep(0.02)
    return value


@pytest.mark.slow
@pytest.mark.parametrize("ending", [press_ctrl_c, subprocess.Popen.kill])
def test_helpers_end_with_a_script_that_is_stopped(tmp_path, ending):
    (tmp_path / "script.py").write_text(AWAIT_CTRL_C + SCRIPT)
    environment = os.environ | {"PYTHONPATH": str(Path(ecp.__file__).parents[1])}
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(
        [sys.executable, tmp_path / "script.py"], env=environment, text=True, **pipes
    ) as run:
        try:
            assert run.stdout.readline() == "started\n"
            helper = psutil.Process(int(run.stdout.readline()))
            time.sleep(0.5)
            # On Windows, a virtual environment puts a launcher in front of each Python.
            started = [helper, *helper.children()]
            ending(run)
            output, errors = run.communicate(timeout=30)
        finally:
            run.kill()
    assert wait_for(lambda: all(map(has_ended, started)))
    assert "started" not in output
    assert errors.count("Traceback") == (ending is press_ctrl_c)
