"""Formats, folders and object stores."""

import polars as pl
import pytest
import xlsxwriter
from polars.testing import assert_frame_equal

from ecp_polars.reading.files.sources import without_secrets
from ecp_polars.reading.options import ReadOptions, Wanted
from ecp_polars.reading.reader import scan_table

WANTED = Wanted([], ["service"], ["time"])


def check(source, panel, **keywords):
    source = source if isinstance(source, bytes) else str(source)
    table = scan_table(source, WANTED, ReadOptions(), **keywords).collect()
    assert_frame_equal(table.sort("time", "service"), panel, check_dtypes=False)


@pytest.mark.parametrize("kind", ["parquet", "ipc", "ipc_stream", "csv", "ndjson", "json", "excel"])
def test_formats_are_detected_from_their_content(panel, tmp_path, kind):
    path = tmp_path / "table [1].dat"
    getattr(panel.rename({"service": "SERVICE", "time": "TIME"}), f"write_{kind}")(path)
    check(path, panel)
    check(path.read_bytes(), panel)


def test_delta_reads_the_current_version(panel, tmp_path):
    panel.head(5).write_delta(tmp_path)
    panel.write_delta(tmp_path, mode="overwrite")
    check(tmp_path, panel)


@pytest.mark.parametrize("kind", ["parquet", "csv"])
@pytest.mark.parametrize("pattern", ["", "*", "**/part.*"])
def test_hive_folders_and_globs(panel, tmp_path, kind, pattern):
    for (service,), rows in panel.group_by("service"):
        (folder := tmp_path / f"service={service}").mkdir()
        getattr(rows.drop("service"), f"write_{kind}")(folder / f"part.{kind}")
        (folder / f".part.{kind}").write_text("unfinished")
    (tmp_path / "_SUCCESS").touch()
    check(tmp_path / pattern, panel)


def test_files_join_in_natural_order_and_may_widen_their_types(tmp_path):
    pl.DataFrame({"x": [1]}).write_parquet(tmp_path / "2.parquet")
    pl.DataFrame({"x": [2.5]}).write_parquet(tmp_path / "10.parquet")
    assert scan_table(str(tmp_path), Wanted(), ReadOptions()).collect()["x"].to_list() == [1, 2.5]


def test_dates_stored_as_text_in_parquet_are_parsed(panel, tmp_path):
    panel.with_columns(pl.col("time").dt.strftime("%m/%d/%Y %H:%M")).write_parquet(tmp_path / "t")
    check(tmp_path / "t", panel)


def test_a_worksheet_with_a_title_keeps_every_digit(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        book.add_worksheet("Blank")
        book.add_worksheet("Cover").write("A1", "Notes")
        sheet = book.add_worksheet("Data")
        sheet.write("A1", "Readings")
        sheet.write_column("B3", ["id", "007", "08", "9"])
        sheet.write_column("C3", [" X ", 1.23456789e-12, "NA", 2])
    table = scan_table(str(tmp_path / "book.xlsx"), Wanted(["x"], ["id"]), ReadOptions()).collect()
    assert table.rows() == [("007", 1.23456789e-12), ("08", None), ("9", 2)]


@pytest.mark.parametrize("kind", ["parquet", "csv"])
@pytest.mark.slow
def test_an_object_store(panel, s3, kind):
    for (service,), rows in panel.group_by("service"):
        with s3.filesystem.open(f"{s3.url}/service={service}/part.{kind}", "wb") as stream:
            getattr(rows.drop("service"), f"write_{kind}")(stream)
    check(s3.url, panel, filesystem=s3.filesystem)


def test_a_missing_table_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"no table at .*\*\.csv"):
        scan_table(str(tmp_path / "*.csv"), WANTED, ReadOptions())


def test_urls_lose_their_secrets():
    assert without_secrets("sftp://me:pa@ss@host/a.csv?sig=1") == "sftp://me@host/a.csv"
