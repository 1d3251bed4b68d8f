"""Where a table starts and ends in a text file, and what separates its cells."""

import csv
import io

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import ecp_polars as ecp
from tests.reading.exports import DAYS, TABLE, N, X, lines, read, read_with_warnings

BODY = lines("{d},{x}")
CLEAN = "date,x\n" + BODY
NUMBERED = list(range(1, N + 1))
LAYOUTS = {
    "spaces": "date   x\n" + lines("  {d} {x:9.2f}"),
    "comments": "# made up\n#\n# a, b, c\n" + CLEAN.replace("2024-02-01", "# paused\n2024-02-01"),
    "many comments": "# a note, and more\n" * 900 + CLEAN,
    "comments without a space": "#note\n" * 900 + CLEAN,
    "a quote in a comment": '# the 5" probe\n' + CLEAN + '# "end\n',
    "commented header": "# Station 7\n# date x\n" + lines("{d} {x}"),
    "numpy": "# date,x\n" + BODY,
    "commented units": "# date x\n# UTC degC\n" + lines("{d} {x}"),
    "prose above spaces": "Readings at the north station\n\ndate x\n" + lines("{d} {x}"),
    "commas in prose": "Sampled in 1958, 1959, and later\nby hand, 2\n\ndate x\n"
    + lines("{d} {x}"),
    "r": '"date" "x"\n' + lines('"{n}" {d} {x}', n=NUMBERED),
    "r with tabs": "date\tx\n" + lines("{n}\t{d}\t{x}", n=NUMBERED),
    "r csv": '"","date","x"\n' + lines('"{n}",{d},{x}', n=NUMBERED),
    "pandas printed": "          date       x\n" + lines("{i:<3} {d} {x:7.2f}"),
    "units": "date,x\n,ms\n" + BODY,
    "units in brackets": "date,x\n[UTC],[m/s]\n" + BODY,
    "levels": "Price,x\nTicker,ABC\ndate,\n" + BODY,
    "title": "Latency,by day\n" + CLEAN,
    "settings": "Station,7\nHeight,12.5\nGain,3\n\n" + CLEAN,
    "a small table first": "from,to\n2024-01-01,5\n\n" + CLEAN,
    "markdown": "| date | x |\n|---|--:|\n" + lines("| {d} | {x} |"),
    "mysql": "+----+---+\n| date | x |\n+----+---+\n" + lines("| {d} | {x} |") + "+----+---+\n",
    "underlined": "date        x\n----------  -----\n" + lines("{d}  {x}"),
    "one wide row": CLEAN.replace("\n2024-02-01", "," * 20_000 + "\n2024-02-01"),
    "all rows wide": CLEAN.replace("\n", "," * 3000 + "\n"),
    "all quoted": '"date","x"\n' + lines('"{d}","{x}"'),
    "double spaced": CLEAN.replace("\n", "\n\n"),
    "joined": "date,x\n" + BODY.replace("2024-02-01", "\ufeffdate,x\n2024-02-01"),
    "no last line feed": CLEAN.rstrip(),
}


@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize("roles", [{}, {"columns": "x", "order_by": "date"}])
def test_layouts_of_one_table(name, roles):
    assert_frame_equal(read(LAYOUTS[name], **roles), TABLE)


def saved_as(text, how):
    """Return the bytes of a text with other line ends, or in another encoding."""
    return text.replace("\n", how).encode() if how.isspace() else text.encode(how)


@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize("how", ["utf-16", "\r\n", "\r"])
def test_layouts_with_other_line_ends_and_encodings(name, how):
    assert_frame_equal(read(saved_as(LAYOUTS[name], how)), TABLE)


@pytest.mark.parametrize(
    ("top", "bottom"),
    [("", ""), ("", "\n\n\n"), ("# a note\n", "\n# the end\n"), ("Latency by day\n\n", "\n")],
)
@pytest.mark.parametrize("how", ["utf-8", "utf-8-sig", "utf-16", "\r\n", "\r"])
def test_a_file_of_several_megabytes_which_is_parsed_from_the_disk(top, bottom, how, tmp_path):
    table = pl.concat([TABLE] * 50).with_columns(note=pl.lit("n" * 1100))
    path = tmp_path / "[t].csv"
    path.write_bytes(saved_as(top + table.write_csv().rstrip() + bottom, how))
    assert_frame_equal(ecp.read_table(path, "x", order_by="date"), table.drop("note"))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("date,50,95,99\n" + lines("{d},{x},{x},{x}"), ["date", "50", "95", "99"]),
        ("0,1,2\n" + lines("{x},{x},{x}"), ["0", "1", "2"]),
        (",0,1\n" + lines("{i},{x},{x}"), ["0", "1"]),
        ("shop,50,95\n" + lines("a,{x},{x}"), ["shop", "50", "95"]),
        ("1m,5m,15m\n" + lines("{x},{x},{x}"), ["1m", "5m", "15m"]),
        ("date,# of users\n" + BODY, ["date", "# of users"]),
        ("# of users,date\n" + lines("{x},{d}"), ["# of users", "date"]),
        ("#,x\n" + lines("{i},{x}"), ["#", "x"]),
        (",x\n" + BODY, ["column_1", "x"]),
        ("date,,x\n" + lines("{d},{x},{x}"), ["date", "column_2", "x"]),
        (",A,,B,\nd,lo,hi,lo,hi\n" + lines("{d},1,2,3,4"), ["d", "A lo", "A hi", "B lo", "B hi"]),
        ("P,lo,lo,hi\nT,A,B,A\nd,,,\n" + lines("{d},1,2,3"), ["d", "lo A", "lo B", "hi A"]),
        (",Wind,\nd,speed,gust\n" + lines("{d},1,2"), ["d", "speed", "gust"]),
        ('date,"Sales\n(EUR)"\n' + BODY, ["date", "Sales (EUR)"]),
        ("Day no   Mean temp\n" + lines("{i:6}   {x}"), ["Day no", "Mean temp"]),
        ("             x\n" + lines("{d} 10:00:00  {x}"), ["column_1", "x"]),
        ("time x\n" + lines("{d} 10:00:00 {x}"), ["time", "x"]),
        ("day p95\n" + lines("{i} {x} ms"), ["day", "p95"]),
        ("x^2,y\n" + lines("{x},{x}"), ["x^2", "y"]),
        ("PAR1,PAR2\n" + lines("{x},{x}"), ["PAR1", "PAR2"]),
        ("[day],[x]\n" + BODY, ["[day]", "[x]"]),
        ("<DATE>,<CLOSE>\n" + BODY, ["<DATE>", "<CLOSE>"]),
        (",0\n" + lines("{n},{x}", n=range(1821, 1901)), ["column_1", "0"]),
        ("t,x\n" + lines("{t}:00,{x}", t=[1 + row % 24 for row in range(N)]), ["t", "x"]),
        ("name,x\n" + lines('"Long {i} County, AL",{x}'), ["name", "x"]),
        ("metal,a,b,c\n" + lines("metal,1,2,{x}"), ["metal", "a", "b", "c"]),
        ("tag,x\n" + lines("#{i},{x}"), ["tag", "x"]),
        ("shop,x\n" + lines("Total,{x}"), ["shop", "x"]),
    ],
)
def test_headers(text, names):
    table = read(text)
    assert (table.columns, table.height) == (names, N)
    assert table.dtypes[-1].is_numeric() or names[-1] == "date"


@pytest.mark.parametrize("first", ["2023-12-31,n/a", "2023-12-31,", "2023-12-31,undefined"])
def test_a_first_row_with_a_missing_value_is_not_a_header(first):
    assert read(f"date,x\n{first}\n{BODY}")["x"].to_list() == [None, *X]
    assert read("x\nn/a\n" + lines("{x}"))["x"].to_list() == [None, *X]
    assert read("g,x\nb,n/a\n" + lines("a,{x}"))["x"].to_list() == [None, *X]
    table, warned = read_with_warnings(f"{first}\n{BODY}")
    assert (table["column_2"].to_list(), "no header" in warned) == ([None, *X], True)


@pytest.mark.parametrize("row", [0, 2, 50, N])
@pytest.mark.parametrize("key", ["2024-06-01", "a"])
def test_a_bad_cell_is_neither_a_header_nor_a_note(row, key):
    rows = lines("{d},{x}" if key != "a" else "a,{x}").splitlines()
    rows.insert(row, f"{key},oops")
    with pytest.raises(ecp.InputError, match=f"Row {row + 2} .* 'oops'"):
        read("\n".join(["k,x", *rows, ""]))


@pytest.mark.parametrize(
    ("text", "row"),
    [
        (CLEAN + "Total,9200\n", N + 2),
        (CLEAN + ",9200\n", N + 2),
        (CLEAN + "Yhteensä,9200", N + 2),
        (CLEAN + "\nSource: the office, 2024\nPrinted today\n", N + 3),
        (CLEAN + "(80 rows)\n", N + 2),
        ("date,x\nGrand total,9200\n" + BODY, 2),
        ("date,x\n,9200\n" + BODY, 2),
        (CLEAN.replace("2024-02-01", "Jan Total,3100\n2024-02-01"), 33),
        (CLEAN.replace(",", " ") + "Ends here, with thanks to all\n", N + 2),
    ],
)
@pytest.mark.parametrize("columns", [None, "x"])
def test_totals_and_notes_are_left_out_with_a_warning(text, row, columns):
    table, warned = read_with_warnings(text, columns)
    assert table["x"].to_list() == X
    assert f"Row {row} of the input" in warned


def test_first_rows_unlike_the_later_ones_are_data():
    ages = ["Mature"] * 10 + ["2 years"] * (N - 10)
    table = read("x,age,breed\n" + lines("{x},{a},b{i}", a=ages), "x")
    assert table["x"].to_list() == X


def test_a_repeated_name_gets_a_number():
    table, warned = read_with_warnings("x,y,x,x_2\n" + lines("{x},1,2,3"))
    assert (table.columns, "later is called 'x_3'" in warned) == (["x", "y", "x_3", "x_2"], True)


def test_the_header_has_the_names_of_its_first_row():
    text = "name,x,y\nUnits,V,A\n[0],lib_x,lib_y\n" + lines("s{i},{x},1")
    table, warned = read_with_warnings(text)
    assert (table.columns, table.height, "Row 3" in warned) == (["name", "x", "y"], N, True)


def test_totals_in_a_table_without_times():
    table, warned = read_with_warnings("shop,x\n" + lines("s{i},{x}") + "Total,9200\n", "x")
    assert (table["x"].to_list(), "'Total 9200'" in warned) == (X, True)
    assert read_with_warnings("x,shop\n" + lines("{x},s{i}") + "9200,Total\n", "x")[0].height == N
    assert read(f"date,x,note\n{BODY}2024-06-01,5,Total\n").height == N + 1
    assert "sum of the others" in read_with_warnings("x\n" + lines("{x}") + f"{sum(X):.2f}\n")[1]


@pytest.mark.parametrize("second", ["date,y\n" + BODY, "g,y,z\n" + lines("a,{x},1") * 3])
def test_a_second_table_is_named_and_can_be_chosen(second):
    text = f"{CLEAN}\n# Views\n{second}"
    with pytest.raises(ecp.InputError, match=r"second table starts at row 83 .* header_row=84"):
        read(text)
    table, warned = read_with_warnings(text, header_row=1)
    assert (table["x"].to_list(), "second table" in warned) == (X, True)
    assert read(text, header_row=84)["y"][:N].to_list() == X


@pytest.mark.parametrize("separator", ",\t")
@pytest.mark.parametrize("closing", ['new 27" screen', 'a 27"', '"again', "none"])
@pytest.mark.parametrize("padding", [0, 500])
def test_an_unclosed_quote_does_not_swallow_later_rows(separator, closing, padding):
    notes = ["ok"] * N
    notes[10], notes[50] = '"quick fix', closing
    text = "date,note,x\n" + "2023-01-01,ok,1\n" * padding + lines("{d},{n},{x}", n=notes)
    table, warned = read_with_warnings(text.replace(",", separator), "x")
    assert table["x"].to_list() == [1] * padding + X
    assert f"Row {padding + 12} of the input opens a quote" in warned


@pytest.mark.parametrize(
    "note", ["one\ntwo, three\n\n# four", 'a "b", c', '27" wide', "x" * 200_000]
)
def test_quoted_cells_stay_whole(note):
    table = TABLE.with_columns(note=pl.Series([note if i % 7 == 3 else "ok" for i in range(N)]))
    assert_frame_equal(read(table.write_csv()), table)


@pytest.mark.parametrize("columns", [None, "x"])
def test_rows_whose_cells_may_be_shifted_are_refused(columns):
    many = "date,x,note\n" + lines("{d},{x},a") * 10
    with pytest.raises(ecp.InputError, match=r"Row 802 .* more cells"):
        read(many + "2024-05-01,1,234.5,a\n", columns)
    with pytest.raises(ecp.InputError, match=r"Row 802 .* fewer than 3 cells"):
        read(many.replace(",", " ") + "2024-05-01   7\n" + "2024-05-02 1 a\n", columns)


@pytest.mark.parametrize("late", ["NA", "1.5", " 7 ", "1 200", "NaN"])
def test_a_late_cell_may_differ_from_the_sample(late):
    value = {"1.5": 1.5, " 7 ": 7, "1 200": 1200}.get(late)
    assert read("g,x\n" + "a,1\n" * 1000 + f"a,{late}\n")["x"].to_list() == [1] * 1000 + [value]


@pytest.mark.parametrize("label", ["{d:%Y-%m-%d}", "{d:%m/%d/%y}", "{y}", "{y} [YR{y}]"])
def test_time_across_the_columns(label):
    labels = [label.format(d=day, y=1940 + i) for i, day in enumerate(DAYS)]
    rows = [["name", "code", *labels], ["Alpha", "A", *X], ["Beta", "B", ":", *X[1:]]]
    text = "Source,Made up\n\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    table, warned = read_with_warnings(text)
    assert "Time runs across" in warned
    assert table.columns == ["name", "code", "time", "value"]
    assert table["value"].to_list() == [*X, None, *X[1:]]
    assert table["time"].to_list() == 2 * (DAYS if "{d" in label else list(range(1940, 2020)))
    assert read(text, labels[0]).height == 2


def test_eurostats_flags():
    text = "unit,geo\\TIME_PERIOD\t" + " \t".join(map(str, range(2000, 2020))) + "\n"
    text += "".join(f"PC,{geo}\t: c\t" + "\t".join(["1.5 p"] * 19) + "\n" for geo in ("AA", "BB"))
    assert read_with_warnings(text)[0]["value"].to_list() == 2 * ([None] + [1.5] * 19)


@pytest.mark.slow
@given(
    notes=st.lists(
        st.text('ab ,;\t|"#\n', max_size=6).map(lambda s: f"n{s}n"), min_size=N, max_size=N
    ),
    separator=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    order=st.permutations(["date", "x", "note"]),
)
def test_what_pythons_csv_writes_comes_back(notes, separator, quoting, order):
    table, text = TABLE.with_columns(note=pl.Series(notes)).select(order), io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator="\n")
    writer.writerows([order, *table.rows()])
    assert_frame_equal(read(text.getvalue()), table)
