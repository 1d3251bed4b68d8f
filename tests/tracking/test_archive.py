"""A ledger with an archive behaves as one without."""

import numpy as np
import polars as pl
import pytest

from ecp_polars.tracking.storage import archive, state

GROUPS = 12
EVERY = 80  # rows from one change to the next


@pytest.fixture
def frame(rng):
    g, t = np.divmod(np.arange(GROUPS * 900), 900)
    return pl.DataFrame({"g": g, "t": t, "x": rng.normal(6.0 * (t // EVERY % 2))})


@pytest.fixture
def archive_early(monkeypatch):
    """Lower the sizes, so that a small ledger gets many blocks and several archives in turn."""

    def patch():
        monkeypatch.setattr(state, "MIN_TO_ARCHIVE", 10)
        monkeypatch.setattr(archive, "BLOCK_ROWS", 7)

    return patch


def exercise(tracker, frame):
    """Grow, skip groups, acknowledge late, dismiss, backfill and correct. Return all results."""
    t, g, results = pl.col("t"), pl.col("g"), []
    tables = [frame.filter(t < n, g % 3 != n // 100 % 3) for n in range(300, 901, 100)]
    corrected = frame.with_columns(x=pl.col("x") - 6.0 * ((g == 4) & t.is_between(720, 799)))
    for number, table in enumerate([*tables, frame.filter(t < 400), frame, corrected]):
        run = tracker.run(table, number)
        results += [run.alerts, run.retractions]
        if number % 2:
            tracker.ledger.acknowledge(run)
        if number == 5:
            tracker.ledger.dismiss(results[0]["change_id"][0], "Planned.")
    return [*results, tracker.history()]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*stale")
def test_an_archive_changes_no_result(tracker, frame, archive_early, tmp_path):
    unarchived = exercise(tracker(tmp_path / "unarchived"), frame)
    assert set(unarchived[-1]["status"]) >= {"confirmed", "retracted", "dismissed"}
    archive_early()
    for actual, expected in zip(exercise(tracker(), frame), unarchived, strict=True):
        assert actual.equals(expected)
    assert 1 <= len(list(tmp_path.glob("ledger/archive/*.zip"))) <= 2
    assert not (tmp_path / "unarchived" / "archive").exists()
    assert tracker().ledger.verify() == []


@pytest.mark.parametrize(
    "damage", [lambda path: path.unlink(), lambda path: path.write_bytes(path.read_bytes()[500:])]
)
def test_a_damaged_archive_repeats_no_alert(tracker, frame, archive_early, tmp_path, damage):
    archive_early()
    assert tracker(lookback=None).update(frame, 1).height == 10 * GROUPS
    history = tracker().history()
    (path,) = tmp_path.glob("ledger/archive/*.zip")
    damage(path)
    assert [fault.split()[0] for fault in tracker().ledger.verify()] == [f"archive/{path.name}"]
    assert tracker().history().equals(history)
    assert tracker(lookback=None).update(frame.filter(pl.col("t") > 0), 2).is_empty()
    assert tracker().ledger.verify() == []


@pytest.mark.slow
def test_an_archive_on_an_object_store(tracker, frame, archive_early, s3):
    archive_early()
    remote = tracker(s3.url + "/ledger", storage_options=s3.options, lookback=None)
    alerts = remote.update(frame, 1)
    assert remote.update(frame.filter(pl.col("t") > 0, g=3), 2).is_empty()
    assert set(remote.history().drop_nulls("alert_run")["change_id"]) == set(alerts["change_id"])
    assert remote.ledger.verify() == []
