"""Untidy text files give the same table as a clean one."""

import gzip
from datetime import UTC, date, datetime

import polars as pl
import pytest

import ecp_polars as ecp
from ecp_polars.reading.options import ReadOptions, Wanted
from ecp_polars.reading.reader import scan_table

CLEAN = "shop,day,sales\ncafé,2024-01-02,1234.5\nNA,2024-01-13,\nB,2024-02-01,-7\n"
ROWS = [
    ("café", date(2024, 1, 2), 1234.5),
    ("NA", date(2024, 1, 13), None),
    ("B", date(2024, 2, 1), -7),
]
GERMAN = "shop;day;sales\ncafé;02.01.2024;1.234,5\nNA;13.01.2024;n/a\nB;01.02.2024;-7\n"


def read(data, wanted=None, **options):
    data = data if isinstance(data, bytes) else data.encode()
    wanted = wanted or Wanted([], ["shop"], ["day"])
    return scan_table(data, wanted, ReadOptions(**options)).collect()


def times(*cells, **options):
    text = "t\tx\n" + "".join(f"{cell}\t1\n" for cell in cells)
    return read(text, Wanted(times=["t"]), **options)["t"].to_list()


def numbers(*cells, separator=";", **options):
    text = f"x{separator}g\n" + "".join(f'"{cell}"{separator}a\n' for cell in cells)
    return read(text, Wanted(), **options)["x"].to_list()


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        GERMAN,
        "sep=;\n" + GERMAN,
        "Sales, by shop\n\n" + GERMAN,
        "Sales,,\nExported:,2024-03-01,\n,,\n" + CLEAN,
        "\n\n" + CLEAN.replace("\n", "\n\n,,\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        CLEAN.replace("shop,day,", " SHOP ,Day\u00a0, "),
        CLEAN.replace("1234.5", ' "$1,234.50"').replace("-7", "(7)"),
        CLEAN.replace("B,", "shop,day,sales\nB,"),
        "".join(f"{i or ''},{line}\n" for i, line in enumerate(CLEAN.splitlines())),
        *(CLEAN.encode(e) for e in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
        gzip.compress(CLEAN.encode(), mtime=0),
        '{"shop":"café","day":"2024-01-02","sales":1234.5}\n\n'
        '{"shop":"NA","day":"2024-01-13","sales":NaN}\n{"shop":"B","day":"2024-02-01","sales":"-7"}',
    ],
)
def test_variants_of_one_table(data):
    table = read(data)
    assert (table.columns, table.rows()) == (["shop", "day", "sales"], ROWS)


def test_a_guessed_code_page_gives_a_warning():
    with pytest.warns(ecp.EcpWarning, match="cp1252.* encoding="):
        assert read(CLEAN.encode("cp1252")).rows() == ROWS
    assert read(CLEAN.replace("é", "ř").encode("cp1250"), encoding="cp1250")["shop"][0] == "cafř"


@pytest.mark.parametrize("text", ["x\n1,5\n2,25\n", "Readings\nx\n1.5\n2.25", "x\n\n1.5\n2.25\n\n"])
def test_one_column(text):
    assert read(text, Wanted()).to_dict(as_series=False) == {"x": [1.5, 2.25]}


def test_a_file_without_a_header_loses_no_row():
    with pytest.warns(ecp.EcpWarning, match="no header"):
        assert read("1\n2\n3\n", Wanted())["column_1"].to_list() == [1, 2, 3]
    assert read("2023,2024\n1,2\n", Wanted(), header_row=1).columns == ["2023", "2024"]


@pytest.mark.parametrize(
    "pattern",
    ["%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d.%m.%y", "%d-%b-%y", "%y-%m-%d",
     "%b %d, %Y", "%A, %d %B %Y"],
)  # fmt: skip
def test_formats_of_dates(pattern):
    days = [date(2024, 1, 2), date(2024, 1, 13), date(2024, 2, 1)]
    assert times(*(day.strftime(pattern) for day in days)) == days


def test_integer_dates_become_times_only_with_a_format():
    assert times("20240102 ", "20240113 ") == [20240102, 20240113]
    assert times("20240102 ", date_format="%Y%m%d") == [datetime(2024, 1, 2)]


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1/13/2024 12:05 AM", datetime(2024, 1, 13, 0, 5)),
        ("1/13/2024 1:05:09 pm", datetime(2024, 1, 13, 13, 5, 9)),
        ("2024-01-13T01:02:03.25", datetime(2024, 1, 13, 1, 2, 3, 250_000)),
        ("2024-01-13 01:00:00+05:30", datetime(2024, 1, 12, 19, 30, tzinfo=UTC)),
        ("2024-01-13T01:00-0200", datetime(2024, 1, 13, 3, tzinfo=UTC)),
        ("20240113T010000Z", datetime(2024, 1, 13, 1, tzinfo=UTC)),
        ("Sat, 13 Jan 2024 01:00:00 GMT", datetime(2024, 1, 13, 1, tzinfo=UTC)),
        ("March 3rd, 2024", date(2024, 3, 3)),
        ("2024-03", date(2024, 3, 1)),
        ("Mar 2024", date(2024, 3, 1)),
        ("2024Q3", date(2024, 7, 1)),
        ("2024-W02", date(2024, 1, 8)),
    ],
)
def test_formats_of_times(cell, value):
    assert times(cell, cell) == [value, value]


def test_ambiguous_dates_need_an_order():
    with pytest.raises(ValueError, match=r"'01/02/2024' could have .* date_order="):
        times("01/02/2024", "01/03/2024")
    assert times("01/02/2024", date_order="mdy") == [date(2024, 1, 2)]
    assert times("2024.032", date_format="%Y.%j") == [datetime(2024, 2, 1)]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1 234,5", "\u22122,5e3", "12 %"], [1234.5, -2500, 12]),
        (["1'234.5", "1,23,456.5", "#N/A"], [1234.5, 123456.5, None]),
        (["950", "1.250", "1.234"], [950, 1250, 1234]),
        (["0.125", "1.234"], [0.125, 1.234]),
        (["1"] * 500 + ["1.5"], [1] * 500 + [1.5]),
        ([str(2**63 + 1), "1"], [2**63 + 1, 1]),
    ],
)
def test_formats_of_numbers(cells, values):
    assert numbers(*cells) == values


def test_ambiguous_marks_are_never_guessed_silently():
    with pytest.raises(ValueError, match=r"'1\.234' could .* decimal="):
        numbers("1.234", "2.345")
    assert numbers("1.234", decimal=",") == [1234]
    with pytest.warns(ecp.EcpWarning, match="decimal="):
        assert numbers("1,234", separator=",") == [1234]


def test_one_bad_cell_does_not_drop_a_column():
    with pytest.raises(ValueError, match=r"Row 4 of the input, column 'x': 'oops' .* null_values="):
        numbers("1", "2", "oops")
    assert numbers("1", "2", "oops", null_values=["oops"]) == [1, 2, None]


def test_keys_stay_as_written():
    table = read("a,b,x\n007,7,1\n7,8,1\n", Wanted(labels=["a", "b"]))
    assert table.schema == {"a": pl.String, "b": pl.Int64, "x": pl.Int64}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "is empty"),
        ("shop,day,note\na,2024-01-01,x", r"no numbers to analyse in the columns \['note'\]"),
        (CLEAN.replace("day", "date"), "order_by names the column 'day'"),
        (CLEAN.replace("01-13", "02-30"), "Row 3 .* '2024-02-30' is not a date"),
        (CLEAN.replace("2024-01-13", ""), "Row 3 .* cannot place its row"),
        (CLEAN.replace("B", "éé").encode() + b"\xff", "not UTF-8 text at byte"),
        (CLEAN.replace("-7", "-7,5"), "Row 4 .* more cells than the header"),
        (CLEAN.replace("café", '"café, bar'), "Row 2 .* quote"),
        (CLEAN + 'B,2024-02-02,"', "Row 5 .* never closed"),
        (CLEAN.replace("sales", "shop"), "two columns named 'shop'"),
        (CLEAN.replace("-02,", "-02 01:00Z,"), "with an offset"),
        ('{"shop": 1}\n{"shop": ', "Line 2 .* not JSON"),
        (b"PAR1 and no more", "Cannot read"),
        (b"PK\x03\x04 and no more", "not a readable workbook"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:30], "damaged gzip"),
    ],
)
def test_bad_files_are_explained(data, message):
    with pytest.raises(ecp.InputError, match=message):
        read(data)
