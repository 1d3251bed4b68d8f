"""Extra Python interpreters for a call whose threads would otherwise queue for the GIL.

A helper is a new process, started once the threads' waiting time shows that it will pay. It is not
forked, since Polars has threads. It does not import the caller's script, which therefore needs no
`if __name__` guard. If a helper cannot start, or fails, its work is done in this process instead.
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

MIN_WORK_SECONDS = 0.25  # the work that each interpreter must have: about twice its start-up time
HELPER_BYTES = 64 * MEGABYTE  # what each helper counts against the memory budget
POLL_SECONDS = 0.02  # how soon a waiting thread notices Ctrl-C, or the need for a helper
PROGRAM = Path(__file__).with_name("helper.py")
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
NO_EXTRA_PATH = {"PYTHONPATH": ""}  # The caller's PYTHONPATH may include the working folder.

logger = logging.getLogger("ecp_polars")


class _Helper:
    """A running helper process, whose program is helper.py."""

    def __init__(self) -> None:
        self._connection, helpers_end = Pipe()
        # The helper ends when this pipe closes, as it does even if the caller is killed.
        self._lifeline, helpers_lifeline = Pipe()
        with helpers_end, helpers_lifeline:
            handles = [helpers_end.fileno(), helpers_lifeline.fileno()]
            self._process = subprocess.Popen(
                [sys.executable, "-P", PROGRAM, *map(str, handles)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                env=os.environ | ONE_THREAD | NO_EXTRA_PATH,
                **_in_a_new_group_with(handles),
            )

    def ask(self, message: object, workers: Workers) -> Any:
        """Send a message, and return the reply. Any failure raises `OSError`."""
        try:
            self._connection.send(message)
            while not (self._connection.poll(POLL_SECONDS) or workers.stop[0]):
                pass
            answer = None if workers.stop[0] else self._connection.recv()
        except Exception as error:  # Pickling can raise any type of exception.
            raise OSError(repr(error)) from error
        workers.check()
        return answer

    def close(self) -> None:
        with self._process, self._connection, self._lifeline:
            self._process.kill()


class Interpreters:
    """Runs each call in an interpreter that no other call is using.

    Use it as a context manager, and use `call` from the threads of `workers`.
    """

    def __init__(self, workers: Workers) -> None:
        self._workers, self._helpers = workers, list[_Helper]()
        # A SimpleQueue can block for ever, despite a timeout, if another thread takes its item.
        self._free: Queue[_Helper | None] = Queue()
        self._free.put(None)  # None stands for this process' interpreter.
        self._lock = threading.Lock()
        self._started, self._failed = 0, not _can_start_helpers()
        self.expect(0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for helper in self._helpers:
            helper.close()

    @property
    def any_is_free(self) -> bool:
        """Whether a call would start at once, unless another thread is quicker."""
        return not self._free.empty()

    def expect(self, calls: int) -> None:
        """Start a phase of so many calls. The need for helpers is estimated from that number."""
        self._calls, self._done, self._busy, self._waited = calls, 0, 0.0, 0.0

    def call(self, function: Callable[..., T], *arguments: object) -> T:
        """Return `function(*arguments, workers)`. The function and the arguments must pickle."""
        helper = self._acquire()
        started = time.monotonic()
        try:
            if helper is None:
                return function(*arguments, self._workers.nested())
            try:
                result: T = helper.ask((function, arguments), self._workers)
                return result
            except OSError as error:
                self._stop_using_helpers(error)
        finally:
            with self._lock:
                self._done, self._busy = self._done + 1, self._busy + time.monotonic() - started
            if helper is None or not self._failed:
                self._free.put(helper)
        return self.call(function, *arguments)

    def _acquire(self) -> _Helper | None:
        """Wait for a free interpreter, or start a helper if that is worthwhile."""
        while True:
            if self._free.empty() and self._reserve_new_helper():
                try:
                    self._helpers.append(helper := _Helper())
                    helper.ask(_module_folders(), self._workers)
                    return helper
                except OSError as error:
                    self._stop_using_helpers(error)
            started = time.monotonic()
            try:
                return self._free.get(timeout=POLL_SECONDS)
            except Empty:
                self._workers.check()
            finally:
                with self._lock:
                    self._waited += time.monotonic() - started

    def _reserve_new_helper(self) -> bool:
        """Count one more helper, if the work and waiting still to come and the memory allow it."""
        with self._lock:
            if self._failed or not self._done:
                return False
            # The calls so far are scaled by this to predict those that remain.
            to_come = (self._calls - self._done) / self._done
            max_helpers = min(
                to_come * self._busy / MIN_WORK_SECONDS - 1,
                to_come * self._waited / MIN_WORK_SECONDS,
                memory_budget() / HELPER_BYTES,
            )
            is_wanted = self._started + 1 <= max_helpers
            self._started += is_wanted
            return is_wanted

    def _stop_using_helpers(self, error: Exception) -> None:
        if not self._failed:
            logger.warning("A helper process failed (%s), so fewer cores are used.", error)
        self._failed = True


def _in_a_new_group_with(handles: list[int]) -> dict[str, Any]:
    """Return the options of `Popen` for a process that inherits these handles, and no others.

    In its own process group it gets no Ctrl-C. That reaches only the caller, which ends the helper.
    """
    if sys.platform == "win32":
        for handle in handles:
            os.set_handle_inheritable(handle, True)
        return {
            "startupinfo": subprocess.STARTUPINFO(lpAttributeList={"handle_list": handles}),
            "creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW,
        }
    return {"pass_fds": handles, "process_group": 0}


def _module_folders() -> dict[str, str]:
    """Return the folder of each imported top-level module. `sys.path` may since have changed."""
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
    program = os.path.normcase(Path(sys.executable or "").name)
    return not hasattr(sys, "frozen") and program.startswith("python")
