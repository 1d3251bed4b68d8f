"""Kinds of series that a plain model of steps in noise gets wrong, each simulated."""

from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp
from benchmarks.scenarios import SHOP_WEEK, ar, levels

pytestmark = pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning")
ROWS = np.arange(400)
RUNS = 10


def days(n):
    return pl.date_range(date(2018, 2, 5), date(2018, 2, 5) + timedelta(n - 1), eager=True)


def changes_of(values, times=None, **options):
    frame = pl.DataFrame({"t": np.arange(len(values)) if times is None else times, "x": values})
    return ecp.change_points(frame, "x", order_by="t", method="auto", **options)


def shop(rng, n):
    return 500 * SHOP_WEEK[np.arange(n) % 7] * rng.lognormal(0, 0.04, n)


def holidays_and_an_outage(rng):
    sales = shop(rng, 400)
    sales[rng.choice(np.r_[:240, 270:400], 14, replace=False)] *= 0.4
    sales[250:255] = 0
    return sales, days(400)


def christmases(rng):
    dates = days(1300)
    is_shut = ((dates.dt.month() == 12) & (dates.dt.day() > 22)).to_numpy()
    return shop(rng, 1300) * np.where(is_shut, 0.4, 1), dates


def paydays(rng):
    return shop(rng, 600) * np.where(days(600).dt.day() <= 6, 1.5, 1), days(600)


def counter(rng):
    total = rng.poisson(50 + levels(400, [250], [40])).cumsum()
    for row in (70, 330):
        total[row:] -= total[row - 1]
    return total, None


def frozen(rng):
    values = rng.normal(size=400)
    values[150:190] = values[150]
    return values, None


def moved_weekend(rng):
    return rng.normal(50 - 8 * ((ROWS + 2 * (ROWS >= 210)) % 7 > 4)), days(400)


def long_bursts(rng):
    values, row = rng.normal(3, 0.3, 3000), 0
    while (row := row + rng.geometric(1 / 70)) < 3000:
        length = rng.geometric(1 / 8)
        values[row : row + length] += rng.uniform(50, 80)
        row += length
    return values, None


def closed_on_sundays(rng):
    return shop(rng, 400) * (ROWS % 7 < 6) * (1 - 0.3 * (ROWS >= 220)), days(400)


def swings_begin(rng):
    return ar(rng, 900, 0.9) * (1 + levels(900, [200], [9])), None


KINDS = {
    "an outage among holidays": (holidays_and_an_outage, [250, 255], 0),
    "the same dates in other years": (christmases, [], 0),
    "the day of the month": (paydays, [], 0),
    "a counter with resets": (counter, [250], 2),
    "held readings": (lambda r: (r.normal(size=40).repeat(15), None), [], 0),
    "a step in held readings": (
        lambda r: (r.normal(levels(50, [30], [9])).repeat(8), None),
        [240],
        0,
    ),
    "a frozen value": (frozen, [150, 190], 0),
    "a weekend that moves": (moved_weekend, [210], 7),
    "rare events": (lambda r: (r.random(400) < 0.02 + 0.35 * (ROWS >= 280), None), [280], 15),
    "a few slow requests": (
        lambda r: (r.normal(size=2000) + 50 * (r.random(2000) < levels(2000, [1200], [0.1])), None),
        [1200],
        60,
    ),
    "long bursts": (long_bursts, [], 0),
    "a shop that is shut on Sundays": (closed_on_sundays, [220], 2),
    "swings that grow tenfold": (swings_begin, [200], 15),
}


@pytest.mark.parametrize("name", KINDS)
def test_the_changes_are_found_and_nothing_else(name):
    make, truth, margin = KINDS[name]
    found = [changes_of(*make(np.random.default_rng(seed)))["position"] for seed in range(RUNS)]
    assert sum(rows.to_list() == pytest.approx(truth, abs=margin) for rows in found) >= 0.7 * RUNS


@pytest.mark.parametrize("length", [6, 14, 40, 160])
def test_a_gradual_collapse_is_one_change_between_its_two_levels(rng, length):
    level = np.interp(ROWS, [200 - length / 2, 200 + length / 2], [100, 8])
    [change] = changes_of(level * rng.normal(1, 0.04, 400)).to_dicts()
    assert change["position"] == pytest.approx(200, abs=2 + length / 20)
    assert (change["fit_level_before"], change["fit_level_after"]) == pytest.approx((100, 8), 0.05)


@pytest.mark.parametrize("length", [10, 30, 80])
def test_a_dip_with_a_gradual_recovery_is_a_fall_and_a_rise(rng, length):
    level = np.where(ROWS >= 150, np.interp(ROWS, [150, 150 + length], [60, 100]), 100)
    fall, rise = changes_of(rng.normal(level, 2), sig_level=0.01).to_dicts()
    assert (fall["position"], fall["change_direction"]) == (150, "down")
    assert (rise["change_direction"], rise["fit_level_after"]) == ("up", pytest.approx(100, abs=2))


def test_a_total_changes_its_slope(rng):
    total = rng.poisson(100 + levels(400, [250], [50])).cumsum()
    [change] = changes_of(total).to_dicts()
    assert (change["change_kind"], change["fit_level_before"]) == ("trend", total[249])
    assert (change["fit_slope_before"], change["fit_slope_after"]) == pytest.approx(
        (100, 150), 0.03
    )


def test_small_steps_do_not_hide_the_large_ones_of_a_staircase(rng):
    rows = np.arange(25, 1000, 25)
    sizes = rng.choice([-1, 1], len(rows)) * np.geomspace(1, 40, len(rows))[rng.permutation(39)]
    found = changes_of(levels(1000, rows, sizes.cumsum()) + ar(rng, 1000, 0.3))["position"]
    assert set(rows[np.abs(sizes) > 8]) <= set(found)


def test_a_level_is_one_that_its_side_reached(rng):
    rows = np.arange(200)
    values = rng.normal(100 + rows + 30 * (rows >= 100))
    changes = changes_of(values, rows + 365 * (rows >= 100))
    for change in changes.to_dicts():
        before, after = np.split(values, [change["position"]])
        assert before.min() <= change["fit_level_before"] <= before.max()
        assert after.min() <= change["fit_level_after"] <= after.max()
    assert changes["position"].to_list() == [100]


@pytest.mark.parametrize(
    "seconds",
    [
        np.append(0, 1.7e9 + np.arange(199)),
        1.7e9 + 86_400 * (np.arange(200) // 5) + np.arange(200) % 5 / 1000,
    ],
    ids=["a row in 1970", "rows a millisecond apart"],
)
def test_the_cost_follows_the_rows_whatever_their_times(rng, seconds):
    times = [datetime(1970, 1, 1) + timedelta(seconds=float(second)) for second in seconds]
    changes = changes_of(rng.normal(levels(200, [100], [8])), times)
    assert changes["position"].to_list() == [100]
