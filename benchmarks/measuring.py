"""Timing calls, measuring their peak memory, and printing the results as Markdown tables."""

import multiprocessing
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any


def timed(
    *calls: Callable[[], object],
    repeats: int = 5,
    best: bool = False,
    clock: Callable[[], float] = time.perf_counter,
) -> list[float]:
    """Return each call's median or `best` time in seconds.

    The calls run in turn, so that a slow spell of the machine affects them all alike.
    """
    seconds: list[list[float]] = [[] for _ in calls]
    for _ in range(repeats):
        for call, samples in zip(calls, seconds, strict=True):
            start = clock()
            call()
            samples.append(clock() - start)
    return [min(samples) if best else statistics.median(samples) for samples in seconds]


def in_new_process(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Call a function in a new process. Return its result and the process' peak megabytes."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def _with_peak(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    result = function(*arguments)
    status = Path("/proc/self/status").read_text()
    return result, int(status.split("VmHWM:")[1].split()[0]) / 1024


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, a row at a time."""
    print("| " + " | ".join(header) + " |\n" + "| --- " * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(_cell, row)) + " |", flush=True)
    print()


def _cell(value: object) -> str:
    return f"{float(f'{value:.3g}'):,g}" if isinstance(value, float) else str(value)


def run_sections(sections: Mapping[str, Callable[[], None]]) -> None:
    """Run the sections that the command line names, or all."""
    for name in sys.argv[1:] or sections:
        print(f"## {name}\n", flush=True)
        sections[name]()
