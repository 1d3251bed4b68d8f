"""More Python interpreters for one call, where its threads would only queue for the GIL.

A helper is a new process, started once the threads are seen to wait long enough to repay it. It is
not forked, since Polars has threads, and it does not import the caller's script, which therefore
needs no `if __name__` guard. If a helper cannot start, or fails, the work is done here instead.
"""

import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from inspect import getattr_static
from multiprocessing.connection import Pipe
from pathlib import Path
from queue import Empty, Queue
from typing import Any, Self, TypeVar

from ecp_polars.runtime.budget import MEGABYTE, memory_budget
from ecp_polars.runtime.workers import Workers

T = TypeVar("T")

WORTH_A_HELPER_SECONDS = 0.25  # of work for each interpreter: about twice what one takes to start
HELPER_BYTES = 64 * MEGABYTE  # of the memory budget
POLL_SECONDS = 0.02  # how soon a waiting thread notices Ctrl-C, or the need for a helper
PROGRAM = Path(__file__).with_name("helper.py")
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
NO_EXTRA_PATH = {"PYTHONPATH": ""}  # the caller's may name the working folder

logger = logging.getLogger("ecp_polars")


class _HelperError(OSError):
    """A helper gave no answer."""


class _Helper:
    """A process that calls functions. helper.py is its other end."""

    def __init__(self) -> None:
        self._connection, theirs = Pipe()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", PROGRAM, str(theirs.fileno())],
                stdin=subprocess.PIPE,  # it ends when this closes, even if we are killed
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=os.environ | ONE_THREAD | NO_EXTRA_PATH,
                process_group=0,  # Ctrl-C is ours to handle
            )

    def ask(self, question: object, workers: Workers) -> Any:
        try:
            self._connection.send(question)
            while not (self._connection.poll(POLL_SECONDS) or workers.stop[0]):
                pass
            answer = None if workers.stop[0] else self._connection.recv()
        except Exception as error:  # pickle raises all kinds
            raise _HelperError(repr(error)) from error
        workers.check()
        return answer

    def close(self) -> None:
        with self._process, self._connection:
            self._process.kill()


class Interpreters:
    """Runs each call in an interpreter that no other call is using.

    Use it as a context manager. `call` is for the threads of `workers`.
    """

    def __init__(self, workers: Workers) -> None:
        self._workers, self._helpers = workers, list[_Helper]()
        # SimpleQueue can overrun its timeout for good when another thread is quicker.
        self._free: Queue[_Helper | None] = Queue()
        self._free.put(None)  # our own
        self._lock = threading.Lock()
        self._started, self._failed = 0, not _can_start_helpers()
        self.expect(0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for helper in self._helpers:
            helper.close()

    @property
    def has_a_free_one(self) -> bool:
        """Whether a call would start at once, unless another thread is quicker."""
        return not self._free.empty()

    def expect(self, calls: int) -> None:
        """Say how many calls are about to come."""
        self._calls, self._done, self._busy, self._waited = calls, 0, 0.0, 0.0

    def call(self, function: Callable[..., T], *arguments: object) -> T:
        """Return `function(*arguments, workers)`. All but the workers must be fit to pickle."""
        helper = self._take()
        started = time.monotonic()
        try:
            if helper is None:
                return function(*arguments, self._workers.nested())
            try:
                result: T = helper.ask((function, arguments), self._workers)
                return result
            except OSError as error:
                self._give_up(error)
        finally:
            with self._lock:
                self._done, self._busy = self._done + 1, self._busy + time.monotonic() - started
            if helper is None or not self._failed:
                self._free.put(helper)
        return self.call(function, *arguments)

    def _take(self) -> _Helper | None:
        while True:
            if self._free.empty() and self._claim_a_helper():
                try:
                    self._helpers.append(helper := _Helper())
                    helper.ask(_module_folders(), self._workers)
                    return helper
                except OSError as error:
                    self._give_up(error)
            started = time.monotonic()
            try:
                return self._free.get(timeout=POLL_SECONDS)
            except Empty:
                self._workers.check()
            finally:
                with self._lock:
                    self._waited += time.monotonic() - started

    def _claim_a_helper(self) -> bool:
        with self._lock:
            if self._failed or not self._done:
                return False
            ahead = (self._calls - self._done) / self._done
            most = min(
                ahead * self._busy / WORTH_A_HELPER_SECONDS - 1,
                ahead * self._waited / WORTH_A_HELPER_SECONDS,
                memory_budget() / HELPER_BYTES,
            )
            is_wanted = self._started + 1 <= most
            self._started += is_wanted
            return is_wanted

    def _give_up(self, error: Exception) -> None:
        if not self._failed:
            logger.warning("A helper process failed (%s), so fewer cores are used.", error)
        self._failed = True


def _module_folders() -> dict[str, str]:
    """Say where each top-level module was found. `sys.path` may lead elsewhere by now."""
    folders = {}
    for name, module in sys.modules.copy().items():
        # A lazy module would be loaded by an ordinary look at its attributes.
        spec = None if "." in name else getattr_static(module, "__spec__", None)
        if isinstance(spec, ModuleSpec) and spec.has_location and spec.origin:
            is_package = spec.submodule_search_locations is not None
            folders[name] = str(Path(spec.origin).parents[is_package])
    return folders


def _can_start_helpers() -> bool:
    # In a frozen program, or one that embeds Python, the executable is not an interpreter.
    return not hasattr(sys, "frozen") and Path(sys.executable or "").name.startswith("python")
