"""Checking a ledger's files against its log, and deriving them anew."""

import math
from dataclasses import replace

import polars as pl

from ecp_polars.tracking.entries import GROUP, latest, with_groups
from ecp_polars.tracking.storage.archive import delete_archives
from ecp_polars.tracking.storage.exclusive import overwritten
from ecp_polars.tracking.storage.files import UNCHECKED_VERSION, DamageError
from ecp_polars.tracking.storage.folder import Folder
from ecp_polars.tracking.storage.log import Commit, Header, Log, name_of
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
        if is_checked and file.stored.get("mark") != log.mark(file.commit):
            wrong.append(name)
    if SNAPSHOT in files and (archive := files[SNAPSHOT].archive):
        try:
            archive.read(folder, None, -math.inf)
        except DamageError:
            wrong.append(archive.name)
    return [
        f"{name} in the ledger {folder.name} is not what the log gives. No change is lost, and "
        "rebuild() mends it."
        for name in wrong or _disagreeing(folder)
    ]


def rebuild(folder: Folder, *, accept_loss: bool) -> None:
    """Derive every file anew from the log."""
    log, files = Log(folder), derived_files(folder)
    if unreadable := _unreadable(log, files):
        if not accept_loss:
            raise next(iter(unreadable.values()))
        _fill(log, sorted(unreadable), files.get(SNAPSHOT))
    for _, claim in _contested(log) if accept_loss else ():
        folder.delete(claim)
    for name in [*DERIVED, *(f"runs/{name}" for name in folder.names("runs"))]:
        folder.delete(name)
    delete_archives(folder, before=None)
    if (state := State(folder, log_only=True)).header.commit:
        state.write_snapshot()


def _unreadable(log: Log, files: dict[str, Derived]) -> dict[int, DamageError]:
    length, _ = log.survey(max((file.commit for file in files.values()), default=0))
    errors = {}
    for number in range(1, length + 1):
        try:
            log.read(number)
        except DamageError as error:
            errors[number] = error
    return errors


def _contested(log: Log) -> list[tuple[str, str]]:
    return list(overwritten(log.folder, list(map(name_of, range(1, log.survey()[0] + 1)))))


def _disagreeing(folder: Folder) -> list[str]:
    derived, truth = State(folder), State(folder, log_only=True)
    if not truth.header.commit or derived.header.commit != truth.header.commit:
        return []  # or another process has written in between
    own, true = derived.entries().sort("change_id"), truth.entries().sort("change_id")
    # The group stands for the keys, whose type depends on the order in which they were read.
    names = [name for name in true.columns if name not in truth.by]
    same = set(own.columns) == set(true.columns) and own[names].equals(true[names])
    agree = {SNAPSHOT: same, RUNS: derived.runs.equals(truth.runs)}
    return [name for name, agrees in agree.items() if not agrees]


def _fill(log: Log, lost: list[int], snapshot: Derived | None) -> None:
    """Put a commit in the place of each that is lost, with what the snapshot still knows."""
    saved = _salvaged(log.folder, snapshot) if snapshot else None
    readable = set(range(1, log.survey()[0] + 1)) - set(lost)
    known = [log.read(max(readable))] if readable else []
    if saved is not None:
        known.append(saved)
    if not known:
        raise DamageError(f"Nothing is left of the ledger {log.folder.name}. Use a new folder.")
    newest = max(known, key=lambda commit: commit.header.commit)
    # The commits between this one and the snapshot end with the same rows as the snapshot has.
    covered = [number for number in lost if saved and number <= saved.header.commit]
    for number in lost:
        if (damaged := log.folder.read(name_of(number))) is not None:
            log.folder.write(f"damaged/{name_of(number)}", damaged)
        rows = saved.rows if saved and covered[-1:] == [number] else newest.rows.clear()
        header = replace(newest.header, commit=number, run_id=None, action="lost", written=None)
        log.write(Commit(header, rows), replace=True)


def _salvaged(folder: Folder, snapshot: Derived) -> Commit:
    header, tables = Header.of(snapshot.stored), list[pl.DataFrame]()
    by = header.settings["by"]
    if snapshot.archive is not None:
        try:
            tables = snapshot.archive.read(folder, None, -math.inf)
        except DamageError:
            tables = []
    own = with_groups(snapshot.table.drop(GROUP, strict=False), by)
    return Commit(header, latest([*tables, own], by).drop(GROUP))
