"""The charts in a ledger's report."""

import pytest

from tests.report.pages import data_of, stretch


def cuts(page):
    """Return, for each chart, the times at which it draws a change."""
    changes = enumerate(data_of(page)["changes"])
    return [stretch(page, index)["changes"] for index, change in changes if change["charts"]]


@pytest.mark.parametrize("options", [{}, {"by": None}, {"separately": True}])
def test_charts_are_cut_at_changes_and_not_where_a_run_happened_to_end(tracker, table, options):
    auto, frame = tracker(method="auto", **options), table(400, 700, size=10)
    auto.update(frame.head(420), 1)
    recovery = auto.update(frame.head(720), 2)
    assert cuts(auto.ledger.html_report(frame)) == [[400, 700]] * 2
    auto.ledger.dismiss(recovery["change_id"], "Planned.")
    assert cuts(auto.ledger.html_report(frame)) == [[400, 700]]


def test_a_change_whose_rows_are_gone_is_listed_without_a_chart(tracker, table):
    auto, frame = tracker(method="auto", lookback=None), table(400, 700, size=10)
    auto.update(frame, 1)
    page = auto.ledger.html_report(frame.tail(300))
    assert "2 changes" in page
    assert cuts(page) == [[700]]
