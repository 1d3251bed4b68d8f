"""Compression, encodings, pipes, workbooks, and files that are not tables."""

import bz2
import gzip
import io
import lzma
import os
import pickle
import sqlite3
import sys
import tarfile
import threading
import zipfile
from datetime import time, timedelta

import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import ecp_polars as ecp
from tests.reading.exports import DAYS, TABLE, N, X, read, read_with_warnings
from tests.systems import not_on_windows

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

CSV = TABLE.write_csv().encode()


def zipped(data, **others):
    files = {"in/t.csv": data, "README.txt": "Hi", "__MACOSX/._t.csv": "x", **others}
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


COMPRESSIONS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": zstd.compress,
    "zip": zipped,
}


def written(kind):
    getattr(TABLE, f"write_{kind}")(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize("compression", COMPRESSIONS)
@pytest.mark.parametrize("kind", ["csv", "ndjson", "parquet", "excel"])
def test_any_format_in_any_compression(compression, kind):
    assert_frame_equal(read(COMPRESSIONS[compression](written(kind))), TABLE)


@pytest.mark.parametrize("compression", COMPRESSIONS)
def test_a_truncated_compressed_file_is_unfinished(compression):
    with pytest.raises(ecp.errors.UnfinishedError):
        read(COMPRESSIONS[compression](CSV)[:-30])


@pytest.mark.slow
@pytest.mark.parametrize("compression", COMPRESSIONS)
def test_a_file_that_expands_past_the_limit_is_refused(compression):
    megabyte, compress = b"0" * 10**6, COMPRESSIONS[compression]
    # Compressed streams can be concatenated, which is quicker than compressing it all.
    data = compress(megabyte * 129) if compression == "zip" else compress(megabyte) * 129
    with pytest.raises(ecp.InputError, match="more than 128 MB and 200 times its size"):
        read(data)


def test_a_folder_of_compressed_files_counts_each_once(tmp_path):
    for name, compress in COMPRESSIONS.items():
        (tmp_path / f"{name}.csv.{name}").write_bytes(compress(CSV))
    (tmp_path / "gz.csv").write_bytes(CSV)
    assert ecp.read_table(tmp_path)["x"].to_list() == X * len(COMPRESSIONS)


def test_an_archive_of_several_tables_needs_a_choice():
    archive = zipped(CSV, **{"other.csv": "y\n1\n"})
    with pytest.raises(ecp.InputError, match=r"zip archive of 2 files.* sheet="):
        read(archive)
    assert_frame_equal(read(archive, sheet="t.csv"), TABLE)


@not_on_windows("has no pipes among its files")
def test_a_named_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[CSV]).start()
    assert_frame_equal(ecp.read_table(pipe), TABLE)


def test_every_kind_of_source(tmp_path):
    (path := tmp_path / "t.json").write_bytes(CSV)
    for source in [path, str(path), io.BytesIO(CSV), io.StringIO(CSV.decode())]:
        assert_frame_equal(ecp.read_table(source), TABLE)
    with pytest.raises(TypeError, match="source takes"):
        ecp.read_table(TABLE)
    with pytest.raises(TypeError, match="Did you mean 'separator'"):
        ecp.read_table(path, seperator=";")


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        ("Köln °C Gießen", "cp1252"),
        ("Łódź Gdańsk Wrocław", "cp1250"),
        ("Москва Казань Самара", "cp1251"),
        ("東京 さいたま 名古屋", "cp932"),
        ("北京 上海 广州", "gbk"),
    ],
)
@pytest.mark.parametrize("ascii_rows", [0, 200_000])
def test_code_pages_are_detected(names, encoding, ascii_rows):
    text = "g,x\n" + "a,1\n" * ascii_rows + "".join(f"{name},1\n" for name in names.split())
    table, warned = read_with_warnings(text.encode(encoding))
    assert (table["g"][-3:].to_list(), "pass encoding=" in warned) == (names.split(), True)


def test_without_the_text_extra(monkeypatch):
    for module in ("chardetng_py", "backports.zstd", "compression.zstd"):
        monkeypatch.setitem(sys.modules, module, None)
    assert "read as cp1252" in read_with_warnings("g,x\nŁódź,1\n".encode("cp1250"))[1]
    with pytest.raises(ImportError, match=r"zstd.*ecp-polars\[text\]"):
        read(zstd.compress(CSV))


def tar():
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("t.csv"))
    return buffer.getvalue()


def database():
    (connection := sqlite3.connect(":memory:")).execute("CREATE TABLE t (x)")
    return connection.serialize()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b'<?xml version="1.0"?>\n<runs/>', "is XML"),
        ("<runs>\n <run/>\n</runs>".encode("utf-16"), "is XML"),
        (b"\n<!DOCTYPE html><html>Sign in</html>", "is a web page"),
        (b"%PDF-1.7\n", "is a PDF"),
        (database(), "is an SQLite database"),
        (pickle.dumps({"x": X}), "is a pickle"),
        (tar(), "is a tar archive"),
        (bytes(range(256)) * 9, "not text"),
        (b"a," * 200_000 + b"b\n1\n", "200,001 columns"),
        (
            ",".join(f"c{n}" for n in range(5000)).encode() + b"\n1" * 50_000,
            "nearly all of them empty",
        ),
    ],
    ids=range(10),
)
def test_the_error_says_what_an_unreadable_file_is(data, message):
    with pytest.raises(ecp.InputError, match=message):
        read(data, header_row=1)


PIECES = [*',;\t |"#\n\n\r[]{}:-', "1", "2.5", "x", "a", "NA", "2024-01-02", "5 ms", "Total", "é"]
PIECES += ['"a":']


@given(st.lists(st.sampled_from(PIECES), max_size=40).map("".join), st.sampled_from([None, "a"]))
def test_any_text_gives_a_table_or_a_clear_error(text, order_by):
    try:
        table = read_with_warnings(text, order_by=order_by)[0]
    except ecp.InputError as error:
        assert "Cannot read" not in str(error)  # noqa: PT017
    else:
        assert table.height <= len(text)


def workbook(**sheets):
    """Each sheet is given as its columns. A pair is a cell and its format."""
    with xlsxwriter.Workbook(buffer := io.BytesIO(), {"default_date_format": "yyyy-mm-dd"}) as book:
        for name, columns in sheets.items():
            sheet = book.add_worksheet(name)
            for index, cells in enumerate(columns):
                for row, cell in enumerate(cells):
                    cell, *formats = cell if isinstance(cell, tuple) else [cell]
                    formats = [book.add_format({"num_format": f}) for f in formats]
                    sheet.write(row, index, cell, *formats)
            sheet.hide() if name == "hidden" else sheet.activate()
    return buffer.getvalue()


COLUMNS = [["date", *DAYS], ["x", *X]]


def test_the_visible_sheet_is_read():
    book = workbook(hidden=[COLUMNS[0], ["x", *[1] * N]], cover=[["Notes"]], data=COLUMNS)
    assert_frame_equal(read(book), TABLE)
    assert read(book, sheet="hidden")["x"].to_list() == [1] * N


@pytest.mark.parametrize(("typed", "value"), [(0, 0), (-999, -999), ("n/a", None), ("12,5", 12.5)])
def test_numeric_cells_ignore_the_decimal_mark_of_text_cells(typed, value):
    book = workbook(data=[["x", 11.825, 950, 1.25, typed], ["other", "1,5", "2,5", "3,5", "4,5"]])
    assert read(book)["x"].to_list() == [11.825, 950, 1.25, value]
    assert read(workbook(data=[["x", 11.825, 12.125], ["y", "1,5", "2,5"]]))["x"][0] == 11.825


@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
def test_a_point_in_text_groups_thousands_beside_text_with_decimal_commas(options):
    text = [["sales", 947.8, "1.732,18"], ["visits", 950, "1.143"]]
    book = workbook(data=[*text, ["rate", 1.125, 0.25]])
    assert read(book, **options).rows() == [(947.8, 950, 1.125), (1732.18, 1143, 0.25)]
    assert read(book, "visits", **options)["visits"].to_list() == [950, 1143]


def test_the_decimal_option_does_not_change_numeric_cells():
    book = workbook(data=[["x", 1.125, 2.375], ["y", "1.125", "2.375"]])
    assert read(book, decimal=",").rows() == [(1.125, 1125), (2.375, 2375)]
    assert read(book, by="x", decimal=",")["x"].to_list() == ["1.125", "2.375"]
    assert read(book).rows() == [(1.125, 1.125), (2.375, 2.375)]


def test_times_and_durations_in_cells():
    clock = [(time(3, minute), "hh:mm:ss") for minute in (20, 25, 30)]
    spans = [(timedelta(hours=hours), "[h]:mm:ss") for hours in (36, 0.25, 2)]
    table = read(workbook(data=[["time", *clock], ["took", *spans]]))
    assert table.rows() == [
        (at, span.total_seconds()) for (at, _), (span, _) in zip(clock, spans, strict=True)
    ]


def test_merged_keys_are_repeated():
    book = workbook(data=[["site", "north", *[None] * 39, "south"], *COLUMNS])
    table, warned = read_with_warnings(book, by="site")
    assert table["site"].to_list() == ["north"] * 40 + ["south"] * 40
    assert "78 of 80 cells of 'site' are empty" in warned


def test_one_far_cell_does_not_fill_the_memory():
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "x")
        sheet.write("XFD1048576", 1)
    with pytest.raises(ecp.InputError, match="1,048,576 rows and 16,384 columns"):
        read(buffer.getvalue())


def test_files_whose_types_differ_are_one_table(tmp_path):
    (tmp_path / "1.csv").write_text("date,x\n2024-01-01,1\n")
    (tmp_path / "2.csv").write_text("date,x\n")
    (tmp_path / "3.csv").write_text("Date;X\n13.01.2024;2.5\n14.01.2024;n/a\n")
    assert ecp.read_table(tmp_path).rows() == [(DAYS[0], 1), (DAYS[12], 2.5), (DAYS[13], None)]
