"""A ledger's files on this machine's disks. All that differs on Windows is here."""

import os
import sys
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, TypeVar

T = TypeVar("T")

# Windows refuses to replace or delete a file that is open, as in another run or a virus scanner,
# and to open one that is being replaced or deleted. Such a refusal is waited out for this long.
IN_USE_SECONDS = 2.0 if sys.platform == "win32" else 0.0
RETRY_SECONDS = 0.01
# Windows limits the path of a folder to 247 characters, and that of a file to 259, unless it has a
# prefix. This leaves room for a draft, whose name may be longer than its target's.
LONGEST_PLAIN_PATH = 200
LONG_PREFIX, DEVICE_PREFIX = "\\\\?\\", "\\\\.\\"


def names(folder: str) -> list[str]:
    """List what is in a folder."""
    return os.listdir(_of_any_length(folder))  # noqa: PTH208, since paths cost ten times as much


def open_file(path: str) -> IO[bytes]:
    """Open a file for reading."""
    return _when_not_in_use(lambda: Path(_of_any_length(path)).open("rb"))


def delete(path: str) -> None:
    """Remove a file."""
    _when_not_in_use(Path(_of_any_length(path)).unlink)


def write(path: str, data: bytes, *, replace: bool) -> None:
    """Write a draft, and then give it its name. Without `replace`, refuse a name that is taken."""
    target = Path(_of_any_length(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        _when_not_in_use(lambda: draft.replace(target) if replace else _name_once(draft, target))
    finally:
        _when_not_in_use(lambda: draft.unlink(missing_ok=True))
    _flush_name(target)


def _name_once(draft: Path, target: Path) -> None:
    """Give a draft a name in one step, or raise `FileExistsError`."""
    if sys.platform == "win32":
        draft.rename(target)  # Here this never replaces a file, and it needs no hard links.
        return
    try:
        os.link(draft, target)
    except FileExistsError:
        raise
    except OSError as error:  # disks without hard links report that with many different errors
        raise NotImplementedError(f"{target.parent} has no hard links.") from error


def _flush_name(file: Path) -> None:
    """Make a file's new name outlast a power cut."""
    if sys.platform == "win32":
        # A folder cannot be opened, so the file is flushed again under its new name. It is whole
        # and in place by now, even if another process has since locked or deleted it.
        with suppress(PermissionError, FileNotFoundError):
            _when_not_in_use(lambda: _flush(file, os.O_RDWR | os.O_BINARY))
    else:
        _flush(file.parent, os.O_RDONLY)


def _flush(path: Path, access: int) -> None:
    descriptor = os.open(path, access)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _when_not_in_use(action: Callable[[], T]) -> T:
    deadline = time.monotonic() + IN_USE_SECONDS
    while True:
        try:
            return action()
        except PermissionError:
            if time.monotonic() >= deadline:
                raise
        time.sleep(RETRY_SECONDS)


def _of_any_length(path: str) -> str:
    """Prefix a path that Windows may find too long. It would report such a file as missing."""
    if sys.platform == "win32":
        whole = os.path.abspath(path)  # noqa: PTH100, since a prefixed path may not have ".."
        if whole.startswith((LONG_PREFIX, DEVICE_PREFIX)):
            return whole
        if len(whole) > LONGEST_PLAIN_PATH:
            is_share = whole.startswith("\\\\")
            return LONG_PREFIX + (f"UNC{whole[1:]}" if is_share else whole)
    return path
