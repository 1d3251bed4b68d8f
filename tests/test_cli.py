"""`ecp-polars detect`: its output, its errors and its table of models."""

import csv
import io
import json
import re
import subprocess
import sys
import warnings

import numpy as np
import polars as pl
import pytest

from ecp_polars import EcpWarning
from ecp_polars.cli.main import main

FLAGS = ["--by", "service", "--order-by", "time"]


@pytest.fixture
def file(panel, tmp_path):
    panel.write_csv(tmp_path / "panel.csv")
    return str(tmp_path / "panel.csv")


@pytest.fixture
def run(capsys):
    return lambda *arguments: (main(["detect", *arguments]), *capsys.readouterr())


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--columns latency,errors --alpha 0.5 --k 1 --batch-rows 500", {"alpha": 0.5, "k": 1}),
        ("--every 60d --period 200d", {"every": "60d", "period": "200d"}),
        (
            "--method agglo --block-size 30 --no-cyclic --penalty count",
            {"method": "agglo", "block_size": 30, "cyclic": False, "penalty": "count"},
        ),
    ],
)
def test_csv_and_json_equal_the_table_from_a_frame(run, file, panel, flags, options):
    with warnings.catch_warnings(record=True, action="always", category=EcpWarning) as caught:
        expected = panel.ecp.change_points(by="service", order_by="time", **options)
    code, out, errors = run(file, *FLAGS, *flags.split(), "--format", "csv")
    assert (code, errors.count("\n")) == (0, len(caught) + 1)
    assert pl.read_csv(out.encode(), schema=expected.schema).equals(expected)
    records = json.loads(run(file, *FLAGS, *flags.split(), "--format", "json")[1])
    assert [record["statistic"] for record in records] == expected["statistic"].to_list()


def test_standard_input_in_a_real_process(panel):
    command = [sys.executable, "-m", "ecp_polars", "detect", "-", *FLAGS, "--fail-on-change"]
    command += ["--columns", "latency"]
    done = subprocess.run(command, input=panel.write_csv().encode("utf-16"), capture_output=True)
    assert (done.returncode, done.stderr.count(b"\n")) == (3, 1)
    assert b"2025-06-30  latency rose from 120.3 to 144.2 (+19.9%)" in done.stdout


def test_a_report_is_written(run, file, tmp_path):
    assert run(file, *FLAGS, "--report", str(tmp_path / "r.html"))[0] == 0
    assert "4 changes in 4 series" in (tmp_path / "r.html").read_text("utf-8")


def test_formulas_and_control_codes_in_names_are_escaped(run, step, tmp_path):
    pl.DataFrame({"=g": "@SUM(A1)\x1b[2J", "+x": -step}).write_parquet(tmp_path / "t")
    header, row = csv.reader(
        io.StringIO(run(str(tmp_path / "t"), "--by", "=g", "--format", "csv")[1])
    )
    cells = dict(zip(header, row, strict=True))
    assert (cells["'=g"], cells["change_column"]) == ("'@SUM(A1)\x1b[2J", "'+x")
    assert float(cells["'+x_mean_after"]) < -9
    assert "\x1b" not in run(str(tmp_path / "t"), "--by", "=g")[1]


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("absent.csv", 1, "no table at absent.csv"),
        ("{} --report absent/r.html", 1, "folder absent does not exist"),
        ("{} --report {}", 2, "would overwrite the input"),
        ("{} --columns latenzy", 2, "Did you mean 'latency'"),
        ("{} --keep commit", 2, "keep names the column 'commit'"),
        ("{} --columns time", 2, "'2025-01-01T00:00:00.000000' is not a number"),
        ("{} --permutations 5", 2, "Pass --permutations 19 or more"),
        ("{} --alpha high", 2, "alpha must be a number"),
        ("{} --block-size 5", 2, "no option 'block_size'"),
        ("{} --encoding klingon", 2, "not a known encoding"),
    ],
)
def test_a_mistake_gives_a_one_line_error_and_an_exit_code(run, file, arguments, code, message):
    result = run(*arguments.replace("{}", file).split())
    assert (result[0], result[1], result[2].count("\n")) == (code, "", 1)
    assert message in result[2]


def test_a_missing_extra_names_its_install_command(run, file, monkeypatch):
    monkeypatch.setitem(sys.modules, "holidays", None)
    error = run(file, "--method", "auto", "--holidays", "IS")[2]
    assert 'pip install "ecp-polars[holidays]"' in error


def test_warnings_name_flags(run, file):
    assert "name their key with --by." in run(file, "--order-by", "time")[2]


def test_the_warning_about_a_trend_suggests_a_flag(run, rng, tmp_path):
    pl.DataFrame({"x": rng.normal(0.1 * np.arange(300))}).write_csv(tmp_path / "t.csv")
    assert "--method auto" in run(str(tmp_path / "t.csv"))[2]


@pytest.fixture
def shops(tmp_path):
    """A shop whose sales fall on a rising drift, a quiet one, and a new one with an odd name."""
    days = pl.date_range(pl.date(2024, 1, 1), pl.date(2024, 7, 1), eager=True)
    day = np.arange(len(days))
    noise = np.random.default_rng(1).normal(size=len(days))
    sales = {"drop": noise + 0.5 * day - 15 * (day >= 100), "quiet": noise + 8 * (day % 7 > 4)}
    parts = [pl.DataFrame({"shop": s, "day": days, "sales": 100 + x}) for s, x in sales.items()]
    parts.append(parts[0].head(3).with_columns(shop=pl.lit("<b>\x1b[2J")))
    pl.concat(parts).write_csv(tmp_path / "shops.csv")
    return [str(tmp_path / "shops.csv"), "--by", "shop", "--order-by", "day", "--method", "auto"]


@pytest.mark.parametrize(
    "flags", ["", "--fdr 0.1", "--batch-rows 100", "--batch-rows 100 --fdr 0.1"]
)
def test_auto_says_what_it_assumed_of_every_series(run, shops, flags):
    code, out, errors = run(*shops, *flags.split())
    changes, assumed = out.split("\n\n")
    assert (code, errors.count("\n"), changes.count("\n")) == (0, 2, 1)
    assert "tested 2 of 3 series and 366 rows" in errors
    assert "2024-04-10  sales fell from" in changes
    models = dict(line.split(maxsplit=1) for line in assumed.splitlines())
    assert list(models) == ["series", "<b>\\x1b[2J", "drop", "quiet"]
    assert models["<b>\\x1b[2J"].startswith("not tested")
    assert "rising 0.5 a day" in models["drop"]
    assert models["quiet"].startswith("weekly pattern")


def test_a_windowed_series_lists_the_model_of_its_longest_window(run, shops):
    assumed = run(*shops, "--every", "1mo", "--period", "4mo")[1].split("\n\n")[1].splitlines()
    assert assumed[0].endswith("assumed in its longest window")
    assert "weekly pattern" in assumed[-1]


@pytest.mark.parametrize(("kind", "read"), [("csv", pl.read_csv), ("json", pl.read_json)])
def test_with_csv_or_json_the_models_go_to_standard_error(run, shops, kind, read):
    _, out, errors = run(*shops, "--format", kind)
    assert read(out.encode()).select("shop", "fit_slope_per").rows() == [("drop", "day")]
    assert "weekly pattern" in errors


def test_the_report_has_the_models_of_quiet_series_too(run, shops, tmp_path):
    run(*shops, "--batch-rows", "100", "--report", str(tmp_path / "r.html"))
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "<td>quiet</td><td>weekly pattern" in page
    assert "<td>&lt;b&gt;" in page


def test_the_models_of_many_series_take_a_few_lines(run, rng, tmp_path):
    g, t = np.divmod(np.arange(300 * 60), 60)
    pl.DataFrame({"g": g, "x": rng.normal((1 + g / 10) * t)}).write_parquet(tmp_path / "t")
    assumed = run(str(tmp_path / "t"), "--by", "g", "--method", "auto")[1].split("\n\n")[1]
    assert assumed.count("\n") <= 14
    assert re.search(r"and \d{3} more +rising 1\S* to 3\d a row", assumed)
