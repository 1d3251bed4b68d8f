"""`Ledger`: reading what a tracker has recorded, and acting on it."""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.foreign import ForeignTable, as_polars
from ecp_polars.frames.arguments.layout import resolve
from ecp_polars.frames.arguments.names import column_named, require_column
from ecp_polars.frames.arguments.times import from_json, instants, spelt_time
from ecp_polars.options.docstrings import explained
from ecp_polars.report.page import panel_of
from ecp_polars.report.wording import count, sentences
from ecp_polars.runtime.notices import some_of
from ecp_polars.tracking.acknowledgement import acknowledged
from ecp_polars.tracking.delivery import Run
from ecp_polars.tracking.entries import GROUP, has_id, in_ledger_order
from ecp_polars.tracking.keys import spelt
from ecp_polars.tracking.mutes import COLUMN, Mute
from ecp_polars.tracking.pages import page_of_history
from ecp_polars.tracking.plan import check_source
from ecp_polars.tracking.storage import repair
from ecp_polars.tracking.storage.folder import Folder
from ecp_polars.tracking.storage.log import Header
from ecp_polars.tracking.storage.state import State

MUTE_DIGITS = 8
_DELIVERED = pl.lit(None, pl.String).alias("alert_pending")


@explained()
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
        """What the ledger keeps to, its `source`, and the `newest` time that a run has seen."""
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
        return in_order(state.entries(), state)

    def pending(self) -> pl.DataFrame:
        """Return the part of the history whose alert or retraction is not yet acknowledged.

        Examples
        --------
        >>> ecp.Ledger(folder).pending()["alert_pending"].to_list()
        ['alert', 'alert', 'alert', 'alert']
        """
        state = State(self._folder)
        waiting = state.recent.drop_nulls("alert_pending") if state.header.commit else state.recent
        return in_order(waiting, state)

    def runs(self) -> list[str]:
        """Return the `run_id` of each run, the oldest first.

        Examples
        --------
        >>> ecp.Ledger(folder).runs()
        ['monday']
        """
        return State(self._folder).runs["run_id"].to_list()

    def acknowledge(self, delivered: Run | str | Iterable[str]) -> None:
        """Record that alerts or retractions have reached whoever should hear of them.

        If an alert was retracted, or a retracted change came back, while the earlier message was
        still pending, an id is taken to mean that earlier one. The newer is offered once more.

        Parameters
        ----------
        delivered
            A run, for all that it offered, or the `change_id` of one change or of several.

        Examples
        --------
        >>> ledger = ecp.Ledger(folder)
        >>> ledger.acknowledge(ledger.pending()["change_id"][0])
        >>> ledger.pending().height
        3
        """
        if not isinstance(delivered, Run):
            run_id, names = None, [delivered] if isinstance(delivered, str) else list(delivered)
            offers = dict.fromkeys(["alert", "retraction"], names)
        elif "change_id" not in delivered.alerts.columns:
            raise InputError("This run had no ledger, so it has nothing to acknowledge.")
        else:
            run_id, names = delivered.run_id, []
            tables = {"alert": delivered.alerts, "retraction": delivered.retractions}
            offers = {kind: table["change_id"].to_list() for kind, table in tables.items()}
            if not any(offers.values()):
                return

        def received(state: State) -> tuple[pl.DataFrame, Header]:
            _named(state, names)
            return acknowledged(state, offers, run_id), state.header

        self._commit("acknowledge", received)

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
        names = [change_id] if isinstance(change_id, str) else list(change_id)
        if not isinstance(note, str):
            raise InputError(f"note must be some text, not {note!r}.")

        def dismissed(state: State) -> tuple[pl.DataFrame, Header]:
            rows = _named(state, names).with_columns(
                _DELIVERED,
                status=pl.lit("dismissed"),
                change_note=pl.lit(note),
                settles_at=pl.lit(None, state.recent.schema["settles_at"]),
            )
            return rows, state.header

        self._commit("dismiss", dismissed)

    def mute(
        self,
        group: Mapping[str, Any] | None = None,
        *,
        since: Any = None,
        until: Any = None,
        note: str | None = None,
    ) -> str:
        """Let changes into the ledger without an alert, and return the id of this mute.

        It holds for the pending alerts too.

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
        state = self._existing()
        for name in group or {}:
            require_column([*state.by, COLUMN], name, "group")
        key = {name: spelt(pl.Series([value]))[0] for name, value in (group or {}).items()}
        time = state.header.settings["order_by"]
        ends = [
            None if t is None else spelt_time(t, state.recent.schema[time]) for t in (since, until)
        ]
        if ends[0] is not None and ends[1] is not None and from_json(ends[0]) >= from_json(ends[1]):
            raise InputError(f"since={since!r} is not before until={until!r}, so nothing is muted.")
        digest = hashlib.sha256(json.dumps([key, ends], sort_keys=True).encode()).hexdigest()
        mute = Mute(digest[:MUTE_DIGITS], key, ends[0], ends[1], note)

        def muted(state: State) -> tuple[pl.DataFrame, Header]:
            rows = state.recent.filter(alert_pending="alert")
            facts = zip(rows[GROUP], rows[COLUMN], instants(rows[time]), strict=True)
            covered = [mute.covers(group, state.by, column, at) for group, column, at in facts]
            rows = rows.filter(pl.Series(covered, dtype=pl.Boolean))
            others = [own for own in state.header.mutes if own["mute_id"] != mute.mute_id]
            header = replace(state.header, mutes=[*others, asdict(mute)])
            return rows.with_columns(_DELIVERED, alert_silenced=pl.lit("muted")), header

        self._commit("mute", muted)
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

        def unmuted(state: State) -> tuple[pl.DataFrame, Header]:
            others = [own for own in state.header.mutes if own["mute_id"] != mute_id]
            if len(others) == len(state.header.mutes):
                known = some_of([own["mute_id"] for own in others]) or "none"
                raise InputError(f"The ledger has no mute {mute_id!r}. It has {known}.")
            return state.recent.clear(), replace(state.header, mutes=others)

        self._commit("unmute", unmuted)

    def rename_source(self, source: str) -> None:
        """Tell the ledger that its table goes by another name.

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

    def html_report(
        self, data: pl.DataFrame | pl.LazyFrame | ForeignTable | None = None, title: str = "Changes"
    ) -> str:
        """Return a page of the confirmed changes. Write it as UTF-8.

        Parameters
        ----------
        data
            The table, if the page is to have charts. Those need the `plot` extra.
        title
            The page's heading.

        Examples
        --------
        >>> "4 changes" in ecp.Ledger(folder).html_report()
        True
        """
        state = self._existing()
        history, settings, panel = in_order(state.entries(), state), state.header.settings, None
        confirmed = history.filter(status="confirmed")
        if data is not None and confirmed.height:
            columns, time = confirmed[COLUMN].unique().to_list(), settings["order_by"]
            frame, _ = as_polars(data, time, columns, state.by)
            panel = panel_of(frame, resolve(frame.collect_schema(), columns, state.by, time))
        tally = history["status"].value_counts().sort("status").rows()
        statuses = ", ".join(f"{number:,} {status}" for status, number in tally) or "no change"
        pending = count(history["alert_pending"].count(), "pending alert")
        remarks = [f"After {count(state.runs.height, 'run')}: {statuses}; {pending}."]
        dismissed = history.filter(status="dismissed")
        for sentence, note in zip(sentences(dismissed), dismissed["change_note"], strict=True):
            remarks.append(f"Dismissed: {sentence}. {note}")
        return page_of_history(panel, history, title, remarks)

    def verify(self) -> list[str]:
        """Read every file, and return a sentence for each that is lost, damaged or wrong.

        Examples
        --------
        >>> ecp.Ledger(folder).verify()
        []
        """
        faults = repair.faults(self._folder)
        if not faults:
            self._existing()
        return faults

    def rebuild(self, *, accept_loss: bool = False) -> None:
        """Derive the snapshot and the other files anew from the log.

        Parameters
        ----------
        accept_loss
            Go on without the log's lost or damaged files. What the snapshot still knows of them
            is kept, and their other changes may alert again.

        Examples
        --------
        >>> ledger = ecp.Ledger(folder)
        >>> ledger.rebuild()
        >>> ledger.history().height
        4
        """
        repair.rebuild(self._folder, accept_loss=accept_loss)
        self._existing()

    def _existing(self) -> State:
        state = State(self._folder)
        if not state.header.commit:
            raise InputError(f"There is no ledger at {self._folder.name}. Its first run makes it.")
        return state

    def _commit(self, action: str, act: Callable[[State], tuple[pl.DataFrame, Header]]) -> None:
        """Commit the rows and the header that `act` makes of the ledger, if those are news."""
        while True:
            state = self._existing()
            rows, header = act(state)
            if rows.is_empty() and header == state.header:
                return
            if state.commit(in_ledger_order(rows), replace(header, run_id=None, action=action)):
                return


def in_order(entries: pl.DataFrame, state: State) -> pl.DataFrame:
    """Lay out a ledger's entries as its history."""
    if not state.header.commit:
        return entries
    names = [*state.by, state.header.settings["order_by"], COLUMN, "change_id"]
    return in_ledger_order(entries).drop(GROUP).sort(map(column_named, names), nulls_last=True)


def _named(state: State, names: list[str]) -> pl.DataFrame:
    """Return the entries of these ids, or refuse one that the ledger lacks."""
    rows = state.recent.filter(has_id(names))
    if rows.height < len(set(names)):
        rows = state.entries().filter(has_id(names))
    if unknown := sorted(set(names) - set(rows["change_id"])):
        raise InputError(f"The ledger has no change {some_of(list(map(repr, unknown)))}.")
    return rows
