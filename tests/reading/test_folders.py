"""Files whose columns differ, and truncated files, on a disk and on an object store."""

import gzip
import io
from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from ecp_polars.errors import EcpWarning, InputError, UnfinishedError
from ecp_polars.reading.options import ReadOptions, Wanted
from ecp_polars.reading.reader import scan_table

NAMED, UNNAMED = Wanted(["x"], ["shop"], ["day"]), Wanted([], ["shop"], ["day"])


def rows(day, shop="a", **columns):
    return pl.DataFrame({"shop": shop, "day": date(2025, 1, day), **columns})


def to_bytes(table, kind):
    buffer = io.BytesIO()
    getattr(table, f"write_{kind}")(buffer)
    return buffer.getvalue()


@pytest.fixture(params=["disk", pytest.param("object_store", marks=pytest.mark.slow)])
def read(request, tmp_path):
    """Write tables or bytes under their names, and read them as one."""
    s3 = None if request.param == "disk" else request.getfixturevalue("s3")

    def read(files, wanted=NAMED):
        for name, content in files.items():
            if isinstance(content, pl.DataFrame):
                content = to_bytes(content, name.rpartition(".")[2])
            if s3:
                s3.filesystem.pipe_file(f"{s3.url}/{name}", content)
            else:
                (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / name).write_bytes(content)
        source, filesystem = (s3.url, s3.filesystem) if s3 else (str(tmp_path), None)
        return scan_table(source, wanted, ReadOptions(), filesystem=filesystem).collect()

    return read


@pytest.mark.parametrize("kind", ["parquet", "ipc", "csv"])
@pytest.mark.parametrize("wanted", [NAMED, UNNAMED])
def test_a_renamed_column_is_refused_with_its_file(read, kind, wanted):
    files = {f"1.{kind}": rows(1, x=1), f"2.{kind}": rows(2, x_ms=2)}
    with pytest.raises(InputError, match=rf"2\.{kind}.*'x'"):
        read(files, wanted)


@pytest.mark.parametrize("column", ["shop", "day"])
def test_a_renamed_key_or_time_is_refused(read, column):
    files = {"1.parquet": rows(1, x=1), "2.parquet": rows(2, x=2).rename({column: "other"})}
    with pytest.raises(InputError, match=rf"2\.parquet has no column '{column}'.*It has 'other'"):
        read(files)


def test_the_newest_file_is_known_by_its_times_and_for_each_group(read):
    files = {"a.parquet": rows(2, "b", y=2), "b.parquet": rows(1, "b", x=1)}
    with pytest.raises(InputError, match=r"a\.parquet has no column 'x'"):
        read(files | {"c.parquet": rows(3, x=1)})


@pytest.mark.parametrize("kind", ["parquet", "ipc"])
def test_a_column_may_appear_widen_and_change_its_case(read, kind):
    tables = {"z": rows(1), "b": rows(2, x=1), "c": rows(3, x=2.5), "d": rows(4, X=3.5)}
    table = read({f"{name}.{kind}": table for name, table in tables.items()})
    assert table.sort("day")["x"].to_list() == [None, 1, 2.5, 3.5]


def test_a_column_that_returns_after_a_gap_gives_a_warning(read):
    with pytest.warns(EcpWarning, match=r"2\.parquet has no column 'x'"):
        read({"1.parquet": rows(1, x=1), "2.parquet": rows(2), "3.parquet": rows(3, x=3)})


def test_one_of_many_separate_series_may_end(read):
    files = {"1.parquet": rows(1, x=1, y=1), "2.parquet": rows(2, y=2)}
    with pytest.warns(EcpWarning, match="no column 'x'"):
        assert read(files, Wanted([], ["shop"], ["day"], separately=True)).height == 2


@pytest.mark.parametrize(
    "values",
    [[7, 8], [1.5, 2.0], [True, False], ["x y", "7"], [date(2025, 1, 1), date(2025, 1, 2)]],
)
def test_partitions_have_the_same_types_on_any_filesystem(read, values):
    names = [f"shop={str(value).lower()}/part.parquet" for value in values]
    table = read(dict.fromkeys(names, rows(1, x=1).drop("shop")))
    assert_frame_equal(table[["shop"]], pl.DataFrame({"shop": values}), check_row_order=False)


@pytest.mark.parametrize("kind", ["parquet", "ipc", "csv", "ndjson", "json", "xlsx", "csv.gz"])
def test_a_truncated_file_is_distinguished_from_a_wrong_one(tmp_path, kind):
    table = pl.concat([rows(day, x=day + 0.5) for day in range(20, 24)])
    data = to_bytes(table, {"xlsx": "excel", "csv.gz": "csv"}.get(kind, kind))
    data = gzip.compress(data) if kind == "csv.gz" else data
    path = tmp_path / f"table.{kind}"
    for size in range(0, len(data), 1 if kind == "csv" else 1 + len(data) // 60):
        path.write_bytes(data[:size])
        try:
            table = scan_table(str(path), Wanted(times=["day"], unnamed=False), ReadOptions())
        except UnfinishedError:
            continue
        assert table.collect().height <= 4
    path.write_bytes(data.rstrip(b"\n") if kind == "csv" else data)
    with pytest.raises(InputError, match="'date', which does not exist") as caught:
        scan_table(str(path), Wanted(times=["date"], unnamed=False), ReadOptions())
    assert not isinstance(caught.value, UnfinishedError)


def test_a_half_written_file_among_others_is_named(read):
    files = {"1.parquet": rows(1, x=1), "2.parquet": to_bytes(rows(2, x=2), "parquet")[:200]}
    with pytest.raises(UnfinishedError, match=r"2\.parquet: it stops short"):
        read(files)
