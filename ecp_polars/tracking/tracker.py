"""`Tracker`: analyse a growing table again and again, and report each change once."""

import os
from collections.abc import Iterable
from datetime import date
from numbers import Integral
from typing import Any, Literal, TypeAlias, Unpack

import polars as pl

from ecp_polars.errors import InputError, InputTypeError
from ecp_polars.frames.arguments.durations import Duration
from ecp_polars.frames.arguments.foreign import ForeignTable, as_polars
from ecp_polars.frames.arguments.layout import Columns
from ecp_polars.frames.arguments.settings import PanelOptions, TableOptions
from ecp_polars.frames.functions import change_points
from ecp_polars.methods.table import MethodKeywords, MethodName, method_arguments
from ecp_polars.options.checks import check_integer
from ecp_polars.options.docstrings import arguments_of, with_parameter_docs
from ecp_polars.tracking.delivery import Run
from ecp_polars.tracking.ledger import Ledger, as_history
from ecp_polars.tracking.options import TrackerKeywords, TrackerOptions
from ecp_polars.tracking.plan import LEDGER_DEFAULTS, UNATTENDED_DEFAULTS, Frame, Plan
from ecp_polars.tracking.recent import Shard
from ecp_polars.tracking.runner import RunArguments, Runner
from ecp_polars.tracking.storage.folder import Folder
from ecp_polars.tracking.stream.batch import Batch

Table: TypeAlias = pl.DataFrame | pl.LazyFrame | ForeignTable
RunId: TypeAlias = str | int | date


class _Keywords(TrackerKeywords, MethodKeywords, total=False):
    fdr: float | None
    on_error: Literal["raise", "skip"]
    separately: bool
    keep: Columns | None
    bucket: int | Duration | None
    slices: str | Iterable[str] | None


@with_parameter_docs(
    change_points,
    options=[
        *arguments_of(TrackerOptions),
        *arguments_of(PanelOptions, "fdr", "on_error"),
        *arguments_of(TableOptions, "separately", "keep", "bucket", "slices"),
        *method_arguments(),
    ],
    defaults=UNATTENDED_DEFAULTS | LEDGER_DEFAULTS,
)
class Tracker:
    """Keeps a ledger of the changes in a table that grows.

    Parameters
    ----------
    ledger
        A folder: a path, an fsspec URL, or Airflow's `ObjectStoragePath`. With None, nothing is
        remembered, and every run returns all that it finds at a `sig_level` of 0.05.
    by
        The names of the columns whose values tell the series apart.
    order_by
        The name of the one column of times or numbers that orders the rows.
    source
        Names the table. A ledger keeps the first name that it is given, and refuses any other.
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
        ledger: str | os.PathLike[str] | None,
        columns: Columns | None = None,
        *,
        by: str | Iterable[str] | None = None,
        order_by: str | None,
        method: MethodName = "divisive",
        source: str | None = None,
        storage_options: dict[str, Any] | None = None,
        **options: Unpack[_Keywords],
    ) -> None:
        self._plan = Plan.of(columns, by, order_by, method, options, source, ledger is not None)
        folder = None if ledger is None else Folder(ledger, storage_options)
        self._runner = Runner(self._plan, folder)
        self._ledger = None if ledger is None else Ledger(ledger, storage_options)

    @property
    def ledger(self) -> Ledger:
        """The ledger, to acknowledge, dismiss or mute changes in."""
        if self._ledger is None:
            raise InputError("This tracker has no ledger. Give it a folder.")
        return self._ledger

    @property
    def lookback(self) -> int | str | None:
        """How much of each group a run needs: a number of rows, a duration, or None for all."""
        lookback = self._plan.tracking.lookback
        assert isinstance(lookback, int | str | None)
        return lookback

    def update(self, frame: Table, run_id: RunId, *, dry_run: bool = False) -> pl.DataFrame:
        """Analyse the lookback of `frame`, and return the changes that are new.

        They come as a table of changes with `change_id`, and count as delivered.

        Parameters
        ----------
        frame
            The table as it stands now, older rows included.
        run_id
            Names this run. If the ledger already has this id, the run returns the same rows as
            before, and adds nothing.
        dry_run
            Return what the run would return, and write nothing.

        Examples
        --------
        >>> import tempfile, ecp_polars as ecp
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     tracker = ecp.Tracker(folder, "latency", by="service", order_by="time")
        ...     tracker.update(ecp.datasets.demo_panel(), run_id=1)["service"].to_list()
        ['checkout', 'login', 'login', 'search']
        """
        run = RunArguments(_run_name(run_id), now=None, acknowledged=True, dry_run=dry_run)
        return self._runner.update(self._rows(frame), run)

    @with_parameter_docs(update)
    def run(
        self,
        frame: Table,
        run_id: RunId,
        *,
        now: Any = None,
        acknowledged: bool = False,
        dry_run: bool = False,
        unread: pl.DataFrame | None = None,
    ) -> Run:
        """Do as `update` does, and return the alerts with the retractions and the run's health.

        Alerts and retractions stay pending, and every run offers them again, until they are
        acknowledged. So none is lost if the process dies before it has sent them.

        Parameters
        ----------
        now
            The `order_by` value that the table should have reached. `stale_after` and `max_age`
            count back from it. By default, it is the table's newest. With `bucket`, the buckets up
            to it count as empty if they have no rows.
        acknowledged
            Count what is returned as delivered at once, and return no earlier run's messages.
        unread
            If `frame` lacks older rows: a table of the keys, and then each group's number of
            such rows. Positions then count them.

        Examples
        --------
        >>> tracker = ecp.Tracker(folder, "latency", by="service", order_by="time")
        >>> run = tracker.run(ecp.datasets.demo_panel(), "tuesday")
        >>> run.alerts.height, str(run.health)
        (4, '4 series and 1,440 rows: 0 analysed, 4 unchanged')
        >>> tracker.ledger.acknowledge(run)
        >>> tracker.run(ecp.datasets.demo_panel(), "wednesday").alerts.height
        0
        """
        run = RunArguments(_run_name(run_id), now, acknowledged, dry_run)
        return self._runner.run(self._batch(frame, unread, now), run)

    @with_parameter_docs(run)
    def append(
        self,
        new_rows: Table,
        run_id: RunId,
        *,
        now: Any = None,
        acknowledged: bool = False,
        dry_run: bool = False,
    ) -> Run:
        """Do as `run` does, given only the new rows. The ledger keeps each series' lookback.

        Parameters
        ----------
        new_rows
            Rows in any order, which may be repeated, late or corrected: a series' rows at one time
            replace the stored ones at that time. The first call needs the history too.

        Examples
        --------
        >>> import tempfile, ecp_polars as ecp
        >>> panel, folder = ecp.datasets.demo_panel(), tempfile.TemporaryDirectory()
        >>> tracker = ecp.Tracker(folder.name, "latency", by="service", order_by="time")
        >>> tracker.append(panel.head(480), "history").health.rows
        480
        >>> tracker.append(panel.slice(480), "today").alerts["service"].to_list()
        ['checkout', 'login', 'login', 'search']
        >>> folder.cleanup()
        """
        run = RunArguments(_run_name(run_id), now, acknowledged, dry_run)
        return self._runner.append(self._batch(new_rows, None, now), run)

    @with_parameter_docs(run)
    def analyse_shard(
        self,
        frame: Table,
        shard: int,
        of: int,
        *,
        unread: pl.DataFrame | None = None,
        append: bool = False,
        now: Any = None,
    ) -> bytes:
        """Analyse some of the groups, for `run_shards`. This writes nothing, so it runs anywhere.

        Parameters
        ----------
        shard, of
            Which part, from 0, of how many.
        append
            Whether `frame` has only new rows, as for `append`.

        Examples
        --------
        >>> tracker = ecp.Tracker(None, "latency", by="service", order_by="time")
        >>> type(tracker.analyse_shard(ecp.datasets.demo_panel(), 0, of=3))
        <class 'bytes'>
        """
        check_integer("of", of, 1)
        check_integer("shard", shard, 0, of - 1)
        part = Shard(int(shard), int(of))
        return self._runner.analyse_shard(self._batch(frame, unread, now), part, is_stream=append)

    @with_parameter_docs(run)
    def run_shards(
        self,
        parts: Iterable[bytes],
        run_id: RunId,
        *,
        now: Any = None,
        acknowledged: bool = False,
        dry_run: bool = False,
    ) -> Run:
        """Finish a run whose groups were analysed in shards. The result is as without shards.

        Parameters
        ----------
        parts
            What `analyse_shard` returned for each shard, with the same arguments and release.

        Examples
        --------
        >>> tracker = ecp.Tracker(None, "latency", by="service", order_by="time")
        >>> parts = [tracker.analyse_shard(ecp.datasets.demo_panel(), i, of=3) for i in range(3)]
        >>> tracker.run_shards(parts, "today").alerts.height
        4
        """
        run = RunArguments(_run_name(run_id), now, acknowledged, dry_run)
        return self._runner.run_shards(list(parts), run)

    def history(self) -> pl.DataFrame:
        """Return every change with its status, by key and time. No columns before the first run.

        Examples
        --------
        >>> tracker = ecp.Tracker(folder, "latency", by="service", order_by="time")
        >>> tracker.history().select("service", "status", "alert_run").row(0)
        ('checkout', 'confirmed', 'monday')
        """
        state = self._runner.state()
        return pl.DataFrame() if state is None else as_history(state.entries(), state)

    def _rows(self, frame: Table) -> Frame:
        plan, settings = self._plan, self._plan.settings
        named = settings.columns, plan.by, settings.table.keep, settings.table.slices
        taken = as_polars(frame, plan.order_by, *named)
        rows: Frame = taken.frame
        return rows

    def _batch(self, frame: Table | Batch, unread: pl.DataFrame | None, now: Any) -> Batch:
        batch = frame if isinstance(frame, Batch) else Batch(self._rows(frame), unread)
        return batch._replace(now=now)


def _run_name(run_id: object) -> str:
    if not isinstance(run_id, str | Integral | date) or run_id == "":
        raise InputTypeError(f"run_id must be some text, an integer or a date, not {run_id!r}.")
    return str(run_id)
