"""`bucket` finds each kind of change in raw rows, describes it, and is otherwise quiet."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from scipy import stats

from benchmarks.orders import (
    AFTER,
    AMOUNT,
    CHANGE,
    CHANGE_DAY,
    DAYS,
    dropping,
    orders,
    replacing,
    some,
)
from ecp_polars.frames.raw.distributions import Histograms, energy_parts
from ecp_polars.report.wording import sentences

DAILY = {"order_by": "time", "method": "auto", "bucket": "1d"}
TIME, IS_AFTER = pl.col("time"), np.arange(DAYS) >= CHANGE_DAY


@pytest.fixture(scope="module")
def rows():
    return orders(np.random.default_rng(1), 1000)


def only(changes):
    [change] = changes.iter_rows(named=True)
    assert abs(change["time"] - CHANGE) <= timedelta(days=1)
    return change | {"sentence": sentences(changes)[0]}


def test_a_table_without_a_change(rows):
    assert rows.ecp.change_points(**DAILY).is_empty()


def test_nulls(rows):
    changed = replacing("amount", pl.lit(None), some(0.1))(rows)
    change = only(changed.ecp.change_points(["amount", "app"], **DAILY))
    assert (change["change_kind"], change["position"]) == ("nulls", CHANGE_DAY)
    assert change["sentence"].startswith("amount is null in 12% of rows, up from 2% at 2025-04-06")


@pytest.mark.parametrize("column", ["app", "luck"])
def test_a_column_that_is_null_from_then_on(rows, column):
    change = only(replacing(column, pl.lit(None))(rows).ecp.change_points(column, **DAILY))
    assert change["sentence"].startswith(f"{column} is null in 100% of rows, up from 0%")


def test_missing_days_are_a_change_of_volume_and_of_nothing_else(rows):
    end = CHANGE + timedelta(days=14)
    changes = dropping(end > TIME)(rows).ecp.change_points(**DAILY)
    found = changes.select("time", "change_column", "change_kind", "change_direction").rows()
    assert found == [(CHANGE, "rows", "volume", "down"), (end, "rows", "volume", "up")]
    assert changes["fit_level_after"][0] == 0


def test_a_group_that_appears_and_one_that_stops(rows):
    region = pl.col("region")
    changed = rows.filter((region != "east") | AFTER, (region != "west") | ~AFTER)
    changes = changed.ecp.change_points("amount", by="region", **DAILY)
    found = changes.select("region", "time", "change_direction").rows()
    assert found == [("east", CHANGE, "up"), ("west", CHANGE, "down")]


def test_a_weekend_feed_that_stops(rows):
    changes = dropping(TIME.dt.weekday() > 5)(rows).ecp.change_points([], **DAILY)
    assert set(changes["change_kind"]) == {"volume"}
    assert (changes["time"] - CHANGE).abs().max() <= timedelta(days=7)


@pytest.mark.parametrize(
    "dtype", [pl.String, pl.Categorical, pl.Enum(["web", "ios", "android", "tv"])]
)
def test_a_new_category(rows, dtype):
    changed = replacing("app", pl.lit("tv"), some(0.01))(rows).cast({"app": dtype})
    change = only(changed.ecp.change_points("app", **DAILY))
    assert (change["change_kind"], change["change_category"]) == ("mix", "tv")
    assert change["fit_level_before"] == 0
    assert change["fit_level_after"] == pytest.approx(0.01, rel=0.2)


def test_the_categories_that_moved_are_named(rows):
    moved = (pl.col("app") == "android") & some(0.6)
    change = only(replacing("app", pl.lit("ios"), moved)(rows).ecp.change_points("app", **DAILY))
    assert change["changed_categories"] == "android, ios"
    assert change["sentence"].startswith("app is android in 10% of rows, down from 25%; ios moved")


def test_a_boolean(rows):
    flags = rows.with_columns(failed=pl.when(AFTER).then(some(0.08)).otherwise(some(0.05)))
    change = only(flags.ecp.change_points("failed", **DAILY))
    assert (change["change_kind"], change["change_category"]) == ("mix", "true")


def test_thousands_of_categories(rows, rng):
    wide = rows.with_columns(sku=pl.Series(rng.integers(4000, size=len(rows))).cast(pl.String))
    assert wide.ecp.change_points("sku", **DAILY).is_empty()
    one = only(replacing("sku", pl.lit("17"), some(0.02))(wide).ecp.change_points("sku", **DAILY))
    assert one["change_category"] == "17"
    many = replacing("sku", pl.col("sku").str.head(3))(wide).ecp.change_points("sku", **DAILY)
    assert only(many)["change_measure"] == "variety"
    assert only(many)["fit_level_before"] == pytest.approx(4000, rel=0.05)


STANDARD = (AMOUNT - AMOUNT.mean()) / AMOUNT.std()
NUMBERS = {
    "a shift": (AMOUNT + 10, True, "level"),
    "a factor": (1.2 * AMOUNT, True, "level"),
    "three times the spread about the mean": (
        AMOUNT + 2 * (AMOUNT - AMOUNT.mean()),
        True,
        "spread",
    ),
    "half the spread about the median": ((AMOUNT + AMOUNT.median()) / 2, True, "spread"),
    "a tail": (20 * AMOUNT, some(0.02), "shape"),
    "two modes": (
        AMOUNT.mean() + AMOUNT.std() * (0.3 * STANDARD + 1.9 * some(0.5) - 0.95),
        True,
        "shape",
    ),
}


@pytest.mark.parametrize("case", NUMBERS)
def test_level_spread_and_shape(rows, case):
    value, where, kind = NUMBERS[case]
    change = only(replacing("amount", value, where)(rows).ecp.change_points("amount", **DAILY))
    assert change["change_kind"] == kind


def test_the_spread_of_rows_shows_although_each_day_has_its_own_mean(rng):
    day = np.arange(300).repeat(200)
    y = rng.normal(0, 10, 300)[day] + rng.normal(0, np.where(day < 200, 20, 60))
    changes = pl.DataFrame({"day": day, "y": y}).ecp.change_points(
        order_by="day", method="auto", bucket=1
    )
    assert changes.select("day", "change_kind").rows() == [(200, "spread")]
    assert changes.select("fit_spread_before", "fit_spread_after").row(0) == pytest.approx(
        (20, 60), rel=0.03
    )


@pytest.mark.parametrize(("centre", "unit"), [(40.7, 1e-3), (1.7e9, 1e3), (-5, 1), (0, 1e-100)])
def test_the_origin_and_the_unit_do_not_matter(rows, rng, centre, unit):
    noise = pl.Series(rng.normal(size=len(rows)))
    table = rows.select("time", x=centre + unit * noise * (1 + 0.2 * AFTER))
    change = only(table.ecp.change_points(**DAILY))
    assert change["fit_spread_after"] == pytest.approx(1.2 * unit, rel=0.02)


def test_enormous_outliers_hide_nothing(rows):
    changed = replacing("amount", 1.1 * AMOUNT)(rows)
    changed = changed.with_columns(
        AMOUNT * pl.when(some(0.003)).then(1e3 / pl.col("luck")).otherwise(1)
    )
    assert only(changed.ecp.change_points("amount", **DAILY))["change_kind"] == "level"


def test_the_measures_are_those_of_the_rows(rng):
    a, b = rng.gamma(2, size=300), rng.gamma(3, size=400)
    sides = [Histograms(np.zeros(len(x), int), np.sort(x), np.ones(len(x)), 1) for x in (a, b)]
    assert sum(energy_parts(*sides).values()) == pytest.approx(stats.energy_distance(a, b) ** 2)
    distance = np.abs(a[:, None] - a).sum() / (300 * 299)
    assert sides[0].spread().item() == pytest.approx(distance * np.sqrt(np.pi) / 2)
    assert sides[1].mean_between(0.25, 0.75).item() == pytest.approx(stats.trim_mean(b, 0.25))


def test_many_rows_do_not_make_ordinary_days_differ(rng):
    table = orders(rng, 30_000, wander=0.05, days=50)
    assert table.ecp.change_points(["amount", "app"], **DAILY).is_empty()


@pytest.mark.parametrize("sizes", [(5, 1500), (1500, 20)])
def test_a_change_of_volume_changes_nothing_else(rng, sizes):
    table = orders(rng, np.where(IS_AFTER, *sizes), skew=1.5)
    assert table.ecp.change_points(**DAILY)["change_kind"].to_list() == ["volume"]


@pytest.mark.parametrize("sizes", [np.geomspace(100, 3000, DAYS), np.linspace(100, 3000, DAYS)])
def test_steady_growth_is_no_change(rng, sizes):
    assert orders(rng, sizes).ecp.change_points([], **DAILY).is_empty()


def test_one_steady_tail_shows_a_spread_that_bad_days_hide(rng):
    day = np.arange(200).repeat(500)
    late = rng.exponential(rng.lognormal(3, 1, 200)[day]) * (rng.random(len(day)) < 0.4)
    table = pl.DataFrame(
        {"day": day, "delay": (rng.normal(-4, 3, len(day)) + late) * (1 + (day >= 120))}
    )
    changes = table.ecp.change_points(order_by="day", method="auto", bucket=1)
    assert changes["day"].to_list() == [120]


def test_thin_buckets_count_for_less(rows):
    is_thin = TIME.is_between(CHANGE, CHANGE + timedelta(days=5))
    thin = rows.filter(~is_thin | some(0.002)).drop("luck")
    assert set(thin.ecp.change_points(**DAILY)["change_kind"]) == {"volume"}


def test_holidays_and_covariates_explain_buckets(rng):
    promoted = np.arange(DAYS) % 47 < 20
    table = orders(rng, 500 * (1 + promoted))
    day = (TIME - TIME.min().dt.truncate("1d")).dt.total_days()
    table = table.with_columns(promoted=day % 47 < 20, heat=day % 47 // 20 == 0)
    assert table.ecp.change_points([], **DAILY).height > 2
    for covariate in ("promoted", pl.col("heat").cast(pl.Float64)):
        assert table.ecp.change_points([], covariates=covariate, **DAILY).is_empty()

    closed = [date(2025, 3, day) for day in range(10, 16)]
    table = orders(rng, 500).filter(~TIME.dt.date().is_in(closed) | some(0.3))
    assert table.ecp.change_points([], **DAILY).height == 2
    assert table.ecp.change_points([], holidays=closed, **DAILY).is_empty()


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"by": "region"}, {"slices": ["region", "tier"]}])
def test_the_rates_of_false_changes_hold_for_the_whole_table(options):
    tables = (orders(np.random.default_rng(seed), 200, days=100) for seed in range(40))
    assert sum(table.ecp.change_points(**DAILY, **options).height > 0 for table in tables) <= 4
