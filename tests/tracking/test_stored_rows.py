"""The rows that a stream keeps: against a dictionary, within their bound, and when damaged."""

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp
from ecp_polars.tracking.storage import rows
from tests.tracking.helpers import panel_of, stored_rows

pytestmark = pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning")


def random_batch(rng, clock):
    """Return new, late, repeated and corrected rows, of which some share a time."""
    batch = []
    for group in rng.choice(5, rng.integers(1, 5), replace=False):
        start = clock[group] - rng.choice([0, 0, 0, 1, 3, 40])
        times = start + np.flatnonzero(rng.random(rng.integers(1, 25)) < 0.8)
        clock[group] = max(clock[group], times.max(initial=0) + 1)
        for time in times.tolist():
            values = (
                [float(time % 5)] if rng.random() < 0.7 else rng.integers(0, 3, rng.integers(1, 4))
            )
            batch += [(int(group), time, float(value)) for value in values]
    return pl.DataFrame(batch, {"g": pl.Int64, "t": pl.Int64, "x": pl.Float64}, orient="row")


@pytest.mark.parametrize(
    ("seed", "settle"),
    [(0, None), *(pytest.param(s, s % 4, marks=pytest.mark.slow) for s in (1, 2, 3))],
)
def test_the_store_agrees_with_a_dictionary(tracker, tmp_path, monkeypatch, seed, settle):
    monkeypatch.setattr(rows, "BLOCK_ROWS", 16)
    monkeypatch.setattr(rows, "BLOCKS_AT_ONCE", 3)
    rng, clock, expected = np.random.default_rng(seed), [100] * 5, {}
    auto = tracker(method="auto", lookback=None, settle=settle)
    for run in range(30):
        batch = random_batch(rng, clock)
        if rng.random() < 0.2:  # the notes are only a help
            (tmp_path / "ledger" / "groups.parquet").unlink(missing_ok=True)
        auto.append(batch, run)
        expected |= batch.partition_by("g", "t", as_dict=True)
        if run % 3 == 2:
            assert stored_rows(tmp_path / "ledger").equals(
                pl.concat(map(expected.get, sorted(expected)))
            )
    assert auto.ledger.verify() == []


@pytest.mark.slow
@pytest.mark.parametrize("lookback", [100, "100d"])
def test_the_files_stay_within_their_bound(tracker, rng, tmp_path, lookback):
    frame = panel_of(rng.normal(size=(30, 700))).cast({"t": pl.Date})
    auto, folder, kept = (
        tracker(method="auto", lookback=lookback),
        tmp_path / "ledger",
        30 * (100 + 64),
    )
    for day in range(0, 700, 7):
        auto.append(frame.filter(pl.col("t").to_physical().is_between(day, day + 6)), day)
        files = list(folder.glob("rows/*"))
        assert sum(file.stat().st_size for file in files) < 2 * 12 * kept + 2000 * len(files)
        assert len(files) <= 8
    stored = stored_rows(folder)
    assert 30 * 100 <= stored.height <= kept
    assert stored.equals(frame.join(stored, on=["g", "t"], how="semi"))


def test_without_a_lookback_the_newest_10000_rows_are_kept(tracker, rng, tmp_path):
    x = rng.normal(size=12_010)
    x[1000:] += 9
    x[12_000:] += 9
    auto, frame = tracker(method="auto", lookback=None), panel_of(x)
    assert auto.append(frame.head(12_000), 1, acknowledged=True).alerts["t"].to_list() == [1000]
    assert stored_rows(tmp_path / "ledger").equals(frame.slice(2000, 10_000))
    # The rows from before the kept ones cannot be told from repeats, and are ignored.
    run = auto.append(frame, 2)
    assert (run.alerts["position"].to_list(), run.retractions.height) == ([12_000], 0)


@pytest.mark.parametrize("suffix", ["zip", "parquet"])
@pytest.mark.parametrize("is_lost", [False, True])
def test_damaged_rows_are_named_and_can_be_given_up(tracker, table, tmp_path, suffix, is_lost):
    auto, frame = tracker(method="auto"), table(200, size=9)
    auto.append(frame.head(220), 1, acknowledged=True)
    [file] = (tmp_path / "ledger" / "rows").glob(f"*.{suffix}")
    content = bytearray(file.read_bytes())
    content[len(content) // 3] ^= 1
    file.unlink() if is_lost else file.write_bytes(content)
    with pytest.raises(ecp.InputError, match=f"{file.name} .* lost or damaged.*accept_loss"):
        auto.append(frame.slice(220, 10), 2)
    [fault] = auto.ledger.verify()
    assert file.name in fault
    with pytest.raises(ecp.InputError, match=file.name):
        auto.ledger.rebuild()
    auto.ledger.rebuild(accept_loss=True)
    assert auto.append(frame.head(230), 2).summary() == ""
    assert (auto.ledger.verify(), auto.history().height) == ([], 1)
