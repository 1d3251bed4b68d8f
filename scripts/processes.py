"""Starts servers on loopback, and stops them."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition: Callable[[], T], seconds: float, what: str) -> T:
    """Call `condition` until it returns a true value, and return that. Give up after `seconds`."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Gave up waiting for {what}.")
        time.sleep(0.2)
    return result


@contextlib.contextmanager
def running(
    command: Sequence[object], log: Path, port: int | None = None, **keywords: Any
) -> Iterator[subprocess.Popen[bytes]]:
    """Run a command in a new process group, wait for any `port`, and end the group afterwards."""
    with log.open("w") as output:
        process = subprocess.Popen(
            list(map(str, command)),
            stdout=output,
            stderr=output,
            start_new_session=True,
            **keywords,
        )
    try:
        if port:
            wait_for(lambda: listens(port) or process.poll() is not None, 180, f"port {port}")
            if process.poll() is not None:
                raise RuntimeError(log.read_text())
        yield process
    finally:
        if sys.platform == "win32":  # It has no signals for a group.
            process.kill()
            process.wait()
        else:
            for request in (signal.SIGTERM, signal.SIGKILL):
                with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
                    os.killpg(process.pid, request)
                    process.wait(5)
