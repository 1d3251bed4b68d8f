"""`compare` on simulated series, whose true levels are known."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from scipy import stats

import ecp_polars as ecp
from benchmarks.simulate import ar
from ecp_polars.frames.compare.table import adjusted_p_values
from ecp_polars.series.student import p_value, t_95

MONDAY = date(2021, 1, 4)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def compared(values, new=1, **options):
    """Compare the last `new` values of each row of `values`."""
    values = np.atleast_2d(values)
    table = pl.DataFrame({"g": np.arange(len(values)).repeat(values.shape[1]), "x": values.ravel()})
    return table.ecp.compare("x", at=-new, by="g", **options)


def daily(values, **more):
    return pl.DataFrame(
        {"day": [MONDAY + timedelta(i) for i in range(len(values))], "x": values, **more}
    )


def only(table):
    [row] = table.iter_rows(named=True)
    return row


NOISES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "heavy tails": lambda rng, n: rng.standard_t(3, n),
    "two modes": lambda rng, n: rng.normal(size=n) + 15 * (rng.random(n) < 0.3),
    "whole numbers": lambda rng, n: np.round(0.45 * rng.normal(size=n)),
    "three values": lambda rng, n: rng.integers(3, size=n).astype(float),
    "autoregressive": lambda rng, n: ar(rng, n, 0.7).ravel(),
    "random walk": lambda rng, n: rng.normal(size=n).cumsum() / 2,
    "trend": lambda rng, n: rng.normal(size=n) + 0.2 * np.arange(n),
    "a step": lambda rng, n: rng.normal(size=n) + 30 * (np.arange(n) > 100),
}


@pytest.mark.parametrize("new", [1, 10])
@pytest.mark.parametrize("kind", NOISES)
def test_false_alarms_are_rare_and_intervals_hold_the_truth(kind, new):
    rng, count = np.random.default_rng(1), 120
    values = 100 + np.array([NOISES[kind](rng, 120 + new) for _ in range(count)])
    assert compared(values, new)["is_significant"].sum() <= stats.binom.ppf(0.995, count, 0.05)
    values[:, -new:] *= 1.5
    found = compared(values, new)
    misses = ((found["percent_low"] > 50) | (found["percent_high"] < 50)).sum()
    assert misses <= stats.binom.ppf(0.995, count, 0.05)
    assert found["is_significant"].mean() > 0.95


def test_on_normal_noise_it_is_near_the_textbook_prediction_interval():
    values = 50 + noise(100, 101)
    found, past = compared(values), values[:, :-1]
    textbook = stats.t.ppf(0.975, 99) * past.std(axis=1, ddof=1) * np.sqrt(1 + 1 / 100)
    assert 1 < np.median((found["expected_high"] - found["expected_low"]) / 2 / textbook) < 1.3
    assert np.abs(found["expected"] - 50).median() < 0.25
    assert found["observed"].to_list() == values[:, -1].tolist()
    excludes_zero = (found["percent_low"] > 0) | (found["percent_high"] < 0)
    assert excludes_zero.equals(found["is_significant"])


def test_the_new_values_play_no_part_in_what_is_expected():
    values = 100 + 20 * (np.arange(200) % 7 > 4) + noise(200)
    changed = np.append(values[:190], 3 * values[190:])
    both = compared([values, changed], 10)
    assert both["expected"][0] == both["expected"][1]
    assert both["percent_change"].to_list() == pytest.approx([0, 200], abs=12)


def test_rare_outliers_hide_nothing_and_a_second_mode_is_normal():
    values = 100 + noise(40, 101)
    spiky, modal = values.copy(), values + 30 * (noise(40, 101, seed=1) > 0.3)
    spiky[:, [20, 60, 90]], spiky[:, -1], modal[:, -1] = 1000, 115, 130
    assert compared(spiky, fdr=0.05)["is_significant"].all()
    assert compared(modal)["is_significant"].sum() <= 3


@pytest.mark.parametrize("factor", [1.2, 10, 0.2])
@pytest.mark.parametrize("since", [1, 2, 3, 4, 7, 15])
def test_a_step_in_the_history_is_not_blamed_on_the_rows_after_it(since, factor):
    values = 100 + noise(40, 61, seed=since)
    values[:, 60 - since :] *= factor
    found = compared(values)
    assert found["is_significant"].sum() <= 5
    assert not compared(values, min_percent=6)["is_significant"].any()
    values[:, -1] *= 1.3
    assert compared(values, direction="up")["is_significant"].sum() >= 39


def test_an_outlier_in_the_newest_row_is_not_taken_for_the_level():
    values = 100 + noise(2, 61)
    values[:, -2], values[:, -1] = 1000, [100, 400]
    found = compared(values)
    assert found["expected"].to_list() == pytest.approx([100, 100], abs=2)
    assert found["is_significant"].to_list() == [False, True]


def test_twice_the_recent_range_fails_however_noisy_the_past_was():
    values = 100 + noise(30, 201) * np.where(np.arange(201) < 165, 10, 1)
    values[:, -1] += 2 * np.ptp(values[:, -31:-1], axis=1)
    assert compared(values)["p_value"].max() < 0.01


@pytest.mark.parametrize("level", [0, 7, 1e-9, -3e200])
def test_a_constant_history(level):
    values = np.full((2, 21), float(level))
    values[1, -1] += abs(level) / 100 or 1
    found = compared(values)
    assert found["p_value"].to_list() == pytest.approx([1, 0])
    assert found["change_direction"].to_list() == [None, "up"]
    assert found["percent_change"][1] == (pytest.approx(1) if level else None)


@pytest.mark.parametrize("unit", [1e-300, 1e-9, 1e300, -1])
def test_the_unit_does_not_matter(unit):
    values = 100 + noise(60)
    values[-1] = 104
    plain, scaled = compared([values, unit * values]).iter_rows(named=True)
    assert scaled["p_value"] == pytest.approx(plain["p_value"])
    assert scaled["expected"] == pytest.approx(unit * plain["expected"])


@pytest.mark.filterwarnings("error")
def test_a_wild_value_overflows_nothing():
    values = 1e-200 * (100 + noise(2, 60))
    values[0, 20] = values[1, -1] = 1e300
    assert compared(values, sig_level=1e-6)["is_significant"].to_list() == [False, True]


def test_a_fall_is_not_carried_on_below_zero():
    values = np.append(100 - np.arange(95) + noise(95), np.full(30, 5))
    row = only(compared(values, 30))
    assert (row["expected"], row["expected_low"], row["observed"]) == (
        0,
        0,
        pytest.approx(5, abs=1),
    )


def test_a_ratio_to_what_may_have_been_zero_has_no_upper_end():
    row = only(compared(np.append(np.random.default_rng(0).poisson(1.5, 100), 12.0)))
    assert 0 < row["percent_low"] < row["percent_change"] < row["percent_high"] == np.inf


def test_a_change_of_unit_is_named():
    frame = pl.DataFrame({"x": noise(20), "unit": ["ms"] * 19 + ["us"]})
    with pytest.warns(ecp.EcpWarning, match="The unit changes from 'ms' to 'us'"):
        frame.ecp.compare("x", at=-1)


def test_a_rise_in_rare_events_is_found():
    rates = np.where(np.arange(2500) < 2000, 0.02, 0.12)
    row = only(compared((np.random.default_rng(0).random(2500) < rates).astype(float), 500))
    assert (row["expected"], row["observed"]) == pytest.approx((0.02, 0.12), abs=0.025)
    assert row["is_significant"]


@pytest.mark.parametrize("days", [400, 404, 405, 800])
def test_the_calendar_and_growth_are_carried_on(days):
    day = np.arange(days)
    level = 1 + 0.2 * np.sin(2 * np.pi * day / 365.25) if days > 730 else np.exp(day / 1000)
    truth = level * np.where(day % 7 > 4, 40, 100)
    frame = daily(truth * (1 + 0.01 * noise(days)))
    for new in (1, 3, 30):
        row = only(frame.ecp.compare("x", at=frame["day"][-new], order_by="day"))
        assert row["expected"] == pytest.approx(truth[-new:].mean(), rel=0.02)
        assert row["percent_high"] - row["percent_low"] < 12


@pytest.mark.parametrize("options", [{}, {"season": 12}])
def test_a_period_in_rows_is_carried_on(options):
    truth = 100 + 30 * np.sin(2 * np.pi * np.arange(243) / 12)
    assert compared(truth + noise(243), **options)["expected"][0] == pytest.approx(truth[-1], abs=2)


def test_a_closed_day_is_not_compared():
    day = np.arange(140)
    frame = daily((100 + noise(140)) * (day % 7 != 6))
    with pytest.warns(ecp.EcpWarning, match="always been about zero"):
        assert (
            only(frame.ecp.compare(at=frame["day"][-1], order_by="day"))["change_status"]
            == "closed"
        )
    assert only(frame.ecp.compare(at=frame["day"][-2], order_by="day"))[
        "expected"
    ] == pytest.approx(100, abs=1)


def test_a_holiday_is_expected():
    off = [MONDAY + timedelta(day) for day in (30, 95, 150, 201, 260, 299)]
    frame = daily(100 + noise(300)).with_columns(x=pl.col("x") - 50 * pl.col("day").is_in(off))
    assert only(frame.ecp.compare(at=off[-1], order_by="day"))["is_significant"]
    row = only(frame.ecp.compare(at=off[-1], order_by="day", holidays=off))
    assert (row["expected"], row["is_significant"]) == (pytest.approx(50, abs=8), False)


def test_covariates_are_allowed_for():
    heat, is_slow = 10 * noise(150, seed=1), noise(150, seed=2) > 0.5
    heat[-1], is_slow[-1] = 20, True
    truth = 100 + heat + 40 * is_slow
    frame = pl.DataFrame({"x": truth + noise(150), "heat": heat, "m": np.where(is_slow, "b", "a")})
    row = only(frame.ecp.compare("x", at=-1, covariates=["heat", "m"]))
    assert row["expected"] == pytest.approx(truth[-1], abs=2)
    assert row["expected_high"] - row["expected_low"] < 8
    unseen = frame.with_columns(frame["m"].scatter(149, "c"))
    with pytest.warns(ecp.EcpWarning, match="a value of 'm' that the history"):
        unseen.ecp.compare("x", at=-1, covariates=["heat", "m"])


def test_a_light_row_has_a_wide_interval():
    rng = np.random.default_rng(0)
    visits = rng.integers(200, 20_000, 200)
    rates, widths = rng.binomial(visits, 0.2) / visits, []
    for visits[-1] in (20, 300, 10_000):
        frame = pl.DataFrame({"rate": rates, "visits": visits})
        row = only(frame.ecp.compare("rate", at=-1, weights="visits"))
        widths.append((row["expected_high"] - row["expected_low"]) / 4 / np.sqrt(0.16 / visits[-1]))
    assert widths == pytest.approx([1, 1, 1], abs=0.5)


def test_series_that_cannot_be_compared_are_named():
    builds = {
        "fine": range(20),
        "new": [19],
        "gone": range(19),
        "short": range(16, 20),
        "bad": range(20),
    }
    rows = [(name, b, np.inf if name == "bad" else b % 3) for name in builds for b in builds[name]]
    frame = pl.DataFrame(rows, {"name": str, "build": int, "x": float}, orient="row")
    with pytest.warns(ecp.EcpWarning) as caught:
        found = frame.ecp.compare(
            at=19, by="name", order_by="build", on_error="skip", min_change=99
        )
    assert found.select("name", "change_status", "p_value", "is_significant").rows() == [
        (name, status, None, False)
        for name, status in [
            ("bad", "error"),
            ("gone", "gone"),
            ("new", "new"),
            ("short", "too short"),
        ]
    ]
    assert sorted(
        str(w.message).split("'")[-2]
        for w in caught
        if "not tested" in str(w.message) and "infinite" not in str(w.message)
    ) == ["gone", "new", "short"]


def test_filters_and_the_false_discovery_rate():
    values = 100 + noise(100, 61)
    values[:3, -1] = 150, 110, 50
    assert compared(values, fdr=0.01).filter("is_significant")["g"].to_list() == [0, 1, 2]
    assert compared(values, min_percent=20)["g"].to_list() == [0, 2]
    assert compared(values, min_change=8, direction="worse")["g"].to_list() == [0, 1]
    assert compared(values, min_effect=20, direction="worse", higher_is_better="2")[
        "g"
    ].to_list() == [0, 2]


def test_the_statistics_agree_with_scipy():
    p_values = np.random.default_rng(0).random(50) ** 3
    adjusted = adjusted_p_values(np.append(np.nan, p_values))
    np.testing.assert_allclose(adjusted, np.append(np.nan, stats.false_discovery_control(p_values)))
    for freedom in (4, 10, 30):
        assert t_95(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=0.02)
        assert p_value(5, freedom) == pytest.approx(2 * stats.t.sf(5, freedom), rel=0.15)


ZONE = ZoneInfo("Europe/Paris")


@pytest.mark.parametrize(
    ("times", "at"),
    [
        (list(range(30)), 27),
        (list(range(0, 60, 2)), 53.5),
        ([date(2024, 3, 1 + i) for i in range(30)], "2024-03-28"),
        ([date(2024, 3, 1 + i) for i in range(30)], np.datetime64("2024-03-28")),
        ([datetime(2024, 3, 1 + i, tzinfo=ZONE) for i in range(30)], date(2024, 3, 28)),
        ([f"v1.{i}.0" for i in range(30)], "v1.27.0"),
        (
            pl.Series([f"r{i}" for i in range(30)], dtype=pl.Enum([f"r{i}" for i in range(30)])),
            "r27",
        ),
    ],
)
def test_at_takes_any_kind_of_time_in_any_order_on_any_frame(times, at):
    frame = pl.DataFrame({"t": times, "x": noise(30)})
    found = frame.ecp.compare("x", at=at, order_by="t")
    assert found.select("n_before", "n_after").rows() == [(27, 3)]
    assert frame.reverse().lazy().ecp.compare("x", at=at, order_by="t").collect().equals(found)


def test_a_series_does_not_depend_on_the_others_or_on_threads():
    values = noise(3, 6000)
    together = compared(values, 50).drop("g")
    assert together.equals(pl.concat(compared(row, 50, threads=1).drop("g") for row in values))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": 99, "order_by": "t"}, "No row lies at or after at=99"),
        ({"at": 0}, "No row lies before at=0"),
        ({"at": "monday"}, "Without order_by=, at is a position"),
        ({"at": "monday", "order_by": "t"}, "cannot be compared with order_by"),
        ({"at": None, "order_by": "t"}, "cannot be compared with order_by"),
        ({"at": 5, "order_by": ["t", pl.col("t").alias("u")]}, "order_by must be one column"),
        ({"at": 5, "columns": "k"}, "'k' is text"),
        ({"at": 5, "order_by": "t", "holidays": "US"}, "holidays needs dates"),
        ({"at": 5, "min_percnt": 1}, "Did you mean 'min_percent'"),
    ],
)
def test_errors_name_their_cause(options, message):
    frame = pl.DataFrame({"t": range(20), "k": ["a", "b"] * 10, "x": noise(20)})
    with pytest.raises(ecp.InputError, match=message):
        frame.ecp.compare(**{"columns": "x"} | options)
