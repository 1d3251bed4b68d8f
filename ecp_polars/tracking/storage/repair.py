"""Checking a ledger's files against its log, and deriving them anew."""

from contextlib import suppress
from dataclasses import asdict, replace

import polars as pl

from ecp_polars.tracking.entries import GROUP, latest_rows, with_groups
from ecp_polars.tracking.storage.archive import delete_archives
from ecp_polars.tracking.storage.exclusive import overwritten
from ecp_polars.tracking.storage.folder import Folder
from ecp_polars.tracking.storage.log import Commit, Header, Log, name_of
from ecp_polars.tracking.storage.parquet import UNCHECKED_VERSION, DamageError, encode
from ecp_polars.tracking.storage.rows import RowStore
from ecp_polars.tracking.storage.state import DERIVED, RUNS, SNAPSHOT, Derived, State, derived_files


def faults(folder: Folder) -> list[str]:
    """Read every file, and say what is wrong with each that has a fault."""
    log, files = Log(folder), derived_files(folder)
    if unreadable := _unreadable(log, files):
        return [str(error) for error in unreadable.values()]
    if contested := _contested(log):
        return [
            f"Two writers claimed {name} in the ledger {folder.name}, so the commit of one may "
            "be overwritten, and its changes may alert again. rebuild(accept_loss=True) goes on "
            "without it."
            for name in dict(contested)
        ]
    wrong = [name for name in DERIVED if name not in files and folder.read(name) is not None]
    for name, file in files.items():
        is_checked = file.stored["format_version"] != UNCHECKED_VERSION
        if is_checked and file.stored.get("mark") != log.tail_hash(file.commit):
            wrong.append(name)
    if SNAPSHOT in files and (archive := files[SNAPSHOT].archive):
        try:
            archive.read(folder)
        except DamageError:
            wrong.append(archive.name)
    derived = [
        f"{name} in the ledger {folder.name} is not what the log gives. No change is lost, and "
        "rebuild() mends it."
        for name in wrong or _disagreeing(folder)
    ]
    error = _damage_to_rows(folder)
    return derived if error is None else [*derived, str(error)]


def rebuild(folder: Folder, *, accept_loss: bool) -> None:
    """Derive every file anew from the log."""
    log, files = Log(folder), derived_files(folder)
    if unreadable := _unreadable(log, files):
        if not accept_loss:
            raise next(iter(unreadable.values()))
        _replace_lost(log, sorted(unreadable), files.get(SNAPSHOT))
    for _, claim in _contested(log) if accept_loss else ():
        folder.delete(claim)
    for name in [*DERIVED, *(f"runs/{name}" for name in folder.names("runs"))]:
        folder.delete(name)
    delete_archives(folder, before=None)
    if (state := State(folder, log_only=True)).header.commit:
        state.write_snapshot()
    if (error := _damage_to_rows(folder)) is not None:
        if not accept_loss:
            raise error
        empty = RowStore.open(folder, None, state.by, state.header.settings["order_by"])
        header = replace(state.header, run_id=None, action="lost")
        state.commit(state.recent.clear(), header, store=empty)


def _damage_to_rows(folder: Folder) -> DamageError | None:
    """Read a stream's stored rows, and return the error if any are lost or damaged."""
    while (state := State(folder)).header.catalog is not None:
        catalog = state.header.catalog
        try:
            RowStore.open(folder, catalog, state.by, state.header.settings["order_by"]).check()
            break
        except DamageError as error:
            if State(folder).header.catalog == catalog:  # or else a writer has just replaced them
                return error
    return None


def _unreadable(log: Log, files: dict[str, Derived]) -> dict[int, DamageError]:
    """Return the error of each commit that is lost or damaged."""
    length, _ = log.survey(max((file.commit for file in files.values()), default=0))
    errors = {}
    for number in range(1, length + 1):
        try:
            log.read(number)
        except DamageError as error:
            errors[number] = error
    return errors


def _contested(log: Log) -> list[tuple[str, str]]:
    """Return the name of each log file that was overwritten, with the path of the lost claim."""
    return list(overwritten(log.folder, list(map(name_of, range(1, log.survey()[0] + 1)))))


def _disagreeing(folder: Folder) -> list[str]:
    """Return the names of the derived files whose content is not what the log gives."""
    derived, from_log = State(folder), State(folder, log_only=True)
    if not from_log.header.commit or derived.header.commit != from_log.header.commit:
        return []  # the ledger is empty, or another process wrote between the two reads
    actual, expected = derived.entries().sort("change_id"), from_log.entries().sort("change_id")
    # Compare `GROUP` instead of the keys, whose type depends on the order in which they were read.
    names = [name for name in expected.columns if name not in from_log.by]
    same = set(actual.columns) == set(expected.columns) and actual[names].equals(expected[names])
    agree = {SNAPSHOT: same, RUNS: derived.runs.equals(from_log.runs)}
    return [name for name, agrees in agree.items() if not agrees]


def _replace_lost(log: Log, lost: list[int], snapshot: Derived | None) -> None:
    """Write a substitute for each lost commit, with the entries that the snapshot still has."""
    saved = _salvaged(log.folder, snapshot) if snapshot else None
    readable = set(range(1, log.survey()[0] + 1)) - set(lost)
    known = [log.read(max(readable))] if readable else []
    if saved is not None:
        known.append(saved)
    if not known:
        raise DamageError(f"Nothing is left of the ledger {log.folder.name}. Use a new folder.")
    newest = max(known, key=lambda commit: commit.header.commit)
    # The snapshot's rows go into the last lost commit that it covers. Any later commits up to the
    # snapshot then lead to the same rows.
    covered = [number for number in lost if saved and number <= saved.header.commit]
    for number in lost:
        if (damaged := log.folder.read(name_of(number))) is not None:
            log.folder.write(f"damaged/{name_of(number)}", damaged)
        rows = saved.rows if saved and covered[-1:] == [number] else newest.rows.clear()
        header = replace(newest.header, commit=number, run_id=None, action="lost", written=None)
        log.folder.write(name_of(number), encode(rows, asdict(header)))


def _salvaged(folder: Folder, snapshot: Derived) -> Commit:
    """Return the entries of the snapshot and, if it can be read, of its archive."""
    header, archived = Header.of(snapshot.stored), list[pl.DataFrame]()
    by = header.settings["by"]
    with suppress(DamageError):
        archived = snapshot.archive.read(folder) if snapshot.archive else []
    recent = with_groups(snapshot.table.drop(GROUP, strict=False), by)
    return Commit(header, latest_rows([*archived, recent], by).drop(GROUP))
