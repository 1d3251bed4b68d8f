"""How `detect` finds the time and the keys of a file when no flag names them."""

import json
import lzma
import os
import sys
import threading
import warnings

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp
from ecp_polars.cli.arguments import as_flags
from ecp_polars.cli.main import main
from tests.reading.exports import DAYS, TABLE, N, X, lines
from tests.systems import not_on_windows

SECONDS = [1704067200 + 60 * row for row in range(N)]
MONTHS = [f"{2000 + row // 12},{row % 12 + 1}" for row in range(N)]


@pytest.fixture
def run(capsys, tmp_path):
    def run(table, flags=""):
        path = tmp_path / "t"
        path.write_text(table) if isinstance(table, str) else table.write_parquet(path)
        return main(["detect", str(path), *flags.split()]), *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("table", "when"),
    [
        (TABLE, "2024-02-10"),
        (TABLE.cast({"date": pl.String}), "2024-02-10"),
        (TABLE.with_columns(date=pl.Series(SECONDS)), "2024-01-01 00:40:00+00:00"),
        ("Datum;x\n" + lines("{d:%d.%m.%Y};{x}"), "2024-02-10"),
        (",x\n" + lines("{d},{x}"), "2024-02-10"),
        ("Date,x\n" + lines("{d:%Y%m%d},{x}"), "2024-02-10"),
        ("ts,x\n" + lines("{s}000,{x}", s=SECONDS), "2024-01-01 00:40:00+00:00"),
        ("yyyy,mm,x\n" + lines("{m},{x}", m=MONTHS), "2003, 5"),
        ("year,month,x\n" + lines("{m},{x}", m=MONTHS), "2003, 5"),
        (
            "date,time,x\n"
            + lines("2024-01-01,{t},{x}", t=[f"{i // 6}:{i % 6}0" for i in range(N)]),
            "2024-01-01, 06:40:00",
        ),
        ("born,seen,x\n" + lines("{b},{d},{x}", b=DAYS[::-1]), "2024-02-10"),
    ],
    ids=range(11),
)
@pytest.mark.parametrize("flags", ["", "--columns x", "--method auto"])
def test_each_change_has_its_time(run, table, when, flags):
    code, out, errors = run(table, flags)
    assert (code, errors.count("\n"), "columns used: x;" in errors) == (0, 1, True)
    assert out.splitlines()[1].split("  x rose")[0].split(maxsplit=1) == ["40", when]


def test_a_guessed_time_column_comes_last(run):
    [undated] = json.loads(run(TABLE.drop("date"), "--format json")[1])
    [dated] = json.loads(run(TABLE, "--format json")[1])
    ends = dict.fromkeys(["date", "date_low", "date_high"], "2024-02-10")
    assert list(dated.items()) == list((undated | ends).items())


@pytest.mark.parametrize("name", ["time", "mm", "minutes", "response_time"])
def test_a_measurement_is_not_taken_for_the_time_because_of_its_name(run, name):
    table = pl.DataFrame({"year": range(1940, 2020), name: X, "n": 1}).cast(pl.Int64)
    for variant in (table, table.drop("year")):
        assert f"{name} rose" in run(variant.write_csv())[1]


@pytest.mark.parametrize("name", ["position", "^a$"])
def test_a_time_column_may_have_a_reserved_or_pattern_like_name(run, name):
    [change] = json.loads(run(f"{name},x\n" + lines("{d},{x}"), "--format json")[1])
    assert change["position"] == 40


def test_rows_out_of_order_give_a_warning_and_are_not_sorted(run):
    _, out, errors = run(TABLE.reverse())
    assert "2024-02-09 (after 2024-02-10)  x fell" in out
    assert "runs backwards" in errors
    assert "not in the order of 'date'" in run(TABLE.sample(fraction=1, shuffle=True, seed=0))[2]
    months = [f"{row % 12 + 1}/1/{2000 + row // 12}" for row in reversed(range(N))]
    assert "runs backwards" in run("date,x\n" + lines("{m},{x}", m=months))[2]


def test_epoch_times_are_printed_as_times_and_exported_as_numbers(run):
    text = "time,x\n" + lines("{s},{x}", s=SECONDS)

    def when(flags):
        return json.loads(run(text, f"--order-by time --format json {flags}")[1])[0]["time"]

    assert "2024-01-01 00:40:00" in run(text, "--order-by time")[1]
    assert when("") == when("--every 86400i") == SECONDS[40]
    assert when("--every 1d")[:16] == when("--date-format %s")[:16] == "2024-01-01T00:40"


def test_track_converts_epoch_times_only_with_date_format(run, tmp_path, capsys):
    run("time,x\n" + lines("{s},{x}", s=SECONDS))
    track = ["track", str(tmp_path / "t"), "--order-by", "time", "--format", "json", "--ledger"]
    assert main([*track, str(tmp_path / "a"), "--lookback", "1d"]) == 2
    assert "--date-format '%s'" in capsys.readouterr().err
    assert main([*track, str(tmp_path / "b"), "--lookback", "1d", "--date-format", "%s"]) == 0
    assert main([*track, str(tmp_path / "c")]) == 0
    assert '"time":1704069600,' in capsys.readouterr().out


def test_a_ledger_keeps_its_columns_when_more_of_the_file_becomes_readable(tmp_path, capsys):
    versions = [f"1.{minor}" for minor in np.random.default_rng(0).integers(0, 12, N)]
    table = TABLE.with_columns(version=pl.Series(versions), p95=pl.lit("850 ms"))
    tracker = ecp.Tracker(tmp_path / "ledger", order_by="date")
    with warnings.catch_warnings(action="ignore"):
        assert tracker.update(table.cast({"version": pl.Float64}), "before").height == 1
    table.write_csv(tmp_path / "t")
    track = ["track", str(tmp_path / "t"), "--ledger", str(tmp_path / "ledger")]
    assert main([*track, "--order-by", "date"]) == 0
    out, errors = capsys.readouterr()
    assert (out, "made without 'p95'" in errors) == ("No new changes.\n", True)


def panel(**keys):
    table = TABLE.with_columns(errors=np.arange(N) * 7 % 5, day=pl.col("date").dt.to_string("%a"))
    for name, values in keys.items():
        table = table.join(pl.DataFrame({name: values}), how="cross")
    return table.with_columns(pl.col("x") + np.random.default_rng(0).normal(size=table.height))


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        (panel(service=["a", "b", "c"], unit=["ms"]), "service"),
        (panel(service=["a", "b"]).sort("service", "date"), "service"),
        (panel(shop=[7, 9, 12]), "shop"),
        (panel(host=["a", "b"], metric=["p", "q", "r"]), "host,metric"),
    ],
)
@pytest.mark.parametrize("flags", ["", "--columns x", "--order-by date --method auto"])
def test_the_likely_keys_are_named(run, table, keys, flags):
    errors = run(table.write_csv(), flags)[2]
    assert f"pass --by {keys}." in errors.replace("'", "")
    assert "a series for each" not in run(table.write_csv(), f"{flags} --by {keys}")[2]


def test_reruns_are_not_several_series(run):
    assert "a series for each" not in run(panel(rerun=[0.5, 0.7]).drop("rerun").write_csv())[2]


def test_a_table_with_a_row_for_each_series_needs_no_by(run):
    rows = [["country", *range(1940, 2020)], ["Alpha", *X], ["Beta", *X[::-1]]]
    out = run("".join(",".join(map(str, row)) + "\n" for row in rows))[1]
    assert [line.split()[:5] for line in out.splitlines()[1:]] == [
        ["Alpha", "40", "1980", "value", "rose"],
        ["Beta", "40", "1980", "value", "fell"],
    ]


@pytest.mark.parametrize("flags", ["", "--batch-rows 10"])
def test_keys_that_seem_to_split_one_series_give_a_warning(run, flags):
    for keys, message in [
        (["api"] * 40 + ["API"] * 40, "'API' and 'api' differ only"),
        (["api"] * 40 + ["api\u00a0"] * 40, "differ only by case or spaces"),
        (["north", *[None] * 39, "south", *[None] * 39], "78 of 80 keys are empty"),
    ]:
        assert message in run(TABLE.with_columns(g=pl.Series(keys)), f"--by g {flags}")[2]


def test_a_column_in_mixed_units_is_converted_to_one(run):
    cells = [f"{x * 8:.0f} ms" if x < 115 else f"{x / 100:.2f} s" for x in X]
    _, out, errors = run("date,p95,n\n" + lines("{d},{c},{n}", c=cells, n=np.arange(N) * 7 % 5))
    assert "2024-02-10  p95 rose from 799" in out
    assert "'p95' has several units, and was read in ms" in errors


@pytest.mark.parametrize(
    "file", [pytest.param("/dev/fd/{}", marks=not_on_windows("has no /dev/fd")), "-"]
)
@pytest.mark.parametrize("pack", [bytes, lzma.compress])
def test_a_pipe_is_read_from_its_start(capsys, monkeypatch, file, pack):
    read_end, write_end = os.pipe()

    def write():
        with open(write_end, "wb") as pipe:  # noqa: PTH123
            pipe.write(pack(b"x\n" + b"100.125\n" * 1500 + b"130.125\n" * 1000))

    threading.Thread(target=write).start()  # The pipe may be too small to hold it all.
    with open(read_end) as pipe:  # noqa: PTH123
        monkeypatch.setattr(sys, "stdin", pipe)
        assert main(["detect", file.format(read_end)]) == 0
    assert capsys.readouterr().out.splitlines()[1].split()[0] == "1500"


def test_quoted_text_in_a_message_is_not_rewritten_as_a_flag():
    assert as_flags('In [\'a encoding="x"\', "it\'s k=1"]: pass encoding=.') == (
        'In [\'a encoding="x"\', "it\'s k=1"]: pass --encoding.'
    )
