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
from tests.systems import not_on_windows
from tests.tracking.helpers import alerted_groups, writer

NO_LINKS = "import os\ndef link(*_): raise PermissionError(1, 'No links')\nos.link = link\n"


def refusing_with(status, code):
    """Return a rule that reports a failed condition with this status and code."""

    def rule(request):
        answer = request.forward()
        return refusal(status, code) if answer[0] == 412 else answer

    return rule


def unsupported(request):
    return refusal(501, "NotImplemented") if request.is_conditional else request.forward()


def denying_commits(request):
    return refusal(403, "AccessDenied") if request.is_a_commit else request.forward()


def ignoring(request):
    return request.forward(without=["If-None-Match"])


REFUSING = {
    "412 without a condition": refusing_with(412, "PreconditionFailed"),
    "409": refusing_with(409, "ConditionalRequestConflict"),
}
UNCONDITIONAL = {"501": unsupported, "ignored": ignoring}
STORES = REFUSING | UNCONDITIONAL


@pytest.fixture
def stored(tracker, s3, faulty_s3):
    return lambda: tracker(f"{s3.url}/ledger", storage_options=faulty_s3.options)


def warns_unless_it_refuses(store):
    if store in REFUSING:
        return nullcontext()
    return pytest.warns(ecp.EcpWarning, match="has no conditional writes")


@pytest.mark.slow
@pytest.mark.parametrize("store", STORES)
def test_an_object_store_keeps_the_commit_of_a_writer_that_came_first(
    stored, faulty_s3, table, store
):
    faulty_s3.rule, other_alerts = STORES[store], []

    def after_another_run(rows):
        if rows.height and not other_alerts:
            other_alerts.append(stored().update(table(750), "other"))
        return rows

    both = pl.concat([table(750), table(750, g="b")]).lazy()
    with warns_unless_it_refuses(store):
        stored().update(table(), "first")  # the late writer's listing then goes stale
        late = stored().update(both.map_batches(after_another_run), "late")
    assert (list(other_alerts[0]["g"]), list(late["g"])) == (["a"], ["b"])
    assert (stored().ledger.runs(), stored().ledger.verify()) == (["first", "other", "late"], [])


@pytest.mark.slow
@pytest.mark.parametrize("store", UNCONDITIONAL)
def test_two_processes_use_claims_on_an_object_store_without_conditions(s3, faulty_s3, store):
    faulty_s3.rule, storage = STORES[store], json.dumps(faulty_s3.options)
    assert alerted_groups(*(writer(f"{s3.url}/l", name, 6, storage) for name in "ab")) == list(
        range(6)
    )
    ledger = ecp.Ledger(f"{s3.url}/l", s3.options)
    assert (len(ledger.runs()), ledger.verify()) == (12, [])


@pytest.mark.slow
def test_an_object_store_shows_where_a_stalled_writer_overwrote_a_commit(
    stored, faulty_s3, table, monkeypatch
):
    monkeypatch.setattr(exclusive, "CLAIM_SECONDS", 0.1)

    def stalling(request):
        if request.is_a_commit:
            faulty_s3.rule = ignoring
            stored().update(table(750, g="b"), "other")
        return ignoring(request)

    faulty_s3.rule, ledger = stalling, stored().ledger
    with warnings.catch_warnings(action="ignore"):
        stored().update(table(750), "stalled")
    [fault] = ledger.verify()
    assert fault.startswith("Two writers claimed log/000000000001.parquet")
    ledger.rebuild(accept_loss=True)
    assert ledger.verify() == []


@pytest.mark.slow
@pytest.mark.parametrize(("conflicts", "is_recorded"), [(2, True), (100, False)])
def test_an_object_stores_conflict_without_a_winner_is_tried_again(
    stored, faulty_s3, table, conflicts, is_recorded
):
    remaining = list(range(conflicts))

    def rule(request):
        if request.is_a_commit and remaining:
            remaining.pop()
            return refusal(409, "ConditionalRequestConflict")
        return request.forward()

    faulty_s3.rule = rule
    if not is_recorded:
        with pytest.raises(OSError, match="Nothing was recorded"):
            stored().update(table(750), 1)
        remaining.clear()
    assert stored().update(table(750), 2).height == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lost", "warning"),
    [
        ("the reply", None),
        ("all after the reply", "has this commit, but not its index"),
        ("the reply and all after", "may or may not have it"),
    ],
)
def test_an_object_store_that_fails_at_the_commit_loses_no_alert(
    stored, faulty_s3, table, lost, warning
):
    def rule(request):
        answer = request.forward()
        if request.is_a_commit and "all after" in lost:
            faulty_s3.rule = lambda _: None
        return None if request.is_a_commit and lost.startswith("the reply") else answer

    faulty_s3.rule = rule
    with pytest.warns(ecp.EcpWarning, match=warning) if warning else nullcontext():
        assert stored().update(table(750), 1).height == 1
    faulty_s3.rule = Request.forward
    assert stored().update(table(750), 2).is_empty()
    assert stored().ledger.verify() == []


@pytest.mark.slow
def test_an_object_store_that_denies_the_commit_is_an_error(stored, faulty_s3, table):
    faulty_s3.rule = denying_commits
    with pytest.raises(PermissionError):
        stored().update(table(750), 1)
    faulty_s3.rule = Request.forward
    assert stored().update(table(750), 2).height == 1


@pytest.mark.slow
@not_on_windows("needs no hard links, and so no claims on a disk")
def test_two_processes_use_claims_on_a_disk_without_hard_links(tmp_path):
    assert alerted_groups(*(writer(tmp_path, n, 15, preamble=NO_LINKS) for n in "ab")) == list(
        range(15)
    )
    assert (len(ecp.Ledger(tmp_path).runs()), ecp.Ledger(tmp_path).verify()) == (30, [])


@not_on_windows("needs no hard links, and so no claims on a disk")
def test_the_claim_of_a_dead_writer_expires(tracker, table, tmp_path, monkeypatch):
    def link(*_):
        raise OSError(errno.EOPNOTSUPP, "Operation not supported")

    monkeypatch.setattr(os, "link", link)
    monkeypatch.setattr(exclusive, "CLAIM_SECONDS", 0.1)
    (claims := tmp_path / "ledger/claims/log/000000000001.parquet").mkdir(parents=True)
    (claims / ("0" * 64)).touch()
    assert tracker().update(table(750), 1).height == 1
    assert tracker().ledger.verify() == []


@pytest.mark.filterwarnings("ignore:.*has no conditional writes")
@pytest.mark.parametrize("scheme", ["local", "file", "memory", "generic"])
def test_other_filesystems(tracker, table, tmp_path, scheme):
    fsspec = pytest.importorskip("fsspec")

    class Generic(fsspec.AbstractFileSystem):
        """Has folders and no conditional writes, as SFTP does."""

        protocol, root_marker, disk = "generic", "/", fsspec.filesystem("file")
        _open, ls, makedirs, rm_file = disk._open, disk.ls, disk.makedirs, disk.rm_file

    fsspec.register_implementation("generic", Generic, clobber=True)
    tracked = tracker(f"{scheme}://{tmp_path}/new/ledger")
    assert [tracked.update(table(750), run).height for run in range(5)] == [1, 0, 0, 0, 0]
    assert tracked.ledger.verify() == []
