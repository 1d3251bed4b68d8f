"""A ledger stays consistent when real processes are killed, compete or run out of disk."""

import json
import os
import subprocess
import time
from functools import partial

import pytest

import ecp_polars as ecp
from tests.systems import WINDOWS, not_on_windows
from tests.tracking import helpers
from tests.tracking.helpers import alerted_groups

pytestmark = pytest.mark.slow


@pytest.fixture(params=["WRITER", "APPENDER"])
def writer(request, tmp_path):
    """Start writers that use `update` or `append`. Afterwards, no stored row may be missing."""
    yield partial(helpers.writer, script=getattr(helpers, request.param))
    if request.param == "APPENDER" and (tmp_path / "log").exists():
        rows, groups = helpers.stored_rows(tmp_path), history(tmp_path).height
        assert rows["g", "t"].rows() == [
            (g, t) for g in range(groups) for t in range(39 + groups - g)
        ]
        assert ecp.Ledger(tmp_path).verify() == []


def history(ledger, **options):
    return ecp.Ledger(ledger, **options).history()


def test_sigkill_at_any_moment_loses_and_repeats_nothing(writer, tmp_path, rng):
    for _ in range(6):
        done = history(tmp_path).height
        with writer(tmp_path, "run", 40) as process:
            print(file=process.stdin, flush=True)
            for _ in range(min(done + 1, 40)):
                process.stdout.readline()
            time.sleep(rng.uniform(0, 0.06))
            process.kill()
    assert alerted_groups(writer(tmp_path, "run", 40)) == list(range(40))
    assert history(tmp_path)["g"].to_list() == list(range(40))


@pytest.mark.parametrize("call", ["fsync", "rename" if WINDOWS else "link", "replace"])
@pytest.mark.parametrize("nth", [1, 6])
def test_sigkill_inside_a_write_loses_nothing(writer, tmp_path, call, nth):
    hook = f"""
import itertools, os
real, calls = os.{call}, itertools.count(1)
os.{call} = lambda *a: (real(*a), next(calls) == {nth} and os.kill(os.getpid(), 9))
"""
    process = writer(tmp_path, "run", 10, preamble=hook)
    process.communicate("\n")
    assert process.returncode == (9 if WINDOWS else -9)
    assert alerted_groups(writer(tmp_path, "run", 10)) == list(range(10))


def test_each_alert_goes_to_one_of_two_writers(writer, tmp_path):
    assert alerted_groups(writer(tmp_path, "a", 25), writer(tmp_path, "b", 25)) == list(range(25))
    assert len(list(tmp_path.glob("log/*.parquet"))) == 50


def test_two_writers_on_an_object_store(writer, s3):
    storage = json.dumps(s3.options)
    writers = [writer(s3.url + "/ledger", name, 8, storage) for name in "ab"]
    assert alerted_groups(*writers) == list(range(8))
    assert history(s3.url + "/ledger", storage_options=s3.options).height == 8


@not_on_windows("has no limit on the size of a process' files")
def test_a_write_that_is_cut_short_leaves_no_trace(writer, tmp_path):
    alerted_groups(writer(tmp_path, "run", 3))
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999))"
    assert "File too large" in writer(tmp_path, "run", 9, preamble=limit).communicate("\n")[1]
    assert (history(tmp_path).height, list(tmp_path.rglob("*.tmp"))) == (3, [])
    assert alerted_groups(writer(tmp_path, "run", 9)) == list(range(9))


@not_on_windows("has no tmpfs")
def test_a_full_disk_loses_nothing(writer, tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=100k", "tmpfs", tmp_path]
    if os.geteuid() or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount a small disk")
    try:
        assert "No space left" in writer(tmp_path, "run", 20).communicate("\n")[1]
        assert 0 < history(tmp_path).height < 20
        subprocess.run(["mount", "-o", "remount,size=9m", tmp_path], check=True)
        assert alerted_groups(writer(tmp_path, "run", 20)) == list(range(20))
        assert ecp.Ledger(tmp_path).verify() == []
    finally:
        subprocess.run(["umount", tmp_path], check=True)
