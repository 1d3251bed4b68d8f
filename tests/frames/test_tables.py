"""The tables of changes and of segments, checked against Polars' aggregations."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

KEYS = {"by": "service", "order_by": "time"}


def test_segments_match_a_group_by(panel):
    labelled = panel.ecp.divisive("latency", **KEYS)
    expected = labelled.group_by("service", "segment").agg(
        n=pl.len().cast(pl.Int64),
        time_first=pl.col("time").min(),
        time_last=pl.col("time").max(),
        latency_mean=pl.col("latency").mean(),
        latency_std=pl.col("latency").std(),
    )
    segments = labelled.reverse().lazy().ecp.segments("latency", **KEYS).collect()
    assert_frame_equal(segments.drop("position"), expected.sort("service", "segment"))


def test_a_change_summarises_the_segments_on_its_sides(panel):
    changes = panel.ecp.change_points("latency", **KEYS)
    segments = panel.ecp.divisive("latency", **KEYS).ecp.segments("latency", **KEYS)
    later = pl.col("segment") > 0
    for side, rows in [("after", later), ("before", later.shift(-1))]:
        for name in ("n", "latency_mean", "latency_std"):
            assert changes[f"{name}_{side}"].equals(segments.filter(rows)[name])
    assert changes["time"].equals(segments.filter(later)["time_first"])
    ratio = changes["latency_mean_after"] / changes["latency_mean_before"]
    np.testing.assert_allclose(changes["percent_change"], 100 * (ratio - 1))


@pytest.mark.parametrize("rows", [0, 8])
@pytest.mark.parametrize("options", [{}, {"method": "agglo"}, {"every": "90d"}])
@pytest.mark.filterwarnings("ignore:.*The level moves")  # near a window's end
@pytest.mark.filterwarnings("ignore:.*(too short|no rows)")
def test_the_schema_is_the_same_without_changes(panel, rows, options):
    empty = panel.head(rows).ecp.change_points(**KEYS, **options)
    assert empty.schema == panel.ecp.change_points(**KEYS, **options).schema
    assert empty.is_empty()


def test_a_zero_baseline_has_no_percentage():
    change = pl.DataFrame({"x": [0] * 50 + [3] * 50}).ecp.change_points().row(0, named=True)
    assert (change["percent_change"], change["effect_size"]) == (None, 100)


@pytest.mark.filterwarnings("ignore:.*The level moves")  # from the expression's windows
@pytest.mark.filterwarnings("ignore:.*(too short|no rows)")
def test_overlapping_windows_see_a_change_once(panel):
    windows = {"every": "30d", "period": "180d", "sig_level": 0.005, **KEYS}
    checkout = panel.filter(service="checkout")
    changes = checkout.ecp.change_points("latency", **windows)
    seen = checkout.group_by_dynamic("time", every="30d", period="180d").agg(
        pl.col("latency").ecp.change_points(sig_level=0.005)
    )
    assert changes.select("position", "windows").rows() == [(180, seen["latency"].list.len().sum())]
    labelled = panel.ecp.divisive("latency", **windows).filter(service="checkout")
    assert labelled["segment"].to_list() == [0] * 180 + [1] * 180


def test_windows_can_count_rows(step):
    changes = pl.DataFrame({"x": step}).ecp.change_points(every="50i", period="150i")
    assert changes.select("position", "windows").rows() == [(100, 2)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": "9d"}, "period needs every"),
        ({"every": "9d", "period": "50i"}, "both"),
        ({"every": "0d"}, "positive"),
        ({"every": "9d", "order_by": "errors"}, "one Date or Datetime"),
    ],
)
def test_bad_windows_are_named(panel, options, message):
    with pytest.raises(ValueError, match=message):
        panel.lazy().ecp.change_points("latency", **KEYS | options)
