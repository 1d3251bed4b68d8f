"""Whether a cell is read as a number, an amount, a time or text."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import polars as pl
import pytest

import ecp_polars as ecp
from tests.reading.exports import N, X, column, lines, read, read_with_warnings


@pytest.mark.parametrize("separator", ",\t| ")
@pytest.mark.parametrize("whole", [0, -999, 999, 12, 250])
def test_a_whole_number_does_not_make_a_point_group_thousands(separator, whole):
    text = f"t{separator}x\n1{separator}11.820\n2{separator}{whole}\n3{separator}12.004\n"
    assert read(text)["x"].to_list() == [11.82, whole, 12.004]
    assert read(text, order_by="x")["x"].to_list() == [11.82, whole, 12.004]


def test_an_ambiguous_decimal_mark():
    assert column("950", "1.250", separator=",") == ([950, 1.25], "")
    values, warned = column("950", "1.250")
    assert (values, "decimal=" in warned) == ([950, 1250], True)
    values, warned = column("0", "11,820", separator=";")
    assert (values, "decimal=" in warned) == ([0, 11.82], True)
    with pytest.raises(ecp.InputError, match="decimal="):
        column("0", "11.820", separator=";")
    assert read("x;y\n1.250;0,5\n2.500;1,5\n", "x")["x"].to_list() == [1250, 2500]


@pytest.mark.parametrize("given", [["-9999"], ["-9999.00"], -9999, [-9999.0]])
@pytest.mark.parametrize("kind", ["csv", "parquet", "ndjson"])
def test_a_numeric_null_value_matches_in_any_notation(given, kind, tmp_path):
    table = pl.DataFrame({"k": [-9999, 1], "x": [-9999.0, 1.5], "n": [2, -9999]})
    getattr(table, f"write_{kind}")(tmp_path / "t")
    found = ecp.read_table(tmp_path / "t", by="k", null_values=given)
    assert found.rows() == [(-9999, None, 2), (1, 1.5, None)]


@pytest.mark.parametrize(
    ("cells", "values", "warning"),
    [
        (["850 ms", "1.1 s", "0", "2 min", "undefined"], [850, 1100, 0, 120_000, None], "in ms"),
        (["1,4 s", "850 ms", "20 µs"], [1_400_000, 850_000, 20], "in μs"),
        (["1.5 s"] * 20 + ["500 ms"], [1.5] * 20 + [0.5], "in s"),
        (["850ms", "900ms"], [850, 900], ""),
        (["0:09:49", "1:02:03.5", "26:00:00", "9:49"], [589, 3723.5, 93_600, 589], ""),
        (["1 day, 2:00:00", "0 days 00:09:49", "1.00:00:01"], [93_600, 589, 86_401], ""),
        (["1h 30m", "2m5.5s", "45s", "PT1M30S", "5m"], [5400, 125.5, 45, 90, 300], "in s"),
        (["512 MiB", "1.5 GiB"], [512, 1536], "in MiB"),
        (["900 kB/s", "1.2 MB/s"], [900, 1200], "in kB/s"),
        (["950", "1.2K", "3M", "1.5B"], [950, 1200, 3e6, 1.5e9], ""),
        (["900 W", "1.2 kW"], [900, 1200], "in W"),
        (["900 req/s", "1.2K req/s"], [900, 1200], "in req/s"),
        (["5 m", "1.2 km"], [5, 1200], "in m"),
        (["-3.5 °C", "21 °C"], [-3.5, 21], ""),
        (["1,234.5 widgets", "7 widgets"], [1234.5, 7], ""),
        (["290 K", "300 K"], [290, 300], ""),
        (["<1", "3", "< 0.5", ">100"], [0.5, 3, 0.25, 100], "'<1' was read as 0.5"),
        (["<1 ms", "3 ms"], [0.5, 3], "bound"),
        ([":", "1.5", "undefined"], [None, 1.5, None], ""),
    ],
)
def test_amounts(cells, values, warning):
    found, warned = column(*cells)
    assert found == values
    assert warning in warned if warning else not warned


@pytest.mark.parametrize(
    "cells",
    [["850 ms", "1 s", "3 MB"], ["850 ms", "1 s", "900"], ["5", "6", "7 s"], ["5", "6", "7m"]],
)
def test_a_cell_in_no_known_unit_is_refused(cells):
    with pytest.raises(ecp.InputError, match=f"Row 4 .* {cells[-1]!r} is not a number"):
        column(*cells)


@pytest.mark.parametrize(
    "cells",
    [
        ["2xx", "5xx"],
        ["1st", "2nd"],
        ["720p", "1080p"],
        ["12ab34", "9f"],
        ["007", "008"],
        ["NA", "DE"],
    ],
)
def test_names_stay_text(cells):
    assert column(*cells) == (cells, "")


@pytest.mark.parametrize(
    "cells",
    [
        ["5 apples", "3 pears", "1 fig"],
        ["12.5 ± 0.3", "13.5 ± 0.1"],
        ["4G", "5G"] * 9,
        ["1A", "1B"],
    ],
)
def test_unreadable_amounts_stay_text_with_a_warning(cells):
    found, warned = column(*cells)
    assert (found, "'x'" in warned) == (cells, True)


def test_times_of_day_are_distinguished_from_durations():
    minutes = [time(23, minute) for minute in range(50, 60)]
    assert column(*minutes, name="Uhrzeit")[0] == minutes
    assert column("14:10", "09:30", name="start time")[0] == [time(14, 10), time(9, 30)]
    assert column("0:09:49", "0:08:00", "0:10:00", name="time")[0] == [589, 480, 600]
    assert column("14:10", "09:30", "12:00", name="run time")[0] == [850, 570, 720]


@pytest.mark.parametrize("roles", [{}, {"order_by": "t"}])
def test_months_with_a_dot(roles):
    months = [date(2017 + i // 12, i % 12 + 1, 1) for i in range(30)]
    for pattern in ("{0:%m.%Y}", "{0.month}.{0.year}"):
        assert column(*map(pattern.format, months), name="t", separator=",", **roles)[0] == months
    assert column("1.1950", "1.2017", name="t", **roles)[0] == [1.195, 1.2017]


@pytest.mark.parametrize(
    ("pattern", "name"),
    [("%b-%y", "x"), ("%Y%m", "period"), ("%Y%m%d%H", "date"), ("%d.%m.%Y", "Tag")],
)
def test_other_formats_of_months(pattern, name):
    months = [datetime(2017 + i // 12, i % 12 + 1, 1) for i in range(30)]
    found, _ = column(*(month.strftime(pattern) for month in months), name=name)
    assert [f"{time:%F}" for time in found] == [f"{month:%F}" for month in months]
    assert column(*(f"Jan-{day}" for day in range(10, 30)))[0][0] == "Jan-10"


def test_versions_stay_text():
    versions = [f"1.{minor}" for minor in range(20)]
    assert column(*versions, name="version", separator=",")[0] == versions
    assert column(*versions, name="v", separator=",", order_by="v")[0] == versions


@pytest.mark.parametrize("options", [{}, {"date_format": "%m/%d/%y"}])
@pytest.mark.parametrize(("first", "count"), [(-86, 80), (-75, 15), (-99, 100), (-3, 4)])
def test_years_of_two_digits_lie_in_the_past(first, count, options):
    years = [date.today().year + first + n for n in range(count)]
    found, warned = column(*(f"12/31/{year % 100:02}" for year in years), order_by="x", **options)
    assert ([day.year for day in found], warned) == (years, "")


def test_bare_years_that_cross_a_century():
    years = list(range(1940, 2020))
    assert column(*(f"{y % 100:02}" for y in years), name="Year", order_by="Year")[0] == years
    assert column(*range(100), name="Year", order_by="Year")[0] == list(range(100))


def test_two_digit_years_may_continue_into_the_future():
    years = [date.today().year + n for n in range(-3, 9)]
    found, warned = column(*(f"12/31/{year % 100}" for year in years))
    assert ([day.year for day in found], f"running on to {years[-1]}" in warned) == (years, True)


@pytest.mark.parametrize("ticks", [1, 1.0, 10**3, 10**6, 10**9])
def test_epoch_times(ticks):
    times = [datetime(2024, 1, 1, tzinfo=UTC) + timedelta(minutes=n) for n in range(N)]
    numbers = [int(time.timestamp()) * ticks for time in times]
    assert column(*numbers, name="time")[0] == times
    assert column(*numbers, name="n", order_by="n", date_format="%s")[0] == times
    assert column(*numbers, name="bytes")[0] == numbers


def test_a_measurement_the_size_of_an_epoch_time_stays_a_number():
    nanoseconds = [int(x * 10**7) for x in X]
    assert column(*nanoseconds, name="time")[0] == nanoseconds


@pytest.mark.parametrize("pattern", ["%Y%m", "%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S"])
def test_dates_written_as_integers(pattern):
    times = [datetime(2024, 2, 29, 23, 59, 58), datetime(1800, 1, 1), datetime(2199, 12, 31, 1, 2)]
    cells = [time.strftime(pattern) for time in times]
    expected = [datetime.strptime(cell, pattern) for cell in cells]
    expected = expected if "%H" in pattern else [time.date() for time in expected]
    assert column(*cells, "", name="date") == ([*expected, None], "")


@pytest.mark.parametrize(
    "middle",
    [202313, 20230229, 20230100, 20231301, 202301012400, 202301011260, 20230101120061],
)
def test_one_impossible_date_leaves_the_integers_as_they_are(middle):
    length = len(str(middle))
    numbers = [int("20220101000000"[:length]), middle, int("20240101000000"[:length])]
    assert column(*numbers, name="day")[0] == numbers


def test_ambiguous_dates_without_a_role_stay_text():
    table, warned = read_with_warnings("d,x\n01/02/2024,1\n01/03/2024,2\n")
    assert (table["d"].dtype, "date_order=" in warned) == (pl.String, True)


@pytest.mark.parametrize("late", ["24-01-02", "2024-01-02 10:00:00Z"])
def test_a_late_date_that_polars_would_misread(late):
    first = "2024-01-01" if len(late) < 10 else "2024-01-01 10:00:00"
    text = "d,x\n" + f"{first},1\n" * 1000 + f"{late},1\n"
    if len(late) > 10:
        with pytest.raises(ecp.InputError, match="with an offset"):
            read(text, order_by="d")
        with pytest.raises(ecp.InputError, match="with an offset"):
            read(text.replace("00,", "00Z,").replace("02 10:00:00Z", "02 10:00:00"), order_by="d")
    else:
        assert read(text, order_by="d", date_order="ymd")["d"][-1] == date(2024, 1, 2)


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y-%m-%dT%H:%M:%S%z",
        "%d.%m.%Y %H:%M",
        "%m/%d/%y %I:%M:%S %p",
    ],
)
def test_long_columns_of_times(pattern):
    times = [datetime(2024, 3, 1, tzinfo=UTC) + timedelta(minutes=37 * n) for n in range(1500)]
    zone = ZoneInfo("Europe/Paris") if "%z" in pattern else UTC  # its offset changes in March
    found, _ = column(*(time.astimezone(zone).strftime(pattern) for time in times))
    assert [time.replace(tzinfo=UTC) for time in found] == times


def test_a_late_thousands_mark_among_decimal_commas():
    assert read("g;x\n" + "a;1,5\n" * 1000 + "a;1.250\n")["x"][-1] == 1250


def test_many_columns_read_as_each_would_alone():
    formats = [
        "{x}%",
        "${x}",
        "1 {x:06.2f}",
    ] * 40 + ["{x} ms", "a{i}", "n/a"]
    text = "\t".join(f"c{n}" for n in range(len(formats))) + "\n" + lines("\t".join(formats))
    table = read(text)
    for name in table.columns[-6:]:
        assert table[name].to_list() == read(text, name)[name].to_list()
    assert table["c0"].to_list() == table["c120"].to_list() == X
