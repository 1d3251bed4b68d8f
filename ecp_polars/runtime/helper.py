"""The program of a helper process. interpreters.py starts it, and sends it functions to call."""

import os
import sys
import threading
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

if sys.platform == "win32":
    from multiprocessing.connection import PipeConnection as Connection
else:
    from multiprocessing.connection import Connection


class _CallersModules:
    """Finds each module that the caller has imported in the folder where the caller found it."""

    def __init__(self, folders: dict[str, str]) -> None:
        self._folders = folders

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [self._folders[name]]) if name in self._folders else None


def _end_with_the_caller(lifeline: Connection) -> None:
    # Standard input cannot serve for this. On Windows, a thread that waits for it blocks any other
    # that loads a DLL.
    try:
        lifeline.recv_bytes()  # Nothing is sent, so this raises when the caller's end closes.
    finally:
        os._exit(0)


def serve(connection: Connection, lifeline: Connection) -> None:
    """Receive the folders of the caller's modules, and then run each function that it sends."""
    threading.Thread(target=_end_with_the_caller, args=[lifeline], daemon=True).start()
    sys.meta_path.insert(0, _CallersModules(connection.recv()))
    # A stub replaces the package's __init__.py, which would import Polars, and so double a
    # helper's start-up time and memory.
    package = sys.modules["ecp_polars"] = ModuleType("ecp_polars")
    package.__path__ = [str(Path(__file__).parents[1])]
    from ecp_polars.runtime.workers import Workers

    connection.send(None)
    while True:
        function, arguments = connection.recv()
        connection.send(function(*arguments, Workers(1).nested()))


if __name__ == "__main__":
    try:
        serve(*(Connection(int(handle)) for handle in sys.argv[1:]))
    except Exception:  # The caller redoes the work, and so raises any real error itself.
        sys.exit(1)
