"""Whatever was not tested gets a warning, with its remedy."""

import warnings
from datetime import date, timedelta

import numpy as np
import polars as pl
import polars.selectors as cs
import pytest

import ecp_polars as ecp

ROWS = np.arange(200)
DAYS = [date(2024, 1, 1) + timedelta(int(row)) for row in ROWS]
methods = pytest.mark.parametrize("method", ["divisive", "agglo", "auto"])


def with_warnings(call):
    with warnings.catch_warnings(record=True, action="always", category=ecp.EcpWarning) as caught:
        result = call()
    return result, [str(warning.message) for warning in caught]


def groups(step, *lengths):
    parts = [
        pl.DataFrame({"g": g, "t": np.arange(n), "x": step[100 - n // 2 :][:n]})
        for g, n in enumerate(lengths)
    ]
    return pl.concat(parts)


@pytest.mark.parametrize(
    "call",
    [
        ecp.e_divisive,
        ecp.e_agglo,
        lambda x: ecp.e_divisive(x, k=1),
        lambda x: ecp.e_divisive(np.ones(50), k=1),
        lambda x: pl.Series(x).ecp.change_points(),
        lambda x: pl.DataFrame({"x": x}).select(pl.col("x").ecp.divisive()),
        lambda x: pl.DataFrame({"x": x}).ecp.agglo(),
        lambda x: pl.LazyFrame({"x": x}).ecp.change_points().collect(),
    ],
)
def test_a_short_series_gives_a_warning_with_the_remedy(step, call):
    [message] = with_warnings(lambda: call(step[75:125]))[1]
    assert "50 of the 60 rows needed. Lower min_size=" in message


def test_one_block_is_too_few(step):
    with pytest.warns(ecp.EcpWarning, match="1 of the 2 initial blocks"):
        ecp.e_agglo(step, block_size=200)


@methods
@pytest.mark.parametrize("options", [{}, {"fdr": 0.1}, {"batch_rows": 9, "fdr": 0.1}])
def test_short_series_are_counted_once_a_call(step, method, options):
    frame = groups(step, 200, 4, 5, 200, 2)
    changes, [message] = with_warnings(
        lambda: frame.ecp.change_points("x", by="g", order_by="t", method=method, **options)
    )
    assert changes["g"].to_list() == [0, 3]
    assert message.startswith("3 of 5 series were not tested. In the group g=1: ")
    assert message.endswith("Likewise: the group g=2; the group g=4.")


def test_missing_values_can_make_a_series_short(step):
    messages = with_warnings(lambda: ecp.e_divisive(np.where(ROWS % 4, np.nan, step)))[1]
    assert "50 of the 60 complete rows" in messages[1]


def test_rows_that_no_window_could_test_are_counted(step):
    frame = pl.DataFrame({"x": step})
    [message] = with_warnings(lambda: frame.ecp.change_points(every="160i"))[1]
    assert message.startswith("40 rows lie in no window that could be tested")
    [message] = with_warnings(lambda: frame.ecp.change_points(every="50i"))[1]
    assert "No window could be tested" in message
    assert with_warnings(lambda: frame.ecp.change_points(every="50i", period="150i"))[1] == []


def test_a_table_without_rows_gives_a_warning_when_it_is_analysed():
    query = pl.LazyFrame(schema={"x": pl.Float64}).ecp.change_points()
    with pytest.warns(ecp.EcpWarning, match="no rows"):
        query.collect()


@methods
@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("n", ROWS, "a counter"),
        ("elapsed", 0.1 * ROWS, "a counter"),
        ("n", ROWS // 5, "a counter"),
        ("build", 7000 + (ROWS**2 % 977 + 1).cumsum(), "a counter"),
        ("n", (ROWS**2 % 7 + 1).cumsum(), "only rises"),
        ("n", 1_704_067_200_000 + 60_000 * ROWS + ROWS**2 % 977, "epoch times"),
        ("n", 1.7e9 + 60.5 * ROWS + ROWS**2 % 7, "epoch times"),
        ("n", [int(f"{day:%Y%m%d}") for day in DAYS], "dates"),
        ("Unnamed: 0", ROWS * 77 % 200, "an index"),
        ("n", np.where(ROWS % 3, ROWS, np.nan), "only rises"),
    ],
)
def test_a_counter_is_left_out_with_a_warning(step, method, name, values, kind):
    frame = pl.DataFrame({name: values, "x": step})
    changes, [message] = with_warnings(lambda: frame.ecp.change_points(method=method))
    assert f"{name!r} ({kind})" in message
    named = frame.ecp.change_points("x", method=method)
    assert changes[named.columns].equals(named)


@pytest.mark.parametrize(
    "values",
    [
        np.repeat([1, 2, 3, 4], 50),
        1000 * ROWS + ROWS**2 % 977,
        np.exp(ROWS / 50),
        1.5e9 + 1e6 * (ROWS**2 % 977),
        10 * ROWS + ROWS**2 % 47,
    ],
    ids=["steps", "growth", "smooth growth", "nanoseconds", "noisy growth"],
)
def test_a_measurement_is_no_counter(step, values):
    messages = with_warnings(
        lambda: pl.DataFrame({"time": values + 0.5, "y": values}).ecp.change_points()
    )
    assert not [message for message in messages[1] if "Left out" in message]


def test_a_counter_is_analysed_if_named_and_a_rising_column_if_alone():
    frame = pl.DataFrame({"n": ROWS, "people": (ROWS**2 % 7 + 1).cumsum()})
    for columns in ("n", cs.by_name("n")):
        assert with_warnings(lambda c=columns: frame.ecp.change_points(c))[0].height
    assert set(with_warnings(frame.ecp.change_points)[0]["change_column"]) == {"people"}
    changes, messages = with_warnings(frame.drop("people").ecp.change_points)
    assert changes.is_empty()
    assert "1 of 1 series was not tested. Every numeric column is a counter" in messages[1]


def test_counters_are_recognised_group_by_group(step):
    frame = pl.DataFrame(
        {"g": np.repeat([0, 1], 200), "a": [*ROWS, *step], "b": [*step, *ROWS]}, strict=False
    )
    changes = with_warnings(lambda: frame.ecp.change_points(by="g"))[0]
    assert changes.select("position", "change_column").rows() == [(100, "b"), (100, "a")]


@methods
@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("measured", DAYS),
        ("Date", [str(day) for day in DAYS]),
        ("build_id", ROWS // 2),
        ("version", [f"1.{row}" for row in ROWS]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*only each time's mean")
def test_a_table_that_is_newest_first_is_noticed(step, method, name, times):
    frame = pl.DataFrame({name: times, "x": step}).join(pl.DataFrame({"g": [1, 2]}), how="cross")
    options = {"by": "g", "method": method}
    with pytest.warns(ecp.EcpWarning, match=f"'{name}' runs backwards.* order_by='{name}'"):
        frame.reverse().ecp.change_points("x", **options)
    for rows, order_by in [(frame, None), (frame.reverse(), name)]:
        changes = rows.ecp.change_points("x", order_by=order_by, **options)
        assert changes["change_direction"].to_list() == ["up", "up"]


def test_the_advice_on_missing_values_is_safe():
    alarms = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        x = np.where(rng.random((400, 2)) < 0.5, np.nan, rng.normal(size=(400, 2)))
        frame = pl.DataFrame(x)
        [advice] = with_warnings(frame.ecp.change_points)[1]
        assert "separately=True" in advice
        assert "interpolate" not in advice
        alarms += frame.ecp.change_points(separately=True).height > 0
    assert alarms <= 5


@methods
def test_filling_many_gaps_is_warned_of(step, method):
    frame = pl.DataFrame({"x": np.where(ROWS % 2, np.nan, step)})
    messages = with_warnings(lambda: frame.ecp.change_points(method=method, missing="interpolate"))[
        1
    ]
    assert "100 of a column's 200 values were filled in" in messages[0]


@methods
@pytest.mark.parametrize("options", [{}, {"fdr": 0.1}, {"batch_rows": 300}, {"every": "200i"}])
def test_groups_in_error_can_be_skipped(step, method, options):
    frame = groups(step, 200, 200, 200, 200)
    frame[207, "x"], frame[650, "t"] = np.inf, None
    options = options | {"by": "g", "order_by": "t", "method": method}
    with pytest.raises(ecp.InputError, match=r"null or NaN|infinite"):
        frame.ecp.change_points("x", **options)
    changes, [message] = with_warnings(
        lambda: frame.ecp.change_points("x", on_error="skip", **options)
    )
    assert changes.select("g", "position").rows() == [(0, 100), (2, 100)]
    assert message.startswith("2 of 4 series were not tested. In the group g=1: Column 'x' at")
    assert message.endswith("Likewise: the group g=3.")


def test_a_skipped_group_has_no_labels(step):
    frame = groups(step, 200, 200, 200).with_columns(block=pl.col("t") // 20)
    frame[7, "x"], frame[450, "block"] = np.inf, 0
    with pytest.warns(ecp.EcpWarning, match="2 of 3 series"):
        labelled = frame.ecp.agglo("x", by="g", member="block", on_error="skip")
    assert labelled["segment"].to_list() == [None] * 200 + [0] * 100 + [1] * 100 + [None] * 200
    summary = labelled.ecp.segments("x", by="g")
    assert summary["segment"].to_list() == [None, 0, 1, None]


def auto_warnings(times, values):
    frame = pl.DataFrame({"t": times, "x": values})
    _, messages = with_warnings(lambda: frame.ecp.change_points("x", order_by="t", method="auto"))
    return " ".join(messages)


def hours(count):
    return np.datetime64("2024-01-01", "ms") + np.arange(count) * np.timedelta64(1, "h")


@pytest.mark.parametrize(
    ("rows", "start", "share"), [(400, 300, 0.9), (3000, 2900, 0.9), (400, 0, 0.2)]
)
def test_auto_warns_of_values_that_go_missing(rng, rows, start, share):
    absent = (np.arange(rows) >= start) & (rng.random(rows) < share)
    text = auto_warnings(hours(rows), np.where(absent, np.nan, rng.normal(size=rows)))
    assert f"{absent.sum()} of a column's {rows:,} values are missing" in text


@pytest.mark.parametrize("holes", [[300], [100, 300]])
def test_auto_warns_of_a_gap_in_the_times(rng, holes):
    times = np.delete(hours(504), [start + hour for start in holes for hour in range(48)])
    text = auto_warnings(times, rng.normal(size=len(times)))
    assert "About 48 rows are absent before row" in text


def test_auto_warns_that_it_tests_only_means(rng):
    text = auto_warnings(hours(100).repeat(20), rng.normal(size=2000))
    assert "only 100 different times, and only each time's mean was tested" in text


def test_auto_does_not_warn_of_nights_weekends_or_a_few_odd_rows(rng):
    hour = np.arange(24 * 70)
    at_work = hours(len(hour))[(hour // 24 % 7 < 5) & (hour % 24 >= 9) & (hour % 24 < 17)]
    at_random = np.sort(rng.choice(hours(9000), 400))
    for times in (at_work, at_random):
        values = np.where(rng.random(400) < 0.03, np.nan, rng.normal(size=400))
        assert auto_warnings(times, values) == ""
