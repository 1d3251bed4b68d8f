"""Helper processes give the same answer, and never outlive their call."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from polars.testing import assert_frame_equal

import ecp_polars as ecp
from benchmarks import simulate
from ecp_polars.runtime import interpreters
from ecp_polars.runtime.cores import usable_cores

pytestmark = [
    pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning"),
    pytest.mark.skipif(
        usable_cores() < 2 or sys.platform != "linux", reason="needs 2 cores, /proc"
    ),
]

# It has no `if __name__` guard, and takes many seconds.
SCRIPT = """
import signal, numpy as np, polars as pl, ecp_polars as ecp
signal.signal(signal.SIGINT, signal.default_int_handler)
print("started", flush=True)
x = np.random.default_rng(0).normal(size=4_000_000)
pl.DataFrame({"x": x, "g": np.arange(len(x)) // 100}).ecp.agglo("x", by="g", threads=2)
"""


@pytest.fixture
def helpers(monkeypatch):
    """Has helpers start at once, and lists them."""
    started = []

    class Listed(interpreters._Helper):
        answers = 0

        def __init__(self):
            super().__init__()
            started.append(self)

        def ask(self, *arguments):
            answer = super().ask(*arguments)
            self.answers += 1
            return answer

    monkeypatch.setattr(interpreters, "WORTH_A_HELPER_SECONDS", 1e-6)
    monkeypatch.setattr(interpreters, "_Helper", Listed)
    return started


@pytest.fixture
def changes(rng):
    frame = simulate.panel(rng, 400, 80, 200, 3)

    def find(**options):
        options = {"min_size": 10, "season": 7, "scale": "standard", "threads": 2} | options
        return ecp.change_points(frame, "x", by="g", order_by="t", **options)

    return find


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"fdr": 0.1},
        {"method": "agglo", "block_size": 10},
        {"method": "divisive", "permutations": 4999},  # or it may end before a helper starts
    ],
)
def test_they_give_the_same_table_and_end_with_the_call(helpers, changes, options):
    expected = changes(threads=1, **options)
    assert not helpers
    assert_frame_equal(changes(**options), expected, check_exact=True)
    assert max(helper.answers for helper in helpers) > 1
    assert all(helper._process.returncode is not None for helper in helpers)


@pytest.mark.parametrize("fault", ["killed", "no such program"])
def test_the_work_of_one_that_fails_is_done_here(helpers, changes, monkeypatch, caplog, fault):
    ask = interpreters._Helper.ask

    def dying(self, *arguments):
        if self.answers:
            self._process.kill()
        return ask(self, *arguments)

    if fault == "killed":
        monkeypatch.setattr(interpreters._Helper, "ask", dying)
    else:
        monkeypatch.setattr(sys, "executable", "/no/such/python")
    assert_frame_equal(changes(), changes(threads=1), check_exact=True)
    assert caplog.text.count("A helper process failed") == 1


@pytest.mark.parametrize("entry", ["", ".", "{folder}"])
def test_they_import_nothing_from_the_working_folder(
    helpers, changes, monkeypatch, tmp_path, caplog, entry
):
    expected = changes(threads=1)
    for name in ("numpy", "threading", "multiprocessing", "org", "sitecustomize"):
        (tmp_path / f"{name}.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry.format(folder=tmp_path), *sys.path])
    monkeypatch.setenv("PYTHONPATH", sys.path[0] + os.pathsep)
    assert_frame_equal(changes(), expected)
    assert max(helper.answers for helper in helpers) > 1
    assert ((tmp_path / "ran").exists(), caplog.text) == (False, "")


def test_options_that_cannot_travel_are_no_error(helpers, changes, caplog):
    seen = set()

    def penalty(boundaries):
        seen.add(os.getpid())
        return -len(boundaries)

    expected = changes(method="agglo", block_size=10, penalty="count", threads=1)
    assert_frame_equal(changes(method="agglo", block_size=10, penalty=penalty), expected)
    assert (seen, helpers, caplog.text) == ({os.getpid()}, [], "")

    class Local(str):
        """Pickle cannot name it."""

    assert_frame_equal(changes(missing=Local("skip")), changes(threads=1))


def test_none_starts_beyond_the_memory_budget_or_in_a_frozen_program(helpers, changes, monkeypatch):
    monkeypatch.setenv("ECP_POLARS_MEMORY_MB", "32")
    changes()
    monkeypatch.delenv("ECP_POLARS_MEMORY_MB")
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    changes()
    assert not helpers


def children_of(pid):
    found = []
    for path in Path("/proc").glob("[0-9]*"):
        if state_of(path.name)[1:] == [str(pid)]:
            found.append(path.name)
    return found


def state_of(pid):
    """Return a process' state and its parent, or nothing if it has gone."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[:2]
    except OSError:
        return []


def soon(condition):
    deadline = time.monotonic() + 30
    while not (value := condition()) and time.monotonic() < deadline:
        time.sleep(0.02)
    return value


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_they_end_with_a_script_that_is_stopped(tmp_path, ending):
    (tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {"PYTHONPATH": str(Path(ecp.__file__).parents[1])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, tmp_path / "script.py"], env=environment, **pipes
    ) as run:
        try:
            assert run.stdout.readline() == "started\n"
            helper, *_ = soon(lambda: children_of(run.pid))
            time.sleep(0.5)
            run.send_signal(ending)
            output, errors = run.communicate(timeout=30)
        finally:
            run.kill()
    assert soon(lambda: state_of(helper)[:1] in ([], ["Z"]))
    assert output == ""
    assert errors.count("Traceback") == (ending == signal.SIGINT)
