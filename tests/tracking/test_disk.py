"""What Windows forbids of files must not matter to a ledger: names, lengths and files in use."""

import re
import threading
from datetime import datetime
from pathlib import Path

import polars as pl
import pytest

import ecp_polars as ecp
from ecp_polars.tracking.storage import archive, disk
from ecp_polars.tracking.storage.folder import Folder
from tests.systems import only_on_windows

AWKWARD = ["a", "A", "a.", "a ", "NUL", "con.txt", "10:00", 'a\\b/<c>|"?*', "東京"]
MAX_PATH = 260


def test_run_ids_and_keys_never_become_names_of_files(tracker, table, tmp_path):
    for name in AWKWARD:
        tracker().append(table(750, g=name), name)
    ledger = tracker().ledger
    assert (ledger.runs(), sorted(ledger.history()["g"])) == (AWKWARD, sorted(AWKWARD))
    assert all(re.fullmatch(r"[a-z\d-]+(\.[a-z]+)?", path.name) for path in tmp_path.rglob("*"))


def test_a_ledger_may_have_a_long_path(tracker, table, tmp_path):
    folder = tmp_path.joinpath(*["long" * 25] * 3)
    assert len(str(folder)) > MAX_PATH
    alerts = [tracker(folder).append(table(750), run, acknowledged=True).alerts for run in range(5)]
    assert [rows.height for rows in alerts] == [1, 0, 0, 0, 0]
    ecp.Ledger(folder).rebuild()
    assert (ecp.Ledger(folder).history().height, ecp.Ledger(folder).verify()) == (1, [])


@only_on_windows("limits a path to 260 characters")
@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ("C:/a/../", "\\\\?\\C:\\"),
        ("//host/share/", "\\\\?\\UNC\\host\\share\\"),
        ("//?/C:/", "\\\\?\\C:\\"),
    ],
)
def test_a_long_path_is_prefixed(start, expected):
    assert disk._of_any_length(start + "x" * 250) == expected + "x" * 250


def test_a_name_is_given_only_once(tmp_path):
    Folder(tmp_path).write("file", b"first\n", replace=False)
    with pytest.raises(FileExistsError):
        Folder(tmp_path).write("file", b"second\n", replace=False)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"first\n"]


@pytest.mark.parametrize("content", [b"new", None])
def test_a_file_is_replaced_or_deleted_although_someone_is_reading_it(tmp_path, content):
    (folder := Folder(tmp_path)).write("file", b"old")
    (reader := threading.Timer(0.3, folder.open("file").close)).start()
    folder.write("file", content) if content else folder.delete("file")
    reader.join()
    assert folder.read("file") == content


@only_on_windows("cannot replace an open file")
def test_a_run_stands_although_its_index_is_held_open(tracker, table, tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "IN_USE_SECONDS", 0.05)
    tracker().update(table(), "first")
    held = (tmp_path / "ledger/groups.parquet").open("rb")
    with held, pytest.warns(ecp.EcpWarning, match="has this commit, but not its index"):
        assert tracker().update(table(750), "second").height == 1
    assert tracker().update(table(750), "third").is_empty()
    assert (tracker().ledger.verify(), list(tmp_path.rglob("*.tmp"))) == ([], [])


def test_an_old_archive_that_is_held_open_stops_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "IN_USE_SECONDS", 0.05)
    folder = Folder(tmp_path)
    for name in ("1.zip", "2.zip"):
        folder.write(f"archive/{name}", b"")
    with folder.open("archive/1.zip"):
        archive.delete_archives(folder, before=None)
    assert "2.zip" not in folder.names("archive")


def test_stored_rows_that_are_locked_are_not_given_up_as_lost(tracker, table, monkeypatch):
    tracker().append(table(750), "first")
    real_open = Path.open

    def locked(path, *arguments):
        if path.suffix == ".zip":
            raise PermissionError(13, "Permission denied", str(path))
        return real_open(path, *arguments)

    monkeypatch.setattr(disk, "IN_USE_SECONDS", 0.05)
    monkeypatch.setattr(Path, "open", locked)
    with pytest.raises(PermissionError, match=r"\.zip"):
        tracker().ledger.rebuild(accept_loss=True)


def test_a_time_zone_is_known_without_the_systems_help(tracker, table):
    hours = pl.datetime(2025, 1, 1, time_zone="Asia/Tokyo") + pl.duration(hours="t")
    rows = table(750).with_columns(t=hours)
    run = tracker().run(rows, "first", now=datetime(2025, 2, 7, 12))
    assert (run.alerts.height, run.health.ok) == (1, True)
