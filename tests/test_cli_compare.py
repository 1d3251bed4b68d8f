"""The commands as a gate on benchmark files: `compare`, and `detect` and `track` without flags."""

import io
import json
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from ecp_polars.cli.main import main
from tests.reading import benchmark_files as files
from tests.reading.benchmark_files import WRITERS, Build, write_run

NAMES = ["parse", "render", "export", "search", "startup", "index"]
GATE = "--direction worse --min-percent 5 --fdr 0.05 --fail-on-change"


def build(number, factors=None, all_by=1, **machine):
    noise = np.random.default_rng(number).normal(1, 0.005, len(NAMES)).tolist()
    times = {
        n: 20 * e * all_by * (factors or {}).get(n, 1) for n, e in zip(NAMES, noise, strict=True)
    }
    return Build(number, times, **machine)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(arguments):
        code = main(arguments.split())
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def write(tmp_path):
    def write(history, new=None, writer=files.pytest_benchmark):
        for each in history:
            write_run(tmp_path / "history", writer, each)
        if new is not None:
            (tmp_path / "new").write_text(writer(new))

    return write


@pytest.mark.parametrize("writer", WRITERS, ids=lambda writer: writer.__name__)
def test_a_slowdown_fails_its_own_build_and_no_later_one(run, write, writer):
    write(map(build, range(20)), build(20, {"export": 0.5}), writer)
    assert run(f"compare history new {GATE}")[:2] == (0, "No change passes the filters.\n")
    write([], build(20, {"parse": 10}), writer)
    code, out, errors = run(f"compare history new {GATE}")
    assert (code, errors) == (3, "ecp-polars: compared 6 series\n")
    assert [name for name in NAMES if name in out] == ["parse"]
    for number in range(20, 24):
        write([build(number, {"parse": 10})], build(number + 1, {"parse": 10}), writer)
        assert run(f"compare history new {GATE}")[0] == 0


def test_at_names_a_commit_a_run_or_a_time(run, write):
    write(build(number, {"parse": 1 + (number >= 17)}) for number in range(20))
    for at in (build(17).commit[:7], "18", build(17).time.isoformat()):
        code, out, _ = run(f"compare history --at {at} --format json {GATE}")
        [row] = json.loads(out)
        assert (code, row["benchmark"], row["n_after"]) == (3, "t.py::parse", 3)
    code, _, errors = run("compare history --at 0123abc")
    assert (code, "is not a commit of any run" in errors) == (2, True)


def test_a_run_that_is_on_both_sides_counts_as_new(run, tmp_path):
    builds = [*map(build, range(20)), build(20, {"parse": 2})]
    (tmp_path / "main.js").write_text(files.data_js(*builds[:-1]))
    (tmp_path / "branch.js").write_text(files.data_js(*builds))
    paths = [write_run(tmp_path / "history", files.go, each) for each in builds]
    for sources in ("main.js branch.js", f"history {paths[-1]}"):
        [row] = json.loads(run(f"compare {sources} --format json {GATE}")[1])
        assert (row["n_before"], row["n_after"], row["is_significant"]) == (20, 1, True)


def test_the_comment_names_what_was_not_compared(run, write):
    new = build(20, {"parse": 2})
    new.times["<b>added"] = new.times.pop("index")
    write(map(build, range(20)), new)
    code, out, _ = run(f"compare history new --format markdown {GATE}")
    lines = [line for line in out.splitlines() if line]
    assert (code, lines[0]) == (3, "| series | expected | observed | change | 95% interval | p |")
    name, expected, observed = lines[2].strip("| ").split(" | ")[:3]
    sizes = [float(cell.removesuffix(" ms")) for cell in (expected, observed)]
    assert (name, sizes) == ("t.py::parse", pytest.approx([20, 40], rel=0.01))
    assert "&lt;b&gt;added': It is new" in out
    assert "index': It is gone" in out
    assert lines[-1] == "Compared 5 of 7 series; 1 gone; 1 new."


def test_a_gate_without_enough_history_does_not_pass(run, write):
    write(map(build, range(5)), build(5))
    code, out, errors = run("compare history new --fail-on-change")
    assert (code, out, "history is too short" in errors) == (2, "Nothing was tested.\n", True)
    assert run("compare history new")[0] == 0


@pytest.mark.parametrize("command", ["compare history --at 41", "detect history --method auto"])
def test_a_move_that_most_benchmarks_share_is_said_once(run, write, command):
    write([*map(build, range(40)), *(build(n, {"index": 2}, all_by=1.3) for n in range(40, 50))])
    code, out, _ = run(f"{command} --format markdown {GATE}")
    assert code == 3
    assert out.startswith("6 of 6 benchmarks got worse at ")
    assert "suspect the machine" in out.splitlines()[0]
    assert [name for name in NAMES if name in out] == ["index"]
    _, out, errors = run(f"{command} --format json {GATE}")
    assert (len(json.loads(out)), errors.count("suspect the machine")) == (6, 1)


def test_counts_that_a_machine_cannot_move_do_not_outvote_the_times(run, write):
    def with_memory(each):
        return files.go(each).replace(" ns/op", " ns/op\t64 B/op\t1 allocs/op")

    write(map(build, range(20)), build(20, all_by=1.3), with_memory)
    assert run("compare history new")[1].startswith("6 of 6 benchmarks got worse at once")


@pytest.mark.parametrize("writer", [files.pytest_benchmark, files.google_benchmark, files.go])
def test_the_machine_is_allowed_for(run, write, writer):
    slow = {"all_by": 1.5, "host": "old", "cpu": "Chip 0"}
    is_slow = np.random.default_rng(0).random(40) < 0.3
    history = [build(number, **slow if is_slow[number] else {}) for number in range(40)]
    write(history, build(40, **slow), writer)
    assert run(f"compare history new {GATE}")[0] == 0
    write([], build(40, {"parse": 1.2}), writer)  # which is still faster than the slow machine
    assert run(f"compare history new {GATE}")[0] == 3
    write([], build(40, all_by=2, host="other", cpu="Chip 9"), writer)
    assert "a value of 'machine' that the history" in run("compare history new")[2]


def test_detect_and_track_need_no_flags_and_allow_for_the_machine(run, write):
    slow = {"all_by": 1.5, "host": "old"}
    write(build(n, {"parse": 1 + (n >= 45)}, **slow if 15 <= n < 30 else {}) for n in range(60))
    for command in ("detect history", "track history --ledger ledger"):
        code, out, _ = run(f"{command} --method auto --format json {GATE}")
        [row] = json.loads(out)
        assert (code, row["benchmark"], row["commit"]) == (3, "t.py::parse", build(45).commit)


def test_track_says_what_files_without_times_need(run, write):
    write(map(build, range(20)), writer=files.hyperfine)
    code, _, errors = run("track history --ledger ledger --method auto")
    assert (code, "pass --by benchmark and --order-by run" in errors) == (2, True)
    assert run("track history --ledger ledger --method auto --by benchmark --order-by run")[0] == 0


def mixed_table(builds):
    rng, units = np.random.default_rng(0), {"a": "ns/op", "b": "ops/s", "c": "ops/s"}
    rows = [(n, name, unit, rng.normal(100)) for n in builds for name, unit in units.items()]
    table = pl.DataFrame(rows, ["build", "benchmark", "unit", "value"], orient="row")
    factors = pl.col("benchmark").replace_strict({"a": 0.5, "b": 2.0, "c": 0.5})
    return table.with_columns(
        value=pl.col("value") * pl.when(pl.col("build") >= 40).then(factors).otherwise(1)
    )


@pytest.mark.parametrize("kind", ["csv", "parquet"])
@pytest.mark.parametrize("columns", ["", "--columns value"])
@pytest.mark.parametrize(
    "command", ["detect t --method auto", "track t --method auto --ledger l", "compare t --at 40"]
)
def test_a_mixed_table_does_not_fail_on_its_speed_ups(run, command, columns, kind):
    getattr(mixed_table(range(60)), f"write_{kind}")("t")
    out = run(f"{command} --by benchmark --order-by build {columns} --format json {GATE}")[1]
    assert [row["benchmark"] for row in json.loads(out)] == ["c"]


@pytest.mark.parametrize("flags", ["", "--order-by build", "--by benchmark --columns value"])
@pytest.mark.parametrize("number", [40, 3, None])
def test_a_second_table_is_new_whatever_its_builds_number(run, monkeypatch, number, flags):
    mixed_table(range(40)).write_csv("history.csv")
    new = mixed_table([40]).with_columns(build=number)
    text = (new if number else new.drop("build")).rename(str.title).write_csv()
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    code, out, _ = run(f"compare history.csv - {flags} --format csv {GATE}")
    found = pl.read_csv(out.encode()).select("benchmark", "change_column", "n_before", "n_after")
    assert (code, found.rows()) == (3, [("c", "value", 40, 1)])


def test_a_builds_number_orders_the_rows_and_is_not_compared(run):
    mixed_table(range(20, 41)).write_csv("history.csv")
    found = pl.read_csv(run("compare history.csv --at 40 --format csv")[1].encode())
    assert found.select("change_column", "n_after").rows() == 3 * [("value", 1)]
    mixed_table([3]).write_csv("new.csv")
    found = pl.read_csv(run("compare history.csv new.csv --format csv")[1].encode())
    assert found.select("change_column", "n_before").rows() == 3 * [("value", 21)]


@pytest.mark.parametrize("new", ["new.csv", "--at 2024-04-06"])
def test_a_deploy_in_a_wide_table_with_a_weekly_pattern(run, new):
    days, noise = np.arange(98), np.random.default_rng(0).normal(size=(2, 98))
    orders, ms = 100 - 50 * (days % 7 > 4) + noise
    table = pl.DataFrame({"day": [date(2024, 1, 1) + timedelta(int(d)) for d in days]})
    table = table.with_columns(orders=orders, ms=ms * np.where(days >= 96, 1.5, 1))
    table.head(96 if new == "new.csv" else 98).write_csv("history.csv")
    table.tail(2).write_csv("new.csv")
    code, out, _ = run(f"compare history.csv {new} --fail-on-change")
    assert (code, [line.split()[0] for line in out.splitlines()]) == (3, ["series", "ms"])


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("t.csv", 2, "either a second file or --at"),
        ("t.csv t.csv --at 1", 2, "either a second file or --at"),
        ("t.csv absent.csv", 1, "no table at absent.csv"),
        ("t.csv --at 99 --order-by build", 2, "No row lies at or after --at"),
        ("t.csv keyless.csv", 2, "keyless.csv lacks the column 'benchmark'"),
        ("t.csv empty.csv", 2, "empty.csv has no rows"),
        ("t.csv words.csv", 2, "words.csv"),
        ("t.csv --at 5 --fdr 2", 2, "fdr"),
    ],
)
def test_bad_input_is_named(run, tmp_path, arguments, code, message):
    mixed_table(range(20)).write_csv("t.csv")
    (tmp_path / "keyless.csv").write_text("value\n1\n")
    (tmp_path / "empty.csv").write_text("benchmark,value\n")
    (tmp_path / "words.csv").write_text("build,benchmark,value\n20,a,fast\n")
    found, out, errors = run(f"compare {arguments}")
    assert (found, out) == (code, "")
    assert message in errors
