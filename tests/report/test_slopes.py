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


def curves(x, cut=None):
    points = [record for record in chart_of(x, cut).data["values"] if "fit" in record]
    return pl.DataFrame(points)


def test_only_the_segment_with_a_trend_gets_a_line_with_its_band():
    x = NOISE + 0.2 * np.maximum(ROWS - 150, 0)
    drawn = curves(x, 150)
    assert drawn["segment"].unique().to_list() == [1]
    assert drawn["fit"].to_numpy() == pytest.approx(0.2 * (drawn["x"].to_numpy() - 150), abs=0.5)
    assert (drawn["above"] - drawn["fit"]).to_numpy() == pytest.approx(1, abs=0.15)
    svg = vl_convert.vegalite_to_svg(chart_of(x, 150).to_dict())
    assert len(re.findall('<(?:path|line)[^>]* stroke="#1565c0"', svg)) == 2


def test_growth_in_proportion_is_a_curve_whose_band_grows():
    drawn = curves(np.exp(0.02 * ROWS + 0.1 * NOISE))
    assert drawn["fit"].to_numpy() == pytest.approx(np.exp(0.02 * drawn["x"].to_numpy()), rel=0.05)
    assert (drawn["above"] / drawn["fit"]).to_numpy() == pytest.approx(1.1, abs=0.03)


@pytest.mark.parametrize(
    "x",
    [
        NOISE,
        np.ones(300),
        np.full(300, np.nan),
        NOISE + 500 * (ROWS > 297),
        NOISE + 9 * (ROWS >= 150),
        NOISE + 9 * np.sin(ROWS * np.pi / 150),
        NOISE + 9 * np.sin(ROWS * np.pi / 50),
    ],
    ids=["noise", "constant", "empty", "outliers", "step", "one cycle", "three cycles"],
)
def test_these_stay_flat(x):
    assert curves(x).is_empty()


def test_a_segment_on_the_rising_side_of_a_season_stays_flat():
    assert curves(NOISE + 9 * np.sin(ROWS * np.pi / 20) + 20 * (ROWS >= 290), 290).is_empty()
    assert curves(NOISE - 9 * np.cos(ROWS * np.pi / 20) + 20 * (ROWS >= 280), 280).is_empty()


@pytest.mark.parametrize(
    "rest",
    [
        0 * NOISE,
        NOISE + 1000 * (ROWS == 2),
        NOISE + 9 * np.sin(ROWS * np.pi / 30),
        np.where(ROWS % 3, NOISE, np.nan),
    ],
    ids=["noiseless", "outlier", "season", "missing"],
)
@pytest.mark.parametrize("unit", [1, 1e-200, 1e200])
def test_nothing_tilts_a_line(rest, unit):
    drawn = curves(unit * (0.1 * ROWS + rest))
    assert drawn["fit"].to_numpy() / unit == pytest.approx(0.1 * drawn["x"].to_numpy(), abs=0.5)


def test_a_long_series_gets_its_line(rng):
    drawn = curves(rng.normal(np.arange(100_000) / 10_000), 50_000)
    assert drawn["fit"].to_numpy() == pytest.approx(drawn["x"].to_numpy() / 10_000, abs=0.05)
    assert drawn["segment"].n_unique() == 2


def test_the_report_draws_a_slight_slope_that_its_sentence_gives():
    frame = pl.DataFrame({"x": NOISE + 0.01 * ROWS + 0.3 * np.maximum(ROWS - 150, 0)})
    page = ecp.html_report(frame, ecp.change_points(frame, method="auto"))
    [spec] = json.loads(re.search('id="specs">(.*?)</script>', page)[1])
    assert {record["segment"] for record in spec["data"]["values"] if "fit" in record} == {0, 1}
