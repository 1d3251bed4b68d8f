"""Selecting columns by expression, selector or odd name, and ordering by versions."""

from datetime import date

import numpy as np
import polars as pl
import polars.selectors as cs
import pytest

import ecp_polars as ecp

KEYS = {"by": "g", "order_by": "t", "sig_level": 0.005}
AGAINST_PEERS = pl.col("x") - pl.col("x").median().over("t")


@pytest.fixture
def peers(rng):
    """Five groups that rise together at 60, of which the first also rises at 130."""
    g, t = np.divmod(np.arange(1000), 200)
    return pl.DataFrame(
        {"g": g, "t": t, "x": rng.normal(20 + 9 * (t >= 60) + 9 * (t >= 130) * (g == 0))}
    )


@pytest.mark.parametrize(
    "by",
    [
        (pl.col("t") == 0).cum_sum().alias("run"),
        pl.col("g").rle_id(),
        pl.col("g").rank("dense"),
        (pl.col("g") * 1001).cast(pl.Datetime("ns")),
        "nanoseconds",
        "zoned",
    ],
)
@pytest.mark.parametrize("x", ["x", pl.col("x").diff().cum_sum(), AGAINST_PEERS])
def test_batches_give_the_whole_table_for_computed_keys_and_values(peers, by, x):
    moments = (pl.col("g") * 1001).cast(pl.Datetime("ns"))
    frame = peers.with_columns(
        nanoseconds=moments, zoned=moments.dt.replace_time_zone("Asia/Tokyo")
    )
    whole = frame.ecp.change_points(x, **KEYS | {"by": by})
    assert whole.height
    assert (
        frame.lazy()
        .ecp.change_points(x, batch_rows=200, **KEYS | {"by": by})
        .collect()
        .equals(whole)
    )


def test_batches_keep_times_and_labels_that_depend_on_other_rows(peers):
    options = {"by": "g", "order_by": pl.int_range(pl.len()).alias("row"), "method": "agglo"}
    options["member"] = np.arange(1000) // 10
    assert peers.ecp.change_points("x", batch_rows=200, **options).equals(
        peers.ecp.change_points("x", **options)
    )


def test_an_expression_with_over_is_computed_as_written(peers):
    shuffled = peers.sample(fraction=1, shuffle=True, seed=0)
    changes = shuffled.ecp.change_points(AGAINST_PEERS, **KEYS)
    assert changes.equals(shuffled.with_columns(AGAINST_PEERS).ecp.change_points("x", **KEYS))
    assert changes.filter(pl.col("effect_size") > 2).select("g", "position").rows() == [(0, 130)]
    in_order = pl.col("x").cum_sum().diff()
    assert shuffled.ecp.change_points(in_order.over("g"), **KEYS).equals(
        shuffled.ecp.change_points(in_order, **KEYS)
    )


@pytest.mark.parametrize("argument", ["by", "order_by", "keep"])
@pytest.mark.parametrize(
    "nothing", [cs.date(), "^z.*$", cs.string().str.len_chars(), [cs.date(), "g"]]
)
def test_a_selector_that_matches_nothing_is_refused(peers, argument, nothing):
    with pytest.raises(ecp.InputError, match=f"{argument}: .* selects no column"):
        peers.ecp.change_points("x", **{argument: nothing})


@pytest.mark.parametrize(
    "columns",
    [
        cs.numeric().log1p(),
        pl.all().log1p(),
        pl.col(pl.Int64, pl.Float64).log1p(),
        cs.numeric().log1p() + 0 * pl.col("t"),
        cs.numeric().log1p().name.suffix("_log"),
    ],
)
def test_a_computed_selector_leaves_out_the_keys_and_times(peers, columns):
    changes = peers.ecp.change_points(columns, **KEYS)
    expected = peers.ecp.change_points(pl.col("x").log1p(), **KEYS)
    assert changes.rename(lambda name: name.replace("_log", "")).columns == expected.columns
    assert changes["statistic"].equals(expected["statistic"])


def test_a_key_that_is_listed_by_name_is_computed_too(peers):
    query = peers.lazy().ecp.change_points(pl.col("x", "t").log1p(), **KEYS)
    assert {"x_mean_after", "t_mean_after"} <= set(query.collect_schema())


@pytest.mark.parametrize("order", ["gtx", "txg"])
def test_a_sum_that_includes_the_time_gives_a_warning(peers, order):
    peers = peers[list(order)]
    with pytest.warns(ecp.EcpWarning, match="takes in 't'"):
        peers.lazy().ecp.change_points(pl.sum_horizontal(cs.numeric()), order_by="t")
    peers.lazy().ecp.change_points(pl.sum_horizontal(cs.numeric() - cs.by_name("t")), order_by="t")


@pytest.mark.parametrize("name", ["^a.*$", "^x|t$", "*"])
@pytest.mark.parametrize("role", ["g", "t", "x", "k"])
@pytest.mark.parametrize("method", ["divisive", pytest.param("auto", marks=pytest.mark.slow)])
def test_a_name_like_a_pattern_is_only_a_name(step, tmp_path, name, role, method):
    days = pl.date_range(date(2024, 1, 1), date(2024, 7, 18), eager=True)
    columns = {"g": "a", "t": days, "x": pl.Series(step).scatter(3, None), "k": np.arange(200)}
    names = {column: name if column == role else column for column in columns}
    frame = pl.DataFrame({names[column]: values for column, values in columns.items()})
    keys, x = {"by": names["g"], "order_by": names["t"]}, names["x"]
    options = keys | {"method": method, "keep": names["k"]}
    tracker = ecp.Tracker(tmp_path, x, lookback="300d", tolerance="9d", **options)
    for changes in [
        frame.ecp.change_points(**options),
        frame.ecp.change_points(x, separately=True, batch_rows=10, season="1w", **options),
        frame.lazy().ecp.change_points(x, every="300d", period="600d", **options).collect(),
        tracker.update(frame, 1),
        tracker.history(),
    ]:
        assert changes["position", "change_column"].rows() == [(100, x)]
    assert tracker.update(frame, 2).is_empty()
    labelled = getattr(frame.ecp, method)(x, **keys)
    assert labelled.ecp.segments(x, **keys)["n"].to_list() == [100, 100]
    if method == "auto":  # Charts are slow, and look up names in the same way for every method.
        assert labelled.ecp.plot(x, **keys).to_dict(validate=False)
        assert "1 change in 1 series" in ecp.html_report(frame, changes, x, **keys)


def test_a_series_may_have_a_name_like_a_pattern(step):
    assert pl.Series("^a.*$", step).ecp.change_points().to_list() == [100]


@pytest.mark.parametrize(
    "versions",
    [
        "1.8 1.9 1.10 1.11 2.0 10.0",
        "0.9.9 0.9.10 0.10.0 1.0.0 1.2.3 1.10.1",
        "v1.2.3 v1.2.10 1.3.0 v1.10.0 v2.0.0 v2.0.1",
        "1.0.dev1 1.0a2 1.0rc1 1.0 1.0.post1 1.0.1",
        "2.0.0-alpha.2 2.0.0-alpha.10 2.0.0-rc.1 2.0.0 2.0.0-3-g1f2e 2.0.0-14-g0a1b",
        "build-8 build-9 build-10 build-99 build-100 build-101",
        "1.0 1.1 1.2 1.3 1.4 1.5",
    ],
)
@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical])
def test_versions_order_naturally(versions, dtype):
    frame = pl.DataFrame({"v": pl.Series(versions.split(), dtype=dtype), "x": [0, 0, 0, 1, 1, 1]})
    shuffled = frame[[4, 0, 3, 5, 1, 2]]
    change = shuffled.ecp.change_points("x", order_by="v", keep="v", method="auto")
    assert change["v_before", "v"].row(0) == tuple(versions.split()[2:4])
    in_order = shuffled.ecp.auto(pl.col("x").cum_sum(), order_by="v", min_size=2)
    counted = frame.with_columns(pl.col("x").cum_sum()).ecp.auto("x", min_size=2)
    assert in_order["segment"].equals(counted["segment"][[4, 0, 3, 5, 1, 2]])


@pytest.mark.parametrize(
    "texts",
    [
        "01.02.2024 13.01.2024",
        "1.2024 12.2023",
        "0.25 0.5 0.125",
        "3fa9 12bc",
        "Jan-24 Jan-23 Feb-24",
    ],
)
def test_text_without_a_natural_order_is_refused(texts):
    with pytest.raises(ecp.InputError, match="would sort alphabetically"):
        pl.DataFrame({"t": texts.split(), "x": 1}).ecp.change_points(order_by="t")
