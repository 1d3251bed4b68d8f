"""The base of the operators that find changes: it runs the tracker, and delivers the result."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, TypeAlias, cast

import polars as pl
from airflow.providers.common.compat.sdk import AirflowFailException, BaseOperator, Context

from ecp_polars import Ledger, Run, Tracker
from ecp_polars.airflow import delivery, results
from ecp_polars.airflow.arguments import (
    as_list,
    as_names,
    from_default_args,
    naming_the_task,
    parse_rendered,
)
from ecp_polars.airflow.context import RunName, RunTimes, is_run_by_airflow, task_error_handling
from ecp_polars.airflow.link.address import (
    REPORT,
    ReportLink,
    publish_report,
    report_title,
    run_label,
)
from ecp_polars.airflow.messages import Message, send
from ecp_polars.airflow.operators.options import (
    MAIN_ARGUMENTS,
    OPTION_NAMES,
    OPTIONS,
    check_options,
    is_dry_run,
    make_tracker,
    options_for_method,
)
from ecp_polars.airflow.ownership import Owner, digest
from ecp_polars.airflow.storage import OUTPUTS, default_outputs, resolve_path, split_connection
from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.names import column_named
from ecp_polars.methods.table import MethodName
from ecp_polars.options.base import partition
from ecp_polars.options.docstrings import Argument, parameters_of
from ecp_polars.reading.options import ReadOptions, Wanted
from ecp_polars.tracking.recent import Shard
from ecp_polars.tracking.storage.folder import Folder, safe_name
from ecp_polars.tracking.storage.parquet import to_parquet
from ecp_polars.tracking.stream.batch import Batch
from ecp_polars.tracking.stream.progress import Progress
from ecp_polars.tracking.tracker import Table

# These are at least the lookback's rows and, if older ones were not read, their count by group.
Rows: TypeAlias = tuple[pl.LazyFrame, pl.DataFrame | None]


class BaseChangePointOperator(BaseOperator):
    """Finds the changes in a table, and returns counts and paths.

    Parameters
    ----------
    columns
        The names of the columns to analyse together. By default, all other numeric ones.
    ledger
        The ledger's folder. Without it, every run stands alone and all its changes are new.
        With it, `sig_level` defaults to 0.01.
    ledger_owner
        The name under which the task owns its ledger. A task with another name is refused. The
        default is derived from the task, its table and its SQL parameters.
    output_dir
        The folder under which each run writes `changes.parquet` and `report.html`. By default,
        `outputs` in the ledger's folder, or `ecp_polars` beside Airflow's folder of logs.
    storage_conn_id
        The connection for `ledger` and `output_dir`.
    since
        Rows before this `order_by` value are not read. A duration such as "2y" counts back from
        `until`.
    until
        Rows at or after this `order_by` value are not seen. By default, for times, it is the end
        of the run's data interval or, without one, the time for which the run was started. For
        dates, it is the start of that day.
    report
        Whether to write the report.
    notify
        Airflow notifiers, or functions of a context, to call on new changes or retractions. Their
        templates get `changes`, with `.title`, `.text`, `.html`, `.markdown` and `.slack`.
    options
        Any option of the tracker, the method or the reader can be a keyword, or an entry of the
        dictionary `options`, over which a task can be mapped.
    """

    template_fields: Sequence[str] = (
        *MAIN_ARGUMENTS,
        *("ledger_owner", "output_dir", "storage_conn_id", "since", "until", "report", "options"),
    )
    operator_extra_links = (ReportLink(),)
    ui_color = "#d6e6f7"
    report_url: str | None = None  # This is set once the current try has written a report.

    def __init__(
        self,
        *,
        columns: str | Sequence[str] | None = None,
        by: str | Sequence[str] | None = None,
        order_by: str | None = None,
        method: MethodName = "divisive",
        ledger: Any = None,
        ledger_owner: str | None = None,
        output_dir: Any = None,
        storage_conn_id: str | None = None,
        since: Any = None,
        until: Any = None,
        report: bool = True,
        notify: Any = None,
        options: Mapping[str, Any] | None = None,
        **kwargs: Any,
    ) -> None:
        keyword_options, kwargs = partition(kwargs, OPTION_NAMES)
        super().__init__(**kwargs)
        self.columns, self.by, self.order_by, self.method = columns, by, order_by, method
        self.ledger, self.ledger_owner, self.output_dir = ledger, ledger_owner, output_dir
        self.storage_conn_id, self.since, self.until = storage_conn_id, since, until
        self.report, self.notify = report, notify
        given = {**(options or {}), **keyword_options}
        defaults = from_default_args(kwargs, OPTION_NAMES - set(given))
        self.options, self._default_names = defaults | given, set(defaults)
        self._declared_outlets: list[Any] | None = None
        with naming_the_task(self.task_id):
            check_options(self._main_arguments(), self.options, self._default_names)
            if not all(map(callable, as_list(notify))):
                raise InputError(f"notify takes notifiers or functions, not {notify!r}.")

    @classmethod
    def partial(cls, **kwargs: Any) -> Any:
        """Start a mapped task. Airflow's `partial` refuses options as keywords, and checks none."""
        keyword_options, kwargs = partition(kwargs, OPTION_NAMES)
        if keyword_options:
            kwargs["options"] = {**(kwargs.get("options") or {}), **keyword_options}
        main = partition(kwargs, MAIN_ARGUMENTS)[0]
        if isinstance(options := kwargs.get("options") or {}, Mapping):
            with naming_the_task(kwargs.get("task_id")):
                later = {*MAIN_ARGUMENTS, *OPTION_NAMES} - {*main, *options}
                check_options(main, options, later=later)
        return super().partial(**kwargs)

    def read(self, tracker: Tracker, times: RunTimes, shard: Shard | None = None) -> Rows:
        """Read the table. With a shard, the rows of other shards' groups may be left out."""
        raise NotImplementedError

    def read_unseen(
        self, tracker: Tracker, times: RunTimes, progress: Progress, shard: Shard | None
    ) -> Batch:
        """Read at least the rows that a stream has not seen."""
        return Batch(*self.read(tracker, times, shard))

    def source_digests(self) -> tuple[str, str]:
        """Return hashes of where the table is, and of which of its rows are selected."""
        raise NotImplementedError

    def execute(self, context: Context) -> dict[str, Any]:
        """Run the analysis. Trying again after any crash gives the same changes."""
        with task_error_handling(self.log):
            is_dry = is_dry_run(self.parsed_options, context)
            tracker = self.tracker(self._claim_ledger(context, is_dry=is_dry))
            run = undelivered = self.run_tracker(tracker, context, is_dry=is_dry)
            is_recorded = self.ledger is not None and not is_dry
            if is_recorded:
                pending = tracker.ledger.pending()
                if is_run_by_airflow(self, context):
                    run = delivery.without_alerts_of_running_tasks(run, pending, context)
                undelivered = delivery.undelivered(run, pending)
            outputs = self._write_outputs(run, is_dry=is_dry)
            result = results.task_result(run, outputs.name, has_report=self._has_report)
            self.report_url = self._publish_report(outputs, context)
            results.log_run(self.log, run, outputs.name, is_dry=is_dry)
            self._check_health(run, result, context)
        self._deliver(None if is_dry else undelivered, outputs, context)
        if is_recorded:
            delivery.acknowledge_on_success(self, tracker.ledger, undelivered, context)
        return result | {"dry_run": is_dry}

    def run_tracker(self, tracker: Tracker, context: Context, *, is_dry: bool) -> Run:
        """Read the table, and run the tracker on it."""
        times = self.times(context)
        batch = self.read_batch(tracker, times)
        name, now = str(RunName.of(self, context)), self.now(tracker, batch, times)
        if self.is_stream:
            return tracker.append(cast(Table, batch), name, now=now, dry_run=is_dry)
        return tracker.run(cast(Table, batch), name, now=now, dry_run=is_dry)

    def now(self, tracker: Tracker, batch: Batch, times: RunTimes) -> datetime | None:
        """Return the time that the table should have reached, if it is ordered by time."""
        is_dated = batch.frame.collect_schema().get(self.time_name or "") in (pl.Date, pl.Datetime)
        if self.is_stream and not is_dated:  # an empty batch may have no types
            is_dated = isinstance(tracker.ledger.settings["newest"], str)
        return times.now() if is_dated else None

    def read_batch(self, tracker: Tracker, times: RunTimes, shard: Shard | None = None) -> Batch:
        """Read the whole lookback or, with `append`, only what is new."""
        if not self.is_stream:
            return Batch(*self.read(tracker, times, shard))
        ledger = Folder(resolve_path(self.ledger, self.storage_conn_id))
        progress = Progress.of(ledger, () if self.is_raw else self.what_to_read()[0].names)
        return self.read_unseen(tracker, times, progress, shard)

    def tracker(self, owner: str | None = None) -> Tracker:
        """Check the rendered arguments, and make the tracker."""
        if self.ledger == "" or self.output_dir == "":
            raise InputError("ledger or output_dir is empty. Check its template.")
        ledger = None if self.ledger is None else resolve_path(self.ledger, self.storage_conn_id)
        arguments = {**self._main_arguments(), **self.parsed_options, "ledger": ledger}
        return make_tracker(arguments, owner)

    @property
    def parsed_options(self) -> dict[str, Any]:
        """The options, once their templates are rendered."""
        return options_for_method(self.options, self._default_names, self.method)

    @property
    def is_stream(self) -> bool:
        """Whether the task has `append=True`."""
        return bool(self.parsed_options.get("append"))

    @property
    def is_raw(self) -> bool:
        """Whether the task has a `bucket`."""
        return self.parsed_options.get("bucket") is not None

    @property
    def time_name(self) -> str | None:
        """The name of the `order_by` column."""
        return next(iter(as_names(self.order_by)), None)

    def times(self, context: Context) -> RunTimes:
        if self.time_name is None and (self.since is not None or self.until is not None):
            raise InputError("since and until are values of order_by, so they need order_by=.")
        return RunTimes.of(context, self.since, self.until)

    def what_to_read(self) -> tuple[Wanted, ReadOptions]:
        """Return the columns to read, and the options of the reader."""
        options = self.parsed_options
        labels = as_names(self.by) + as_names(options.get("member"))
        kept = [name for name in as_names(options.get("keep")) if name != self.time_name]
        separately = options.get("separately", False)
        values, times = as_names(self.columns), as_names(self.order_by)
        chosen = as_names(options.get("covariates")) + as_names(options.get("weights"))
        wanted = Wanted(
            values, labels + kept, times, kept=kept, separately=separately, chosen=chosen
        ).for_direction(options.get("direction"))
        if self.is_raw:
            wanted = wanted.of_raw_rows(as_names(options.get("slices")))
        return wanted, ReadOptions.take(options)[0]

    def filter_to_period(self, rows: pl.LazyFrame, times: RunTimes) -> pl.LazyFrame:
        """Drop the rows outside the run's period. Null times stay, for the tracker to report."""
        if (time := self.time_name) is None:
            return rows
        dtype = rows.collect_schema()[time]
        period = times.period(dtype)
        if period.low is None and period.high is None:
            return rows
        start = "" if period.low is None else f" from {period.low}"
        end = "" if period.high is None else f" before {period.high}"
        self.log.info("Reading rows with %s%s%s", time, start, end)
        return rows.filter(period.contains(time, dtype) | column_named(time).is_null())

    def output_folder(self, *, is_dry: bool = False) -> Folder:
        """Open the folder in which each run gets a subfolder for its files."""
        if self.output_dir is not None:
            return Folder(resolve_path(self.output_dir, self.storage_conn_id))
        if self.ledger is not None and not is_dry:
            return Folder(resolve_path(self.ledger, self.storage_conn_id)).inside(OUTPUTS)
        return Folder(default_outputs())

    @property
    def _has_report(self) -> bool:
        return bool(parse_rendered(self.report))

    def _main_arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in MAIN_ARGUMENTS}

    def _claim_ledger(self, context: Context, *, is_dry: bool) -> str | None:
        """Return the owner's name for this run, or raise if another task owns the ledger."""
        if not self.ledger:
            return None
        table, selection = self.source_digests()
        name = RunName.of(self, context)
        if name.map_index >= 0:  # The instances of a mapped task may differ in any argument.
            table = digest(None, [table, self.columns, sorted(self.options.items())])
        owner, given = Owner(*name[:3], table, selection), self.ledger_owner
        ledger = Ledger(resolve_path(self.ledger, self.storage_conn_id))
        return owner.claim(ledger, given and str(given), context.get("dag"), is_dry=is_dry)

    def _write_outputs(self, run: Run, *, is_dry: bool) -> Folder:
        name = run_label(run.run_id, is_dry=is_dry)
        outputs = self.output_folder(is_dry=is_dry).inside(safe_name(name))
        outputs.write("changes.parquet", to_parquet(run.alerts, {"run_id": run.run_id}))
        if self._has_report:
            page = run.html_report(report_title(name))
            outputs.write(REPORT, page.encode(errors="replace"))
        return outputs

    def _publish_report(self, outputs: Folder, context: Context) -> str | None:
        if not (self._has_report and is_run_by_airflow(self, context)):
            return None
        conn_id = split_connection(self.output_dir or self.ledger, self.storage_conn_id)[1]
        return publish_report(outputs.name, conn_id, RunName.of(self, context), context)

    def _check_health(self, run: Run, result: dict[str, Any], context: Context) -> None:
        fail_on, health = self.parsed_options.get("fail_on_problem"), run.health
        if not fail_on or health.ok or (fail_on == "all" and health.watched):
            return
        if is_run_by_airflow(self, context):
            context["ti"].xcom_push(key="health", value=result["health"])
        raise AirflowFailException(results.health_error(run))

    def _deliver(self, run: Run | None, outputs: Folder, context: Context) -> None:
        """Call the notifiers and update the assets. If that fails, Airflow may retry the task."""
        extra = None
        if run is not None and (run.alerts.height or run.retractions.height):
            message = Message.of(run, f"{self.dag_id}.{self.task_id}", self.report_url)
            send(message, as_list(self.notify), context)
        if run is not None and run.alerts.height:
            extra = results.task_result(run, outputs.name, has_report=self._has_report)
        if self._declared_outlets is None:  # `outlets` is overwritten below, so keep the original.
            self._declared_outlets = list(self.outlets)
        parent = outputs.name.rpartition("/")[0]
        self.outlets = delivery.emit_asset_events(self._declared_outlets, extra, parent, context)


# Each operator's help lists these arguments, which the operator takes through `**kwargs`.
SHARED_ARGUMENTS = [
    *parameters_of(BaseChangePointOperator, Tracker),
    Argument("outlets", "Assets that get an event only when there is a new change."),
    *OPTIONS,
]
