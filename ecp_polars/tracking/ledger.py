"""`Ledger`: reading what a tracker has recorded, and acting on it."""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any, Unpack

import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.expected import MODEL_OPTIONS, ModelKeywords
from ecp_polars.frames.arguments.foreign import ForeignTable
from ecp_polars.frames.arguments.names import column_named, require_column
from ecp_polars.frames.arguments.times import from_json, given_time_as_json, times_as_numbers
from ecp_polars.options.docstrings import with_parameter_docs
from ecp_polars.runtime.notices import list_first_few
from ecp_polars.tracking import alerts
from ecp_polars.tracking.delivery import Run
from ecp_polars.tracking.entries import GROUP, has_id, in_ledger_order
from ecp_polars.tracking.keys import key_of, key_text
from ecp_polars.tracking.pages import page_of_history
from ecp_polars.tracking.plan import check_source
from ecp_polars.tracking.storage import repair
from ecp_polars.tracking.storage.folder import Folder
from ecp_polars.tracking.storage.log import Header
from ecp_polars.tracking.storage.rows import RowStore
from ecp_polars.tracking.storage.state import State

MUTE_DIGITS = 8
COLUMN = "change_column"
_NOT_PENDING = pl.lit(None, pl.String).alias("alert_pending")


@with_parameter_docs()
class Ledger:
    """A tracker's ledger, which needs none of the tracker's settings to be read or acted on.

    The methods' examples start from a `folder` like that of the example here.

    Parameters
    ----------
    folder
        A path, an fsspec URL, or Airflow's `ObjectStoragePath`.
    storage_options
        Passed to fsspec with a URL.

    Examples
    --------
    >>> import tempfile, ecp_polars as ecp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     tracker = ecp.Tracker(folder, "latency", by="service", order_by="time")
    ...     run = tracker.run(ecp.datasets.demo_panel(), "monday")
    ...     ecp.Ledger(folder).history()["status"].to_list()
    ['confirmed', 'confirmed', 'confirmed', 'confirmed']
    """

    def __init__(
        self, folder: str | os.PathLike[str], storage_options: dict[str, Any] | None = None
    ) -> None:
        self._folder = Folder(folder, storage_options)

    @property
    def settings(self) -> dict[str, Any]:
        """The ledger's fixed settings, its `source`, and the `newest` time that a run has seen."""
        header = State(self._folder).header
        return header.settings | {"source": header.source, "newest": header.newest}

    def history(self) -> pl.DataFrame:
        """Return every change with its status, by key and time. No columns before the first run.

        Examples
        --------
        >>> ecp.Ledger(folder).history().select("service", "status", "alert_run").row(0)
        ('checkout', 'confirmed', 'monday')
        """
        state = State(self._folder)
        return as_history(state.entries(), state)

    def pending(self) -> pl.DataFrame:
        """Return the part of the history whose alert or retraction is not yet acknowledged.

        Examples
        --------
        >>> ecp.Ledger(folder).pending()["alert_pending"].to_list()
        ['alert', 'alert', 'alert', 'alert']
        """
        state = State(self._folder)
        return as_history(state.pending_entries(), state)

    def runs(self) -> list[str]:
        """Return the `run_id` of each run, the oldest first.

        Examples
        --------
        >>> ecp.Ledger(folder).runs()
        ['monday']
        """
        return State(self._folder).runs["run_id"].to_list()

    def acknowledge(self, delivered: Run | str | Iterable[str]) -> None:
        """Record that alerts or retractions have been delivered.

        If an alert was retracted, or a retracted change came back, while the earlier message was
        still pending, an id is taken to mean that earlier one. The newer is offered once more.

        Parameters
        ----------
        delivered
            A run, for all that it returned, or the `change_id` of one change or of several.

        Examples
        --------
        >>> ledger = ecp.Ledger(folder)
        >>> ledger.acknowledge(ledger.pending()["change_id"][0])
        >>> ledger.pending().height
        3
        """
        if not isinstance(delivered, Run):
            run_id, ids = None, [delivered] if isinstance(delivered, str) else list(delivered)
            ids_by_kind = dict.fromkeys(["alert", "retraction"], ids)
        elif "change_id" not in delivered.alerts.columns:
            raise InputError("This run had no ledger, so it has nothing to acknowledge.")
        else:
            run_id, ids = delivered.run_id, []
            tables = {"alert": delivered.alerts, "retraction": delivered.retractions}
            ids_by_kind = {kind: table["change_id"].to_list() for kind, table in tables.items()}
            if not any(ids_by_kind.values()):
                return

        def edit(state: State) -> tuple[pl.DataFrame, Header]:
            _entries_with_ids(state, ids)  # only to refuse an unknown id
            return alerts.acknowledge(state, ids_by_kind, run_id), state.header

        self._commit("acknowledge", edit)

    def dismiss(self, change_id: str | Iterable[str], note: str) -> None:
        """Mark changes as dealt with. They never alert, and are never retracted.

        Parameters
        ----------
        change_id
            That of one change, or of several.
        note
            Why, for whoever reads the history.

        Examples
        --------
        >>> ledger = ecp.Ledger(folder)
        >>> ledger.dismiss(ledger.history()["change_id"][0], "The new checkout page.")
        >>> ledger.history().select("status", "change_note").row(0)
        ('dismissed', 'The new checkout page.')
        """
        ids = [change_id] if isinstance(change_id, str) else list(change_id)
        if not isinstance(note, str):
            raise InputError(f"note must be some text, not {note!r}.")

        def edit(state: State) -> tuple[pl.DataFrame, Header]:
            rows = _entries_with_ids(state, ids).with_columns(
                _NOT_PENDING,
                status=pl.lit("dismissed"),
                change_note=pl.lit(note),
                settles_at=pl.lit(None, state.recent.schema["settles_at"]),
            )
            return rows, state.header

        self._commit("dismiss", edit)

    def mute(
        self,
        group: Mapping[str, Any] | None = None,
        *,
        since: Any = None,
        until: Any = None,
        note: str | None = None,
    ) -> str:
        """Let changes into the ledger without an alert, and return the id of this mute.

        It also silences the alerts that are pending.

        Parameters
        ----------
        group
            The values of some or all of the keys, and perhaps of `change_column`. By default, all
            groups are muted.
        since, until
            Mute only the changes from this `order_by` value on, and before that one.
        note
            Why.

        Examples
        --------
        >>> ledger = ecp.Ledger(folder)
        >>> mute_id = ledger.mute({"service": "login"}, until="2026-01-01", note="Moving house.")
        >>> ledger.pending()["service"].to_list()
        ['checkout', 'search']
        """
        if not group and since is None and until is None:
            raise InputError("This would mute everything for ever. Pass a group, since or until.")
        state = self._existing_state()
        key = _as_key(group or {}, [*state.by, COLUMN])
        time = state.header.settings["order_by"]
        dtype = state.recent.schema[time]
        start, end = (None if t is None else given_time_as_json(t, dtype) for t in (since, until))
        if start is not None and end is not None and from_json(start) >= from_json(end):
            raise InputError(f"since={since!r} is not before until={until!r}, so nothing is muted.")
        digest = hashlib.sha256(json.dumps([key, [start, end]], sort_keys=True).encode())
        mute = alerts.Mute(digest.hexdigest()[:MUTE_DIGITS], key, start, end, note)

        def edit(state: State) -> tuple[pl.DataFrame, Header]:
            rows = state.recent.filter(alert_pending="alert")
            changes = zip(rows[GROUP], rows[COLUMN], times_as_numbers(rows[time]), strict=True)
            covered = [mute.covers(group, state.by, column, at) for group, column, at in changes]
            rows = rows.filter(pl.Series(covered, dtype=pl.Boolean))
            others = [other for other in state.header.mutes if other["mute_id"] != mute.mute_id]
            header = replace(state.header, mutes=[*others, asdict(mute)])
            return rows.with_columns(_NOT_PENDING, alert_silenced=pl.lit("muted")), header

        self._commit("mute", edit)
        return mute.mute_id

    def mutes(self) -> list[dict[str, Any]]:
        """Return the `mute_id`, `group`, `since`, `until` and `note` of each mute.

        Examples
        --------
        >>> ledger = ecp.Ledger(folder)
        >>> mute_id = ledger.mute({"service": "login"})
        >>> [mute["group"] for mute in ledger.mutes()]
        [{'service': 'login'}]
        """
        return State(self._folder).header.mutes

    def unmute(self, mute_id: str) -> None:
        """End a mute. The changes that it has silenced stay silent.

        Parameters
        ----------
        mute_id
            What `mute` returned.

        Examples
        --------
        >>> ledger = ecp.Ledger(folder)
        >>> ledger.unmute(ledger.mute({"service": "login"}))
        >>> ledger.mutes()
        []
        """

        def edit(state: State) -> tuple[pl.DataFrame, Header]:
            others = [mute for mute in state.header.mutes if mute["mute_id"] != mute_id]
            if len(others) == len(state.header.mutes):
                known = list_first_few([mute["mute_id"] for mute in others]) or "none"
                raise InputError(f"The ledger has no mute {mute_id!r}. It has {known}.")
            return state.recent.clear(), replace(state.header, mutes=others)

        self._commit("unmute", edit)

    def forget(self, group: Mapping[str, Any]) -> int:
        """Drop the rows that `append` has stored of some groups, and return the number of groups.

        Their changes stay in the history. If such a group gets rows again, it starts afresh.

        Parameters
        ----------
        group
            The values of some or all of the keys. With none, every group is meant.

        Examples
        --------
        >>> ecp.Ledger(folder).forget({"service": "retired"})
        0
        """
        while True:
            state = self._existing_state()
            key, time = _as_key(group, state.by), state.header.settings["order_by"]
            store = RowStore.open(self._folder, state.header.catalog, state.by, time)
            names = {name for name in store.index if key.items() <= key_of(name, state.by).items()}
            header = replace(state.header, run_id=None, action="forget")
            if not names or state.commit(state.recent.clear(), header, store=store.without(names)):
                return len(names)

    def rename_source(self, source: str) -> None:
        """Record a new name for the ledger's table.

        Parameters
        ----------
        source
            What runs will pass as `source` from now on.

        Examples
        --------
        >>> ledger = ecp.Ledger(folder)
        >>> ledger.rename_source("warehouse.latency")
        >>> ledger.settings["source"]
        'warehouse.latency'
        """
        check_source(source)
        self._commit(
            "rename_source",
            lambda state: (state.recent.clear(), replace(state.header, source=source)),
        )

    @with_parameter_docs(options=MODEL_OPTIONS)
    def html_report(
        self,
        data: pl.DataFrame | pl.LazyFrame | ForeignTable | None = None,
        title: str = "Changes",
        **options: Unpack[ModelKeywords],
    ) -> str:
        """Return a page of the confirmed changes. Write it as UTF-8.

        Parameters
        ----------
        data
            The table, if the page is to have charts. A ledger does not store the `options` that
            shape their expected curves, so pass those that the tracker has.
        title
            The page's heading.

        Examples
        --------
        >>> "4 changes" in ecp.Ledger(folder).html_report()
        True
        """
        state = self._existing_state()
        history, runs = as_history(state.entries(), state), state.runs.height
        return page_of_history(history, runs, state.header.settings, data, options, title)

    def verify(self) -> list[str]:
        """Read every file, and return a sentence for each that is lost, damaged or wrong.

        Examples
        --------
        >>> ecp.Ledger(folder).verify()
        []
        """
        faults = repair.faults(self._folder)
        if not faults:
            self._existing_state()
        return faults

    def rebuild(self, *, accept_loss: bool = False) -> None:
        """Derive the snapshot and the other files anew from the log.

        Parameters
        ----------
        accept_loss
            Go on without the log's lost or damaged files. What the snapshot still knows of them
            is kept, and their other changes may alert again. If any of the rows that `append`
            stored are lost, drop them all.

        Examples
        --------
        >>> ledger = ecp.Ledger(folder)
        >>> ledger.rebuild()
        >>> ledger.history().height
        4
        """
        repair.rebuild(self._folder, accept_loss=accept_loss)
        self._existing_state()

    def _existing_state(self) -> State:
        state = State(self._folder)
        if not state.header.commit:
            raise InputError(f"There is no ledger at {self._folder.name}. Its first run makes it.")
        return state

    def _commit(self, action: str, edit: Callable[[State], tuple[pl.DataFrame, Header]]) -> None:
        """Commit the rows and header that `edit` returns. Retry if another writer came first."""
        while True:
            state = self._existing_state()
            rows, header = edit(state)
            if rows.is_empty() and header == state.header:
                return
            if state.commit(in_ledger_order(rows), replace(header, run_id=None, action=action)):
                return


def as_history(entries: pl.DataFrame, state: State) -> pl.DataFrame:
    """Sort a ledger's entries, and order their columns, as `history` returns them."""
    if not state.header.commit:
        return entries
    names = [*state.by, state.header.settings["order_by"], COLUMN, "change_id"]
    return in_ledger_order(entries).drop(GROUP).sort(map(column_named, names), nulls_last=True)


def _as_key(group: Mapping[str, Any], names: list[str]) -> dict[str, str | None]:
    """Return the values of a `group` argument as text, and refuse any other than these names."""
    for name in group:
        require_column(names, name, "group")
    return {name: key_text(pl.Series([value]))[0] for name, value in group.items()}


def _entries_with_ids(state: State, ids: list[str]) -> pl.DataFrame:
    """Return the entries with these ids, and refuse an id that the ledger lacks."""
    rows = state.recent.filter(has_id(ids))
    if rows.height < len(set(ids)):
        rows = state.entries().filter(has_id(ids))
    if unknown := sorted(set(ids) - set(rows["change_id"])):
        raise InputError(f"The ledger has no change {list_first_few(list(map(repr, unknown)))}.")
    return rows
