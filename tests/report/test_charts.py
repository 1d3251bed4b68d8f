"""What `plot` and `plot_fit` draw."""

import numpy as np
import polars as pl
import pytest
import vl_convert

import ecp_polars as ecp

KEYS = {"by": "service", "order_by": "time"}


def records(chart):
    [values] = chart.to_dict()["datasets"].values()
    return pl.DataFrame(values, infer_schema_length=None)


def test_a_chart_shows_each_groups_rows_and_changes(panel):
    labelled = panel.ecp.divisive("latency", **KEYS)
    chart = labelled.ecp.plot("latency", **KEYS)
    drawn = records(chart)
    assert drawn["value"].count() == panel.height
    changes = panel.ecp.change_points("latency", **KEYS)["time"]
    assert drawn.filter("change")["at"].to_list() == [f"{time:%Y-%m-%d}" for time in changes]
    assert ">login: latency<" in vl_convert.vegalite_to_svg(chart.to_dict())


def test_a_million_rows_are_thinned_and_keep_their_spike(rng):
    x = rng.normal(size=10**6)
    x[123_456] = 50
    drawn = records(pl.DataFrame({"x": x, "segment": np.arange(10**6) // 500_000}).ecp.plot())
    assert drawn.height < 1000
    assert drawn.filter(value=50)["x"].to_list() == [123_456]


def test_of_many_groups_those_that_changed_most_are_drawn(rng):
    frame = pl.DataFrame({"g": np.arange(40_000) // 40, "segment": np.arange(40_000) % 40 // 20})
    frame = frame.with_columns(
        x=pl.lit(rng.normal(size=40_000)) + 9 * pl.col("segment") * (pl.col("g") == 777)
    )
    chart = frame.ecp.plot("x", by="g")
    assert chart.to_dict()["title"] == "The 12 of 1,000 series that changed most"
    assert records(chart)["chart"].min().endswith("777: x")


@pytest.mark.parametrize("rows", [0, 1, 200])
@pytest.mark.filterwarnings("ignore:.*(too short|no rows)")
def test_odd_names_and_tiny_frames_render(step, rows):
    frame = pl.DataFrame({'a.b["0"]\\': step, "t.'\\": np.arange(200)}).head(rows)
    chart = frame.ecp.divisive(order_by="t.'\\").ecp.plot(order_by="t.'\\")
    assert ("a.b[" in vl_convert.vegalite_to_svg(chart.to_dict())) == (rows > 0)


def test_the_fit_curve_marks_the_chosen_number_of_clusters():
    result = ecp.e_agglo(ecp.datasets.paper_normal().x, block_size=10)
    best = records(ecp.plot_fit(result)).filter("best")
    assert best.rows() == [(len(set(result.labels)), result.fit.max(), True)]


def test_the_curve_follows_a_season_and_no_outlier(rng):
    rows = np.arange(400)
    truth = 100 + 3 * (rows >= 340) + 30 * np.sin(2 * np.pi * rows / 50)
    x = rng.normal(truth)
    x[40] = 5000
    drawn = records(pl.DataFrame({"x": x, "segment": rows // 340}).ecp.plot())
    assert drawn["expected"].drop_nulls().to_numpy() == pytest.approx(truth, abs=1.5)


def test_a_counter_gets_no_chart_unless_it_is_named(step):
    frame = pl.DataFrame({"n": np.arange(200), "x": step, "segment": np.arange(200) // 100})
    assert records(frame.ecp.plot())["chart"].n_unique() == 1
    assert records(frame.ecp.plot(["n", "x"]))["chart"].n_unique() == 2
