"""Creating a file so that only one of several writers succeeds, and each knows whether it has.

A disk does that with a hard link or, on Windows, by renaming, and an object store with a
conditional write. Where those are missing, each writer leaves a claim, lists the claims, and goes
on only if there is no other. A claim is an empty file, named by the hash of the content to be
written. The winner's claim is kept.
"""

import errno
import hashlib
import random
import time
from collections.abc import Iterator
from http import HTTPStatus
from weakref import WeakKeyDictionary

from ecp_polars.errors import warn
from ecp_polars.tracking.storage.folder import Folder

PROBE, CLAIMS = "write-test", "claims"
CLAIM_SECONDS = 30  # after which a claim is taken to be that of a writer that has died
PAUSE_SECONDS = 0.2  # at most, between two tries
CONFLICT_TRIES = 10  # while a store reports a conflict, but has no such file

_refuses_duplicates = WeakKeyDictionary[Folder, bool]()


class UnknownOutcomeError(ConnectionError):
    """A write failed, and the store could not be asked whether it had taken effect."""


def create(folder: Folder, name: str, data: bytes) -> bool:
    """Write a file unless another writer has done so first, and say whether this one has."""
    if folder.is_local or _has_conditional_writes(folder):
        try:
            return _write_and_confirm(folder, name, data, replace=False)
        except NotImplementedError:
            pass
    if not _claim(folder, name, data):
        return False
    try:
        return _write_and_confirm(folder, name, data, replace=False)
    except NotImplementedError:
        return _write_and_confirm(folder, name, data, replace=True)


def overwritten(folder: Folder, names: list[str]) -> Iterator[tuple[str, str]]:
    """Yield a file's name and a claim's path wherever the content does not match the claim."""
    for name in names if folder.names(CLAIMS) else ():
        claims = _claims_on(folder, name)
        for digest in claims - {_digest(folder.read(name) or b"")} if claims else ():
            yield name, f"{CLAIMS}/{name}/{digest}"


def _has_conditional_writes(folder: Folder) -> bool:
    """Test a store once, by creating one file twice. Some stores silently ignore the condition."""
    if folder not in _refuses_duplicates:
        try:
            for _ in range(0 if folder.is_generic else 2):
                folder.write(PROBE, b"", replace=False)
            refuses = False
        except Exception as error:  # each store has different types of error
            refuses = _is_a_refusal(error)
            if not (refuses or _is_unsupported(error)):
                return False  # the fault may be transient, and claims are safe on any store
        _refuses_duplicates[folder] = refuses
        if not refuses:
            warn(
                f"The store of the ledger {folder.name} has no conditional writes, so its writers "
                "take turns. One that stalls can still overwrite another's commit, which "
                "verify() reports. Keep to one writer at a time if you can."
            )
    return _refuses_duplicates[folder]


def _write_and_confirm(folder: Folder, name: str, data: bytes, *, replace: bool) -> bool:
    """Write a file, and say whether it now holds `data`. After an error, read it back to see."""
    for _ in range(CONFLICT_TRIES):
        try:
            folder.write(name, data, replace=replace)
        except Exception as error:
            if _is_unsupported(error) and not replace:
                raise NotImplementedError from error
            try:
                stored = folder.read(name)
            except Exception:
                if folder.is_local:
                    raise error from None
                raise UnknownOutcomeError(
                    f"The store failed as {name} was written to the ledger {folder.name}, and may "
                    f"or may not have it: {error}"
                ) from error
            if stored is not None:
                return stored == data
            if folder.is_local or not _is_a_refusal(error):
                raise
            _pause()  # another write of this name is under way, and may yet fail
        else:
            return True
    raise TimeoutError(
        f"The store keeps reporting a competing write of {name} in the ledger {folder.name}. "
        "Nothing was recorded. Try again."
    )


def _claim(folder: Folder, name: str, data: bytes) -> bool:
    """Wait until this writer has the only claim on a name. Return False if the file appears."""
    digest, first_seen = _digest(data), dict[str, float]()
    while True:
        folder.write(path := f"{CLAIMS}/{name}/{digest}", b"")
        others = _claims_on(folder, name) - {digest}
        if (stored := folder.read(name)) is not None:
            if stored != data:
                folder.delete(path)
            return False
        if not others:
            return True
        folder.delete(path)
        now = time.monotonic()
        first_seen = {other: first_seen.get(other, now) for other in others}
        for other, since in first_seen.items():
            if now - since > CLAIM_SECONDS:
                folder.delete(f"{CLAIMS}/{name}/{other}")
        _pause()


def _claims_on(folder: Folder, name: str) -> set[str]:
    return {claim for claim in folder.names(f"{CLAIMS}/{name}") if claim.isalnum()}


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _pause() -> None:
    """Wait for a random time, which no seed affects, so that two writers do not collide again."""
    time.sleep(random.SystemRandom().uniform(0, PAUSE_SECONDS))


def _is_a_refusal(error: BaseException) -> bool:
    refusals = (HTTPStatus.CONFLICT, HTTPStatus.PRECONDITION_FAILED)
    return isinstance(error, FileExistsError) or _status(error) in refusals


def _is_unsupported(error: BaseException) -> bool:
    return (
        isinstance(error, NotImplementedError)
        or getattr(error, "errno", None) == errno.ENOSYS
        or _status(error) == HTTPStatus.NOT_IMPLEMENTED
    )


def _status(error: BaseException | None) -> int | None:
    """Return the HTTP status behind an error, where the SDKs of AWS, Google and Azure keep it."""
    if error is None:
        return None
    if isinstance(response := getattr(error, "response", None), dict):
        status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    else:
        status = getattr(error, "status_code", None) or getattr(error, "code", None)
    return status if isinstance(status, int) else _status(error.__cause__)
