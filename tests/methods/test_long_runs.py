"""Ctrl-C, progress and threads, in real processes."""

import os
import pty
import select
import signal
import subprocess
import sys
import threading
import time

import pytest

import ecp_polars as ecp
from ecp_polars.runtime.workers import Workers

PREAMBLE = """
import signal, numpy as np, polars as pl, ecp_polars as ecp
signal.signal(signal.SIGINT, signal.default_int_handler)
x = np.random.default_rng(0).normal(size=400_000)
print("ready", flush=True)
"""


def start(call, **streams):
    process = subprocess.Popen(
        [sys.executable, "-c", PREAMBLE + call], stdout=subprocess.PIPE, text=True, **streams
    )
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
        process.send_signal(signal.SIGINT)
        try:
            errors = process.communicate(timeout=10)[1]
        finally:
            process.kill()
    assert errors.endswith("KeyboardInterrupt\n")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terminal", "progress", "shown"),
    [(True, None, True), (False, None, False), (True, False, False), (False, True, True)],
)
def test_progress_shows_on_a_terminal_only(terminal, progress, shown):
    reader, writer = pty.openpty() if terminal else os.pipe()
    call = f"ecp.e_divisive(x[:5000], permutations=10**6, sig_level=0.5, progress={progress})"
    with start(call, stderr=writer) as process:
        wrote = select.select([reader], [], [], 30 if shown else 2)[0]
        text = os.read(reader, 200) if wrote else b""
        process.kill()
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
