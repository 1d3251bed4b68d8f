"""`ecp-polars track` and `ecp-polars ledger`."""

import errno
import io
import json
from contextlib import redirect_stdout, suppress

import polars as pl
import pytest

import ecp_polars as ecp
from ecp_polars.cli.main import main

FLAGS = ["--columns", "latency", "--by", "service", "--order-by", "time", "--method", "auto"]


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "ledger"


@pytest.fixture
def file(panel, tmp_path):
    panel.write_csv(tmp_path / "panel.csv")
    return tmp_path / "panel.csv"


@pytest.fixture
def command(capsys):
    return lambda *words: (main(list(map(str, words))), *capsys.readouterr())


@pytest.fixture
def track(command, file, folder):
    return lambda *flags: command("track", file, "--ledger", folder, *FLAGS, *flags)


@pytest.fixture
def listed(command, folder):
    def read(*flags):
        return json.loads(command("ledger", "list", folder, "--format", "json", *flags)[1])

    return read


def test_each_change_fails_the_gate_once(track):
    code, out, err = track("--fail-on-change")
    assert (code, len(out.splitlines())) == (3, 4)
    assert err == "ecp-polars: 4 series and 1,440 rows: 4 analysed\n"
    code, out, err = track("--fail-on-change")
    assert (code, out) == (0, "No new changes.\n")
    assert "4 unchanged" in err


def test_the_command_and_the_tracker_agree(track, panel, folder, tmp_path):
    alerts = pl.read_csv(io.StringIO(track("--format", "csv")[1]), try_parse_dates=True)
    options = {"by": "service", "order_by": "time", "method": "auto"}
    expected = ecp.Tracker(tmp_path / "other", "latency", **options).update(panel, 1)
    assert alerts["service", "time"].equals(expected["service", "time"])
    assert set(alerts["alert_event"]) == {"alert"}
    assert ecp.Tracker(folder, "latency", **options).update(panel, 1).is_empty()


def test_a_dry_run_writes_nothing(track, folder):
    out = track("--dry-run")[1]
    assert not folder.exists()
    assert track()[1] == out


def test_pending_alerts_are_repeated_until_acknowledged(track, command, listed, folder):
    out = track("--keep-pending")[1]
    assert track("--keep-pending")[1] == out
    assert command("ledger", "list", folder)[1].count(" pending ") == 4
    ids = [change["change_id"] for change in listed("--pending")]
    assert command("ledger", "acknowledge", folder, *ids[1:])[0] == 0
    assert [c["change_id"] for c in json.loads(track("--format", "json")[1])] == ids[:1]
    assert listed("--pending") == []
    assert command("ledger", "list", folder)[1].count(" delivered ") == 4


class FullDisk(io.RawIOBase):
    def writable(self):
        return True

    def write(self, _):
        raise OSError(errno.ENOSPC, "No space left on device")


def test_alerts_that_could_not_be_printed_are_not_lost(track):
    full_disk = io.TextIOWrapper(io.BufferedWriter(FullDisk()))
    with redirect_stdout(full_disk):
        assert track()[0] == 1
    with suppress(OSError):  # closing tries once more to write
        full_disk.close()
    assert len(track()[1].splitlines()) == 4


def test_a_stale_table_fails_only_with_fail_on_problem(track):
    assert track("--now", "2026-06-01")[0] == 0
    code, _, err = track("--now", "2026-06-01", "--fail-on-problem")
    assert code == 4
    assert "4 stale" in err.splitlines()[-1]


def test_a_gate_that_tested_nothing_does_not_pass(track, panel, file):
    panel.head(8).write_csv(file)
    code, out, err = track("--fail-on-change")
    assert (code, out) == (2, "Nothing was tested.\n")
    assert "4 too short" in err


def test_another_source_is_refused_until_it_is_renamed(track, command, folder):
    track("--source", "eu")
    code, _, err = track("--source", "us")
    assert code == 2
    assert "'eu'" in err
    command("ledger", "rename-source", folder, "us")
    assert track("--source", "us")[:2] == (0, "No new changes.\n")


def test_muting_and_dismissing(track, command, listed, panel, file, folder):
    panel.head(4 * 60).write_csv(file)
    track()
    mute_id = command("ledger", "mute", folder, "--group", "service=login")[1].strip()
    assert json.loads(command("ledger", "mutes", folder)[1])["group"] == {"service": "login"}
    panel.write_csv(file)
    assert {line.split(":")[0] for line in track()[1].splitlines()} == {"checkout", "search"}
    assert command("ledger", "unmute", folder, mute_id)[0] == 0
    assert command("ledger", "mutes", folder)[1] == ""

    command("ledger", "dismiss", folder, listed()[0]["change_id"], "--note", "=1+1 <b>")
    assert [c["change_note"] for c in listed("--status", "dismissed")] == ["=1+1 <b>"]
    assert command("ledger", "list", folder)[1].count("muted") == 2
    assert "'=1+1" in command("ledger", "list", folder, "--format", "csv")[1]
    command("ledger", "report", folder, folder / "page.html", "--data", file)
    assert "=1+1 &lt;b&gt;" in (folder / "page.html").read_text(encoding="utf-8")


def test_verifying_and_rebuilding(track, command, listed, folder):
    track()
    track()
    assert command("ledger", "verify", folder)[:2] == (0, "The ledger is whole.\n")
    (folder / "log" / "000000000003.parquet").unlink()
    code, out, _ = command("ledger", "verify", folder)
    assert code == 4
    assert "has lost log/000000000003.parquet" in out
    assert "--accept-loss" in out
    assert command("ledger", "rebuild", folder)[0] == 2
    assert command("ledger", "rebuild", folder, "--accept-loss")[0] == 0
    assert command("ledger", "verify", folder)[0] == 0
    assert len(listed("--status", "confirmed")) == 4


@pytest.mark.parametrize("action", ["list", "verify", "rebuild", "mutes"])
def test_a_folder_that_is_no_ledger_is_refused(command, folder, action):
    code, _, err = command("ledger", action, folder)
    assert (code, folder.exists()) == (2, False)
    assert "There is no ledger at" in err


def test_append_takes_files_of_new_rows(command, panel, folder, tmp_path):
    printed = []
    for number, rows in enumerate(
        [panel.head(600), panel.slice(600), panel.tail(8), panel.clear()]
    ):
        rows.write_csv(file := tmp_path / f"{number}.csv")
        code, out, err = command(
            "track", file, "--ledger", folder, "--append", "--settle", "2d", *FLAGS
        )
        assert code == 0
        printed.append([line.partition(":")[0] for line in sorted(out.splitlines())])
    assert printed == [["login"], ["checkout", "login", "search"], *[["No new changes."]] * 2]
    assert err == "ecp-polars: 4 series and 1,432 rows: 0 analysed, 4 unchanged\n"
    forgotten = command("ledger", "forget", folder, "--group", "service=login")
    assert forgotten[:2] == (0, "Dropped the stored rows of 1 group.\n")
