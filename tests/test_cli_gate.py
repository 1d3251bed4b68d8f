"""The command as a CI step: what fails it, its summary of what was tested, and its Markdown."""

import html
import re
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from ecp_polars.cli.main import main
from ecp_polars.report.formats import markdown_table
from ecp_polars.report.wording import printable

ROWS = np.arange(200)
DAYS = [date(2024, 1, 1) + timedelta(int(row)) for row in ROWS]


@pytest.fixture
def run(capsys, tmp_path):
    def run(table, flags="", kind="csv"):
        getattr(pl.DataFrame(table), f"write_{kind}")(tmp_path / f"t.{kind}")
        code = main(["detect", str(tmp_path / f"t.{kind}"), *flags.split()])
        out, errors = capsys.readouterr()
        return code, out, errors.splitlines()

    return run


@pytest.mark.parametrize("kind", ["csv", "parquet"])
@pytest.mark.parametrize("flags", ["", "--batch-rows 10", "--format json"])
def test_the_last_line_says_what_was_tested(run, step, kind, flags):
    table = {"g": ROWS // 150, "day": DAYS, "n": ROWS, "x": step, "y": step, "note": "text"}
    errors = run(table, f"--by g {flags}", kind)[2]
    assert errors[-1] == (
        "ecp-polars: tested 1 of 2 series and 150 rows; columns used: x, y; "
        "left out: n (a counter), day (times), note (not numbers)"
    )
    errors = run(table, f"--by g --order-by day --columns x {flags}", kind)[2]
    assert errors[-1].endswith("columns used: x; left out: n, y, note (not in --columns)")


@pytest.mark.parametrize(
    ("rows", "flags", "cause"),
    [
        (50, "", "Lower --min-size"),
        (5, "--method auto", "5 of the 6 values"),
        (200, "--season 150", "do not span --season 150 twice"),
        (200, "--every 20i", "No window could be tested"),
        (200, "--columns bad --on-error skip", "is infinite"),
        (200, "--last 5", "--last 5 could never hold a change"),
        (0, "--columns x", "has no rows"),
    ],
)
def test_a_gate_that_could_test_nothing_does_not_pass(run, step, rows, flags, cause):
    table = {"x": step[:rows]} | ({"bad": np.inf} if "bad" in flags else {})
    code, out, errors = run(table, f"--fail-on-change {flags}", "parquet")
    assert (code, "No change points" in out) == (2, False)
    assert cause in errors[0]


def test_without_a_gate_a_short_series_is_reported_but_passes(run, step):
    assert run({"x": step[:50]})[:2] == (0, "Nothing was tested.\n")


@pytest.mark.parametrize(
    ("level", "size", "flags", "code"),
    [
        (10_000, 4, "", 3),
        (10_000, 4, "--min-percent 1", 0),
        (100, -10, "--direction up", 0),
        (100, 10, "--direction up --min-percent 1 --min-effect 5", 3),
        (100, 2, "--min-effect 5", 0),
        (100, 10, "--last 100", 3),
        (100, 10, "--last 99", 0),
    ],
)
def test_only_what_passes_the_filters_fails_the_gate(run, step, level, size, flags, code):
    result = run({"x": level + step + (size - 10) * (ROWS >= 100)}, f"--fail-on-change {flags}")
    assert result[0] == code
    assert result[2][-1].endswith("1 change did not pass the filters") == (code == 0)


@pytest.mark.parametrize("pattern", ["%Y-%m-%d", "%d/%m/%Y", "%b %d, %Y", "%Y%m%d"])
@pytest.mark.parametrize("flags", ["", "--columns x"])
def test_a_slowdown_in_reversed_rows_does_not_pass_as_a_fall(run, step, pattern, flags):
    table = pl.DataFrame({"day": [day.strftime(pattern) for day in DAYS], "x": step}).reverse()
    code, _, errors = run(table, f"--fail-on-change --direction up {flags}")
    assert code == 2
    assert any("'day' runs backwards" in line and "--order-by day" in line for line in errors)


@pytest.mark.parametrize("cell", ["12.5 ± 0.3", "10-20", "100+"])
def test_a_column_of_unreadable_amounts_gives_a_warning(run, step, cell):
    assert "'p95' was left out" in run({"x": step, "p95": cell})[2][0]


@pytest.mark.parametrize(
    ("times", "when"),
    [
        ([f"1.{row}" for row in ROWS], "1.100"),
        ([f"{row // 50}.{row % 50 // 12}.{row % 50 % 12}" for row in ROWS], "2.0.0"),
        ([f"v0.{row}.0" for row in ROWS], "v0.100.0"),
        ([str(row / 8) for row in ROWS], "12.5"),
        ([f"{day:%d.%m.%y}" for day in DAYS], "2024-04-10"),
    ],
)
def test_versions_numbers_and_dates_each_sort_in_their_order(run, step, times, when):
    table = pl.DataFrame({"t": times, "x": step}).sample(fraction=1, shuffle=True, seed=0)
    assert run(table, "--order-by t")[1].splitlines()[1].split()[:4] == ["100", when, "x", "rose"]


@pytest.mark.parametrize("kind", ["csv", "parquet"])
@pytest.mark.parametrize("format", ["table", "markdown", "csv", "json"])
@pytest.mark.parametrize("role", ["by", "order-by", "columns", "keep"])
def test_a_name_like_a_pattern_is_read_and_written(run, step, kind, format, role):
    names = {flag: flag for flag in ("by", "order-by", "columns", "keep")} | {role: "^a.*$"}
    table = dict(zip(names.values(), ["g", DAYS, step, ROWS.astype(str)], strict=True))
    flags = " ".join(f"--{flag} {name}" for flag, name in names.items())
    code, out, _ = run(table, f"{flags} --format {format}", kind)
    assert (code, "2024-04-10" in out) == (0, True)


def rendered(text):
    return MarkdownIt("gfm-like").render(text)


def test_a_comment_includes_the_warnings_and_what_was_tested(run, step):
    table = {"commit": [f"abc{row:04}" for row in ROWS], "a_b": 50 + step, "new": np.nan}
    page = rendered(run(table, "--separately --keep commit --format markdown", "parquet")[1])
    assert "<td>abc0100 (after abc0099)</td>\n<td>a_b rose from 49.93 to 59.93" in page
    assert "<p>Warning: 1 of 2 series was not tested." in page
    assert "<p>Tested 1 of 2 series and 200 rows; columns used: a_b.</p>" in page


def test_a_comment_lists_at_most_100_changes(run, step):
    out = run({f"benchmark_{i}": step for i in range(150)}, "--separately --format markdown")[1]
    assert rendered(out).count("<tr>") == 101
    assert "the 100 largest of 150 changes" in out


MARKDOWN_PIECES = [
    *"|\\`*_~[]()<>&#@!$:.a1 \n",
    "<b>",
    "&amp;",
    "](",
    "http://a.bc",
    "www.a.bc",
    "a@b.cd",
    "__",
]


@given(st.lists(st.sampled_from(MARKDOWN_PIECES), max_size=12).map("".join))
def test_users_text_stays_text_in_a_comment(text):
    page = rendered(markdown_table([["name", "next"], [f"x{text}y {text} z", "end"]]))
    cell, end = re.findall("<td>(.*)</td>", page)
    assert end == "end"
    assert "@" not in re.sub("<code>.*?</code>", "", cell)
    escaped = re.sub("</?code>", "", cell)
    assert "<" not in escaped
    assert html.unescape(escaped) == printable(f"x{text}y {text} z")
