"""JSON as programs write it."""

import json
from datetime import UTC, datetime

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ecp_polars as ecp
from ecp_polars.errors import UnfinishedError
from tests.reading.exports import DAYS, TABLE, N, X, read, read_with_warnings

DATES = list(map(str, DAYS))
RECORDS = [{"date": day, "x": x} for day, x in zip(DATES, X, strict=True)]
PAIRS = [list(record.values()) for record in RECORDS]
SECONDS = [1704067200 + 60 * row for row in range(N)]
TIMES = [datetime.fromtimestamp(second, UTC) for second in SECONDS]


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize(
    "document",
    [
        RECORDS,
        {"context": {"host": "a", "caches": [{"level": 1}, {"level": 2}]}, "benchmarks": RECORDS},
        {"ok": True, "tags": ["a", "b"], "result": {"page": 1, "items": RECORDS}},
        {"date": DATES, "x": X},
        {"latitude": 52.5, "units": {"x": "ms"}, "daily": {"date": DATES, "x": X}},
        {"columns": [{"name": "date"}, {"name": "x"}], "rows": PAIRS},
        {"results": [{"series": [{"columns": ["date", "x"], "values": PAIRS}]}]},
        [["date", "x"], *PAIRS],
        [{"page": 1}, RECORDS],
        {"results": [{"date": DATES, "x": X}], "messages": []},
        [RECORDS[:50], RECORDS[50:]],
    ],
)
def test_shapes_of_one_table(document, indent):
    assert_frame_equal(read(json.dumps(document, indent=indent)), TABLE)


def test_records_that_follow_one_another_over_several_lines():
    assert_frame_equal(read("".join(json.dumps(record, indent=2) for record in RECORDS)), TABLE)


@pytest.mark.filterwarnings("ignore:'epoch' date format is deprecated")
@pytest.mark.parametrize("orient", ["columns", "index", "split", "table", "records", "values"])
@pytest.mark.parametrize("index", [None, "date"])
def test_pandas(orient, index):
    frame = TABLE.to_pandas()
    frame = frame.set_index(index) if index and orient not in ("records", "values") else frame
    for dates in ["iso"] if orient == "table" else ["iso", "epoch"]:  # as pandas allows
        *_, times, values = read(frame.to_json(orient=orient, date_format=dates))
        assert (times.dt.date().to_list(), values.to_list()) == (DAYS, X)


@pytest.mark.parametrize("write", [json.dumps, lambda rows: "\n".join(map(json.dumps, rows))])
@pytest.mark.parametrize("last", [1.5, float("nan"), "n/a"])
def test_nested_fields_are_named_by_their_path(write, last):
    rows = [{"tags": [{"a": 1}], "data": {"at": {"day": r["date"]}, "x": r["x"]}} for r in RECORDS]
    rows[-1]["data"]["x"] = last
    table = read(write(rows), "data.x", order_by="data.at.day")
    assert table.rows() == list(zip(DAYS, [*X[:-1], last if last == 1.5 else None], strict=True))


def test_prometheus():
    samples = [[second, str(x)] for second, x in zip(SECONDS, ["NaN", *X[1:]], strict=True)]
    series = [{"metric": {"job": "api", "host": host}, "values": samples} for host in "ab"]
    table = read(
        json.dumps({"status": "success", "data": {"resultType": "matrix", "result": series}})
    )
    assert table.to_dict(as_series=False) == {
        "job": ["api"] * 2 * N,
        "host": ["a"] * N + ["b"] * N,
        "time": 2 * TIMES,
        "value": 2 * [None, *X[1:]],
    }


NUMBERS = {
    "metric": {"host": "a"},
    "values": [[t, str(x)] for t, x in zip(SECONDS, X, strict=True)],
}
HISTOGRAMS = {
    "metric": {"host": "b"},
    "histograms": [
        [t, {"count": "4", "sum": str(x), "buckets": [[0, "1", "2", "4"]]}]
        for t, x in zip(SECONDS, X, strict=True)
    ],
}


def response(*series, **more):
    data = {"resultType": "matrix", "result": series}
    return json.dumps({"status": "success", "data": data, **more})


@pytest.mark.parametrize("layout", ["{0}", "{0}\n{1}\n", "[{0}, {1}]", "{1}\n{0}"])
def test_the_warnings_of_prometheus_are_passed_on(layout):
    table, warned = read_with_warnings(
        layout.format(response(NUMBERS, warnings=["a store is down"]), response())
    )
    assert table.rows() == [("a", time, x) for time, x in zip(TIMES, X, strict=True)]
    assert "may be incomplete: 'a store is down'" in warned


def test_histograms_are_read_only_if_there_are_no_plain_samples():
    table, warned = read_with_warnings(response(HISTOGRAMS))
    assert (table.columns, table["sum"].to_list()) == (["host", "time", "count", "sum"], X)
    assert "but not their buckets" in warned
    for mixed in (response(NUMBERS, HISTOGRAMS), response(HISTOGRAMS | NUMBERS)):
        table, warned = read_with_warnings(mixed)
        assert (table["value"].to_list(), f"{N} samples" in warned) == (X, True)


@pytest.mark.parametrize(
    "empty", [response(), response({"metric": {}, "values": []}), '{"rows": []}']
)
def test_an_empty_result_is_unfinished_alone_and_skipped_among_others(tmp_path, empty):
    (tmp_path / "1.json").write_text(empty)
    with pytest.raises(UnfinishedError, match=r"matched no samples|holds no rows"):
        ecp.read_table(tmp_path)
    (tmp_path / "2.json").write_text(response(NUMBERS))
    with pytest.warns(ecp.EcpWarning, match=r"no rows in .*1\.json"):
        assert ecp.read_table(tmp_path)["value"].to_list() == X


@pytest.mark.parametrize("count", [1, 3])
def test_series_with_nested_rows(count):
    table = read(json.dumps([{"name": f"s{n}", "points": RECORDS} for n in range(count)]))
    assert table.rows() == [(f"s{n}", *row) for n in range(count) for row in TABLE.rows()]


def test_a_log_with_records_of_another_kind():
    rows = [{"type": "Metric", "data": {"name": "x"}}, *({"data": r} for r in RECORDS)]
    table, warned = read_with_warnings(
        "\n".join(map(json.dumps, rows)), "data.x", order_by="data.date"
    )
    assert (table.rows(), "neither a time nor a value" in warned) == (TABLE.rows(), True)


def test_one_of_several_tables():
    text = json.dumps({"a": RECORDS, "b": [{"y": x} for x in X]})
    assert "Of the tables ['a', 'b']" in read_with_warnings(text)[1]
    assert read(text, sheet="b")["y"].to_list() == read(text, "y")["y"].to_list() == X


def test_numbers_beside_text_keep_their_value():
    text = '{"x": 11.82}\n{"x": 0}\n{"x": "n/a"}\n{"x": 1.125}\n{"x": 1e400}\n'
    assert read(text)["x"].to_list() == [11.82, 0, None, 1.125, float("inf")]
    assert read(f"[{10**30}, 1]")["value"].dtype == pl.Float64


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"status": "success", "data": {"result": []}}', "valid JSON, but holds no rows"),
        ("[]", "holds no rows"),
        ('{"status": "error", "error": "parse error"}', "holds an error .* 'parse error'"),
        ('{\n "a": [1,\n 2}\n}', "Line 3 .* not JSON"),
        ("[" * 100_000, "more than 64 levels"),
        ('{"a":' * 65 + "1" + "}" * 65, "more than 64 levels"),
        ("".join(f'{{"k{n}": 1}}\n' for n in range(20_000)), "nearly all of them empty"),
    ],
    ids=range(7),
)
def test_unreadable_json_is_explained(text, message):
    with pytest.raises(ecp.InputError, match=message):
        read(text)


@pytest.mark.parametrize("late", ['{"x": 1, "y": 2}', '{"y": 2}', '{"x": 1.5, "y": 2}'])
def test_a_field_may_first_appear_late(late):
    assert read('{"x": 1}\n' * 500 + late)["y"].to_list() == [None] * 500 + [2]


def test_a_field_that_is_named_stays_whole():
    text = '{"data": {"a": 1, "b": 2}, "more": {"c": 3}}\n' * 2
    assert read(text, ["data", "more.c"]).row(0) == ({"a": 1, "b": 2}, 3)


@pytest.mark.parametrize("frame", ["// made up\n{}", "```json\n{}\n```\n"])
def test_comments_around_json(frame):
    assert_frame_equal(read(frame.format(json.dumps(RECORDS))), TABLE)


def test_brackets_in_strings_do_not_count_as_nesting():
    assert read('{"note": "[[{", "x": 1}\n' * 100).height == 100
