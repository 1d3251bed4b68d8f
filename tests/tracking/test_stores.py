"""Stores differ in how they refuse a second writer, and some cannot. No commit may be lost."""

import errno
import json
import os
import warnings
from contextlib import nullcontext

import polars as pl
import pytest

import ecp_polars as ecp
from ecp_polars.tracking.storage import exclusive
from tests.faulty_store import Request, refusal
from tests.tracking.test_ledger import alerts, writer

NO_LINKS = "import os\ndef link(*_): raise PermissionError(1, 'No links')\nos.link = link\n"


def answering(status, code):
    def rule(request):
        answer = request.forward()
        return refusal(status, code) if answer[0] == 412 else answer

    return rule


def unsupported(request):
    return refusal(501, "NotImplemented") if request.is_conditional else request.forward()


def ignoring(request):
    return request.forward(without=["If-None-Match"])


REFUSING = {
    "412 without a condition": answering(412, "PreconditionFailed"),
    "409": answering(409, "ConditionalRequestConflict"),
}
UNCONDITIONAL = {"501": unsupported, "ignored": ignoring}
STORES = REFUSING | UNCONDITIONAL


@pytest.fixture
def stored(tracker, s3, faulty_s3):
    return lambda: tracker(f"{s3.url}/ledger", storage_options=faulty_s3.options)


def told_of_turns(store):
    if store in REFUSING:
        return nullcontext()
    return pytest.warns(ecp.EcpWarning, match="has no conditional writes")


@pytest.mark.parametrize("store", STORES)
def test_an_object_store_keeps_the_commit_of_a_rival_that_came_first(
    stored, faulty_s3, table, store
):
    faulty_s3.rule, heard = STORES[store], []

    def after_a_rivals_run(rows):
        if rows.height and not heard:
            heard.append(stored().update(table(750), "rival"))
        return rows

    both = pl.concat([table(750), table(750, g="b")]).lazy()
    with told_of_turns(store):
        stored().update(table(), "first")  # so that the late one has a listing which goes stale
        late = stored().update(both.map_batches(after_a_rivals_run), "late")
    assert (list(heard[0]["g"]), list(late["g"])) == (["a"], ["b"])
    assert (stored().ledger.runs(), stored().ledger.verify()) == (["first", "rival", "late"], [])


@pytest.mark.parametrize("store", UNCONDITIONAL)
def test_two_processes_take_turns_on_such_an_object_store(s3, faulty_s3, store):
    faulty_s3.rule, storage = STORES[store], json.dumps(faulty_s3.options)
    assert alerts(*(writer(f"{s3.url}/l", name, 6, storage) for name in "ab")) == list(range(6))
    ledger = ecp.Ledger(f"{s3.url}/l", s3.options)
    assert (len(ledger.runs()), ledger.verify()) == (12, [])


def test_an_object_store_shows_where_a_stalled_writer_overwrote_a_commit(
    stored, faulty_s3, table, monkeypatch
):
    monkeypatch.setattr(exclusive, "CLAIM_SECONDS", 0.1)

    def stalling(request):
        if request.is_a_commit:
            faulty_s3.rule = ignoring
            stored().update(table(750, g="b"), "rival")
        return ignoring(request)

    faulty_s3.rule, ledger = stalling, stored().ledger
    with warnings.catch_warnings(action="ignore"):
        stored().update(table(750), "stalled")
    [fault] = ledger.verify()
    assert fault.startswith("Two writers claimed log/000000000001.parquet")
    ledger.rebuild(accept_loss=True)
    assert ledger.verify() == []


@pytest.mark.parametrize(("conflicts", "is_recorded"), [(2, True), (100, False)])
def test_an_object_stores_conflict_without_a_winner_is_tried_again(
    stored, faulty_s3, table, conflicts, is_recorded
):
    left = list(range(conflicts))

    def rule(request):
        if request.is_a_commit and left:
            left.pop()
            return refusal(409, "ConditionalRequestConflict")
        return request.forward()

    faulty_s3.rule = rule
    if not is_recorded:
        with pytest.raises(OSError, match="Nothing was recorded"):
            stored().update(table(750), 1)
        left.clear()
    assert stored().update(table(750), 2).height == 1


@pytest.mark.parametrize(
    ("lost", "warning"),
    [
        ("the answer", None),
        ("all after the answer", "has this commit, but not its index"),
        ("the answer and all after", "may or may not have it"),
    ],
)
def test_an_object_store_that_fails_at_the_commit_loses_no_alert(
    stored, faulty_s3, table, lost, warning
):
    def rule(request):
        answer = request.forward()
        if request.is_a_commit and "all after" in lost:
            faulty_s3.rule = lambda _: None
        return None if request.is_a_commit and lost.startswith("the answer") else answer

    faulty_s3.rule = rule
    with pytest.warns(ecp.EcpWarning, match=warning) if warning else nullcontext():
        assert stored().update(table(750), 1).height == 1
    faulty_s3.rule = Request.forward
    assert stored().update(table(750), 2).is_empty()
    assert stored().ledger.verify() == []


def test_an_object_store_that_denies_the_commit_is_an_error(stored, faulty_s3, table):
    faulty_s3.rule = lambda own: refusal(403, "AccessDenied") if own.is_a_commit else own.forward()
    with pytest.raises(PermissionError):
        stored().update(table(750), 1)
    faulty_s3.rule = Request.forward
    assert stored().update(table(750), 2).height == 1


def test_two_processes_take_turns_on_a_disk_without_hard_links(tmp_path):
    assert alerts(*(writer(tmp_path, n, 15, preamble=NO_LINKS) for n in "ab")) == list(range(15))
    assert (len(ecp.Ledger(tmp_path).runs()), ecp.Ledger(tmp_path).verify()) == (30, [])


def test_the_claim_of_a_dead_writer_runs_out(tracker, table, tmp_path, monkeypatch):
    def link(*_):
        raise OSError(errno.EOPNOTSUPP, "Operation not supported")

    monkeypatch.setattr(os, "link", link)
    monkeypatch.setattr(exclusive, "CLAIM_SECONDS", 0.1)
    (claims := tmp_path / "ledger/claims/log/000000000001.parquet").mkdir(parents=True)
    (claims / ("0" * 64)).touch()
    assert tracker().update(table(750), 1).height == 1
    assert tracker().ledger.verify() == []


@pytest.mark.filterwarnings("ignore:.*has no conditional writes")
@pytest.mark.parametrize("scheme", ["local", "file", "memory", "plain"])
def test_other_filesystems(tracker, table, tmp_path, scheme):
    fsspec = pytest.importorskip("fsspec")

    class Plain(fsspec.AbstractFileSystem):
        """Has folders and no conditional writes, as SFTP does."""

        protocol, root_marker, disk = "plain", "/", fsspec.filesystem("file")
        _open, ls, makedirs, rm_file = disk._open, disk.ls, disk.makedirs, disk.rm_file

    fsspec.register_implementation("plain", Plain, clobber=True)
    own = tracker(f"{scheme}://{tmp_path}/new/ledger")
    assert [own.update(table(750), run).height for run in range(5)] == [1, 0, 0, 0, 0]
    assert own.ledger.verify() == []
