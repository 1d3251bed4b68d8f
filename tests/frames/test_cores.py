"""How many threads a call uses."""

import math
import subprocess
import sys
import threading
from unittest.mock import Mock

import pytest

from benchmarks import simulate
from ecp_polars.runtime import cores

needs_two = pytest.mark.skipif(cores.usable_cores() < 2, reason="needs 2 cores")


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000\n"}, 1.5),
        ("0::/", {"cpu.max": "max 100000\n"}, math.inf),
        ("0::/pod/app", {"pod/cpu.max": "200000 100000", "pod/app/cpu.max": "400000 100000"}, 2),
        ("0::/seen/from/outside", {"cpu.max": "50000 100000"}, 0.5),
        (
            "5:memory:/x\n4:cpu,cpuacct:/docker/1",
            {"cpu/cpu.cfs_quota_us": "300000\n", "cpu/cpu.cfs_period_us": "100000\n"},
            3,
        ),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, math.inf),
        ("0::/", {"cpu.max": "1 0"}, math.inf),
        ("nonsense", {}, math.inf),
    ],
)
def test_the_quota_is_read_from_control_groups(tmp_path, groups, files, expected):
    paths = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (paths | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cores.cpu_quota(tmp_path) == expected


def test_without_control_groups_there_is_no_quota(tmp_path):
    assert cores.cpu_quota(tmp_path) == math.inf


@pytest.fixture
def threads_started(rng, monkeypatch):
    """Return a function that runs a long lazy query, and counts the threads that it starts."""
    monkeypatch.delenv("POLARS_MAX_THREADS", raising=False)
    frame, seen = simulate.panel(rng, 2000, 100, 50, 3).lazy(), set()

    def note_thread(*_):
        seen.add(threading.current_thread())
        sys.setprofile(None)

    def run(engine="in-memory", **options):
        seen.clear()
        frame.ecp.change_points("x", by="g", method="auto", **options).collect(engine=engine)
        return len(seen)

    earlier = threading.getprofile()
    threading.setprofile(note_thread)
    yield run
    threading.setprofile(earlier)


@needs_two
@pytest.mark.parametrize("engine", ["streaming", "in-memory"])
def test_a_lazy_query_uses_several_threads_and_no_other_process(
    threads_started, monkeypatch, engine
):
    monkeypatch.setattr(subprocess, "Popen", launch := Mock(wraps=subprocess.Popen))
    assert threads_started(engine) > 1
    launch.assert_not_called()


def test_threads_keep_to_the_quota(threads_started, monkeypatch):
    monkeypatch.setattr(cores, "cpu_quota", lambda: 0.5)  # as in a container with half a core
    assert threads_started() == threads_started(threads=8) == 1


def test_threads_keep_to_the_limit_on_polars(threads_started, monkeypatch):
    monkeypatch.setenv("POLARS_MAX_THREADS", "1")
    assert threads_started() == 1
