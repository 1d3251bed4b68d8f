"""Which segments a chart draws as lines and curves."""

import json
import re

import numpy as np
import polars as pl
import pytest
import vl_convert

import ecp_polars as ecp

ROWS = np.arange(300)
NOISE = np.random.default_rng(1).normal(size=300)


def chart_of(x, cut=None):
    late = np.arange(len(x)) >= (cut or len(x))
    return ecp.plot(pl.DataFrame({"x": x, "segment": late.astype(int)}))


def trend_points(chart):
    return pl.DataFrame([record for record in chart.data["values"] if "fit" in record])


def curves(x, cut=None):
    return trend_points(chart_of(x, cut))


def curves_by_column(columns):
    """Draw many one-segment series in one chart, since Altair is slow to validate each."""
    chart = ecp.plot(pl.DataFrame(columns | {"segment": 0}), list(columns), max_charts=99)
    points = {name: [] for name in columns}
    for record in chart.data["values"]:
        if "fit" in record:
            points[record["chart"].lstrip("0123456789")].append(record)
    return {name: pl.DataFrame(records) for name, records in points.items()}


def test_only_the_segment_with_a_trend_gets_a_line_with_its_band():
    chart = chart_of(NOISE + 0.2 * np.maximum(ROWS - 150, 0), 150)
    drawn = trend_points(chart)
    assert drawn["segment"].unique().to_list() == [1]
    assert drawn["fit"].to_numpy() == pytest.approx(0.2 * (drawn["x"].to_numpy() - 150), abs=0.5)
    assert (drawn["above"] - drawn["fit"]).to_numpy() == pytest.approx(1, abs=0.15)
    svg = vl_convert.vegalite_to_svg(chart.to_dict())
    assert len(re.findall('<(?:path|line)[^>]* stroke="#1565c0"', svg)) == 2


def test_exponential_growth_is_a_curve_whose_band_grows():
    drawn = curves(np.exp(0.02 * ROWS + 0.1 * NOISE))
    assert drawn["fit"].to_numpy() == pytest.approx(np.exp(0.02 * drawn["x"].to_numpy()), rel=0.05)
    assert (drawn["above"] / drawn["fit"]).to_numpy() == pytest.approx(1.1, abs=0.03)


def test_of_many_shapes_only_a_trend_gets_a_line():
    columns = {
        "noise": NOISE,
        "constant": np.ones(300),
        "empty": np.full(300, np.nan),
        "outliers": NOISE + 500 * (ROWS > 297),
        "step": NOISE + 9 * (ROWS >= 150),
        "one cycle": NOISE + 9 * np.sin(ROWS * np.pi / 150),
        "three cycles": NOISE + 9 * np.sin(ROWS * np.pi / 50),
        "trend": NOISE + 0.1 * ROWS,
    }
    assert [name for name, drawn in curves_by_column(columns).items() if drawn.height] == ["trend"]


def test_a_segment_on_the_rising_side_of_a_season_stays_flat():
    assert curves(NOISE + 9 * np.sin(ROWS * np.pi / 20) + 20 * (ROWS >= 290), 290).is_empty()
    assert curves(NOISE - 9 * np.cos(ROWS * np.pi / 20) + 20 * (ROWS >= 280), 280).is_empty()


@pytest.mark.parametrize("unit", [1, 1e-200, 1e200])
def test_outliers_seasons_and_missing_values_do_not_tilt_a_line(unit):
    residuals = {
        "noiseless": 0 * NOISE,
        "outlier": NOISE + 1000 * (ROWS == 2),
        "season": NOISE + 9 * np.sin(ROWS * np.pi / 30),
        "missing": np.where(ROWS % 3, NOISE, np.nan),
    }
    columns = {name: unit * (0.1 * ROWS + values) for name, values in residuals.items()}
    for name, drawn in curves_by_column(columns).items():
        expected = 0.1 * drawn["x"].to_numpy()
        assert drawn["fit"].to_numpy() / unit == pytest.approx(expected, abs=0.5), name


def test_a_long_series_gets_its_line(rng):
    drawn = curves(rng.normal(np.arange(100_000) / 10_000), 50_000)
    assert drawn["fit"].to_numpy() == pytest.approx(drawn["x"].to_numpy() / 10_000, abs=0.05)
    assert drawn["segment"].n_unique() == 2


def test_the_report_draws_a_slight_slope_that_its_sentence_gives():
    frame = pl.DataFrame({"x": NOISE + 0.01 * ROWS + 0.3 * np.maximum(ROWS - 150, 0)})
    page = ecp.html_report(frame, ecp.change_points(frame, method="auto"))
    [spec] = json.loads(re.search('id="specs">(.*?)</script>', page)[1])
    assert {record["segment"] for record in spec["data"]["values"] if "fit" in record} == {0, 1}
