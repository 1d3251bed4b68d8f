"""Which columns are read, in what order, and the errors when they cannot be read."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl
import polars.selectors as cs
import pytest

import ecp_polars as ecp

KEYS = {"by": "service", "order_by": "time"}
NUMERIC = [pl.Int8, pl.UInt8, pl.Int64, pl.UInt64, pl.Int128, pl.Float32, pl.Decimal(10, 2)]


@pytest.mark.parametrize("dtype", [*NUMERIC, pl.Boolean, pl.Duration("ms"), pl.Duration("ns")])
def test_every_kind_of_number_works(dtype):
    frame = pl.DataFrame({"x": pl.Series([0] * 50 + [None] + [1] * 49).cast(dtype)})
    assert frame.ecp.change_points("x")["position"].to_list() == [51]
    assert frame["x"].ecp.change_points().to_list() == [51]


def test_integers_too_large_for_floats_keep_their_differences():
    frame = pl.DataFrame({"x": [2**62] * 50 + [2**62 + 1] * 50})
    assert frame.ecp.change_points()["position"].to_list() == [50]


@pytest.mark.parametrize(
    "time",
    [
        lambda i: date(2024, 1, 1) + timedelta(days=i),
        lambda i: datetime(2024, 10, 25, tzinfo=UTC) + timedelta(hours=i),
        lambda i: str(date(2024, 1, 1) + timedelta(days=i)),
        lambda i: i / 2,
    ],
)
def test_unsorted_times_are_ordered_and_returned(step, time):
    frame = pl.DataFrame({"t": list(map(time, range(200))), "x": step})
    frame = frame.with_columns(cs.datetime().dt.convert_time_zone("Europe/Berlin"))
    changes = frame.reverse().ecp.change_points("x", order_by="t")
    assert changes["t"].equals(frame["t"][100:101], check_dtypes=True)


def test_ties_keep_the_frames_order_and_warn_of_a_forgotten_key(step):
    frame = pl.DataFrame({"t": np.arange(200) // 150, "x": step})
    with pytest.warns(ecp.EcpWarning, match="198 of 200 rows repeat .* by="):
        assert frame.ecp.change_points("x", order_by="t")["position"].to_list() == [100]


def test_columns_default_to_the_numbers_that_have_no_other_role(panel):
    frame = panel.with_columns(pl.col("time").dt.epoch("d"), shard=1)
    names = frame.ecp.change_points(by=["service", "shard"], order_by="time").columns
    assert [n for n in names if n.endswith("_mean_after")] == [
        "latency_mean_after",
        "errors_mean_after",
    ]


def test_an_expression_sees_one_ordered_series(panel):
    walk = panel.with_columns(pl.col("latency").cum_sum().over("service")).reverse()
    changes = walk.ecp.change_points(pl.col("latency").diff(), **KEYS)
    assert changes["position"].equals(panel.ecp.change_points("latency", **KEYS)["position"])


@pytest.mark.parametrize("name", ["*", "^a$", "a.b[0]", "", "0"])
def test_odd_names_are_only_names(step, name):
    frame = pl.DataFrame({name: step, "other": np.arange(200) * 100})
    assert frame.ecp.change_points(name).select("position", "change_column").rows() == [(100, name)]


def broken(panel, value, column="latency"):
    return panel.with_columns(panel[column].clone().scatter(7, value))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.ecp.divisive("time"), "'time' is Date"),
        (lambda p: p.lazy().ecp.divisive("time"), "'time' is Date"),
        (lambda p: p.lazy().ecp.divisive("latenzy"), "'latenzy'.* Did you mean 'latency'"),
        (lambda p: p.ecp.divisive(by="shop"), "by names the column 'shop'"),
        (lambda p: p.ecp.divisive(alias="errors"), "already has a column 'errors'"),
        (lambda p: p.ecp.change_points(by=pl.col("service").alias("p_value")), "'p_value'"),
        (lambda p: p.select("service").ecp.divisive(), "no numeric column"),
        (lambda p: p.ecp.segments(), "segment names the column 'segment'"),
        (lambda p: p.ecp.divisive(minsize=3), "Did you mean 'min_size'"),
        (lambda p: p.ecp.change_points(batch_rows=9), "needs by="),
        (lambda p: p["latency"].ecp.divisive(by="service"), r"use \.over"),
        (lambda p: broken(p, None, "time").ecp.divisive(**KEYS), "'time' at row 7.* null"),
        (lambda p: broken(p, np.inf).ecp.divisive(**KEYS), "'latency' at row 7, service='search'"),
        (lambda p: broken(p, None).lazy().ecp.divisive(missing="raise").collect(), "row 7"),
        (lambda p: p.ecp.agglo("latency", member="errors", **KEYS), "group service=.* comes back"),
        (
            lambda p: p.ecp.divisive(order_by=pl.col("time").dt.strftime("%d/%m/%Y")),
            "would sort alphabetically",
        ),
    ],
)
def test_errors_name_their_cause(panel, call, message):
    with pytest.raises(ecp.InputError, match=message):
        call(panel)


@pytest.mark.parametrize(
    "call",
    [
        lambda p: p.ecp.divisive("latency", **KEYS),
        lambda p: p.select(pl.col("latency").ecp.divisive().over("service")),
    ],
)
def test_a_call_warns_once(panel, call):
    with_nulls = panel.with_columns(pl.when(pl.col("time").dt.day() > 9).then("latency"))
    with pytest.warns(ecp.EcpWarning, match="missing") as caught:
        call(with_nulls)
    assert len(caught) == 1
