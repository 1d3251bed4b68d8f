"""The expected curve and its band, which the report and `plot` share."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp
from ecp_polars.cli.main import main
from tests.report.pages import points, stretch

PARTS = ["expected", "low", "high"]
DAYS = pl.date_range(date(2023, 1, 1), date(2024, 12, 30), eager=True)
ROWS = np.arange(len(DAYS))
WEEK = 300.0 * (ROWS % 7 > 4)


def plotted(chart):
    return pl.DataFrame([record for record in chart.data["values"] if "value" in record])


@pytest.fixture
def riders(rng):
    heat, is_christmas = rng.normal(size=len(ROWS)), (DAYS.dt.strftime("%m-%d") == "12-25")
    truth = 1000 + WEEK + 50 * heat - 400 * is_christmas.to_numpy() - 150 * (ROWS >= 500)
    return pl.DataFrame({"day": DAYS, "heat": heat, "x": rng.normal(truth, 10)}), truth


def test_the_report_and_plot_draw_the_very_curve_of_fitted(riders):
    (frame, truth), keys = riders, {"order_by": "day"}
    options = {"holidays": "US", "covariates": "heat"}
    fitted = frame.ecp.auto("x", fitted=True, **keys, **options)
    wanted = fitted.select(pl.col(f"x_{part}").alias(part) for part in PARTS)
    assert wanted["expected"].to_numpy() == pytest.approx(truth, abs=30)

    labelled = fitted.select(*frame.columns, "segment")
    assert plotted(labelled.ecp.plot("x", **keys, **options))[PARTS].equals(wanted)
    shuffled = fitted.drop("heat").sample(fraction=1, shuffle=True, seed=0)
    assert plotted(shuffled.ecp.plot(**keys))[PARTS].equals(wanted)
    changes = frame.ecp.change_points("x", method="auto", **keys, **options)
    page = ecp.html_report(frame, changes, "x", **keys, **options)
    assert points(page)[PARTS].to_numpy() == pytest.approx(wanted.to_numpy(), abs=0.1)
    assert points(page)["value"].to_numpy() == pytest.approx(frame["x"].to_numpy(), abs=0.1)

    run = ecp.Tracker(None, "x", method="auto", lookback=None, **keys, **options).run(frame, 1)
    assert points(run.html_report())["expected"].to_numpy() == pytest.approx(truth, abs=30)


def test_the_curve_of_a_published_method_follows_the_week_and_steps_at_its_change(rng):
    truth = 1000 + WEEK - 150 * (ROWS >= 500)
    frame = pl.DataFrame({"day": DAYS, "x": rng.normal(truth, 10)})
    changes = frame.ecp.change_points(order_by="day", season="1w", k=1)
    drawn = points(ecp.html_report(frame, changes, order_by="day"))
    assert drawn["expected"].to_numpy() == pytest.approx(truth, abs=10)
    assert drawn["value"].is_between(drawn["low"], drawn["high"]).mean() == pytest.approx(
        0.95, abs=0.03
    )


def test_the_curve_changes_only_where_the_labels_do(rng):
    x = rng.normal(100 + 0.3 * (ROWS >= 300), 1)
    x[40] = 5000
    drawn = plotted(pl.DataFrame({"x": x, "segment": ROWS >= 300}).ecp.plot())
    assert np.flatnonzero(np.diff(drawn["expected"])).tolist() == [299]


@pytest.mark.parametrize("unit", [1, 1e-200, 1e200])
def test_growth_is_a_curve_whose_band_grows(rng, unit):
    truth = np.exp(0.01 * ROWS)
    x = np.where(ROWS % 5, unit * truth * rng.lognormal(0, 0.1, len(ROWS)), np.nan)
    drawn = plotted(pl.DataFrame({"x": x, "segment": 0}).ecp.plot("x"))
    assert drawn["expected"].to_numpy() / unit == pytest.approx(
        truth[drawn["x"].cast(int)], rel=0.05
    )
    assert (drawn["high"] / drawn["expected"]).to_numpy() == pytest.approx(1.22, abs=0.05)


def test_rows_that_share_a_time_are_drawn_as_their_mean(rng):
    time = np.arange(2000) // 10
    frame = pl.DataFrame({"t": time, "x": rng.normal(5.0 * (time >= 100))})
    with pytest.warns(ecp.EcpWarning):
        changes = frame.ecp.change_points(order_by="t", method="auto")
    drawn = points(ecp.html_report(frame, changes, order_by="t"))
    means = frame["x"].to_numpy().reshape(-1, 10).mean(axis=1)
    assert drawn["value"].to_numpy() == pytest.approx(means, abs=0.01)


def test_a_long_series_keeps_its_spike_and_every_row_near_the_change(rng):
    x = rng.normal(9.0 * (np.arange(50_000) >= 30_000))
    x[1234] = 1e9
    frame = pl.DataFrame({"x": x})
    page = ecp.html_report(frame, frame.ecp.change_points(method="auto"))
    whole, near = points(page), points(page, view="near")
    assert whole.height < 1300
    assert whole.filter(pl.col("value") > 99).select("x", "value").row(0) == pytest.approx(
        (1234, 1e9)
    )
    assert near["value"].to_numpy() == pytest.approx(x[29_930:30_070], abs=0.01)
    assert stretch(page)["changes"] == [30_000]


def test_a_ledgers_report_takes_the_options_that_the_ledger_does_not_store(riders, tmp_path):
    (frame, truth), page = riders, tmp_path / "page.html"
    frame.write_csv(file := tmp_path / "riders.csv")
    options = {"order_by": "day", "method": "auto", "holidays": "US", "covariates": "heat"}
    ecp.Tracker(tmp_path / "ledger", "x", **options).update(frame, 1)
    flags = ["--data", str(file), "--holidays", "US", "--covariates", "heat"]
    assert main(["ledger", "report", str(tmp_path / "ledger"), str(page), *flags]) == 0
    assert points(page.read_text("utf-8"))["expected"].to_numpy() == pytest.approx(truth, abs=30)
