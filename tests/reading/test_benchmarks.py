"""The files of benchmark tools become one tidy table, in the order of the runs."""

import gzip
import json
import re
import warnings
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp
from tests.reading import benchmark_files as files
from tests.reading.benchmark_files import WITH_TIMES, WRITERS, Build, write_run

MILLISECONDS = {"s": 1e3, "ms": 1, "ms/op": 1, "ns": 1e-6, "ns/op": 1e-6}
BUILDS = [Build(number, {"parse": 10.0 + number, "render": 0.5}) for number in range(12)]
each_tool = pytest.mark.parametrize("writer", WRITERS, ids=lambda writer: writer.__name__)


def read(content, *columns):
    content = content if isinstance(content, str) else json.dumps(content)
    return ecp.read_table(content.encode()).select(columns or ["benchmark", "value", "unit"]).rows()


@each_tool
def test_a_folder_gives_the_runs_in_order(writer, tmp_path):
    for build in BUILDS:
        write_run(tmp_path, writer, build)
    table = ecp.read_table(tmp_path)
    assert table.columns == ["benchmark", "value", "unit", "commit", "time", "machine"]
    assert table["benchmark"].n_unique() == 2
    parse = table.filter(pl.col("benchmark").str.contains("parse"))
    times = parse["value"] * parse["unit"].replace_strict(MILLISECONDS, return_dtype=pl.Float64)
    assert times.to_list() == pytest.approx([build.times["parse"] for build in BUILDS])
    assert [commit[:8] for commit in parse["commit"]] == [build.commit[:8] for build in BUILDS]
    assert parse["time"].to_list() == [b.time if writer in WITH_TIMES else None for b in BUILDS]
    numbered = ecp.read_table(tmp_path, "value", order_by="run")
    assert numbered["run"].unique().sort().to_list() == list(range(1, 13))


@pytest.mark.parametrize("writer", [files.jmh, files.hyperfine, files.go, files.criterion])
@pytest.mark.parametrize(
    "name", ["{b.commit}", "bench_{b.commit:.7}", "{b.commit:.7}/out", "{word}"]
)
def test_an_order_that_cannot_be_known_is_said(writer, name, tmp_path):
    for build, word in zip(BUILDS, ["main", "feature", "old"], strict=False):
        write_run(tmp_path, writer, build, name.format(b=build, word=word))
    with pytest.warns(ecp.EcpWarning, match="order of the runs cannot be known"):
        ecp.read_table(tmp_path)


@pytest.mark.parametrize(
    "name",
    ["run{b.number}", "v1.{b.number}.0", "{b.time:%Y-%m-%dT%H}_{b.commit}", "{b.number}/out"],
)
def test_names_that_count_give_the_order(name, tmp_path):
    for build in BUILDS:
        write_run(tmp_path, files.hyperfine, build, name.format(b=build))
    assert ecp.read_table(tmp_path).filter(benchmark="parse")["value"].is_sorted()


def test_other_tables_that_are_named_by_hashes_warn_too(tmp_path):
    for build in BUILDS:
        (tmp_path / f"{build.commit[:7]}.csv").write_text(f"build,ms\n{build.number},1.5\n")
    with pytest.warns(ecp.EcpWarning, match="named by hashes"):
        ecp.read_table(tmp_path)
    assert ecp.read_table(tmp_path, order_by="build").height == 12


def test_a_tools_other_fields_can_still_be_named(tmp_path):
    for build in BUILDS:
        path = write_run(tmp_path, files.google_benchmark, build)
    table = ecp.read_table(tmp_path, "real_time", by="name").filter(name="parse")
    assert table["real_time"].to_list() == [build.times["parse"] for build in BUILDS]
    assert "run_type" in ecp.read_table(path, input_format="ndjson").columns


@each_tool
@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),  # as PowerShell redirects
        lambda text: text.encode("utf-8-sig"),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_encodings_and_compression(writer, saved):
    text = writer(Build(1, {"café": 2.5}))
    assert ecp.read_table(saved(text)).equals(ecp.read_table(text.encode()))


@pytest.mark.parametrize("writer", WRITERS[:-1], ids=lambda writer: writer.__name__)
def test_runs_may_be_appended_to_one_file_below_a_comment(writer):
    text = "# the main branch\n" + "\n".join(map(writer, BUILDS))
    assert ecp.read_table(text.encode(), "value", order_by="run")["run"].max() == len(BUILDS)


@each_tool
def test_a_file_that_is_cut_off_is_named(writer, tmp_path):
    write_run(tmp_path, writer, BUILDS[0])
    path = write_run(tmp_path, writer, BUILDS[1])
    text = path.read_text()
    # Neither tool that prints text marks the end of its last line of results.
    end = {files.go: text.find("PASS"), files.criterion: text.rfind("ms]")}.get(writer, len(text))
    is_between_results = {
        files.criterion: range(text.find("ms]") + 3, text.rfind("ing render\n") + 5)
    }
    for length in set(range(0, end, 7)).difference(is_between_results.get(writer, ())):
        path.write_text(text[:length])
        with pytest.raises(ecp.InputError, match=re.escape(path.as_posix())):
            ecp.read_table(tmp_path)


@each_tool
def test_a_damaged_file_is_named_or_read_but_never_crashes(writer, tmp_path):
    write_run(tmp_path, writer, BUILDS[0])
    path, rng, errors = write_run(tmp_path, writer, BUILDS[1]), np.random.default_rng(0), []
    tokens = re.findall(r'"[^"]*"|[\d.]+|\s+|.', path.read_text())
    junk = ["", "null", '"x"', "[]", "{}", "true", "1e999", "-1", "\0", '"\\ud800"', "9" * 400]
    for place in rng.integers(len(tokens), size=150):
        path.write_text(
            "".join([*tokens[:place], junk[rng.integers(len(junk))], *tokens[place + 1 :]])
        )
        try:
            with warnings.catch_warnings(action="ignore", category=ecp.EcpWarning):
                assert ecp.read_table(tmp_path)["value"].drop_nulls().is_finite().all()
        except ecp.InputError as error:
            errors.append(str(error))
    assert len(errors) > 10
    assert all(path.as_posix() in error for error in errors)


def test_googles_repetitions_aggregates_and_failures():
    def entry(name, time, aggregate=None, **more):
        kind = {"run_type": "aggregate", "aggregate_name": aggregate} if aggregate else {}
        full_name = f"{name}_{aggregate}" if aggregate else name
        return {"name": full_name, "run_name": name, "real_time": time, **kind, **more}

    entries = [entry("a", time) for time in (1, 2, 9)]
    entries += [entry("a", 4, "mean"), entry("a", 2, "median"), entry("a", 4.4, "stddev")]
    entries += [entry("b", 6, "mean"), entry("b", 5, "median"), entry("c", 0, error_occurred=True)]
    entries += [{"name": "a_BigO", "run_type": "aggregate", "aggregate_name": "BigO"}]
    context = {"date": "2025-03-01T12:00:00+02:00", "commit": "abc"}
    assert read(
        {"context": context, "benchmarks": entries}, "benchmark", "value", "commit", "time"
    ) == [
        (name, value, "abc", datetime(2025, 3, 1, 10, tzinfo=UTC))
        for name, value in [("a", 2), ("c", None), ("b", 5)]
    ]


def test_a_change_of_unit_is_no_change_of_value(tmp_path):
    for build, unit in zip(BUILDS, ["ms", "us"], strict=False):
        (tmp_path / f"{build.number}.json").write_text(files.google_benchmark(build, unit))
    parse = ecp.read_table(tmp_path).filter(benchmark="parse")
    assert parse["value"].to_list() == pytest.approx([10_000, 11_000])
    assert set(parse["unit"]) == {"us"}


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [("ops/ms", "ops/s", ("a", 2000, "ops/s")), ("ms/op", "ops/s", ("a (ms/op)", 2, "ms/op"))],
)
def test_rates_are_converted_and_other_units_kept_apart(old, new, expected, tmp_path):
    for number, unit in enumerate([old, new]):
        (tmp_path / f"{number}.json").write_text(
            files.jmh(Build(1, {"a": 2})).replace("ms/op", unit)
        )
    assert ecp.read_table(tmp_path).row(0)[:3] == pytest.approx(expected)


def test_jmhs_parameters_and_modes():
    def entry(mode, unit, score, size):
        metric = {"score": score, "scoreUnit": unit}
        return {"benchmark": "B.run", "mode": mode, "params": {"n": size}, "primaryMetric": metric}

    entries = [entry("thrpt", "ops/s", 4, "1"), entry("avgt", "s/op", 0.25, "1")]
    assert read([*entries, entry("avgt", "s/op", 3, "10")]) == [
        ("B.run(n=1) [thrpt, 1 threads]", 4, "ops/s"),
        ("B.run(n=1) [avgt, 1 threads]", 0.25, "s/op"),
        ("B.run(n=10)", 3, "s/op"),
    ]


def test_asvs_folder_with_parameters_failures_and_units(tmp_path):
    document = json.loads(files.asv(BUILDS[0]))
    document["results"] = {
        "b.time_a": [[1, 2, 3, None], [["1", "2"], ["'x'", "'y'"]]],
        "b.time_failed": [None, []],
        "b.peakmem_c": [[1024], []],
        "b.track_d": [[7]],
    }
    (tmp_path / "runner").mkdir()
    (tmp_path / "runner" / "b6589fc6-py3.12.json").write_text(json.dumps(document))
    (tmp_path / "runner" / "machine.json").write_text('{"machine": "runner", "version": 1}')
    (tmp_path / "benchmarks.json").write_text('{"b.track_d": {"unit": "rows/s"}, "version": 2}')
    table = ecp.read_table(tmp_path)
    assert table.select("benchmark", "value", "unit").rows() == [
        ("b.time_a(1, 'x')", 1, "s"),
        ("b.time_a(1, 'y')", 2, "s"),
        ("b.time_a(2, 'x')", 3, "s"),
        ("b.time_a(2, 'y')", None, None),
        ("b.time_failed", None, None),
        ("b.peakmem_c", 1024, "bytes"),
        ("b.track_d", 7, "rows/s"),
    ]
    assert set(table["machine"]) == {"runner (Chip 1)"}


GO = """\
goos: linux
pkg: m/a
cpu: Chip 1
BenchmarkCopy
BenchmarkCopy-2   \t  1478\t        45.0 ns/op\t1415.96 MB/s\t       1 allocs/op
BenchmarkCopy-2   \t  1699\t        47.0 ns/op\t1347.98 MB/s\t       1 allocs/op
--- BENCH: BenchmarkCopy-2
    a_test.go:5: a log
BenchmarkTalk-2   \tprinted
printed again
 8935\t         0.6277 ns/op
BenchmarkBad-2   \t--- FAIL: BenchmarkBad-2
FAIL
exit status 1
FAIL\tm/a\t0.153s
goos: linux
pkg: m/b
cpu: Chip 1
BenchmarkTalk-2   \t  10\t        5e+06 ns/op
PASS
ok  \tm/b\t0.1s
"""


def test_gos_metrics_repeats_packages_and_printed_text():
    once = [
        ("BenchmarkCopy-2", 46, "ns/op"),
        ("BenchmarkCopy-2 (MB/s)", 1381.97, "MB/s"),
        ("BenchmarkCopy-2 (allocs/op)", 1, "allocs/op"),
        ("BenchmarkTalk-2 [m/a]", 0.6277, "ns/op"),
        ("BenchmarkTalk-2 [m/b]", 5e6, "ns/op"),
    ]
    assert read(GO) == once
    appended = f"commit: aaa\n{GO}commit: bbb\n{GO}"
    assert read(appended) == 2 * once
    assert read(appended, "commit") == 5 * [("aaa",)] + 5 * [("bbb",)]
    with pytest.raises(ecp.InputError, match="BenchmarkCopy-2 has no values before line 6"):
        read(GO.replace("45.0 ns/op", "4#.0 ns/op"))


CRITERION = """\
   Compiling x v0.1.0
\x1b[32mfib 20\x1b[39m                  time:   [\x1b[2m980.1 ps\x1b[22m 1.0021 ns 1.1 ns]
a rather long group name/inner/1
                        time:   [59.163 µs 59.623 µs 60.098 µs]
                        thrpt:  [130.00 KiB/s 131.03 KiB/s 132.05 KiB/s]
                 change:
                        time:   [+0.8363% +1.7217% +2.4268%] (p = 0.00 < 0.05)
test other name ... bench:   1,058,874 ns/iter (+/- 3,148)
"""


def test_criterions_long_names_colours_units_and_bencher_format():
    once = [
        ("fib 20", 1.0021),
        ("a rather long group name/inner/1", 59_623),
        ("other name", 1_058_874),
    ]
    assert read(CRITERION, "benchmark", "value") == once
    assert read(2 * CRITERION, "benchmark", "value") == 2 * once


def test_the_actions_suites_and_which_way_is_better():
    text = files.data_js(BUILDS[0], tool="customBiggerIsBetter", unit="points", suites="ab")
    assert read(text, "benchmark", "unit")[::2] == [
        (f"parse [{suite}]", "points (higher is better)") for suite in "ab"
    ]


def test_hosts_that_do_not_recur_are_left_out(tmp_path):
    for build in BUILDS:
        write_run(tmp_path, files.pytest_benchmark, build._replace(host=f"vm{build.number}"))
    assert set(ecp.read_table(tmp_path)["machine"]) == {"Chip 1"}
