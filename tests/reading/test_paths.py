"""A path means the same on every system, however that system spells it."""

import json
from datetime import UTC, datetime

import polars as pl
import pytest

import ecp_polars as ecp
from ecp_polars.reading.delimited import content
from ecp_polars.reading.files.sources import open_source
from tests.reading.benchmark_files import Build, hyperfine
from tests.systems import not_on_windows, only_on_windows

KINDS = ["csv", "ndjson", "parquet", "ipc"]
has_drives = only_on_windows("has drives and shares")
SPELLINGS = {
    "absolute": str,
    "slashes": lambda path: path.as_posix(),
    "relative": lambda path: str(path.relative_to(path.cwd())),
    "URL": lambda path: "file:///" + path.as_posix().lstrip("/"),
    "doubled slash": lambda path: path.as_posix().replace(":/", "://"),
    "long prefix": lambda path: f"\\\\?\\{path}",
}
spellings = pytest.mark.parametrize(
    "spelling",
    [
        pytest.param(name, marks=[has_drives] * (name in ("doubled slash", "long prefix")))
        for name in SPELLINGS
    ],
)


def write(path, *values):
    path.parent.mkdir(parents=True, exist_ok=True)
    getattr(pl.DataFrame({"x": values}), f"write_{path.suffix[1:]}")(path)


@spellings
@pytest.mark.parametrize("pattern", ["", "*", "*/*/part.*", "**/part.*"])
@pytest.mark.parametrize("kind", KINDS)
def test_partitions_become_columns_and_markers_are_left_out(
    tmp_path, monkeypatch, kind, pattern, spelling
):
    monkeypatch.chdir(tmp_path)
    root = tmp_path / "données"
    for x, folder in enumerate(["shop=a/week=9", "shop=a/week=10", "shop=b/week=1"]):
        write(root / folder / f"part.{kind}", x)
    for folder in ["_temporary/0", "shop=a/_temporary", "shop=a/.staging"]:
        write(root / folder / f"part.{kind}", -1)
    table = ecp.read_table(SPELLINGS[spelling](root / pattern))
    assert table["shop", "week", "x"].rows() == [("a", 9, 0), ("a", 10, 1), ("b", 1, 2)]


@spellings
def test_a_delta_table_and_a_ledger_take_any_spelling(tmp_path, monkeypatch, step, spelling):
    pytest.importorskip("deltalake")
    monkeypatch.chdir(tmp_path)
    pl.DataFrame({"x": step}).with_row_index("t").cast({"t": int}).write_delta(tmp_path / "table")
    table = ecp.read_table(SPELLINGS[spelling](tmp_path / "table"))
    tracker = ecp.Tracker(SPELLINGS[spelling](tmp_path / "ledger"), "x", order_by="t")
    assert tracker.update(table, "first")["t"].to_list() == [100]
    assert ecp.Ledger(tmp_path / "ledger").runs() == ["first"]


@has_drives
@pytest.mark.parametrize("source", [r"\\host\share\a", "//host/share/a", "file://host/share/a"])
def test_a_share_is_a_path_and_not_a_url(source):
    assert open_source(source) == ("//host/share/a", None)


@not_on_windows("has no backslashes in names")
def test_a_backslash_in_a_name_divides_nothing(tmp_path):
    write(tmp_path / "shop=a\\b" / "part.csv", 1)
    assert ecp.read_table(tmp_path / "*")["shop"].to_list() == ["a\\b"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_can_be_overwritten_and_deleted_once_it_is_read(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(content, "LARGE_FILE", 0)  # so that Polars opens a text file itself
    write(path := tmp_path / f"t.{kind}", 1, 2)
    table = ecp.read_table(path)
    path.write_bytes(b"?" * path.stat().st_size)
    path.unlink()
    assert table["x"].to_list() == [1, 2]


def test_a_commit_comes_from_a_lone_files_name_and_not_from_its_folder(tmp_path):
    (folder := tmp_path / "abc1234").mkdir()
    (folder / "3fa9c1e.json").write_text(hyperfine(Build(1, {"parse": 5.0})))
    assert ecp.read_table(folder / "3fa9c1e.json")["commit"].to_list() == ["3fa9c1e"]


def test_a_run_may_have_a_time_before_1970():
    run = {"commit": {"id": "3fa9c1e"}, "date": -86_400_000}
    run["benches"] = [{"name": "parse", "value": 5, "unit": "ms"}]
    history = json.dumps({"lastUpdate": 0, "repoUrl": "", "entries": {"suite": [run]}})
    assert ecp.read_table(history.encode())["time"][0] == datetime(1969, 12, 31, tzinfo=UTC)
