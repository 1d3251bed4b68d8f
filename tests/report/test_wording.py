"""The sentences that describe changes, and the table of models."""

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp
from ecp_polars.frames.analysis.audit import GroupModel
from ecp_polars.model.words import ModelText
from ecp_polars.report import wording
from ecp_polars.report.assumptions import MAX_MODELS, assumptions_table

ROWS = np.arange(200)


def changes_of(x, method="auto"):
    return ecp.change_points(pl.DataFrame({"sales": x}), method=method)


@pytest.mark.parametrize(
    ("before", "after", "unit", "words"),
    [
        (0.1, 0.314, "day", "rose faster, slope 0.1 to 0.31 a day"),
        (0.301, 0.1, "hour", "rose more slowly, slope 0.3 to 0.1 an hour"),
        (-1500, -4000, "year", "fell faster, slope -1,500 to -4,000 a year"),
        (-0.304, -0.301, "row", "fell more slowly, slope -0.304 to -0.301 a row"),
        (0.3, -0.2, "row", "turned down, slope 0.3 to -0.2 a row"),
        (-0.0, 0.2, "row", "turned up, slope 0 to 0.2 a row"),
        (0.3, -0.001, "row", "levelled off, slope 0.3 to -0.001 a row"),
        (None, 0.2, "row", "turned up"),
    ],
)
def test_a_change_of_trend_is_described_by_its_slopes(rng, before, after, unit, words):
    bend = changes_of(rng.normal(np.maximum(ROWS - 100, 0))).with_columns(
        fit_slope_before=pl.lit(before), fit_slope_after=pl.lit(after), fit_slope_per=pl.lit(unit)
    )
    assert [line.what for line in wording.lines(bend)] == [f"sales {words}"]


def test_a_step_down_on_a_rising_drift_falls(rng):
    changes = changes_of(rng.normal(100 + ROWS - 20 * (ROWS >= 100), 0.1))
    assert changes["sales_mean_after"].item() > changes["sales_mean_before"].item()
    _, verb, _, before, _, after, percent = wording.lines(changes)[0].what.split()
    assert (verb, percent) == ("fell", "(-9.6%)")
    assert (float(before), float(after)) == pytest.approx((199, 180), abs=0.3)


def test_a_spread_is_measured_around_the_seasonal_pattern(rng):
    changes = changes_of(rng.normal(50 * (ROWS % 7 > 4), np.where(ROWS >= 100, 1, 6)))
    _, verb, _, before, _, after = wording.lines(changes)[0].what.split()
    assert verb == "narrowed,"
    assert (float(before), float(after)) == pytest.approx((6, 1), abs=1)


def test_the_published_methods_give_raw_means_and_no_model():
    x = np.repeat([2.0, 3.0], 100)
    changes = changes_of(x, "divisive")
    assert wording.lines(changes)[0].what == "sales rose from 2 to 3 (+50.0%)"
    assert "Assumed" not in ecp.html_report(pl.DataFrame({"sales": x}), changes)


def test_many_models_are_merged_with_the_ranges_of_their_numbers():
    models = [
        ModelText(("rising ", 900 + 10 * i, " a day, autocorrelation ", 0.4)) for i in range(50)
    ]
    models += [ModelText((f"pattern {letter}",)) for letter in "abcdefghijklmnopqrst"]
    models.append(ModelText(("not tested",), is_tested=False))
    groups = [GroupModel((i,), [("x", model)]) for i, model in enumerate(models)]
    _, *lines = assumptions_table(groups, windowed=False)
    assert len(lines) == MAX_MODELS + 1
    assert lines[:2] == [
        ("70", "", "not tested"),
        ("0, 1, 2 and 47 more", "", "rising 900 to 1,390 a day, autocorrelation 0.4"),
    ]
    assert lines[-1] == ("60, 61, 62 and 7 more", "", "rarer models")


def test_the_models_are_listed_column_by_column():
    constant = ("p 1", ModelText(("constant",)))
    groups = [GroupModel((g, None), [constant, ("p 2", ModelText((g,)))]) for g in "ab"]
    assert assumptions_table(groups, windowed=False) == [
        ("series", "column", "assumed"),
        ("(a, null), (b, null)", "p 1", "constant"),
        ("(a, null)", "p 2", "a"),
        ("(b, null)", "p 2", "b"),
    ]
