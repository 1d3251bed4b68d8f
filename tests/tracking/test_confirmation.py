"""With the method "auto", a change that may yet vanish waits, and a real one still alerts."""

import hashlib

import numpy as np
import polars as pl
import pytest

from ecp_polars.tracking.storage.parquet import decode, encode
from tests.tracking.helpers import panel_of, replay

T = pl.col("t")


@pytest.fixture
def bursty(rng):
    """Six bursts, which count as normal until the first ones leave the lookback."""
    x = rng.normal(10, size=600)
    for start in (20, 47, 95, 131, 190, 224):
        x[start : start + 6] += 30
    return pl.DataFrame({"g": "a", "t": np.arange(600), "x": x})


@pytest.mark.slow
def test_an_old_burst_does_not_alert_when_earlier_bursts_leave_the_lookback(tracker, bursty):
    auto = tracker(method="auto")
    assert tracker(None, method="auto").update(bursty.head(380), 0).height >= 6
    for rows in range(300, 600, 10):
        assert auto.update(bursty.head(rows), rows).is_empty()


@pytest.mark.parametrize(("start", "end"), [(200, 215), (130, 401)])
def test_old_rows_that_are_corrected_do_alert(tracker, table, start, end):
    auto, quiet = tracker(method="auto"), table()
    assert auto.update(quiet.head(400), 1).is_empty()
    corrected = quiet.with_columns(x=pl.col("x") + 3 * T.is_between(start, end, "left"))
    assert auto.update(corrected.head(401), 2)["t"][0] == pytest.approx(start, abs=1)


@pytest.mark.parametrize("moved", [0, 1, 10])
@pytest.mark.parametrize("start", [115, 120])
def test_a_correction_of_the_oldest_rows_is_judged_as_in_a_new_ledger(tracker, table, moved, start):
    auto, corrected = tracker(method="auto"), table(start, start + 8, size=-20).head(400 + moved)
    assert auto.update(table().head(400), 1).is_empty()
    assert auto.update(corrected, 2)["t"].to_list() == [start, start + 8]


@pytest.mark.filterwarnings("ignore:.*rows are absent")
def test_old_rows_that_arrive_late_do_alert(tracker, table):
    auto, frame = tracker(method="auto"), table(200, 215, size=10)
    assert auto.update(frame.head(400).filter(~T.is_between(200, 214)), 1).is_empty()
    assert auto.update(frame.head(401), 2)["t"].to_list() == [200, 215]


def test_old_rows_are_judged_afresh_with_other_options(tracker, table):
    frame = table(200, 215, size=10)
    assert tracker(method="auto", effect_floor=50).update(frame.head(400), 1).is_empty()
    assert tracker(method="auto").update(frame.head(401), 2)["t"].to_list() == [200, 215]


def test_an_incident_between_two_rare_runs_alerts(tracker, table):
    auto, frame = tracker(method="auto"), table(410, 422, size=10)
    assert auto.update(frame.head(400), 1).is_empty()
    assert auto.update(frame.head(650), 2)["t"].to_list() == [410, 422]


def rewrite_first_commit(folder, edit):
    """Make a ledger hold other changes, as if its first run had found those."""
    log, notes = folder / "log" / "000000000001.parquet", folder / "groups.parquet"
    rows, header = decode(log.read_bytes(), log.name)
    log.write_bytes(encode(edit(rows), header))
    table, header = decode(notes.read_bytes(), notes.name)
    mark = hashlib.sha256(log.read_bytes()[-(2**16) :]).hexdigest()
    notes.write_bytes(encode(table, header | {"mark": mark}))


@pytest.mark.parametrize(("rows", "alerted"), [(320, [304]), (400, [])])
@pytest.mark.parametrize("has_a_small_change", [False, True])
def test_the_second_stage_of_an_outage_alerts_only_while_it_is_recent(
    tracker, rng, tmp_path, rows, alerted, has_a_small_change
):
    x = rng.normal(size=500)
    x[300:] -= 30
    x[304:] -= 30
    frame, auto = panel_of(x), tracker(method="auto")

    def without_the_second_stage(entries):
        first = entries.head(1)
        small = first.with_columns(
            pl.col("^(position|t)(_low|_high)?$") + 14,
            effect_size=1.0,
            change_id=pl.lit("small"),
            status=pl.lit("provisional"),
            alert_run=pl.lit(None, pl.String),
        )
        return pl.concat([first, small]) if has_a_small_change else first

    assert auto.update(frame.head(rows), 1)["t"].to_list() == [300, 304]
    rewrite_first_commit(tmp_path / "ledger", without_the_second_stage)
    assert auto.update(frame.head(rows + 1), 2)["t"].to_list() == alerted


@pytest.mark.slow
def test_a_slow_leak_alerts_although_it_shows_late(tracker, rng):
    x = rng.normal(100, size=(6, 1100)) + 0.008 * (np.arange(1100) - 500).clip(0)
    alerts = replay(tracker(method="auto", lookback=None), panel_of(x), range(500, 1101, 20))
    assert set(alerts["g"]) == set(range(6))
    assert set(alerts["change_direction"]) == {"up"}


def with_bursts(rng, rows):
    """Return a series that is idle but for bursts of 3 to 20 rows."""
    x, row = rng.normal(5, 0.3, rows), 0
    while (row := row + rng.integers(20, 120)) < rows:
        x[row : row + rng.integers(3, 21)] += rng.uniform(40, 90)
    return x


@pytest.mark.slow
def test_routine_bursts_are_quiet_and_a_lasting_one_is_not(tracker, rng):
    x = np.array([with_bursts(rng, 1700) for _ in range(6)])
    x[:, 1500:] = rng.normal(70, 3, (6, 200))
    alerts = replay(tracker(method="auto", lookback=None), panel_of(x), range(1000, 1701, 12))
    later = alerts.filter(pl.col("end") > 1000)
    assert later.filter(pl.col("end") <= 1500).height <= 1
    assert set(later.filter(pl.col("end") > 1500, change_direction="up")["g"]) == set(range(6))


def test_one_enormous_spike_is_no_precedent_for_a_modest_step(tracker, rng):
    x = rng.normal(size=400) + 2.5 * (np.arange(400) >= 360)
    x[100] = 1e6
    assert replay(tracker(method="auto"), panel_of(x), [350, 400])["t"].to_list() == [360]
