"""Holidays, covariates and weights in every interface, and the fitted values of "auto"."""

import json
from dataclasses import FrozenInstanceError
from datetime import date, datetime

import holidays
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ecp_polars as ecp
from ecp_polars.cli.main import main

DAYS = pl.date_range(date(2023, 1, 1), date(2024, 2, 4), eager=True)
ROWS = np.arange(len(DAYS))
KEYS = {"order_by": "day", "method": "auto"}
EXPLANATORY = {"covariates": ["heat", "plant"], "weights": "meters", "holidays": "US"}
HOLIDAYS = sorted(holidays.country_holidays("US", years=[2023, 2024]))


@pytest.fixture(scope="module")
def power():
    """Power use that depends on heat, plant, weekday and holidays, and rises by 6 at row 250."""
    rng = np.random.default_rng(3)
    heat, plant = rng.normal(15, 8, len(DAYS)), rng.choice(["north", "south"], len(DAYS))
    meters = rng.choice([20, 200], len(DAYS))
    truth = 300 + 4 * heat + 90 * (plant == "south") - 30 * (ROWS % 7 == 0) + 6 * (ROWS >= 250)
    truth = truth - 80 * DAYS.is_in(HOLIDAYS).to_numpy()
    use = rng.normal(truth, 15 / np.sqrt(meters))
    columns = {"day": DAYS, "use": use, "heat": heat, "plant": plant, "meters": meters}
    return pl.DataFrame(columns), truth


def test_a_step_shows_only_once_the_covariates_are_given(power):
    frame, _ = power
    assert frame.ecp.change_points("use", **KEYS).is_empty()
    [change] = frame.ecp.change_points(**KEYS, **EXPLANATORY).to_dicts()
    assert change["position"] == pytest.approx(250, abs=1)
    assert change["fit_level_after"] - change["fit_level_before"] == pytest.approx(6, abs=1)
    assert "holidays, the effect of heat and plant" in change["fit_model"]


@pytest.mark.parametrize("size", [3, 10, 30])
@pytest.mark.parametrize("covariate", ["host", "load"])
def test_a_covariate_that_steps_once_explains_that_step_and_no_other(covariate, size):
    right, moved = 0, ROWS >= 250
    for seed in range(10):
        rng = np.random.default_rng(seed)
        known = {"host": np.where(moved, "new", "old"), "load": rng.normal(moved, 0.05)}
        effect = size * (moved if covariate == "host" else known["load"])
        frame = pl.DataFrame(known | {"use": rng.normal(200 + effect + 12 * (ROWS >= 90))})
        found = frame.ecp.change_points("use", method="auto", covariates=covariate)
        right += found["position"].to_list() == [90]
    assert right >= 9


@pytest.mark.parametrize("hour", range(0, 24, 2))
def test_a_late_step_leaves_a_pattern_additive_at_any_hour(hour):
    rows = np.arange(200)
    times = np.datetime64("2025-03-01", "ms") + (hour + rows) * np.timedelta64(1, "h")
    frame = pl.DataFrame({"time": times, "queue": rows % 3 + 50 * (rows >= 195)})
    found = frame.ecp.change_points("queue", order_by="time", method="auto")
    assert found["position"].to_list() == [195]
    assert found["fit_level_after"].item() == pytest.approx(51)
    assert found["fit_slope_after"].item() == 0


def test_every_route_gives_the_same_change(power, tmp_path, capsys):
    frame, _ = power
    expected = frame.ecp.change_points("use", **KEYS, **EXPLANATORY)
    assert_frame_equal(frame.lazy().ecp.change_points(**KEYS, **EXPLANATORY).collect(), expected)
    others = frame.with_columns(plant=pl.lit("east"), use=pl.col("heat"), g=1)
    panel = pl.concat([frame.with_columns(g=0), others], how="vertical_relaxed")
    shuffled = panel.sample(fraction=1, shuffle=True, seed=0).cast({"plant": pl.Categorical})
    grouped = shuffled.ecp.change_points("use", by="g", batch_rows=100, **KEYS, **EXPLANATORY)
    assert_frame_equal(grouped.filter(g=0).drop("g"), expected)

    tracker = ecp.Tracker(tmp_path / "ledger", **KEYS, **EXPLANATORY)
    assert tracker.update(frame, "first")["day"].equals(expected["day"])
    frame.write_csv(tmp_path / "power.csv")
    flags = "--method auto --order-by day --covariates heat,plant --weights meters --holidays US"
    for command in (["detect"], ["track", "--ledger", str(tmp_path / "other")]):
        arguments = [*command, str(tmp_path / "power.csv"), "--columns", "use", *flags.split()]
        assert main([*arguments, "--format", "json"]) == 0
        assert json.dumps(str(expected["day"].item())) in capsys.readouterr().out


def test_arrays_and_expressions_take_covariates_and_weights(power):
    frame = power[0].with_columns(off=DAYS.is_in(HOLIDAYS))
    names = ["heat", "plant", "off"]
    result = ecp.e_auto(frame["use"], covariates=frame[names], weights=frame["meters"])
    assert result.change_points.tolist() == pytest.approx([250], abs=1)
    found = pl.col("use").ecp.change_points(method="auto", covariates=names, weights="meters")
    assert frame.select(found).item().to_list() == result.change_points.tolist()


@pytest.mark.parametrize("option", ["covariates", "weights"])
def test_a_warning_says_that_rows_may_lack_a_covariate_or_a_weight(rng, option):
    known = np.where(ROWS % 4, rng.uniform(1, 2, len(ROWS)), np.nan)
    frame = pl.DataFrame({"x": rng.normal(size=len(ROWS)), "known": known})
    with pytest.warns(ecp.EcpWarning, match="100 of .* or lack a covariate or a positive weight"):
        frame.ecp.change_points("x", method="auto", **{option: "known"})


def test_dates_serve_as_holidays(rng):
    shut = [date(2023, 8, day) for day in range(7, 14)]
    frame = pl.DataFrame({"day": DAYS, "x": rng.normal(100 - 50 * DAYS.is_in(shut).to_numpy())})
    assert frame.ecp.change_points(**KEYS).height == 2
    assert frame.ecp.change_points(**KEYS, holidays=shut).is_empty()
    assert frame.ecp.change_points(**KEYS, holidays=",".join(map(str, shut))).is_empty()


def traffic(seed, every="1h"):
    """Rush hours on working days. On weekends and holidays, one peak in the afternoon instead."""
    times = pl.datetime_range(datetime(2023, 5, 1), datetime(2023, 9, 20), every, eager=True)
    hours = times.dt.hour().to_numpy() + times.dt.minute().to_numpy() / 60
    morning, noon, evening = (np.exp(-((hours - peak) ** 2) / 8) for peak in (8, 14, 17))
    is_off = (times.dt.weekday() > 5) | times.dt.date().is_in(HOLIDAYS)
    truth = 1000 * (0.2 + np.where(is_off, 0.7 * noon, morning + evening))
    cars = truth * np.random.default_rng(seed).lognormal(0, 0.05, len(times))
    return pl.DataFrame({"time": times, "cars": cars, "truth": truth})


def changes_in_traffic(frame, holidays="US"):
    return frame.ecp.change_points("cars", order_by="time", method="auto", holidays=holidays)


@pytest.mark.parametrize("every", ["15m", "1h", "3h"])
def test_a_holiday_without_a_rush_hour_is_no_change(every):
    assert sum(changes_in_traffic(traffic(seed, every)).height for seed in range(5)) == 0


@pytest.mark.parametrize(
    ("start", "first_seen"),
    [
        (datetime(2023, 7, 5, 11), datetime(2023, 7, 5, 11)),
        (datetime(2023, 7, 4, 11), datetime(2023, 7, 5)),
    ],
)
def test_a_fall_beside_a_holiday_is_found_at_the_first_ordinary_hour(start, first_seen):
    factor = pl.when(pl.col("time") >= start).then(0.5).otherwise(1)
    [change] = changes_in_traffic(traffic(0).with_columns(pl.col("cars") * factor)).to_dicts()
    assert change["time"] == first_seen
    assert change["percent_change"] == pytest.approx(-50, abs=3)


def test_the_expected_curve_still_follows_a_holiday():
    def error(holidays):
        fit = traffic(0).ecp.auto("cars", order_by="time", holidays=holidays, fitted=True)
        hours = fit.filter(pl.col("time").dt.date().is_in(HOLIDAYS))
        return (hours["cars_expected"] - hours["truth"]).abs().mean()

    assert error("US") < 0.7 * error(None)


def test_a_holiday_is_searched_if_there_is_no_pattern(rng):
    start, times = datetime(2023, 7, 4, 11), traffic(0)["time"]
    frame = pl.DataFrame(
        {"time": times, "cars": rng.normal(100 - 70 * (times >= start).to_numpy())}
    )
    assert start in changes_in_traffic(frame)["time"]


def test_a_holiday_is_kept_if_the_other_rows_are_too_few_for_two_segments():
    frame = traffic(0).slice(3 * 24, 28 * 24)  # with Memorial Day
    frame = frame.with_columns(pl.col("cars") + 2000 * (pl.int_range(pl.len()) >= 14 * 24))
    found = frame.ecp.change_points(
        "cars", order_by="time", method="auto", holidays="US", min_size=14 * 24 - 5
    )
    assert found["position"].to_list() == [14 * 24]


def test_a_series_of_nothing_but_holidays_is_fitted():
    frame = traffic(0).head(4 * 24)
    days = frame["time"].dt.date().unique()
    fit = frame.ecp.auto("cars", order_by="time", holidays=days, fitted=True)
    assert fit["cars_expected"].to_numpy() == pytest.approx(fit["truth"].to_numpy(), rel=0.15)


def test_a_rate_on_fewer_trials_is_no_change(rng):
    visits = np.where(ROWS < 250, 5000, 100)
    rate = rng.binomial(visits, 0.1) / visits
    assert [change.kind for change in ecp.e_auto(rate).changes] == ["spread"]
    assert ecp.e_auto(rate, weights=visits).changes == []


def test_fitted_rows_keep_their_order_and_their_band_covers_most_of_them(power):
    frame = power[0].with_columns(truth=power[1]).sample(fraction=1, shuffle=True, seed=0)
    fitted = frame.ecp.auto("use", order_by="day", fitted=True, **EXPLANATORY)
    assert fitted.columns[-4:] == ["segment", "use_expected", "use_low", "use_high"]
    assert_frame_equal(fitted[frame.columns], frame)
    assert (fitted["use_expected"] - fitted["truth"]).abs().median() < 1
    inside = fitted["use"].is_between(fitted["use_low"], fitted["use_high"])
    assert inside.mean() == pytest.approx(0.95, abs=0.04)
    lazy = frame.lazy().ecp.auto("use", order_by="day", fitted=True, **EXPLANATORY)
    assert lazy.collect_schema() == fitted.schema
    assert_frame_equal(lazy.collect(), fitted)


@pytest.mark.parametrize(
    "make",
    [
        lambda r: r.normal(size=400).cumsum(),
        lambda r: r.poisson(50, 400).cumsum(),
        lambda r: r.normal(size=80).repeat(5),
        lambda r: np.exp(0.01 * ROWS + r.normal(0.3 * (ROWS % 7 > 4), 0.05)),
        lambda r: r.normal(0, np.where(ROWS < 200, 1, 6)),
    ],
    ids=["a walk", "a total", "repeated values", "growth with a week", "wider"],
)
def test_the_fit_is_the_sum_of_its_parts_and_its_band_covers_95_percent(rng, make):
    x = make(rng)
    fit = ecp.e_auto(x).fit
    assert fit.expected == pytest.approx(fit.level + fit.calendar + fit.covariates)
    assert ((fit.low <= x) & (x <= fit.high)).mean() == pytest.approx(0.95, abs=0.045)


@pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning")
def test_the_fit_is_frozen_and_has_a_column_for_each_column(rng):
    x = np.c_[rng.normal(size=50), np.full(50, 7), np.full(50, np.nan)]
    x[9, 0] = np.nan
    fit = ecp.e_auto(x).fit
    assert np.array_equal(np.isnan(fit.expected), np.isnan(x))
    assert (fit.high[:, 1] == 7).all()
    with pytest.raises(ValueError, match="read-only"):
        fit.level[0] = 0
    with pytest.raises(FrozenInstanceError):
        fit.level = x


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"holidays": "Narnia"}, "holidays='Narnia' is unknown"),
        ({"holidays": ["2023-13-01"]}, "'2023-13-01', which is no date"),
        ({"holidays": "US", "order_by": None}, "holidays needs dates"),
        ({"covariates": "damp"}, "'damp'"),
        ({"covariates": "day"}, "column 'day' is Date"),
        ({"covariates": 1 / (pl.col("meters") - 20)}, "at row .* is infinite"),
        ({"weights": "plant"}, "weights takes numbers"),
        ({"weights": ["heat", "meters"]}, "weights must be one column"),
        ({"weights": -pl.col("meters")}, "'meters' at row 0, day=2023-01-01 is negative"),
        ({"fitted": True, "every": "90d"}, "Leave out every="),
        ({"fitted": True, "alias": "use_low"}, "adds 'use_low'"),
    ],
)
def test_bad_holidays_covariates_and_weights_are_named(power, options, message):
    with pytest.raises(ecp.InputError, match=message):
        power[0].ecp.auto("use", **{"order_by": "day"} | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": "heat"}, "names a column, which only a frame has"),
        ({"covariates": np.zeros(9)}, "has 9 rows, and the series 20"),
        ({"weights": -np.ones(20)}, "Row 0 of weights is -1"),
    ],
)
def test_bad_covariates_and_weights_of_an_array_are_named(options, message):
    with pytest.raises(ecp.InputError, match=message):
        ecp.e_auto(np.arange(20), **options)


def test_an_empty_file_with_weights_is_reported_as_empty(tmp_path, capsys):
    (file := tmp_path / "empty.csv").write_text("use,meters\n")
    flags = "--method auto --columns use --weights meters"
    assert main(["detect", str(file), *flags.split()]) == 2
    assert "has no rows" in capsys.readouterr().err
