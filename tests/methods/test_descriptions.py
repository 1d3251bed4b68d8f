"""A change's description is accurate, whatever season, trend or outliers the series has."""

import re

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ecp_polars as ecp
from ecp_polars.report import wording
from ecp_polars.report.incidents import summary
from tests.report.pages import data_of

pytestmark = pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning")
METHODS = ["divisive", "agglo", "auto"]
methods = pytest.mark.parametrize("method", METHODS)
ROWS = np.arange(400)
LATE = ROWS >= 240
SENTENCE = re.compile(r"x (rose|fell) from (\S+) to (\S+) \((\S+)%\)")


def change_near(x, method, row=240, **options):
    changes = ecp.change_points(pl.DataFrame({"x": x}), "x", method=method, **options)
    [change] = changes.filter((pl.col("position") - row).abs() <= 5).to_dicts()
    return change


@methods
@pytest.mark.parametrize("timeouts", [[40], [40, 41, 42], [300], [20, 90, 160]])
@pytest.mark.parametrize("size", [150, 600])
def test_timeouts_do_not_distort_the_size_of_a_rise(rng, method, timeouts, size):
    x = rng.normal(100 + 10 * LATE)
    x[timeouts] = size
    change = change_near(x, method)
    assert (change["change_kind"], change["change_direction"]) == ("level", "up")
    assert change["percent_change"] == pytest.approx(10, abs=0.5)
    assert change["effect_size"] == pytest.approx(10, abs=1.5)
    before = x[240 - change["n_before"] : 240]
    assert change["x_mean_before"] == pytest.approx(before.mean())


def test_many_timeouts_do_not_distort_the_size_that_auto_reports():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x = rng.normal(100 + 10 * LATE)
        x[rng.choice(230, 15, replace=False)] += 2000
        change = change_near(x, "auto")
        assert (change["percent_change"], change["effect_size"]) == pytest.approx((10, 10), abs=2)


@methods
def test_timeouts_that_begin_are_the_change(rng, method):
    x = rng.normal(100, 1, 400) + 2000 * (LATE & (ROWS % 10 < 3) ^ (rng.random(400) < 0.1) & LATE)
    frame = pl.DataFrame({"x": x})
    change = ecp.change_points(frame, method=method).row(0, named=True)
    assert change["change_direction"] == "up"
    assert change["percent_change"] > 300


@methods
@pytest.mark.parametrize("period", [7, 100, 168])
def test_a_season_does_not_distort_the_size_of_a_rise(rng, method, period):
    x = rng.normal(100 + 4 * LATE + 30 * np.sin(2 * np.pi * ROWS / period))
    change = change_near(x, method, season=period)
    assert change["change_direction"] == "up"
    assert change["percent_change"] == pytest.approx(4, abs=0.6)


@pytest.mark.parametrize("period", [90, 130, 180])
@pytest.mark.parametrize("step", [-30, 20])
def test_a_pattern_of_few_cycles_absorbs_none_of_a_step(rng, period, step):
    x = rng.normal(100 + step * LATE + 30 * np.sin(2 * np.pi * ROWS / period))
    change = change_near(x, "auto", season=period)
    assert change["percent_change"] == pytest.approx(step, abs=0.6)


@methods
def test_a_drop_on_a_rising_trend_is_reported_as_a_fall(rng, method):
    change = change_near(rng.normal(100 + 0.1 * ROWS - 10 * LATE), method)
    assert change["change_direction"] == "down"
    assert change["percent_change"] == pytest.approx(-100 * 10 / 124, abs=0.7)
    assert change["fit_slope_before"] == pytest.approx(0.1, abs=0.02)


def test_changes_in_a_steady_trend_are_small_and_mention_the_slope(rng):
    changes = ecp.change_points(pl.DataFrame({"x": rng.normal(100 + 0.2 * ROWS)}))
    assert changes.height > 3
    assert changes["percent_change"].abs().max() < 1
    assert all(line.what.endswith("on a slope of 0.2 a row") for line in wording.lines(changes))


@methods
@pytest.mark.parametrize("rows", [10, 40, 160])
def test_a_gradual_slowdown_passes_the_filters(method, rows):
    for seed in range(10):
        level = np.interp(ROWS, [200 - rows / 2, 200 + rows / 2], [100, 110])
        frame = pl.DataFrame({"x": np.random.default_rng(seed).normal(level)})
        assert ecp.change_points(frame, method=method, direction="up", min_percent=2).height


@pytest.mark.slow
@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    method=st.sampled_from(METHODS),
    step=st.floats(-20, 20),
    slope=st.sampled_from([0, 0, 0.03, -0.1]),
    season=st.sampled_from([None, 7, 90]),
    outliers=st.lists(st.tuples(st.integers(0, 399), st.floats(-3000, 3000)), max_size=4),
)
def test_the_parts_of_a_description_never_disagree(seed, method, step, slope, season, outliers):
    x = np.random.default_rng(seed).normal(100 + step * LATE + slope * ROWS)
    x += 20 * np.sin(2 * np.pi * ROWS / season) if season else 0
    for row, size in outliers:
        x[row] += size
    frame = pl.DataFrame({"x": x})
    changes = wording.largest_first(ecp.change_points(frame, "x", method=method, season=season))
    charts = [each["charts"][0] for each in data_of(ecp.html_report(frame, changes))["changes"]]
    for row, line, chart in zip(changes.to_dicts(), wording.lines(changes), charts, strict=True):
        measure = {"level": "level", "spread": "spread", "trend": "slope"}.get(row["change_kind"])
        if measure is None:
            continue
        before, after = row[f"fit_{measure}_before"], row[f"fit_{measure}_after"]
        is_up = row["change_direction"] == "up"
        assert (after > before) == is_up
        if measure != "level":
            continue
        verb, *numbers = SENTENCE.match(line.what).groups()
        first, second, percent = (float(number.replace(",", "")) for number in numbers)
        assert (verb == "rose") == (row["percent_change"] > 0) == is_up
        assert (first, second) == pytest.approx((before, after), rel=1e-3)
        assert percent == pytest.approx(100 * (after - before) / abs(before), abs=0.051)
        assert chart["levels"] == [before, after]
        noise = np.hypot(row["fit_spread_before"], row["fit_spread_after"]) / np.sqrt(2)
        assert row["effect_size"] >= min(abs(after - before) / noise, 100) / 2


def changes_in_panel(rng, method, **columns):
    """Return the changes near row 240 in 60 series, whose columns these functions draw."""
    parts = [
        pl.DataFrame({"g": g} | {name: draw() for name, draw in columns.items()}) for g in range(60)
    ]
    changes = ecp.change_points(pl.concat(parts), by="g", method=method, scale="robust")
    return changes.filter((pl.col("position") - 240).abs() <= 15)


@pytest.mark.slow
@methods
@pytest.mark.parametrize("share", [0.005, 0.02, 0.1])
def test_a_column_of_rare_events_is_not_named_for_a_step_in_another(rng, method, share):
    changes = changes_in_panel(
        rng, method, errors=lambda: 1.0 * (rng.random(400) < share), ms=lambda: rng.normal(LATE)
    )
    assert changes.height >= 40
    assert changes.filter(change_column="errors").height <= 1
    assert (changes["changed_columns"] != "ms").sum() <= 3


@methods
def test_a_column_of_rare_events_is_named_when_its_rate_changes(rng, method):
    changes = changes_in_panel(
        rng,
        method,
        ms=lambda: rng.normal(size=400),
        errors=lambda: 1.0 * (rng.random(400) < np.where(LATE, 0.3, 0.02)),
    )
    assert changes.filter(change_column="errors", change_direction="up").height >= 40


@methods
def test_every_column_that_moved_is_named(rng, method):
    x = rng.normal(np.outer(LATE, [0, 2, 6, 0, 0]), np.where(np.outer(LATE, [0, 0, 0, 0, 1]), 3, 1))
    frame = pl.DataFrame(x, schema=list("abcde"))
    changes = ecp.change_points(frame, method=method, sig_level=0.01)
    assert changes["changed_columns"].to_list() == ["c, b, e"]
    assert "; b, e changed too at 240" in summary(changes)
    assert getattr(ecp, f"e_{method}")(x, sig_level=0.01).changed_columns == [[2, 1, 4]]


@methods
@pytest.mark.parametrize("late", [0, 3])
def test_a_column_that_steps_without_noise_is_named(rng, method, late):
    x = np.c_[rng.normal(3 * LATE), 0.1 + 0.7 * (240 + late <= ROWS)]
    assert sorted(getattr(ecp, f"e_{method}")(x).changed_columns[0]) == [0, 1]
