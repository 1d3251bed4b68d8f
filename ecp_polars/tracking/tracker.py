"""`Tracker`: analyse a growing table again and again, and hear of each change once."""

import os
from collections.abc import Iterable
from datetime import date
from numbers import Integral
from typing import Any, Literal, Unpack

import polars as pl

from ecp_polars.errors import InputError, InputTypeError
from ecp_polars.frames.foreign import ForeignTable, as_polars
from ecp_polars.frames.functions import change_points
from ecp_polars.frames.layout import Columns
from ecp_polars.frames.names import column_named, unnamed
from ecp_polars.frames.settings import PanelOptions, TableOptions
from ecp_polars.methods.table import MethodKeywords, MethodName, method_arguments
from ecp_polars.options.docstrings import arguments_of, explained
from ecp_polars.tables.store import Folder
from ecp_polars.tracking.ledger import Ledger, State
from ecp_polars.tracking.observation import UNATTENDED, Observation, Observer, latest, require_axis
from ecp_polars.tracking.options import TrackerKeywords, TrackerOptions
from ecp_polars.tracking.reconcile import BOOKKEEPING, in_ledger_order, reconcile

# Every run is another chance of a false alarm, so each gets less of one.
DEFAULTS = {"sig_level": 0.01}


class _Keywords(TrackerKeywords, MethodKeywords, total=False):
    fdr: float | None
    on_error: Literal["raise", "skip"]
    separately: bool
    keep: Columns | None


@explained(
    change_points,
    options=[
        *arguments_of(TrackerOptions),
        *arguments_of(PanelOptions, "fdr", "on_error"),
        *arguments_of(TableOptions, "separately", "keep"),
        *method_arguments(),
    ],
    defaults=UNATTENDED | DEFAULTS,
)
class Tracker:
    """Keeps a ledger of the changes in a table that grows.

    Parameters
    ----------
    ledger
        A folder: a path, an fsspec URL, or Airflow's `ObjectStoragePath`.
    by
        The names of the columns whose values tell the series apart.
    order_by
        The name of the one column of times or numbers that orders the rows.
    storage_options
        Passed to fsspec with a URL.
    **options
        See `TrackerOptions` and the method's options.

    Examples
    --------
    >>> import tempfile, ecp_polars as ecp
    >>> panel, folder = ecp.datasets.demo_panel(), tempfile.TemporaryDirectory()
    >>> tracker = ecp.Tracker(folder.name, "latency", by="service", order_by="time")
    >>> tracker.update(panel, run_id="monday").height
    4
    >>> tracker.update(panel, run_id="tuesday").height
    0
    >>> folder.cleanup()
    """

    def __init__(
        self,
        ledger: str | os.PathLike[str],
        columns: Columns | None = None,
        *,
        by: str | Iterable[str] | None = None,
        order_by: str,
        method: MethodName = "divisive",
        storage_options: dict[str, Any] | None = None,
        **options: Unpack[_Keywords],
    ) -> None:
        self._observer = observer_for_ledger(columns, by, order_by, method, dict(options))
        self._ledger = Ledger(Folder(ledger, storage_options))

    def update(
        self, frame: pl.DataFrame | pl.LazyFrame | ForeignTable, run_id: str | int | date
    ) -> pl.DataFrame:
        """Analyse the lookback of `frame`, and return the changes that are news.

        They come as a table of changes with `change_id`.

        Parameters
        ----------
        frame
            The table as it stands now, older rows included.
        run_id
            Names this run. One that the ledger knows gets the rows that it got before, and adds
            nothing.

        Examples
        --------
        >>> import tempfile, ecp_polars as ecp
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     tracker = ecp.Tracker(folder, "latency", by="service", order_by="time")
        ...     tracker.update(ecp.datasets.demo_panel(), run_id=1)["service"].to_list()
        ['checkout', 'login', 'login', 'search']
        """
        if not isinstance(run_id, str | Integral | date) or run_id == "":
            raise InputTypeError(f"run_id must be some text, an integer or a date, not {run_id!r}.")
        run_id = str(run_id)
        observer = self._observer
        rows, _ = as_polars(frame, observer.order_by, observer.columns, observer.by, observer.keep)
        require_axis(rows.collect_schema(), str(observer.order_by))
        # The same checks and the same lookup on no rows spare a repeated run its analysis.
        outline = observer.outline(rows.collect_schema())
        state = self._ledger.state()
        earlier = _earlier_news(self._ledger, state, outline, run_id)
        if earlier is not None:
            return earlier
        return record(self._ledger, observer.observe(rows), run_id, state)

    def history(self) -> pl.DataFrame:
        """Return every change with its status, by key and time. No columns before the first run.

        Examples
        --------
        >>> import tempfile, ecp_polars as ecp
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     tracker = ecp.Tracker(folder, "latency", by="service", order_by="time")
        ...     news = tracker.update(ecp.datasets.demo_panel(), run_id=1)
        ...     tracker.history().select("service", "status", "alert_run").row(0)
        ('checkout', 'confirmed', '1')
        """
        observer, state = self._observer, self._ledger.state()
        if state.entries is None:
            return pl.DataFrame()
        _check_settings(self._ledger, state, observer)
        order = map(column_named, [*observer.by, str(observer.order_by)])
        return in_ledger_order(state.entries).sort(order, nulls_last=True, maintain_order=True)


def observer_for_ledger(
    columns: Columns | None,
    by: str | Iterable[str] | None,
    order_by: str | None,
    method: MethodName,
    keywords: dict[str, Any],
) -> Observer:
    """Check the options of an analysis whose results go to a ledger."""
    if order_by is None:
        raise InputError("A ledger knows a change by its order_by value, so it needs order_by=.")
    observer = Observer(columns, by, order_by, method, DEFAULTS | keywords)
    if observer.settings.panel.windowed:
        raise InputError("With a ledger, lookback= is the window. Leave out every= and period=.")
    if observer.settings.table.last is not None:
        raise InputError("A ledger returns each change once, whatever its age. Leave out last=.")
    return observer


def record(ledger: Ledger, observation: Observation, run_id: str, state: State) -> pl.DataFrame:
    """Commit a run on top of `state`, or of what other writers make of it. Return its news."""
    require_axis(observation.rows.schema, str(observation.observer.order_by))
    while True:
        earlier = _earlier_news(ledger, state, observation, run_id)
        if earlier is not None:
            return earlier
        if observation.newest is None:
            # No rows, and perhaps no types for the ledger to keep.
            return in_ledger_order(
                observation.changes.with_columns(change_id=pl.lit(None, pl.String))
            )
        rows = reconcile(observation, state.entries, run_id)
        header = {
            "run_id": run_id,
            "settings": _settings(observation.observer, observation.variables()),
            "newest": latest([state.header.get("newest"), observation.newest]),
        }
        if ledger.commit(state, rows, header):
            return _news(rows, run_id, observation)
        state = ledger.state()


def _earlier_news(
    ledger: Ledger, state: State, observation: Observation, run_id: str
) -> pl.DataFrame | None:
    known = observation.rows.schema[str(observation.observer.order_by)] != pl.Null
    _check_settings(ledger, state, observation.observer, observation.variables() if known else None)
    rows = ledger.written_by(run_id, state)
    return None if rows is None else _news(rows, run_id, observation)


def _news(rows: pl.DataFrame, run_id: str, observation: Observation) -> pl.DataFrame:
    news = rows.filter(pl.col("alert_run") == run_id).drop(*BOOKKEEPING[1:], "seen_until")
    # The ledger's types are the widest so far. The caller gets its own, where they fit.
    columns = []
    for name, dtype in observation.changes.schema.items():
        absent = pl.repeat(None, news.height, eager=True)  # in what an earlier release wrote
        stored = unnamed(news.get_column(name, default=absent))
        narrowed = stored.cast(dtype, strict=False)
        fits = narrowed.null_count() == stored.null_count()
        columns.append((narrowed if fits else stored).alias(name))
    return in_ledger_order(pl.DataFrame([*columns, news["change_id"]]))


def _settings(observer: Observer, variables: list[str] | None = None) -> dict[str, Any]:
    settings = {"method": observer.method, "by": observer.by, "order_by": observer.order_by}
    if observer.settings.table.separately:
        return settings | {"separately": True}  # its columns may come and go, as groups do
    return settings if variables is None else settings | {"columns": sorted(variables)}


def _check_settings(
    ledger: Ledger, state: State, observer: Observer, variables: list[str] | None = None
) -> None:
    if "settings" not in state.header:
        return
    stored: dict[str, Any] = {"separately": False} | state.header["settings"]
    settings: dict[str, Any] = {"separately": False} | _settings(observer, variables)
    if "columns" in stored and "columns" in settings:
        # A column that was analysed for being numeric may since have been named in `keep`.
        kept = {name for name in observer.keep if isinstance(name, str)}
        for own in (stored, settings):
            own["columns"] = [name for name in own["columns"] if name not in kept]
    for name, value in stored.items():
        if settings.get(name, value) != value:
            raise InputError(
                f"The ledger {ledger.name} was made with {name}={value!r}, not {settings[name]!r}. "
                "Use those settings, or another folder."
            )
