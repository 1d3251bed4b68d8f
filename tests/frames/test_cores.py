"""How many threads a call takes."""

import math
import threading

import pytest

from benchmarks import simulate
from ecp_polars.frames.analysis.scheduling import Scheduler
from ecp_polars.runtime import cores, interpreters
from ecp_polars.runtime.workers import Workers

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
def test_a_containers_quota(tmp_path, groups, files, expected):
    paths = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (paths | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cores.cpu_quota(tmp_path) == expected


def test_without_control_groups_there_is_no_quota(tmp_path):
    assert cores.cpu_quota(tmp_path) == math.inf


def test_threads_keep_to_the_quota(monkeypatch):
    monkeypatch.setattr(cores, "cpu_quota", lambda: 0.5)
    assert Workers().threads == Workers(8).threads == 1


@pytest.fixture
def threads_used(rng, monkeypatch):
    """Returns a function that runs a lazy query, and counts the threads that took its batches."""
    seen, analyse = set(), Scheduler._analyse

    def noted(*arguments):
        seen.add(threading.get_ident())
        analyse(*arguments)

    def run(engine):
        frame = simulate.panel(rng, 4000, 100, 50, 3).lazy()
        frame.ecp.change_points("x", by="g", method="auto").collect(engine=engine)
        return len(seen)

    monkeypatch.setattr(Scheduler, "_analyse", noted)
    monkeypatch.delattr(interpreters.Interpreters, "call")
    return run


@needs_two
@pytest.mark.parametrize("engine", ["streaming", "in-memory"])
def test_a_lazy_frame_takes_several_threads_and_no_helper(threads_used, monkeypatch, engine):
    monkeypatch.delenv("POLARS_MAX_THREADS", raising=False)
    assert threads_used(engine) > 1


def test_a_limit_on_polars_is_ours_too(threads_used, monkeypatch):
    monkeypatch.setenv("POLARS_MAX_THREADS", "1")
    assert threads_used("in-memory") == 1
