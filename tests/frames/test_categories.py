"""Without `bucket`, text is analysed a row at a time."""

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp
from ecp_polars.report.wording import sentences


@pytest.fixture
def table(rng):
    apps = ["web", "ios", "tv"]
    app = np.r_[rng.choice(apps, 300, p=[0.6, 0.4, 0]), rng.choice(apps, 300, p=[0.1, 0.4, 0.5])]
    return pl.DataFrame({"t": range(600), "app": app, "x": rng.normal(size=600)})


@pytest.mark.parametrize("method", ["auto", "divisive", "agglo"])
@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical, pl.Enum(["web", "tv", "ios"])])
def test_a_change_of_mix(table, method, dtype):
    changes = table.cast({"app": dtype}).ecp.change_points("app", method=method, sig_level=0.01)
    [change] = changes.iter_rows(named=True)
    assert abs(change["position"] - 300) < 10
    assert (change["change_kind"], change["changed_categories"]) == ("mix", "tv, web")
    share = (table["app"][change["position"] :] == "tv").mean()
    assert change["fit_level_after"] == pytest.approx(share)
    assert sentences(changes)[0].startswith(f"app is tv in {share:.0%} of rows, up from")


def test_every_route_and_other_groups_give_one_answer(table, rng):
    expected = table.ecp.change_points("app", method="auto")
    [position] = expected["position"]
    assert table.lazy().ecp.change_points("app", method="auto").collect().equals(expected)
    assert table["app"].ecp.change_points(method="auto", details=True)[0]["change_kind"] == "mix"
    assert table.ecp.auto("app", fitted=True)["segment"].sum() == 600 - position
    other = table.with_columns(app=pl.Series(rng.integers(40, size=600)).cast(pl.String), g=1)
    panel = pl.concat([table.with_columns(g=0), other])
    assert panel.ecp.change_points("app", by="g", method="auto").drop("g").equals(expected)


@pytest.mark.parametrize("separately", [False, True])
def test_beside_a_number(table, separately):
    both = table.with_columns(pl.col("x") + 5 * (pl.col("t") >= 450))
    changes = both.ecp.change_points(["app", "x"], method="auto", separately=separately)
    assert changes.select("changed_columns", "change_kind").rows() == [
        ("app", "mix"),
        ("x", "level"),
    ]
    assert "tv" in ecp.html_report(both, changes, ["app", "x"])


def test_chance_runs_of_a_new_category_are_no_changes():
    extra = 0
    for rng in map(np.random.default_rng, range(30)):
        app = [
            *rng.choice(["ios", "web"], 500),
            *rng.choice(["ios", "web", "tv"], 40, p=[0.2, 0.2, 0.6]),
        ]
        extra += len(pl.Series(app).ecp.change_points(method="auto")) != 1
    assert extra <= 3


def test_a_boolean_keeps_its_kind(table):
    changes = table.ecp.change_points(pl.col("app") == "web", method="auto")
    assert changes.select("change_kind", "change_direction").rows() == [("level", "down")]


@pytest.mark.parametrize("entry", ["run", "append"])
def test_the_tracker_alerts_once(table, tmp_path, entry):
    tracker, alerts = ecp.Tracker(tmp_path, "app", order_by="t", method="auto"), []
    for end in range(200, 601, 20):
        alerts += (
            getattr(tracker, entry)(table.head(end), end, acknowledged=True)
            .alerts["change_kind"]
            .to_list()
        )
    assert alerts == ["mix"]


@pytest.mark.parametrize(("text", "message"), [("x", "holds numbers"), ("t", "seldom repeat")])
def test_text_that_has_no_categories(table, text, message):
    with pytest.raises(TypeError, match=message):
        table.ecp.change_points(pl.col(text).cast(pl.String))
