import csv
import io
import json
import subprocess
import sys

import polars as pl
import pytest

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
def test_output_is_the_frames_table(run, file, panel, flags, options):
    expected = panel.ecp.change_points(by="service", order_by="time", **options)
    code, out, errors = run(file, *FLAGS, *flags.split(), "--format", "csv")
    assert (code, errors) == (0, "")
    assert pl.read_csv(out.encode(), schema=expected.schema).equals(expected)
    records = json.loads(run(file, *FLAGS, *flags.split(), "--format", "json")[1])
    assert [record["statistic"] for record in records] == expected["statistic"].to_list()


def test_standard_input_in_a_real_process(panel):
    command = [sys.executable, "-m", "ecp_polars", "detect", "-", *FLAGS, "--fail-on-change"]
    done = subprocess.run(command, input=panel.write_csv().encode("utf-16"), capture_output=True)
    assert (done.returncode, done.stderr) == (3, b"")
    assert b"2025-06-30  latency rose from 120.3 to 144.2 (+19.9%)" in done.stdout


def test_a_report_is_written(run, file, tmp_path):
    assert run(file, *FLAGS, "--report", str(tmp_path / "r.html"))[0] == 0
    assert "4 changes in 4 series" in (tmp_path / "r.html").read_text("utf-8")


def test_names_are_neither_formulas_nor_control_codes(run, step, tmp_path):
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
        ("{} --columns service", 2, "'checkout' is not a number"),
        ("{} --permutations 5", 2, "Pass --permutations 19 or more"),
        ("{} --alpha high", 2, "alpha must be a number"),
        ("{} --block-size 5", 2, "no option 'block_size'"),
        ("{} --encoding klingon", 2, "not a known encoding"),
    ],
)
def test_mistakes_get_one_line_and_a_code(run, file, arguments, code, message):
    result = run(*arguments.replace("{}", file).split())
    assert (result[0], result[1], result[2].count("\n")) == (code, "", 1)
    assert message in result[2]


def test_a_missing_extra_names_its_install_command(run, file, monkeypatch):
    monkeypatch.setitem(sys.modules, "vl_convert", None)
    assert "pip install 'ecp-polars[plot]'" in run(file, "--report", file + ".html")[2]


def test_warnings_name_flags(run, file):
    assert "name their key with --by." in run(file, "--order-by", "time")[2]
