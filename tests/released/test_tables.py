"""The columns of result tables keep their names, types and order. New ones go last."""

import polars as pl
import pytest

import ecp_polars as ecp

KEYS = {"by": "service", "order_by": "time"}
TIME = pl.Datetime("us")
DESCRIPTION = {
    "p_value": pl.Float64,
    "statistic": pl.Float64,
    "change_column": pl.String,
    "change_partner": pl.String,
    "change_kind": pl.String,
    "change_direction": pl.String,
    "effect_size": pl.Float64,
}
INTERVAL = {"position_low": pl.Int64, "position_high": pl.Int64}
HEAD = {
    "service": pl.String,
    "position": pl.Int64,
    "time": TIME,
    **DESCRIPTION,
    "percent_change": pl.Float64,
    **INTERVAL,
    "time_low": TIME,
    "time_high": TIME,
}
SIDES = {"n_before": pl.Int64, "n_after": pl.Int64} | {
    f"{column}_{summary}_{side}": pl.Float64
    for column in ("latency", "errors")
    for summary in ("mean", "std")
    for side in ("before", "after")
}


def assert_starts_with(schema, released):
    assert list(schema.items())[: len(released)] == list(released.items())


@pytest.mark.parametrize("method", ["divisive", "agglo"])
def test_the_table_of_changes(panel, method):
    table = panel.ecp.change_points(method=method, **KEYS)
    assert_starts_with(table.schema, HEAD | SIDES)
    windowed = panel.lazy().ecp.change_points(method=method, every="180d", **KEYS)
    assert_starts_with(windowed.collect_schema(), HEAD | {"windows": pl.UInt32} | SIDES)


def test_labels_and_the_table_of_segments(panel):
    labelled = panel.ecp.divisive("latency", **KEYS)
    assert_starts_with(labelled.schema, {**panel.schema, "segment": pl.UInt32})
    assert_starts_with(
        labelled.ecp.segments("latency", **KEYS).schema,
        {
            "service": pl.String,
            "segment": pl.UInt32,
            "position": pl.Int64,
            "n": pl.Int64,
            "time_first": TIME,
            "time_last": TIME,
            "latency_mean": pl.Float64,
            "latency_std": pl.Float64,
        },
    )


def test_what_a_column_gives(step):
    column = pl.Series("x", step)
    assert column.ecp.divisive().dtype == pl.UInt32
    assert column.ecp.change_points().dtype == pl.Int64
    assert pl.select(pl.lit(column).ecp.change_points()).dtypes == [pl.List(pl.Int64)]
    details = column.ecp.change_points(details=True).struct.schema
    assert_starts_with(details, {"position": pl.Int64} | DESCRIPTION | INTERVAL)


def test_the_trackers_news_and_history(panel, tmp_path):
    tracker, news = ecp.Tracker(tmp_path, **KEYS), HEAD | SIDES | {"change_id": pl.String}
    assert_starts_with(tracker.update(panel, "run").schema, news)
    runs = dict.fromkeys(["status", "first_run", "alert_run", "last_run"], pl.String)
    assert_starts_with(tracker.history().schema, news | runs | {"seen_until": TIME})


def test_the_demo_panel(panel):
    released = {"service": pl.String, "time": TIME, "latency": pl.Float64, "errors": pl.Int64}
    assert_starts_with(panel.schema, released)
