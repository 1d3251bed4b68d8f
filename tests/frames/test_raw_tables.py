"""What `bucket` makes of a table: its buckets, its columns, and every route to one answer."""

from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ecp_polars as ecp
from benchmarks.orders import AMOUNT, CHANGE, START, orders, replacing, some
from ecp_polars.frames.analysis.audit import Audit
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.frames.raw import summaries
from ecp_polars.frames.raw.request import request_for

DAILY = {"order_by": "time", "method": "auto", "bucket": "1d"}
TIME = pl.col("time")


@pytest.fixture(scope="module")
def rows():
    table = replacing("amount", 1.4 * AMOUNT, pl.col("app") == "ios")(
        orders(np.random.default_rng(2), 700)
    )
    return replacing("tier", pl.lit("gold"), some(0.05))(table).drop("store", "luck")


def volumes(times, bucket):
    """Return each bucket's start and rows. Those of an unfinished one are None."""
    table, settings = (
        times.to_frame("t"),
        Settings.of(None, "auto", {"order_by": "t", "bucket": bucket}),
    )
    panel = request_for(table.schema, settings).panel(table.lazy(), Audit())
    return pl.DataFrame(
        {"t": panel.times[0], "rows": pl.Series(panel.measured[0], nan_to_null=True)}
    )


@pytest.mark.parametrize("options", [{}, {"by": "region"}, {"slices": ["app", "region"]}])
def test_every_route_gives_one_answer(rows, options, tmp_path, monkeypatch):
    expected = rows.ecp.change_points(**DAILY, **options)
    assert {"level", "mix"} <= set(expected["change_kind"])
    rows.sample(fraction=1, shuffle=True, seed=0).write_parquet(tmp_path / "shuffled.parquet")
    monkeypatch.setattr(summaries, "BATCH_ROWS", 9000)
    for frame in (rows.lazy(), pl.scan_parquet(tmp_path / "shuffled.parquet")):
        query = frame.ecp.change_points(**DAILY, **options)
        assert query.collect_schema() == expected.schema
        assert_frame_equal(query.collect(), expected, check_exact="slices" not in options)


def test_threads_summarise_many_batches_as_one_thread_does():
    rng, count = np.random.default_rng(0), 2 * summaries.BATCH_ROWS + 1000
    day = rng.integers(40, size=count)
    rows = pl.DataFrame({"day": day, "x": rng.normal(size=count) + (day >= 25)})
    options = {"order_by": "day", "method": "auto", "bucket": 1}
    alone, shared = (rows.ecp.change_points(**options, threads=n) for n in (1, 2))
    assert alone.select("position", "change_kind").rows() == [(25, "level")]
    assert_frame_equal(shared, alone, check_exact=True)


def test_weights_stand_for_rows(rows):
    rounded = rows.select(TIME.dt.date(), AMOUNT // 20, "tier")
    counted = rounded.group_by(pl.all()).len()
    assert_frame_equal(
        counted.ecp.change_points(weights="len", **DAILY), rounded.ecp.change_points(**DAILY)
    )


def test_the_usual_columns_come_first_and_the_filters_apply(rows):
    changes = rows.ecp.change_points(**DAILY)
    usual = rows.head(99).ecp.change_points(
        "amount", order_by="time", method="auto", separately=True
    )
    assert changes.columns == [
        *usual.columns,
        "change_measure",
        "change_category",
        "changed_categories",
    ]
    assert changes["time"].to_list() == [CHANGE] * 2
    assert rows.ecp.change_points(min_percent=50, **DAILY)["change_kind"].to_list() == ["mix"]
    assert rows.ecp.change_points(last=30, **DAILY).is_empty()
    assert rows.ecp.change_points(fdr=0.01, **DAILY)["p_value"].max() <= 0.01
    assert ecp.change_points(rows.to_pandas(), **DAILY).equals(changes)


@pytest.mark.parametrize("zone", ["America/New_York", "America/Sao_Paulo", "Asia/Kathmandu", None])
@pytest.mark.parametrize("bucket", ["1h", "6h", "1d", "1w", "1mo"])
def test_buckets_follow_local_time_even_where_they_are_empty(zone, bucket):
    times = pl.datetime_range(datetime(2018, 1, 1, 3), datetime(2019, 1, 1), "15m", eager=True)
    times = times if zone is None else times.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
    starts = times.dt.truncate(bucket).unique().sort()
    every = volumes(times.filter(times.dt.month().is_in([1, 6, 12])), bucket)["t"]
    assert every.equals(starts.head(len(every)))
    assert len(every) > 0.9 * len(starts)


def test_months_of_different_lengths_have_the_same_volume():
    days = pl.date_range(date(2020, 1, 1), date(2023, 12, 31), eager=True).alias("time").to_frame()
    changed = pl.concat([days] * 50 + [days.filter(date(2022, 7, 1) <= TIME)])
    changes = changed.ecp.change_points(**DAILY | {"bucket": "1mo"})
    assert changes["time"].to_list() == [date(2022, 7, 1)]
    assert changes["percent_change"][0] == pytest.approx(2)


def test_unfinished_buckets_are_left_out():
    times = pl.datetime_range(datetime(2025, 1, 1, 15), datetime(2025, 1, 9, 10), "1h", eager=True)
    assert volumes(times, "1d")["rows"].to_list() == [None, *[24] * 7, None]
    open_hours = times.filter(times.dt.hour().is_between(8, 10))
    assert volumes(open_hours, "1d")["rows"].to_list() == [3] * 8


def test_an_unfinished_last_bucket_completes_no_change(rows):
    end = START + timedelta(days=60)
    is_low = TIME.is_between(end - timedelta(days=2), end) & (TIME.dt.minute() > 10)
    table = rows.filter(end + timedelta(hours=4) > TIME, ~is_low)
    assert table.ecp.change_points([], **DAILY).is_empty()


@pytest.mark.parametrize("later", [datetime(2025, 6, 10), datetime(2205, 1, 1)])
def test_misdated_rows_are_named_and_cost_nothing(rows, later):
    strays = rows.head(2).with_columns(time=pl.Series([datetime(1970, 1, 1), later]))
    with pytest.warns(ecp.EcpWarning, match="Left out: 2 of the rows, such as at 1970"):
        changes = pl.concat([rows, strays]).ecp.change_points(**DAILY)
    assert changes.equals(rows.ecp.change_points(**DAILY))
    with pytest.raises(ecp.InputError, match="longer bucket"):
        rows.ecp.change_points(**DAILY | {"bucket": "1ms"})


def test_ids_and_free_text_are_left_out(rows, rng):
    n = pl.int_range(pl.len())
    words = pl.Series(rng.integers(500, size=len(rows)))
    table = rows.with_columns(
        customerId=n % 7,
        number=3 * n,
        reference=pl.format("r{}", n),
        note=pl.format("please leave it at door {}", words),
        month=TIME.dt.month(),
        paid=TIME,
        tags=pl.concat_list(n),
        cents=pl.Series(rng.integers(10**9, size=len(rows))),
    )
    with pytest.warns(ecp.EcpWarning) as caught:
        changes = table.ecp.change_points(**DAILY)
    assert str(caught[0].message).startswith(
        "Left out, as no measurement: 'customerId' (an id), 'number' (an id), 'reference' (an id), "
        "'note' (free text), 'month' (part of a time), 'paid' (times), 'tags' (List)."
    )
    assert set(changes["change_column"]) == {"amount", "tier"}


def test_what_cannot_be_tested_is_said(rows):
    with pytest.warns(ecp.EcpWarning, match="no rows"):
        assert rows.clear().ecp.change_points(**DAILY).is_empty()
    with pytest.warns(ecp.EcpWarning, match="3 of 3 series were not tested.*only 3 of the 6"):
        rows.filter(START + timedelta(days=3) > TIME).ecp.change_points("amount", **DAILY)
    with pytest.warns(ecp.EcpWarning, match="1 of 3 series was not tested. In the column 'x'"):
        rows.with_columns(x=pl.lit(None, pl.Float64)).ecp.change_points("x", **DAILY)
    untimed = pl.concat([rows, rows.head(3).with_columns(time=None)])
    with pytest.raises(ecp.InputError, match="null or NaN in 3 rows"):
        untimed.ecp.change_points(**DAILY)
    with pytest.warns(ecp.EcpWarning, match="null or NaN in 3 rows"):
        assert untimed.ecp.change_points(on_error="skip", **DAILY).height == 2


def test_awkward_names_and_types(rows):
    names = {"time": "^t$", "amount": "rows", "app": "*", "tier": "0", "region": "^.*$"}
    table = rows.with_columns(
        AMOUNT.cast(pl.Decimal(12, 2)), wait=pl.duration(seconds=AMOUNT)
    ).rename(names)
    changes = table.ecp.change_points(by="^.*$", slices="*", **DAILY | {"order_by": "^t$"})
    assert set(changes["change_column"]) == {"rows", "0", "wait"}
    assert "*=ios" in changes["change_slice"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "divisive"}, "needs method='auto'"),
        ({"order_by": None}, "needs one in order_by"),
        ({"order_by": "app"}, "Parse it as dates"),
        ({"order_by": TIME.dt.date(), "bucket": "1h"}, "no whole number of days"),
        ({"bucket": "daily"}, "must be a duration"),
        ({"bucket": 7}, "pass a duration"),
        ({"bucket": "1mo2d"}, "cannot cut buckets"),
        ({"bucket": None, "slices": "app"}, "needs bucket="),
        ({"slices": "ap"}, "Did you mean 'app'"),
        ({"keep": "app"}, "keep= has no meaning"),
        ({"weights": -AMOUNT}, "negative"),
        ({"columns": TIME.alias("when")}, "only numbers"),
    ],
)
def test_errors_name_the_cause(rows, options, message):
    with pytest.raises(ecp.InputError, match=message):
        rows.ecp.change_points(**DAILY | options)
