"""What the method "auto" reads from `order_by`."""

from datetime import date, datetime

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp

DAYS = pl.date_range(date(2024, 1, 1), date(2024, 10, 31), eager=True)
MONTHS = pl.date_range(date(2010, 1, 1), date(2019, 12, 1), "1mo", eager=True)


def noisy(times, signal):
    return pl.DataFrame({"t": times, "x": np.random.default_rng(1).normal(signal)})


def one_change(frame, order_by="t"):
    [change] = ecp.change_points(frame, "x", order_by=order_by, method="auto").to_dicts()
    return change


@pytest.fixture
def daily():
    """Busy weekends, a rise of 0.2 a day, and a fall on the 19th of July."""
    day = np.arange(len(DAYS))
    return noisy(DAYS, 100 + 8 * (day % 7 > 4) + 0.2 * day - 10 * (day >= 200))


@pytest.fixture
def monthly():
    month = np.arange(len(MONTHS))
    return noisy(MONTHS, 50 + 8 * np.sin(month * np.pi / 6) + 0.5 * month - 12 * (month >= 70))


@pytest.mark.parametrize("dtype", [pl.Date, pl.Datetime("ms"), pl.Datetime("ns", "Europe/London")])
def test_dates_give_the_week_and_a_slope_by_the_day(daily, dtype):
    change = one_change(daily.cast({"t": dtype}))
    assert (change["position"], change["fit_slope_per"]) == (200, "day")
    assert change["fit_slope_before"] == pytest.approx(0.2, abs=0.01)
    assert "weekly pattern" in change["fit_model"]


@pytest.mark.parametrize(
    "kept",
    [
        ~pl.col("t").is_between(date(2024, 3, 1), date(2024, 5, 3)),
        pl.col("t").dt.weekday() < 7,
        pl.col("t").dt.day() % 4 > 0,
    ],
)
@pytest.mark.filterwarnings("ignore:.*(rows are absent|values are missing)")
def test_a_gap_in_a_drift_is_no_step(daily, kept):
    assert one_change(daily.filter(kept))["t"] == date(2024, 7, 19)
    nulls = daily.with_columns(pl.when(kept).then("x"))
    assert one_change(nulls)["position"] == 200


@pytest.mark.parametrize("dtype", [pl.Int32, pl.Float64, pl.Duration("us")])
@pytest.mark.filterwarnings("ignore:.*rows are absent")
def test_numbers_give_the_gaps_too(daily, dtype):
    frame = daily.with_columns(t=(60 * pl.int_range(pl.len())).cast(dtype))
    change = one_change(pl.concat([frame[:60], frame[120:]]))
    assert change["position"] == 140
    assert "a pattern every 7" in change["fit_model"]


@pytest.mark.parametrize("start", [datetime(2024, 3, 20), datetime(2024, 10, 15)])
@pytest.mark.parametrize("interval", ["1h", "20m"])
def test_a_daily_pattern_follows_local_time_across_daylight_saving(start, interval):
    end = pl.lit(start).dt.offset_by("25d")
    times = pl.datetime_range(start, end, interval, time_zone="Europe/Berlin", eager=True)
    hour = (times.dt.hour() + times.dt.minute() / 60).to_numpy()
    late = np.arange(len(times)) >= 400
    change = one_change(noisy(times, 50 + 10 * np.sin(hour * np.pi / 12) + 6 * late))
    assert change["t"] == times[400]
    assert change["fit_model"].count("pattern") == change["fit_model"].count("daily") == 1


@pytest.mark.parametrize("start", [datetime(2024, 3, 25), datetime(2024, 10, 22)])
def test_a_slope_follows_elapsed_time_across_daylight_saving(start):
    end = pl.lit(start).dt.offset_by("12d")
    times = pl.datetime_range(start, end, "1h", time_zone="Europe/Berlin", eager=True)
    hours = np.arange(len(times))
    assert one_change(noisy(times, 20 * hours - 15 * (hours >= 220)))["position"] == 220


@pytest.mark.parametrize(("frame", "form"), [("monthly", "%Y%m"), ("daily", "%Y%m%d")])
def test_numbers_such_as_yyyymmdd_are_dates(request, frame, form):
    dated = request.getfixturevalue(frame)
    as_numbers = dated.with_columns(pl.col("t").dt.strftime(form).cast(pl.Int32))
    times = dict.fromkeys(["t", "t_low", "t_high"])
    assert one_change(as_numbers) | times == one_change(dated) | times


def test_a_step_is_not_mistaken_for_a_seasonal_pattern():
    month, rng = np.arange(len(MONTHS)), np.random.default_rng(0)
    frames = (
        pl.DataFrame({"t": MONTHS, "x": rng.normal(0.3 * month - 12 * (month >= 65))})
        for _ in range(40)
    )
    models = [
        ecp.change_points(f, "x", order_by="t", method="auto")["fit_model"][0] for f in frames
    ]
    assert sum("pattern" in model for model in models) <= 2


def test_other_numbers_of_six_digits_stay_numbers(monthly):
    change = one_change(monthly.with_columns(t=201001 + pl.int_range(pl.len())))
    assert (change["position"], change["fit_slope_per"]) == (70, "row")


@pytest.mark.parametrize("day", [pl.col("t"), pl.col("t").dt.month_end()])
def test_months_of_unequal_length_give_the_year(monthly, day):
    change = one_change(monthly.with_columns(day))
    assert (change["position"], change["fit_slope_per"]) == (70, "year")
    assert change["fit_slope_before"] == pytest.approx(6, abs=0.3)
    assert "yearly pattern" in change["fit_model"]


@pytest.mark.parametrize("order_by", ["text", ["year", "month"]])
def test_text_and_several_columns_give_only_the_order(monthly, order_by):
    time = pl.col("t").dt
    frame = monthly.with_columns(text=time.strftime("%Y-%m"), year=time.year(), month=time.month())
    change = one_change(frame.reverse(), order_by)
    assert (change["position"], change["fit_slope_per"]) == (70, "row")
    assert "a pattern every 12 rows" in change["fit_model"]


@pytest.mark.filterwarnings("ignore:.*only each time's mean")
def test_rows_that_share_a_time_count_as_one_observation():
    commit = np.arange(600) // 10
    commit_effect = np.random.default_rng(1).normal(0, 3, 60)[commit]
    change = one_change(noisy(commit, commit_effect + 20 * (commit >= 40)))
    assert (change["t"], change["position"], change["n_after"]) == (40, 400, 200)
    assert "one mean for each time" in change["fit_model"]


@pytest.mark.parametrize(("count", "days"), [(20, 7), (12, 14), (150, 30)])
def test_a_column_with_a_value_every_few_days_learns_no_pattern_from_a_step(rng, count, days):
    values, step = np.full(count * days, np.nan), count * 2 // 3
    values[::days] = rng.normal(np.where(np.arange(count) < step, 1400, 5), 10)
    frame = pl.DataFrame({"day": pl.Series(np.arange(len(values)) + 4).cast(pl.Date), "x": values})
    with pytest.warns(ecp.EcpWarning, match="missing"):
        changes = frame.ecp.change_points("x", order_by="day", method="auto")
    assert changes["position"].to_list() == [step * days]


def test_a_weekly_pattern_that_grows_with_the_counts_does_not_change(rng):
    day = np.arange(365)
    counts = rng.poisson(100 * np.exp(0.01 * day) * (1 - 0.3 * (day % 7 > 4)))
    frame = pl.DataFrame({"day": pl.Series(day).cast(pl.Date), "x": counts})
    changes = frame.ecp.change_points("x", order_by="day", method="auto")
    assert changes.filter(pl.col("change_kind") != "spread").is_empty()
    assert changes.height <= 1  # the relative noise of a count does shrink as it grows
