"""With the method "auto", rows that earlier runs have passed over do not become news by waiting."""

import numpy as np
import polars as pl
import pytest

from ecp_polars.tracking import analysis

T = pl.col("t")


@pytest.fixture
def bursty(rng):
    """Six bursts are a habit. As the first ones leave the lookback, the rest stop looking so."""
    x = rng.normal(10, size=600)
    for start in (20, 47, 95, 131, 190, 224):
        x[start : start + 6] += 30
    return pl.DataFrame({"g": "a", "t": np.arange(600), "x": x})


def test_an_old_burst_does_not_alert_when_its_peers_leave(tracker, bursty):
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


def test_other_options_look_at_old_rows_afresh(tracker, table):
    frame = table(200, 215, size=10)
    assert tracker(method="auto", effect_floor=50).update(frame.head(400), 1).is_empty()
    assert tracker(method="auto").update(frame.head(401), 2)["t"].to_list() == [200, 215]


def test_an_incident_between_two_rare_runs_alerts(tracker, table):
    auto, frame = tracker(method="auto"), table(410, 422, size=10)
    assert auto.update(frame.head(400), 1).is_empty()
    assert auto.update(frame.head(650), 2)["t"].to_list() == [410, 422]


@pytest.mark.parametrize(("rows", "told"), [(320, [304]), (400, [])])
@pytest.mark.parametrize("faint", [False, True])
def test_a_second_stage_of_a_told_outage_is_news_only_while_it_is_young(
    tracker, rng, monkeypatch, rows, told, faint
):
    x = rng.normal(size=500)
    x[300:] -= 30
    x[304:] -= 30
    frame, auto = pl.DataFrame({"g": "a", "t": np.arange(500), "x": x}), tracker(method="auto")
    both = analysis.changes_in

    def as_one(*arguments):
        """Draw the two stages as one, and perhaps a faint change a little later."""
        first = both(*arguments).head(1)
        later = pl.col("^(position|t)(_low|_high)?$") + 14
        return pl.concat([first, first.with_columns(later, effect_size=1.0)]) if faint else first

    with monkeypatch.context() as patch:
        patch.setattr(analysis, "changes_in", as_one)
        assert auto.update(frame.head(rows), 1)["t"].to_list() == [300]
    assert auto.update(frame.head(rows + 1), 2)["t"].to_list() == told
