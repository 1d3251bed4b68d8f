"""A ledger of every format opens with its full history, and accepts further runs.

Each fixture was written by the commit that brought its format, from `examples/services.csv`, and
is never rewritten. The CSV file beside it is the history that this commit read from it.
`ledger_v2_auto` was written by the second release, from the table in `second_release.py`.
"""

import shutil
from datetime import date
from pathlib import Path

import polars as pl
import pytest

import ecp_polars as ecp
from ecp_polars.tracking.storage.parquet import from_parquet, to_parquet
from ecp_polars.tracking.storage.state import DERIVED
from tests.tracking import second_release
from tests.tracking.helpers import stored_rows

DATA = Path(__file__).parents[1] / "data"
SERVICES = Path(__file__).parents[2] / "examples" / "services.csv"
OPTIONS = {1: {}, 2: {"method": "auto", "lookback": 300}, 3: {"method": "auto", "settle": 2}}
TIME = pl.col("time")


@pytest.fixture
def services():
    return pl.read_csv(SERVICES, try_parse_dates=True)


@pytest.fixture
def opened(tmp_path):
    def make(version, **options):
        folder = tmp_path / "ledger"
        if not folder.exists():
            shutil.copytree(DATA / f"ledger_v{version}", folder)
        options = OPTIONS[version] | options
        return ecp.Tracker(folder, "latency", by="service", order_by="time", **options)

    return make


def assert_full_history(history, version):
    file = DATA / f"ledger_v{version}.csv"
    names = pl.read_csv(file).columns
    assert history.columns[: len(names)] == names
    assert history[names].equals(pl.read_csv(file, schema=history[names].schema))


@pytest.mark.parametrize("version", OPTIONS)
def test_a_ledger_opens_with_its_full_history(opened, services, version):
    tracker = opened(version)
    assert_full_history(history := tracker.history(), version)
    assert tracker.ledger.verify() == []
    for (run,), rows in history.drop_nulls("alert_run").group_by("alert_run"):
        assert tracker.update(services, run)["change_id"].equals(rows["change_id"])


@pytest.mark.parametrize("version", OPTIONS)
def test_its_log_alone_gives_the_same(opened, tmp_path, version):
    tracker = opened(version)
    for name in DERIVED:
        (tmp_path / "ledger" / name).unlink(missing_ok=True)
    assert_full_history(tracker.history(), version)
    tracker.ledger.rebuild()
    assert_full_history(tracker.history(), version)


def test_version_1_carries_on_and_keeps_its_files(opened, services, tmp_path):
    tracker = opened(1)
    waiting = tracker.history().filter(status="provisional")["change_id"]
    assert tracker.ledger.pending().is_empty()
    assert tracker.update(services, "new")["change_id"].to_list() == [waiting.item()]
    assert tracker.update(services, "newer").is_empty()
    assert tracker.ledger.verify() == []
    for file in (DATA / "ledger_v1" / "log").iterdir():
        assert (tmp_path / "ledger" / "log" / file.name).read_bytes() == file.read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("lookback", [None, 300])
def test_version_1_moves_to_auto_and_repeats_no_alert(opened, services, lookback):
    tracker = opened(1, method="auto", lookback=lookback)
    before = tracker.history()
    days = pl.date_range(date(2025, 10, 10), services["time"].max(), "5d", eager=True)
    runs = [tracker.run(services.filter(day >= TIME), f"auto {day}") for day in days]
    waiting = before.filter(status="provisional")["change_id"].item()
    assert {name for run in runs for name in run.alerts["change_id"]} == {waiting}
    assert all(run.retractions.is_empty() for run in runs)
    assert tracker.history()["change_id"].equals(before["change_id"])


def test_version_1_recovers_from_a_row_in_the_future(opened, services, tmp_path):
    """That release took such a row for the end of the data, and every later run for a backfill."""
    tracker, last = opened(1), tmp_path / "ledger" / "log" / "000000000006.parquet"
    rows, header = from_parquet(last.read_bytes())
    future_dated = rows.with_columns(seen_until=date(2099, 1, 1))
    last.write_bytes(to_parquet(future_dated, header | {"newest": "2099-01-01"}))
    images = services.filter(service="images")
    without_the_change = [
        services.filter(pl.col("service") != "search"),
        images.with_columns(service=pl.lit("search")),
    ]
    assert tracker.update(pl.concat(without_the_change), "new").is_empty()
    assert tracker.history().filter(service="search")["status"].item() == "retracted"
    assert tracker.ledger.settings["newest"] == str(services["time"].max())


def test_version_2_keeps_what_is_pending(opened, services):
    tracker = opened(2)
    run = tracker.run(services, "new")
    assert run.alerts["service"].to_list() == ["search"]
    assert run.retractions["service"].to_list() == ["images"]
    tracker.ledger.acknowledge(run)
    assert tracker.run(services, "newer").summary() == ""


def test_version_2_keeps_its_mutes_and_its_source(opened, services):
    (mute,) = opened(2).ledger.mutes()
    assert (mute["group"], mute["note"]) == ({"service": "checkout"}, "Moving.")
    with pytest.raises(ecp.InputError, match=r"warehouse\.latency"):
        opened(2, source="another").update(services, "new")


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_ledger_carries_on_as_a_stream(opened, services, tmp_path, version):
    """It gives the messages that `run` would have: those that were waiting, and no others."""
    expected = opened(version).run(services, "new", dry_run=True)
    tracker = opened(version)
    first = tracker.append(services.head(-40), "history")
    tracker.ledger.acknowledge(first)
    later = tracker.append(services.tail(40), "new")
    for kind in ("alerts", "retractions"):
        ids = [name for run in (first, later) for name in getattr(run, kind)["change_id"]]
        assert ids == getattr(expected, kind)["change_id"].to_list()
    assert tracker.ledger.verify() == []
    for file in (DATA / f"ledger_v{version}" / "log").iterdir():
        assert (tmp_path / "ledger" / "log" / file.name).read_bytes() == file.read_bytes()


def test_version_3_keeps_its_rows(opened, services, tmp_path):
    tracker, columns = opened(3), ["service", "time", "latency"]
    old = services.filter(date(2025, 8, 20) > TIME)
    assert stored_rows(tmp_path / "ledger")[columns].equals(old[columns].sort("service", "time"))
    run = tracker.append(services.filter(date(2025, 8, 20) <= TIME), "new", acknowledged=True)
    assert (run.alerts["service", "position"].rows(), run.health.ok) == ([("search", 240)], True)


@pytest.fixture
def second(tmp_path):
    folder = shutil.copytree(DATA / "ledger_v2_auto", tmp_path / "ledger")
    return ecp.Tracker(folder, "units", source="warehouse.sales", **second_release.OPTIONS)


def test_the_second_releases_ledger_opens_with_its_full_history(second):
    assert_full_history(second.history(), "2_auto")
    assert second.ledger.verify() == []
    assert second.ledger.runs() == ["day 300", "day 325", "day 350", "day 375"]
    assert [mute["note"] for mute in second.ledger.mutes()] == ["Being refitted."]
    waiting = second.ledger.pending().select("shop", "alert_pending").rows()
    assert waiting == [("pending", "alert"), ("retracted", "retraction")]
    second.ledger.rebuild()
    assert_full_history(second.history(), "2_auto")


@pytest.mark.parametrize(("way", "by_id"), [("run", False), ("run", True), ("append", False)])
def test_the_second_releases_ledger_carries_on(second, way, by_id):
    """It offers what was pending, repeats no alert, and does not alert on the old bursts.

    The bursts stay quiet only if this release computes the same digests of the rows and options.
    """
    before = second.history().select("change_id", "status", "alert_silenced", "change_note")
    run = getattr(second, way)(second_release.shops(380, corrected=True), "day 380")
    assert (list(run.alerts["shop"]), list(run.retractions["shop"])) == (["pending"], ["retracted"])
    ids = [*run.alerts["change_id"], *run.retractions["change_id"]]
    second.ledger.acknowledge(ids if by_id else run)
    for day in range(390, 500, 20):
        table = second_release.shops(day, corrected=True)
        rows = table if way == "run" else table.group_by("shop").tail(20)
        assert getattr(second, way)(rows, day).summary() == ""
    assert second.history()[before.columns].equals(before)
    assert second.ledger.verify() == []


@pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning")
def test_the_second_releases_ledger_stays_quiet_if_its_history_is_appended_late(second):
    table = second_release.shops(385, corrected=True)
    first = second.append(table.group_by("shop").tail(5), "new rows", acknowledged=True)
    assert first.health.counts["missing_history"] == 6
    later = second.append(table, "history", acknowledged=True)
    assert (later.summary(), later.health.ok) == ("", True)
