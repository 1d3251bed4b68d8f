"""The ledger stays whole, whatever real processes suffer."""

import json
import os
import subprocess
import sys
import time

import polars as pl
import pytest

import ecp_polars as ecp
from ecp_polars.tracking.storage.folder import Folder, from_parquet, to_parquet

# Run i sees the groups up to i, each with one change, so every run has news.
WRITER = """
import json, sys, numpy as np, polars as pl, ecp_polars as ecp
ledger, name, runs, storage = sys.argv[1], sys.argv[2], int(sys.argv[3]), json.loads(sys.argv[4])
tracker = ecp.Tracker(ledger, "x", by="g", order_by="t", min_size=4, storage_options=storage)
print("ready", flush=True)
sys.stdin.readline()
for run in range(runs):
    g, t = np.divmod(np.arange(40 * (run + 1)), 40)
    news = tracker.update(pl.DataFrame({"g": g, "t": t, "x": t >= 20}), f"{name}{run}")
    print(*news["g"], flush=True)
"""


def writer(ledger, name, runs, storage="{}", preamble=""):
    command = [sys.executable, "-c", preamble + WRITER, str(ledger), name, str(runs), storage]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    process = subprocess.Popen(command, text=True, **pipes)
    assert process.stdout.readline() == "ready\n"
    return process


def alerts(*writers):
    for process in writers:
        print(file=process.stdin, flush=True)
    outputs = [process.communicate(timeout=200) for process in writers]
    assert [process.returncode for process in writers] == [0] * len(writers), outputs
    return sorted(int(group) for out, _ in outputs for group in out.split())


def history(ledger, **options):
    return ecp.Tracker(ledger, "x", by="g", order_by="t", **options).history()


def test_sigkill_at_any_moment_loses_and_repeats_nothing(tmp_path, rng):
    for _ in range(8):
        done = history(tmp_path).height
        with writer(tmp_path, "run", 60) as process:
            print(file=process.stdin, flush=True)
            for _ in range(min(done + 1, 60)):
                process.stdout.readline()
            time.sleep(rng.uniform(0, 0.06))
            process.kill()
    assert (
        alerts(writer(tmp_path, "run", 60)) == history(tmp_path)["g"].to_list() == list(range(60))
    )


@pytest.mark.parametrize("call", ["fsync", "link", "replace"])
@pytest.mark.parametrize("nth", [1, 5])
def test_sigkill_inside_a_write(tmp_path, call, nth):
    hook = f"""
import itertools, os
real, calls = os.{call}, itertools.count(1)
os.{call} = lambda *a: (real(*a), next(calls) == {nth} and os.kill(os.getpid(), 9))
"""
    process = writer(tmp_path, "run", 10, preamble=hook)
    process.communicate("\n")
    assert process.returncode == -9
    assert alerts(writer(tmp_path, "run", 10)) == list(range(10))


def test_two_writers_share_the_alerts(tmp_path):
    assert alerts(writer(tmp_path, "a", 25), writer(tmp_path, "b", 25)) == list(range(25))
    assert len(list(tmp_path.glob("log/*.parquet"))) == 50


def test_two_writers_on_an_object_store(s3):
    storage = json.dumps(s3.options)
    writers = [writer(s3.url + "/ledger", name, 8, storage) for name in "ab"]
    assert alerts(*writers) == list(range(8))
    assert history(s3.url + "/ledger", storage_options=s3.options).height == 8


def test_a_write_that_is_cut_short(tmp_path):
    alerts(writer(tmp_path, "run", 3))
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999))"
    assert "File too large" in writer(tmp_path, "run", 9, preamble=limit).communicate("\n")[1]
    assert (history(tmp_path).height, list(tmp_path.rglob("*.tmp"))) == (3, [])
    assert alerts(writer(tmp_path, "run", 9)) == list(range(9))


def test_a_full_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=100k", "tmpfs", tmp_path]
    if os.geteuid() or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount a small disk")
    try:
        assert "No space left" in writer(tmp_path, "run", 20).communicate("\n")[1]
        assert 0 < history(tmp_path).height < 20
        subprocess.run(["mount", "-o", "remount,size=9m", tmp_path], check=True)
        assert alerts(writer(tmp_path, "run", 20)) == list(range(20))
    finally:
        subprocess.run(["umount", tmp_path], check=True)


def test_a_run_reads_no_more_files_as_runs_pile_up(tracker, table, monkeypatch):
    read, counts, frame = Folder.read, [], table(750).tail(70)

    def counted(*arguments, **keywords):
        counts[-1] += 1
        return read(*arguments, **keywords)

    monkeypatch.setattr(Folder, "read", counted)
    for run in range(80):
        counts.append(0)
        tracker().update(frame, str(run))
    assert max(counts[70:]) == max(counts[:10])


def test_the_log_alone_is_the_history(tracker, table, tmp_path):
    for end in range(400, 600, 20):
        tracker().update(table(400, 500).head(end), str(end))
    expected = tracker().history()
    log = pl.read_parquet(tmp_path / "ledger" / "log" / "*.parquet")
    assert log.unique("change_id", keep="last").sort("t").equals(expected)
    (tmp_path / "ledger" / "snapshot.parquet").write_bytes(b"damaged")
    assert tracker().history().equals(expected)


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda path: path.unlink(), "has lost log/0+2"),
        (lambda path: path.write_bytes(path.read_bytes()[:99]), "is damaged"),
        (
            lambda path: path.write_bytes(
                to_parquet(from_parquet(path.read_bytes())[0], {"format_version": 3})
            ),
            "format version 3.* Upgrade",
        ),
    ],
)
def test_a_harmed_log_is_refused(tracker, table, tmp_path, harm, message):
    for run in "abc":
        tracker().update(table(), run)
    harm(tmp_path / "ledger" / "log" / "000000000002.parquet")
    with pytest.raises(ecp.InputError, match=message):
        tracker().update(table(), "d")
