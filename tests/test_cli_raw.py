"""The commands with `--bucket`."""

import json
import re

import numpy as np
import polars as pl
import pytest

from benchmarks.orders import AFTER, orders, replacing, some
from ecp_polars.cli.main import main

FLAGS = ["--method", "auto", "--order-by", "time", "--bucket", "1d"]


@pytest.fixture(scope="module")
def rows():
    table = orders(np.random.default_rng(7), 300)
    table = replacing("amount", pl.lit(None), (pl.col("region") == "east") & some(0.4))(table)
    return table.select("time", "region", "app", "amount", id=pl.int_range(pl.len()))


@pytest.mark.parametrize("form", ["csv", "parquet", "ndjson"])
def test_detect(rows, form, tmp_path, capsys):
    getattr(rows, f"write_{form}")(file := tmp_path / f"orders.{form}")
    more = ["--slices", "region", "--report", str(tmp_path / "page.html"), "--fail-on-change"]
    assert main(["detect", str(file), *FLAGS, *more]) == 3
    out, errors = capsys.readouterr()
    assert re.search(r"amount is null in 1[345]% of rows, up from [12]", out)
    assert "of that is where region=east" in out
    assert "'id' (an id)" in errors
    assert f"tested 5 series and {rows.height:,} rows; columns used: rows, app, amount" in errors
    assert (tmp_path / "page.html").read_text().count('class="chart"') == 1


def test_epoch_times_and_named_text(rows, tmp_path, capsys):
    changed = replacing("app", pl.lit("=cmd()"))(rows).with_columns(pl.col("time").dt.epoch("s"))
    changed.write_csv(file := tmp_path / "orders.csv")
    assert main(["detect", str(file), *FLAGS, "--columns", "app", "--format", "csv"]) == 0
    assert ",'=cmd()," in capsys.readouterr().out
    changed.gather_every(40).write_csv(file)
    assert main(["detect", str(file), "--method", "auto", "--columns", "app"]) == 0
    assert "in 100% of rows, up from 0%" in capsys.readouterr().out


def test_track_a_stream(rows, tmp_path, capsys):
    ledger, file, found = str(tmp_path / "ledger"), tmp_path / "new.csv", []
    for part in (rows.filter(~AFTER), rows.filter(AFTER), rows.filter(AFTER)):
        part.write_csv(file)
        assert (
            main(["track", str(file), *FLAGS, "--ledger", ledger, "--append", "--format", "json"])
            == 0
        )
        found.append([alert["change_kind"] for alert in json.loads(capsys.readouterr().out)])
    assert found == [[], ["nulls"], []]
    rows.write_csv(file)
    assert main(["ledger", "report", ledger, str(tmp_path / "page.html"), "--data", str(file)]) == 0
    assert (tmp_path / "page.html").read_text().count('class="chart"') == 1
