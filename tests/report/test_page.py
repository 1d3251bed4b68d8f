"""What the report says: its order, its incidents, its words, and what was not tested."""

import os
import subprocess
import sys
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp
from benchmarks.orders import AMOUNT, dropping, orders, replacing
from ecp_polars.cli.main import main
from tests.report.pages import data_of, entries, points, texts

ROWS = np.arange(365)
KEYS = {"by": "g", "order_by": "day"}


def frame_of(series):
    start = date(2024, 1, 1)
    return pl.concat(
        pl.DataFrame({"g": name, "day": [start + timedelta(n) for n in range(len(x))], "x": x})
        for name, x in series.items()
    ).cast({"x": pl.Float64})


def report(series, rows=True):
    """Return the changes that pass a filter of `rows`, and their page."""
    frame = frame_of({name: np.asarray(x, float) for name, x in series.items()})
    changes = frame.ecp.change_points("x", method="auto", **KEYS).filter(rows)
    return changes, ecp.html_report(frame, changes, "x", **KEYS)


def test_size_and_duration_decide_the_order_and_standard_deviations_do_not(rng):
    changes, page = report(
        {
            "17 to 16": 17 - (ROWS >= 100),
            "a third, briefly": rng.normal(900 - 300 * (ROWS >= 350), 30),
            "a third, for long": rng.normal(900 - 300 * (ROWS >= 150), 30),
            "an outage": rng.normal(900, 30, 365) * ((ROWS < 250) | (ROWS >= 260)),
            "a slight bend": rng.normal(900 + 0.1 * (ROWS - 200).clip(0), 1),
        }
    )
    assert changes.sort("effect_size")["g"][-1] == "17 to 16"
    listed = [changes.select("g", "change_direction").row(index) for [index] in entries(page)]
    assert listed == [
        ("a third, for long", "down"),
        ("an outage", "down"),
        ("an outage", "up"),
        ("a third, briefly", "down"),
        ("17 to 16", "down"),
        ("a slight bend", "up"),
    ]
    assert texts(page, "headline")[0].startswith("On 30 May 2024, in a third, for long, x fell")
    for course in (
        "Undone after 10 days",
        "Undoes the change on 7 Sep 2024",
        "holds after 7 months",
    ):
        assert course in page.replace("\xa0", " ")


def test_a_filter_that_hides_the_recovery_does_not_make_an_outage_last(rng):
    x = rng.normal(900, 30, 365) - 500 * ((ROWS >= 100) & (ROWS < 120)) + 300 * (ROWS >= 300)
    _, page = report({"a": x}, pl.col("change_direction") == "down")
    assert "Changed again after 20 days" in page
    assert points(page)["expected"][[50, 110, 200, 330]].to_list() == pytest.approx(
        [900, 400, 900, 1200], abs=20
    )


def test_a_fall_that_a_slope_makes_up_for_does_not_still_hold(rng):
    recovering = np.where(ROWS >= 265, np.minimum(5 * (ROWS - 265) - 500, 0), 0)
    _, page = report({"a": rng.normal(900 + recovering, 5)})
    assert "Mostly over after 5" in page  # half of the fall is made up in 50 days
    assert "Still holds" not in page


def test_changes_at_random_times_make_no_incident_but_shared_ones_do(rng):
    times = dict(enumerate(rng.integers(20, 345, 150))) | dict.fromkeys(range(150, 175), 200)
    changes, page = report({g: rng.normal(100 + 10 * (at <= ROWS)) for g, at in times.items()})
    [incident] = [members for members in entries(page) if len(members) > 1]
    assert set(range(150, 175)) <= set(changes["g"][incident])
    assert (changes["position"][incident] - 200).abs().max() <= 2


def test_one_groups_columns_that_move_together_are_an_incident_in_a_crowded_table(rng):
    frame = frame_of({g: rng.normal(100 + 10 * (20 + 3 * g <= ROWS)) for g in range(100)})
    frame = frame.with_columns(
        y=pl.when(g=50).then(-pl.col("x")).otherwise(0), z=pl.when(g=50).then("x").otherwise(0)
    )
    changes = frame.ecp.change_points(["x", "y", "z"], method="auto", separately=True, **KEYS)
    page = ecp.html_report(frame, changes, ["x", "y", "z"], **KEYS)
    [incident] = [members for members in entries(page) if len(members) > 1]
    assert changes["g"][incident].to_list() == [50] * 3
    assert "3 changes happened together: above all, in g 50, " in page


def test_spreads_and_correlations_are_put_in_plain_words(rng):
    _, page = report({"a": rng.normal(50, 1 + 4 * (ROWS >= 180))})
    assert texts(page, "what")[0].startswith("x became more erratic: it typically varies by ±")
    x, noise = rng.normal(size=(2, 800))
    frame = pl.DataFrame(
        {"x": x, "y": np.where(np.arange(800) < 400, noise, 0.9 * x + 0.44 * noise)}
    )
    page = ecp.html_report(frame, frame.ecp.change_points(method="auto"))
    assert "move more often in the same direction" in texts(page, "what")[0]
    before, after = map(float, cells_after(page, "correlation of "))
    assert (before, after) == pytest.approx((0, 0.9), abs=0.1)


def cells_after(page, start):
    """Return the numbers in the row of a table whose first cell has this start."""
    row = page.partition(f"<td>{start}")[2].partition("</tr>")[0]
    return [cell.removesuffix("</td>").replace(",", "") for cell in row.split("<td>")[1:]]


def test_a_large_move_in_a_tiny_slice_comes_after_a_modest_one_in_all_rows(rng):
    early = pl.col("time").dt.month() >= 2
    is_tiny = (
        (pl.col("region") == "south") & (pl.col("app") == "android") & (pl.col("tier") == "paid")
    )
    rows = dropping(pl.col("luck") < 0.3)(orders(rng)).filter(~(is_tiny & early))
    keys = {"order_by": "time", "bucket": "1d"}
    changes = rows.ecp.change_points([], method="auto", slices=["region", "app", "tier"], **keys)
    page = ecp.html_report(rows, changes, [], **keys)
    first, second = texts(page, "what")
    assert first.startswith("rows per day fell")
    assert second.startswith("where region=south")
    assert "Changed again" not in page


def test_a_slice_and_the_other_rows_get_their_numbers_and_charts(rng):
    rows = replacing("amount", 1.5 * AMOUNT, pl.col("region") == "east")(orders(rng, 500))
    keys = {"order_by": "time", "bucket": "1d"}
    changes = rows.ecp.change_points("amount", method="auto", slices=["region", "app"], **keys)
    page = ecp.html_report(rows, changes, "amount", **keys)
    for name, factor in (("where region=east", 1.5), ("in all other rows", 1)):
        before, after = map(float, cells_after(page, f"mean of amount {name}"))
        assert after / before == pytest.approx(factor, rel=0.05)
    means = rows.filter(region="east").group_by_dynamic("time", every="1d").agg(AMOUNT.mean())
    names = [chart["name"] for chart in data_of(page)["changes"][0]["charts"]]
    drawn = points(page, subject=names.index("mean of amount where region=east"))
    assert drawn["value"].to_list() == pytest.approx(means["amount"].to_list(), rel=0.01)


@pytest.mark.parametrize("bucket", [None, 40])
def test_the_categories_that_moved_get_their_shares(rng, bucket):
    mixes = [0.6, 0.3, 0.1], [0.2, 0.3, 0.5]
    app = np.concatenate([rng.choice(["web", "ios", 'tv, "big"'], 2000, p=mix) for mix in mixes])
    frame, keys = (
        pl.DataFrame({"app": app}).with_row_index("t"),
        {"order_by": "t", "bucket": bucket},
    )
    changes = frame.ecp.change_points("app", method="auto", **keys).tail(1)
    page, start = ecp.html_report(frame, changes, "app", **keys), "share of " * bool(bucket)
    for name, shares in (("web", [60, 20]), ('"tv, \\"big\\""', [10, 50])):
        listed = [float(cell.removesuffix("%")) for cell in cells_after(page, f"{start}app={name}")]
        assert listed == pytest.approx(shares, abs=4)
    assert points(page)["expected"][[10, -1]].to_list() == pytest.approx([0.1, 0.5], abs=0.04)


def test_the_page_says_what_was_not_tested(step):
    series = {"whole": step, "short": step[:4], "broken": np.append(step, np.inf), "40": step[:40]}
    frame = frame_of(series).with_columns(note=pl.lit("text"))
    with pytest.warns(ecp.EcpWarning):
        changes = frame.ecp.change_points("x", on_error="skip", **KEYS)
    page = ecp.html_report(frame, changes, "x", **KEYS)
    assert "What was not tested: 2 skipped and 1 warning" in page
    for text in ("g='short': It is too short", "g='broken': Column 'x'", "under 60 values"):
        assert text in page
    assert "Not analysed: note." in page
    unnamed = ecp.html_report(frame.with_columns(y=1.5), changes, **KEYS)
    assert "Analysed: x. Not analysed: note, y." in unnamed
    quiet = ecp.html_report(frame, changes.clear(), "x", **KEYS)
    assert texts(quiet, "headline") == ["No change to report, but not everything was tested."]


def test_the_commands_page_names_every_untested_series(step, tmp_path):
    frame_of({"whole": step} | {f"s{n}": step[:20] for n in range(9)}).write_csv(tmp_path / "x.csv")
    flags = ["--by", "g", "--order-by", "day", "--report", str(tmp_path / "r.html")]
    assert main(["detect", str(tmp_path / "x.csv"), *flags]) == 0
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "What was not tested: 9 skipped" in page
    assert all(f"<li>In the group g='s{n}': " in page for n in range(9))


def test_the_keys_may_be_iterators(step):
    frame = frame_of({"a": step, "b": step})
    changes = frame.ecp.change_points("x", **KEYS)
    page = ecp.html_report(frame, changes, by=iter(["g"]), order_by=iter(["day"]))
    assert page == ecp.html_report(frame, changes, **KEYS)


def test_changes_of_another_frame_and_unknown_options_are_refused(step):
    frame = frame_of({"a": step, "b": step})
    changes = frame.ecp.change_points("x", **KEYS)
    with pytest.raises(ValueError, match="not of this frame"):
        ecp.html_report(frame.filter(g="a"), changes, **KEYS)
    with pytest.raises(TypeError, match="does not need min_size="):
        ecp.html_report(frame, changes, min_size=5, **KEYS)


@pytest.mark.slow
def test_a_thousand_changes_in_long_series_take_under_5_mb(rng):
    rows = np.arange(1500)
    week = 1000 + 400 * (rows % 7 > 4)
    changes, page = report(
        {g: week * rng.normal(1 + 0.3 * (rows >= 100 + g), 0.03) for g in range(1000)}
    )
    assert changes.height >= 1000
    assert all(change["charts"] for change in data_of(page)["changes"])
    assert len(page.encode()) < 5e6


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on virtual memory")
def test_a_report_is_written_under_a_limit_on_virtual_memory_and_without_extras():
    code = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (8 * 2**30, 8 * 2**30))
sys.modules["vl_convert"] = sys.modules["altair"] = None
import ecp_polars as ecp
panel, keys = ecp.datasets.demo_panel(), {"by": "service", "order_by": "time"}
print(ecp.html_report(panel, panel.ecp.change_points("latency", **keys), **keys).count('"chart"'))
"""
    # Each thread reserves memory, so the limit would otherwise depend on the machine's cores.
    one_thread = dict.fromkeys(["POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    assert (
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | one_thread) == b"4\n"
    )
