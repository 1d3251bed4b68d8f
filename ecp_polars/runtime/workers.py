"""Threads for one call.

No pool outlives its call, since a process that forks (Airflow's scheduler does) would inherit
the pool without its threads. During long work the calling thread only waits, which keeps it
free to notice Ctrl-C and to draw progress.
"""

import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from typing import Any, Self, TypeVar

import numpy as np

from ecp_polars.runtime.cores import usable_cores
from ecp_polars.runtime.progress import REFRESH_SECONDS, Progress

T = TypeVar("T")

# Roughly the least work that repays starting threads, and waking those that have been started.
MIN_SECONDS_TO_START, MIN_SECONDS_TO_WAKE = 4e-3, 1e-3
UNINTERRUPTIBLE_SECONDS = 0.1  # Ctrl-C may be delayed this long, so the caller joins shorter work.

# Calls that run at the same time, as on Polars' threads, divide the cores between them.
_open_calls: set["Workers"] = set()
if sys.platform != "win32":  # Windows cannot fork.
    os.register_at_fork(after_in_child=_open_calls.clear)


class Workers:
    """Runs batches of independent tasks. Use it as a context manager."""

    def __init__(self, threads: int | None = None, progress: bool | None = False) -> None:
        self.stop = np.zeros(1, np.int32)  # The kernels poll this flag, and return when it is set.
        self.progress = Progress(progress)
        self._cores = 1 if threads == 1 else usable_cores()
        self._limit = min(threads or self._cores, self._cores)
        self._nested = False
        self._pool: ThreadPoolExecutor | None = None

    def __enter__(self) -> Self:
        _open_calls.add(self)
        return self

    def __exit__(self, *_: object) -> None:
        self.stop[0] = 1
        _open_calls.discard(self)
        if self._pool is not None:
            self._pool.shutdown()
        self.progress.close()

    @property
    def threads(self) -> int:
        """How many threads the next batch may use."""
        return max(1, min(self._limit, self._cores // max(1, len(_open_calls))))

    def nested(self) -> "Workers":
        """Return workers for use inside a task: they start no thread, and stop with these."""
        inner = Workers(1)
        inner.stop, inner._nested = self.stop, True
        return inner

    def call(self, kernel: Callable[..., T], *arguments: Any, seconds: float) -> T:
        """Call one kernel, with the stop flag as its last argument."""
        outcome: list[T] = []
        self.run([lambda: outcome.append(kernel(*arguments, self.stop))], seconds)
        return outcome[0]

    def check(self) -> None:
        """Cancel the current task if the call is over, as after Ctrl-C or another task's error."""
        if self.stop[0]:
            raise CancelledError

    def run(self, tasks: Sequence[Callable[[], object]], seconds: float) -> None:
        """Run the tasks, starting them in order. `seconds` roughly estimates their total time."""
        min_seconds = MIN_SECONDS_TO_WAKE if self._pool else MIN_SECONDS_TO_START
        if self._nested or seconds <= min_seconds:
            for task in tasks:
                task()
                self.check()
            return
        pending, done = iter(tasks), 0

        def drain(report: bool) -> None:
            nonlocal done
            for task in pending:
                task()
                self.check()
                done += 1
                if report:
                    self.progress.refresh(done, len(tasks))

        threads = min(self.threads, len(tasks))
        caller_works = seconds < UNINTERRUPTIBLE_SECONDS
        if caller_works and threads <= 1:
            drain(report=True)
            return
        # The extra thread is for a kernel that calls back into Python, and waits for more tasks.
        self._pool = self._pool or ThreadPoolExecutor(self._limit + 1, "ecp")
        others = threads - 1 if caller_works else threads
        running = {self._pool.submit(drain, False) for _ in range(others)}
        if caller_works:
            drain(report=True)
        while running:
            finished, running = wait(running, REFRESH_SECONDS, FIRST_EXCEPTION)
            for future in finished:
                future.result()
            self.progress.refresh(done, len(tasks))
