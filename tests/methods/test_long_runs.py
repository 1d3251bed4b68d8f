"""Ctrl-C, progress and threads, in real processes."""

import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

import ecp_polars as ecp
from ecp_polars.runtime.workers import Workers
from tests.systems import AWAIT_CTRL_C, not_on_windows, press_ctrl_c

PREAMBLE = f"""{AWAIT_CTRL_C}
import numpy as np, polars as pl, ecp_polars as ecp
x = np.random.default_rng(0).normal(size=400_000)
print("ready", flush=True)
"""


def start(call, **streams):
    streams |= {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process = subprocess.Popen([sys.executable, "-c", PREAMBLE + call], text=True, **streams)
    assert process.stdout.readline() == "ready\n"
    return process


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        "ecp.e_divisive(x, threads=1, search='exact')",
        "ecp.e_divisive(x[:8000] + np.arange(8000), permutations=10**6)",
        "ecp.e_divisive(x, search='fast', permutations=10**6, sig_level=0.5)",
        "ecp.e_agglo(x, block_size=200_000)",
        "ecp.energy_test(x, x)",
        "ecp.e_auto(np.tile(x, (60, 1)).T, threads=1)",
        "ecp.e_auto(x * np.where(np.arange(len(x)) < 200_000, 1, 3), search='exact')",
        "pl.DataFrame({'x': x, 'g': np.arange(len(x)) // 900}).ecp.auto("
        "'x', by='g', sig_level=0.99, permutations=9000, effect_floor=0, search='exact')",
        "pl.DataFrame({'x': x, 'g': np.arange(len(x)) // 2000})"
        ".ecp.divisive('x', by='g', permutations=10**5, sig_level=0.5)",
    ],
)
def test_ctrl_c_ends_a_run_that_would_take_minutes(call):
    with start(call, stderr=subprocess.PIPE) as process:
        time.sleep(0.7)
        press_ctrl_c(process)
        try:
            errors = process.communicate(timeout=10)[1]
        finally:
            process.kill()
    assert errors.endswith("KeyboardInterrupt\n")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terminal", "progress", "shown"),
    [
        pytest.param(True, None, True, marks=not_on_windows("has no pty")),
        pytest.param(True, False, False, marks=not_on_windows("has no pty")),
        (False, None, False),
        (False, True, True),
    ],
)
def test_progress_shows_on_a_terminal_only(terminal, progress, shown):
    reader, writer = os.openpty() if terminal else os.pipe()
    call = f"ecp.e_divisive(x[:5000], permutations=10**6, sig_level=0.5, progress={progress})"
    with ThreadPoolExecutor() as pool, start(call, stderr=writer) as process:
        reading = pool.submit(os.read, reader, 200)
        text = reading.result() if wait([reading], 30 if shown else 2).done else b""
        process.kill()
        os.write(writer, b"end")  # for a read that is still waiting
    os.close(reader)
    os.close(writer)
    assert text.startswith(b"\recp: testing change 1") if shown else text == b""


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_threads_respect_affinity():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert Workers().threads == Workers(8).threads == 1
    finally:
        os.sched_setaffinity(0, allowed)


def test_workers_with_one_thread_use_only_one():
    seen = set()
    with Workers(1) as workers:
        workers.run([lambda: seen.add(threading.get_ident()) or time.sleep(0.01)] * 8, seconds=9)
    assert len(seen) == 1


def test_no_thread_outlives_a_call(rng):
    before = threading.enumerate()
    ecp.e_divisive(rng.normal(size=2000))
    assert threading.enumerate() == before
