"""`slices` names where a change is, and `explain` splits it."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import ecp_polars as ecp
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
from ecp_polars.frames.raw.measures import format_slices, parse_slices
from ecp_polars.report.wording import sentences

SLICES = ["region", "app", "tier", "store"]
DAILY = {"order_by": "time", "method": "auto", "bucket": "1d", "slices": SLICES}
EAST, WEB, PAID = pl.col("region") == "east", pl.col("app") == "web", pl.col("tier") == "paid"
WEST_IOS = (pl.col("region") == "west") & (pl.col("app") == "ios")
CAUSES = {
    "region=east": EAST,
    "region=east, app=web": EAST & WEB,
    "region=east, app=web, tier=paid": EAST & WEB & PAID,
    "region=east, app=web; region=west, app=ios": (EAST & WEB) | WEST_IOS,
    None: pl.lit(True),
}
PLANTS = {
    "level": lambda where: replacing("amount", 1.4 * AMOUNT, where),
    "nulls": lambda where: replacing("amount", pl.lit(None), where & some(0.15)),
    "volume": lambda where: dropping(where & some(0.5)),
}


@pytest.fixture(scope="module")
def rows():
    return orders(np.random.default_rng(3), 1500)


def change_of(table, kind, column="amount", **options):
    changes = table.ecp.change_points(column, **DAILY | options).filter(change_kind=kind)
    [change] = changes.iter_rows(named=True)
    assert abs(change["time"] - CHANGE) <= timedelta(days=1)
    return change | {"sentence": sentences(changes)[0]}


@pytest.mark.parametrize("kind", PLANTS)
@pytest.mark.parametrize("cause", CAUSES)
def test_the_smallest_slices_are_named(rows, cause, kind):
    change = change_of(PLANTS[kind](CAUSES[cause])(rows), kind)
    assert change["change_slice"] == cause
    assert (
        change["change_slice_share"] is None
        if cause is None
        else change["change_slice_share"] > 0.6
    )


@pytest.mark.parametrize("seed", [1, 14])
def test_stores_with_a_few_rows_are_not_named_by_chance(seed):
    """In each of these tables, some store's t would be significant if it were a normal score."""
    plant = replacing("amount", 1.3 * AMOUNT, EAST & WEB & PAID)
    change = change_of(plant(orders(np.random.default_rng(seed), 1500)), "level")
    assert change["change_slice"] == "region=east, app=web, tier=paid"


def test_a_slice_among_a_thousand(rows):
    store = pl.when(some(0.03)).then(pl.lit("17")).otherwise("store")
    changed = PLANTS["level"](pl.col("store") == "17")(rows.with_columns(store=store))
    assert change_of(changed, "level")["change_slice"] == "store=17"


def test_a_change_in_a_twentieth_of_the_rows_that_the_whole_hides(rng):
    small = (pl.col("region") == "south") & (pl.col("app") == "android")
    changed = replacing("amount", 1.25 * AMOUNT, small)(orders(rng, wander=0.1))
    assert changed.ecp.change_points("amount", **DAILY | {"slices": None}).is_empty()
    change = change_of(changed, "level")
    assert change["sentence"].startswith("where region=south, app=android, the mean of amount rose")
    assert change["percent_change"] == pytest.approx(25, abs=7)


@pytest.mark.parametrize("seed", range(4))
def test_an_outage_or_rare_extremes_give_no_slice_a_change(seed):
    rows = orders(np.random.default_rng(seed), 600).with_columns(
        amount=pl.when(some(0.005)).then(-9999).otherwise(AMOUNT)
    )
    rows = dropping(pl.col("time") < CHANGE + timedelta(days=3))(rows)
    changes = rows.ecp.change_points("amount", **DAILY)
    assert changes.select("change_kind", "change_slice").rows() == [("volume", None)] * 2


def test_a_tiny_slice_that_appears(rows):
    change = change_of(
        rows.filter(AFTER | ~some(0.005)).with_columns(pilot=some(0.005)),
        "volume",
        slices=["region", "pilot"],
    )
    assert (change["change_slice"], change["fit_level_before"]) == ("pilot=true", 0)


def test_a_volume_is_explained_without_unfinished_buckets_and_can_fall_to_nothing(rows):
    at = {"at": CHANGE + timedelta(days=1), "order_by": "time", "slices": "app"}
    whole, cut = (rows.filter(pl.col("time") < CHANGE + timedelta(days=d)) for d in (4, 4.2))
    assert_frame_equal(cut.ecp.explain(**at), whole.ecp.explain(**at))
    outage = dropping(pl.col("time") < CHANGE + timedelta(days=8))(rows)
    assert outage.ecp.explain(period="7d", **at)["mean_after"].sum() == 0


def test_a_slice_that_appears(rows):
    change = change_of(rows.filter(AFTER | ~WEST_IOS), "volume")
    assert change["change_slice"] == "region=west, app=ios"


def test_spread_and_mix_have_slices_too(rows):
    wider = replacing("amount", AMOUNT + 2 * (AMOUNT - AMOUNT.filter(EAST).mean()), EAST)(rows)
    assert change_of(wider, "spread")["change_slice"] == "region=east"
    moved = replacing("app", pl.lit("tv"), EAST & PAID & some(0.3))(rows)
    assert change_of(moved, "mix", "app")["change_slice"] == "region=east, tier=paid"


def test_a_column_that_repeats_another_adds_nothing(rows):
    changed = PLANTS["level"](EAST)(rows).with_columns(country=EAST | (pl.col("region") == "west"))
    assert (
        change_of(changed, "level", slices=["country", "region"])["change_slice"] == "region=east"
    )


@pytest.fixture(scope="module")
def simpson(rows):
    """Every slice's amounts rise, but the dearer tier shrinks, so the mean falls."""
    return dropping(PAID & some(0.8))(replacing("amount", 1.03 * AMOUNT)(rows))


def test_simpsons_paradox_is_put_down_to_the_slice_that_shrank(simpson):
    change = change_of(simpson, "level")
    assert (change["change_direction"], change["change_slice"]) == ("down", "tier=paid")
    assert change["sentence"].split(" at ")[0].endswith("of that is where tier=paid")


@pytest.mark.parametrize(
    "slices", [["tier"], SLICES, [*SLICES, (1000 * pl.col("luck")).floor() % 97]]
)
def test_the_parts_add_up_and_show_the_paradox(simpson, slices):
    parts = simpson.ecp.explain("amount", at=CHANGE, order_by="time", slices=slices)
    before, after = (simpson.filter(side)["amount"].mean() for side in (~AFTER, AFTER))
    assert parts["contribution"].sum() == pytest.approx(after - before)
    assert parts["share"].sum() == pytest.approx(1)
    assert parts["rate"].sum() == pytest.approx(0.03 * before, rel=0.6)
    assert parts["contribution"].abs().is_sorted(descending=True)


def test_the_parts_by_hand():
    table = pl.DataFrame(
        {"t": [0, 0, 1, 1, 1, 1], "g": [*"ab", *"abbc"], "x": [10, 20, 12, 20, 20, 28]}
    )
    parts = table.ecp.explain("x", at=1, order_by="t", slices="g").sort("g")
    # The means are 15 and 20, and so average 17.5.
    assert parts["mix"].to_list() == [-0.25 * (11 - 17.5), 0, 0.25 * (28 - 17.5)]
    assert parts["rate"].to_list() == [0.375 * 2, 0, 0]
    assert parts.select("n_before", "mean_before").row(2) == (0, None)


def test_volume_nulls_groups_and_periods(rows):
    changed, at = dropping(EAST)(rows), {"at": CHANGE.date(), "order_by": "time"}
    parts = changed.ecp.explain(slices="region", **at)
    before, after = (
        changed.filter(~AFTER).height / CHANGE_DAY,
        changed.filter(AFTER).height / (DAYS - CHANGE_DAY),
    )
    assert parts["contribution"].sum() == pytest.approx(after - before)
    assert (parts["region"][0], parts["mix"].sum()) == ("east", pytest.approx(0, abs=1e-9))

    query = changed.lazy().ecp.explain(AMOUNT.is_null(), slices="app", by="tier", period="2w", **at)
    near = changed.filter((pl.col("time") - CHANGE).abs() < timedelta(weeks=2))
    shares = [AMOUNT.is_null().filter(side).mean() for side in (AFTER, ~AFTER)]
    expected = near.group_by("tier").agg(contribution=shares[0] - shares[1])
    found = query.collect().group_by("tier").agg(pl.sum("contribution"))
    assert_frame_equal(found, expected, check_row_order=False)


def test_a_date_is_midnight_in_the_zone_of_the_times(rows):
    zoned = rows.with_columns(pl.col("time").dt.replace_time_zone("Asia/Tokyo"))
    found, expected = (
        t.ecp.explain("amount", at="2025-04-06", order_by="time", slices="app")
        for t in (zoned, rows)
    )
    assert_frame_equal(found, expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": "2030-01-01"}, "No row after"),
        ({"at": "soon"}, "cannot be compared"),
        ({"column": "app"}, "category's share"),
        ({"slices": []}, "some slices="),
        ({"period": 3}, "period is a duration"),
    ],
)
def test_errors_name_the_cause(rows, options, message):
    with pytest.raises(ecp.InputError, match=message):
        rows.ecp.explain(**{"at": CHANGE, "order_by": "time", "slices": "app"} | options)


texts = st.text(' ,;="\\\nnul', max_size=5) | st.just("null")


@given(
    st.lists(
        st.lists(st.tuples(texts, texts | st.none()), min_size=1, max_size=3).map(tuple),
        min_size=1,
        max_size=3,
    )
)
def test_any_slices_can_be_read_back(slices):
    assert parse_slices(format_slices(tuple(slices))) == tuple(slices)
