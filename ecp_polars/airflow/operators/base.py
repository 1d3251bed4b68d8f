"""What the operators that find changes share: their settings, the ledger and the outputs."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl
from airflow.providers.common.compat.sdk import AirflowFailException, BaseOperator, Context

from ecp_polars import Ledger, Run, Tracker
from ecp_polars.airflow import delivery, results
from ecp_polars.airflow.arguments import at_parse_time, inherited, listed, names, rendered
from ecp_polars.airflow.context import RunName, RunTimes, is_the_task, task_rules
from ecp_polars.airflow.link.address import REPORT, ReportLink, label_of, publish_report, title_of
from ecp_polars.airflow.messages import Message, send
from ecp_polars.airflow.operators.options import (
    LAYOUT,
    OPTION_NAMES,
    OPTIONS,
    check_options,
    for_method,
    is_dry_run,
    read_options,
    tracker_of,
)
from ecp_polars.airflow.ownership import Owner, digest
from ecp_polars.airflow.storage import OUTPUTS, address, default_outputs, folder, location
from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.names import column_named
from ecp_polars.methods.table import MethodName
from ecp_polars.options.base import partition
from ecp_polars.options.docstrings import Argument, parameters_of
from ecp_polars.reading.options import ReadOptions, Wanted
from ecp_polars.tracking.recent import Shard
from ecp_polars.tracking.storage.folder import Folder, safe_name, to_parquet


class Rows(NamedTuple):
    """At least the lookback's rows and, if older ones are left out, their numbers."""

    table: pl.LazyFrame
    unread: pl.DataFrame | None = None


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
        The name under which the task holds its ledger, which refuses any other. By default, it
        stands for the task, its table and its SQL parameters.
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
        Airflow notifiers, or functions of a context, to call when there is news. Their templates
        have it as `changes`, with `.title`, `.text`, `.html`, `.markdown` and `.slack`.
    options
        Any option of the tracker, the method or the reader can be a keyword, or an entry of the
        dictionary `options`, over which a task can be mapped.
    """

    template_fields: Sequence[str] = (
        *LAYOUT,
        *("ledger_owner", "output_dir", "storage_conn_id", "since", "until", "report", "options"),
    )
    operator_extra_links = (ReportLink(),)
    ui_color = "#d6e6f7"
    report_url: str | None = None  # once this try has written a report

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
        own, kwargs = partition(kwargs, OPTION_NAMES)
        super().__init__(**kwargs)
        self.columns, self.by, self.order_by, self.method = columns, by, order_by, method
        self.ledger, self.ledger_owner, self.output_dir = ledger, ledger_owner, output_dir
        self.storage_conn_id, self.since, self.until = storage_conn_id, since, until
        self.report, self.notify = report, notify
        given = {**(options or {}), **own}
        defaults = inherited(kwargs, OPTION_NAMES - set(given))
        self.options, self._inherited = defaults | given, set(defaults)
        self._declared_outlets: list[Any] | None = None
        with at_parse_time(self.task_id):
            check_options(self._layout(), self.options, self._inherited)
            if not all(map(callable, listed(notify))):
                raise InputError(f"notify takes notifiers or functions, not {notify!r}.")

    @classmethod
    def partial(cls, **kwargs: Any) -> Any:
        """Start a mapped task. Airflow's own refuses options as keywords, and checks no value."""
        own, kwargs = partition(kwargs, OPTION_NAMES)
        if own:
            kwargs["options"] = {**(kwargs.get("options") or {}), **own}
        layout = partition(kwargs, LAYOUT)[0]
        if isinstance(options := kwargs.get("options") or {}, Mapping):
            with at_parse_time(kwargs.get("task_id")):
                later = {*LAYOUT, *OPTION_NAMES} - {*layout, *options}
                check_options(layout, options, later=later)
        return super().partial(**kwargs)

    def read(self, tracker: Tracker, times: RunTimes, shard: Shard | None = None) -> Rows:
        """Return the rows, of at least the groups of a shard."""
        raise NotImplementedError

    def digests(self) -> tuple[str, str]:
        """Sum up where the table is, and which of its rows are selected."""
        raise NotImplementedError

    def execute(self, context: Context) -> dict[str, Any]:
        """Run the analysis. Trying again after any crash gives the same changes."""
        with task_rules(self.log):
            is_dry = is_dry_run(self.settings, context)
            tracker = self.tracker(self._claim(context, is_dry=is_dry))
            run = news = self.track(tracker, context, is_dry=is_dry)
            if self.ledger is not None and not is_dry:
                pending = tracker.ledger.pending()
                if is_the_task(self, context):
                    run = delivery.without_those_under_way(run, pending, context)
                news = delivery.undelivered(run, pending)
            outputs = self._write(run, is_dry=is_dry)
            result = results.result_of(run, outputs.name, has_report=self._has_report)
            self.report_url = self._link(outputs, context)
            results.log_run(self.log, run, outputs.name, is_dry=is_dry)
            self._check_health(run, result, context)
        self._deliver(None if is_dry else news, outputs, context)
        if self.ledger is not None and not is_dry:
            delivery.acknowledge_on_success(self, tracker.ledger, news, context)
        return result | {"dry_run": is_dry}

    def track(self, tracker: Tracker, context: Context, *, is_dry: bool) -> Run:
        """Make this task's run."""
        times = self.times(context)
        rows, unread = self.read(tracker, times)
        is_dated = rows.collect_schema().get(self.time or "") in (pl.Date, pl.Datetime)
        name, now = str(self.run_name(context)), times.now() if is_dated else None
        return tracker.run(rows, name, now=now, dry_run=is_dry, unread=unread)

    def tracker(self, owner: str | None = None) -> Tracker:
        """Check the options of the analysis."""
        if self.ledger == "" or self.output_dir == "":
            raise InputError("ledger or output_dir is empty. Check its template.")
        ledger = None if self.ledger is None else location(self.ledger, self.storage_conn_id)
        return tracker_of({**self._layout(), **self.settings, "ledger": ledger}, owner)

    @property
    def settings(self) -> dict[str, Any]:
        """The options, once their templates are rendered."""
        return read_options(for_method(self.options, self._inherited, self.method))

    @property
    def time(self) -> str | None:
        """The name of `order_by`."""
        return next(iter(names(self.order_by)), None)

    def times(self, context: Context) -> RunTimes:
        """Say where this run stands in time."""
        if self.time is None and (self.since is not None or self.until is not None):
            raise InputError("since and until are values of order_by, so they need order_by=.")
        return RunTimes.of(context, self.since, self.until)

    def reading(self) -> tuple[Wanted, ReadOptions]:
        """Say which columns to read, and how."""
        options = self.settings
        labels = names(self.by) + names(options.get("member"))
        kept = [name for name in names(options.get("keep")) if name != self.time]
        apart = options.get("separately", False)
        values, times = names(self.columns), names(self.order_by)
        chosen = names(options.get("covariates")) + names(options.get("weights"))
        wanted = Wanted(values, labels + kept, times, kept=kept, apart=apart, chosen=chosen)
        return wanted, ReadOptions.take(options)[0]

    def in_period(self, rows: pl.LazyFrame, times: RunTimes) -> pl.LazyFrame:
        """Hide the rows that came after this run's interval, or before `since`."""
        if self.time is None:
            return rows
        dtype = rows.collect_schema()[self.time]
        period = times.period(dtype)
        if period.low is None and period.high is None:
            return rows
        start = "" if period.low is None else f" from {period.low}"
        end = "" if period.high is None else f" before {period.high}"
        self.log.info("Reading rows with %s%s%s", self.time, start, end)
        return rows.filter(period.holds(self.time, dtype) | column_named(self.time).is_null())

    def outputs(self, *, is_dry: bool = False) -> Folder:
        """Open the folder that holds every run's files."""
        if self.output_dir is not None:
            return folder(self.output_dir, self.storage_conn_id)
        if self.ledger is not None and not is_dry:
            return folder(self.ledger, self.storage_conn_id).inside(OUTPUTS)
        return Folder(default_outputs())

    def run_name(self, context: Context) -> RunName:
        """Name this task's part in this run."""
        return RunName.of(self.dag_id, self.task_id, context)

    @property
    def _has_report(self) -> bool:
        return bool(rendered(self.report))

    def _layout(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in LAYOUT}

    def _claim(self, context: Context, *, is_dry: bool) -> str | None:
        """Return the name to run under, after following a rename or a move of its owner."""
        if not self.ledger:
            return None
        table, selection = self.digests()
        name = self.run_name(context)
        if name.map_index >= 0:  # its siblings may differ in anything
            table = digest(None, [table, self.columns, sorted(self.options.items())])
        owner, chosen = Owner(*name[:3], table, selection), self.ledger_owner
        ledger = Ledger(location(self.ledger, self.storage_conn_id))
        return owner.claim(ledger, chosen and str(chosen), context.get("dag"), is_dry=is_dry)

    def _write(self, run: Run, *, is_dry: bool) -> Folder:
        name = label_of(run.run_id, is_dry=is_dry)
        outputs = self.outputs(is_dry=is_dry).inside(safe_name(name))
        outputs.write("changes.parquet", to_parquet(run.alerts, {"run_id": run.run_id}))
        if self._has_report:
            page = run.html_report(title_of(name))
            outputs.write(REPORT, page.encode(errors="replace"))
        return outputs

    def _link(self, outputs: Folder, context: Context) -> str | None:
        if not (self._has_report and is_the_task(self, context)):
            return None
        conn_id = address(self.output_dir or self.ledger, self.storage_conn_id)[1]
        return publish_report(outputs.name, conn_id, self.run_name(context), context)

    def _check_health(self, run: Run, result: dict[str, Any], context: Context) -> None:
        wish, health = self.settings.get("fail_on_problem"), run.health
        if not wish or health.ok or (wish == "all" and health.watched):
            return
        if is_the_task(self, context):
            context["ti"].xcom_push(key="health", value=result["health"])
        raise AirflowFailException(results.complaint(run))

    def _deliver(self, news: Run | None, outputs: Folder, context: Context) -> None:
        """Tell the notifiers and the assets. A failure here is Airflow's to retry."""
        extra = None
        if news is not None and (news.alerts.height or news.retractions.height):
            message = Message.of(news, f"{self.dag_id}.{self.task_id}", self.report_url)
            send(message, listed(self.notify), context)
        if news is not None and news.alerts.height:
            extra = results.result_of(news, outputs.name, has_report=self._has_report)
        if self._declared_outlets is None:
            self._declared_outlets = list(self.outlets)
        home = outputs.name.rpartition("/")[0]
        self.outlets = delivery.signal(self._declared_outlets, extra, home, context)


# What the `**kwargs` of these operators stand for, besides Airflow's own.
SHARED_ARGUMENTS = [
    *parameters_of(BaseChangePointOperator, Tracker),
    Argument("outlets", "Assets that get an event only when there is a new change."),
    *OPTIONS,
]
