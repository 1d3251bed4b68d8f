"""What the operators that find changes share: their settings, the ledger and the outputs."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl
from airflow.sdk import Asset, AssetAlias, BaseOperator, Context, conf

from ecp_polars import Run, Tracker
from ecp_polars.airflow.context import folder, location, moment, names, task_rules, zone
from ecp_polars.errors import InputError
from ecp_polars.frames.names import column_named
from ecp_polars.frames.settings import PanelOptions, TableOptions
from ecp_polars.methods.table import MethodName, method_arguments
from ecp_polars.options.base import partition
from ecp_polars.options.docstrings import Argument, arguments_of, parameters_of
from ecp_polars.report.incidents import summary
from ecp_polars.report.wording import count
from ecp_polars.tables.options import ReadOptions, Wanted
from ecp_polars.tables.store import Folder, safe_name, to_parquet
from ecp_polars.tables.times import bound_for, literal
from ecp_polars.tracking.options import TrackerOptions

OPTIONS = [
    *arguments_of(TrackerOptions),
    *(option for option in arguments_of(PanelOptions) if option.name not in ("by", "order_by")),
    *arguments_of(TableOptions, "separately", "keep", "last"),
    *method_arguments(),
    *arguments_of(ReadOptions),
]
OPTION_NAMES = {option.name for option in OPTIONS}
# The summary goes into an XCom and an asset's event, which are meant to be small.
SUMMARY_CHANGES, SUMMARY_CHARACTERS = 5, 1500


class BaseChangePointOperator(BaseOperator):
    """Finds the changes in a table, and returns counts and paths.

    Parameters
    ----------
    columns
        The names of the columns to analyse together. By default, all other numeric ones.
    ledger
        The ledger's folder. Without it, every run stands alone and all its changes are new.
        With it, `sig_level` defaults to 0.01.
    output_dir
        The folder under which each run writes `changes.parquet` and `report.html`. By default,
        `outputs` in the ledger's folder, or `ecp_polars` in Airflow's home.
    storage_conn_id
        The connection for `ledger` and `output_dir`.
    until
        Rows at or after this `order_by` value are not seen. By default, for times, it is the end
        of the run's data interval or, without one, the time for which the run was started.
    report
        Whether to write the report.
    options
        Any option of the tracker, the method or the reader can be a keyword. Airflow's `partial`
        refuses those, and takes them as the dictionary `options`.
    """

    template_fields: Sequence[str] = ("ledger", "output_dir", "storage_conn_id", "until", "options")
    ui_color = "#d6e6f7"

    def __init__(
        self,
        *,
        columns: str | Sequence[str] | None = None,
        by: str | Sequence[str] | None = None,
        order_by: str | None = None,
        method: MethodName = "divisive",
        ledger: Any = None,
        output_dir: Any = None,
        storage_conn_id: str | None = None,
        until: Any = None,
        report: bool = True,
        options: Mapping[str, Any] | None = None,
        **kwargs: Any,
    ) -> None:
        own, kwargs = partition(kwargs, OPTION_NAMES)
        super().__init__(**kwargs)
        self.columns, self.by, self.order_by, self.method = columns, by, order_by, method
        self.ledger, self.output_dir, self.storage_conn_id = ledger, output_dir, storage_conn_id
        self.until, self.report, self.options = until, report, {**(options or {}), **own}
        # Airflow signals an asset in `outlets` after every success, but an alias only on request.
        outlets = self.outlets
        self.assets = [outlet for outlet in outlets if isinstance(outlet, Asset)]
        self.outlets = [outlet for outlet in outlets if not isinstance(outlet, Asset)]
        if self.assets and not any(isinstance(outlet, AssetAlias) for outlet in self.outlets):
            self.outlets.append(AssetAlias(f"{self.dag_id}.{self.task_id}"))

    def read(self, tracker: Tracker, context: Context) -> tuple[pl.LazyFrame, pl.DataFrame | None]:
        """Return at least the lookback's rows and, if older ones are left out, their numbers."""
        raise NotImplementedError

    def execute(self, context: Context) -> dict[str, Any]:
        """Run the analysis. Trying again after any crash gives the same changes."""
        with task_rules(self.log):
            return self._publish(self.track(self.tracker(), context), context)

    def track(self, tracker: Tracker, context: Context) -> Run:
        """Make this task's run."""
        rows, unread = self.read(tracker, context)
        return tracker.run(rows, self.run_name(context), acknowledged=True, unread=unread)

    def tracker(self) -> Tracker:
        """Check the options of the analysis."""
        if self.ledger == "" or self.output_dir == "":
            raise InputError("ledger or output_dir is empty. Check its template.")
        _, keywords = partition(self.options, ReadOptions.names())
        return Tracker(
            None if self.ledger is None else location(self.ledger, self.storage_conn_id),
            names(self.columns) or None,
            by=names(self.by),
            order_by=self.order_by,
            method=self.method,
            **keywords,
        )

    def reading(self) -> tuple[Wanted, ReadOptions]:
        """Say which columns to read, and how."""
        labels = names(self.by) + names(self.options.get("member"))
        kept = [name for name in names(self.options.get("keep")) if name != self.order_by]
        spelling, _ = ReadOptions.take(self.options)
        return Wanted(names(self.columns), labels + kept, names(self.order_by), kept=kept), spelling

    def end(self, dtype: pl.DataType, context: Context) -> Any:
        """Return the `order_by` value that this run stops before, if any."""
        until = self.until
        if until is None and dtype in (pl.Date, pl.Datetime):
            until = moment(context, "data_interval_end", "logical_date", "run_after")
        return None if until is None or dtype == pl.Null else bound_for(dtype, until, zone(context))

    def before_end(self, rows: pl.LazyFrame, context: Context) -> pl.LazyFrame:
        """Hide the rows that came after this run's interval."""
        if self.order_by is None:
            if self.until is not None:
                raise InputError("until is a value of order_by, so it needs order_by=.")
            return rows
        dtype, time = rows.collect_schema()[self.order_by], column_named(self.order_by)
        if (end := self.end(dtype, context)) is None:
            return rows
        self.log.info("Reading rows before %s = %s", self.order_by, end)
        return rows.filter((time < literal(end, dtype)) | time.is_null())

    def outputs(self) -> Folder:
        """Open the folder that holds every run's files."""
        if self.output_dir is not None:
            return folder(self.output_dir, self.storage_conn_id)
        if self.ledger is not None:
            return folder(self.ledger, self.storage_conn_id).inside("outputs")
        return Folder(Path(conf.get("logging", "base_log_folder")).parent / "ecp_polars")

    def run_name(self, context: Context, task_id: str | None = None) -> str:
        """Name this task's part in this run, alike on every try."""
        index = getattr(context.get("ti"), "map_index", None)
        mapped = f"[{index}]" if task_id is None and isinstance(index, int) and index >= 0 else ""
        run_id = context.get("run_id") or context["dag_run"].run_id
        return f"{self.dag_id}/{task_id or self.task_id}{mapped}/{run_id}"

    def _publish(self, run: Run, context: Context) -> dict[str, Any]:
        outputs, health = self.outputs().inside(safe_name(run.run_id)), run.health
        outputs.write("changes.parquet", to_parquet(run.alerts, {"run_id": run.run_id}))
        if self.report:
            page = run.html_report(f"New changes: {run.run_id}")
            outputs.write("report.html", page.encode(errors="replace"))
        result: dict[str, Any] = {
            "new_changes": run.alerts.height,
            "series": health.series,
            "rows": health.rows,
            "changes": f"{outputs.name}/changes.parquet",
            "report": f"{outputs.name}/report.html" if self.report else None,
            "summary": summary(run.alerts, most=SUMMARY_CHANGES)[:SUMMARY_CHARACTERS],
            "tested": health.analysed + health.unchanged,
        }
        found = count(run.alerts.height, "new change")
        self.log.info("%s in %s; see %s", found, health, outputs.name)
        for line in run.summary().splitlines():
            self.log.info("%s", line)
        if run.alerts.height:
            self._signal(result, context)
        return result

    def _signal(self, result: dict[str, Any], context: Context) -> None:
        aliases = [outlet for outlet in self.outlets if isinstance(outlet, AssetAlias)]
        for alias in aliases:
            for asset in self.assets or [Asset(self.outputs().name)]:
                context["outlet_events"][alias].add(asset, extra=result)


# What the `**kwargs` of these operators stand for, besides Airflow's own.
SHARED_ARGUMENTS = [
    *parameters_of(BaseChangePointOperator, Tracker),
    Argument("outlets", "Assets that get an event only when there is a new change."),
    *OPTIONS,
]
