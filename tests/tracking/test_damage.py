"""Lost and damaged files. Those that are derived from the log are checked, and can be rebuilt."""

import shutil

import polars as pl
import pytest

import ecp_polars as ecp
from ecp_polars.tracking.storage.parquet import from_parquet, to_parquet

RUNS = 10
DERIVED = ["snapshot.parquet", "runs/index.parquet", "groups.parquet"]


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "ledger"


@pytest.fixture(scope="module")
def groups(table):
    """Make a table with this many groups, each with one change."""
    return lambda count: pl.concat(table(800, g=g).tail(200) for g in range(count))


@pytest.fixture(scope="module")
def filled(groups, tmp_path_factory):
    """A ledger in which run i is commit i, and alerts on the change of group i - 1."""
    folder = tmp_path_factory.mktemp("filled")
    tracker = ecp.Tracker(folder, "x", by="g", order_by="t", lookback=300)
    for run in range(1, RUNS + 1):
        assert tracker.update(groups(run), run)["g"].to_list() == [run - 1]
    return folder


@pytest.fixture
def history(filled, folder):
    """Copy that ledger to the test's folder, and return its history."""
    return ecp.Ledger(shutil.copytree(filled, folder)).history()


def log_file(folder, number):
    return folder / "log" / f"{number:012}.parquet"


def flip_a_bit(path, offset):
    data = bytearray(path.read_bytes())
    data[offset] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("lost", [[2, 3], [9], [8, 9, 10], [10]])
def test_lost_log_files_are_named_and_nothing_is_written(tracker, groups, history, folder, lost):
    for number in lost:
        log_file(folder, number).unlink()
    files = set(folder.rglob("*"))
    for act in (lambda: tracker().update(groups(11), 11), tracker().ledger.rebuild):
        with pytest.raises(ecp.InputError, match=f"has lost log/0+{lost[0]}"):
            act()
    assert set(folder.rglob("*")) == files
    assert len(tracker().ledger.verify()) == len(lost)


@pytest.mark.parametrize(("lost", "repeated"), [([2, 3], []), ([7, 8], []), ([8, 9], [8])])
def test_an_accepted_loss_repeats_only_alerts_that_no_file_has(
    tracker, groups, history, folder, lost, repeated
):
    for number in lost:
        log_file(folder, number).unlink()
    tracker().ledger.rebuild(accept_loss=True)
    assert tracker().ledger.verify() == []
    assert tracker().history().equals(history.filter(~pl.col("g").is_in(repeated)))
    assert tracker().update(groups(11), 11)["g"].to_list() == [*repeated, 10]


def test_a_damaged_log_file_is_found_and_set_aside(tracker, history, folder):
    flip_a_bit(log_file(folder, 2), 300)
    damaged = log_file(folder, 2).read_bytes()
    (fault,) = tracker().ledger.verify()
    assert fault.startswith("log/000000000002.parquet in the ledger")
    tracker().ledger.rebuild(accept_loss=True)
    assert log_file(folder / "damaged", 2).read_bytes() == damaged
    assert tracker().history().equals(history)


@pytest.mark.parametrize("name", DERIVED)
def test_no_flipped_bit_of_a_derived_file_is_trusted(tracker, history, folder, rng, name):
    for offset in rng.integers((folder / name).stat().st_size, size=12):
        flip_a_bit(folder / name, offset)
        assert tracker().history().equals(history)
        assert [fault.split()[0] for fault in tracker().ledger.verify()] == [name]
        flip_a_bit(folder / name, offset)


def test_another_ledgers_snapshot_is_not_trusted(tracker, table, history, folder, tmp_path):
    for run in range(4):
        tracker(tmp_path / "other").update(table(750, g=99), run)
    shutil.copy(tmp_path / "other" / "snapshot.parquet", folder)
    assert tracker().history().equals(history)
    assert len(tracker().ledger.verify()) == 1
    tracker().ledger.rebuild()
    assert tracker().ledger.verify() == []
    assert tracker().history().equals(history)


@pytest.mark.parametrize("lost", [["runs/index.parquet"], DERIVED])
def test_a_retry_gets_its_alerts_from_the_log_alone(tracker, groups, history, folder, lost):
    for name in lost:
        (folder / name).unlink()
    assert tracker().update(groups(RUNS), 3)["g"].to_list() == [2]
    assert tracker().update(groups(11), 11)["g"].to_list() == [10]
    assert all((folder / name).exists() for name in DERIVED)


def test_a_run_reads_no_old_log_file(tracker, groups, history, folder):
    """So its cost does not grow with the number of runs. The snapshot is of commit 8."""
    for number in range(1, 8):
        log_file(folder, number).write_bytes(b"unreadable")
    for run in range(RUNS + 1, RUNS + 9):
        assert tracker().update(groups(run), run)["g"].to_list() == [run - 1]
        log_file(folder, run - 4).write_bytes(b"unreadable")


def test_the_log_alone_is_the_history(tracker, table, folder):
    for end in range(400, 600, 20):
        tracker().update(table(400, 500).head(end), str(end))
    expected = tracker().history()
    log = pl.read_parquet(folder / "log" / "*.parquet")
    assert log.unique("change_id", keep="last").sort("t").equals(expected)
    (folder / "snapshot.parquet").write_bytes(b"damaged")
    assert tracker().history().equals(expected)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.unlink(), "has lost log/0+2"),
        (lambda path: path.write_bytes(path.read_bytes()[:99]), "is damaged"),
        (
            lambda path: path.write_bytes(
                to_parquet(from_parquet(path.read_bytes())[0], {"format_version": 4})
            ),
            "format version 4.* Upgrade",
        ),
    ],
)
def test_a_damaged_log_is_refused(tracker, table, folder, damage, message):
    for run in "abc":
        tracker().update(table(), run)
    damage(log_file(folder, 2))
    with pytest.raises(ecp.InputError, match=message):
        tracker().update(table(), "d")
