"""The commands `track` and `ledger`, and the flags that `detect` gained."""

import json
import re

import polars as pl
import pytest

from tests.released import keywords as first
from tests.released.second.keywords import AUTO, FILTERS, PANEL, TABLE, TRACKER
from tests.released.test_command import run  # noqa: F401

ANALYSIS = [
    *["columns", "by", "order_by", "method", "format", "report", "fail_on_change", "fdr", "keep"],
    *["separately", "no_separately", "no_progress", "no_cyclic"],
    *AUTO | first.METHODS["divisive"] | first.METHODS["agglo"] | first.READER | PANEL | FILTERS,
]
FLAGS = {
    "detect": [*ANALYSIS, *TABLE],
    "track": [
        *ANALYSIS,
        *first.TRACKER | TRACKER,
        *["ledger", "run_id", "source", "now", "dry_run", "keep_pending", "fail_on_problem"],
    ],
    "ledger list": ["status", "pending", "format"],
    "ledger report": ["data", *first.READER],
    "ledger rebuild": ["accept_loss"],
    "ledger dismiss": ["note"],
    "ledger mute": ["group", "since", "until", "note"],
}


@pytest.fixture
def command(run):  # noqa: F811
    return run


@pytest.fixture
def track(command, step, tmp_path):
    pl.DataFrame({"g": "a", "x": step}).with_row_index("t").write_csv(tmp_path / "step.csv")
    table = [tmp_path / "step.csv", "--by", "g", "--order-by", "t", "--method", "auto"]
    return lambda *flags: command("track", *table, "--ledger", tmp_path / "ledger", *flags)


@pytest.mark.parametrize("name", FLAGS)
def test_a_command_keeps_its_flags(command, name):
    listed = re.findall(r"(?:^  |, )--([\w-]+)", command(*name.split(), "--help")[1], re.M)
    assert {flag.replace("_", "-") for flag in FLAGS[name]} <= set(listed)


def test_track_keeps_its_formats_and_exit_codes(track):
    for format in ("table", "markdown", "csv"):
        assert track("--dry-run", "--format", format)[0] == 0
    code, out = track("--fail-on-change", "--format", "json")
    assert (code, [(row["t"], row["alert_event"]) for row in json.loads(out)]) == (
        3,
        [(100, "alert")],
    )
    assert track("--fail-on-change", "--fail-on-problem")[0] == 0
    assert track("--fail-on-problem", "--now", "1000")[0] == 4
    assert track("--lookback", "0")[0] == 2


def test_the_ledgers_actions_take_what_they_took(command, track, tmp_path):
    def act(action, *arguments):
        code, out = command("ledger", action, tmp_path / "ledger", *arguments)
        assert code == 0
        return out

    [change] = json.loads(track("--keep-pending", "--format", "json")[1])
    assert len(json.loads(act("list", "--pending", "--format", "json"))) == 1
    act("acknowledge", change["change_id"])
    act("dismiss", change["change_id"], "--note", "Known.")
    for status in ("provisional", "confirmed", "retracted", "dismissed"):
        listed = json.loads(act("list", "--status", status, "--format", "json"))
        assert len(listed) == (status == "dismissed")
    mute_id = act("mute", "--group", "g=a", "--since", "1", "--until", "9").strip()
    assert json.loads(act("mutes"))["mute_id"] == mute_id
    act("unmute", mute_id)
    act("rename-source", "elsewhere")
    act("report", tmp_path / "history.html")
    (tmp_path / "ledger" / "snapshot.parquet").write_bytes(b"damaged")
    assert command("ledger", "verify", tmp_path / "ledger")[0] == 4
    act("rebuild")
    act("verify")
