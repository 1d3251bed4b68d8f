"""The method "auto" gives the same answer on frames, lazy frames, expressions and Series."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ecp_polars as ecp

KEYS = {"by": "g", "order_by": "t", "method": "auto"}
ROWS = np.arange(240)
FIT = [f"fit_{m}_{side}" for m in ("level", "spread", "slope") for side in ("before", "after")]
FIT += ["fit_slope_per", "fit_model"]


@pytest.fixture(scope="module")
def frame():
    """Four series, shuffled. All but `drift` change at row 120."""
    noise, other = np.random.default_rng(1).normal(size=(2, len(ROWS)))
    late = ROWS >= 120
    series = {
        "bend": 50 + noise + 0.5 * (ROWS - 120) * late,
        "drift": 50 + noise + 0.2 * ROWS,
        "drop": 50 + noise + 0.2 * ROWS - 10 * late,
        "wider": 50 + noise * np.where(late, 6, 1),
    }
    parts = [pl.DataFrame({"g": g, "t": ROWS, "x": x, "y": other}) for g, x in series.items()]
    return pl.concat(parts).sample(fraction=1, shuffle=True, seed=0)


@pytest.fixture(scope="module")
def changes(frame):
    return frame.ecp.change_points("x", **KEYS)


def test_the_table_names_each_kind_and_ends_in_the_fit(changes):
    assert changes.select("g", "change_kind", "change_direction").rows() == [
        ("bend", "trend", "up"),
        ("drop", "level", "down"),
        ("wider", "spread", "up"),
    ]
    assert changes["position"].to_list() == pytest.approx([120] * 3, abs=5)
    assert changes.columns[-len(FIT) - 1 :] == [*FIT, "changed_columns"]
    bend, drop, _ = changes.to_dicts()
    assert bend["percent_change"] is None
    assert bend["fit_slope_after"] == pytest.approx(0.5, abs=0.02)
    assert drop["x_mean_after"] > drop["x_mean_before"]
    assert drop["percent_change"] == pytest.approx(-100 * 10 / 74, abs=1)


def test_arrays_series_and_expressions_agree_with_the_frame(frame, changes):
    ordered = frame.sort("g", "t")
    details = pl.col("x").ecp.change_points(method="auto", details=True)
    grouped = ordered.group_by("g").agg(details).explode("x").drop_nulls().unnest("x").sort("g")
    assert_frame_equal(grouped, changes[grouped.columns])
    for (g,), rows in ordered.group_by("g"):
        expected = changes.filter(g=g)["position"].to_list()
        assert rows["x"].ecp.change_points(method="auto").to_list() == expected
        assert ecp.e_auto(rows["x"].to_numpy()).change_points.tolist() == expected
        assert rows["x"].ecp.auto().diff().cast(bool).arg_true().to_list() == expected


def test_labels_keep_the_rows_order_and_equal_those_of_over(frame):
    over = frame.with_columns(segment=pl.col("x").ecp.auto().over("g", order_by="t"))
    assert_frame_equal(frame.ecp.auto("x", by="g", order_by="t"), over)
    assert_frame_equal(frame.lazy().ecp.auto("x", by="g", order_by="t").collect(), over)
    assert over["segment"].max() == 1


@pytest.mark.parametrize("pack", [pl.struct, pl.concat_arr])
def test_a_struct_or_an_array_is_several_columns(frame, pack):
    rows = frame.filter(g="drop").sort("t")
    found = rows.select(pack("y", "x").ecp.change_points(method="auto")).item()
    table = rows.ecp.change_points(["y", "x"], method="auto")
    assert found.to_list() == table["position"].to_list() == [120]
    assert table["change_column"].to_list() == ["x"]


@pytest.mark.filterwarnings("ignore:.*(too short|no rows)")
def test_rolling_windows_of_every_length_from_one_row(frame):
    rows = frame.filter(pl.col("t").is_between(90, 139), g="drop").sort("t")
    found = rows.rolling("t", period="40i").agg(pl.col("x").ecp.change_points(method="auto"))
    assert found["x"].head(5).to_list() == [[]] * 5
    assert found["x"].tail(3).to_list() == [[22], [21], [20]]


@pytest.mark.parametrize("engine", ["streaming", "in-memory"])
def test_a_lazy_frame_has_a_schema_and_later_filters_do_not_affect_the_analysis(
    frame, changes, engine
):
    lazy = frame.lazy().ecp.change_points("x", **KEYS)
    assert lazy.collect_schema() == changes.schema
    assert_frame_equal(lazy.filter(pl.col("t") > 110).collect(engine=engine), changes)


@pytest.mark.parametrize("options", [{}, {"fdr": 0.05}])
def test_batches_change_nothing(frame, options):
    whole = frame.ecp.change_points("x", **KEYS, **options)
    assert whole["g"].to_list() == ["bend", "drop", "wider"]
    batched = frame.lazy().ecp.change_points("x", batch_rows=300, **KEYS, **options)
    assert_frame_equal(batched.collect(), whole)


def test_fdr_keeps_the_few_clear_changes_among_many_quiet_series(rng):
    g, t = np.divmod(np.arange(200 * 100), 100)
    x = rng.normal(0.1 * t + 6 * ((g < 3) & (t >= 50)))
    found = pl.DataFrame({"g": g, "t": t, "x": x}).ecp.change_points("x", fdr=0.05, **KEYS)
    assert found.select("g", "t").rows() == [(0, 50), (1, 50), (2, 50)]


def test_overlapping_windows_give_each_change_once(frame):
    rows = frame.filter(pl.col("g").is_in(["bend", "drop"]))
    found = rows.ecp.change_points("x", every="40i", period="160i", sig_level=0.01, **KEYS)
    assert found.select("g", "change_kind").rows() == [("bend", "trend"), ("drop", "level")]
    assert found["windows"].min() >= 2


@pytest.mark.parametrize("rows", [0, 1, 2, 5])
@pytest.mark.parametrize("options", [{}, {"fdr": 0.1}, {"batch_rows": 2}])
@pytest.mark.filterwarnings("ignore:.*(too short|no rows)")
def test_empty_and_tiny_frames_give_an_empty_table(frame, changes, rows, options):
    tiny = frame.filter(pl.col("t") < rows)
    assert_frame_equal(tiny.ecp.change_points("x", **KEYS, **options), changes.clear())
    assert tiny.ecp.auto("x", by="g")["segment"].to_list() == [0] * tiny.height
    details = tiny["x"].head(rows).ecp.change_points(method="auto", details=True)
    assert (len(details), details.struct.fields[-len(FIT) - 1 : -1]) == (0, FIT)
