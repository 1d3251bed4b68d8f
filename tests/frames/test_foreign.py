"""pandas and Arrow tables give what the same Polars frame gives."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ecp_polars as ecp

KEYS = {"by": "service", "order_by": "time"}


conversions = pytest.mark.parametrize(
    "convert",
    [
        pl.DataFrame.to_arrow,
        lambda frame: frame.to_arrow().combine_chunks().to_batches()[0],
        pl.DataFrame.to_pandas,
        lambda frame: frame.to_pandas(use_pyarrow_extension_array=True),
        lambda frame: frame.to_pandas().convert_dtypes().astype({"service": "category"}),
        lambda frame: frame.to_pandas().set_index(["service", "time"]),
    ],
)


@conversions
def test_every_analysis_takes_pandas_and_arrow(panel, convert, tmp_path):
    table = convert(panel)
    for function in (ecp.change_points, ecp.auto, ecp.agglo, ecp.divisive):
        assert_frame_equal(function(table, "latency", **KEYS), function(panel, "latency", **KEYS))
    labelled = ecp.divisive(panel, "latency", **KEYS)
    assert_frame_equal(ecp.segments(convert(labelled), **KEYS), ecp.segments(labelled, **KEYS))
    assert ecp.Tracker(tmp_path, "latency", **KEYS).update(table, 1).height == 4


@pytest.fixture(scope="module")
def charts(panel):
    """The demo panel's labels and one change, with the chart's data and the report for them."""
    labelled = ecp.divisive(panel, "latency", **KEYS)
    change = ecp.change_points(panel, "latency", **KEYS).head(1)
    return labelled, change, ecp.plot(labelled, **KEYS).data, ecp.html_report(panel, change, **KEYS)


@pytest.mark.slow
@conversions
def test_charts_and_the_report_take_pandas_and_arrow(panel, charts, convert):
    labelled, change, chart_data, report = charts
    assert ecp.plot(convert(labelled), **KEYS).data == chart_data
    assert ecp.html_report(convert(panel), change, **KEYS) == report


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-01-01", periods=200, name="day"),
        pd.date_range("2024-10-20", periods=200, freq="h", tz="Europe/Berlin"),
        pd.date_range("2024-01-01", periods=200, unit="s"),
        pd.period_range("2004-01", periods=200, freq="M"),
        pd.Index(pd.date_range("2024-01-01", periods=200).date),
    ],
)
def test_a_time_index_orders_the_rows_and_dates_the_change(step, index):
    newest_first = pd.Series(step, index, name="x").iloc[::-1]
    expected = index[100].to_timestamp() if isinstance(index, pd.PeriodIndex) else index[100]
    for table in (newest_first, newest_first.to_frame()):
        change = ecp.change_points(table, method="auto").row(0, named=True)
        assert (change[index.name or "time"], change["change_direction"]) == (expected, "up")


def test_a_numeric_index_is_not_analysed(step):
    table = pd.DataFrame({0: step}, pd.Index(np.arange(200) * 77 % 200, name="shop"))
    changes = ecp.change_points(table)
    assert changes["position", "change_column"].rows() == [(100, "0")]
    assert "shop_mean_before" not in changes
    assert ecp.change_points(table, keep="shop")["shop"].to_list() == [100]


def test_missing_values_and_mistakes(step):
    table = pd.DataFrame({"x": pd.array(step).copy(), "notes": [{"a": 1}, "text"] * 100})
    table.loc[100, "x"] = pd.NA
    assert ecp.change_points(table)["position"].to_list() == [101]
    with pytest.raises(ecp.InputError, match="two columns named 'x'"):
        ecp.change_points(table[["x", "x"]])
    with pytest.raises(TypeError, match="For arrays there are"):
        ecp.change_points(step)


@pytest.mark.slow
def test_pandas_is_not_imported_and_works_without_pyarrow():
    program = """
import sys
sys.modules["pyarrow"] = None
import ecp_polars as ecp
assert "pandas" not in sys.modules
import pandas as pd
table = pd.DataFrame({"g": "a", "x": [0] * 50 + [1] * 50}, pd.date_range("2024", periods=100))
print(ecp.change_points(table, by="g")["g", "position"].rows())
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[('a', 50)]\n"
