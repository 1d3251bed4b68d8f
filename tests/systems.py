"""What the tests do differently on Windows."""

import signal
import sys

import pytest

WINDOWS = sys.platform == "win32"
# Windows sends Ctrl-C to a whole console, which would include pytest. It calls the handler on a
# thread of its own, so a script does the same when it gets a byte on its standard input.
AWAIT_CTRL_C = """
import os, signal, sys, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
def relay(pipe):
    if os.read(pipe, 1):
        signal.raise_signal(signal.SIGINT)
if sys.platform == "win32":
    threading.Thread(target=relay, args=[os.dup(0)], daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
"""


def press_ctrl_c(process):
    """Interrupt a script that has run `AWAIT_CTRL_C`, and whose standard input is a pipe."""
    if WINDOWS:
        print(file=process.stdin, flush=True)
    else:
        process.send_signal(signal.SIGINT)


def not_on_windows(reason):
    return pytest.mark.skipif(WINDOWS, reason=f"Windows {reason}")


def only_on_windows(reason):
    return pytest.mark.skipif(not WINDOWS, reason=f"only Windows {reason}")
