"""Wide tables and benchmark histories: separately, keep and the filters."""

import numpy as np
import polars as pl
import polars.selectors as cs
import pytest
from polars.testing import assert_frame_equal

import ecp_polars as ecp
from ecp_polars.report.incidents import summary

methods = pytest.mark.parametrize("method", ["divisive", "agglo", "auto"])
BUILDS = np.arange(240)
WIDE = {"order_by": "build", "separately": True, "sig_level": 0.005}


@pytest.fixture
def history():
    """A slowdown after a gap, a speed-up, a tiny rise, and a benchmark that came late."""
    noise = np.random.default_rng(1).normal(size=(4, 240))
    slow = 100 + noise[0] + 10 * (BUILDS >= 200)
    slow[[*range(0, 190, 2), 198, 199]] = np.nan
    return pl.DataFrame(
        {
            "build": 1000 + BUILDS,
            "commit": [f"c{build}" for build in BUILDS],
            "slow": slow,
            "fast": 50 + noise[1] - 10 * (BUILDS >= 80),
            "tiny": 10_000 + noise[2] + 4 * (BUILDS >= 200),
            "late": np.where(BUILDS >= 160, noise[3], np.nan),
        }
    ).sample(fraction=1, shuffle=True, seed=0)


@methods
@pytest.mark.filterwarnings("ignore:.*missing value")
@pytest.mark.parametrize("options", [{}, {"every": "240i", "period": "480i"}])
@pytest.mark.filterwarnings("ignore:.*values are missing")
def test_separately_gives_what_each_column_gives_alone(history, method, options):
    options = options | {"order_by": "build", "method": method, "keep": "commit"}
    alone = [
        history.ecp.change_points(name, **options).rename(
            lambda n, prefix=f"{name}_": n.removeprefix(prefix)
        )
        for name in ("slow", "fast", "tiny", "late")
    ]
    expected = pl.concat(alone).sort("position", maintain_order=True)
    assert expected.height >= 3
    assert_frame_equal(history.ecp.change_points(separately=True, **options), expected)
    lazy = history.lazy().ecp.change_points(cs.numeric(), separately=True, **options)
    assert_frame_equal(lazy.collect(), expected)


@pytest.mark.parametrize("batch_rows", [None, 100])
def test_fdr_counts_each_column(rng, batch_rows):
    x = rng.normal(size=(300, 40))
    x[50:100, :3] += [0.7, 0.9, 3]
    wide = pl.DataFrame(x).with_columns(g=np.arange(300) // 100)
    options = {"fdr": 0.1, "batch_rows": batch_rows}
    changes = wide.ecp.change_points(by="g", separately=True, **options)
    long = wide.unpivot(index="g").ecp.change_points(by=["g", "variable"], **options)
    assert (
        sorted(changes["g", "change_column", "position", "p_value"].rows())
        == long["g", "variable", "position", "p_value"].rows()
    )
    assert 0 < changes.height < wide.ecp.change_points(by="g", separately=True).height


def test_an_infinite_or_empty_column_does_not_affect_the_others(history):
    frame = history.with_columns(late=None, tiny=np.inf).cast({"late": pl.Float64})
    with pytest.warns(ecp.EcpWarning) as caught:
        changes = frame.ecp.change_points(on_error="skip", **WIDE)
    assert changes["change_column"].to_list() == ["fast", "slow"]
    assert sorted(str(warning.message)[:52] for warning in caught) == [
        f"1 of 4 series was not tested. In the column '{name}': "[:52] for name in ("late", "tiny")
    ]


@methods
def test_keep_names_the_commit_and_the_last_one_measured(history, method):
    changes = history.ecp.change_points(keep="commit", method=method, **WIDE)
    assert changes.columns[-2:] == ["commit", "commit_before"]
    assert changes["change_column", "commit", "commit_before"].rows() == [
        ("fast", "c80", "c79"),
        ("slow", "c200", "c197"),
        ("tiny", "c200", "c199"),
    ]
    assert "at 1200, commit c200 (after c197) (effect" in summary(changes)
    page = ecp.html_report(history, changes, order_by="build")
    assert "commit c80 (after c79)" in page
    assert "3 changes in 240 rows" in page


def test_a_kept_number_is_not_analysed(history):
    frame = history.sort("build").select("build", "fast")
    assert frame.ecp.change_points(keep="build")["build_before", "build"].row(0) == (1079, 1080)


@methods
@pytest.mark.parametrize(
    ("filters", "names"),
    [
        ({"min_percent": 2}, ["fast", "slow"]),
        ({"direction": "up"}, ["slow", "tiny"]),
        ({"direction": "down"}, ["fast"]),
        ({"min_effect": 6, "direction": "up"}, ["slow"]),
        ({"last": 40}, ["slow", "tiny"]),
        ({"last": 39}, []),
    ],
)
def test_filters_choose_among_the_same_changes(history, method, filters, names):
    every = history.ecp.change_points(method=method, **WIDE)
    chosen = history.ecp.change_points(method=method, **WIDE, **filters)
    assert_frame_equal(chosen, every.filter(pl.col("change_column").is_in(names)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.ecp.change_points(last=5), "last=5 could never hold a change"),
        (lambda f: f.ecp.change_points(direction="slower"), "direction must be one of"),
        (lambda f: f.ecp.change_points(min_percent=-1), "min_percent must be a number"),
        (lambda f: f.ecp.change_points(separately="yes"), "separately must be one of"),
        (lambda f: f.ecp.change_points(on_error="ignore"), "on_error must be one of"),
        (lambda f: f.ecp.change_points(keep="comit"), "Did you mean 'commit'"),
        (lambda f: f.ecp.change_points(keep=pl.col("commit").alias("n")), "two columns named"),
        (lambda f: f.ecp.auto(separately=True), "belongs to change_points"),
        (lambda f: f["fast"].ecp.change_points(min_effect=1), "belongs to the methods of a frame"),
    ],
)
def test_mistakes_are_named(history, call, message):
    with pytest.raises(ecp.InputError, match=message):
        call(history)
